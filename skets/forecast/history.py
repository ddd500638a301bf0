"""What a record says about its own past: one-step predictions and states, for each row."""

from collections.abc import Iterator

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, chunks
from skets.core.query import Columns, Query
from skets.forecast import staged
from skets.forecast.forecast import gather
from skets.forecast.kinds import Group, groups
from skets.forecast.record import Record
from skets.models.ets import components
from skets.preprocess.shocks import Shocks
from skets.preprocess.stage import is_hidden

_CHUNK_SCALE = 3  # a member's step is cheaper than a fit's value


def _by_length(record: Record, batch: Batch) -> Iterator[tuple[Group, Query, np.ndarray]]:
    """Yield groups of similar length, each with a query of its past and the batch's rows for it."""
    for at in chunks(batch.lengths * ragged.lengths_of(record.offsets), _CHUNK_SCALE):
        part, own = batch.take(at), record.take(at)
        # Series that end in a gap need a forecast too, so they go apart.
        kinds = 2 * np.frexp(part.lengths)[1] + (own.info["known"] < part.lengths)
        for group in groups(own, part, kinds):
            query = Query.of_history(group.batch)
            yield group, query, batch.offsets[at.start + group.series, None] + query.positions


def fitted_values(record: Record, batch: Batch) -> np.ndarray:
    """Return the one-step prediction for each row of the batch."""
    fitted = np.empty(len(batch.values))
    for group, query, rows in _by_length(record, batch):
        fitted[rows] = group.predictor.points(group.record, group.batch, query)
    return fitted


def in_sample(record: Record, batch: Batch) -> Columns:
    """Return the heaviest model's states after each row, and the errors of the forecaster."""
    found = [
        (rows, group.predictor.states(group.record, group.batch))
        for group, _, rows in _by_length(record, batch)
    ]
    columns, fitted = gather(found, batch.values.shape), fitted_values(record, batch)
    errors = {"standardised_residual": columns.pop("standardised_residual")}
    return columns | {"fitted": fitted, "residual": batch.values - fitted} | errors


def standardised_residuals(record: Record, batch: Batch) -> np.ndarray:
    """Return that column of ``in_sample`` alone."""
    found = np.empty(len(batch.values))
    for group, _, rows in _by_length(record, batch):
        # The stages add to the other columns, at several times the cost.
        states = components.states if group.predictor is staged else group.predictor.states
        found[rows] = states(group.record, group.batch)["standardised_residual"]
    return found


def set_aside(record: Record, batch: Batch) -> np.ndarray:
    """Mark the rows whose values are treated as missing: shocks, outages and lone outliers."""
    mask, lone = is_hidden(record.series, batch), record.info["outlier"]
    shocks = Shocks.of(record.series).positions
    mask[batch.offsets[shocks.owner] + shocks.values] = True
    mask[(batch.offsets[:-1] + lone)[(lone >= 0) & (lone < batch.lengths)]] = True
    return mask
