"""What a record says about its own past: one-step predictions and states, for each row."""

from collections.abc import Iterator

import numpy as np

from skets.core.batch import Batch, chunks
from skets.core.query import Columns, Query
from skets.forecast import readings
from skets.forecast.forecast import gather
from skets.forecast.record import Record
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly
from skets.preprocess.zeros import ClosingRegressors

_CHUNK_SCALE = 3  # a member's step is cheaper than a fit's value


def _by_length(
    record: Record, batch: Batch
) -> Iterator[tuple[np.ndarray, tuple[Record, Batch, Query]]]:
    """Yield groups of similar length: their rows in the batch, and a question about their past."""
    for at in chunks(record.costs(0, batch.lengths > 0, batch.lengths, 0), _CHUNK_SCALE):
        some, own = batch.take(at), record.take(at)
        # Series that end in a gap need a forecast too, so they go apart.
        kinds = 2 * np.frexp(some.lengths)[1] + (own.info["known"] < some.lengths)
        for series, part in own.groups(kinds):
            query = Query.of_history(data := some.part(series))
            yield batch.offsets[at.start + series, None] + query.positions, (part, data, query)


def fitted_values(record: Record, batch: Batch) -> np.ndarray:
    """Return the one-step prediction for each row of the batch."""
    fitted = np.empty(len(batch.values))
    for rows, question in _by_length(record, batch):
        fitted[rows] = readings.predict(*question).points()
    return fitted


def in_sample(record: Record, batch: Batch) -> Columns:
    """Return the heaviest model's states after each row, and the errors of the forecaster."""
    found = [(at, readings.predict(*each).states()) for at, each in _by_length(record, batch)]
    columns, fitted = gather(found, batch.values.shape), fitted_values(record, batch)
    errors = {"standardised_residual": columns.pop("standardised_residual")}
    return columns | {"fitted": fitted, "residual": batch.values - fitted} | errors


def standardised_residuals(record: Record, batch: Batch) -> np.ndarray:
    """Return that column of ``in_sample`` alone."""
    found = np.empty(len(batch.values))
    for rows, (part, data, query) in _by_length(record, batch):
        # The combination only adds to the other columns, at several times the cost.
        found[rows] = part.main.predict(part.series, data, query).states()["standardised_residual"]
    return found


def set_aside(record: Record, batch: Batch) -> np.ndarray:
    """Mark the rows whose values are treated as missing."""
    return table.mask(record.series, batch, Anomaly.GROSS, Anomaly.OUTLIER)


@np.errstate(all="ignore")
def coefficients(record: Record, batch: Batch) -> np.ndarray:
    """Return each regressor's effect in the data's units (after any Box-Cox transform)."""
    level, coef = np.empty((len(record.info), 1)), np.empty((len(record.info), batch.x.shape[1]))
    for own, part in record.groups() if coef.size else ():
        level[own], coef[own] = part.main.level_and_coefficients(part.series, batch.part(own))
    if closing := record.series.get(ClosingRegressors):
        return np.where(closing.side != 0, -closing.side * level, coef)
    return coef
