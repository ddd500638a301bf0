"""Forecast a long table, at once or lazily in Dask."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from skets.core.settings import checks
from skets.forecasters import caller
from skets.forecasters.arguments import read_horizon
from skets.forecasters.base import SmoothingForecaster
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.shell import fit_of
from skets.hierarchy.forecaster import HierarchyForecaster
from skets.panel import categories, horizon, notes
from skets.panel.rows import match_rows, name_series
from skets.tables import cells, lazy, long
from skets.tables.formats import TableFormat
from skets.tables.layout import Layout, as_list, read_layout
from skets.tables.parts import plain_type

Table = TypeVar("Table")


class _Job:
    """The checked arguments of ``forecast_frame``."""

    def __init__(self, forecaster: Any, fh: Any, coverage: Any, layout: Layout) -> None:
        if not hasattr(forecaster, "get_tag") or isinstance(forecaster, type):
            raise TypeError(
                f"forecaster must be a forecaster, such as ETSForecaster(); got {forecaster!r}."
            )
        if layout.regressors and not forecaster.get_tag("capability:exogenous"):
            raise ValueError(f"{type(forecaster).__name__} takes no regressors. Leave them out.")
        levels = [checks.number("coverage", level, 0.0, 1.0) for level in as_list(coverage)]
        self.forecaster, self.fh = forecaster.clone(), read_horizon(fh)
        self.coverage = list(dict.fromkeys(levels))
        self.layout = layout._replace(lenient=getattr(forecaster, "on_error", None) == "nan")
        self.results = ["forecast"]  # the names of the columns
        for level in self.coverage:
            self.results += [f"{side}_{100 * level:.10g}" for side in ("lower", "upper")]
        if clash := set(self.results) & {*layout.ids, layout.time}:
            raise ValueError(f"The result needs the column name {clash.pop()!r}. Rename yours.")

    def empty_result(self, id_types: list[Any], time_type: Any) -> pd.DataFrame:
        types = dict(zip(self.layout.ids, id_types, strict=True))
        types |= {self.layout.time: time_type} | dict.fromkeys(self.results, float)
        return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})


def forecast_frame(
    df: Table,
    forecaster: Any = None,
    *,
    fh: Any,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    target_col: Any = "y",
    coverage: float | Sequence[float] | None = None,
    regressors: Sequence[Any] | None = None,
    freq: Any = None,
    aggregate: Literal["sum", "mean", "last"] | None = None,
    fill: float | None = None,
    date_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    partial: Literal["warn", "keep", "drop"] = "warn",
) -> Table:
    """Fit and forecast every series in a long table.

    Parameters
    ----------
    df : pandas, Polars, Arrow or Dask table
        Rows in any order. Dates and numbers may be text.
    forecaster : sktime forecaster, optional
        ``ETSForecaster()`` by default. It is cloned, not changed.
    fh : int, list of int or ForecastingHorizon
        Steps from each series' own end.
    id_col, time_col, target_col : column names
        ``id_col`` may be a list, or None if the table is one series. ``time_col`` may be a list,
        such as ``["year", "month"]``, and the result then has the dates in one column "ds".
    coverage : float or list of float, optional
        0.95 adds the columns ``lower_95`` and ``upper_95``.
    regressors, freq, aggregate, fill, date_format, decimal, partial : optional
        As in ``to_panel``.

    Returns
    -------
    table like df
        It has the id and time columns, ``forecast`` and the intervals. A Dask result is lazy, and
        sorted by id within each partition.

    Notes
    -----
    A ``HierarchyForecaster`` adds rows for its totals, and the ids are then text. It takes no
    Dask table.

    Examples
    --------
    >>> import pandas as pd
    >>> from skets import forecast_frame
    >>> months = ["2024-01", "2024-02", "2024-03"]
    >>> forecast_frame(pd.DataFrame({"unique_id": "007", "ds": months, "y": 5}), fh=2)
      unique_id         ds  forecast
    0       007 2024-04-01       5.0
    1       007 2024-05-01       5.0
    """
    columns = id_col, time_col, target_col, regressors
    layout = read_layout(*columns, freq, aggregate, fill, date_format, decimal, partial)
    job = _Job(ETSForecaster() if forecaster is None else forecaster, fh, coverage, layout)
    table, foreign = long.select_columns(df, job.layout)
    is_hierarchy = isinstance(forecaster, HierarchyForecaster)
    if lazy.is_dask(table):
        if is_hierarchy:
            raise TypeError(
                "A hierarchy needs all its series together, so it cannot take a Dask table. Pass "
                'df.compute(), inside joblib.parallel_config("dask") to fit on the cluster.'
            )
        return _forecast_lazily(table, job)
    built, fmt = long.build(table, job.layout)
    if not len(built.frame):
        raise ValueError('The table covers no whole step. Pass partial="keep", or a finer freq.')
    caller.warn(built.warning)
    text_ids = is_hierarchy and bool(forecaster.return_totals)  # since a total's label is text
    id_types = [str] * len(fmt.id_types) if text_ids else fmt.id_types
    result = _forecast(built, fmt, job, job.empty_result(id_types, fmt.time_type))
    if text_ids:  # in pandas 2, the type of text is that of any object
        result = result.astype(dict.fromkeys(job.layout.ids, str))
    return result if foreign is None else foreign.like(result, text_ids)


def _forecast(built: cells.Built, fmt: TableFormat, job: _Job, empty: pd.DataFrame) -> pd.DataFrame:
    """Forecast the cells of whole series. The result has the types of ``empty``."""
    layout, forecaster = job.layout, job.forecaster.clone()
    y, X, _ = long.split(built.frame, layout, keep_empty=True)
    notes.attach(y, notes.Notes(layout.freq, source=notes.Source(fmt.times, built.errors)))
    try:
        forecaster.fit(y, X=X, fh=job.fh)
        X, failed = _stand_in_for_regressors(forecaster, X, fmt, job)
        points = forecaster.predict(X=X)
    except ValueError as error:
        if not any(fmt.doubles):
            raise
        raise ValueError(f"{error} This may be the cause: {fmt.warnings[0]}") from error
    values = points.to_numpy()
    if job.coverage:
        values = np.hstack([values, forecaster.predict_interval(X=X, coverage=job.coverage)])
    result = pd.DataFrame(np.where(failed, np.nan, values), points.index, job.results)
    result = result.rename_axis([*layout.ids, layout.time]).reset_index()
    if fmt.number_format is not None:
        result[layout.time] = result[layout.time].dt.strftime(fmt.number_format)
    return result.astype(empty.dtypes.to_dict())


def _stand_in_for_regressors(
    forecaster: Any, X: pd.DataFrame | None, fmt: TableFormat, job: _Job
) -> tuple[pd.DataFrame | None, Any]:
    """Let a series without future regressors fail alone, if it may, or if its id is in doubt.

    Return X with their latest values for such series, and a mask of their rows in the forecast.
    """
    excusable = job.layout.lenient or any(fmt.doubles)
    if X is None or not excusable or not isinstance(forecaster, SmoothingForecaster):
        return X, False
    fitted = fit_of(forecaster)
    panel, positions = fitted.panel, horizon.positions_of(fitted.panel, forecaster.fh)
    index = panel.grid_index(positions)
    X = categories.encode(X, panel.regressors)[0]
    x = match_rows(X, index).reshape(*positions.shape, -1)
    lacking = ~np.isfinite(x).all(axis=2) & (positions >= panel.stop[:, None])
    excused = lacking.any(axis=1)
    if not job.layout.lenient:
        assert panel.keys is not None
        doubtful = (panel.keys.isin(each, level=i) for i, each in enumerate(fmt.doubles))
        excused &= np.logical_or.reduce(list(doubtful))
    elif len(groups := np.flatnonzero(excused & ~fitted.record.failed)):
        stamp = panel.times(groups[0], positions[groups[0], lacking[groups[0]]])[0]
        caller.warn(
            f"{len(groups):,} series lack future regressors and forecast NaN. The first is "
            f"{name_series(panel.keys, groups[0])}, at {stamp}: add rows with their values, and "
            "leave the target blank."
        )
    latest = pd.DataFrame(panel.x).ffill().fillna(0.0).to_numpy()[panel.offsets[1:] - 1]
    x[excused] = latest[excused, None]
    rows = excused.repeat(positions.shape[1])[:, None]
    return pd.DataFrame(x.reshape(len(index), -1), index, X.columns), rows


def _forecast_lazily(table: Any, job: _Job) -> Any:
    """Dask must know the result's types. The format is a task for later, unless they need it."""
    import dask.dataframe

    layout = job.layout
    id_types = [plain_type(table._meta[name].dtype) for name in layout.ids]
    unsure = any(each.kind == "f" for each in id_types)  # floats may be integers beside blank rows
    time_type = None if unsure else lazy.foresee_time_type(table, layout)
    fmt = lazy.settle_lazily(table, layout, warn=time_type is not None)
    if time_type is None:
        fmt = fmt.compute()
        caller.warn(*fmt.warnings)
        id_types, time_type = fmt.id_types, fmt.time_type
    empty = job.empty_result(id_types, time_type)
    return dask.dataframe.map_partitions(
        functools.partial(_forecast_partition, job=job, empty=empty),
        lazy.by_series(table, layout),
        dask.delayed(fmt, traverse=False),
        meta=empty,
    )


def _forecast_partition(
    table: pd.DataFrame, fmt: TableFormat, job: _Job, empty: pd.DataFrame
) -> pd.DataFrame:
    promised, found = empty[job.layout.time].dtype, fmt.time_type
    if (promised.kind, hasattr(promised, "tz")) != (found.kind, hasattr(found, "tz")):
        raise ValueError(
            f"Column {job.layout.time!r} turns out to hold {found}, which its first rows did not "
            "show. Convert it first, with astype(int) or dd.to_datetime."
        )
    built = lazy.build_partition(table, job.layout, fmt)
    return _forecast(built, fmt, job, empty) if built and len(built.frame) else empty
