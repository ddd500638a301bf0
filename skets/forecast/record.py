"""The fitted record: everything a fit leaves, as plain arrays.

Each series has one or more members, heaviest first. Members work on a scale of their own: the
data after any Box-Cox transform, divided by ``2**exponent``. Their time counts from ``lead``.

Each stage that found something leaves a small table of its own in ``Series.found``.
"""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skets.core import ragged
from skets.core.timing import Timing
from skets.kernels.layout import FORM, RATES, SEASONS, Kind, Models, Row, Status

T = TypeVar("T")

SERIES = np.dtype(
    [
        ("lead", "i8"),  # missing values before the model starts
        ("known", "i8"),  # the position after the last observation, where the states stand
        ("fitted", "i8"),  # what "known" was at the fit
        ("nobs", "i8"),  # observations in the fit
        ("outlier", "i8"),  # the position of a value that is treated as missing, or -1
        ("exponent", "i4"),
        ("boxcox", "f8"),  # lambda, or NaN
        ("reference", "f8"),  # Box-Cox is of the data over this: 1, unless that loses its digits
        ("bias", "f8"),  # added to predictions, on the data's scale
        ("fingerprint", "u8"),  # of the fitted values, to give the series its own random stream
        ("fault_at", "i8"),  # the position that the series' fault speaks of, or -1
        ("staged", "?"),  # whether a stage acts on it, or it has a floor or a root
        ("sparse", "?"),
        ("nonnegative", "?"),
        ("root", "?"),  # whether the stages work on the square root of the members' scale
        ("textbook", "?"),  # whether the point forecast is the mean without calibration
        ("joint", "?"),  # whether its paths move with those of other series, unless told otherwise
        ("young", "?"),  # whether it is refitted as it grows, by any update
        ("cycle", "i8"),  # the period that the stages allow for, or 1
    ]
)

STATS = np.dtype(
    [
        ("weight", "f8"),
        ("sigma2", "f8"),
        ("nobs", "i8"),  # terms in sigma2
        ("loglik", "f8"),  # on the data's scale
        ("n_params", "i8"),
        ("n_shrunk", "i8"),  # those among them that shrinkage holds
        ("free", "u4"),  # a bit for each estimated entry of z, up to the coefficients
        ("on_bound", "u4"),  # likewise, for those that ended on a bound
        ("free_seasons", "?"),
        ("normalised", "?"),
        ("n_iter", "i8"),
        ("status", "i1"),
        ("spread", "f8"),  # the shocks' variance for calibrated intervals
        ("beta_star", "f8"),  # Holt-Winters: beta/alpha, which alpha = 0 would lose
        ("slope", "f8"),  # Theta: the line's slope b0
        ("intercept", "f8"),  # Theta: what the line adds to the initial level, before weighting
        ("fading", "f8"),  # sparse demand: the rate at which past sizes lose their weight
        ("usual", "f8"),  # sparse demand: the chance of which the known effects are shares
        ("doubt", "f8"),  # sparse demand: how unsure the level is; zero trusts it and past sizes
    ]
)

TRIAL = np.dtype(
    [
        ("form", FORM),
        ("periods", "u4"),  # a bit for each of the series' periods
        ("criterion", "f8"),
        ("weight", "f8"),
        ("status", "i1"),
    ]
)


class Series(NamedTuple):
    """A row for each series."""

    info: np.ndarray
    timing: Timing  # its cycles are those on offer, whether or not it is long enough for them
    fault: np.ndarray  # why it has no model, with {at} for the position; None if it has one
    found: dict[str, Any]  # the stages' findings, by the name of their class

    @property
    def periods(self) -> np.ndarray:
        return self.timing.cycles

    def get(self, stage: type[T]) -> T | None:
        return self.found.get(stage.__name__)


class Members(NamedTuple):
    """A row for each model."""

    forms: np.ndarray
    rates: np.ndarray
    periods: np.ndarray
    gammas: np.ndarray
    coef: np.ndarray
    initial: np.ndarray
    state: np.ndarray
    stats: np.ndarray

    @property
    def models(self) -> Models:
        return Models(self.forms, self.rates, self.periods, self.gammas, self.coef)


