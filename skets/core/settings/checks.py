"""Checks of single settings, each with an error that names the argument."""

import importlib
import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from skets.core.settings.limits import MAX_PERIOD, MAX_PERIODS, require_within
from skets.kernels.layout import Kind

T = TypeVar("T")

KINDS: dict[str | None, Kind] = {
    "add": Kind.ADD,
    "additive": Kind.ADD,
    "mul": Kind.MUL,
    "multiplicative": Kind.MUL,
}

_NUMPY_OPTION = (np.bool_, np.str_)


def one_of(name: str, value: Any, options: Collection[Any]) -> Any:
    """Return the value if it is among the options. 1 does not pass for True."""
    value = value.item() if isinstance(value, _NUMPY_OPTION) else value
    for option in options:
        if isinstance(value, type(option)) and value == option:
            return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def lookup(name: str, value: Any, options: Mapping[Any, T]) -> T:
    return options[one_of(name, value, options)]


def flag(name: str, value: Any) -> bool:
    return bool(one_of(name, value, (True, False)))


def switch(name: str, value: Any, auto: bool) -> bool:
    """Read True, False or "auto"."""
    return lookup(name, value, {"auto": auto, True: True, False: False})


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not is_number(value):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value}.")
    if not low <= value <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}; got {value}.")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    if not is_integer(value):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping | set)


def optional(module: str, extra: str, need: str) -> Any:
    """Import a module that an extra of skets installs. ``need`` says what asks for it."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{need}. Install skets with its {extra!r} extra, skets[{extra}], or run: "
            f"pip install {package}"
        ) from error


def by_name(params: Any) -> Mapping[Any, Any]:
    """Read the ``params`` of a likelihood."""
    if params is not None and not hasattr(params, "items"):
        raise TypeError(f"params must be a dict or Series by parameter name; got {params!r}.")
    return {} if params is None else params


def periods(sp: Any) -> tuple[tuple[int, ...] | None, tuple[float, ...]]:
    """Read ``sp`` as its whole periods and its fractional ones.

    None leaves the periods to the index; a period of 1 is no season.
    """
    if sp is None:
        return None, ()
    values = [
        count("sp", int(each)) if number("sp", each).is_integer() else float(each)
        for each in (sp if is_sequence(sp) else [sp])
    ]
    if not values or len(set(values)) < len(values):
        raise ValueError(f"sp must be a period or a tuple of different periods; got {sp!r}.")
    require_within(len(values), MAX_PERIODS, "The number of periods in sp", "Give fewer.")
    require_within(max(values), MAX_PERIOD, "sp", "Give the number of steps in one cycle.")
    fractions = tuple(value for value in values if not is_integer(value))
    if min(fractions, default=2) < 2:
        raise ValueError(f"sp must be a whole number or over 2; got {min(fractions)}.")
    return tuple(int(value) for value in values if value > 1 and is_integer(value)), fractions


def whole_periods(sp: Any) -> tuple[int, ...] | None:
    """Read ``sp`` for a model that has no smooth seasons."""
    whole, fractions = periods(sp)
    if fractions:
        raise TypeError(
            f"sp must be an integer; got {fractions[0]!r}. Round it, or use ETSForecaster, which "
            "takes fractions."
        )
    return whole


def seed(name: str, random_state: Any) -> int:
    """Turn a random state into a seed. A generator moves on; None is fresh entropy."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63 - 1, dtype=np.int64))
    if not is_integer(random_state):
        raise TypeError(
            f"{name} must be an integer, a Generator, a RandomState or None; got {random_state!r}."
        )
    return count(name, random_state, least=0)
