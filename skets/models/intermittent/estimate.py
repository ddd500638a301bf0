"""Fit the chance of a demand and its size apart (Teunter, Syntetos, Babai 2011).

Each is a smoothed level times a pattern, which comes from the seasons and the regressors. The
chance is averaged over several smoothing rates.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.core.settings.smoothing import SmoothingSpec
from skets.kernels.demand import Levels, smooth_levels
from skets.kernels.layout import Data
from skets.models.ets.estimate.criteria import weigh
from skets.models.ets.estimate.initial import mean_of
from skets.preprocess import regressors
from skets.preprocess.adjustment import Adjustment
from skets.preprocess.finding import open_steps
from skets.preprocess.regressors import Regressors

RATES = (0.02, 0.05, 0.1, 0.2, 0.4)
"""The smoothing rates of the chance. They are averaged by their Bernoulli likelihood."""

SIZE_MEMORY = 2.0
"""Past sizes fade over this many times the square root of their number."""

QUICK_RATES = (0.25, 0.5, 0.9)
"""The sizes' level follows at one of these rates if the slow one lags and it errs less."""

CHANCE_PRIOR, SIZE_PRIOR = 1.0, 1e-6
"""How many observations the starting levels count for."""

LEAST_FACTOR = 0.01
"""No effect takes a chance or a size below this share of its level."""

_LEAST_RUN = 3  # latest sizes on one side of the slow level, without which it is not lagging


RATE = np.dtype([("alpha", "f8"), ("weight", "f8"), ("loglik", "f8")])


class Start(NamedTuple):
    """The first level and the seasonal factors of the chance or of the size, by series."""

    level: np.ndarray
    periods: np.ndarray  # padded with zeros
    seasons: np.ndarray  # the periods end to end

    def seasonal_factor(self, steps: Steps) -> np.ndarray:
        factor, first = np.ones(len(steps.owner)), np.zeros(len(self.periods), np.int64)
        for period in self.periods.T:
            if period.any():
                own = period[steps.owner]
                column = first[steps.owner] + steps.position % np.maximum(own, 1)
                column += steps.owner * self.seasons.shape[1]
                factor *= np.where(own > 0, self.seasons.take(column, mode="clip"), 1.0)
            first += period
        return factor

    def smooth(
        self, data: Data, pattern: np.ndarray, rates: Lists, prior: float, trace: bool
    ) -> Levels:
        """Run each series' rates through its data. The first level counts for ``prior`` values."""
        owner, rate = rates.owner, rates.values.copy()
        offsets = ragged.offsets_of((data.end - data.begin)[owner])
        total, mass = prior * self.level[owner], np.full(len(owner), prior)
        loglik, room = np.empty(len(owner)), np.empty(offsets[-1] * trace)
        levels = Levels(owner, rate, total, mass, loglik, offsets, room)
        smooth_levels(data, pattern, levels)
        return levels


class Chance(NamedTuple):
    """The probability of a demand, by series."""

    start: Start
    rates: Lists  # of ``RATE``, heaviest first
    usual: np.ndarray  # the chance of which the known effects are shares

    def factor(self, adjustment: Adjustment, steps: Steps) -> np.ndarray:
        return self.start.seasonal_factor(steps) * _chance_factor(adjustment, self.usual, steps)

    def smooth(self, data: Data, pattern: np.ndarray, trace: bool = False) -> Levels:
        """Run each rate through the data."""
        rates = self.rates._replace(values=self.rates.values["alpha"])
        return self.start.smooth(data, pattern, rates, CHANCE_PRIOR, trace)

    def average(self, values: np.ndarray) -> np.ndarray:
        return ragged.average(values, self.rates.values["weight"], self.rates.offsets)

    def at_rate(self, rate: float) -> "Chance":
        """Return the same with one smoothing rate alone."""
        rates = np.full(len(self.usual), np.array((rate, 1.0, np.nan), RATE))
        return self._replace(rates=Lists(rates, np.arange(len(rates) + 1)))


