"""From a long table, or any part of one, to an sktime panel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.tables import text


class Layout(NamedTuple):
    """Which columns mean what, and what the caller says about their spelling."""

    ids: list[Any]
    time: Any
    target: Any
    regressors: list[Any]
    date_format: str | None
    decimal: str | None

    @property
    def numeric(self) -> list[Any]:
        return [self.target, *self.regressors]

    @property
    def columns(self) -> list[Any]:
        return [*self.ids, self.time, *self.numeric]


class Evidence(NamedTuple):
    """What one part of a table shows about the spelling of the whole."""

    times: pd.Index
    marks: list[text.Marks]


class Spelling(NamedTuple):
    """How to read every part of a table."""

    raw: pd.Index  # each distinct entry of the time column
    codes: np.ndarray  # its place in ``times``
    times: pd.Index
    format: str | None
    decimals: list[str]


def find_columns(present: Sequence[Any], layout: Layout) -> dict[Any, Any]:
    """Map the table's headers to the wanted names. Space and a byte-order mark do not count."""
    if len(set(layout.columns)) < len(layout.columns):
        raise ValueError(
            f"The id, time, target and regressor columns must differ: {layout.columns}."
        )
    found = {}
    for name in layout.columns:
        exact = [each for each in present if each == name]
        headers = exact or [each for each in present if str(each).strip(" \t\ufeff") == name]
        if len(headers) != 1:
            raise ValueError(
                f"The table must have one column {name!r}, but its columns are {list(present)}. "
                "Set id_col, time_col and target_col, or check how the file was read."
            )
        found[headers[0]] = name
    return found


def id_type(dtype: Any) -> Any:
    """Return the type that ids come back in."""
    return dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype


def clean(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Trim the text in the id and time columns, and drop blank rows."""
    table = table.copy(deep=False)
    for name in (*layout.ids, layout.time):
        column = table[name]
        if text.is_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
            codes, distinct = pd.factorize(column)
            trimmed = [each.strip() or None if isinstance(each, str) else each for each in distinct]
            if trimmed != list(distinct):
                values = np.array([*trimmed, None], object)[codes]
                table[name] = pd.Series(values, table.index, dtype=id_type(column.dtype))
    unplaced = table[[*layout.ids, layout.time]].isna().to_numpy()
    if unplaced.any():
        rows = table[unplaced.any(axis=1)]
        partial = text.tidy(rows[layout.target]).notna().to_numpy()
        if partial.any():
            raise ValueError(
                f"Row {rows.index[partial][0]} has a value but no id or no time stamp: "
                f"{rows[partial].iloc[0].to_dict()}. Complete it or drop it. If an id such as NA "
                "was read as missing, pass keep_default_na=False to read_csv."
            )
        table = table[~unplaced.any(axis=1)]
    return table


def gather_evidence(table: pd.DataFrame, layout: Layout) -> Evidence:
    marks = [text.find_marks(table[name]) for name in layout.numeric]
    return Evidence(pd.Index(table[layout.time].unique()), marks)


def settle(evidence: Sequence[Evidence], layout: Layout) -> Spelling:
    """Decide how the table is spelt, from the evidence of all its parts."""
    found = [each.times for each in evidence if len(each.times)]
    if not found:
        raise ValueError("The table has no rows.")
    raw = found[0].append(found[1:]).unique()
    parsed = text.parse_times(raw, f"Column {layout.time!r}", layout.date_format)
    codes, times = pd.factorize(parsed.stamps, sort=True)
    decimals = []
    for i, name in enumerate(layout.numeric):
        marks = text.Marks()
        for each in evidence:
            marks |= each.marks[i]
        decimals.append(layout.decimal or marks.decimal(f"Column {name!r}"))
    return Spelling(raw, codes, times, parsed.format, decimals)


def to_panel(
    table: pd.DataFrame, layout: Layout, spelling: Spelling, lenient: bool
) -> pd.DataFrame:
    """Return the numeric columns under a sorted index of ids and time.

    If ``lenient``, text that is no number becomes infinity, which fails that series alone.
    """
    levels, codes = [], []
    for name in layout.ids:
        found, distinct = pd.factorize(table[name])
        rank, level = pd.factorize(pd.Index(distinct).astype(id_type(table[name].dtype)), sort=True)
        levels.append(level.infer_objects())
        codes.append(rank[found])
    # Every part keeps the whole table's stamps as its level, and so finds the same calendar.
    levels.append(spelling.times)
    codes.append(spelling.codes[spelling.raw.get_indexer(table[layout.time])])
    values = np.empty((len(table), len(layout.numeric)))
    for i, name in enumerate(layout.numeric):
        values[:, i], unreadable = text.parse_numbers(table[name], spelling.decimals[i])
        if unreadable.any() and not lenient:
            row = table[unreadable].iloc[0]
            series = ", ".join(map(str, row[layout.ids]))
            raise ValueError(
                f"Column {name!r} has {row[name]!r}, which is not a number, for series "
                f"{series} at {row[layout.time]}. Correct it or leave it blank."
            )
        values[unreadable, i] = np.inf
    index = pd.MultiIndex(levels, codes, names=[*layout.ids, layout.time], verify_integrity=False)
    order = np.lexsort(index.codes[::-1])
    return pd.DataFrame(values[order], index[order], layout.numeric, copy=False)
