"""The local clock: where the steps of data in a time zone lie once the clocks have changed.

A calendar counts elapsed time, so after a change 08:00 is one step away from where it was. The
models count local positions instead, from the same first step. The hour that spring skips is a
missing value to them. The hour that autumn repeats has one position, and its first value.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.settings.limits import MAX_HORIZON
from skets.forecast.updating import Change
from skets.panel.calendar import Calendar, Clock, ticks_per_day, wall_time

_BLOCK = 64  # days whose changes are looked up together


def has_local_clock(calendar: Calendar) -> bool:
    """Tell whether a calendar counts elapsed time in a zone, in steps finer than a day."""
    zoned = isinstance(calendar.dtype, pd.DatetimeTZDtype) and calendar.clock == Clock.PLAIN
    zoned = zoned and calendar.dtype.tz.utcoffset(None) is None  # else it never changes
    return zoned and bool(calendar.cycles) and calendar.step < ticks_per_day(calendar.dtype)


def _read_offsets(calendar: Calendar, places: np.ndarray) -> np.ndarray:
    stamps = calendar.stamps(places)
    return wall_time(stamps) - stamps.asi8


@functools.lru_cache(maxsize=256)
def _changes(calendar: Calendar, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where the offset from UTC changes in some blocks, and the offsets between."""
    day = ticks_per_day(calendar.dtype) // calendar.step
    grid = day * np.arange(first * _BLOCK, (last + 1) * _BLOCK + 1)
    offsets = _read_offsets(calendar, grid)
    changed = np.flatnonzero(np.diff(offsets))
    low, high = grid[changed], grid[changed + 1]
    while (high - low > 1).any():
        middle = (low + high) // 2
        before = _read_offsets(calendar, middle) == offsets[changed]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high, offsets[np.append(0, changed + 1)]


def _utc_offsets(calendar: Calendar, places: np.ndarray) -> np.ndarray:
    """Return how far local time is ahead of UTC at places on a calendar, in its ticks."""
    block = _BLOCK * (ticks_per_day(calendar.dtype) // calendar.step)
    at, offsets = _changes(calendar, int(places.min()) // block, int(places.max()) // block)
    return offsets[at.searchsorted(places, side="right")]


@dataclass(frozen=True, eq=False)
class ElapsedClock:
    """From a panel's steps to the models' positions, where they are the same."""

    elapsed: Batch
    rows: ClassVar[Any] = slice(None)  # the row of ``batch`` for each of the panel's values
    is_seen: ClassVar[Any] = True  # which of the panel's values are in ``batch``

    @property
    def batch(self) -> Batch:
        return self.elapsed

    def stop(self, stop: np.ndarray) -> np.ndarray:
        """Return how many positions the first ``stop`` steps of each series cover."""
        return stop

    def positions(self, steps: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the positions of steps by [series, row]. Those from ``stop`` on stay future."""
        return steps

    def steps(self, series: int, positions: np.ndarray) -> np.ndarray:
        """Return the first steps of one series that reach some positions."""
        return positions

    def change(self, change: Change) -> Change:
        """Restate an update's change for ``batch``."""
        return change


@dataclass(frozen=True, eq=False)
class LocalClock(ElapsedClock):
    """The same, where the positions are local."""

    calendars: tuple[Calendar, ...]
    calendar: np.ndarray  # by series: its place in ``calendars``
    start: np.ndarray  # by series: where on its calendar it begins

    def _zoned(self) -> list[tuple[Calendar, np.ndarray]]:
        found = [(each, self.calendar == i) for i, each in enumerate(self.calendars)]
        return [(each, own) for each, own in found if has_local_clock(each) and own.any()]

    def _local(self, series: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the local positions of steps. A change by less than a step moves nothing."""
        local = positions.copy()
        for calendar, own in self._zoned():
            if len(at := np.flatnonzero(own[series] & (positions > 0))):
                first = np.zeros(len(own), np.int64)
                first[own] = _utc_offsets(calendar, self.start[own])
                now = _utc_offsets(calendar, self.start[series[at]] + positions[at])
                steps = ((now - first[series[at]]) / calendar.step).astype(np.int64)
                local[at] = np.maximum(positions[at] + steps, 0)
        return local

    @cached_property
    def _history(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each elapsed row's local row, the latest local row so far, and the local offsets."""
        offsets, lengths = self.elapsed.offsets, self.elapsed.lengths
        local = self._local(ragged.owners(offsets), ragged.spans(0 * lengths, lengths))
        edges = ragged.offsets_of(np.maximum.reduceat(local, offsets[:-1]) + 1)
        rows = local + edges[:-1].repeat(lengths)
        return rows, np.maximum.accumulate(rows), edges

    @cached_property
    def rows(self) -> np.ndarray:
        return self._history[0]

    @cached_property
    def is_seen(self) -> np.ndarray:
        return np.diff(self._history[1], prepend=-1) > 0

    def stop(self, stop: np.ndarray) -> np.ndarray:
        _, latest, edges = self._history
        return np.where(stop > 0, latest[self.elapsed.offsets[:-1] + stop - 1] + 1 - edges[:-1], 0)

    def positions(self, steps: np.ndarray, stop: np.ndarray) -> np.ndarray:
        # A horizon beyond the limit is refused later, and its stamps may not even exist.
        near = np.minimum(steps, (self.elapsed.lengths + MAX_HORIZON)[:, None])
        series = np.arange(len(steps)).repeat(steps.shape[1])
        local = self._local(series, near.ravel()).reshape(steps.shape) + steps - near
        return np.where(steps >= stop[:, None], np.maximum(local, self.stop(stop)[:, None]), local)

    def steps(self, series: int, positions: np.ndarray) -> np.ndarray:
        day = int(np.nan_to_num(1.0 / self.elapsed.timing.step[series]))  # no change is longer
        every = np.arange(positions.max(initial=0) + day + 2)
        return np.maximum.accumulate(self._local(0 * every + series, every)).searchsorted(positions)

    def change(self, change: Change) -> Change:
        revised = change.revised[self.is_seen[change.revised]]
        return change._replace(first=self.stop(change.first), revised=self.rows[revised])

    @cached_property
    def batch(self) -> Batch:
        (rows, _, edges), elapsed, first = self._history, self.elapsed, self.is_seen
        values, x = np.full(edges[-1], np.nan), np.full((edges[-1], elapsed.x.shape[1]), np.nan)
        values[rows[first]], x[rows[first]] = elapsed.values[first], elapsed.x[first]
        # The elapsed first day has the offset that the zone had at the calendar's own origin.
        day = elapsed.timing.first_day.copy()
        for calendar, own in self._zoned():
            origin = _read_offsets(calendar, np.zeros(1, np.int64))
            moved = _utc_offsets(calendar, self.start[own]) - origin
            day[own] += moved / ticks_per_day(calendar.dtype)
        return Batch(values, x, edges, elapsed.timing._replace(first_day=day), elapsed.skips)
