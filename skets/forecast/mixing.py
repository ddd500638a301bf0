"""The normal parts of a combination's distribution, and how paths draw from them.

Three stand for Student's t, one each for outliers down and up, and one for a possible new level.
"""

import numpy as np
from scipy import special

from skets.core.series import Series
from skets.distributions.draws import Draws, Noise, Use, draws_of
from skets.kernels.mixture import PART, Cells
from skets.kernels.paths import spread
from skets.preprocess.anomalies.tails import NEW_LEVEL

# The Gauss-Hermite rule with three nodes, over the logarithm of the variance.
_NODES, _NODE_WEIGHTS = np.sqrt(3.0) * np.array([-1.0, 0.0, 1.0]), np.array([1.0, 4.0, 1.0]) / 6.0
_CORE = len(_NODES)
MOST_FREEDOM = 30.0
"""However long a series is, its errors have tails as heavy as this many degrees of freedom."""


def parts_of(series: Series, df: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' parts, and the mean stretch of the variance among them.

    Without degrees of ``df``, its ordinary errors are normal.
    """
    tails = series.info["tails"]
    parts = np.zeros((len(tails), _CORE + tails.shape[1]), PART)
    parts["stretch"], inflation = 1.0, np.ones((len(tails), 1))
    if df is not None:  # Student's t is a normal whose variance is nearly lognormal
        half = 0.5 / (1.0 / df[:, None] + 1.0 / MOST_FREEDOM)
        spread = np.sqrt(special.zeta(2.0, half))
        stretch = half * np.exp(spread * _NODES - special.digamma(half))
        inflation = (stretch * _NODE_WEIGHTS).sum(axis=1, keepdims=True)
        parts["stretch"][:, :_CORE], parts["stretch"][:, _CORE:] = stretch, inflation
    shares = tails["share"].copy()
    shares[:, :NEW_LEVEL] *= 1.0 - shares[:, NEW_LEVEL:]
    parts["weight"][:, :_CORE] = _NODE_WEIGHTS * (1.0 - shares.sum(axis=1, keepdims=True))
    parts["weight"][:, _CORE:], parts["shift"][:, _CORE:] = shares, tails["mean"]
    parts["extra"][:, _CORE:], parts["hedge"][:, -1] = tails["variance"], True
    return parts, inflation


def mix_in(
    noise: Noise, normals: Cells, keys: np.ndarray, ahead: np.ndarray, values: np.ndarray
) -> None:
    """Add the tails to paths by [series, row, path]. Calibrated ones come as standard normals.

    A path keeps its variance and any new level. Outliers come and go, in few of its cells.
    """
    for i, own in enumerate(values):
        parts, variance = normals.parts[i], normals.variance[i]
        has_tails = parts["weight"][_CORE:].any()
        if not (noise.calibrated or has_tails):
            continue
        draws = draws_of(noise, keys[i], stream=1)
        lasting = _pick_lasting(draws, parts["weight"])
        cells, outlier = _pick_outliers(draws, parts["weight"], ahead[i], lasting)
        if noise.calibrated:
            centre, widths = normals.centre[i], np.sqrt(variance[:, None] * parts["stretch"])
            outlying = own[cells] * widths[cells[0], outlier] + centre[cells[0]]
            spread(own, centre, widths, lasting)
            own[cells] = outlying
        if has_tails:
            moved = np.flatnonzero(lasting >= _CORE)
            new_level = _tail(parts[-1], draws.normal(Use.NEW_LEVEL)[moved])
            own[:, moved] += new_level * normals.hedged[i, :, None]
        if len(outlier):
            own[cells] += _tail(parts[outlier], draws.normal(Use.OUTLIER_SIZE, ahead[i])[cells])


def _pick_lasting(draws: Draws, weights: np.ndarray) -> np.ndarray:
    """Pick each path's part: one of those for Student's t, or the new level."""
    edges = np.cumsum(_NODE_WEIGHTS * (1.0 - weights[-1]))
    picks = np.searchsorted(edges, draws.uniform(Use.STRETCH))
    return np.where(picks >= _CORE, len(weights) - 1, picks)


def _pick_outliers(
    draws: Draws, weights: np.ndarray, ahead: np.ndarray, lasting: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Return the rows and paths that have an outlier, and the part of each."""
    if not weights[_CORE:-1].any():
        return (lasting[:0], lasting[:0]), lasting[:0]
    edges = np.cumsum(weights[_CORE:-1]) / (1.0 - weights[-1])
    uniform = draws.uniform(Use.OUTLIER, ahead)
    if draws.tied:  # the lowest draws are outliers down, and the highest are outliers up
        uniform = np.where(uniform < edges[0], uniform, edges[0] + (1.0 - uniform))
    cells = np.divmod(np.flatnonzero((uniform <= edges[-1]) & (lasting < _CORE)), draws.paths)
    return cells, _CORE + np.searchsorted(edges, uniform[cells])


def _tail(part: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return part["shift"] + np.sqrt(part["extra"]) * normal
