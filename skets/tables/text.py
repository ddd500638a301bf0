"""Read time stamps from text and numbers. Where a format is ambiguous, say so."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.panel.rows import is_dated

_BLANKS = ["", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "-"]
_CLOCK = r"(?P<clock>[ T]\d{1,2}:\d\d(?P<seconds>:\d\d)?(?P<half> ?[AaPp][Mm])?)?"
_NUMERIC_DATE = re.compile(r"\d{1,2}(?P<mark>[/.-])\d{1,2}(?P=mark)(?P<year>\d{4}|\d\d)" + _CLOCK)
_WEEK_NUMBER, _WEEK_TEXT = "%G%V", "%G-W%V"  # a week is read as its first day
_OTHER_FORMATS = (
    *("%m/%Y", "%m-%Y", "%m.%Y", "%Y.%m", "%Y/%m", "%Y_%m", "%d-%b-%y", "%d %b %y", "%d%b%y"),
    *(f"{month}{mark}%y" for month in ("%b", "%B") for mark in ("-", " ", "", "/", "'", " '", ".")),
    *(_WEEK_TEXT, "%G-W%V-%u"),
)
_QUARTER = r"(?i)^(?:(?P<year>\d{4})\D?)?Q(?P<quarter>[1-4])(?(year)|\D?(?P<late>\d{4}))$"
_REWRITES: tuple[tuple[str, Any], ...] = (
    (_QUARTER, lambda q: f"{q['year'] or q['late']}-{3 * int(q['quarter']) - 2:02}"),
    (r"^(\d{4})M(\d\d?)$", r"\1-\2"),
    (r"^\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)$", r"\1"),  # a week, as pandas writes it
)
_WEEK = r"(?i:[CK]?W|Wk|Week)[-_ .]?"
_WEEK_REWRITES = (
    (rf"^(\d{{4}})[-_ /]?{_WEEK}(\d\d?)$", r"\1-W\2"),
    (rf"^{_WEEK}(\d\d?)[-_ /,]+(\d{{4}})$", r"\2-W\1"),
)
_PLAIN_ISO = r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_ZONED = r"^(.*?(\d\d:\d\d(?::[\d.]+)?)) ?(Z|[-+]\d\d:?\d\d)$"
_TIME_OF_DAY = r"[ T](?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?"
_OFFSET = r"(?: ?(?:Z|[-+]\d\d(?::?\d\d)?))"
_INTEGER = r"-?\d+"
_YEARS_AHEAD = 10
_FEW, _MOST = 0.2, 0.8
_COMPACT_DATES = {"%Y%m%d": (18000101, 22001231), "%Y%m": (180001, 220053)}
_YEARS = (1800, 2200)
_MONTH_FIRST = "%m%Y"
_SPREADSHEET_DAYS = (25_000, 60_000)  # 1968 to 2064
_NO_DATE = (
    "does not read as a date. Correct it, pass date_format, or convert the column with "
    "pd.to_datetime."
)
_NO_WEEK = (
    "does not read as a date: its year has no such ISO week. Correct it, or pass a date_format "
    "with %W or %U if the weeks count from the year's first Monday or Sunday."
)


def is_text(values: pd.Series | pd.Index) -> bool:
    return values.dtype == object or pd.api.types.is_string_dtype(values.dtype)


def tidy(values: pd.Series) -> pd.Series:
    """Return text without surrounding space, and missing where it is blank."""
    text = values.astype("string").str.strip()
    return text.mask(text.str.lower().isin(_BLANKS))


def _strings(values: pd.Series) -> pd.Series | None:
    """Return a column that holds only text, ready for matching. Otherwise return None."""
    if isinstance(values.dtype, pd.CategoricalDtype) and is_text(values.cat.categories):
        values = values.astype(values.cat.categories.dtype)
    if pd.api.types.infer_dtype(values) != "string":
        return None
    with suppress(ImportError):  # Arrow, if it is there, matches many times faster than Python
        return values.astype("string[pyarrow]")
    return values


def cut_to_local(values: pd.Series, whole_clock: bool) -> pd.Series:
    """Return text without the UTC offset that ends it, or without its whole time of day."""
    if (text := _strings(values)) is None:
        return values
    if not whole_clock:
        return text.str.replace(f"({_TIME_OF_DAY}){_OFFSET} *$", r"\1", regex=True)
    clock = f"{_TIME_OF_DAY}{_OFFSET}? *$"
    if text.str.fullmatch(r"\d{4}-\d\d-\d\d" + clock).all():
        return text.str.slice(0, 10)  # the same as below, but quicker
    return text.str.replace(clock, "", regex=True)


def times_of_day(column: pd.Series) -> np.ndarray:
    """Return the nanoseconds since midnight, in whole minutes, that ``cut_to_local`` cuts off."""
    if (values := _strings(column)) is None:
        return np.zeros(len(column), np.int64)
    if values.str.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:[\d:.+Z-]+").all():
        clocks = values.str.slice(11, 16)  # the same as below, but quicker
    else:
        clocks = values.str.replace(r"^.*?[ T](\d\d?:\d\d)[\d:.]*", r"\1", regex=True)
    codes, distinct = pd.factorize(clocks)
    parts = pd.Series(distinct, dtype=object).str.extract(r"^(\d\d?):(\d\d) ?([AaPp])?")
    hour, minute, half = parts[0].astype(float), parts[1].astype(float), parts[2].fillna("")
    hour = hour.where(half == "", hour % 12 + 12 * half.isin(["p", "P"]))
    return np.append((60 * hour + minute).fillna(0), 0).astype(np.int64)[codes] * 60 * 10**9


def shows_one_time_of_day(values: pd.Index) -> bool:
    """Tell text with UTC offsets whose steps are local days, since its clock never changes."""
    clocks = values.astype(str).str.strip().str.extract(_ZONED)[1]
    return clocks.nunique(dropna=False) == clocks.nunique() == 1


def is_plain_dates(values: pd.Series) -> bool:
    """Tell whether text shows dates that have no time zone, as opposed to zones or integers."""
    text = tidy(values).dropna()
    other = text.str.fullmatch(_INTEGER) | text.str.contains(r"\d:\d\d.*(?:[A-Z]{3}|Z|[-+]\d\d)")
    return len(text) > 0 and not other.any()


class Times(NamedTuple):
    stamps: pd.Index  # dates, or integers
    format: str | None = None  # that the dates were read with


class Expected(NamedTuple):
    """What the caller's arguments say about the stamps."""

    weeks: bool | None = False  # whether 202411 is a week; with None the other numbers decide
    months: bool = False  # whether the steps are made of whole months
    finer: bool = False  # whether the rows may be finer than the steps


