"""Decide how a long table is to be read, from the evidence of all its parts.

One part cannot tell 01/02 from 02/01, or where the table ends, so all parts are read alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets

from skets.core.settings.limits import MAX_LENGTH, require_within
from skets.panel import ids
from skets.panel.filling import describe_straggler, first_straggler, refuse_strays
from skets.panel.frequency import infer
from skets.tables import decimals, edges, text, weeks
from skets.tables.layout import Layout
from skets.tables.parts import Part
from skets.tables.steps import Steps, counts_months, steps_of

_CLEAR_GRID = 0.5  # the share of its steps that the stamps must take, to fill without a freq


class Evidence(NamedTuple):
    """What one part of a table shows about the whole."""

    ids: list[pd.Index]
    times: pd.Index
    tally: edges.Tally
    marks: list[decimals.DecimalMarks]
    thousands: decimals.Thousands  # in the target
    had_blanks: bool


@dataclass(frozen=True, eq=False)
class TableFormat:
    """How to read every part of a table."""

    entries: pd.Index  # of the time column: the distinct, readable ones
    stamps: pd.Index  # that they stand for
    number_format: str | None  # if dates came as numbers such as 20240131, and go back so
    steps: Steps | None  # if there is a frequency or a fill
    positions: np.ndarray  # of ``times`` among the steps
    times: pd.Index  # the panel's stamps, sorted
    filled: int  # so many of the times, which are consecutive, are to be filled
    dropped: list[edges.Partial]  # the steps to leave out
    decimals: list[str]
    id_types: list[Any]
    doubles: list[list[Any]]  # for each id column, the entries that resemble another
    warnings: list[str]
    late: int  # the steps of the gap before a late row that the warnings name, or 0

    @property
    def time_type(self) -> Any:
        """The type of the time column in a result."""
        return self.times.dtype if self.number_format is None else np.dtype(np.int64)


def gather_evidence(part: Part, layout: Layout) -> Evidence:
    tally = edges.tally(part, layout)
    marks = [decimals.find_marks(part.table[name]) for name in layout.numeric]
    names = [each.entries for each in part.ids]
    thousands = decimals.find_thousands(part.table[layout.target])
    return Evidence(names, part.time.entries, tally, marks, thousands, part.had_blanks)


class NoRowsError(ValueError):
    """A table has nothing to forecast from."""


def settle(evidence: Sequence[Evidence], layout: Layout) -> TableFormat:
    """Read the time stamps, lay out the steps, and find the decimal marks and the ids' types."""
    had_blanks = any(each.had_blanks for each in evidence)
    found = [each for each in evidence if len(each.times)]
    if not found:
        raise NoRowsError("The table has no rows with a time stamp.")
    entries, (stamps, date_format) = _read_times(_union([each.times for each in found]), layout)
    tally = _join_tallies(found, entries, stamps)
    steps = _find_steps(stamps, tally, layout)
    partial: list[edges.Partial] = []
    warnings: list[str] = []
    late = 0
    if steps is None:
        positions, times, filled = np.zeros(0, np.int64), stamps.unique().sort_values(), 0
    else:
        positions, filled, warnings, late = _lay_out(steps, stamps, tally, layout)
        times = steps.labels(positions)
        partial = edges.find_partial(steps, tally) if layout.minds_partial else []
        warnings += [each.describe(steps) for each in partial if layout.partial == "warn"]

    names = [_union([each.ids[i] for each in evidence]) for i in range(len(layout.ids))]
    doubles = [ids.find_doubles(each) for each in names]
    return TableFormat(
        entries=entries,
        stamps=stamps,
        number_format=_number_format(entries, date_format, times, layout),
        steps=steps,
        positions=positions,
        times=times,
        filled=filled,
        dropped=partial if layout.partial == "drop" else [],
        decimals=_decimal_marks(evidence, layout),
        id_types=[_id_type(each, had_blanks) for each in names],
        doubles=[[entry for group in each for entry in group] for each in doubles],
        warnings=_warnings(evidence, layout, doubles, stamps) + warnings,
        late=late,
    )


def places_among(entries: pd.Index, wanted: pd.Index) -> np.ndarray:
    """Return where the wanted entries stand, or -1. In a table of one part they are the same."""
    return np.arange(len(entries)) if wanted is entries else entries.get_indexer(wanted)


def _join_tallies(parts: list[Evidence], entries: pd.Index, stamps: pd.Index) -> edges.Tally:
    places = np.concatenate([places_among(entries, p.times)[p.tally.stamps] for p in parts])
    _, *columns = map(np.concatenate, zip(*(each.tally for each in parts), strict=True))
    return edges.Tally(stamps[places[places >= 0]], *(each[places >= 0] for each in columns))


def _union(parts: list[pd.Index]) -> pd.Index:
    parts = [each for each in parts if len(each)] or parts[:1]
    return parts[0] if len(parts) == 1 else parts[0].append(parts[1:]).unique()


