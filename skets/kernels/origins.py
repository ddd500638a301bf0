"""Forecast many steps ahead from past origins, with fitted models and with the naive forecasts.

The rule of period m repeats the last cycle. With m = 1 it repeats the last value. A cycle starts
from the last value too: its latest error is added, and fades by the errors' autocorrelation.
"""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import CARRY, LEVEL, SEASONS, TREND, Data, Models
from skets.kernels.recursion import Rates, Ring, State, step, wind

LEAST_TOTAL = 60
"""So many values without a fall show a running total. To repeat a cycle would take it down."""

_MOST_CORRECTED = 1e-3  # the share of its rises that corrections may take back

SCORE = np.dtype(
    [
        ("running", "?"),  # whether the series is a running total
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
    data: Data,
    models: Models,
    owner: np.ndarray,
    weights: np.ndarray,
    states: np.ndarray,
    rolling: Origins,
    errors: np.ndarray,
    ends: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Add up the models' forecasts from ``states[model, origin]``, and each one's ``errors``.

    This is the recursion without innovations, for one model at a time. It uses the states up.
    """
    keep_small()
    for j in range(len(owner)):
        i, form, rates, periods = owner[j], models.forms[j], models.rates[j], models.periods[j]
        if weights[j] == 0.0:
            continue
        begin, n, weight = data.begin[i], data.end[i] - data.begin[i], weights[j]
        ring, total = Ring(periods, ends, slots, models.gammas[j], states[j, 0, SEASONS:]), 0.0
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
                save(out, h, load(out, h) + weight * mean)
                miss = abs(load(data.y, begin + origin + h) - mean) if origin + h < n else 0.0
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


@inline
def _error(y: np.ndarray, t: int, m: int) -> float:
    """Return how far a value is from that a cycle before it, or zero if either is missing."""
    error = load(y, t) - load(y, t - m) if t >= m else 0.0
    return error if error == error else 0.0


@inline
def _is_running_total(y: np.ndarray) -> bool:
    """Tell whether a long series never falls but for small corrections, across its gaps either."""
    keep_rolled()
    before, rises, falls = math.nan, 0.0, 0.0
    for t in range(len(y)):
        move = load(y, t) - before
        rises, falls = rises + (move if move > 0.0 else 0.0), falls - (move if move < 0.0 else 0.0)
        before = load(y, t) if load(y, t) == load(y, t) else before
    return len(y) >= LEAST_TOTAL and falls <= _MOST_CORRECTED * rises


@kernel
def score_rules(data: Data, periods: np.ndarray, rolling: Origins, scores: np.ndarray) -> None:
    """Fill in ``scores[series, rule]``."""
    keep_small()
    last = rolling.origins.shape[1] - 1
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        running = _is_running_total(y)
        for r in range(periods.shape[1]):
            m, score = 0 if running and periods[i, r] > 1 else periods[i, r], scores[i, r]
            score["running"] = running
            lagged = squares = before = 0.0
            for t in range(rolling.origins[i, 0], len(y) if m > 1 else 0):
                error = _error(y, t, m)
                lagged, squares, before = lagged + error * before, squares + error * error, error
            carry = score["carry"] = lagged / squares if lagged > 0.0 else 0.0
            for k in range(last + 1 if m else 0):
                origin, fit, phase, cycles = rolling.origins[i, k], rolling.ahead[i, k], 0, 1.0
                count = absolute = squared = by_cycle = fit_absolute = fit_squared = 0.0
                error = _error(y, origin - 1, m)
                for h in range(rolling.horizon[i]):
                    actual = load(y, origin + h) if k < last else load(fit, h)
                    error *= carry
                    miss = actual - _latest(y, origin - m + phase, m) - error
                    other = actual - load(fit, h)
                    if miss == miss:
                        count, absolute, squared = (
                            count + 1.0,
                            absolute + abs(miss),
                            squared + miss * miss,
                        )
                        by_cycle += miss * miss / cycles
                        fit_absolute, fit_squared = (
                            fit_absolute + abs(other),
                            fit_squared + other * other,
                        )
                    phase, cycles = (phase + 1, cycles) if phase + 1 < m else (0, cycles + 1.0)
                score["stray"] = absolute / count
                if k < last:
                    score["count"] += count
                    score["absolute"] += absolute
                    score["squared"] += squared
                    score["by_cycle"] += by_cycle
                    score["fit_absolute"] += fit_absolute
                    score["fit_squared"] += fit_squared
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
