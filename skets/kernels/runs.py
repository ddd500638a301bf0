"""Run fitted models: through data, which also forecasts, or through shocks."""

import math
from typing import Any, Final, NamedTuple

import numpy as np

from skets.kernels.jit import inline, keep_small, kernel
from skets.kernels.layout import (
    CARRY,
    LEVEL,
    LINE_DECAY,
    LINE_MEAN,
    LINE_SLOPE,
    SEASONS,
    TREND,
    Data,
    Kind,
    Models,
)
from skets.kernels.recursion import (
    Form,
    Line,
    Rates,
    Ring,
    State,
    Step,
    follow_line,
    is_feasible,
    step,
    wind,
)

# Rows of a trace. It may stop after any of them. Level and trend are those after the step.
PREDICTION: Final = 0
UNIT: Final = 1
SHOCK: Final = 2
BASE: Final = 3
SEASON: Final = 4
NEW_LEVEL: Final = 5
NEW_TREND: Final = 6
NEW_SEASONS: Final = 7  # a row for each period


TOTALS: Final = np.dtype(
    [
        ("fade", "f8"),  # given: how much of "recent" and "mass" survives each observation
        ("squares", "f8"),  # of the shocks
        ("recent", "f8"),
        ("mass", "f8"),  # the sum of the weights in "recent"
        ("sound", "?"),  # whether every step was feasible and the states are finite
    ]
)


class Cursor(NamedTuple):
    """Buffers for the model being run."""

    ends: np.ndarray
    slots: np.ndarray
    seasons: np.ndarray


class Runs(NamedTuple):
    """For each model: its series, the time of its state, and what the run leaves."""

    owner: np.ndarray
    time: np.ndarray
    state: np.ndarray
    column: np.ndarray  # where the run starts in the trace
    totals: np.ndarray


def allocate(models: Models, states: np.ndarray) -> Cursor:
    count = models.periods.shape[1]
    seasons = np.empty(states.shape[1] - SEASONS)
    return Cursor(np.empty(count, np.int64), np.empty(count, np.int64), seasons)


@inline
def _resume(row: np.ndarray) -> tuple[State, Line]:
    state = State(row[LEVEL], row[TREND], row[CARRY])
    return state, Line(row[LINE_MEAN], row[LINE_SLOPE], row[LINE_DECAY])


@inline
def _advance(
    form: Form, dynamic: bool, rates: Any, now: tuple[State, Line], ring: Ring, move: Any
) -> tuple[Step, tuple[State, Line]]:
    """Take the step ``move = (time, given, seen)``, with Theta's additions to it."""
    t, given, seen = move
    state, line = now
    smoothing = Rates(rates["alpha"], rates["beta"], rates["phi"], rates["rho"])
    out = step(form, smoothing, state, ring, given, seen)
    level, trend, carry = out.state
    if seen:
        level += rates["lift"]
    if dynamic:
        line, drift = follow_line(line, rates["alpha"], out.base + out.shock, t + 1)
        trend = rates["pull"] * drift
    return out, (State(level, trend, carry), line)


@kernel
def run(data: Data, models: Models, runs: Runs, trace: np.ndarray, cursor: Cursor) -> None:
    """Move each state to the end of its series. Over missing values this is a forecast.

    Time counts from ``data.begin``; before it the states wait. The trace leaves out regressors.
    """
    keep_small()
    for j in range(len(runs.owner)):
        begin, row, periods = data.begin[runs.owner[j]], runs.state[j], models.periods[j]
        form = wind(models.forms[j], periods, cursor.ends, cursor.slots, runs.time[j])
        ring = Ring(periods, cursor.ends, cursor.slots, models.gammas[j], row[SEASONS:])
        dynamic, rates = models.forms[j]["dynamic"], models.rates[j]
        now = _resume(row)
        column = runs.column[j]
        totals = runs.totals[j]
        fade, squares, recent, mass, sound = totals["fade"], 0.0, 0.0, 0.0, True
        for t in range(runs.time[j], data.end[runs.owner[j]] - begin):
            given = data.y[begin + t]
            seen = not math.isnan(given)
            if seen:
                for k in range(data.x.shape[1]):
                    given -= models.coef[j, k] * data.x[begin + t, k]
            out, later = _advance(
                form, dynamic, rates, now, ring, (t, given if seen else 0.0, seen)
            )
            sound &= not seen or is_feasible(form, now[0], out)
            if seen and not (dynamic and t < 2):  # a line needs two values
                square = out.shock * out.shock
                squares, recent, mass = squares + square, fade * recent + square, fade * mass + 1.0
            if t >= 0:
                now = later
            if len(trace) > PREDICTION:
                trace[PREDICTION, column] = out.prediction
            if len(trace) > SEASON:
                trace[UNIT, column] = out.unit
                trace[SHOCK, column] = out.shock if seen else math.nan
                trace[BASE, column], trace[SEASON, column] = out.base, out.season
            if len(trace) > NEW_TREND:
                trace[NEW_LEVEL, column], trace[NEW_TREND, column] = now[0].level, now[0].trend
                for k in range(form.n_periods):
                    slot = ring.ends[k] - periods[k] + t % periods[k]
                    trace[NEW_SEASONS + k, column] = ring.seasons[slot]
            column += 1
        row[LEVEL], row[TREND], row[CARRY] = now[0]
        row[LINE_MEAN], row[LINE_SLOPE], row[LINE_DECAY] = now[1]
        for k in range(len(row)):
            sound &= math.isfinite(row[k])
        totals["squares"], totals["recent"], totals["mass"] = squares, recent, mass
        totals["sound"] = sound


