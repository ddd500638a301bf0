"""Put each group of rows on a calendar, and build the panel."""

import dataclasses
from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.core.settings.limits import MAX_LENGTH, require_room
from skets.panel.calendar import WORKDAYS, Calendar, Clock, day_and_step, ticks_per_day
from skets.panel.frequency import Guess, day_numbers, declared, infer, open_days, weekdays_in
from skets.panel.notes import Notes, Source, notes_of
from skets.panel.panel import Panel
from skets.panel.rows import Rows, name_series, read_rows

_FULL = 0.8  # a series that fills this much of a grid needs no other
_STRAY_SHARE = 0.05  # so few stamps, so far from the rest, are mistyped
_LONG_GAP = 30
_GENERATION = 50  # years
_CLOSED_HOURS = " ETSForecaster() takes the times of the week that never have a row as closed."


class Placed(NamedTuple):
    calendars: list[Calendar]
    calendar: np.ndarray  # by group
    positions: np.ndarray  # by row
    errors: dict[int, str]  # by group; such a group is placed at its last stamp alone


def read_panel(
    y: pd.Series | pd.DataFrame, X: pd.DataFrame | None
) -> tuple[Panel, dict[int, str], str | None]:
    """Return the panel, the errors by group, and a word on the rows that the index skips."""
    rows, notes = read_rows(y, X), notes_of(y)
    calendars, calendar, positions, errors = _place_as_noted(rows, notes)
    start, last = positions[rows.offsets[:-1]], positions[rows.offsets[1:] - 1]
    offsets = ragged.offsets_of(last - start + 1)
    values, x = rows.values, rows.x
    remedy = "Use a coarser freq, or check the dates."
    added, width = offsets[-1] - len(positions), len(values) + x.shape[1]
    require_room(max(added, 0), 40 * width, "The number of steps without a row", remedy)
    filled = np.ones(offsets[-1], bool)
    if errors or added:
        target = (offsets[:-1] - start)[ragged.owners(rows.offsets)] + positions
        values = np.full((len(values), offsets[-1]), np.nan)
        x, filled = np.full((offsets[-1], x.shape[1]), np.nan), ~filled
        values[:, target], x[target], filled[target] = rows.values, rows.x, True
        failed, _ = ragged.select(offsets, np.array(list(errors), np.int64))
        values[:, failed], filled[failed] = np.nan, True
    panel = Panel(
        values=values,
        x=x,
        offsets=offsets,
        stop=ragged.lengths_of(offsets),
        start=start,
        calendar=calendar,
        calendars=tuple(calendars),
        keys=rows.keys,
        columns=columns_of(y),
        regressors=[] if X is None else list(X.columns),
        time_name=y.index.names[-1],
        series_name=y.name if isinstance(y, pd.Series) else None,
    )
    panel, absent = noting_absent(panel, filled)
    return panel, errors, absent


def _place_as_noted(rows: Rows, notes: Notes) -> Placed:
    """Place the rows on the calendars that are known, or else find them."""
    source = notes.source or Source(None, {})
    if source.calendar is not None:
        positions, by_row = np.empty(len(rows.codes), np.int64), ragged.owners(rows.offsets)
        for each in np.unique(source.calendar):
            own = (source.calendar == each)[by_row]
            positions[own] = source.calendars[each].locate(rows.times)[0][rows.codes[own]]
        return Placed(list(source.calendars), source.calendar, positions, {})
    if source.stamps is not None and (places := source.stamps.get_indexer(rows.times)).min() >= 0:
        rows = rows._replace(times=source.stamps, codes=places[rows.codes])  # the whole table's
    placed = place(rows, freq=notes.freq)
    return placed._replace(errors=placed.errors | source.errors)


def columns_of(y: pd.Series | pd.DataFrame) -> pd.Index:
    if isinstance(y, pd.DataFrame):
        return y.columns
    return _one_column(0 if y.name is None else y.name).view()


@lru_cache(maxsize=16, typed=True)  # pandas takes longer over it than a short fit's calendar does
def _one_column(name: Any) -> pd.Index:
    return pd.Index([name], tupleize_cols=False)


