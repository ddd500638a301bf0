"""Calendars: regular grids of time stamps, each stamp with an integer position."""

import dataclasses
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from skets.core.timing import DAY, EVERY_DAY, MONDAY, WEEK, YEAR

MONTH_END = 31
DAY_NANOS = 86400 * 10**9
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
WORKDAYS = (0, 1, 2, 3, 4)
_WEEKS = 52
# How many steps make a cycle, by a part of an offset's name. The first that matches counts.
_PER_CYCLE = {"BusinessDay": 5, "SemiMonth": 24, "Month": 12, "Quarter": 4, "HalfYear": 2}
SHORT = 1000  # stamps, up to which what is worked out for an index is kept
_PROBE = 840  # steps that hold whole weeks of five, six and seven days
_LONGEST_STEP = 7.5  # days; coarser data shows the year with seasonal states


class Clock(StrEnum):
    """What a calendar counts. Stored models hold these values."""

    PLAIN = "plain"  # the index's own integers: a number, a period or elapsed time
    WALL = "wall"  # local time, which jumps at a clock change
    BUSINESS = "business"  # the open days of the week
    MONTHS = "months"
    OFFSET = "offset"  # applications of a pandas offset to an origin


def ticks_per_day(dtype: Any) -> int:
    unit = dtype.unit if isinstance(dtype, pd.DatetimeTZDtype) else np.datetime_data(dtype)[0]
    return 86400 * _PER_SECOND[unit]


def nanos_per_tick(dtype: Any) -> int:
    return DAY_NANOS // ticks_per_day(dtype)


def integers(stamps: pd.Index) -> np.ndarray:
    """Return the integers that an index holds its stamps as."""
    return stamps.to_numpy(np.int64) if stamps.dtype.kind in "iu" else stamps.asi8


def from_integers(values: np.ndarray, dtype: Any) -> pd.Index:
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(pd.arrays.PeriodArray(values, dtype=dtype))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values.view(dtype.base), tz="UTC").tz_convert(dtype.tz)
    return pd.Index(values.view(dtype))


def wall_time(stamps: pd.Index) -> np.ndarray:
    return (stamps if getattr(stamps, "tz", None) is None else stamps.tz_localize(None)).asi8


def localise(stamps: Any, zone: Any) -> Any:
    """Put local times in a zone. A repeated time is its first, and a skipped one moves on."""
    return stamps.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")


def moments_of(stamps: pd.Index) -> pd.Index:
    return stamps.to_timestamp().as_unit("us") if isinstance(stamps, pd.PeriodIndex) else stamps


def counts_days(freq: Any) -> bool:
    """Tell whether steps are made of whole local days."""
    within_days = isinstance(freq, offsets.Tick | offsets.BusinessHour)
    return isinstance(freq, offsets.Day) or not within_days


