"""Estimate the effects of marked days, and tell which are closed. ``days.dayfit`` has the model.

A series is a table here, with a row for each day and a column for each *slot* of the day.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, inline, keep_rolled, keep_small, kernel

ITSELF, OBSERVED = 0, 1
NEARBY = (-1, 1, -2, 2)
KINDS = 2 + len(NEARBY)
"""A name has so many columns: the day itself, a day off in its place, and the days about it."""

PRIOR_SPREAD = 0.2
"""An effect is off by this share of itself, until repeats of the same name show otherwise."""

UNSETTLED = 0.1
"""The marked days that end a series may be a new level. Their sizes count for this much."""

SHAPE_DEVIATION, SHAPE_REACH = 0.5, 2.0
"""Beforehand, a slot's share of a size is 1 with this deviation. It stays within this of 1."""

_EACH_SIDE = 3  # the ordinary values that a usual one is read from
_FARTHEST = 8  # weeks
_UNLIKE = 0.25  # names differ by at least this share of their squared mean, until seen not to
_WEEKLY_THRESHOLD = 10.0  # weekdays differ if their spread is so many times what noise would give
_PLAIN_THRESHOLD = 2.0  # days' worth of noise by which the sizes alone must fit better
_CLIP = 5.0  # an ordinary day counts for at most so many mean absolute residuals of noise
_TINY = 1e-18

MARK = np.dtype([("column", "i8"), ("share", "f8"), ("trust", "f8")])
CELL = np.dtype([(name, "f8") for name in ("days", "xx", "xz", "zz", "slope", "variance")])


class Table(NamedTuple):
    """Series end to end."""

    values: np.ndarray  # [row, slot], flat
    calm: np.ndarray  # the same, and missing on the holidays themselves
    offsets: np.ndarray  # of the rows
    slots: int
    week: int  # in rows
    at: np.ndarray  # by mark: its row. They rise
    column: np.ndarray
    marks: np.ndarray  # the offsets of the marks


class Job(NamedTuple):
    """By series, and then as noted."""

    weekday: np.ndarray  # of the first row
    skip: np.ndarray  # one week in so many shows the noise
    floor: np.ndarray  # a smaller value counts as this much in a ratio; NaN for differences
    thresholds: np.ndarray  # [strict or lenient, kind], the same for all series
    pooled: bool
    rest: np.ndarray  # [weekday, slot]; cleared if the weekdays do not differ
    toward: np.ndarray  # [column], and zero on entry
    size: np.ndarray  # [column]
    shape: np.ndarray  # [slot]
    relative_variance: np.ndarray


class Room(NamedTuple):
    """For one series at a time."""

    marks: np.ndarray  # of ``MARK``
    days: np.ndarray  # [mark, z or weight or rest, slot]
    cells: np.ndarray  # [column] of ``CELL``
    levels: np.ndarray  # by row
    by_slot: np.ndarray  # [2, slot]


class Noise(NamedTuple):
    """How the ordinary days differ from their usual values."""

    bias: float
    level: float  # the variance of a day's mean
    toward: float  # and of its slope on a ``rest`` of size one
    slot: float  # the mean square of a slot


class Index(NamedTuple):
    """The columns that mark each day from ``origin`` on."""

    origin: int
    offsets: np.ndarray
    columns: np.ndarray
    most: int  # on one day
    reach: int  # the last day that is surely right


class Days(NamedTuple):
    """The day of a step is ``first[owner] + after``."""

    first: np.ndarray
    owner: np.ndarray
    after: np.ndarray


