"""What holidays and regressors that mark whole days share: effects by name, and closed days.

``dayfit`` has the formula, and estimates its terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skets.kernels.layout import Data
from skets.models import ragged
from skets.models.batch import Batch, Steps
from skets.models.ragged import Lists
from skets.models.record import Series
from skets.models.stages import daytable
from skets.models.stages.dayfit import KINDS, OBSERVED, DayFit, Marks, is_ordinary, usual_values
from skets.models.stages.daytable import DayTable
from skets.models.stages.stage import Effect, Stage
from skets.models.stages.zeros import UNLIKELY
from skets.models.timing import MONDAY


@dataclass
class UnusualDays(Stage):
    """By [series, column], unless noted."""

    toward: np.ndarray
    size: np.ndarray
    closed: np.ndarray  # 0, or the day from which it is closed, with the series' first day as 1
    demand: np.ndarray  # the logarithm of the factor on the sizes of sparse demand
    rest: Lists  # by weekday and slot
    shape: Lists  # by slot
    relative: np.ndarray  # by series: whether z is a logarithm
    doubt: np.ndarray  # by series: the variance of z, over its square

    def marks(self, series: Series, steps: Steps, chosen: np.ndarray) -> Marks:
        """Return the marks of the chosen series' steps, and perhaps of others."""
        raise NotImplementedError

    @property
    def acts(self) -> np.ndarray:
        return self.matters.max(axis=1)

    @property
    def matters(self) -> np.ndarray:
        return (self.toward != 0.0) | (self.size != 0.0) | (self.demand != 0.0) | (self.closed > 0)

    def _marks(self, series: Series, steps: Steps, columns: np.ndarray) -> Marks:
        """Return the marks in the columns that a mask by [series, column] has."""
        at, column = self.marks(series, steps, columns.max(axis=1))
        kept = np.flatnonzero(columns.take(steps.owner[at] * columns.shape[1] + column))
        return Marks(at[kept], column[kept])

    def _z(self, series: Series, steps: Steps) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the marked steps, their series and their z."""
        at, column = self._marks(series, steps, self.matters)
        owner = steps.owner[at]
        day, part = np.divmod(series.timing.time(owner, steps.position[at]), 1.0)
        slots = self.shape.lengths[owner]
        slot, weekday = (part * slots).astype(np.int64), (day.astype(np.int64) + MONDAY) % 7
        rest = self.rest.values[self.rest.offsets[owner] + weekday * slots + slot]
        shape = self.shape.values[self.shape.offsets[owner] + slot]
        z = self.toward[owner, column] * rest + self.size[owner, column] * shape
        return at, owner, _strongest(at, z)

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not self.acts.any():
            return None
        (at, owner, z), (shift, growth) = self._z(series, steps), np.zeros((2, len(steps.owner)))
        shift[at], growth[at] = z * ~self.relative[owner], np.expm1(z * self.relative[owner])
        return Effect(shift, growth)

    def variance(self, series: Series, steps: Steps, centre: np.ndarray) -> np.ndarray:
        (at, owner, z), variance = self._z(series, steps), np.zeros(centre.shape)
        unit = np.where(self.relative[owner], z.clip(-1.0, 1.0) * centre.flat[at], z)
        variance.flat[at] = self.doubt[owner] * unit**2
        return variance

    def size_factor(self, series: Series, steps: Steps) -> np.ndarray | float:
        if not (chosen := self.demand != 0.0).any():
            return 1.0
        factor, (at, column) = np.ones(len(steps.owner)), self._marks(series, steps, chosen)
        factor[at] = np.exp(_strongest(at, self.demand[steps.owner[at], column]))
        return factor

    def closes(self, series: Series, steps: Steps) -> np.ndarray | bool:
        if not (chosen := self.closed > 0).any():
            return False
        closed, (at, column) = np.zeros(len(steps.owner), bool), self._marks(series, steps, chosen)
        owner, timing = steps.owner[at], series.timing
        day = timing.day(owner, steps.position[at]) - timing.day(owner, 0 * owner) + 1
        closed[at[day >= self.closed[owner, column]]] = True
        return closed


def _strongest(at: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Give each mark the effect of its step: the largest rise there plus the largest fall."""
    z = z.astype(float)
    if (at[1:] > at[:-1]).all():
        return z
    up, down = np.zeros((2, at.max() + 1))
    np.maximum.at(up, at, z)
    np.minimum.at(down, at, z)
    return up[at] + down[at]


