"""What a long table says about its panel, beyond the panel's own rows.

The notes travel in ``y.attrs``. pandas hands those on to whatever is made from y, so each note
counts only while y is unchanged in the way that matters to it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

_KEY = "skets"


@dataclass(frozen=True, eq=False)
class Source:
    """The table that y is a part of."""

    stamps: pd.Index  # of the whole table, so that every part finds the same calendar
    faults: dict[int, str]  # by group: what was wrong in its rows

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies attrs in every operation


class Notes(NamedTuple):
    freq: Any = None  # the offset that all series step by
    fill: float | None = None  # what an absent row stands for
    source: Source | None = None


def attach(y: pd.DataFrame, notes: Notes) -> None:
    """Put the notes on y. Without a source they are plain data, which ``to_parquet`` can write."""
    if notes == Notes():
        return
    if notes.source is None:
        notes = notes._replace(freq=_alias(notes.freq))
    y.attrs[_KEY] = notes._asdict() | {"rows": len(y), "digest": _digest(y)}


def notes_of(y: pd.Series | pd.DataFrame) -> Notes:
    found = y.attrs.get(_KEY)
    if found is None or found["rows"] != len(y):
        return Notes()
    fill = found["fill"]
    if fill is not None and found["digest"] != _digest(y):
        fill = None  # it is on another scale than y now
    return Notes(to_offset(found["freq"]), fill, found["source"])


def _digest(y: pd.Series | pd.DataFrame) -> int:
    return int(pd.util.hash_array(y.to_numpy(float).ravel()).sum(dtype=np.uint64))


def _alias(freq: Any) -> str | None:
    """Return an offset's alias, if that says all. That of one with holidays does not."""
    try:
        return freq.freqstr if freq is not None and to_offset(freq.freqstr) == freq else None
    except ValueError:
        return None
