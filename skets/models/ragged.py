"""Tables whose rows are grouped end to end, with the groups marked by offsets."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

Table = TypeVar("Table", bound=tuple[Any, ...])
"""A named tuple of arrays that share their first axis."""


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def lengths_of(offsets: np.ndarray) -> np.ndarray:
    return offsets[1:] - offsets[:-1]


def owners(offsets: np.ndarray) -> np.ndarray:
    """Return the group of each row."""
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


def take(table: Table, rows: Any) -> Table:
    """Copy some rows. The copy is writable, so the kernels meet one array type only."""
    if isinstance(rows, slice):
        return type(table)(*(_raw(column)[rows].copy().view(column.dtype) for column in table))
    return type(table)(*(column.take(rows, axis=0) for column in table))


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
        _raw(target)[...] = _raw(part)
        if part.ndim == 2:
            self._room[at : at + len(part), part.shape[1] :] = 0

    @property
    def array(self) -> np.ndarray:
        assert self._room is not None
        return self._room[: self._used]


def _raw(array: np.ndarray) -> np.ndarray:
    """View records as bytes, which numpy copies whole instead of field by field."""
    return array.view(f"V{array.itemsize}") if array.dtype.names else array


def first_where(mask: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the position in each group of its first true row, or -1."""
    found = np.append(np.flatnonzero(mask), offsets[-1])
    first = found[np.searchsorted(found, offsets[:-1])]
    return np.where(first < offsets[1:], first - offsets[:-1], -1)


def last_where(mask: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the position in each group of its last true row, or -1."""
    found = np.append(-1, np.flatnonzero(mask))
    last = found[np.searchsorted(found, offsets[1:]) - 1]
    return np.maximum(last - offsets[:-1], -1)
