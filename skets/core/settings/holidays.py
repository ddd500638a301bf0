"""Where holidays come from: calendars of the ``holidays`` package, and dates that users name."""

import datetime
import functools
import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from skets.core.settings import checks

OBSERVED_SUFFIX = " (observed)"
WORKING_DAY = "Working weekend"
EVERY_WEEK = 50  # days a year: some countries list every Sunday

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_LANGUAGE = "en_US"  # otherwise the names would follow the machine's locale
_REMARK = re.compile(r" \(((?:observed|estimated|, )+)\)$")
_FARTHEST_MOVE = 14  # days from a holiday to the day off in its place
_CATCHING = threading.Lock()  # two threads must not swap the warning filters at once


class Holiday(NamedTuple):
    day: int  # since 1970
    name: str  # a day off in a holiday's place has the holiday's, and the suffix
    estimated: bool  # whether the date may yet change
    label: str  # the name as it was listed, apart from being an estimate

    @staticmethod
    def read(day: int, label: str) -> "Holiday":
        remark = found[1] if (found := _REMARK.search(label)) else ""
        label = _REMARK.sub(OBSERVED_SUFFIX * ("observed" in remark), label)
        return Holiday(day, label, "estimated" in remark, label)


class Country(NamedTuple):
    """A calendar of the package: that of a country, a region or a market."""

    code: str
    categories: tuple[str, ...] = ()
    observed: bool = True
    dropped: tuple[int, ...] = ()  # days that the user took out of it


class HolidaySource(NamedTuple):
    countries: tuple[Country, ...]
    dates: tuple[Holiday, ...]


def day_number(date: datetime.date) -> int:
    return date.toordinal() - _EPOCH


def with_moves(holidays: Iterable[Holiday]) -> list[Holiday]:
    """A day off is the holiday itself if that is not listed nearby, since it was moved."""
    listed = {each[:2] for each in holidays}
    near = range(-_FARTHEST_MOVE, _FARTHEST_MOVE + 1)

    def moved(each: Holiday) -> Holiday:
        name = each.name.removesuffix(OBSERVED_SUFFIX)
        stays = name == each.name or any((each.day + k, name) in listed for k in near)
        return each if stays else each._replace(name=name)

    return list(map(moved, holidays))


def public_holidays(countries: Iterable[Country], first: int, last: int) -> list[Holiday]:
    """Return the holidays and the working weekends of some years."""
    years = range(first - 1, last + 2)  # New Year's Day may be observed in another year
    return [
        each
        for country in countries
        for each in with_moves([each for year in years for each in _read(country, year)[0]])
        if first <= datetime.date.fromordinal(each.day + _EPOCH).year <= last
    ]


def is_known(country: Country, year: int) -> bool:
    """Tell whether the package has all of a year's holidays."""
    return _read(country, year)[1]


@functools.lru_cache(maxsize=4096)
def _read(country: Country, year: int) -> tuple[tuple[Holiday, ...], bool]:
    if not datetime.MINYEAR < year < datetime.MAXYEAR:
        return (), False
    # The package warns of a year that it knows only in part, but no forecast may need that year.
    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        calendar = _calendar(country, year)
    known = getattr(calendar, "start_year", year) <= year <= getattr(calendar, "end_year", year)
    known &= not any(each.category is UserWarning for each in caught)
    dates = sorted(date for date in calendar if date.year == year)
    found = [
        _plainly_named(Holiday.read(day_number(date), label), calendar)
        for date in dates
        if day_number(date) not in country.dropped
        for label in calendar.get_list(date)
    ]
    counts = Counter(each.label for each in found)
    working = sorted(date for date in calendar.weekend_workdays if date.year == year)
    return (
        *(each for each in found if counts[each.label] < EVERY_WEEK),
        *(Holiday.read(day_number(date), WORKING_DAY) for date in working),
    ), known


def _plainly_named(holiday: Holiday, calendar: Any) -> Holiday:
    """Each country has its own words for a day off, and a swapped day's name holds a date."""
    for kind, plain in (("observed", rf"\1{OBSERVED_SUFFIX}"), ("substituted", "Substituted day")):
        template = calendar.tr(getattr(calendar, f"{kind}_label", None) or "%s")
        pattern = re.escape(template).replace("%s", "(.+)")
        if template != "%s" and (match := re.fullmatch(pattern, holiday.name)):
            return holiday._replace(name=match.expand(plain))
    return holiday


def _calendar(country: Country, year: int) -> Any:
    need = f"holidays={country.code!r} needs the holidays package"
    holidays = checks.optional("holidays", "holidays", need)
    name, _, region = country.code.partition("-")
    try:
        if not name.isupper():  # the package would take any of its attributes for a country
            raise NotImplementedError("codes are in capitals")
        known = holidays.country_holidays(name, region or None).supported_languages
        return holidays.country_holidays(
            name,
            region or None,
            year,
            observed=country.observed,
            language=_LANGUAGE if _LANGUAGE in known else min(known, default=None),
            categories=country.categories or None,
        )
    except (NotImplementedError, TypeError) as error:
        raise ValueError(
            f"holidays has {country.code!r}, which the holidays package does not know ({error}). "
            'Give a country such as "US", or a country and a region such as "DE-BY".'
        ) from error
