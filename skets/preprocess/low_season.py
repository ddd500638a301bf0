"""Find the zeros that a strong season explains, such as a campsite's winter."""

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.preprocess.finding import is_closed

STRONG = 0.5
"""A season is strong if a cycle changes the values this many times as much as half a cycle does."""

LOW = 0.1
"""A value is in the low season if it is under this share of the mean sale."""

_LEAST_CYCLES = 1.25
_LEAST_SALES = 0.25  # as a share of the steps; fewer may fall a cycle apart by chance
_YEAR = 364.0  # days, so that the weekdays match
_YEARS_IF_INTERMITTENT = 2  # from so many on, the intermittent model has a yearly season of its own


def expected_zeros(series: Series, batch: Batch, chosen: np.ndarray) -> np.ndarray:
    """Mark the batch's zeros that have no high value a cycle away, under a strong season."""
    info, count = series.info, len(chosen)
    start, length = info["lead"], (info["known"] - info["lead"]) * chosen
    steps = batch.steps(start, start + length)
    owner, rows = steps.owner, batch.offsets[steps.owner] + steps.position
    values = np.where(is_closed(series, steps), np.nan, np.maximum(batch.values[rows], 0.0))
    sales = np.bincount(owner[values > 0.0], minlength=count)
    low = LOW * np.bincount(owner, np.nan_to_num(values), count) / sales
    roots = ragged.Lists(np.sqrt(values), ragged.offsets_of(length))
    year = np.nan_to_num(series.timing.is_dated * _YEAR / series.timing.step).round().astype(int)
    quiet = length - 1 - ragged.last_where(values > 0.0, roots.offsets)
    expected = np.zeros(len(batch.values), bool)
    for period in (*series.periods.T, year * (length < _YEARS_IF_INTERMITTENT * year)):
        able = (period > 1) & (length >= _LEAST_CYCLES * period) & (sales >= _LEAST_SALES * length)
        able &= quiet < period  # a whole cycle of zeros is no low season
        if able.any():
            strong = able & (change(roots, period) < STRONG * change(roots, period // 2))
            other = _lagged(roots, period)
            other = np.where(np.isnan(other), _lagged(roots, -period), other) ** 2
            expected[rows] |= strong[owner] & (values == 0.0) & ~(other > low[owner])
    return expected


def _lagged(lists: ragged.Lists, lag: np.ndarray) -> np.ndarray:
    """Return the value so many steps before each one, or NaN outside its series."""
    owner = lists.owner
    at = np.arange(len(owner)) - lag[owner]
    inside = (lists.offsets[owner] <= at) & (at < lists.offsets[owner + 1])
    return np.where(inside, lists.values.take(at, mode="clip"), np.nan)


def change(lists: ragged.Lists, lag: np.ndarray) -> np.ndarray:
    """Return each series' mean absolute change over so many steps."""
    away = np.abs(lists.values - _lagged(lists, lag))
    owner, count = lists.owner[seen := ~np.isnan(away)], len(lag)
    return np.bincount(owner, away[seen], count) / np.bincount(owner, minlength=count)
