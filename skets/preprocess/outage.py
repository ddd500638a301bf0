"""Set aside the one long closure of a series that otherwise always sells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from skets.core.batch import Batch
from skets.core.ragged import Lists
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, WEEK
from skets.forecast.record import Series
from skets.preprocess import low_season, zeros
from skets.preprocess.stage import Stage, Words, Working


@dataclass
class Outage(Stage):
    positions: Lists

    @classmethod
    def find(cls, spec: Spec, series: Series, batch: Batch, working: Working) -> Self | None:
        if not spec.robust:
            return None
        found, long = zeros.outage_positions(spec, series, batch)
        if not len(found.values):
            return None
        # One zero is a shock. Up to a week of days may be a holiday, which a later stage finds.
        # In finer data, only given holidays or regressors could show one.
        timing, marked = series.timing, spec.holidays is not None or batch.x.shape[1] > 0
        holiday = np.where(marked | timing.is_daily, WEEK, 2 * DAY) / timing.step
        long &= found.lengths > np.where(timing.has_days, holiday, 1)
        if not long.any():
            return None
        owner, count = found.owner, len(long)
        expected = low_season.expected_zeros(series, batch, long)[
            batch.offsets[owner] + found.values
        ]
        kept = (long & (np.bincount(owner[~expected], minlength=count) > 0))[owner]
        return cls(Lists.grouped(found.values[kept], owner[kept], count))

    def hidden(self) -> Lists:
        return self.positions

    def follow(self, series: Series, batch: Batch) -> Self:
        """Let go of the steps that an update has revised."""
        position, owner = self.positions.values, self.positions.owner
        kept = position < batch.lengths[owner]
        kept[kept] = batch.values[(batch.offsets[owner] + position)[kept]] == 0.0
        return type(self)(Lists.grouped(position[kept], owner[kept], len(batch.lengths)))

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        first, last = (words.stamps(self.positions.values[[k]]) for k in (0, -1))
        yield (
            f"The zeros from {first} to {last} are a closure, and are treated as missing. "
            "Set robust=False to keep them."
        )
