"""Fit a batch of series, chunk by chunk, for any of the three models."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Workers, chunks
from skets.core.settings.smoothing import SmoothingSpec
from skets.core.settings.spec import Spec
from skets.core.timing import DAY
from skets.forecast import kinds
from skets.forecast.history import fitted_values, set_aside
from skets.forecast.record import Record, Series, interleave, join, record_fault, without_models
from skets.kernels import rivals
from skets.kernels.layout import VARIANCE_FLOOR, Data
from skets.models.ets import calibration, filtering
from skets.models.ets.estimate import search, weights
from skets.models.intermittent import estimate as sparse
from skets.models.naive import fallback
from skets.models.theta import estimate as theta
from skets.preprocess import extent, periods, pipeline, scale
from skets.preprocess.shocks import Shocks

_JUDGED = 2  # the heaviest members stand for the fit beside the rules: more change no score
_SERIES_COST = 16  # what a series costs beside its values
_QUICK = 4  # the default search gets through this many times the values of the others


def fit(spec: Spec, batch: Batch, workers: Workers) -> Record:
    """Fit every series. One that cannot be fitted gets a fault in the record."""
    parts = chunks(costs := batch.lengths + _SERIES_COST)
    if len(parts) > 1 and spec.thrifty and workers.alone:
        parts = chunks(costs, _QUICK)
    jobs = ((spec, batch.take(part)) for part in parts)
    return join(workers.map(fit_chunk, jobs, len(parts)), len(parts))


@np.errstate(all="ignore")
def fit_chunk(spec: Spec, batch: Batch) -> Record:
    """Fit series together. Each one's result is the same as if it were alone."""
    series = extent.measure(spec, batch)
    if series.fault.any():  # keep unusable data away from the stages
        rows = np.flatnonzero(~series.fault.astype(bool))
        fitted = [(rows, fit_chunk(spec, batch.take(rows)))] if len(rows) else []
    else:
        series, offer = pipeline.prepare(spec, series, batch)
        fitted = list(_fit_groups(spec, batch, series, offer))
    if len(rows := np.flatnonzero(series.fault)):
        fitted.append((rows, without_models(ragged.take(series, rows), batch.x.shape[1])))
    return interleave(fitted)


def _fit_groups(
    spec: Spec, batch: Batch, series: Series, offer: periods.Offer
) -> Iterator[tuple[np.ndarray, Record]]:
    """Yield the places and the record of series that get the same candidates, and note faults."""
    usable = _estimator(spec).usable_periods(spec, series, offer.whole)
    step = series.timing.step
    day = np.where(spec.far_sighted & (step < 0.9 * DAY), np.rint(DAY / step), 0).astype(np.int64)
    is_sparse = kinds.of(series.info) == kinds.SPARSE
    keys = np.column_stack([usable, is_sparse, offer.smooth.any(axis=1), day])
    left = np.flatnonzero(~series.fault.astype(bool))
    while len(left):
        alike = (keys[left] == keys[left[0]]).all(axis=1)
        rows, left = left[alike], left[~alike]
        whole, (*used, is_sparse, fine, day) = len(rows) == len(keys), keys[rows[0]].tolist()
        part, own = (batch, series) if whole else (batch.take(rows), ragged.take(series, rows))
        fit_group = (
            sparse.fit_group if is_sparse else partial(_fit_members, fine=bool(fine), day=day)
        )
        record = fit_group(spec, part, own, tuple(filter(None, used)))
        series.fault[rows] = record.series.fault
        if (failed := record.failed).any():
            series.info[rows] = record.info
            record, rows = record.take(np.flatnonzero(~failed)), rows[~failed]
        yield rows, record


def _estimator(spec: Spec) -> ModuleType:
    return search if isinstance(spec, SmoothingSpec) else theta


def _fit_members(
    spec: Spec, batch: Batch, series: Series, periods: tuple[int, ...], fine: bool, day: int
) -> Record:
    """Fit the recursion. ``fine`` data has a smooth season on offer."""
    info = series.info
    if (fine or day) and isinstance(spec, SmoothingSpec):
        spec = dataclasses.replace(spec, fine=fine, day=day)
    data = pipeline.view(batch, series, info["lead"], info["known"])
    if spec.effects:  # the regressors' effects are already out
        data = data._replace(x=np.empty((len(data.y), 0)))
    record = _estimator(spec).fit_group(spec, data, series, periods)
    if spec.effects and batch.x.shape[1]:
        none = np.zeros((len(record.members.forms), batch.x.shape[1]))
        record = record._replace(members=record.members._replace(coef=none))
    trials = fallback.plan_trials(series, data.end - data.begin) if spec.fallback or day else None
    trace, misled = _measure(spec, record, data, trials and trials.origins)
    again = None
    if len(misled) and isinstance(spec, SmoothingSpec) and not spec.wary:
        few = dataclasses.replace(spec, wary=True), batch.take(misled), ragged.take(series, misled)
        again = _fit_members(*few, periods, fine, day)
    _settle(spec, record, data, batch, trace)
    if trials:
        record = _check(spec, record, data, trials, trace.copies)
    if again is None:
        return record
    places = np.arange(len(info))
    places[misled] = len(info) + np.arange(len(misled))
    return join([record, again], 2).take(places)


