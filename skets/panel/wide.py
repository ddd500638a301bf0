"""Tell a spreadsheet with a column for each date, and a series that is the total of the others."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

ADVICE = (
    "Give it a row for each series and date with DataFrame.melt, and pass that to forecast_frame "
    'or to_panel. The manual\'s recipe "A column for each month" has the steps.'
)
TRANSPOSED = f"If it was transposed, start from the table with a column for each date. {ADVICE}"

_MONTH = f"(?:{'|'.join([*calendar.month_name[1:], *calendar.month_abbr[1:]])}|sept)"
_YEAR = r"(?:19|20)\d\d"
_DATE = re.compile(
    rf"(?:\d\d?\W?)?{_MONTH}(?:\W*\d{{2,4}})?|{_YEAR}\W?{_MONTH}|{_YEAR}\W?[qwm]\d\d?"
    rf"|[qw]?\d\d?\W{_YEAR}|{_YEAR}[-/.]\d\d?(?:[-/.]\d\d?(?:[ t][\d:]+)?)?"
    r"|\d\d?[-/.]\d\d?[-/.]\d{2,4}",
    re.IGNORECASE,
)
_SAMPLE = 24  # labels
_FEWEST = 3
_ROUNDING = 1e-3


def first_date(labels: Sequence[Any] | pd.Index, years: bool = False) -> Any:
    """Return the first label that shows a date, if most of the first ones do. Otherwise None.

    A number such as 2024 may as well be an id, and counts only with ``years``.
    """
    sample = list(labels[:_SAMPLE])
    dates = [
        each
        for each in sample
        if isinstance(each, datetime.date | pd.Period)
        or (isinstance(each, str) and _DATE.fullmatch(each.strip()))
        or (years and re.fullmatch(_YEAR, str(each)))
    ]
    return dates[0] if len(dates) >= _FEWEST and 2 * len(dates) >= len(sample) else None


def describe(name: str, columns: Sequence[Any] | pd.Index, years: bool = False) -> str | None:
    """Say that a table has its dates in the headers, if it has."""
    date = first_date(columns, years)
    return None if date is None else f"{name} has a column for each date, as '{date}'. {ADVICE}"


def find_total(series: np.ndarray, step: np.ndarray, values: np.ndarray) -> int | None:
    """Return the series that is the sum of all the others at every step, if there is one."""
    if not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, 0.0)
    with np.errstate(all="ignore"):
        sums = np.bincount(series, values)
        if np.count_nonzero(sums) < _FEWEST:
            return None
        own = int(np.abs(2.0 * sums - sums.sum()).argmin())
        if not np.isclose(2.0 * sums[own], sums.sum(), _ROUNDING, 0.0):
            return None
        whole, total = np.bincount(step, values), np.bincount(step, values * (series == own))
        varies = len(np.unique(total)) >= _FEWEST  # a few small counts may add up by chance
        return own if varies and np.allclose(2.0 * total, whole, _ROUNDING, 0.0) else None
