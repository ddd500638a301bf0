"""The time stamps by which joint paths match the steps of different series."""

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.distributions.draws import RESIDUALS, Noise
from skets.forecast import joint
from skets.forecast.forecast import Forecast
from skets.panel.calendar import integers, nanos_per_tick
from skets.panel.panel import Panel


def with_stamps(
    noise: Noise, keys: np.ndarray, panel: Panel, forecast: Forecast
) -> tuple[Noise, np.ndarray]:
    """Give the noise the stamps from the latest residuals to the last step ahead.

    The keys get a column for where in those stamps each series' position 0 would be.
    """
    if not joint.chosen(noise, forecast.record).any():
        return noise, keys
    # A local clock moves the models' positions. They are matched at the end of the history.
    start = panel.by_series(panel.start + panel.stop) - panel.model_stop
    calendar = panel.by_series(panel.calendar)
    first = start + np.maximum(forecast.record.info["known"] - RESIDUALS, 0)
    stop = start + forecast.query.positions.max(axis=1) + 1
    spans, own = np.unique(np.column_stack([calendar, first, stop]), axis=0, return_inverse=True)
    lengths = spans[:, 2] - spans[:, 1]
    places, calendar = ragged.spans(spans[:, 1], lengths), spans[:, 0].repeat(lengths)
    stamps = np.empty(len(places), np.uint64)
    for each in np.unique(spans[:, 0]):
        stamps[calendar == each] = _codes(panel.calendars[each].stamps(places[calendar == each]))
    origin = ragged.offsets_of(lengths)[own.ravel()] + start - first
    return noise._replace(stamps=stamps), np.column_stack([keys, origin.astype(np.uint64)])


def _codes(stamps: pd.Index) -> np.ndarray:
    """Return a number for each stamp, which does not depend on the unit that it is held in."""
    unit = nanos_per_tick(stamps.dtype) if stamps.dtype.kind in "mM" else 1
    return integers(stamps).astype(np.uint64) * np.uint64(unit)
