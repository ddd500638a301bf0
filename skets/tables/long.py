"""From a long table to a panel."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skets.models import ragged
from skets.panel import notes
from skets.tables import cells, lazy
from skets.tables.foreign import Foreign
from skets.tables.layout import Layout, find_columns, read_layout
from skets.tables.parts import read_part
from skets.tables.spelling import Spelling, gather_evidence, settle


def to_panel(
    df: Any,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    target_col: Any = "y",
    regressors: Sequence[Any] | None = None,
    freq: Any = None,
    aggregate: str | None = None,
    fill: float | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Turn a long table into the y and X that ``fit``, ``update`` and ``backtest`` take.

    Parameters
    ----------
    df : pandas, Polars, Arrow or Dask table
        Rows in any order. Dates and numbers may be text.
    id_col : column name, list of them, or None
        None says that the table is one series.
    time_col, target_col : column names
    regressors : list of column names, optional
        Their future values go in further rows, with the target left blank.
    freq : pandas alias or offset, optional
        Each time stamp falls into one of its steps, such as its day for "D".
    aggregate : {"sum", "mean", "last"}, optional
        How to combine several rows in one step. Under "sum", regressors are averaged.
    fill : float, optional
        The target's value where a row is absent, from each series' first row to the table's last
        value. Regressors there repeat the series' previous row.
    date_format : str, optional
        A ``strftime`` format, for dates such as 01/02/2024 that can be read in two ways.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that can be read in two ways.

    Returns
    -------
    y : pandas DataFrame
        The target, under a sorted index of the ids and the time.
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
    layout = read_layout(
        id_col, time_col, target_col, regressors, freq, aggregate, fill, date_format, decimal
    )
    table, _ = select_columns(df, layout)
    if lazy.is_dask(table):
        warn_of(spelling := lazy.settle_now(table, layout))
        frame = _collect(table, layout, spelling)
    else:
        part = read_part(table, layout)
        warn_of(spelling := settle([gather_evidence(part, layout)], layout))
        frame = cells.build(part, layout, spelling).frame
    y, X = split(frame, layout, keep_empty=False)
    notes.attach(y, notes.Notes(layout.freq, layout.fill))
    return y, X


def select_columns(df: Any, layout: Layout) -> tuple[Any, Foreign | None]:
    """Return the wanted columns in pandas or Dask, and their table if it is of another kind."""
    if isinstance(df, pd.DataFrame) or lazy.is_dask(df):
        headers = find_columns(list(df.columns), layout)
        return df[list(headers)].rename(columns=headers), None
    foreign = Foreign(df, layout)
    return foreign.to_pandas(), foreign


def warn_of(spelling: Spelling) -> None:
    for doubt in spelling.doubts:
        warnings.warn(doubt, UserWarning, stacklevel=3)


def split(
    frame: pd.DataFrame, layout: Layout, keep_empty: bool
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return y and X. Rows after a series' last value hold future regressors, and are not in y."""
    if not layout.regressors:
        return frame, None
    starts = np.zeros(1, np.int64)
    if layout.ids:
        changes = np.logical_or.reduce([np.diff(each) != 0 for each in frame.index.codes[:-1]])
        starts = np.append(0, np.flatnonzero(changes) + 1)
    offsets = np.append(starts, len(frame))
    lengths = ragged.last_where(frame[layout.target].notna().to_numpy(), offsets) + 1
    if keep_empty:  # so that the fit names them
        lengths = np.where(lengths > 0, lengths, ragged.lengths_of(offsets))
    rows = ragged.spans(starts, lengths) if layout.ids else slice(lengths[0])
    return frame[[layout.target]].iloc[rows], frame[layout.regressors]


def _collect(table: Any, layout: Layout, spelling: Spelling) -> pd.DataFrame:
    """Build each partition's cells where it lies, and bring only those to this process."""
    import dask

    build = dask.delayed(partial(_build_partition, layout=layout, spelling=spelling))
    found = dask.compute(*map(build, lazy.by_series(table, layout).to_delayed()))
    frames = [each for each in found if each is not None]
    return frames[0] if len(frames) == 1 else pd.concat(frames).sort_index()


def _build_partition(
    table: pd.DataFrame, layout: Layout, spelling: Spelling
) -> pd.DataFrame | None:
    part = lazy.read_partition(table, layout)
    return cells.build(part, layout, spelling).frame if len(part.table) else None