class Size(NamedTuple):
    """The size of a demand, by series."""

    start: Start
    coef: np.ndarray  # each regressor's effect, as a share of the size
    rate: np.ndarray  # at which its level is smoothed
    discount: np.ndarray  # the rate at which past sizes lose their weight

    def factor(self, series: Series, adjustment: Adjustment, steps: Steps) -> np.ndarray:
        effects = _size_factor(series, adjustment, self.coef, steps)
        return self.start.seasonal_factor(steps) * effects

    def smooth(self, data: Data, pattern: np.ndarray, trace: bool = False) -> Levels:
        rates = Lists(self.rate, np.arange(len(self.rate) + 1))
        return self.start.smooth(data, pattern, rates, SIZE_PRIOR, trace)


class History(NamedTuple):
    """Some intermittent series from their start on. Closed steps are missing."""

    steps: Steps
    occurred: Data
    sizes: Data  # missing where there was no demand


def history(series: Series, batch: Batch, stop: np.ndarray) -> History:
    start = np.minimum(series.info["lead"], stop)
    data = open_steps(batch, series, start, stop)
    data = data._replace(begin=data.end - (stop - start))
    sizes = data._replace(y=np.where(data.y > 0.0, data.y, np.nan))
    occurred = data._replace(y=np.sign(np.maximum(data.y, 0.0)))
    return History(batch.steps(start, stop), occurred, sizes)


def _chance_factor(adjustment: Adjustment, usual: np.ndarray, steps: Steps) -> np.ndarray | float:
    """Return what the known effects multiply the chance by. So they fade as its level does."""
    if not adjustment.acts:
        return 1.0
    return np.maximum(adjustment.slope + adjustment.shift / usual[steps.owner], LEAST_FACTOR)


def _size_factor(
    series: Series, adjustment: Adjustment, coef: np.ndarray, steps: Steps
) -> np.ndarray | float:
    """Return what the regressors and the calendar multiply the size by."""
    factor = adjustment.size_factor()
    if coef.any():
        shift = _on_sizes(series, coef).shift(series, steps)
        factor = factor * np.maximum(1.0 + shift, LEAST_FACTOR)
    return factor


def _on_sizes(series: Series, coef: np.ndarray) -> Regressors:
    """Return the regressors with effects that are shares of the usual size."""
    found = series.found[Regressors.__name__]
    return dataclasses.replace(found, coef=coef, unit=np.ones(len(coef)))


def fit_group(
    spec: SmoothingSpec, batch: Batch, series: Series, periods: tuple[int, ...]
) -> tuple[Chance, Size, np.ndarray]:
    """Fit series that all support ``periods``. Also return the variance of their demand."""
    past, count = history(series, batch, series.info["known"]), len(series.info)
    adjustment, usual = Adjustment(series, past.steps), np.ones(count)
    if adjustment.acts:
        usual = _usual(past.occurred, adjustment.shift, adjustment.slope)
    factor = _chance_factor(adjustment, usual, past.steps)
    start, pattern = _start(past.occurred, past.steps, factor, periods)

    alphas = np.unique(np.clip(RATES, *spec.limits("smoothing_level") or (0.0, 1.0)))
    rates = np.zeros((count, len(alphas)), RATE)
    rates["alpha"], offsets = alphas, len(alphas) * np.arange(count + 1)
    tried = Chance(start, Lists(rates.ravel(), offsets), usual)
    rates["loglik"] = tried.smooth(past.occurred, pattern).loglik.reshape(rates.shape)
    rates["weight"] = weigh(-2.0 * rates["loglik"], spec.combine)
    ranked = np.take_along_axis(rates, np.argsort(-rates["weight"], kind="stable"), axis=1).ravel()
    chance = tried._replace(rates=Lists(ranked, offsets).where(ranked["weight"] > 0.0))
    return chance, _fit_size(spec, series, past, adjustment, periods), _error_variance(past)


