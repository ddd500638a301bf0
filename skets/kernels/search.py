"""Fit candidate forms to series, each from one start."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save, value
from skets.kernels.jit import helper, inline, keep_small, kernel
from skets.kernels.layout import PHI, Data, Kind, Row, Status
from skets.kernels.objective import Problem, Scratch, objective
from skets.kernels.solver import Box, Stop, Work, clip, minimiser

# A path is wild if it strays too far from the data's range within the steps looked ahead.
# The longer the series beside that stretch, the less its range should change in it.
_STRAY, _STRAY_BY_SHARE, _MOST_STRAY = 0.5, 6.0, 4.0  # in ranges of the data
_WILD_VARIANCE = 1.0  # of relative errors: beyond it, their forecast variance explodes

FIT = np.dtype(
    [
        ("penalty", "f8"),  # given: what the information criterion adds to F
        ("due", "?"),  # given: whether the candidate is still to be fitted
        ("status", "i1"),
        ("steps", "i8"),  # counted on from the given number
        ("f", "f8"),
        ("shrinkage", "f8"),  # the part of F that is not likelihood
        ("lagged", "f8"),  # the autocorrelation of the shocks at lag 1
    ]
)

GUIDE = np.dtype(
    [
        ("parent", "i8"),  # an earlier candidate whose estimates to start from, or -1
        # The candidate is skipped if an earlier one, its witness, is over a margin behind a rival.
        ("witness", "i8"),
        ("rival", "i8"),  # -1 for the best so far of those that set the pace
        ("sets_pace", "?"),
        ("undamps", "?"),  # then a witness that wanted less damping than it may have says nothing
        ("margin", "f8"),
        ("margin_by_value", "f8"),  # what each value of the series adds to it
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

    first: int  # the range of candidates to fit
    last: int
    guides: np.ndarray  # by candidate
    inherits: np.ndarray  # [candidate, entry of z]: which estimates it takes from its parent
    tolerance: float
    trust: float
    maxiter: int
    margin: float  # a candidate this far behind the best criterion is abandoned
    look_ahead: float  # steps in which a fit must not run wild
    leniency: float  # how much more than usual it takes to be wild; inf marks nothing


class Fits(NamedTuple):
    """Arrays by [series, candidate]."""

    z: np.ndarray  # the start on entry, the estimate on return
    lower: np.ndarray
    upper: np.ndarray
    results: np.ndarray
    roots: np.ndarray  # like y: its square roots, if a form is of them


@helper
def _is_wild(
    form: Row,
    periods: np.ndarray,
    seasons: np.ndarray,
    end: Row,
    phi: float,
    look_ahead: float,
    leniency: float,
) -> bool:
    """Tell whether the states that the objective ended with lead far outside the data."""
    keep_small()
    multiplies = form["season"] == Kind.MUL
    least = most = 1.0 if multiplies else 0.0
    slot = 0
    for period in periods:
        small, large = math.inf, -math.inf
        for _ in range(period):
            season = value(load(seasons, slot))
            small, large = clip(small, -math.inf, season), clip(large, season, math.inf)
            slot += 1
        if period > 0:
            least = least * small if multiplies else least + small
            most = most * large if multiplies else most + large
    level, trend, n = end["level"], end["trend"], end["count"]
    steps = clip(look_ahead, 0.0, 0.5 * n)
    reach = steps if phi == 1.0 else phi * (1.0 - math.pow(phi, steps)) / (1.0 - phi)
    ahead = level * math.pow(trend, reach) if form["trend"] == Kind.MUL else level + trend * reach

    if multiplies and not (least > 0.0 and level > 0.0):
        return True
    # Under a multiplicative season, additive errors get divided by the level and by the season.
    size = 1.0 if form["error"] == Kind.MUL else level * least if multiplies else math.inf
    if end["variance"] > _WILD_VARIANCE * (leniency * size) * (leniency * size):
        return True
    top, bottom = clip(level, ahead, math.inf), clip(level, -math.inf, ahead)
    top = top * most if multiplies else top + most
    bottom = bottom * (least if bottom > 0.0 else most) if multiplies else bottom + least
    slack = clip(leniency * (_STRAY + _STRAY_BY_SHARE * steps / n), 0.0, _MOST_STRAY) * (
        end["high"] - end["low"]
    )
    return not (end["low"] - slack - 1e-9 <= bottom and top <= end["high"] + slack + 1e-9)


@inline
def _criterion(result: Row) -> float:
    return result["f"] - result["shrinkage"] + result["penalty"]


@inline
def _is_hopeless(guide: Row, results: np.ndarray, pace: float, length: int) -> bool:
    if guide["witness"] < 0:
        return False
    witness = results[guide["witness"]]
    rival = pace if guide["rival"] < 0 else _criterion(results[guide["rival"]])
    behind = _criterion(witness) - rival - guide["margin"] - guide["margin_by_value"] * length
    # A witness that failed or ran wild says nothing about the others. One that was skipped does.
    return behind > 0.0 and (
        witness["status"] <= Status.MAXITER or witness["status"] == Status.OUTCLASSED
    )


@kernel
def search(
    data: Data, tried: Candidates, how: Round, fits: Fits, work: Work, scratch: Scratch
) -> None:
    """Minimise F for each series and each candidate that is due."""
    keep_small()
    z = work.z
    for i in range(len(data.begin)):
        begin, end = data.begin[i], data.end[i]
        x, results = data.x[begin:end], fits.results[i]
        leader = pace = seasonal_pace = math.inf
        for c in range(how.last):
            result, guide = results[c], how.guides[c]
            due = c >= how.first and result["due"]
            # A quick level hides what a season is worth beside autocorrelated errors.
            seasonal = tried.forms[c]["season"] != Kind.NONE
            mark = seasonal_pace if seasonal and tried.forms[c]["ar"] else pace
            if (
                due
                and _is_hopeless(guide, results, mark, end - begin)
                and not (
                    guide["undamps"]
                    and fits.z[i, guide["witness"], PHI] == fits.upper[i, guide["witness"], PHI]
                )
            ):
                result["f"], result["status"] = math.inf, Status.OUTCLASSED.value
            elif due:
                form, periods, found = tried.forms[c], tried.periods[c], fits.z[i, c]
                box = Box(fits.lower[i, c], fits.upper[i, c], tried.centre[c], tried.weight[c])
                parent = guide["parent"]
                warm = parent >= 0 and results[parent]["f"] < math.inf
                for j in range(len(z)):
                    start = load(found, j)
                    if warm and j < len(box.weight) and how.inherits[c, j]:
                        start = fits.z[i, parent, j]
                    save(z, j, clip(start, load(box.lower, j), load(box.upper, j)))

                y = (fits.roots if form["root"] else data.y)[begin:end]
                problem = Problem(
                    y, x, form, tried.mappings[c], periods, tried.floor[c], tried.cap[c], scratch
                )
                hopeless = leader + how.margin - result["penalty"]
                stop = Stop(
                    how.tolerance,
                    how.maxiter - result["steps"],
                    hopeless,
                    how.trust,
                    leader - result["penalty"],
                )
                f, shrinkage, status, steps = _minimise(problem, work, box, stop)
                if how.leniency < math.inf and status <= Status.MAXITER:
                    seasons, last, phi = scratch.seasons, scratch.ending[0], load(z, PHI)
                    if _is_wild(form, periods, seasons, last, phi, how.look_ahead, how.leniency):
                        status = Status.WILD.value
                result["f"], result["shrinkage"], result["status"] = f, shrinkage, status
                result["steps"] += steps
                result["lagged"] = scratch.ending[0]["lagged"]
                for j in range(len(z)):
                    save(found, j, load(z, j))
            if result["status"] <= Status.MAXITER:
                leader = clip(_criterion(result), -math.inf, leader)
                if guide["sets_pace"]:
                    pace = clip(_criterion(result), -math.inf, pace)
                    seasonal_pace = pace if seasonal else seasonal_pace  # those heads come first
