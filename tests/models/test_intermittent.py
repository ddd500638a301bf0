"""Sparse demand: the chance of a demand times its size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skets import ETSForecaster
from skets.kernels.demand import Demands, Spells, demand_quantiles, draw_demands
from tests.preprocess.data import dated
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


def test_skipped_steps_count_in_a_path():
    f = ETSForecaster().fit(counts(np.repeat([0.2, 2.0, 0.1, 1.5, 0.5], 40), 200))
    every = f.simulate(30, repetitions=3000)
    assert f.simulate([29, 30], repetitions=3000).equals(every.iloc[28:])
    assert every.iloc[28].corr(every.iloc[29]) > every.iloc[0].corr(every.iloc[1]) + 0.1


@pytest.mark.parametrize("unit", [1.0, 0.37])
def test_paths_equal_a_slow_twin(unit):
    rng, ahead = np.random.default_rng(0), np.array([[4, 1, 2]])
    sizes, weights = unit * np.array([1.0, 2.5, 10.0]), np.array([0.6, 0.3, 0.1])
    chance, factor = np.array([[0.3, 1.0, 0.0]]), np.array([[1.2, 0.9, 1.0]])
    news, lasting = rng.normal(size=(4, 500)), rng.normal(size=500)
    edges = np.array([[0], [3]])
    demands = Demands(chance, factor, np.array([unit == 1]), *edges, sizes, weights)
    room = np.empty(500), np.empty(500, np.int64), np.empty(4), np.empty(9, np.int32)
    rates = np.array([[0.5], [0.2]])
    spells = Spells(news[None], lasting[None], *rates, ahead, ahead.argsort(), *room)
    draw_demands(demands, spells, found := np.empty((1, 3, 500)))
    for row, h in enumerate(ahead[0]):
        hidden = 0.5 * lasting + 0.2 * news[: h - 1].sum(axis=0) + news[h - 1]
        p = stats.norm.cdf(hidden, scale=np.sqrt(1.25 + 0.04 * (h - 1)))
        # The kernel for quantiles searches the distribution function, and shares no code.
        cells = demands._replace(
            chance=np.full((1, 500), chance[0, row]), factor=np.full((1, 500), factor[0, row])
        )
        demand_quantiles(cells, expected := p[None].copy())
        assert_close(found[0, row], expected[0])


def test_a_size_may_pass_all_those_seen():
    y = np.zeros(60)
    y[[3, 14, 22, 37, 41, 58]] = 4
    f = ETSForecaster().fit(y)
    assert 0.01 < (f.simulate(30, repetitions=2000).max() > 4).mean() < 0.5
    assert f.predict_quantiles(1, alpha=[0.97, 0.9999]).to_numpy().tolist() == [[4, 12]]


def test_totals_cover_a_rate_that_wanders():
    rng = np.random.default_rng(0)
    rate = 0.5 * np.exp(rng.normal(0, 0.08, (328, 300)).cumsum(axis=0)).clip(max=4)
    y = rng.poisson(rate) * rng.geometric(0.4, rate.shape) * 1.0
    found = ETSForecaster().fit(dated(y[:300], "D")).predict_total(28, alpha=[0.025, 0.975])
    totals, ends = pd.Series(y[300:].sum(axis=0)), found.to_numpy().T[1:]
    assert totals.between(*ends).mean() >= 0.92
    assert totals.between(*ends, inclusive="neither").mean() <= 0.98  # the bounds are whole


@pytest.mark.parametrize("nightly", [False, True])
def test_a_mistyped_size_is_set_aside(nightly):
    y = counts(np.geomspace(0.1, 1.5, 30), (300, 30))
    wrong = y.copy()
    wrong.iloc[-1] = 5 * y.max()
    f = ETSForecaster().fit(wrong[: 300 - nightly])
    if nightly:
        f.update(wrong[-1:], update_params=False)
    assert all(list(each) == [y.index[-1]] for each in f.outliers_)
    sound = ETSForecaster().fit(y[:-1]).predict_total(range(2, 16), alpha=0.95)
    assert_close(f.predict_total(14, alpha=0.95), sound, 0.05, 1)
    assert "is over 4 times the next largest" in str(f.summary(0))
    assert not any(map(len, f.rewind(-1).outliers_))


def test_a_large_size_stays_if_it_recurs_or_on_request():
    y = counts(0.5)
    y.iloc[250] = 25
    assert len(ETSForecaster(robust=False).fit(y).outliers_) == 0
    f = ETSForecaster().fit(y[:280])
    assert len(f.outliers_) == 1
    y.iloc[290] = 20
    assert len(f.update(y[280:], update_params=False).outliers_) == 0


def test_a_day_of_the_month_moves_the_size():
    days = pd.date_range("2021-01-01", "2022-12-31")
    y = np.random.default_rng(0).poisson(np.where(days.day == 25, 10, 2)[:, None], (len(days), 10))
    parts = ETSForecaster().fit(pd.DataFrame(y * 1.0, days)).components(28)
    assert_close(parts["forecast"].groupby(level=-1).mean().iloc[23:26], [2, 10, 2], 0.2)
    parts = parts[parts["chance"].notna()]
    assert len(parts) >= 5 * 28
    assert_close(parts["level"] * parts["seasonal"] + parts["day_of_month"], parts["forecast"])


def test_a_bar_code_is_set_aside_after_a_few_sales():
    y = dated(np.array([1.0, 0, 0, 0, 2, 0, 0, 0, 0, 0] * 2 + [5_012_345_678_900]), "D")
    f = ETSForecaster().fit(y[:-1]).update(y[-1:], update_params=False)
    assert list(f.outliers_) == [y.index[-1]]
    assert f.predict_total(14, alpha=0.95)[0.95].item() < 20
    y.iloc[-1] = 40  # beside so few, that may be an order
    assert not len(ETSForecaster().fit(y).outliers_)


def test_one_large_order_is_no_new_level_of_sizes_that_have_shrunk():
    y = counts(np.append(np.full(200, 40), np.full(100, 3))[:, None], (300, 20))
    y *= np.random.default_rng(1).random(y.shape) < 0.4
    y.iloc[-1] = 120
    f = ETSForecaster().fit(y[:-1])
    before = f.predict(14).mean()
    assert (f.update(y[-1:], update_params=False).predict(14).mean() < 5 * before).all()
