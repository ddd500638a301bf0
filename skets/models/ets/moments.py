"""Each member's forecast and its variance, at any positions, on the models' scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Query
from skets.kernels import moments, paths, runs
from skets.kernels.layout import Kind
from skets.models.ets import filtering
from skets.models.ets.members import Ensemble


class Moments(NamedTuple):
    """By [member, row]. Positions before a series' start are NaN. Unasked fields are filler."""

    mean: np.ndarray
    unit: np.ndarray  # what an innovation of 1 adds in that step
    variance: np.ndarray


Variances = Callable[[Ensemble, filtering.Trace, np.ndarray, np.ndarray], np.ndarray]
"""From a projection, each member's steps and its innovations' variance to variances by step."""


def has_closed_form(forms: np.ndarray) -> np.ndarray:
    """Tell which forms have an exact forecast variance."""
    error, mul = forms["error"], Kind.MUL.value
    linear = (error == Kind.ADJUSTED.value) | ((error != mul) & (forms["season"] != mul))
    return (forms["trend"] != mul) & (linear | ((error == mul) & ~forms["ar"]))


def regression(fit: Ensemble, query: Query) -> np.ndarray | float:
    """Return what the regressors add, by [member, row]."""
    if not fit.members.coef.any():
        return 0.0
    return (query.x[fit.owner] * fit.members.coef[:, None, :]).sum(axis=2)


def member_moments(
    fit: Ensemble,
    batch: Batch,
    query: Query,
    sigma2: np.ndarray | None = None,
    variances: Variances | None = None,
) -> Moments:
    """Predict with each member; given the innovations' variances, find the forecast's too.

    In the sample, predictions are one step ahead. ``variances`` gives the variances after it.
    """
    owner, ahead = fit.owner, query.ahead(fit.series)
    if ahead.max() < 1:
        return _in_sample(fit, batch, query, sigma2)
    steps = np.maximum(ahead.max(axis=1), 1)
    rows = filtering.PREDICTIONS if sigma2 is None else filtering.ERRORS
    trace = filtering.project(fit, steps.max(), rows)
    cells = trace.offsets[:-1, None] + (np.maximum(ahead, 1) - 1)[owner]
    mean = trace.rows[runs.PREDICTION].take(cells) + regression(fit, query)
    unit = variance = mean if sigma2 is None else trace.rows[runs.UNIT].take(cells)
    if variances and sigma2 is not None:
        variance = variances(fit, trace, steps[owner], sigma2).take(cells)
    if ahead.min() >= 1:
        return Moments(mean, unit, variance)
    past = _in_sample(fit, batch, query, sigma2)
    return Moments(*np.where((ahead < 1)[owner], past, (mean, unit, variance)))


def _in_sample(fit: Ensemble, batch: Batch, query: Query, sigma2: np.ndarray | None) -> Moments:
    """Answer for the positions among the observations. The others get arbitrary values."""
    rows = filtering.PREDICTIONS if sigma2 is None else filtering.ERRORS
    past = filtering.replay(fit, batch, np.maximum(fit.info["known"], 1), rows)
    cells = query.positions[fit.owner]
    cells += past.offsets[:-1, None]
    found = past.rows[: runs.UNIT + 1].take(cells, axis=1, mode="clip")
    if query.positions.min() < 0:
        found[:, query.positions[fit.owner] < 0] = np.nan
    mean, unit = found[runs.PREDICTION] + regression(fit, query), found[-1]
    return Moments(mean, unit, unit if sigma2 is None else sigma2[:, None] * unit**2)


def summed_responses(fit: Ensemble, steps: int) -> np.ndarray:
    """Return ``[member, step]``: a linear model's forecast variance, in one-step variances."""
    sums = np.empty((len(fit.members.forms), steps))
    moments.summed_responses(fit.members.models, sums)
    return sums


def _projection(
    fit: Ensemble, trace: filtering.Trace, steps: np.ndarray, sigma2: np.ndarray
) -> moments.Projection:
    unit, season = (trace.rows[row].reshape(len(steps), -1) for row in (runs.UNIT, runs.SEASON))
    variance = np.zeros(unit.shape)
    return moments.Projection(steps, sigma2.copy(), fit.members.state, unit, season, variance)


def first_order_variances(
    fit: Ensemble, trace: filtering.Trace, steps: np.ndarray, sigma2: np.ndarray
) -> np.ndarray:
    """Leave out products of innovations. Under multiplicative errors those grow without bound."""
    projection = _projection(fit, trace, steps, sigma2)
    moments.first_order(fit.members.models, projection)
    return projection.variance


def exact_variances(
    fit: Ensemble, trace: filtering.Trace, steps: np.ndarray, sigma2: np.ndarray
) -> np.ndarray:
    """Use the closed form. Without one, linearise the model about its forecast."""
    members, models = fit.members, fit.members.models
    formula = has_closed_form(members.forms) & ~members.forms["dynamic"]
    projection = _projection(fit, trace, steps * formula, sigma2)
    variance = projection.variance
    if formula.any():
        degree = max(fit.series.periods.shape[1], 2) + 2  # the same alone and in a panel
        nodes, weights = np.polynomial.hermite_e.hermegauss(degree)
        room = np.empty((2, variance.shape[1]))
        moments.variances(models, projection, moments.Normal(nodes, weights / weights.sum()), room)
    if not formula.all():
        start = paths.starts(models, fit.time, members.state, variance.shape[1])
        paths.respond(models, start, steps * ~formula, variance)
        variance[~formula] *= sigma2[~formula, None]
    return variance
