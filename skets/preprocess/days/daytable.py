"""Series laid out by the calendar, with a row for each day and a column for each part of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.timing import MONDAY, Timing
from skets.kernels.layout import Data

MOST_SLOTS = 48
"""Finer steps than half hours share a column."""


@dataclass(frozen=True)
class DayTable:
    """Series end to end. Every day has a row, observed or not. In weekly data every week has."""

    values: np.ndarray  # [row, slot]: the mean of the steps there, or NaN
    offsets: np.ndarray
    first: np.ndarray  # by series: the day of its first row
    stride: int  # days from one row to the next

    @property
    def slots(self) -> int:
        return int(self.values.shape[1])

    @property
    def largest(self) -> np.ndarray:
        return np.fmax.reduceat(self.values.ravel(), self.offsets[:-1] * self.slots)

    @cached_property
    def owner(self) -> np.ndarray:
        return ragged.owners(self.offsets)

    @cached_property
    def day(self) -> np.ndarray:
        lengths = ragged.lengths_of(self.offsets)
        origin = self.first - self.stride * self.offsets[:-1]
        return origin.repeat(lengths) + np.arange(0, self.stride * len(self.values), self.stride)

    def weekday(self, at: np.ndarray) -> np.ndarray:
        origin = self.first + MONDAY - self.stride * self.offsets[:-1]
        return (origin[self.owner[at]] + self.stride * at) % 7

    def as_data(self) -> Data:
        """Return the table as the kernels take it."""
        offsets = self.offsets * self.slots
        return Data(self.values.ravel(), np.empty((0, 0)), offsets[:-1], offsets[1:])

    def some_weeks(self, skip: np.ndarray) -> np.ndarray:
        """Return seven rows in a row out of every ``7 * skip``, which is by series."""
        blocks = -(-ragged.lengths_of(self.offsets) // (7 * skip))
        owner = np.arange(len(skip)).repeat(blocks)
        first = self.offsets[owner] + 7 * skip[owner] * ragged.spans(0 * skip, blocks)
        return ragged.spans(first, np.minimum(self.offsets[owner + 1] - first, 7))


def slots_of(timing: Timing) -> np.ndarray:
    return np.fmin(np.fmax(np.floor(1.0 / timing.step + 1e-6), 1), MOST_SLOTS).astype(np.int64)


def alike(timing: Timing, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Divide the chosen series into those that fit in one table, and give its number of slots."""
    kinds = np.where(timing.is_coarse, 0, slots_of(timing))
    for kind in sorted(set(kinds[chosen].tolist())):
        yield np.flatnonzero(chosen & (kinds == kind)), max(kind, 1)


def tabulate(
    timing: Timing, data: Data, start: np.ndarray, rows: np.ndarray, slots: int
) -> DayTable:
    """Lay out the series ``rows`` of data that begins at ``start``. The table may be a view."""
    begin, end, stride = data.begin[rows], data.end[rows], 7 if timing.is_coarse[rows[0]] else 1
    lengths, y = end - begin, data.y[begin[0] : end[-1]]
    if len(y) > lengths.sum():
        y = np.concatenate([data.y[a:b] for a, b in zip(begin, end, strict=True)])
    first = timing.day(rows, start[rows])
    if (timing.step[rows] == stride).all():
        return DayTable(y[:, None], ragged.offsets_of(lengths), first, stride)
    offsets = ragged.offsets_of(timing.day(rows, start[rows] + lengths - 1) - first + 1)
    time = timing.time(rows.repeat(lengths), ragged.spans(start[rows], lengths))
    cell = np.floor(time * slots).astype(np.int64)
    cell += ((offsets[:-1] - first) * slots).repeat(lengths)
    seen = ~np.isnan(y)
    return DayTable(
        mean_by(cell[seen], y[seen], offsets[-1] * slots).reshape(-1, slots), offsets, first, stride
    )


def sum_by(cell: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Add up values, or the rows of a matrix, in each cell."""
    if values.ndim == 1:
        return np.bincount(cell, values, size)
    return np.column_stack([np.bincount(cell, each, size) for each in values.T])


def mean_by(cell: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Return the mean in each cell, or NaN."""
    return np.bincount(cell, values, size) / np.bincount(cell, minlength=size)


def is_relative(series: Series, batch: Batch) -> np.ndarray:
    """Tell whose effects are factors. They are shifts where the scale has no true zero."""
    info = series.info
    signless = ~(np.fmin.reduceat(batch.values, batch.offsets[:-1]) < 0.0)
    return signless & np.isnan(info["boxcox"]) & ~info["occurrence"]


def sizes_of(series: Series, batch: Batch) -> Data:
    """Return each series from its start, missing wherever it has no demand."""
    starts, info = batch.offsets[:-1], series.info
    y = np.maximum(batch.values, 0.0) / (batch.values > 0.0)  # faster than choosing
    return Data(y, np.empty((0, 0)), starts + info["lead"], starts + info["known"])
