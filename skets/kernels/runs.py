"""Run fitted models: through data. Through missing values, that is a forecast."""

import math
from typing import Final, NamedTuple

import numpy as np

from skets.kernels.jit import keep_small, kernel
from skets.kernels.layout import (
    CARRY,
    LEVEL,
    LINE_DECAY,
    LINE_MEAN,
    LINE_SLOPE,
    SEASONS,
    TREND,
    Data,
    Models,
)
from skets.kernels.recursion import (
    Line,
    Ring,
    State,
    advance,
    is_feasible,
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


class Runs(NamedTuple):
    """For each model: its series, the time of its state, and what the run leaves."""

    owner: np.ndarray
    time: np.ndarray
    state: np.ndarray
    column: np.ndarray  # where the run starts in the trace
    totals: np.ndarray
    ends: np.ndarray  # these two are buffers, with an entry for each period
    slots: np.ndarray


@kernel
def run(data: Data, models: Models, runs: Runs, trace: np.ndarray) -> None:
    """Move each state to the end of its series.

    Time counts from ``data.begin``; before it the states wait. The trace leaves out regressors.
    """
    keep_small()
    for j in range(len(runs.owner)):
        begin, row, periods = data.begin[runs.owner[j]], runs.state[j], models.periods[j]
        form = wind(models.forms[j], periods, runs.ends, runs.slots, runs.time[j])
        ring = Ring(periods, runs.ends, runs.slots, models.gammas[j], row[SEASONS:])
        dynamic, rates = models.forms[j]["dynamic"], models.rates[j]
        line = Line(row[LINE_MEAN], row[LINE_SLOPE], row[LINE_DECAY])
        now = (State(row[LEVEL], row[TREND], row[CARRY]), line)
        column, root = runs.column[j], models.forms[j]["root"]
        totals = runs.totals[j]
        fade, squares, recent, mass, sound = totals["fade"], 0.0, 0.0, 0.0, True
        for t in range(runs.time[j], data.end[runs.owner[j]] - begin):
            given = data.y[begin + t]
            seen = not math.isnan(given)
            if seen:
                given = math.copysign(math.sqrt(abs(given)), given) if root else given
                for k in range(data.x.shape[1]):
                    given -= models.coef[j, k] * data.x[begin + t, k]
            out, later = advance(form, dynamic, rates, now, ring, (t, given if seen else 0.0, seen))
            sound &= not seen or is_feasible(form, now[0], out)
            if seen and not (dynamic and t < 2):  # a line needs two values
                square = out.shock * out.shock
                squares, recent, mass = squares + square, fade * recent + square, fade * mass + 1.0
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