def noting_absent(panel: Panel, filled: np.ndarray) -> tuple[Panel, str | None]:
    """Note in its calendar that a series skips rows within days, as a shop does at night.

    Return the panel, and a word on all the absent rows.
    """
    if filled.all():
        return panel, None
    calendars, places = list(panel.calendars), panel.calendar.copy()
    skips = ~np.logical_and.reduceat(filled, panel.offsets[:-1])
    for calendar, mask in panel.by_calendar():
        if day_and_step(calendar)[1] < 1.0 and (mask & skips).any():
            places[mask & skips] = register(calendars, dataclasses.replace(calendar, skips=True))
    panel = dataclasses.replace(panel, calendars=tuple(calendars), calendar=places)
    row = int(filled.argmin())
    group = int(np.searchsorted(panel.offsets, row, side="right")) - 1
    stamp = panel.times(group, np.array([row - panel.offsets[group]]))[0]
    return panel, (
        f"The time index skips {np.count_nonzero(~filled):,} step(s), first {stamp} in "
        f"{name_series(panel.keys, group)}. They are treated as missing values; add rows of NaN "
        "to say so, or of 0 if nothing happened. From a long table, to_panel and forecast_frame "
        'add them with fill=0, as in freq="D", aggregate="sum", fill=0 for daily sales.'
    ) + _CLOSED_HOURS * panel.calendars[panel.calendar[group]].skips


def place(rows: Rows, usual: Calendar | None = None, freq: Any = None) -> Placed:
    """Find each group's calendar: that of all stamps together, or of ``usual``, or its own.

    If the stamps keep to ``freq``, that is every group's.
    """
    shared = None if freq is None else declared(rows.times, freq)
    binding = shared is not None
    if not binding:
        shared = infer(rows.times) if usual is None else Guess(usual, *usual.locate(rows.times))
    count = len(rows.offsets) - 1
    placed = Placed([], np.zeros(count, np.int64), np.zeros(len(rows.codes), np.int64), {})
    others = np.arange(count)
    if shared is not None:
        placed = Placed([shared.calendar], placed.calendar, shared.positions[rows.codes], {})
        if _is_complete(rows, shared, placed.positions):
            return placed
        settled = _fills_grid(rows, shared, placed.positions, 0.0 if binding else _FULL)
        if not binding:
            settled |= _place_short_weeks(rows, shared, placed)
        others = np.flatnonzero(~settled)
    if undated := _place_each(rows, shared, placed, others, binding):
        _date_from_last_stamp(rows, placed, undated)
    return placed


def _is_complete(rows: Rows, shared: Guess, positions: np.ndarray) -> bool:
    """Tell whether every group has one row for each step from its first to its last."""
    regular = positions[1:] - positions[:-1] == 1
    regular[rows.offsets[1:-1] - 1] = True
    return bool(regular.all() and shared.on_grid.all()) and len(shared.positions) <= MAX_LENGTH


def _fills_grid(rows: Rows, shared: Guess, positions: np.ndarray, share: float) -> np.ndarray:
    """Tell which groups lie so well on the shared grid that they need no calendar of their own."""
    starts, steps = rows.offsets[:-1], np.empty_like(positions)
    np.subtract(positions[1:], positions[:-1], out=steps[:-1])
    steps[rows.offsets[1:] - 1] = 1
    span, lengths = np.add.reduceat(steps, starts), ragged.lengths_of(rows.offsets)
    fills = (np.minimum.reduceat(steps, starts) > 0) & (lengths >= share * span)
    fills &= (np.maximum.reduceat(steps, starts) <= _LONG_GAP) & (span <= MAX_LENGTH)
    if not shared.on_grid.all():
        fills &= np.logical_and.reduceat(shared.on_grid[rows.codes], starts)
    return fills


def _place_short_weeks(rows: Rows, shared: Guess, placed: Placed) -> np.ndarray:
    """Give their own week to groups that close on days when others are open. Tell which."""
    grid = shared.calendar
    if grid.clock == Clock.WALL and grid.step == ticks_per_day(grid.dtype):
        time = grid.phase
    elif grid.clock == Clock.BUSINESS and grid.step == 1:
        time = grid.time
    else:
        return np.zeros(len(placed.calendar), bool)
    weeks, share = open_days(day_numbers(rows.times)[rows.codes], rows.offsets)
    moved = (weeks > 0) & (share >= _FULL) & _fills_grid(rows, shared, placed.positions, 0.0)
    for week in np.unique(weeks[moved]):
        calendar = Calendar(grid.dtype, Clock.BUSINESS, time=time, weekdays=weekdays_in(week))
        if grid.clock == Clock.BUSINESS and calendar.weekdays == grid.weekdays:
            continue
        groups = np.flatnonzero(moved & (weeks == week))
        own, _ = ragged.select(rows.offsets, groups)
        placed.calendar[groups] = register(placed.calendars, calendar)
        placed.positions[own] = calendar.read(rows.times)[rows.codes[own]]
    return moved


def _place_each(
    rows: Rows, shared: Guess | None, placed: Placed, groups: np.ndarray, binding: bool
) -> list[int]:
    """Place these groups one by one, and return those whose stamps show no calendar."""
    seen: dict[bytes, Guess | str | None] = {}
    undated = []
    for group in groups.tolist():
        own = slice(*rows.offsets[group : group + 2])
        codes = rows.codes[own]
        if (key := codes.tobytes()) not in seen:
            seen[key] = _place_alone(rows.times[codes], shared, codes, binding)
        found = seen[key]
        if isinstance(found, Guess):
            placed.calendar[group] = register(placed.calendars, found.calendar)
            placed.positions[own] = found.positions
            continue
        undated.append(group)
        if found is not None:
            placed.errors[group] = found
    return undated


