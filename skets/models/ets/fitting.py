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
from skets.models.ets.estimate import search
from skets.models.ets.members import Ensemble
from skets.models.validation import Validation, rolling_origins
from skets.preprocess import adjustment, scale

_JUDGED = 2  # the heaviest members stand for the fit beside other models: more change no score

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

    Also return the series that fit much worse than their search predicted.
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
    trace, misled = _measure(spec, fit, data, rolling and rolling.origins, day)
    _settle(fit, data, trace)
    if rolling is None:
        return fit, None, misled
    return fit, _validation(fit, batch, data, rolling, trace.copies, day), misled


def _validation(
    fit: Ensemble,
    batch: Batch,
    data: Data,
    rolling: Origins,
    states: np.ndarray,
    day: int,
) -> Validation:
    """Forecast many steps ahead, given the members' states at the origins."""
    rolling = rolling._replace(root=fit.info["root"].copy())  # an exact fit may have left it
    data = data._replace(y=scale.root_where(rolling.root.repeat(data.end - data.begin), data.y))
    first, owner, weight = fit.offsets[:-1], fit.owner, fit.members.stats["weight"]
    shares = weight * (np.arange(len(owner)) - first[owner] < _JUDGED)
    shares /= np.add.reduceat(shares, first)[owner]
    room = np.empty((2, fit.members.periods.shape[1]), np.int64)
    look_ahead(fit.members.models, owner, shares, states, rolling, *room)
    return Validation(
        data,
        rolling,
        day,
        partial(adjustment.transformed, batch, fit.series, fit.info["known"]),
    )


def _measure(
    spec: Spec, fit: Ensemble, data: Data, origins: np.ndarray | None, day: int
) -> tuple[filtering.Trace, np.ndarray]:
    """Run the estimates through the data, for the last states and the innovations' variance."""
    members, stats, misled = fit.members, fit.members.stats, np.empty(0, np.int64)
    discount = calibration.discount(fit, day)
    trace = filtering.run(
        fit, data, members.initial, fit.info["lead"], filtering.STATES_ONLY, discount, origins
    )
    members.state[:] = trace.state
    if isinstance(spec, SmoothingSpec):
        sigma2 = trace.totals["squares"] / stats["nobs"]
        if spec.pruned:
            worse = search.restate_likelihood(fit, sigma2, trace.totals["log_units"])
            misled = (
                np.flatnonzero(worse & ~fit.series.failed) if np.count_nonzero(worse) else misled
            )
        stats["sigma2"] = sigma2
    return trace, misled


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
