"""Level shifts: jumps that last.

The history is put at the level that it had at the end of the fit. So the members never see a jump,
and their slope, rates and noise learn nothing from it. A later shift moves the forecast at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Steps
from skets.core.ragged import Lists
from skets.core.settings.spec import Spec
from skets.forecast.record import Series
from skets.kernels.layout import Data
from skets.preprocess.stage import Effect, Stage, Words
from skets.preprocess.tails import Marks

MOST_FACTOR = 2.0
"""On the root, a shift scales the season and the noise with the level, by at most this factor."""

SHIFT = np.dtype([("position", "i8"), ("slope", "f8"), ("shift", "f8")])
"""From its position on, a value v of the members stands for ``slope * v + shift``."""


@dataclass
class Shifts(Stage):
    column = "level"
    lines: Lists  # of ``SHIFT``, the first from the start, and one more for each jump

    @classmethod
    def at(cls, series: Series, data: Data, jumps: Marks, few: np.ndarray) -> Self:
        """Describe jumps in the working data, each measured on a ``few`` values.

        The last line of each series changes nothing.
        """
        places, owner, _, sizes = jumps
        stop = np.minimum.reduce(
            [places + few[owner], data.end[owner], np.append(places[1:], len(data.y))]
        )
        values, first = (
            data.y[ragged.spans(places, stop - places)],
            ragged.offsets_of(stop - places)[:-1],
        )
        after = np.add.reduceat(np.nan_to_num(values), first) / np.add.reduceat(
            values == values, first, dtype=float
        )
        before = after - sizes
        scales = series.info["root"][owner] & (before > 0.0) & (after > 0.0)
        factor = np.where(scales, after / before, 1.0)
        count, rank = len(series.info), np.arange(len(owner)) - np.searchsorted(owner, owner)
        own = np.unique(owner)
        lines = np.zeros(len(own) + len(places), SHIFT)
        lines["position"][len(own) :] = places - data.begin[owner] + series.info["lead"][owner]
        slope, shift = np.ones(count), np.zeros(count)
        lines["slope"] = 1.0
        for k in range(rank.max() + 1):
            now = np.flatnonzero(rank == k)
            i = owner[now]
            level = (before[now] - shift[i]) / slope[i]
            slope[i] = (slope[i] * factor[now]).clip(1.0 / MOST_FACTOR, MOST_FACTOR)
            shift[i] = after[now] - slope[i] * level
            lines["slope"][len(own) + now], lines["shift"][len(own) + now] = slope[i], shift[i]
        owner = np.append(own, owner)
        lines["slope"] /= slope[owner]
        lines["shift"] -= lines["slope"] * shift[owner]
        return cls(Lists.grouped(lines, owner, count))

    def on_scale_of(self, earlier: "Shifts") -> "Shifts":
        """Restate the lines for members that were fitted under other shifts.

        Their initial states hold, so each series must start on the same line as it did.
        """
        count = len(self.acts)
        bare = np.flatnonzero(earlier.acts & ~self.acts)
        lines = np.append(self.lines.values, np.tile(np.array((0, 1.0, 0.0), SHIFT), len(bare)))
        owner = np.append(self.lines.owner, bare)
        slope, shift = self.line(np.arange(count), np.zeros(count, np.int64))
        old_slope, old_shift = earlier.line(np.arange(count), np.zeros(count, np.int64))
        lines["shift"] += lines["slope"] * ((old_shift - shift) / slope)[owner]
        lines["slope"] *= (old_slope / slope)[owner]
        restated = Lists.grouped(lines, owner, count)
        rows = np.flatnonzero(restated.lengths)
        for name, start in (("slope", old_slope), ("shift", old_shift)):  # without any rounding
            restated.values[name][restated.offsets[rows]] = start[rows]
        return Shifts(restated)

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(Lists.empty(count, SHIFT))

    def line(self, owner: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and the shift at some steps."""
        lines, offsets = self.lines
        slope, shift = np.ones(len(owner)), np.zeros(len(owner))
        at = np.flatnonzero(self.acts[owner])
        span = lines["position"].max(initial=0) + 1
        key = owner[at] * span + position[at].clip(0, span - 1)
        latest = np.searchsorted(self.lines.owner * span + lines["position"], key, "right") - 1
        at, latest = at[begun := latest >= offsets[owner[at]]], latest[begun]
        slope[at], shift[at] = lines["slope"][latest], lines["shift"][latest]
        return slope, shift

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not len(self.lines.values):
            return None
        slope, shift = self.line(steps.owner, steps.position)
        return Effect(shift, slope - 1.0)

    def taken_out(self, series: Series, data: Data) -> Data:
        """Return the working data without the jumps."""
        rows, y = np.flatnonzero(self.acts), data.y.copy()
        lengths = (data.end - data.begin)[rows]
        places = ragged.spans(data.begin[rows], lengths)
        slope, shift = self.line(
            rows.repeat(lengths), ragged.spans(series.info["lead"][rows], lengths)
        )
        y[places] = (y[places] - shift) / slope
        return data._replace(y=y)

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        if not len(jumps := self.lines.values["position"][1:]):
            return
        yield (
            f"The level jumped and stayed at {words.stamps(jumps)}. The "
            "forecast is at the new level, and the trend and the noise are measured without the "
            "jump. Set robust=False to treat it as ordinary data."
        )
