"""Estimate the effects of marked days in a table of days.

Each step is compared with the same time of the week in the nearest ordinary weeks. The logarithm
of their ratio, or for data with a sign their difference, is

    z = toward[name] * rest[weekday, slot] + size[name, kind] * shape[slot]

``rest`` is how the week's most unusual day, mostly Sunday, differs from that weekday. So with
``toward`` at 1 a holiday is like a Sunday, and changes nothing if it falls on one. ``size`` is what
remains, and ``shape`` spreads that over the day. Each value is shrunk towards what all names have
in common, and that towards nothing. The noise is measured on the ordinary days. A day that was seen
only in part counts for that part.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.preprocess import runs
from skets.preprocess.days.daytable import DayTable, sum_by

ITSELF, OBSERVED = 0, 1
NEARBY = (-1, 1, -2, 2)
KINDS = 2 + len(NEARBY)
"""A name has so many columns: the day itself, a day off in its place, and the days about it."""

THRESHOLDS = np.array([[2.0, 12.0], [1.0, 3.0]])
"""For a holiday and for the days about it. A value is multiplied by 1 - threshold / t**2, or by 0.

The second row is for ``toward``, which can only move a day towards one that the series has. Of
many pooled names some would pass it by chance, so together they must first show a day of rest.
"""

REST, WORK = 1, -1
"""The weekday that marked days may resemble: the one that is least like the others, or most.

For marked days that are clearly busy, the day of rest is the busiest instead.
"""

SAMPLE, SAMPLE_IF_INTERMITTENT = 200, 80
"""So many ordinary days show the noise, or up to twice as many. Sparse data gets fewer."""

PRIOR_SPREAD = 0.2
"""An effect is off by this share of itself, until repeats of the same name show otherwise."""

UNSETTLED = 0.1
"""The marked days that end a series may be a new level. Their sizes count for this much."""

SHAPE_DEVIATION, SHAPE_REACH = 0.5, 2.0
"""Beforehand, a slot's share of a size is 1 with this deviation. It stays within this of 1."""

_BUSY = 0.1  # the share by which busy marked days exceed their weekdays
_FLOOR = 0.02  # of the week's peak: a smaller value counts as this much in a ratio
_UNLIKE = 0.25  # names differ by at least this share of their squared mean, until seen not to
_WEEKLY_THRESHOLD = 10.0  # weekdays differ if their spread is so many times what noise would give
_PLAIN_THRESHOLD = 2.0  # days' worth of noise by which the sizes alone must fit better
_CLIP = 5.0  # an ordinary day counts for at most so many mean absolute residuals of noise
_TINY = 1e-18


class Marks(NamedTuple):
    """Unusual days or steps. One may have several marks."""

    at: np.ndarray
    column: np.ndarray  # name * KINDS + kind


class Estimates(NamedTuple):
    """A row for each series of a table."""

    week: np.ndarray  # the mean ordinary value by weekday and slot, or the record if none was seen
    rest: np.ndarray
    toward: np.ndarray
    size: np.ndarray
    shape: np.ndarray
    relative_variance: np.ndarray


class _Days(NamedTuple):
    """Days beside their usual values. The last three fields are by [day, slot]."""

    owner: np.ndarray
    share: np.ndarray  # of the day that was seen
    z: np.ndarray
    weight: np.ndarray  # a day's add up to one, unless nothing was seen
    rest: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.weight * values).sum(axis=1)


class _Noise(NamedTuple):
    """By series: how the ordinary days differ from their usual values."""

    bias: np.ndarray
    level: np.ndarray  # the variance of a day's mean
    toward: np.ndarray  # and of its slope on a ``rest`` of size one
    slot: np.ndarray  # the mean square of a slot
    shape: np.ndarray  # by slot: the variance about the day's mean


def is_itself(column: np.ndarray) -> np.ndarray:
    """Tell which columns mark a holiday or a day off in its place, and not a day about it."""
    return column % KINDS <= OBSERVED


