"""Events that a stage could take for something else. Each column is one seed."""

import numpy as np
import pytest
from scipy import special

from skets import ETSForecaster
from tests.preprocess.data import bounds, dated, noise
from tests.support import assert_close


def fit(values, freq):
    return ETSForecaster().fit(dated(values, freq))


@pytest.mark.parametrize("width", [8, 20])
def test_one_rise_is_no_season(width):
    rise = 300 + 4000 * special.expit((np.arange(600)[:, None] - 330) / width)
    for values in (rise * (1 + 0.01 * noise(600, 20)), rise + 20 * noise(600, 20)):
        f = fit(values, "D")
        assert not f.smooth_sp_.map(len).any()
        miss = (f.predict(60) / 4300 - 1).abs().max()
        assert miss.quantile(0.9) < 0.05
        assert miss.max() < 0.06  # a slope that has learnt from the rise follows the noise


@pytest.mark.parametrize("correction", [0, 5])
def test_a_running_total_does_not_fall(correction):
    daily = 1 + 100 * np.exp(-0.5 * ((np.arange(600)[:, None] - 330) / 20) ** 2)
    total = np.random.default_rng(0).poisson(daily, (600, 200)).cumsum(axis=0)
    total[450:] -= correction
    assert (fit(total * 1.0, "D").predict(90).min() > total[-1] - 0.01).all()


def test_one_outage_is_no_season():
    week = np.array([1, 1.05, 1, 1.1, 1.2, 0.9, 0.75])[np.arange(640) % 7, None]
    values = 100 * week + 5 * noise(640)
    values[280:290] *= 0.1
    assert_close(
        fit(values, "D").predict(364).to_numpy().reshape(52, 7, -1).mean(axis=1), 100, 0.15
    )


def test_outages_do_not_become_the_baseline():
    rng, out = np.random.default_rng(0), np.zeros((2016, 20), bool)
    for column in out.T:
        for first in rng.integers(0, 890, 25):
            column[first : first + rng.integers(1, 12)] = True
    y = dated((100 + 8 * noise(2016, 20)) * np.where(out, 0.03, 1), "h")
    f = ETSForecaster().fit(y)
    for found, column in zip(f.outliers_, out.T, strict=True):
        normal = y.index.isin(found) & ~column
        assert normal.sum() < 10  # of 1,870, as the threshold allows by chance
    assert_close(f.predict(48).mean(), 100, 0.05)
    assert bounds(f, 48, 0.95)[1].max() < 150


def test_old_strikes_fade():
    values = 1000 + 30 * noise(400)
    for first in (10, 35, 60, 90):
        values[first : first + 6] *= 0.2
    f = fit(values, "W")
    assert_close(f.predict(13).mean(), 1000, 0.015)
    assert bounds(f, 13, 0.95)[0].min() > 850


def test_a_mistyped_latest_value_does_not_last():
    values = np.random.default_rng(0).poisson(100, (400, 40)) * 1.0
    values[-1] *= 10
    f = fit(values, "D")
    assert f.predict(14).max(axis=None) < 120
    assert f.predict_total(14, alpha=0.95)[0.95].max() < 2500


def test_a_larger_jump_is_less_likely_to_last():
    values = 100 + noise(60)[:, [0, 0, 0]]
    values[-1] *= [1.2, 2.5, 5]
    shares = (fit(values, "MS").predict(1).to_numpy()[0] - 100) / (values[-1] - 100)
    assert shares[0] > 2 * shares[1] > 4 * abs(shares[2])


def test_a_new_level_is_followed_with_the_usual_noise():
    values = 100 + 5 * noise(400)
    values[-21:] *= 2
    f = fit(values, "D")
    assert_close(f.predict(28).mean(), 200, 0.05)
    assert_close(bounds(f, [28], 0.8), 200, 0.2)
    assert "The level jumped and stayed at 2016-01-15" in str(f.summary(0))


@pytest.mark.parametrize("months", [2, 3, 5, 12])
def test_a_drop_moves_the_level_and_not_the_slope(months):
    values = 1000 + (2 + 2 * noise(300)).cumsum(axis=0)
    values[-months:] *= np.array([0.86, 0.875, 0.9, 0.91, *[0.915] * 8])[:months, None]
    rise = fit(values, "MS").predict(12).diff(11).iloc[-1]
    assert_close(rise.mean(), 22, 0.25)
    assert rise.min() > 0
