"""Values of any numeric type as float64."""

from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from skets.panel import categories, wide

_CONVERT = (
    "Convert the values, and encode text or categorical data as numbers. Only a regressor may "
    f"have labels, up to {categories.MOST_LABELS}, and numbers as labels need the dtype category."
)
_LONG_TABLE = (
    "If y is a long table, with ids and time stamps in its columns, make it a panel first: "
    "y, X = skets.to_panel(table)."
)


def as_floats(data: Any, name: str) -> Any:
    """Return a Series, DataFrame or array as float64. Other containers pass unchanged."""
    if isinstance(data, np.ndarray):
        if data.dtype.kind in "fiub":
            return np.ma.filled(data.astype(float, copy=False), np.nan)
        places = pd.Index(list(np.ndindex(data.shape))) if data.ndim > 1 else None
        return _column(pd.Series(data.ravel(), places), name).reshape(data.shape)
    if isinstance(data, pd.Series):
        if data.dtype == np.float64:
            return data
        return pd.Series(_column(data, name), data.index, name=data.name)
    if name == "y":
        _refuse_long_table(data)
    if not isinstance(data, pd.DataFrame):
        return data
    kinds = set(data.dtypes.unique())
    if kinds <= {np.dtype(float)}:
        return data
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in kinds):
        return data.astype(float)
    if data.size and isinstance(data.iloc[0, 0], pd.Series):  # sktime's nested format
        return data
    if name == "y" and data.index.inferred_type == "string" and wide.first_date(data.index):
        raise TypeError(f"y has text in its values and in its dates. {wide.TRANSPOSED}")
    advice = None
    if name == "y" and data.shape[1] > 1:
        advice = wide.describe("y", data.columns) or f"{_LONG_TABLE} Otherwise, convert the values."
    columns = [_column(column, f"{name}[{label!r}]", advice) for label, column in data.items()]
    return pd.DataFrame(np.column_stack(columns), data.index, data.columns)


def _refuse_long_table(data: Any) -> None:
    """Catch the long tables that would pass for numbers, or that are not pandas data."""
    if isinstance(data, pd.DataFrame):
        if "unique_id" in data.columns and "ds" in data.columns:
            raise TypeError(f"y has the columns 'unique_id' and 'ds'. {_LONG_TABLE}")
    elif nw.dependencies.is_into_dataframe(data):
        schema = nw.from_native(data, eager_only=True).schema
        advice = wide.describe("y", schema.names()) or _LONG_TABLE
        for label, kind in schema.items():
            labels = kind.is_temporal() or kind in (nw.String, nw.Categorical, nw.Enum)
            if labels and not str(label).startswith("__index__"):  # sktime's mark for an index
                raise TypeError(f"y[{label!r}] must hold real numbers, not {kind}. {advice}")


def _column(column: pd.Series, name: str, if_labels: str | None = None) -> np.ndarray:
    """Return a column as floats. ``if_labels`` is the advice for one that has no number at all."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    values = column.to_numpy(object)
    missing = pd.isna(values)
    odd = [i for i in np.flatnonzero(~missing) if not _is_real(values[i])]
    if odd:
        # In a column that is all text or all complex, point at a value that made it so.
        i = next((i for i in odd if not _reads_as_real(values[i])), odd[0])
        labels = if_labels and len(odd) == np.count_nonzero(~missing)
        raise TypeError(
            f"{name} must hold real numbers, but has {values[i]!r} at {column.index[i]} (position "
            f"{i}). {if_labels if labels else _CONVERT}"
        )
    return np.where(missing, np.nan, values).astype(float)


def _is_real(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) or hasattr(value, "as_integer_ratio")


def _reads_as_real(value: Any) -> bool:
    try:
        return complex(value).imag == 0.0
    except (TypeError, ValueError):
        return False
