"""What zeros mean: the time before a launch, closed phases and days, or intermittent demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, WEEK
from skets.preprocess import low_season, runs
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import NEVER, Anomaly
from skets.preprocess.days.holidays import on_holiday
from skets.preprocess.finding import Finding, Transformed, Words, is_closed

INTERMITTENT_SHARE = 0.25
"""A series is intermittent if more of its recent values than this are zero."""

SMALL_COUNT, INTERMITTENT_SHARE_IF_SMALL = 30.0, 0.05
"""Counts with a mean sale up to this need fewer zeros, since they gain from whole quantiles."""

_STRAY_SHARE = 0.05  # so few zeros are stock-outs
_HOLIDAY_SHARE = 0.15  # holidays cannot explain more zeros than this
_LEAST_LIFE = 3  # values from a launch on
_LEAST_CLOSURES = 2  # zeros that show a phase that never sold to be closed
_CYCLES_TO_CLOSE = 12  # a phase that was once open is closed after this many zeros in a row
_TRIES_IF_ONCE_OPEN = 100  # such a run may start anywhere, so chance has many tries
_LEAST_STOP = 2  # final zeros that mean a stop


def _with_zeros(batch: Batch) -> np.ndarray:
    """Tell which series have zeros and positive values."""
    starts = batch.offsets[:-1]
    if not np.count_nonzero(zero := batch.values == 0.0):
        return np.zeros(len(starts), bool)
    return np.logical_or.reduceat(zero, starts) & (np.fmax.reduceat(batch.values, starts) > 0.0)


@dataclass
class Launch(Finding):
    """A series starts at its first demand, if chance cannot explain the zeros before it."""

    position: np.ndarray

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        info, starts = series.info, batch.offsets[:-1]
        late = batch.values[starts + info["lead"]] == 0.0
        if not (spec.closures and spec.states_are_free and late.any()):
            return None
        sold, zero = np.abs(batch.values) > 0.0, batch.values == 0.0
        first = ragged.first_where(sold, batch.offsets)
        counted = np.append(0, np.cumsum(zero))
        run = counted[starts + np.maximum(first, 0)] - counted[starts]
        zeros = np.diff(counted[batch.offsets]) - run
        later = np.add.reduceat(sold, starts, dtype=np.int64) - 1
        life = np.full(len(info), _LEAST_LIFE)
        if spec.seasonal and spec.season_pinned:  # it needs its two cycles
            life = np.maximum(life, 2 * series.periods.max(axis=1, initial=0))
        launched = late & _with_zeros(batch) & (zeros + later + 1 >= life)
        launched &= runs.is_unlikely(run, zeros, later)
        return cls(first * launched) if launched.any() else None

    def closes(self, series: Series, steps: Steps) -> np.ndarray:
        return (steps.position >= 0) & (steps.position < self.position[steps.owner])

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        first = words.stamps(self.position)
        yield f"The zeros before {first} come before a launch, and are left out."


@dataclass
class ClosedPhases(Finding):
    """The phases of the cycle that are always zero, such as a shop's Sundays."""

    since: Lists  # by phase: the position from which it is closed

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        if not (
            spec.closures and (chosen := _with_zeros(batch) & (series.info["cycle"] > 1)).any()
        ):
            return None
        steps, values = _life(series, batch, chosen)
        if spec.holidays:  # a shop may open on listed days alone
            listed = on_holiday(spec, series, steps) & series.timing.is_daily[steps.owner]
            kept = np.flatnonzero(~listed | (values == 0.0))
            steps, values = ragged.take(steps, kept), values[kept]
        since = _closed_phases(series.info["cycle"] * chosen, steps, values == 0.0)
        return cls(since) if len(since.values) else None

    def closes(self, series: Series, steps: Steps) -> np.ndarray:
        closed, cycle = np.zeros(len(steps.owner), bool), self.since.lengths[steps.owner]
        at = np.flatnonzero(cycle)
        first, position = self.since.offsets[steps.owner[at]], steps.position[at]
        closed[at] = position >= self.since.values[first + position % cycle[at]]
        for each in series.found.values():
            closed[each.opens(series, steps)] = False
        return closed

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        phases, cycle = np.flatnonzero(self.since.values != NEVER), len(self.since.values)
        coming = words.stamps(np.sort(words.stop + (phases - words.stop) % cycle))
        yield (
            f"{len(phases)} of every {cycle} steps are closed: they have long been zero, and are "
            f"forecast as zero. The next are {coming}."
        )


