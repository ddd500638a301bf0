"""Normal draws from uniform ones. Paths need millions, and numpy's take three times as long.

The quantile function is Peter Acklam's pair of rational approximations, good to about 1e-9.
"""

import math

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, inline, keep_small, kernel

_TAIL = 0.02425
_CENTRE_TOP = (
    -39.69683028665376,
    220.9460984245205,
    -275.9285104469687,
    138.3577518672690,
    -30.66479806614716,
    2.506628277459239,
)
_CENTRE_BOTTOM = (
    -54.47609879822406,
    161.5858368580409,
    -155.6989798598866,
    66.80131188771972,
    -13.28068155288572,
    1.0,
)
_TAIL_TOP = (
    -0.007784894002430293,
    -0.3223964580411365,
    -2.400758277161838,
    -2.549732539343734,
    4.374664141464968,
    2.938163982698783,
)
_TAIL_BOTTOM = (
    0.0,
    0.007784695709041462,
    0.3224671290700398,
    2.445134137142996,
    3.754408661907416,
    1.0,
)
_LEAST = 2.0**-54  # stands in for a uniform draw of exactly zero
_MARK = 2.0**100  # a probability times this is larger than any quantile


@inline
def _quintic(c: tuple[float, ...], x: float) -> float:
    return ((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]


@helper
def _in_tail(p: float) -> float:
    keep_small()  # inlined, its logarithm would be taken of every value
    q = math.sqrt(-2.0 * math.log(1.0 - p if p > 0.5 else p))
    return math.copysign(_quintic(_TAIL_TOP, q) / _quintic(_TAIL_BOTTOM, q), p - 0.5)


@kernel
def to_normal(values: np.ndarray) -> None:
    """Replace probabilities by the standard normal's quantiles."""
    # The tails need a logarithm. They are marked and left for later, so this loop vectorises.
    for i in range(len(values)):
        p = load(values, i)
        q = p - 0.5
        z = q * _quintic(_CENTRE_TOP, q * q) / _quintic(_CENTRE_BOTTOM, q * q)
        save(values, i, z if abs(q) < 0.5 - _TAIL else (p if p > 0.0 else _LEAST) * _MARK)
    for i in range(len(values)):
        if load(values, i) > _LEAST * _MARK * 0.5:
            save(values, i, _in_tail(load(values, i) * (1.0 / _MARK)))
