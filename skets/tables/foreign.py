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
        self.headers = find_columns(table.collect_schema().names(), layout)
        self.layout, self.lazy = layout, isinstance(table, nw.LazyFrame)
        table = table.select(list(self.headers))
        self.table = table.collect() if isinstance(table, nw.LazyFrame) else table

    def to_pandas(self) -> pd.DataFrame:
        columns = {
            name: _to_pandas(self.table[header], name in self.layout.ids)
            for header, name in self.headers.items()
        }
        return pd.DataFrame(columns, copy=False)

    def like(self, result: pd.DataFrame) -> Any:
        """Return a result as this kind of table, with ids and dates in their own types."""
        backend = self.table.implementation
        types = {name: self.table.schema[header] for header, name in self.headers.items()}
        columns = {}
        for name, column in result.items():
            series = _from_pandas(column, backend)
            as_dates = name == self.layout.time and types[name] == nw.Date
            if name in self.layout.ids or (as_dates and column.equals(column.dt.normalize())):
                series = series.cast(types[name])
            columns[name] = series.to_native()
        table = nw.from_dict(columns, backend=backend)
        return (table.lazy() if self.lazy else table).to_native()


def _to_pandas(column: Any, is_id: bool) -> Any:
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
    """Code a column in its own library, so that its rows never become Python objects."""
    entries = column.drop_nulls().unique().to_list()
    codes = np.full(len(column), -1)
    if entries:
        known = column.fill_null(entries[0])
        places = known.replace_strict(entries, list(range(len(entries))), return_dtype=nw.Int64)
        codes = np.where(column.is_null().to_numpy(), -1, places.to_numpy())
    return pd.Categorical.from_codes(codes, entries)


def _from_pandas(column: pd.Series, backend: Any) -> Any:
    zone = getattr(column.dtype, "tz", None)
    if zone is not None:
        in_utc = _from_pandas(column.dt.tz_convert(None), backend).dt.replace_time_zone("UTC")
        return in_utc.dt.convert_time_zone(_zone_name(zone))
    values = column.to_numpy()
    if values.dtype == "M8[s]":  # Polars has no such unit
        values = values.astype("M8[ms]")
    return nw.new_series("", values.tolist() if values.dtype == object else values, backend=backend)


def _zone_name(zone: Any) -> str:
    """Return a zone's name in the tz database. A bare offset has none, and becomes UTC."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
