"""Read dates and numbers from text. Where a spelling is ambiguous, say so rather than guess."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_BLANKS = ["", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "-"]
_CLOCK = r"(?P<clock>[ T]\d{1,2}:\d\d(?P<seconds>:\d\d)?(?P<half> ?[AaPp][Mm])?)?"
_NUMERIC_DATE = re.compile(r"\d{1,2}(?P<mark>[/.-])\d{1,2}(?P=mark)(?P<year>\d{4}|\d\d)" + _CLOCK)
_OTHER_FORMATS = ("%m/%Y", "%m-%Y", "%m.%Y", "%b-%y", "%b %y", "%d-%b-%y", "%d %b %y")
_QUARTER = r"(?i)^(?:(?P<year>\d{4})\D?)?Q(?P<quarter>[1-4])(?(year)|\D?(?P<late>\d{4}))$"
_RESPELLINGS: tuple[tuple[str, Any], ...] = (
    (_QUARTER, lambda q: f"{q['year'] or q['late']}-{3 * int(q['quarter']) - 2:02}"),
    (r"^(\d{4})M(\d\d?)$", r"\1-\2"),
    (r"^\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)$", r"\1"),  # a week, as pandas writes it
)
_YEARS_AHEAD = 10
_FEW = 0.2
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


class Times(NamedTuple):
    stamps: pd.Index  # dates, or integers
    format: str | None = None  # that the dates were read with


def parse_times(values: pd.Index, name: str, date_format: str | None = None) -> Times:
    """Read a column of time stamps that has no missing ones."""
    if isinstance(values, pd.CategoricalIndex) or isinstance(values.dtype, pd.ArrowDtype):
        values = pd.Index(values.tolist())
    values = values.infer_objects()
    if values.hasnans:
        raise ValueError(f"{name} has a missing time stamp. Fill it in or drop the row.")
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return Times(values)
    if values.dtype.kind == "f":
        if (odd := values != np.floor(values)).any():
            raise ValueError(
                f"{name} has {values[odd][0]}, which is neither a date nor an integer."
            )
        values = values.astype(np.int64)
    if date_format is None and values.dtype.kind in "iu":
        return _integers(values.astype(np.int64), name)
    text = pd.Index(values.astype(str).str.strip(), dtype=object)
    if date_format is None and text.str.fullmatch(r"-?\d+").all():
        return _integers(text.astype(np.int64), name)

    for spelling, plain in _RESPELLINGS:
        text = text.str.replace(spelling, plain, regex=True)
    formats = [date_format] if date_format else _likely_formats(text)
    readings = [Times(_read(text, each), each) for each in formats]
    whole = [reading for reading in readings if not reading.stamps.hasnans]
    if not whole:
        raise _unreadable(
            name, text, min((r.stamps for r in readings), key=lambda s: s.isna().sum())
        )
    for other in whole[1:]:
        if (differs := other.stamps != whole[0].stamps).any():
            raise ValueError(
                f"{name} is ambiguous: {text[differs][0]!r} has its day and month in either order. "
                f"Pass date_format={whole[0].format!r} or date_format={other.format!r}, or "
                "convert the column with pd.to_datetime."
            )
    return whole[0]


def _unreadable(name: str, text: pd.Index, dates: pd.Index) -> ValueError:
    return ValueError(
        f"{name} has {text[dates.isna()][0]!r}, which does not read as a date. Correct it, pass "
        "date_format, or convert the column with pd.to_datetime."
    )


def _integers(numbers: pd.Index, name: str) -> Times:
    """Read 20240131 and 202401 as dates, if nearly all the numbers are such."""
    for date_format, (low, high) in _COMPACT_DATES.items():
        if len(numbers) and low <= numbers.min() and numbers.max() <= high:
            dates = _read(text := numbers.astype(str), date_format)
            if not dates.hasnans:
                return Times(dates, date_format)
            if dates.isna().mean() < _FEW:
                raise _unreadable(name, text, dates)
    return Times(numbers)


def _likely_formats(text: pd.Index) -> list[str]:
    first = text[0]
    if match := _NUMERIC_DATE.fullmatch(first):
        year, clock = "%Y" if len(match["year"]) == 4 else "%y", ""
        if match["clock"]:
            clock = match["clock"][0] + ("%I:%M" if match["half"] else "%H:%M")
            clock += ":%S" * bool(match["seconds"])
            clock += (match["half"] or "")[:-2] + "%p" * bool(match["half"])
        orders = [("%d", "%m", year), ("%m", "%d", year)]
        orders += [(year, "%m", "%d")] * (year + match["mark"] == "%y-")
        return [match["mark"].join(order) + clock for order in orders]
    if re.search("[A-Za-z]{3}", first) and re.search(r"\d{4}", first):
        return ["mixed"]  # a month's name and a whole year leave nothing open
    return [next((each for each in _OTHER_FORMATS if not _read(text[:1], each).hasnans), "ISO8601")]


def _read(text: pd.Index, date_format: str) -> pd.DatetimeIndex:
    parts = text.str.extract(r"^(.*?(\d\d:\d\d(?::[\d.]+)?)) ?(Z|[-+]\d\d:?\d\d)$")
    zoned = parts[2].nunique() > 1
    if zoned and parts[1].nunique(dropna=False) == 1 and "%z" not in date_format:
        # One time of day across a clock change: the grid is in local time.
        text, zoned = pd.Index(parts[0]), False
    dates = pd.to_datetime(text, format=date_format, errors="coerce", utc=zoned).as_unit("us")
    if "%y" in date_format:  # history lies in the past, whatever century the parser prefers
        dates = dates.where(
            dates.year <= pd.Timestamp.now().year + _YEARS_AHEAD, dates - pd.DateOffset(years=100)
        )
    return dates


class Marks(NamedTuple):
    """Examples of how a column writes its numbers; None where it has no such value."""

    point: str | None = None
    comma: str | None = None
    either: str | None = None  # such as 1,234
    dotted: str | None = None  # such as 1.234, which is in doubt only beside whole numbers
    whole: str | None = None

    def __or__(self, other: Any) -> "Marks":
        return Marks(*(mine or theirs for mine, theirs in zip(self, other, strict=True)))

    def decimal(self, name: str) -> str:
        """Return the decimal mark that the examples show."""
        doubtful = self.either or (self.whole and self.dotted)
        if (self.point and self.comma) or (doubtful and not (self.point or self.comma)):
            shown = " and ".join(map(repr, filter(None, self[:2]))) or repr(doubtful)
            raise ValueError(
                f"{name} is ambiguous: in {shown} the mark may be a decimal point or comma, or a "
                'thousands separator. Pass decimal="," or decimal=".".'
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
        either & text.str.contains(".", regex=False),
        text.str.fullmatch(r"[-+]?[1-9]\d{0,2}"),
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