class Paths(NamedTuple):
    """Paths to simulate. Series i owns the rows ``rows[i]:rows[i + 1]`` of ``values``."""

    model: np.ndarray  # [series, path]: the model that the path follows
    time: np.ndarray  # by model
    state: np.ndarray  # by model
    rows: np.ndarray
    values: np.ndarray  # [row, path]: shocks on entry, the simulated values on return


@inline
def _walk(
    models: Models, j: int, row: np.ndarray, t: int, path: np.ndarray, cursor: Cursor
) -> None:
    """Replace the shocks in ``path`` by the values that they give from the state ``row``."""
    periods = models.periods[j]
    form = wind(models.forms[j], periods, cursor.ends, cursor.slots, t)
    for k in range(form.n_periods):
        slot = cursor.slots[k]
        for _ in range(periods[k] if periods[k] < len(path) else len(path)):
            cursor.seasons[slot] = row[SEASONS + slot]
            slot += 1 if slot + 1 < cursor.ends[k] else 1 - periods[k]
    ring = Ring(periods, cursor.ends, cursor.slots, models.gammas[j], cursor.seasons)
    dynamic, rates = models.forms[j]["dynamic"], models.rates[j]
    now = _resume(row)
    for h in range(len(path)):
        out, later = _advance(form, dynamic, rates, now, ring, (t + h, path[h], False))
        if t + h >= 0:
            now = later
        path[h] = out.prediction + out.unit * out.shock


@kernel
def simulate(models: Models, paths: Paths, cursor: Cursor) -> None:
    """Turn shocks into sample paths."""
    for i in range(len(paths.model)):
        for r in range(paths.model.shape[1]):
            j = paths.model[i, r]
            path = paths.values[paths.rows[i] : paths.rows[i + 1], r]
            _walk(models, j, paths.state[j], paths.time[j], path, cursor)


_NUDGE = 1e-6


@kernel
def respond(models: Models, paths: Paths, squares: np.ndarray, cursor: Cursor) -> None:
    """Sum the squared responses of each step to every shock up to it, for each listed model.

    Times the shocks' variance this is the forecast variance: exactly if the model is linear,
    else to first order. ``paths.values`` is room for two paths.
    """
    for i in range(len(paths.model)):
        j, steps = paths.model[i, 0], paths.rows[i + 1] - paths.rows[i]
        calm, path = paths.values[:steps, 0], paths.values[:steps, 1]
        nudge = _NUDGE
        if models.forms[j]["error"] != Kind.MUL and models.forms[j]["dynamic"]:
            nudge = 1.0  # linear, so the size is free, and a large one rounds least
        elif models.forms[j]["error"] != Kind.MUL:
            nudge *= abs(paths.state[j, LEVEL]) + _NUDGE
        for hit in range(-1, steps):
            for h in range(steps):
                path[h] = nudge if h == hit else 0.0
            _walk(models, j, paths.state[j], paths.time[j], path, cursor)
            for h in range(steps):
                if hit < 0:
                    calm[h], squares[i, h] = path[h], 0.0
                squares[i, h] += ((path[h] - calm[h]) / nudge) ** 2
