"""Where the solver starts for each series and candidate, and within what bounds."""

from typing import NamedTuple

import numpy as np

from skets.core.settings.smoothing import STATES
from skets.kernels import describe
from skets.kernels.duals import LANES
from skets.kernels.layout import START_LEVEL, START_TREND, Data, Kind
from skets.models.ets.estimate.bounds import per_period
from skets.models.ets.estimate.initial import has_unseen_phase, initial_states, less_regression
from skets.models.ets.estimate.plan import Plan


class Start(NamedTuple):
    """Values of z and their bounds. Equal bounds hold a value, and so does NaN."""

    z: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def part(self, c: int | slice, columns: slice) -> "Start":
        """View some columns of some candidates, for all series."""
        return Start(*(each[:, c, columns] for each in self))

    def hold(self, series: np.ndarray | slice = slice(None)) -> None:
        self.lower[series] = self.upper[series] = self.z[series]


def start_and_bounds(plan: Plan, data: Data, roots: np.ndarray, exponent: np.ndarray) -> Start:
    """Return arrays by [series, candidate, column of z]. Series share bounds if they can."""
    spec, head, count = plan.spec, plan.head, len(exponent)
    first_season = head + data.x.shape[1]
    given = spec.fixed.keys() | spec.bounds.keys() | spec.starts.keys()
    untouched = spec.initialization == "estimated" and given.isdisjoint(STATES)
    shared = untouched and not data.x.shape[1]
    shape = len(plan.candidates), first_season + sum(plan.periods)
    bounds = np.full((2, 1 if shared else count, *shape), np.nan)
    start = Start(np.zeros((count, *shape)), *bounds)
    for each, planned in zip(start, (plan.first, plan.lower, plan.upper), strict=True):
        each[:, :, :head] = planned
    if data.x.shape[1]:
        coefficients = start.part(slice(None), slice(head, first_season))
        data = _start_regression(spec.signs, data, coefficients)

    for (root, season, used), by_trend in plan.kin.items():
        own = data._replace(y=roots) if root else data
        found = initial_states(spec, own, season, used)
        for trend, places in by_trend.items():
            states = np.array(found.level_and_trend(trend)).T
            start.z[:, places, START_LEVEL : START_TREND + 1] = states[:, None]
            if used:
                start.z[:, places, first_season : first_season + sum(used)] = found.seasons[:, None]

    for c in np.flatnonzero(plan.free_seasons | (not untouched)).tolist():
        form = plan.candidates[c]
        seasons = start.part(c, slice(first_season, first_season + sum(form.periods)))
        if plan.free_seasons[c]:
            seasons.lower[:], seasons.upper[:] = -np.inf, np.inf
        if not untouched:
            _apply_given_states(plan, c, start, seasons, exponent)
        if plan.free_seasons[c] and "initial_level" in spec.fixed.keys() | spec.bounds.keys():
            # A season that is never observed would take up all the error of a given level.
            seasons.hold(has_unseen_phase(data, form.periods))
        if plan.tried.mappings[c]["normalised"]:
            last = np.cumsum(form.periods) - 1
            seasons.lower[:, last] = seasons.upper[:, last] = 0.0
    return start


def _start_regression(signs: tuple[int, ...], data: Data, coefficients: Start) -> Data:
    """Fill in the coefficients, holding redundant ones at zero. Return y less their effect."""
    k = data.x.shape[1]
    coef = np.empty((len(data.begin), k))
    describe.regress(data, 1, coef, np.zeros((k + 4, -(-k // LANES) * LANES)))
    reach, coef = np.where(np.isnan(coef), 0.0, np.inf), np.nan_to_num(coef)
    lower = np.where(np.greater(signs, 0), 0.0, -reach)
    upper = np.where(np.less(signs, 0), 0.0, reach)
    coef = coef.clip(lower, upper)
    for each, values in zip(coefficients, (coef, lower, upper), strict=True):
        each[:] = values[:, None]
    return less_regression(data, coef)


def _apply_given_states(
    plan: Plan, c: int, start: Start, seasons: Start, exponent: np.ndarray
) -> None:
    """Apply what the settings say about one candidate's initial states."""
    spec, form, periods = plan.spec, plan.candidates[c], plan.periods
    estimated = spec.initialization == "estimated"
    level, trend = (start.part(c, slice(at, at + 1)) for at in (START_LEVEL, START_TREND))
    for name, state, kind, free in (
        ("initial_level", level, Kind.ADD, estimated),
        ("initial_trend", trend, form.trend, estimated),
        ("initial_seasonal", seasons, form.season, plan.free_seasons[c]),
    ):
        if kind == Kind.NONE:
            continue
        shift = -exponent[:, None] * (kind == Kind.ADD)  # ratios have no scale
        given = spec.fixed.get(name, spec.starts.get(name))
        if given is not None:
            flat = np.hstack(per_period(name, given, form, periods)) if state is seasons else given
            state.z[:] = np.ldexp(flat, shift)
        limits = spec.bounds.get(name, (-np.inf, np.inf))
        state.lower[:], state.upper[:] = (np.ldexp(limit, shift) for limit in limits)
        np.clip(state.z, state.lower, state.upper, out=state.z)
        if name in spec.fixed or not free:
            state.hold()
