import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from skets import ETSForecaster, HoltWintersForecaster
from tests.support import FORMS, assert_close, fixed, form_name, panel, ragged, seasonal
from tests.twin import Smoother

ANCHORS = [
    ("start", 0),
    ("end", 40),
    (0, 0),
    (17, 17),
    (40, 40),
    (-3, 37),
    ("2016-02", 13),
    (pd.Timestamp("2016-02-01"), 13),
    (pd.Period("2016-02"), 13),
]
AAN = {"error": "add", "trend": "add", "seasonal": None}


def shocks_for(error, shape=(9, 2)):
    return np.random.default_rng(0).normal(0, 0.03 if error == "mul" else 3, shape)


@pytest.mark.parametrize("form", FORMS, ids=form_name)
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "periods-ar"])
def test_paths_equal_the_twin_from_every_kind_of_anchor(form, extras):
    y, shocks = seasonal(40, m=4), shocks_for(form["error"])
    params = fixed(form, (4, 3)) | {"ar_errors": 0.5} if extras else fixed(form)
    forecaster = ETSForecaster(**params).fit(y)
    for anchor, position in ANCHORS:
        found = forecaster.simulate(9, repetitions=2, anchor=anchor, random_errors=shocks)
        assert found.index[0] == y.index[0] + position
        for r in range(2):
            assert_close(found[r], Smoother(**params).see(y[:position]).simulate(shocks[:, r]))


@pytest.mark.parametrize("form", FORMS, ids=form_name)
def test_paths_equal_statsmodels(form):
    y, params, shocks = seasonal(40, m=4).to_numpy(), fixed(form), shocks_for(form["error"])
    states = {key: value for key, value in params.items() if key.startswith("initial")}
    if form["seasonal"]:
        states["initial_seasonal"] = states["initial_seasonal"][0]
    rates = np.hstack(
        [
            params[key]
            for key in ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")
            if key in params
        ]
    )
    theirs = ETSModel(
        y, **form, seasonal_periods=4, initialization_method="known", **states
    ).smooth(rates)
    ours = ETSForecaster(**params).fit(y)
    # Its filter is not the documented one under a multiplicative season; its simulation is.
    for anchor in ("start",) if form["seasonal"] == "mul" else ("start", "end"):
        settings = {"anchor": anchor, "repetitions": 2, "random_errors": shocks}
        assert_close(ours.simulate(9, **settings), theirs.simulate(9, **settings))


@pytest.mark.parametrize("error", ["add", "mul"])
def test_holt_winters_paths_equal_the_twin(error):
    y, shocks = seasonal(40, m=4), shocks_for(error, 9)
    params = fixed({"trend": "add", "damped_trend": False, "seasonal": "mul"})
    f, twin = HoltWintersForecaster(**params).fit(y), Smoother(True, error=error, **params).see(y)
    assert_close(
        f.simulate(1, error=error, repetitions=50000).std(axis=1),
        np.sqrt(twin.sigma2) * (f.predict(1) if error == "mul" else 1),
        0.02,
    )
    assert_close(f.simulate(9, error=error, random_errors=shocks), twin.simulate(shocks))


def test_zero_shocks_give_the_point_forecast(kind, y):
    y.iloc[-2:] = np.nan
    for data in (y, panel(**ragged())):
        f = kind().fit(data)
        assert_close(f.simulate(14, random_errors=np.zeros((14, 1))), f.predict(14))


def test_each_kind_of_shock_has_its_distribution(y):
    f = ETSForecaster(**AAN).fit(y)
    errors, point = f.predict_residuals().to_numpy(), f.predict(1).item()

    def first(source):
        return f.simulate(1, repetitions=20000, random_errors=source).to_numpy()[0] - point

    assert stats.kstest(first(None), stats.norm(0, np.sqrt(f.sigma2_)).cdf).pvalue > 0.01
    assert_close(np.unique(first("bootstrap").round(8)), np.sort(errors), atol=1e-7)
    assert (
        stats.kstest(first(stats.laplace), stats.laplace(*stats.laplace.fit(errors)).cdf).pvalue
        > 0.01
    )
    assert stats.kstest(first(stats.uniform(3, 2)), stats.uniform(3, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize("source", [None, "bootstrap", stats.norm, stats.norm(0, 0.1)])
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
def test_a_random_state_seeds_every_kind(y, source, seed):
    f = ETSForecaster().fit(y)
    a, b, c = (
        f.simulate(4, repetitions=3, random_errors=source, random_state=seed(s)) for s in (1, 1, 2)
    )
    assert a.equals(b)
    assert not a.equals(c)


def test_series_have_their_own_streams(kind):
    series = ragged()
    series["twin"] = series["b"]
    found = kind().fit(panel(**series)).simulate(5, repetitions=2000)
    for name in "abc":
        assert_close(found.loc[name], kind().fit(series[name]).simulate(5, repetitions=2000), 0)
    found = kind().fit(panel(**series)).simulate(5, repetitions=2000, joint=False)
    correlations = np.corrcoef(found.groupby(level=0).head(1))
    assert np.abs(correlations - np.eye(4)).max() < 0.08


def test_a_sparse_horizon_picks_rows_of_the_same_paths(kind, y):
    f = kind().fit(y)
    assert f.simulate([2, 5], repetitions=3).equals(f.simulate(8, repetitions=3).iloc[[1, 4]])
    assert isinstance(f.simulate(3), pd.Series)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"anchor": 73}, "anchor=73 lies outside"),
        ({"anchor": -73}, "lies outside"),
        ({"anchor": "1990-01"}, "lies outside"),
        ({"anchor": "soon"}, "not a date"),
        ({"anchor": 1.5}, "anchor has 1.5"),
        ({"random_errors": np.zeros((4, 1))}, r"shape \(steps, repetitions\) = \(3, 1\)"),
        ({"random_errors": "normal"}, "random_errors must be one of"),
        ({"random_errors": [np.nan] * 3}, "finite"),
        ({"repetitions": 0}, "repetitions"),
        ({"repetitions": 10**12}, "over the limit"),
        ({"random_state": "seed"}, "random_state"),
    ],
)
def test_bad_arguments_are_named(y, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ETSForecaster().fit(y).simulate(3, **arguments)
