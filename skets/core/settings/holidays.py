"""Where holidays come from: codes of the ``holidays`` package, and dates that the user names."""

import datetime
import functools
import re
from collections import Counter
from typing import Any, NamedTuple

Dates = tuple[tuple[int, str], ...]
"""Days since 1970, each with a name."""

OBSERVED_SUFFIX = " (observed)"

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_LANGUAGE = "en_US"  # otherwise the names would follow the machine's locale
_EVERY_WEEK = 50  # days a year: some countries list every Sunday
_REMARK = re.compile(r" \(((?:observed|estimated|, )+)\)$")


class HolidaySource(NamedTuple):
    codes: tuple[str, ...]
    dates: Dates


def _country(code: str, years: Any) -> Any:
    try:
        import holidays
    except ImportError as error:
        raise ImportError(
            f"holidays={code!r} needs the holidays package. Install skets with its 'holidays' "
            "extra, skets[holidays], or run: pip install holidays"
        ) from error
    country, _, region = code.partition("-")
    try:
        if not country.isupper():  # the package would take any of its attributes for a country
            raise NotImplementedError("codes are in capitals")
        known = holidays.country_holidays(country, region or None).supported_languages
        language = _LANGUAGE if _LANGUAGE in known else min(known, default=None)
        return holidays.country_holidays(country, region or None, years, language=language)
    except (NotImplementedError, TypeError) as error:
        raise ValueError(
            f"holidays has {code!r}, which the holidays package does not know ({error}). Give a "
            'country such as "US", or a country and a region such as "DE-BY".'
        ) from error


@functools.lru_cache(maxsize=4096)
def public_holidays(code: str, year: int) -> Dates:
    """Return one year of a country or region. A date's being an estimate is no part of its name."""
    if not datetime.MINYEAR < year < datetime.MAXYEAR:
        return ()
    country = _country(code, year)
    dates = [
        (date.toordinal() - _EPOCH, _REMARK.sub(_plain_remark, name))
        for date in sorted(country)
        if date.year == year
        for name in country.get_list(date)
    ]
    counts = Counter(name for _, name in dates)
    return tuple((day, name) for day, name in dates if counts[name] < _EVERY_WEEK)


def _plain_remark(match: re.Match[str]) -> str:
    return OBSERVED_SUFFIX * ("observed" in match[1])
