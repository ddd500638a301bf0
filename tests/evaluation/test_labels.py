"""A forecast is filed under the date that it is for, whichever library made it."""

import copy

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import MultiplexForecaster, make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.split import CutoffSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.exponent import ExponentTransformer

from skets import ETSForecaster, PanelSearchCV, ThetaForecaster, backtest
from tests.support import assert_close, panel, seasonal

pytestmark = pytest.mark.filterwarnings("ignore:::sktime")

GRIDS = {
    "years": pd.Index(np.arange(1870, 2020, 5)),
    "range": pd.RangeIndex(1870, 2020, 5),
    "periods": pd.period_range("2000-01", periods=60, freq="M")[::2],
    "mid-month": pd.DatetimeIndex([f"{2000 + k // 12}-{k % 12 + 1}-15" for k in range(30)]),
}
LINES = {
    "trend": PolynomialTrendForecaster(),
    "drift": NaiveForecaster("drift"),
    "direct": make_reduction(LinearRegression(), "direct", window_length=2),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_line_is_continued_on_a_grid_that_sktime_cannot_step_on(grid):
    y = pd.Series(10.0 + 2 * np.arange(30), GRIDS[grid])
    found = backtest(LINES, y, fh=3, windows=2).forecasts
    assert found["time"].tolist() == y.index[-6:].tolist() * 3
    assert_close(found["forecast"], found["actual"])
    search = PanelSearchCV(PolynomialTrendForecaster(), {"degree": [0, 1]}, fh=3).fit(y[:24])
    search.update(y[24:27], update_params=False)
    for fh in (3, y.index[27:]) if y.index.dtype.kind != "i" else (3,):
        pd.testing.assert_series_equal(search.predict(fh), y[27:], check_freq=False)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_pipeline_around_one_of_ours_keeps_the_dates_and_so_the_season(grid):
    y = seasonal(30, 6).set_axis(GRIDS[grid])
    models = {"bare": ETSForecaster(), "wrapped": ExponentTransformer(1.0) * ETSForecaster()}
    found = backtest(models, y, fh=3, windows=1).forecasts["forecast"]
    assert_close(found[3:], found[:3])


class Late(NaiveForecaster):
    """Labels its forecasts one step too late."""

    def predict(self, fh=None, X=None):
        found = super().predict(fh, X)
        return found.set_axis(found.index + 1)


class Backwards(NaiveForecaster):
    def predict(self, fh=None, X=None):
        return super().predict(fh, X)[::-1]


def test_rows_are_matched_by_label_and_a_wrong_label_is_an_error(y):
    found = backtest({"a": Backwards(sp=12), "b": NaiveForecaster(sp=12)}, y, fh=3).forecasts
    assert_close(found["forecast"][:9], found["forecast"][9:])
    with pytest.raises(ValueError, match="no forecast for 2020-10, but one for 2021-01"):
        backtest(Late(), y, fh=3, windows=1)


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize(
    "model",
    [
        ETSForecaster(),
        PanelSearchCV(ThetaForecaster(), windows=1),
        LogTransformer() * ETSForecaster(),
    ],
    ids=["own", "search", "pipeline"],
)
def test_windows_keep_a_young_shops_closed_day(model, refit):
    days = pd.date_range("2024-01-01", periods=70)
    old = pd.Series(100.0 + 10 * days.day_of_week + np.random.default_rng(0).normal(size=70), days)
    young = old[35:][days[35:].day_of_week < 6]
    options = {"fh": 6, "windows": 2, "refit": refit}
    both = backtest(model, panel(old=old, young=young), **options).forecasts
    found, alone = both[both["series"] == "young"], backtest(model, young, **options).forecasts
    assert found["time"].tolist() == alone["time"].tolist() == young.index[-12:].tolist()
    assert_close(found["forecast"], alone["forecast"])
    assert_close(found["forecast"], found["actual"], 0.05)


def test_the_values_of_a_grid_are_cloned(y):
    theta = ThetaForecaster().set_config(warnings="off")
    pipeline = ExponentTransformer(1.0) * NaiveForecaster()
    pipeline.set_params(steps=[("t", ExponentTransformer(1.0)), ("f", NaiveForecaster())])
    search = PanelSearchCV(pipeline, {"f": [theta], "f__sp": [12, 1]}, fh=6).fit(y)
    bare = PanelSearchCV(ThetaForecaster(), {"sp": [12, 1]}, fh=6).fit(y)
    assert_close(search.cv_results_["score"], bare.cv_results_["score"])
    assert (theta.sp, theta.is_fitted) == (None, False)


@pytest.mark.parametrize(
    ("model", "grid", "message"),
    [
        (ThetaForecaster(), {"theta": [2, -1]}, "theta must"),
        (ThetaForecaster(), {"interval_method": ["auto", "guess"]}, "interval_method must"),
        (LogTransformer() * ThetaForecaster(), {"ThetaForecaster__theta": [2, -1]}, "theta must"),
    ],
)
def test_a_bad_value_in_a_grid_is_reported_before_any_fit(y, model, grid, message, monkeypatch):
    fits = []
    monkeypatch.setattr(ThetaForecaster, "_fit", lambda *given: fits.append(given))
    with pytest.raises(ValueError, match=message):
        PanelSearchCV(model, grid).fit(y)
    assert fits == []


@pytest.mark.parametrize("added", [(1, 3), (2, 0)], ids=str)
@pytest.mark.parametrize(
    "model",
    [
        make_reduction(LinearRegression(), window_length=3, pooling="global"),
        LogTransformer() * ThetaForecaster(),
    ],
    ids=["global", "pipeline"],
)
def test_a_search_whose_series_move_apart_is_as_a_fresh_fit(model, added):
    series = {"a": seasonal(34), "b": seasonal(34, seed=1)}

    def rows(starts, stops):
        parts = zip(series.items(), starts, stops, strict=True)
        return panel(**{name: y[start:stop] for (name, y), start, stop in parts if start < stop})

    ends, search = [30 + each for each in added], PanelSearchCV(model, fh=2, windows=1)
    fresh = search.clone().fit(rows((0, 0), ends)).predict()
    search.fit(rows((0, 0), (30, 30)))
    for refit in (False, True):
        moved = copy.copy(search).update(rows((30, 30), ends), update_params=refit)
        pd.testing.assert_frame_equal(moved.predict(), fresh)
    moved.update(rows(ends, (34, 34)))  # they end together again
    pd.testing.assert_frame_equal(moved.predict(), search.fit(rows((0, 0), (34, 34))).predict())


@pytest.mark.parametrize("strategy", ["update", "no-update_params"])
def test_evaluate_moves_the_cutoff_back_as_inside_a_wrapper(y, strategy):
    class Falling(CutoffSplitter):
        def _split(self, y):
            return reversed(list(super()._split(y)))

    cv = Falling(np.array([47, 53, 59]), fh=[1, 2, 3], window_length=48)
    bare, wrapped = (
        evaluate(each, cv, y, strategy=strategy, error_score="raise")
        for each in (ThetaForecaster(), MultiplexForecaster([("a", ThetaForecaster())]))
    )
    assert bare["cutoff"].tolist() == y.index[[59, 53, 47]].tolist()
    assert_close(bare.filter(like="test_"), wrapped.filter(like="test_"))
