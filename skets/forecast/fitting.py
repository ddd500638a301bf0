"""Fit a batch of series, chunk by chunk: preprocessing, then a main model, then side models."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Workers, chunks
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.forecast import readings
from skets.forecast.history import fitted_values, set_aside
from skets.forecast.record import PlainReading, Record
from skets.models import registry
from skets.models.validation import horizon_of
from skets.preprocess import extent, pipeline, plain
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly

_SERIES_COST = 16  # what a series costs beside its values
_PRUNED = 4  # a pruned search gets through this many times the values of the others


def fit(spec: Spec, batch: Batch, workers: Workers) -> Record:
    """Fit every series. One that cannot be fitted gets its error in the record."""
    parts = chunks(costs := batch.lengths + _SERIES_COST)
    if len(parts) > 1 and spec.pruned and workers.alone:
        parts = chunks(costs, _PRUNED)
    jobs = ((spec, batch.take(part)) for part in parts)
    return ragged.concatenate(workers.map(fit_chunk, jobs, len(parts)), len(parts))


@np.errstate(all="ignore")
def fit_chunk(spec: Spec, batch: Batch) -> Record:
    """Fit series together. Each one's result is the same as if it were alone."""
    series = extent.measure(spec, batch)
    if series.failed.any():  # keep unusable data away from preprocessing
        rows = np.flatnonzero(~series.failed)
        parts = [(rows, fit_chunk(spec, batch.take(rows)))] if len(rows) else []
        return _joined(spec, series, batch, parts)
    record = _fit_reading(spec, pipeline.prepare(spec, series, batch), batch)
    if spec.effects and (differs := plain.differs(record.series, horizon_of(series))).any():
        rows = np.flatnonzero(differs)
        full, part = record.take(rows), batch.part(rows)
        other = _fit_reading(spec, plain.reading(full.series, part), part)
        weight = readings.weigh(spec, full, other, part)
        record = record.replacing([PlainReading.of(other, rows, weight, len(record.info))])
    return _without_bias(record, batch) if spec.remove_bias else record


def _fit_reading(spec: Spec, series: Series, batch: Batch) -> Record:
    parts = list(_fit_models(spec, series, batch))
    for rows, part in parts:
        series.error[rows], series.info["error_at"][rows] = part.series.error, part.info["error_at"]
    return _joined(spec, series, batch, parts)


def _joined(
    spec: Spec, series: Series, batch: Batch, parts: list[tuple[np.ndarray, Record]]
) -> Record:
    """Put fitted parts together with the series that have a fit error."""
    if len(rows := np.flatnonzero(series.failed)):
        parts.append((rows, _without_models(spec, ragged.take(series, rows), batch)))
    return ragged.interleave(parts)


def _fit_models(spec: Spec, series: Series, batch: Batch) -> Iterator[tuple[np.ndarray, Record]]:
    left = np.ones(len(series.info), bool)
    for kind in registry.MAIN_MODELS:
        if not len(rows := np.flatnonzero(left & kind.suits(spec, series))):
            continue
        left[rows] = False
        for own, fitted, main, validation in kind.fit(spec, series, batch, rows):
            sides = [
                each.fit(spec, fitted, validation) for each in registry.SIDE_MODELS if validation
            ]
            for side in filter(None, sides):
                fitted.info["adjusted"] |= side.weight > 0.0
            yield own, Record.of(fitted, main, *sides)


def _without_models(spec: Spec, series: Series, batch: Batch) -> Record:
    series = series.changed(adjusted=False, occurrence=False, nonnegative=False, root=False)
    series = series.changed(longest_outlier=0, checks_sizes=False, tails=0)
    series = series._replace(anomalies=table.of_kind(series, Anomaly.GROSS), found={})
    kind: Any = next(each for each in registry.MAIN_MODELS if np.all(each.suits(spec, series)))
    return Record.of(series, kind.unfitted(series, batch.x.shape[1]))


def _without_bias(record: Record, batch: Batch) -> Record:
    residuals = batch.values - fitted_values(record, batch)
    residuals[set_aside(record, batch)] = np.nan
    total = np.add.reduceat(np.nan_to_num(residuals), batch.offsets[:-1])
    bias = np.where(record.failed, 0.0, total / record.info["nobs"])
    return record._replace(series=record.series.changed(bias=bias))
