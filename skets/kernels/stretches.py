"""Look at stretches of a series: their steps, their level, and their like in other cycles."""

import math

import numpy as np

from skets.kernels.duals import load
from skets.kernels.jit import helper, keep_small
from skets.kernels.solver import clip

_CLIP, _CLIPPED_MEAN = 2.0, 0.781  # the mean of min(|z|, 2) for a standard normal z
_LEAST_STEP = 1e-9  # beside data of size one, smaller steps are rounding

Line = tuple[int, float, float]  # a time, the line's value there, and its slope


@helper
def usual_step(steps: np.ndarray, n: int) -> tuple[float, float]:
    """Return the robust mean and standard deviation of the steps that are not missing."""
    keep_small()
    count = 0.0
    for t in range(n):
        count += 1.0 if load(steps, t) == load(steps, t) else 0.0
    drift, size = 0.0, math.inf
    for _ in range(40):
        limit, signed, total = _CLIP * size, 0.0, 0.0
        for t in range(n):
            away = load(steps, t) - drift
            away = clip(away if away == away else 0.0, -limit, limit)
            signed, total = signed + away, total + abs(away)
        before, size = size, total / (count * _CLIPPED_MEAN)
        drift += signed / count
        if not _LEAST_STEP < size < 0.9 * before:
            break
    return drift, clip(size, _LEAST_STEP, math.inf)


@helper
def is_calm(steps: np.ndarray, n: int, t: int, stride: int, reach: int, limit: float) -> bool:
    """Tell whether at most half of the steps about t, ``stride`` apart, exceed the limit."""
    keep_small()
    balance = 0
    for k in range(-reach, reach + 1):
        at = t + k * stride + (k > 0 and stride == 1)  # the step back belongs to the outlier
        if k and 0 <= at < n:
            step = abs(load(steps, at))
            balance += (step > limit) - (step <= limit)
    return balance <= 0


@helper
def over_line(y: np.ndarray, n: int, first: int, last: int, line: Line) -> tuple[float, float]:
    """Return the mean height of ``y[first:last]`` over a line, and the share that lies over it.

    The stretch is cut to the n values of y. Without any value in it, both results are NaN.
    """
    keep_small()
    total = above = count = 0.0
    for s in range(first if first > 0 else 0, last if last < n else n):
        away = load(y, s) - line[1] - line[2] * (s - line[0])
        if away == away:
            total, above, count = total + away, above + (away > 0.0), count + 1.0
    return total / count, above / count


@helper
def is_seasonal(y: np.ndarray, n: int, t: int, length: int, period: int, drift: float) -> bool:
    """Tell whether a run rises at least half as far in most of the nearby cycles of a period."""
    keep_small()
    own, balance = math.nan, 0
    for k in range(5 if period else 0):
        at = t + period * (k if k < 3 else 2 - k)
        if k == 0 or length <= at <= n - length:
            line = (at, 0.0, drift)
            before = over_line(y, n, at - length, at, line)[0]
            rise = over_line(y, n, at, at + length, line)[0] - before
            own = own if k else rise
            balance += 0 if k == 0 else 1 if rise / own > 0.5 else -1
    return balance > 0
