"""Likelihoods, information criteria, and the weights that they give."""

import numpy as np

from skets.core import ragged
from skets.kernels.layout import Data

TEMPERATURE = 6.0
"""Weights are exp(-difference in criterion / this). Akaike's 2 trusts the leader too much."""

LEAST_WEIGHT = 0.15
"""A candidate lighter than this beside the heaviest is left out of the combination."""


def penalty(criterion: str, k: np.ndarray, loose: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return what a criterion adds to -2 log-likelihood, for k parameters and n observations.

    AICc's small-sample term corrects the overfit of maximum likelihood, so it counts the
    ``loose`` parameters: those that shrinkage does not hold. Without shrinkage that is all k.
    """
    if criterion == "aic":
        return 2.0 * k
    if criterion == "aicc":
        small_sample = 2.0 * loose * (loose + 1) / np.maximum(n - loose - 1, 1)
        return np.where(n > k + 1, 2.0 * k + small_sample, np.inf)
    if criterion == "bic":
        return k * np.log(np.maximum(n, 1))
    return 2.0 * k * np.log(np.log(np.maximum(n, 2)))


def deviance_offset(data: Data, info: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return what turns the solver's F over n terms into -2 log-likelihood of the data."""
    offset = n * (np.log(2.0 * np.pi) + 1.0 + 2.0 * np.log(2.0) * info["exponent"])
    if np.isnan(info["boxcox"]).all():
        return offset
    owner = ragged.owners(np.append(data.begin, len(data.y)))
    z, lam = np.ldexp(data.y, info["exponent"][owner]), info["boxcox"][owner]
    logs = np.nan_to_num(np.where(lam == 0.0, z, np.log1p(lam * z) / lam), nan=0.0)
    offset += 2.0 * n * np.log(info["reference"])
    return offset - 2.0 * (info["boxcox"] - 1.0) * np.add.reduceat(logs, data.begin)


def weigh(criterion: np.ndarray, combine: np.ndarray | bool) -> np.ndarray:
    """Return weights by [series, candidate]. Where they do not ``combine``, the best has all."""
    best = np.arange(criterion.shape[1]) == criterion.argmin(axis=1)[:, None]
    weights = np.exp((criterion.min(axis=1, keepdims=True) - criterion) / TEMPERATURE)
    weights = np.where(combine & (weights >= LEAST_WEIGHT), weights, best)
    return weights / weights.sum(axis=1, keepdims=True)
