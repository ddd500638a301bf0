"""Read dates and numbers from text. Where a spelling is ambiguous, say so rather than guess."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_BLANKS = ["", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "-"]
_CLOCK = r"(?P<clock>[ T]\d{1,2}:\d\d(?P<seconds>:\d\d)?(?P<half> ?[AaPp][Mm])?)?"
_NUMERIC_DATE = re.compile(r"\d{1,2}(?P<mark>[/.-])\d{1,2}(?P=mark)(?P<year>\d{4}|\d\d)" + _CLOCK)
_OTHER_FORMATS = ("%m/%Y", "%m-%Y", "%m.%Y", "%b-%y", "%d-%b-%y", "%d %b %y")
_COMPACT_DATES = {"%Y%m%d": (18000101, 22001231), "%Y%m": (180001, 220012)}
_GROUPING = "[\\s'\u2019\u00a0\u202f]"
# What can only be meant with a decimal point, with a decimal comma, and what can be either.
_POINT = r"[-+]?(?:(?:\d*|\d{1,3}(?:,\d{3})+)\.\d*|\d{1,3}(?:,\d{3}){2,})(?:[eE][-+]?\d+)?"
_COMMA = r"[-+]?(?:(?:\d*|\d{1,3}(?:\.\d{3})+),\d*|\d{1,3}(?:\.\d{3}){2,})(?:[eE][-+]?\d+)?"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def is_text(values: pd.Series | pd.Index) -> bool:
    return values.dtype == object or pd.api.types.is_string_dtype(values.dtype)


def tidy(values: pd.Series) -> pd.Series:
    """Return text without surrounding space, and missing where it is blank."""
    text = values.astype("string").str.strip()
    return text.mask(text.str.lower().isin(_BLANKS))


def parse_times(values: pd.Index, name: str, date_format: str | None = None) -> pd.Index:
    """Return time stamps or integers for values that are not missing."""
    if isinstance(values, pd.CategoricalIndex) or isinstance(values.dtype, pd.ArrowDtype):
        values = pd.Index(values.tolist())
    values = values.infer_objects()
    if values.hasnans:
        raise ValueError(f"{name} has a missing time stamp. Fill it in or drop the row.")
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return values
    if values.inferred_type in ("date", "datetime"):
        return pd.to_datetime(values)
    if values.dtype.kind == "f":
        if (odd := values != np.floor(values)).any():
            raise ValueError(
                f"{name} has {values[odd][0]}, which is neither a date nor an integer."
            )
        values = values.astype(np.int64)
    if date_format is None and values.dtype.kind in "iu":
        return _compact_dates(values.astype(np.int64))
    text = pd.Index(values.astype(str).str.strip(), dtype=object)
    if date_format is None and text.str.fullmatch(r"-?\d+").all():
        return _compact_dates(text.astype(np.int64))

    formats = [date_format] if date_format else _likely_formats(text)
    readings = [_read(text, each) for each in formats]
    whole = [
        (each, dates) for each, dates in zip(formats, readings, strict=True) if not dates.hasnans
    ]
    if not whole:
        stray = text[min(readings, key=lambda dates: dates.isna().sum()).isna()][0]
        raise ValueError(
            f"{name} has {stray!r}, which does not read as a date like the others. Correct it, "
            "or pass date_format."
        )
    first, dates = whole[0]
    if first.startswith("%d") and len(whole) > 1 and not dates.equals(whole[1][1]):
        raise ValueError(
            f"{name} is ambiguous: {text[dates != whole[1][1]][0]!r} may have the day or the month "
            f"first. Pass date_format={first!r} or date_format={whole[1][0]!r}."
        )
    return dates


def _compact_dates(numbers: pd.Index) -> pd.Index:
    """Read 20240131 and 202401 as dates, if all the numbers are such."""
    for date_format, (low, high) in _COMPACT_DATES.items():
        if len(numbers) and low <= numbers.min() and numbers.max() <= high:
            dates = _read(numbers.astype(str), date_format)
            if not dates.hasnans:
                return dates
    return numbers


def _likely_formats(text: pd.Index) -> list[str]:
    if match := _NUMERIC_DATE.fullmatch(text[0]):
        tail = "%Y" if len(match["year"]) == 4 else "%y"
        if match["clock"]:
            tail += match["clock"][0] + ("%I:%M" if match["half"] else "%H:%M")
            tail += ":%S" * bool(match["seconds"])
            tail += (match["half"] or "")[:-2] + "%p" * bool(match["half"])
        return [match["mark"].join([*order, tail]) for order in (("%d", "%m"), ("%m", "%d"))]
    if re.match(r"\d{4}\D?[Qq]", text[0]) or (
        re.search("[A-Za-z]{3}", text[0]) and re.search(r"\d{4}", text[0])
    ):
        return ["mixed"]  # a quarter or a month's name leaves nothing open
    return (
        ["ISO8601"]
        if re.match(r"\d{4}", text[0])
        else [
            next((each for each in _OTHER_FORMATS if not _read(text[:1], each).hasnans), "ISO8601")
        ]
    )


def _read(text: pd.Index, date_format: str) -> pd.DatetimeIndex:
    offsets = text.str.extract(r":\d\d(?:\.\d+)? ?(Z|[-+]\d\d:?\d\d)$")[0].dropna()
    dates = pd.to_datetime(text, format=date_format, errors="coerce", utc=offsets.nunique() > 1)
    return dates.as_unit("us")


class Marks(NamedTuple):
    """Examples of how a column writes its numbers; None where it has no such value."""

    point: str | None = None
    comma: str | None = None
    either: str | None = None  # such as 1,234

    def __or__(self, other: Any) -> "Marks":
        return Marks(*(mine or theirs for mine, theirs in zip(self, other, strict=True)))

    def decimal(self, name: str) -> str:
        """Return the decimal mark that the examples show."""
        if (self.point and self.comma) or (self.either and not (self.point or self.comma)):
            shown = " and ".join(repr(each) for each in self if each)
            raise ValueError(
                f"{name} is ambiguous: in {shown} the comma may be a decimal comma or a thousands "
                'separator. Pass decimal="," or decimal=".".'
            )
        return "," if self.comma else "."


def _digits(values: pd.Series) -> pd.Series:
    return tidy(values).str.replace(_GROUPING, "", regex=True).str.replace("\u2212", "-")


def find_marks(values: pd.Series) -> Marks:
    if not is_text(values):
        return Marks()
    text = _digits(values).dropna()
    either = text.str.fullmatch(_EITHER)
    kinds = (
        text.str.fullmatch(_POINT) & ~either,
        text.str.fullmatch(_COMMA) & ~either,
        either & text.str.contains(",", regex=False),
    )
    return Marks(*(text[kind].iloc[0] if kind.any() else None for kind in kinds))


def parse_numbers(values: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a column as floats, and a mask of the entries that are not numbers."""
    if values.dtype.kind in "fiub":
        return values.to_numpy(float, na_value=np.nan), np.zeros(len(values), bool)
    text, thousands = _digits(values), "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[-+]?\d{{1,3}}(?:[{thousands}]\d{{3}})+(?:[{decimal}]\d*)?")
    text = text.mask(grouped.fillna(False), text.str.replace(thousands, "", regex=False))
    plain = text.str.fullmatch(rf"[-+]?(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d+)?")
    readable = plain.fillna(False).to_numpy(bool)
    numbers = np.full(len(values), np.nan)
    numbers[readable] = (
        text[readable].str.replace(",", ".", regex=False).to_numpy(object).astype(float)
    )
    truth = text.str.lower().map({"true": 1.0, "false": 0.0}).to_numpy(float, na_value=np.nan)
    numbers = np.fmin(numbers, truth)
    return numbers, np.isnan(numbers) & text.notna().to_numpy()
