"""The normal parts of a staged series' distribution, and how paths draw from them.

Three stand for Student's t, one each for shocks down and up, and one for a possible new level.
"""

import numpy as np
from scipy import special

from skets.kernels.mixture import PART, Cells
from skets.models.predict import calibration, paths
from skets.models.predict.draws import Draws, Use
from skets.models.record import Record
from skets.models.stages.shocks import NEW_LEVEL, Shocks

# The Gauss-Hermite rule with three nodes, over the logarithm of the variance.
_NODES, _NODE_WEIGHTS = np.sqrt(3.0) * np.array([-1.0, 0.0, 1.0]), np.array([1.0, 4.0, 1.0]) / 6.0
_CORE = len(_NODES)
MOST_FREEDOM = 30.0
"""However long a series is, its errors have tails as heavy as this many degrees of freedom."""


def parts_of(record: Record, calibrated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' parts, and the mean stretch of the variance among them."""
    tails = Shocks.of(record.series).tails
    parts = np.zeros((len(tails), _CORE + tails.shape[1]), PART)
    parts["stretch"], inflation = 1.0, np.ones((len(tails), 1))
    if calibrated:  # Student's t is a normal whose variance is nearly lognormal
        half = 0.5 / (1.0 / calibration.degrees_of_freedom(record)[:, None] + 1.0 / MOST_FREEDOM)
        spread = np.sqrt(special.zeta(2.0, half))
        stretch = half * np.exp(spread * _NODES - special.digamma(half))
        inflation = (stretch * _NODE_WEIGHTS).sum(axis=1, keepdims=True)
        parts["stretch"][:, :_CORE], parts["stretch"][:, _CORE:] = stretch, inflation
    shares = tails["share"].copy()
    shares[:, :NEW_LEVEL] *= 1.0 - shares[:, NEW_LEVEL:]
    parts["weight"][:, :_CORE] = _NODE_WEIGHTS * (1.0 - shares.sum(axis=1, keepdims=True))
    parts["weight"][:, _CORE:], parts["shift"][:, _CORE:] = shares, tails["mean"]
    parts["extra"][:, _CORE:] = tails["variance"]
    return parts, inflation


def mix_in(
    noise: paths.Noise, normals: Cells, keys: np.ndarray, ahead: np.ndarray, values: np.ndarray
) -> None:
    """Add the tails to paths by [series, row, path]. Calibrated ones come as standard normals."""
    shocked = normals.parts["weight"][:, _CORE:].sum(axis=1) > 0.0
    for i, own in enumerate(values):
        if not (noise.calibrated or shocked[i]):
            continue
        draws = paths.draws_of(noise, keys[i], stream=1)
        part = normals.parts[i][_pick_parts(draws, normals.parts["weight"][i], ahead[i])]
        if noise.calibrated:
            own *= np.sqrt(part["stretch"] * normals.variance[i, :, None])
            own += normals.centre[i, :, None]
        if shocked[i]:
            own += _tail_draws(draws, part, normals.parts[i, -1], normals.hedged[i], ahead[i])


def _pick_parts(draws: Draws, weights: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Pick a part by [row, path]. A path keeps its variance and its level; shocks come and go."""
    lasting = np.append(_NODE_WEIGHTS * (1.0 - weights[-1]), [0.0, 0.0])
    picks = np.searchsorted(np.cumsum(lasting), draws.uniform(Use.STRETCH))
    picks = np.where(picks >= _CORE, len(weights) - 1, picks)
    if weights[_CORE:-1].any():
        edges = np.cumsum(weights[_CORE:-1]) / (1.0 - weights[-1])
        uniform = draws.uniform(Use.SHOCK, ahead)
        if draws.tied:  # the lowest draws are shocks down, and the highest are shocks up
            uniform = np.where(uniform < edges[0], uniform, edges[0] + (1.0 - uniform))
        shock = np.searchsorted(edges, uniform)
        picks = np.where((picks < _CORE) & (shock < NEW_LEVEL), _CORE + shock, picks)
    return np.broadcast_to(picks, (len(ahead), draws.paths))


def _tail_draws(
    draws: Draws, part: np.ndarray, new_level: np.void, hedged: np.ndarray, ahead: np.ndarray
) -> np.ndarray:
    """Return what each cell's part adds. A new level is drawn once for its path."""
    shifted = part == new_level
    normal = np.where(shifted, draws.normal(Use.NEW_LEVEL), draws.normal(Use.SHOCK_SIZE, ahead))
    return (part["shift"] + np.sqrt(part["extra"]) * normal) * (hedged[:, None] | ~shifted)
