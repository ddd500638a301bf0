"""Bring the state of a forecaster stored in an older format up to the current one.

A migration works on the stored dicts and arrays, before any of them becomes an object again.
"""

from typing import Any

import numpy as np

from skets.forecasters.encoding import encode
from skets.kernels.layout import FORM
from skets.models.record import SERIES, TRIAL, Series

State = dict[str, Any]


def from_version_1(state: State) -> State:
    """Add the findings of the stages, none of which had run, and switch them off for a refit."""
    if "_fitted" not in state:
        return state
    old = state["_fitted"]["record"]
    series, members = old["series"], old["members"]
    info = _widened(series["info"], SERIES)
    info["cycle"] = 1
    blank = Series.blank(info, series["periods"], members["coef"].shape[1])
    record = old | {
        "series": encode(blank._replace(fault=series["fault"])),
        "members": members | {"forms": _widened(members["forms"], FORM)},
        "trials": _widened(old["trials"], TRIAL),
    }
    switches = ["nonnegative", "robust"] + ["intermittent"] * (state["_fitted"]["family"] == "ETS")
    fitted = state["_fitted"] | {"record": record}
    return state | dict.fromkeys(switches, False) | {"_fitted": fitted}


def _widened(table: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Copy records to a type with more fields, which are zero."""
    wide = np.zeros(table.shape, dtype)
    for name in table.dtype.names or ():
        wide[name] = _widened(table[name], dtype[name]) if dtype[name].names else table[name]
    return wide
