"""Regress a series on its regressors before any model is fitted.

Simple smoothing is applied to y and to each regressor alike, and the errors of y are regressed on
the errors of the regressors, each less its mean by phase. That is least squares for a model with a
wandering level, a drift and a season. The smoothing rate is the best of a few.

Errors of over ``limit`` standard deviations get less weight. The first weights are those without
any effect, so that a regressor cannot hide a lone outlier by fitting it.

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

_SWEEPS, _ROUNDS = 200, 8
_EXPLAINED = 1e-10  # a regressor leaves less than this of another that merely repeats it


class Regression(NamedTuple):
    """What to try, and room for the results and the work. k is the number of regressors."""

    period: np.ndarray  # by series; 1 for no season
    discount: np.ndarray  # by series: the weight of a step, over that of the next
    limit: np.ndarray  # by series: the error, in standard deviations, beyond which weights fall
    rates: np.ndarray  # [series, rate] of the level, slowest first; NaN is skipped
    threshold: float  # the squared t statistic under which a lone regressor's coefficient is zero
    plausible: np.ndarray  # [series, k]: the scale of each coefficient's Cauchy prior
    signs: np.ndarray  # k: the sign that each coefficient must have, or zero
    coef: np.ndarray  # [series, k]
    variance: np.ndarray  # [series, k]: of each coefficient, given the others
    recent: np.ndarray  # [series, k]: each regressor's last level
    deviance: np.ndarray  # by series: n log(mean squared error)
    errors: np.ndarray  # [k + 3, longest series]: then y, the residuals and their weights
    gram: np.ndarray  # [k + 1, k + 1]
    work: np.ndarray  # [4, k + 1]: the coefficients, those at the first rate, levels and shares
    phases: np.ndarray  # [2, longest period]


@helper
def _whiten(
    y: np.ndarray, column: np.ndarray, rate: float, m: int, phases: np.ndarray
) -> tuple[float, float]:
    """Replace a column by its errors, zero where y is missing.

    Return their degrees of freedom and the last level.
    """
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
        save(column, t, error)
        phase = phase + 1 if phase + 1 < m else 0
    df = 0.0
    for phase in range(m):
        df += counts[phase] - 1.0 if counts[phase] > 0.0 else 0.0
        season = sums[phase] / counts[phase]
        for t in range(phase, n, m):
            error = load(column, t) - season
            save(column, t, error if error == error else 0.0)
    return df, level


@helper
def _discount(errors: np.ndarray, n: int, discount: float) -> tuple[float, float]:
    """Multiply errors by the roots of their weights.

    Return the mean weight, and the share of the errors' variance that a weighted mean of them has.
    """
    keep_small()
    root, squares, total, fourths = 1.0, 0.0, 0.0, 0.0
    for t in range(n - 1, -1, -1):
        error = load(errors, t) * root
        save(errors, t, error)
        squares, fourths = squares + error**2, fourths + (error * root) ** 2
        total, root = total + root**2, root * math.sqrt(discount)
    return total / n, fourths / squares


@helper
def _shrunk_fit(job: Regression, i: int, df: float) -> float:
    """Fit the coefficients one at a time until they settle, and return the sum of squares.

    Each is its least-squares value given the others, times 1 - threshold/t**2 if that is positive.
    The threshold grows by twice the logarithm of how much less likely than zero the prior finds it.
    """
    keep_small()
    gram, coef, k = job.gram, job.work[0], len(job.signs)
    # Among many regressors, some pass a fixed threshold by chance.
    squares, least = gram[k, k], job.threshold + 2.0 * math.log(_distinct(gram, k))
    for a in range(k):
        coef[a] = 0.0
    for _ in range(_SWEEPS):
        moved = 0.0
        for a in range(k):
            if gram[a, a] > 0.0:
                pull = gram[a, k] - dot(gram[a], coef, k)
                free = coef[a] + pull / gram[a, a]
                noise = abs(squares - pull * pull / gram[a, a]) / df * job.work[3, a]
                threshold = least + 2.0 * math.log(1.0 + (free / job.plausible[i, a]) ** 2)
                kept = 1.0 - threshold * noise / (free * free * gram[a, a])
                move = (free * kept if kept > 0.0 and free * job.signs[a] >= 0.0 else 0.0) - coef[a]
                squares += move * (move * gram[a, a] - 2.0 * pull)
                moved += move * move * gram[a, a]
                coef[a] += move
        if not moved > 1e-6 * abs(squares) / df:
            break
    return abs(squares)


@helper
def _robust_fit(job: Regression, i: int, n: int, df: float) -> tuple[float, float]:
    """Return the weighted sum of squares, and what the errors beyond the limit add to the deviance.

    An error that is r times the limit gets the weight 1/r**2, and adds limit**2 * log(r**2).
    """
    keep_small()
    k, errors, gram = len(job.signs), job.errors, job.gram
    residuals, weights, before = errors[k + 1], errors[k + 2], math.inf
    for a in range(k + 1):
        for b in range(a + 1):
            gram[a, b] = gram[b, a] = dot(errors[a], errors[b], n)
    for t in range(n):
        save(weights, t, 1.0)
    for a in range(k):
        job.work[0, a] = 0.0
    squares, beyond = gram[k, k], 0.0
    for _ in range(_ROUNDS):
        if not _EXPLAINED * gram[k, k] < squares < 0.98 * before:
            break
        copy(errors[k], residuals)
        for a in range(k):
            own, coef = errors[a], job.work[0, a]
            for t in range(n if coef != 0.0 else 0):
                save(residuals, t, load(residuals, t) - coef * load(own, t))
        bound, beyond = job.limit[i] ** 2 * squares / df, 0.0
        for t in range(n):
            ratio = load(residuals, t) ** 2 / bound
            weight = 1.0 / ratio if ratio > 1.0 else 1.0
            if weight < 1.0 or load(weights, t) < 1.0:
                beyond -= job.limit[i] ** 2 * math.log(weight)
                for a in range(k + 1):
                    for b in range(k + 1):
                        gram[a, b] += (weight - load(weights, t)) * errors[a, t] * errors[b, t]
                save(weights, t, weight)
        before, squares = squares, _shrunk_fit(job, i, df)
    return squares, beyond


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
    """Fill in each series' results."""
    keep_small()
    k, errors = data.x.shape[1], job.errors
    trial, slow, levels, shares = job.work[0], job.work[1], job.work[2], job.work[3]
    for i in range(len(data.begin)):
        y, x = data.y[data.begin[i] : data.end[i]], data.x[data.begin[i] : data.end[i]]
        n, m, slow_squares, best_squares = len(y), job.period[i], math.nan, math.nan
        for rate in job.rates[i]:
            if math.isnan(rate):
                break
            df = weight = 1.0
            for a in range(k + 1):
                copy(x[:, a] if a < k else y, errors[a])
                df, levels[a] = _whiten(y, errors[a], rate, m, job.phases)
                shares[a] = 1.0
                if job.discount[i] < 1.0:
                    weight, shares[a] = _discount(errors[a], n, job.discount[i])
            squares, beyond = _robust_fit(job, i, n, df * weight)
            noise = squares / (df * weight)
            deviance = n * (math.log(noise + 1e-300) + beyond / (df * weight))
            if rate == job.rates[i, 0]:
                slow_squares = squares
                copy(trial, slow)
            if deviance < job.deviance[i] and df > 2.0:
                best_squares, job.deviance[i] = squares, deviance
                for a in range(k):
                    job.coef[i, a], job.recent[i, a] = trial[a], levels[a]
                    job.variance[i, a] = noise * shares[a] / job.gram[a, a]
        share = best_squares / (best_squares + slow_squares)
        for a in range(k):
            if job.coef[i, a] != 0.0 and share > 0.0:
                job.coef[i, a] += share * (slow[a] - job.coef[i, a])
