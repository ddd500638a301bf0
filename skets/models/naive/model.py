"""Naive forecasts: the last value, the last cycle of each period, and the mean of past cycles.

Each gets a weight by its errors from rolling origins. A cap on the deviation follows: the forecast
may stray only so far from the naive one that did best.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import WEEK
from skets.kernels.layout import Data
from skets.kernels.origins import SCORE, Rules, follow_rules, score_rules
from skets.models.model import Pair, Share, SideModel
from skets.models.validation import LEAST_LENGTH, LEAST_WEIGHT, POWER, Validation

LEAD_OF_LAST, LEAD_OF_CYCLE = 1.5, 1.15
"""How many times a rule's error the fit's must be, for the two to get equal weight."""

DEVIATION_CAP = 1.25
"""The forecast may stray from the best rule by this many times that rule's worst past error."""

DISCOUNT = 0.96
"""Daily and weekly data comes back to its usual level, so it also gets a mean of its cycles."""

_ROUNDING = 1e-9  # beside data of size one
_LEAST_CYCLES = 1.05
_PRIOR_ERRORS = 0.25  # a few errors may all be small by chance, so one of the fit's counts too


@dataclass
class Naive(SideModel):
    """By [series, rule]."""

    weights: np.ndarray
    periods: np.ndarray  # 1 for the last value
    deviations: np.ndarray  # of a forecast up to one period ahead
    usual: np.ndarray  # that of all its past forecasts over the horizon
    carries: np.ndarray  # the share of the rule's last error that is left after each step
    discounts: np.ndarray  # zero repeats the last cycle

    is_fallback = True

    @classmethod
    def fit(cls, spec: Spec, series: Series, validation: Validation) -> Self | None:
        if not spec.fallback:
            return None
        data, rolling = validation.data, validation.rolling
        periods, discounts = _rules(spec, series, data.end - data.begin, validation.day)
        scores = np.zeros(periods.shape, SCORE)
        score_rules(data, Rules(periods, discounts, _room(data)), rolling, scores)
        weights = _capped(_by_merit(scores, discounts), scores)
        weights[~(weights >= LEAST_WEIGHT)] = 0.0
        if not weights.any():
            return None
        seen = np.minimum(scores["count"], (data.end - data.begin)[:, None] - periods)
        variance = (seen * scores["by_cycle"] + _PRIOR_ERRORS * scores["fit_squared"]) / (
            seen * scores["count"]
        )
        used = weights > 0.0
        return cls(
            weights,
            periods * used,
            np.where(used, np.sqrt(variance), 0.0),
            np.where(used, np.sqrt(variance * scores["squared"] / scores["by_cycle"]), 0.0),
            scores["carry"] * used,
            discounts * used,
        )

    @property
    def weight(self) -> np.ndarray:
        return self.weights.sum(axis=1)

    @property
    def warning_weight(self) -> np.ndarray:
        """The mean of the past ties with a good fit, so its weight is no sign of a poor one."""
        return self.weights.sum(axis=1, where=self.discounts == 0.0)

    @property
    def cycle(self) -> np.ndarray:
        return self.periods.max(axis=1).clip(1)

    def predict(self, series: Series, data: Data, times: np.ndarray) -> Share:
        """Repeat the past. The deviation lies between past errors and those of a random walk."""
        total = Share(*np.zeros((4, *times.shape)))
        beyond = np.maximum(times - (data.end - data.begin)[:, None], 0)
        found = np.full((self.weights.shape[1], *times.shape), np.nan)
        rules = Rules(self.periods, self.discounts, _room(data))
        follow_rules(data, rules, self.carries, times, found)
        for k in np.flatnonzero(self.weights.any(axis=0)):
            share = self.weights[:, [k]] * ~np.isnan(found[k])
            walk = self.deviations[:, [k]] * np.sqrt(beyond // self.periods[:, [k]].clip(1) + 1.0)
            total.weight[:] += share
            total.centre[:] += share * np.where(share > 0.0, found[k], 0.0)
            total.most[:] += share * walk
            total.least[:] += share * np.fmin(walk, self.usual[:, [k]])
        return total

    def in_words(self, series: int) -> str:
        """Name those that have weight in a series, as in "the last value (weight 40%)"."""
        names = []
        for k in np.flatnonzero(self.weights[series]):
            m = self.periods[series, k]
            what = "last value" if m == 1 else f"last cycle of {m} steps"
            what = "mean of the past" if self.discounts[series, k] else what
            names.append(f"the {what} (weight {self.weights[series, k]:.0%})")
        return " and ".join(names)

    def describe(self, spec: Spec, series: Series) -> Iterator[str]:
        yield (
            "The fit was checked against naive rules, many steps ahead. A share of the forecast "
            f"falls back on repeating {self.in_words(0)}. Set fallback=False to keep the fit alone."
        )


def _room(data: Data) -> np.ndarray:
    return np.empty((data.end - data.begin).max())


def _usual_cycle(series: Series) -> np.ndarray:
    return np.where(series.timing.is_daily, series.info["cycle"], series.timing.step == WEEK)


def _rules(spec: Spec, series: Series, lengths: np.ndarray, day: int) -> Pair:
    """Return the periods that each series has enough data for, or zeros, and their discounts."""
    timing, seasonal, last = series.timing, spec.seasonal, np.ones(len(lengths))
    yearly = timing.is_dated & timing.is_daily & (seasonal and spec.sp is None)
    year = np.where(yearly, np.rint(52 * WEEK / timing.step), 0)
    usual = _usual_cycle(series) * spec.effects
    periods = np.column_stack([last, timing.cycles * seasonal, year, usual]).astype(np.int64)
    if day:  # the similar days stand in for those
        periods[periods >= day] = 0
    discounts = np.zeros(periods.shape)
    discounts[:, -1] = DISCOUNT
    enough = lengths[:, None] >= np.maximum(_LEAST_CYCLES * periods, LEAST_LENGTH)
    return periods * enough, discounts


def _by_merit(scores: np.ndarray, discounts: np.ndarray) -> np.ndarray:
    """Return the rules' weights. A rule must win by both the absolute and the squared errors."""
    tiny = _ROUNDING * scores["count"]
    ratio = np.minimum(
        scores["fit_absolute"] / (scores["absolute"] + tiny),
        np.sqrt(scores["fit_squared"] / (scores["squared"] + _ROUNDING * tiny)),
    )
    lead = [LEAD_OF_LAST, *[LEAD_OF_CYCLE] * (scores.shape[1] - 1)]
    # Errors that last show a series that wanders, and has no usual level to come back to.
    returns = np.where(discounts > 0.0, np.maximum(1.0 - scores["carry"] ** 2, 0.0), 1.0)
    odds = returns * (np.fmax(ratio, 0.0) / lead) ** POWER
    return odds / (1.0 + odds.sum(axis=1, keepdims=True))


def _capped(weights: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Give the best rule as much of the fit's weight as brings the forecast within its cap.

    A fit that has beaten that rule gets a cap that is longer in proportion.
    """
    usual = np.where(scores["count"] > 0.0, scores["absolute"] / scores["count"], np.inf)
    rule = np.arange(len(usual)), usual.argmin(axis=1)
    best, own = scores[rule], 1.0 - weights.sum(axis=1)
    cap = DEVIATION_CAP * best["worst"] * np.maximum(best["absolute"] / best["fit_absolute"], 1.0)
    strays = (best["stray"] * own > cap) & (best["stray"] > _ROUNDING)
    weights[rule] += np.where(strays, own - cap / best["stray"], 0.0)
    return weights
