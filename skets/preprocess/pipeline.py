"""The four steps of preprocessing: the support, the scale, the known effects and the anomalies.

Each takes the series as they are known so far, and returns them with what it found.
"""

from functools import partial

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.preprocess import adjustment, periods, regressors, scale, zeros
from skets.preprocess.anomalies import gross, outage, outliers, table
from skets.preprocess.anomalies.shifts import Shifts
from skets.preprocess.anomalies.table import Anomaly
from skets.preprocess.finding import Finding


def prepare(spec: Spec, series: Series, batch: Batch) -> Series:
    """Preprocess series in which ``extent.measure`` found nothing wrong."""
    series = _with_support(spec, series, batch)
    mostly_zero = zeros.is_intermittent(spec, series, batch)
    series = series.changed(mostly_zero=mostly_zero)
    series = scale.choose(spec, series, batch, mostly_zero & spec.intermittent)
    if spec.robust:  # the effects are estimated without these anomalies
        series = outliers.with_limits(spec, outage.find(spec, series, batch), batch)
    series = regressors.with_regressors(spec, series, batch)
    series = with_findings(adjustment.EFFECTS, spec, series, batch)
    info = series.info
    adjusted = info["adjusted"] | info["nonnegative"] | info["root"] | info["occurrence"]
    known, nobs = info["known"], info["nobs"]
    if adjusted.any():
        series, known, nobs = with_anomalies(series, batch, known, fitted=False)
    kinds = {"adjusted": adjusted, "textbook": not spec.calibrated, "joint": spec.pruned}
    return series.changed(known=known, fitted=known, nobs=nobs, **kinds)


def _with_support(spec: Spec, series: Series, batch: Batch) -> Series:
    """Find where each series can be other than zero: from its launch on, at its open steps."""
    series = with_findings([zeros.Launch], spec, series, batch)
    if launch := series.get(zeros.Launch):
        series = series.changed(lead=np.maximum(series.info["lead"], launch.position))
    cycle = periods.compared_cycle(series, periods.divide(spec, series).whole)
    return with_findings(adjustment.CLOSURES, spec, series.changed(cycle=cycle), batch)


def with_findings(
    findings: list[type[Finding]], spec: Spec, series: Series, batch: Batch
) -> Series:
    for each in findings:
        data = partial(adjustment.transformed, batch, series, series.info["known"])
        series = series.including(each.find(spec, series, batch, data))
    return series


def with_anomalies(
    series: Series, batch: Batch, stop: np.ndarray, fitted: bool = True
) -> tuple[Series, np.ndarray, np.ndarray]:
    """Find the outliers and level shifts among the first ``stop`` values, whatever was before.

    Return the series, the position after each one's last observation, and their number.
    """
    info, start = series.info, np.minimum(series.info["lead"], stop)
    if info["checks_sizes"].any():
        series = gross.among_sizes(series, batch, stop)
    earlier, series = Shifts.of(series), table.replaced(series, Anomaly.LEVEL_SHIFT, None)
    data = adjustment.transformed(batch, series, stop)
    seen, offsets = ~np.isnan(data.y), np.append(data.begin, len(data.y))
    if info["longest_outlier"].any():
        if not seen.all():  # the latest value that is seen may be an outlier that has not ended
            latest = data.begin + ragged.last_where(seen, offsets) + 1
            data = data._replace(end=np.where(info["may_shift"], latest, data.end))
        series, shifts, places = outliers.find(series, data)
        if fitted and (shifts or earlier.acts.any()):
            shifts = (shifts or Shifts.of(series)).on_scale_of(earlier)
        series = table.replaced(series, Anomaly.LEVEL_SHIFT, shifts.lines if shifts else None)
        seen[places] = False
    if seen.all():
        return series, stop.copy(), stop - start
    counts = stop - start - np.diff(np.searchsorted(np.flatnonzero(~seen), offsets))
    return series, start + ragged.last_where(seen, offsets) + 1, counts


def follow(series: Series, batch: Batch, revised: np.ndarray) -> Series:
    """Return the findings for a batch that has grown, or whose values in a mask are ``revised``."""
    if len((found := table.of_kind(series, Anomaly.GROSS)).values):
        position, owner = found.values["start"], found.owner
        changed = revised.take(batch.offsets[owner] + position, mode="clip")
        kept = (position >= batch.lengths[owner]) | ~changed
        series = table.replaced(series, Anomaly.GROSS, found.where(kept))
    series = outage.still_zero(series, batch)
    followed = {name: each.follow(series, batch) for name, each in series.found.items()}
    series = series._replace(found=followed)
    if series.info["longest_outlier"].any() or series.info["checks_sizes"].any():
        return with_anomalies(series, batch, batch.lengths)[0]
    return series
