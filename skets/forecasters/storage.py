"""Stored forecasters: plain dicts, lists and numpy arrays under a format version.

No class of skets, sktime or pandas is in the fitted record, so all three may move their own. To
change the format, raise ``FORMAT_VERSION``, convert older states in ``unpack``, and add a fixture.
"""

import dataclasses
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skets.models.forecast import Intervals
from skets.models.record import Members, Record, Series
from skets.panel.calendar import Calendar, Clock
from skets.panel.fitted import Fitted
from skets.panel.panel import Panel

FORMAT_VERSION = 1

_TAG = "__skets__"
_CLASSES: dict[str, Any] = {
    "fitted": Fitted,
    "record": Record,
    "series": Series,
    "members": Members,
    "intervals": Intervals,
    "panel": Panel,
    "calendar": Calendar,
}
_NAMES = {kind: name for name, kind in _CLASSES.items()}
_ENCODED = ("_fitted", "_fh", "_cutoff", "_y_metadata", "_converter_store_y")


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {key: _encode(value) if key in _ENCODED else value for key, value in attributes.items()}
    return state | {"format_version": FORMAT_VERSION}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This forecaster was stored in format version {version}, but this skets reads up to "
            f"version {FORMAT_VERSION}. Upgrade to a newer skets to load it."
        )
    return {key: _decode(value) if key in _ENCODED else value for key, value in state.items()}


def _tagged(tag: str, **fields: Any) -> dict[str, Any]:
    return {_TAG: tag} | {key: _encode(value) for key, value in fields.items()}


def _encode(value: Any) -> Any:
    if type(value) in _NAMES:
        names = getattr(value, "_fields", None) or [
            field.name for field in dataclasses.fields(value)
        ]
        return _tagged(_NAMES[type(value)], **{name: getattr(value, name) for name in names})
    if isinstance(value, dict):
        return {key: _encode(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_encode, value))
    if isinstance(value, IntEnum):
        return value.value
    if isinstance(value, Clock):
        return _tagged("clock", name=value.value)
    if isinstance(value, ForecastingHorizon):
        return _tagged("horizon", values=value.to_pandas(), is_relative=value.is_relative)
    if isinstance(value, pd.MultiIndex):
        return _tagged(
            "multi", levels=list(value.levels), codes=list(value.codes), names=list(value.names)
        )
    if isinstance(value, pd.CategoricalIndex):
        return _tagged("categorical", codes=value.codes, dtype=value.dtype, name=value.name)
    if isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        freq = None if isinstance(value, pd.PeriodIndex) else value.freq
        return _tagged("times", ticks=value.asi8, dtype=value.dtype, freq=freq, name=value.name)
    if isinstance(value, pd.Index):
        plain = isinstance(value.dtype, np.dtype)
        values = value.to_numpy() if plain else value.to_numpy(object)
        return _tagged("index", values=values, dtype=str(value.dtype), name=value.name)
    if isinstance(value, pd.CategoricalDtype):
        return _tagged("categories", categories=value.categories, ordered=value.ordered)
    if isinstance(value, pd.DatetimeTZDtype):
        zone = getattr(value.tz, "key", None) or getattr(value.tz, "zone", None) or value.tz
        return _tagged("zoned", unit=value.unit, tz=zone)
    if isinstance(value, pd.PeriodDtype):
        return _tagged("dtype", name=str(value))
    if isinstance(value, pd.offsets.BaseOffset) and _has_name(value):
        return _tagged("offset", name=value.freqstr)
    return value


def _has_name(offset: Any) -> bool:
    """Tell whether an offset's alias says all. That of one with holidays does not."""
    try:
        return bool(pd.tseries.frequencies.to_offset(offset.freqstr) == offset)
    except ValueError:
        return False


def _times(ticks: np.ndarray, dtype: Any, freq: Any, name: Any) -> pd.Index:
    stamps = Calendar(dtype, Clock.PLAIN).stamps(ticks).rename(name)
    return stamps if freq is None else type(stamps)(stamps, freq=freq)


_BUILDERS: dict[str, Any] = _CLASSES | {
    "clock": lambda name: Clock(name),
    "horizon": ForecastingHorizon,
    "multi": pd.MultiIndex,
    "categorical": lambda codes, dtype, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, dtype=dtype), name=name
    ),
    "times": _times,
    "index": lambda values, dtype, name: pd.Index(values, dtype, name=name, tupleize_cols=False),
    "categories": pd.CategoricalDtype,
    "zoned": pd.DatetimeTZDtype,
    "dtype": lambda name: pd.api.types.pandas_dtype(name),
    "offset": lambda name: pd.tseries.frequencies.to_offset(name),
}


def _decode(value: Any) -> Any:
    if isinstance(value, dict):
        fields = {key: _decode(each) for key, each in value.items() if key != _TAG}
        return _BUILDERS[value[_TAG]](**fields) if _TAG in value else fields
    if type(value) in (list, tuple):
        return type(value)(map(_decode, value))
    return np.asarray(value) if isinstance(value, np.ndarray) else value  # not a memory map
