"""Paths of intermittent demand, which comes in busy and quiet spells.

A hidden normal variable wanders along each path, from a start that is itself uncertain. Its rank at
a step is the rank of that step's demand. So each step has exactly its stated distribution, and in
a busy spell demands are both more frequent and larger.
"""

import numpy as np

from skets.distributions.draws import Noise, Use, draws_of
from skets.kernels.demand import Demands, Spells, draw_demands

SPELLS = 2.0
"""The variable follows a surprise this many times as far as the level of the chance does.

The level only learns whether there was a demand, which is a part of the news.
"""

_SLICES = 4096  # of the sizes' weight, so many that most hold one size


def sample(
    noise: Noise, demands: Demands, rate: np.ndarray, ahead: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    """Draw ``[series, row, path]``, given the rate at which each level follows the data."""
    ahead, count = np.maximum(ahead, 1), noise.repetitions
    if not keys.size:  # series without names have the same stream, so it is drawn once
        keys = keys[:1]
    steps = ahead.reshape(len(keys), -1).max(axis=1)
    innovations, lasting = np.empty((len(keys), steps.max(), count)), np.empty((len(keys), count))
    for i, key in enumerate(keys):
        draws = draws_of(noise, key)
        lasting[i] = draws.normal(Use.DRIFT)
        draws.innovations(innovations[i, : steps[i]])
    gain = SPELLS * np.minimum(rate, 0.5)
    spells = Spells(
        innovations=innovations,
        lasting=lasting,
        drift=np.sqrt(gain),  # the error of a level that is smoothed at this rate
        gain=gain,
        ahead=ahead,
        order=np.argsort(ahead, axis=1),
        level=np.empty(count),
        sold=np.empty(count, np.int64),
        edges=np.empty((demands.end - demands.begin).max() + 1),
        guide=np.empty(_SLICES + 1, np.int32),
    )
    values = np.empty((*ahead.shape, count))
    draw_demands(demands, spells, values)
    return values
