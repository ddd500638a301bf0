"""One setting changes one thing: a search with a fixed part keeps its safeguards."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from tests.support import assert_close, assert_sane, panel, seasonal

PARTS = [
    {"trend": "add"},
    {"damped_trend": True},
    {"seasonal": "add"},
    {"error": "add"},
    {"smoothing_level": 0.05},
    {"smoothing_trend": 0.02},
    {"ar_errors": True},
    {"bounds": {"smoothing_level": (0.25, 0.3)}},
]


@pytest.fixture(scope="module")
def slow_movers():
    """Items that sell in spells, at most a few a day, and have just sold again."""
    days, series = pd.date_range("2021-03-01", periods=560), {}
    for seed in range(150):
        rng = np.random.default_rng(seed)
        rate = rng.choice([0.0, 0.03, 0.4], 14).repeat(40)
        rate[:20], rate[-3:] = 0.4, 1.0
        series[seed] = pd.Series(rng.poisson(rate), days, dtype=float)
    return panel(**{str(seed): y for seed, y in series.items()})


@pytest.mark.parametrize("setting", [*PARTS, {"intermittent": False}], ids=str)
def test_no_slow_mover_is_forecast_above_all_that_it_ever_sold(slow_movers, setting):
    forecast = ETSForecaster(**setting).fit(slow_movers).predict(7)["sales"]
    assert (forecast.groupby("id").max() <= slow_movers["sales"].groupby("id").max()).all()
    assert forecast.mean() > slow_movers["sales"].mean() / 2


def test_sparse_demand_keeps_to_the_bounds_of_its_rate(slow_movers):
    fitted = ETSForecaster(bounds={"smoothing_level": (0.25, 0.3)}).fit(slow_movers)
    assert fitted.model_.str.startswith("Intermittent").all()
    assert fitted.smoothing_level_.between(0.25, 0.3).all()


@pytest.mark.parametrize("setting", [each for each in PARTS if "seasonal" not in each], ids=str)
def test_a_season_seen_once_still_falls_back_on_last_year(setting):
    for seed in range(3):
        y = seasonal(34, seed=seed)
        y *= np.where(y.index.month.isin([6, 7]), 4, 1)
        assert_close(ETSForecaster(**setting).fit(y[:22]).predict(12), y[22:], 0.35)


@pytest.mark.parametrize("part", ["error", "trend", "seasonal"])
def test_a_multiplicative_part_leaves_out_a_launch_closed_days_and_a_spike(part):
    days = pd.date_range("2024-01-01", periods=147)
    usual = pd.Series(200.0 * (days.dayofweek < 6) * (np.arange(147) >= 30), days)
    noise = np.random.default_rng(0).normal(1, 0.03, (147, 10))
    y = pd.DataFrame(noise * usual.to_numpy()[:, None], days).add_prefix("shop ")[:140]
    y.iloc[134] *= 4
    forecast = ETSForecaster(**{part: "mul"}).fit(y).predict(7)
    assert_close(forecast, np.tile(usual[140:], (10, 1)).T, 0.1)


@pytest.mark.parametrize(
    ("setting", "name", "value"),
    [
        ({"smoothing_level": 0.6}, "smoothing_level", 0.6),
        ({"smoothing_trend": 0.1}, "smoothing_trend", 0.1),
        ({"ar_errors": 0.99}, "ar_coef", 0.99),
        ({"damping_trend": 0.85}, "damping_trend", 0.85),
    ],
)
def test_the_limits_for_hourly_data_give_way_to_a_given_value(setting, name, value):
    hours, rng = pd.date_range("2024-01-01", periods=400, freq="h"), np.random.default_rng(0)
    y = pd.Series(50 + 20 * np.sin(hours.hour / 24 * 2 * np.pi) + rng.normal(0, 2, 400), hours)
    fitted = ETSForecaster(**setting).fit(y)
    assert_close(fitted.get_fitted_params()[name], value)
    assert_sane(fitted, y)
    trended = ETSForecaster(trend="add", error="mul", **setting).fit(y).candidates_["form"]
    assert trended.str.startswith("ETS(M,A").all()


@pytest.mark.parametrize(
    "data", [seasonal(), panel(a=seasonal(), b=seasonal(seed=1))], ids=np.shape
)
def test_the_summary_lists_what_was_on(data):
    def switched(**settings):
        notes = ETSForecaster(**settings).fit(data).summary().notes
        return [note for note in notes if note.startswith("Switched")]

    (everything,) = switched()
    assert "robust, ignore_outlier, intermittent, fallback" in everything
    assert switched(trend="add", smoothing_level=0.3) == [everything]
    assert switched(sp=12, fallback=False)[1] == "Switched off: fallback, the year."
    assert switched(error="add", trend=None, seasonal=None) == []
