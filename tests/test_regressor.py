"""The forecasters inside scikit-learn's own tools."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import (
    GridSearchCV,
    RandomizedSearchCV,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter

from skets import ETSForecaster, ForecastRegressor, HoltWintersForecaster, forecast_scorer
from tests.support import assert_close, seasonal

CV = TimeSeriesSplit(3, test_size=6, gap=4)


@pytest.fixture
def data():
    y, rng = seasonal(84).to_timestamp(), np.random.default_rng(1)
    X = pd.DataFrame(
        {"price": rng.normal(5, 1, 84), "deal": rng.choice(["none", "half"], 84)}, y.index
    )
    return X, y - 6 * X["price"] + 20 * (X["deal"] == "half")


def pipeline(forecaster):
    columns = [
        ("scale", StandardScaler(), ["price"]),
        ("encode", OneHotEncoder(sparse_output=False), ["deal"]),
    ]
    steps = [("columns", ColumnTransformer(columns)), ("model", ForecastRegressor(forecaster))]
    return Pipeline(steps).set_output(transform="pandas")


@pytest.mark.parametrize(
    "search", [GridSearchCV, partial(RandomizedSearchCV, n_iter=2, random_state=0)]
)
def test_a_pipeline_under_search(data, search):
    X, y = data
    grid = {"model__forecaster__seasonal": [None, "add"]}
    found = search(pipeline(HoltWintersForecaster()), grid, cv=CV, n_jobs=2, error_score="raise")
    assert found.fit(X[:78], y[:78]).best_params_ == {"model__forecaster__seasonal": "add"}
    assert_close(found.predict(X[78:]), y[78:], 0.1)


@pytest.mark.filterwarnings("ignore:::sktime")
def test_cross_validation_with_a_gap_equals_evaluate_by_both_routes(kind, data):
    X, y = data[0][["price"]], data[1]
    splitter = ExpandingWindowSplitter(range(5, 11), initial_window=62, step_length=6)
    for regressors in (X, X[[]]):
        given = regressors if regressors.size else None
        table = evaluate(
            kind(), splitter, y, given, scoring=MeanAbsoluteError(), error_score="raise"
        )
        scoring = "neg_mean_absolute_error"
        scores = cross_val_score(
            ForecastRegressor(kind()), regressors, y, cv=CV, scoring=scoring, n_jobs=2
        )
        assert_close(-scores, table["test_MeanAbsoluteError"])
    assert_close(cross_val_score(kind(), y, cv=CV, scoring=forecast_scorer, n_jobs=2), scores)


def test_grid_search_on_the_forecaster_itself(kind, y):
    scorer = partial(forecast_scorer, metric=mean_squared_error)
    for values in (y, y.to_numpy()):
        search = GridSearchCV(
            kind(), {"sp": [1, 12]}, cv=TimeSeriesSplit(2, test_size=12), scoring=scorer
        )
        assert search.fit(values).best_params_ == {"sp": 12}
        assert_close(search.best_estimator_.predict(3), kind().fit(y).predict(3))


def test_transformed_target_and_voting(kind, y):
    X = pd.DataFrame(index=y.index).assign(month=y.index.to_timestamp())
    model = ForecastRegressor(kind(), time="month")
    logged = TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp).fit(X[:66], y[:66])
    assert_close(logged.predict(X[66:]), np.exp(kind().fit(np.log(y[:66])).predict(6)), 1e-6)
    voting = VotingRegressor([("a", model), ("b", ForecastRegressor(time="month"))], n_jobs=2)
    expected = (kind().fit(y[:66]).predict(6) + ETSForecaster().fit(y[:66]).predict(6)) / 2
    assert_close(voting.fit(X[:66], y[:66]).predict(X[66:]), expected)


def test_time_as_text_or_as_a_column_of_an_array(y):
    expected = ETSForecaster().fit(y[:60]).predict([3, 9])
    text = pd.DataFrame({"when": y.index.astype(str)})
    assert_close(
        ForecastRegressor(time="when").fit(text[:60], y[:60]).predict(text.iloc[[62, 68]]), expected
    )
    steps = np.arange(72.0)[:, None]
    model = ForecastRegressor(ETSForecaster(sp=12), time=0).fit(steps[:60], y[:60])
    assert_close(model.predict(steps[[62, 68]]), expected)


def test_without_time_it_warns_and_takes_the_next_steps(y):
    with pytest.warns(UserWarning, match=r'set_output\(transform="pandas"\)'):
        model = ForecastRegressor(ETSForecaster(sp=12)).fit(np.ones((72, 1)), y)
    assert_close(
        model.predict(np.ones((4, 1))),
        ETSForecaster(sp=12).fit(y, np.ones((72, 1))).predict(4, np.ones((4, 1))),
    )


def test_errors(data):
    X, y = data[0][["price"]], data[1]
    with pytest.raises(ValueError, match="time='day' is not among"):
        ForecastRegressor(time="day").fit(X, y)
    model = ForecastRegressor().fit(X[9:], y[9:])
    with pytest.raises(ValueError, match="no prediction for 2015-01"):
        model.predict(X)
    with pytest.raises(ValueError, match="had time stamps in fit"):
        model.predict(X.reset_index(drop=True))


def test_the_scorer_matches_by_label(y):
    wide = pd.DataFrame({"a": y, "b": 3 * y})
    f = ETSForecaster().fit(wide[:60])
    assert_close(
        forecast_scorer(f, wide[60:][::-1][["b", "a"]]),
        -np.abs(wide[60:] - f.predict(12)).mean(axis=None),
    )


def test_the_date_format_of_the_fit_holds_for_predict():
    X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=36).strftime("%d/%m/%Y")})
    model = ForecastRegressor(time="day").set_params(forecaster__seasonal=None)
    assert_close(model.fit(X[:31], np.arange(31.0)).predict(X[31:]), np.arange(31, 36))


def forecast_of(X, y, **settings):
    return ForecastRegressor(**settings).fit(X[:72], y[:72].to_numpy()).predict(X[76:])


@pytest.mark.parametrize("library", ["polars", "polars dates", "polars zoned", "arrow"])
@pytest.mark.parametrize("time", ["month", 0])
def test_other_libraries_tables_keep_their_dates(data, library, time):
    X, y = data
    table = X[["price"]].reset_index(names="month")
    if library == "polars zoned":
        table["month"] = table["month"].dt.tz_localize("Europe/Berlin")
    other = pa.Table.from_pandas(table) if library == "arrow" else pl.from_pandas(table)
    if library == "polars dates":
        other = other.with_columns(pl.col("month").cast(pl.Date))
    assert_close(forecast_of(other, y, time=time), forecast_of(table, y, time=time))


@pytest.mark.parametrize("as_column", [False, True])
@pytest.mark.parametrize(
    "dtype", [object, pd.ArrowDtype(pa.date32()), pd.ArrowDtype(pa.timestamp("ms"))], ids=str
)
def test_python_dates_and_arrow_stamps_are_seen_as_time(data, dtype, as_column):
    X, y = data[0][["price"]], data[1]
    stamps = X.index if "timestamp" in str(dtype) else X.index.date
    other = X.set_axis(pd.Index(stamps, dtype=dtype, name="month"))
    found = (
        forecast_of(other.reset_index(), y, time="month") if as_column else forecast_of(other, y)
    )
    assert_close(found, forecast_of(X, y))


def test_halving_searches_work_over_a_parameter_and_not_over_rows(data):
    from sklearn.experimental import enable_halving_search_cv  # noqa: F401
    from sklearn.model_selection import HalvingGridSearchCV

    X, y = data[0][["price"]], data[1]
    model, grid = ForecastRegressor(HoltWintersForecaster()), {"forecaster__sp": [2, 5, 12]}
    options = {"cv": CV, "error_score": "raise", "random_state": 0}
    steps = {"resource": "forecaster__maxiter", "min_resources": 10, "max_resources": 100}
    search = HalvingGridSearchCV(model, grid, **options, **steps).fit(X, y)
    assert search.best_params_["forecaster__sp"] == 12
    with pytest.raises(ValueError, match="Cannot model y"):
        HalvingGridSearchCV(model, grid, **options, min_resources=16).fit(X, y)


@pytest.mark.parametrize("cut", [60, 86, 100], ids=["before", "at", "after"])
@pytest.mark.parametrize("freq", ["D", "24h"])
def test_daily_text_with_offsets_across_a_change_of_the_clocks(cut, freq):
    zone = "Europe/Paris" if freq == "D" else "UTC"
    days = pd.date_range("2024-01-01", periods=120, tz=zone).tz_convert("Europe/Paris")
    X, y = pd.DataFrame({"day": [each.isoformat() for each in days]}), 10.0 + np.arange(120)
    if freq == "24h" and cut < 100:  # such a history has one local time, as the other kind has
        X = X.assign(day=days.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"))
    model = ForecastRegressor(time="day").fit(X[:cut], y[:cut])
    for rows in (slice(cut, None), slice(110, None), slice(cut, cut + 2), slice(50, 52)):
        assert_close(model.predict(X[rows]), y[rows], 1e-6)
