"""Regressors that mark whole days in hourly data."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from tests.preprocess.data import noise
from tests.support import assert_close

HOURS = pd.date_range("2023-05-01", periods=134 * 24, freq="h")
PAST, AHEAD = 120 * 24, 14 * 24
OPEN = (HOURS.hour >= 9) & (HOURS.hour < 17)
WEEKDAY = HOURS.day_of_week < 5
HOLIDAY = HOURS.normalize().isin(
    pd.to_datetime(["2023-05-29", "2023-06-19", "2023-07-04", "2023-09-06"])
)


def fitted(truth, X, count=10):
    y = pd.DataFrame(truth[:PAST, None] * (1 + 0.05 * noise(PAST, count)), HOURS[:PAST])
    return ETSForecaster().fit(y, X)


def worst(f, truth, X):
    return np.abs(f.predict(AHEAD, X).div(truth[PAST:], axis=0) - 1).mean(axis=1).max()


@pytest.mark.parametrize("columns", [["holiday"], ["working"], ["holiday", "working"]], ids=str)
def test_holidays_like_sundays(columns):
    truth = np.where(OPEN & WEEKDAY & ~HOLIDAY, 1000.0, 100.0)
    X = pd.DataFrame({"holiday": HOLIDAY, "working": WEEKDAY & ~HOLIDAY}, HOURS)[columns]
    f = fitted(truth, X)
    assert (f.predict(AHEAD, X).loc["2023-09-06 12:00"] < 200).all()
    assert worst(f, truth, X) < 0.1
    # A third of the hours lose 900.
    assert_close((f.coef_ * np.where(X.columns == "holiday", 1, -1)).sum(axis=1), [-300] * 10, 0.05)


def test_a_shop_that_opens_every_other_day_of_the_year():
    truth, X = np.where(OPEN & ~HOLIDAY, 1000.0, 100.0), pd.DataFrame({"shut": HOLIDAY}, HOURS)
    assert worst(fitted(truth, X), truth, X) < 0.12


def test_frequent_promotions_beside_the_weather():
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"promotion": (rng.random(134) < 0.4).repeat(24)}, HOURS)
    X["rain"] = rng.random(len(HOURS)) < 0.1
    truth = (np.where(OPEN, 30.0, 10.0) * (1 + 0.3 * X["promotion"]) - 2 * X["rain"]) ** 2
    f = pickle.loads(pickle.dumps(fitted(truth.to_numpy(), X)))
    assert worst(f, truth, X) < 0.15
    assert "promotion marks whole days" in str(f.summary(0))
    assert "rain marks" not in str(f.summary(0))
    parts = f.components(AHEAD, X).loc[0]
    assert (parts["regression"][X["promotion"] & ~X["rain"]] > 50).all()


def test_a_lasting_change_stays_a_plain_regressor():
    X = pd.DataFrame({"new": np.arange(len(HOURS)) >= 50 * 24}, HOURS)
    truth = np.where(OPEN, 1000.0, 500.0) + 300 * X["new"].to_numpy()
    f = fitted(truth, X, 1)
    assert "marks whole days" not in str(f.summary())
    assert worst(f, truth, X) < 0.05
