"""Make forecasts add up, and move their distributions along with them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from skets.distributions.distribution import Distribution
from skets.preprocess.scale import LARGEST

_FIRMEST = 1e-12  # a total's variance is at least this share of its members'
_SOLVE_SIZE = 2**18  # memberships in the steps that are solved together
_MOST_STRETCH = 4.0  # a forecast that grows by more than this says nothing about its spread

LASTING = 0.1
"""What a total's model overlooks, as a share of each step's variance. It lasts through the steps.

A total averages out its members' noise, but not the slow changes that they share.
"""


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
    if sums.shape[0]:
        # With the smallest totals first, nested ones fill nothing in, and crossed ones little.
        order = np.argsort(np.diff(sums.indptr), kind="stable")
        ordered, totals, width = sums[order], count + order, max(_SOLVE_SIZE // sums.nnz, 1)
        for first in range(0, own.shape[1], width):
            at = slice(first, first + width)
            excess = np.where(absent[totals, at], np.nan, forecasts[totals, at])
            excess -= ordered @ bottom[:, at]
            bottom[:, at] += _shares(ordered, variance[:count, at], variance[totals, at], excess)
    bottom = np.where(floored[:count, None], np.maximum(bottom, 0.0), bottom)
    empty = np.vstack([absent[:count], sums @ ~absent[:count] == 0.0])
    return np.where(empty, np.nan, np.vstack([bottom, sums @ bottom]))


def _shares(
    sums: sparse.csr_array, below: np.ndarray, above: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """Return each bottom series' share of the totals' excess, for several steps in one solve."""
    unit = np.vstack([below, above]).max(axis=0, initial=np.finfo(float).tiny)
    below, steps = below / unit, below.shape[1]
    members = sums @ below
    # A total without a forecast, or without a member that can move, sets no condition.
    binding = ((members > 0.0) & np.isfinite(excess)).T.ravel()
    if not binding.any():
        return np.zeros_like(below)
    each = _repeated(sums, steps) if binding.all() else _repeated(sums, steps)[binding]
    spread = sparse.csr_array(
        (below.T.ravel()[each.indices], each.indices, each.indptr), each.shape
    )
    own = np.maximum(above / unit, _FIRMEST * members).T.ravel()[binding]
    system = (spread @ each.T + sparse.diags_array(own)).tocsc()
    factors = splu(system, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    moves = spread.T @ factors.solve((excess / unit).T.ravel()[binding])
    return moves.reshape(steps, -1).T * unit


def _repeated(sums: sparse.csr_array, count: int) -> sparse.csr_array:
    """Return copies along the diagonal. ``block_diag`` would sort all their entries anew."""
    copies, (rows, columns) = np.arange(count)[:, None], sums.shape
    indices = (sums.indices + columns * copies).ravel()
    indptr = np.append(0, sums.indptr[1:] + sums.nnz * copies)
    return sparse.csr_array(
        (np.ones(len(indices)), indices, indptr), (rows * count, columns * count)
    )


class Doubt(NamedTuple):
    """Standard deviations by [node, row]."""

    deviation: np.ndarray  # of a total's own distribution, or NaN where nothing is to be added
    young: np.ndarray  # of its members that borrow a season, whose past its model only guesses


class Move(NamedTuple):
    """Takes a value v to ``max(shift + scale * v, floor)``. All three have one shape."""

    shift: np.ndarray
    scale: np.ndarray
    floor: np.ndarray

    @staticmethod
    def between(own: np.ndarray, reconciled: np.ndarray, floored: np.ndarray) -> "Move":
        """Move means by [node, row]. What cannot be negative is stretched, so zero stays zero."""
        stretched = floored[:, None] & (own > 0.0)
        ratio = np.where(stretched, reconciled / own, 1.0)
        scale = np.minimum(ratio, _MOST_STRETCH)
        shift = np.where(stretched & (scale == ratio), 0.0, reconciled - scale * own)
        return Move(shift, scale, np.where(floored[:, None], 0.0, -np.inf) + np.zeros(own.shape))

    def widened(
        self, own: np.ndarray, reconciled: np.ndarray, doubt: Doubt, summed: np.ndarray
    ) -> "Move":
        """Add to a total's variance: the gap to its own forecast, a lasting error, and new members.

        ``summed`` adds up the deviations of the steps that a row covers.
        """
        deviation = doubt.deviation
        gap = np.minimum(np.abs(reconciled - own) / deviation, _MOST_STRETCH)
        gap = np.hypot(gap, doubt.young / deviation)
        scale = np.hypot(self.scale * np.sqrt(1.0 + LASTING * (summed / deviation) ** 2), gap)
        doubted = (deviation > 0.0) & (self.scale > 0.0) & np.isfinite(scale)
        shift = np.where(doubted, reconciled - scale * own, self.shift)
        return Move(shift, np.where(doubted, scale, self.scale), self.floor)

    def take(self, at: Any) -> "Move":
        return Move(*(each[at] for each in self))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Move values that have this shape, or a further axis."""
        shift, scale, floor = self if values.ndim == self.shift.ndim else self.take((..., None))
        return np.maximum(shift + scale * values, floor)


PROBE = 0.999
"""A series of whole numbers is forecast in whole numbers if this quantile is one."""


def counted(whole: np.ndarray, probe: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Tell which [node, row] have a distribution on the whole numbers, which a move must keep."""
    return whole[:, None] & (probe == np.floor(probe)) & (probe != mean)


class Moved(NamedTuple):
    """A family of distributions after a move. Its moments leave out the floor and the rounding."""

    own: Distribution
    move: Move
    rounded: np.ndarray

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        values = self.move(self.own.quantile(p))
        return np.where(self.rounded, np.floor(values + 0.5), values)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        shift, scale, floor = self.move
        edge = np.where(self.rounded, np.nextafter(np.floor(y) + 0.5, -np.inf), y)
        below = self.own.cdf(np.where(scale > 0.0, (edge - shift) / scale, 0.0))
        return np.where(y < floor, 0.0, np.where(scale > 0.0, below, edge >= shift))

    def log_density(self, y: np.ndarray) -> np.ndarray:
        shift, scale, floor = self.move
        mass = np.log(self.cdf(y) - self.cdf(np.nextafter(y, -np.inf)))
        density = self.own.log_density(np.where(scale > 0.0, (y - shift) / scale, 0.0))
        return np.where(self.rounded | (scale == 0.0) | (y <= floor), mass, density - np.log(scale))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self.own.moments()
        return self.move(mean), np.minimum(self.move.scale**2 * variance, LARGEST)

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Moved":
        at = series[:, None], rows[:, None]
        return Moved(self.own.cells(series, rows), self.move.take(at), self.rounded[at])
