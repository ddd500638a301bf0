"""Tables whose rows are grouped end to end, with the groups marked by offsets."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

Table = TypeVar("Table", bound=Iterable[Any])
"""A named tuple or the like whose columns share their first axis. A column may be a table."""


class Lists(NamedTuple):
    """A column of a table that holds a list for each row."""

    values: np.ndarray
    offsets: np.ndarray

    @staticmethod
    def empty(count: int, dtype: Any) -> "Lists":
        return Lists(np.zeros(0, dtype), np.zeros(count + 1, np.int64))

    @staticmethod
    def grouped(values: np.ndarray, owner: np.ndarray, count: int) -> "Lists":
        """Gather values by the row that owns each, keeping their order within a row."""
        offsets = offsets_of(np.bincount(owner, minlength=count))
        return Lists(values[np.argsort(owner, kind="stable")], offsets)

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
        return Lists(column.values[inner], offsets)
    if isinstance(column, dict):
        return {name: take(table, rows) for name, table in column.items()}
    return take(column, rows)


def stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate arrays, padding narrower matrices with zeros."""
    if len({array.shape[1:] for array in arrays}) > 1:
        width = max(array.shape[1] for array in arrays)
        arrays = [np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays]
    return np.concatenate(arrays)


class Pile:
    """An array that grows by parts, so that parts and whole are never in memory together."""

    def __init__(self, parts: int) -> None:
        self._parts_left, self._used = parts, 0
        self._room: np.ndarray | None = None

    def add(self, part: np.ndarray) -> None:
        room, end = self._room, self._used + len(part)
        self._parts_left -= 1
        if room is None or end > len(room) or part.shape[1:] > room.shape[1:]:
            # Room for the rest at this part's size and more: pages not written to cost nothing.
            rows = end + 2 * self._parts_left * max(len(part), end // max(self._parts_left, 1) // 4)
            width = part.shape[1:] if room is None else max(part.shape[1:], room.shape[1:])
            self._room = np.empty((rows, *width), part.dtype)
            if room is not None:
                self._put(room[: self._used], 0)
        self._put(part, self._used)
        self._used = end

    def _put(self, part: np.ndarray, at: int) -> None:
        assert self._room is not None
        target = self._room[at : at + len(part), *map(slice, part.shape[1:])]
        raw(target)[...] = raw(part)
        if part.shape[1:] < self._room.shape[1:]:
            self._room[at : at + len(part), part.shape[1] :] = 0

    @property
    def array(self) -> np.ndarray:
        assert self._room is not None
        return self._room[: self._used]


def raw(array: np.ndarray) -> np.ndarray:
    """View records as bytes, which numpy copies whole instead of field by field."""
    return array.view(_bytes(array.itemsize)) if array.dtype.names else array


@functools.cache
def _bytes(count: int) -> np.dtype:
    return np.dtype(f"V{count}")


def concatenate(tables: Sequence[Table | None], counts: Sequence[int]) -> Table:
    """Put tables of one type end to end. None stands for rows of zeros and empty lists."""
    like = next(table for table in tables if table is not None)
    parts = [
        _blank(like, n) if table is None else table for table, n in zip(tables, counts, strict=True)
    ]
    return type(like)(*map(_concatenate, zip(*parts, strict=True)))


def _blank(like: Iterable[Any], count: int) -> list[np.ndarray | Lists]:
    return [
        Lists.empty(count, each.values.dtype)
        if isinstance(each, Lists)
        else np.zeros((count, *each.shape[1:]), each.dtype)
        for each in like
    ]


def _concatenate(parts: Sequence[Any]) -> np.ndarray | Lists:
    if not isinstance(parts[0], Lists):
        return stack(parts)
    lengths = np.concatenate([each.lengths for each in parts])
    return Lists(np.concatenate([each.values for each in parts]), offsets_of(lengths))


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
