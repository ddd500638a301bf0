"""From settings and a list of forms to the candidates that the search kernel takes."""

import functools
import math
import pickle
import sys

import numpy as np

from skets.kernels import solver
from skets.kernels.layout import ALPHA, BETA, FORM, GAMMAS, START_LEVEL, Kind
from skets.kernels.objective import MAPPING
from skets.kernels.search import Candidates, Round
from skets.models.ets.estimate import order, priors
from skets.models.ets.estimate.bounds import RATE_NAMES, box_of, per_period, share_ranges
from skets.models.ets.estimate.forms import Search, candidates
from skets.models.ets.members import CANDIDATE

# Normal equations cost the square of the number of seasonal states. With more states than
# this, they are held at their decomposition, which keeps the cost linear in the period.
_MOST_STATES_PINNED = 64
_MOST_STATES_SEARCHED = 24

# Starts for alpha, the share of beta, phi, rho and the shares of the gammas.
_FIRST_START = (0.4, 0.05, 0.95, 0.0, 0.2)
# A quick level can mimic autocorrelated errors. These forms start at the other explanation.
_FIRST_AR_START = (0.03, 0.05, 0.95, 0.9, 0.2)
# The likelihood has modes on the bounds, so an exact fit tries corners as well.
_MORE_STARTS = [
    (0.02, 0.02, 0.97, 0.6, 0.01),
    (0.1, 0.9, 0.85, 0.0, 0.4),
    (0.95, 0.6, 0.85, 0.0, 0.7),
    (0.15, 0.02, 0.99, 0.0, 0.02),
    (0.03, 0.99, 0.98, 0.0, 0.02),
    (0.99, 0.01, 0.99, 0.0, 0.01),
]

_LOOK_AHEAD = 12.0  # or two cycles: a trend that mimics the season shows itself only over those
_LEAST_SQUARES_LENIENCY = 10.0  # Holt-Winters leaves the lowest sum of squares only in extremes

TRUST = 0.4
"""A shrunk search takes a last step that promises less than this in F without checking it."""

EASY_LENGTH = 100.0
"""On longer series it stops sooner, since a standard error then barely moves the forecast."""

MARGIN = 12.0
"""A candidate that cannot come within this of the best criterion would get no weight."""


