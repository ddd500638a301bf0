"""From the estimates of a search to members that can forecast."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skets.core.batch import Batch
from skets.core.series import Series, record_error
from skets.core.settings.smoothing import SmoothingSpec
from skets.core.settings.spec import Spec
from skets.kernels.layout import VARIANCE_FLOOR, Data
from skets.kernels.origins import Origins, look_ahead
from skets.models.ets import calibration, filtering
from skets.models.ets.members import Ensemble
from skets.models.validation import Validation, rolling_origins
from skets.preprocess import adjustment, scale

_MOST_LOSS, _MOST_LOSS_BY_VALUE = 2.0, 0.05  # in deviance; the second is 5% of the variance

Estimator = Callable[[Any, Data, Series, tuple[int, ...]], Ensemble]


def fit_group(
    estimate: Estimator,
    spec: Spec,
    batch: Batch,
    series: Series,
    periods: tuple[int, ...],
    day: int,
) -> tuple[Ensemble, Validation | None, np.ndarray]:
    """Fit series that all support ``periods``, and have ``day`` steps in a day or 0.

    Also tell which series fit much worse than their search predicted.
    """
    info = series.info
    data = adjustment.view(batch, series, info["lead"], info["known"])
    if spec.effects:  # the regressors' effects are already out
        data = data._replace(x=np.empty((len(data.y), 0)))
    fit = estimate(spec, data, series, periods)
    if spec.effects and batch.x.shape[1]:
        none = np.zeros((len(fit.members.forms), batch.x.shape[1]))
        fit = fit._replace(members=fit.members._replace(coef=none))
    rolling = rolling_origins(series, data.end - data.begin) if spec.fallback else None
    members, origins = fit.members, rolling and rolling.origins
    discount, rows = calibration.discount(fit, day), filtering.STATES_ONLY
    trace = filtering.run(fit, data, members.initial, info["lead"], rows, discount, origins)
    members.state[:], misled = trace.state, np.zeros(len(info), bool)
    if spec.pruned:
        misled = _restate_likelihood(fit, trace.totals)
    if isinstance(spec, SmoothingSpec):
        members.stats["sigma2"] = trace.totals["squares"] / members.stats["nobs"]
    _settle(fit, data, trace)
    return fit, rolling and _validation(fit, batch, data, rolling, trace.copies, day), misled


def _validation(
    fit: Ensemble, batch: Batch, data: Data, rolling: Origins, states: np.ndarray, day: int
) -> Validation:
    """Forecast many steps ahead, given the heaviest member's states at the origins.

    It stands for the whole fit beside other models, since more members improve no score.
    """
    rolling = rolling._replace(root=fit.info["root"].copy())  # an exact fit may have left it
    data = data._replace(y=scale.root_where(rolling.root.repeat(data.end - data.begin), data.y))
    room = np.empty((2, fit.members.periods.shape[1]), np.int64)
    look_ahead(fit.members.models, fit.offsets[:-1], states, rolling, room)
    with_outliers = partial(adjustment.transformed, batch, fit.series, fit.info["known"])
    return Validation(data, rolling, day, with_outliers)


def _restate_likelihood(fit: Ensemble, totals: np.ndarray) -> np.ndarray:
    """Make the members' likelihoods exact. After an unchecked last step they were predictions.

    Return which series the predictions have misled. That happens where alpha is near zero, since
    a small move in the damping or the first trend then carries through the whole series.
    """
    stats, considered = fit.members.stats, fit.candidates.values
    sigma2 = np.maximum(totals["squares"] / stats["nobs"], VARIANCE_FLOOR)
    change = stats["nobs"] * np.log(sigma2 / stats["sigma2"]) + 2.0 * totals["log_units"]
    loss = np.add.reduceat(stats["weight"] * change, fit.offsets[:-1])
    change[~np.isfinite(change)] = 0.0
    stats["loglik"] -= 0.5 * change
    considered["criterion"][considered["weight"] > 0.0] += change  # the search ranks both alike
    return ~(loss < _MOST_LOSS + _MOST_LOSS_BY_VALUE * fit.info["nobs"]) & ~fit.series.failed


def _settle(fit: Ensemble, data: Data, trace: filtering.Trace) -> None:
    """Set each member's spread, and note states that overflow."""
    stats, first, series = fit.members.stats, fit.offsets[:-1], fit.series
    stats["sigma2"][stats["sigma2"] <= VARIANCE_FLOOR] = 0.0
    stats["spread"] = calibration.spread(fit, data, trace.totals)
    broken = np.logical_or.reduceat(~np.isfinite(trace.state).all(axis=1), first)
    record_error(series, broken, "the model's states overflow. Use a form with fewer parts.")
    if (exact := (stats["sigma2"][first] == 0.0) & ~fit.members.forms["root"][first]).any():
        # A root and its square round, so an exact fit leaves the root unless something needs it.
        needed = series.info["tails"]["share"].any(axis=1)
        for each in adjustment.findings(series):
            needed |= each.acts & each.has_effect
        series.info["root"] &= ~exact | needed
