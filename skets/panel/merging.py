"""Merge new rows into a panel by time stamp.

An observed value replaces whatever its step held. A value that skets filled in goes only to a step
that the history does not have yet. NaN erases nothing, unless it comes from ``ignore``.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.core.settings.limits import require_room
from skets.forecast.updating import Change
from skets.panel import filling, labels, notes
from skets.panel.horizon import locate_rows
from skets.panel.panel import Panel
from skets.panel.placing import columns_of, misplaced, noting_absent, place, register
from skets.panel.rows import Rows, match_columns, match_rows, name_series, read_rows

_MANY_ZEROS = 5  # over the observed values of one series, or a quarter of a short one


class Merged(NamedTuple):
    panel: Panel
    change: Change
    warning: str | None


class _Update:
    """New rows. Unless they come ``by_user``, a NaN may be that of one of sktime's wrappers."""

    def __init__(
        self, panel: Panel, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None, by_user: bool
    ) -> None:
        self.noted, self.by_user = notes.notes_of(y), by_user
        filled, fill = notes.filled_cells(y), self.noted.fill
        if X is None:
            rows = read_rows(y, None)._replace(x=np.full((len(y), panel.x.shape[1]), np.nan))
        else:
            X = match_columns(given := X, panel.regressors)
            if fill is not None and notes.came_with(y, given):
                # The history may know a later row to repeat.
                X = X[~X.index.isin(y.index[filled[0]])]
            rows = read_rows(y, X)
        self.rows, valued = rows._replace(filled=filled), rows.codes[~np.isnan(rows.values[0])]
        self.X = X  # it may hold the regressors of steps that have no row
        # A single variable is the same one, whatever it is called.
        is_same = len(rows.values) == len(panel.columns) == 1
        self.columns = panel.columns if is_same else columns_of(y)
        # What steps without a row get, and the stamp that this brings every series to.
        self.fill = fill if len(panel.columns) == 1 and len(valued) else None
        self.end = None if self.fill is None else rows.times[[valued.max()]]


def merge(panel: Panel, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None) -> Merged:
    """Return the panel with y in it."""
    update = _Update(panel, y, X, by_user=True)
    if update.end is not None:  # a late row alone does not show how far the table has come
        end = panel.calendars[0].adopt(update.end)
        update.end = max(end, panel.cutoff, key=lambda stamp: stamp[0])
    return _merge_rows(panel, update)


def merge_and_move_back(
    panel: Panel, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None
) -> tuple[Merged, Panel, np.ndarray]:
    """Merge y so that each of its series ends where y does, and hide the later values.

    Return the merger without the later values, which is all that the models may see; the panel
    with them; and how many of each group's old values the states may go on from.
    """
    update = _Update(panel, y, X, by_user=False)
    rows, lengths = update.rows, panel.lengths
    _match_groups(panel, rows)  # for its refusal of other index levels
    group, last, _ = (each[rows.offsets[1:] - 1] for each in locate_rows(panel, rows))
    seen = panel.stop.copy()
    if update.end is not None:
        seen = np.maximum(seen, filling.ends_at(panel, update.end) - panel.start)
    moved = seen > panel.stop
    seen[group[group >= 0]], moved[group[group >= 0]] = last[group >= 0] + 1, True
    seen = seen.clip(0, lengths)
    merged = _merge_rows(dataclasses.replace(panel, stop=seen), update, moved)
    whole = merged.panel
    if (moved & (seen < lengths)).any():
        whole = _merge_rows(dataclasses.replace(panel, stop=lengths), update).panel
        whole = dataclasses.replace(whole, stop=merged.panel.stop)
    return merged, whole, np.minimum(seen, panel.stop)


def _merge_rows(panel: Panel, update: _Update, moved: np.ndarray | bool = False) -> Merged:
    """Merge an update. ``moved`` marks old groups that it touches even if they gain nothing."""
    rows, fill, erases = update.rows, update.fill, update.noted.erases
    keys, group = _match_groups(panel, rows)
    columns, column = labels.extend(panel.columns, update.columns)
    old, count = panel.groups, panel.groups if keys is None else len(keys)
    grown, positions = _locate(panel, rows, group, count)
    grown = dataclasses.replace(grown, keys=keys, columns=columns)
    if fill is None:
        _refuse_strays(panel, rows, group, positions)
    else:
        gaps = filling.judge_update(panel, rows, fill, update.noted.late)

    reach = grown.start if update.end is None else filling.ends_at(grown, update.end)
    touched = reach > grown.start + np.pad(panel.stop, (0, count - old))
    touched[group] = True
    touched[:old] |= moved
    # Whatever a rewind hid is forgotten once its series moves on.
    kept = np.zeros(count, np.int64)
    kept[:old] = np.where(touched[:old], panel.stop, panel.lengths)
    start, end = grown.start.copy(), grown.start + kept
    start[group] = np.minimum(start[group], positions[rows.offsets[:-1]])
    after = positions[rows.offsets[1:] - 1] + 1
    end[group] = np.where(kept[group] > 0, np.maximum(end[group], after), after)
    if fill is not None:
        end = np.maximum(end, reach)
    offsets, shift = ragged.offsets_of(end - start), grown.start - start
    width = len(columns) + panel.x.shape[1]
    require_room(offsets[-1], 16 * width, "The number of steps in the history", "Check the dates.")

    values = np.full((len(columns), offsets[-1]), np.nan)
    x, present = np.full((offsets[-1], panel.x.shape[1]), np.nan), np.zeros(offsets[-1], bool)
    source = ragged.spans(panel.offsets[:-1], kept[:old])
    target = ragged.spans(offsets[:-1] + shift, kept)
    values[: len(panel.columns), target], x[target] = panel.values[:, source], panel.x[source]
    present[target] = True
    target = (offsets[:-1] - start)[group].repeat(ragged.lengths_of(rows.offsets)) + positions
    cells, counts = (column[:, None], target), ~(rows.filled & present[target])
    before = values[cells]
    differs = counts & ~np.isnan(rows.values) & (rows.values != before)
    if erases:
        differs |= np.isnan(rows.values) & ~np.isnan(before)
    x_differs = counts.any(axis=0)[:, None] & ~np.isnan(rows.x) & (rows.x != x[target])
    values[cells] = np.where(differs, rows.values, before)
    x[target] = np.where(x_differs, rows.x, x[target])
    present[target[~rows.filled[0]] if fill is not None else target] = True
    revised = np.zeros(values.shape, bool)
    revised[cells] = differs
    revised[:, target] |= x_differs.any(axis=1)

    stop = end - start
    stop[:old] = np.where(touched[:old], stop[:old], panel.stop)
    merged = dataclasses.replace(grown, values=values, x=x, offsets=offsets, stop=stop, start=start)
    if fill is not None:
        _fill(merged, np.flatnonzero(~present), fill, update.X)
    else:
        merged, gaps = noting_absent(merged, present)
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
    series = column[:, None] * count + group.repeat(ragged.lengths_of(rows.offsets))
    zeros = series[differs & (rows.values == 0.0) & ~np.isnan(before)]
    warnings = [gaps, labels.describe_new_doubles(keys, old), _describe_zeros(merged, zeros)]
    blanks = series[np.isnan(rows.values) & ~np.isnan(before) & counts]
    if len(blanks) and update.by_user and not erases:
        warnings.append(
            f"The update has NaN for {len(blanks):,} observed value(s), first in "
            f"{merged.name(blanks[0])}. NaN erases nothing: to treat values as unknown, use ignore."
        )
    return Merged(merged, change, " ".join(filter(None, warnings)) or None)