class AbsentHours(ClosedPhases):
    """The times of the day that have no rows, such as a shop's nights."""

    length: ClassVar[float] = DAY

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        if not (spec.closures and batch.skips.any()):
            return None
        exact = np.nan_to_num(cls.length / series.timing.step)
        cycle = np.rint(exact).astype(np.int64) * (batch.skips & np.isclose(exact, np.rint(exact)))
        start = series.info["lead"]
        steps = batch.steps(start, np.where(cycle > 0, series.info["known"], start))
        absent = np.isnan(batch.values[batch.offsets[steps.owner] + steps.position])
        gap = (~absent).cumsum()  # each series begins with a value
        brief = np.bincount(gap)[gap] * series.timing.step[steps.owner] <= WEEK
        # A gap of over a week is a break, and says nothing of the opening hours.
        kept = np.flatnonzero((brief | ~absent) & ~is_closed(series, steps))
        since = _closed_phases(cycle, ragged.take(steps, kept), absent[kept])
        return cls(since) if len(since.values) else None

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        count, cycle = np.count_nonzero(self.since.values != NEVER), len(self.since.values)
        yield f"{count} of every {cycle} steps have no rows, and are forecast as zero."


class AbsentDays(AbsentHours):
    """The further times of the week that have none."""

    length = WEEK


@dataclass
class ClosingRegressors(Finding):
    """The regressors on one side of which nothing ever sold."""

    column = "regression"
    side: np.ndarray  # by regressor: -1 if it closes a step by being zero, 1 by not, else 0

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        if not (spec.closures and batch.x.shape[1] and (chosen := _with_zeros(batch)).any()):
            return None
        steps, values = _life(series, batch, chosen)
        count, zero = len(chosen), values == 0.0
        zeros, sales = (np.bincount(steps.owner[each], minlength=count) for each in (zero, ~zero))
        side = np.zeros((count, batch.x.shape[1]), np.int8)
        for k, column in enumerate(steps.x.T):
            for code, marked in ((-1, column == 0.0), (1, column != 0.0)):
                run = np.bincount(steps.owner[marked], minlength=count)
                sold = np.bincount(steps.owner[marked & ~zero], minlength=count)
                unlikely = runs.is_unlikely(run, zeros - run, sales, tries=side.shape[1])
                side[(sold == 0) & unlikely & (code != spec.signs[k]), k] = code
        return cls(side) if side.any() else None

    def closes(self, series: Series, steps: Steps) -> np.ndarray:
        closed = np.zeros(len(steps.owner), bool)
        for k in np.flatnonzero(self.side.any(axis=0)):
            code, size = self.side[steps.owner, k], np.abs(steps.x[:, k])
            closed |= ((code < 0) & (size == 0.0)) | ((code > 0) & (size > 0.0))
        return closed

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        for k in np.flatnonzero(self.side[0]).tolist():
            name, state = words.regressors[k], "zero" if self.side[0, k] < 0 else "not zero"
            yield f"Steps where {name} is {state} are closed, and are forecast as zero."


def _life(series: Series, batch: Batch, chosen: np.ndarray) -> tuple[Steps, np.ndarray]:
    """Return the observed steps of the chosen series from their start on, and their values."""
    start = series.info["lead"]
    steps = batch.steps(start, np.where(chosen, series.info["known"], start))
    values = batch.values[rows := batch.offsets[steps.owner] + steps.position]
    hidden = table.mask(series, batch, Anomaly.OUTAGE, Anomaly.OUTAGE)[rows]
    keep = ~(np.isnan(values) | is_closed(series, steps) | hidden)
    return steps if keep.all() else ragged.take(steps, np.flatnonzero(keep)), values[keep]


def _closed_phases(cycle: np.ndarray, steps: Steps, zero: np.ndarray) -> Lists:
    offsets, count = ragged.offsets_of(cycle), len(cycle)
    owner, cell = ragged.owners(offsets), offsets[steps.owner] + steps.position % cycle[steps.owner]
    last_sale, run = runs.final_runs(cell, steps.position, zero, offsets[-1])
    suspect = run >= np.where(last_sale < 0, _LEAST_CLOSURES, _CYCLES_TO_CLOSE)
    # Judge the run by the other phases' zeros over the same stretch of time.
    recent = np.full(count, -1)
    np.maximum.at(recent, owner[suspect], last_sale[suspect])
    others = ~suspect[cell] & (steps.position > recent[steps.owner])
    zeros, sales = (np.bincount(steps.owner[others & k], minlength=count) for k in (zero, ~zero))
    tries = cycle[owner] * np.where(last_sale < 0, 1, _TRIES_IF_ONCE_OPEN)
    closed = suspect & runs.is_unlikely(run, zeros[owner], sales[owner], tries)
    kept = (np.bincount(owner[closed], minlength=count) > 0)[owner]
    return Lists.grouped(np.where(closed, last_sale + 1, NEVER)[kept], owner[kept], count)


