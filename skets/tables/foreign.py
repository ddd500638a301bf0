"""Polars, Arrow and other tables, to pandas and back. Columns travel as numpy arrays."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skets.tables.layout import Layout, find_columns

_LABELS = (nw.String, nw.Categorical, nw.Enum)


class Foreign:
    """The wanted columns of a table from another library."""

    def __init__(self, df: Any, layout: Layout) -> None:
        table = nw.from_native(df, pass_through=True)
        if not isinstance(table, nw.DataFrame | nw.LazyFrame):
            raise TypeError(
                f"df must be a pandas, Polars, Arrow or Dask table; got {type(df).__name__}."
            )
        headers = find_columns(table.collect_schema().names(), layout)
        self.layout, self.lazy = layout, isinstance(table, nw.LazyFrame)
        table = table.select(list(headers))
        table = table.collect() if isinstance(table, nw.LazyFrame) else table
        self.given = {name: table[header] for header, name in headers.items()}
        self.columns = {k: _to_pandas(each, k in layout.ids) for k, each in self.given.items()}

    def like(self, result: pd.DataFrame, text_ids: bool = False) -> Any:
        """Return a result as this kind of table, with ids and dates in their own types."""
        given, backend = self.given, self.given[self.layout.target].implementation
        columns = {}
        for name, column in result.items():
            kind = given[name].dtype if name in given else None
            if text_ids and name in self.layout.ids:
                series = _from_pandas(column, backend)
            elif isinstance(self.columns.get(name), pd.Categorical) and kind != nw.String:
                # Taken from the table itself, they have its exact type, whatever that is.
                series = given[name][_rows_with(self.columns[name], column)]
            else:
                series = _from_pandas(column, backend, getattr(kind, "time_zone", None))
                as_dates = name == self.layout.time and kind == nw.Date
                if name in self.layout.ids or (as_dates and column.equals(column.dt.normalize())):
                    series = series.cast(kind)
            columns[name] = series.to_native()
        table = nw.from_dict(columns, backend=backend)
        return (table.lazy() if self.lazy else table).to_native()


def _to_pandas(column: Any, is_id: bool) -> Any:
    if column.dtype == nw.Categorical and column.implementation.is_pyarrow():
        native = column.to_native()  # a dictionary, whose values need not be text
        column = nw.from_native(native.cast(native.type.value_type), series_only=True)
    kind = column.dtype
    if kind in _LABELS:
        column = column.cast(nw.String)
    if is_id and (kind in _LABELS or kind.is_integer()):
        return _to_categories(column)
    if kind == nw.Date:
        return column.cast(nw.Datetime("us")).to_numpy()
    if kind == nw.Datetime and kind.time_zone:
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.DatetimeIndex(in_utc.to_numpy(), tz="UTC").tz_convert(kind.time_zone)
    if not is_id and kind in (nw.Decimal, nw.Boolean):
        return column.cast(nw.Float64).to_numpy()
    return column.to_numpy()


def _to_categories(column: Any) -> pd.Categorical:
    """Code a column outside pandas, so that its rows never become Python objects or floats."""
    present = column.drop_nulls()
    if column.dtype in (nw.Int128, nw.UInt128):  # numpy has no such type
        coded = _to_categories(column.cast(nw.String))
        return coded.rename_categories([int(each) for each in coded.categories])
    if column.dtype.is_integer() or not len(present):
        places, distinct = pd.factorize(present.to_numpy())
        entries = distinct.tolist()
    else:
        entries = present.unique().to_list()
        numbers = list(range(len(entries)))
        places = present.replace_strict(entries, numbers, return_dtype=nw.Int64).to_numpy()
    codes = np.full(len(column), -1)
    codes[~column.is_null().to_numpy()] = places
    return pd.Categorical.from_codes(codes, entries)


def _rows_with(given: pd.Categorical, ids: pd.Series) -> np.ndarray:
    """Find a row of the table for each id of a result, in which ids have no space around them."""
    rows = np.zeros(len(given.categories) + 1, np.int64)
    rows[given.codes] = np.arange(len(given))
    exact = dict(zip(given.categories, rows[:-1], strict=True))
    trimmed = {each.strip(): row for each, row in exact.items() if isinstance(each, str)}
    return ids.map(trimmed | exact).to_numpy(np.int64)


def _from_pandas(column: pd.Series, backend: Any, zone: str | None = None) -> Any:
    if (own := getattr(column.dtype, "tz", None)) is not None:
        in_utc = _from_pandas(column.dt.tz_convert(None), backend).dt.replace_time_zone("UTC")
        # A bare offset that was read from text has no name in the tz database.
        name = zone or getattr(own, "key", None) or getattr(own, "zone", None) or "UTC"
        return in_utc.dt.convert_time_zone(name)
    values = column.to_numpy()
    if values.dtype == "M8[s]":  # Polars has no such unit
        values = values.astype("M8[ms]")
    return nw.new_series("", values.tolist() if values.dtype == object else values, backend=backend)
