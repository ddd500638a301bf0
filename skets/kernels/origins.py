"""Forecast many steps ahead from past origins, with fitted models and with the naive forecasts.

A naive forecast of period m is a discounted mean of the past cycles. With a discount of zero that
is the last cycle, and with m = 1 too the last value. The others start from the last value: their
latest error is added, and fades by the errors' autocorrelation.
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


class Rules(NamedTuple):
    """The naive forecasts, by [series, rule]."""

    periods: np.ndarray  # zero skips one
    discounts: np.ndarray
    means: np.ndarray  # room for the longest series


@inline
def _root(value: float) -> float:
    return math.copysign(math.sqrt(abs(value)), value)


@kernel
def look_ahead(
    models: Models, chosen: np.ndarray, states: np.ndarray, rolling: Origins, room: np.ndarray
) -> None:
    """Forecast each series by its ``chosen`` model, from ``states[series, origin]``.

    This is the recursion without innovations. It uses the states up.
    """
    keep_small()
    ends, slots = room[0], room[1]
    for i in range(len(chosen)):
        j = chosen[i]
        form, rates, periods = models.forms[j], models.rates[j], models.periods[j]
        smoothing = Rates(rates["alpha"], rates["beta"], rates["phi"], rates["rho"])
        to_root = rolling.root[i] and not form["root"]
        to_square = form["root"] and not rolling.root[i]
        for k in range(states.shape[1]):
            row, out = states[i, k], rolling.ahead[i, k]
            switches = wind(form, periods, ends, slots, rolling.origins[i, k])
            ring = Ring(periods, ends, slots, models.gammas[j], row[SEASONS:])
            state = State(load(row, LEVEL), load(row, TREND), load(row, CARRY))
            for h in range(rolling.horizon[i]):
                taken = step(switches, smoothing, state, ring, 0.0, np.bool_(False))
                mean, state = taken.prediction, taken.state
                save(out, h, _root(mean) if to_root else mean * abs(mean) if to_square else mean)


@inline
def _fill_means(y: np.ndarray, m: int, discount: float, means: np.ndarray) -> None:
    """Put in ``means`` the discounted mean of each time's phase so far, if there is a discount."""
    keep_rolled()
    for phase in range(m if discount > 0.0 else 0):
        mean, mass = math.nan, 0.0
        for t in range(phase, len(y), m):
            if not math.isnan(load(y, t)):
                mass = discount * mass + 1.0
                mean = mean + (load(y, t) - mean) / mass if mass > 1.0 else load(y, t)
            save(means, t, mean)


@inline
def _latest(y: np.ndarray, means: np.ndarray, t: int, m: int, discount: float) -> float:
    """Return the value or the mean at a time, or the latest in its phase that is not missing."""
    keep_rolled()
    while t >= 0 and math.isnan(load(y, t)):
        t -= m
    return load(means if discount > 0.0 else y, t) if t >= 0 else math.nan


@inline
def _error(y: np.ndarray, means: np.ndarray, t: int, m: int, discount: float) -> float:
    """Return how far a value is from its forecast a cycle before, or zero if either is missing."""
    error = load(y, t) - load(means if discount > 0.0 else y, t - m) if t >= m else 0.0
    return error if error == error else 0.0


@kernel
def score_rules(data: Data, rules: Rules, rolling: Origins, scores: np.ndarray) -> None:
    """Fill in ``scores[series, rule]``."""
    keep_small()
    last, means = rolling.origins.shape[1] - 1, rules.means
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        for r in range(scores.shape[1]):
            m, discount, score = rules.periods[i, r], rules.discounts[i, r], scores[i, r]
            _fill_means(y, m, discount, means)
            lagged = squares = before = 0.0
            for t in range(rolling.origins[i, 0], len(y) if m and r else 0):
                error = _error(y, means, t, m, discount)
                lagged, squares, before = lagged + error * before, squares + error * error, error
            carry = score["carry"] = lagged / squares if lagged > 0.0 else 0.0
            for k in range(last + 1 if m else 0):
                origin, fit, phase, cycles = rolling.origins[i, k], rolling.ahead[i, k], 0, 1.0
                count, absolute, error = 0.0, 0.0, _error(y, means, origin - 1, m, discount)
                for h in range(rolling.horizon[i]):
                    actual = load(y, origin + h) if k < last else load(fit, h)
                    error *= carry
                    miss = actual - _latest(y, means, origin - m + phase, m, discount) - error
                    other = actual - load(fit, h)
                    if miss == miss:
                        count, absolute = count + 1.0, absolute + abs(miss)
                    if miss == miss and k < last:
                        score["squared"] += miss * miss
                        score["by_cycle"] += miss * miss / cycles
                        score["fit_absolute"] += abs(other)
                        score["fit_squared"] += other * other
                    phase, cycles = (phase + 1, cycles) if phase + 1 < m else (0, cycles + 1.0)
                score["stray"] = absolute / count
                if k < last:
                    score["count"] += count
                    score["absolute"] += absolute
                    if absolute > count * score["worst"]:
                        score["worst"] = absolute / count


@kernel
def follow_rules(
    data: Data, rules: Rules, carries: np.ndarray, times: np.ndarray, out: np.ndarray
) -> None:
    """Fill in ``out[rule, series, row]`` at ``times[series, row]``, from the values before each."""
    keep_small()
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        for r in range(len(out)):
            m, discount, carry = rules.periods[i, r], rules.discounts[i, r], carries[i, r]
            _fill_means(y, m, discount, rules.means)
            for row in range(times.shape[1] if m else 0):
                t = times[i, row]
                beyond = t - len(y) if t > len(y) else 0
                mean = _latest(y, rules.means, t - m * (beyond // m + 1), m, discount)
                error = _error(y, rules.means, t - beyond - 1, m, discount)
                out[r, i, row] = mean + error * math.pow(carry, beyond + 1.0)
