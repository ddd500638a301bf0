"""Fit sparse demand: the chance of a demand and its size, apart (Teunter, Syntetos, Babai 2011).

Each is a smoothed level times a pattern, which comes from the seasons and the regressors. A series
gets a member for each smoothing rate of the chance that has weight, and then one for the size.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.settings.smoothing import SmoothingSpec
from skets.forecast.record import TRIAL, Members, Record, Series, blank_members
from skets.kernels.layout import LEVEL, SEASONS, Data, Kind, Status
from skets.kernels.sparse import Levels, smooth_levels
from skets.models.ets.estimate.weights import LEAST_WEIGHT
from skets.preprocess import pipeline, regressors, stage
from skets.preprocess.regressors import Regressors

RATES = (0.02, 0.05, 0.1, 0.2, 0.4)
"""The smoothing rates of the chance. They are averaged by their Bernoulli likelihood."""

TEMPERATURE = 6.0
"""As for the forms, weights are exp(-difference in deviance / this)."""

SIZE_MEMORY = 2.0
"""Past sizes fade over this many times the square root of their number."""

QUICK_RATES = (0.25, 0.5, 0.9)
"""The sizes' level follows at one of these rates if the slow one lags and it errs less."""

CHANCE_PRIOR, SIZE_PRIOR = 1.0, 1e-6
"""How many observations the starting levels count for."""

DOUBT = 2.0
"""Sizes beyond those seen bring as much demand as this many of the past ones."""

LEAST_FACTOR = 0.01
"""No effect takes a chance or a size below this share of its level."""

_LEAST_RUN = 3  # latest sizes on one side of the slow level, without which it is not lagging


class History(NamedTuple):
    """Some sparse series from their start on. Closed steps are missing."""

    steps: Steps
    occurred: Data
    sizes: Data  # missing where there was no demand


def history(series: Series, batch: Batch, stop: np.ndarray) -> History:
    start = np.minimum(series.info["lead"], stop)
    data = stage.open_steps(batch, series, start, stop)
    data = data._replace(begin=data.end - (stop - start))
    sizes = data._replace(y=np.where(data.y > 0.0, data.y, np.nan))
    return History(
        batch.steps(start, stop), data._replace(y=np.sign(np.maximum(data.y, 0.0))), sizes
    )


def seasonal_factor(members: Members, steps: Steps) -> np.ndarray:
    """Return the product of the seasonal states of one member for each series."""
    factor, first = np.ones(len(steps.owner)), np.full(len(members.periods), SEASONS)
    for period in members.periods.T:
        if period.any():
            own = period[steps.owner]
            column = first[steps.owner] + steps.position % np.maximum(own, 1)
            column += steps.owner * members.initial.shape[1]
            factor *= np.where(own > 0, members.initial.take(column, mode="clip"), 1.0)
        first += period
    return factor


def chance_factor(series: Series, usual: np.ndarray, steps: Steps) -> np.ndarray | float:
    """Return what the known effects multiply the chance by. So they fade as its level does."""
    return _chance_factor(pipeline.known_effects(series, steps), usual, steps)


def _chance_factor(
    line: pipeline.Line | None, usual: np.ndarray, steps: Steps
) -> np.ndarray | float:
    if not line:
        return 1.0
    return np.maximum(line.slope + line.shift / usual[steps.owner], LEAST_FACTOR)


def size_factor(series: Series, coef: np.ndarray, steps: Steps) -> np.ndarray | float:
    """Return what the regressors and the calendar multiply the size by."""
    factor = _size_effects(series, steps)
    if coef.any():
        factor = factor * np.maximum(1.0 + _size_shift(series, coef, steps), LEAST_FACTOR)
    return factor


def _size_effects(series: Series, steps: Steps) -> np.ndarray | float:
    return math.prod(each.size_factor(series, steps) for each in pipeline.in_order(series))


def _size_shift(series: Series, coef: np.ndarray, steps: Steps) -> np.ndarray:
    return dataclasses.replace(series.found[Regressors.__name__], coef=coef).shift(steps)


def run(
    data: Data, pattern: np.ndarray, members: Members, owner: np.ndarray, prior: float, trace: bool
) -> Levels:
    """Smooth each member's series from its starting level."""
    offsets = ragged.offsets_of((data.end - data.begin)[owner])
    levels = Levels(
        owner=owner,
        rate=members.rates["alpha"].copy(),
        total=prior * members.initial[:, LEVEL],
        mass=np.full(len(owner), prior),
        loglik=np.empty(len(owner)),
        column=offsets,
        trace=np.empty(offsets[-1] * trace),
    )
    smooth_levels(data, pattern, levels)
    return levels


