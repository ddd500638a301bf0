"""Where series lie in time: their step, their cycles and their local date."""

from typing import NamedTuple

import numpy as np

HOUR, DAY, WEEK, YEAR = 1.0 / 24.0, 1.0, 7.0, 365.25
"""Lengths of time. All of them are in days."""

MONDAY = 3
"""What to add to a day's number so that weeks start on Monday. 1970 began on a Thursday."""

EVERY_DAY = 0b1111111

_ROUNDING = 1e-7  # of a day: midnight must not come out as the day before
_USUAL_PERIODS = {YEAR: (2, 3, 4, 12, 13, 52), WEEK: (5, 6, 7), DAY: (24, 48, 96, 144, 288, 1440)}


class Timing(NamedTuple):
    """A row for each series."""

    first_day: np.ndarray  # local time at position 0 since 1970; NaN unless weekly or finer dates
    step: np.ndarray  # the mean one; NaN if it is unknown
    cycles: np.ndarray  # [series, period], padded with zeros
    weekdays: np.ndarray  # a bit for each one that has steps, from Monday; 0 if days are uncertain

    def with_cycles(self, cycles: np.ndarray) -> "Timing":
        """Take other cycles. Without dates they imply the step, as 7 does a day and 12 a month."""
        step = self.step.copy()
        for length, usual in _USUAL_PERIODS.items() if np.isnan(step).any() else ():
            period = (cycles[:, :, None] == usual).any(axis=1) * usual
            implied = np.isnan(step) & period.any(axis=1)
            step[implied] = length / period[implied].max(axis=1)
        return self._replace(step=step, cycles=cycles)

    @property
    def is_dated(self) -> np.ndarray:
        """Whether each step has a known day, and so a time of the month and of the year."""
        return ~np.isnan(self.first_day)

    @property
    def is_daily(self) -> np.ndarray:
        """Whether the steps are days, or the open days of each week."""
        return (self.step >= DAY) & (self.step < 1.5 * DAY)

    @property
    def is_coarse(self) -> np.ndarray:
        """Whether the steps are weeks or longer."""
        return self.step >= 0.9 * WEEK

    @property
    def has_days(self) -> np.ndarray:
        """Whether the steps are days or finer, and the date of each is known."""
        return (self.weekdays > 0) & ~self.is_coarse

    def time(self, owner: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return the local time of some steps. Their series must have ``weekdays``."""
        time = self.first_day.take(owner) + position * self.step.take(owner)
        for bits in set(self.weekdays.tolist()) - {0, EVERY_DAY}:
            # So far the open days lie evenly over the week.
            own, days = self.weekdays[owner] == bits, np.flatnonzero(bits >> np.arange(7) & 1)
            count = np.floor((time[own] + MONDAY - days[0]) * len(days) / 7 + _ROUNDING)
            weeks, rank = np.divmod(count.astype(np.int64), len(days))
            time[own] = 7 * weeks + days[rank] - MONDAY
        return time + _ROUNDING

    def day(self, owner: np.ndarray, position: np.ndarray) -> np.ndarray:
        """Return the date of some steps, in days since 1970."""
        if ((self.step == DAY) & (self.weekdays == EVERY_DAY)).all():  # the usual case, faster
            return np.floor(self.first_day + _ROUNDING).astype(np.int64).take(owner) + position
        return np.floor(self.time(owner, position)).astype(np.int64)

    def is_year(self, period: np.ndarray) -> np.ndarray:
        """Tell which of ``[series, ...]`` stand for the calendar's year, as 52 and 365 do."""
        return (self.is_dated & (np.abs(period.T * self.step / YEAR - 1.0) < 0.01)).T
