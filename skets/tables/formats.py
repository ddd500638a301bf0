"""Decide how a long table is to be read, from the evidence of all its parts.

One part cannot tell 01/02 from 02/01, or where the table ends, so all parts are read alike.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from skets.core.settings.limits import MAX_LENGTH, require_within
from skets.panel import labels
from skets.panel.filling import describe_straggler, first_straggler, refuse_strays
from skets.panel.frequency import infer
from skets.tables import decimals, edges, text
from skets.tables.layout import Layout
from skets.tables.parts import Part
from skets.tables.steps import Steps, counts_months, steps_of

_CLEAR_GRID = 0.5  # the share of its steps that the stamps must take, to fill without a freq


class Evidence:
    """What one part of a table shows about the whole."""

    def __init__(self, part: Part, layout: Layout) -> None:
        self.ids = [each.entries for each in part.ids]
        self.times = part.time.entries
        self.tally = edges.tally(part, layout)
        self.marks = [decimals.find_marks(part.table[name]) for name in layout.numeric]
        self.thousands = decimals.find_thousands(part.table[layout.target])
        self.had_blanks = part.had_blanks


class NoRowsError(ValueError):
    """A table has nothing to forecast from."""


class TableFormat:
    """How to read every part of a table: its stamps and steps, decimal marks and types of ids."""

    def __init__(self, evidence: Sequence[Evidence], layout: Layout) -> None:
        if not (found := [each for each in evidence if len(each.times)]):
            raise NoRowsError("The table has no rows with a time stamp.")
        # The distinct, readable entries of the time column, and the stamps that they stand for.
        self.entries, (self.stamps, date_format) = _read_times(found, layout)
        tally = _join_tallies(found, self.entries, self.stamps)
        self.steps = _find_steps(self.stamps, tally, layout)  # if there is a frequency or a fill

        names = [_union([each.ids[i] for each in evidence]) for i in range(len(layout.ids))]
        doubles = [labels.find_doubles(each) for each in names]
        self.id_types = [_id_type(each, any(p.had_blanks for p in evidence)) for each in names]
        # For each id column, the entries that resemble another.
        self.doubles = [[entry for group in each for entry in group] for each in doubles]
        self.warnings = _warnings(evidence, layout, doubles, self.stamps)

        self.filled = 0  # so many of the times, which are consecutive, are to be filled
        self.late = 0  # the steps of the gap before a late row that the warnings name
        self.dropped: dict[str, int] = {}  # the "first" or "last" position, if it is left out
        if self.steps is None:
            self.times = self.stamps.unique().sort_values()  # the panel's stamps
        else:
            self.positions = np.sort(pd.unique(self.steps.locate(self.stamps)))  # of the times
            if layout.fill is not None and len(tally.rows):
                self._add_steps_to_fill(self.steps, tally, layout)
            self.times = self.steps.labels(self.positions)
            if layout.minds_partial and len(tally.rows):
                partial, warnings = edges.find_partial(self.steps, tally)
                self.dropped = partial if layout.partial == "drop" else {}
                self.warnings += warnings if layout.partial == "warn" else []

        # Dates that came as numbers, such as 20240131, go back so in a result.
        self.number_format = _number_format(self.entries, date_format, self.times, layout)
        self.time_type = self.times.dtype if self.number_format is None else np.dtype(np.int64)
        marks = {name: [p.marks[i] for p in evidence] for i, name in enumerate(layout.numeric)}
        self.labelled = [name for name in layout.regressors if decimals.are_labels(marks[name])]
        self.decimals = {
            name: decimals.decimal_mark(each, name, layout.decimal)
            for name, each in marks.items()
            if name not in self.labelled
        }

    def _add_steps_to_fill(self, steps: Steps, tally: edges.Tally, layout: Layout) -> None:
        """Take in every step up to the last value, and warn if that comes suspiciously late."""
        found = steps.locate(tally.stamps)
        rows = np.bincount(self.positions.searchsorted(found), tally.rows)
        past, future = np.split(self.positions, [len(rows)])
        refuse_strays(steps.labels(past), past, rows)
        self.filled = count = int(past[-1] - past[0]) + 1
        require_within(count, MAX_LENGTH, "The number of steps to fill", "Use a coarser freq.")
        self.positions = np.append(past[0] + np.arange(count), future)
        busy = past[rows > 0]
        if (at := first_straggler(busy, rows[rows > 0])) is not None:
            stamp = tally.stamps[(found == busy[at]).argmax()]
            series = f"series {tally.example[tally.stamps == stamp][-1]!r}" if layout.ids else "y"
            self.late = int(busy[at] - busy[at - 1])
            self.warnings.append(describe_straggler(series, stamp, self.late))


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


def _read_times(parts: list[Evidence], layout: Layout) -> tuple[pd.Index, text.Times]:
    """Return the entries that are time stamps, and those stamps."""
    entries = _union([each.times for each in parts])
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


def _number_format(
    entries: pd.Index, date_format: str | None, times: pd.Index, layout: Layout
) -> str | None:
    """Return the format of dates that came as numbers, unless it cannot write the new steps."""
    if date_format is None or entries.dtype.kind not in "iuf" or "." in date_format:
        return None
    date_format = text.own_year(date_format)
    if layout.freq is None:
        return date_format
    if text.counts_weeks(date_format):
        return date_format if isinstance(layout.freq, offsets.Week) else None
    ahead = pd.date_range(times[-1], periods=3, freq=layout.freq)
    return date_format if ahead.strftime(date_format).is_unique else None


def _warnings(
    evidence: Sequence[Evidence], layout: Layout, doubles: list[list[list[Any]]], stamps: pd.Index
) -> list[str]:
    """List what may have been misread, though it cannot be known."""
    columns = zip(layout.ids, doubles, strict=True)
    warnings = [labels.describe_doubles(name, each) for name, each in columns if each]
    if advice := text.spreadsheet_advice(stamps):
        warnings.append(f"Column {layout.time!r} is read as plain steps, with no seasons. {advice}")
    thousands = decimals.describe_thousands([each.thousands for each in evidence], layout.target)
    if thousands and layout.decimal != ".":
        warnings.append(thousands)
    return warnings


def _id_type(entries: pd.Index, had_blanks: bool) -> Any:
    """Blank rows make read_csv turn integers into floats, which is undone here."""
    whole = had_blanks and entries.dtype.kind == "f" and not (entries.to_numpy(float) % 1).any()
    return np.dtype(np.int64) if whole else entries.dtype
