"""Level shifts: jumps that last.

The history is put at the level that it had at the end of the fit. So the members never see a jump,
and their slope, rates and noise learn nothing from it. A later shift moves the forecast at once.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Steps
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.kernels.layout import Data
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import ANOMALY, NEVER, Anomaly
from skets.preprocess.anomalies.tails import Jumps
from skets.preprocess.finding import Effect, Finding

MOST_FACTOR = 2.0
"""On the root, a shift scales the season and the noise with the level, by at most this factor."""

_NO_SHIFT = np.array((0, NEVER, Anomaly.LEVEL_SHIFT, 0.0, 1.0), ANOMALY)


@dataclass
class Shifts(Finding):
    column = "level"
    lines: Lists  # of ``ANOMALY``: one from the start, and one more from each jump on

    @classmethod
    def at(cls, series: Series, data: Data, jumps: Jumps, few: np.ndarray) -> Self:
        """Describe jumps in the transformed data, each measured on a ``few`` values.

        The last line of each series changes nothing.
        """
        places, owner, _, sizes = jumps
        next_jump = np.append(places[1:], len(data.y))
        lengths = np.minimum.reduce([places + few[owner], data.end[owner], next_jump]) - places
        values, first = data.y[ragged.spans(places, lengths)], ragged.offsets_of(lengths)[:-1]
        seen = np.add.reduceat(values == values, first, dtype=float)
        after = np.add.reduceat(np.nan_to_num(values), first) / seen
        before = after - sizes
        scales = series.info["root"][owner] & (before > 0.0) & (after > 0.0)
        factor = np.where(scales, after / before, 1.0)
        count, rank = len(series.info), np.arange(len(owner)) - np.searchsorted(owner, owner)
        own = np.unique(owner)
        lines = np.zeros(len(own) + len(places), ANOMALY)
        lines["start"][len(own) :] = places - data.begin[owner] + series.info["lead"][owner]
        slope, shift = np.ones(count), np.zeros(count)
        lines["slope"], lines["stop"] = 1.0, NEVER
        for k in range(rank.max() + 1):
            now = np.flatnonzero(rank == k)
            i = owner[now]
            level = (before[now] - shift[i]) / slope[i]
            slope[i] = (slope[i] * factor[now]).clip(1.0 / MOST_FACTOR, MOST_FACTOR)
            shift[i] = after[now] - slope[i] * level
            lines["slope"][len(own) + now], lines["size"][len(own) + now] = slope[i], shift[i]
        owner = np.append(own, owner)
        lines["slope"] /= slope[owner]
        lines["size"] -= lines["slope"] * shift[owner]
        return cls(Lists.grouped(lines, owner, count))

    def on_scale_of(self, earlier: "Shifts") -> "Shifts":
        """Restate the lines for members that were fitted under other shifts.

        Their initial states hold, so each series must start on the same line as it did.
        """
        count = len(self.acts)
        bare = np.flatnonzero(earlier.acts & ~self.acts)
        lines = np.append(self.lines.values, np.full(len(bare), _NO_SHIFT))
        owner = np.append(self.lines.owner, bare)
        slope, shift = self.line(np.arange(count), np.zeros(count, np.int64))
        old_slope, old_shift = earlier.line(np.arange(count), np.zeros(count, np.int64))
        lines["size"] += lines["slope"] * ((old_shift - shift) / slope)[owner]
        lines["slope"] *= (old_slope / slope)[owner]
        restated = Lists.grouped(lines, owner, count)
        rows = np.flatnonzero(restated.lengths)
        for name, start in (("slope", old_slope), ("size", old_shift)):  # without any rounding
            restated.values[name][restated.offsets[rows]] = start[rows]
        return Shifts(restated)

    @classmethod
    def of(cls, series: Series) -> Self:
        """Read the level shifts among the anomalies as an effect."""
        return cls(table.of_kind(series, Anomaly.LEVEL_SHIFT))

    def line(self, owner: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope and the shift at some steps."""
        lines, offsets = self.lines
        slope, shift = np.ones(len(owner)), np.zeros(len(owner))
        at = np.flatnonzero(self.acts[owner])
        span = lines["start"].max(initial=0) + 1
        key = owner[at] * span + position[at].clip(0, span - 1)
        latest = np.searchsorted(self.lines.owner * span + lines["start"], key, "right") - 1
        at, latest = at[begun := latest >= offsets[owner[at]]], latest[begun]
        slope[at], shift[at] = lines["slope"][latest], lines["size"][latest]
        return slope, shift

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not len(self.lines.values):
            return None
        slope, shift = self.line(steps.owner, steps.position)
        return Effect(shift, slope - 1.0)

    def taken_out(self, series: Series, data: Data) -> Data:
        """Return the transformed data without the jumps."""
        rows, y = np.flatnonzero(self.acts), data.y.copy()
        lengths = (data.end - data.begin)[rows]
        places = ragged.spans(data.begin[rows], lengths)
        positions = ragged.spans(series.info["lead"][rows], lengths)
        slope, shift = self.line(rows.repeat(lengths), positions)
        y[places] = (y[places] - shift) / slope
        return data._replace(y=y)
