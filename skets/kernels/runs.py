"""Run fitted models: through data. Through missing values, that is a forecast."""

import math
from typing import Final, NamedTuple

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
    Ring,
    State,
    advance,
    is_feasible,
    is_plain,
    plain,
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

_TINY, _HUGE = 1e-100, 1e100

TOTALS: Final = np.dtype(
    [
        ("fade", "f8"),  # given: how much of "recent" and "mass" survives each observation
        ("squares", "f8"),  # of the shocks
        ("recent", "f8"),
        ("mass", "f8"),  # the sum of the weights in "recent"
        ("log_units", "f8"),  # the sum of the logarithms of the shocks' units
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


class _Member(NamedTuple):
    """One model on its series, from the time of its state."""

    y: np.ndarray
    x: np.ndarray
    time: int
    form: Row
    rates: Row
    coef: np.ndarray
    state: np.ndarray
    totals: Row


@inline
def _run(
    member: _Member,
    form: Form,
    dynamic: bool,
    ring: Ring,
    trace: tuple[np.ndarray, int, int],
    k: int,
) -> None:
    """Run one model with ``k`` regressors. ``trace`` is its cells, their rows and the width."""
    keep_rolled()
    y, x, time, stored, rates, coef, row, totals = member
    (cells, rows, width), root = trace, stored["root"]
    line = Line(load(row, LINE_MEAN), load(row, LINE_SLOPE), load(row, LINE_DECAY))
    now = (State(load(row, LEVEL), load(row, TREND), load(row, CARRY)), line)
    fade, squares, recent, mass, sound = totals["fade"], 0.0, 0.0, 0.0, True
    units, logs = 1.0, 0.0
    for s in range(len(y)):
        given, t = load(y, s), time + s
        seen = not math.isnan(given)
        if seen:
            given = math.copysign(math.sqrt(abs(given)), given) if root else given
            for a in range(k):
                given -= load(coef, a) * x[s, a]
        out, later = advance(form, dynamic, rates, now, ring, (t, given if seen else 0.0, seen))
        if seen:
            sound &= is_feasible(form, now[0], out)
            units *= out.unit
            if not _TINY < abs(units) < _HUGE:  # logarithms are slow, so take few
                units, logs = 1.0, logs + math.log(abs(units))
            if not (dynamic and t < 2):  # a line needs two values
                square = out.shock * out.shock
                squares, recent, mass = squares + square, fade * recent + square, fade * mass + 1.0
        now = later
        if rows > PREDICTION:
            save(cells, PREDICTION * width + s, out.prediction)
        if rows > SEASON:
            save(cells, UNIT * width + s, out.unit)
            save(cells, SHOCK * width + s, out.shock if seen else math.nan)
            save(cells, BASE * width + s, out.base)
            save(cells, SEASON * width + s, out.season)
        if rows > NEW_TREND:
            save(cells, NEW_LEVEL * width + s, now[0].level)
            save(cells, NEW_TREND * width + s, now[0].trend)
            for a in range(form.n_periods):
                slot = load(ring.ends, a) - load(ring.periods, a) + t % load(ring.periods, a)
                save(cells, (NEW_SEASONS + a) * width + s, load(ring.seasons, slot))
    save(row, LEVEL, now[0].level)
    save(row, TREND, now[0].trend)
    save(row, CARRY, now[0].carry)
    save(row, LINE_MEAN, now[1].mean)
    save(row, LINE_SLOPE, now[1].slope)
    save(row, LINE_DECAY, now[1].decay)
    for a in range(len(row)):
        sound &= math.isfinite(load(row, a))
    totals["squares"], totals["recent"], totals["mass"] = squares, recent, mass
    totals["log_units"], totals["sound"] = logs + math.log(abs(units)), sound


@kernel
def run(data: Data, models: Models, runs: Runs, cells: np.ndarray, rows: int) -> None:
    """Move each state to the end of its series.

    Time counts from ``data.begin``; before it the states wait. ``cells`` is the trace, flat, with
    so many rows. It leaves out the regressors.
    """
    keep_small()
    width, k, none = len(cells) // rows if rows else 0, data.x.shape[1], np.int64(0)
    for j in range(len(runs.owner)):
        stored, row, periods, time = (
            models.forms[j],
            runs.state[j],
            models.periods[j],
            load(runs.time, j),
        )
        first, end = data.begin[load(runs.owner, j)] + time, data.end[load(runs.owner, j)]
        y, x, rates = data.y[first:end], data.x[first:end], models.rates[j]
        member = _Member(y, x, time, stored, rates, models.coef[j], row, runs.totals[j])
        form = wind(stored, periods, runs.ends, runs.slots, time)
        ring = Ring(periods, runs.ends, runs.slots, models.gammas[j], row[SEASONS:])
        if rows or k or stored["dynamic"] or not is_plain(form):
            _run(
                member,
                form,
                stored["dynamic"],
                ring,
                (cells[load(runs.column, j) :], rows, width),
                k,
            )
        else:  # the usual case, compiled without the rare branches
            _run(member, plain(form), np.bool_(False), ring, (cells, none, none), none)
