"""From settings and a list of forms to the candidates that the search kernel takes."""

import functools
import math
import pickle
import sys
from typing import NamedTuple

import numpy as np

from skets.kernels import solver
from skets.kernels.layout import (
    ALPHA,
    BETA,
    FORM,
    GAMMAS,
    PHI,
    RHO,
    START_LEVEL,
    Kind,
)
from skets.kernels.objective import MAPPING
from skets.kernels.search import Candidates, Round
from skets.models.ets.estimate import order, priors
from skets.models.ets.estimate.bounds import box_of, per_period, share_ranges
from skets.models.ets.estimate.forms import Candidate, Search, candidates
from skets.models.ets.members import CANDIDATE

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

TRUST = 0.4
"""A shrunk search takes a last step that promises less than this in F without checking it."""

EASY_LENGTH = 100.0
"""On longer series it stops sooner, since a standard error then barely moves the forecast."""

MARGIN = 20.0
"""A candidate that cannot come within this of the best criterion would get no weight."""


Kin = dict[tuple[bool, Kind, tuple[int, ...]], dict[Kind, np.ndarray]]
"""The candidates that start from the same states: by scale, season and periods, then by trend."""


class Plan(NamedTuple):
    """The candidates for one set of periods. Bounds cover the columns before the coefficients."""

    candidates: list[Candidate]
    kin: Kin
    tried: Candidates
    considered: np.ndarray  # the fit's row for each candidate, before its fit
    users: dict[int, np.ndarray]  # by period: which candidates have it
    first_round: Round
    no_guides: np.ndarray  # for a round in which each candidate stands alone
    first: np.ndarray  # the first start
    more_starts: list[np.ndarray]  # NaN keeps the first start's value
    precise: bool
    reserves: np.ndarray
    optional_ar: np.ndarray  # the forms that a search tries only where they may pay
    guesses_rho: bool  # whether they start from what the plain forms' innovations show
    lower: np.ndarray
    upper: np.ndarray
    free_seasons: np.ndarray  # whether the solver estimates the seasonal states
    counted: np.ndarray  # estimated values that the solver does not see, the variance included
    shrunk: np.ndarray  # estimated values that shrinkage holds


def make_plan(spec: Search, periods: tuple[int, ...], regressors: bool) -> Plan:
    """Return the plan, which callers must not change. Backtests ask for the same one often."""
    return _cached_plan(pickle.dumps((spec, periods, regressors)))  # a spec's dicts do not hash


@functools.lru_cache(maxsize=64)
def _cached_plan(arguments: bytes) -> Plan:
    return _plan(*pickle.loads(arguments))


def _plan(spec: Search, periods: tuple[int, ...], regressors: bool) -> Plan:
    forms, width = candidates(spec, periods), GAMMAS + len(periods)
    forms = order.by_family(forms) if spec.pruned else forms
    table = _form_table(spec, forms)
    boxes = np.array([box_of(spec, form, periods) for form in forms])
    lower, upper, floor, cap = boxes.transpose(1, 0, 2).copy()
    states, free_seasons = _seasonal_states(spec, forms, regressors)
    centre, weight = priors.centres_and_weights((lower < upper) & spec.shrinkage)
    mappings = _mappings(spec, table, free_seasons)
    used = np.array([(*f.periods, *[0] * len(periods))[: len(periods)] for f in forms], np.int64)
    # The prior on alpha is too wide to count.
    shrunk = np.count_nonzero(weight[:, BETA:], axis=1) + states * ~free_seasons * spec.shrinkage
    considered = np.zeros(len(forms), CANDIDATE)
    considered["form"] = table
    return Plan(
        candidates=forms,
        kin=_kin(forms),
        tried=Candidates(table, mappings, used, floor, cap, centre, weight),
        considered=considered,
        users={period: (used == period).any(axis=1) for period in periods},
        first_round=_first_round(spec, forms, periods),
        no_guides=order.guides(forms, warm=False, pruned=False),
        first=np.array([_widen(_FIRST_AR_START if f.ar else _FIRST_START, width) for f in forms]),
        more_starts=_more_starts(spec, lower < upper),
        precise=not spec.single_start,
        reserves=np.array([form.reserve for form in forms]),
        optional_ar=table["ar"] & (spec.ar is None),
        guesses_rho=spec.pruned and not spec.starts,
        lower=lower,
        upper=upper,
        free_seasons=free_seasons,
        counted=states + 1,
        shrunk=shrunk,
    )


