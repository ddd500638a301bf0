"""The seasonal naive forecast, the yardstick for errors: each value repeats a cycle later."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged


class Yardstick(NamedTuple):
    """The one-step errors of the seasonal naive forecast, by series. NaN if there are none."""

    period: np.ndarray
    absolute: np.ndarray  # their mean size: the scale of MASE
    squared: np.ndarray  # their root mean square: the scale of RMSSE


def shortest(periods: np.ndarray, otherwise: np.ndarray | int) -> np.ndarray:
    """Return the shortest period in each zero-padded row, or ``otherwise`` where it has none."""
    found = np.where(periods > 1, periods, np.inf).min(axis=1, initial=np.inf)
    return np.where(np.isfinite(found), found, otherwise).round().astype(np.int64)


def yardstick(values: np.ndarray, offsets: np.ndarray, period: np.ndarray) -> Yardstick:
    """Measure each series. One without two values a cycle apart is taken to have no season."""
    found = _measure(values, offsets, period)
    if (short := np.isnan(found.absolute) & (period > 1)).any():
        return _measure(values, offsets, np.where(short, 1, period))
    return found


@np.errstate(all="ignore")
def _measure(values: np.ndarray, offsets: np.ndarray, period: np.ndarray) -> Yardstick:
    lengths = ragged.lengths_of(offsets)
    pairs = np.maximum(lengths - period, 0)
    earlier = ragged.spans(offsets[:-1], pairs)
    sizes = np.abs(values[earlier + period.repeat(pairs)] - values[earlier])
    groups = ragged.offsets_of(pairs)
    absolute = means(sizes, groups)
    # Squaring relative sizes keeps any finite data from overflowing.
    relative = np.sqrt(means((sizes / absolute.repeat(pairs)) ** 2, groups))
    return Yardstick(period, absolute, np.where(absolute == 0.0, 0.0, absolute * relative))


def forecast(
    values: np.ndarray, offsets: np.ndarray, period: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Return ``[series, step]``: the latest value in each step's phase, or else in any phase."""
    begin, end, period = offsets[:-1, None], offsets[1:, None], period[:, None]
    at = end - period + (steps - 1) % period
    if not np.isnan(values[at]).any():
        return values[at]
    while (gap := np.isnan(values[at]) & (at - period >= begin)).any():
        at = at - period * gap
    latest = values[offsets[:-1] + ragged.last_where(~np.isnan(values), offsets)]
    return np.where(np.isnan(values[at]), latest[:, None], values[at])


def totals(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the sum of each group of rows. A group may be empty."""
    found, filled = np.zeros(len(offsets) - 1), offsets[1:] > offsets[:-1]
    found[filled] = np.add.reduceat(values, offsets[:-1][filled], dtype=float)
    return found


@np.errstate(all="ignore")
def means(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the mean of each group of rows, without its missing values."""
    missing = np.isnan(values)
    if not missing.any():
        return totals(values, offsets) / ragged.lengths_of(offsets)
    return totals(np.where(missing, 0.0, values), offsets) / totals(~missing, offsets)
