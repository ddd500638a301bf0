"""Turn the rows of whole series into cells: one for each series and step, sorted by both."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.core.settings.limits import require_room
from skets.panel import wide
from skets.panel.panel import panel_index
from skets.panel.placing import repeated
from skets.tables import decimals
from skets.tables.formats import TableFormat, places_among
from skets.tables.layout import Layout
from skets.tables.parts import Part, code

_DENSE = 4  # possible keys for each row, up to which a look-up table beats hashing
_BYTES_PER_ROW, _BYTES_PER_VALUE = 40, 8  # at the peak of filling, and of a fit to the panel
_MIXED_LABELS = (
    "column {!r} has several labels in the step {}, and labels have no mean. Give the rows of a "
    "step one label, or a column of zeros and ones for each."
)


class Cells(NamedTuple):
    series: np.ndarray
    step: np.ndarray  # a place in the format's times
    values: np.ndarray  # [column, cell]: the target, then the regressors, with labels as codes
    filled: np.ndarray  # whether the table has no row for it


class Built(NamedTuple):
    frame: pd.DataFrame  # the target and the regressors, under ids and time
    errors: dict[int, str]  # by series; empty unless the layout is lenient
    filled: np.ndarray  # by row
    warning: str | None = None


def build(part: Part, layout: Layout, fmt: TableFormat) -> Built:
    """Read a part that holds all rows of its series, combine them by step, and fill the gaps."""
    series, keys = _number_series(part, fmt)
    errors = _Errors(part, layout, series)
    step = _find_steps(part, fmt, series, errors)
    labels = {name: code(part.table[name]) for name in fmt.labelled}
    places = {name: np.where(codes < 0, np.nan, codes) for name, (codes, _) in labels.items()}
    values = {name: _read_numbers(part, name, fmt, errors) for name in fmt.decimals} | places
    cell, found = _rank(series * len(fmt.times) + step, (series.max() + 1) * len(fmt.times))
    if len(found) < len(cell) and layout.aggregate is None:
        for row in errors.first_rows(np.bincount(cell)[cell] > 1):
            errors.add(row, repeated(fmt.times[step[row]]))
    combined = np.empty((len(values), len(found)))
    for i, name in enumerate(layout.numeric):
        column = values[name]
        if len(found) == len(cell) or layout.aggregate is None:
            combined[i, cell] = column
        elif layout.aggregate == "last":
            combined[i] = _latest(column, cell, len(found), _moments(part, layout, fmt))
        elif name in labels:
            combined[i] = _latest(column, cell, len(found), step)
            for row in errors.first_rows(abs(column - combined[i, cell]) > 0):
                errors.add(row, _MIXED_LABELS.format(name, fmt.times[step[row]]))
        else:  # a price or a temperature does not add up over the rows of a day
            combined[i] = _total(column, cell, len(found), i > 0 or layout.aggregate == "mean")
    cells = Cells(*np.divmod(found, len(fmt.times)), combined, np.zeros(len(found), bool))
    warning = None
    if (total := wide.find_total(cells.series, cells.step, combined[0])) is not None:
        warning = (
            f"At every step, {errors.name(int((series == total).argmax()))} is the sum of all the "
            "others. If it is a row of totals, leave it out, or sums over the series count double."
        )
    if layout.fill is not None:
        cells = _fill(cells, layout.fill, fmt.filled)
    if fmt.dropped:
        cells = _drop_partial(cells, fmt, list(errors.found))
        left = np.unique(cells.series)
        errors.found = {int(left.searchsorted(at)): why for at, why in errors.found.items()}
    frame = _as_frame(cells, keys, layout, fmt)
    for name, each in labels.items():
        frame[name] = frame[name].map(pd.Series(each.entries))
    return Built(frame, errors.found, cells.filled, warning)


class _Errors:
    """The first thing wrong with each series. It is raised at once, unless series fail alone."""

    def __init__(self, part: Part, layout: Layout, series: np.ndarray) -> None:
        self.part, self.layout, self.series = part, layout, series
        self.found: dict[int, str] = {}

    def first_rows(self, mask: np.ndarray) -> list[int]:
        rows = np.flatnonzero(mask)
        return np.sort(rows[np.unique(self.series[rows], return_index=True)[1]]).tolist()

    def ids(self, row: int) -> list[object]:
        return [each.entries[each.codes[[row]]].tolist()[0] for each in self.part.ids]

    def name(self, row: int) -> str:
        ids = self.ids(row)
        return f"series {ids[0] if len(ids) == 1 else tuple(ids)!r}" if ids else "y"

    def add(self, row: int, why: str, named: bool = False) -> None:
        if not self.layout.lenient:
            raise ValueError(why if named else f"Cannot model {self.name(row)}: {why}")
        self.found.setdefault(int(self.series[row]), why)


def _rank(keys: np.ndarray, bound: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each key's place among the sorted, distinct keys, and those. All are under bound."""
    if bound > _DENSE * len(keys):
        return pd.factorize(keys, sort=True)
    present = np.zeros(bound, bool)
    present[keys] = True
    distinct = np.flatnonzero(present)
    places = np.empty(bound, np.int32 if bound < 2**31 else np.int64)
    places[distinct] = np.arange(len(distinct))
    return places[keys], distinct


