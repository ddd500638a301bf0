"""From settings and a list of forms to the boxes and starts that the search kernel takes.

The solver needs a box, but beta is at most alpha and gamma at most 1 - alpha. So it works on
shares z in [0, 1], with ``beta = floor + z * (min(alpha, cap) - floor)`` and gamma likewise.
"""

import functools
import math
import pickle
import sys
from typing import Any, NamedTuple

import numpy as np

from skets.kernels.layout import (
    ALPHA,
    BETA,
    FORM,
    GAMMAS,
    PHI,
    RHO,
    START_LEVEL,
    START_TREND,
    Kind,
)
from skets.kernels.objective import MAPPING
from skets.kernels.search import Candidates, Round
from skets.models.forms import Candidate, candidates
from skets.models.smoothing_spec import SmoothingSpec

_EDGE = 1e-4  # how far the default ETS bounds stay from 0 and 1
_ETS_DAMPING = (0.8, 0.98)
_HOLT_WINTERS_DAMPING = (0.8, 0.995)
_AR_RANGE = (-0.99, 0.99)

PRIORS = {ALPHA: (0.7, 0.5), BETA: (0.05, 0.05), GAMMAS: (0.35, 0.15)}
"""Shrinkage: the centre and the standard deviation of a normal prior on each share."""

# Normal equations cost the square of the number of seasonal states. With more states than
# this, they are held at their decomposition, which keeps the cost linear in the period.
_MOST_STATES_PINNED = 64
_MOST_STATES_SEARCHED = 24

# Starts for alpha, the share of beta, phi, rho, (level, trend) and the shares of the gammas.
# The likelihood has modes on the bounds, so an exact fit tries corners as well.
_NAN = math.nan
_FIRST_START = (0.4, 0.05, 0.95, 0.0, _NAN, _NAN, 0.2)
# A quick level can mimic autocorrelated errors. These forms start at the other explanation.
_FIRST_AR_START = (0.03, 0.05, 0.95, 0.9, _NAN, _NAN, 0.2)
_MORE_STARTS = [
    (0.02, 0.02, 0.97, 0.6, _NAN, _NAN, 0.01),
    (0.1, 0.9, 0.85, 0.0, _NAN, _NAN, 0.4),
    (0.95, 0.6, 0.85, 0.0, _NAN, _NAN, 0.7),
    (0.15, 0.02, 0.99, 0.0, _NAN, _NAN, 0.02),
    (0.03, 0.99, 0.98, 0.0, _NAN, _NAN, 0.02),
    (0.99, 0.01, 0.99, 0.0, _NAN, _NAN, 0.01),
]

_LOOK_AHEAD = 12.0  # or two cycles: a trend that mimics the season shows itself only over those
_LEAST_SQUARES_LENIENCY = 10.0  # Holt-Winters leaves the lowest sum of squares only in extremes

MARGIN = 20.0
"""A candidate that cannot come within this of the best criterion would get no weight."""


class Plan(NamedTuple):
    """The candidates for one set of periods. Bounds cover the columns before the coefficients."""

    candidates: list[Candidate]
    tried: Candidates
    first_round: Round
    first: np.ndarray  # the first start
    more_starts: list[np.ndarray]  # NaN keeps the first start's value
    precise: bool
    reserves: np.ndarray
    optional_ar: np.ndarray  # the forms that a search tries only where they may pay; they come last
    lower: np.ndarray
    upper: np.ndarray
    free_seasons: np.ndarray  # whether the solver estimates the seasonal states
    counted: np.ndarray  # estimated values that the solver does not see, the variance included
    shrunk: np.ndarray  # estimated values that shrinkage holds


def make_plan(spec: SmoothingSpec, periods: tuple[int, ...], regressors: bool) -> Plan:
    """Return the plan, which callers must not change. Backtests ask for the same one often."""
    return _cached_plan(pickle.dumps((spec, periods, regressors)))  # a spec's dicts do not hash


@functools.lru_cache(maxsize=64)
def _cached_plan(arguments: bytes) -> Plan:
    return _plan(*pickle.loads(arguments))