def _error_variance(past: History) -> np.ndarray:
    """Return the variance of the demand about its mean, which stands in for that of the errors."""
    demand = np.where(past.occurred.y == 0.0, 0.0, past.sizes.y)
    return mean_of(past.sizes, (demand - mean_of(past.sizes, demand)[past.steps.owner]) ** 2)


def _usual(data: Data, shift: np.ndarray | float, slope: np.ndarray | float = 1.0) -> np.ndarray:
    """Return each series' mean where its effects are zero."""
    return np.maximum(mean_of(data, (data.y - shift) / slope), LEAST_FACTOR * mean_of(data, data.y))


def _fit_size(
    spec: SmoothingSpec,
    series: Series,
    past: History,
    adjustment: Adjustment,
    periods: tuple[int, ...],
) -> Size:
    coef = np.zeros((len(series.info), past.steps.x.shape[1]))
    if series.get(Regressors):
        sizes = past.sizes._replace(y=past.sizes.y / adjustment.size_factor())
        sizes = sizes._replace(y=sizes.y / mean_of(sizes, sizes.y)[past.steps.owner])
        plain = series.changed(cycle=1, occurrence=False)
        coef = regressors.fit(spec, _on_sizes(series, coef), plain, sizes)[0].coef
        coef /= _usual(sizes, _on_sizes(series, coef).shift(series, past.steps))[:, None]
    factor = _size_factor(series, adjustment, coef, past.steps)
    start, pattern = _start(past.sizes, past.steps, factor, periods)
    count = np.add.reduceat(~np.isnan(past.sizes.y), past.sizes.begin, dtype=float)
    discount = 1.0 - np.exp(-1.0 / (SIZE_MEMORY * np.sqrt(count)))
    size = Size(start, coef, discount, discount)
    return size._replace(rate=_size_rate(past, pattern, size, count))


def _size_rate(past: History, pattern: np.ndarray, size: Size, count: np.ndarray) -> np.ndarray:
    """Return the rate of the sizes' level: the slow one, unless they clearly grow or shrink."""
    at, ends = np.flatnonzero(past.sizes.y > 0.0), ragged.offsets_of(count.astype(np.int64))
    sizes = Data(past.sizes.y[at], past.sizes.x[:0], ends[:-1], ends[1:])
    slow, pattern, whose = size.discount, pattern[at], past.steps.owner[at]
    if not len(at):
        return slow

    def errors(rate: np.ndarray) -> np.ndarray:
        levels = size._replace(rate=rate).smooth(sizes, pattern, trace=True).trace
        return np.log(sizes.y / (pattern * levels))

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
) -> tuple[Start, np.ndarray]:
    """Return each series' level and seasons, and the pattern at the steps."""
    seen = ~np.isnan(data.y)
    y, pattern = np.where(seen, data.y, 0.0), seen * factor
    level = np.add.reduceat(y, data.begin) / np.add.reduceat(pattern, data.begin)
    seasons = np.empty((len(level), 0))
    for period in periods:
        cell = steps.owner * period + steps.position % period
        ratios = _shrunk_ratios(y, pattern * level[steps.owner], data.begin, cell, period)
        pattern, seasons = pattern * ratios.ravel()[cell], np.hstack([seasons, ratios])
    used = (seasons != 1.0).any(axis=1, keepdims=True) * np.array(periods, np.int64)
    return Start(level, used, seasons), pattern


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
    excess = np.where(hits > 0, (ratios - 1.0) ** 2 - noise, 0.0)
    signal = excess.sum(axis=1, keepdims=True) / phases
    trust = np.where(signal > 1e-12, signal / (signal + noise), 0.0)
    return np.maximum(1.0 + np.where(trust > 0.0, trust, 0.0) * (ratios - 1.0), LEAST_FACTOR)