def fit_group(spec: Any, batch: Batch, series: Series, periods: tuple[int, ...]) -> Record:
    """Fit sparse series that all support ``periods``."""
    past = history(series, batch, series.info["known"])
    line = pipeline.known_effects(series, past.steps)
    usual = _usual(past.occurred, line.shift, line.slope) if line else np.ones(len(series.info))
    factor = _chance_factor(line, usual, past.steps)
    chance, pattern = _start(past.occurred, past.steps, factor, periods)
    chance.stats["usual"], chance.stats["doubt"] = usual, DOUBT
    size = _fit_size(spec, series, past, periods)
    fixed = spec.fixed.get("smoothing_level")
    rates = np.array(RATES if fixed is None else [fixed])
    owner = np.arange(len(series.info)).repeat(len(rates))
    chances = ragged.take(chance, owner)
    chances.rates["alpha"] = np.tile(rates, len(series.info))
    loglik = run(past.occurred, pattern, chances, owner, CHANCE_PRIOR, trace=False).loglik
    chances.stats["loglik"] = loglik
    chances.stats["weight"] = _weights(loglik.reshape(-1, len(rates)), spec.combine).ravel()
    chances.stats["nobs"], chances.stats["n_params"] = series.info["nobs"][owner], 2
    chances.stats["sigma2"] = _error_variance(past)[owner]
    return _record(series, chances, size)


def _mean(data: Data, values: np.ndarray) -> np.ndarray:
    """Return each series' mean of the values that are not missing."""
    seen = ~np.isnan(values)
    total = np.add.reduceat(np.where(seen, values, 0.0), data.begin)
    return total / np.add.reduceat(seen, data.begin, dtype=float)


def _error_variance(past: History) -> np.ndarray:
    """Return the variance of the demand about its mean, which stands in for that of the errors."""
    demand = np.where(past.occurred.y == 0.0, 0.0, past.sizes.y)
    return _mean(past.sizes, (demand - _mean(past.sizes, demand)[past.steps.owner]) ** 2)


def _usual(data: Data, shift: np.ndarray, slope: np.ndarray | float = 1.0) -> np.ndarray:
    """Return each series' mean where its effects are zero."""
    return np.maximum(_mean(data, (data.y - shift) / slope), 0.25 * _mean(data, data.y))


def _fit_size(
    spec: SmoothingSpec, series: Series, past: History, periods: tuple[int, ...]
) -> Members:
    coef = np.zeros((len(series.info), past.steps.x.shape[1]))
    if Regressors.__name__ in series.found:
        sizes = past.sizes._replace(y=past.sizes.y / _size_effects(series, past.steps))
        coef = regressors.fit(sizes, np.ones(len(coef), np.int64))[0]
        coef /= _usual(sizes, _size_shift(series, coef, past.steps))[:, None]
    size, pattern = _start(past.sizes, past.steps, size_factor(series, coef, past.steps), periods)
    count = np.add.reduceat(~np.isnan(past.sizes.y), past.sizes.begin, dtype=float)
    size.stats["fading"] = 1.0 - np.exp(-1.0 / (SIZE_MEMORY * np.sqrt(count)))
    size.rates["alpha"] = _size_rate(past, pattern, size, count)
    size.coef[:], size.stats["weight"] = coef, 0.0
    return size


def _size_rate(past: History, pattern: np.ndarray, size: Members, count: np.ndarray) -> np.ndarray:
    """Return the rate of the sizes' level: the slow one, unless they clearly grow or shrink."""
    at, ends = np.flatnonzero(past.sizes.y > 0.0), ragged.offsets_of(count.astype(np.int64))
    sizes = Data(past.sizes.y[at], past.sizes.x[:0], ends[:-1], ends[1:])
    slow, pattern, owner = size.stats["fading"], pattern[at], np.arange(len(count))
    whose = past.steps.owner[at]
    if not len(at):
        return slow

    def errors(rate: np.ndarray) -> np.ndarray:
        size.rates["alpha"] = rate
        return np.log(
            sizes.y / (pattern * run(sizes, pattern, size, owner, SIZE_PRIOR, True).trace)
        )

    def squares(errors: np.ndarray) -> np.ndarray:
        return np.bincount(whose, errors**2, len(count))

    best, lagging = slow.copy(), errors(slow)
    latest = lagging.take(sizes.end[:, None] - np.arange(1, _LEAST_RUN + 1), mode="clip")
    one_sided = (np.abs(np.sign(latest).sum(axis=1)) == _LEAST_RUN) & (count > _LEAST_RUN)
    least = np.where(one_sided, squares(lagging), -np.inf)
    for quick in QUICK_RATES if one_sided.any() else ():
        found = squares(errors(rate := np.maximum(quick, slow)))
        best, least = np.where(found < least, rate, best), np.fmin(found, least)
    return best


