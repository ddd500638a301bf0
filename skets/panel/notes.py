"""What the maker of a panel knows about it, beyond the panel's own rows.

The notes travel in ``y.attrs``. pandas hands those on to whatever is made from y, so each note
counts only while y is unchanged in the way that matters to it.
"""

import base64
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skets.core import ragged
from skets.panel import categories
from skets.panel.calendar import Calendar, integers
from skets.panel.rows import index_rows

_KEY = "skets"


@dataclass(frozen=True, eq=False)
class Source:
    """The table or the panel that y is a part of, so that every part finds the same calendar."""

    stamps: pd.Index | None  # of a whole table
    errors: dict[int, str]  # by group: what was wrong in its rows
    calendars: tuple[Calendar, ...] = ()  # of a panel
    calendar: np.ndarray | None = None  # by group: its place among those

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies attrs in every operation


class Notes(NamedTuple):
    freq: Any = None  # the offset that all series step by
    fill: float | None = None  # what an absent row stands for
    source: Source | None = None
    late: int = 0  # the steps of a gap before a late row, if the maker has warned of one
    erases: bool = False  # whether its NaN replaces an observed value in an update


def attach(y: pd.DataFrame, notes: Notes) -> None:
    """Put the notes on y. Without a source they are plain data, which ``to_parquet`` can write."""
    if notes == Notes() and len(y):
        return
    if notes.source is None:
        notes = notes._replace(freq=_alias(notes.freq))
    digest = None if notes.fill is None else _digest(y)
    y.attrs[_KEY] = notes._asdict() | {"rows": len(y), "digest": digest}


def notes_of(y: pd.Series | pd.DataFrame) -> Notes:
    found = y.attrs.get(_KEY)
    if found is None or found["rows"] != len(y):
        return Notes()
    fill = found["fill"]
    if fill is not None and found["digest"] != _digest(y):
        fill = None  # it is on another scale than y now
    late, erases = found.get("late", 0), found.get("erases", False)
    return Notes(to_offset(found["freq"]), fill, found["source"], late, erases)


def is_empty_table(y: Any) -> bool:
    """Tell whether y was made from a table without rows, as opposed to emptied by mistake."""
    return bool(getattr(y, "attrs", {}).get(_KEY, {}).get("rows") == 0)


def mark_filled(y: pd.DataFrame, X: pd.DataFrame | None, filled: np.ndarray) -> None:
    """Note which rows ``fill`` added to y, in which every series has consecutive steps.

    The arrays are packed into text, which pandas need not copy and ``to_parquet`` can write.
    """
    if not filled.any():
        return
    keys, offsets, times, codes = index_rows(y.index)
    arrays = {
        "bits": np.packbits(filled),
        "keys": _hashes(keys),
        "offsets": offsets,
        "first": codes[offsets[:-1]].astype(np.int64),
        "times": integers(times),
    }
    packed = {name: _pack(each) for name, each in arrays.items()}
    y.attrs[_KEY]["filled"] = packed | {"y": _checksum(y), "X": _checksum(_used(X))}


def filled_cells(y: pd.Series | pd.DataFrame) -> np.ndarray:
    """Mark by ``[column, row]`` the values that ``fill`` added, in y or in whatever y was made of.

    They are known by their place while the values are untouched, and else by their labels and
    their value. Where y has lost its ids, every value like theirs counts as one, since that can
    only leave the history as it is.
    """
    found, values = y.attrs.get(_KEY, {}), y.to_numpy(float).reshape(len(y), -1).T
    if "filled" not in found:
        return np.zeros(values.shape, bool)
    note = found["filled"]
    bits = np.unpackbits(_unpack(note["bits"], np.uint8), count=found["rows"]).view(bool)
    if values.shape == (1, len(bits)) and note["y"] == _checksum(y):
        return bits[None]
    keys, offsets, times, codes = index_rows(y.index)
    old_offsets, first = _unpack(note["offsets"]), _unpack(note["first"])
    group = pd.Index(_unpack(note["keys"])).get_indexer(_hashes(keys))[ragged.owners(offsets)]
    step = pd.Index(_unpack(note["times"])).get_indexer(integers(times))[codes] - first[group]
    known = (group >= 0) & (step >= 0) & (step < ragged.lengths_of(old_offsets)[group])
    marked = known & bits.take(old_offsets[group] + step, mode="clip")
    own = values[0, marked]
    rescaled = len(own) > 1 and (own == own[0]).all()
    return (marked | (group < 0)) & (values == (own[0] if rescaled else found["fill"]))


def came_with(y: pd.Series | pd.DataFrame, X: pd.DataFrame) -> bool:
    """Tell whether X was made with y, so that its values in y's filled rows are filled too."""
    return bool(y.attrs.get(_KEY, {}).get("filled", {}).get("X") == _checksum(_used(X)))


def _used(X: pd.DataFrame | None) -> pd.DataFrame | None:
    """Return X as numbers that are the same before and after a forecaster encodes its labels."""
    if X is None:
        return None
    X = categories.encode(X, None)[0]
    unused = [name for name in X if categories.source_of(name) != name and not X[name].any()]
    unused += [name for name, dtype in X.dtypes.items() if dtype.kind == "O"]  # too many labels
    return X.drop(columns=unused) if unused else X


def _hashes(keys: pd.Index | None) -> np.ndarray:
    if keys is None:
        return np.zeros(1, np.int64)
    return pd.util.hash_array(np.array([repr(key) for key in keys], object)).view(np.int64)


def _pack(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()


def _unpack(text: str, dtype: type = np.int64) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)


def _checksum(data: pd.Series | pd.DataFrame | None) -> int | None:
    """Return a number that changes with the values and, unlike the digest, with their order."""
    return None if data is None else zlib.crc32(np.ascontiguousarray(data.to_numpy(float)).data)


def _digest(y: pd.Series | pd.DataFrame) -> int:
    return int(pd.util.hash_array(y.to_numpy(float).ravel()).sum(dtype=np.uint64))


def _alias(freq: Any) -> str | None:
    """Return an offset's alias, if that says all. That of one with holidays does not."""
    try:
        return freq.freqstr if freq is not None and to_offset(freq.freqstr) == freq else None
    except ValueError:
        return None
