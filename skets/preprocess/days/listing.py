"""The dates that a fit writes down, as JSON that many series share, and the days that they mark.

A fit lists up to two years after its data, and an update lists on. So a new version of the
``holidays`` package changes no day that a model has seen. Later years are read from the package
when a forecast reaches them.
"""

import functools
import json
from collections import Counter
from typing import Any

import numpy as np

from skets.core import ragged
from skets.core.settings.holidays import (
    OBSERVED_SUFFIX,
    WORKING_DAY,
    Country,
    HolidaySource,
    public_holidays,
)
from skets.kernels.unusual import Days, Index, find_marks
from skets.preprocess.days.dayfit import KINDS, NEARBY, OBSERVED, Marks

PUBLIC, WORKING, OWN = "public", "working", "own"
"""The kinds of list: public holidays, official working weekends, and the user's own dates."""

_MARGIN = 14  # days: no holiday marks a step further before it


def year_of(day: int) -> int:
    return 1970 + int(np.datetime64(int(day), "D").astype("M8[Y]").astype(np.int64))


def _plain(name: str) -> str:
    return name.removesuffix(OBSERVED_SUFFIX)


@functools.lru_cache(maxsize=64)
def written(source: HolidaySource, kind: str, first: int, last: int, ends: bool = False) -> str:
    """List some years. ``ends`` says that a week's stamp is its last day, and not its first."""
    known: dict[str, Any] = {"countries": source.countries, "kind": kind, "verbatim": False}
    dates = _public(known, first, last)
    if kind == OWN:
        known["countries"], dates = (), sorted({each[:3] for each in source.dates} - set(dates))
    # Name 0 stands for any that comes up later.
    names = ["", *sorted({_plain(name) for _, name, _ in dates} - {""})]
    return json.dumps(known | {"last": last, "ends": ends, "names": names, "dates": dates})


@functools.lru_cache(maxsize=64)
def days_in(text: str) -> np.ndarray:
    return np.array([day for day, _, _ in json.loads(text)["dates"]], np.int64)


@functools.lru_cache(maxsize=64)
def names_in(text: str) -> list[str]:
    return json.loads(text)["names"]


def _public(known: dict[str, Any], first: int, last: int) -> list[tuple[int, str, bool]]:
    countries = [Country(a, tuple(b), c, tuple(d)) for a, b, c, d in known["countries"]]
    return sorted(
        {
            (each.day, each.label, False) if known["verbatim"] else each[:3]
            for each in public_holidays(countries, first, last)
            if (each.name == WORKING_DAY) == (known["kind"] == WORKING)
        }
    )


@functools.lru_cache(maxsize=64)
def written_on(text: str, last: int) -> str:
    """Return a list that reaches the end of a year."""
    known = json.loads(text)
    if last <= known["last"] or not known["countries"]:
        return text
    renamed, later = _renamed(known), []
    for day, name, estimated in _public(known, known["last"] + 1, last):
        own = _plain(name)
        later.append((day, renamed.get(own, own) + name.removeprefix(own), estimated))
    return json.dumps(known | {"last": last, "dates": known["dates"] + later})


def _renamed(known: dict[str, Any]) -> dict[str, str]:
    """Match the package's new names to those that it has dropped, by the days that they share."""
    first = year_of(known["dates"][0][0]) if known["dates"] else known["last"]
    now = [(day, _plain(name)) for day, name, _ in _public(known, first, known["last"])]
    gone = set(known["names"]) - {name for _, name in now}
    then = [(day, _plain(name)) for day, name, _ in known["dates"] if _plain(name) in gone]
    votes = Counter((new, old) for day, old in then for other, new in now if other == day)
    return {new: old for (new, old), _ in votes.most_common()[::-1] if new not in known["names"]}


@functools.lru_cache(maxsize=128)
def _index(text: str, weekly: bool, estimated: bool | None) -> Index:
    known = json.loads(text)
    number = {name: k for k, name in enumerate(known["names"])}
    rows = [(day, number.get(_plain(n), 0), n != _plain(n), e) for day, n, e in known["dates"]]
    day, name, observed, unsure = np.array(rows, np.int64).reshape(-1, 4).T
    kept, nearby, stride = np.ones(len(day), bool), NEARBY * (known["kind"] != WORKING), 1
    if weekly:  # mark every day that may be the stamp of the week
        kept = (observed == 0) & (_moves(day, name) | (known["kind"] == OWN))
        day = (day[:, None] + np.arange(7) - 6 * (not known["ends"])).ravel()
        name, observed, unsure, kept = (each.repeat(7) for each in (name, observed, unsure, kept))
        nearby, stride = nearby[:2], 7
    parts = [(day[kept], (name * KINDS + OBSERVED * observed)[kept], unsure[kept])]
    taken = day[kept]
    for kind, k in enumerate(nearby, start=2):
        is_taken = np.isin(day + stride * k, taken) & (not (weekly and known["verbatim"]))
        free = kept & (observed == 0) & ~is_taken
        parts.append((day[free] + stride * k, name[free] * KINDS + kind, unsure[free]))
        taken = np.append(taken, parts[-1][0])
    day, column, unsure = np.hstack(parts)
    chosen = slice(None) if estimated is None else unsure == estimated
    day, column = np.unique([day[chosen], column[chosen]], axis=1)
    origin = day.min(initial=2**40)
    counts = np.bincount(day - origin)
    after = np.datetime64(known["last"] + 1 - 1970, "Y").astype("M8[D]").astype(np.int64)
    offsets = ragged.offsets_of(counts)
    return Index(origin, offsets, column.copy(), counts.max(initial=0), after - _MARGIN - 1)


def _moves(day: np.ndarray, name: np.ndarray) -> np.ndarray:
    """Tell which holidays fall on another date both a year before and a year after."""
    month = day.astype("M8[D]").astype("M8[M]")
    of_month = day - month.astype("M8[D]").astype(np.int64)
    key = (month.astype(np.int64) * 31 + of_month) * (name.max(initial=0) + 1) + name
    year = 12 * 31 * (name.max(initial=0) + 1)
    return ~(np.isin(key + year, key) | np.isin(key - year, key))


def marks_of(
    text: str, weekly: bool, days: Days, wanted: np.ndarray, estimated: bool | None = None
) -> Marks:
    """Return the wanted marks: all, or those of the dates that are estimates, or of the others."""
    index = _index(text, weekly, estimated)
    found = np.empty((2, len(days.owner) * index.most + 1), np.int64)
    count, latest = find_marks(index, days, wanted, found)
    if latest > index.reach and (longer := written_on(text, year_of(latest + _MARGIN))) != text:
        return marks_of(longer, weekly, days, wanted, estimated)
    return Marks(*found[:, :count])
