"""The likelihood of an intermittent series: that of its having a demand or not, at each step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.settings import checks
from skets.models.intermittent.estimate import Chance, history
from skets.preprocess.adjustment import Adjustment

_STEP = 1e-3  # of the central differences, as a share of the rate


class IntermittentLikelihood:
    """The heaviest smoothing rate of the chance, with the interface of ``Likelihood``.

    The rate comes from a grid and is no optimum, so it has no standard error.
    """

    def __init__(self, chance: Chance, series: Series, batch: Batch) -> None:
        past = history(series, batch, np.minimum(series.info["fitted"], batch.lengths))
        self._chance, self._occurred = chance, past.occurred
        self._pattern = chance.factor(Adjustment(series, past.steps), past.steps)
        self.names, self.values = ["smoothing_level"], chance.rates.values["alpha"][:1].copy()
        self.present, self.free, self.on_bound = np.array([[True], [True], [False]])

    def point(self, params: Mapping[str, Any] | None) -> tuple[np.ndarray, np.ndarray]:
        values = self.values.copy()
        for name, value in checks.by_name(params).items():
            if name not in self.names:
                raise ValueError(f"The model has no parameter {name!r}. It has smoothing_level.")
            values[0] = checks.number(f"params[{name!r}]", value, 0.0, 1.0)
        return values, self.free

    def _around(self, values: np.ndarray) -> tuple[list[float], float]:
        """Return the log-likelihood a step below the rate, at it and a step above, and the step."""
        step, found = _STEP * max(values[0], _STEP), []
        for rate in values[0] + step * np.arange(-1, 2):
            levels = self._chance.at_rate(rate).smooth(self._occurred, self._pattern)
            found.append(float(levels.loglik[0]))
        return found, step

    def score(self, values: np.ndarray, varied: np.ndarray) -> tuple[float, np.ndarray]:
        (below, at, above), step = self._around(values)
        return at, np.array([(above - below) / (2.0 * step)])[varied]

    def hessian(self, values: np.ndarray, varied: np.ndarray) -> np.ndarray:
        (below, at, above), step = self._around(values)
        return np.array([[(above - 2.0 * at + below) / step**2]])

    def covariance(self) -> np.ndarray:
        return np.full((1, 1), np.nan)
