"""Turn the objects in a fitted forecaster into plain dicts, lists and arrays, and back."""

import dataclasses
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skets.models.predict.forecast import Intervals
from skets.models.record import Members, Record, Series
from skets.panel.calendar import Calendar, Clock
from skets.panel.fitted import Fitted
from skets.panel.panel import Panel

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


def _tagged(tag: str, **fields: Any) -> dict[str, Any]:
    return {_TAG: tag} | {key: encode(value) for key, value in fields.items()}


def encode(value: Any) -> Any:
    if type(value) in _NAMES:
        names = getattr(value, "_fields", None) or [
            field.name for field in dataclasses.fields(value)
        ]
        return _tagged(_NAMES[type(value)], **{name: getattr(value, name) for name in names})
    if isinstance(value, dict):
        return {key: encode(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(encode, value))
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


def decode(value: Any) -> Any:
    if isinstance(value, dict):
        fields = {key: decode(each) for key, each in value.items() if key != _TAG}
        return _BUILDERS[value[_TAG]](**fields) if _TAG in value else fields
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    return np.asarray(value) if isinstance(value, np.ndarray) else value  # not a memory map
