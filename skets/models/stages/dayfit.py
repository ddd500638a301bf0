"""Estimate the effects of marked days in a table of days.

Each step is compared with the same time of the week in the nearest ordinary weeks. The logarithm
of their ratio, or for data with a sign their difference, is

    z = toward[name] * rest[weekday, slot] + size[name, kind] * shape[slot]

``rest`` is how the week's most unusual day, mostly Sunday, differs from that weekday. So with
``toward`` at 1 a holiday is like a Sunday, and changes nothing if it falls on one. ``size`` is what
remains, and ``shape`` spreads that over the day. Each value is shrunk towards what all names have
in common, and that towards nothing. The noise is measured on the ordinary days.
"""

from typing import NamedTuple

import numpy as np

from skets.kernels.days import read_usual
from skets.models.stages import daytable
from skets.models.stages.daytable import DayTable
from skets.models.timing import MONDAY

HURDLE, HURDLE_NEARBY = 2.0, 12.0
"""A value is multiplied by 1 - hurdle / t**2, if that is positive. Nearby days need more."""

DOUBT = 0.2
"""An effect is off by this share of itself, until repeats of the same name show otherwise."""

ITSELF, OBSERVED = 0, 1
NEARBY = (-1, 1, -2, 2)
KINDS = 2 + len(NEARBY)
"""A name has so many columns: the day itself, a day off in its place, and the days about it."""

_FLOOR = 0.02  # of the week's peak: a smaller value counts as this much in a ratio
_UNLIKE = 0.25  # names differ by at least this share of their squared mean, until seen not to
_WEEKLY_HURDLE = 10.0  # weekdays differ if their spread is so many times what noise would give
_SAMPLE, _GOLDEN = 250, 0.6180339887498949  # so many ordinary days show the noise
_CLIP = 5.0  # an ordinary day counts for at most so many mean absolute residuals of noise


class Marks(NamedTuple):
    """Unusual days or steps. One may have several marks."""

    at: np.ndarray
    column: np.ndarray  # name * KINDS + kind


def is_ordinary(marks: Marks, count: int) -> np.ndarray:
    ordinary = np.ones(count, bool)
    ordinary[marks.at[marks.column % KINDS <= OBSERVED]] = False
    return ordinary


