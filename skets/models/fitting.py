"""Fit a batch of series, chunk by chunk, for any of the three models."""

from typing import Protocol, cast

import numpy as np

from skets.kernels.layout import VARIANCE_FLOOR, Data
from skets.models import ragged
from skets.models.batch import Batch, Workers, chunks
from skets.models.estimate import search, theta
from skets.models.predict import calibration, filtering
from skets.models.predict.components import fitted_values
from skets.models.prepare import scale
from skets.models.prepare.pipeline import prepare
from skets.models.record import Record, Series, interleave, join, record_fault, without_models
from skets.models.settings.smoothing import SmoothingSpec
from skets.models.settings.spec import Spec

_SERIES_COST = 16  # what a series costs beside its values


class Estimator(Protocol):
    """What a module of ``estimate`` offers for its own kind of spec."""

    def usable_periods(self, spec: Spec, series: Series) -> np.ndarray: ...

    def fit_group(
        self, spec: Spec, data: Data, series: Series, periods: tuple[int, ...]
    ) -> Record: ...


def fit(spec: Spec, batch: Batch, workers: Workers) -> Record:
    """Fit every series. One that cannot be fitted gets a fault in the record."""
    parts = chunks(batch.lengths + _SERIES_COST)
    jobs = ((spec, batch.take(part)) for part in parts)
    return join(workers.map(fit_chunk, jobs, len(parts)), len(parts))


@np.errstate(all="ignore")
def fit_chunk(spec: Spec, batch: Batch) -> Record:
    """Fit series together. Each one's result is the same as if it were alone."""
    series = prepare(spec, batch)
    model = cast(Estimator, search if isinstance(spec, SmoothingSpec) else theta)
    periods = model.usable_periods(spec, series)
    records, places = [], []
    healthy = ~series.fault.astype(bool)
    left = np.flatnonzero(healthy)
    while len(left):
        alike = (periods[left] == periods[left[0]]).all(axis=1)
        rows, left = left[alike], left[~alike]
        part = batch if len(rows) == len(healthy) else batch.take(rows)
        own = ragged.take(series, rows)
        data = scale.window(part, own.info, own.info["lead"], own.info["known"])
        record = model.fit_group(spec, data, own, tuple(int(m) for m in periods[rows[0]] if m))
        _settle(spec, record, data, part)
        if (failed := record.failed).any():
            series.fault[rows], series.info[rows] = own.fault, own.info
            healthy[rows[failed]] = False
            record, rows = record.take(np.flatnonzero(~failed)), rows[~failed]
        records.append(record)
        places.append(rows)
    if not healthy.all():
        places.append(np.flatnonzero(~healthy))
        records.append(without_models(ragged.take(series, places[-1]), batch.x.shape[1]))
    return interleave(records, places)


def _settle(spec: Spec, record: Record, data: Data, batch: Batch) -> None:
    """Run the estimates through the data, for the last states and the shocks' variance."""
    members, stats = record.members, record.members.stats
    fade = calibration.fade(record)
    trace = filtering.run(
        record, data, members.initial, record.info["lead"], filtering.STATES_ONLY, fade
    )
    members.state[:] = trace.state
    if isinstance(spec, SmoothingSpec):
        stats["sigma2"] = trace.totals["squares"] / stats["nobs"]
    stats["sigma2"][stats["sigma2"] <= VARIANCE_FLOOR] = 0.0
    stats["spread"] = calibration.spread(record, data, trace.totals)
    broken = np.logical_or.reduceat(~np.isfinite(trace.state).all(axis=1), record.offsets[:-1])
    record_fault(record.series, broken, "the model's states overflow. Use a form with fewer parts.")
    if isinstance(spec, SmoothingSpec) and spec.remove_bias:
        residuals = batch.values - fitted_values(record, batch)
        hidden = record.info["outlier"] >= 0
        residuals[(batch.offsets[:-1] + record.info["outlier"])[hidden]] = np.nan
        total = np.add.reduceat(np.nan_to_num(residuals), batch.offsets[:-1])
        record.info["bias"] = total / record.info["nobs"]
