"""Fitted forms. Each series has one or more members, heaviest first."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.kernels.layout import FORM, RATES, SEASONS, Kind, Models, Row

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
        ("spread", "f8"),  # the innovations' variance for calibrated intervals
        ("beta_star", "f8"),  # Holt-Winters: beta/alpha, which alpha = 0 would lose
        ("slope", "f8"),  # Theta: the line's slope b0
        ("intercept", "f8"),  # Theta: what the line adds to the initial level, before weighting
    ]
)

CANDIDATE = np.dtype(
    [
        ("form", FORM),
        ("periods", "u4"),  # a bit for each of the series' periods
        ("criterion", "f8"),
        ("weight", "f8"),
        ("status", "i1"),
    ]
)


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


class Ensemble(NamedTuple):
    """Some series with their members."""

    series: Series
    members: Members
    offsets: np.ndarray  # of each series' members
    candidates: Lists  # all that were considered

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
    def heaviest(self) -> Members:
        return ragged.take(self.members, self.offsets[:-1])

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return each series' weighted mean of a matrix with a row for each member."""
        return ragged.average(values, self.members.stats["weight"], self.offsets)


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


def one_each(series: Series, members: Members) -> Ensemble:
    """Pair series with one member each, and no candidates."""
    count = len(series.info)
    return Ensemble(series, members, np.arange(count + 1), Lists.empty(count, CANDIDATE))