@kernel
def find_marks(index: Index, days: Days, wanted: np.ndarray, out: np.ndarray) -> tuple[int, int]:
    """List each step with those columns of its day that its owner wants.

    Return their number, and the latest day of all the steps if that is beyond the index's reach.
    """
    keep_small()
    count, latest, at, column = 0, index.reach, out[0], out[1]
    for t in range(len(days.owner)):
        owner = load(days.owner, t)
        day = load(days.first, owner) + load(days.after, t)
        latest, place = max(latest, day), day - index.origin
        if 0 <= place < len(index.offsets) - 1:
            for k in range(load(index.offsets, place), load(index.offsets, place + 1)):
                save(at, count, t)
                save(column, count, load(index.columns, k))
                count += wanted[owner, load(index.columns, k)]
    return count, latest


@kernel
def add_weeks(table: Table, weekday: np.ndarray, out: np.ndarray) -> None:
    """Add up the ordinary values and their number in ``out[series, weekday and slot, 2]``."""
    keep_small()
    week = table.week * table.slots
    for i in range(len(weekday)):
        y = table.calm[table.offsets[i] * table.slots : table.offsets[i + 1] * table.slots]
        for phase in range(week):
            total, count = 0.0, 0
            for t in range(phase, len(y), week):
                value = load(y, t)
                total, count = total + (value if value == value else 0.0), count + (value == value)
            cell = (weekday[i] * table.slots + phase) % (7 * table.slots)
            out[i, cell, 0], out[i, cell, 1] = total, count


@inline
def _ratio(total: float, count: float) -> float:
    return total / count if count > 0 else math.nan


@inline
def _usual(y: np.ndarray, t: int, lag: int) -> float:
    """Return the trimmed mean of the nearest values, whole lags away."""
    keep_rolled()
    first, last = max(0, t - _FARTHEST * lag), min(len(y) - 1, t + _FARTHEST * lag)
    total, count, low, high = 0.0, 0, math.inf, -math.inf
    for stride in (-lag, lag):
        at, enough = t + stride, count + _EACH_SIDE
        while first <= at <= last and count < enough:
            other = load(y, at)
            total, count = total + (other if other == other else 0.0), count + (other == other)
            low, high = other if other < low else low, other if other > high else high
            at += stride
    return (total - low - high) / (count - 2.0) if count > 2 else _ratio(total, count)


@inline
def _compare(
    y: np.ndarray, calm: np.ndarray, row: int, lag: int, floor: float, day: np.ndarray
) -> float:
    """Fill in a day's z, and weights that add up to one. Return the share of it that was seen."""
    keep_rolled()
    slots, seen, whole = day.shape[1], 0.0, 0.0
    for k in range(slots):
        value, z, weight = load(y, row * slots + k), math.nan, math.nan
        if value == value or slots > 1:
            usual = _usual(calm, row * slots + k, lag)
            if floor != floor:
                z, weight = value - usual, 1.0 + 0.0 * usual
            else:
                weight = floor if usual < floor else usual
                z = math.log((floor if value < floor else value) / weight)
        whole += weight if weight == weight else 0.0
        day[0, k], day[1, k] = (z, weight) if abs(z) < math.inf else (0.0, 0.0)
        seen += day[1, k]
    if seen == 0.0:
        return 0.0
    for k in range(slots):
        day[1, k] /= seen
    return seen / whole


