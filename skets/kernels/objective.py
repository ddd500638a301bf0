"""The innovations of an ETS or Holt-Winters model and their derivatives, for the solver."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import LANES, WIDTH, Number, load, save, value, variable
from skets.kernels.jit import helper, inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import ALPHA, BETA, GAMMAS, PHI, RHO, START_LEVEL, START_TREND, Kind, Row
from skets.kernels.recursion import (
    Form,
    Rates,
    Ring,
    State,
    is_feasible,
    is_plain,
    linear,
    plain,
    step,
    wind,
)
from skets.kernels.solver import Box, Work, assign_lanes, linearise

MAPPING = np.dtype(
    [
        ("beta_within_alpha", "?"),
        ("gamma_within_rest", "?"),  # gamma is at most 1 - alpha
        ("normalised", "?"),  # the last state of each season follows from the others
    ]
)
"""How z maps to parameters. An entry for beta or gamma is a share of the range left to it."""

_ENDING = np.dtype([(name, "f8") for name in ("level", "trend", "count", "variance")])
_TINY, _HUGE = 1e-100, 1e100
_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


class Scratch(NamedTuple):
    """The objective's buffers. After a run, ``seasons`` and ``ending`` tell where it ended."""

    ends: np.ndarray
    slots: np.ndarray
    gammas: np.ndarray
    coef: np.ndarray
    seasons: np.ndarray
    ending: np.ndarray  # one record: the last states, and the innovations' number and variance


class Problem(NamedTuple):
    """One form on one series."""

    y: np.ndarray
    x: np.ndarray
    form: Row  # of FORM
    mapping: Row  # of MAPPING
    periods: np.ndarray
    floor: np.ndarray  # the least and the most that beta and each gamma may be, indexed like z
    cap: np.ndarray
    scratch: Scratch


def allocate(n_periods: int, n_regressors: int, n_seasons: int) -> Scratch:
    return Scratch(
        ends=np.empty(n_periods, np.int64),
        slots=np.empty(n_periods, np.int64),
        gammas=np.empty((n_periods, WIDTH)),
        coef=np.empty((n_regressors, WIDTH)),
        seasons=np.empty((n_seasons, WIDTH)),
        ending=np.empty(1, _ENDING),
    )


@inline
def _entry(point: tuple[np.ndarray, np.ndarray, int], i: int) -> Number:
    """Return entry i of ``point = (z, lane, the block's first lane)`` as a dual."""
    return variable(load(point[0], i), load(point[1], i) - point[2])


@inline
def _share(z: Number, room: Number, floor: float, cap: float) -> Number:
    return floor + z * ((room if value(room) < cap else cap) - floor)


@inline
def _sweep(
    form: Form,
    rates: Rates,
    state: State,
    ring: Ring,
    data: _Arrays,
    n_regressors: int,
    out: _Arrays,
) -> tuple[int, float, float]:
    """Run through ``data = (y, x, coef)``, and fill ``out = (innovations, jacobian, ending)``."""
    keep_rolled()
    (y, x, coef), (innovations, log_jacobian, ending) = data, out
    rows, squares, jacobian, product = 0, 0.0, variable(0.0, -1), 1.0
    for t in range(len(y)):
        observed = load(y, t)
        seen = observed == observed
        given = variable(observed if seen else 0.0, -1)
        for j in range(n_regressors if seen else 0):
            given -= load(coef, j) * x[t, j]
        taken = step(form, rates, state, ring, given, seen)
        before, state = state, taken.state
        if not seen:
            continue
        if not is_feasible(form, before, taken):
            return 1, 1.0, math.inf
        save(innovations, rows, taken.innovation)
        rows += 1
        squares += value(taken.innovation) * value(taken.innovation)
        if form.error == Kind.MUL:
            # Logarithms are slow: take one of the product, when it nears the range's end.
            jacobian += (taken.unit - value(taken.unit)) / value(taken.unit)  # its derivatives
            product *= value(taken.unit)
            if not _TINY < product < _HUGE:
                jacobian, product = jacobian + math.log(product), 1.0
    save(log_jacobian, 0, jacobian + math.log(product))
    end = ending[0]
    end["level"], end["trend"], end["count"] = value(state.level), value(state.trend), rows
    end["variance"] = squares / rows
    return rows, rows * 1.0, squares if product > 0.0 else math.inf


@helper
def objective(problem: Problem, work: Work, block: int) -> tuple[int, float, float]:
    """Run the recursion at ``work.z`` with the derivatives of one block of parameters."""
    keep_small()
    y, x, stored, mapping, periods, floor, cap, scratch = problem
    ends, slots, gammas, coef, seasons, ending = scratch
    point = work.z, work.lane, block * LANES
    form = wind(stored, periods, ends, slots, np.int64(0))
    one = variable(1.0, -1)

    alpha = _entry(point, ALPHA)
    room = alpha if mapping["beta_within_alpha"] else one
    beta = _share(_entry(point, BETA), room, load(floor, BETA), load(cap, BETA))
    rates = Rates(alpha, beta, _entry(point, PHI), _entry(point, RHO))
    state = State(_entry(point, START_LEVEL), _entry(point, START_TREND), one * 0.0)
    room = 1.0 - alpha if mapping["gamma_within_rest"] else one
    for i in range(GAMMAS, GAMMAS + form.n_periods):
        save(gammas, i - GAMMAS, _share(_entry(point, i), room, load(floor, i), load(cap, i)))
    i = GAMMAS + len(periods)
    for j in range(len(coef)):
        save(coef, j, _entry(point, i + j))
    i += len(coef)
    for k in range(form.n_periods):
        rest = one * (load(periods, k) * 1.0 if form.season == Kind.MUL else 0.0)
        for j in range(load(slots, k), load(ends, k)):
            season = _entry(point, i + j)
            if mapping["normalised"] and j == load(ends, k) - 1:
                season = rest
                save(work.z, i + j, value(rest))
            save(seasons, j, season)
            rest -= season

    ring = Ring(periods, ends, slots, gammas, seasons)
    data, out = (y, x, coef), (work.innovations[block], work.jacobian[block:], ending)
    # The loop is compiled once in general, and again for each usual kind of form.
    if len(coef) or not is_plain(form):
        return _sweep(form, rates, state, ring, data, len(coef), out)
    if form.error == Kind.ADD and form.season != Kind.MUL and not form.ar:
        return _sweep(linear(form), rates, state, ring, data, np.int64(0), out)
    return _sweep(plain(form), rates, state, ring, data, np.int64(0), out)


@kernel
def score(problem: Problem, work: Work, box: Box) -> float:
    """Return the log-likelihood at ``work.z``, and put its gradient at the start of the room."""
    size = assign_lanes(work, box)
    rows, n, squares = 0, 0.0, 0.0
    for block in range(len(work.innovations)):
        rows, n, squares = objective(problem, work, block)
    linearise(work, box, size, rows, n, squares)
    for i in range(size):
        work.room[i] = -work.room[i] if squares < math.inf else math.nan
    if not squares < math.inf:
        return -math.inf
    return -0.5 * n * (math.log(2.0 * math.pi * squares / n) + 1.0) - work.jacobian[0, LANES]
