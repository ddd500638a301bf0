"""Make forecasts add up, and move their distributions along with them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, cg

from skets.distributions.distribution import Distribution
from skets.preprocess.scale import LARGEST

_FIRMEST = 1e-12  # a total's variance is at least this share of its members'
_SOLVE_SIZE = 2**18  # memberships in the steps that are solved together
_PRECISION = 1e-14  # of the solution, relative to the gaps

MOST_STRETCH = 4.0
"""A distribution that would have to grow by more than this says nothing about the spread."""

LASTING = 0.1
"""What a total's model overlooks, as a share of each step's variance. It lasts through the steps.

A total averages out its members' noise, but not the slow changes that they share.
"""


SHARED = 0.1
"""The correlation that is assumed between the errors of a total's members."""

_BELIEVED, _DISBELIEVED = 2.0, 4.0  # gaps, in standard deviations
_MOST_MOVE = 1.5  # of a series, in standard deviations


def deviation_of_sums(sums: sparse.csr_array, deviation: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each total, as its members see it."""
    deviation = np.nan_to_num(deviation)
    unit = deviation.max(initial=np.finfo(float).tiny)  # so that no square overflows
    each = deviation / unit
    return unit * np.sqrt((1.0 - SHARED) * (sums @ each**2) + SHARED * (sums @ each) ** 2)


def most_moves(
    sums: sparse.csr_array, parents: np.ndarray, own: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """Return how far each series may move. One that is surer than its siblings moves less.

    So it does not pay for a surprise in one of them, which their total's model has missed.
    """
    size, deviation = np.abs(np.nan_to_num(own)), np.nan_to_num(deviation)
    relative = np.nan_to_num(deviation / size / (sums @ deviation / (sums @ size))[parents])
    has_siblings = (sums.sum(axis=1) > 1.0)[parents, None]
    share = relative.clip(max=1.0).max(axis=0, initial=0.0, where=has_siblings)
    return _MOST_MOVE * deviation * share


def credible(totals: np.ndarray, members: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return the totals' forecasts, given up for their members' sums as the gap grows too large."""
    gap = np.nan_to_num(np.abs(totals - members) / deviation)
    trust = np.clip((_DISBELIEVED - gap) / (_DISBELIEVED - _BELIEVED), 0.0, 1.0)
    return np.where(trust == 1.0, totals, members + trust * (totals - members))


def reconcile(
    sums: sparse.csr_array, own: np.ndarray, losses: np.ndarray, floored: np.ndarray
) -> np.ndarray:
    """Return forecasts by [node, step] that add up, as near to their ``own`` as can be.

    For the bottom forecasts b, the totals' t and the sums A, weighted least squares gives::

        b + V A' (W + A V A')^-1 (t - A b)

    The diagonal variances V and W are the forecasts' expected sizes: for a series that is never
    negative, the forecast itself. Those that are ``floored`` are then held at zero, and the totals
    are added up again. A forecast of NaN takes no part.
    """
    count = sums.shape[1]
    absent, forecasts = np.isnan(own), np.nan_to_num(own)
    variance = np.where(forecasts == 0.0, 0.0, np.abs(forecasts) + 2.0 * losses[:, None])
    # Members that cannot be negative are all zero if their total is.
    shut = floored[:count, None] & (sums.T @ (own[count:] == 0.0) > 0.0)
    forecasts[:count][shut] = variance[:count][shut] = 0.0

    bottom = forecasts[:count]
    width = max(_SOLVE_SIZE // max(sums.nnz, 1), 1)
    for first in range(0, own.shape[1], width):
        at = slice(first, first + width)
        excess = np.where(absent[count:, at], np.nan, forecasts[count:, at]) - sums @ bottom[:, at]
        bottom[:, at] += _shares(sums, variance[:count, at], variance[count:, at], excess)
    bottom = np.where(floored[:count, None], np.maximum(bottom, 0.0), bottom)
    empty = np.vstack([absent[:count], sums @ ~absent[:count] == 0.0])
    return np.where(empty, np.nan, np.vstack([bottom, sums @ bottom]))


def _shares(
    sums: sparse.csr_array, below: np.ndarray, above: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """Return each bottom series' share of the totals' excess, for several steps in one solve.

    Scaled by its diagonal, the system's condition is about the number of kinds of total. So
    conjugate gradients take few rounds at any size, where a factorisation fills in crossed totals.
    """
    unit = np.vstack([below, above]).max(axis=0, initial=np.finfo(float).tiny)
    below, members = below / unit, sums @ (below / unit)
    own = np.maximum(above / unit, _FIRMEST * members)
    # A total without a forecast, or without a member that can move, sets no condition.
    binding = (members > 0.0) & np.isfinite(excess)
    scale = np.where(binding, 1.0 / np.sqrt(np.where(binding, own + members, 1.0)), 0.0)

    def moves(pulls: np.ndarray) -> np.ndarray:
        return below * (sums.T @ (scale * pulls.reshape(scale.shape)))

    def product(pulls: np.ndarray) -> np.ndarray:
        return (scale * (sums @ moves(pulls))).ravel() + (scale**2 * own).ravel() * pulls

    system = LinearOperator((scale.size, scale.size), product, dtype=float)
    wanted = scale * np.where(binding, excess / unit, 0.0)
    return moves(cg(system, wanted.ravel(), rtol=_PRECISION, maxiter=1000)[0]) * unit


class Move(NamedTuple):
    """Takes a value v to ``max(shift + scale * v, floor)``. All fields have one shape.

    Where a total has no distribution to move, the scale is zero and ``spread`` gives a normal one.
    """

    shift: np.ndarray
    scale: np.ndarray
    floor: np.ndarray
    spread: np.ndarray

    @staticmethod
    def between(own: np.ndarray, reconciled: np.ndarray, floored: np.ndarray) -> "Move":
        """Move means by [node, row]. What cannot be negative is stretched, so zero stays zero."""
        stretched = floored[:, None] & (own > 0.0)
        ratio = np.where(stretched, reconciled / own, 1.0)
        scale = np.minimum(ratio, MOST_STRETCH)
        shift = np.where(stretched & (scale == ratio), 0.0, reconciled - scale * own)
        zeros = np.zeros(own.shape)
        return Move(shift, scale, np.where(floored[:, None], zeros, -np.inf), zeros)

    def widened(
        self, own: np.ndarray, deviation: np.ndarray, summed: np.ndarray, doubt: np.ndarray
    ) -> "Move":
        """Add a lasting error and the square of ``doubt`` to the variances, and keep the means.

        ``summed`` adds up the deviations of the steps that a row covers.
        """
        lasting = np.sqrt(1.0 + LASTING * (summed / deviation) ** 2)
        scale = np.hypot(self.scale * lasting, doubt / deviation)
        widens = (deviation > 0.0) & (self.scale > 0.0) & np.isfinite(scale)
        scale = np.where(widens, scale, self.scale)
        return self._replace(shift=self.shift + (self.scale - scale) * own, scale=scale)

    def then(self, other: "Move") -> "Move":
        shift, scale = other.shift + other.scale * self.shift, other.scale * self.scale
        return Move(shift, scale, self.floor, other.scale * self.spread)

    def take(self, at: Any) -> "Move":
        return Move(*(each[at] for each in self))

    def __call__(self, values: np.ndarray, p: Any = 0.5) -> np.ndarray:
        """Move values that have this shape or a further axis, and are the quantiles for p."""
        move = self if values.ndim == self.shift.ndim else self.take((..., None))
        values = move.shift + move.scale * values
        if move.spread.any():
            values += np.where(move.spread > 0.0, move.spread * special.ndtri(p), 0.0)
        return np.maximum(values, move.floor)

    def variances(self, own: np.ndarray) -> np.ndarray:
        return np.minimum(self.scale**2 * own + self.spread**2, LARGEST)


class Moved(NamedTuple):
    """A family of distributions after a move. Its moments leave out the floor and the rounding."""

    own: Distribution
    move: Move
    rounded: np.ndarray

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        values = self.move(self.own.quantile(p), p)
        return np.where(self.rounded, np.floor(values + 0.5), values)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        shift, scale, floor, spread = self.move
        edge = np.where(self.rounded, np.nextafter(np.floor(y) + 0.5, -np.inf), y)
        below = self.own.cdf(np.where(scale > 0.0, (edge - shift) / scale, 0.0))
        normal = np.where(spread > 0.0, special.ndtr((edge - shift) / spread), edge >= shift)
        return np.where(y < floor, 0.0, np.where(scale > 0.0, below, normal))

    def log_density(self, y: np.ndarray) -> np.ndarray:
        shift, scale, floor, spread = self.move
        mass = np.log(self.cdf(y) - self.cdf(np.nextafter(y, -np.inf)))
        density = self.own.log_density(np.where(scale > 0.0, (y - shift) / scale, 0.0))
        normal = -0.5 * ((y - shift) / spread) ** 2 - np.log(np.sqrt(2.0 * np.pi) * spread)
        density = np.where(spread > 0.0, normal, density - np.log(scale))
        return np.where(self.rounded | (scale + spread == 0.0) | (y <= floor), mass, density)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self.own.moments()
        return self.move(mean), self.move.variances(variance)

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Moved":
        at = series[:, None], rows[:, None]
        return Moved(self.own.cells(series, rows), self.move.take(at), self.rounded[at])