def is_intermittent(spec: Spec, series: Series, batch: Batch) -> np.ndarray | bool:
    """Tell in which series many recent values are zero although the step was open.

    One outage of a series that otherwise always sells does not count. It may be an outlier instead.
    Nor do its holidays, or a low season unless the counts are small. A series that has stopped
    does count, so that its season fades with its level.
    """
    if not ((spec.intermittent or spec.pruned) and (chosen := _with_demand(spec, batch)).any()):
        return False
    steps, values = _life(series, batch, chosen)
    intermittent = _judge_zeros(series, steps, values)[0]
    if spec.holidays is not None and intermittent.any():
        zero = np.flatnonzero(values == 0.0)
        edges = steps.owner.searchsorted(np.arange(len(chosen) + 1))
        few = intermittent & (np.diff(zero.searchsorted(edges)) <= _HOLIDAY_SHARE * np.diff(edges))
        if few.any():
            own = ragged.take(steps, rest := ragged.select(edges, np.flatnonzero(few))[0])
            rest = rest[~(on_holiday(spec, series, own) & (values[rest] == 0.0))]
            intermittent &= ~few | _judge_zeros(series, ragged.take(steps, rest), values[rest])[0]
    large = intermittent & ~_small_counts(steps.owner, values, len(chosen))
    if large.any() and (expected := low_season.expected_zeros(series, batch, large)).any():
        rest = np.flatnonzero(~expected[batch.offsets[steps.owner] + steps.position])
        intermittent &= _judge_zeros(series, ragged.take(steps, rest), values[rest])[0]
    return intermittent


def outage_positions(spec: Spec, series: Series, batch: Batch) -> tuple[Lists, np.ndarray]:
    """Return the longest run of zeros of each series that otherwise always sells.

    Also tell where no other run is half as long.
    """
    count = len(series.info)
    if not (
        spec.intermittent
        and (chosen := _with_demand(spec, batch) & ~series.info["occurrence"]).any()
    ):
        return Lists.empty(count, np.int64), np.zeros(count, bool)
    steps, values = _life(series, batch, chosen)
    _, steady, found = _judge_zeros(series, steps, values)
    length = found.longest * steady
    positions = steps.position[ragged.spans(found.longest_start, length)]
    return Lists(positions, ragged.offsets_of(length)), found.unrivalled


def _with_demand(spec: Spec, batch: Batch) -> np.ndarray:
    """Tell which series have zeros and sales. Under a floor, a negative value is no demand."""
    chosen = _with_zeros(batch)
    if chosen.any() and not spec.nonnegative:
        chosen &= np.fmin.reduceat(batch.values, batch.offsets[:-1]) >= 0.0
    return chosen


def _small_counts(owner: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    whole = np.bincount(owner[values != np.floor(values)], minlength=count) == 0
    excess = np.where(values == 0.0, 0.0, values - SMALL_COUNT)
    return whole & (np.bincount(owner, excess, count) <= 0.0)


def _judge_zeros(
    series: Series, steps: Steps, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, runs.ZeroRuns]:
    """Tell which series these steps show to be intermittent, and which sell but for one outage."""
    info, owner, zero, count = series.info, steps.owner, values == 0.0, len(series.info)
    memory = np.maximum(3.0 * np.sqrt(info["known"] - info["lead"]), 2 * info["cycle"])
    recent = steps.position >= (info["known"] - memory)[owner]
    length, zeros, lately, zeros_lately = (
        np.bincount(each, minlength=count)
        for each in (owner, owner[zero], owner[recent], owner[recent & zero])
    )
    small = _small_counts(owner[recent], values[recent], count)
    allowed = np.where(small, INTERMITTENT_SHARE_IF_SMALL, INTERMITTENT_SHARE) * lately
    found = runs.measure(owner, values, count)
    steady = (zeros - found.longest <= _STRAY_SHARE * length) & (4 * found.longest <= length)
    intermittent = (found.pause >= _LEAST_STOP) | ((zeros_lately > allowed) & ~steady)
    return intermittent, steady, found
