"""A young series takes the season of its siblings."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster, HierarchyForecaster
from tests.hierarchy.data import TOTAL, assert_adds_up, frame
from tests.support import assert_close

MONTHS = pd.period_range("2018-01", periods=84, freq="M")
NEW = ("c", "ice")


def truth(item, level):
    phase = {"ice": 0.0, "soup": np.pi}[item]
    return pd.Series(level * (1 + 0.5 * np.sin(np.pi * np.arange(84) / 6 + phase)), MONTHS)


def sales(age, before=None):
    """Three shops sell ice in summer and soup in winter. One has had ice for ``age`` months."""
    rng = np.random.default_rng(0)
    series = {
        (store, item): (truth(item, 100) * rng.normal(1, 0.02, 84))[:72]
        for store in "abc"
        for item in ("ice", "soup")
    }
    young = series[NEW][-age:]
    series[NEW] = young if before is None else young.reindex(MONTHS[:72], fill_value=before)
    return frame(series).sort_index()


@pytest.mark.parametrize(("age", "before"), [(1, None), (5, 0.0), (13, np.nan), (23, None)])
def test_a_young_series_gets_the_season_that_its_like_share(age, before):
    model = HierarchyForecaster().fit(sales(age, before))
    points = model.predict(12)["sales"]
    assert_close(points[NEW], truth("ice", 100)[72:], 0.08)
    assert_close(points[TOTAL, TOTAL], 600.0, 0.03)  # the launch is no growth
    assert model.diagnostics()["season_from"].dropna().to_dict() == {NEW: (TOTAL, "ice")}
    assert_adds_up(points, rows=12)


def test_every_forecaster_borrows(kind):
    points = HierarchyForecaster(kind()).fit(sales(9)).predict(12)["sales"]
    assert_close(points[NEW], truth("ice", 100)[72:], 0.12)


def test_a_pinned_season_is_borrowed_too():
    pinned = ETSForecaster("mul", None, seasonal="mul", smoothing_seasonal=0.01)
    points = HierarchyForecaster(pinned).fit(sales(9)).predict(12)["sales"]
    assert_close(points[NEW], truth("ice", 100)[72:], 0.08)


def test_quantiles_paths_and_totals_carry_the_season():
    model = HierarchyForecaster().fit(sales(14))
    points = model.predict(12).loc[NEW]
    assert_close(model.predict_quantiles(12, alpha=0.5).loc[NEW], points, 0.02)
    assert_close(model.simulate(12, repetitions=500).loc[NEW].mean(axis=1), points, 0.02)
    quarters = model.predict_total(12, by="Q", alpha=0.5).loc[NEW]
    assert_close(quarters[0.5], points.to_numpy().reshape(4, 3).sum(axis=1), 0.02)
    assert model.predict_residuals().abs().mean().item() < 3


def test_the_other_series_keep_their_own_forecasts():
    y = sales(7)
    own = HierarchyForecaster(return_totals=False).fit(y).components(12)["baseline"]
    own = own.to_numpy().reshape(6, 12)
    alone = ETSForecaster().fit(y).predict(12).to_numpy().reshape(6, 12)
    assert np.array_equal(np.delete(own[:6], 4, axis=0), np.delete(alone, 4, axis=0))


@pytest.mark.parametrize(
    ("model", "age"),
    [
        (HierarchyForecaster(), 24),
        (HierarchyForecaster(borrow=False), 7),
        (HierarchyForecaster(ETSForecaster(seasonal=None)), 7),
    ],
)
def test_when_nothing_is_borrowed(model, age):
    assert model.fit(sales(age)).diagnostics()["season_from"].isna().all()


def test_a_borrower_keeps_its_model_until_a_refit():
    y = sales(26)
    later = y.index.get_level_values(-1) > MONTHS[65]
    model = HierarchyForecaster().fit(y[~later]).update(y[later], update_params=False)
    assert model.diagnostics()["season_from"].count() == 1
    assert_close(model.predict(12).loc[NEW], truth("ice", 100)[72:], 0.08)
    assert model.update(y[later]).diagnostics()["season_from"].count() == 0


def test_a_day_that_the_siblings_close_is_closed():
    days = pd.date_range("2024-01-01", periods=70)
    week = np.array([10.0, 10, 10, 20, 30, 40, 0])
    old = pd.Series(np.tile(week, 10) * np.random.default_rng(0).normal(10, 0.1, 70), days)
    y = frame({"old": old, "new": old[-9:] / 10}, ["item"])
    assert_close(HierarchyForecaster().fit(y).predict(7).loc["new"], week, 0.05)


def test_a_slow_sibling_does_not_bias_a_young_series():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=200)
    old, new = pd.Series(rng.poisson(0.3, 200), days), pd.Series(20.0, days[-12:])
    points = HierarchyForecaster().fit(frame({"old": old, "new": new}, ["item"])).predict(7)
    assert_close(points.loc["new"].mean(), 20.0, 0.2)


@pytest.mark.parametrize("age", [2, 9])
def test_stray_sales_in_the_off_season_are_not_blown_up(age):
    year = np.tile([100.0] * 10 + [1.0, 1.0], 6) * np.random.default_rng(0).normal(1, 0.02, 72)
    old = pd.Series(year, MONTHS[:72])
    y = frame({"old": 10 * old, "new": old[-age:].clip(lower=10)}, ["item"])
    assert HierarchyForecaster().fit(y).predict(12).loc["new"].max().item() < 120


def test_a_total_is_as_doubtful_as_its_new_product():
    y = sales(5)
    y.loc[NEW, "sales"] = y.loc[NEW, "sales"].to_numpy() * [0.5, 1.6, 0.7, 1.4, 1.0]
    model = HierarchyForecaster().fit(y)
    for bounds in (model.predict_interval(6), model.predict_total(6, alpha=[0.05, 0.95])):
        width = bounds.iloc[:, -1] - bounds.iloc[:, -2]
        assert np.all(np.asarray(width[TOTAL, TOTAL]) > 0.9 * np.asarray(width[NEW]))