def _plan(spec: SmoothingSpec, periods: tuple[int, ...], regressors: bool) -> Plan:
    forms = candidates(spec, periods)
    count, width = len(forms), GAMMAS + len(periods)
    quick = spec.searched and not spec.classical
    table, mappings = np.zeros(count, FORM), np.zeros(count, MAPPING)
    used = np.zeros((count, len(periods)), np.int64)
    lower, upper, floor, cap = np.zeros((4, count, width))
    free_seasons, counted = np.zeros(count, bool), np.ones(count, np.int64)
    estimated = spec.initialization == "estimated" and "initial_seasonal" not in spec.fixed
    most = _MOST_STATES_SEARCHED if quick else _MOST_STATES_PINNED
    if quick and spec.shrinkage and not regressors:
        most = 0  # the decomposition forecasts as well as the estimate, at a third of the cost
    for c, form in enumerate(forms):
        winters = spec.winters and bool(form.season)
        table[c] = (form.error, form.trend, form.season, form.damped, form.ar, winters, False)
        used[c, : len(form.periods)] = form.periods
        lower[c], upper[c], floor[c], cap[c] = _box(spec, form, periods)
        free_seasons[c] = estimated and 0 < sum(form.periods) <= most
        # Level and season trade off exactly, unless an additive season sits on a growth rate.
        redundant = not (spec.classical and form.trend == Kind.MUL and form.season == Kind.ADD)
        normalised = free_seasons[c] and redundant and "initial_seasonal" not in spec.bounds
        mappings[c] = (True, not winters, normalised)
        counted[c] += _seasonal_freedom(form.periods) if estimated else 0

    centre, weight = np.zeros((2, count, width))
    shrunk = np.zeros(count, np.int64)
    if spec.shrinkage:
        for column, (mean, deviation) in PRIORS.items():
            columns = slice(GAMMAS, None) if column == GAMMAS else column
            centre[:, columns], weight[:, columns] = mean, deviation**-2
        weight *= lower < upper
        # The prior on alpha is too wide to count.
        shrunk += np.count_nonzero(weight[:, BETA:], axis=1) + (counted - 1) * ~free_seasons
    first = np.array([_widen(_FIRST_AR_START if f.ar else _FIRST_START, width) for f in forms])
    leniency = _LEAST_SQUARES_LENIENCY if spec.classical else 1.0
    more_starts = [np.array(_widen(start, width)) for start in _MORE_STARTS]
    first_round = Round(
        first=0,
        last=count,
        parents=_parents(forms) if quick and not spec.starts else np.full(count, -1),
        tolerance=0.0,
        maxiter=min(spec.maxiter, sys.maxsize),
        margin=MARGIN if quick and (spec.combine or spec.shrinkage) else math.inf,
        look_ahead=max(_LOOK_AHEAD, 2.0 * min(periods, default=0)),
        leniency=leniency if spec.searched and count > 1 else math.inf,
    )
    # Other starts differ in the rates, so they are pointless if none is estimated.
    restart = (
        not (quick or spec.starts)
        and (lower < upper)[:, [*range(START_LEVEL), *range(GAMMAS, width)]].any()
    )
    return Plan(
        candidates=forms,
        tried=Candidates(table, mappings, used, floor, cap, centre, weight),
        first_round=first_round,
        first=first,
        more_starts=more_starts if restart else [],
        precise=not quick,
        reserves=np.array([form.reserve for form in forms]),
        optional_ar=table["ar"] & (spec.ar is None),
        lower=lower,
        upper=upper,
        free_seasons=free_seasons,
        counted=counted,
        shrunk=shrunk,
    )


def _parents(forms: list[Candidate]) -> np.ndarray:
    """Pick for each form the latest one that differs only in ways that move estimates little."""
    parents = np.full(len(forms), -1)
    latest: dict[tuple[Any, ...], int] = {}
    for c, form in enumerate(forms):
        # Forms with autocorrelated errors have several modes, so only a twin will do for them.
        family = (form.trend, form.periods, form.ar and (form.season, form.damped))
        parents[c] = latest.get((*family, form.damped), latest.get(family, -1))
        latest[family] = latest[*family, form.damped] = c
    return parents


def _seasonal_freedom(periods: tuple[int, ...]) -> int:
    """Count the free seasonal states. A period that divides another adds none."""
    return sum(m - 1 for m in periods if not any(o != m and o % m == 0 for o in periods))


def _widen(start: tuple[float, ...], width: int) -> tuple[float, ...]:
    return start[:GAMMAS] + start[GAMMAS:] * (width - GAMMAS)


def per_period(name: str, value: Any, form: Candidate, periods: tuple[int, ...]) -> list[Any]:
    """Pick a seasonal setting's entries for the periods that a form uses."""
    if not isinstance(value, tuple):
        return [value] * len(form.periods)
    if name == "initial_seasonal" and tuple(map(len, value)) != periods:
        sizes = " and ".join(str(len(each)) for each in value)
        wanted = " and ".join(map(str, periods))
        raise ValueError(f"initial_seasonal has {sizes} values, but sp asks for {wanted}.")
    if len(value) != len(periods):
        raise ValueError(
            f"{name} has {len(value)} values for the periods {periods}. Give one each."
        )
    return [value[periods.index(period)] for period in form.periods]


