"""The weight of each candidate in the combination."""

import numpy as np

from skets.kernels.layout import Status
from skets.models.ets.estimate.forms import Search

TEMPERATURE = 6.0
"""Weights are exp(-difference in criterion / this). Akaike's 2 trusts the leader too much."""

ROOT_HEAD_START = 7.0
"""Forms on the square root forecast better than their criterion says, by about this much."""

LEAST_WEIGHT = 0.15
"""A candidate lighter than this beside the heaviest is left out of the combination."""


def weigh(
    spec: Search, status: np.ndarray, criterion: np.ndarray, exact_size: np.ndarray
) -> np.ndarray:
    """Return weights by [series, candidate] that sum to one for each series.

    ``exact_size`` ranks the candidates that fit exactly, and is infinite for the others.
    """
    sound = status <= Status.MAXITER.value
    # A divergent fit is the last resort, and then only the best one.
    stranded = ~sound.any(axis=1, keepdims=True)
    usable = sound | (stranded & (status == Status.DIVERGENT.value))
    score = np.where(usable, criterion, np.inf)
    exact = np.isfinite(exact_size) & usable
    has_exact = exact.any(axis=1, keepdims=True)
    # Additive forms come later in the list, and win a tie between exact fits.
    tie_break = 1e-6 * np.arange(score.shape[1])[::-1]
    score = np.where(has_exact, np.where(exact, exact_size + tie_break, np.inf), score)
    best = np.arange(score.shape[1]) == score.argmin(axis=1)[:, None]
    if not spec.combine:
        return best.astype(float)
    weights = np.exp((score.min(axis=1, keepdims=True) - score) / TEMPERATURE)
    weights = np.where(stranded | has_exact, best, np.where(weights >= LEAST_WEIGHT, weights, 0.0))
    return weights / weights.sum(axis=1, keepdims=True)
