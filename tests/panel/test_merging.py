"""Updates that would silently spoil the history, or silently do nothing."""

import numpy as np
import pandas as pd
import pytest

from skets import ThetaForecaster, to_panel
from tests.support import panel


def sales(seed=0, length=200):
    values = np.random.default_rng(seed).poisson(20, length)
    return pd.Series(values, pd.date_range("2024", periods=length), float)


@pytest.mark.parametrize("seed", range(5))
def test_zeros_over_much_of_a_history_warn_and_are_taken(seed):
    y, count = panel(a=sales(seed), b=sales(seed + 9)), 5 + 20 * seed
    update = y.groupby(level=0).tail(count).copy()
    update.loc["b"] = 0.0
    with pytest.warns(UserWarning, match=f"{count} observed values with zeros, in 1 .* 'b'"):
        f = ThetaForecaster().fit(y).update(update, update_params=False)
    actual = f.predict_residuals().loc["b"].iloc[-1, 0] + f.predict([0]).loc["b"].iloc[0, 0]
    assert actual == pytest.approx(0.0)


def test_a_few_corrections_and_new_zeros_do_not_warn():
    y = sales()
    f = ThetaForecaster().fit(y[:150]).update(0 * y[146:], update_params=False)
    f.update(0 * y[146:], update_params=False)  # these are zero already
    assert f.cutoff[0] == y.index[-1]
    with pytest.warns(UserWarning, match="3 observed values with zeros"):
        ThetaForecaster().fit(y[:8]).update(0 * y[5:8])


def test_filled_zeros_warn_once_the_frame_has_lost_its_attrs():
    y = panel(a=sales())
    late = pd.DataFrame({"unique_id": "a", "ds": y.loc["a"].index[[-9, -1]], "y": 20.0})
    update = to_panel(late, freq="D", fill=0)[0]
    ThetaForecaster().fit(y).update(update)
    update.attrs = {}
    with pytest.warns(UserWarning, match="7 observed values with zeros"):
        ThetaForecaster().fit(y).update(update)


def test_nan_over_an_observed_value_points_to_ignore():
    y = sales().mask(lambda each: each.index == "2024-07-15")
    f = ThetaForecaster().fit(y)
    before = f.predict(3)
    f.update(y[-7:], update_params=False)  # its NaN meets a gap
    with pytest.warns(UserWarning, match="NaN for 6 observed.*use ignore"):
        f.update(y[-7:] * np.nan, update_params=False)
    assert f.predict(3).equals(before)
