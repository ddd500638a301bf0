"""The first look at each series: its faults, its first and last observation, a lone outlier."""

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.settings.spec import Spec
from skets.forecast.record import SERIES, Series, record_fault
from skets.kernels.layout import Data
from skets.preprocess.periods import with_the_hour

OUTLIER_RATIO = 10.0
"""A lone value this many times larger than every other one is taken for a slip of the pen."""

FEW = 10
"""The default does not keep the parameters that it fitted to fewer values than this."""

_OUTLIER_SAMPLE = 8  # fewer values give no bulk to stand out from
_MIX = np.uint64(0x9E3779B97F4A7C15)


def first_not_positive(data: Data) -> np.ndarray:
    """Return the time of each series' first value that is zero or less, or -1."""
    return ragged.first_where(data.y <= 0.0, np.append(data.begin, len(data.y)))


def _reject_unusable(series: Series, batch: Batch, boxcox: bool) -> None:
    """Record the faults that no model gets around."""
    at = ragged.first_where(np.isinf(batch.values), batch.offsets)
    record_fault(series, at >= 0, "the value at {at} is not a finite number. Mark it as NaN.", at)
    if batch.x.shape[1]:
        lacking = ~np.isfinite(batch.x).all(axis=1) & ~np.isnan(batch.values)
        at = ragged.first_where(lacking, batch.offsets)
        why = "X is missing or infinite at {at}. Give finite regressors for every value of y."
        record_fault(series, at >= 0, why, at)
    if boxcox:
        at = ragged.first_where(batch.values <= 0.0, batch.offsets)
        why = "use_boxcox needs positive data, but there is {value} at {at}. Set it to False."
        record_fault(series, at >= 0, why, at)


def measure(spec: Spec, batch: Batch) -> Series:
    """Start the record's rows for these series."""
    count, starts = len(batch.lengths), batch.offsets[:-1]
    info = np.zeros(count, SERIES)
    info["outlier"] = info["fault_at"] = -1
    info["boxcox"], info["reference"], info["cycle"] = np.nan, 1.0, 1
    cycles = (
        batch.cycles.copy() if spec.sp is None else np.tile(np.array(spec.sp, np.int64), (count, 1))
    )
    timing = batch.timing.with_cycles(cycles)
    if spec.far_sighted and spec.sp is None:
        timing = with_the_hour(timing)
    series = Series(info, timing, np.full(count, None), {})
    _reject_unusable(series, batch, spec.boxcox is not False)

    if spec.ignore_outlier and not batch.x.shape[1]:  # a regressor might explain it
        info["outlier"] = _lone_outlier(batch)
    values = without_outlier(series, batch)
    seen = ~np.isnan(values)
    if seen.all():
        info["nobs"] = info["known"] = batch.lengths
    else:
        info["nobs"] = np.add.reduceat(seen, starts, dtype=np.int64)
        info["known"] = ragged.last_where(seen, batch.offsets) + 1
        if spec.states_are_free:
            info["lead"] = np.maximum(ragged.first_where(seen, batch.offsets), 0)
        record_fault(series, info["nobs"] == 0, "every value is missing. Give it at least one.")
    info["fitted"], info["young"] = info["known"], spec.far_sighted & (info["nobs"] < FEW)
    bits = np.where(seen, values, 0.0).view(np.uint64)
    info["fingerprint"] = np.add.reduceat((bits ^ (bits >> np.uint64(29))) * _MIX, starts)
    return series


def without_outlier(series: Series, batch: Batch) -> np.ndarray:
    """Return the batch's values, with each series' lone outlier missing."""
    at = series.info["outlier"]
    if not np.count_nonzero(found := at >= 0):
        return batch.values
    values = batch.values.copy()
    values[(batch.offsets[:-1] + at)[found]] = np.nan
    return values


def _lone_outlier(batch: Batch) -> np.ndarray:
    """Find a value that dwarfs all others. The latest one may be a new level, and is kept."""
    starts, size = batch.offsets[:-1], np.abs(batch.values)
    large = size > (np.fmax.reduceat(size, starts) / OUTLIER_RATIO).repeat(batch.lengths)
    lone = np.add.reduceat(large, starts, dtype=np.int64) == 1
    if not lone.any():
        return np.full(len(starts), -1)
    at = ragged.first_where(large, batch.offsets)
    lone &= np.add.reduceat(size > 0.0, starts, dtype=np.int64) >= _OUTLIER_SAMPLE
    lone &= at < ragged.last_where(size >= 0.0, batch.offsets)
    return np.where(lone, at, -1)
