"""Dask, with real worker processes."""

import os
import signal
import time

import dask.dataframe as dd
import joblib
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

from skets import ETSForecaster, forecast_frame
from skets.models import batch
from tests.tables.test_frame import long_table, one_series, same

# Sockets and files that Dask leaves to the garbage collector are not under test.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def table():
    table = long_table(40)
    lone = table.iloc[[3]].assign(unique_id="lone")
    return pd.concat([table, lone], ignore_index=True).sample(frac=1, random_state=0)


def collect(result):
    return result.compute().sort_values(["unique_id", "ds"], ignore_index=True)


@pytest.mark.parametrize("partitions", [1, 7, 60])
def test_rows_spread_over_any_partitions_give_the_same(client, table, partitions):
    result = forecast_frame(dd.from_pandas(table, partitions, sort=False), fh=3, coverage=0.95)
    assert isinstance(result, dd.DataFrame)
    found = collect(result)
    assert found.dtypes.equals(result.dtypes)
    same(found, forecast_frame(table, fh=3, coverage=0.95))


def test_text_is_read_by_the_whole_table_not_by_each_file(client, tmp_path):
    days = pd.date_range("2024-01-01", periods=20).strftime("%d/%m/%Y")
    values = ["1,250"] * 10 + ["1,5"] * 10
    table = pd.DataFrame({"unique_id": ["007"] * 10 + ["008"] * 10, "ds": days, "y": values})
    for name, rows in table.groupby("unique_id"):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    found = collect(forecast_frame(dd.read_csv(tmp_path / "*.csv", dtype=str), fh=1))
    expected = [["007", pd.Timestamp("2024-01-11"), 1.25], ["008", pd.Timestamp("2024-01-21"), 1.5]]
    assert found.to_numpy().tolist() == expected


def test_nothing_is_computed_until_it_is_asked_for(client, table):
    def fail(part):
        raise RuntimeError("read")

    source = dd.from_pandas(table, 3)
    result = forecast_frame(source.map_partitions(fail, meta=source), fh=1)
    with pytest.raises(RuntimeError, match="read"):
        result.compute()


def test_a_panel_fit_runs_on_dask_through_joblib(client, table, monkeypatch):
    y = table.set_index(["unique_id", "ds"]).sort_index()
    expected = ETSForecaster().fit(y).predict_interval(3)
    monkeypatch.setattr(batch, "CHUNK_COST", 300)
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    with joblib.parallel_config("dask"):
        assert ETSForecaster().fit(y).predict_interval(3).equals(expected)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before


class Fatal(ETSForecaster):
    """Kills the first worker that fits it."""

    def __init__(self, marker):
        self.marker = marker
        super().__init__()

    def _fit(self, y, X, fh):
        try:
            os.close(os.open(self.marker, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return super()._fit(y, X, fh)
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        time.sleep(60)


def test_killing_a_worker_loses_no_series(client, table, tmp_path):
    marker = tmp_path / "killed"
    found = collect(forecast_frame(dd.from_pandas(table, 8, sort=False), Fatal(str(marker)), fh=3))
    assert marker.exists()
    same(found, forecast_frame(table, fh=3))


@pytest.mark.parametrize(
    "ds",
    [
        [20240130, 20240131],
        pd.array([4, 5], "int64[pyarrow]"),
        pd.date_range("2024-01-01", periods=2, tz="Europe/Berlin").astype(
            "timestamp[ns, tz=Europe/Berlin][pyarrow]"
        ),
        pd.period_range("2024-01", periods=2, freq="M"),
    ],
    ids=range(4),
)
def test_the_promised_type_of_time_is_the_real_one(client, ds):
    table = one_series(ds)
    result = forecast_frame(dd.from_pandas(table, 2), fh=1)
    assert result.compute().dtypes.equals(result.dtypes)
    assert result.compute()["ds"].tolist() == forecast_frame(table, fh=1)["ds"].tolist()


def test_a_type_of_time_that_cannot_be_promised_is_refused(client):
    with pytest.raises(ValueError, match="Convert it first"):
        forecast_frame(dd.from_pandas(one_series(["2001", "2002"]), 1), fh=1).compute()
