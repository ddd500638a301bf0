"""Calibrated intervals: the uncertainty that the textbook variance leaves out.

The textbook treats the form, the parameters and the innovations' variance as known and constant.
Calibration weights recent innovations more, corrects for the parameters fitted to them, adds the
error of the estimated level and drift, and uses Student's t.
"""

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Query
from skets.kernels.layout import VARIANCE_FLOOR, Data, Kind
from skets.models.ets.members import Ensemble
from skets.models.ets.moments import Moments, Variances, member_moments
from skets.preprocess.smooth import SmoothSeasons

RECENT_SHARE = 0.75
"""The share of the innovations' variance that comes from recent ones rather than from all."""

MEMORY = 2.0
"""Recent innovations fade over this many times the square root of the series' length."""

MOST_DAYS = 4
"""In sub-daily data they fade within this many days, or within as many steps as in hourly data."""

_MOST_EXPLAINED = 0.3
_LEAST_FREEDOM = 3  # Student's t needs more than two degrees of freedom to have a variance


def discount(fit: Ensemble, day: int) -> np.ndarray:
    """Return what is left of an innovation's weight after a step, given a day's steps or 0."""
    memory = MEMORY * np.sqrt(fit.members.stats["nobs"])
    return np.exp(-1.0 / (np.minimum(memory, MOST_DAYS * max(day, 24)) if day else memory))


def _left_over(stats: np.ndarray) -> np.ndarray:
    return np.maximum(stats["nobs"] - stats["n_params"] + 1, 0)


def spread(fit: Ensemble, data: Data, totals: np.ndarray) -> np.ndarray:
    """Return each member's calibrated variance of the innovations."""
    stats = fit.members.stats
    recent = totals["recent"] / np.maximum(totals["mass"], 1.0)
    variance = stats["sigma2"] + RECENT_SHARE * (recent - stats["sigma2"])
    df = _left_over(stats)
    squares = variance * stats["nobs"]
    if (lacking := np.maximum(_LEAST_FREEDOM - df, 0)).any():
        # A fit that uses up its data has no errors to show. The data's range stands in for them.
        low, high = np.fmin.reduceat(data.y, data.begin), np.fmax.reduceat(data.y, data.begin)
        relative = fit.members.forms["error"] == Kind.MUL.value
        width = (high - low)[fit.owner] / np.where(relative, high[fit.owner], 1.0)
        squares += lacking * width**2
    variance = squares / (df + lacking)
    if seasons := fit.series.get(SmoothSeasons):
        # They fit some noise, which then is missing from the errors and comes back doubled.
        share = np.minimum(seasons.n_params[fit.owner] / stats["nobs"], _MOST_EXPLAINED)
        variance *= (1.0 + share) / (1.0 - share)
    return np.where(variance > VARIANCE_FLOOR, variance, 0.0)


def degrees_of_freedom(fit: Ensemble, calibrated: bool = True) -> np.ndarray:
    """Return each series' degrees of freedom. The fading weights count as a sample of their own."""
    if not calibrated:
        return np.full(len(fit.info), np.inf)
    stats = fit.members.stats
    faded = 2.0 * MEMORY * np.sqrt(np.maximum(stats["nobs"], 1))
    df = 1.0 / (1.0 / np.maximum(_left_over(stats), 1) + 1.0 / faded)
    return np.maximum(fit.average(df[:, None])[:, 0], _LEAST_FREEDOM)


def estimation_error(fit: Ensemble, members: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return the variance that estimation adds ``ahead`` steps on, in one-step variances.

    ``members`` and ``ahead`` broadcast together. A level that wanders leaves its drift uncertain,
    whether or not the form has one. A level that stands still is a fitted mean or line.
    """
    alpha = fit.members.rates["alpha"][members]
    n = np.maximum(fit.members.stats["nobs"][members], 1)
    h = np.maximum(ahead, 1)
    still = (1.0 - alpha) / n
    line = 12.0 * still * (fit.members.forms["trend"][members] != Kind.NONE.value)
    # This is (alpha * h)**2 / n + still + line * (h / n + 0.5)**2, in powers of h.
    return ((alpha**2 + line / n) / n * h + line / n) * h + (still + 0.25 * line)


def member_forecasts(
    fit: Ensemble, batch: Batch, query: Query, calibrated: bool, variances: Variances
) -> Moments:
    """Return each member's moments, with the textbook's variance or the calibrated one."""
    owner, sigma2 = fit.owner, fit.members.stats["spread" if calibrated else "sigma2"]
    each = member_moments(fit, batch, query, sigma2, variances)
    if not calibrated:
        return each
    ahead = query.ahead(fit.series)
    ahead = ahead if ahead.max() > 1 else ahead[:, :1]  # in the sample, it is the same at each step
    error = estimation_error(fit, np.arange(len(owner))[:, None], ahead[owner])
    return each._replace(variance=each.variance + sigma2[:, None] * each.unit**2 * error)