class Plan:
    """The candidates for one set of periods. Its ``head`` of z ends before the coefficients."""

    def __init__(self, spec: Search, periods: tuple[int, ...], regressors: bool) -> None:
        self.spec, self.periods, self.head = spec, periods, GAMMAS + len(periods)
        forms = candidates(spec, periods)
        self.candidates = forms = order.by_family(forms) if spec.pruned else forms
        self.forms = table = np.zeros(len(forms), FORM)
        for name in ("error", "trend", "season", "damped", "ar", "root"):
            table[name] = [getattr(form, name) for form in forms]
        table["winters"] = spec.winters & (table["season"] != Kind.NONE)
        self.considered = np.zeros(len(forms), CANDIDATE)  # the rows that a fit fills in
        self.considered["form"] = table
        self.reserves = np.array([form.reserve for form in forms])
        self.optional_ar = table["ar"] & (spec.ar is None)  # tried only where they may pay

        boxes = np.array([box_of(spec, form, periods) for form in forms])
        self.lower, self.upper, floor, cap = boxes.transpose(1, 0, 2).copy()
        free = self.lower < self.upper
        centre, weight = priors.centres_and_weights(free & spec.shrinkage)
        states, self.free_seasons = self._seasonal_states(regressors)
        used = np.zeros((len(forms), len(periods)), np.int64)
        for row, form in zip(used, forms, strict=True):
            row[: len(form.periods)] = form.periods
        self.tried = Candidates(table, self._mappings(), used, floor, cap, centre, weight)
        self.counted = states + 1  # estimates that the solver does not see, the variance included
        # The estimates that shrinkage holds. The prior on alpha is too wide to count.
        self.shrunk = np.count_nonzero(weight[:, BETA:], axis=1)
        self.shrunk += states * ~self.free_seasons * spec.shrinkage

        # Those that start from the same states: by scale, season and periods, then by trend.
        self.kin: dict[tuple[bool, Kind, tuple[int, ...]], dict[Kind, list[int]]] = {}
        for c, form in enumerate(forms):
            by_trend = self.kin.setdefault((form.root, form.season, form.periods), {})
            by_trend.setdefault(form.trend, []).append(c)
        self.first_round = self._first_round()
        self.first = np.array([self._first_start(c) for c in range(len(forms))])
        # The other starts differ in the rates, so they are pointless if none is free.
        has_rates = free[:, :START_LEVEL].any() or free[:, GAMMAS:].any()
        restarts = has_rates and not (spec.single_start or spec.starts)
        self.more_starts = _MORE_STARTS if restarts else []

    def with_rates(self, z: np.ndarray, start: tuple[float, ...]) -> np.ndarray:
        """Return a copy of z with the rates of a start."""
        z = z.copy()
        z[..., :START_LEVEL], z[..., GAMMAS : self.head] = start[:-1], start[-1]
        return z

    def _seasonal_states(self, regressors: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return how many seasonal states each form estimates, and whether the solver does it."""
        spec, forms = self.spec, self.candidates
        estimated = spec.initialization == "estimated" and "initial_seasonal" not in spec.fixed
        most = _MOST_STATES_SEARCHED if spec.single_start else _MOST_STATES_PINNED
        if spec.pruned and not regressors:
            most = 0  # the decomposition forecasts as well as the estimate, at a third of the cost
        states = np.array([_seasonal_freedom(form.periods) * estimated for form in forms])
        return states, np.array([estimated and 0 < sum(form.periods) <= most for form in forms])

    def _mappings(self) -> np.ndarray:
        spec, forms, mappings = self.spec, self.forms, np.zeros(len(self.forms), MAPPING)
        mappings["beta_within_alpha"], mappings["gamma_within_rest"] = True, ~forms["winters"]
        # Level and season trade off exactly, unless an additive season sits on a growth rate.
        distinct = spec.classical & (forms["trend"] == Kind.MUL) & (forms["season"] == Kind.ADD)
        bounded = "initial_seasonal" in spec.bounds
        mappings["normalised"] = self.free_seasons & ~(distinct | bounded)
        return mappings

    def _first_round(self) -> Round:
        spec, count = self.spec, len(self.forms)
        leniency = _LEAST_SQUARES_LENIENCY if spec.classical else 1.0
        guides = order.guides(self.candidates, spec)
        return Round(
            guides=guides,
            inherits=order.inherited(self.candidates, guides["parent"], self.head, spec.pruned),
            tolerance=solver.ROUGH,
            trust=TRUST * (spec.pruned and not spec.verified),
            easy_length=EASY_LENGTH if spec.pruned else math.inf,
            maxiter=min(spec.maxiter, sys.maxsize),
            margin=MARGIN if spec.single_start and (spec.combine or spec.shrinkage) else math.inf,
            look_ahead=max(_LOOK_AHEAD, 2.0 * min(self.periods, default=0)),
            leniency=leniency if spec.searched and count > 1 else math.inf,
        )

    def _first_start(self, c: int) -> np.ndarray:
        """Return a candidate's first rates, which are the user's as far as they are given."""
        form, starts = self.candidates[c], self.spec.starts
        z = self.with_rates(np.zeros(self.head), _FIRST_AR_START if form.ar else _FIRST_START)
        if not starts:
            return z
        wanted = np.full(self.head, math.nan)
        wanted[:START_LEVEL] = [starts.get(name, math.nan) for name in RATE_NAMES]
        if form.season:
            gammas = starts.get("smoothing_seasonal", math.nan)
            picked = per_period("smoothing_seasonal", gammas, form, self.periods)
            wanted[GAMMAS : GAMMAS + len(picked)] = picked
        alpha = starts.get("smoothing_level", z[ALPHA])
        alpha = np.clip([alpha], self.lower[c, ALPHA], self.upper[c, ALPHA])
        shares = (wanted - self.tried.floor[c]) / share_ranges(alpha, self.tried, c)[0]
        if self.spec.classical:
            shares[BETA] = wanted[BETA]
        return np.where(np.isnan(shares), z, shares)


def make_plan(spec: Search, periods: tuple[int, ...], regressors: bool) -> Plan:
    """Return the plan, which callers must not change. Backtests ask for the same one often."""
    return _cached_plan(pickle.dumps((spec, periods, regressors)))  # a spec's dicts do not hash


@functools.lru_cache(maxsize=64)
def _cached_plan(arguments: bytes) -> Plan:
    return Plan(*pickle.loads(arguments))


def _seasonal_freedom(periods: tuple[int, ...]) -> int:
    """Count the free seasonal states. A period that divides another adds none."""
    return sum(m - 1 for m in periods if not any(o != m and o % m == 0 for o in periods))