def estimate(
    series: Series,
    batch: Batch,
    data: Data,
    chosen: np.ndarray,
    names: int,
    mark: Callable[[np.ndarray, DayTable], Marks],
    pooled: bool,
) -> list[Any]:
    """Return the fields of ``UnusualDays``. ``mark(rows, table)`` gives the table's marks."""
    info, count = series.info, len(chosen)
    toward, size, demand = np.zeros((3, count, names * KINDS), np.float32)
    closed, relative = np.zeros(size.shape, np.int32), daytable.is_relative(series, batch)
    width, doubt = daytable.slots_of(series.timing) * chosen, np.zeros(count)
    rest, shape = (
        Lists(np.zeros(k * width.sum(), np.float32), ragged.offsets_of(k * width)) for k in (7, 1)
    )
    starts = batch.offsets[:-1]
    raw = Data(batch.values, data.x, starts + info["lead"], starts + info["known"])
    has_zeros = np.logical_or.reduceat(batch.values == 0.0, starts)
    for rows, slots in daytable.alike(series.timing, chosen):
        table = daytable.tabulate(series.timing, data, info["lead"], rows, slots)
        marks = mark(rows, table)
        fit = DayFit(table, marks, relative[rows], names, pooled)
        toward[rows], size[rows], own_shape, doubt[rows], _ = fit.best()
        rest.values[ragged.select(rest.offsets, rows)[0]] = fit.rest.ravel()
        shape.values[ragged.select(shape.offsets, rows)[0]] = own_shape.ravel()
        if has_zeros[rows].any():
            totals = daytable.tabulate(
                series.timing, raw._replace(y=np.abs(raw.y)), info["lead"], rows, 1
            )
            is_open, origin = ~np.isnan(table.values).all(axis=1), series.timing.day(rows, 0 * rows)
            closed[rows] = _closed(totals, marks, is_open, origin, names, pooled)
        if (sparse := info["sparse"][rows]).any():
            sizes = daytable.tabulate(
                series.timing, daytable.sizes_of(series, batch), info["lead"], rows, 1
            )
            demand[rows] = DayFit(sizes, marks, sparse, names, pooled).plain() * sparse[:, None]
    return [toward, size, closed, demand, rest, shape, relative, doubt]


def _closed(
    table: DayTable, marks: Marks, is_open: np.ndarray, origin: np.ndarray, names: int, pooled: bool
) -> np.ndarray:
    """Return ``UnusualDays.closed``: the columns that end in more zeros than chance explains."""
    count, owner, zero = len(origin), table.owner, table.values[:, 0] == 0.0
    ordinary, day = is_ordinary(marks, len(owner)), table.day - origin[owner] + 1
    # In the middle of an outage a zero shows nothing.
    telling, doubtful = is_open.copy(), np.unique(marks.at[zero[marks.at]])
    telling[doubtful] &= usual_values(table, ordinary, doubtful)[:, 0] > 0.0
    zeros, sales = (
        np.add.reduceat(telling & ordinary & each, table.offsets[:-1], dtype=int)[:, None] + 1
        for each in (zero, ~zero)
    )

    def judge(at: np.ndarray, column: np.ndarray, width: int) -> list[np.ndarray]:
        """Return by cell the day of the last sale, the sales, and the zeros since."""
        cell, last = owner[at] * width + column, np.zeros(count * width, np.int64)
        sold = telling[at] & ~zero[at]
        np.maximum.at(last, cell[sold], day[at[sold]])
        later = telling[at] & (day[at] > last[cell])
        counts = (np.bincount(cell[each], minlength=len(last)) for each in (sold, later))
        return [each.reshape(count, width) for each in (last, *counts)]

    def chance(run: np.ndarray) -> np.ndarray:
        return np.exp(special.betaln(zeros + run, sales) - special.betaln(zeros, sales))

    last, sold, run = judge(*marks, names * KINDS)
    itself = np.arange(names * KINDS) % KINDS <= OBSERVED
    # A day that once was open needs more evidence, and a nearby day needs two zeros.
    closed = (chance(run) * (1 + sold) ** 2 < UNLIKELY) & (itself | (run > 1))
    if pooled:  # what was closed on several holidays and open on none is closed on all
        at = np.flatnonzero(~ordinary)
        _, sold, run = judge(at, 0 * at, 1)
        closed |= itself & (sold == 0) & (run > 2) & (chance(run) < UNLIKELY / 10)
    return closed * (last + 1)
