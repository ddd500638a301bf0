"""The members together: one centre and one variance on the transformed scale.

For weights w, means m and variances v on that scale::

    centre   = sum(w * m)
    variance = sum(w * (v + (m - centre)**2))

On the root, the forecast is the mean of the square: centre**2 + variance. Two steps keep that from
creeping up with the uncertainty alone. The variance is capped, and the centre gives way by the part
of the variance that is not the noise or the disagreement of the members.
"""

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Query
from skets.kernels.layout import LEVEL
from skets.models.ets import calibration
from skets.models.ets.members import Ensemble
from skets.models.ets.moments import first_order_variances
from skets.preprocess import scale
from skets.preprocess.scale import MOST_SPREAD, giving_way


def combine(
    fit: Ensemble, batch: Batch, query: Query, calibrated: bool, inflation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the variance. Heavy tails will multiply that by ``inflation``."""
    mean, variance = _on_transformed_scale(fit, batch, query, calibrated)
    centre = fit.average(mean)
    apart = (mean - centre[fit.owner]) ** 2
    variance = fit.average(variance + apart)
    if not (root := fit.info["root"][:, None]).any():
        return centre, variance
    noise = _noise_on_root(fit)
    most = (MOST_SPREAD * _size(fit, query, centre) + 4.0 * noise) / inflation
    variance = np.where(root, np.minimum(variance, most), variance)
    excess = inflation * variance - np.minimum(fit.average(apart) + noise, inflation * variance)
    return giving_way(centre, root * excess), variance


def _on_transformed_scale(
    fit: Ensemble, batch: Batch, query: Query, calibrated: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each member's means and variances. Those of the data cross over to the root."""
    each = calibration.member_forecasts(fit, batch, query, calibrated, first_order_variances)
    crossing = (fit.info["root"][fit.owner] & ~fit.members.forms["root"])[:, None]
    if not crossing.any():
        return each.mean, each.variance
    # The root's slope is 1 / (2 sqrt(mean)). Near zero, the deviation stands in for the mean.
    slopes = np.sqrt(16.0 * np.maximum(each.mean, 0.0) ** 2 + 4.0 * each.variance) + 1e-300
    variance = np.where(crossing, each.variance / slopes, each.variance)
    return scale.root_where(crossing, each.mean), variance


def _noise_on_root(fit: Ensemble) -> np.ndarray:
    """Return the one-step variance of the members on the root, which is part of their mean."""
    stats, on_root = fit.members.stats, fit.members.forms["root"]
    return fit.average((on_root * np.minimum(stats["spread"], stats["sigma2"]))[:, None])


def _size(fit: Ensemble, query: Query, centre: np.ndarray) -> np.ndarray:
    """Return the forecast on the members' scale, or today's level if that is higher."""
    on_root = fit.members.forms["root"][:, None]
    level = fit.average(scale.root_where(~on_root, fit.members.state[:, [LEVEL]]))
    return np.fmax(centre**2, np.where(query.ahead(fit.series) > 0, level**2, 0.0))