def _number_series(part: Part, fmt: TableFormat) -> tuple[np.ndarray, pd.MultiIndex | None]:
    """Return each row's series, and the sorted keys of the series."""
    series = np.zeros(len(part.table), np.int64)
    levels: list[pd.Index] = []
    codes: list[np.ndarray] = []
    for (own, entries), dtype in zip(part.ids, fmt.id_types, strict=True):
        rank, level = pd.factorize(entries.astype(dtype), sort=True)
        if levels:
            places, found = _rank(series * len(level) + rank[own], len(codes[0]) * len(level))
            series, (outer, inner) = places.astype(np.int64), np.divmod(found, len(level))
            codes = [*(each[outer] for each in codes), inner]
        else:
            series, codes = rank[own], [np.arange(len(level))]
        levels.append(level.infer_objects())
    return series, pd.MultiIndex(levels, codes, verify_integrity=False) if levels else None


def _find_steps(part: Part, fmt: TableFormat, series: np.ndarray, errors: _Errors) -> np.ndarray:
    """Return each row's place in the format's times."""
    codes, stamps = part.time
    readable = np.ones(len(stamps), bool)
    if stamps.dtype.kind != "M":
        known = places_among(fmt.entries, stamps)
        readable = known >= 0
        stamps = fmt.stamps[known[readable]]
    places = np.full(len(readable) + 1, -1)
    if fmt.steps is None:
        places[:-1][readable] = fmt.times.get_indexer(stamps)
    elif len(stamps):
        places[:-1][readable] = fmt.positions.searchsorted(fmt.steps.locate(stamps))
    step = places[codes]
    if (undated := step < 0).any():
        column = part.table[errors.layout.time]
        for row in errors.first_rows(undated):
            entry = "a blank" if codes[row] < 0 else repr(column.iloc[[row]].tolist()[0])
            why = f"column {column.name!r} has {entry}, which does not read as a date. Correct it."
            errors.add(row, why)
        # A failed series still gets rows in the result, dated from its last readable stamp.
        last = np.full(series.max() + 1, -1)
        np.maximum.at(last, series, step)
        step[undated] = last[series[undated]] % len(fmt.times)
    return step


def _read_numbers(part: Part, name: Any, fmt: TableFormat, errors: _Errors) -> np.ndarray:
    values, unreadable = decimals.parse_numbers(part.table[name], fmt.decimals[name])
    for row in errors.first_rows(unreadable):
        series = f" for series {', '.join(map(str, errors.ids(row)))}" * bool(part.ids)
        why = (
            f"Column {name!r} has {part.table[name].iloc[row]!r}, which is not a number,{series} "
            f"at {part.table[errors.layout.time].iloc[row]}. Correct it or leave it blank."
        )
        errors.add(row, why, named=True)
    return values


