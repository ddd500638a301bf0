"""Paths of different series move together as their errors did."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from skets.distributions import draws
from tests.preprocess.data import dated, noise
from tests.support import assert_close, panel

PINNED = {"error": "add", "trend": None, "seasonal": None}


def related(length=120, count=12, rho=0.6, seed=0):
    z = noise(length, count + 1, seed)
    return np.sqrt(rho) * z[:, :1] + np.sqrt(1 - rho) * z[:, 1:]


def cube(f, h, repetitions=4000, **options):
    paths = f.simulate(h, repetitions=repetitions, **options).to_numpy()
    return paths.reshape(-1, h, repetitions)


def correlation(paths):
    return np.corrcoef(paths)[np.triu_indices(len(paths), 1)].mean()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(), min_size=1, max_size=30), st.integers(0, 2**63))
def test_draws_are_standard_normal_and_independent_whatever_the_residuals(residuals, seed):
    stamps, name = np.arange(40, dtype=np.uint64), np.array([[1, 0]], np.uint64)
    with np.errstate(all="ignore"):
        ranks = draws.scenario_ranks(seed, name, np.array([residuals]), stamps[: len(residuals)])
    tied = draws.CopulaDraws(seed, draws.Copula(name[0], ranks[0], stamps[30:]), 0, 10_000)
    z = np.vstack([tied.innovations(np.empty((4, 10_000))), tied.normal(draws.Use.DRIFT)])
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    for values in (z, z**2):
        assert_close(np.corrcoef(values), np.eye(5), atol=0.05)


@pytest.mark.parametrize("source", [None, "bootstrap", stats.laplace])
def test_a_step_is_as_correlated_as_the_residuals(source):
    y = dated(50 + related(100, 6) * [1, 1, -1, 1, -1, 1])
    f = ETSForecaster(**PINNED).fit(y)
    paths = cube(f, 2, joint=True, random_errors=source)
    assert_close(np.corrcoef(paths[:, 0]), f.predict_residuals().corr(), atol=0.15)
    assert (
        abs(np.corrcoef(paths[0, 0], paths[1, 1] - f.smoothing_level_[1] * paths[1, 0])[0, 1])
        < 0.06
    )


@pytest.mark.parametrize("level", [0, 50], ids=["plain", "staged"])
def test_sums_over_series_and_time_have_their_true_spread(level):
    f = ETSForecaster(sp=1, robust=False).fit(dated(level + related(200)))
    truth = np.sqrt(12 * (0.4 + 12 * 0.6))
    together, apart = cube(f, 6), cube(f, 6, joint=False)
    assert_close(together.sum(axis=0).std(axis=1), truth, 0.2)
    assert apart.sum(axis=0).std(axis=1).max() < 0.5 * truth
    assert correlation(together.sum(axis=1)) > 0.45
    assert_close(together.sum(axis=1).std(axis=1), apart.sum(axis=1).std(axis=1), 0.08)
    upper = f.predict_quantiles(6, alpha=[0.9]).to_numpy().T[:, :, None]
    assert_close((together <= upper).mean(axis=2), 0.9, atol=0.02)


def test_sparse_series_move_together():
    y = dated(np.maximum(np.floor(2 * related(300)), 0), "D")
    f = ETSForecaster().fit(y)
    assert f.model_.str.startswith("Intermittent").all()
    assert_close(correlation(cube(f, 3)[:, 2]), correlation(y.T), 0.3)
    assert abs(correlation(cube(f, 3, joint=False)[:, 2])) < 0.02


def test_shared_shocks_come_together():
    y = 100 + noise(150, 6)
    y[10::13] += 40
    high = cube(ETSForecaster(sp=1).fit(dated(y)), 1)[:, 0] > 120
    assert high[1:, high[0]].mean() > 0.5 > 3 * high.mean()


def test_residuals_are_matched_by_their_stamps():
    y = dated(50 + related(400, 2, 0.9), "D")
    series = {
        "a": y[0],
        "short": y[1][:-3],
        "weekdays": y[1].asfreq("B"),
        "late": y[1].shift(1, "D"),
    }
    paths = (
        ETSForecaster(**PINNED, sp=1).fit(panel(**series)).simulate(8, repetitions=2000, joint=True)
    )
    day = y.index[-1] + pd.offsets.BDay(2)
    found = paths.xs(day, level="time").T.corr()["a"]
    assert found["short"] > 0.75
    assert found["weekdays"] > 0.6
    assert abs(found["late"]) < 0.25


def test_a_few_residuals_prove_little():
    def twins(length):
        y = dated(50 + noise(length, 1).repeat(2, axis=1) * [1, 2])
        return correlation(cube(ETSForecaster(**PINNED).fit(y), 1, joint=True)[:, 0])

    assert twins(4) < 0.75 < 0.95 < twins(100)


def test_paths_are_the_same_alone_in_a_panel_and_on_any_worker():
    z = related(150, 4)
    series = {
        "plain": dated(z[:, 0], "D"),
        "staged": dated(50 + z[:90, 1], "D", "2015-02-20"),
        "sparse": dated(np.maximum(np.floor(2 * z[:, 2]), 0), "D"),
        "short": dated(50 + z[:5, 3], "D", "2015-05-01"),
    }
    found = ETSForecaster(n_jobs=2).fit(panel(**series)).simulate(40, repetitions=3000)
    for name, y in series.items():
        alone = ETSForecaster().fit(y.set_axis(y.index.as_unit("s")))
        assert_close(found.loc[name], alone.simulate(40, repetitions=3000), 0)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (ETSForecaster(), True),
        (ETSForecaster(**PINNED), False),
        (ETSForecaster(shrinkage=False), False),
        (HoltWintersForecaster(), False),
        (ThetaForecaster(), False),
    ],
)
def test_auto_is_on_only_in_a_search_with_shrinkage(model, expected):
    f = model.fit(dated(50 + related(60, 3)))
    assert f.simulate(3, repetitions=5).equals(f.simulate(3, repetitions=5, joint=expected))
    assert correlation(cube(f, 1, 1000, joint=True)[:, 0]) > 0.35
