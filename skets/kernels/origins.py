"""Forecast many steps ahead from past origins, with fitted models and with the naive forecasts.

A naive forecast of period m repeats the last cycle, so with m = 1 the last value. The others start
from the last value too: their latest error is added, and fades by the errors' autocorrelation.
"""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import CARRY, LEVEL, SEASONS, TREND, Data, Models
from skets.kernels.recursion import Rates, Ring, State, step, wind

SCORE = np.dtype(
    [
        ("carry", "f8"),  # how much of the rule's last error is left after each step
        # Sums over the past forecasts that the rule can make.
        ("count", "f8"),
        ("absolute", "f8"),
        ("squared", "f8"),
        ("fit_absolute", "f8"),
        ("fit_squared", "f8"),
        ("by_cycle", "f8"),  # of each squared error over the cycles that it lies ahead
        # Mean absolute distances over a horizon.
        ("worst", "f8"),  # from the data, at any origin
        ("stray", "f8"),  # from the fit's forecast of the future
    ]
)


class Origins(NamedTuple):
    """Where each series is forecast from. The last origin is its end."""

    origins: np.ndarray  # [series, origin]: rising times
    horizon: np.ndarray  # by series
    root: np.ndarray  # by series: whether errors are measured on the square root
    ahead: np.ndarray  # [series, origin, step]: the fit's forecasts, on that scale


@inline
def _root(value: float) -> float:
    return math.copysign(math.sqrt(abs(value)), value)


@kernel
def look_ahead(
    models: Models,
    owner: np.ndarray,
    weights: np.ndarray,
    states: np.ndarray,
    rolling: Origins,
    ends: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Add up the models' forecasts from ``states[model, origin]``.

    This is the recursion without innovations, for one model at a time. It uses the states up.
    """
    keep_small()
    for j in range(len(owner)):
        i, form, rates, periods = owner[j], models.forms[j], models.rates[j], models.periods[j]
        if weights[j] == 0.0:
            continue
        ring = Ring(periods, ends, slots, models.gammas[j], states[j, 0, SEASONS:])
        smoothing = Rates(rates["alpha"], rates["beta"], rates["phi"], rates["rho"])
        to_root, to_square = (
            rolling.root[i] and not form["root"],
            form["root"] and not rolling.root[i],
        )
        for k in range(states.shape[1]):
            row, origin, out = states[j, k], rolling.origins[i, k], rolling.ahead[i, k]
            switches = wind(form, periods, ends, slots, origin)
            ring = Ring(periods, ends, slots, ring.gammas, row[SEASONS:])
            state = State(load(row, LEVEL), load(row, TREND), load(row, CARRY))
            for h in range(rolling.horizon[i]):
                taken = step(switches, smoothing, state, ring, 0.0, np.bool_(False))
                mean, state = taken.prediction, taken.state
                mean = _root(mean) if to_root else mean * abs(mean) if to_square else mean
                save(out, h, load(out, h) + weights[j] * mean)


@inline
def _latest(y: np.ndarray, at: int, m: int) -> float:
    """Return the latest value in a phase, up to a time, that is not missing."""
    keep_rolled()
    while at >= 0 and math.isnan(load(y, at)):
        at -= m
    return load(y, at) if at >= 0 else math.nan


@inline
def _error(y: np.ndarray, t: int, m: int) -> float:
    """Return how far a value is from that a cycle before, or zero if either is missing."""
    error = load(y, t) - load(y, t - m) if t >= m else 0.0
    return error if error == error else 0.0


@kernel
def score_rules(data: Data, periods: np.ndarray, rolling: Origins, scores: np.ndarray) -> None:
    """Fill in ``scores[series, rule]``."""
    keep_small()
    last = rolling.origins.shape[1] - 1
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        for r in range(periods.shape[1]):
            m, score = periods[i, r], scores[i, r]
            lagged = squares = before = 0.0
            for t in range(rolling.origins[i, 0], len(y) if m > 1 else 0):
                error = _error(y, t, m)
                lagged, squares, before = lagged + error * before, squares + error * error, error
            carry = score["carry"] = lagged / squares if lagged > 0.0 else 0.0
            for k in range(last + 1 if m else 0):
                origin, fit, phase, cycles = rolling.origins[i, k], rolling.ahead[i, k], 0, 1.0
                count, absolute, error = 0.0, 0.0, _error(y, origin - 1, m)
                for h in range(rolling.horizon[i]):
                    actual = load(y, origin + h) if k < last else load(fit, h)
                    error *= carry
                    miss = actual - _latest(y, origin - m + phase, m) - error
                    if miss == miss:
                        count, absolute = count + 1.0, absolute + abs(miss)
                    if miss == miss and k < last:
                        score["squared"] += miss * miss
                        score["by_cycle"] += miss * miss / cycles
                        score["fit_absolute"] += abs(actual - load(fit, h))
                        score["fit_squared"] += (actual - load(fit, h)) * (actual - load(fit, h))
                    phase, cycles = (phase + 1, cycles) if phase + 1 < m else (0, cycles + 1.0)
                score["stray"] = absolute / count
                if k < last:
                    score["count"] += count
                    score["absolute"] += absolute
                    if absolute > count * score["worst"]:
                        score["worst"] = absolute / count


@kernel
def follow_rule(
    data: Data, periods: np.ndarray, carries: np.ndarray, times: np.ndarray, out: np.ndarray
) -> None:
    """Fill in each series' rule at ``times[series, row]``, from the values before each."""
    keep_small()
    for i in range(len(periods)):
        y, m = data.y[data.begin[i] : data.end[i]], periods[i]
        for r in range(times.shape[1] if m else 0):
            t = times[i, r]
            beyond = t - len(y) if t > len(y) else 0
            error = _error(y, t - beyond - 1, m) * math.pow(carries[i], beyond + 1.0)
            out[i, r] = _latest(y, t - m * (beyond // m + 1), m) + error
