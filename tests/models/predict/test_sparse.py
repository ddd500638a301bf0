"""Sparse demand: the chance of a demand times its size."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from tests.models.stages.data import dated
from tests.support import assert_close


def counts(mean, shape=300, seed=0):
    return dated(np.random.default_rng(seed).poisson(mean, shape) * 1.0, "D")


def test_poisson_counts_get_whole_quantiles_and_their_mean():
    f = ETSForecaster().fit(counts(0.3, (200, 400)))
    assert f.model_.str.startswith("Intermittent").all()
    assert_close(f.predict(7).mean(axis=None), 0.3, 0.05)
    for result in (
        f.predict_quantiles(7, alpha=[0.02, 0.5, 0.9, 0.99]),
        f.simulate(7, repetitions=9),
    ):
        assert (result == result.round()).all(axis=None)
        assert result.min(axis=None) == 0
    assert f.predict_quantiles(1, alpha=[0.9]).median(axis=None) == 1


def test_the_mean_equals_a_slow_twin():
    y = counts(0.5, 120).to_numpy()
    total, mass = (y > 0).mean(), 1.0
    for value in y:
        total, mass = 0.9 * total + (value > 0), 0.9 * mass + 1
    sizes = y[y > 0]
    weights = np.exp(-np.arange(len(sizes))[::-1] / (2 * np.sqrt(len(sizes))))
    f = ETSForecaster(intermittent=True, smoothing_level=0.1).fit(y)
    assert_close(f.predict(3), [total / mass * np.average(sizes, weights=weights)] * 3)


def test_the_chance_has_a_weekly_pattern():
    means = np.tile([0.1, 0.1, 0.1, 0.1, 0.3, 1.5, 0.3], 100)[:, None]
    f = ETSForecaster().fit(counts(means, (700, 30)))
    assert_close(f.predict(7).mean(axis=1), means[:7], 0.1, 0.03)


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("W", 52.18), ("D", 365.25)])
def test_the_chance_has_a_yearly_pattern(freq, period):
    t = np.arange(round(9 * period))[:, None]
    means = 0.5 + 0.45 * np.sin(2 * np.pi * t / period) + np.zeros(20)
    cut = round(8 * period)
    y = dated(np.random.default_rng(0).poisson(means[:cut]) * 1.0, freq)
    points = ETSForecaster().fit(y).predict(len(t) - cut).mean(axis=1)
    assert np.abs(points - means[cut:, 0]).mean() < 0.17  # a flat line has 0.29


def test_regressors_move_the_chance_and_the_size():
    X = dated(np.random.default_rng(1).random((1010, 1)) < 0.2, "D")
    f = ETSForecaster().fit(counts(0.3 + 1.7 * X[:1000].to_numpy(), (1000, 20)), X)
    on, off = (f.predict(1, X * 0 + flag).mean(axis=None) for flag in (1, 0))
    assert_close([on, off], [2.0, 0.3], 0.15)
    assert_close(f.coef_.mean(), on - off, 0.15)


def test_it_follows_demand_that_returns_after_a_pause():
    y = counts(np.repeat([1.0, 0.0, 2.0], [100, 150, 30]), 280)
    f = ETSForecaster().fit(y[:250])
    assert f.predict(1).item() < 0.02
    f.update(y[250:], update_params=False)
    assert f.predict(1).item() > 1
    assert f.rewind(250).predict(1).item() < 0.02


@pytest.mark.parametrize("unit", [1.0, 0.37])
def test_quantiles_the_cdf_and_paths_agree(unit):
    f = ETSForecaster().fit(unit * counts(np.tile([0.4, 0.4, 0.4, 0.4, 1, 3, 1], 60), 420))
    paths, distribution = f.simulate(7, repetitions=40_000), f.predict_proba(7)
    assert_close(paths.mean(axis=1), f.predict(7), 0.04)
    assert_close(distribution.mean(), f.predict(7))
    assert_close(paths.var(axis=1), f.predict_var(7), 0.08)
    for value in unit * np.array([-1, 0, 1, 2.5, 4]):
        assert_close((paths <= value).mean(axis=1), distribution.cdf(value), atol=0.012)
    for p in (0.2, 0.7, 0.95):
        quantile = f.predict_quantiles(7, alpha=[p]).to_numpy()
        assert (distribution.cdf(quantile + 1e-9) >= p - 1e-9).all(axis=None)
        assert (distribution.cdf(quantile - 1e-9) < p).all(axis=None)
    assert_close(np.exp(distribution.log_pdf(0.0)), distribution.cdf(0.0))


def test_the_likelihood_is_that_of_having_a_demand():
    y = counts(0.4, 100).to_numpy()
    f = ETSForecaster(combine=False).fit(y)
    chance = f.components()["chance"].to_numpy()
    assert_close([f.loglik_, f.loglike()], np.log(np.where(y > 0, chance, 1 - chance)).sum())
    rate, step = f.smoothing_level_, 1e-6
    slope = (f.loglike({"smoothing_level": rate + step}) - f.loglike()) / step
    assert_close(f.gradient(), slope, 1e-3)
    assert f.hessian().shape == f.cov_params().shape == (1, 1)
    assert "Demand is sparse" in str(f.summary())


def test_errors_that_the_user_gives_are_added_to_the_mean():
    f = ETSForecaster().fit(counts(0.4))
    found = f.simulate(3, random_errors=np.array([0.0, 2.0, -5.0]))
    assert_close(found, (f.predict(3) + np.array([0, 2, -5])).clip(lower=0))
    assert isinstance(f.rewind("start").predict_interval(2), pd.DataFrame)


@pytest.mark.parametrize("seed", range(5))
def test_sizes_follow_a_product_that_shrank_to_a_trickle(seed):
    rng = np.random.default_rng(seed)
    f = ETSForecaster().fit(np.append(rng.poisson(500, 36), rng.poisson(0.5, 24)) * 1.0)
    assert f.predict(1).item() < 1.5
    assert f.predict_quantiles(1, alpha=[0.95]).to_numpy().item() <= 8
    assert_close(f.predict_proba(1).mean(), f.predict(1))
    assert_close(f.simulate(1, repetitions=40_000).to_numpy().mean(), f.predict(1).item(), 0.05)


def test_sizes_follow_a_trend():
    rng = np.random.default_rng(0)
    sizes = (100 + 20 * np.arange(84)) * (1 + 0.02 * rng.normal(size=84))
    f = ETSForecaster().fit(sizes * (rng.random(84) > 0.3))
    assert_close(f.components(fh=1)["size"], sizes[-1], 0.12)


@pytest.mark.parametrize("end", ["2021-11-10", "2022-01-04", "2022-02-25"])
def test_a_closed_winter_does_not_wear_down_the_next_season(end):
    days = pd.date_range("2019-01-01", end)
    sales = np.random.default_rng(0).poisson(100, len(days)) * ~days.month.isin([11, 12, 1, 2])
    f = ETSForecaster().fit(pd.Series(sales * 1.0, days))
    assert_close(f.predict(365).sum(), 24_500, 0.2)
    assert_close(f.simulate(365, repetitions=2000).sum().mean(), f.predict(365).sum(), 0.04)
    assert "Demand is sparse" in str(f.summary())
