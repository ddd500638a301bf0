"""What a series looks like before any model is fitted: lines, seasons, autocorrelations."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import keep_small, kernel
from skets.kernels.layout import Data
from skets.kernels.solver import dot, solve

LINE = np.dtype([("intercept", "f8"), ("slope", "f8"), ("mean", "f8")])
"""A least-squares line over t = 1, 2, ... and the mean of the values it was fitted to."""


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
    keep_small()
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        n = origin = sum_t = sum_tt = sum_y = sum_ty = 0.0
        for t in range(len(y)):
            if n >= most:
                break
            if not math.isnan(load(y, t)):
                if n == 0.0:
                    origin = load(y, t)  # sums of differences are exact for a constant series
                time = t + 1.0
                n += 1.0
                sum_t += time
                sum_tt += time * time
                sum_y += load(y, t) - origin
                sum_ty += (load(y, t) - origin) * time
        slope = (sum_ty - sum_t * sum_y / n) / (sum_tt - sum_t * sum_t / n) if n > 1.0 else 0.0
        line = lines[i]
        line["mean"], line["slope"] = origin + sum_y / n, slope
        line["intercept"] = origin + (sum_y - slope * sum_t) / n


@kernel
def bridge(data: Data, split: Split) -> None:
    """Put the data in ``split.adjusted``, its gaps filled by a line and the season so far.

    On entry ``split.adjusted`` holds the data without that season.
    """
    keep_small()
    for i in range(len(data.begin)):
        y, filled = data.y[data.begin[i] : data.end[i]], split.adjusted[data.begin[i] : data.end[i]]
        before, left = -1, math.nan
        for t in range(len(y) + 1):
            if t < len(y) and math.isnan(y[t]):
                continue
            right = filled[t] if t < len(y) else left
            left = right if before < 0 else left
            for s in range(before + 1, t):
                line = left + (right - left) * (s - before) / (t - before)
                index = split.indices[i, s % split.period]
                filled[s] = line * index if split.multiplicative else line + index
            if t < len(y):
                before, left, filled[t] = t, right, y[t]


@kernel
def decompose(data: Data, split: Split) -> None:
    """Find each series' seasonal indices against a centred moving average.

    The average runs over ``split.adjusted``, which on entry holds the data with its gaps filled.
    Gaps count for no index.
    """
    keep_small()
    m, weights, multiplies = split.period, split.weights, split.multiplicative
    half, neutral = m // 2, 1.0 if multiplies else 0.0
    for i in range(len(data.begin)):
        begin, end = load(data.begin, i), load(data.end, i)
        y, filled, indices = data.y, split.adjusted, split.indices[i]
        if end - begin <= 2 * half:
            continue
        origin, window = load(filled, begin + half), 0.0  # differences are exact for a constant
        for t in range(begin, begin + 2 * half):
            window += load(filled, t) - origin
        for phase in range(m):
            save(indices, phase, 0.0)
            save(weights, phase, 0.0)
        phase, weight = half, 1.0
        for t in range(begin + half, end - half):
            first, last = load(filled, t - half) - origin, load(filled, t + half) - origin
            window += last
            smooth = origin + (window if m % 2 else window - 0.5 * (first + last)) / m
            window -= first
            save(split.smooth, t, smooth)
            rest = load(y, t) / smooth if multiplies else load(y, t) - smooth
            if rest == rest and (smooth > 0.0 or not multiplies):
                save(indices, phase, load(indices, phase) + weight * rest)
                save(weights, phase, load(weights, phase) + weight)
            phase = phase + 1 if phase + 1 < m else 0
            if phase == half:
                weight *= split.discount

        mean = 0.0
        for phase in range(m):
            weight = load(weights, phase)
            save(indices, phase, load(indices, phase) / weight if weight > 0.0 else neutral)
            mean += load(indices, phase)
        mean /= m
        for phase in range(m):
            index = load(indices, phase) / mean if multiplies else load(indices, phase) - mean
            save(indices, phase, index)
            for t in range(begin + phase, end, m):
                save(filled, t, load(y, t) / index if multiplies else load(y, t) - index)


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

    A regressor that is constant, or made of earlier ones, gets NaN. ``room`` is k + 4 rows of whole
    packs.
    """
    keep_small()
    k = data.x.shape[1]
    gram, out, row, centre, width = room[:k], room[k + 1], room[k + 2], room[k + 3], room.shape[1]
    for i in range(len(data.begin)):
        y, x = data.y[data.begin[i] : data.end[i]], data.x[data.begin[i] : data.end[i]]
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
                        gram[b, a] += row[a] * row[b]
            solve(room.reshape(-1), np.int64(0), width, (k + 1) * width, k)
        for a in range(k):
            coef[i, a] = out[a] if centre[a] else math.nan
