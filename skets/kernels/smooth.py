"""Lay a series out by cycle and phase, for the estimate of a smooth season."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, keep_small, kernel
from skets.kernels.layout import Data


class Cycles(NamedTuple):
    """A table with a row for each cycle of each series, flattened, and where the values go."""

    length: int  # of a cycle, in steps
    rate: float  # of the smoothing
    short: np.ndarray  # by series: a shorter period to take out first, or 1
    cells: np.ndarray  # like y: each value's cell
    reach: int  # a value also fills this many empty cells before its own, as after a weekend
    shocks: np.ndarray  # like y: the part of each value that is a shock
    table: np.ndarray  # [3, cell], zero on entry: counts, and sums without and of the shocks
    room: np.ndarray  # as long as the longest series


@helper
def _plain(y: np.ndarray, shocks: np.ndarray, m: int, out: np.ndarray) -> None:
    """Put in ``out`` the values less their shocks and phase means, with lines across the gaps."""
    keep_small()
    n = len(y)
    for phase in range(m):
        total = count = 0.0
        for t in range(phase, n, m):
            if not math.isnan(load(y, t)):
                total, count = total + load(y, t) - load(shocks, t), count + 1.0
        for t in range(phase, n, m):
            save(out, t, load(y, t) - load(shocks, t) - total / count)
    before, left = -1, math.nan
    for t in range(n + 1):
        right = load(out, t) if t < n else left
        if right == right:
            left = right if before < 0 else left
            for s in range(before + 1, t):
                save(out, s, left + (right - left) * (s - before) / (t - before))
            before, left = t, right


@helper
def _first_level(y: np.ndarray, length: int, rate: float) -> float:
    """Return a level that lags behind the first values as it will one cycle later."""
    keep_small()
    level, rise, count = load(y, 0), 0.0, length // 8 + 1
    for t in range(length):
        level += rate * (load(y, t) - level)
    for t in range(count):
        rise += load(y, length + t) - load(y, t)
    return level - rise / count


@kernel
def tabulate(data: Data, cycles: Cycles) -> None:
    """Add up by cell the errors that simple smoothing makes on each series."""
    keep_small()
    plain, counts, sums, jumps = cycles.room, cycles.table[0], cycles.table[1], cycles.table[2]
    for i in range(len(data.begin)):
        begin, end = data.begin[i], data.end[i]
        shocks, cells = cycles.shocks[begin:end], cycles.cells[begin:end]
        _plain(data.y[begin:end], shocks, cycles.short[i], plain)
        before, level = cells[0] - 1, _first_level(plain, cycles.length, cycles.rate)
        for t in range(end - begin):
            error, own = load(plain, t) - level, cells[t]
            level += cycles.rate * error
            for cell in range(before + 1 if 0 < own - before <= cycles.reach else own, own + 1):
                save(counts, cell, load(counts, cell) + 1.0)
                save(sums, cell, load(sums, cell) + error)
            save(jumps, own, load(jumps, own) + load(shocks, t))
            before = own