class UnreadableError(ValueError):
    """Some entries are no time stamps, though the others may be."""

    entries: np.ndarray  # a mask


def parse_times(
    values: pd.Index, name: str, date_format: str | None = None, expected: Expected | None = None
) -> Times:
    """Read a column of time stamps that has no missing ones."""
    expected = expected or Expected()
    if isinstance(values, pd.CategoricalIndex) or isinstance(values.dtype, pd.ArrowDtype):
        values = pd.Index(values.tolist())
    values = values.infer_objects()
    if values.hasnans:
        raise ValueError(f"{name} has a missing time stamp. Fill it in or drop the row.")
    if is_dated(values):
        return Times(values)
    if values.dtype.kind == "f":
        if (odd := (values != np.floor(values)) | np.isinf(values)).any():
            if (months := _fractions_as_months(values, name, date_format)) is not None:
                return months
            advice = spreadsheet_advice(values) or "Correct it."
            raise _unreadable(name, values, odd, f"is neither a date nor an integer. {advice}")
        values = values.astype(np.int64)
    if date_format is None and values.dtype.kind in "iu":
        return _integers(values.astype(np.int64), name, expected)
    text = values.astype(str).str.strip()
    if date_format is None and text.str.fullmatch(_PLAIN_ISO).all():  # the usual case, and large
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if not dates.hasnans:
            return Times(dates.as_unit("us"), "ISO8601")
    text = pd.Index(text, dtype=object)
    if date_format is None and text.str.fullmatch(_INTEGER).all():
        padded = text.str.fullmatch(r"\d{6}").all() and text.str.startswith("0").any()
        expected = expected._replace(months=expected.months or padded)
        return _integers(text.astype(np.int64), name, expected)
    if date_format == _MONTH_FIRST:  # as a number it has lost its zero, and 12005 is not December
        text = text.str.zfill(6)
    return _dates(_rewrite(text, date_format, expected.weeks), name, date_format, expected)


def _fractions_as_months(numbers: pd.Index, name: str, date_format: str | None) -> Times | None:
    """Read 07.2005 and 2005.07, of which ``read_csv`` makes floats without their outer zeros."""
    for own_format, template in (("%m.%Y", "{:07.4f}"), ("%Y.%m", "{:.2f}")):
        text = pd.Index([template.format(each) for each in numbers], dtype=object)
        if date_format not in (None, own_format) or (text.astype(float) != numbers).any():
            continue
        dates = _read(text, own_format)
        if not dates.hasnans and _YEARS[0] <= dates.year.min() <= dates.year.max() <= _YEARS[1]:
            if date_format or own_format == "%m.%Y" or (dates.month != 10).any():
                return Times(dates, own_format)
        elif own_format == "%m.%Y" or not _YEARS[0] <= numbers.min() <= numbers.max() <= _YEARS[1]:
            continue
        raise ValueError(
            f"{name} has fractions such as {numbers.max()}. If they are years and months, they "
            "no longer tell month 1 from month 10: read the file with dtype=str."
        )
    return None


