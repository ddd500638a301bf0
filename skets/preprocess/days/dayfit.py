"""Estimate the effects of marked days in a table of days.

Each step is compared with the same time of the week in the nearest ordinary weeks. The logarithm
of their ratio, or for data with a sign their difference, is

    z = toward[name] * rest[weekday, slot] + size[name, kind] * shape[slot]

``rest`` is how the week's most unusual day, mostly Sunday, differs from that weekday. So with
``toward`` at 1 a holiday is like a Sunday, and changes nothing if it falls on one. ``size`` is what
remains, and ``shape`` spreads that over the day. Each value is shrunk towards what all names have
in common, and that towards nothing. The noise is measured on the ordinary days. A day that was seen
only in part counts for that part.
"""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.timing import MONDAY
from skets.kernels import unusual
from skets.kernels.unusual import KINDS, OBSERVED
from skets.preprocess.days.daytable import DayTable
from skets.preprocess.runs import UNLIKELY

THRESHOLDS = np.array([[2.0, 12.0], [1.0, 3.0]])
"""For a holiday and for the days about it. A value is multiplied by 1 - threshold / t**2, or by 0.

The second row is for ``toward``, which can only move a day towards one that the series has. Of
many pooled names some would pass it by chance, so together they must first show a day of rest.
"""

REST, WORK = 1, -1
"""The weekday that marked days may resemble: the one that is least like the others, or most.

For marked days that are clearly busy, the day of rest is the busiest instead.
"""

SAMPLE, SAMPLE_IF_INTERMITTENT = 200, 80
"""So many ordinary days show the noise, or up to twice as many. Sparse data gets fewer."""

_BUSY = 0.1  # the share by which busy marked days exceed their weekdays
_FLOOR = 0.02  # of the week's peak: a smaller value counts as this much in a ratio


class Marks(NamedTuple):
    """Unusual days or steps. One may have several marks."""

    at: np.ndarray
    column: np.ndarray  # name * KINDS + kind


class Estimates(NamedTuple):
    """A row for each series of a table."""

    week: np.ndarray  # the mean ordinary value by weekday and slot, or the record if none was seen
    rest: np.ndarray
    toward: np.ndarray
    size: np.ndarray
    shape: np.ndarray
    relative_variance: np.ndarray


def fit(
    table: DayTable,
    marks: Marks,
    names: int,
    relative: np.ndarray,
    intermittent: np.ndarray,
    pooled: bool,
    towards: int,
) -> Estimates:
    """Estimate the effects. With ``towards`` at 0, the sizes explain the days alone."""
    days, count, slots = _for_kernels(table, marks), len(relative), table.slots
    weekly = table.stride > 1
    weekday, sums = (table.first + MONDAY) % 7, np.zeros((count, 7 * slots, 2))
    unusual.add_weeks(days, weekday, sums)
    week, seen = sums[:, :, 0] / sums[:, :, 1], sums[:, :, 1].sum(axis=1).astype(np.int64)
    floor = _FLOOR * np.fmax.reduce(week, axis=1)
    by_day = week.reshape(count, 7, slots)
    usual = np.where(relative[:, None], np.maximum(week, floor[:, None]), week)
    found = Estimates(
        np.fmin(usual, table.largest[:, None]),
        _towards(by_day, relative, floor, towards, _are_busy(table, marks, by_day)),
        np.zeros((count, names * KINDS)),
        np.empty((count, names * KINDS)),
        np.empty((count, slots)),
        np.empty(count),
    )
    # A stamp may name either end of its week, so no week is surely the holiday's own.
    thresholds = np.ones((2, KINDS)) * np.where(weekly, THRESHOLDS[:, 1:], THRESHOLDS[:, :1])
    thresholds[:, OBSERVED + 1 :] = THRESHOLDS[:, 1:]
    skip = np.maximum(seen // (slots * np.where(intermittent, SAMPLE_IF_INTERMITTENT, SAMPLE)), 1)
    job = unusual.Job(
        weekday,
        skip,
        np.where(relative, floor, np.nan),
        thresholds,
        pooled and not weekly,
        *found[1:],
    )
    most = ragged.lengths_of(days.marks).max() + 1
    room = unusual.Room(
        marks=np.empty(most, unusual.MARK),
        days=np.empty((most, 3, slots)),
        cells=np.empty(names * KINDS, unusual.CELL),
        levels=np.empty(max(most, ragged.lengths_of(table.offsets).max())),
        by_slot=np.empty((2, slots)),
    )
    unusual.fit_days(days, job, room)
    return found


def closed_from(totals: DayTable, marks: Marks, origin: np.ndarray, names: int) -> np.ndarray:
    """Return ``UnusualDays.closed``: the columns that end in more zeros than chance explains."""
    runs = np.zeros((len(origin), names * KINDS + 1), unusual.RUN)
    unusual.count_zeros(_for_kernels(totals, marks), runs)
    own, every, itself = runs[:, :-1], runs[:, -1:], np.arange(names * KINDS) % KINDS <= OBSERVED
    # A day that once was open needs more evidence, and a nearby day needs two zeros.
    closed = (own["chance"] * (1 + own["sales"]) ** 2 < UNLIKELY) & (own["zeros"] > ~itself)
    # What was closed on several holidays and open on none is closed on all.
    never = (every["sales"] == 0) & (every["zeros"] > 2)
    closed |= itself & never & (every["chance"] < UNLIKELY / 10)
    last_sale = (totals.first - origin)[:, None] + totals.stride * (own["last"] - 1) + 1
    return closed * (last_sale * (own["sales"] > 0) + 1)


def _for_kernels(table: DayTable, marks: Marks) -> unusual.Table:
    calm = table.values.copy()
    calm[marks.at[marks.column % KINDS <= OBSERVED]] = np.nan
    return unusual.Table(
        table.values.ravel(),
        calm.ravel(),
        table.offsets,
        table.slots,
        7 // table.stride,
        marks.at.copy(),
        marks.column.copy(),
        marks.at.searchsorted(table.offsets),
    )


def _are_busy(table: DayTable, marks: Marks, week: np.ndarray) -> np.ndarray:
    """Tell whose marked days lie clearly above their weekdays."""
    at = marks.at[marks.column % KINDS <= OBSERVED]
    owner = table.owner[at]
    usual = week[owner, (table.day[at] + MONDAY) % 7]
    rise = np.nansum(table.values[at] - usual, axis=1) - _BUSY * np.nansum(np.abs(usual), axis=1)
    return np.bincount(owner, rise, len(week)) > 0.0


def _towards(
    week: np.ndarray, relative: np.ndarray, floor: np.ndarray, sign: int, busy: np.ndarray
) -> np.ndarray:
    """Return by [series, weekday, slot] how the day of rest, or of work, differs."""
    is_open = ~np.isnan(week).all(axis=2)
    logs = np.log(np.fmax(week, floor[:, None, None]))  # a closed hour is at the floor
    week, scaled = np.nan_to_num(week), np.where(relative[:, None, None], logs, week)
    distance = (np.abs(week[:, :, None] - week[:, None]).sum(axis=3) * is_open[:, None]).sum(axis=2)
    score = np.where(busy[:, None] & (sign == REST), week.sum(axis=2), sign * distance)
    chosen = np.where(is_open, score, -np.inf).argmax(axis=1)
    rest = scaled[np.arange(len(week)), chosen, None] - scaled
    return np.where(np.isfinite(rest), rest * abs(sign), 0.0)