class Record(NamedTuple):
    series: Series
    members: Members
    offsets: np.ndarray  # of each series' members
    trials: np.ndarray  # every candidate considered
    trial_offsets: np.ndarray

    @property
    def info(self) -> np.ndarray:
        return self.series.info

    @property
    def owner(self) -> np.ndarray:
        """The series of each member."""
        return ragged.owners(self.offsets)

    @property
    def time(self) -> np.ndarray:
        """The time of each member's state."""
        return (self.info["known"] - self.info["lead"])[self.owner]

    @property
    def failed(self) -> np.ndarray:
        return self.series.fault.astype(bool)

    @property
    def heaviest(self) -> Members:
        return ragged.take(self.members, self.offsets[:-1])

    @property
    def member_trials(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of the trials that have weight, and those of their members."""
        weighted = np.flatnonzero(self.trials["weight"] > 0.0)
        whose = np.searchsorted(self.trial_offsets, weighted, side="right") - 1
        rank = np.arange(len(whose)) - np.searchsorted(whose, whose)
        # Complex numbers sort as pairs, and unlike lexsort this gains from the order they have.
        order = np.argsort(whose - 1j * self.trials["weight"][weighted], kind="stable")
        return weighted[order], self.offsets[whose] + rank

    def take(self, series: np.ndarray | slice) -> "Record":
        """Copy the record of some series."""
        rows, offsets = ragged.select(self.offsets, series)
        trials, trial_offsets = ragged.select(self.trial_offsets, series)
        members = ragged.take(self.members, rows)
        return Record(
            ragged.take(self.series, series), members, offsets, self.trials[trials], trial_offsets
        )

    @property
    def is_writable(self) -> bool:
        """Whether the kernels can take it without a copy. One mapped from disk needs a copy."""
        return all(each.flags.writeable for each in (*self.members, self.info, self.trials))

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return each series' weighted mean of a matrix with a row for each member."""
        if len(values) == len(self.info):
            return values
        # Averaging the distances to the heaviest member keeps agreement exact.
        first = values.take(self.offsets[:-1], axis=0)
        away = first.repeat(ragged.lengths_of(self.offsets), axis=0)
        np.subtract(values, away, out=away)
        away *= self.members.stats["weight"][:, None]
        return first + np.add.reduceat(away, self.offsets[:-1], axis=0)


def record_fault(
    series: Series,
    which: np.ndarray | np.bool_,
    why: str | Iterable[str],
    at: np.ndarray | None = None,
) -> None:
    """Record a fault for the series in a mask, unless they have one.

    ``why`` is one text, or one for each series in the mask.
    """
    if not np.count_nonzero(which):
        return
    rows = np.flatnonzero(which)
    for i, text in zip(rows, [why] * len(rows) if isinstance(why, str) else why, strict=True):
        if series.fault[i] is None:
            series.fault[i] = text
            series.info["fault_at"][i] = -1 if at is None else at[i]


def multiplies(forms: np.ndarray) -> np.ndarray:
    """Tell which forms have a multiplicative part, and so need positive data."""
    mul = Kind.MUL.value
    return (forms["error"] == mul) | (forms["trend"] == mul) | (forms["season"] == mul)


def mark_bounds(stats: np.ndarray, z: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Note which entries of z were estimated, and which of those ended on a bound."""
    bit, free = 1 << np.arange(z.shape[1]), lower < upper
    stats["free"], stats["on_bound"] = free @ bit, (free & ((z == lower) | (z == upper))) @ bit


def read_bounds(stats: Row, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the masks that ``mark_bounds`` noted for one member: estimated, and on a bound."""
    bits = 1 << np.arange(size)
    return int(stats["free"]) & bits > 0, int(stats["on_bound"]) & bits > 0


def join(records: Iterable[Record], count: int) -> Record:
    """Put ``count`` records end to end, letting go of each in turn."""
    if count == 1:
        (only,) = records
        return only
    piles: list[ragged.Pile] = []
    found, sizes = [], []
    for series, members, offsets, trials, trial_offsets in records:
        counts = np.diff(offsets), np.diff(trial_offsets)
        columns = (series.info, *series.timing, series.fault, *members, *counts, trials)
        piles = piles or [ragged.Pile(count) for _ in columns]
        for pile, column in zip(piles, columns, strict=True):
            pile.add(column)
        found.append(series.found)
        sizes.append(len(series.info))
    names = dict.fromkeys(name for each in found for name in each)
    stages = {name: ragged.concatenate([each.get(name) for each in found], sizes) for name in names}
    arrays = (pile.array for pile in piles)
    series = Series(next(arrays), Timing(*islice(arrays, len(series.timing))), next(arrays), stages)
    members = Members(*islice(arrays, len(members)))
    member_counts, trial_counts, trials = arrays
    return Record(
        series, members, ragged.offsets_of(member_counts), trials, ragged.offsets_of(trial_counts)
    )


def interleave(parts: Sequence[tuple[np.ndarray, Record]]) -> Record:
    """Join records, each given after the places of its series in the whole."""
    places, records = zip(*parts, strict=True)
    joined = join(records, len(records))
    return joined if len(records) == 1 else joined.take(np.argsort(np.concatenate(places)))


def blank_members(count: int, n_periods: int, n_regressors: int, n_seasons: int) -> Members:
    """Make members that stand still: ETS(A,N,N) with alpha = 0, at level zero."""
    forms, rates, stats = np.zeros(count, FORM), np.zeros(count, RATES), np.zeros(count, STATS)
    forms["error"], rates["phi"], stats["weight"] = Kind.ADD.value, 1.0, 1.0
    return Members(
        forms=forms,
        rates=rates,
        periods=np.zeros((count, n_periods), np.int64),
        gammas=np.zeros((count, n_periods)),
        coef=np.zeros((count, n_regressors)),
        initial=np.zeros((count, SEASONS + n_seasons)),
        state=np.zeros((count, SEASONS + n_seasons)),
        stats=stats,
    )


def one_each(series: Series, members: Members) -> Record:
    """Make the record of series that have one member each and no candidates."""
    count = len(series.info)
    no_trials = np.zeros(count + 1, np.int64)
    return Record(series, members, np.arange(count + 1), np.zeros(0, TRIAL), no_trials)


def without_models(series: Series, n_regressors: int) -> Record:
    """Make the record of series at fault. Their states are NaN, and so is all that follows."""
    for name in ("staged", "sparse", "nonnegative", "root"):
        series.info[name] = False
    members = blank_members(len(series.info), 0, n_regressors, 0)
    for values in (members.initial, members.state, members.coef, members.rates["alpha"]):
        values[:] = np.nan
    for name in ("sigma2", "loglik", "spread", "slope"):
        members.stats[name] = np.nan
    members.stats["status"] = Status.FAILED.value
    return one_each(series._replace(found={}), members)
