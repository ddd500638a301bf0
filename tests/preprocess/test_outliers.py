"""Passing shocks, level shifts and the floor at zero."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from tests.preprocess.data import DRAWS, NEXT_YEAR, base, bounds, dated, error, noise
from tests.support import assert_close


def test_a_clean_series_keeps_its_error_and_its_values():
    f = ETSForecaster().fit(base())
    assert error(f) < 0.0125
    assert f.outliers_.map(len).sum() <= 2


@pytest.mark.parametrize("months", [slice(63, 67), slice(75, 79)])
def test_four_bad_months_are_set_aside(months):
    y = base(months, 0.1)
    f = ETSForecaster().fit(y)
    assert error(f) < 0.025
    assert all(y.index[months].isin(found).all() for found in f.outliers_)
    assert f"{y.index[months.start].date()}" in str(f.summary(0))


def test_a_spike_leaves_the_forecast_and_its_interval():
    f = ETSForecaster().fit(base(88, 3))
    points, (lower, upper) = f.predict(12).to_numpy(), bounds(f, 12, 0.8)
    assert error(f) < 0.025
    assert (lower > 0.8 * points).all()
    assert (upper < 1.2 * points).all()
    clean = ETSForecaster().fit(base())
    assert (bounds(f, 1, 0.999)[1] > 1.1 * bounds(clean, 1, 0.999)[1]).all()


def test_an_extreme_latest_value_is_hedged():
    f = ETSForecaster().fit(base(95, 0.3))
    lower, upper = bounds(f, 1, 0.98)
    assert error(f) < 0.08
    assert (lower < 0.3 * NEXT_YEAR[0]).all()
    assert (upper > NEXT_YEAR[0]).all()
    assert "new level with probability 7%" in str(f.summary(0))


@pytest.mark.parametrize(("first", "factor"), [(93, 0.3), (84, 2.0)])
def test_a_run_that_reaches_the_end_is_a_new_level(first, factor):
    y = base(slice(first, None), factor)
    f = ETSForecaster().fit(y)
    assert error(f, factor * NEXT_YEAR) < 0.15
    assert not any(y.index[[first, -1]].isin(found).any() for found in f.outliers_)
    assert bounds(f, 12, 0.95)[0].min() >= 0


def test_one_spike_in_three_years_of_quarters_is_no_season():
    values = np.linspace(50, 100, 12)[:, None] + 2 * noise(12)
    values[5] = 900
    assert ETSForecaster().fit(dated(values, "QS")).predict(8).max(axis=None) < 200


def test_a_shallow_trough_at_the_end_does_not_lift_the_peaks():
    values = 100 + 3 * noise(40)
    values[3::12], values[-1] = 15, 60
    assert (ETSForecaster().fit(dated(values)).predict(24).max() < 1.2 * values.max(axis=0)).all()


def test_a_collapse_stops_at_zero_and_stays_uncertain():
    values = 1000 + 30 * noise(300)
    values[-14:] *= np.linspace(1, 0.1, 14)[:, None]
    f = ETSForecaster().fit(dated(values, "D"))
    lower, upper = bounds(f, 28, 0.95)
    assert f.predict(28).min(axis=None) >= 0
    assert lower.min() >= 0
    assert upper.min() > 10
    assert f.simulate(28, repetitions=50).min(axis=None) >= 0


def test_a_jump_in_a_geometric_walk_gives_a_believable_bound():
    values = 100 * np.exp(0.1 * noise(100).cumsum(axis=0))
    values[-10:] *= 8
    upper = bounds(ETSForecaster().fit(dated(values)), 48, 0.95)[1]
    assert (upper < 100 * values.max(axis=0)).all()


def test_a_slow_swing_is_no_shock():
    swing = 100 - 30 * np.exp(-0.5 * ((np.arange(120) - 70) / 6) ** 2)
    f = ETSForecaster().fit(dated(swing[:, None] + noise(120)))
    assert f.outliers_.map(len).mean() < 0.5  # of about 25 months in the swing


def test_a_peak_that_comes_again_a_year_later_is_a_season():
    y = base([77, 89], 2.0)
    assert not any(y.index[89] in found for found in ETSForecaster().fit(y).outliers_)


def test_frequent_shocks_are_in_the_mean_and_the_tails():
    promotion = np.random.default_rng(1).random((400, DRAWS)) < 0.1
    promotion[-1] = False
    f = ETSForecaster().fit(pd.DataFrame(100 + 4 * noise(400) + 150 * promotion))
    lower, median, upper = (
        f.predict_quantiles(1, alpha=[0.05, 0.5, 0.97]).to_numpy().reshape(-1, 3).T
    )
    assert_close(f.predict(1).mean(axis=None), 115, 0.02)
    assert_close([lower.mean(), median.mean(), upper.mean()], [93.5, 100.5, 252], 0.03)


@pytest.mark.parametrize(
    "model",
    [
        ETSForecaster("mul", "add", seasonal="mul", robust=True),
        HoltWintersForecaster(robust=True),
        ThetaForecaster(robust=True),
    ],
    ids=repr,
)
def test_other_models_are_robust_on_request(model):
    y, plain = base(slice(75, 79), 0.1)[0], model.clone().set_params(robust=False)
    f = model.clone().fit(y)
    assert f.outliers_.equals(y.index[75:79])
    assert_close(
        f.predict(12), plain.clone().fit(y.mask(y.index.isin(f.outliers_))).predict(12), 0.01
    )
    assert not len(plain.fit(y).outliers_)


@pytest.mark.parametrize(
    "settings", [{"ignore_outlier": False}, {"robust": False}, {"shrinkage": False}]
)
def test_shocks_stay_where_the_settings_say_so(settings):
    assert not len(ETSForecaster(**settings).fit(base(88, 3)[0]).outliers_)


@pytest.mark.parametrize("kind", [ETSForecaster, HoltWintersForecaster, ThetaForecaster])
@pytest.mark.parametrize("method", ["auto", "simulated", "bootstrap"])
def test_nonnegative_floors_any_model(kind, method):
    y = dated(np.linspace(60, 3, 40) + noise(40)[:, 0])
    assert kind(nonnegative=False).fit(y).predict(24).min() < 0
    f = kind(nonnegative=True, interval_method=method, n_paths=200).fit(y)
    for result in (f.predict(24), f.predict_interval(24), f.simulate(24, repetitions=20)):
        assert result.min(axis=None) >= 0


class TestUpdates:
    def test_a_shock_is_hedged_and_then_set_aside_or_followed(self):
        y = base(90, 0.3)[0]
        f = ETSForecaster().fit(y[:90])
        calm = f.predict([4])
        f.update(y[90:91], update_params=False)
        assert 0.85 < f.predict([3]).item() / calm.item() < 0.95
        passed = f.rewind("end").update(y[91:93], update_params=False)
        assert passed.outliers_.equals(y.index[[90]])
        assert_close(passed.predict(1), calm, 0.03)
        assert not len(f.update(0.3 * y[91:], update_params=False).outliers_)

    def test_the_result_does_not_depend_on_how_the_data_came(self):
        y = base([50, 70, 71, 72, 95], 0.2)[1]
        at_once = ETSForecaster().fit(y[:71]).update(y[71:], update_params=False)
        stepwise = ETSForecaster().fit(y[:71])
        before = stepwise.predict_interval(6)
        for t in range(71, 96):
            stepwise.update(y[t : t + 1], update_params=False)
        assert stepwise.predict_interval(6).equals(at_once.predict_interval(6))
        assert stepwise.outliers_.equals(y.index[[50, 70, 71, 72, 95]])
        assert stepwise.rewind(71).predict_interval(6).equals(before)

    def test_a_negative_value_lifts_the_floor(self):
        y = dated(3 + noise(60)[:, 0].clip(-2))
        f = ETSForecaster().fit(y[:50])
        with pytest.warns(UserWarning, match="refitted"):
            f.update(y[50:] - 8, update_params=False)
        assert f.predict(1).item() < 0


def test_an_old_pair_of_spikes_a_day_apart_stays_aside():
    values = 500 - 200 * np.cos(2 * np.pi * np.arange(1200) / 24)[:, None] + 10 * noise(1200, 10)
    values[[906, 930]] += 3000
    y = dated(values, "h")
    assert all(y.index[[906, 930]].isin(found).all() for found in ETSForecaster().fit(y).outliers_)
