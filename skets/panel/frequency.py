"""Find the calendar of time stamps, and the days of the week on which a series is open."""

import dataclasses
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from scipy.special import gammaln

from skets.core import ragged
from skets.core.timing import MONDAY
from skets.panel.calendar import (
    MONTH_END,
    SHORT,
    WORKDAYS,
    Calendar,
    Clock,
    first_day,
    from_integers,
    month_of,
    month_offset,
    ticks_per_day,
    wall_time,
)

_MONTHS_IN = {"Month": 1, "Quarter": 3, "Year": 12}  # with "Begin" or "End", an offset's name
_CHANCE = 1e-3  # four full weeks with one day closed are just enough to get below it
# A set of weekdays is an integer here, with bit 0 for Monday, so that a panel has an array of them.
_WORKDAYS = sum(1 << day for day in WORKDAYS)
_OPEN = (np.arange(128)[:, None] >> np.arange(7)) & 1  # [set, weekday]
_OPEN_BEFORE = _OPEN.cumsum(axis=1) - _OPEN


class Guess(NamedTuple):
    """A calendar, and how the stamps lie on it."""

    calendar: Calendar
    positions: np.ndarray
    on_grid: np.ndarray

    @property
    def fill(self) -> float:
        """The share of the grid between the first and last stamp that the stamps take."""
        return float(self.on_grid.sum() / (self.positions[-1] - self.positions[0] + 1))


def infer(stamps: pd.Index) -> Guess | None:
    """Find the grid that sorted, distinct stamps fit best. One date alone may have none."""
    if len(stamps) > SHORT or not isinstance(stamps, pd.DatetimeIndex | pd.PeriodIndex):
        return _best_grid(stamps, getattr(stamps, "freq", None))
    return _best_grid_again(stamps.dtype, stamps.freq, stamps.asi8.tobytes())


@lru_cache(maxsize=256)  # a search fits the same few windows many times
def _best_grid_again(dtype: Any, freq: Any, ticks: bytes) -> Guess | None:
    return _best_grid(from_integers(np.frombuffer(ticks, np.int64).copy(), dtype), freq)


def _best_grid(stamps: pd.Index, freq: Any) -> Guess | None:
    best, best_score = None, -np.inf
    for calendar in _proposals(stamps, freq):
        guess = Guess(calendar, *calendar.locate(stamps))
        if guess.on_grid.all() and guess.fill == 1.0:
            return guess
        # Steps from one grid point to the next speak for a calendar; so does a fuller grid.
        steps = (np.diff(guess.positions) == 1) & guess.on_grid[1:] & guess.on_grid[:-1]
        score = len(stamps) * guess.on_grid.all() * steps.any() + steps.sum() + min(guess.fill, 1.0)
        if score > best_score:
            best, best_score = guess, score
    return best


def declared(stamps: pd.Index, freq: Any) -> Guess | None:
    """Return the grid of a pandas frequency, if the stamps all lie on one."""
    for calendar in _declared(stamps, freq) if stamps.dtype.kind in "mM" else ():
        guess = Guess(calendar, *calendar.locate(stamps))
        if guess.on_grid.all():
            return guess
    return None


def _commonest(values: np.ndarray) -> int:
    """Return the commonest value, or the smallest of them."""
    if (values == values[0]).all():
        return int(values[0])
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _fitted(calendar: Calendar, stamps: pd.Index, step: int | None = None) -> Iterator[Calendar]:
    """Give a calendar the stamps' usual step, unless one is given, and their usual phase."""
    readings = calendar.read(stamps)
    if step is None:
        steps = np.diff(readings)
        if not (steps > 0).any():
            return
        step = _commonest(steps[steps > 0])
    yield dataclasses.replace(calendar, step=step, phase=_commonest(readings % step))


def _monthly(stamps: pd.DatetimeIndex) -> Calendar:
    days, times = np.divmod(wall_time(stamps), ticks_per_day(stamps.dtype))
    months = month_of(days)
    day = days - first_day(months) + 1
    at_end = days + 1 == first_day(months + 1)
    usual = _commonest(day)
    if at_end.sum() >= ((day == usual) | (at_end & (day < usual))).sum():
        usual = MONTH_END
    return Calendar(stamps.dtype, Clock.MONTHS, day=usual, time=_commonest(times))


def _business(stamps: pd.DatetimeIndex, weekdays: tuple[int, ...] = WORKDAYS) -> Calendar:
    time = _commonest(wall_time(stamps) % ticks_per_day(stamps.dtype))
    return Calendar(stamps.dtype, Clock.BUSINESS, time=time, weekdays=weekdays)