def _total(values: np.ndarray, cell: np.ndarray, count: int, average: bool) -> np.ndarray:
    """Return each cell's sum or mean. Blanks are left out, and a cell of blanks alone is blank."""
    blank = np.isnan(values)
    if not (average or blank.any()):
        return np.bincount(cell, values, count)
    values, cell = values[~blank], cell[~blank]
    sums, rows = np.bincount(cell, values, count), np.bincount(cell, minlength=count)
    return np.where(rows > 0, sums / np.maximum(rows, 1) if average else sums, np.nan)


def _moments(part: Part, layout: Layout, fmt: TableFormat) -> np.ndarray:
    """Return integers that order the rows by their exact time."""
    column = part.table[layout.time]
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column).asi8
    order = pd.factorize(fmt.stamps, sort=True)[0]
    return np.append(order[places_among(fmt.entries, part.time.entries)], 0)[part.time.codes]


def _latest(values: np.ndarray, cell: np.ndarray, count: int, moments: np.ndarray) -> np.ndarray:
    """Return each cell's latest value. Of rows with one stamp, the last in the table counts."""
    rows = np.flatnonzero(~np.isnan(values))
    latest, chosen = np.full(count, np.iinfo(np.int64).min), np.full(count, -1)
    np.maximum.at(latest, cell[rows], moments[rows])
    rows = rows[moments[rows] == latest[cell[rows]]]
    np.maximum.at(chosen, cell[rows], rows)
    return np.where(chosen < 0, np.nan, values[chosen])


def _fill(cells: Cells, value: float, stop: int) -> Cells:
    """Add the absent cells from each series' first step up to ``stop``."""
    offsets = ragged.offsets_of(np.bincount(cells.series))
    first, later = cells.step[offsets[:-1]], cells.step >= stop
    spans = np.maximum(stop - first, 0)
    lengths = spans + np.bincount(cells.series[later], minlength=len(first))
    size, each = lengths.sum(), _BYTES_PER_ROW + _BYTES_PER_VALUE * len(cells.values)
    require_room(size, each, "The number of cells to fill", "Use a coarser freq, or Dask.")

    ends = lengths.cumsum()
    target = (ends - lengths - first)[cells.series] + cells.step
    rows = np.flatnonzero(later)  # these keep their distance from the series' end
    target[rows] = (ends - offsets[1:])[cells.series[rows]] + rows
    step = ragged.spans(first, lengths)
    step[target] = cells.step
    values = np.full((len(cells.values), len(step)), value)
    values[0, target] = cells.values[0]
    if len(values) > 1:  # regressors stay as they were in the series' previous row
        values[1:] = cells.values[1:].repeat(np.diff(target, append=len(step)), axis=1)
    filled = np.ones(len(step), bool)
    filled[target] = False
    return Cells(np.arange(len(first)).repeat(lengths), step, values, filled)


def _drop_partial(cells: Cells, fmt: TableFormat, failed: list[int]) -> Cells:
    """Leave out the partial steps, and any series that has values in those alone."""
    positions = fmt.positions[cells.step]
    future = positions >= fmt.dropped.get("last", np.inf)
    outside = future | (positions <= fmt.dropped.get("first", -np.inf))
    future &= len(cells.values) > 1  # the forecast will need their regressors
    valued = ~np.isnan(cells.values[0])
    before, after = (np.bincount(cells.series, each) for each in (valued, valued & ~outside))
    cells.values[0, outside] = np.nan
    kept = (~outside | future) & ((after > 0) | (before == 0))[cells.series]
    kept |= np.isin(cells.series, failed)  # the fit is to name them
    return Cells(cells.series[kept], cells.step[kept], cells.values[:, kept], cells.filled[kept])


def _as_frame(
    cells: Cells, keys: pd.Index | None, layout: Layout, fmt: TableFormat
) -> pd.DataFrame:
    times = fmt.times.rename(layout.time)
    if keys is not None:
        if isinstance(times, pd.DatetimeIndex) and isinstance(times.freq, pd.offsets.Tick):
            # pandas 2 garbles the dates when it joins two panels whose levels have such a freq.
            times = pd.DatetimeIndex(times, freq=None)
        index = panel_index(keys.set_names(layout.ids), cells.series, times, cells.step)
    else:
        index = times if len(cells.step) == len(times) else times[cells.step]
    return pd.DataFrame(cells.values.T, index, layout.numeric, copy=False)
