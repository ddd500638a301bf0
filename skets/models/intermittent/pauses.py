"""Zeros that came and went before are expected to go again.

Smoothing takes a run of zeros for a lower chance from now on. But if the run is too long for
chance, and n runs like it have ended, demand has only paused, with probability n / (n + 1). If
their lengths differed from its own by d on average, it ends within k more steps with probability
k / (k + d + 1). The chance is then as before it, or as after those runs if that is lower.
"""

import numpy as np

from skets.models.intermittent import estimate
from skets.models.intermittent.estimate import Chance, History
from skets.preprocess import runs
from skets.preprocess.runs import UNLIKELY


def recover(
    chance: Chance, past: History, pattern: np.ndarray, level: np.ndarray, ahead: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Judge the zeros at the end of each series. ``pattern`` is that of the chance.

    Return its level by [series, row], and the place in the history where the last such pause ended.
    """
    data = past.occurred
    found = runs.measure(past.steps.owner, data.y, len(data.begin))
    paused = found.alike > 0
    until = data._replace(end=np.where(paused, found.start, data.begin))
    ran = chance.at_rate(min(estimate.RATES)).smooth(until, pattern)
    target = np.minimum(ran.total / ran.mass, found.after)
    paused &= (1.0 - target) ** found.pause < UNLIKELY
    belief = paused * found.alike / (found.alike + 1.0)
    waited = np.maximum(ahead - 1, 0)  # smoothing knows the next step best
    back = belief[:, None] * waited / (waited + (found.miss[:, None] + 1.0))
    return level + back * np.maximum(target[:, None] - level, 0.0), found.resumed * paused
