"""A panel: the history of all series on their calendars, and labels for what is made of it.

A group is one label of the index without its time level. It has a calendar and a stretch of
time. Each column of y makes a series of each group: series ``column * groups + group``.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.timing import Timing
from skets.panel.calendar import Calendar, day_and_step, weekdays_of
from skets.panel.local import ElapsedClock, LocalClock, has_local_clock


@dataclass(frozen=True, eq=False)
class Panel:
    values: np.ndarray  # [column, row]; a row for every step, present or not
    x: np.ndarray  # [row, regressor]
    offsets: np.ndarray  # of each group's rows
    stop: np.ndarray  # how many of a group's rows count as the past; fewer after a rewind
    start: np.ndarray  # where on its calendar a group begins
    calendar: np.ndarray  # each group's place in ``calendars``
    calendars: tuple[Calendar, ...]
    keys: pd.Index | None
    columns: pd.Index
    regressors: list[Any]
    time_name: Any
    series_name: Any  # of y, if it was a Series
    local: bool = False  # whether its models count steps by the local clock

    @property
    def groups(self) -> int:
        return len(self.start)

    @property
    def is_single(self) -> bool:
        return self.keys is None and len(self.columns) == 1

    @property
    def lengths(self) -> np.ndarray:
        return ragged.lengths_of(self.offsets)

    def by_series(self, by_group: np.ndarray) -> np.ndarray:
        """Repeat an array over the columns."""
        count = len(self.columns)
        return by_group if count == 1 else np.tile(by_group, (count,) + (1,) * (by_group.ndim - 1))

    @property
    def batch(self) -> Batch:
        """The series as the models see them. ``clock`` gives each step's position there."""
        return self.clock.batch

    @cached_property
    def clock(self) -> ElapsedClock:
        cycles = ragged.stack([np.array([each.cycles], np.int64) for each in self.calendars])
        day, step = np.array([day_and_step(each) for each in self.calendars]).T[:, self.calendar]
        weekdays = np.array([weekdays_of(each) for each in self.calendars], np.uint8)
        columns = day + self.start * step, step, cycles[self.calendar], weekdays[self.calendar]
        timing = Timing(*map(self.by_series, columns))
        offsets = ragged.offsets_of(self.by_series(self.lengths))
        skips = self.by_series(np.array([each.skips for each in self.calendars])[self.calendar])
        batch = Batch(self.values.ravel(), self.by_series(self.x), offsets, timing, skips)
        if not (self.local and any(map(has_local_clock, self.calendars))):
            return ElapsedClock(batch)
        return LocalClock(batch, self.calendars, *map(self.by_series, (self.calendar, self.start)))

    @property
    def model_stop(self) -> np.ndarray:
        """By series: how many positions of ``batch`` count as the past."""
        return self.clock.stop(self.by_series(self.stop))

    @property
    def labels(self) -> pd.Index:
        """A label for each series."""
        if self.keys is None:
            return self.columns
        if len(self.columns) == 1:
            return self.keys
        return self._with_columns(self.keys)

    @cached_property
    def flat_labels(self) -> pd.Index:
        """The labels as objects, kept so that looking one up costs the same in any panel."""
        return self.labels.to_flat_index().astype(object)

    def name(self, series: int) -> str:
        return "y" if self.is_single else f"series {self.labels[[series]].tolist()[0]!r}"

    def find(self, label: Any, listable: bool = False) -> int:
        """Return the series with this label. A single series needs none.

        ``listable`` says that the caller takes a list of labels too, which the error then offers.
        """
        if label is None and len(self.labels) == 1:
            return 0
        found = self.labels.get_loc(label) if label is not None and label in self.labels else None
        if not isinstance(found, int | np.integer):
            example = self.labels[:1].tolist()[0]
            other = ", or be a list of such names" * listable
            raise ValueError(
                f"series must name one series, such as {example!r}{other}; got {label!r}."
            )
        return int(found)

    def only(self, series: int) -> "Panel":
        """Return one series as a panel without keys, its label as the column."""
        column, group = np.divmod([series], self.groups)
        one = dataclasses.replace(self, keys=None).take(column, group)
        return dataclasses.replace(one, columns=self.labels[[series]].to_flat_index())

    def take(self, columns: np.ndarray, groups: np.ndarray) -> "Panel":
        rows, offsets = ragged.select(self.offsets, groups)
        return dataclasses.replace(
            self,
            values=self.values[columns[:, None], rows],
            x=self.x[rows],
            offsets=offsets,
            stop=self.stop[groups],
            start=self.start[groups],
            calendar=self.calendar[groups],
            keys=None if self.keys is None else _taken(self.keys, groups),
            columns=_taken(self.columns, columns),
        )

    def rows_of(self, label: Any, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a panel-shaped table that belong to one series, by time alone."""
        assert self.keys is not None
        key = self.keys[[self.find(label) % self.groups]]
        own = table[table.index.droplevel(-1).isin(key)]
        return own.set_axis(own.index.get_level_values(-1))

    def by_calendar(self) -> Iterator[tuple[Calendar, np.ndarray]]:
        """Yield each calendar with a mask of its groups."""
        for i, calendar in enumerate(self.calendars):
            if (mask := self.calendar == i).any():
                yield calendar, mask

    def times(self, series: int, positions: np.ndarray) -> pd.Index:
        """Return the stamps at positions of one series."""
        group = series % self.groups
        calendar = self.calendars[self.calendar[group]]
        stamps = calendar.index(self.start[group] + positions)
        stamps.name = self.time_name
        return stamps

    def model_times(self, series: int, positions: np.ndarray) -> pd.Index:
        """Return the stamps at positions of one series in ``batch``."""
        return self.times(series, self.clock.steps(series, positions))

    def index(self, group: np.ndarray, positions: np.ndarray) -> pd.Index:
        """Return y's kind of index for pairs of group and position."""
        if self.keys is None:
            return self.times(0, positions)
        places = self.start[group] + positions
        levels: list[pd.Index] = []
        codes = np.empty(len(places), np.int64)
        for calendar, mask in self.by_calendar():
            rows = slice(None) if mask.all() else mask[group]
            if len(places[rows]):
                found, distinct = pd.factorize(places[rows], sort=True)
                codes[rows] = found + sum(map(len, levels))
                levels.append(calendar.index(distinct))
        level = levels[0]
        if len(levels) > 1:
            rank, level = pd.factorize(level.append(levels[1:]), sort=True)
            codes = rank[codes]
        return panel_index(self.keys, group, level.rename(self.time_name), codes)

    def grid_index(self, positions: np.ndarray) -> pd.Index:
        """Return the index for positions by [group, row]."""
        return self.index(np.arange(self.groups).repeat(positions.shape[1]), positions.ravel())

    def past(self) -> tuple[np.ndarray, pd.Index]:
        """Return the rows that count as the past, and their index."""
        positions = ragged.spans(np.zeros_like(self.stop), self.stop)
        group = np.arange(self.groups).repeat(self.stop)
        return self.offsets[group] + positions, self.index(group, positions)

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return the past as y and X."""
        rows, index = self.past()
        X = pd.DataFrame(self.x[rows], index, self.regressors) if self.regressors else None
        return pd.DataFrame(self.values[:, rows].T, index, self.columns), X

    def long_index(self, index: pd.Index) -> pd.Index:
        """Repeat an index for each column, with the column as the level before time."""
        if len(self.columns) == 1:
            return index
        return self._with_columns(index).swaplevel()

    def _with_columns(self, index: pd.Index) -> pd.MultiIndex:
        """Repeat an index for each column, with the column as its last level."""
        columns, rows = as_multi(self.columns.to_flat_index()), np.arange(len(index))
        codes = columns.codes[0].repeat(len(index))
        return panel_index(index, self.by_series(rows), columns.levels[0], codes)

    def wide(self, values: np.ndarray) -> np.ndarray:
        """Turn ``[series, row, ...]`` into ``[group and row, column and ...]``."""
        by_column = values.reshape(len(self.columns), self.groups * values.shape[1], -1)
        return by_column.transpose(1, 0, 2).reshape(by_column.shape[1], -1)

    @property
    def cutoff(self) -> pd.Index:
        """The latest stamp in the past of any series."""
        ends = self.start + self.stop - 1
        latest = [each.index(ends[own].max(keepdims=True)) for each, own in self.by_calendar()]
        return max(latest, key=lambda stamp: stamp[0]).rename(self.time_name)


def as_multi(index: pd.Index) -> pd.MultiIndex:
    """Return any labels as levels and codes."""
    if isinstance(index, pd.MultiIndex):
        return index
    try:
        codes, level = pd.factorize(index, sort=True)
    except TypeError:  # labels of mixed types have no order
        codes, level = pd.factorize(index)
    return pd.MultiIndex([level], [codes], names=[index.name], verify_integrity=False)


def _taken(labels: pd.Index, places: np.ndarray) -> pd.Index:
    labels = labels[places]
    return labels.remove_unused_levels() if isinstance(labels, pd.MultiIndex) else labels


def panel_index(keys: pd.Index, group: np.ndarray, last: pd.Index, codes: Any) -> pd.MultiIndex:
    """Return the index whose rows have ``keys[group]`` and then ``last[codes]``."""
    keys = as_multi(keys)
    codes, names = [*(each[group] for each in keys.codes), codes], [*keys.names, last.name]
    return pd.MultiIndex([*keys.levels, last], codes, names=names, verify_integrity=False)
