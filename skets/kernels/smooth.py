"""Smooth seasons: the phase of each step, and a table of a series by cycle and phase."""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, inline, keep_small, kernel
from skets.kernels.layout import Data, Row

PHASE = np.dtype(
    [
        ("bins", "i8"),  # in a cycle: 365 or 52 if ``dated``, and 0 for no season
        ("dated", "?"),
        ("origin", "f8"),  # where position 0 lies, in days since 1970 if ``dated`` and else in bins
        ("step", "f8"),  # likewise
        ("profile", "i8"),  # where the series' profile starts among all
    ]
)
"""How the positions of a series fall into the bins of one smooth season."""

DAYS, WEEKS = 365, 52
_FOUR_YEARS = 4 * DAYS + 1
_LEAP_DAY = 2 * DAYS + 59  # of four years from 1970
_SLACK = 1e-6  # keeps rounding from moving a step into the bin before its own


@inline
def _cycle_and_bin(phase: Row, position: int) -> tuple[int, int]:
    """Place a step. 29 February counts as the 28th, and week 53 as week 52."""
    at = math.floor(phase["origin"] + position * phase["step"] + _SLACK)
    if not phase["dated"]:
        return at // phase["bins"], at % phase["bins"]
    if phase["bins"] == WEEKS:
        at += 3 - (at + 3) % 7  # an ISO week belongs to the year of its Thursday
    fours, day = at // _FOUR_YEARS, at % _FOUR_YEARS
    day -= day >= _LEAP_DAY
    year, day = 4 * fours + day // DAYS, day % DAYS
    if phase["bins"] == WEEKS:
        return year, day // 7 if day < 7 * WEEKS else WEEKS - 1
    return year, day


@kernel
def find_cells(phases: np.ndarray, owner: np.ndarray, positions: np.ndarray) -> None:
    """Replace positions by their bins, counted on through the cycles from some origin."""
    keep_small()
    for s in range(len(owner)):
        phase = phases[owner[s]]
        cycle, place = _cycle_and_bin(phase, positions[s])
        positions[s] = cycle * phase["bins"] + place


@kernel
def add_profiles(
    phases: np.ndarray, profiles: np.ndarray, owner: np.ndarray, at: np.ndarray, out: np.ndarray
) -> None:
    """Add to ``out`` the profiles' values at some positions."""
    keep_small()
    for s in range(len(owner)):
        phase = phases[owner[s]]
        if phase["bins"]:
            out[s] += profiles[phase["profile"] + _cycle_and_bin(phase, at[s])[1]]


class Cycles(NamedTuple):
    """A table with a row for each cycle of each series, flattened, and where the values go."""

    length: int  # of a cycle, in steps
    rate: float  # of the smoothing
    short: np.ndarray  # by series: a shorter period to take out first, or 1
    cells: np.ndarray  # like y: each value's cell
    reach: int  # a value also fills this many empty cells before its own, as after a weekend
    outliers: np.ndarray  # like y: the part of each value that is an outlier
    table: np.ndarray  # [3, cell], zero on entry: counts, and sums without and of the outliers
    room: np.ndarray  # as long as the longest series


@helper
def _plain(y: np.ndarray, outliers: np.ndarray, m: int, out: np.ndarray) -> None:
    """Put in ``out`` the values less their outliers and phase means, with lines across the gaps."""
    keep_small()
    n = len(y)
    for phase in range(m):
        total = count = 0.0
        for t in range(phase, n, m):
            if not math.isnan(load(y, t)):
                total, count = total + load(y, t) - load(outliers, t), count + 1.0
        for t in range(phase, n, m):
            save(out, t, load(y, t) - load(outliers, t) - total / count)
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
        outliers, cells = cycles.outliers[begin:end], cycles.cells[begin:end]
        _plain(data.y[begin:end], outliers, cycles.short[i], plain)
        before, level = cells[0] - 1, _first_level(plain, cycles.length, cycles.rate)
        for t in range(end - begin):
            error, own = load(plain, t) - level, cells[t]
            level += cycles.rate * error
            for cell in range(before + 1 if 0 < own - before <= cycles.reach else own, own + 1):
                save(counts, cell, load(counts, cell) + 1.0)
                save(sums, cell, load(sums, cell) + error)
            save(jumps, own, load(jumps, own) + load(outliers, t))
            before = own


@kernel
def add_rows(values: np.ndarray, offsets: np.ndarray, totals: np.ndarray) -> None:
    """Add each series' rows to its row of ``totals``. numpy's reduceat is far slower at this."""
    for i in range(len(totals)):
        total = totals[i]
        for r in range(offsets[i], offsets[i + 1]):
            row = values[r]
            for b in range(len(total)):
                save(total, b, load(total, b) + load(row, b))
