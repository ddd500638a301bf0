"""Seasons on the local clock, across both changes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets import ETSForecaster, HierarchyForecaster, ThetaForecaster
from tests.support import assert_close, panel

SPRING, AUTUMN = "2024-03-31", "2024-10-27"


def truth(stamps, night=10.0):
    return np.where((stamps.hour >= 8) & (stamps.hour < 18), 100.0, night)


def shop(change, days_after, draws=None, freq="h", zone="Europe/Paris", night=10.0):
    """Four weeks that end so many days after a change of the clocks."""
    end = pd.Timestamp(change, tz=zone) + pd.Timedelta(days=days_after)
    stamps = pd.date_range(end - pd.Timedelta(days=28), end, freq=freq, inclusive="left")
    noise = np.random.default_rng(0).normal(1, 0.03, (len(stamps), draws or 1))
    y = pd.DataFrame(truth(stamps, night)[:, None] * noise, stamps)
    return y if draws else y[0]


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize("days_after", [-2, 1, 10])
def test_the_day_follows_the_local_clock(change, days_after):
    y = shop(change, days_after, draws=20)
    f = ETSForecaster().fit(y)
    forecast = f.predict(120)
    assert forecast.index.equals(pd.date_range(y.index[-1], periods=121, freq="h")[1:])
    assert (forecast[forecast.index.hour == 8] > 90).all(axis=None)
    assert (np.abs(forecast.div(truth(forecast.index), axis=0) - 1) < 0.1).all(axis=None)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_all_results_follow(change, freq):
    y = shop(change, 3, freq=freq, night=0.0)
    spike = y.index[y.index.hour == 12][-1]
    y[spike] *= 3
    f, steps = ETSForecaster().fit(y), len(y) // 7
    assert spike in f.outliers_
    assert ", ".join(f.outliers_[:8].astype(str)) in str(f.summary())
    assert "local clock" in str(f.summary())
    assert f.diagnostics()["outliers"].item() == len(f.outliers_)
    past = f.components()
    assert past.index.equals(y.index)
    assert np.abs(past["fitted"] - truth(y.index, 0.0))[-steps:].max() < 10
    assert_close(past["residual"], f.predict_residuals())
    earlier = f.rewind(-steps)
    expected = truth(y.index[-steps:], 0.0)
    for found in (
        earlier.predict(steps),
        earlier.components(steps)["forecast"],
        earlier.predict_quantiles(steps, alpha=0.5).iloc[:, 0],
        earlier.simulate(steps, repetitions=100).median(axis=1),
        earlier.simulate(steps, random_errors=np.zeros(steps)),
    ):
        assert found.index.equals(y.index[-steps:])
        assert np.abs(found - expected).max() < 10
        assert (found[expected == 0.0] == 0.0).all()
    assert_close(earlier.predict_total(steps, alpha=0.5).iloc[0], [expected.sum()] * 2, 0.03)


@pytest.mark.parametrize("change", [SPRING, AUTUMN])
def test_a_given_shock_comes_at_its_own_step(change):
    f, shocks = ETSForecaster().fit(shop(change, -1)), np.zeros((48, 2))
    shocks[36, 1] = 0.1
    paths = f.simulate(48, repetitions=2, random_errors=shocks)
    assert np.flatnonzero(paths[0] != paths[1])[0] == 36


@pytest.mark.parametrize(("change", "freq"), [(SPRING, "h"), (AUTUMN, "h"), (AUTUMN, "30min")])
def test_updates_step_by_step_equal_one_update(change, freq):
    y = shop(change, 1, freq=freq)
    first = y.index.get_loc(pd.Timestamp(f"{change} 01:00", tz="Europe/Paris"))
    f = ETSForecaster().fit(y[:first])
    once = pickle.loads(pickle.dumps(f)).update(y[first:], update_params=False)
    for k in range(first, first + 7):
        f.update(y[k : k + 1], update_params=False)
        assert f.simulate(3, repetitions=2).index.equals(y.index[k + 1 : k + 4])
        assert_close(f.predict(24), once.rewind(k + 1).predict(24))
    assert_close(f.update(y[k + 1 :], update_params=False).predict(24), once.predict(24))


@pytest.mark.parametrize("model", [ETSForecaster("add", None, seasonal="add"), ThetaForecaster()])
def test_other_models_count_elapsed_time(model):
    y = shop(AUTUMN, 3)
    found = model.clone().fit(y).predict(48)
    assert np.array_equal(found, model.clone().fit(y.tz_convert("UTC")).predict(48))


def test_each_series_is_as_if_alone():
    series = {"a": shop(SPRING, 2), "b": shop(AUTUMN, -1), "c": shop(AUTUMN, 9)}
    together = ETSForecaster().fit(panel(**series))
    for name, y in series.items():
        alone = ETSForecaster().fit(y)
        assert np.array_equal(together.predict(60).loc[name, "sales"], alone.predict(60))
        assert together.outliers_[name].equals(alone.outliers_)


def test_a_fault_names_its_own_stamp():
    y = shop(SPRING, 2)
    y["2024-04-01 12:00"] = np.inf
    with pytest.raises(ValueError, match=r"2024-04-01 12:00:00\+02:00"):
        ETSForecaster().fit(y)


def test_a_hierarchy_fills_gaps_by_the_local_clock():
    y = shop(AUTUMN, 3)
    gappy = y.mask(y.index == pd.Timestamp("2024-10-29 08:00", tz="Europe/Paris"))
    f = HierarchyForecaster().fit(panel(a=2 * y, b=gappy, c=gappy / 2))
    total = f.predict(24).loc["__total", "sales"]
    assert_close(total, 3.5 * truth(total.index), 0.05)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["America/New_York", "Australia/Lord_Howe", "Europe/London", "Asia/Kolkata"]),
    st.sampled_from([10, 30]),
    st.integers(0, 365 * 48),
)
def test_positions_are_those_of_the_wall_clock(zone, minutes, start):
    step = pd.Timedelta(minutes=minutes)
    first = pd.Timestamp("2021-01-01", tz=zone) + start * pd.Timedelta(minutes=30)
    stamps = pd.date_range(first, periods=20_000, freq=step)
    fitted = ETSForecaster().fit(pd.Series(1.0, stamps[:3]))._fitted
    wall, steps = stamps.tz_localize(None), np.arange(len(stamps))
    found = fitted.panel.clock.positions(steps[None], np.array([0]))[0]
    assert np.array_equal(found, np.maximum((wall - wall[0]) // step, 0))
    days = fitted.record.series.timing.day(0 * steps, found)
    assert np.array_equal(days, wall.to_numpy().astype("M8[D]").astype(int))
