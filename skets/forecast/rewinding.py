"""Move the states of a record, forwards or back."""

import numpy as np

from skets.core.batch import Batch
from skets.forecast.record import PlainReading, Record
from skets.kernels.layout import Data
from skets.preprocess import adjustment, pipeline


def filtered(
    record: Record, data: Data, start: np.ndarray, afresh: np.ndarray
) -> tuple[Record, np.ndarray]:
    """Move the models' states, and tell which series broke theirs."""
    moved = [each.filter(record.series, data, start, afresh) for each in record.main_models]
    models, broken = zip(*moved, strict=True)
    return record.replacing(models), np.logical_or.reduce(broken)


@np.errstate(all="ignore")
def rewind(record: Record, batch: Batch, stop: np.ndarray) -> Record:
    """Return the record as it would stand after the first ``stop`` values, with its parameters."""
    series, known, _ = pipeline.with_anomalies(record.series, batch, stop)
    record, start = record._replace(series=series.changed(known=known)), 0 * stop
    data = adjustment.view(batch, record.series, start, known)
    record = filtered(record, data, start, start == 0)[0]
    for plain in record.all_of(PlainReading):
        if len(rows := np.flatnonzero(plain.weight)):
            moved = rewind(plain.records.values, batch.part(rows), stop[rows])
            record = record.replacing([PlainReading.of(moved, rows, plain.weight[rows], len(stop))])
    return record
