"""Merge new rows into a panel by time stamp."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from skets.models import ragged
from skets.models.updating import Change
from skets.panel.horizon import locate_rows
from skets.panel.panel import Panel
from skets.panel.placing import columns_of, describe_absent, misplaced, place
from skets.panel.rows import Rows, match_columns, name_series, read_rows


class Merged(NamedTuple):
    panel: Panel
    change: Change
    absent: str | None


def merge(panel: Panel, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None) -> Merged:
    """Return the panel with y in it. A value replaces an old one; NaN erases nothing."""
    return _merge_rows(panel, _read_with_regressors(panel, y, X), columns_of(y))


def merge_and_move_back(
    panel: Panel, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None
) -> tuple[Merged, Panel, np.ndarray]:
    """Merge y so that each of its series ends where y does, and hide the later values.

    Return the merger without the later values, which is all that the models may see; the panel
    with them; and how many of each group's old values the states may go on from.
    """
    rows, columns = _read_with_regressors(panel, y, X), columns_of(y)
    _match_groups(panel, rows)  # for its refusal of other index levels
    group, last, _ = (each[rows.offsets[1:] - 1] for each in locate_rows(panel, rows))
    group, last, lengths = group[group >= 0], last[group >= 0], panel.lengths
    seen = panel.stop.copy()
    seen[group] = (last + 1).clip(0, lengths[group])
    merged = _merge_rows(dataclasses.replace(panel, stop=seen), rows, columns)
    whole = merged.panel
    if (seen[group] < lengths[group]).any():
        whole = _merge_rows(dataclasses.replace(panel, stop=lengths), rows, columns).panel
        whole = dataclasses.replace(whole, stop=merged.panel.stop)
    return merged, whole, np.minimum(seen, panel.stop)


def _read_with_regressors(
    panel: Panel, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None
) -> Rows:
    if X is not None:
        return read_rows(y, match_columns(X, panel.regressors))
    return read_rows(y, None)._replace(x=np.full((len(y), panel.x.shape[1]), np.nan))


def _merge_rows(panel: Panel, rows: Rows, given: pd.Index) -> Merged:
    keys, group = _match_groups(panel, rows)
    columns, column = _match_columns(panel, given)
    old, count = panel.groups, panel.groups if keys is None else len(keys)
    grown, positions = _locate(panel, rows, group, count)

    # Whatever a rewind hid is forgotten once its series moves on.
    touched = np.zeros(count, bool)
    touched[group] = True
    kept = np.zeros(count, np.int64)
    kept[:old] = np.where(touched[:old], panel.stop, panel.lengths)
    start, end = grown.start.copy(), grown.start + kept
    start[group] = np.minimum(start[group], positions[rows.offsets[:-1]])
    after = positions[rows.offsets[1:] - 1] + 1
    end[group] = np.where(kept[group] > 0, np.maximum(end[group], after), after)
    offsets, shift = ragged.offsets_of(end - start), grown.start - start

    values = np.full((len(columns), offsets[-1]), np.nan)
    x, filled = np.full((offsets[-1], panel.x.shape[1]), np.nan), np.zeros(offsets[-1], bool)
    source, target = (
        ragged.spans(panel.offsets[:-1], kept[:old]),
        ragged.spans(offsets[:-1] + shift, kept),
    )
    values[: len(panel.columns), target], x[target] = panel.values[:, source], panel.x[source]
    filled[target] = True
    target = (offsets[:-1] - start)[group].repeat(ragged.lengths_of(rows.offsets)) + positions
    cells = (column[:, None], target)
    differs = ~np.isnan(rows.values) & (rows.values != values[cells])
    x_differs = ~np.isnan(rows.x) & (rows.x != x[target])
    values[cells] = np.where(differs, rows.values, values[cells])
    x[target], filled[target] = np.where(x_differs, rows.x, x[target]), True
    revised = np.zeros(values.shape, bool)
    revised[cells] = differs
    revised[:, target] |= x_differs.any(axis=1)

    stop = end - start
    stop[:old] = np.where(touched[:old], stop[:old], panel.stop)
    merged = dataclasses.replace(
        grown,
        values=values,
        x=x,
        offsets=offsets,
        stop=stop,
        start=start,
        keys=keys,
        columns=columns,
    )
    place_in_old = np.full((len(columns), count), -1)
    place_in_old[: len(panel.columns), :old] = np.arange(len(panel.columns) * old).reshape(-1, old)
    place_in_old[:, shift > 0] = -1
    first = ragged.first_where(revised.ravel(), ragged.offsets_of(merged.by_series(end - start)))
    change = Change(
        source=place_in_old.ravel(),
        touched=merged.by_series(touched),
        first=np.where(first < 0, merged.by_series(kept), first),
        revised=np.flatnonzero(revised),
    )
    return Merged(merged, change, describe_absent(merged, filled))


def _match_groups(panel: Panel, rows: Rows) -> tuple[pd.Index | None, np.ndarray]:
    """Return the keys with new ones added, and the place of each group of rows among them."""
    if panel.keys is None and rows.keys is None:
        return None, np.zeros(1, np.int64)
    if panel.keys is None or rows.keys is None or panel.keys.nlevels != rows.keys.nlevels:
        raise ValueError("y must have the same index levels in update as it had in fit.")
    return _extend(panel.keys, rows.keys)


def _match_columns(panel: Panel, given: pd.Index) -> tuple[pd.Index, np.ndarray]:
    if len(given) == len(panel.columns) == 1:  # one variable, whatever it is called
        return panel.columns, np.zeros(1, np.int64)
    return _extend(panel.columns, given)


def _extend(known: pd.Index, given: pd.Index) -> tuple[pd.Index, np.ndarray]:
    places = known.get_indexer(given)
    new = places < 0
    if not new.any():
        return known, places
    places[new] = len(known) + np.arange(new.sum())
    return known.append(given[new]).set_names(known.names), places


def _locate(panel: Panel, rows: Rows, group: np.ndarray, count: int) -> tuple[Panel, np.ndarray]:
    """Return the panel with calendars and starts for ``count`` groups, and each row's position."""
    calendars = list(panel.calendars)
    calendar, start = (
        np.pad(each, (0, count - panel.groups)) for each in (panel.calendar, panel.start)
    )
    owner, new = ragged.owners(rows.offsets), group >= panel.groups

    def refuse(at: int, why: str) -> ValueError:
        return ValueError(f"Cannot update {name_series(rows.keys, at)}: {why}")

    _, positions, on_grid = locate_rows(panel, rows)
    positions += start[group][owner]
    if len(off := np.flatnonzero(~on_grid & ~new[owner])):
        stamp = rows.times[rows.codes[off[0]]]
        raise refuse(owner[off[0]], f"{stamp} is out of step with its earlier time stamps.")
    if new.any():
        usual = calendars[np.bincount(panel.calendar).argmax()]
        part = rows.take(np.flatnonzero(new))
        placed = place(part._replace(times=usual.adopt(part.times)), usual)
        for at, why in placed.faults.items():
            raise refuse(np.flatnonzero(new)[at], why)
        calendars += [each for each in placed.calendars if each not in calendars]
        calendar[group[new]] = np.array(list(map(calendars.index, placed.calendars)))[
            placed.calendar
        ]
        positions[new[owner]], start[group[new]] = (
            placed.positions,
            placed.positions[part.offsets[:-1]],
        )
    if len(twice := np.flatnonzero((np.diff(positions) == 0) & (np.diff(owner) == 0))):
        stamp = rows.times[rows.codes[twice[0]]]
        raise refuse(owner[twice[0]], f"the time stamp {stamp} appears more than once.")

    first, last = positions[rows.offsets[:-1]], positions[rows.offsets[1:] - 1]
    known = np.flatnonzero(~new)
    begin, length = start[group[known]], panel.stop[group[known]]
    span = np.maximum(last[known] + 1, begin + length) - np.minimum(first[known], begin)
    for at in known[span > length + ragged.lengths_of(rows.offsets)[known]]:
        past = start[group[at]] + np.arange(panel.stop[group[at]])
        every = np.union1d(past, positions[slice(*rows.offsets[at : at + 2])])
        if stray := misplaced(calendars[calendar[group[at]]].stamps(every), every):
            raise refuse(at, stray)
    grown = dataclasses.replace(panel, calendars=tuple(calendars), calendar=calendar, start=start)
    return grown, positions