def usual_values(table: DayTable, ordinary: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return what some rising rows would have been as ordinary days."""
    slots, values = table.values.shape[1], table.values.copy()
    values[~ordinary] = np.nan
    places, usual = (rows[:, None] * slots + np.arange(slots)).ravel(), np.empty(len(rows) * slots)
    read_usual(table.as_data(values), places, 7 // table.stride * slots, usual)
    return usual.reshape(-1, slots)


def _worth_reading(table: DayTable, marks: Marks) -> np.ndarray:
    """Mark the observed days that have a mark, and a sample of the others."""
    seen = ~np.isnan(table.values).all(axis=1)
    share = _SAMPLE / np.add.reduceat(seen, table.offsets[:-1], dtype=float)
    # Multiples of the golden ratio fall evenly, and favour no weekday.
    spread = _GOLDEN * table.day
    wanted = spread - np.floor(spread) < share.repeat(np.diff(table.offsets))
    wanted[marks.at] = True
    return wanted & seen


def _kept(value: np.ndarray, variance: np.ndarray, hurdle: np.ndarray | float) -> np.ndarray:
    """Shrink values by their evidence. NaN has none."""
    gain = 1.0 - hurdle * variance / value**2
    return np.where(gain > 0.0, gain * value, 0.0)


class Estimates(NamedTuple):
    """A row for each series of a table."""

    toward: np.ndarray
    size: np.ndarray
    shape: np.ndarray
    doubt: np.ndarray
    error: np.ndarray  # squared, on the marked days


class DayFit:
    """The marked days of one table, each beside its usual values."""

    def __init__(
        self, table: DayTable, marks: Marks, relative: np.ndarray, names: int, pooled: bool
    ) -> None:
        self.count, self.names, self.pooled = len(relative), names, pooled
        self.weekly, wanted = table.stride > 1, _worth_reading(table, marks)
        rows, every = np.flatnonzero(wanted), is_ordinary(marks, len(wanted))
        weekdays = (table.day + MONDAY) % 7
        y, usual = table.values[rows], usual_values(table, every, rows)
        owner, weekday, ordinary = table.owner[rows], weekdays[rows], every[rows]
        kept = wanted[marks.at]
        marks = Marks(rows.searchsorted(marks.at[kept]), marks.column[kept])
        week = self._mean_by(table.owner * 7 + weekdays, table.values, every, 7)
        week = week.reshape(self.count, 7, -1)
        floor = _FLOOR * np.fmax.reduce(np.fmax.reduce(week, axis=1), axis=1)
        self.rest = _towards_rest(week, relative, floor)
        logs, low, seen = relative[owner, None], floor[owner, None], ~np.isnan(y + usual)
        level = np.maximum(usual, low)
        z = np.where(logs, np.log(np.maximum(y, low) / level), y - usual)
        seen &= np.isfinite(z)
        weight, z = np.where(seen, np.where(logs, level, 1.0), 0.0), np.where(seen, z, 0.0)
        weight /= weight.sum(axis=1, keepdims=True)
        present = seen.any(axis=1)
        calm = np.flatnonzero(ordinary & present)
        self._measure_noise(
            owner[calm], z[calm], weight[calm], self.rest[owner[calm], weekday[calm]]
        )
        # The weekdays of a series without a weekly season differ by noise alone.
        weeks = np.diff(table.offsets) / 7
        spread = (self.rest**2).reshape(self.count, -1).mean(axis=1)
        self.rest[~(spread * weeks > _WEEKLY_HURDLE * self.noise_slots)] = 0.0
        at, column = (each[present[marks.at]] for each in marks)
        self.owner, self.weight, self.column = owner[at], weight[at], column
        self.z, self.x = z[at] - self.bias[self.owner, None], self.rest[owner[at], weekday[at]]

    def _mean_by(
        self, cell: np.ndarray, y: np.ndarray, chosen: np.ndarray, cells: int
    ) -> np.ndarray:
        """Return the mean of the chosen rows by [cell, slot], with so many cells to a series."""
        slots, seen = y.shape[1], chosen[:, None] & ~np.isnan(y)
        flat = (cell[:, None] * slots + np.arange(slots))[seen]
        return daytable.mean_by(flat, y[seen], self.count * cells * slots).reshape(-1, slots)

    def _measure_noise(
        self, owner: np.ndarray, z: np.ndarray, weight: np.ndarray, x: np.ndarray
    ) -> None:
        """Find how much each of a day's statistics varies among the ordinary days."""

        def mean(values: np.ndarray) -> np.ndarray:
            return daytable.mean_by(owner, values, self.count)

        def variance(values: np.ndarray) -> np.ndarray:
            return mean(np.minimum(values**2, (_CLIP * mean(np.abs(values))[owner]) ** 2)) + 1e-18

        level = (weight * z).sum(axis=1)
        self.bias = np.nan_to_num(mean(level))
        self.noise = self.noise_toward = self.noise_slots = variance(level - self.bias[owner])
        if z.shape[1] > 1:
            size = np.sqrt((weight * x * x).sum(axis=1))
            along = (weight * z * x).sum(axis=1)[size > 0.0] / size[size > 0.0]
            self.noise_toward = daytable.mean_by(owner[size > 0.0], along**2, self.count) + 1e-18
            away = np.where(weight > 0.0, z - level[:, None], np.nan)
            self.noise_shape = self._mean_by(owner, away**2, np.ones(len(z), bool), 1)
            self.noise_slots = mean((weight * z * z).sum(axis=1))

    def _shrunk(
        self, column: np.ndarray, xz: np.ndarray, xx: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """Return the slope of z on x by [series, name, kind], given both products for each day."""
        shape, cell = (self.count, self.names, KINDS), self.owner * self.names * KINDS + column

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, values, np.prod(shape)).reshape(shape)

        mass, days = total(xx), total(xx > 0.0)
        own = np.where(mass > 0.0, total(xz) / mass, 0.0)
        scatter = total(np.where(xx > 0.0, (xz - own.ravel()[cell] * xx) ** 2 / xx, 0.0))
        # Years that disagree are noise too. The ordinary days count as one more year.
        noise = noise[:, None, None]
        variance = np.fmax(noise, (scatter + noise) / days) / mass
        itself = (np.arange(KINDS) <= OBSERVED) | self.weekly
        hurdle = np.where(itself & ~self.weekly, HURDLE, HURDLE_NEARBY)
        common = _common(own, variance, hurdle) if self.pooled and not self.weekly else 0.0 * own
        return (common + _kept(own - common, variance, hurdle)).reshape(self.count, -1)

    def _sizes(self, z: np.ndarray) -> np.ndarray:
        level = (self.weight * z).sum(axis=1)
        return self._shrunk(self.column, level, np.ones(len(z)), self.noise)

    def plain(self) -> np.ndarray:
        """Return the sizes that explain the days alone."""
        return self._sizes(self.z)

    def _given(self, toward: np.ndarray) -> Estimates:
        z = self.z - toward[self.owner, self.column, None] * self.x
        sizes, shape = self._sizes(z), np.ones((self.count, z.shape[1]))
        size = sizes[self.owner, self.column, None]
        if z.shape[1] > 1:
            away, seen = z - (self.weight * z).sum(axis=1, keepdims=True), self.weight > 0.0
            mass, pull = np.zeros((2, *shape.shape))
            np.add.at(mass, self.owner, seen * size**2)
            np.add.at(pull, self.owner, seen * size * away)
            shape += _kept(pull / mass, self.noise_shape / mass, HURDLE)
        rest = z - size * shape[self.owner]
        errors, effects = ((self.weight * each**2).sum(axis=1) for each in (rest, self.z - rest))
        doubt = self._doubt(errors, effects)
        return Estimates(toward, sizes, shape, doubt, np.bincount(self.owner, errors, self.count))

    def _doubt(self, errors: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Return what the errors exceed the noise by, over the effects. Both are squared."""
        own = self.column % KINDS <= OBSERVED
        owner, cell = self.owner[own], (self.owner * self.names * KINDS + self.column)[own]
        days, error, effect = (
            np.bincount(owner, each, self.count) for each in (None, errors[own], effects[own])
        )
        repeats = days - np.bincount(np.unique(cell) // (self.names * KINDS), minlength=self.count)
        excess = np.fmax(error - repeats * self.noise_slots, 0.0) * days / effect
        return np.fmin((excess + DOUBT**2) / (repeats + 1), 1.0)

    def best(self) -> Estimates:
        """Return the estimates. ``toward`` is zero where that fits clearly better."""
        xz, xx = ((self.weight * self.x * each).sum(axis=1) for each in (self.z, self.x))
        # A day off in a holiday's place is as much a day of rest as the holiday.
        column = self.column - (self.column % KINDS == OBSERVED)
        toward = self._shrunk(column, xz, xx, self.noise_toward).clip(0.0, 1.0)
        toward[:, OBSERVED::KINDS] = toward[:, ITSELF::KINDS]
        found, plain = self._given(toward), self._given(0.0 * toward)
        better = plain.error + HURDLE * self.noise_slots < found.error
        for own, other in zip(found, plain, strict=True):
            own[better] = other[better]
        return found


def _common(own: np.ndarray, variance: np.ndarray, hurdle: np.ndarray) -> np.ndarray:
    """Return what the names have in common, shrunk by how much they differ."""

    def total(values: np.ndarray) -> np.ndarray:  # in order, so that unseen names change no digit
        return values.cumsum(axis=1)[:, -1:]

    between, seen = np.zeros(1), np.isfinite(variance)
    for _ in range(3):
        weight = np.where(seen, 1.0 / (variance + between), 0.0)
        mass = total(weight)
        mean = total(weight * own) / mass
        scatter = total(weight * (own - mean) ** 2) / mass
        between = scatter + _UNLIKE * mean**2 / total(seen)
    return _kept(
        mean,
        np.fmax(between / total(seen), 1.0 / total(np.where(seen, 1.0 / variance, 0.0))),
        hurdle,
    )


def _towards_rest(week: np.ndarray, relative: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Return by [series, weekday, slot] how the day that is least like the others differs."""
    is_open = ~np.isnan(week).all(axis=2)
    logs = np.log(np.fmax(week, floor[:, None, None]))  # a closed hour is at the floor
    week, scaled = np.nan_to_num(week), np.where(relative[:, None, None], logs, week)
    distance = (np.abs(week[:, :, None] - week[:, None]).sum(axis=3) * is_open[:, None]).sum(axis=2)
    rest = scaled[np.arange(len(week)), (distance * is_open).argmax(axis=1), None] - scaled
    return np.where(is_open[:, :, None] & np.isfinite(rest), rest, 0.0)
