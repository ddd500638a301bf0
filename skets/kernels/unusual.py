"""Find the marked days, and the usual values that ``days.dayfit`` compares them with."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import inline, keep_rolled, keep_small, kernel

_EACH_SIDE = 3  # the ordinary values that a usual one is read from
_FARTHEST = 8  # weeks


class Index(NamedTuple):
    """The columns that mark each day from ``origin`` on."""

    origin: int
    offsets: np.ndarray
    columns: np.ndarray
    most: int  # on one day
    reach: int  # the last day that is surely right


class Days(NamedTuple):
    """The day of a step is ``first[owner] + after``."""

    first: np.ndarray
    owner: np.ndarray
    after: np.ndarray


@kernel
def find_marks(index: Index, days: Days, wanted: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """List each step with those columns of its day that its owner wants.

    Return their number, and the latest day of all the steps if that is beyond the index's reach.
    """
    keep_small()
    count, latest, at, column = 0, index.reach, out[0], out[1]
    for t in range(len(days.owner)):
        owner = load(days.owner, t)
        day = load(days.first, owner) + load(days.after, t)
        latest, place = max(latest, day), day - index.origin
        if 0 <= place < len(index.offsets) - 1:
            for k in range(load(index.offsets, place), load(index.offsets, place + 1)):
                save(at, count, t)
                save(column, count, load(index.columns, k))
                count += wanted[owner, load(index.columns, k)]
    return count, latest


@inline
def _usual(y: np.ndarray, t: int, lag: int) -> float:
    """Return the trimmed mean of the nearest values, whole lags away."""
    keep_rolled()
    first, last = max(0, t - _FARTHEST * lag), min(len(y) - 1, t + _FARTHEST * lag)
    total, count, low, high = 0.0, 0, math.inf, -math.inf
    for stride in (-lag, lag):
        at, enough = t + stride, count + _EACH_SIDE
        while first <= at <= last and count < enough:
            other = y[at]
            total, count = total + (other if other == other else 0.0), count + (other == other)
            low, high = other if other < low else low, other if other > high else high
            at += stride
    if count > 2:
        return (total - low - high) / (count - 2.0)
    return total / count if count else math.nan


@kernel
def find_usual(
    table: np.ndarray, offsets: np.ndarray, week: int, at: np.ndarray, out: np.ndarray
) -> None:
    """Fill in the usual values of some rising rows, of series with so many rows a week."""
    keep_small()
    i = 0
    for m in range(len(at)):
        while at[m] >= offsets[i + 1]:
            i += 1
        for k in range(out.shape[1]):
            out[m, k] = _usual(table[offsets[i] : offsets[i + 1], k], at[m] - offsets[i], week)
