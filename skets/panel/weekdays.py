"""Find the days of the week on which a series is open.

A set of weekdays is an integer here, with bit 0 for Monday, so that a panel has an array of them.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from skets.core import ragged
from skets.core.timing import MONDAY
from skets.panel.calendar import WORKDAYS, ticks_per_day, wall_time

_CHANCE = 1e-3  # four full weeks with one day closed are just enough to get below it
_WORKDAYS = sum(1 << day for day in WORKDAYS)
_OPEN = (np.arange(128)[:, None] >> np.arange(7)) & 1  # [set, weekday]
_OPEN_BEFORE = _OPEN.cumsum(axis=1) - _OPEN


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
