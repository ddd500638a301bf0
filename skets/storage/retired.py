"""Behaviour that no new fit has, but that stored forecasters keep until they are refitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Query
from skets.core.series import Series
from skets.distributions.draws import Copula, Noise, Sampler, draws_of
from skets.kernels.demand import Demands
from skets.models.intermittent import sizes
from skets.models.intermittent.estimate import History
from skets.models.intermittent.model import DemandForecast, Intermittent
from skets.models.model import Pair
from skets.preprocess.finding import Finding


@dataclass
class ShiftsOfFormat3(Finding):
    """These series trust a young level shift sooner, wherever in the season it comes."""

    applies: np.ndarray

    def chance_of_lasting(
        self, series: Series, rules: np.ndarray, age: np.ndarray, prior: np.ndarray
    ) -> np.ndarray:
        passing = 0.85 * np.exp((1 - age) / np.fmax(3.5 / np.sqrt(series.timing.step), 0.6))
        own = (1.0 - passing) * np.minimum(age / rules["least_few"], 1.0)
        return np.where(self.applies, np.where(age > rules["longest"], 1.0, own), prior)


class IntermittentOfFormat2(Intermittent):
    """It trusts its level and its past sizes: it knows no pauses and no unseen sizes."""

    def predict(self, series: Series, batch: Batch, query: Query) -> DemandForecast:
        return _TrustingForecast(self, series, batch, query)


class _TrustingForecast(DemandForecast):
    def _from_now_on(
        self, past: History, pattern: Pair, chance: np.ndarray
    ) -> tuple[np.ndarray, sizes.Sizes]:
        never = np.zeros(len(chance), np.int64)
        return chance, sizes.of_history(
            self.model.size, self.series, past, pattern[1], never, False
        )

    def _possible_sizes(self) -> tuple[sizes.Sizes, np.ndarray]:
        return self.levels.sizes.ascending(), np.ones(len(self.series.info))

    def _sampler(self, noise: Noise, keys: np.ndarray) -> Sampler:
        tied, demands = super()._sampler(noise, keys), self.distribution().demands
        usual, ahead = np.minimum(self.levels.chance[:, 0], 1.0), self.query.ahead(self.series)

        def draw(at: slice) -> np.ndarray:
            values, gain = tied(at), self._rate
            for k, i in enumerate(range(len(usual))[at]):
                if not isinstance(keys[i], Copula):
                    values[k] = _demands(noise, demands, i, gain[i], usual[i], ahead[i], keys[i])
            return values

        return draw


def _demands(
    noise: Noise, demands: Demands, i: int, gain: float, usual: float, ahead: np.ndarray, key: Any
) -> np.ndarray:
    """Draw ``[row, path]`` for series i.

    A path's level starts at the ``usual`` chance, and its surprises move it as the data would.
    Each step thins out that level's demands or fills in its gaps, to get the step's chance.
    """
    rng, count = draws_of(noise, key).rng, noise.repetitions
    occurred, level = np.empty((len(ahead), count), bool), np.full(count, usual)
    for row in np.argsort(ahead, kind="stable"):
        draws, mean = rng.random(count), demands.chance[i, row]
        if mean < usual:
            occurred[row] = draws < level * (mean / usual)
        else:
            gaps = (1.0 - mean) / (1.0 - usual) if usual < 1.0 else 0.0
            occurred[row] = draws < 1.0 - (1.0 - level) * gaps
        level += (ahead[row] > 0) * gain / (1.0 + gain) * ((draws < level) - level)
    own = slice(demands.begin[i], demands.end[i])
    picks = np.searchsorted(np.cumsum(demands.weights[own])[:-1], rng.random(occurred.shape))
    sizes = demands.sizes[own][picks] * demands.factor[i, :, None]
    if demands.whole[i]:
        sizes = np.floor(sizes) + (rng.random(sizes.shape) < sizes - np.floor(sizes))
    return occurred * sizes
