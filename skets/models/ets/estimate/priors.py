"""Shrinkage: normal priors that pull the smoothing parameters towards typical values."""

import numpy as np

from skets.kernels.layout import ALPHA, BETA, GAMMAS

PRIORS = {ALPHA: (0.7, 0.5), BETA: (0.05, 0.05), GAMMAS: (0.35, 0.15)}
"""The centre and the standard deviation for alpha, beta/alpha and gamma/(1 - alpha)."""


def centres_and_weights(free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the priors' means and precisions for the ``free`` entries of z, by candidate."""
    centre, weight = np.zeros((2, *free.shape))
    for column, (mean, deviation) in PRIORS.items():
        columns = slice(GAMMAS, None) if column == GAMMAS else column
        centre[:, columns], weight[:, columns] = mean, deviation**-2
    return centre, weight * free


def precisions(alpha: float, size: int) -> np.ndarray:
    """Return the priors' precisions for the parameters themselves, in the order of z."""
    found = np.zeros(size)
    found[ALPHA], found[BETA] = PRIORS[ALPHA][1] ** -2, (PRIORS[BETA][1] * alpha) ** -2
    found[GAMMAS:] = (PRIORS[GAMMAS][1] * (1.0 - alpha)) ** -2
    return found
