"""From a long table to a panel."""

import functools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.forecasters import caller
from skets.panel import notes
from skets.panel.rows import index_rows
from skets.tables import cells, joining, lazy, parts
from skets.tables.foreign import Foreign
from skets.tables.formats import Evidence, NoRowsError, TableFormat
from skets.tables.layout import Layout, find_columns, read_layout


def to_panel(
    df: Any,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    target_col: Any = "y",
    regressors: Sequence[Any] | None = None,
    freq: Any = None,
    aggregate: Literal["sum", "mean", "last"] | None = None,
    fill: float | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    partial: Literal["warn", "keep", "drop"] = "warn",
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Turn a long table into the y and X that ``fit``, ``update`` and ``backtest`` take.

    Parameters
    ----------
    df : pandas, Polars, Arrow or Dask table
        Rows in any order. Dates and numbers may be text.
    id_col : column name, list of them, or None
        None says that the table is one series.
    time_col : column name or list of them
        A list, such as ``["year", "month"]``, is joined into dates under the name "ds".
    target_col : column name
        The values to forecast.
    regressors : list of column names, optional
        They hold numbers or labels. Their future values go in further rows, with the target blank.
    freq : pandas alias or offset, optional
        Each time stamp falls into one of its steps, such as its day for "D".
    aggregate : {"sum", "mean", "last"}, optional
        How to combine several rows in one step. Under "sum", regressors are averaged.
    fill : float, optional
        The target's value where a row is absent, from each series' first row to the table's last
        value. Regressors there repeat the series' previous row. In an update, such a value never
        replaces one that the forecaster has.
    date_format : str, optional
        A ``strftime`` format, for dates such as 01/02/2024 that can be read in two ways.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that can be read in two ways.
    partial : {"warn", "keep", "drop"}
        What to do under "sum" with a first or last step that the table covers only in part, such
        as the current month.

    Returns
    -------
    y : pandas DataFrame
        The target, under a sorted index of the ids and the time. A table without rows gives an
        empty one, which ``update`` takes.
    X : pandas DataFrame or None
        The regressors for y's rows and for the future ones.

    Examples
    --------
    >>> import pandas as pd
    >>> from skets import to_panel
    >>> times = ["2024-03-01 09:15", "2024-03-01 17:40", "2024-03-03 11:05"]
    >>> till = pd.DataFrame({"unique_id": "tea", "ds": times, "y": [2, 1, 4]})
    >>> y, X = to_panel(till, freq="D", aggregate="sum", fill=0)
    >>> y["y"].tolist()
    [3.0, 0.0, 4.0]
    """
    columns = id_col, time_col, target_col, regressors
    layout = read_layout(*columns, freq, aggregate, fill, date_format, decimal, partial)
    table, _ = select_columns(df, layout)
    try:
        built, fmt = (_collect if lazy.is_dask(table) else build)(table, layout)
    except NoRowsError:
        return _nothing(layout)
    caller.warn(built.warning)
    y, X, rows = split(built.frame, layout, keep_empty=False)
    notes.attach(y, notes.Notes(layout.freq, layout.fill, late=fmt.late))
    notes.mark_filled(y, X, built.filled[rows])
    return y, X


def select_columns(df: Any, layout: Layout) -> tuple[Any, Foreign | None]:
    """Return the wanted columns in pandas or Dask, and their table if it is of another kind."""
    if isinstance(df, pd.DataFrame) or lazy.is_dask(df):
        headers = find_columns(list(df.columns), layout)
        table, foreign = df[list(headers)].rename(columns=headers), None
    else:
        table = pd.DataFrame((foreign := Foreign(df, layout)).columns, copy=False)
    if layout.time_parts:
        join = functools.partial(joining.join, layout.time_parts, layout.date_format, layout.time)
        is_lazy = lazy.is_dask(table)
        table = table.map_partitions(join, meta=join(table._meta)) if is_lazy else join(table)
    return table, foreign


def build(table: pd.DataFrame, layout: Layout) -> tuple[cells.Built, TableFormat]:
    part = parts.read_part(table, layout)
    fmt = TableFormat([Evidence(part, layout)], layout)
    caller.warn(*fmt.warnings)
    return cells.build(part, layout, fmt), fmt


def _nothing(layout: Layout) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return y and X of a table without rows, which cannot show the types of its labels."""
    levels = [pd.Index([], object, name=name) for name in layout.ids]
    times = pd.DatetimeIndex([], dtype="M8[us]", name=layout.time)
    index = pd.MultiIndex.from_arrays([*levels, times]) if levels else times
    y, X, _ = split(pd.DataFrame([], index, layout.numeric, float), layout, keep_empty=False)
    notes.attach(y, notes.Notes(layout.freq, layout.fill))
    return y, X


def split(
    frame: pd.DataFrame, layout: Layout, keep_empty: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None, np.ndarray | slice]:
    """Return y, X and y's rows. Those after a series' last value hold future regressors."""
    if not layout.regressors:
        return frame, None, slice(None)
    offsets = index_rows(frame.index)[1] if len(frame) else np.zeros(2, np.int64)
    lengths = ragged.last_where(frame[layout.target].notna().to_numpy(), offsets) + 1
    if keep_empty:  # so that the fit names them
        lengths = np.where(lengths > 0, lengths, ragged.lengths_of(offsets))
    rows = ragged.spans(offsets[:-1], lengths) if layout.ids else slice(lengths[0])
    return frame[[layout.target]].iloc[rows], frame[layout.regressors], rows


def _collect(table: Any, layout: Layout) -> tuple[cells.Built, TableFormat]:
    """Build each partition's cells where it lies, and bring only those to this process."""
    import dask

    fmt = lazy.settle_lazily(table, layout).compute()
    caller.warn(*fmt.warnings)
    task = dask.delayed(functools.partial(lazy.build_partition, layout=layout, fmt=fmt))
    found = dask.compute(*map(task, lazy.by_series(table, layout).to_delayed()))
    built = [each for each in found if each is not None]
    if len(built) == 1:
        return built[0], fmt
    frame = pd.concat([each.frame for each in built])
    filled = pd.Series(np.concatenate([each.filled for each in built]), frame.index)
    return cells.Built(frame.sort_index(), {}, filled.sort_index().to_numpy()), fmt
