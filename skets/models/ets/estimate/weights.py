"""The weight of each candidate in the combination."""

import numpy as np

from skets.core import ragged
from skets.kernels.layout import Status
from skets.models.ets.estimate.forms import Search
from skets.models.ets.members import Ensemble

TEMPERATURE = 6.0
"""Weights are exp(-difference in criterion / this). Akaike's 2 trusts the leader too much."""

ROOT_HEAD_START = 7.0
"""Forms on the square root forecast better than their criterion says, by about this much."""

LEAST_WEIGHT = 0.15
"""A candidate lighter than this beside the heaviest is left out of the combination."""

STEADY_SHARE, FAR_POWER = 0.5, 3.0
"""In sub-daily data the steady forms start with this share. Every member's weight is then divided
by this power of its error many steps ahead."""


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


def with_steady(weights: np.ndarray, steady: np.ndarray) -> np.ndarray:
    """Give the steady candidates their share, whatever their likelihood."""
    if not steady.any():
        return weights
    count = steady.sum(axis=1, keepdims=True)
    share = STEADY_SHARE * (count > 0)
    return (1.0 - share) * weights + steady * (share / np.maximum(count, 1))


def reweigh(spec: Search, fit: Ensemble, errors: np.ndarray) -> tuple[Ensemble, np.ndarray]:
    """Move weight to the members that erred least many steps ahead.

    Return the fit without those that are left too light, and the others' old places.
    """
    first, owner, old = fit.offsets[:-1], fit.owner, fit.members.stats["weight"]
    merit = np.nan_to_num(np.minimum.reduceat(errors, first)[owner] / errors, nan=1.0)
    weights = old * merit**FAR_POWER
    order = np.lexsort((-weights, owner))
    heavy = weights[order] >= LEAST_WEIGHT * weights[order[first]][owner]
    kept = order[heavy] if spec.combine else order[first]
    weights[np.setdiff1d(order, kept, assume_unique=True)] = 0.0
    weights /= np.add.reduceat(weights, first)[owner]
    considered, places = fit.weighted_candidates
    fit.candidates.values["weight"][considered] = weights[places]
    members = ragged.take(fit.members, kept)
    members.stats["weight"] = weights[kept]
    return fit._replace(members=members, offsets=ragged.offsets_of(np.bincount(owner[kept]))), kept
