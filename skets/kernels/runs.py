"""Run fitted models: through data. Through missing values, that is a forecast."""

import math
from typing import Any, Final, NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import inline, keep_rolled, keep_small, kernel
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
    Row,
)
from skets.kernels.recursion import (
    Form,
    Line,
    Rates,
    Ring,
    State,
    advance,
    is_feasible,
    is_plain,
    plain,
    step,
    wind,
)

# Rows of a trace. It may stop after any of them. Level and trend are those after the step.
PREDICTION: Final = 0
UNIT: Final = 1
INNOVATION: Final = 2
BASE: Final = 3
SEASON: Final = 4
NEW_LEVEL: Final = 5
NEW_TREND: Final = 6
NEW_SEASONS: Final = 7  # a row for each period

_TINY, _HUGE = 1e-100, 1e100
_Sums = tuple[float, float, float, float, float, bool]

TOTALS: Final = np.dtype(
    [
        ("discount", "f8"),  # given: how much of "recent" and "mass" survives each observation
        ("squares", "f8"),  # of the innovations
        ("recent", "f8"),
        ("mass", "f8"),  # the sum of the weights in "recent"
        ("log_units", "f8"),  # the sum of the logarithms of the innovations' units
        ("sound", "?"),  # whether every step was feasible and the states are finite
    ]
)


class Passes(NamedTuple):
    """For each model: its series, the time of its state, and what the run leaves."""

    owner: np.ndarray
    time: np.ndarray
    state: np.ndarray
    column: np.ndarray  # where the run starts in the trace
    totals: np.ndarray
    origins: np.ndarray  # [series, origin]: rising times, of which there may be none
    copies: np.ndarray  # [series, origin]: its first model's state before each of those times
    ends: np.ndarray  # these two are buffers, with an entry for each period
    slots: np.ndarray


@inline
def _run_usual(
    form: Form,
    rates: Row,
    state: State,
    ring: Ring,
    y: np.ndarray,
    root: bool,
    discount: float,
    sums: _Sums,
) -> tuple[State, _Sums]:
    """Do what ``run`` does for a plain form without a trace, in a third of the time."""
    keep_rolled()
    squares, recent, mass, units, logs, sound = sums
    smoothing = Rates(rates["alpha"], rates["beta"], rates["phi"], rates["rho"])
    for t in range(len(y)):
        given = load(y, t)
        seen = not math.isnan(given)
        given = math.copysign(math.sqrt(abs(given)), given) if root else given
        out = step(form, smoothing, state, ring, given if seen else 0.0, seen)
        if seen:
            sound &= is_feasible(form, state, out)
            units *= abs(out.unit)
            if not _TINY < units < _HUGE:
                units, logs = 1.0, logs + math.log(units)
            square = out.innovation * out.innovation
            squares, recent = squares + square, discount * recent + square
            mass = discount * mass + 1.0
        state = out.state
    return state, (squares, recent, mass, units, logs, sound)


@kernel
def run(data: Data, models: Models, runs: Passes, cells: np.ndarray, rows: int) -> None:
    """Move each state to the end of its series.

    Time counts from ``data.begin``; before it the states wait. ``cells`` is the trace, flat, with
    so many rows. It leaves out the regressors.
    """
    keep_small()
    (y, x, begins, ends), width = data, len(cells) // rows if rows else 0
    for j in range(len(runs.owner)):
        stored, rates, row, totals = models.forms[j], models.rates[j], runs.state[j], runs.totals[j]
        owner, time, periods = load(runs.owner, j), load(runs.time, j), models.periods[j]
        form = wind(stored, periods, runs.ends, runs.slots, time)
        ring = Ring(periods, runs.ends, runs.slots, models.gammas[j], row[SEASONS:])
        dynamic, root, begin = stored["dynamic"], stored["root"], load(begins, owner)
        line = Line(load(row, LINE_MEAN), load(row, LINE_SLOPE), load(row, LINE_DECAY))
        now = (State(load(row, LEVEL), load(row, TREND), load(row, CARRY)), line)
        discount, squares, recent, mass = totals["discount"], 0.0, 0.0, 0.0
        sound: Any = np.bool_(True)
        units, logs, shift = 1.0, 0.0, load(runs.column, j) - time
        origins, start = runs.origins[owner], time
        stops = 0 if j > 0 and load(runs.owner, j - 1) == owner else len(origins)
        has_extras = rows + x.shape[1] > 0 or dynamic or rates["lift"] != 0.0 or time < 0
        is_usual = is_plain(form) and not has_extras
        for k in range(stops + 1):
            stop = load(origins, k) if k < stops else load(ends, owner) - begin
            if is_usual and start < stop:
                sums = squares, recent, mass, units, logs, sound
                own, simple = y[begin + start : begin + stop], plain(form)
                state, sums = _run_usual(simple, rates, now[0], ring, own, root, discount, sums)
                now, start = (state, now[1]), stop
                squares, recent, mass, units, logs, sound = sums
            for t in range(start, stop):
                given = load(y, begin + t)
                seen = not math.isnan(given)
                if seen:
                    given = math.copysign(math.sqrt(abs(given)), given) if root else given
                    for p in range(x.shape[1]):
                        given -= models.coef[j, p] * x[begin + t, p]
                observation = (t, given if seen else 0.0, seen)
                out, later = advance(form, dynamic, rates, now, ring, observation)
                if seen:
                    sound &= is_feasible(form, now[0], out)
                    units *= abs(out.unit)
                    if not _TINY < units < _HUGE:  # logarithms are slow, so take few
                        units, logs = 1.0, logs + math.log(units)
                    if not (dynamic and t < 2):  # a line needs two values
                        square = out.innovation * out.innovation
                        squares, recent = squares + square, discount * recent + square
                        mass = discount * mass + 1.0
                now, at = later, shift + t
                if rows > PREDICTION:
                    save(cells, PREDICTION * width + at, out.prediction)
                if rows > SEASON:
                    save(cells, UNIT * width + at, out.unit)
                    save(cells, INNOVATION * width + at, out.innovation if seen else math.nan)
                    save(cells, BASE * width + at, out.base)
                    save(cells, SEASON * width + at, out.season)
                if rows > NEW_TREND:
                    save(cells, NEW_LEVEL * width + at, now[0].level)
                    save(cells, NEW_TREND * width + at, now[0].trend)
                    for p in range(form.n_periods):
                        slot = load(runs.ends, p) - load(periods, p) + t % load(periods, p)
                        save(cells, (NEW_SEASONS + p) * width + at, load(ring.seasons, slot))
            row[LEVEL], row[TREND], row[CARRY] = now[0]
            for p in range(len(row) if k < stops else 0):
                runs.copies[owner, k, p] = load(row, p)
            start = stop
        row[LINE_MEAN], row[LINE_SLOPE], row[LINE_DECAY] = now[1]
        for k in range(len(row)):
            sound &= math.isfinite(load(row, k))
        totals["squares"], totals["recent"], totals["mass"] = squares, recent, mass
        totals["log_units"], totals["sound"] = logs + math.log(units), sound
