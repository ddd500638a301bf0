"""Rolling origins: where forecasts from the past are compared, to give the models their weights.

A side model's odds against the models before it are::

    odds = (their error / its error / head start)**POWER
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skets.core.series import Series
from skets.core.timing import DAY, HOUR, WEEK, YEAR
from skets.kernels.layout import Data
from skets.kernels.origins import Origins

ORIGINS = 6
POWER = 4.0

LEAST_WEIGHT = 0.05
"""A lighter model is dropped. It would cost time in each forecast, and hardly move it."""

LEAST_LENGTH = 12

_HORIZONS = {
    0.4 * HOUR: DAY,
    0.9 * DAY: 2 * DAY,
    0.9 * WEEK: 4 * WEEK,
    20.0: 13 * WEEK,
    80.0: YEAR,
    200.0: 2 * YEAR,
}
"""The validation horizon, for steps up to so many days. Others get four steps."""

_STEPS, _SPANS = np.array([*_HORIZONS]), np.array([*_HORIZONS.values(), np.nan])


class Validation(NamedTuple):
    """Some series on the transformed scale, and the forecasts so far from past origins."""

    data: Data
    rolling: Origins
    day: int  # the steps in a day, if there are several and the models are to allow for that
    raw: Callable[[], Data]  # the data with its outliers

    def with_outliers(self) -> "Validation":
        return self._replace(data=self.raw())

    def weigh(
        self, predict: Callable[[Data, np.ndarray], np.ndarray], head_start: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the weight and the root mean square error of ``predict(data, times)``.

        It forecasts ``times[series, step]`` from data that ends at an origin. Its forecasts then
        count, by that weight, in those that later models must beat.
        """
        data, (origins, horizon, _, theirs) = self.data, self.rolling
        if not horizon.any():
            return np.zeros(len(horizon)), np.zeros(len(horizon))
        steps = np.arange(theirs.shape[2])
        own = [predict(data._replace(end=data.begin + at), at[:, None] + steps) for at in origins.T]
        ours, places = np.stack(own, axis=1), (data.begin[:, None] + origins)[:, :-1, None] + steps
        actual = np.where(steps < horizon[:, None, None], data.y.take(places, mode="clip"), np.nan)
        errors = (actual - np.stack([ours[:, :-1], theirs[:, :-1]])).reshape(2, len(ours), -1)
        seen = ~np.isnan(errors).any(axis=0)
        # Sums in order round alike, however far another series' horizon pads them.
        terms = np.where(seen, [*np.abs(errors), errors[0] ** 2], 0.0)
        error, other, squares = terms.cumsum(axis=2)[:, :, -1]
        weight = 1.0 / (1.0 + (head_start * error / other) ** POWER)
        weight = np.where(weight >= LEAST_WEIGHT, weight, 0.0)
        theirs += weight[:, None, None] * np.nan_to_num(ours - theirs)
        return weight, np.sqrt(squares / seen.sum(axis=1).clip(1))


def horizon_of(series: Series) -> np.ndarray:
    step = series.timing.step
    return np.fmax(np.rint(_SPANS[_STEPS.searchsorted(step)] / step), 4.0).astype(np.int64)


def rolling_origins(series: Series, lengths: np.ndarray) -> Origins:
    """Spread the origins over the last horizons, with none in the first third."""
    horizon = np.minimum(horizon_of(series), lengths // 3)
    horizon *= lengths >= LEAST_LENGTH
    stride = np.minimum(horizon, (lengths - horizon - lengths // 3) / (ORIGINS - 1))
    origins = lengths.repeat(ORIGINS + 1).reshape(len(lengths), -1)
    back = np.rint(stride[:, None] * np.arange(ORIGINS - 1, -1, -1)).astype(np.int64)
    origins[:, :-1] -= horizon[:, None] + back
    ahead = np.zeros((*origins.shape, horizon.max()))
    return Origins(origins, horizon, series.info["root"], ahead)