@helper
def _measure_noise(calm: np.ndarray, lag: int, job: Job, i: int, room: Room) -> Noise:
    """Compare whole weeks of ordinary days. ``by_slot[0]`` gets each slot's own variance."""
    keep_small()
    day, slots = room.days[0], room.days.shape[2]
    rows, count, along, moved, squares = len(calm) // slots, 0, 0.0, 0, 0.0
    spread, seen = room.by_slot[0], room.by_slot[1]
    for k in range(slots):
        spread[k] = seen[k] = 0.0
    for first in range(0, rows, 7 * job.skip[i]):
        for row in range(first, min(first + 7, rows)):
            if _compare(calm, calm, row, lag, job.floor[i], day) == 0.0:
                continue
            rest, level, xz, xx = job.rest[i, (job.weekday[i] + row - first) % 7], 0.0, 0.0, 0.0
            for k in range(slots):
                z, weight = day[0, k], day[1, k]
                level, squares = level + weight * z, squares + weight * z * z
                xz, xx = xz + weight * rest[k] * z, xx + weight * rest[k] * rest[k]
            for k in range(slots):
                if day[1, k] > 0.0:
                    spread[k], seen[k] = spread[k] + (day[0, k] - level) ** 2, seen[k] + 1.0
            if xx > 0.0:
                along, moved = along + xz * xz / xx, moved + 1
            save(room.levels, count, level)
            count += 1
    for k in range(slots):
        spread[k] = spread[k] / seen[k] + _TINY
    bias = size = variance = 0.0
    for k in range(count):
        bias += load(room.levels, k)
    bias /= max(count, 1)
    for k in range(count):
        size += abs(load(room.levels, k) - bias)
    for k in range(count):
        variance += min(abs(load(room.levels, k) - bias), _CLIP * size / count) ** 2
    variance = _ratio(variance, count) + _TINY
    if slots == 1:
        return Noise(bias, variance, variance, variance)
    return Noise(bias, variance, _ratio(along, moved) + _TINY, _ratio(squares, count))


@inline
def _kept(value: float, variance: float, threshold: float) -> float:
    """Multiply a value by 1 - threshold / t**2, if that is positive."""
    return value - threshold * variance / value if value * value > threshold * variance else 0.0


@inline
def _observe(cell: Any, xz: float, xx: float) -> None:
    if xx > 0.0:
        cell["days"], cell["xx"] = cell["days"] + 1.0, cell["xx"] + xx
        cell["xz"], cell["zz"] = cell["xz"] + xz, cell["zz"] + xz * xz / xx


@helper
def _clear(cells: np.ndarray) -> None:
    keep_small()
    for c in range(len(cells)):
        cell = cells[c]
        cell["days"] = cell["xx"] = cell["xz"] = cell["zz"] = 0.0


@helper
def _common(cells: np.ndarray, kind: int, threshold: float) -> float:
    """Return what the names have in common, shrunk by how much they differ."""
    keep_small()
    between = precision = mean = names = 0.0
    for _ in range(3):
        mass = total = squares = names = 0.0
        for c in range(kind, len(cells), KINDS):
            cell = cells[c]
            if cell["variance"] < math.inf:
                weight, slope = 1.0 / (cell["variance"] + between), cell["slope"]
                mass, total = mass + weight, total + weight * slope
                squares, names = squares + weight * slope * slope, names + 1.0
        if names == 0.0:
            return 0.0
        mean, precision = total / mass, max(precision, mass)
        between = max(squares / mass - mean * mean, 0.0) + _UNLIKE * mean * mean / names
    return _kept(mean, max(between / names, 1.0 / precision), threshold)


@helper
def _shrink(
    cells: np.ndarray, noise: float, thresholds: np.ndarray, pooled: bool, out: np.ndarray
) -> None:
    """Fill in each column's slope of z on x, shrunk towards what its kind has in common."""
    keep_small()
    for c in range(len(cells)):
        cell = cells[c]
        cell["slope"], cell["variance"] = 0.0, math.inf
        if cell["days"] > 0.0:
            cell["slope"] = cell["xz"] / cell["xx"]
            # Years that disagree are noise too. The ordinary days count as one more year.
            scatter = (cell["zz"] - cell["slope"] * cell["xz"] + noise) / cell["days"]
            cell["variance"] = (scatter if scatter > noise else noise) / cell["xx"]
    for kind in range(KINDS):
        common = _common(cells, kind, thresholds[kind]) if pooled else 0.0
        for c in range(kind, len(cells), KINDS):
            cell = cells[c]
            out[c] = common + _kept(cell["slope"] - common, cell["variance"], thresholds[kind])


