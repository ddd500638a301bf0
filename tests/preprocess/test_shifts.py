"""Level shifts, in the fit and in updates."""

import numpy as np
import pytest

from skets import ETSForecaster
from tests.preprocess.data import MONTHS, NEXT_YEAR, base, bounds, dated, error, noise
from tests.support import assert_close


@pytest.mark.parametrize("factor", [0.5, 2])
def test_an_old_shift_leaves_the_forecast_and_its_width(factor):
    f, clean = ETSForecaster().fit(base(slice(40), factor)), ETSForecaster().fit(base())
    assert error(f) < min(0.03, error(ETSForecaster(robust=False).fit(base(slice(40), factor))))

    def width(fit, coverage):
        return np.median(np.ptp(bounds(fit, 12, coverage), axis=0))

    assert width(f, 0.8) < 1.3 * width(clean, 0.8)
    assert width(f, 0.999) > 2 * width(clean, 0.999)


def test_the_level_in_the_history_shows_the_shift():
    past = ETSForecaster().fit(base(slice(60, None), 2)[0]).components()
    assert_close(past["level"].iloc[[48, 72]], [148, 344], 0.08)
    assert np.abs(past["residual"] / past["fitted"]).max() < 0.15


def test_an_update_follows_a_shift_and_a_rewind_forgets_it():
    y = base(slice(84, None), 2)[0]
    f = ETSForecaster().fit(y[:80])
    before = f.predict_interval(6)
    f.update(y[80:], update_params=False)
    assert_close(f.predict(12), 2 * NEXT_YEAR, 0.12)
    assert f.rewind(80).predict_interval(6).equals(before)
    parts = f.components(12)
    base_line = parts["level"] + parts["trend"]
    total = (
        base_line * parts["seasonal"] if f.model_.endswith("M)") else base_line + parts["seasonal"]
    )
    assert_close(total, f.predict(12))


def test_a_rewind_to_before_a_fitted_shift_has_the_old_level():
    y = base(slice(60, None), 2)[0]
    assert_close(ETSForecaster().fit(y).rewind(55).predict(5), y[55:60], 0.12)


def test_a_few_days_without_sales_are_no_shift_once_sales_are_back():
    week = np.array([1, 0.9, 1, 1.2, 1.6, 2.2, 0.6])[np.arange(190) % 7, None]
    y = np.random.default_rng(0).poisson(10 * week, (190, 40)) * 1.0
    y[-5:-1] = 0
    assert ETSForecaster().fit(dated(y, "D")).predict(7).sum().min() > 15


def test_a_bar_code_in_the_latest_value_leaves_the_mean():
    y = 30 + 3 * noise(190)[:, 0]
    y[-1] = 5_012_345_678_900
    assert_close(ETSForecaster().fit(dated(y, "D")).predict(7), 30, 0.1)


@pytest.mark.parametrize("walks", [False, True])
def test_noise_seldom_shifts(walks):
    values = 100 + (noise(len(MONTHS)).cumsum(axis=0) if walks else noise(len(MONTHS)))
    f = ETSForecaster().fit(dated(values))
    assert sum("jumped and stayed" in str(f.summary(k)) for k in range(12)) <= 1


def test_a_shift_that_hides_in_the_noise_of_single_steps_is_found():
    y = 100 + 10 * noise(400, 20)
    y[250:] += 30
    f = ETSForecaster().fit(dated(y, "D"))
    assert sum("jumped and stayed" in str(f.summary(k)) for k in range(20)) >= 18
    assert_close(f.predict(28).mean(), 130, 0.04)


def test_a_jump_across_a_gap_moves_the_level_and_not_the_slope():
    y = 100 + 0.5 * np.arange(120)[:, None] + noise(120, 20)
    y[100:] -= 40
    y[100:108] = np.nan
    assert_close(ETSForecaster().fit(dated(y)).predict(12).iloc[-1], 125.5, 0.03)


def test_one_busy_evening_is_no_new_level():
    day = 500 - 400 * np.cos(2 * np.pi * np.arange(1224) / 24)[:, None]
    y = day[:1200] * (1 + 0.05 * noise(1200, 20))
    y[-5:] += 1200
    points = ETSForecaster().fit(dated(y, "h")).predict(48)
    assert points[24:].mean().between(500, 500 + 0.1 * 1200).all()


def test_a_few_values_hold_no_shift():
    y = dated(np.array([11.0, 12, 32, 0, 5, 6, 12, 14, 16]), "D")
    assert ETSForecaster().fit(y).predict(14).max() < 32
