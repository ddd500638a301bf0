"""Find the days of the month that stand out from the weeks about them."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.solver import clip

_WINDOW = 28  # days: whole weeks, and nearly a month
_CLIP = 3.0  # in mean absolute residuals


class Months(NamedTuple):
    """Rules that each name a day in every month, and room for those that stand out."""

    days: np.ndarray  # [month, rule]
    weights: np.ndarray  # by rule: the factor on its squared z score
    first_day: np.ndarray  # by series
    first_month: np.ndarray  # by series: the first row of ``days`` that may reach it
    thresholds: tuple[float, float]  # for the z score of the first rule, and of each further one
    chosen: np.ndarray  # [series, most], and zero on entry: each rule's number plus one
    usual: np.ndarray  # like the values: each day as it would be without the chosen rules
    residuals: np.ndarray  # as long as the longest series
    sums: np.ndarray  # [3, rule], and at least 7 wide


@helper
def _fit_usual(y: np.ndarray, usual: np.ndarray, sums: np.ndarray) -> None:
    """Put in ``usual`` the mean of the four weeks about each day, plus what its weekday adds."""
    keep_small()
    n, total, count, weekday, added, seen = len(y), 0.0, 0.0, 0, sums[0], sums[1]
    for k in range(7):
        added[k] = seen[k] = 0.0
    for t in range(-_WINDOW, n):
        # The window stands still at both ends.
        at = t + _WINDOW if t < 0 else t + _WINDOW // 2
        if t < 0 or _WINDOW <= at < n:
            new, old = load(y, at), load(y, at - _WINDOW) if t >= 0 else math.nan
            total += (new if new == new else 0.0) - (old if old == old else 0.0)
            count += (1.0 if new == new else 0.0) - (1.0 if old == old else 0.0)
        if t >= 0:
            level = total / count if count > 0.0 else math.nan
            away = load(y, t) - level
            save(usual, t, level)
            if away == away:
                save(added, weekday, load(added, weekday) + away)
                save(seen, weekday, load(seen, weekday) + 1.0)
            weekday = weekday + 1 if weekday < 6 else 0
    for k in range(7):
        mean = added[k] / seen[k]
        for t in range(k, n, 7):
            save(usual, t, load(usual, t) + mean)


@helper
def _clip_residuals(y: np.ndarray, usual: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """Fill in the residuals, with no say for a few large ones. Return their mean and variance."""
    keep_small()
    size, count, total, squares, largest = 0.0, 0.0, 0.0, 0.0, 0.0
    for t in range(len(y)):
        away = abs(load(y, t) - load(usual, t))
        if away == away:
            size, count, largest = size + away, count + 1.0, max(largest, abs(load(y, t)))
    limit = _CLIP * size / count
    for t in range(len(y)):
        away = load(y, t) - load(usual, t)
        if away == away:
            away = clip(away, -limit, limit)
            total, squares = total + away, squares + away * away
        save(out, t, away)
    rounding = 1e-9 * largest
    return total / count, squares / count - (total / count) ** 2 + rounding * rounding


@helper
def _best_rule(job: Months, i: int, n: int, mean: float, variance: float) -> tuple[int, float]:
    """Return the rule whose days stand out most, and its squared z score.

    Its own scatter counts as noise too, so a day that is large in some months only scores little.
    """
    keep_small()
    totals, squares, counts, rules = job.sums[0], job.sums[1], job.sums[2], job.days.shape[1]
    for rule in range(rules):
        totals[rule] = squares[rule] = counts[rule] = 0.0
    first, residuals = job.first_day[i], job.residuals
    for month in range(job.first_month[i], min(job.first_month[i] + n // 30 + 4, len(job.days))):
        days = job.days[month]
        for rule in range(rules):
            t = load(days, rule) - first
            away = load(residuals, t) - mean if 0 <= t < n else math.nan
            if away == away:
                save(totals, rule, load(totals, rule) + away)
                save(squares, rule, load(squares, rule) + away * away)
                save(counts, rule, load(counts, rule) + 1.0)
    best, score = 0, 0.0
    for rule in range(rules):
        if counts[rule] > 2.0:
            own = totals[rule] / counts[rule]
            noise = max(squares[rule] / counts[rule] - own * own, variance)
            found = job.weights[rule] * own * totals[rule] / noise
            if found > score:
                best, score = rule, found
    return best, score


@kernel
def choose_rules(values: np.ndarray, offsets: np.ndarray, job: Months) -> None:
    """Choose rules one by one while they pass the threshold, and set their days to NaN."""
    keep_small()
    for i in range(len(offsets) - 1):
        y, usual = values[offsets[i] : offsets[i + 1]], job.usual[offsets[i] : offsets[i + 1]]
        for k in range(job.chosen.shape[1] + 1):
            _fit_usual(y, usual, job.sums)
            mean, variance = _clip_residuals(y, usual, job.residuals)
            rule, score = _best_rule(job, i, len(y), mean, variance)
            if k == job.chosen.shape[1] or not score > job.thresholds[1 if k else 0] ** 2:
                break
            job.chosen[i, k] = rule + 1
            for month in range(job.first_month[i], len(job.days)):
                t = job.days[month, rule] - job.first_day[i]
                if 0 <= t < len(y):
                    y[t] = math.nan
