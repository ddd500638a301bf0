"""The first look at each series: is it usable, and where are its first and last values?"""

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.ragged import Lists
from skets.core.series import SERIES, Series, record_error
from skets.core.settings.spec import Spec
from skets.kernels.layout import Data
from skets.preprocess.anomalies import gross
from skets.preprocess.anomalies.table import ANOMALY
from skets.preprocess.periods import with_the_hour

FEW = 10
"""The default does not keep the parameters that it fitted to fewer values than this."""

X_IS_MISSING = (
    "X is missing or infinite at {at}. Give finite regressors for every value of y, and a blank "
    'label a name such as "none".'
)

_MIX = np.uint64(0x9E3779B97F4A7C15)


def first_not_positive(data: Data) -> np.ndarray:
    """Return the time of each series' first value that is zero or less, or -1."""
    return ragged.first_where(data.y <= 0.0, np.append(data.begin, len(data.y)))


def _reject_unusable(series: Series, batch: Batch, boxcox: bool) -> None:
    """Record the fit errors that no model gets around."""
    at = ragged.first_where(np.isinf(batch.values), batch.offsets)
    record_error(series, at >= 0, "the value at {at} is not a finite number. Mark it as NaN.", at)
    if batch.x.shape[1]:
        lacking = ~np.isfinite(batch.x).all(axis=1) & ~np.isnan(batch.values)
        at = ragged.first_where(lacking, batch.offsets)
        record_error(series, at >= 0, X_IS_MISSING, at)
    if boxcox:
        at = ragged.first_where(batch.values <= 0.0, batch.offsets)
        why = "use_boxcox needs positive data, but there is {value} at {at}. Set it to False."
        record_error(series, at >= 0, why, at)


def measure(spec: Spec, batch: Batch) -> Series:
    """Return a new row for each series."""
    count, starts = len(batch.lengths), batch.offsets[:-1]
    info = np.zeros(count, SERIES)
    info["error_at"] = -1
    info["boxcox"], info["reference"], info["cycle"] = np.nan, 1.0, 1
    cycles = (
        batch.cycles.copy() if spec.sp is None else np.tile(np.array(spec.sp, np.int64), (count, 1))
    )
    timing = batch.timing.with_cycles(cycles)
    if spec.effects and spec.sp is None:
        timing = with_the_hour(timing)
    series = Series(info, timing, np.full(count, None), Lists.empty(count, ANOMALY), {})
    _reject_unusable(series, batch, spec.boxcox is not False)

    if spec.ignore_outlier and not batch.x.shape[1]:  # a regressor might explain it
        series = gross.among_values(series, batch)
    values = gross.without(series, batch)
    seen = ~np.isnan(values)
    if seen.all():
        info["nobs"] = info["known"] = batch.lengths
    else:
        info["nobs"] = np.add.reduceat(seen, starts, dtype=np.int64)
        info["known"] = ragged.last_where(seen, batch.offsets) + 1
        if spec.states_are_free:
            info["lead"] = np.maximum(ragged.first_where(seen, batch.offsets), 0)
        record_error(series, info["nobs"] == 0, "every value is missing. Give it at least one.")
    info["fitted"], info["young"] = info["known"], spec.effects & (info["nobs"] < FEW)
    bits = np.where(seen, values, 0.0).view(np.uint64)
    info["fingerprint"] = np.add.reduceat((bits ^ (bits >> np.uint64(29))) * _MIX, starts)
    return series
