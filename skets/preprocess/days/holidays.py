"""Public holidays, working weekends and the user's own dates, for the effects in ``unusual``.

Each kind is estimated apart, and without the days of the kinds that follow it. So they share
nothing, and a later kind explains only what the earlier ones leave.
"""

import dataclasses
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, EVERY_DAY, Timing
from skets.kernels.layout import Data
from skets.kernels.unusual import Days
from skets.preprocess.days import listing, unusual
from skets.preprocess.days.dayfit import ITSELF, KINDS, REST, WORK, Marks, is_itself
from skets.preprocess.days.daytable import DayTable
from skets.preprocess.days.listing import OWN, PUBLIC, WORKING
from skets.preprocess.days.unusual import UnusualDays
from skets.preprocess.finding import Effect, Transformed, Words, is_closed

WRONG_DATE = 0.25
"""The assumed chance that a holiday does not fall on its estimated date."""

_KINDS = (PUBLIC, WORKING, OWN)
_MOST_NAMES = 12  # in a sentence of the summary


@dataclasses.dataclass
class Holidays(UnusualDays):
    column = "holiday"
    kind: ClassVar[str] = PUBLIC
    towards: ClassVar[int] = REST
    # Until a series shows an effect, or has seen enough such days, ``toward`` is this guess.
    guess: ClassVar[float] = 0.5
    guess_variance: ClassVar[float] = 1.0  # over its square
    enough: ClassVar[int] = 1
    written: np.ndarray  # by series: a text from ``listing``

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        if spec.holidays is None or not (chosen := series.timing.weekdays > 0).any():
            return None
        first, last = _span(series, batch, np.flatnonzero(chosen))
        source, years, weekly = spec.holidays, (first - 2, last + 2), series.timing.is_coarse
        texts = {kind: listing.written(source, kind, *years) for kind in _KINDS}
        chosen &= ~weekly | (cls.kind != WORKING)
        if not (chosen.any() and len(listing.days_in(texts[cls.kind]))):
            return None
        data, later = transformed(), _KINDS[_KINDS.index(cls.kind) + 1 :]
        if any(len(listing.days_in(texts[kind])) for kind in later):
            steps = batch.steps(series.info["lead"], series.info["known"])
            data.y[on_holiday(spec, series, steps, later)] = np.nan
        found = cls._estimate(series, batch, data, chosen, texts[cls.kind])
        if (chosen & weekly).any():
            # A stamp may name either end of its week. Under the right one the effects are larger.
            text = listing.written(source, cls.kind, *years, ends=True)
            other = cls._estimate(series, batch, data, chosen & weekly, text)
            gain = np.square(other.size) - np.square(found.size)
            better = gain[:, ITSELF::KINDS].sum(axis=1) > 0.0
            for own, new in zip(found, other, strict=True):
                if isinstance(own, np.ndarray):  # the lists are alike
                    own[better] = new[better]
        found.closed *= spec.closures
        found.closed[found._opening(series, batch) & (found.closed == 0)] = -1
        return found if found.acts.any() else None

    @classmethod
    def _estimate(
        cls, series: Series, batch: Batch, data: Data, chosen: np.ndarray, text: str
    ) -> Self:
        names, seen = len(listing.names_in(text)), np.zeros(len(chosen), np.int64)
        itself = is_itself(np.arange(names * KINDS))

        def mark(rows: np.ndarray, table: DayTable) -> Marks:
            days, every = Days(0 * rows, table.owner, table.day), (len(rows), names * KINDS)
            marks = listing.marks_of(text, table.stride > 1, days, np.ones(every, bool))
            at = marks.at[itself[marks.column]]
            np.add.at(seen, rows[table.owner[at]], ~np.isnan(table.values[at]).all(axis=1))
            return marks

        fields = unusual.estimate(series, batch, data, chosen, names, mark, True, cls.towards)
        found = cls(*fields, np.full(len(chosen), text, object))  # type: ignore[call-arg]
        unseen = series.timing.has_days & (seen < cls.enough)
        unseen &= ~found.matters[:, itself].any(axis=1)
        unseen &= np.bincount(found.rest.owner, found.rest.values != 0.0, len(unseen)) > 0
        found.toward[unseen] = cls.guess * itself
        found.relative_variance[unseen] = cls.guess_variance
        return found

    def _opening(self, series: Series, batch: Batch) -> np.ndarray:
        """Mark the columns that mostly sold in closed phases. Untried ones follow the rest."""
        itself, votes = is_itself(np.arange(self.size.shape[1])), np.zeros(self.size.shape)
        phases, start = series.found.get("ClosedPhases"), series.info["lead"]
        if phases is None or not (own := phases.acts & series.timing.is_daily).any():
            return votes > 0.0
        steps = batch.steps(start, np.where(own, series.info["known"], start))
        at, column = self.marks(series, steps, own[:, None] & itself)
        steps = ragged.take(steps, at)
        sold = np.sign(np.abs(batch.values[batch.offsets[steps.owner] + steps.position])) - 0.5
        np.add.at(votes, (steps.owner, column), np.nan_to_num(sold) * is_closed(series, steps))
        usual = votes.sum(axis=1, keepdims=True) + 0.1 * (self.kind == WORKING)  # breaks a tie
        return (np.where(votes, votes, usual) > 0.0) & own[:, None] & itself

    def follow(self, series: Series, batch: Batch) -> Self:
        if not len(rows := np.flatnonzero(self.acts)):
            return self
        written, last = self.written.copy(), _span(series, batch, rows)[1]
        written[rows] = [listing.written_on(text, last + 2) for text in written[rows]]
        return dataclasses.replace(self, written=written)

    def marks(
        self, series: Series, steps: Steps, wanted: np.ndarray, estimated: bool | None = None
    ) -> Marks:
        timing, found = series.timing, [Marks(*np.zeros((2, 0), np.int64))]
        left = wanted.max(axis=1) & (timing.weekdays > 0)
        while left.any():
            text, weekly = self.written[left.argmax()], timing.is_coarse[left.argmax()]
            alike = np.array([each == text for each in self.written.tolist()])
            alike &= (timing.is_coarse == weekly) & (timing.weekdays > 0)
            own = slice(None) if alike.all() else np.flatnonzero(alike[steps.owner])
            days, left = _days_of(timing, steps.owner[own], steps.position[own]), left & ~alike
            at, column = listing.marks_of(text, weekly, days, wanted, estimated)
            found.append(Marks(at if isinstance(own, slice) else own[at], column))
        return Marks(*map(np.concatenate, zip(*found, strict=True)))

    @property
    def may_close(self) -> bool:
        return bool((self.closed > 0).any())

    def opens(self, series: Series, steps: Steps) -> np.ndarray:
        return self.marks(series, steps, self.closed < 0).at

    def closes(self, series: Series, steps: Steps) -> np.ndarray | bool:
        """An estimated date is too uncertain to be closed."""
        if not self.may_close:
            return False
        closed, timing = np.zeros(len(steps.owner), bool), series.timing
        at, column = self.marks(series, steps, self.closed > 0, estimated=False)
        owner = steps.owner[at]
        day = timing.day(owner, steps.position[at]) - timing.day(owner, 0 * owner) + 1
        closed[at[day >= self.closed[owner, column]]] = True
        return closed

    def variance(self, series: Series, steps: Steps, centre: np.ndarray) -> np.ndarray:
        """If an estimated date is wrong, the whole effect is."""
        variance = super().variance(series, steps, centre)
        if len(at := np.unique(self.marks(series, steps, self.matters, estimated=True).at)):
            effect = self.effect(series, ragged.take(steps, at)) or Effect()
            without = (centre.flat[at] - effect.shift) / (1.0 + effect.growth)
            variance.flat[at] += WRONG_DATE * (1.0 - WRONG_DATE) * (centre.flat[at] - without) ** 2
        return variance

    def by_name(self, series: Series, steps: Steps) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each holiday's name, and the steps that it acts on."""
        at, column = self.marks(series, steps, self.matters)
        for text in dict.fromkeys(self.written[self.acts]):
            own = (self.written == text)[steps.owner[at]]
            for k, name in enumerate(listing.names_in(text)):
                if len(found := np.unique(at[own & (column // KINDS == k)])) or name:
                    yield name or "Other holidays", found

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        if (self.toward[0, ITSELF::KINDS] == self.guess).all():
            yield "The series has met no holiday yet. Each is assumed to be partly a day of rest."
            return
        names = np.array(listing.names_in(self.written[0]), object)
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
        if self.kind == PUBLIC:
            yield "A holiday that the series has not met gets what the others have in common."


class WorkingDays(Holidays):
    kind, towards, guess, guess_variance, enough = WORKING, WORK, 1.0, 0.1, 3

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        yield "Official working days at weekends are forecast more like working days."


class OwnDays(Holidays):
    kind, enough = OWN, 0


def on_holiday(
    spec: Spec, series: Series, steps: Steps, kinds: tuple[str, ...] = _KINDS
) -> np.ndarray:
    """Tell which steps lie on a listed day, before any effect is known."""
    found = np.zeros(len(steps.owner), bool)
    if spec.holidays and len(own := np.flatnonzero(series.timing.has_days[steps.owner])):
        day = series.timing.day(steps.owner[own], steps.position[own])
        years = listing.year_of(day.min()), listing.year_of(day.max())
        listed = [listing.days_in(listing.written(spec.holidays, each, *years)) for each in kinds]
        found[own] = np.isin(day, np.concatenate(listed))
    return found


def _days_of(timing: Timing, owner: np.ndarray, position: np.ndarray) -> Days:
    """Daily data needs no list of the days, which would take as long as finding the marks."""
    rows = np.arange(len(timing.step))
    owner, position = (np.require(each, np.int64, ["C", "W"]) for each in (owner, position))
    if ((timing.step == DAY) & (timing.weekdays == EVERY_DAY)).all():
        return Days(timing.day(rows, 0 * rows), owner, position)
    return Days(0 * rows, owner, timing.day(owner, position))


def _span(series: Series, batch: Batch, rows: np.ndarray) -> tuple[int, int]:
    """Return the first and the last year of some series."""
    first, last = (series.timing.day(rows, at) for at in (0 * rows, batch.lengths[rows]))
    return listing.year_of(first.min()), listing.year_of(last.max())
