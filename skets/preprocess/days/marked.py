"""Regressors that mark whole days in data that is finer than a day.

One coefficient would move the night as far as the noon. So they get the effects in ``unusual``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, MONDAY
from skets.kernels.layout import Data
from skets.preprocess.days import daytable, unusual
from skets.preprocess.days.dayfit import KINDS, Marks
from skets.preprocess.days.daytable import DayTable
from skets.preprocess.days.unusual import UnusualDays
from skets.preprocess.finding import Transformed, Words

FLAG = np.dtype([("weekdays", "u1"), ("usual", "f8")])
"""A regressor marks a day by leaving its usual value on a weekday whose bit is set."""

_LEAST_DAYS = 14  # a marked day needs another week to be compared with
_LONGEST = 42  # days: a longer run of marked days is a new level


def flags_of(spec: Spec, series: Series, batch: Batch) -> np.ndarray:
    """Return a ``FLAG`` by [series, regressor], without weekdays if it marks no whole days.

    The usual value is the commoner one on the weekdays that have both. A weekday that always has
    the other, as Sunday does in a column of working days, is left to the season.
    """
    info, timing = series.info, series.timing
    flags = np.zeros((len(info), batch.x.shape[1]), FLAG)
    chosen = timing.has_days & (timing.step < DAY) & ~info["occurrence"] & spec.effects
    chosen &= (info["known"] - info["lead"]) * timing.step >= _LEAST_DAYS
    if not (flags.size and chosen.any()):
        return flags
    binary = batch.flags & chosen[:, None] & np.equal(spec.signs, 0)  # these effects have any sign
    for k in np.flatnonzero(binary.any(axis=0)).tolist():
        rows = np.flatnonzero(binary[:, k])
        table = _by_day(series, batch, k, rows)
        x, owner, cell = table.values[:, 0], table.owner, table.owner * 7 + table.weekday
        off, on = (np.bincount(cell, x == v, 7 * len(rows)).reshape(-1, 7) for v in (0.0, 1.0))
        both = (off > 0) & (on > 0)
        usual = ((on - off) * both).sum(axis=1) > 0
        whole = np.bincount(owner, (x > 0.0) & (x < 1.0)) == 0
        marked = x == ~usual[owner]
        last_usual = np.maximum.accumulate(
            np.where(marked, table.offsets[owner] - 1, np.arange(len(x)))
        )
        whole &= np.maximum.reduceat(np.arange(len(x)) - last_usual, table.offsets[:-1]) <= _LONGEST
        active = (np.where(usual[:, None], on, off) > 0) @ (1 << np.arange(7))
        flags["weekdays"][rows, k] = active * (whole & both.any(axis=1))
        flags["usual"][rows, k] = usual
    return flags


def _by_day(series: Series, batch: Batch, k: int, rows: np.ndarray) -> DayTable:
    return daytable.tabulate(series, daytable.from_start(series, batch, batch.x[:, k]), rows)


def _marks_of(flags: np.ndarray, owner: np.ndarray, day: np.ndarray, x: np.ndarray) -> Marks:
    active = flags["weekdays"][owner] >> ((day + MONDAY) % 7)[:, None] & 1
    at, k = np.nonzero((active > 0) & (np.abs(x - flags["usual"][owner]) > 0.5))
    return Marks(at, k * KINDS)


def marked_steps(flags: np.ndarray, series: Series, steps: Steps) -> Marks:
    own = np.flatnonzero(flags["weekdays"].max(axis=1)[steps.owner])
    owner, position, x = ragged.take(steps, own)
    at, column = _marks_of(flags, owner, series.timing.day(owner, position), x)
    return Marks(own[at], column)


@dataclass
class MarkedDays(UnusualDays):
    column = "regression"
    flags: np.ndarray  # [series, regressor] of ``FLAG``
    coef: np.ndarray  # likewise: the mean change as it goes from 0 to 1, on the members' scale

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        if not batch.x.shape[1]:
            return None
        flags = flags_of(spec, series, batch)
        if not (chosen := flags["weekdays"].max(axis=1) > 0).any():
            return None

        def mark(rows: np.ndarray, table: DayTable) -> Marks:
            x = [_by_day(series, batch, k, rows).values for k in range(flags.shape[1])]
            return _marks_of(flags[rows], table.owner, table.day, np.hstack(x))

        data = transformed()
        fields = unusual.estimate(series, batch, data, chosen, flags.shape[1], mark, pooled=False)
        found = cls(*fields, flags, np.zeros(flags.shape))  # type: ignore[call-arg]
        if not found.acts.any():
            return None
        found.coef = found._mean_effects(series, batch, data)
        return found

    def _mean_effects(self, series: Series, batch: Batch, data: Data) -> np.ndarray:
        """Regressors that mark the same step share its effect."""
        steps = batch.steps(series.info["lead"], series.info["known"])
        effect, (at, column) = self.effect(series, steps), self.marks(series, steps, self.matters)
        assert effect is not None
        without = (data.y - effect.shift) / (1.0 + effect.growth)
        power = 1 + series.info["root"][steps.owner]
        seen = ~np.isnan(data.y[at])
        at, k = at[seen], column[seen] // KINDS
        change = (data.y**power - without**power)[at] / np.bincount(at)[at]
        mean = daytable.mean_by(steps.owner[at] * self.flags.shape[1] + k, change, self.flags.size)
        return np.nan_to_num(mean).reshape(self.flags.shape) * (1.0 - 2.0 * self.flags["usual"])

    def marks(self, series: Series, steps: Steps, wanted: np.ndarray) -> Marks:
        at, column = marked_steps(self.flags, series, steps)
        kept = wanted[steps.owner[at], column]
        return Marks(at[kept], column[kept])

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        for k in np.flatnonzero(self.matters[0, ::KINDS]).tolist():
            yield (
                f"{words.regressors[k]} marks whole days, so its effect depends on the time of "
                "day. Its coefficient is the mean effect."
            )