def month_of(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def month_offset(step: int, month: int, edge: str, business: bool = False) -> Any:
    """Return pandas' usual frequency for the "Begin" or "End" of every step-th month."""
    prefix = "B" * business
    if step % 12 == 0:
        return getattr(offsets, f"{prefix}Year{edge}")(step // 12, month=month)
    if step % 3 == 0:
        month = (month - 1) % 3 + (1 if edge == "Begin" else 10)
        return getattr(offsets, f"{prefix}Quarter{edge}")(step // 3, startingMonth=month)
    return getattr(offsets, f"{prefix}Month{edge}")(step)


@dataclass(frozen=True)
class Calendar:
    """Position p is the moment when the clock reads ``phase + p * step``."""

    dtype: Any  # of the index
    clock: Clock
    step: int = 1
    phase: int = 0
    day: int = 0  # of the month, or its last day if the month is shorter
    time: int = 0  # of the day
    freq: Any = None  # the offset that the index declared; for Clock.OFFSET, the rule
    weekdays: tuple[int, ...] = WORKDAYS  # that Clock.BUSINESS counts; Monday is 0
    skips: bool = False  # whether its steps are parts of days, and the index leaves some out

    def read(self, stamps: pd.Index) -> np.ndarray:
        """Read the clock at each stamp."""
        if self.clock == Clock.PLAIN:
            return integers(stamps)
        if self.clock == Clock.WALL:
            return wall_time(stamps)
        days = wall_time(stamps) // ticks_per_day(self.dtype)
        if self.clock == Clock.MONTHS:
            return month_of(days)
        weeks, weekday = np.divmod(days + MONDAY, 7)
        rank = np.searchsorted(self.weekdays, np.arange(7), side="right") - 1
        return len(self.weekdays) * weeks + rank[weekday]

    def locate(self, stamps: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """Return each stamp's position, rounded down, and whether it lies on the grid."""
        own = self.adopt(stamps)
        if self.clock == Clock.PLAIN and own is stamps:
            positions, remainder = np.divmod(integers(own) - self.phase, self.step)
            return positions, remainder == 0
        if self.clock == Clock.OFFSET:
            origin = self._origin
            before = len(pd.date_range(min(own.min(), origin), origin, freq=self.freq))
            after = len(pd.date_range(origin, max(own.max(), origin), freq=self.freq))
            positions = self._walk(before, after).searchsorted(own, side="right") - 1 - before
        else:
            positions = (self.read(own) - self.phase) // self.step
        on_grid = integers(self.stamps(positions)) == integers(own)
        if own.dtype != stamps.dtype and own.dtype.kind in "mM":
            on_grid &= own == stamps  # a coarser unit may have cut something off
        return positions, on_grid

    def adopt(self, stamps: pd.Index) -> pd.Index:
        """Return stamps in this calendar's type, unit and zone."""
        if stamps.dtype == self.dtype or (stamps.dtype.kind in "iu" and self.dtype.kind == "i"):
            return stamps
        if isinstance(self.dtype, pd.PeriodDtype) and isinstance(stamps, pd.DatetimeIndex):
            return pd.PeriodIndex(stamps.tz_localize(None), dtype=self.dtype)
        zoned = isinstance(self.dtype, pd.DatetimeTZDtype)
        alike = zoned == isinstance(stamps.dtype, pd.DatetimeTZDtype)
        if stamps.dtype.kind == self.dtype.kind and self.dtype.kind in "mM" and alike:
            return stamps.astype(self.dtype)
        raise TypeError(
            f"The time stamps are of type {stamps.dtype}, but those in fit were {self.dtype}. "
            "Use the same type."
        )

    def stamps(self, positions: np.ndarray) -> pd.Index:
        """Return the stamps at these positions."""
        if self.clock == Clock.OFFSET:
            before, after = max(-positions.min(), 1), max(positions.max(), 1)
            return self._walk(before, after)[positions + before]
        reading = self._scaled(positions, self.step, self.phase)
        if self.clock == Clock.PLAIN:
            return from_integers(reading, self.dtype)
        if self.clock != Clock.WALL:
            if self.clock == Clock.MONTHS:
                days = np.minimum(first_day(reading) + self.day, first_day(reading + 1)) - 1
            else:
                weeks, rank = np.divmod(reading, len(self.weekdays))
                days = 7 * weeks + np.array(self.weekdays)[rank] - MONDAY
            reading = self._scaled(days, ticks_per_day(self.dtype), self.time)
        if not isinstance(self.dtype, pd.DatetimeTZDtype):
            return from_integers(reading, self.dtype)
        return localise(pd.DatetimeIndex(reading.view(self.dtype.base)), self.dtype.tz)

    @property
    def _origin(self) -> pd.Timestamp:
        return from_integers(np.array([self.phase]), self.dtype)[0]

    def _walk(self, before: int, after: int) -> pd.Index:
        """Return the grid of an offset, from so many steps before the origin to so many after."""
        earlier = pd.date_range(end=self._origin, periods=before + 1, freq=self.freq)[:-1]
        later = pd.date_range(self._origin, periods=after + 1, freq=self.freq)
        return earlier.append(later).astype(self.dtype)

    def _scaled(self, counts: np.ndarray, factor: int, shift: int) -> np.ndarray:
        ends = (counts.min(), counts.max()) if len(counts) else ()
        if any(abs(int(end) * factor + shift) >= 2**63 for end in ends):
            raise ValueError(
                f"The time stamps run past the range of {self.dtype}. "
                "Shorten fh, or use a PeriodIndex or a coarser unit."
            )
        return counts.astype(np.int64) * factor + shift

    def index(self, positions: np.ndarray) -> pd.Index:
        """Return the stamps as an index that knows its frequency, if they are consecutive."""
        count = len(positions)
        if self.dtype.kind not in "mM" or not count or (positions[1:] - positions[:-1] != 1).any():
            return self.stamps(positions)
        if count > SHORT:
            return _run(self, int(positions[0]), count)
        return _short_run(self, int(positions[0]), count).copy(deep=True)

    def through(self, stamp: pd.Index) -> "Calendar":
        """Return a calendar with this step whose grid holds the stamp."""
        if self.clock == Clock.OFFSET:
            return self
        return dataclasses.replace(self, phase=int(self.read(stamp)[0]) % self.step, freq=None)

    @cached_property
    def offset(self) -> Any:
        """The pandas frequency of the grid, if it has one."""
        if self.freq is not None or self.dtype.kind not in "mM":
            return self.freq
        step = self.step
        if self.clock == Clock.BUSINESS:
            if self.weekdays == WORKDAYS:
                return offsets.BusinessDay(step)
            names = "Mon Tue Wed Thu Fri Sat Sun".split()  # noqa: SIM905
            weekmask = " ".join(names[day] for day in self.weekdays)
            return offsets.CustomBusinessDay(step, weekmask=weekmask)
        if self.clock == Clock.MONTHS:
            if self.day not in (1, MONTH_END):
                return None
            return month_offset(step, self.phase % 12 + 1, "Begin" if self.day == 1 else "End")
        day = ticks_per_day(self.dtype)
        if self.clock == Clock.WALL and step % (7 * day) == 0:
            return offsets.Week(step // (7 * day), weekday=(self.phase // day + MONDAY) % 7)
        if self.clock == Clock.WALL and step % day == 0:
            return offsets.Day(step // day)
        return pd.tseries.frequencies.to_offset(pd.Timedelta(step * nanos_per_tick(self.dtype)))

    @cached_property
    def cycles(self) -> tuple[int, ...]:
        """The seasonal periods that data on this grid usually has, shortest first."""
        if self.clock == Clock.MONTHS:
            return _dividing(self.step, 12)
        if isinstance(self.dtype, pd.PeriodDtype):
            return _cycles_of(self.dtype.freq.base, self.step)
        return () if self.offset is None else _cycles_of(self.offset.base, self.offset.n)


def _run(calendar: Calendar, first: int, count: int) -> pd.Index:
    stamps = calendar.stamps(first + np.arange(count))
    try:
        return type(stamps)(stamps, freq=calendar.offset)
    except Exception:  # across a clock change pandas refuses in several ways
        return stamps


# pandas checks a frequency stamp by stamp, and a search asks for the same few indexes many times.
_short_run = lru_cache(maxsize=256)(_run)


def _dividing(step: int, *lengths: int) -> tuple[int, ...]:
    return tuple(length // step for length in lengths if length % step == 0 and length > step)


def _cycles_of(unit: Any, n: int) -> tuple[int, ...]:
    """Return the periods of data that steps n of an offset at a time."""
    name = type(unit).__name__
    if isinstance(unit, offsets.Tick | offsets.Day):
        step, week = n * unit.nanos, 7 * DAY_NANOS
        return _dividing(step, DAY_NANOS, week) if step % week else _dividing(step, _WEEKS * week)
    if isinstance(unit, offsets.BusinessHour):
        hours = sum((b.hour - a.hour) % 24 for a, b in zip(unit.start, unit.end, strict=True))
        custom = isinstance(unit, offsets.CustomBusinessHour)
        days = int(unit.calendar.weekmask.sum()) if custom else len(WORKDAYS)
        return _dividing(n, hours, days * hours)
    if isinstance(unit, offsets.CustomBusinessDay):
        return _dividing(n, int(unit.calendar.weekmask.sum()))
    if isinstance(unit, offsets.Week):
        return _dividing(n, _WEEKS)
    return next((_dividing(n, count) for part, count in _PER_CYCLE.items() if part in name), ())


@lru_cache(maxsize=256)
def day_and_step(calendar: Calendar) -> tuple[float, float]:
    """Return the day of position 0 since 1970, and the mean step in days, to tell the time of year.

    The day is NaN unless the calendar has dates a week apart or less, and the step if it has none.
    """
    dated = calendar.dtype.kind == "M" or isinstance(calendar.dtype, pd.PeriodDtype)
    if not (dated and calendar.cycles):
        return np.nan, np.nan
    if calendar.clock == Clock.MONTHS:
        return np.nan, calendar.step * YEAR / 12
    try:
        if (step := np.diff(_days(calendar, 0, 1))[0]) > _LONGEST_STEP:
            return np.nan, step
        first, last = _days(calendar, 0, _PROBE)
    except (ValueError, OverflowError):  # the probe lies past the range of the stamps' type
        return np.nan, np.nan
    step = (last - first) / _PROBE
    if step < 1.0 and calendar.clock == Clock.PLAIN and calendar.dtype.kind == "M":
        # Elapsed time knows no clock change.
        stamps = calendar.stamps(np.arange(2))
        step = (stamps[1] - stamps[0]) / pd.Timedelta(days=1)
    return first, step


@lru_cache(maxsize=256)
def weekdays_of(calendar: Calendar) -> int:
    """Return ``Timing.weekdays``. It is 0 unless the first day and the step give every date."""
    first, step = day_and_step(calendar)
    if np.isnan(first) or calendar.clock == Clock.OFFSET:
        return 0
    if calendar.clock == Clock.BUSINESS:
        return sum(1 << day for day in calendar.weekdays) if calendar.step == 1 else 0
    return EVERY_DAY if step <= DAY or step == WEEK else 0


def _days(calendar: Calendar, *positions: int) -> list[float]:
    local = moments_of(calendar.stamps(np.array(positions))).tz_localize(None)
    return ((local.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")).tolist()
