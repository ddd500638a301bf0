"""The settings of ETS and Holt-Winters, checked and put in one form."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from skets.core.settings import checks
from skets.core.settings.holidays import HolidaySource
from skets.core.settings.options import Criterion, Initialization
from skets.core.settings.spec import Spec
from skets.kernels.layout import Kind

RANGES = {
    "smoothing_level": (0.0, 1.0),
    "smoothing_trend": (0.0, 1.0),
    "smoothing_seasonal": (0.0, 1.0),
    "damping_trend": (0.0, 1.0),
    "ar_coef": (-1.0, 1.0),
    "initial_level": (-math.inf, math.inf),
    "initial_trend": (-math.inf, math.inf),
    "initial_seasonal": (-math.inf, math.inf),
}
"""Every parameter, with the widest range that a fixed value or a bound may take."""

STATES = ("initial_level", "initial_trend", "initial_seasonal")
_Transforms = Mapping[Any, float | bool]
_BOXCOX: _Transforms = {False: False, True: True, "log": 0.0}
_COMPONENT = {**checks.KINDS, None: Kind.NONE}
_SEARCHABLE: dict[Any, Kind | None] = {"auto": None, **_COMPONENT}


@dataclass(frozen=True, kw_only=True)
class SmoothingSpec(Spec):
    """What to fit. A choice of None is searched."""

    error: Kind | None
    trend: Kind | None
    damped: bool | None
    season: Kind | None
    ar: bool | None
    fixed: dict[str, Any]
    bounds: dict[str, tuple[float, float]]
    starts: dict[str, Any]
    initialization: str
    maxiter: int
    classical: bool = False  # Holt-Winters: least squares, with beta* for beta
    criterion: str = "aic"
    multiplicative_trend: bool = False
    combine: bool = False
    shrinkage: bool = False
    winters: bool = False
    single_start: bool = False  # whether each candidate is fitted roughly, as in a search of ETS

    def limits(self, name: str) -> tuple[float, float] | None:
        """Return the range in which the user holds a parameter, if any."""
        return (self.fixed[name],) * 2 if name in self.fixed else self.bounds.get(name)


def ets_spec(params: Mapping[str, Any], holidays: HolidaySource | None) -> SmoothingSpec:
    error = checks.lookup("error", params["error"], {"auto": None, **checks.KINDS})
    trend = checks.lookup("trend", params["trend"], _SEARCHABLE)
    season = checks.lookup("seasonal", params["seasonal"], _SEARCHABLE)
    dampings = {None: None if trend is None else False, "auto": None, True: True, False: False}
    searched = None in (error, trend, season)
    combine = checks.flag("combine", params["combine"]) and searched
    shrinkage = checks.switch("shrinkage", params["shrinkage"], auto=searched)
    tuned = searched and (combine or shrinkage)  # else: the textbook's model or selection
    sp, fractions = checks.periods(params["sp"])
    spec = SmoothingSpec(
        sp=sp,
        fractions=fractions,
        holidays=holidays,
        damped=checks.lookup("damped_trend", params["damped_trend"], dampings),
        criterion=checks.one_of(
            "information_criterion", params["information_criterion"], get_args(Criterion)
        ),
        multiplicative_trend=checks.flag(
            "allow_multiplicative_trend", params["allow_multiplicative_trend"]
        ),
        combine=combine,
        shrinkage=shrinkage,
        single_start=searched,
        pruned=searched and shrinkage,
        calibrated=searched,
        monotonic=_signs(params["monotonic_cst"]),
        **_shared(params, (error, trend, season), tuned, {"auto": False, **_BOXCOX}),
    )
    return _with_switches(spec, params)


def _signs(given: Any) -> tuple[tuple[Any, int], ...]:
    if given is None:
        return ()
    if isinstance(given, Mapping) and all(
        checks.is_number(each) and each in (-1, 0, 1) for each in given.values()
    ):
        return tuple((name, int(sign)) for name, sign in given.items())
    raise ValueError(
        f"monotonic_cst must map columns of X to -1, 0 or 1, as in {{'price': -1}}; got {given!r}."
    )


def _with_switches(spec: SmoothingSpec, params: Mapping[str, Any]) -> SmoothingSpec:
    """Resolve the switches. "auto" is on in a search with shrinkage, unless a setting forbids it.

    A fixed part or smoothing parameter only narrows the candidates, and switches nothing off.
    """
    auto = spec.pruned
    given = spec.fixed.keys() | spec.bounds.keys() | spec.starts.keys()
    # States that the user gives are in the data's units, with nothing taken out of it.
    free = auto and given.isdisjoint(STATES) and spec.initialization != "known"
    untransformed = spec.boxcox is False
    options = {"auto": None if auto else False, True: True, False: False}
    nonnegative = checks.lookup("nonnegative", params["nonnegative"], options)
    additive = spec.error == Kind.ADD or (spec.error is None and spec.season == Kind.ADD)
    skewed = nonnegative is not False and untransformed and not additive
    keeps_outliers = not checks.switch("ignore_outlier", params["ignore_outlier"], auto=True)
    zeros = checks.switch("intermittent", params["intermittent"], free and untransformed)
    # A multiplicative part can do without closed steps, but contradicts a model of sparse demand.
    sparse = zeros and not spec.needs_positive
    if zeros and not untransformed:
        raise ValueError("intermittent=True models zeros, which use_boxcox cannot take. Drop one.")
    return dataclasses.replace(
        spec,
        nonnegative=nonnegative,
        robust=checks.switch("robust", params["robust"], auto and not keeps_outliers),
        closures=zeros,
        intermittent=checks.switch("intermittent", params["intermittent"], sparse),
        root_scale=skewed,
        root_forms=skewed and free and spec.season != Kind.ADD and params["use_boxcox"] == "auto",
        effects=free,
        fallback=checks.switch("fallback", params["fallback"], auto),
    )


def holt_winters_spec(params: Mapping[str, Any]) -> SmoothingSpec:
    season = checks.lookup("seasonal", params["seasonal"], _SEARCHABLE)
    trend = checks.lookup("trend", params["trend"], _COMPONENT)
    forms = {"hyndman": False, "winters": True}
    return SmoothingSpec(
        classical=True,
        damped=checks.flag("damped_trend", params["damped_trend"]),
        winters=checks.lookup("seasonal_form", params["seasonal_form"], forms),
        remove_bias=checks.flag("remove_bias", params["remove_bias"]),
        sp=checks.whole_periods(params["sp"]),
        nonnegative=checks.flag("nonnegative", params["nonnegative"]),
        robust=checks.flag("robust", params["robust"]),
        **_shared(params, (Kind.ADD, trend, season), season is None, _BOXCOX),
    )


def _shared(
    params: Mapping[str, Any], parts: Sequence[Kind | None], tuned: bool, transforms: _Transforms
) -> dict[str, Any]:
    """Read what both forecasters take. ``parts`` are the error, the trend and the season."""
    error, trend, season = parts
    # A fit reports NaN for what its form lacks. Such values may come back in.
    lacking = {
        "trend": trend == Kind.NONE,
        "seasonal": season == Kind.NONE,
        "damping_trend": params["damped_trend"] in (None, False) and trend is not None,
    }
    absent = tuple(part for part, lacks in lacking.items() if lacks)
    given = {
        name: value
        for name in RANGES
        if (value := params.get(name)) is not None
        and not (name.endswith(absent) and _is_blank(value))
    }
    ar = params["ar_errors"]
    if checks.is_number(ar):
        given["ar_coef"], ar = checks.number("ar_errors", ar, -0.999, 0.999), True
    fixed = {name: _value(name, name, value) for name, value in given.items()}
    bounds = {name: _bound(name, pair) for name, pair in _by_name("bounds", params).items()}
    starts = {
        name: _value(name, f"start_params[{name!r}]", value)
        for name, value in _by_name("start_params", params).items()
    }
    initialization = checks.one_of(
        "initialization_method", params["initialization_method"], get_args(Initialization)
    )
    for name in starts:
        if name in fixed or (name in STATES and initialization != "estimated"):
            raise ValueError(f"start_params has {name}, which is not estimated. Remove it.")
    for name, values in (fixed | starts).items():
        low, high = bounds.get(name, RANGES[name])
        flat = np.hstack(values) if isinstance(values, tuple) else np.asarray(values)
        if flat.min() < low or flat.max() > high:
            raise ValueError(f"{name}={values} lies outside its bounds ({low:g}, {high:g}).")
    boxcox = params["use_boxcox"]
    if checks.is_number(boxcox):
        boxcox = checks.number("use_boxcox", boxcox)
    else:
        boxcox = checks.lookup("use_boxcox", boxcox, transforms)
    auto = None if tuned else False
    names_season = any(name.endswith("seasonal") for name in fixed | bounds | starts)
    return {
        "error": error,
        "trend": trend,
        "season": season,
        "searched": None in parts,
        "seasonal": season != Kind.NONE,
        "season_pinned": season is not None or names_season,
        "needs_positive": Kind.MUL in parts,
        "states_are_free": fixed.keys().isdisjoint(STATES),
        "ar": checks.lookup("ar_errors", ar, {"auto": auto, True: True, False: False}),
        "fixed": fixed,
        "bounds": bounds,
        "starts": starts,
        "initialization": initialization,
        "maxiter": checks.count("maxiter", params["maxiter"]),
        "boxcox": boxcox,
        "ignore_outlier": checks.switch("ignore_outlier", params["ignore_outlier"], auto=tuned),
    }


def _is_blank(value: Any) -> bool:
    return len(value) == 0 if checks.is_sequence(value) else value != value


def _by_name(argument: str, params: Mapping[str, Any]) -> Mapping[str, Any]:
    entries = params[argument]
    if entries is None:
        return {}
    if not isinstance(entries, Mapping):
        raise TypeError(f"{argument} must be a dict by parameter name; got {entries!r}.")
    for name in entries:
        if name not in RANGES:
            raise ValueError(f"{argument} has the unknown key {name!r}. Use {', '.join(RANGES)}.")
    return entries


def _value(name: str, label: str, value: Any) -> Any:
    """Read a parameter. Seasonal ones become a tuple with an entry for each period."""
    if name == "initial_seasonal":
        if not checks.is_sequence(value) or len(value) == 0:
            raise TypeError(f"{label} must hold a value for each season; got {value!r}.")
        cycles = value if all(checks.is_sequence(each) for each in value) else [value]
        return tuple(np.array([checks.number(label, each) for each in one]) for one in cycles)
    if name == "smoothing_seasonal" and checks.is_sequence(value) and len(value):
        return tuple(checks.number(label, each, *RANGES[name]) for each in value)
    return checks.number(label, value, *RANGES[name])


def _bound(name: str, pair: Any) -> tuple[float, float]:
    """Read a (lower, upper) pair. None or an infinity leaves that side at its widest."""
    label = f"bounds[{name!r}]"
    if not checks.is_sequence(pair) or len(pair) != 2:
        raise TypeError(f"{label} must be a pair (lower, upper); got {pair!r}.")
    low, high = (
        widest if edge in (None, infinity) else checks.number(label, edge, *RANGES[name])
        for edge, widest, infinity in zip(pair, RANGES[name], (-math.inf, math.inf), strict=True)
    )
    if low > high:
        raise ValueError(f"{label} has its lower bound above its upper bound: {pair!r}.")
    return low, high
