"""Days of the month, against series with a known truth."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from skets.preprocess.days import monthdays
from tests.preprocess.data import noise
from tests.support import assert_close, panel

DAY, WORKING_DAY = pd.offsets.Day(), pd.offsets.BusinessDay()
STARTS = pd.date_range("2019-12-01", "2026-01-01", freq="MS")
SPECIAL = {
    "day 25 of each month.": STARTS + 24 * DAY,
    "day 1 from the end": STARTS - DAY,
    "day 3 from the end": STARTS - 3 * DAY,
    "working day 1 from the end": STARTS - WORKING_DAY,
    "working day 3 of": STARTS - DAY + 3 * WORKING_DAY,
    "day 15 of each month, or the Friday": (STARTS + 14 * DAY).map(WORKING_DAY.rollback),
    "day 20 of each month, or the Monday": (STARTS + 19 * DAY).map(WORKING_DAY.rollforward),
}
PAYDAYS = STARTS + 24 * DAY
DAYS = pd.date_range("2023-01-01", "2024-02-29")


def sales(stamps, special, count=20, peak=600.0):
    truth = np.where(stamps.normalize().isin(special), peak, 100.0)
    return pd.DataFrame(truth[:, None] + 5 * noise(len(stamps), count), stamps)


def assert_peaks(forecast, special):
    peaks = forecast.index.normalize().isin(special)
    assert (forecast[peaks] > 500).all(axis=None)
    assert ((forecast[~peaks] > 90) & (forecast[~peaks] < 110)).all(axis=None)


@pytest.mark.parametrize("rule", SPECIAL)
def test_a_day_that_stands_out_each_month(rule):
    f = ETSForecaster().fit(sales(DAYS, SPECIAL[rule]))
    assert_peaks(f.predict(200), SPECIAL[rule])
    assert f"own: {rule}" in str(f.summary(0))
    assert not any(each.isin(SPECIAL[rule]).any() for each in f.outliers_)


@pytest.mark.parametrize(
    ("freq", "start"), [("B", "2023-01"), ("D", "2020-01"), ("D", "2023-09"), ("3h", "2023-06")]
)
def test_other_calendars_and_lengths(freq, start):
    special = (STARTS - WORKING_DAY).union(STARTS + 9 * DAY)
    y = sales(pd.date_range(start, "2024-02-29 23:00", freq=freq), special, 8)
    assert_peaks(ETSForecaster().fit(y).predict(8 * 31 if freq == "3h" else 62), special)


def test_the_effect_follows_the_level_and_the_weekday():
    def truth(stamps):
        level = 100 + 0.3 * (stamps - DAYS[0]).days.to_numpy()
        return level * np.where(stamps.day_of_week < 5, 1, 0.6) * np.where(stamps.day == 1, 2, 1)

    y = pd.DataFrame(truth(DAYS)[:, None] * (1 + 0.03 * noise(len(DAYS), 20)), DAYS)
    forecast = ETSForecaster().fit(y).predict(100)
    assert np.abs(forecast.mean(axis=1) / truth(forecast.index) - 1).max() < 0.07


def test_a_drop_in_data_with_a_sign_and_a_day_without_sales():
    y = sales(DAYS, PAYDAYS, peak=-50.0)
    assert_close(ETSForecaster().fit(y).predict(25).iloc[-1].mean(), -50, 0.05)
    forecast = ETSForecaster().fit(y.clip(lower=0.0)).predict(26)
    assert (forecast.iloc[-2] < 1).all()
    assert (forecast.iloc[-1] > 90).all()


def test_sparse_demand():
    chance = np.where(DAYS.day == 25, 1.0, 0.1)[:, None]
    y = pd.DataFrame(np.random.default_rng(0).random((len(DAYS), 20)) < chance, DAYS) * 5.0
    forecast = ETSForecaster().fit(y).predict(31).mean(axis=1)
    assert forecast["2024-03-25"] > 3.5
    assert forecast.drop(pd.Timestamp("2024-03-25")).max() < 0.8


def test_chance_and_other_cycles_make_no_day_of_the_month():
    rng, stamps = np.random.default_rng(0), pd.date_range("2020", periods=1100)
    shape, t = (1100, 25), np.arange(1100)
    patterns = [
        100 + rng.standard_t(3, shape),
        100 + rng.normal(size=shape).cumsum(axis=0),
        rng.poisson(0.2, shape),
        rng.poisson(np.where(stamps.day_of_week == 0, 300, 100)[:, None], shape),
        rng.poisson(np.where(t % 28 == 0, 300, 100)[:, None], shape),
        rng.poisson(np.where(stamps.is_year_start, 900, 100)[:, None], shape),
        np.full((1100, 1), 0.1),
    ]
    f = ETSForecaster().fit(pd.DataFrame(np.hstack(patterns), stamps))
    found = f._fitted.record.series.get(monthdays.MonthDays)
    assert found is None or found.acts.sum() <= 2


@pytest.mark.parametrize(
    "settings", [{"seasonal": None}, {"sp": 30.44}, {"shrinkage": False}], ids=str
)
def test_it_overrides_no_setting(settings):
    f = ETSForecaster(**settings).fit(sales(DAYS, PAYDAYS, 1))
    assert "day_of_month" not in f.components(3)


def test_a_regressor_for_the_day_is_not_counted_twice():
    stamps = pd.date_range("2023-01-01", "2024-03-31")
    X = pd.DataFrame({"payday": stamps.day == 25}, stamps)
    assert_peaks(ETSForecaster().fit(sales(DAYS, PAYDAYS), X).predict(31, X), PAYDAYS)


def test_it_is_a_known_effect():
    y, plain = sales(DAYS, PAYDAYS, 1)[0], sales(DAYS[100:], [], 1)[0]
    f = ETSForecaster().fit(y[:-40]).update(y[-40:], update_params=False)
    f = pickle.loads(pickle.dumps(f))
    assert_peaks(f.simulate(31, repetitions=200).mean(axis=1), PAYDAYS)
    assert_peaks(f.rewind("2023-11-01").predict(31), PAYDAYS)
    assert_close(f.components(31)["day_of_month"], 500.0 * (np.arange(1, 32) == 25), 0.05)
    assert_close(f.components()["day_of_month"], 500.0 * (DAYS.day == 25), 0.05)
    together = ETSForecaster().fit(panel(a=plain, b=y)).predict(31)
    for name, alone in (("a", plain), ("b", y)):
        assert np.array_equal(together.loc[name, "sales"], ETSForecaster().fit(alone).predict(31))


def test_the_sizes_of_small_counts():
    rate = np.where(DAYS.day == 25, 10.0, 2.0)[:, None]
    y = pd.DataFrame(np.random.default_rng(0).poisson(rate, (len(DAYS), 20)), DAYS)
    forecast = ETSForecaster().fit(y).predict(31).mean(axis=1)
    assert_close(forecast, np.where(forecast.index.day == 25, 10.0, 2.0), 0.2)


def test_invoices_on_one_day_only():
    forecast = ETSForecaster().fit(sales(DAYS, PAYDAYS).mul(DAYS.day == 25, axis=0)).predict(31)
    assert_close(forecast.loc["2024-03-25"], 600, 0.03)
    assert (forecast.drop(pd.Timestamp("2024-03-25")) < 1).all(axis=None)
