"""The plain reading of a series: without the guesses that most affect its forecast.

Those are recent outliers and level shifts, and a smooth season that was seen under twice. A longer
season has been tested on its own cycles.
"""

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY
from skets.preprocess import pipeline, smooth
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly

_LEAST_AGE = 4  # values, of which half must show a shift and half test it


def differs(series: Series, horizon: np.ndarray) -> np.ndarray:
    """Tell which series have a young season, or an anomaly within the last half of a ``horizon``.

    A jump in the last few values cannot be tested. It is hedged by how often such jumps last.
    Nor can several shifts within a horizon, of which a test would judge the last alone. In
    sub-daily data the similar days, which keep the outliers, already doubt the anomalies.
    """
    info, found = series.info, np.zeros(len(horizon), bool)
    if len((guesses := table.of_kind(series, Anomaly.OUTLIER, Anomaly.LEVEL_SHIFT)).values):
        start, owner = guesses.values["start"], guesses.owner
        age = np.where(start > 0, info["known"][owner] - start, np.inf)
        shift = (guesses.values["kind"] == Anomaly.LEVEL_SHIFT.value) & (age <= horizon[owner])
        found[owner[2 * age <= horizon[owner]]] = True
        found[owner[shift & (age < _LEAST_AGE)]] = False
        found &= (np.bincount(owner[shift], minlength=len(found)) < 2) & ~(series.timing.step < DAY)
    found |= smooth.is_young(series)
    return found & (info["hedged"] == 0) & ~info["mostly_zero"] & ~series.failed


def reading(series: Series, batch: Batch) -> Series:
    series = series._replace(anomalies=table.of_kind(series, Anomaly.GROSS, Anomaly.OUTAGE))
    series = smooth.without(series, smooth.is_young(series))
    series = series.changed(longest_outlier=0, may_shift=False, tails=0, adjusted=True)
    series, known, nobs = pipeline.with_anomalies(series, batch, batch.lengths)
    return series.changed(known=known, fitted=known, nobs=nobs)


def with_seasons_again(spec: Spec, series: Series, batch: Batch, stop: np.ndarray) -> Series:
    """Return the series with their young seasons as the first ``stop`` values show them."""
    if not len(rows := np.flatnonzero(young := smooth.is_young(series))):
        return series
    bare = table.replaced(smooth.without(series, young), Anomaly.LEVEL_SHIFT, None)
    part = ragged.take(bare.changed(known=stop), rows)
    part = pipeline.with_findings([smooth.SmoothSeasons], spec, part, batch.part(rows))
    joined = ragged.interleave([(np.arange(len(stop)), bare), (rows, part)])
    return series._replace(found=joined.found)
