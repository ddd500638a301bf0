"""The table of anomalies. Each series has a list of them, which ``Series.anomalies`` holds."""

from enum import IntEnum

import numpy as np

from skets.core.batch import Batch
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.kernels.layout import Data


class Anomaly(IntEnum):
    """All kinds but the last are treated as missing values."""

    GROSS = 0  # a value that dwarfs all the others
    GROSS_SIZE = 1  # a size of intermittent demand that does
    OUTAGE = 2
    OUTLIER = 3  # these are found last, in the data without its known effects
    LEVEL_SHIFT = 4


ANOMALY = np.dtype(
    [("start", "i8"), ("stop", "i8"), ("kind", "i1"), ("size", "f8"), ("slope", "f8")]
)
"""From start to stop, an ordinary value v on the transformed scale reads ``slope * v + size``.

The size is NaN where it was not measured.
"""

NEVER = np.iinfo(np.int64).max


def single_values(
    position: np.ndarray, owner: np.ndarray, count: int, size: np.ndarray | float = np.nan
) -> Lists:
    """Make a row for each of some values of ``count`` series."""
    rows = np.zeros(len(position), ANOMALY)
    rows["start"], rows["stop"], rows["size"], rows["slope"] = position, position + 1, size, 1.0
    return Lists.grouped(rows, owner, count)


def of_kind(series: Series, first: Anomaly, last: Anomaly | None = None) -> Lists:
    """Return the anomalies of one kind, or of those from the first to the last."""
    kind = series.anomalies.values["kind"]
    if not len(kind):
        return series.anomalies
    return series.anomalies.where((kind >= first.value) & (kind <= (last or first).value))


def replaced(series: Series, kind: Anomaly, new: Lists | None) -> Series:
    """Return the series with other anomalies of one kind."""
    kept = series.anomalies
    if len(kept.values):
        kept = kept.where(kept.values["kind"] != kind.value)
    if new is not None and len(new.values):
        rows = np.concatenate([kept.values, new.values])
        rows["kind"][len(kept.values) :] = kind.value
        kept = Lists.grouped(rows, np.append(kept.owner, new.owner), len(series.info))
    return series._replace(anomalies=kept)


def rows_in(batch: Batch, anomalies: Lists) -> np.ndarray:
    """Return the places of single values among those of the batch."""
    position, owner = anomalies.values["start"], anomalies.owner
    return (batch.offsets[owner] + position)[position < batch.lengths[owner]]


def mask(series: Series, batch: Batch, first: Anomaly, last: Anomaly) -> np.ndarray:
    """Mark the batch's values that are anomalies of some kinds."""
    marked = np.zeros(len(batch.values), bool)
    marked[rows_in(batch, of_kind(series, first, last))] = True
    return marked


def hide(anomalies: Lists, data: Data, start: np.ndarray, stop: np.ndarray) -> None:
    """Make single values missing in data that holds positions ``start:stop``."""
    if len(position := anomalies.values["start"]):
        owner = anomalies.owner
        inside = (start[owner] <= position) & (position < stop[owner])
        data.y[((data.end - stop)[owner] + position)[inside]] = np.nan