def _describe_zeros(panel: Panel, series: np.ndarray) -> str | None:
    """Warn if zeros replace much of a history. ``series`` has an entry for each such value."""
    series, lost = np.unique(series, return_counts=True)
    lengths = panel.by_series(panel.lengths)[series]
    if not (much := lost >= np.clip(lengths / 4, 2, _MANY_ZEROS)).any():
        return None
    return (
        f"The update replaces {lost[much].sum():,} observed values with zeros, in {much.sum():,} "
        f"series, first {panel.name(series[much][0])}. If the zeros only stand for absent rows, "
        "update again with the true values."
    )


def _fill(panel: Panel, added: np.ndarray, fill: float, X: pd.DataFrame | None) -> None:
    """Write the rows of a new panel for which neither the history nor the update has a value."""
    panel.values[:, added] = fill
    if X is not None and panel.regressors and len(added):
        group = panel.offsets.searchsorted(added, side="right") - 1
        panel.x[added] = match_rows(X, panel.index(group, added - panel.offsets[group]))
        if np.isnan(panel.x[added]).any():  # those that X lacks repeat the series' previous row
            carried = pd.DataFrame(panel.x).groupby(ragged.owners(panel.offsets)).ffill()
            panel.x[added] = carried.to_numpy()[added]


def _match_groups(panel: Panel, rows: Rows) -> tuple[pd.Index | None, np.ndarray]:
    """Return the keys with new ones added, and the place of each group of rows among them."""
    if panel.keys is None and rows.keys is None:
        return None, np.zeros(1, np.int64)
    if panel.keys is None or rows.keys is None or panel.keys.nlevels != rows.keys.nlevels:
        raise ValueError("y must have the same index levels in update as it had in fit.")
    return labels.extend(panel.keys, rows.keys)


def _locate(panel: Panel, rows: Rows, group: np.ndarray, count: int) -> tuple[Panel, np.ndarray]:
    """Return the panel with calendars and starts for ``count`` groups, and each row's position."""
    calendars = list(panel.calendars)
    calendar = np.pad(panel.calendar, (0, count - panel.groups))
    start = np.pad(panel.start, (0, count - panel.groups))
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
        for at, why in placed.errors.items():
            raise refuse(np.flatnonzero(new)[at], why)
        known = np.array([register(calendars, each) for each in placed.calendars])
        calendar[group[new]], positions[new[owner]] = known[placed.calendar], placed.positions
        start[group[new]] = placed.positions[part.offsets[:-1]]
    if len(twice := np.flatnonzero((np.diff(positions) == 0) & (np.diff(owner) == 0))):
        stamp = rows.times[rows.codes[twice[0]]]
        raise refuse(owner[twice[0]], f"the time stamp {stamp} appears more than once.")

    grown = dataclasses.replace(panel, calendars=tuple(calendars), calendar=calendar, start=start)
    return grown, positions


def _refuse_strays(panel: Panel, rows: Rows, group: np.ndarray, positions: np.ndarray) -> None:
    """Raise if a few new rows of a series lie implausibly far from its history."""
    first, last = positions[rows.offsets[:-1]], positions[rows.offsets[1:] - 1]
    known = np.flatnonzero(group < panel.groups)
    begin, length = panel.start[group[known]], panel.stop[group[known]]
    span = np.maximum(last[known] + 1, begin + length) - np.minimum(first[known], begin)
    for at in known[span > length + ragged.lengths_of(rows.offsets)[known]]:
        past = panel.start[group[at]] + np.arange(panel.stop[group[at]])
        every = np.union1d(past, positions[slice(*rows.offsets[at : at + 2])])
        if stray := misplaced(panel.calendars[panel.calendar[group[at]]].stamps(every), every):
            raise ValueError(f"Cannot update {name_series(rows.keys, at)}: {stray}")
