"""The last step: check the fit against the naive rules, and give way where it loses.

Both forecast a *reach* ahead from the last few origins, and leave out the shocks, which neither
can foresee. With ``ratio`` the fit's error over a rule's::

    odds   = (ratio / lead)**POWER
    weight = odds / (1 + the sum of all rules' odds)

Then comes a leash: the forecast may stray only so far from the rule that did best, and that of a
running total may not fall. Its centre and deviation are weighted means of the fit's and the
rules'. All this is on the working scale, without the known effects.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from skets.core.settings.spec import Spec
from skets.core.timing import DAY, HOUR, WEEK, YEAR, Timing
from skets.forecast.record import Series
from skets.kernels import rivals
from skets.kernels.layout import Data
from skets.preprocess.stage import Stage, Words

ORIGINS = 6

POWER = 4.0
LEAD_OF_CYCLE, LEAD_OF_LAST = 1.15, 1.5
"""How many times a rule's error the fit's must be, for the two to get equal weight."""

LEASH = 1.25
"""The forecast may stray from the best rule by this many times that rule's worst past error."""

CORRELATION = 0.88
"""Of the fit's errors with the rules'. It is under 1, so their mean errs less than they do."""

LEAST_WEIGHT = 0.05
"""A lighter rule is dropped. It would cost time in each forecast, and hardly move it."""

_ROUNDING = 1e-9  # beside data of size one
_FAR = 4  # reaches: autocorrelated errors can outlast a damped trend, and turn a forecast late
_LEAST_CYCLES = 1.05
_LEAST_LENGTH = 12
_DOUBT = 0.25  # a few errors may all be small by chance, so one of the fit's counts this much too
_REACHES = {
    0.4 * HOUR: DAY,
    0.9 * DAY: 2 * DAY,
    0.9 * WEEK: 4 * WEEK,
    20.0: 13 * WEEK,
    80.0: YEAR,
    200.0: 2 * YEAR,
}
"""The reach, for steps up to so many days. Longer and unknown steps get four of them."""

_STEPS, _SPANS = np.array([*_REACHES]), np.array([*_REACHES.values(), np.nan])

Forecast = Callable[[np.ndarray, rivals.Trials], None]
"""Fills in trials with the fit's forecasts from the end, for the series in a mask."""


