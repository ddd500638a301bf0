"""Fit every candidate form to every series."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.dual import LANES
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import (
    ALPHA,
    BETA,
    GAMMAS,
    PHI,
    START_LEVEL,
    START_TREND,
    Data,
    Kind,
    Status,
)
from skets.kernels.objective import Problem, Scratch, objective
from skets.kernels.solver import Box, Stop, Work, clip, copy, minimiser

# A path is wild if, within this many steps, it strays this many times the data's range from it.
_LOOK_AHEAD = 12
_STRAY = 4.0
_WILD_VARIANCE = 1.0  # of relative errors: beyond it, their forecast variance explodes

# Tolerances in -2 log-likelihood. The rough one moves a candidate's weight by under 1%.
_ROUGH, _PRECISE = 0.03, 1e-8

_minimise = minimiser(objective)


class Candidates(NamedTuple):
    """The forms to try, one a row."""

    forms: np.ndarray
    mappings: np.ndarray
    periods: np.ndarray
    floor: np.ndarray
    cap: np.ndarray
    centre: np.ndarray
    weight: np.ndarray
    starts: np.ndarray  # values for the first entries of z, a row a start; NaN keeps the given
    parents: np.ndarray  # an earlier candidate whose estimates to start from, or -1
    reserves: np.ndarray  # whether it is tried only if no earlier candidate is sound
    precise: bool
    maxiter: int
    margin: float  # a candidate this far behind the best criterion is abandoned
    guarded: bool  # whether to mark wild fits


class Fits(NamedTuple):
    """Arrays by [series, candidate]. Only those marked ``CONVERGED`` on entry are fitted."""

    z: np.ndarray  # the start on entry, the estimate on return
    lower: np.ndarray
    upper: np.ndarray
    penalty: np.ndarray  # what the information criterion adds to F
    f: np.ndarray  # F at the estimate, less the shrinkage
    status: np.ndarray
    steps: np.ndarray
    leader: np.ndarray  # by series: the best criterion so far


@helper
def _rescue(problem: Problem, z: np.ndarray) -> None:
    """Start from a level that follows the data, which keeps every prediction positive."""
    keep_small()
    z[ALPHA], z[BETA] = 0.99, 0.0
    z[START_TREND] = 1.0 if problem.form["trend"] == Kind.MUL else 0.0
    if not math.isnan(problem.y[0]):
        z[START_LEVEL] = problem.y[0]
    seasons = len(z) - len(problem.scratch.seasons)
    for j in range(GAMMAS, len(z)):
        z[j] = 1.0 if j >= seasons and problem.form["season"] == Kind.MUL else 0.0


@helper
def _is_wild(problem: Problem, phi: float) -> bool:
    """Tell whether the states of the objective's last run lead far outside the data."""
    keep_small()
    form, scratch = problem.form, problem.scratch
    end = scratch.ending[0]
    level, trend, low, high = end["level"], end["trend"], end["low"], end["high"]
    ahead = level
    for _ in range(_LOOK_AHEAD if len(problem.y) > 2 * _LOOK_AHEAD else len(problem.y) // 2):
        trend = math.pow(trend, phi) if form["trend"] == Kind.MUL else trend * phi
        ahead = ahead * trend if form["trend"] == Kind.MUL else ahead + trend
    multiplies = form["season"] == Kind.MUL
    least = most = 1.0 if multiplies else 0.0
    slot = 0
    for period in problem.periods:
        small, large = math.inf, -math.inf
        for _ in range(period):
            small = clip(small, -math.inf, scratch.seasons[slot, LANES])
            large = clip(large, scratch.seasons[slot, LANES], math.inf)
            slot += 1
        if period > 0:
            least = least * small if multiplies else least + small
            most = most * large if multiplies else most + large
    if multiplies and not (least > 0.0 and level > 0.0):
        return True
    if form["error"] == Kind.MUL:
        if end["variance"] > _WILD_VARIANCE:
            return True
    elif multiplies and end["variance"] > _WILD_VARIANCE * (level * least) * (level * least):
        return True  # the errors get divided by the level and by the season
    slack = _STRAY * (high - low) + 1e-9
    for base in (level, ahead):
        for season in (least, most):
            if not low - slack <= (base * season if multiplies else base + season) <= high + slack:
                return True
    return False


@kernel
def search(
    data: Data, tried: Candidates, which: np.ndarray, fits: Fits, work: Work, scratch: Scratch
) -> None:
    """Minimise F for each series and each candidate in ``which``, from each start."""
    keep_small()
    z, first = work.z, scratch.first
    for i in range(len(data.begin)):
        y, x = data.y[data.begin[i] : data.end[i]], data.x[data.begin[i] : data.end[i]]
        leader = fits.leader[i]
        for c in which:
            if tried.reserves[c] and leader < math.inf:
                fits.status[i, c] = Status.NOT_TRIED.value
            if fits.status[i, c] != Status.CONVERGED:
                continue
            form, periods = tried.forms[c], tried.periods[c]
            problem = Problem(
                y, x, form, tried.mappings[c], periods, tried.floor[c], tried.cap[c], scratch
            )
            box = Box(fits.lower[i, c], fits.upper[i, c], tried.centre[c], tried.weight[c])
            found, parent = fits.z[i, c], tried.parents[c]
            copy(found, first)
            if parent >= 0 and fits.status[i, parent] <= Status.OUTCLASSED:
                for j in range(len(box.weight)):
                    if fits.lower[i, parent, j] < fits.upper[i, parent, j]:
                        first[j] = fits.z[i, parent, j]
            best, taken = math.inf, 0
            hopeless = leader + tried.margin - fits.penalty[i, c]
            fits.status[i, c] = Status.FAILED.value
            # Each start roughly; a rescue if none was feasible; then the best one precisely.
            for start in range(len(tried.starts) + 2):
                stop = Stop(_ROUGH, tried.maxiter, hopeless)
                copy(first, z)
                if start < len(tried.starts):
                    for j in range(tried.starts.shape[1]):
                        if not math.isnan(tried.starts[start, j]):
                            z[j] = tried.starts[start, j]
                elif start == len(tried.starts) and best == math.inf:
                    _rescue(problem, z)
                elif start > len(tried.starts) and best < math.inf and tried.precise:
                    copy(found, z)
                    best, taken = math.inf, fits.steps[i, c]
                    stop = Stop(_PRECISE, tried.maxiter - taken, hopeless)
                else:
                    continue
                for j in range(len(z)):
                    z[j] = clip(z[j], box.lower[j], box.upper[j])
                f, status, steps = _minimise(problem, work, box, stop)
                if not f < best:
                    continue
                best = f
                for j in range(len(box.weight)):
                    f -= box.weight[j] * (z[j] - box.centre[j]) * (z[j] - box.centre[j])
                if tried.guarded and status <= Status.MAXITER and _is_wild(problem, z[PHI]):
                    status = Status.WILD.value
                fits.f[i, c], fits.status[i, c], fits.steps[i, c] = f, status, taken + steps
                copy(z, found)
            if fits.status[i, c] <= Status.MAXITER and fits.f[i, c] + fits.penalty[i, c] < leader:
                leader = fits.leader[i] = fits.f[i, c] + fits.penalty[i, c]
