"""The year in daily and weekly data, and long or fractional periods."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from skets import ETSForecaster, HoltWintersForecaster
from tests.preprocess.data import bounds, dated, error, noise
from tests.support import assert_close

DAYS = np.arange(1461 + 365)[:, None]
YEAR = np.cos(2 * np.pi * DAYS / 365.25)
WEATHER = 20 + 6 * YEAR + signal.lfilter([1], [1, -0.6], 2 * noise(len(DAYS), 10), axis=0)


@pytest.mark.parametrize(
    ("sp", "days"), [(None, 1461), (365, 1461), (365.25, 1461), ((7, 365.25), 1461), (None, 550)]
)
@pytest.mark.parametrize("shift", [0, -20])
def test_temperatures_follow_the_year(sp, days, shift):
    f = ETSForecaster(sp=sp).fit(dated(WEATHER[:days] + shift, "D"))
    assert np.abs(f.predict(365).to_numpy() - shift - WEATHER[days : days + 365]).mean() < 2.5
    assert all(abs(period - 365) < 1 for (period,) in f.smooth_sp_)
    assert np.ptp(bounds(f, [365], 0.95), axis=0).mean() < 16


def test_a_weekly_pattern_times_a_yearly_one():
    week = np.array([1, 1.1, 1, 0.9, 1.2, 1.5, 0.6])[DAYS % 7]
    truth = 100 * week * (1 + 0.4 * np.sin(2 * np.pi * DAYS / 365.25))
    f = ETSForecaster().fit(dated((truth * (1 + 0.08 * noise(len(DAYS), 10)))[:1461], "D"))
    assert error(f, truth[1461:1551]) < 0.03
    assert (f.sp_ == 7).all()


@pytest.mark.parametrize("start", ["2021-01-10", "2019-01-13"])  # 2020 has 53 weeks
def test_a_peak_that_every_year_shows_survives_a_moving_holiday(start):
    y = dated(100 + 5 * noise(117), "W", start)
    y[(y.index.isocalendar().week == 46).to_numpy()] += 150
    y.iloc[[11, 66]] *= 3
    points = ETSForecaster().fit(y).predict(52)
    peak = (points.index.isocalendar().week == 46).to_numpy()
    assert points[peak].min(axis=None) > 200
    assert points[~peak].max(axis=None) < 130


def test_a_fixed_holiday_keeps_its_date_across_leap_days():
    y = dated(100 + 3 * noise(1800, 5), "D", "2019-01-01")
    y[(y.index.month == 12) & (y.index.day == 25)] = 20
    points = ETSForecaster().fit(y).predict(800)
    christmas = (points.index.month == 12) & (points.index.day == 25)
    assert points[christmas].max(axis=None) < 30
    assert points[~christmas].min(axis=None) > 85


@pytest.mark.parametrize(("freq", "years"), [("B", 3), ("W", 4), ("6h", 2), ("period", 3)])
def test_other_calendars_show_the_year(freq, years):
    index = pd.date_range("2015-02-01", f"{2016 + years}-02-01", freq=freq.replace("period", "D"))
    truth = pd.Series(50 + 10 * np.cos(2 * np.pi * index.day_of_year / 365.25), index)
    truth = truth.to_period() if freq == "period" else truth
    cut = len(truth) * years // (years + 1)
    f = ETSForecaster().fit(truth[:cut] + 2 * noise(cut)[:, 0])
    assert np.abs(f.predict(len(truth) - cut) - truth[cut:]).mean() < 1.2
    assert np.ptp(f.components()["yearly"]) > 16


@pytest.mark.parametrize("period", [2.5, 7.5, 30.44, 52.18, 100])
def test_any_period_needs_no_calendar(period):
    truth = 50 + 10 * np.sin(2 * np.pi * np.arange(520) / period)
    f = ETSForecaster(sp=period).fit(truth[:420] + noise(420)[:, 0])
    assert np.abs(f.predict(100).ravel() - truth[420:]).mean() < 0.9
    assert f.smooth_sp_ == (period,)
    assert f"smooth_{period}" in f.components(3)


@pytest.mark.parametrize("walks", [False, True])
def test_noise_seldom_gets_a_year(walks):
    values = noise(1100, 60)
    f = ETSForecaster(error="add", trend=None).fit(
        dated(values.cumsum(0) if walks else values, "D")
    )
    assert f.smooth_sp_.map(len).mean() < 0.1


@pytest.mark.parametrize(
    ("sp", "length", "words"),
    [
        (12, 200, "period 12 was tried and rejected"),
        (52.18, 200, "period 52.18 was tried and rejected"),
        (365.25, 200, "needs 457 values"),
    ],
)
def test_the_summary_says_why_a_given_period_is_not_used(sp, length, words):
    assert words in str(ETSForecaster(sp=sp).fit(100 + noise(length)[:, 0]).summary())


def test_the_summary_of_a_daily_fit_is_short():
    f = ETSForecaster().fit(dated(WEATHER[:, 0] + DAYS[:, 0] % 7, "D"))
    text = str(f.summary())
    assert "smooth yearly season" in text
    assert "initial_seasonal" not in text
    assert len(text.splitlines()) < 60
    assert "yearly" in [ax.get_ylabel() for ax in f.plot_components().axes]


def test_the_year_is_off_where_the_settings_say_so():
    y = dated(WEATHER[:, 0], "D")
    for settings in ({"sp": 7}, {"seasonal": None}, {"shrinkage": False}, {"initial_level": 20}):
        assert ETSForecaster(**settings).fit(y).smooth_sp_ == ()
    with pytest.raises(TypeError, match="use ETSForecaster, which takes fractions"):
        HoltWintersForecaster(sp=365.25).fit(y)
    with pytest.raises(ValueError, match="seasonal states need a whole period"):
        ETSForecaster(seasonal="add", sp=365.25).fit(y)


def test_updates_and_rewinds_keep_the_season():
    y = dated(WEATHER[:, 0], "D")
    f = ETSForecaster().fit(y[:1100])
    before = f.predict(90)
    f.update(y[1100:1300], update_params=False)
    assert_close(f.predict(200).mean(), (20 + 6 * YEAR[1300:1500]).mean(), 0.05)
    assert f.rewind(1100).predict(90).equals(before)


def test_frequent_promotions_at_random_times_are_no_season():
    rng = np.random.default_rng(0)
    y = (100 + 5 * rng.normal(size=(170, 60))) * np.where(rng.random((170, 60)) < 0.15, 4, 1)
    points = ETSForecaster().fit(dated(y, "W")).predict(52)
    assert (points.max() > 1.45 * points.median()).mean() < 0.2