def _start(
    data: Data, steps: Steps, factor: np.ndarray | float, periods: tuple[int, ...]
) -> tuple[Members, np.ndarray]:
    """Return a member for each series with its level and seasons, and the pattern at the steps."""
    count = len(data.begin)
    members = blank_members(count, len(periods), data.x.shape[1], sum(periods))
    members.forms["sparse"], members.periods[:] = True, periods
    seen = ~np.isnan(data.y)
    y, pattern = np.where(seen, data.y, 0.0), seen * factor
    level = np.add.reduceat(y, data.begin) / np.add.reduceat(pattern, data.begin)
    first = SEASONS
    for period in periods:
        cell = steps.owner * period + steps.position % period
        ratios = _shrunk_ratios(y, pattern * level[steps.owner], data.begin, cell, period)
        members.initial[:, first : first + period] = ratios
        members.forms["season"][(ratios != 1.0).any(axis=1)] = Kind.MUL.value
        pattern, first = pattern * ratios.ravel()[cell], first + period
    members.periods[members.forms["season"] == Kind.NONE.value] = 0
    members.initial[:, LEVEL] = level
    return members, pattern


def _shrunk_ratios(
    y: np.ndarray, expected: np.ndarray, begin: np.ndarray, cell: np.ndarray, period: int
) -> np.ndarray:
    """Return each phase's total over its expected one, shrunk to 1 as far as noise explains it."""
    totals, due, hits = (
        np.bincount(cell, each, len(begin) * period).reshape(-1, period)
        for each in (y, expected, expected > 0.0)
    )
    ratios = np.where(hits > 0, totals / due, 1.0)
    phases = (hits > 0).sum(axis=1, keepdims=True)
    squares = np.add.reduceat((y - expected * ratios.ravel()[cell]) ** 2, begin)[:, None]
    noise = squares / (hits.sum(axis=1, keepdims=True) - phases) * hits / due**2
    signal = (
        np.where(hits > 0, (ratios - 1.0) ** 2 - noise, 0.0).sum(axis=1, keepdims=True) / phases
    )
    trust = np.where(signal > 1e-12, signal / (signal + noise), 0.0)
    return np.maximum(1.0 + np.where(trust > 0.0, trust, 0.0) * (ratios - 1.0), LEAST_FACTOR)


def _weights(loglik: np.ndarray, combine: bool) -> np.ndarray:
    weights = np.exp(2.0 * (loglik - loglik.max(axis=1, keepdims=True)) / TEMPERATURE)
    best = np.arange(loglik.shape[1]) == loglik.argmax(axis=1)[:, None]
    weights = np.where(weights >= LEAST_WEIGHT, weights, 0.0) if combine else best * 1.0
    return weights / weights.sum(axis=1, keepdims=True)


def _record(series: Series, chances: Members, size: Members) -> Record:
    """Keep the chances that have weight, heaviest first, and put the size after them."""
    count = len(series.info)
    members = Members(*map(np.concatenate, zip(chances, size, strict=True)))
    owner = np.append(np.arange(count).repeat(len(chances.forms) // count), np.arange(count))
    weight = members.stats["weight"]
    kept = np.flatnonzero((weight > 0.0) | (np.arange(len(owner)) >= len(chances.forms)))
    kept = kept[np.lexsort((-weight[kept], owner[kept]))]
    members = ragged.take(members, kept)
    members.stats["status"] = Status.CONVERGED.value
    offsets = ragged.offsets_of(np.bincount(owner[kept]))
    return Record(series, members, offsets, np.zeros(0, TRIAL), np.zeros(count + 1, np.int64))
