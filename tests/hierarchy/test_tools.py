"""A hierarchy in backtests, in long tables and on a cluster."""

import dask.dataframe as dd
import joblib
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dask.distributed import Client, LocalCluster

from skets import ETSForecaster, HierarchyForecaster, backtest, forecast_frame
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
