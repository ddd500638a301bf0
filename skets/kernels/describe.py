"""What a series looks like before any model is fitted: lines, seasons, autocorrelations."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import Data
from skets.kernels.solver import dot, solve

LINE = np.dtype([("intercept", "f8"), ("slope", "f8"), ("mean", "f8")])
"""A least-squares line over t = 1, 2, ... and the mean of the values it was fitted to."""

_FILL_ROUNDS = 4


class Split(NamedTuple):
    """A classical decomposition: what to do, and room for the result."""

    period: int
    multiplicative: bool
    discount: float  # each cycle counts this much of the one before
    indices: np.ndarray  # [series, phase]
    smooth: np.ndarray  # like y: the centred moving average, NaN where its window does not fit
    adjusted: np.ndarray  # like y: the data without the season
    weights: np.ndarray  # room for one period


@kernel
def fit_lines(data: Data, most: int, lines: np.ndarray) -> None:
    """Fit a line to the first ``most`` values of each series that are not missing."""
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        n = origin = sum_t = sum_tt = sum_y = sum_ty = 0.0
        for t in range(len(y)):
            if n >= most:
                break
            if not math.isnan(y[t]):
                if n == 0.0:
                    origin = y[t]  # sums of differences are exact for a constant series
                time = t + 1.0
                n += 1.0
                sum_t += time
                sum_tt += time * time
                sum_y += y[t] - origin
                sum_ty += (y[t] - origin) * time
        slope = (sum_ty - sum_t * sum_y / n) / (sum_tt - sum_t * sum_t / n) if n > 1.0 else 0.0
        line = lines[i]
        line["mean"], line["slope"] = origin + sum_y / n, slope
        line["intercept"] = origin + (sum_y - slope * sum_t) / n


@helper
def _bridge(y: np.ndarray, filled: np.ndarray) -> bool:
    """Where y is missing, interpolate ``filled`` from its other entries. Tell if any was."""
    keep_small()
    before = -1
    gaps = False
    for t in range(len(y) + 1):
        if t < len(y) and math.isnan(y[t]):
            gaps = True
            continue
        for s in range(before + 1, t):
            left, right = filled[before if before >= 0 else t], filled[t if t < len(y) else before]
            filled[s] = left + (right - left) * (s - before) / (t - before)
        before = t
    return gaps


@kernel
def decompose(data: Data, split: Split) -> None:
    """Find each series' seasonal indices against a centred moving average.

    Gaps count for no index. For the average they are bridged, with the season found so far.
    """
    keep_small()
    m, weights, multiplies = split.period, split.weights, split.multiplicative
    half, neutral = m // 2, 1.0 if multiplies else 0.0
    for i in range(len(data.begin)):
        begin, end = data.begin[i], data.end[i]
        y, smooth, filled = data.y[begin:end], split.smooth[begin:end], split.adjusted[begin:end]
        indices = split.indices[i]
        for phase in range(m):
            indices[phase] = neutral
        for t in range(len(y)):
            filled[t], smooth[t] = y[t], math.nan
        if len(y) <= 2 * half:
            continue
        for _ in range(_FILL_ROUNDS):
            gaps = _bridge(y, filled)
            for t in range(len(y)):
                if not math.isnan(y[t]):
                    filled[t] = y[t]
                else:
                    index = indices[t % m]
                    filled[t] = filled[t] * index if multiplies else filled[t] + index

            origin, window = filled[half], 0.0
            for t in range(2 * half):
                window += filled[t] - origin
            for phase in range(m):
                indices[phase] = weights[phase] = 0.0
            phase, weight = half, 1.0
            for t in range(half, len(y) - half):
                first, last = filled[t - half] - origin, filled[t + half] - origin
                window += last
                smooth[t] = origin + (window if m % 2 else window - 0.5 * (first + last)) / m
                window -= first
                if not math.isnan(y[t]) and (smooth[t] > 0.0 or not multiplies):
                    indices[phase] += weight * (
                        y[t] / smooth[t] if multiplies else y[t] - smooth[t]
                    )
                    weights[phase] += weight
                phase = phase + 1 if phase + 1 < m else 0
                if phase == half:
                    weight *= split.discount

            total = 0.0
            for phase in range(m):
                indices[phase] = indices[phase] / weights[phase] if weights[phase] else neutral
                total += indices[phase]
            for phase in range(m):
                mean = total / m
                indices[phase] = indices[phase] / mean if multiplies else indices[phase] - mean
            phase = 0
            for t in range(len(y)):
                filled[t] = y[t] / indices[phase] if multiplies else y[t] - indices[phase]
                phase = phase + 1 if phase + 1 < m else 0
            if not gaps:
                break


@kernel
def autocorrelations(data: Data, out: np.ndarray, centred: np.ndarray) -> None:
    """Fill in ``out[series, lag]``. Missing values count as the mean; a constant gives NaN."""
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        n = origin = total = 0.0
        for t in range(len(y)):
            if not math.isnan(y[t]):
                origin = y[t] if n == 0.0 else origin
                n += 1.0
                total += y[t] - origin
        for t in range(len(y)):
            centred[t] = 0.0 if math.isnan(y[t]) else y[t] - origin - total / n
        squares = dot(centred, centred, len(y))
        for lag in range(out.shape[1]):
            out[i, lag] = dot(centred, centred[lag:], len(y) - lag) / squares


@kernel
def regress(data: Data, lag: int, coef: np.ndarray, room: np.ndarray) -> None:
    """Start each series' coefficients from a regression on differences at ``lag``.

    A regressor that is constant, or made of earlier ones, gets NaN. ``room`` is (k + 2, k).
    """
    keep_small()
    k = data.x.shape[1]
    gram, row, centre = room[:k], room[k], room[k + 1]
    for i in range(len(data.begin)):
        y, x = data.y[data.begin[i] : data.end[i]], data.x[data.begin[i] : data.end[i]]
        out = coef[i]
        for differences in (False, True):
            for a in range(k):
                if differences:
                    centre[a] = 1.0 if gram[a, a] > 0.0 else 0.0  # from here on: is it usable?
                out[a] = 0.0
                for b in range(k):
                    gram[a, b] = 0.0
            origin = -1
            for t in range(lag if differences else 0, len(y)):
                if math.isnan(y[t]) or (differences and math.isnan(y[t - lag])):
                    continue
                origin = t - lag if differences else t if origin < 0 else origin
                for a in range(k):
                    row[a] = (x[t, a] - x[origin, a]) * (centre[a] if differences else 1.0)
                    out[a] += row[a] * (y[t] - y[origin])
                    for b in range(a + 1):
                        gram[a, b] += row[a] * row[b]
            solve(gram, out, k)
        for a in range(k):
            if centre[a] == 0.0:
                out[a] = math.nan
