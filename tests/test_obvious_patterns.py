"""Patterns that anyone can see, and that the default must not miss. Each column is one seed."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from skets import ETSForecaster
from tests.preprocess.data import dated, noise
from tests.support import assert_close


def forecast(values, freq, h, start="2024-01-01"):
    return ETSForecaster().fit(dated(values, freq, start)).predict(h).to_numpy()


def test_a_daily_cycle_in_counts_by_the_minute():
    minute = np.arange(10 * 1440)[:, None] % 1440
    rate = 500 + 10_000 * np.exp(-0.5 * ((minute - 780) / 150) ** 2)
    counts = np.random.default_rng(0).poisson(rate, (len(rate), 4))
    assert_close(forecast(counts * 1.0, "min", 1440)[780], 10_500, 0.1)


@pytest.mark.parametrize("months", [20, 23])
@pytest.mark.parametrize("summer", [[6], [5, 6, 7]])
def test_two_summers(months, summer):
    truth = np.where(np.isin(np.arange(36) % 12, summer), 1000, 100)[:, None]
    values = truth[:months] * (1 + 0.05 * noise(months))
    assert_close(forecast(values, "MS", 12), truth[months : months + 12] + 0 * values[:12], 0.25)


def test_two_weekends():
    hours = pd.date_range("2024-01-01", periods=21 * 24, freq="h")
    by_day = np.where(hours.day_of_week < 5, 1000, 350)
    truth = np.where((hours.hour >= 8) & (hours.hour < 18), by_day, 100)[:, None]
    y = dated(truth[: 19 * 24] * (1 + 0.03 * noise(19 * 24, 20)), "h", "2024-01-01")
    f = ETSForecaster().fit(y)
    assert_close(f.predict(24)[9:17].mean(), 350, 0.15)
    assert not any((found.day_of_week > 4).sum() > 2 for found in f.outliers_)


def test_two_climbs_with_a_sudden_end():
    week = np.arange(104)[:, None] % 52
    truth = 100 + 50 * np.where((week > 40) & (week <= 50), week - 40, 0)
    for values in (truth * (1 + 0.08 * noise(104)), truth + 8 * noise(104)):
        assert forecast(values, "W", 52).max(axis=0).min() > 400


def test_an_hourly_cycle_in_steps_of_ten_seconds():
    truth = np.where(np.arange(8360) % 360 < 60, 180, 100)[:, None]
    points = forecast(truth[:8000] + 5 * noise(8000, 4), "10s", 360)
    assert np.abs(points - truth[8000:]).mean(axis=0).max() < 4


def smooth_hours(weeks, draws):
    hour = np.arange(weeks * 168)[:, None]
    day = 200 * np.sin(2 * np.pi * hour / 24) - 80 * (hour % 168 >= 120)
    slow = signal.lfilter([1], [1, -0.9], noise(len(hour), draws), axis=0)
    return 1000 + day + signal.lfilter([1], [1, -0.98], slow, axis=0)


def test_the_last_hour_does_not_move_next_week():
    values = smooth_hours(9, 12)
    nudged = values + 15 * (np.arange(len(values)) == len(values) - 1)[:, None]
    before, after = (forecast(each, "h", 168)[144:].mean(axis=0) for each in (values, nudged))
    assert np.abs(after - before).max() <= 15


def test_a_level_does_not_drain_in_a_heat_wave():
    """Hot days swell the daily swing, and each series ends at another point of a wave."""
    hour = np.arange(9 * 168)[:, None]
    wave = np.maximum(np.sin(2 * np.pi * (hour / 260 + np.arange(16) / 16)), 0) ** 3
    values = smooth_hours(9, 16) + 500 * wave * (1 + np.sin(2 * np.pi * hour / 24)) / 2
    day_seven = forecast(values, "h", 168)[144:].mean(axis=0)
    assert_close(day_seven, values[-168:].mean(axis=0), 0.3)
