"""Join the columns of a date that comes in parts, such as a year and a month, into text."""

import calendar
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skets.tables.text import tidy

_ROLES = {
    "year": ("year", "yr"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mon"),
    "week": ("week", "wk"),
    "date": ("date", "ds"),
    "day": ("day",),
    "hour": ("hour", "hr"),
    "time": ("time",),
    "minute": ("minute", "min"),
    "second": ("second", "sec"),
}
_DATES = {
    ("year",): "{year}-01-01",
    ("year", "quarter"): "{year}Q{quarter}",
    ("year", "month"): "{year}-{month:0>2}-01",
    ("year", "week"): "{year}-W{week:0>2}",
    ("year", "month", "day"): "{year}-{month:0>2}-{day:0>2}",
    ("date",): "{date}",
    ("day",): "{day}",
}
_CLOCKS = {
    (): "",
    ("time",): " {time}",
    ("hour",): " {hour:0>2}:00",
    ("hour", "minute"): " {hour:0>2}:{minute:0>2}",
    ("hour", "minute", "second"): " {hour:0>2}:{minute:0>2}:{second:0>2}",
}
_PATTERNS = {tuple(sorted(a + b)): _DATES[a] + _CLOCKS[b] for a in _DATES for b in _CLOCKS}
_MONTHS = {
    name.lower(): str(number)
    for names in (calendar.month_name, calendar.month_abbr)
    for number, name in enumerate(names)
}


def read_roles(columns: Sequence[Any], date_format: str | None) -> list[str] | None:
    """Tell from its name which part each column holds, unless a format says so."""
    if date_format is not None:
        return None
    roles = []
    for name in columns:
        words = "".join(c if c.isalpha() else " " for c in str(name).lower()).split()
        roles.append(next((r for word in words for r in _ROLES if word in _ROLES[r]), ""))
    if tuple(sorted(roles)) not in _PATTERNS:
        raise ValueError(
            f"The names in time_col={columns} do not say how they make a date. Use names such as "
            "year with quarter, month or week, and then day, hour and minute. Or pass a "
            'date_format for the columns with spaces between them, such as "%Y %m".'
        )
    return roles


def join(columns: Sequence[Any], date_format: str | None, name: Any, table: pd.DataFrame) -> Any:
    """Return the table with one column of text for these. It is blank where any of them is."""
    roles = read_roles(columns, date_format)
    combination, parts = np.zeros(len(table), np.int64), []
    for i, column in enumerate(columns):
        codes, entries = pd.factorize(table[column])
        words = _words(pd.Series(entries), roles[i] if roles else None)
        combination = pd.factorize(combination * (len(entries) + 1) + codes + 1)[0]
        parts.append((np.array([*words, None], object), codes))
    examples = np.zeros(combination.max(initial=-1) + 1, np.int64)
    examples[combination] = np.arange(len(table))
    distinct = zip(*(words[codes[examples]] for words, codes in parts), strict=True)
    pattern = " ".join(["{}"] * len(columns))
    if roles:
        pattern = _PATTERNS[tuple(sorted(roles))]
        pattern = re.sub("[a-z]+", lambda role: str(roles.index(role[0])), pattern)
    joined = pd.array([None if None in at else pattern.format(*at) for at in distinct], "string")
    rest = table.drop(columns=columns)
    rest[name] = joined.take(combination)
    return rest


def _words(entries: pd.Series, role: str | None) -> np.ndarray:
    """Write a column's entries as the joined text needs them. A blank is None."""
    words = tidy(entries.astype(object)).str.replace(r"\.0$| 00:00:00$", "", regex=True)
    if role in ("quarter", "month", "week"):
        words = words.str.lower().replace(_MONTHS).str.replace(r"^[qmw] ?(?=\d)", "", regex=True)
    return words.to_numpy(object, na_value=None)
