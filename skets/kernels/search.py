"""Fit candidate forms to series, each from one start."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.divergence import extent_of, is_divergent
from skets.kernels.duals import load, save, value
from skets.kernels.jit import inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import PHI, Data, Row, Status
from skets.kernels.objective import Problem, Scratch, objective
from skets.kernels.solver import Box, Stop, Work, clip, copy, minimiser

FAMILY_MARGIN = 4.0
"""A candidate is skipped if its reference is this far behind the best head of a family.

It is also skipped if that is twice as far behind the best of all. A head is skipped if its
reference is twice as far behind the first candidate.
"""

_MOST_EASE = 10.0

FIT = np.dtype(
    [
        ("penalty", "f8"),  # given: what the information criterion adds to F
        ("due", "?"),  # given: whether the candidate is still to be fitted
        ("status", "i1"),
        ("steps", "i8"),  # counted on from the given number
        ("f", "f8"),
        ("shrinkage", "f8"),  # the part of F that is not likelihood
        ("lagged", "f8"),  # the autocorrelation of the innovations at lag 1
    ]
)

GUIDE = np.dtype(
    [
        ("parent", "i8"),  # an earlier candidate whose estimates to start from, or -1
        ("reference", "i8"),  # an earlier one whose result tells if it is worth fitting, or -1
        ("head", "?"),  # whether it is the first of its family
        ("undamps", "?"),  # then a reference that wanted less damping than it may have says nothing
    ]
)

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


class Round(NamedTuple):
    """One call of the search."""

    guides: np.ndarray  # by candidate
    inherits: np.ndarray  # [candidate, entry of z]: which estimates it takes from its parent
    tolerance: float
    trust: float
    easy_length: float  # beyond it, those two grow with the length
    maxiter: int
    margin: float  # a candidate this far behind the best criterion is abandoned
    look_ahead: float  # steps in which a fit must not diverge
    leniency: float  # how much more than usual it takes to be divergent; inf marks nothing
    wants_lagged: bool = False
    first: int = 0  # the range of candidates to fit
    last: int = 0


class Fits(NamedTuple):
    """Arrays by [series, candidate]. The bounds may have one row for all series."""

    z: np.ndarray  # the start on entry, the estimate on return
    lower: np.ndarray
    upper: np.ndarray
    results: np.ndarray
    roots: np.ndarray  # like y: its square roots, if a form is of them


@inline
def _criterion(result: Row) -> float:
    return result["f"] - result["shrinkage"] + result["penalty"]


@inline
def _is_hopeless(guide: Row, fits: Fits, i: int, c: int, pace: float, leader: float) -> bool:
    """Judge candidate c by its reference, given the best criterion of the heads and of all."""
    at, results = guide["reference"], fits.results[i]
    if at < 0 or (guide["undamps"] and fits.z[i, at, PHI] == fits.upper[0, at, PHI]):
        return False
    # A smaller form fits no better than its reference, but it pays less for its parameters. On a
    # few values that saving can exceed any margin.
    saving = clip(results[at]["penalty"] - results[c]["penalty"], 0.0, math.inf)
    mark = clip(pace, -math.inf, leader + FAMILY_MARGIN + saving)
    mark = _criterion(results[0]) + FAMILY_MARGIN if guide["head"] else mark
    # A reference that failed or diverged says nothing about the others. One that was skipped does.
    telling = results[at]["status"] <= Status.MAXITER or results[at]["status"] == Status.PRUNED
    return telling and _criterion(results[at]) > mark + FAMILY_MARGIN


@inline
def _lagged(innovations: np.ndarray, end: Row) -> float:
    """Return the autocorrelation at lag 1 of the innovations that the objective left."""
    keep_rolled()
    total = 0.0
    for t in range(1, int(end["count"])):
        total += value(load(innovations, t)) * value(load(innovations, t - 1))
    return total / (end["variance"] * end["count"])


@kernel
def search(
    data: Data, tried: Candidates, how: Round, fits: Fits, work: Work, scratch: Scratch
) -> None:
    """Minimise F for each series and each candidate that is due."""
    keep_small()
    z, last, head = work.z, scratch.ending[0], tried.weight.shape[1]
    for i in range(len(data.begin)):
        begin, end = data.begin[i], data.end[i]
        x, results = data.x[begin:end], fits.results[i]
        leader = pace = math.inf
        extent, extent_on, row = (0.0, 0.0), -1, i if len(fits.lower) > 1 else 0
        ease = clip((end - begin) / how.easy_length, 1.0, _MOST_EASE)
        for c in range(how.last):
            result, guide, form = results[c], how.guides[c], tried.forms[c]
            due = c >= how.first and result["due"]
            if due and _is_hopeless(guide, fits, i, c, pace, leader):
                result["f"], result["status"] = math.inf, Status.PRUNED.value
            elif due:
                periods, found, parent = tried.periods[c], fits.z[i, c], guide["parent"]
                box = Box(fits.lower[row, c], fits.upper[row, c], tried.centre[c], tried.weight[c])
                warm = parent >= 0 and results[parent]["f"] < math.inf
                inherits, inheritance = how.inherits[c], fits.z[i, parent]
                for j in range(len(z)):
                    start = load(inheritance if warm and j < head and inherits[j] else found, j)
                    save(z, j, clip(start, load(box.lower, j), load(box.upper, j)))

                y = (fits.roots if form["root"] else data.y)[begin:end]
                problem = Problem(
                    y, x, form, tried.mappings[c], periods, tried.floor[c], tried.cap[c], scratch
                )
                maxiter, leading = how.maxiter - result["steps"], leader - result["penalty"]
                stop = Stop(
                    how.tolerance * ease, maxiter, leading + how.margin, how.trust * ease, leading
                )
                f, shrinkage, status, steps = _minimise(problem, work, box, stop)
                if how.leniency < math.inf and status <= Status.MAXITER:
                    if x.shape[1] or extent_on != form["root"]:
                        extent, extent_on = extent_of(y, x, z[head:]), int(form["root"])
                    seasons, phi = scratch.seasons, load(z, PHI)
                    if is_divergent(
                        form, periods, seasons, last, phi, how.look_ahead, how.leniency, extent
                    ):
                        status = Status.DIVERGENT.value
                result["f"], result["shrinkage"], result["status"] = f, shrinkage, status
                result["steps"] += steps
                if how.wants_lagged and f < math.inf:
                    result["lagged"] = _lagged(work.innovations[0], last)
                copy(z, found)
            if result["status"] <= Status.MAXITER:
                leader = clip(_criterion(result), -math.inf, leader)
                pace = clip(_criterion(result), -math.inf, pace) if guide["head"] else pace
