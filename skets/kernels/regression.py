"""Regress a series on its regressors before any model is fitted.

Simple smoothing is applied to y and to each regressor alike, and the errors of y are regressed on
the errors of the regressors, each less its mean by phase. That is least squares for a model with a
wandering level, a drift and a season. The smoothing rate is the best of a few.

A quick level also takes up the slow part of an effect, which a forecast needs. So the coefficients
are averaged with those at the slowest rate, each by the inverse of its sum of squares.
"""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import Data
from skets.kernels.solver import copy, dot

_SWEEPS = 200
_EXPLAINED = 1e-10  # a regressor leaves less than this of another that merely repeats it


class Regression(NamedTuple):
    """What to try, and room for the results and the work. k is the number of regressors."""

    period: np.ndarray  # by series; 1 for no season
    weights: np.ndarray  # like y, of the errors; empty if they all count alike
    rates: np.ndarray  # of the level, slowest first
    threshold: float  # the squared t statistic under which a lone regressor's coefficient is zero
    coef: np.ndarray  # [series, k]
    deviance: np.ndarray  # by series: n log(mean squared error)
    errors: np.ndarray  # [k + 1, longest series], y last
    gram: np.ndarray  # [k + 1, k + 1]
    trial: np.ndarray  # k
    slow: np.ndarray  # k: the coefficients at the first rate
    phases: np.ndarray  # [2, longest period]


@helper
def _whiten(
    y: np.ndarray,
    column: np.ndarray,
    rate: float,
    m: int,
    out: np.ndarray,
    phases: np.ndarray,
) -> float:
    """Put a column's errors in ``out``, zero where y is missing. Return the spare ones' number."""
    keep_small()
    sums, counts, n = phases[0], phases[1], len(y)
    for phase in range(m):
        sums[phase] = counts[phase] = 0.0
    level, seen, phase = 0.0, 0.0, 0
    for t in range(n):
        error = math.nan
        if not math.isnan(y[t]):
            seen += 1.0
            step = column[t] - level
            # Until the rate takes over, the level is the mean so far.
            level += step * (rate if rate * seen > 1.0 else 1.0 / seen)
            if seen > 1.0:
                error = step
                sums[phase], counts[phase] = sums[phase] + error, counts[phase] + 1.0
        save(out, t, error)
        phase = phase + 1 if phase + 1 < m else 0
    df = 0.0
    for phase in range(m):
        df += counts[phase] - 1.0 if counts[phase] > 0.0 else 0.0
        season = sums[phase] / counts[phase]
        for t in range(phase, n, m):
            error = load(out, t) - season
            save(out, t, error if error == error else 0.0)
    return df


@helper
def _weigh(errors: np.ndarray, weights: np.ndarray) -> float:
    """Multiply each row by the weights, and return the share of the errors that they are worth."""
    keep_small()
    squares, fourths = 0.0, 0.0
    for t in range(len(weights)):
        squares, fourths = squares + load(weights, t) ** 2, fourths + load(weights, t) ** 4
    for row in range(len(errors)):
        own = errors[row]
        for t in range(len(weights)):
            save(own, t, load(weights, t) * load(own, t))
    return squares * squares / (fourths * len(weights))


@helper
def _shrunk_fit(gram: np.ndarray, coef: np.ndarray, df: float, threshold: float) -> float:
    """Fit the coefficients one at a time until they settle, and return the sum of squares.

    Each is its least-squares value given the others, times 1 - threshold/t**2 if that is positive.
    """
    keep_small()
    k, squares = len(coef), gram[len(coef), len(coef)]
    for a in range(k):
        coef[a] = 0.0
    for _ in range(_SWEEPS):
        moved = 0.0
        for a in range(k):
            if gram[a, a] > 0.0:
                pull = gram[a, k] - dot(gram[a], coef, k)
                free = coef[a] + pull / gram[a, a]
                noise = abs(squares - pull * pull / gram[a, a]) / df
                noise_share = threshold * noise / (free * free * gram[a, a])
                move = (free * (1.0 - noise_share) if noise_share < 1.0 else 0.0) - coef[a]
                squares += move * (move * gram[a, a] - 2.0 * pull)
                moved += move * move * gram[a, a]
                coef[a] += move
        if not moved > 1e-6 * abs(squares) / df:
            break
    return abs(squares)


@helper
def _distinct(gram: np.ndarray, k: int) -> float:
    """Count the regressors that vary and that repeat no earlier one. It is at least 1."""
    keep_small()
    count = 0.0
    for a in range(k):
        new = gram[a, a] > 0.0
        for b in range(a):
            new &= not gram[a, b] ** 2 > (1.0 - _EXPLAINED) * gram[a, a] * gram[b, b]
        count += new
    return count if count > 1.0 else 1.0


@kernel
def regress_ahead(data: Data, job: Regression) -> None:
    """Fill in each series' coefficients and deviance."""
    keep_small()
    k, errors, gram = data.x.shape[1], job.errors, job.gram
    for i in range(len(data.begin)):
        y, x = data.y[data.begin[i] : data.end[i]], data.x[data.begin[i] : data.end[i]]
        n, m, best = len(y), job.period[i], math.inf
        slow_squares = best_squares = math.nan
        for rate in job.rates:
            df = _whiten(y, y[:], rate, m, errors[k], job.phases)
            for a in range(k):
                copy(x[:, a], errors[a])
                _whiten(y, errors[a], rate, m, errors[a], job.phases)
            if len(job.weights):
                df *= _weigh(errors, job.weights[data.begin[i] : data.end[i]])
            for a in range(k + 1):
                for b in range(a + 1):
                    gram[a, b] = gram[b, a] = dot(errors[a], errors[b], n)
            # Among many regressors, some pass a fixed threshold by chance.
            threshold = job.threshold + 2.0 * math.log(_distinct(gram, k))
            squares = _shrunk_fit(gram, job.trial, df, threshold)
            deviance = df * math.log(squares / df + 1e-300)
            if rate == job.rates[0]:
                slow_squares = squares
                copy(job.trial, job.slow)
            if deviance < best and df > 2.0:
                best, best_squares, job.deviance[i] = deviance, squares, deviance * n / df
                copy(job.trial, job.coef[i])
        share = best_squares / (best_squares + slow_squares)
        for a in range(k):
            if job.coef[i, a] != 0.0 and share > 0.0:
                job.coef[i, a] += share * (job.slow[a] - job.coef[i, a])