def spreadsheet_advice(numbers: pd.Index) -> str | None:
    """Say how to convert numbers that look like a spreadsheet's count of days."""
    low, high = _SPREADSHEET_DAYS
    if numbers.dtype.kind not in "iuf" or numbers.min() < low or numbers.max() > high:
        return None
    day = pd.Timestamp("1899-12-30") + pd.Timedelta(days=int(numbers.min()))
    return (
        f"If these are a spreadsheet's day numbers, so that {int(numbers.min())} is {day.date()}, "
        'convert them with pd.to_datetime(pd.to_numeric(column), unit="D", origin="1899-12-30").'
    )


def _rewrite(text: pd.Index, date_format: str | None, weekly: bool | None) -> pd.Index:
    is_quarter = text.str.fullmatch(_QUARTER.replace("(?i)", ""), case=False)
    # Among months, a quarter is a subtotal. As its first month it would be added to that.
    rules = _REWRITES[int(is_quarter.mean() < 0.5) :]
    for pattern, plain in rules + _WEEK_REWRITES * (date_format in (None, _WEEK_TEXT)):
        text = text.str.replace(pattern, plain, regex=True)
    if date_format is None and weekly is not False and text.str.fullmatch(r"\d{4}\W\d\d?").all():
        years, numbers = text.str[:4], text.str[5:]
        if _are_weeks(100 * years.astype(int) + numbers.astype(int), bool(weekly)):
            return years + "-W" + numbers
    return text


def _dates(text: pd.Index, name: str, date_format: str | None, expected: Expected) -> Times:
    """Read text in the one format that fits all of it."""
    formats = [date_format] if date_format else _likely_formats(text[0])
    readings = [Times(_read(text, each), each) for each in formats]
    whole = [reading for reading in readings if not reading.stamps.hasnans]
    if not whole:
        if date_format:
            raise _unreadable(name, text, readings[0].stamps.isna())
        raise _blame_the_fewest(text, name)
    if expected.months:
        # The other reading has only the first days of January, which rows of one year may be.
        starts = [each for each in whole if (each.stamps.day == 1).all()]
        if starts and (not expected.finer or starts[0].stamps.year.nunique() > 1):
            whole = starts
    for other in whole[1:]:
        if (differs := other.stamps != whole[0].stamps).any():
            raise ValueError(
                f"{name} is ambiguous: {text[differs][0]!r} has its day and month in either order. "
                f"Pass date_format={whole[0].format!r} or date_format={other.format!r}, or "
                "convert the column with pd.to_datetime."
            )
    return whole[0]


