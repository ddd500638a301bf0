"""Any container that sktime takes to pandas, and results back into it."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from sktime.datatypes import check_is_error_msg, check_is_scitype, convert_to

from skets.forecasters import caller
from skets.panel import categories, wide
from skets.panel.floats import as_floats
from skets.panel.rows import in_order, is_time, with_plain_times

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]

Table: TypeAlias = pd.Series | pd.DataFrame


class Container(NamedTuple):
    """What y came in."""

    mtype: str  # sktime's name for it
    store: dict[str, Any]  # what sktime's converters need to make another

    def fill(self, frame: pd.DataFrame, series_name: Any) -> Any:
        """Return a result in this container. A Series that has gained columns is a frame."""
        if self.mtype == "pd.Series" and frame.shape[1] == 1:
            return pd.Series(frame.to_numpy()[:, 0], frame.index, name=series_name, copy=True)
        if self.mtype == "pd.Series" or self.mtype in _FRAMES:
            return frame
        if self.mtype == "np.ndarray":
            return frame.to_numpy(copy=True)
        return convert_to(frame, self.mtype, store=self.store, store_behaviour="freeze")


def read_data(y: Any, X: Any, regressors: Any = None) -> tuple[Table, Any, Container]:
    """Return y and X as pandas data in time order, and what y came in.

    y holds floats already. An array X has the rows of y as it was given, and gets the column
    names ``regressors``.
    """
    X = _regressor_floats(X, regressors)
    if isinstance(X, np.ndarray) and isinstance(y, Table):
        X = X.transpose(0, 2, 1).reshape(-1, X.shape[1]) if X.ndim == 3 else X
        if len(X) != len(y):
            raise ValueError(f"X has {len(X)} rows and y has {len(y)}. Give one for each.")
        X = pd.DataFrame(X, y.index, regressors or None)
    y, container = _to_pandas(y, "y")
    if y.ndim == 2 and y.index.dtype.kind in "iu" and (doubt := wide.describe("y", y.columns)):
        caller.warn(f"Each column is forecast down its rows, but {doubt}")
    return y, None if X is None else _to_pandas(X, "X")[0], container


def read_future_regressors(X: Any, regressors: Any) -> pd.DataFrame | np.ndarray | None:
    """Return X for a forecast. Its rows are matched by label or by step, so any order will do."""
    X = with_plain_times(_regressor_floats(X, regressors))
    if X is None or isinstance(X, np.ndarray) or (isinstance(X, Table) and not _is_nested(X)):
        return X
    return _to_pandas(X, "X")[0]


def _regressor_floats(X: Any, regressors: Any) -> Any:
    if isinstance(X, Table):
        X, unseen = categories.encode(X.to_frame() if isinstance(X, pd.Series) else X, regressors)
        caller.warn(unseen)
    return None if X is None else as_floats(X, "X")


def _to_pandas(data: Any, name: str) -> tuple[Table, Container]:
    # sktime tries every container that it knows, and each series of a panel, in Python. That
    # takes longer than the fit, so it sees only what is not plainly in order.
    data = in_order(data)
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        return pd.DataFrame(data), Container("np.ndarray", {})
    if isinstance(data, pd.Series) and is_time(data.index):
        return data, Container("pd.Series", {})
    if isinstance(data, pd.DataFrame) and data.columns.is_unique and not _is_nested(data):
        index = data.index
        if is_time(index.levels[-1] if isinstance(index, pd.MultiIndex) else index):
            return data, Container(_FRAMES[min(index.nlevels, 3) - 1], {})
    found = identify(data, name)
    container = Container(found["mtype"], {})
    frame = convert_to(data, _FRAMES, found["scitype"], container.store, "reset")
    return in_order(as_floats(frame, name)), container


def _is_nested(data: Table) -> bool:
    """Tell sktime's frame of Series, the only one that ``as_floats`` leaves with objects."""
    return data.iloc[:1].to_numpy().dtype == object


def identify(data: Any, name: str) -> dict[str, Any]:
    """Return sktime's names for the container of this data, or say why it knows none."""
    valid, why, found = check_is_scitype(
        data, ["Series", "Panel", "Hierarchical"], return_metadata=[], var_name=name
    )
    if not valid:
        if isinstance(data, Table) and (short := _index_error(data, name)):
            raise TypeError(short)
        advice = (
            "Give it as an array, or as pandas data with distinct columns whose index, or the last "
            "level of it, holds integers, dates or periods."
        )
        check_is_error_msg(why, name, advice, raise_exception=True)
    return dict(found)


def _index_error(data: Table, name: str) -> str | None:
    """Say why pandas data has no time index. sktime would list every container that it is not."""
    times = data.index.get_level_values(-1)
    if is_time(times) or not len(times):
        return None
    if data.ndim == 2 and (sideways := wide.describe(name, data.columns)):
        return sideways
    why = (
        f"{name} must be indexed by integers, dates or periods, in the last level if there are "
        f"several, but has {times[:1].tolist()[0]!r}. Convert them, as with pd.to_datetime."
    )
    return why if wide.first_date(times) is None else f"{why} {wide.TRANSPOSED}"
