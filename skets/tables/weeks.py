"""Years with week numbers, such as 202352 and 2023-W52. A week is read as its first day."""

import re

import numpy as np
import pandas as pd

AS_NUMBER, AS_TEXT = "%G%V", "%G-W%V"
_WORD = r"(?i:[CK]?W|Wk|Week)[-_ .]?"
_REWRITES = (
    (rf"^(\d{{4}})[-_ /]?{_WORD}(\d\d?)$", r"\1-W\2"),
    (rf"^{_WORD}(\d\d?)[-_ /,]+(\d{{4}})$", r"\2-W\1"),
)
_MOST = 0.8


def counts_weeks(date_format: str | None) -> bool:
    """Tell whether a format has a week number and no day."""
    found = set(re.findall(r"%(.)", date_format or ""))
    return bool(found & set("VWU")) and not found & set("uwaAdj")


def rewrite(text: pd.Index) -> pd.Index:
    for pattern, plain in _REWRITES:
        text = text.str.replace(pattern, plain, regex=True)
    return text


def complete(text: pd.Index, date_format: str) -> tuple[pd.Index, str]:
    """Add the weekday that pandas needs to read a week."""
    return text + ("|0" if "%U" in date_format else "|1"), own_year(date_format) + "|%w"


def own_year(date_format: str) -> str:
    """Return a format with the kind of year that its kind of week belongs to."""
    if "%V" in date_format:
        return date_format.replace("%Y", "%G")
    return date_format.replace("%G", "%Y") if counts_weeks(date_format) else date_format


def are_weeks(numbers: np.ndarray, expected: bool) -> bool:
    """Tell whether numbers such as 202413 count weeks, and neither months nor plain steps."""
    numbers = np.unique(numbers)
    years, weeks = np.divmod(numbers, 100)
    valid = (weeks >= 1) & (weeks <= 53)
    if expected or valid.mean() < _MOST or (weeks > 54).sum() > 2:
        return expected
    late = valid & (weeks > 12)
    # A mistyped month is rare among the others, and as weeks they would leave most years empty.
    span = np.ptp(52 * years[valid] + weeks[valid]) + 1
    return bool(late.any() and (late.mean() > 1 - _MOST or 2 * valid.sum() > span))
