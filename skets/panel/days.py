"""Count a calendar's positions in days, from which the models tell the time of year."""

import functools

import numpy as np
import pandas as pd

from skets.core.timing import DAY, EVERY_DAY, WEEK, YEAR
from skets.panel.calendar import Calendar, Clock, moments_of

_PROBE = 840  # steps that hold whole weeks of five, six and seven days
_LONGEST_STEP = 7.5  # days; coarser data shows the year with seasonal states


@functools.lru_cache(maxsize=256)
def day_and_step(calendar: Calendar) -> tuple[float, float]:
    """Return the day of position 0 since 1970, and the mean step in days.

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


@functools.lru_cache(maxsize=256)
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
