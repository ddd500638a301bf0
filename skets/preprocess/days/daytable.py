"""Series laid out by the calendar, with a row for each day and a column for each part of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.timing import MONDAY, Timing
from skets.kernels.layout import Data
from skets.kernels.unusual import find_usual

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

    @cached_property
    def weekday(self) -> np.ndarray:
        return (self.day + MONDAY) % 7

    def usual(self, values: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Return what the nearest other weeks of ``values`` have in the place of some rows."""
        found = np.empty((len(at), self.slots))
        find_usual(values, self.offsets, 7 // self.stride, at.copy(), found)
        return found

    def some_weeks(self, skip: np.ndarray) -> np.ndarray:
        """Return seven rows in a row out of every ``7 * skip``, which is by series."""
        blocks = -(-ragged.lengths_of(self.offsets) // (7 * skip))
        owner = np.arange(len(skip)).repeat(blocks)
        first = self.offsets[owner] + 7 * skip[owner] * ragged.spans(0 * skip, blocks)
        return ragged.spans(first, np.minimum(self.offsets[owner + 1] - first, 7))


def slots_of(timing: Timing) -> np.ndarray:
    return np.fmin(np.fmax(np.floor(1.0 / timing.step + 1e-6), 1), MOST_SLOTS).astype(np.int64)


def from_start(series: Series, batch: Batch, values: np.ndarray) -> Data:
    """Return each series' stretch of a column of the batch."""
    starts, info = batch.offsets[:-1], series.info
    return Data(values, batch.x[:0], starts + info["lead"], starts + info["known"])


def tabulate(series: Series, data: Data, rows: np.ndarray, slots: int = 1) -> DayTable:
    """Lay out the series ``rows`` of data that ends where they do. The table may be a view."""
    timing, start = series.timing, series.info["known"] - (data.end - data.begin)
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
    values = mean_by(cell[seen], y[seen], offsets[-1] * slots)
    return DayTable(values.reshape(-1, slots), offsets, first, stride)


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
    y = np.maximum(batch.values, 0.0) / (batch.values > 0.0)  # faster than choosing
    return from_start(series, batch, y)
