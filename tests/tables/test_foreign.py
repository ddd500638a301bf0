"""Polars and Arrow tables give what pandas gives, and come back in kind."""

import datetime
import decimal
import subprocess
import sys

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skets import ETSForecaster, forecast_frame, to_panel
from tests.tables.test_frame import long_table, same
from tests.tables.test_long import DAILY, till

KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda table: pl.from_pandas(table).lazy(),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
}


@pytest.mark.parametrize("convert", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("aggregate", ["sum", "last"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_till_rows_give_the_same(convert, aggregate, zone):
    table, options = till(), DAILY | {"aggregate": aggregate}
    table["ds"] = table["ds"].dt.tz_localize(zone)
    found = forecast_frame(convert(table), fh=2, coverage=0.8, **options)
    assert type(found) is type(convert(table))
    found = found.collect() if isinstance(found, pl.LazyFrame) else found
    same(found.to_pandas(), forecast_frame(table, fh=2, coverage=0.8, **options))
    assert to_panel(convert(table), **options)[0].equals(to_panel(table, **options)[0])


@pytest.mark.parametrize("arrow", [False, True])
@pytest.mark.parametrize(
    ("ids", "id_type"),
    [
        (["b", "a"], pl.Categorical),
        (["b", "a"], pl.Enum(["b", "a"])),
        ([7, 3], pl.Int16),
        ([2**60 + 1, 2**60], pl.Int64),
    ],
)
def test_ids_and_dates_keep_their_types_beside_blank_rows(ids, id_type, arrow):
    days = [datetime.date(2024, 1, day) for day in (1, 2)]
    columns = {
        "unique_id": pl.Series([ids[0], ids[0], None, ids[1], ids[1]], dtype=id_type),
        "DS": [*days, None, *days],
        "y": [decimal.Decimal("1.125"), None, None, 2, 2],
    }
    table = pl.DataFrame(columns, strict=False)
    found = forecast_frame(table.to_arrow() if arrow else table, fh=1)
    found = pl.from_arrow(found) if arrow else found
    following = datetime.date(2024, 1, 3)
    assert found.rows() == [(ids[1], following, 2.0), (ids[0], following, 1.125)]
    assert found["unique_id"].dtype == id_type or (arrow and isinstance(ids[0], str))


def test_text_is_read_as_from_pandas():
    table = long_table()
    text = table.assign(ds=table["ds"].dt.strftime("%d.%m.%Y"), y=table["y"].astype(str))
    same(forecast_frame(pl.from_pandas(text), fh=1).to_pandas(), forecast_frame(table, fh=1))
    weeks = pl.DataFrame({"ds": [202351, 202352], "y": [True, True]})
    assert forecast_frame(weeks, fh=1, id_col=None).rows() == [(202401, 1.0)]


def test_what_is_no_table_or_no_panel_is_named():
    with pytest.raises(TypeError, match="pandas, Polars, Arrow or Dask table; got str"):
        to_panel("sales.csv")
    with pytest.raises(TypeError, match="to_panel"):
        ETSForecaster().fit(pl.from_pandas(long_table()))
    with pytest.raises(ValueError, match="no rows"):
        forecast_frame(pl.from_pandas(long_table()).clear(), fh=1)
    with pytest.raises(ValueError, match="no rows"):
        forecast_frame(pd.DataFrame(columns=["unique_id", "ds", "y"]), fh=1, **DAILY)


def test_polars_needs_no_pyarrow():
    program = """
import sys
sys.modules["pyarrow"] = None
import skets
import polars as pl
table = pl.DataFrame({"unique_id": "a", "ds": ["2024-01-01", "2024-01-03"], "y": 0})
print(skets.forecast_frame(table, fh=1, freq="D", fill=0).rows())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "[('a', datetime.datetime(2024, 1, 4, 0, 0), 0.0)]\n", done.stderr


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([30, 7] * 3).dictionary_encode(),
        pa.array(["b ", "a"] * 3).dictionary_encode(),
        pa.array([2**63 + 5, 3] * 3, pa.uint64()),
        pa.array([2**63 + 5, 2**63 + 4] * 3, pa.uint64()).dictionary_encode(),
    ],
    ids=range(4),
)
def test_arrow_ids_and_offsets_come_back_as_they_came(ids):
    days = pd.date_range("2024-01-01", periods=4, tz="+05:30").repeat(2)
    ds = pa.array(days).cast(pa.timestamp("us", "+05:30"))
    table = pa.table({"unique_id": ids, "ds": ds[:6], "y": [1.0, 2.0] * 3})
    found = forecast_frame(table, fh=1)
    assert found.schema.types == table.schema.types
    expected = [ids.to_pylist()[1::-1], ds[6:].to_pylist(), [2.0, 1.0]]
    assert list(found.to_pydict().values()) == expected


@pytest.mark.parametrize(
    ("ids", "id_type"),
    [(["b ", "a"], pl.Enum(["b ", "a", "b"]))]
    + ([([2**70, 3], pl.Int128)] if hasattr(pl, "Int128") else []),  # older Polars lacks it
)
def test_polars_ids_come_back_as_they_came(ids, id_type):
    columns = {"unique_id": pl.Series(ids * 2, dtype=id_type), "ds": [1, 1, 2, 2], "y": [1, 2] * 2}
    found = forecast_frame(pl.DataFrame(columns), fh=1)
    assert (found.rows(), found.dtypes[0]) == ([(ids[1], 3, 2.0), (ids[0], 3, 1.0)], id_type)
