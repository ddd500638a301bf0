"""Read the ``holidays`` parameter, and check that it suits the data."""

import contextlib
import copy
import datetime
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skets.core.settings.holidays import (
    EVERY_WEEK,
    WORKING_DAY,
    Country,
    Holiday,
    HolidaySource,
    day_number,
    is_known,
    public_holidays,
    with_moves,
)
from skets.forecasters import caller
from skets.panel.calendar import weekdays_of
from skets.panel.panel import Panel
from skets.preprocess.days.listing import year_of

_YEAR_LAST = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]")
_YEARS = range(1970, 2101)  # that a calendar of the user's own class is asked for
_BARE_DATES = 'To give bare dates one name, use dict.fromkeys(dates, "name").'


def read_holidays(given: Any) -> HolidaySource | None:
    if given is None:
        return None
    countries: set[Country] = set()
    dates: set[Holiday] = set()
    for each in given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, str):
            if any(map(str.isdigit, each.partition("-")[0])):  # only a region's code has digits
                raise ValueError(
                    f'holidays has {each!r}, which is not a code such as "US". Give your own days '
                    f"as a mapping from dates to names. {_BARE_DATES}"
                )
            countries.add(Country(str(each)))
        elif hasattr(each, "get_list"):
            own, added = _read_calendar(each)
            countries.update(own)
            dates.update(added)
        elif isinstance(each, Mapping | pd.Series):
            dates.update(_named_dates(each))
        else:
            raise TypeError(
                'holidays must be a code such as "US", a mapping or Series from dates to names, '
                f"or a list of these; got type {type(each).__name__}. {_BARE_DATES}"
            )
    source = HolidaySource(tuple(sorted(countries)), tuple(sorted(with_moves(dates))))
    return source if any(source) else None


def _read_calendar(given: Any) -> tuple[list[Country], list[Holiday]]:
    """Read a calendar of the package as its codes, and the days that were added to it.

    It holds only the years that it has been asked for, in any language, and may have been edited.
    """
    given, countries = copy.deepcopy(given), []
    for part in getattr(given, "holidays", [given]):  # a sum has several
        if not type(part).__module__.startswith("holidays."):
            for year in _YEARS:
                given.get(datetime.date(year, 1, 1))
        if name := getattr(part, "market", None) or getattr(part, "country", None):
            code = f"{name}-{part.subdiv}" if part.subdiv else name
            categories = sorted(part.categories) * (part.categories != {part.default_category})
            countries.append(Country(code, tuple(categories), part.observed))
    days = {day_number(date): given.get_list(date) for date in list(given)}
    listed = {
        each.day
        for year in given.years
        for each in public_holidays(countries, year, year)
        if each.name != WORKING_DAY
    }
    added = [Holiday.read(day, name) for day in days.keys() - listed for name in days[day]]
    counts, dropped = Counter(each.name for each in added), tuple(sorted(listed - days.keys()))
    added = [each for each in added if counts[each.name] < EVERY_WEEK * len(given.years)]
    return [each._replace(dropped=dropped) for each in countries], added


def _named_dates(given: Mapping[Any, Any] | pd.Series) -> list[Holiday]:
    dates = []
    for date, name in given.items():
        if not isinstance(name, str):
            if pd.api.types.is_scalar(name) and pd.isna(name):
                continue  # a table of all days, with names for some
            raise TypeError(
                f"holidays must map dates to names, which are text; got {date!r}: {name!r}."
            )
        if name:
            dates.append(Holiday.read(_day_of(date), name))
    return dates


def _day_of(date: Any) -> int:
    """Return the days since 1970 of a date, in its own time zone."""
    if isinstance(date, str) and _YEAR_LAST.match(date):
        raise ValueError(
            f"holidays has the date {date!r}, in a style that does not show which number is the "
            "month. Write the year first, or convert it with pd.to_datetime and a format."
        )
    try:
        if isinstance(date, pd.Period) and date.freqstr == "D":
            return int(date.ordinal)
        is_date = isinstance(date, str | datetime.date | np.datetime64)
        if is_date and not pd.isna(pd.Timestamp(date)):
            return day_number(pd.Timestamp(date).date())
    except (ValueError, NotImplementedError):
        pass
    raise ValueError(f"holidays must map dates to names, but {date!r} is not a date.")


def check_holidays(source: HolidaySource, panel: Panel) -> None:
    """Refuse data without dates, and warn of dates that holidays cannot use."""
    dtype = panel.calendars[0].dtype
    if not (dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)):
        raise ValueError(
            f"holidays needs dates, but y is indexed by {dtype}. Give y a DatetimeIndex or a "
            "PeriodIndex, or set holidays=None."
        )
    usable = np.array([weekdays_of(each) > 0 for each in panel.calendars])[panel.calendar]
    if len(unused := np.flatnonzero(~usable & (panel.lengths > 2))):
        caller.warn(
            f"holidays has no effect on {len(unused):,} series, first {panel.name(unused[0])}. It "
            "needs steps of a week, a day, the open days of each week, or an even part of a day."
        )
    warn_of_unknown_years(source, panel, np.outer(panel.lengths - 1, [0, 1]))


def warn_of_unknown_years(source: HolidaySource, panel: Panel, positions: np.ndarray) -> None:
    """Warn if positions by [group, row] reach years whose holidays the package lacks."""
    timing, positions = panel.batch.timing, panel.by_series(positions)
    if not len(own := np.flatnonzero(timing.weekdays)):
        return
    first = year_of(timing.day(own, positions.min(axis=1)[own]).min())
    last = year_of(timing.day(own, positions.max(axis=1)[own]).max())
    with contextlib.suppress(ImportError):  # a stored fit has written down its next years
        for country in source.countries:
            if years := [year for year in range(first, last + 1) if not is_known(country, year)]:
                ends = is_known(country, years[0] - 1)
                caller.warn(
                    f"The holidays package lacks holidays of {country.code} "
                    + (f"after {years[0] - 1}" if ends else f"from {years[0]} to {years[-1]}")
                    + ", so they count as ordinary days. Give their dates in holidays too."
                )
