"""The known effects at any steps: the regressors' and the smooth seasons', on the working scale."""

from typing import NamedTuple

import numpy as np

from skets.models.batch import Steps
from skets.models.prepare import smooth
from skets.models.record import Series

GROWTH = 0.5
"""On the root, this share of a smooth season is in proportion to the value that it acts on."""

_LEAST_SLOPE = 0.25


class Line(NamedTuple):
    """Takes a value without the effects to ``slope * value + shift``, by step."""

    slope: np.ndarray | float
    shift: np.ndarray


def any_in(series: Series) -> bool:
    return bool(len(series.profiles.values) or series.coef.any())


def of_regressors(series: Series, steps: Steps, coef: np.ndarray | None = None) -> np.ndarray:
    """Return the regressors' effect under the series' own coefficients, or under ``coef``."""
    coef = series.coef if coef is None else coef
    effect = np.zeros(len(steps.owner))
    for k in np.flatnonzero(coef.any(axis=0)):
        own = coef[steps.owner, k]
        effect += np.where(own != 0.0, own * (steps.x[:, k] - series.centre[steps.owner, k]), 0.0)
    return effect


def at(series: Series, steps: Steps) -> Line:
    """Return all the effects together."""
    shift = of_regressors(series, steps)
    if not len(series.profiles.values):
        return Line(1.0, shift)
    season = smooth.at(series, steps)
    usual = series.info["usual"]
    growth = (GROWTH / np.where(usual > 0.0, usual, np.inf)).take(steps.owner) * season
    growth = np.maximum(growth, _LEAST_SLOPE - 1.0)
    return Line(1.0 + growth, shift + season - growth * usual.take(steps.owner))
