"""Regressors in a search, and under multiplicative errors."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from skets.kernels.layout import Data
from skets.preprocess import regressors
from tests.preprocess.data import base, dated, error, noise
from tests.support import assert_close


def births(seed):
    """Ten years of days with five holidays a year, and ten yearly sine and cosine pairs."""
    days = np.arange(3650)
    y = dated(11_000 * np.array([1.05, 1.1, 1.08, 1.07, 1.05, 0.8, 0.7])[days % 7], "D", "2005")
    y[np.isin(y.index.day_of_year, [1, 148, 185, 330, 359])] *= 0.62
    waves = [f(2 * np.pi * k * days / 365.25) for k in range(1, 11) for f in (np.sin, np.cos)]
    noisy = y * (1 + 0.02 * np.random.default_rng(seed).normal(size=3650))
    return noisy, pd.DataFrame(np.transpose(waves), y.index)


@pytest.mark.parametrize(
    ("model", "seed"),
    [
        *((ETSForecaster(), seed) for seed in range(4)),
        (ETSForecaster("mul", "add", False, "add"), 0),
    ],
    ids=str,
)
def test_sines_and_cosines_do_not_shape_the_variance(model, seed):
    y, X = births(seed)
    f = model.clone().fit(y[:3285], X)
    assert np.abs(f.predict(365, X) - y[3285:]).mean() < 350


def test_regressors_of_pure_noise_cost_little():
    plain = error(ETSForecaster().fit(base()))
    errors = []
    for seed in range(5):
        X = dated(noise(108, 20, seed + 1))
        errors.append(error(ETSForecaster().fit(base(), X), X=X))
    assert np.mean(errors) < 1.03 * plain


def test_an_effect_may_grow_with_the_level():
    level, promotion = np.linspace(50, 400, 310), np.random.default_rng(0).random(310) < 0.2
    y = pd.Series(level * (1 + 0.5 * promotion) * (1 + 0.03 * noise(310)[:, 0]))
    X = pd.DataFrame({"promotion": promotion})
    f = ETSForecaster().fit(y[:300], X)
    lift = f.predict(1, X | True).item() - f.predict(1, X & False).item()
    assert_close(f.coef_["promotion"], lift, 0.02)
    assert lift > 1.2 * 0.5 * level.mean()  # a linear effect would be the mean one
    assert not len(f.outliers_)


def test_the_likelihood_has_the_coefficients():
    X = dated(noise(108, 2, 1)).set_axis(["a", "b"], axis=1)
    for y in (base()[0] + 8 * X["a"][:96], base()[0] * (1 + 0.1 * X["a"][:96])):
        f = ETSForecaster().fit(y, X)
        assert_close(f.loglike(), f.loglik_)
        assert f.loglike({"coef.a": 0.0}) < f.loglik_ - 20
        row = f.summary().tables["Estimates"].loc["coef.a"]
        assert row["estimate"] == f.coef_["a"]
        assert 0 < row["std err"] < 0.15 * row["estimate"]


def test_strong_effects_equal_least_squares_on_the_smoothing_errors(monkeypatch):
    monkeypatch.setattr(regressors, "RATES", (0.4,))
    x, y = noise(300, 3, 1), noise(300)[:, 0].cumsum()
    y += x @ [300.0, -200.0, 100.0]
    table = pd.DataFrame(np.column_stack([x, y]))
    # The level starts as the mean so far, until that moves by less than the rate.
    start = pd.concat([table[:2].mean().to_frame().T, table[2:]])
    levels = np.vstack([table[:1], start.ewm(alpha=0.4, adjust=False).mean()[:-1]])
    errors = table.to_numpy()[1:] - levels
    errors -= errors.mean(axis=0)
    found = regressors.fit(Data(y, x, np.array([0]), np.array([300])), np.array([1]))[0]
    assert_close(found, np.linalg.lstsq(errors[:, :3], errors[:, 3])[0], 1e-4)


def test_a_linear_effect_stays_linear_beside_a_season_that_grows():
    promotions = np.random.default_rng(0).random((310, 40)) < 0.2
    usual = np.linspace(50, 400, 310) * np.array([1, 1, 1, 1, 1.2, 0.6, 0.4])[np.arange(310) % 7]
    values = usual[:, None] * (1 + 0.05 * noise(310)) + 100 * promotions
    y, X = (dated(each, "D").unstack().to_frame() for each in (values, promotions))
    assert_close(ETSForecaster().fit(y, X).coef_.mean(), 100, 0.03)


def test_in_a_long_hourly_series_the_recent_effect_counts_and_a_wild_week_does_not():
    hours = 24 * 730
    x = pd.DataFrame(noise(hours + 1, 1, 1)).ewm(alpha=0.2).mean().to_numpy()
    slope = np.where(np.arange(hours) < hours // 2, 5.0, 15.0)
    slope[-24 * 21 : -24 * 14] = 150.0
    y = dated(slope[:, None] * x[:-1] + noise(hours, 3), "h")
    assert_close(ETSForecaster().fit(y, dated(x, "h")).coef_, 15.0, 0.05)


def test_the_best_rate_is_averaged_with_the_slowest(monkeypatch):
    x = noise(300, 1, 1)
    y = 50 * x[:, 0] + 30 * np.roll(x[:, 0], 1) + 8 * noise(300)[:, 0].cumsum()

    def fit(*rates):
        monkeypatch.setattr(regressors, "RATES", rates)
        coef, deviance = regressors.fit(Data(y, x, np.array([0]), np.array([300])), np.array([1]))
        return coef.item(), np.exp(-deviance.item() / 300)

    coefs, precisions = np.transpose([fit(0.02), fit(0.4)])
    assert precisions[1] > precisions[0]
    assert_close(fit(0.02, 0.4)[0], np.average(coefs, weights=precisions))
