"""Forecast a long table, in pandas or lazily in Dask."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skets.forecasters.ets import ETSForecaster
from skets.forecasters.sktime_adapter import read_horizon
from skets.models.settings import checks
from skets.tables import long, text


class _Job(NamedTuple):
    forecaster: Any
    fh: ForecastingHorizon
    coverage: list[float]
    layout: long.Layout

    @property
    def results(self) -> list[str]:
        sides = [
            f"{side}_{100 * level:.10g}" for level in self.coverage for side in ("lower", "upper")
        ]
        return ["forecast", *sides]


def forecast_frame(
    df: Any,
    forecaster: Any = None,
    *,
    fh: Any,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    target_col: Any = "y",
    coverage: float | Sequence[float] | None = None,
    regressors: Sequence[Any] | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
) -> Any:
    """Fit and forecast every series in a long table.

    Parameters
    ----------
    df : pandas or Dask DataFrame
        A row for each series and time, in any order. Dates and numbers may be text.
    forecaster : sktime forecaster, optional
        ``ETSForecaster()`` by default. It is cloned, not changed.
    fh : int, list of int or ForecastingHorizon
        Steps from each series' own end.
    id_col, time_col, target_col : column names
        ``id_col`` may be a list.
    coverage : float or list of float, optional
        0.95 adds the columns ``lower_95`` and ``upper_95``.
    regressors : list of column names, optional
        Their future values go in further rows, with the target left blank.
    date_format : str, optional
        A ``strftime`` format, for dates such as 01/02/2024 that can be read in two ways.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that can be read in two ways.

    Returns
    -------
    A table of the same kind, with the id and time columns, ``forecast`` and the intervals.
    A Dask result is lazy, and sorted by id within each partition.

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
    lazy = hasattr(df, "map_partitions")
    if not (lazy or isinstance(df, pd.DataFrame)):
        raise TypeError(f"df must be a pandas or Dask DataFrame; got {type(df).__name__}.")
    forecaster = ETSForecaster() if forecaster is None else forecaster
    if not hasattr(forecaster, "get_tag") or isinstance(forecaster, type):
        raise TypeError(
            f"forecaster must be a forecaster, such as ETSForecaster(); got {forecaster!r}."
        )
    layout = long.Layout(
        ids=_as_list(id_col),
        time=time_col,
        target=target_col,
        regressors=_as_list(regressors),
        date_format=date_format,
        decimal=checks.one_of("decimal", decimal, (None, ".", ",")),
    )
    if layout.regressors and not forecaster.get_tag("capability:exogenous"):
        raise ValueError(f"{type(forecaster).__name__} takes no regressors. Leave them out.")
    levels = [checks.number("coverage", level, 0.0, 1.0) for level in _as_list(coverage)]
    job = _Job(forecaster.clone(), read_horizon(fh), list(dict.fromkeys(levels)), layout)
    if clash := set(job.results) & {*layout.ids, layout.time}:
        raise ValueError(f"The result needs the column name {clash.pop()!r}. Rename yours.")
    headers = long.find_columns(list(df.columns), layout)
    table = df[list(headers)].rename(columns=headers)
    if lazy:
        return _forecast_lazily(table, job)
    table = long.clean(table, layout)
    result = _forecast(table, long.settle([long.gather_evidence(table, layout)], layout), job)
    for name in layout.ids:  # blank rows make read_csv turn integers into floats
        if len(table) < len(df) and result[name].dtype.kind == "f" and not (result[name] % 1).any():
            result[name] = result[name].astype(np.int64)
    return result


def _as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if checks.is_sequence(value) else [value]


def _empty(table: pd.DataFrame, time_type: Any, job: _Job) -> pd.DataFrame:
    types = {name: long.id_type(table[name].dtype) for name in job.layout.ids}
    types |= {job.layout.time: time_type} | dict.fromkeys(job.results, float)
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})


def _forecast(
    table: pd.DataFrame, spelling: long.Spelling, job: _Job, promised: Any = None
) -> pd.DataFrame:
    """Forecast a table that holds all rows of its series. Dask has ``promised`` a type of time."""
    layout, forecaster = job.layout, job.forecaster.clone()
    # Dates that came as numbers, such as 20240131, go back as numbers.
    numbered = spelling.format is not None and spelling.raw.dtype.kind in "iuf"
    time_type = np.dtype(np.int64) if numbered else spelling.times.dtype
    if promised is not None and (promised.kind, hasattr(promised, "tz")) != (
        time_type.kind,
        hasattr(time_type, "tz"),
    ):
        raise ValueError(
            f"Column {layout.time!r} turns out to hold {time_type}, which Dask must know "
            "beforehand. Convert it first, with astype(int) or dd.to_datetime."
        )
    empty = _empty(table, time_type if promised is None else promised, job)
    if not len(table):
        return empty
    panel = long.to_panel(table, layout, spelling, getattr(forecaster, "on_error", None) == "nan")
    y, X = panel[[layout.target]], None
    if layout.regressors:
        X, seen = panel[layout.regressors], y[layout.target].notna()
        by_series = {"level": list(range(len(layout.ids))), "sort": False}
        before_end = seen[::-1].groupby(**by_series).cummax()[::-1]
        y = y[before_end.to_numpy() | ~seen.groupby(**by_series).transform("any").to_numpy()]
    forecaster.fit(y, X=X, fh=job.fh)
    points = forecaster.predict(X=X)
    values = [points.to_numpy()]
    if job.coverage:
        values.append(forecaster.predict_interval(X=X, coverage=job.coverage).to_numpy())
    result = pd.DataFrame(np.hstack(values), points.index, job.results).reset_index()
    if numbered:
        result[layout.time] = result[layout.time].dt.strftime(spelling.format)
    return result.astype(empty.dtypes.to_dict())


def _forecast_lazily(table: Any, job: _Job) -> Any:
    """Build the graph: find the spelling, bring each series' rows together, forecast."""
    import dask.dataframe

    layout, sample = job.layout, table._meta
    # Each partition has categories of its own, which would send one id to several places.
    plain = {name: long.id_type(sample[name].dtype) for name in (*layout.ids, layout.time)}
    table = table.astype(plain)
    table = table.map_partitions(partial(long.clean, layout=layout), meta=table._meta)
    gather = dask.delayed(partial(long.gather_evidence, layout=layout))
    evidence = [gather(part) for part in table.to_delayed()]
    spelling = dask.delayed(partial(long.settle, layout=layout))(evidence)
    example = table._meta_nonempty[layout.time]
    time_type = np.dtype("datetime64[us]")
    if not text.is_text(example):
        time_type = text.parse_times(pd.Index(example.dropna()), "").stamps.dtype
    return dask.dataframe.map_partitions(
        partial(_forecast, job=job, promised=time_type),
        table.shuffle(on=layout.ids, ignore_index=True),
        spelling,
        meta=_empty(table._meta, time_type, job),
    )
