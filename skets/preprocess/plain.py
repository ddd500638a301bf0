"""The plain reading of a series: without the guesses that most affect its forecast.

Those are recent outliers and level shifts, and a smooth season that was seen under twice. A longer
season has been tested on its own cycles.
"""

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, WEEK
from skets.preprocess import pipeline, smooth
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly


def differs(series: Series, horizon: np.ndarray) -> np.ndarray:
    """Tell which series have a guess that bears on the next ``horizon`` values.

    In sub-daily data the similar days, which keep the outliers, already doubt the anomalies.
    """
    info, found = series.info, smooth.is_young(series)
    if len((guesses := table.of_kind(series, Anomaly.OUTLIER, Anomaly.LEVEL_SHIFT)).values):
        start, owner = guesses.values["start"], guesses.owner
        age, step = info["known"][owner] - start, series.timing.step[owner]
        recent = (age <= horizon[owner]) & (start > 0) & ~(step < DAY)
        shift = guesses.values["kind"] == Anomaly.LEVEL_SHIFT.value
        # An outlier whose time of year comes round for the first time may be a peak of the season.
        year, length = np.rint(52 * WEEK / step), (info["known"] - info["lead"])[owner]
        due = (
            (age > year - horizon[owner]) & (age <= year) & (year < length) & (length < age + year)
        )
        bearing = owner[recent | (due & ~shift & (step >= DAY))]
        # A test of several recent shifts would judge the last alone.
        found[bearing] |= np.bincount(owner[recent & shift], minlength=len(found))[bearing] < 2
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
    return series._replace(
        found=ragged.interleave([(np.arange(len(stop)), bare), (rows, part)]).found
    )
