"""Estimate the regressors' effects before the search, each shrunk by its own evidence."""

import numpy as np

from skets.kernels.layout import Data
from skets.kernels.regression import Regression, regress_ahead
from skets.models import ragged
from skets.models.prepare import scale, shocks
from skets.models.record import Series
from skets.models.settings.spec import Spec

RATES = (0.01, 0.05, 0.15, 0.4, 0.9)
SEASONAL_RATES = (0.15, 0.4)
"""The smoothing rates that the regression allows for, beside a fixed season. It takes the best."""

HURDLE = 2.0
"""A coefficient's squared t statistic must exceed this, plus 2 log k among k distinct ones."""


def estimate(spec: Spec, series: Series, data: Data) -> None:
    """Set each series' coefficients. One whose effects are clearly linear leaves the root."""
    info, lengths = series.info, data.end - data.begin
    series.centre[:] = _centres(data)
    working = data._replace(y=scale.to_working(info, data.y, lengths))
    series.coef[:], deviance = fit(working, info["cycle"])
    if (shocked := shocks.measure(info, _less(working, series, series.coef))[0] != 0.0).any():
        data.y[shocked] = working.y[shocked] = np.nan
        series.coef[:], deviance = fit(working, info["cycle"])
    if not info["root"].any():
        return
    coef, rival = _fit_linear(data, series)
    linear = rival < deviance + _jacobian(data)
    linear |= not (spec.root or spec.needs_positive)
    linear &= info["root"] & coef.any(axis=1)
    series.coef[linear], info["root"][linear] = coef[linear], False


def _less(data: Data, series: Series, coef: np.ndarray) -> Data:
    """Return the data less the regressors' effect."""
    owner = ragged.owners(np.append(data.begin, len(data.y)))
    return data._replace(y=data.y - ((data.x - series.centre[owner]) * coef[owner]).sum(axis=1))


def _fit_linear(data: Data, series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients of effects that add to the data itself, and their deviance.

    What they leave may still suit the root better, and must not lose for that.
    """
    coef, deviance = fit(data, series.info["cycle"])
    rest = _less(data, series, coef)
    roots = rest._replace(y=scale.root(rest.y), x=np.empty((len(data.y), 0)))
    on_root = fit(roots, series.info["cycle"])[1] + _jacobian(rest)
    positive = np.fmin.reduceat(rest.y, data.begin) > 0.0
    return coef, np.where(positive, np.fmin(deviance, on_root), deviance)


def _jacobian(data: Data) -> np.ndarray:
    """Return the root's Jacobian over all steps, present or not, as the deviance counts them."""
    seen = np.add.reduceat(~np.isnan(data.y), data.begin, dtype=float)
    return scale.root_jacobian(data) * (data.end - data.begin) / seen


def fit(data: Data, period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the deviance of each series."""
    count, k = len(data.begin), data.x.shape[1]
    job = Regression(
        period=period.copy(),
        rates=np.array(RATES),
        seasonal_rates=np.array(SEASONAL_RATES),
        hurdle=HURDLE,
        coef=np.zeros((count, k)),
        deviance=np.full(count, np.inf),
        errors=np.empty((k + 1, (data.end - data.begin).max())),
        gram=np.empty((k + 1, k + 1)),
        trial=np.empty(k),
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
