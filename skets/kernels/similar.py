"""Forecast each time of day by a robust weighted mean of the same time on past days.

The first pass gives the plain weighted mean. Each further one gives less weight to the values far
from the last mean, as under Cauchy errors. Each lane of a pack holds one setting of the weights.
"""

from typing import NamedTuple

import numpy as np

from skets.kernels.duals import LANES, load, pack, save_pack
from skets.kernels.jit import keep_small, kernel
from skets.kernels.layout import Data

SAME_WEEKDAY, SAME_KIND, OTHER, RELATIONS = range(4)

_PASSES = 3
_SHARPNESS = 2.0  # a value one standard deviation from the mean counts 1 / (1 + this)
_ROUNDING = 1e-12  # a variance, beside data of size one


class Days(NamedTuple):
    """By series, but for the weights."""

    period: np.ndarray  # the steps in a day; 0 skips the series
    offset: np.ndarray  # the steps from the start of a Monday to time 0
    rest: np.ndarray  # a bit for each weekday that is a day of rest
    weights: np.ndarray  # a pack for each age in days and each relation


@kernel
def similar_means(
    data: Data, days: Days, times: np.ndarray, stops: np.ndarray, out: np.ndarray
) -> None:
    """Fill in a pack for each of ``times[series, row]``, from the values before its stop."""
    keep_small()
    for i in range(len(days.period)):
        y, m, rest = data.y[data.begin[i] : data.end[i]], days.period[i], days.rest[i]
        for r in range(times.shape[1] if m else 0):
            t, mean, precision = times[i, r], pack(0.0), pack(0.0)
            weekday, skipped = (t + days.offset[i]) // m % 7, (t - stops[i, r]) // m + 1
            for _ in range(_PASSES):
                mass, total, squares = pack(0.0), pack(0.0), pack(0.0)
                at, other, row = t - skipped * m, (weekday - skipped) % 7, 0
                while at >= 0 and row < len(days.weights):
                    if load(y, at) == load(y, at):
                        alike = SAME_KIND if (rest >> other) & 1 == (rest >> weekday) & 1 else OTHER
                        relation = SAME_WEEKDAY if other == weekday else alike
                        away = load(y, at) - mean
                        square = away * away
                        weight = load(days.weights, row + relation) / (1.0 + precision * square)
                        mass, total = mass + weight, total + weight * away
                        squares = squares + weight * square
                    at, other, row = at - m, other - 1 if other else 6, row + RELATIONS
                move = total / mass
                mean, variance = mean + move, squares / mass - move * move
                precision = _SHARPNESS / (variance + _ROUNDING)
            save_pack(out, (i * times.shape[1] + r) * LANES, mean)