def register(calendars: list[Calendar], calendar: Calendar) -> int:
    if calendar not in calendars:
        calendars.append(calendar)
    return calendars.index(calendar)


def _place_alone(
    stamps: pd.Index, shared: Guess | None, codes: np.ndarray, binding: bool
) -> Guess | str | None:
    """Return a group's calendar, or what is wrong with it, or None for one stamp."""
    if not stamps.is_unique:
        return repeated(stamps[stamps.duplicated()][0])
    guess = infer(stamps) if len(stamps) > 1 and not binding else None
    regular = guess is not None and guess.on_grid.all()
    among_others = shared is not None and len(codes) < len(shared.positions)
    if shared is not None and (binding or (among_others and shared.on_grid[codes].all())):
        # A sparse series among others is on their grid, unless it clearly has its own.
        clear = guess is not None and regular and guess.fill >= _FULL and len(stamps) > 2
        # Weekly series that fall on different days look like a short week together.
        dense = shared.fill >= _FULL and len(shared.calendar.weekdays) >= len(WORKDAYS)
        if not clear and (dense or not regular):
            guess = Guess(shared.calendar, shared.positions[codes], shared.on_grid[codes])
            return misplaced(stamps, guess.positions) or guess
    if guess is None:
        return None
    skips = np.diff(guess.positions) > 1
    ragged_steps = 3 * skips.sum() > 2 * len(skips) and guess.fill < 0.5
    if not regular or (ragged_steps and not isinstance(stamps, pd.PeriodIndex)):
        stray = stamps[skips.argmax() + 1] if regular else stamps[guess.on_grid.argmin()]
        return (
            f"the time stamps have no regular frequency: {stray} is out of step. Correct it, or "
            "put the series on a grid with asfreq or resample. From a long table, to_panel and "
            'forecast_frame do so, as with freq="D", aggregate="sum", fill=0 for daily sales.'
        )
    return misplaced(stamps, guess.positions) or guess


def repeated(stamp: Any) -> str:
    return (
        f"the time stamp {stamp} appears more than once. Drop the duplicates, or let to_panel or "
        'forecast_frame combine them, as with freq="D", aggregate="sum", fill=0 for daily sales.'
    )


def misplaced(stamps: pd.Index, positions: np.ndarray) -> str | None:
    """Say what is wrong if a few stamps lie implausibly far from the rest."""
    span = int(positions[-1] - positions[0]) + 1
    if len(stamps) > 1:
        steps = np.diff(positions)
        at = int(steps.argmax())
        gap, before, after = int(steps[at]), at + 1, len(stamps) - at - 1
        few = min(before, after) <= max(1, _STRAY_SHARE * len(stamps))
        if gap > _LONG_GAP and (
            span > MAX_LENGTH or (few and (gap > 3 * (span - gap) or _is_ages(stamps[at : at + 2])))
        ):
            stray = stamps[at if before < after else at + 1]
            return (
                f"the time stamp {stray} lies {gap:,} steps from the rest, so it is probably "
                "mistyped. Correct it, or fill the gap with rows of NaN."
            )
    if span > MAX_LENGTH:
        return f"it has {span:,} steps, over the limit of {MAX_LENGTH:,}. Fit its recent part."
    return None


def _is_ages(pair: pd.Index) -> bool:
    return hasattr(pair, "year") and pair.year[1] - pair.year[0] >= _GENERATION


def _date_from_last_stamp(rows: Rows, placed: Placed, groups: list[int]) -> None:
    """Date groups without a calendar from their last stamp, in the panel's commonest step."""
    others = Counter(np.delete(placed.calendar, groups).tolist())
    if not placed.calendars:
        why = placed.errors.get(int(groups[0])) or (
            "one time stamp shows no frequency. Set the index's freq, or use a PeriodIndex."
        )
        raise ValueError(f"Cannot model {name_series(rows.keys, groups[0])}: {why}")
    usual = placed.calendars[others.most_common(1)[0][0] if others else 0]
    for group in groups:
        last = rows.times[rows.codes[[rows.offsets[group + 1] - 1]]]
        calendar = usual.through(last)
        position, on_grid = calendar.locate(last)
        placed.calendar[group] = register(placed.calendars, calendar)
        placed.positions[slice(*rows.offsets[group : group + 2])] = position[0]
        if not on_grid[0]:
            why = f"its only time stamp, {last[0]}, is off the other series' grid. Correct it."
            placed.errors.setdefault(int(group), why)
