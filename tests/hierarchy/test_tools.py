"""A hierarchy in backtests, in long tables and on a cluster."""

import dask.dataframe as dd
import joblib
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dask.distributed import Client, LocalCluster
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.hierarchical.aggregate import Aggregator

from skets import ETSForecaster, HierarchyForecaster, PanelSearchCV, backtest, forecast_frame
from tests.hierarchy.data import CROSSED, TOTAL, shop
from tests.support import LOCAL_CLUSTER, assert_close

COLUMNS = {"id_col": ["store", "item"], "time_col": "time", "target_col": "sales"}


def long_table():
    table = shop(stores=(7, 12)).reset_index()
    return table.assign(time=table["time"].dt.to_timestamp())


@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_has_the_reconciled_forecasts(refit):
    y, model = shop(), HierarchyForecaster(totals=CROSSED)
    found = backtest(model, y, fh=3, windows=2, refit=refit, coverage=0.9).forecasts
    times = y.index.get_level_values(-1)
    model.fit(y[times <= "2019-06"]).update(y[times <= "2019-09"], update_params=refit)
    expected = pd.concat([model.predict(3), model.predict_interval(3)], axis=1)
    last = found[found["time"] > "2019-09"]
    assert_close(
        last[["forecast", "lower_90", "upper_90"]], expected.loc[y.index[times > "2019-09"]]
    )


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_long_table_gains_rows_for_the_totals(convert):
    table, model = long_table().astype({"item": "category"}), HierarchyForecaster(totals=CROSSED)
    found = forecast_frame(convert(table), model, fh=2, coverage=0.9, **COLUMNS)
    assert type(found) is type(convert(table))
    found = found if isinstance(found, pd.DataFrame) else found.to_pandas()
    assert found["store"].unique().tolist() == [TOTAL, "7", "12"]
    model.fit(shop(stores=(7, 12)))
    assert_close(found["forecast"], model.predict(2))
    assert_close(found[["lower_90", "upper_90"]], model.predict_interval(2))


def test_without_totals_the_ids_keep_their_type():
    model = HierarchyForecaster(return_totals=False)
    assert forecast_frame(long_table(), model, fh=1, **COLUMNS)["store"].dtype == "int64"


def test_a_dask_table_is_refused_with_advice():
    with pytest.raises(TypeError, match=r"df.compute\(\)"):
        forecast_frame(dd.from_pandas(long_table(), 2), HierarchyForecaster(), fh=1, **COLUMNS)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_the_fits_go_to_a_cluster(monkeypatch):
    monkeypatch.setattr("skets.core.batch.CHUNK_COST", 100)
    model = HierarchyForecaster(ETSForecaster(), CROSSED)
    expected = model.fit(shop()).predict(3)
    settings = LOCAL_CLUSTER | {"protocol": "tcp://"}
    with LocalCluster(n_workers=1, processes=False, **settings) as cluster, Client(cluster):
        with joblib.parallel_config("dask"):
            model.fit(shop())
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    assert model.predict(3).equals(expected)


def test_a_long_table_carries_future_regressors():
    table = long_table().assign(promo=lambda table: (table.index % 7 == 3) * 1.0)
    table["sales"] = (table["sales"] + 50 * table["promo"]).where(table["time"] < "2019-10")
    found = forecast_frame(table, HierarchyForecaster(), fh=3, regressors=["promo"], **COLUMNS)
    rows = table.set_index(["store", "item", "time"])
    model = HierarchyForecaster().fit(rows[["sales"]].dropna(), rows[["promo"]])
    assert_close(found["forecast"], model.predict(3, rows[["promo"]]))


@pytest.fixture(scope="module")
def aggregated():
    """With a shop of one item, whose total sktime leaves out."""
    return Aggregator().fit_transform(
        pd.concat([shop(("North", "south")), shop(["west"], ["tea"])])
    )


def test_data_that_holds_its_totals_keeps_its_rows(aggregated):
    bottom = aggregated[aggregated.index.get_level_values("item") != TOTAL]
    model, expected = HierarchyForecaster().fit(aggregated), HierarchyForecaster().fit(bottom)
    points = model.predict(2)
    assert points.index.droplevel(-1).unique().equals(aggregated.index.droplevel(-1).unique())
    assert_close(points, expected.predict(2).loc[points.index])
    assert model.predict_residuals().index.equals(aggregated.index)
    assert len(HierarchyForecaster(return_totals=False).fit(aggregated).predict(1)) == 7
    assert (TOTAL, "tea") in HierarchyForecaster(totals=CROSSED).fit(aggregated).predict_total(
        1
    ).index
    with pytest.warns(UserWarning, match=r"3 total\(s\) in y are not the sums"):
        HierarchyForecaster().fit(aggregated**0.5)


@pytest.mark.filterwarnings("ignore:::sktime")
@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_sktime_scores_and_searches_every_level(aggregated, strategy):
    cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=56, step_length=2)
    scores = evaluate(HierarchyForecaster(), cv, aggregated, strategy=strategy, error_score="raise")
    assert scores.iloc[:, 0].max() < 0.05
    if strategy == "refit":
        cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=58)
        grid = {"forecaster__sp": [5, 12]}
        search = ForecastingGridSearchCV(HierarchyForecaster(), cv, grid, error_score="raise")
        assert search.fit(aggregated).best_params_ == {"forecaster__sp": 12}
        ours = PanelSearchCV(HierarchyForecaster(), grid, fh=2, windows=1, per_series=False)
        assert_close(ours.fit(aggregated).predict(), search.predict(2))


def test_a_search_keeps_a_total_with_its_members(aggregated):
    search = PanelSearchCV(HierarchyForecaster(), {"forecaster__trend": [None, "add"]}, fh=3)
    points, params = search.fit(aggregated).predict(), search.best_params_.iloc[0]
    assert_close(points, HierarchyForecaster().set_params(**params).fit(aggregated).predict(3))
