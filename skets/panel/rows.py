"""The rows of any pandas input, grouped by series and in time order."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.core import ragged


class Rows(NamedTuple):
    """Group g has the rows ``offsets[g]:offsets[g + 1]``."""

    keys: pd.Index | None  # of the groups; None if the index has time alone
    offsets: np.ndarray
    times: pd.Index  # sorted and distinct
    codes: np.ndarray  # each row's place in ``times``
    values: np.ndarray  # [column, row]
    x: np.ndarray  # [row, regressor]
    filled: np.ndarray  # like values: whether skets made it up, for want of an observation

    def take(self, groups: np.ndarray) -> "Rows":
        rows, offsets = ragged.select(self.offsets, groups)
        keys = None if self.keys is None else self.keys[groups]
        by_row = self.codes[rows], self.values[:, rows], self.x[rows], self.filled[:, rows]
        return Rows(keys, offsets, self.times, *by_row)


def name_series(keys: pd.Index | None, group: int) -> str:
    return "y" if keys is None else f"series {keys[[group]].tolist()[0]!r}"


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.TimedeltaIndex)


def is_time(index: pd.Index) -> bool:
    """Tell whether an index holds what a calendar can count."""
    return is_dated(index) or index.dtype.kind in "iu"


def plain_times(index: pd.Index) -> pd.Index:
    """Return dates that are held as Python objects or by Arrow in pandas' own time index."""
    if isinstance(index, pd.MultiIndex):
        level = index.levels[-1]
        plain = plain_times(level)
        return index if plain is level else index.set_levels(plain, level=index.nlevels - 1)
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind in "mM":
        stamps = index.array.__arrow_array__().to_pandas(date_as_object=False)
        return pd.Index(stamps, name=index.name)
    if index.dtype == object and index.inferred_type in ("date", "datetime"):
        with contextlib.suppress(ValueError):  # several zones
            return pd.DatetimeIndex(index)
    return index


def with_plain_times(data: Any) -> Any:
    """Return pandas data with ``plain_times`` in its index. Others pass as they are."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return data
    index = plain_times(data.index)
    return data if index is data.index else data.set_axis(index)


def index_rows(index: pd.Index) -> tuple[pd.Index | None, np.ndarray, pd.Index, np.ndarray]:
    """Return the key and offsets of each run of rows with one key, then ``times`` and ``codes``."""
    if not isinstance(index, pd.MultiIndex):
        keys, offsets, times, codes = None, np.array([0, len(index)]), index, np.arange(len(index))
        missing = index.hasnans
    else:
        times, codes = index.levels[-1], index.codes[-1]
        changes = np.logical_or.reduce([level[1:] != level[:-1] for level in index.codes[:-1]])
        offsets = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(index)]])
        keys, missing = index[offsets[:-1]].droplevel(-1), any(c.min() < 0 for c in index.codes)
    if missing:
        raise ValueError("The index has a missing label. Drop those rows or fill it in.")
    if not (times.is_monotonic_increasing and times.is_unique):
        rank, times = pd.factorize(times, sort=True)
        codes = rank[codes]
    return keys, offsets, times, codes


def in_order(data: Any) -> Any:
    """Return pandas data with each series' rows together and oldest first. Others pass as they are.

    Series keep the order in which they first appear.
    """
    if not isinstance(data, pd.Series | pd.DataFrame) or not data.size:
        return data
    data = with_plain_times(data)
    index = data.index
    if index.nlevels > 1 and isinstance(data, pd.Series):
        data = data.to_frame()
    if index.nlevels == 1 and index.is_monotonic_increasing:
        return data
    keys, offsets, _, codes = index_rows(index)
    backwards = codes[1:] < codes[:-1]
    backwards[offsets[1:-1] - 1] = False
    if not backwards.any() and (keys is None or keys.is_unique):
        return data
    group = np.zeros(1) if keys is None else pd.factorize(keys)[0]
    return data.iloc[np.lexsort((codes, group.repeat(ragged.lengths_of(offsets))))]


def read_rows(y: pd.Series | pd.DataFrame, X: pd.DataFrame | None) -> Rows:
    """Read y, which is ``in_order``, with the regressors for its rows. Lacking ones are NaN."""
    if not y.size:
        raise ValueError("y is empty. Give it at least one value.")
    values = np.array(y.to_numpy(float).reshape(len(y), -1).T, order="C")
    x = np.empty((len(y), 0)) if X is None else match_rows(X, y.index)
    keys, offsets, times, codes = index_rows(y.index)
    if keys is not None:
        times, codes = _drop_unused(times, codes)
    return Rows(keys, offsets, times, codes, values, x, np.zeros(values.shape, bool))


def _drop_unused(times: pd.Index, codes: np.ndarray) -> tuple[pd.Index, np.ndarray]:
    """Drop the stamps that no row has. A MultiIndex keeps those of rows that were filtered out."""
    used = np.zeros(len(times), bool)
    used[codes] = True
    places = np.flatnonzero(used)
    if len(places) == len(times):
        return times, codes
    if places[-1] - places[0] + 1 == len(places):  # a stretch, which the declared freq still fits
        return times[places[0] : places[-1] + 1], codes - codes.dtype.type(places[0])
    return pd.Index(times.array[places], name=times.name), (used.cumsum() - 1)[codes]


def match_rows(X: pd.DataFrame, index: pd.Index) -> np.ndarray:
    """Return X's values at the index, NaN where it has no row. A plain index serves all series."""
    values = X.to_numpy(float)
    if X.index.equals(index):
        return np.array(values, order="C")
    if not X.index.is_unique:
        twice = X.index[X.index.duplicated()][0]
        raise ValueError(f"X has two rows for {twice}. Give one row for each time stamp.")
    wanted = index.get_level_values(-1) if X.index.nlevels == 1 else index
    if wanted.nlevels != X.index.nlevels:
        raise ValueError("X must have the same index levels as y, or time alone.")
    rows = X.index.get_indexer(wanted)
    return np.vstack([values, np.full(X.shape[1], np.nan)])[rows]


def match_columns(X: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """Return the regressors of the fit, in its order."""
    if not names and X.shape[1]:
        raise ValueError("X is given, but the forecaster was fitted without it. Pass X to fit too.")
    if lacking := [name for name in names if name not in X.columns]:
        raise ValueError(f"X lacks the columns {lacking} that it had in fit.")
    return X if list(X.columns) == names else X[names]