def _blame_the_fewest(text: pd.Index, name: str) -> ValueError:
    """Name an entry that the best format cannot read. The first entry may be the bad one."""
    formats = {each for i in (0, len(text) // 2, -1) for each in _likely_formats(text[i])}
    failures = [_read(text, each).isna() for each in sorted(formats)]
    failures.append(~np.asarray(text.str.fullmatch(_INTEGER), bool))
    best = min((each for each in failures if each.any()), key=np.sum)
    for other in failures:
        only_other, only_best = best & ~other, other & ~best
        if only_other.sum() > _FEW * only_best.sum() > 0:
            return ValueError(
                f"{name} has both {text[only_best][0]!r} and {text[only_other][0]!r}, which does "
                "not read as a date of the same format. Write all dates in one way."
            )
    return _unreadable(name, text, best)


def _unreadable(name: str, values: pd.Index, entries: np.ndarray, why: str = "") -> UnreadableError:
    entry = values[entries][:1].tolist()[0]
    why = why or (_NO_WEEK if re.fullmatch(r"\d{4}-W\d+", entry) else _NO_DATE)
    error = UnreadableError(f"{name} has {entry!r}, which {why}")
    error.entries = entries
    return error


def _integers(numbers: pd.Index, name: str, expected: Expected) -> Times:
    """Read 20240131, 202401, 202352 and 012024 as dates, if nearly all the numbers are such."""
    weekly = expected.weeks
    if _are_months_first(numbers.to_numpy(), expected.months):
        dates = _read(text := numbers.astype(str).str.zfill(6), _MONTH_FIRST)
        if (odd := dates.isna() | (dates.year < _YEARS[0]) | (dates.year > _YEARS[1])).any():
            raise _unreadable(name, text, odd)
        return Times(dates, _MONTH_FIRST)
    for date_format, (low, high) in _COMPACT_DATES.items():
        inside = np.asarray((low <= numbers) & (numbers <= high))
        if not len(numbers) or inside.mean() <= 1 - _FEW:
            continue
        maybe_weeks = date_format == "%Y%m" and weekly is not False
        in_weeks = maybe_weeks and _are_weeks(numbers[inside].to_numpy(), bool(weekly))
        date_format = _WEEK_NUMBER if in_weeks else date_format
        dates = _read(text := numbers.astype(str), date_format)
        odd = dates.isna() | ~inside
        if not odd.any():
            return Times(dates, date_format)
        if in_weeks or odd.mean() < _FEW:
            raise _unreadable(name, text, odd, _NO_WEEK if in_weeks else _NO_DATE)
    return Times(numbers)


def _are_months_first(numbers: np.ndarray, expected: bool) -> bool:
    """Tell 72005, 82005, 92005 from plain steps, which would not leap by 10,000."""
    month, year = np.divmod(np.unique(numbers), 10_000)
    valid = (month >= 1) & (month <= 12) & (year >= _YEARS[0]) & (year <= _YEARS[1])
    if not valid.any() or valid.mean() <= 1 - _FEW:
        return False
    leaps = np.diff(np.sort((12 * year + month)[valid]))
    return expected or (len(set(month[valid])) > 1 and np.median(leaps) <= 6)


def _are_weeks(numbers: np.ndarray, expected: bool) -> bool:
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


def _likely_formats(entry: str) -> list[str]:
    if match := _NUMERIC_DATE.fullmatch(entry):
        year, clock = "%Y" if len(match["year"]) == 4 else "%y", ""
        if match["clock"]:
            clock = match["clock"][0] + ("%I:%M" if match["half"] else "%H:%M")
            clock += ":%S" * bool(match["seconds"])
            clock += (match["half"] or "")[:-2] + "%p" * bool(match["half"])
        orders = [("%d", "%m", year), ("%m", "%d", year)]
        orders += [(year, "%m", "%d")] * (year + match["mark"] == "%y-")
        return [match["mark"].join(order) + clock for order in orders]
    if re.search("[A-Za-z]{3}", entry) and re.search(r"\d{4}", entry):
        return ["mixed"]  # a month's name and a whole year leave nothing open
    if re.fullmatch(r"\d{4}-W\d+", entry):
        return [_WEEK_TEXT]
    one = pd.Index([entry], dtype=object)
    return [next((each for each in _OTHER_FORMATS if not _read(one, each).hasnans), "ISO8601")]


def _read(text: pd.Index, date_format: str) -> pd.DatetimeIndex:
    if counts_weeks(date_format):  # pandas needs a weekday to read a week
        text = text + ("|0" if "%U" in date_format else "|1")
        date_format = own_year(date_format) + "|%w"
    if date_format == "mixed":  # among dates with a month's name, 01/02/2024 is still in doubt
        text = text.where(text.str.contains(r"[A-Za-z]{3}.*\d{4}|^\d{4}\D+\w"), "")
    parts = text.str.extract(_ZONED)
    zoned = parts[2].nunique() > 1
    if zoned and parts[1].nunique(dropna=False) == 1 and "%z" not in date_format:
        # One time of day across a clock change: the grid is in local time.
        text, zoned = pd.Index(parts[0]), False
    dates = pd.to_datetime(text, format=date_format, errors="coerce", utc=zoned).as_unit("us")
    if "%G" in date_format:  # pandas 2 takes a 53rd week that does not exist for the next year's
        years = dates.isocalendar()["year"]
        dates = dates.where([str(year) in entry for year, entry in zip(years, text, strict=True)])
    if "%y" in date_format:  # history lies in the past, whatever century the parser prefers
        latest = pd.Timestamp.now().year + _YEARS_AHEAD
        dates = dates.where(dates.year <= latest, dates - pd.DateOffset(years=100))
    return dates


def counts_weeks(date_format: str) -> bool:
    """Tell whether a format has a week number and no day."""
    found = set(re.findall(r"%(.)", date_format))
    return bool(found & set("VWU")) and not found & set("uwaAdj")


def own_year(date_format: str) -> str:
    """Return a format with the kind of year that its kind of week belongs to."""
    if "%V" in date_format:
        return date_format.replace("%Y", "%G")
    return date_format.replace("%G", "%Y") if counts_weeks(date_format) else date_format
