"""Tell whether a fit would forecast something that the data gives no ground for."""

import math

import numpy as np

from skets.kernels.duals import load, value
from skets.kernels.jit import helper, keep_small
from skets.kernels.layout import Kind, Row
from skets.kernels.solver import clip

# A path is divergent if it strays too far from the data's range within the steps looked ahead.
# The longer the series beside that stretch, the less its range should change in it.
_STRAY, _STRAY_BY_SHARE, _MOST_STRAY = 0.5, 6.0, 4.0  # in ranges of the data
_DIVERGENT_VARIANCE = 1.0  # of relative errors: beyond it, their forecast variance explodes


@helper
def extent_of(y: np.ndarray, x: np.ndarray, coef: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest value of y - x'c."""
    keep_small()
    low, high = math.inf, -math.inf
    for t in range(len(y)):
        rest = load(y, t)
        for j in range(x.shape[1]):
            rest -= coef[j] * x[t, j]
        low, high = rest if rest < low else low, rest if rest > high else high
    return low, high


@helper
def is_divergent(
    form: Row,
    periods: np.ndarray,
    seasons: np.ndarray,
    end: Row,
    phi: float,
    look_ahead: float,
    leniency: float,
    extent: tuple[float, float],
) -> bool:
    """Tell whether the states that the objective ended with lead far outside the data's extent."""
    keep_small()
    multiplies = form["season"] == Kind.MUL
    least = most = 1.0 if multiplies else 0.0
    slot = 0
    for period in periods:
        small, large = math.inf, -math.inf
        for _ in range(period):
            season = value(load(seasons, slot))
            small, large = clip(small, -math.inf, season), clip(large, season, math.inf)
            slot += 1
        if period > 0:
            least = least * small if multiplies else least + small
            most = most * large if multiplies else most + large
    low, high = extent
    level, trend, n = end["level"], end["trend"], end["count"]
    steps = clip(look_ahead, 0.0, 0.5 * n)
    reach = steps if phi == 1.0 else phi * (1.0 - math.pow(phi, steps)) / (1.0 - phi)
    ahead = level * math.pow(trend, reach) if form["trend"] == Kind.MUL else level + trend * reach

    if multiplies and not (least > 0.0 and level > 0.0):
        return True
    # Under a multiplicative season, additive errors get divided by the level and by the season.
    size = 1.0 if form["error"] == Kind.MUL else level * least if multiplies else math.inf
    if end["variance"] > _DIVERGENT_VARIANCE * (leniency * size) * (leniency * size):
        return True
    top, bottom = clip(level, ahead, math.inf), clip(level, -math.inf, ahead)
    top = top * most if multiplies else top + most
    bottom = bottom * (least if bottom > 0.0 else most) if multiplies else bottom + least
    slack = clip(leniency * (_STRAY + _STRAY_BY_SHARE * steps / n), 0.0, _MOST_STRAY) * (high - low)
    return not (low - slack - 1e-9 <= bottom and top <= high + slack + 1e-9)
