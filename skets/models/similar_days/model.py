"""Exponential smoothing with shared daily cycles, after Gould and colleagues (2008).

1. Each time of day is forecast by a robust mean of the same time on past days. A day's weight is
   a discount to the power of its age, times a factor if it is another weekday or kind of day.
2. Several settings of those numbers are averaged by their past errors.
3. The last error is added, and fades within hours. The error at the same time on the last day takes
   its place, and fades over days. Each counts as far as the past errors were correlated.

Holidays are known effects, so they are out of the data here and come back with the adjustment.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, MONDAY
from skets.kernels.duals import LANES
from skets.kernels.layout import Data
from skets.kernels.similar import Days, similar_means
from skets.models.model import Pair, Share, SideModel
from skets.models.validation import Validation

SETTINGS = np.array(
    [
        (0.6, 1.0, 1.0),
        (0.9, 1.0, 1.0),
        (0.6, 1.0, 0.02),
        (0.85, 1.0, 0.02),
        (0.9, 0.15, 0.003),
        (0.98, 0.15, 0.003),
        (0.95, 0.02, 0.002),
        (0.8, 0.01, 0.001),
    ]
)
"""The discount, the factor for another weekday of the same kind, and that for the other kind."""

POWER = 8.0
"""A setting's weight is its mean absolute error to minus this power."""

MEMORY, RECENCY = 28, 0.85
"""So many past days count. In the autocorrelations, each counts for this share of the next."""

FADING = 1 / 3
"""The last error fades over so many days. Estimating that for each series forecast worse."""

HEAD_START = 0.8
"""The main model's parameters were fitted to the values that judge it, which flatters it more."""

_DOUBLING = 7.0  # days of lead, in which the variance may double
_WEEKEND = 0b1100000
_RESTS = np.array([_WEEKEND, *(3 << k for k in range(5)), 0b1000001, *(1 << k for k in range(7))])
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FAVOUR = 1.2  # other days of rest must stand out this much more than Saturday and Sunday
_HOURS = 24  # the noise is measured for each
_PRIOR_DAYS = 2.0  # an hour's noise is shrunk as if by so many days with the usual noise
_SHAPE = 0.7  # and then by this power
_DEVIATION = 1.25  # of a normal error, over its mean size. Squares would count outliers twice


def _days(series: Series, chosen: np.ndarray | bool, rest: np.ndarray) -> Days:
    period = np.where(chosen, np.rint(DAY / series.timing.step), 0).astype(np.int64)
    since_monday = np.nan_to_num(series.timing.first_day + MONDAY) % 7
    offset = (since_monday * period + 1e-3).astype(np.int64) + series.info["lead"]
    relations = np.vstack([np.ones(LANES), *SETTINGS.T[1:]])
    weights = SETTINGS[:, 0] ** np.arange(MEMORY)[:, None, None] * relations
    return Days(period, offset, rest.copy(), weights.reshape(-1, 1, LANES))


