"""Long tables of many series in scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sktime.forecasting.naive import NaiveForecaster

from skets import (
    ETSForecaster,
    ForecastRegressor,
    HierarchyForecaster,
    PanelSearchCV,
    PanelTimeSeriesSplit,
    ThetaForecaster,
    backtest,
    forecast_scorer,
)
from tests.support import assert_close

DAYS = pd.date_range("2024-01-01", periods=70)
KEYS = ["region", "store", "day"]
BY_COLUMNS = {"time": "day", "id": ["region", "store"]}


def shops(seed=0):
    """A shuffled long table of three shops of very different sizes."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"region": [*"nns"], "store": [1, 2, 1], "size": [10, 100, 1000]})
    table = table.merge(pd.DataFrame({"day": DAYS}), how="cross")
    table["promo"] = rng.integers(0, 2, len(table))
    pattern = 1 + 0.3 * (table["day"].dt.dayofweek == 5) + 0.2 * table["promo"]
    table["y"] = table.pop("size") * pattern * rng.normal(1, 0.03, len(table))
    return table.sample(frac=1, random_state=seed)


def cut(table):
    past = table["day"] < DAYS[-7]
    return table[past].drop(columns="y"), table["y"][past], table[~past].drop(columns="y")


def directly(forecaster, table):
    """Return the forecaster fitted to the panel, and its regressors."""
    panel = table.set_index(KEYS).sort_index()
    past = panel.index.get_level_values(-1) < DAYS[-7]
    return forecaster.fit(panel.loc[past, ["y"]], panel[["promo"]][past]), panel[["promo"]]


def at(answer, rows):
    return answer.loc[pd.MultiIndex.from_frame(rows[KEYS])]