@helper
def _fit_toward(job: Job, i: int, room: Room, count: int, noise: float) -> bool:
    """Fill in ``toward``, and tell whether any is above zero."""
    keep_small()
    _clear(room.cells)
    for m in range(count):
        mark, day, xz, xx = room.marks[m], room.days[m], 0.0, 0.0
        for k in range(day.shape[1]):
            xz, xx = xz + day[1, k] * day[2, k] * day[0, k], xx + day[1, k] * day[2, k] ** 2
        # A day off in a holiday's place is as much a day of rest as the holiday.
        column = mark["column"] - (mark["column"] % KINDS == OBSERVED)
        _observe(room.cells[column], mark["share"] * xz, mark["share"] * xx)
    toward, any_moves = job.toward[i], False
    _shrink(room.cells, noise, job.thresholds[1], job.pooled, toward)
    if job.pooled and not _common(room.cells, ITSELF, job.thresholds[1, ITSELF]) > 0.0:
        _shrink(room.cells, noise, job.thresholds[0], job.pooled, toward)
    for c in range(len(toward)):
        toward[c] = toward[c - 1] if c % KINDS == OBSERVED else min(max(toward[c], 0.0), 1.0)
        any_moves |= toward[c] > 0.0
    return any_moves


@helper
def _fit_size(job: Job, i: int, room: Room, count: int, noise: Noise) -> float:
    """Fill in ``size``, ``shape`` and ``doubt``, given ``toward``. Return the squared error."""
    keep_small()
    toward, size, shape, slots = job.toward[i], job.size[i], job.shape[i], job.shape.shape[1]
    _clear(room.cells)
    for m in range(count):
        mark, day, level = room.marks[m], room.days[m], 0.0
        for k in range(slots):
            level += day[1, k] * (day[0, k] - toward[mark["column"]] * day[2, k])
        _observe(room.cells[mark["column"]], mark["trust"] * level, mark["trust"])
        save(room.levels, m, level)
    _shrink(room.cells, noise.level, job.thresholds[0], job.pooled, size)

    for k in range(slots):
        pull, mass = 0.0, room.by_slot[0, k] / SHAPE_DEVIATION**2
        for m in range(count if slots > 1 else 0):
            column, day = room.marks[m]["column"], room.days[m]
            # A slot that a day lacks counts as 1, or small effects would shape a large one.
            away = day[0, k] - toward[column] * day[2, k] - load(room.levels, m)
            pull, mass = pull + size[column] * away * (day[1, k] > 0.0), mass + size[column] ** 2
        shape[k] = 1.0 + (min(max(pull / mass, -SHAPE_REACH), SHAPE_REACH) if mass > 0.0 else 0.0)

    total = errors = effects = days = repeats = 0.0
    for m in range(count):
        column, day, error, effect = room.marks[m]["column"], room.days[m], 0.0, 0.0
        for k in range(slots):
            z = toward[column] * day[2, k] + size[column] * shape[k]
            error, effect = error + day[1, k] * (day[0, k] - z) ** 2, effect + day[1, k] * z * z
        total += error
        if column % KINDS <= OBSERVED:
            errors, effects, days = errors + error, effects + effect, days + 1.0
    for c in range(len(size)):
        repeats += max(room.cells[c]["days"] - 1.0, 0.0) * (c % KINDS <= OBSERVED)
    # The doubt is what the errors exceed the noise by, over the effects.
    excess = _ratio(max(errors - repeats * noise.slot, 0.0) * days, effects)
    relative_variance = (excess + PRIOR_SPREAD**2) / (repeats + 1.0)
    job.relative_variance[i] = relative_variance if relative_variance < 1.0 else 1.0
    return total