def _means(data: Data, days: Days, times: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return ``[series, row, setting]``."""
    means = np.full((*times.shape, LANES), np.nan)
    similar_means(
        data, days, np.ascontiguousarray(times), np.ascontiguousarray(stops), means.reshape(-1)
    )
    return means


def _at(data: Data, times: np.ndarray) -> np.ndarray:
    inside = (times >= 0) & (times < (data.end - data.begin)[:, None])
    values = np.full(times.shape, np.nan)
    values[inside] = data.y[(data.begin[:, None] + times)[inside]]
    return values


def _add_up(values: np.ndarray, cell: np.ndarray, width: int) -> Pair:
    """Return the sum and the number of the values in each of a series' cells."""
    seen, size = ~np.isnan(values), len(values) * width
    cells = (cell + width * np.arange(len(values))[:, None])[seen]
    total, count = np.bincount(cells, values[seen], size), np.bincount(cells, minlength=size)
    return total.reshape(-1, width), count.reshape(-1, width)


def _hour(days: Days, times: np.ndarray) -> np.ndarray:
    """Count hours from the start of the week."""
    m = np.maximum(days.period, 1)[:, None]
    return (times + days.offset[:, None]) % (7 * m) * _HOURS // m


def _days_of_rest(values: np.ndarray, hour: np.ndarray) -> np.ndarray:
    """Return the one or two weekdays in a row whose daily cycle differs most from the others'."""
    sums = np.reshape(_add_up(values, hour, 7 * _HOURS), (2, -1, 1, 7, _HOURS))
    rests = (_RESTS[:, None] >> np.arange(7) & 1)[:, :, None]
    (a, n), (b, k) = ((sums * own).sum(axis=3) for own in (rests, 1 - rests))
    between = np.nansum((a / n - b / k) ** 2 * n * k / (n + k), axis=2)
    return _RESTS[(between * np.where(_RESTS == _WEEKEND, _FAVOUR, 1.0)).argmax(axis=1)]


def _noise_by_hour(errors: np.ndarray, hour: np.ndarray, m: int) -> np.ndarray:
    """Return the size of the errors at each hour of the day, with a mean square of one."""
    total, count = (
        0.5 * each + 0.25 * (np.roll(each, 1, axis=1) + np.roll(each, -1, axis=1))
        for each in _add_up(errors, hour % _HOURS, _HOURS)
    )
    usual, prior = (total.sum(axis=1) / count.sum(axis=1))[:, None], _PRIOR_DAYS * m / _HOURS
    sizes = np.nan_to_num((total / usual + prior) / (count + prior), nan=1.0) ** _SHAPE
    return sizes / np.sqrt((sizes**2).mean(axis=1, keepdims=True))


@dataclass
class SimilarDays(SideModel):
    weight: np.ndarray
    rest: np.ndarray  # a bit for each weekday that is a day of rest, from Monday
    mix: np.ndarray  # by setting
    noise: np.ndarray  # by hour
    carry: np.ndarray  # the errors' autocorrelations: with the last one, and with a day before
    deviation: np.ndarray  # of the mean alone, up to a day ahead

    keeps_outliers = True  # a weekend that was seen once looks like one

    @classmethod
    def fit(cls, spec: Spec, series: Series, validation: Validation) -> Self | None:
        if not (validation.day and spec.fallback and spec.seasonal):
            return None
        validation, m, count = validation.with_outliers(), validation.day, len(series.info)
        data, days = validation.data, _days(series, True, np.zeros(count, np.int64))
        times = (data.end - data.begin)[:, None] + np.arange(-MEMORY * m, 0, -(-m // (2 * _HOURS)))
        values, hour = _at(data, times), _hour(days, times)
        days = days._replace(rest=_days_of_rest(values, hour))
        errors = values[:, :, None] - _means(data, days, times, times)
        sizes = np.nansum(np.abs(errors), axis=1)
        mix = np.nan_to_num(sizes.min(axis=1, keepdims=True) / sizes, nan=1.0) ** POWER
        mix /= mix.sum(axis=1, keepdims=True)
        errors = np.einsum("srg,sg->sr", errors, mix)
        day, seen = times.shape[1] // MEMORY, ~np.isnan(errors)
        noise, errors = _noise_by_hour(np.abs(errors), hour, day), np.nan_to_num(errors)
        recent = errors * RECENCY ** np.linspace(MEMORY / 2, 0, times.shape[1])
        products = [(recent[:, lag:] * recent[:, :-lag]).sum(axis=1) for lag in (1, day)]
        carry = np.fmax(products / (recent**2).sum(axis=1), 0.0).T
        deviation = _DEVIATION * np.abs(errors).sum(axis=1) / seen.sum(axis=1)
        fitted = cls(np.ones(count), days.rest, mix, noise, carry, deviation)
        weight = validation.weigh(partial(fitted._forecast, days), HEAD_START)[0]
        fitted.weight = weight * seen.any(axis=1)
        return fitted if fitted.weight.any() else None

    def _forecast(self, days: Days, data: Data, times: np.ndarray) -> np.ndarray:
        def mean(at: np.ndarray, stops: np.ndarray) -> np.ndarray:
            return np.einsum("srg,sg->sr", _means(data, days, at, stops), self.mix)

        def error(at: np.ndarray) -> np.ndarray:
            return np.nan_to_num(_at(data, at) - mean(at, at))

        m, origins = days.period.clip(1)[:, None], times.clip(0, (data.end - data.begin)[:, None])
        whole_days, rest = np.divmod(times - origins, m)
        first = self.carry[:, :1] * np.exp((origins - times) / m / FADING)
        later = (1.0 - first) * self.carry[:, 1:] ** (1 + whole_days)
        last = origins if np.ptp(origins, axis=1).any() else origins[:, :1]  # one serves them all
        return mean(times, origins) + first * error(last - 1) + later * error(origins - m + rest)

    def predict(self, series: Series, data: Data, times: np.ndarray) -> Share:
        days = _days(series, self.weight > 0.0, self.rest)
        lead = (times - (data.end - data.begin)[:, None]).clip(0) / days.period.clip(1)[:, None]
        unexplained = np.sqrt(1.0 - (self.carry[:, :1] * np.exp(-lead / FADING)) ** 2)
        deviation = self.deviation[:, None] * unexplained
        share = Share.of(self.weight, self._forecast(days, data, times), deviation)
        share = share._replace(most=share.most * np.sqrt(1.0 + lead / _DOUBLING))
        noise = np.take_along_axis(self.noise, _hour(days, times) % _HOURS, axis=1)
        return share._replace(spread=np.where(self.weight[:, None] > 0.0, noise, 1.0))

    def describe(self, spec: Spec, series: Series) -> Iterator[str]:
        rests = [name for k, name in enumerate(_WEEKDAYS) if self.rest[0] >> k & 1]
        kinds = f", with {' and '.join(rests)} as days of rest" * bool(series.timing.is_dated[0])
        yield (
            f"A mean of the same time on similar past days has {self.weight[0]:.0%} of the weight"
            f"{kinds}. Set fallback=False to leave it out."
        )
