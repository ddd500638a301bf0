"""Serve some series of a fit, and forget some of its values."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sktime.forecasting.naive import NaiveForecaster

from skets import ETSForecaster, HierarchyForecaster, PanelSearchCV, ThetaForecaster
from tests.support import assert_close, panel, seasonal

DAYS = pd.date_range("2024-01-01", periods=90)
OUT = DAYS[-7:]
FORECASTERS = {
    "default": ETSForecaster(),
    "theta": ThetaForecaster(),
    "search": PanelSearchCV(ETSForecaster("add", None), {"seasonal": [None]}, fh=3),
    "foreign": PanelSearchCV(NaiveForecaster(), {"strategy": ["mean"]}, fh=3),
    "hierarchy": HierarchyForecaster(),
}


def shops(value=0.0):
    rng = np.random.default_rng(0)
    series = {key: pd.Series(rng.poisson(20, 90), DAYS, dtype=float) for key in "abc"}
    series["b"][OUT] = value
    return panel(**series)


@pytest.mark.parametrize("name", ["default", "theta", "search", "foreign"])
def test_a_selection_answers_as_the_whole_did_and_leaves_it_alone(name):
    whole = FORECASTERS[name].clone().fit(shops())
    before = whole.predict_interval(3)
    part = pickle.loads(pickle.dumps(whole.select(["c", "a"])))
    assert_frame_equal(part.predict_interval(3), before.loc[["a", "c"]])
    assert_frame_equal(whole.select("b").predict_interval(3), before.loc[["b"]])
    assert_frame_equal(whole.predict_interval(3), before)


def test_a_selection_needs_only_its_own_regressors_and_keeps_its_paths():
    y = shops()
    X = y.rename(columns=lambda _: "x") + np.random.default_rng(1).normal(10, 1, (270, 1))
    whole = ETSForecaster(random_state=1).fit(y[y.index.get_level_values(1) < OUT[0]], X)
    paths = whole.select("c").simulate(3, X=X.loc[["c"]], repetitions=2)
    assert_frame_equal(paths, whole.simulate(3, X=X, repetitions=2).loc[["c"]])


def test_select_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="reconciled with all the others"):
        HierarchyForecaster().fit(shops()).select("a")
    model = ThetaForecaster().fit(shops())
    with pytest.raises(ValueError, match="no series 'z' to select"):
        model.select(["a", "z"])
    with pytest.raises(ValueError, match="select would leave no series"):
        model.select([])


@pytest.mark.parametrize("name", FORECASTERS)
def test_ignoring_is_a_fit_with_nan_there_and_an_update_undoes_it(name):
    forecaster, y = FORECASTERS[name], shops()
    model = forecaster.clone().fit(y)
    before = model.predict(5)
    assert model.ignore(OUT, "b") is model
    assert_close(model.predict(5), forecaster.clone().fit(shops(np.nan)).predict(5))
    assert_close(model.update(y).predict(5), before)


@pytest.mark.parametrize("name", FORECASTERS)
def test_without_a_refit_the_states_forget_too(name):
    y = shops()
    model = FORECASTERS[name].clone().fit(y[y.index.get_level_values(1) < OUT[0]])
    wanted = model.predict(range(8, 12)).loc["b"]
    model.update(y, update_params=False).ignore(OUT, "b", update_params=False)
    assert_close(model.predict(4).loc["b"], wanted, rtol=0.05)


@pytest.mark.parametrize(
    ("times", "series"),
    [
        (slice("2024-03-24", None), "b"),
        (slice(OUT[0], OUT[-1]), ["b"]),
        (OUT.strftime("%Y-%m-%d").tolist(), "b"),
        (OUT.date, "b"),
        (pd.MultiIndex.from_product([["b"], OUT]), None),
        (pd.MultiIndex.from_product([["b"], OUT.astype(str)]), None),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_the_ways_to_name_steps(times, series, wide):
    y = shops().iloc[:, 0].unstack(0) if wide else shops()
    residuals = ThetaForecaster().fit(y).ignore(times, series).predict_residuals()
    assert np.array_equal(residuals.isna(), y == 0.0)


def test_periods_and_positions_are_stamps_too():
    model = ThetaForecaster().fit(y := seasonal()).ignore(["2016-03"]).ignore(y.index[0]).ignore([])
    assert np.flatnonzero(model.predict_residuals().isna()).tolist() == [0, 14]
    model = ThetaForecaster().fit(y.to_numpy()).ignore(slice(3, 4))
    assert np.flatnonzero(np.isnan(model.predict_residuals())).tolist() == [3, 4]


@pytest.mark.parametrize(
    ("times", "series", "message"),
    [
        (["2025-01-01"], None, "runs from 2024-01-01.*2025-01-01"),
        (["soon"], None, "stamps of the history"),
        ([True] * 90, None, "not a mask"),
        (OUT.to_frame(), None, "not a table"),
        (OUT, "z", "no series 'z' to ignore"),
        (pd.MultiIndex.from_product([["z"], OUT]), None, "'z'.*not in the history"),
        (slice(None), "b", "series 'b'"),
    ],
)
def test_a_refusal_names_the_cause_and_changes_nothing(times, series, message):
    model = ThetaForecaster().fit(shops())
    before = model.predict(3)
    with pytest.raises((ValueError, TypeError), match=message):
        model.ignore(times, series)
    assert_frame_equal(model.predict(3), before)