@helper
def _compare_marks(table: Table, job: Job, i: int, room: Room, bias: float) -> int:
    """Put the series' marks that were observed in the room, and return their number."""
    keep_small()
    first, end, slots = table.offsets[i], table.offsets[i + 1], table.slots
    y, calm = table.values[first * slots : end * slots], table.calm[first * slots : end * slots]
    for m in range(table.marks[i + 1] - 1, table.marks[i] - 1, -1):
        end = min(end, table.at[m]) if table.at[m] >= end - 1 else end
    count = 0
    for m in range(table.marks[i], table.marks[i + 1]):
        row, mark, day = table.at[m] - first, room.marks[count], room.days[count]
        share = _compare(y, calm, row, table.week * slots, job.floor[i], day)
        if share > 0.0:
            mark["column"], mark["share"] = table.column[m], share
            mark["trust"] = share * (UNSETTLED if table.at[m] >= end else 1.0)
            rest = job.rest[i, (job.weekday[i] + row) % 7]
            for k in range(slots):
                day[0, k], day[2, k] = day[0, k] - bias, rest[k]
            count += 1
    return count


@kernel
def fit_days(table: Table, job: Job, room: Room) -> None:
    """Fill in the estimates. ``toward`` stays zero where that fits clearly better."""
    keep_small()
    for i in range(len(job.relative_variance)):
        first, end, slots = table.offsets[i], table.offsets[i + 1], table.slots
        calm = table.calm[first * slots : end * slots]
        noise = _measure_noise(calm, table.week * slots, job, i, room)
        rest, spread = job.rest[i], 0.0
        for k in range(7 * slots):
            spread += rest[k // slots, k % slots] ** 2 / (7 * slots)
        # The weekdays of a series without a weekly season differ by noise alone.
        weekly = spread * (end - first) / 7 > _WEEKLY_THRESHOLD * noise.slot
        for k in range(0 if weekly else 7 * slots):
            rest[k // slots, k % slots] = 0.0
        count = _compare_marks(table, job, i, room, noise.bias)
        plain = _fit_size(job, i, room, count, noise)
        for c in range(ITSELF, len(room.cells) if job.pooled else 0, KINDS):
            plain += noise.slot * (room.cells[c]["days"] > 0.0)  # a size of its own fits the noise
        if (
            weekly
            and _fit_toward(job, i, room, count, noise.toward)
            and _fit_size(job, i, room, count, noise) > plain + _PLAIN_THRESHOLD * noise.slot
        ):
            for c in range(job.toward.shape[1]):
                job.toward[i, c] = 0.0
            _fit_size(job, i, room, count, noise)


RUN = np.dtype([("last", "i8"), ("sales", "i8"), ("zeros", "i8"), ("chance", "f8")])
"""The row after the last sale, the sales, the zeros since, and the chance of so many in a row."""


@inline
def _extend(run: Any, sold: bool, row: int, zeros: float, sales: float) -> None:
    chance = (run["chance"] if run["zeros"] else 1.0) * (zeros + run["zeros"])
    run["chance"] = chance / (zeros + sales + run["zeros"])
    run["last"], run["sales"] = row + 1 if sold else run["last"], run["sales"] + sold
    run["zeros"] = 0 if sold else run["zeros"] + 1


@kernel
def count_zeros(table: Table, runs: np.ndarray) -> None:
    """Fill in ``runs[series, column]`` from daily totals. One more column takes all holidays."""
    keep_small()
    for i in range(len(runs)):
        first, end = table.offsets[i], table.offsets[i + 1]
        calm, zeros, sales, latest = table.calm[first:end], 1, 1, -1
        for t in range(len(calm)):
            zeros, sales = zeros + (load(calm, t) == 0.0), sales + (load(calm, t) > 0.0)
        for m in range(table.marks[i], table.marks[i + 1]):
            row, column, value = table.at[m] - first, table.column[m], table.values[table.at[m]]
            # In the middle of an outage a zero shows nothing.
            if value > 0.0 or (value == 0.0 and _usual(calm, row, table.week) > 0.0):
                _extend(runs[i, column], value > 0.0, row, zeros, sales)
                if column % KINDS <= OBSERVED and row > latest:
                    _extend(runs[i, runs.shape[1] - 1], value > 0.0, row, zeros, sales)
                    latest = row
