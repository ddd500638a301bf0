"""Fit the Theta models to seasonally adjusted series."""

import math
from enum import IntEnum
from typing import Final, NamedTuple

import numpy as np

from skets.kernels.duals import chain, save, value, variable
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import Data, Kind, Row
from skets.kernels.recursion import Form, Line, Rates, Ring, State, follow_line, step
from skets.kernels.solver import PRECISE, ROUGH, Box, Stop, Work, clip, copy, minimiser

# Columns of the vector that is optimised.
ALPHA: Final = 0
FIRST: Final = 1  # the initial level
PULL: Final = 2  # 1 - 1/theta
DRIFT: Final = 3
SIZE: Final = 4


class Method(IntEnum):
    SMOOTHING = 0  # simple smoothing alone; the slope is fitted apart
    LIKELIHOOD = 1  # ARIMA(0,1,1) with drift
    STATIC = 2
    DYNAMIC = 3


class Problem(NamedTuple):
    y: np.ndarray
    method: int
    line: Row  # the first prediction is z[FIRST] + pull * (intercept + slope)
    ring: Ring  # empty: the season is already out


class Fits(NamedTuple):
    """Arrays by series."""

    lines: np.ndarray
    z: np.ndarray  # the start on entry, the estimate on return
    lower: np.ndarray
    upper: np.ndarray
    f: np.ndarray
    variance: np.ndarray
    status: np.ndarray
    steps: np.ndarray


class Settings(NamedTuple):
    method: int
    alphas: np.ndarray  # the values of alpha to start from
    maxiter: int
    ring: Ring
    first: np.ndarray  # room for one z


@helper
def objective(problem: Problem, work: Work, block: int) -> tuple[int, float, float]:
    """Run the model at ``work.z``, as simple smoothing of the whole prediction with a drift."""
    keep_small()
    y, method, start, ring = problem
    z, lane = work.z, work.lane
    alpha, pull = variable(z[ALPHA], lane[ALPHA]), variable(z[PULL], lane[PULL])
    zero = variable(0.0, -1)
    form = Form(
        np.int8(Kind.ADD.value), np.int8(Kind.ADD.value), np.int8(Kind.NONE.value), False, False, 0
    )
    rates = Rates(alpha, zero, zero + 1.0, zero)
    level = variable(z[FIRST], lane[FIRST]) + pull * start["intercept"]
    state = State(level, variable(z[DRIFT], lane[DRIFT]) + pull * start["slope"], zero)
    line = Line(zero + start["mean"], zero, zero + 1.0)

    innovations = work.innovations[0]
    rows, squares, counted = 0, 0.0, 0
    # The exact likelihood integrates the initial level out, which leaves this sum's logarithm.
    reach, memory = zero, zero + 1.0
    for t in range(len(y)):
        seen = not math.isnan(y[t])
        out = step(form, rates, state, ring, zero + (y[t] if seen else 0.0), seen)
        state = out.state
        if method == Method.DYNAMIC:
            line, drift = follow_line(line, alpha, zero + y[t] if seen else out.base, t + 1)
            state = State(state.level, pull * drift, zero)
        counted += seen
        if seen and (counted > 2 or method != Method.DYNAMIC):
            save(innovations, rows, out.innovation)
            rows += 1
            squares += value(out.innovation) * value(out.innovation)
            if method == Method.LIKELIHOOD and value(memory) > 1e-20:
                reach += memory
                memory *= (1.0 - alpha) * (1.0 - alpha)
    if method == Method.LIKELIHOOD:
        save(work.jacobian, 0, chain(reach, math.log(value(reach)), 1.0 / value(reach)) * 0.5)
    else:
        save(work.jacobian, 0, zero)
    n = rows - 1.0 if method == Method.LIKELIHOOD else rows * 1.0
    return rows, clip(n, 1.0, math.inf), squares


_minimise = minimiser(objective)


@kernel
def fit(data: Data, settings: Settings, fits: Fits, work: Work) -> None:
    """Minimise F for each series: roughly from each start, then precisely from the best."""
    keep_small()
    z, first, nothing = work.z, settings.first, settings.first[:0]
    for i in range(len(data.begin)):
        y = data.y[data.begin[i] : data.end[i]]
        problem = Problem(y, settings.method, fits.lines[i], settings.ring)
        box = Box(fits.lower[i], fits.upper[i], nothing, nothing)
        copy(fits.z[i], first)
        best, taken = math.inf, 0
        for start in range(len(settings.alphas) + 1):
            last = start == len(settings.alphas)
            copy(fits.z[i] if last else first, z)
            if not last:
                z[ALPHA] = clip(settings.alphas[start], box.lower[ALPHA], box.upper[ALPHA])
            stop = Stop(PRECISE if last else ROUGH, settings.maxiter, math.inf, 0.0, 0.0)
            f, _, status, steps = _minimise(problem, work, box, stop)
            if f < best or last:
                fits.f[i], fits.status[i], fits.steps[i] = f, status, steps + taken * last
                best, taken = f, steps
                copy(z, fits.z[i])
        ended = objective(problem, work, np.int64(0))
        fits.variance[i] = ended[2] / ended[1]