class Blend(NamedTuple):
    """By [series, row]: the rules' weight, and sums over them by their weights."""

    weight: np.ndarray
    centre: np.ndarray
    deviation: np.ndarray  # that of a random walk from cycle to cycle
    measured: np.ndarray  # the same, but no greater than their past errors

    def mixed(self, centre: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the forecast's centre and variance, given the fit's."""
        own = 1.0 - self.weight
        # The rules grow wider than their past errors only as far as the fit does.
        rules = (self.weight * np.sqrt(variance)).clip(self.measured, self.deviation)
        fit = own * np.sqrt(variance)
        mixed = fit**2 + rules**2 + 2.0 * CORRELATION * fit * rules
        return own * centre + self.centre, np.where(own < 1.0, mixed, variance)


@dataclass
class Fallback(Stage):
    """By [series, rule]."""

    weights: np.ndarray
    periods: np.ndarray  # 1 for the last value
    deviations: np.ndarray  # of a forecast up to one period ahead
    usual: np.ndarray  # that of all its past forecasts over the reach
    carries: np.ndarray  # the share of the rule's last error that is left after each step

    @classmethod
    def check(
        cls, spec: Spec, series: Series, data: Data, trials: rivals.Trials, forecast: Forecast
    ) -> Self | None:
        """Weigh the rules, given the working data and the fit's forecasts from the origins."""
        periods = _rules(spec, series.timing, data.end - data.begin)
        scores = np.zeros(periods.shape, rivals.SCORE)
        rivals.score_rules(data, periods, trials, scores)
        weights = _leashed(_by_merit(scores, periods), scores)
        if (running := scores["running"][:, 0]).any():
            weights[running & _falls(data, trials, partial(forecast, running)), 0] = 1.0
        weights[~(weights >= LEAST_WEIGHT)] = 0.0
        if not weights.any():
            return None
        seen = np.minimum(scores["count"], (data.end - data.begin)[:, None] - periods)
        variance = (seen * scores["by_cycle"] + _DOUBT * scores["fit_squared"]) / (
            seen * scores["count"]
        )
        used = weights > 0.0
        return cls(
            weights,
            periods * used,
            np.where(used, np.sqrt(variance), 0.0),
            np.where(used, np.sqrt(variance * scores["squared"] / scores["by_cycle"]), 0.0),
            scores["carry"] * used,
        )

    def blend(self, data: Data, times: np.ndarray) -> Blend:
        """Follow the rules on working data. One with no value to repeat leaves its weight."""
        blend, beyond = (
            Blend(*np.zeros((4, *times.shape))),
            np.maximum(times - (data.end - data.begin)[:, None], 0),
        )
        for weight, period, deviation, usual, carry in zip(*(each.T for each in self), strict=True):
            if np.count_nonzero(weight):
                values = np.full(times.shape, np.nan)
                rivals.follow_rule(data, period.copy(), carry.copy(), times, values)
                values[lacking := np.isnan(values)] = 0.0
                share = weight[:, None] * ~lacking
                blend.weight[:] += share
                blend.centre[:] += share * values
                walk = deviation[:, None] * np.sqrt(beyond // np.maximum(period, 1)[:, None] + 1.0)
                blend.deviation[:] += share * walk
                blend.measured[:] += share * np.fmin(walk, usual[:, None])
        return blend

    def in_words(self, series: int) -> str:
        """Name the rules that have weight in a series, as in "the last value (weight 40%)"."""
        return " and ".join(
            f"the last {'value' if m == 1 else f'cycle of {m} steps'} (weight {weight:.0%})"
            for weight, m in zip(self.weights[series], self.periods[series], strict=True)
            if weight
        )

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        yield (
            "The fit was checked against naive rules, many steps ahead. A share of the forecast "
            f"falls back on repeating {self.in_words(0)}. Set fallback=False to keep the fit alone."
        )


def weight_of(series: Series) -> np.ndarray:
    """Return the rules' share in each series' forecast."""
    found = series.get(Fallback)
    return found.weights.sum(axis=1) if found else np.zeros(len(series.info))


def plan_trials(series: Series, lengths: np.ndarray) -> rivals.Trials:
    """Spread the origins over the last reaches, with none in the first third."""
    step = series.timing.step
    span = _SPANS[_STEPS.searchsorted(step)]
    reach = np.minimum(np.fmax(np.rint(span / step), 4.0).astype(np.int64), lengths // 3)
    reach *= lengths >= _LEAST_LENGTH
    stride = np.minimum(reach, (lengths - reach - lengths // 3) / (ORIGINS - 1))
    origins = lengths.repeat(ORIGINS + 1).reshape(len(lengths), -1)
    back = np.rint(stride[:, None] * np.arange(ORIGINS - 1, -1, -1)).astype(np.int64)
    origins[:, :-1] -= reach[:, None] + back
    ahead = np.zeros((*origins.shape, reach.max()))
    return rivals.Trials(origins, reach, series.info["root"], ahead)


def _rules(spec: Spec, timing: Timing, lengths: np.ndarray) -> np.ndarray:
    """Return the periods of the rules that each series has enough data for, or zeros."""
    periods = np.zeros((len(lengths), timing.cycles.shape[1] + 2), np.int64)
    periods[:, 0], periods[:, 1:-1] = 1, timing.cycles * spec.seasonal
    if spec.seasonal and spec.sp is None and (dated := timing.is_dated).any():
        periods[:, -1] = np.where(dated & timing.is_daily, np.rint(52 * WEEK / timing.step), 0)
    return periods * (lengths[:, None] >= np.maximum(_LEAST_CYCLES * periods, _LEAST_LENGTH))


def _by_merit(scores: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the rules' weights. A rule must win by both the absolute and the squared errors."""
    tiny = _ROUNDING * scores["count"]
    ratio = np.minimum(
        scores["fit_absolute"] / (scores["absolute"] + tiny),
        np.sqrt(scores["fit_squared"] / (scores["squared"] + _ROUNDING * tiny)),
    )
    odds = (np.fmax(ratio, 0.0) / np.where(periods == 1, LEAD_OF_LAST, LEAD_OF_CYCLE)) ** POWER
    return odds / (1.0 + odds.sum(axis=1, keepdims=True))


def _falls(
    data: Data, trials: rivals.Trials, forecast: Callable[[rivals.Trials], None]
) -> np.ndarray:
    """Tell which fits go under the last value in a few reaches, or are then on their way down."""
    reach = _FAR * trials.reach
    future = np.zeros((len(reach), reach.max()))
    forecast(rivals.Trials(trials.origins[:, -1:].copy(), reach, trials.root, future[:, None]))
    within = np.arange(future.shape[1]) < reach[:, None]
    under = (within & (future < data.y[data.end - 1, None] * (1.0 - _ROUNDING))).any(axis=1)
    end, middle = (future[np.arange(len(future)), (reach - 1) // k] for k in (1, 2))
    return under | (end < middle)


def _leashed(weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Give the best rule as much of the fit's weight as brings the forecast within its leash.

    A fit that has beaten that rule gets a leash that is longer in proportion.
    """
    usual = np.where(scores["count"] > 0.0, scores["absolute"] / scores["count"], np.inf)
    rule = np.arange(len(usual)), usual.argmin(axis=1)
    best, own = scores[rule], 1.0 - weights.sum(axis=1)
    leash = LEASH * best["worst"] * np.maximum(best["absolute"] / best["fit_absolute"], 1.0)
    strays = (best["stray"] * own > leash) & (best["stray"] > _ROUNDING)
    weights[rule] += np.where(strays, own - leash / best["stray"], 0.0)
    return weights