def _check(
    spec: Any, record: Record, data: Data, trials: rivals.Trials, states: np.ndarray
) -> Record:
    """Judge the members many steps ahead, given their states at the origins."""
    series = record.series
    trials = trials._replace(root=series.info["root"].copy())  # an exact fit may have left it
    data = data._replace(y=scale.root_where(trials.root.repeat(data.end - data.begin), data.y))
    if spec.day:
        errors = _look_ahead(record, record.members.stats["weight"], data, trials, states.copy())
        record, kept = weights.reweigh(spec, record, errors)
        states = states[kept]
    if spec.fallback:
        first, owner = record.offsets[:-1], record.owner
        shares = record.members.stats["weight"] * (np.arange(len(owner)) - first[owner] < _JUDGED)
        shares /= np.add.reduceat(shares, first)[owner]
        _look_ahead(record, shares, data, trials, states)

        def forecast(which: np.ndarray, far: rivals.Trials) -> None:
            weight, last = record.members.stats["weight"], record.members.state[:, None]
            _look_ahead(record, weight * which[owner], data, far, last.copy())

        pipeline.note(series, fallback.Fallback.check(spec, series, data, trials, forecast))
    return record


def _look_ahead(
    record: Record, shares: np.ndarray, data: Data, trials: rivals.Trials, states: np.ndarray
) -> np.ndarray:
    """Put the forecasts from the origins in ``trials``, and return each member's error."""
    models, errors, trials.ahead[:] = record.members.models, np.zeros(len(states)), 0.0
    room = np.empty((2, models.periods.shape[1]), np.int64)
    rivals.look_ahead(data, models, record.owner, shares.copy(), states, trials, errors, *room)
    return errors


def _measure(
    spec: Spec, record: Record, data: Data, origins: np.ndarray | None
) -> tuple[filtering.Trace, np.ndarray]:
    """Run the estimates through the data, for the last states and the shocks' variance.

    Also return the series that fit much worse than their search predicted.
    """
    members, stats, misled = record.members, record.members.stats, np.empty(0, np.int64)
    fade = calibration.fade(record, getattr(spec, "day", 0))
    trace = filtering.run(
        record, data, members.initial, record.info["lead"], filtering.STATES_ONLY, fade, origins
    )
    members.state[:] = trace.state
    if isinstance(spec, SmoothingSpec):
        sigma2 = trace.totals["squares"] / stats["nobs"]
        if spec.thrifty:
            worse = search.restate_likelihood(record, sigma2, trace.totals["log_units"])
            misled = np.flatnonzero(worse & ~record.failed) if np.count_nonzero(worse) else misled
        stats["sigma2"] = sigma2
    return trace, misled


def _settle(spec: Spec, record: Record, data: Data, batch: Batch, trace: filtering.Trace) -> None:
    """Set each member's spread and each series' bias, and note states that overflow."""
    stats = record.members.stats
    stats["sigma2"][stats["sigma2"] <= VARIANCE_FLOOR] = 0.0
    stats["spread"] = calibration.spread(record, data, trace.totals)
    _keep_exact_fits_exact(record)
    broken = np.logical_or.reduceat(~np.isfinite(trace.state).all(axis=1), record.offsets[:-1])
    record_fault(record.series, broken, "the model's states overflow. Use a form with fewer parts.")
    if isinstance(spec, SmoothingSpec) and spec.remove_bias:
        residuals = batch.values - fitted_values(record, batch)
        residuals[set_aside(record, batch)] = np.nan
        total = np.add.reduceat(np.nan_to_num(residuals), batch.offsets[:-1])
        record.info["bias"] = total / record.info["nobs"]


def _keep_exact_fits_exact(record: Record) -> None:
    """Take an exact fit off the root, where nothing needs it: a root and its square round."""
    series, first = record.series, record.offsets[:-1]
    exact = (record.members.stats["sigma2"][first] == 0.0) & ~record.members.forms["root"][first]
    if exact.any():
        needed = Shocks.of(series).tails["share"].any(axis=1)
        for stage in series.found.values():
            needed |= stage.acts & stage.has_effect
        record.info["root"] &= ~exact | needed
