"""Mixtures of normal distributions that may be floored at zero, and then squared."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.jit import helper, inline, keep_small, kernel
from skets.kernels.layout import Row

PART = np.dtype(
    [
        ("weight", "f8"),
        ("shift", "f8"),  # from the cell's centre
        ("stretch", "f8"),  # of the cell's variance
        ("extra", "f8"),  # variance on top of that
        ("hedge", "?"),  # whether the shift and the extra variance apply only to hedged cells
        ("second", "?"),  # whether it belongs to the cell's second centre and variance
    ]
)

_FAR = 8.0  # standard deviations from zero, beyond which the floor changes no digit
_ROOT_HALF, _DENSITY = math.sqrt(0.5), 1.0 / math.sqrt(2.0 * math.pi)


class Cells(NamedTuple):
    """A mixture for each [series, row]."""

    parts: np.ndarray  # [series, part]
    floored: np.ndarray  # by series
    squared: np.ndarray  # by series
    centre: np.ndarray
    variance: np.ndarray
    hedged: np.ndarray
    second_centre: np.ndarray
    second_variance: np.ndarray


@inline
def _normal(cells: Cells, i: int, r: int, part: Row) -> tuple[float, float]:
    """Return a part's mean and variance."""
    if part["second"]:
        centre, variance = cells.second_centre[i, r], cells.second_variance[i, r]
    else:
        centre, variance = cells.centre[i, r], cells.variance[i, r]
    share = 1.0 if cells.hedged[i, r] or not part["hedge"] else 0.0
    return centre + share * part["shift"], variance * part["stretch"] + share * part["extra"]


@kernel
def mixture_moments(cells: Cells, means: np.ndarray, variances: np.ndarray) -> None:
    """Fill in the mean and the variance of each cell, after the floor and the square."""
    keep_small()
    for i in range(means.shape[0]):
        floored, squared = cells.floored[i], cells.squared[i]
        for r in range(means.shape[1]):
            centre = cells.centre[i, r]
            # Sums of distances from the centre keep their digits, and are exact for no variance.
            origin = 0.0 if floored and centre < 0.0 else centre * centre if squared else centre
            first = second = 0.0
            for k in range(cells.parts.shape[1]):
                part = cells.parts[i, k]
                if part["weight"] == 0.0:
                    continue
                c, v = _normal(cells, i, r, part)
                mean, spread = (c * c + v, v * (4.0 * c * c + 2.0 * v)) if squared else (c, v)
                if floored and (c < 0.0 or c * c < _FAR * _FAR * v):
                    # The moments of max(X, 0) follow m[n] = c m[n-1] + (n-1) v m[n-2].
                    z = c / math.sqrt(v)
                    m0 = 0.5 * math.erfc(-z * _ROOT_HALF)
                    m1 = c * m0 + math.sqrt(v) * _DENSITY * math.exp(-0.5 * z * z)
                    m2 = c * m1 + v * m0
                    m4 = c * (c * m2 + 2.0 * v * m1) + 3.0 * v * m2
                    mean, spread = (m2, m4 - m2 * m2) if squared else (m1, m2 - m1 * m1)
                first += part["weight"] * (mean - origin)
                second += part["weight"] * (spread + (mean - origin) * (mean - origin))
            means[i, r], variances[i, r] = origin + first, second - first * first


@helper
def _probability(cells: Cells, i: int, r: int, x: float, side: float) -> tuple[float, float]:
    """Return the probability up to x, or beyond it if ``side`` is -1, and the density there."""
    keep_small()
    total = density = 0.0
    for k in range(cells.parts.shape[1]):
        part = cells.parts[i, k]
        if part["weight"] > 0.0:
            c, v = _normal(cells, i, r, part)
            if v == 0.0:
                total += part["weight"] if (x >= c) == (side > 0.0) else 0.0
                continue
            inverse = 1.0 / math.sqrt(v)
            z = (x - c) * inverse
            total += part["weight"] * 0.5 * math.erfc(-side * z * _ROOT_HALF)
            density += part["weight"] * _DENSITY * inverse * math.exp(-0.5 * z * z)
    return total, density


@kernel
def mixture_cdf(cells: Cells, x: np.ndarray, cdf: np.ndarray, density: np.ndarray) -> None:
    """Fill in the distribution function and the density, before the floor and the square."""
    keep_small()
    for i in range(x.shape[0]):
        for r in range(x.shape[1]):
            cdf[i, r], density[i, r] = _probability(cells, i, r, x[i, r], 1.0)


@kernel
def mixture_quantiles(cells: Cells, p: np.ndarray, z: np.ndarray) -> None:
    """Turn the standard normal's quantiles z at p into the cells', before floor and square."""
    keep_small()
    for i in range(p.shape[0]):
        for r in range(p.shape[1]):
            # The quantile lies between those of the parts. Start from that of the heaviest.
            low, high, x, heaviest = math.inf, -math.inf, math.nan, 0.0
            for k in range(cells.parts.shape[1]):
                part = cells.parts[i, k]
                if part["weight"] > 0.0:
                    c, v = _normal(cells, i, r, part)
                    own = c if v == 0.0 else c + math.sqrt(v) * z[i, r]
                    low, high = own if own < low else low, own if own > high else high
                    if part["weight"] > heaviest:
                        x, heaviest = own, part["weight"]
            side, tail = (1.0, p[i, r]) if p[i, r] <= 0.5 else (-1.0, 1.0 - p[i, r])
            if tail == 0.0:
                x = low if side > 0.0 else high
            tolerance = 1e-12 * (high - low)
            for _ in range(100):  # Newton's steps on the logarithm, or halving where they stray
                if not high - low > tolerance:
                    break
                found, density = _probability(cells, i, r, x, side)
                if side * (found - tail) < 0.0:
                    low = x
                else:
                    high = x
                miss = math.log(tail / found)
                x += side * miss * found / density
                if abs(miss) < 1e-6 and density > 0.0:
                    break
                if not low < x < high:
                    x = 0.5 * (low + high) if high - low > tolerance else high
            z[i, r] = x
