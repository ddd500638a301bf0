"""What holidays and regressors that mark whole days share: effects by name.

``dayfit`` has the formula, and estimates its terms.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps, alike
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.core.timing import MONDAY
from skets.kernels.layout import Data
from skets.preprocess.days import dayfit, daytable
from skets.preprocess.days.dayfit import KINDS, Marks
from skets.preprocess.days.daytable import DayTable, from_start, sizes_of
from skets.preprocess.finding import Effect, Finding

STEEPEST = 9.0
"""The largest rise that is a factor, at the week's peak. A lower step gets its share of that.

A factor on a step that sells almost nothing would blow up the model's errors there. So the rest of
a rise is an amount.
"""

_WIDEST = 0.3  # of the record: the largest standard deviation of a factor's effect


@dataclass
class UnusualDays(Finding):
    """By [series, column], unless noted."""

    toward: np.ndarray
    size: np.ndarray
    closed: np.ndarray  # the day from which it is closed, with the series' first day as 1; -1 opens
    demand: np.ndarray  # the logarithm of the factor on the sizes of intermittent demand
    rest: Lists  # by weekday and slot
    shape: Lists  # by slot
    relative: np.ndarray  # by series: whether z is a logarithm
    relative_variance: np.ndarray  # by series: the variance of z, over its square
    week: Lists  # like rest: the mean ordinary value, or the record where there is none
    record: np.ndarray  # by series: its largest value, beyond which no rise takes ``week``
    most_demand: np.ndarray  # [series, weekday]: the ``demand`` that reaches the largest size

    def marks(self, series: Series, steps: Steps, wanted: np.ndarray) -> Marks:
        """Return the marks in the columns that a mask by [series, column] has."""
        raise NotImplementedError

    @property
    def acts(self) -> np.ndarray:
        return self.matters.max(axis=1)

    @property
    def matters(self) -> np.ndarray:
        return (self.toward != 0.0) | (self.size != 0.0) | (self.demand != 0.0) | (self.closed != 0)

    def _z(self, series: Series, steps: Steps) -> tuple[np.ndarray, ...]:
        """Return the marked steps, their series, their z and their mean ordinary value."""
        at, column = self.marks(series, steps, self.matters)
        owner = steps.owner[at]
        time, slots = series.timing.time(owner, steps.position[at]), self.shape.lengths[owner]
        day = np.floor(time)
        slot, weekday = ((time - day) * slots).astype(np.int64), (day.astype(np.int64) + MONDAY) % 7
        cell = self.rest.offsets[owner] + weekday * slots + slot
        shape, usual = self.shape.values[self.shape.offsets[owner] + slot], self.week.values[cell]
        z = self.toward[owner, column] * self.rest.values[cell] + self.size[owner, column] * shape
        record = self.record[owner]
        most = np.where(self.relative[owner], np.log(record / usual), record - usual)
        return at, owner, np.fmin(_strongest(at, z), most), usual

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not self.acts.any():
            return None
        at, owner, z, usual = self._z(series, steps)
        relative = self.relative[owner]
        week = np.where(self.week.values < self.record[self.week.owner], self.week.values, np.nan)
        peak = np.fmax.reduceat(np.append(week, np.nan), self.week.offsets[:-1])
        rise = np.expm1(z * relative)
        power = 1.0 + series.info["root"][owner]
        steepest = (1.0 + STEEPEST * (usual / peak[owner]) ** power) ** (1.0 / power) - 1.0
        growth = np.where(relative, np.fmin(rise, steepest), 0.0)
        parts = np.where(relative, np.nan_to_num((rise - growth) * usual), z), growth
        return Effect(*(_scattered(at, each, len(steps.owner)) for each in parts))

    def variance(self, series: Series, steps: Steps, centre: np.ndarray) -> np.ndarray:
        (at, owner, z, _), variance = self._z(series, steps), np.zeros(centre.shape)
        unit = np.where(self.relative[owner], z.clip(-1.0, 1.0) * centre.flat[at], z)
        most = np.where(self.relative[owner], _WIDEST * self.record[owner], np.inf)
        variance.flat[at] = np.fmin(self.relative_variance[owner] * unit**2, most**2)
        return variance

    def size_factor(self, series: Series, steps: Steps) -> np.ndarray | float:
        if not (chosen := self.demand != 0.0).any():
            return 1.0
        factor, (at, column) = np.ones(len(steps.owner)), self.marks(series, steps, chosen)
        owner = steps.owner[at]
        most = self.most_demand[owner, (series.timing.day(owner, steps.position[at]) + MONDAY) % 7]
        factor[at] = np.exp(np.fmin(_strongest(at, self.demand[owner, column]), most))
        return factor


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
    towards: int = dayfit.REST,
) -> UnusualDays:
    """Estimate the effects of the marks that ``mark(rows, table)`` gives for each table."""
    info, timing, count = series.info, series.timing, len(chosen)
    toward, size, demand = np.zeros((3, count, names * KINDS), np.float32)
    closed, relative = np.zeros(size.shape, np.int32), daytable.is_relative(series, batch)
    layouts = np.column_stack([daytable.slots_of(timing), timing.is_coarse])
    slots_at = ragged.offsets_of(layouts[:, 0] * chosen)
    rest, week, shape = (Lists(np.zeros(k * slots_at[-1], "f4"), k * slots_at) for k in (7, 7, 1))
    variance, record, most = np.zeros(count), np.zeros(count, np.float32), np.zeros((count, 7))
    has_zeros = np.logical_or.reduceat(batch.values == 0.0, batch.offsets[:-1])
    for rows, (slots, _) in alike(layouts, np.flatnonzero(chosen)):
        table = daytable.tabulate(series, data, rows, slots)
        marks, intermittent = mark(rows, table), info["occurrence"][rows]
        fit = dayfit.fit(table, marks, names, relative[rows], intermittent, pooled, towards)
        toward[rows], size[rows], variance[rows] = fit.toward, fit.size, fit.relative_variance
        for whole, own in ((rest, fit.rest), (week, fit.week), (shape, fit.shape)):
            whole.values[ragged.select(whole.offsets, rows)[0]] = own.ravel()
        record[rows] = table.largest
        if pooled and has_zeros[rows].any():
            totals = daytable.tabulate(series, from_start(series, batch, abs(batch.values)), rows)
            totals.values[np.isnan(table.values).all(axis=1)] = np.nan
            closed[rows] = dayfit.closed_from(totals, marks, timing.day(rows, 0 * rows), names)
        if len(sparse := rows[intermittent]):
            sizes = daytable.tabulate(series, sizes_of(series, batch), sparse)
            at = ragged.select(table.offsets, np.flatnonzero(intermittent))[0]
            marks = ragged.take(marks, np.flatnonzero(intermittent[table.owner[marks.at]]))
            marks, every = marks._replace(at=at.searchsorted(marks.at)), np.ones(len(sparse), bool)
            fit = dayfit.fit(sizes, marks, names, every, every, pooled, towards=0)
            demand[sparse], most[sparse] = fit.size, np.log(sizes.largest[:, None] / fit.week)
    bounds = week, record, most
    return UnusualDays(toward, size, closed, demand, rest, shape, relative, variance, *bounds)
