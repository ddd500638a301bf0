"""Dask, with real worker processes."""

import os
import signal
import time

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

from skets import ETSForecaster, ThetaForecaster, forecast_frame, to_panel
from skets.core import batch
from tests.support import LOCAL_CLUSTER
from tests.tables.test_frame import long_table, one_series, same
from tests.tables.test_long import DAILY, till

# Sockets and files that Dask leaves to the garbage collector are not under test.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def client():
    settings = LOCAL_CLUSTER | {"threads_per_worker": 1}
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


@pytest.fixture
def here():
    """Run graphs in this process, which is quicker than a cluster."""
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        yield


@pytest.mark.parametrize(
    ("ds", "options"),
    [
        (["2001", "2002"], {}),
        (["2023-W51", "2023-W52"], {}),
        ([202351, 202352], {"freq": "W"}),
        (["2024-01-01T10:00:00+01:00", "2024-01-01T11:00:00+01:00"], {}),
        (["2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"], {}),
        (["2024-03-31T00:00:00+01:00", "2024-04-01T00:00:00+02:00"], {}),
        (pd.period_range("2024-01", periods=2, freq="M"), {"freq": "MS"}),
        (pd.date_range("2024-01-01 09:00", periods=2, tz="Asia/Tokyo"), {"freq": "D"}),
    ],
    ids=range(8),
)
def test_time_comes_back_as_it_does_from_pandas(here, ds, options):
    table = one_series(ds)
    result = forecast_frame(dd.from_pandas(table, 2), fh=1, **options)
    expected = forecast_frame(table, fh=1, **options)
    assert result.compute().dtypes.equals(result.dtypes)
    assert result.compute()["ds"].tolist() == expected["ds"].tolist()
    assert result.dtypes["ds"] == expected.dtypes["ds"]


def test_a_type_of_time_that_the_first_rows_hide_is_refused(here):
    table = one_series(["2024-03-30 23:00", "2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"])
    with pytest.raises(ValueError, match="Convert it first"):
        forecast_frame(dd.from_pandas(table, 3), fh=1).compute()


def test_integer_ids_beside_blank_rows(here, tmp_path):
    (tmp_path / "a.csv").write_text("unique_id,ds,y\n7,2024-01,1\n,,\n7,2024-02,1\n")
    (tmp_path / "b.csv").write_text("unique_id,ds,y\n7,2024-03,1\n8,2024-03,2\n")
    result = forecast_frame(dd.read_csv(tmp_path / "*.csv"), fh=1)
    assert result.dtypes["unique_id"] == collect(result).dtypes["unique_id"] == "int64"
    assert collect(result)[["unique_id", "forecast"]].to_numpy().tolist() == [[7, 1], [8, 2]]


@pytest.mark.parametrize("aggregate", ["sum", "mean", "last"])
@pytest.mark.parametrize("text", [False, True])
def test_till_rows_spread_over_partitions_give_the_same(here, aggregate, text):
    table, options = till(), DAILY | {"aggregate": aggregate}
    table["ds"] = table["ds"].dt.floor("6h")  # with ties, "last" depends on the order of the rows
    if text:
        table = table.assign(ds=table["ds"].astype(str))
        table.loc[::3, "unique_id"] += " "
    spread = dd.from_pandas(table, 5)
    same(collect(forecast_frame(spread, fh=2, **options)), forecast_frame(table, fh=2, **options))
    found, expected = (to_panel(each, regressors="price", **options) for each in (spread, table))
    for mine, theirs in zip(found, expected, strict=True):
        same(mine.reset_index(), theirs.reset_index())
    assert found[0].attrs == expected[0].attrs


def test_a_cluster_agrees_on_till_rows_and_passes_on_a_doubt(client):
    table = till()
    table.loc[5, "unique_id"] = table.loc[5, "unique_id"].upper()
    with pytest.warns(UserWarning, match="one id spelt in several ways"):
        expected = forecast_frame(table, fh=2, **DAILY)
    result = forecast_frame(dd.from_pandas(table, 4), fh=2, **DAILY)
    with pytest.warns(UserWarning, match="one id spelt in several ways"):
        same(collect(result), expected)


def test_one_series_without_ids(here):
    table, options = till().drop(columns="unique_id"), DAILY | {"id_col": None}
    spread = dd.from_pandas(table, 3)
    same(forecast_frame(spread, fh=2, **options).compute(), forecast_frame(table, fh=2, **options))
    same(to_panel(spread, **options)[0], to_panel(table, **options)[0])


@pytest.mark.parametrize(
    "ids",
    [
        pd.to_datetime(["2024-01-01 00:00", "2024-01-02 00:00", "2024-01-03 12:00"]),
        pd.to_datetime(["2024-01-01 00:00", "2024-01-02 00:00", "2024-01-03 00:01"], utc=True),
        pd.to_timedelta([24, 48, 50], "h"),
        pd.period_range("2024-01", periods=3, freq="M"),
        pd.Index([1, 2, 2.5], object),
    ],
    ids=lambda each: str(each.dtype),
)
def test_a_series_stays_whole_whatever_the_type_of_its_id(ids):
    """Only the last partition has the third id, beside which pandas prints the others otherwise."""
    days = pd.date_range("2024", periods=30)
    which, day = np.array([(k, t) for t in range(30) for k in range(2 + (t >= 22))]).T
    table = pd.DataFrame({"unique_id": ids[which], "ds": days[day], "y": day + which})
    # While another test's client is open, Dask would choose a shuffle that needs its workers.
    with dask.config.set({"dataframe.convert-string": False, "dataframe.shuffle.method": "tasks"}):
        lazily = forecast_frame(dd.from_pandas(table, npartitions=3), ThetaForecaster(), fh=1)
        found = lazily.compute(scheduler="sync").sort_values("unique_id", ignore_index=True)
    assert found.equals(forecast_frame(table, ThetaForecaster(), fh=1))
