"""Holidays: which days they are, for the effects in ``unusual``.

A fit writes its holidays down, up to two years after its data, and an update writes on.
So a new version of the ``holidays`` package changes no day that a model has seen. Later years are
read from the package when a forecast reaches them.
"""

import dataclasses
import functools
import json
from collections.abc import Iterator
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.series import Series
from skets.core.settings.holidays import OBSERVED_SUFFIX, HolidaySource, public_holidays
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, EVERY_DAY, Timing
from skets.kernels.unusual import ITSELF, KINDS, NEARBY, OBSERVED, Days, Index, find_marks
from skets.preprocess.days import unusual
from skets.preprocess.days.dayfit import Marks
from skets.preprocess.days.daytable import DayTable
from skets.preprocess.days.unusual import UnusualDays
from skets.preprocess.finding import Transformed, Words

FIRST_GUESS = 0.5
"""Until a series has seen a public holiday, it takes one to lie so far towards its day of rest."""

_MARGIN = 14  # days: no holiday marks a step further before it
_MOST_NAMES = 12  # in a sentence of the summary


def _year_of(day: int) -> int:
    return 1970 + int(np.datetime64(int(day), "D").astype("M8[Y]").astype(np.int64))


@functools.lru_cache(maxsize=32)
def _written(source: HolidaySource, first: int, last: int) -> str:
    """Return the holidays of some years as JSON. Name 0 stands for any that comes up later."""
    public = [each for code in source.codes for each in _public(code, first, last)]
    dates = sorted({*source.dates, *public})
    names = ["", *sorted({name.removesuffix(OBSERVED_SUFFIX) for _, name in dates} - {""})]
    return json.dumps({"codes": source.codes, "last": last, "names": names, "dates": dates})


@functools.lru_cache(maxsize=32)
def _dates(source: HolidaySource, first: int, last: int) -> np.ndarray:
    return np.array([day for day, _ in json.loads(_written(source, first, last))["dates"]], int)


def _public(code: str, first: int, last: int) -> list[tuple[int, str]]:
    return [each for year in range(first, last + 1) for each in public_holidays(code, year)]


@functools.lru_cache(maxsize=64)
def _written_on(text: str, last: int) -> str:
    """Return written holidays that reach the end of a year."""
    known = json.loads(text)
    if last <= known["last"] or not known["codes"]:
        return text
    later = [each for code in known["codes"] for each in _public(code, known["last"] + 1, last)]
    return json.dumps(known | {"last": last, "dates": known["dates"] + later})


@functools.lru_cache(maxsize=64)
def _index(text: str, weekly: bool) -> Index:
    known = json.loads(text)
    number = {name: k for k, name in enumerate(known["names"])}
    day = np.array([day for day, _ in known["dates"]], np.int64)
    name, observed = np.zeros(len(day), np.int64), np.zeros(len(day), bool)
    for k, (_, own) in enumerate(known["dates"]):
        name[k] = number.get(own.removesuffix(OBSERVED_SUFFIX), 0)
        observed[k] = own.endswith(OBSERVED_SUFFIX)
    if weekly:
        # A stamp may name either end of its week, so the weeks on both sides are marked too.
        moves = _moves(day, name) & ~observed
        day, name = (day[moves, None] - np.arange(7)).ravel(), name[moves].repeat(7)
        parts = [(day, name * KINDS + ITSELF)]
        parts += [(day + 7 * k, name * KINDS + 2 + NEARBY.index(k)) for k in (-1, 1)]
    else:
        parts, taken = [(day, name * KINDS + OBSERVED * observed)], day
        for kind, k in enumerate(NEARBY, start=2):
            free = ~observed & ~np.isin(day + k, taken)
            parts.append((day[free] + k, name[free] * KINDS + kind))
            taken = np.append(taken, day[free] + k)
    day, column = np.unique(np.hstack(parts), axis=1)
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


def _marks_of(text: str, weekly: bool, days: Days, wanted: np.ndarray) -> Marks:
    index = _index(text, weekly)
    found = np.empty((2, len(days.owner) * index.most + 1), np.int64)
    count, latest = find_marks(index, days, wanted, found)
    if latest > index.reach and (longer := _written_on(text, _year_of(latest + _MARGIN))) != text:
        return _marks_of(longer, weekly, days, wanted)
    return Marks(*found[:, :count])


def _days_of(timing: Timing, owner: np.ndarray, position: np.ndarray) -> Days:
    """Daily data needs no list of the days, which would take as long as finding the marks."""
    rows = np.arange(len(timing.step))
    owner, position = (np.require(each, np.int64, ["C", "W"]) for each in (owner, position))
    if ((timing.step == DAY) & (timing.weekdays == EVERY_DAY)).all():
        return Days(timing.day(rows, 0 * rows), owner, position)
    return Days(0 * rows, owner, timing.day(owner, position))


