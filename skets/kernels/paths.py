"""Run fitted models through innovations, eight paths at a time."""

from typing import NamedTuple

import numpy as np

from skets.kernels.duals import LANES, load, pack, save
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import (
    CARRY,
    LEVEL,
    LINE_DECAY,
    LINE_MEAN,
    LINE_SLOPE,
    SEASONS,
    TREND,
    Kind,
    Models,
)
from skets.kernels.recursion import Line, Ring, State, advance, wind

_NUDGE = 1e-6


class Starts(NamedTuple):
    """Where each model starts, and the buffers that its paths run in."""

    time: np.ndarray
    state: np.ndarray
    ends: np.ndarray
    slots: np.ndarray
    seasons: np.ndarray  # packs
    packs: np.ndarray  # by step: innovations, which a walk replaces by values
    columns: np.ndarray  # the path in each lane


def starts(models: Models, time: np.ndarray, state: np.ndarray, steps: int) -> Starts:
    ends, slots = np.empty((2, models.periods.shape[1]), np.int64)
    seasons, packs = (np.zeros((n, 1, LANES)) for n in (state.shape[1] - SEASONS, steps))
    return Starts(time, state, ends, slots, seasons, packs, np.empty(LANES, np.int64))


@helper
def _walk(models: Models, j: int, steps: int, start: Starts) -> None:
    """Replace the packed innovations by the values that they give under model j."""
    keep_small()
    periods, row, t = models.periods[j], start.state[j], start.time[j]
    form = wind(models.forms[j], periods, start.ends, start.slots, t)
    for k in range(form.n_periods):
        slot = start.slots[k]
        for _ in range(periods[k] if periods[k] < steps else steps):
            save(start.seasons, slot, load(row, SEASONS + slot))
            slot += 1 if slot + 1 < start.ends[k] else 1 - periods[k]
    ring = Ring(periods, start.ends, start.slots, models.gammas[j], start.seasons)
    dynamic, rates = models.forms[j]["dynamic"], models.rates[j]
    now = (
        State(pack(row[LEVEL]), pack(row[TREND]), pack(row[CARRY])),
        Line(pack(row[LINE_MEAN]), pack(row[LINE_SLOPE]), pack(row[LINE_DECAY])),
    )
    for h in range(steps):
        out, now = advance(form, dynamic, rates, now, ring, (t + h, load(start.packs, h), False))
        save(start.packs, h, out.prediction + out.unit * out.innovation)


@kernel
def simulate(
    models: Models, start: Starts, model: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> None:
    """Turn the innovations in ``values[row, path]`` into sample paths.

    Series i has the rows ``rows[i]:rows[i + 1]``, and its path r follows ``model[i, r]``.
    """
    keep_small()
    packs, columns, count = start.packs.reshape(-1), start.columns, model.shape[1]
    for i in range(len(model)):
        steps, first, last = rows[i + 1] - rows[i], model[i, 0], model[i, 0]
        for j in model[i]:
            first, last = j if j < first else first, j if j > last else last
        for j in range(first, last + 1):
            filled = 0
            for r in range(count):
                columns[filled] = r
                filled += model[i, r] == j
                if filled == LANES or (filled > 0 and r == count - 1):
                    for h in range(steps):
                        row = values[rows[i] + h]
                        for lane in range(filled):
                            save(packs, h * LANES + lane, load(row, columns[lane]))
                    _walk(models, j, steps, start)
                    for h in range(steps):
                        row = values[rows[i] + h]
                        for lane in range(filled):
                            save(row, columns[lane], load(packs, h * LANES + lane))
                    filled = 0


@kernel
def standardise(
    values: np.ndarray,
    rows: np.ndarray,
    model: np.ndarray,
    drift: np.ndarray,
    error: np.ndarray,
    total: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``out[series, row, path]`` with ``(values[rows] + drift * error) / total``.

    ``model`` and ``drift`` are by [series, path], and ``error`` and ``total`` by [row, model].
    """
    for i in range(len(out)):
        own, lasting = model[i], drift[i]
        for h in range(out.shape[1]):
            given, found, errors, totals = values[rows[i, h]], out[i, h], error[h], total[h]
            for r in range(len(found)):
                j = np.uint64(own[r])
                save(found, r, (load(lasting, r) * errors[j] + load(given, r)) / totals[j])


@kernel
def spread(values: np.ndarray, centre: np.ndarray, widths: np.ndarray, part: np.ndarray) -> None:
    """Take standard ``values[row, path]`` to the row's centre and ``widths[row, part[path]]``."""
    for h in range(len(values)):
        own, width, middle = values[h], widths[h], centre[h]
        for r in range(len(own)):
            save(own, r, load(own, r) * width[np.uint64(part[r])] + middle)


@kernel
def respond(models: Models, start: Starts, steps: np.ndarray, squares: np.ndarray) -> None:
    """Add to ``squares[model, step]`` its squared response to each innovation up to that step.

    Times the innovations' variance this is the forecast variance: exactly if the model is linear,
    else to first order.
    """
    keep_small()
    packs = start.packs
    for j in range(len(steps)):
        nudge = _NUDGE
        if models.forms[j]["dynamic"]:
            nudge = 1.0  # linear, so the size is free, and a large one rounds least
        elif models.forms[j]["error"] != Kind.MUL:
            nudge *= abs(start.state[j, LEVEL]) + _NUDGE
        # The first lane stays calm; each other lane gets an innovation at one step.
        for first in range(0, steps[j], LANES - 1):
            for h in range(steps[j]):
                save(packs, h, 0.0)
                if first <= h < first + LANES - 1:
                    packs[h, 0, h - first + 1] = nudge
            _walk(models, j, steps[j], start)
            for h in range(first, steps[j]):
                for lane in range(1, LANES):
                    response = (packs[h, 0, lane] - packs[h, 0, 0]) / nudge
                    squares[j, h] += response * response