FORMS = {
    "columns": (lambda X: X, BY_COLUMNS),
    "index": (lambda X: X.set_index(KEYS), {}),
    "time first": (lambda X: X.set_index(KEYS[::-1]), {}),
    "time in the index": (lambda X: X.set_index("day"), {"id": ["region", "store"]}),
    "ids in the index": (lambda X: X.set_index(["region", "store"]), BY_COLUMNS),
    "text": (lambda X: X.assign(day=X["day"].dt.strftime("%d/%m/%Y")), BY_COLUMNS),
    "categories": (lambda X: X.astype({"region": "category", "store": "category"}), BY_COLUMNS),
    "polars": (pl.from_pandas, BY_COLUMNS),
    "array": (lambda X: X.to_numpy(object), {"time": 2, "id": [0, 1]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_shuffled_table_gets_the_forecasts_of_the_panel(form):
    (X, y, future), (convert, names) = cut(table := shops()), FORMS[form]
    model = pickle.loads(pickle.dumps(ForecastRegressor(**names).fit(convert(X), y.to_numpy())))
    forecaster, regressors = directly(ETSForecaster(), table)
    assert_close(model.predict(convert(future)), at(forecaster.predict(7, regressors), future))
    assert_close(
        model.predict_quantiles(convert(future), [0.9, 0.1]),
        at(forecaster.predict_quantiles(7, regressors, [0.9, 0.1]), future),
    )


@pytest.mark.parametrize(
    "forecaster",
    [HierarchyForecaster(), NaiveForecaster(sp=7), PanelSearchCV(ETSForecaster(), {"sp": [1, 7]})],
    ids=lambda each: type(each).__name__,
)
def test_other_forecasters_get_the_panel_too(forecaster):
    X, y, future = cut(table := shops())
    fitted, regressors = directly(forecaster.clone(), table)
    found = ForecastRegressor(forecaster, **BY_COLUMNS).fit(X, y).predict(future)
    assert_close(found, at(fitted.predict(range(1, 8), regressors), future))


@pytest.fixture(scope="module")
def uneven():
    """One shop closes on Sundays and one has ended. The regressor, all rows and its answers."""
    table = shops().query("not (store == 2 and day.dt.dayofweek == 6)")
    X, y, _ = cut(table.query("region == 'n' or day < '2024-02-20'"))
    model, rows = ForecastRegressor(**BY_COLUMNS).fit(X, y), table.drop(columns="y")
    alone = pd.Series(np.nan, rows.index)
    for key, own in rows.groupby(["region", "store"]):
        past = (X["region"] == key[0]) & (X["store"] == key[1])
        one = ForecastRegressor(time="day").fit(X.loc[past, ["day", "promo"]], y[past])
        alone[own.index] = one.predict(own[["day", "promo"]])
    return model, rows, alone.to_numpy()


@settings(max_examples=15)
@given(st.lists(st.integers(0, 199), min_size=1, max_size=30))
def test_any_rows_get_what_their_series_gets_alone(uneven, picked):
    model, rows, alone = uneven
    assert_close(model.predict(rows.iloc[picked]), alone[picked])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_pipeline_under_search_scores_as_a_backtest_does(library):
    table = shops()
    X, y = table.drop(columns="y"), table["y"].to_numpy()
    columns = ColumnTransformer([("scale", MaxAbsScaler(), ["promo"])], remainder="passthrough")
    pipeline = make_pipeline(columns, ForecastRegressor(**BY_COLUMNS)).set_output(transform=library)
    search = GridSearchCV(
        pipeline,
        {"forecastregressor__forecaster__sp": [1, 7]},
        cv=PanelTimeSeriesSplit(2, test_size=7, time="day"),
        scoring="neg_mean_absolute_error",
        error_score="raise",
    ).fit(pl.from_pandas(X) if library == "polars" else X, y)
    panel = table.set_index(KEYS)
    expected = backtest(ETSForecaster(sp=7), panel[["y"]], panel[["promo"]], fh=7, windows=2)
    assert search.best_params_ == {"forecastregressor__forecaster__sp": 7}
    assert_close(-search.best_score_, expected.scores()["mae"])


@given(st.integers(2, 4), st.none() | st.integers(1, 9), st.integers(0, 5), st.integers(0, 9))
@settings(max_examples=20)
def test_every_series_is_cut_where_one_alone_would_be(count, size, gap, seed):
    table = shops(seed).query("store == 1 or day > '2024-01-20'")
    table = table[table["day"] != pd.Timestamp("2024-03-06")]
    folds = PanelTimeSeriesSplit(count, test_size=size, gap=gap, time="day").split(table)
    alone = TimeSeriesSplit(count, test_size=size, gap=gap).split(DAYS)
    for found, expected in zip(folds, alone, strict=True):
        for rows, days in zip(found, expected, strict=True):
            assert rows.tolist() == np.flatnonzero(table["day"].isin(DAYS[days])).tolist()


@pytest.mark.parametrize("order", [KEYS, KEYS[::-1]], ids=["by series", "by date"])
def test_a_split_that_tests_some_series_gets_a_warning(order):
    panel = shops().sort_values(order).set_index(KEYS)
    routes = [
        (ThetaForecaster(), panel[["y"]], None, forecast_scorer),
        (ForecastRegressor(ThetaForecaster()), panel[[]], panel["y"], "neg_mean_absolute_error"),
    ]
    for model, X, y, scoring in routes:
        with pytest.warns(UserWarning, match="only . of 3 series.*PanelTimeSeriesSplit"):
            cross_val_score(model, X, y, cv=TimeSeriesSplit(2, test_size=2), scoring=scoring)
        going = (panel.index.get_level_values(-1) < DAYS[30]) | (panel["y"] > 50)
        X, y = X[going], None if y is None else y[going]  # a series that has ended is not missed
        cv = PanelTimeSeriesSplit(2, test_size=2)
        assert np.isfinite(cross_val_score(model, X, y, cv=cv, scoring=scoring)).all()


@pytest.mark.parametrize(
    "days", [DAYS, DAYS.date, DAYS.to_period(), DAYS.astype(str), DAYS.strftime("%d/%m/%Y")]
)
def test_a_forgotten_time_column_is_named(days):
    X = pd.DataFrame({"day": days, "price": np.arange(70.0)})
    with pytest.raises(ValueError, match="pass time='day'"):
        ForecastRegressor().fit(X, np.arange(70.0))
    with pytest.raises(ValueError, match="pass time='day'"):
        next(PanelTimeSeriesSplit().split(X))


def test_dates_alone_still_pass_as_numbers_with_that_advice():
    with pytest.warns(UserWarning, match="pass time='day'"):
        ForecastRegressor().fit(pd.DataFrame({"day": DAYS}), np.arange(70.0))


def test_labels_reach_the_forecaster_as_they_are():
    class Spy(NaiveForecaster):
        def fit(self, y, X):
            self.seen = X

    X = pd.DataFrame({"deal": [*"abab"], "size": pd.Categorical([*"SMLS"]), "n": [*"1234"]})
    seen = ForecastRegressor(Spy()).fit(X.set_axis(DAYS[:4]), [1, 2, 3, 4]).forecaster_.seen
    assert seen.equals(X.astype({"n": float}).set_axis(DAYS[:4]))


def test_bad_tables():
    X, y, future = cut(shops())
    with pytest.raises(ValueError, match=r"several rows for 2024.*in id="):
        ForecastRegressor(time="day").fit(X, y)
    with pytest.raises(ValueError, match="id='shop' is not among"):
        ForecastRegressor(time="day", id="shop").fit(X, y)
    with pytest.raises(ValueError, match="no time stamps, which id needs"):
        ForecastRegressor(id="store").fit(X.drop(columns="day"), y)
    with pytest.raises(ValueError, match="'store' is missing in a row"):
        ForecastRegressor(**BY_COLUMNS).fit(X.replace({"store": {2: np.nan}}), y)
    with pytest.raises(ValueError, match="leaves none to train on"):
        next(PanelTimeSeriesSplit(9, test_size=7, time="day").split(X))
    model = ForecastRegressor().fit(X.set_index(KEYS), y)
    with pytest.raises(ValueError, match="tell the series apart as it did in fit"):
        model.predict(future.set_index("day")[["promo"]])


def test_a_series_without_history():
    X, y, future = cut(shops())
    old, new = X["region"] == "n", future["region"] == "s"
    model = ForecastRegressor(**BY_COLUMNS).fit(X[old], y[old])
    with pytest.raises(ValueError, match=r"series \('s', 1\) had no rows in fit"):
        model.predict(future)
    model.set_params(forecaster__on_error="nan").fit(X[old], y[old])
    assert np.isnan(model.predict(future)).tolist() == new.tolist()