@dataclasses.dataclass
class Holidays(UnusualDays):
    column = "holiday"
    written: np.ndarray  # by series: the text from ``_written``, which many of them share

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        if spec.holidays is None or not (chosen := series.timing.weekdays > 0).any():
            return None
        first, last = _span(series, batch, np.flatnonzero(chosen))
        text = _written(spec.holidays, first - 2, last + 2)
        names = len(json.loads(text)["names"])
        # ``mark`` strikes out the series that have met a holiday.
        unseen = chosen & series.timing.has_days & (not spec.holidays.dates)

        def mark(rows: np.ndarray, table: DayTable) -> Marks:
            every = np.ones((len(rows), names * KINDS), bool)
            marks = _marks_of(text, table.stride > 1, Days(0 * rows, table.owner, table.day), every)
            at = marks.at[marks.column % KINDS <= OBSERVED]
            unseen[rows[table.owner[at[~np.isnan(table.values[at]).all(axis=1)]]]] = False
            return marks

        fields = unusual.estimate(series, batch, transformed(), chosen, names, mark, pooled=True)
        found = cls(*fields, np.full(len(chosen), text, object))  # type: ignore[call-arg]
        unseen &= np.bincount(found.rest.owner, found.rest.values != 0.0, len(unseen)) > 0
        found.toward[unseen] = FIRST_GUESS * (np.arange(names * KINDS) % KINDS <= OBSERVED)
        found.relative_variance[unseen] = 1.0
        found.closed *= spec.closures
        return found if found.acts.any() else None

    def follow(self, series: Series, batch: Batch) -> Self:
        if not len(rows := np.flatnonzero(self.acts)):
            return self
        written, last = self.written.copy(), _span(series, batch, rows)[1]
        written[rows] = [_written_on(text, last + 2) for text in written[rows]]
        return dataclasses.replace(self, written=written)

    def marks(self, series: Series, steps: Steps, wanted: np.ndarray) -> Marks:
        timing, found = series.timing, [Marks(*np.zeros((2, 0), np.int64))]
        left = wanted.max(axis=1) & (timing.weekdays > 0)
        while left.any():
            text, weekly = self.written[left.argmax()], timing.is_coarse[left.argmax()]
            alike = np.array([each == text for each in self.written.tolist()])
            alike &= (timing.is_coarse == weekly) & (timing.weekdays > 0)
            if alike.all():
                return _marks_of(text, weekly, _days_of(timing, *steps[:2]), wanted)
            own, left = np.flatnonzero(alike[steps.owner]), left & ~alike
            days = _days_of(timing, steps.owner[own], steps.position[own])
            at, column = _marks_of(text, weekly, days, wanted)
            found.append(Marks(own[at], column))
        return Marks(*map(np.concatenate, zip(*found, strict=True)))

    def by_name(self, series: Series, steps: Steps) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each holiday's name, and the steps that it acts on."""
        at, column = self.marks(series, steps, self.matters)
        for text in dict.fromkeys(self.written[self.acts]):
            own = (self.written == text)[steps.owner[at]]
            for k, name in enumerate(json.loads(text)["names"]):
                if len(found := np.unique(at[own & (column // KINDS == k)])) or name:
                    yield name or "Other holidays", found

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        if (self.toward[0, ITSELF::KINDS] == FIRST_GUESS).all():
            yield "The series has met no holiday yet. Each is assumed to be partly a day of rest."
            return
        names = np.array(json.loads(self.written[0])["names"], object)
        matters, closed = (
            each[0, : len(names) * KINDS].reshape(-1, KINDS)[1:]
            for each in (self.matters, self.closed > 0)
        )
        for chosen, sentence in (
            (closed[:, ITSELF], "These holidays are closed, and are forecast as zero: {}."),
            (matters[:, :2].any(axis=1) & ~closed[:, ITSELF], "These holidays have an effect: {}."),
            (matters[:, 2:].any(axis=1), "The steps about these holidays have an effect: {}."),
        ):
            if len(own := names[1:][chosen]):
                more = len(own) - _MOST_NAMES
                yield sentence.format(
                    "; ".join(own[:_MOST_NAMES]) + f" and {more} more" * (more > 0)
                )


def on_holiday(spec: Spec, series: Series, steps: Steps) -> np.ndarray:
    """Tell which steps lie on a holiday, before any effect is known."""
    found, own = (
        np.zeros(len(steps.owner), bool),
        np.flatnonzero(series.timing.has_days[steps.owner]),
    )
    if len(own):
        day = series.timing.day(steps.owner[own], steps.position[own])
        found[own] = np.isin(day, _dates(spec.holidays, _year_of(day.min()), _year_of(day.max())))
    return found


def _span(series: Series, batch: Batch, rows: np.ndarray) -> tuple[int, int]:
    """Return the first and the last year of some series."""
    first, last = (series.timing.day(rows, at) for at in (0 * rows, batch.lengths[rows]))
    return _year_of(first.min()), _year_of(last.max())