def _kin(forms: list[Candidate]) -> Kin:
    kin: Kin = {}
    for c, form in enumerate(forms):
        by_trend = kin.setdefault((form.root, form.season, form.periods), {})
        by_trend[form.trend] = np.array([*by_trend.get(form.trend, ()), c])
    return kin


def _form_table(spec: Search, forms: list[Candidate]) -> np.ndarray:
    rows = [
        (
            f.error,
            f.trend,
            f.season,
            f.damped,
            f.ar,
            spec.winters and bool(f.season),
            False,
            f.root,
        )
        for f in forms
    ]
    return np.array(rows, FORM)


def _seasonal_states(
    spec: Search, forms: list[Candidate], regressors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return how many seasonal states each form estimates, and whether the solver does it."""
    estimated = spec.initialization == "estimated" and "initial_seasonal" not in spec.fixed
    most = _MOST_STATES_SEARCHED if spec.single_start else _MOST_STATES_PINNED
    if spec.pruned and not regressors:
        most = 0  # the decomposition forecasts as well as the estimate, at a third of the cost
    states = np.array([_seasonal_freedom(form.periods) * estimated for form in forms])
    return states, np.array([estimated and 0 < sum(form.periods) <= most for form in forms])


def _mappings(spec: Search, table: np.ndarray, free_seasons: np.ndarray) -> np.ndarray:
    mappings = np.zeros(len(table), MAPPING)
    mappings["beta_within_alpha"], mappings["gamma_within_rest"] = True, ~table["winters"]
    # Level and season trade off exactly, unless an additive season sits on a growth rate.
    distinct = spec.classical & (table["trend"] == Kind.MUL) & (table["season"] == Kind.ADD)
    mappings["normalised"] = free_seasons & ~distinct & ("initial_seasonal" not in spec.bounds)
    return mappings


def _first_round(spec: Search, forms: list[Candidate], periods: tuple[int, ...]) -> Round:
    leniency = _LEAST_SQUARES_LENIENCY if spec.classical else 1.0
    guides = order.guides(forms, spec.single_start and not spec.starts, spec.pruned)
    return Round(
        first=0,
        last=len(forms),
        guides=guides,
        inherits=order.inherited(forms, guides["parent"], len(periods), spec.pruned),
        tolerance=solver.ROUGH,
        trust=TRUST * (spec.pruned and not spec.verified),
        easy_length=EASY_LENGTH if spec.pruned else math.inf,
        maxiter=min(spec.maxiter, sys.maxsize),
        margin=MARGIN if spec.single_start and (spec.combine or spec.shrinkage) else math.inf,
        look_ahead=max(_LOOK_AHEAD, 2.0 * min(periods, default=0)),
        leniency=leniency if spec.searched and len(forms) > 1 else math.inf,
        wants_lagged=spec.ar is None and any(form.ar for form in forms),
    )


def _more_starts(spec: Search, free: np.ndarray) -> list[np.ndarray]:
    """List the other starts. They differ in the rates, so they are pointless if none is free."""
    if (
        spec.single_start
        or spec.starts
        or not (free[:, :START_LEVEL].any() or free[:, GAMMAS:].any())
    ):
        return []
    return [np.array(_widen(start, free.shape[1])) for start in _MORE_STARTS]


def _seasonal_freedom(periods: tuple[int, ...]) -> int:
    """Count the free seasonal states. A period that divides another adds none."""
    return sum(m - 1 for m in periods if not any(o != m and o % m == 0 for o in periods))


def _widen(start: tuple[float, ...], width: int) -> tuple[float, ...]:
    return start[:GAMMAS] + start[GAMMAS:] * (width - GAMMAS)


def user_start(spec: Search, plan: Plan, c: int, periods: tuple[int, ...]) -> np.ndarray:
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
    shares = (wanted - plan.tried.floor[c]) / share_ranges(np.array([alpha]), plan.tried, c)[0]
    if spec.classical:
        shares[BETA] = wanted[BETA]
    return np.where(np.isnan(shares), z, shares)
