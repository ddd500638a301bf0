"""Estimate the regressors' effects before the search, each shrunk by its own evidence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY
from skets.kernels.layout import Data
from skets.kernels.regression import Regression, regress_ahead
from skets.preprocess import scale
from skets.preprocess.anomalies import outliers
from skets.preprocess.days import marked
from skets.preprocess.finding import Effect, Finding, open_steps

RATES = (0.02, 0.2, 0.9)
"""The smoothing rates that the regression allows for, beside a fixed season. Slowest first."""

MEMORY = 90.0
"""In a long series of steps finer than a day, the data's weight fades over so many days."""

_REACH = 4  # memories: a series is long if it has more, and older data is left out

THRESHOLD = 2.0
"""A coefficient's squared t statistic must exceed this, plus 2 log k among k distinct ones."""


@dataclass
class Regressors(Finding):
    """By [series, regressor]."""

    column = "regression"
    coef: np.ndarray
    centre: np.ndarray  # the values at which they have no effect

    @classmethod
    def of(cls, series: Series, batch: Batch) -> Self:
        """Return the series' findings, or zeros."""
        return series.get(cls) or cls(*np.zeros((2, len(series.info), batch.x.shape[1])))

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        return Effect(self.shift(steps)) if self.coef.any() else None

    def shift(self, steps: Steps) -> np.ndarray:
        shift = np.zeros(len(steps.owner))
        for k in np.flatnonzero(self.coef.any(axis=0)):
            own = self.coef[steps.owner, k]
            shift += np.where(own != 0.0, own * (steps.x[:, k] - self.centre[steps.owner, k]), 0.0)
        return shift


def with_regressors(spec: Spec, series: Series, batch: Batch) -> Series:
    """Estimate the coefficients. A series whose effects are clearly linear leaves the root."""
    if not (spec.effects and batch.x.shape[1]):
        return series
    series = series.changed()
    info = series.info
    data = open_steps(batch, series, info["lead"], info["known"])
    if (flags := marked.flags_of(spec, series, batch))["weekdays"].any():
        steps = batch.steps(info["lead"], info["known"])
        data.y[marked.marked_steps(flags, series, steps).at] = np.nan
        data.x[flags["weekdays"][steps.owner] > 0] = 0.0
    centre = _centres(data)
    own = data._replace(y=scale.to_transformed(info, data.y, data.end - data.begin))
    coef, deviance = fit(own, info["cycle"])
    if (outlying := outliers.sizes_in(series, _less(own, coef, centre)) != 0.0).any():
        data.y[outlying] = own.y[outlying] = np.nan
        coef, deviance = fit(own, info["cycle"])
    if info["root"].any():
        plain, rival = _fit_linear(data, centre, info["cycle"])
        linear = (rival < deviance + _jacobian(data)) | (
            not (spec.root_forms or spec.needs_positive)
        )
        linear &= info["root"] & plain.any(axis=1)
        coef[linear], info["root"][linear] = plain[linear], False
    step = series.timing.step
    long = (step < DAY) & ((data.end - data.begin) * step > _REACH * MEMORY) & ~info["occurrence"]
    if len(rows := np.flatnonzero(long)):
        own = data._replace(y=scale.to_transformed(info, data.y, data.end - data.begin))
        recent = _fit_recent(series, own, rows)
        # A regressor that shows nothing of late, perhaps for being rare, keeps its old one.
        coef[rows] = np.where(recent != 0.0, recent, coef[rows])
    return series.including(Regressors(coef, centre))


def _less(data: Data, coef: np.ndarray, centre: np.ndarray) -> Data:
    """Return the data less the regressors' effect."""
    owner = ragged.owners(np.append(data.begin, len(data.y)))
    return data._replace(y=data.y - ((data.x - centre[owner]) * coef[owner]).sum(axis=1))


def _fit_recent(series: Series, data: Data, rows: np.ndarray) -> np.ndarray:
    """Return the coefficients of some long series, with recent days counting for more.

    A volatile day counts for less, by its variance. Otherwise one spike would outweigh the rest.
    """
    weights, steps = np.zeros(len(data.y)), series.timing.step[rows]
    end = data.end[rows]
    begin = end - (_REACH * MEMORY / steps).astype(np.int64)
    for first, last, step in zip(begin, end, steps, strict=True):
        age = (np.arange(last - first)[::-1] * step).astype(np.int64)
        moves = np.nan_to_num(np.diff(data.y[first:last], prepend=np.nan))
        variance = np.bincount(age, moves**2)
        usual = np.median(variance[variance > 0.0]) if variance.any() else 1.0
        weights[first:last] = np.sqrt(np.exp(-age / MEMORY) / np.fmax(variance / usual, 1.0)[age])
    return fit(data._replace(begin=begin, end=end), series.info["cycle"][rows], weights)[0]


def _fit_linear(data: Data, centre: np.ndarray, cycle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients of effects that add to the data itself, and their deviance.

    What they leave may still suit the root better, and must not lose for that.
    """
    coef, deviance = fit(data, cycle)
    rest = _less(data, coef, centre)
    roots = rest._replace(y=scale.root(rest.y), x=np.empty((len(data.y), 0)))
    return coef, np.fmin(deviance, fit(roots, cycle)[1] + _jacobian(rest))


def _jacobian(data: Data) -> np.ndarray:
    """Return the root's Jacobian over all steps, present or not, as the deviance counts them."""
    seen = np.add.reduceat(~np.isnan(data.y), data.begin, dtype=float)
    return scale.root_jacobian(data) * (data.end - data.begin) / seen


def fit(
    data: Data, period: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the deviance of each series."""
    count, k = len(data.begin), data.x.shape[1]
    job = Regression(
        period=period.copy(),
        weights=np.empty(0) if weights is None else weights,
        rates=np.array(RATES),
        threshold=THRESHOLD,
        coef=np.zeros((count, k)),
        deviance=np.full(count, np.inf),
        errors=np.empty((k + 1, (data.end - data.begin).max())),
        gram=np.empty((k + 1, k + 1)),
        trial=np.empty(k),
        slow=np.empty(k),
        phases=np.empty((2, period.max())),
    )
    regress_ahead(data, job)
    return np.where(np.isfinite(job.coef), job.coef, 0.0), job.deviance


def _centres(data: Data) -> np.ndarray:
    """Return where each regressor has no effect: at zero if it gets there, else at its mean."""
    seen = ~np.isnan(data.y)[:, None]
    x = np.where(seen, data.x, np.nan)
    spans_zero = np.fmin.reduceat(x, data.begin) * np.fmax.reduceat(x, data.begin) <= 0.0
    total = np.add.reduceat(np.where(seen, x, 0.0), data.begin)
    return np.where(spans_zero, 0.0, total / np.add.reduceat(seen, data.begin, dtype=float))
