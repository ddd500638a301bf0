"""Read the ``holidays`` parameter, and check that it suits the data."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skets.core.settings.holidays import HolidaySource
from skets.forecasters import caller
from skets.panel.days import weekdays_of
from skets.panel.panel import Panel

_YEAR_LAST = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]")
_BARE_DATES = 'To give bare dates one name, use dict.fromkeys(dates, "name").'


def read_holidays(given: Any) -> HolidaySource | None:
    if given is None:
        return None
    codes, dates = set(), set()
    for each in given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, str):
            if any(map(str.isdigit, each.partition("-")[0])):  # only a region's code has digits
                raise ValueError(
                    f'holidays has {each!r}, which is not a code such as "US". Give your own days '
                    f"as a mapping from dates to names. {_BARE_DATES}"
                )
            codes.add(str(each))
        elif isinstance(each, Mapping | pd.Series):
            dates.update(_named_dates(each))
        else:
            raise TypeError(
                'holidays must be a code such as "US", a mapping or Series from dates to names, '
                f"or a list of these; got type {type(each).__name__}. {_BARE_DATES}"
            )
    return HolidaySource(tuple(sorted(codes)), tuple(sorted(dates))) if codes or dates else None


def _named_dates(given: Mapping[Any, Any] | pd.Series) -> list[tuple[int, str]]:
    # The package's own calendars are mappings that fill themselves only when they are asked.
    if not len(given) and hasattr(given, "get_list"):
        raise ValueError(
            "holidays has a calendar without any dates. Give its code instead, such as "
            '"US", or make it with years= that cover the history and the forecast.'
        )
    dates = []
    for date, name in given.items():
        if not isinstance(name, str):
            if pd.api.types.is_scalar(name) and pd.isna(name):
                continue  # a table of all days, with names for some
            raise TypeError(
                f"holidays must map dates to names, which are text; got {date!r}: {name!r}."
            )
        if name:
            dates.append((_day_of(date), name))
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
        if isinstance(date, str | datetime.date | np.datetime64) and not pd.isna(
            pd.Timestamp(date)
        ):
            return int(np.datetime64(pd.Timestamp(date).date(), "D").astype(np.int64))
    except (ValueError, NotImplementedError):
        pass
    raise ValueError(f"holidays must map dates to names, but {date!r} is not a date.")


def check_holidays(panel: Panel) -> None:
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