def _box(spec: SmoothingSpec, form: Candidate, periods: tuple[int, ...]) -> list[list[float]]:
    """Return a form's lower and upper bounds on z, and the floors and caps of its shares."""
    width = GAMMAS + len(periods)
    lower, upper, floor, cap = [0.0] * width, [0.0] * width, [0.0] * width, [math.inf] * width
    edge = 0.0 if spec.classical else _EDGE

    def asked(name: str, fixed: float | None) -> tuple[float, float] | None:
        return spec.bounds.get(name) if fixed is None else (fixed, fixed)

    def direct(column: int, name: str, default: tuple[float, float]) -> None:
        lower[column], upper[column] = asked(name, spec.fixed.get(name)) or default

    def share(column: int, name: str, fixed: float | None) -> None:
        if limits := asked(name, fixed):
            floor[column], cap[column] = limits
            upper[column] = float(limits[0] < limits[1])
        else:
            lower[column], upper[column] = edge, 1.0 - edge

    lower[PHI] = upper[PHI] = 1.0
    if form.damped:
        direct(PHI, "damping_trend", _HOLT_WINTERS_DAMPING if spec.classical else _ETS_DAMPING)
    if form.ar:
        direct(RHO, "ar_coef", _AR_RANGE)
    if form.trend and spec.classical:
        direct(BETA, "smoothing_trend", (0.0, 0.0 if form.reserve else 1.0))
    elif form.trend:
        share(BETA, "smoothing_trend", spec.fixed.get("smoothing_trend"))
    if form.season:
        name = "smoothing_seasonal"
        for k, fixed in enumerate(per_period(name, spec.fixed.get(name), form, periods)):
            share(GAMMAS + k, name, fixed)
    lower[START_LEVEL], upper[START_LEVEL] = -math.inf, math.inf
    if form.trend:
        lower[START_TREND], upper[START_TREND] = -math.inf, math.inf

    least, most = floor[BETA], 1.0 if spec.winters else 1.0 - max(floor[GAMMAS:], default=0.0)
    limits = asked("smoothing_level", spec.fixed.get("smoothing_level"))
    low, high = limits or (0.0, 1.0)
    slack = 1e-12  # so that 0.7 and 0.3 may sum to one
    if least > high + slack:
        raise ValueError(
            f"smoothing_trend ({least:g}) must not exceed smoothing_level ({high:g}): in ETS it is "
            "the state-space beta, the classical beta* times smoothing_level."
        )
    if most < max(low, least) - slack:
        raise ValueError(
            f"smoothing_seasonal ({1.0 - most:g}) must not exceed 1 - smoothing_level, and "
            f"smoothing_level is at least {max(low, least):g} here. Lower one of them."
        )
    lower[ALPHA], upper[ALPHA] = (
        min(max(min(max(bound, least), most), low), high) for bound in limits or (edge, 1.0 - edge)
    )
    return [lower, upper, floor, cap]


def _room(alpha: np.ndarray, tried: Candidates, c: Any) -> np.ndarray:
    """Return the range of each share's parameter above its floor, by row of alpha."""
    room = np.ones((len(alpha), tried.floor.shape[1]))
    room[:, BETA] = alpha
    room[:, GAMMAS:] -= (alpha * tried.mappings["gamma_within_rest"][c])[:, None]
    return np.minimum(room, tried.cap[c]) - tried.floor[c]


def from_shares(z: np.ndarray, tried: Candidates, c: np.ndarray) -> np.ndarray:
    """Return the parameters for rows of z that belong to the candidates c."""
    head = z[:, : tried.floor.shape[1]]
    values = tried.floor[c] + head * _room(z[:, ALPHA], tried, c)
    values[:, [ALPHA, PHI, RHO]] = head[:, [ALPHA, PHI, RHO]]
    return values


def user_start(spec: SmoothingSpec, plan: Plan, c: int, periods: tuple[int, ...]) -> np.ndarray:
    """Return the z that ``start_params`` asks for, with NaN for the initial states."""
    form, width = plan.candidates[c], plan.lower.shape[1]
    z = plan.first[c]
    wanted = np.full(width, math.nan)
    names = {
        ALPHA: "smoothing_level",
        BETA: "smoothing_trend",
        PHI: "damping_trend",
        RHO: "ar_coef",
    }
    for column, name in names.items():
        wanted[column] = spec.starts.get(name, math.nan)
    gammas = spec.starts.get("smoothing_seasonal", math.nan)
    if form.season:
        picked = per_period("smoothing_seasonal", gammas, form, periods)
        wanted[GAMMAS : GAMMAS + len(picked)] = picked
    alpha = z[ALPHA] if math.isnan(wanted[ALPHA]) else wanted[ALPHA]
    alpha = np.clip(alpha, plan.lower[c, ALPHA], plan.upper[c, ALPHA])
    shares = (wanted - plan.tried.floor[c]) / _room(np.array([alpha]), plan.tried, c)[0]
    if spec.classical:
        shares[BETA] = wanted[BETA]
    return np.where(np.isnan(shares), z, shares)
