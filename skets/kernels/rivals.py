"""Forecast many steps ahead from past origins, with fitted models and with the naive rules.

The rule of period m repeats the last cycle. With m = 1 it repeats the last value.
"""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import CARRY, LEVEL, SEASONS, TREND, Data, Kind, Models

SCORE = np.dtype(
    [
        # Sums over the past forecasts that the rule can make.
        ("count", "f8"),
        ("absolute", "f8"),
        ("squared", "f8"),
        ("fit_absolute", "f8"),
        ("fit_squared", "f8"),
        ("by_cycle", "f8"),  # of each squared error over the cycles that it lies ahead
        # Mean absolute distances over a reach.
        ("usual", "f8"),  # from the data, on average over the whole history
        ("worst", "f8"),  # and at most
        ("stray", "f8"),  # from the fit's forecast of the future
    ]
)


class Trials(NamedTuple):
    """Where each series is forecast from. The last origin is its end."""

    origins: np.ndarray  # [series, origin]: rising times
    reach: np.ndarray  # by series
    root: np.ndarray  # by series: whether errors are measured on the square root
    ahead: np.ndarray  # [series, origin, step]: the fit's forecasts, on that scale


@inline
def _root(value: float) -> float:
    return math.copysign(math.sqrt(abs(value)), value)


@kernel
def look_ahead(
    data: Data,
    models: Models,
    owner: np.ndarray,
    weights: np.ndarray,
    states: np.ndarray,
    trials: Trials,
    errors: np.ndarray,
) -> None:
    """Add up the models' forecasts from ``states[model, origin]``, and each one's ``errors``."""
    keep_small()
    for j in range(len(owner)):
        i, form, rates, periods = owner[j], models.forms[j], models.rates[j], models.periods[j]
        begin, n, weight = data.begin[i], data.end[i] - data.begin[i], weights[j]
        phi, rho, multiplies, total = rates["phi"], rates["rho"], form["season"] == Kind.MUL, 0.0
        for k in range(states.shape[1]):
            state, origin, out = states[j, k], trials.origins[i, k], trials.ahead[i, k]
            level, trend, carry = load(state, LEVEL), load(state, TREND), load(state, CARRY)
            for h in range(trials.reach[i]):
                trend = trend**phi if form["trend"] == Kind.MUL else trend * phi
                level = level * trend if form["trend"] == Kind.MUL else level + trend
                mean, first, carry, t = level, SEASONS, carry * rho, origin + h
                for period in periods:
                    if period > 0:
                        season = load(state, first + t % period)
                        mean, first = mean * season if multiplies else mean + season, first + period
                mean += carry * (mean if form["error"] == Kind.MUL else 1.0)
                if trials.root[i] != form["root"]:
                    mean = _root(mean) if trials.root[i] else mean * abs(mean)
                save(out, h, load(out, h) + weight * mean)
                miss = abs(load(data.y, begin + t) - mean) if t < n else 0.0
                total += miss if miss == miss else 0.0
        errors[j] = total


@inline
def _latest(y: np.ndarray, at: int, m: int) -> float:
    """Return the value at a time, or if it is missing the latest one in its phase."""
    keep_rolled()
    while at >= 0:
        if not math.isnan(load(y, at)):
            return load(y, at)
        at -= m
    return math.nan


@kernel
def score_rules(
    data: Data, sources: np.ndarray, periods: np.ndarray, trials: Trials, scores: np.ndarray
) -> None:
    """Fill in ``scores[series, rule]``. A rule reads ``sources``, which is like y."""
    keep_small()
    last = trials.origins.shape[1] - 1
    for i in range(len(data.begin)):
        y, source = data.y[data.begin[i] : data.end[i]], sources[data.begin[i] : data.end[i]]
        n, reach = len(y), trials.reach[i]
        for r in range(periods.shape[1]):
            m, score = periods[i, r], scores[i, r]
            if m == 0:
                continue
            for k in range(last + 1):
                origin, fit, phase, cycles = trials.origins[i, k], trials.ahead[i, k], 0, 1.0
                for h in range(reach):
                    rule = _latest(source, origin - m + phase, m)
                    actual = load(y, origin + h) if k < last else load(fit, h)
                    miss, other = actual - rule, actual - load(fit, h)
                    if k == last:
                        score["stray"] += abs(miss) / reach if miss == miss else 0.0
                    elif miss == miss:
                        score["count"] += 1.0
                        score["absolute"] += abs(miss)
                        score["squared"] += miss * miss
                        score["fit_absolute"] += abs(other)
                        score["fit_squared"] += other * other
                        score["by_cycle"] += miss * miss / cycles
                    phase, cycles = (phase + 1, cycles) if phase + 1 < m else (0, cycles + 1.0)
            origin, total, count = n - reach, 0.0, 0.0
            while origin >= m:
                own, seen, phase = 0.0, 0.0, 0
                for h in range(reach):
                    miss = abs(load(y, origin + h) - load(source, origin - m + phase))
                    own, seen = (own + miss, seen + 1.0) if miss == miss else (own, seen)
                    phase = phase + 1 if phase + 1 < m else 0
                score["worst"] = own / seen if own > seen * score["worst"] else score["worst"]
                origin, total, count = origin - reach, total + own, count + seen
            score["usual"] = total / count


@kernel
def follow_rule(data: Data, periods: np.ndarray, times: np.ndarray, out: np.ndarray) -> None:
    """Fill in each series' rule at ``times[series, row]``, from the values before each."""
    keep_small()
    for i in range(len(periods)):
        y, m = data.y[data.begin[i] : data.end[i]], periods[i]
        for r in range(times.shape[1] if m else 0):
            t = times[i, r]
            out[i, r] = _latest(y, t - m * (1 if t < len(y) else (t - len(y)) // m + 1), m)
