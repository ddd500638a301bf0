"""Tables whose rows are grouped end to end, with the groups marked by offsets."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

Table = TypeVar("Table", bound=Iterable[Any])
"""A named tuple or the like whose columns share their first axis. A column may be a table."""


class Fields:
    """Makes a dataclass a table, whose columns are its fields."""

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())


class Lists(NamedTuple):
    """A column of a table that holds a list for each row."""

    values: Any  # an array, or a table
    offsets: np.ndarray

    @staticmethod
    def empty(count: int, dtype: Any) -> "Lists":
        return Lists(np.zeros(0, dtype), np.zeros(count + 1, np.int64))

    @staticmethod
    def grouped(values: np.ndarray, owner: np.ndarray, count: int) -> "Lists":
        """Gather values by the row that owns each, keeping their order within a row."""
        offsets = offsets_of(np.bincount(owner, minlength=count))
        return Lists(values[np.argsort(owner, kind="stable")], offsets)

    def where(self, mask: np.ndarray) -> "Lists":
        """Keep the values in a mask."""
        kept = mask.nonzero()[0]
        return Lists(self.values.take(kept), kept.searchsorted(self.offsets))

    @property
    def lengths(self) -> np.ndarray:
        return lengths_of(self.offsets)

    @property
    def owner(self) -> np.ndarray:
        return owners(self.offsets)


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def lengths_of(offsets: np.ndarray) -> np.ndarray:
    return offsets[1:] - offsets[:-1]


def owners(offsets: np.ndarray) -> np.ndarray:
    """Return the group of each row."""
    if len(offsets) == 2:
        return np.zeros(offsets[1] - offsets[0], np.int64)
    return np.arange(len(offsets) - 1).repeat(lengths_of(offsets))


def spans(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return ``start, start + 1, ...`` for each start and length, end to end."""
    offsets = offsets_of(lengths)
    rows = (starts - offsets[:-1]).repeat(lengths)
    rows += np.arange(offsets[-1])
    return rows


def select(offsets: np.ndarray, groups: np.ndarray | slice) -> tuple[Any, np.ndarray]:
    """Return an indexer for the rows of some groups, and the offsets among those rows."""
    if isinstance(groups, slice):
        part = offsets[groups.start : groups.stop + 1]
        return slice(part[0], part[-1]), part - part[0]
    lengths = offsets[groups + 1] - offsets[groups]
    return spans(offsets[groups], lengths), offsets_of(lengths)


def take(table: Table, rows: np.ndarray | slice) -> Table:
    """Copy some rows. The copy is writable, so the kernels meet one array type only."""
    return type(table)(*[_take(column, rows) for column in table])


def _take(column: Any, rows: np.ndarray | slice) -> Any:
    if isinstance(column, np.ndarray):
        if not isinstance(rows, slice):
            return column.take(rows, axis=0)
        part = column[rows]  # of records, repeat copies whole rows, and copy one field at a time
        return part.repeat(1, axis=0) if part.dtype.names else part.copy()
    if isinstance(column, Lists):
        inner, offsets = select(column.offsets, rows)
        return Lists(_take(column.values, inner), offsets)
    if isinstance(column, dict):
        return {name: take(table, rows) for name, table in column.items()}
    return take(column, rows)


def stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate arrays, padding narrower matrices with zeros."""
    if len({array.shape[1:] for array in arrays}) > 1:
        width = max(array.shape[1] for array in arrays)
        arrays = [np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays]
    return np.concatenate(arrays)


class _Pile:
    """A column that grows by parts, so that parts and whole are never in memory together.

    Rows and matrix columns that no part has are zeros, or empty lists.
    """

    def __init__(self) -> None:
        self._kind: Any = None
        self._room, self._used = np.empty(0), 0
        self._columns: dict[Any, _Pile] = defaultdict(_Pile)

    def put(self, part: Any, at: int, parts_left: int) -> None:
        if isinstance(part, np.ndarray):
            self._put_array(part, at, parts_left)
        elif isinstance(part, Lists):
            self._columns["lengths"].put(part.lengths, at, parts_left)
            self._columns["values"].put(part.values, self._used, parts_left)
            self._used += part.offsets[-1]
        else:
            for key, column in part.items() if isinstance(part, dict) else enumerate(part):
                self._columns[key].put(column, at, parts_left)
        self._kind = type(part)

    def _put_array(self, part: np.ndarray, at: int, parts_left: int) -> None:
        old, end = self._room, at + len(part)
        if self._kind is None or end > len(old) or part.shape[1:] > old.shape[1:]:
            # Room for the rest at this part's size and more: pages not written to cost nothing.
            rows = end + 2 * parts_left * max(len(part), end // max(parts_left, 1) // 4)
            self._room = np.zeros((rows, *max(part.shape[1:], old.shape[1:])), part.dtype)
            if self._used:
                self._write(old[: self._used], 0)
        self._write(part, at)
        self._used = end

    def _write(self, part: np.ndarray, at: int) -> None:
        raw(self._room[at : at + len(part), *map(slice, part.shape[1:])])[...] = raw(part)

    def whole(self, rows: int) -> Any:
        if issubclass(self._kind, np.ndarray):
            self._put_array(self._room[:0], rows, 0)
            return self._room[:rows]
        if self._kind is Lists:
            lengths = self._columns["lengths"].whole(rows)
            return Lists(self._columns["values"].whole(self._used), offsets_of(lengths))
        columns = {key: pile.whole(rows) for key, pile in self._columns.items()}
        return columns if self._kind is dict else self._kind(*columns.values())


def raw(array: np.ndarray) -> np.ndarray:
    """View records as bytes, which numpy copies whole instead of field by field."""
    return array.view(_bytes(array.itemsize)) if array.dtype.names else array


@functools.cache
def _bytes(count: int) -> np.dtype:
    return np.dtype(f"V{count}")


def length(table: Any) -> int:
    """Return the number of rows."""
    if isinstance(table, Lists):
        return len(table.offsets) - 1
    return len(table) if isinstance(table, np.ndarray) else length(next(iter(table)))


def is_writable(column: Any) -> bool:
    if isinstance(column, np.ndarray):
        return column.flags.writeable
    return all(map(is_writable, column.values() if isinstance(column, dict) else column))


def concatenate(tables: Iterable[Table], count: int) -> Table:
    """Put ``count`` tables of one type end to end, letting go of each in turn."""
    if count == 1:
        (only,) = tables
        return only
    pile, rows = _Pile(), 0
    for done, table in enumerate(tables, start=1):
        pile.put(table, rows, count - done)
        rows += length(table)
    return pile.whole(rows)


def interleave(parts: Sequence[tuple[np.ndarray, Table]]) -> Table:
    """Join tables, each given after the places of its rows. A later row replaces an earlier one."""
    places, tables = zip(*parts, strict=True)
    joined = concatenate(tables, len(tables))
    if len(tables) == 1:
        return joined
    last = np.unique(np.concatenate(places)[::-1], return_index=True)[1]
    return take(joined, length(joined) - 1 - last)


def average(values: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return each group's mean of the rows of a matrix. A group's weights add up to one."""
    if len(values) == len(offsets) - 1:
        return values
    # Averaging the distances to the first row keeps agreement exact.
    first = values.take(offsets[:-1], axis=0)
    away = first.repeat(lengths_of(offsets), axis=0)
    np.subtract(values, away, out=away)
    away *= weights[:, None]
    return first + np.add.reduceat(away, offsets[:-1], axis=0)


def first_where(mask: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the position in each group of its first true row, or -1."""
    found = np.concatenate([mask.nonzero()[0], offsets[-1:]])
    first = found[found.searchsorted(offsets[:-1])]
    return np.where(first < offsets[1:], first - offsets[:-1], -1)


def last_where(mask: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the position in each group of its last true row, or -1."""
    found = np.append(-1, np.flatnonzero(mask))
    last = found[np.searchsorted(found, offsets[1:]) - 1]
    return np.maximum(last - offsets[:-1], -1)
