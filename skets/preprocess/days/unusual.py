"""What holidays and regressors that mark whole days share: effects by name, and closed days.

``dayfit`` has the formula, and estimates its terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.core.timing import MONDAY
from skets.kernels.layout import Data
from skets.kernels.unusual import KINDS
from skets.preprocess.days import dayfit, daytable
from skets.preprocess.days.dayfit import Marks
from skets.preprocess.days.daytable import DayTable
from skets.preprocess.finding import Effect, Finding


@dataclass
class UnusualDays(Finding):
    """By [series, column], unless noted."""

    toward: np.ndarray
    size: np.ndarray
    closed: np.ndarray  # 0, or the day from which it is closed, with the series' first day as 1
    demand: np.ndarray  # the logarithm of the factor on the sizes of intermittent demand
    rest: Lists  # by weekday and slot
    shape: Lists  # by slot
    relative: np.ndarray  # by series: whether z is a logarithm
    relative_variance: np.ndarray  # by series: the variance of z, over its square

    def marks(self, series: Series, steps: Steps, wanted: np.ndarray) -> Marks:
        """Return the marks in the columns that a mask by [series, column] has."""
        raise NotImplementedError

    @property
    def acts(self) -> np.ndarray:
        return self.matters.max(axis=1)

    @property
    def matters(self) -> np.ndarray:
        return (self.toward != 0.0) | (self.size != 0.0) | (self.demand != 0.0) | (self.closed > 0)

    @property
    def may_close(self) -> bool:
        return bool(self.closed.any())

    def _z(self, series: Series, steps: Steps) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the marked steps, their series and their z."""
        at, column = self.marks(series, steps, self.matters)
        owner = steps.owner[at]
        time, slots = series.timing.time(owner, steps.position[at]), self.shape.lengths[owner]
        day = np.floor(time)
        slot, weekday = ((time - day) * slots).astype(np.int64), (day.astype(np.int64) + MONDAY) % 7
        rest = self.rest.values[self.rest.offsets[owner] + weekday * slots + slot]
        shape = self.shape.values[self.shape.offsets[owner] + slot]
        z = self.toward[owner, column] * rest + self.size[owner, column] * shape
        return at, owner, _strongest(at, z)

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not self.acts.any():
            return None
        at, owner, z = self._z(series, steps)
        relative = self.relative[owner]
        parts = z * ~relative, np.expm1(z * relative)
        return Effect(*(_scattered(at, each, len(steps.owner)) for each in parts))

    def variance(self, series: Series, steps: Steps, centre: np.ndarray) -> np.ndarray:
        (at, owner, z), variance = self._z(series, steps), np.zeros(centre.shape)
        unit = np.where(self.relative[owner], z.clip(-1.0, 1.0) * centre.flat[at], z)
        variance.flat[at] = self.relative_variance[owner] * unit**2
        return variance

    def size_factor(self, series: Series, steps: Steps) -> np.ndarray | float:
        if not (chosen := self.demand != 0.0).any():
            return 1.0
        factor, (at, column) = np.ones(len(steps.owner)), self.marks(series, steps, chosen)
        factor[at] = np.exp(_strongest(at, self.demand[steps.owner[at], column]))
        return factor

    def closes(self, series: Series, steps: Steps) -> np.ndarray | bool:
        if not self.may_close:
            return False
        closed = np.zeros(len(steps.owner), bool)
        at, column = self.marks(series, steps, self.closed > 0)
        owner, timing = steps.owner[at], series.timing
        day = timing.day(owner, steps.position[at]) - timing.day(owner, 0 * owner) + 1
        closed[at[day >= self.closed[owner, column]]] = True
        return closed


def _scattered(at: np.ndarray, values: np.ndarray, length: int) -> np.ndarray | float:
    """Return values among zeros. A plain zero spares each later use a pass over the steps."""
    if not values.any():
        return 0.0
    found = np.zeros(length)
    found[at] = values
    return found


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
    width, relative_variance = daytable.slots_of(series.timing) * chosen, np.zeros(count)
    rest, shape = (
        Lists(np.zeros(k * width.sum(), np.float32), ragged.offsets_of(k * width)) for k in (7, 1)
    )
    starts = batch.offsets[:-1]
    raw = Data(batch.values, data.x, starts + info["lead"], starts + info["known"])
    has_zeros = np.logical_or.reduceat(batch.values == 0.0, starts)
    for rows, slots in daytable.alike(series.timing, chosen):
        table = daytable.tabulate(series.timing, data, info["lead"], rows, slots)
        marks, intermittent = mark(rows, table), info["occurrence"][rows]
        fit = dayfit.fit(table, marks, names, relative[rows], intermittent, pooled, rests=True)
        toward[rows], size[rows], relative_variance[rows] = (
            fit.toward,
            fit.size,
            fit.relative_variance,
        )
        rest.values[ragged.select(rest.offsets, rows)[0]] = fit.rest.ravel()
        shape.values[ragged.select(shape.offsets, rows)[0]] = fit.shape.ravel()
        if has_zeros[rows].any():
            totals = daytable.tabulate(
                series.timing, raw._replace(y=np.abs(raw.y)), info["lead"], rows, 1
            )
            totals.values[np.isnan(table.values).all(axis=1)] = np.nan
            origin = series.timing.day(rows, 0 * rows)
            closed[rows] = dayfit.closed_from(totals, marks, origin, names, pooled)
        if intermittent.any():
            sizes = daytable.tabulate(
                series.timing, daytable.sizes_of(series, batch), info["lead"], rows, 1
            )
            fit = dayfit.fit(sizes, marks, names, intermittent, intermittent, pooled, rests=False)
            demand[rows] = fit.size * intermittent[:, None]
    return [toward, size, closed, demand, rest, shape, relative, relative_variance]
