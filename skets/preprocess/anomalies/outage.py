"""Set aside the one long closure of a series that otherwise always sells."""

import numpy as np

from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, WEEK
from skets.preprocess import low_season, zeros
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly


def find(spec: Spec, series: Series, batch: Batch) -> Series:
    found, long = zeros.outage_positions(spec, series, batch)
    if not len(found.values):
        return series
    # One zero is an outlier. Up to a week of days may be a holiday, which a later step finds.
    # In finer data, only given holidays or regressors could show one.
    timing, marked = series.timing, spec.holidays is not None or batch.x.shape[1] > 0
    holiday = np.where(marked | timing.is_daily, WEEK, 2 * DAY) / timing.step
    long &= found.lengths > np.where(timing.has_days, holiday, 1)
    if not long.any():
        return series
    owner, count = found.owner, len(long)
    expected = low_season.expected_zeros(series, batch, long)[batch.offsets[owner] + found.values]
    long &= np.bincount(owner[~expected], minlength=count) > 0
    rows = table.single_values(found.values[long[owner]], owner[long[owner]], count)
    series = series.changed(adjusted=series.info["adjusted"] | long)
    return table.replaced(series, Anomaly.OUTAGE, rows)


def still_zero(series: Series, batch: Batch) -> Series:
    """Let go of the steps that an update has revised."""
    found = table.of_kind(series, Anomaly.OUTAGE)
    kept = found.values["start"] < batch.lengths[found.owner]
    kept[kept] = batch.values[table.rows_in(batch, found)] == 0.0
    return table.replaced(series, Anomaly.OUTAGE, found.where(kept))
