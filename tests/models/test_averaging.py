"""The combination of members beside a slow twin, written from the formula."""

import numpy as np
import pytest

from skets import ETSForecaster
from skets.core.query import Query
from skets.kernels.layout import LEVEL
from skets.models.ets import calibration
from skets.models.ets.averaging import combine
from skets.models.ets.moments import first_order_variances
from tests.preprocess.data import dated, noise
from tests.support import assert_close


def twin(members, means, variances, on_root, inflation):
    """Combine one step of one series."""
    weights, roots = members.stats["weight"], members.forms["root"]
    if on_root:
        variances = np.where(roots, variances, variances / np.hypot(4 * means, 2 * variances**0.5))
        means = np.where(roots, means, np.sqrt(means))
    centre = weights @ means
    disagreement = weights @ (means - centre) ** 2
    variance = weights @ variances + disagreement
    if not on_root:
        return centre, variance
    own = weights @ (roots * np.minimum(members.stats["spread"], members.stats["sigma2"]))
    level = weights @ np.where(roots, members.state[:, LEVEL], np.sqrt(members.state[:, LEVEL]))
    variance = min(variance, (0.5 * max(centre, level) ** 2 + 4 * own) / inflation)
    excess = max(inflation * variance - disagreement - own, 0.0)
    return np.sqrt(max(centre**2 - excess, 0.5 * centre**2)), variance


@pytest.mark.parametrize("wander", [0.02, 0.3])
@pytest.mark.parametrize("shift", [0, -100])
def test_the_combination_equals_its_twin(wander, shift):
    y = dated(100 * np.exp(wander * noise(60)[:, 1].cumsum()) + shift)
    fitted = ETSForecaster(trend=None).fit(y)._fitted
    record, batch = fitted.record.as_smoothing(), fitted.panel.batch
    query = Query(60 + np.arange(40)[None], np.empty((1, 40, 0)))
    each = calibration.member_forecasts(record, batch, query, True, first_order_variances)
    expected = [
        twin(record.members, mean, variance, record.info["root"][0], 1.2)
        for mean, variance in zip(each.mean.T, each.variance.T, strict=True)
    ]
    assert_close(np.vstack(combine(record, batch, query, True, np.array([[1.2]]))).T, expected)