def fit(
    table: DayTable,
    marks: Marks,
    names: int,
    relative: np.ndarray,
    intermittent: np.ndarray,
    pooled: bool,
    towards: int,
) -> Estimates:
    """Estimate the effects. With ``towards`` at 0, the sizes explain the days alone."""
    calm, count, lengths = _calm(table, marks), len(relative), ragged.lengths_of(table.offsets)
    cell, missing = table.owner * 7 + table.weekday, np.isnan(calm)
    seen = sum_by(cell, ~missing, 7 * count).reshape(count, 7, -1)
    week = sum_by(cell, np.where(missing, 0.0, calm), 7 * count).reshape(seen.shape) / seen
    floor = np.where(relative, _FLOOR * np.fmax.reduce(week, axis=(1, 2)), np.nan)
    rest = _towards(week, relative, floor, towards, _are_busy(table, marks, week))

    sample = table.slots * np.where(intermittent, SAMPLE_IF_INTERMITTENT, SAMPLE)
    at = table.some_weeks(np.maximum(seen.sum(axis=(1, 2)) // sample, 1).astype(np.int64))
    noise = _noise(_compare(table, calm, at[~missing[at].all(axis=1)], floor, rest), count)
    # The weekdays of a series without a weekly season differ by noise alone.
    spread = np.square(rest).reshape(count, -1).mean(axis=1)
    rest[~(spread * lengths / 7 > _WEEKLY_THRESHOLD * noise.slot)] = 0.0

    days = _compare(table, calm, marks.at, floor, rest)
    kept = np.flatnonzero(days.share > 0.0)
    days = ragged.take(days._replace(z=days.z - noise.bias[days.owner, None]), kept)
    cell = days.owner * names * KINDS + marks.column[kept]
    trust = days.share * _settled(table, marks.at)[kept]
    # A stamp may name either end of its week, so no week is surely the holiday's own.
    daily = table.stride == 1
    thresholds = np.where(is_itself(np.arange(KINDS)) & daily, THRESHOLDS[:, :1], THRESHOLDS[:, 1:])
    found = _Marked(days, cell, trust, noise, names, pooled and daily, *thresholds).fit()
    usual = np.where(relative[:, None, None], np.maximum(week, floor[:, None, None]), week)
    return Estimates(np.fmin(usual.reshape(count, -1), table.largest[:, None]), rest, *found)


def _calm(table: DayTable, marks: Marks) -> np.ndarray:
    """Return the values without the holidays themselves."""
    calm = table.values.copy()
    calm[marks.at[is_itself(marks.column)]] = np.nan
    return calm


def _settled(table: DayTable, at: np.ndarray) -> np.ndarray:
    """Return 1 for each marked row, or ``UNSETTLED`` if all later rows are marked too."""
    unmarked, owner = np.ones(len(table.values), bool), table.owner[at]
    unmarked[at] = False
    last = table.offsets[:-1] + ragged.last_where(unmarked, table.offsets)
    return np.where(at > last[owner], UNSETTLED, 1.0)


def _compare(
    table: DayTable, calm: np.ndarray, at: np.ndarray, floor: np.ndarray, rest: np.ndarray
) -> _Days:
    """Ratios are weighted by the usual value. A series without a floor has differences instead."""
    owner, y, usual = table.owner[at], table.values[at], table.usual(calm, at)
    least = floor[owner, None]
    weight = np.where(np.isnan(least), 1.0 + 0.0 * usual, np.maximum(usual, least))
    z = np.where(np.isnan(least), y - usual, np.log(np.maximum(y, least) / weight))
    whole, unseen = np.nansum(weight, axis=1), ~np.isfinite(z)
    z[unseen] = weight[unseen] = 0.0
    total = weight.sum(axis=1)
    return _Days(owner, total / whole, z, weight / total[:, None], rest[owner, table.weekday[at]])


def _noise(days: _Days, count: int) -> _Noise:
    days = ragged.take(days, np.flatnonzero(days.share > 0.0))
    owner, level, number = days.owner, days.mean(days.z), np.bincount(days.owner, minlength=count)
    bias = sum_by(owner, level, count) / np.maximum(number, 1)
    away = np.abs(level - bias[owner])
    limit = _CLIP * sum_by(owner, away, count) / number
    variance = sum_by(owner, np.minimum(away, limit[owner]) ** 2, count) / number + _TINY
    if days.z.shape[1] == 1:
        return _Noise(bias, variance, variance, variance, variance[:, None])
    xz, xx, seen = days.mean(days.rest * days.z), days.mean(days.rest**2), days.weight > 0.0
    toward = sum_by(owner, np.nan_to_num(xz**2 / xx), count) / sum_by(owner, xx > 0.0, count)
    slot = sum_by(owner, days.mean(days.z**2), count) / number
    shape = sum_by(owner, seen * (days.z - level[:, None]) ** 2, count) / sum_by(owner, seen, count)
    return _Noise(bias, variance, toward + _TINY, slot, shape + _TINY)


def _kept(value: np.ndarray, variance: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    """Multiply values by 1 - threshold / t**2, if that is positive."""
    return np.where(value**2 > threshold * variance, value - threshold * variance / value, 0.0)


def _common(slope: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the random-effects mean over the names, and its variance, by [series, 1, kind].

    Each slope has the weight 1 / (variance + between), where ``between`` is how the names differ.
    """
    variance = np.fmin(variance, np.inf)  # NaN, where the noise is unknown, gets no weight
    names, between = (variance < np.inf).sum(axis=1, keepdims=True), 0.0
    for _ in range(3):
        weight = 1.0 / (variance + between)
        mass, total, squares = (
            each.sum(axis=1, keepdims=True) for each in (weight, weight * slope, weight * slope**2)
        )
        mean = total / mass
        between = np.maximum(squares / mass - mean**2, 0.0) + _UNLIKE * mean**2 / names
    return mean, np.maximum(between / names, 1.0 / (1.0 / variance).sum(axis=1, keepdims=True))


class _Marked(NamedTuple):
    """The marked days that were seen, and what they are judged by."""

    days: _Days
    cell: np.ndarray  # by day: its place in a flat [series, name, kind]
    trust: np.ndarray  # by day: its weight in a size
    noise: _Noise
    names: int
    pooled: bool  # whether the names have something in common
    strict: np.ndarray  # the thresholds by kind
    lenient: np.ndarray

    def fit(self) -> tuple[np.ndarray, ...]:
        """Return the last four estimates. ``toward`` stays zero where that fits clearly better."""
        toward = self._toward()
        found, error, met = self._given(toward)
        if toward.any():
            plain, least, _ = self._given(0.0 * toward)
            # A size of its own fits the noise.
            better = error > least + (_PLAIN_THRESHOLD + met * self.pooled) * self.noise.slot
            for own, new in zip(found, plain, strict=True):
                own[better] = new[better]
        return found

    def _slopes(
        self, cell: np.ndarray, xz: np.ndarray, xx: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Regress z on x by [series, name, kind]. Return the slope, its variance and the days.

            slope = sum(xz) / sum(xx)
            variance = max(noise, (sum of squared residuals + noise) / days) / sum(xx)

        So years that disagree are noise too, and the ordinary days count as one more year.
        """
        days, xz, xx, zz = (
            sum_by(cell, each, len(noise) * self.names * KINDS).reshape(-1, self.names, KINDS)
            for each in (xx > 0.0, xz, xx, np.where(xx > 0.0, xz**2 / xx, 0.0))
        )
        slope, noise = np.where(days > 0, xz / xx, 0.0), noise[:, None, None]
        return slope, np.maximum((zz - slope * xz + noise) / days, noise) / xx, days

    def _toward(self) -> np.ndarray:
        """Return the slope of z on ``rest`` by [series, column], shrunk and held within 0 to 1."""
        # A day off in a holiday's place is as much a day of rest as the holiday.
        days, cell = self.days, self.cell - (self.cell % KINDS == OBSERVED)
        xz, xx = (days.share * days.mean(days.rest * each) for each in (days.z, days.rest))
        slope, variance, _ = self._slopes(cell, xz, xx, self.noise.toward)
        threshold, common = self.lenient, np.zeros(1)
        if self.pooled:
            together = _common(slope, variance)
            rests = _kept(*together, self.lenient)[..., [ITSELF]] > 0.0
            threshold = np.where(rests, self.lenient, self.strict)
            common = _kept(*together, threshold)
        toward = (common + _kept(slope - common, variance, threshold)).clip(0.0, 1.0)
        toward[..., OBSERVED] = toward[..., ITSELF]
        return toward.reshape(len(toward), -1)

    def _given(self, toward: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
        """Return the estimates with this ``toward``, the squared error, and the names seen.

        With left = z - toward * rest, and its mean over each day as the level,

            size = the shrunk mean of the level
            shape = 1 + sum(size * (left - level)) / (sum(size**2) + noise / SHAPE_DEVIATION**2)
            relative variance = (excess + PRIOR_SPREAD**2) / (repeats + 1)

        ``excess`` is what the squared errors exceed the noise by, over the mean squared effect.
        """
        days, cell, noise, count = self.days, self.cell, self.noise, len(toward)
        total = partial(sum_by, days.owner, size=count)
        left = days.z - toward.take(cell)[:, None] * days.rest
        level = days.mean(left)
        slope, variance, seen = self._slopes(cell, self.trust * level, self.trust, noise.level)
        common = _kept(*_common(slope, variance), self.strict) if self.pooled else 0.0
        size = (common + _kept(slope - common, variance, self.strict)).reshape(count, -1)

        own = size.take(cell)[:, None]
        # A slot that a day lacks counts as 1, or small effects would shape a large one.
        pull = total(own * (left - level[:, None]) * (days.weight > 0.0))
        mass = total(own**2) + noise.shape / SHAPE_DEVIATION**2
        shape = 1.0 + np.where(mass > 0.0, pull / mass, 0.0).clip(-SHAPE_REACH, SHAPE_REACH)

        residual, itself = left - own * shape[days.owner], is_itself(cell)
        error, effect = days.mean(residual**2), days.mean((days.z - residual) ** 2)
        repeats = total(itself) - (seen[..., : OBSERVED + 1] > 0).sum(axis=(1, 2))
        excess = np.maximum(total(error * itself) - repeats * noise.slot, 0.0)
        excess = excess * total(itself) / total(effect * itself)
        found = toward, size, shape, np.fmin((excess + PRIOR_SPREAD**2) / (repeats + 1.0), 1.0)
        return found, total(error), (seen[..., ITSELF] > 0).sum(axis=1)


def closed_from(totals: DayTable, marks: Marks, origin: np.ndarray, names: int) -> np.ndarray:
    """Return ``UnusualDays.closed``: the columns that end in more zeros than chance explains."""
    calm, count, columns = _calm(totals, marks), len(origin), names * KINDS
    zeros, sales = (
        np.add.reduceat(each, totals.offsets[:-1], dtype=np.int64)
        for each in (calm == 0.0, calm > 0.0)
    )
    # In the middle of an outage a zero shows nothing.
    values, usual = totals.values[marks.at, 0], totals.usual(calm, marks.at)[:, 0]
    at, column = ragged.take(marks, np.flatnonzero((values > 0.0) | (values + usual > 0.0)))
    cell, zero = totals.owner[at] * columns + column, totals.values[:, 0] == 0.0
    last, run = np.reshape(runs.final_runs(cell, at, zero[at], count * columns), (2, count, -1))
    sold = sum_by(cell, ~zero[at], count * columns).reshape(count, -1)
    # A day that once was open needs more evidence, and a nearby day needs two zeros.
    itself = is_itself(np.arange(columns))
    closed = runs.is_unlikely(run, zeros, sales, (1 + sold) ** 2) & (run > ~itself)
    # What was closed on several holidays and open on none is closed on all.
    run = np.bincount(totals.owner[np.unique(at[is_itself(column)])], minlength=count)[:, None]
    never = (run > 2) & ~(sold * itself).any(axis=1, keepdims=True)
    closed |= itself & never & runs.is_unlikely(run, zeros, sales, tries=10)
    return closed * np.where(sold > 0, totals.day[last] - origin[:, None] + 2, 1)


def _are_busy(table: DayTable, marks: Marks, week: np.ndarray) -> np.ndarray:
    """Tell whose marked days lie clearly above their weekdays."""
    at = marks.at[is_itself(marks.column)]
    owner = table.owner[at]
    usual = week[owner, table.weekday[at]]
    rise = np.nansum(table.values[at] - usual, axis=1) - _BUSY * np.nansum(np.abs(usual), axis=1)
    return np.bincount(owner, rise, len(week)) > 0.0


def _towards(
    week: np.ndarray, relative: np.ndarray, floor: np.ndarray, sign: int, busy: np.ndarray
) -> np.ndarray:
    """Return by [series, weekday, slot] how the day of rest, or of work, differs."""
    is_open = ~np.isnan(week).all(axis=2)
    logs = np.log(np.fmax(week, floor[:, None, None]))  # a closed hour is at the floor
    week, scaled = np.nan_to_num(week), np.where(relative[:, None, None], logs, week)
    distance = (np.abs(week[:, :, None] - week[:, None]).sum(axis=3) * is_open[:, None]).sum(axis=2)
    score = np.where(busy[:, None] & (sign == REST), week.sum(axis=2), sign * distance)
    chosen = np.where(is_open, score, -np.inf).argmax(axis=1)
    rest = scaled[np.arange(len(week)), chosen, None] - scaled
    return np.where(np.isfinite(rest), rest * abs(sign), 0.0)
