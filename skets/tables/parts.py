"""A part of a long table, with its ids and time stamps as codes. A pandas table is one part."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.tables import decimals, steps, text
from skets.tables.layout import Layout


class Coded(NamedTuple):
    """A column as its distinct entries, and each row's place among them. A blank has -1."""

    codes: np.ndarray
    entries: pd.Index

    def take(self, rows: np.ndarray) -> "Coded":
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.entries) + 1)[1:] > 0
        return Coded(np.append(used.cumsum() - 1, -1)[codes], self.entries[used])


class Part(NamedTuple):
    table: pd.DataFrame  # without blank rows
    ids: list[Coded]
    time: Coded  # with a frequency, one stamp stands for others of its step
    had_blanks: bool


def read_part(table: pd.DataFrame, layout: Layout) -> Part:
    """Code the ids and stamps, without the space around them, and drop blank rows."""
    if (column := plain_dates(given := table[layout.time])) is not given:
        table = table.copy(deep=False)
        table[layout.time] = column
    ids = [code(table[name]) for name in layout.ids]
    if layout.freq is not None and column.dtype.kind == "M":
        time = Coded(*steps.coarsen(pd.DatetimeIndex(column), layout.freq))
    elif layout.by_days:
        time = code(text.cut_to_local(column, layout.ignores_clock))
    else:
        time = code(column)
    if all(each.codes.min(initial=0) == 0 for each in (*ids, time)):
        return Part(table, ids, time, False)

    nameless = np.zeros(len(table), bool)
    for each in ids:
        nameless |= each.codes < 0
    unplaced, valued = nameless | (time.codes < 0), decimals.has_value(table[layout.target])
    if (partial := valued & (nameless if layout.lenient else unplaced)).any():
        row = int(partial.argmax())
        raise ValueError(
            f"Row {table.index[row]} has a value but no id or no time stamp: "
            f"{table.iloc[row].to_dict()}. Complete it or drop it. If an id such as NA "
            "was read as missing, pass keep_default_na=False to read_csv."
        )
    kept = valued | ~unplaced
    return Part(table[kept], [each.take(kept) for each in ids], time.take(kept), not kept.all())


def code(column: pd.Series) -> Coded:
    codes, entries = pd.factorize(column)
    entries = entries.astype(plain_type(column.dtype))
    if not text.is_text(entries):
        return Coded(codes, entries)
    if entries.dtype == object:
        trimmed = [each.strip() if isinstance(each, str) else each for each in entries]
        trimmed = pd.Index(trimmed, object, tupleize_cols=False)
    else:
        trimmed = entries.str.strip()
    blank = np.asarray(trimmed == "", bool)
    if not blank.any() and trimmed.equals(entries):
        return Coded(codes, entries)
    merged, entries = pd.factorize(trimmed.where(~blank))
    return Coded(np.append(merged, -1)[codes], entries)


def plain_type(dtype: Any) -> Any:
    """Return the type of a column's entries, which is the type that ids come back in."""
    return dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype


def plain_dates(column: pd.Series) -> pd.Series:
    """Return Arrow's dates and time stamps in pandas' own type. Other columns pass as they are."""
    if not (isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M"):
        return column
    arrow = column.dtype.pyarrow_dtype
    unit, zone = getattr(arrow, "unit", "us"), getattr(arrow, "tz", None)
    return column.astype(pd.DatetimeTZDtype(unit, zone) if zone else f"M8[{unit}]")