def _declared(stamps: Any, freq: Any) -> Iterator[Calendar]:
    """Propose the calendar of a pandas frequency."""
    day = ticks_per_day(stamps.dtype)
    calendar, step = Calendar(stamps.dtype, Clock.OFFSET, phase=int(stamps.asi8[0])), 0
    dates = stamps.dtype.kind == "M"
    if isinstance(freq, offsets.Tick | offsets.Day):
        wall = dates and isinstance(freq, offsets.Day)
        calendar = Calendar(stamps.dtype, Clock.WALL if wall else Clock.PLAIN)
        step = freq.nanos * day // offsets.Day().nanos
    elif type(freq) is offsets.Week:
        calendar, step = Calendar(stamps.dtype, Clock.WALL), freq.n * 7 * day
    elif type(freq) is offsets.BusinessDay:
        calendar, step = _business(stamps), freq.n
    elif type(freq) is offsets.CustomBusinessDay and not (freq.holidays or freq.offset):
        weekdays = tuple(np.flatnonzero(freq.calendar.weekmask).tolist())
        calendar, step = _business(stamps, weekdays), freq.n
    elif months := _MONTHS_IN.get(type(freq).__name__.removesuffix("Begin").removesuffix("End")):
        calendar, step = _monthly(stamps), freq.n * months
    elif type(freq) is pd.DateOffset:
        return  # its stamps tell more than it does
    calendar = dataclasses.replace(calendar, freq=freq)
    yield from _fitted(calendar, stamps, step) if step else [calendar]


def _proposals(stamps: Any, freq: Any) -> Iterator[Calendar]:
    """Propose calendars, the likeliest first."""
    if isinstance(stamps, pd.PeriodIndex) or stamps.dtype.kind in "iu":
        periods = isinstance(stamps, pd.PeriodIndex)
        plain = Calendar(stamps.dtype if periods else np.dtype(np.int64), Clock.PLAIN)
        least = freq.n if periods else getattr(stamps, "step", 1)
        if len(stamps) > 1 + periods:
            yield from _fitted(plain, stamps)
        if periods or len(stamps) == 1:
            yield from _fitted(plain, stamps, abs(least))
        return
    if freq is not None and freq.n > 0:
        yield from _declared(stamps, freq)
    if stamps.dtype.kind == "m":
        yield from _fitted(Calendar(stamps.dtype, Clock.PLAIN), stamps)
        return
    if len(stamps) == 1:
        return
    day, usual = ticks_per_day(stamps.dtype), _commonest(np.diff(wall_time(stamps)))
    if usual >= 28 * day:
        yield from _fitted(_monthly(stamps), stamps)
    clocks = [Clock.WALL, Clock.PLAIN] if usual >= day else [Clock.PLAIN, Clock.WALL]
    for clock in clocks[: 1 if stamps.tz is None else 2]:
        yield from _fitted(Calendar(stamps.dtype, clock), stamps)
    if day <= usual <= 3 * day:
        yield from _fitted(_business(stamps), stamps, 1)
    if day <= usual < 7 * day:
        (week,), (share,) = open_days(day_numbers(stamps), np.array([0, len(stamps)]))
        if week and share > 0.5:  # sparser stamps show no grid of their own
            yield from _fitted(_business(stamps, weekdays_in(week)), stamps, 1)
    for rule in _rules(stamps, usual / day):
        if rule.is_on_offset(stamps[0]):
            yield from _declared(stamps, rule)


def _rules(stamps: pd.DatetimeIndex, days: float) -> list[Any]:
    """List the rarer pandas frequencies whose usual step is this many days."""
    first, months = stamps[0], round(days / 30.4)
    if 13 <= days <= 17:
        return [offsets.SemiMonthBegin(), offsets.SemiMonthEnd()]
    if days >= 26 and len(stamps) > 2:
        weekday, week = first.weekday(), min((first.day - 1) // 7, 3)
        return [
            *(month_offset(months, first.month, edge, business=True) for edge in ("End", "Begin")),
            offsets.WeekOfMonth(months, week=week, weekday=weekday),
            offsets.LastWeekOfMonth(months, weekday=weekday),
        ]
    opens, closes = stamps.hour.min(), stamps.hour.max() + 1
    # Opening hours show only over several days, or a missing hour would pass for the night.
    office = closes - opens <= 16 and stamps.day_of_week.max() < 5
    if days == 1 / 24 and office and len(stamps) > 2 * (closes - opens):
        return [offsets.BusinessHour(start=f"{opens}:00", end=f"{closes % 24}:00")]
    return []


def weekdays_in(week: int) -> tuple[int, ...]:
    return tuple(np.flatnonzero(_OPEN[week]).tolist())


def day_numbers(stamps: pd.Index) -> np.ndarray:
    """Count each stamp's day from a Monday."""
    return wall_time(stamps) // ticks_per_day(stamps.dtype) + MONDAY


def open_days(days: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's open weekdays, and the share of those days that it has a row for.

    The set is 0 unless the other days are absent too steadily for chance. A closed weekend is
    so common that it needs no such proof.
    """
    first, last, rows = days[offsets[:-1]], days[offsets[1:] - 1], ragged.lengths_of(offsets)
    week = np.bitwise_or.reduceat(1 << (days % 7).astype(np.uint8), offsets[:-1])
    count = _OPEN.sum(axis=1)[week]
    slots = count * (last // 7 - first // 7) + 1
    slots += _OPEN_BEFORE[week, last % 7] - _OPEN_BEFORE[week, first % 7]
    span = last - first + 1
    # The chance that as many days, drawn at random from the span, keep to so few weekdays.
    log_chance = _log_choose(7, count) + _log_choose(slots, rows) - _log_choose(span, rows)
    clear = (log_chance < np.log(_CHANCE)) | (week == _WORKDAYS)
    return np.where(clear & (count > 1) & (rows <= slots) & (slots < span), week, 0), rows / slots


def _log_choose(n: np.ndarray | int, k: np.ndarray) -> np.ndarray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(np.maximum(n - k, 0) + 1)