def _read_times(entries: pd.Index, layout: Layout) -> tuple[pd.Index, text.Times]:
    """Return the entries that are time stamps, and those stamps."""
    name, weekly = f"Column {layout.time!r}", isinstance(layout.freq, offsets.Week) or None
    expected = text.Expected(weekly, counts_months(layout.freq), layout.aggregate is not None)
    if layout.time_parts:
        name = f"The date joined from {layout.time_parts}"
    while True:
        try:
            return entries, text.parse_times(entries, name, layout.remaining_format, expected)
        except text.UnreadableError as error:
            if not layout.lenient or error.entries.all():
                raise
            entries = entries[~error.entries]


def _find_steps(stamps: pd.Index, tally: edges.Tally, layout: Layout) -> Steps | None:
    if layout.freq is not None:
        if (steps := steps_of(stamps, layout.freq)) is None:
            advice = text.spreadsheet_advice(stamps) or (
                'Leave it out, or make them dates: date_format="%Y" reads years.'
            )
            raise ValueError(
                f"freq={layout.freq.freqstr!r} does not suit column {layout.time!r}, which holds "
                f"{stamps.dtype} such as {stamps[0]}. {advice}"
            )
        return steps
    if layout.fill is None or (guess := infer(distinct := stamps.unique().sort_values())) is None:
        return None
    rows = np.bincount(distinct.get_indexer(tally.stamps), tally.rows, len(distinct))
    refuse_strays(distinct, guess.positions, rows)
    if not guess.on_grid.all() or guess.fill < _CLEAR_GRID:
        odd = "" if guess.on_grid.all() else f": {distinct[guess.on_grid.argmin()]} is out of step"
        raise ValueError(
            f"fill needs to know the steps, but column {layout.time!r} shows no regular "
            f'frequency{odd}. Pass one, such as freq="D".'
        )
    return Steps(guess.calendar)


def _lay_out(
    steps: Steps, stamps: pd.Index, tally: edges.Tally, layout: Layout
) -> tuple[np.ndarray, int, list[str], int]:
    """Return the positions, how many of the first are to be filled, any warnings, and their gap."""
    positions = np.sort(pd.unique(steps.locate(stamps)))
    if layout.fill is None or not len(tally.rows):
        return positions, 0, [], 0
    found = steps.locate(tally.stamps)
    rows = np.bincount(positions.searchsorted(found), tally.rows)
    past = positions[: len(rows)]
    refuse_strays(steps.labels(past), past, rows)
    count = int(past[-1] - past[0]) + 1
    require_within(count, MAX_LENGTH, "The number of steps to fill", "Use a coarser freq.")
    busy, warnings, late = past[rows > 0], [], 0
    if (at := first_straggler(busy, rows[rows > 0])) is not None:
        stamp = tally.stamps[(found == busy[at]).argmax()]
        series = f"series {tally.example[tally.stamps == stamp][-1]!r}" if layout.ids else "y"
        row = f"The row of {series} at {stamp}"
        late = int(busy[at] - busy[at - 1])
        warnings.append(describe_straggler(row, late))
    positions = np.concatenate([past[0] + np.arange(count), positions[len(past) :]])
    return positions, count, warnings, late


def _number_format(
    entries: pd.Index, date_format: str | None, times: pd.Index, layout: Layout
) -> str | None:
    """Return the format of dates that came as numbers, unless it cannot write the new steps."""
    if date_format is None or entries.dtype.kind not in "iuf" or "." in date_format:
        return None
    date_format = weeks.own_year(date_format)
    if layout.freq is None:
        return date_format
    if weeks.counts_weeks(date_format):
        return date_format if isinstance(layout.freq, offsets.Week) else None
    ahead = pd.date_range(times[-1], periods=3, freq=layout.freq)
    return date_format if ahead.strftime(date_format).is_unique else None


def _decimal_marks(evidence: Sequence[Evidence], layout: Layout) -> list[str]:
    found = []
    for i, name in enumerate(layout.numeric):
        marks = reduce(or_, (each.marks[i] for each in evidence))
        if len(marks.currencies) > 1:
            raise ValueError(
                f"Column {name!r} has amounts in {' and '.join(sorted(marks.currencies))}. "
                "Convert them to one currency, or take the signs out."
            )
        found.append(layout.decimal or marks.decimal(f"Column {name!r}"))
    return found


def _warnings(
    evidence: Sequence[Evidence], layout: Layout, doubles: list[list[list[Any]]], stamps: pd.Index
) -> list[str]:
    """List what may have been misread, though it cannot be known."""
    columns = zip(layout.ids, doubles, strict=True)
    warnings = [ids.describe_doubles(name, each) for name, each in columns if each]
    if advice := text.spreadsheet_advice(stamps):
        warnings.append(f"Column {layout.time!r} is read as plain steps, with no seasons. {advice}")
    thousands = reduce(or_, (each.thousands for each in evidence))
    if layout.decimal != "." and (message := thousands.warning(f"Column {layout.target!r}")):
        warnings.append(message)
    return warnings


def _id_type(entries: pd.Index, had_blanks: bool) -> Any:
    """Blank rows make read_csv turn integers into floats, which is undone here."""
    whole = had_blanks and entries.dtype.kind == "f" and not (entries.to_numpy(float) % 1).any()
    return np.dtype(np.int64) if whole else entries.dtype
