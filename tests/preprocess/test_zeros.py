"""Launches, closed steps, stock-outs and dead products."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from tests.preprocess.data import DRAWS, MONTHS, base, dated, error, noise
from tests.support import assert_close


@pytest.mark.parametrize("months", [88, [20, 47, 71, 80, 88], slice(72, 86)], ids=str)
def test_stock_outs_are_set_aside(months):
    f = ETSForecaster().fit(base(months, 0))
    assert f.model_.str.startswith("ETS").all()
    assert error(f) < (0.025 if months == 88 else 0.05)


def test_zeros_before_a_launch_are_as_if_absent():
    y = base(slice(50), 0)
    f = ETSForecaster().fit(y)
    assert error(f) < 0.03
    assert f.predict_interval(12).equals(ETSForecaster().fit(y[50:]).predict_interval(12))
    assert (f.predict(y.index[:50]) == 0).all(axis=None)
    assert "before 2019-03-01 come before a launch" in str(f.summary(0))


def test_a_slow_start_of_sparse_demand_is_no_launch():
    assert ETSForecaster().fit(np.array([0, 0, 0, 0, 1, 0, 0, 2, 0, 0, 0, 1, 0, 0])).nobs_ == 14


def test_a_dead_product_fades_to_zero():
    alive = 1000 * (1 + 0.3 * np.sin(2 * np.pi * MONTHS[:96] / 12)) * (1 + 0.03 * noise(96))
    f = ETSForecaster().fit(dated(np.vstack([alive, np.zeros((48, DRAWS))])))
    assert f.predict(24).max(axis=None) < 5
    assert (f.predict_interval(24, coverage=0.95) == 0).all(axis=None)


def shop(days=200, mean=50):
    y = dated(np.random.default_rng(0).poisson(mean, (days, DRAWS)) * 1.0, "D")
    y[y.index.day_of_week == 6] = 0
    return y


@pytest.mark.parametrize("mean", [50, 1])
@pytest.mark.parametrize("method", ["auto", "bootstrap"])
def test_a_closed_day_is_exactly_zero(mean, method):
    f = ETSForecaster(interval_method=method, n_paths=100).fit(shop(mean=mean))
    points = f.predict(14)
    sunday = points.index.day_of_week == 6
    for result in (points, f.predict_interval(14, coverage=0.99), f.predict_var(14)):
        assert (result[sunday] == 0).all(axis=None)
    paths = f.simulate(14, repetitions=20)
    assert (paths[paths.index.get_level_values(-1).day_of_week == 6] == 0).all(axis=None)
    assert_close(points[~sunday].mean(axis=None), mean, 0.05)
    assert "1 of every 7 steps are closed" in str(f.summary(0))


def test_a_day_that_closed_lately_is_closed_from_then_on():
    y = shop(400)[0]
    early = (y.index.day_of_week == 6) & (y.index < "2015-09")
    y[early] = 40
    f = ETSForecaster().fit(y)
    assert f.predict(7).min() == 0
    assert f.components()["fitted"][early].min() > 25


def test_a_sale_on_a_closed_day_opens_it():
    y = shop()[0]
    f = ETSForecaster().fit(y[:-7])
    with pytest.warns(UserWarning, match="refitted"):
        f.update(y[-7:] + 30, update_params=False)
    assert f.predict(7).min() > 0


@pytest.mark.parametrize("name", ["open", "holiday"])
def test_a_regressor_that_marks_closed_days_gives_zeros(name):
    y = shop(228)[0] + 60
    shut = np.isin(np.arange(228), [17, 60, 61, 130, 171, 205, 219])
    y[shut] = 0
    X = pd.DataFrame({name: ~shut if name == "open" else shut}, y.index)
    f = ETSForecaster().fit(y[:200], X)
    assert ((f.predict(28, X) == 0) == shut[200:]).all()
    assert (f.predict_interval(28, X)[shut[200:]] == 0).all(axis=None)
    assert np.sign(f.coef_[name]) == (1 if name == "open" else -1)
    assert f"where {name} is" in str(f.summary())


def test_zeros_are_plain_values_on_request_or_under_a_pinned_form():
    y = shop()[0]
    for f in (ETSForecaster(intermittent=False), ETSForecaster("add", None, seasonal="add")):
        assert f.fit(y).nobs_ == len(y)
    pinned = ETSForecaster("mul", None, seasonal="mul", intermittent=True).fit(y)
    assert pinned.predict(7).min() == 0
    with pytest.raises(ValueError, match="use_boxcox cannot take"):
        ETSForecaster(intermittent=True, use_boxcox="log").fit(y)


def test_a_pinned_season_keeps_the_zeros_that_it_needs():
    y = base(slice(80), 0)[0]
    assert ETSForecaster(seasonal="add").fit(y).nobs_ == len(y)
    assert ETSForecaster(seasonal="add", intermittent=False).fit(y).model_.endswith(",A)")
    assert ETSForecaster().fit(y).nobs_ == 16


@pytest.mark.parametrize("months", [2, 4, 7])
def test_a_stopped_product_fades_in_every_season_alike(months):
    f = ETSForecaster().fit(base(slice(-months, None), 0))
    shorter = ETSForecaster().fit(base(slice(1 - months, None), 0))
    assert (f.predict(12).sum() < shorter.predict(12).sum()).all()
    assert (f.predict(12).max() < 2.2 * f.predict(12).min()).all()


def test_a_week_without_sales_leaves_no_weekly_peak():
    week = np.array([1, 0.9, 0.9, 1, 1.2, 1.6, 0.7])[np.arange(700) % 7]
    y = dated(np.random.default_rng(0).poisson(100 * week[:, None], (700, DRAWS)) * 1.0, "D")
    y[-14:] = 0
    assert ETSForecaster().fit(y).predict(7).max(axis=None) < 5


def test_two_stock_outs_a_year_apart_do_not_close_the_month():
    y = 50 + noise(27)
    y[[4, 16]] = 0
    upper = ETSForecaster().fit(dated(y)).predict_quantiles([2], alpha=[0.995])
    assert (upper > 0).all(axis=None)


def test_a_return_does_not_hide_a_closed_day():
    y = shop()
    y.iloc[100 + (y.index[100].day_of_week == 6)] = -2
    points = ETSForecaster().fit(y).predict(14)
    assert (points[points.index.day_of_week == 6] == 0).all(axis=None)


def test_under_a_floor_a_return_is_no_demand():
    y = np.random.default_rng(0).poisson(0.3, 400) * 1.0
    y[100] = 0
    returned = np.where(np.arange(400) == 100, -1, y)
    f = ETSForecaster(nonnegative=True).fit(returned)
    assert_close(f.predict(3), ETSForecaster().fit(y).predict(3))


def test_a_long_outage_may_take_as_long_to_recover():
    y = 100 + 3 * noise(200)
    y[120:127], y[127:132] = 0, 0.5 * y[127:132]
    f = ETSForecaster().fit(dated(y, "W"))
    assert all(set(dated(y, "W").index[120:132]) <= set(each) for each in f.outliers_)


def test_one_late_sale_is_no_launch():
    assert ETSForecaster().fit(np.append(np.zeros(200), 6.0)).predict(1).item() < 3


def test_a_slow_seller_seldom_gets_a_closed_weekday_by_chance():
    y = dated(np.random.default_rng(0).poisson(0.3, (700, 1000)) * 1.0, "D")
    assert (ETSForecaster().fit(y).predict(7).min() == 0).sum() <= 1
