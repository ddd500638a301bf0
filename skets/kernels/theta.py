"""Fit the Theta models to seasonally adjusted series."""

import math
from enum import IntEnum
from typing import Final, NamedTuple

import numpy as np

from skets.kernels.duals import load, save, value, variable
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import Data, Row
from skets.kernels.recursion import Line, follow_line
from skets.kernels.solver import PRECISE, ROUGH, Box, Stop, Work, clip, copy, minimiser

# Columns of the vector that is optimised.
ALPHA: Final = 0
FIRST: Final = 1  # the initial level
PULL: Final = 2  # 1 - 1/theta
DRIFT: Final = 3
SIZE: Final = 4

_MAXITER = 200


class Method(IntEnum):
    SMOOTHING = 0  # simple smoothing alone; the slope is fitted apart
    LIKELIHOOD = 1  # ARIMA(0,1,1) with drift
    STATIC = 2
    DYNAMIC = 3


class Problem(NamedTuple):
    y: np.ndarray
    method: int
    line: Row  # the first prediction is z[FIRST] + pull * (intercept + slope)


class Fits(NamedTuple):
    """Arrays by series."""

    lines: np.ndarray
    first: np.ndarray  # the start
    z: np.ndarray  # the estimate
    lower: np.ndarray
    upper: np.ndarray
    f: np.ndarray
    variance: np.ndarray
    status: np.ndarray
    steps: np.ndarray


@helper
def objective(problem: Problem, work: Work, block: int) -> tuple[int, float, float]:
    """Run the model at ``work.z``, as simple smoothing of the whole prediction with a drift."""
    keep_small()
    y, method, start = problem
    z, lane = work.z, work.lane
    alpha, pull = variable(z[ALPHA], lane[ALPHA]), variable(z[PULL], lane[PULL])
    zero = variable(0.0, -1)
    level = variable(z[FIRST], lane[FIRST]) + pull * start["intercept"]
    trend = variable(z[DRIFT], lane[DRIFT]) + pull * start["slope"]
    line = Line(zero + start["mean"], zero, zero + 1.0)

    innovations = work.innovations[0]
    rows, squares, counted = 0, 0.0, 0
    # The exact likelihood integrates the initial level out, which leaves this sum's logarithm.
    reach, memory = zero, zero + 1.0
    for t in range(len(y)):
        prediction, seen = level + trend, not math.isnan(load(y, t))
        error = load(y, t) - prediction if seen else zero
        level = prediction + alpha * error
        if method == Method.DYNAMIC:
            line, drift = follow_line(line, alpha, zero + y[t] if seen else prediction, t + 1)
            trend = pull * drift
        counted += seen
        if seen and (counted > 2 or method != Method.DYNAMIC):
            save(innovations, rows, error)
            rows += 1
            squares += value(error) * value(error)
            if method == Method.LIKELIHOOD and value(memory) > 1e-20:
                reach += memory
                memory *= (1.0 - alpha) * (1.0 - alpha)
    if method != Method.LIKELIHOOD:
        save(work.jacobian, 0, zero)
        return rows, clip(rows * 1.0, 1.0, math.inf), squares
    logarithm = math.log(value(reach)) + (reach - value(reach)) / value(reach)  # as a dual
    save(work.jacobian, 0, 0.5 * logarithm)
    return rows, clip(rows - 1.0, 1.0, math.inf), squares


_minimise = minimiser(objective)


@kernel
def fit(data: Data, method: int, alphas: np.ndarray, fits: Fits, work: Work) -> None:
    """Minimise F for each series: roughly from each of the alphas, then precisely from the best."""
    keep_small()
    z, nothing = work.z, alphas[:0]
    for i in range(len(data.begin)):
        problem = Problem(data.y[data.begin[i] : data.end[i]], method, fits.lines[i])
        box = Box(fits.lower[i], fits.upper[i], nothing, nothing)
        best, taken = math.inf, 0
        for start in range(len(alphas) + 1):
            last = start == len(alphas)
            copy(fits.z[i] if last else fits.first[i], z)
            if not last:
                z[ALPHA] = clip(alphas[start], box.lower[ALPHA], box.upper[ALPHA])
            stop = Stop(PRECISE if last else ROUGH, np.int64(_MAXITER), math.inf, 0.0, 0.0)
            f, _, status, steps = _minimise(problem, work, box, stop)
            if f < best or last:
                fits.f[i], fits.status[i], fits.steps[i] = f, status, steps + taken * last
                best, taken = f, steps
                copy(z, fits.z[i])
        ended = objective(problem, work, np.int64(0))
        fits.variance[i] = ended[2] / ended[1]
