"""scikit-learn's X: find the time stamps and the series of its rows, and its regressors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skets.panel import wide
from skets.panel.rows import is_dated, is_time, plain_times
from skets.tables.text import is_text


def is_table(X: Any) -> bool:
    """Tell a pandas, Polars or Arrow table, whose dates would turn into numbers in one array."""
    return isinstance(X, pd.DataFrame) or (hasattr(X, "to_pandas") and hasattr(X, "schema"))


def as_pandas(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame) or not is_table(X):
        return pd.DataFrame(X)
    if not hasattr(X, "iter_columns"):
        return X.to_pandas()
    # Polars' own conversion needs pyarrow, which Polars does not bring.
    columns = {}
    for column in X.iter_columns():
        values, zone = pd.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
        columns[column.name] = values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
    return pd.DataFrame(columns)


def column(table: pd.DataFrame, argument: str, name: Any) -> pd.Index:
    """Return the column or index level that an argument names, under the table's name for it."""
    # A ColumnTransformer puts its own name before those of the columns.
    renamed = [each for each in table.columns if str(each).endswith(f"__{name}")]
    if name in table.columns:
        return pd.Index(table[name])
    if isinstance(name, int) and abs(name) < table.shape[1]:
        return pd.Index(table.iloc[:, name])
    if len(renamed) == 1:
        return pd.Index(table[renamed[0]])
    if name is not None and name in table.index.names:
        return table.index.get_level_values(name)
    raise ValueError(
        f"{argument}={name!r} is not among the columns of X, {list(table.columns)}. "
        'In a pipeline, keep the names with set_output(transform="pandas").'
    )


def read_index(index: pd.Index, numbered: bool) -> tuple[list[pd.Index], pd.Index | None]:
    """Return the levels that tell the series apart, and the one with the time stamps.

    ``numbered`` lets the last of several levels count its steps in integers, as in sktime.
    """
    levels = [plain_times(index.get_level_values(k)) for k in range(index.nlevels)]
    timed = [k for k, level in enumerate(levels) if is_dated(level)]
    if not timed and not (numbered and len(levels) > 1 and is_time(levels[-1])):
        return [], None
    stamps = levels.pop(timed[-1] if timed else -1)
    return levels, stamps


def advice_on_dates(table: pd.DataFrame, as_text: bool) -> str | None:
    """Name the first column that holds dates. ``as_text`` counts text that shows them."""
    for name, values in table.select_dtypes(exclude=["number", "bool"]).items():
        distinct = plain_times(pd.Index(values.unique()))
        if is_dated(distinct) or (as_text and wide.first_date(distinct)):
            return (
                f"The column {name!r} holds dates. If they are the rows' own, pass time={name!r}."
            )
    return None


def label_columns(table: pd.DataFrame, numbers_too: bool) -> Sequence[Any]:
    """List the columns of text or categories. ``numbers_too`` counts categories of numbers."""
    found = []
    for name, values in table.items():
        categorical = isinstance(values.dtype, pd.CategoricalDtype)
        if categorical or is_text(values):
            try:
                np.asarray(values.dropna(), float)
                found += [name] * (categorical and numbers_too)
            except ValueError:
                found.append(name)
    return found
