"""Zeros that came and went before are expected to go again.

Smoothing takes a run of zeros for a lower chance from now on. But if the run is too long for
chance, and n runs like it have ended, demand has only paused, with probability n / (n + 1). If
their lengths differed from its own by d on average, it ends within k more steps with probability
k / (k + d + 1). The chance is then as before it, or as after those runs if that is lower.
"""

from typing import NamedTuple

import numpy as np

from skets.models.intermittent import estimate
from skets.models.intermittent.estimate import Chance, History
from skets.preprocess import runs
from skets.preprocess.runs import UNLIKELY


class Pauses(NamedTuple):
    """By series."""

    belief: np.ndarray  # that the series has only paused; zero for most
    wait: np.ndarray  # the median number of steps until it resumes
    target: np.ndarray  # the level of the chance then
    resumed: np.ndarray  # the place in the history at which the last such pause ended

    def recovered(self, level: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """Return the level of the chance by [series, row]. Smoothing knows the next step best."""
        waited = np.maximum(ahead - 1, 0)
        back = self.belief[:, None] * waited / (waited + self.wait[:, None])
        return level + back * np.maximum(self.target[:, None] - level, 0.0)


def find(chance: Chance, past: History, pattern: np.ndarray) -> Pauses:
    """Judge the zeros at the end of each series. ``pattern`` is that of the chance."""
    data = past.occurred
    found = runs.measure(past.steps.owner, data.y, len(data.begin))
    paused = found.alike > 0
    until = data._replace(end=np.where(paused, found.start, data.begin))
    ran = chance.at_rate(min(estimate.RATES)).smooth(until, pattern)
    target = np.minimum(ran.total / ran.mass, found.after)
    paused &= (1.0 - target) ** found.pause < UNLIKELY
    belief = paused * found.alike / (found.alike + 1.0)
    return Pauses(belief, found.miss + 1.0, target, found.resumed * paused)
