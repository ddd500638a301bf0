"""Turn the objects in a fitted forecaster into plain dicts, lists and arrays, and back."""

import dataclasses
import re
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skets.panel.calendar import Calendar, Clock
from skets.storage import schema

_TAG = "__skets__"
_MISSING = {"NA": pd.NA, "NaT": pd.NaT}
_PLAIN_LABELS = ("string", "bytes", "integer", "floating", "decimal", "boolean")


def _tagged(tag: str, **fields: Any) -> dict[str, Any]:
    return {_TAG: tag} | {key: encode(value) for key, value in fields.items()}


def encode(value: Any) -> Any:
    if tag := schema.tags().get(type(value)):
        names = getattr(value, "_fields", None) or [
            field.name for field in dataclasses.fields(value)
        ]
        return _tagged(tag, **{name: getattr(value, name) for name in names})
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
    return _encode_index(value) if isinstance(value, pd.Index) else _encode_pandas(value)


def _encode_index(value: pd.Index) -> dict[str, Any]:
    if isinstance(value, pd.MultiIndex):
        return _tagged(
            "multi", levels=list(value.levels), codes=list(value.codes), names=list(value.names)
        )
    if isinstance(value, pd.CategoricalIndex):
        return _tagged("categorical", codes=value.codes, dtype=value.dtype, name=value.name)
    if isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        freq = None if isinstance(value, pd.PeriodIndex) else value.freq
        return _tagged("times", ticks=value.asi8, dtype=value.dtype, freq=freq, name=value.name)
    if isinstance(value, pd.IntervalIndex):
        ends = {"left": value.left, "right": value.right}
        return _tagged("intervals_between", **ends, closed=value.closed, name=value.name)
    values = value.to_numpy() if isinstance(value.dtype, np.dtype) else value.to_numpy(object)
    if values.dtype == object and pd.api.types.infer_dtype(values, False) not in _PLAIN_LABELS:
        values = _tagged("objects", items=values.tolist())  # some may be pandas' own
    return _tagged("index", values=values, dtype=str(value.dtype), name=value.name)


def _encode_pandas(value: Any) -> Any:
    """Encode a label, a dtype or an offset. Anything else stays as it is."""
    if value is pd.NA or value is pd.NaT:
        return _tagged("missing", name="NA" if value is pd.NA else "NaT")
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return _tagged("label", index=pd.Index([value]))
    if isinstance(value, pd.CategoricalDtype):
        return _tagged("categories", categories=value.categories, ordered=value.ordered)
    if isinstance(value, pd.DatetimeTZDtype):
        zone = getattr(value.tz, "key", None) or getattr(value.tz, "zone", None) or value.tz
        return _tagged("zoned", unit=value.unit, tz=zone)
    if isinstance(value, pd.PeriodDtype):
        return _tagged("dtype", name=str(value))
    is_offset = isinstance(value, pd.offsets.BaseOffset)
    if is_offset and type(value) is getattr(pd.offsets, type(value).__name__, None):
        return _encode_offset(value)
    return value


def _encode_offset(offset: Any) -> dict[str, Any]:
    settings = dict(offset.kwds)
    if (calendar := settings.pop("calendar", None)) is not None:
        # It cannot be pickled. If it was given, its working days override those in the settings.
        if (calendar.weekmask != np.busdaycalendar(settings["weekmask"]).weekmask).any():
            settings["weekmask"] = "".join(map(str, calendar.weekmask.astype(int)))
    elif _has_name(offset):
        return _tagged("offset", name=offset.freqstr)
    kind = type(offset).__name__
    return _tagged("rule", kind=kind, n=offset.n, normalize=offset.normalize, **settings)


def _has_name(offset: Any) -> bool:
    """Tell whether an offset's alias says all. That of one with opening hours does not."""
    try:
        return bool(pd.tseries.frequencies.to_offset(offset.freqstr) == offset)
    except ValueError:
        return False


def _times(ticks: np.ndarray, dtype: Any, freq: Any, name: Any) -> pd.Index:
    stamps = Calendar(dtype, Clock.PLAIN).stamps(ticks).rename(name)
    return stamps if freq is None else type(stamps)(stamps, freq=freq)


def _index(values: np.ndarray, dtype: str, name: Any) -> pd.Index:
    try:
        return pd.Index(values, _dtype(dtype), name=name, tupleize_cols=False)
    except (TypeError, ValueError, NotImplementedError, ImportError):
        # The labels matter more than a type that this installation cannot build from its name.
        return pd.Index(values, object, name=name, tupleize_cols=False)


def _dtype(name: str) -> Any:
    """Return the dtype of this name. pandas cannot read its own names for sized Arrow types."""
    sized = re.fullmatch(r"(decimal\d+|fixed_size_binary)[(\[]([-\d, ]+)[)\]]\[pyarrow\]", name)
    if sized is None and name != "string[pyarrow]":
        return name
    import pyarrow

    if sized is None:
        return pd.ArrowDtype(pyarrow.string())
    make = getattr(pyarrow, sized[1].removeprefix("fixed_size_"))
    return pd.ArrowDtype(make(*map(int, sized[2].split(","))))


_BUILDERS: dict[str, Any] = {
    "clock": lambda name: Clock(name),
    "horizon": ForecastingHorizon,
    "multi": pd.MultiIndex,
    "categorical": lambda codes, dtype, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, dtype=dtype), name=name
    ),
    "times": _times,
    "intervals_between": lambda left, right, closed, name: pd.IntervalIndex.from_arrays(
        left, right, closed, name
    ),
    "index": _index,
    "objects": lambda items: np.fromiter(items, object, len(items)),
    "label": lambda index: index[0],
    "missing": lambda name: _MISSING[name],
    "rule": lambda kind, **settings: getattr(pd.offsets, kind)(**settings),
    "categories": pd.CategoricalDtype,
    "zoned": pd.DatetimeTZDtype,
    "dtype": lambda name: pd.api.types.pandas_dtype(name),
    "offset": lambda name: pd.tseries.frequencies.to_offset(name),
}


def decode(value: Any) -> Any:
    if isinstance(value, dict):
        fields = {key: decode(each) for key, each in value.items() if key != _TAG}
        if _TAG not in value:
            return fields
        return (_BUILDERS.get(value[_TAG]) or schema.class_of(value[_TAG]))(**fields)
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    return np.asarray(value) if isinstance(value, np.ndarray) else value  # not a memory map
