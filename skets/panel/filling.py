"""Fill absent rows with a value, without letting a mistyped date stretch every series."""

from typing import Any

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.panel.calendar import moments_of
from skets.panel.panel import Panel
from skets.panel.rows import Rows, name_series

_OUTER = 0.05  # the share of the stamps at either end among which strays are sought
_LONG_GAP, _HUGE_GAP = 30, 1000  # steps
_UNUSUAL = 10  # times the longest gap among the other stamps
_WRONG_YEAR, _GENERATION = 300, 50 * 365  # days
_RECENT = 100  # steps of the history that new stamps are judged against
_SHORT_GAP = 4  # steps from one stamp to the next, as over a long weekend
_ENOUGH_ROWS = 10  # to show how often a table has one


def refuse_strays(stamps: pd.Index, positions: np.ndarray, rows: np.ndarray | None = None) -> None:
    """Raise if a few of the sorted stamps of a whole table lie implausibly far from the rest.

    ``rows`` counts the rows at each stamp, which shows the minority in a table of one day too.
    """
    rows = np.ones(len(stamps), np.int64) if rows is None else rows
    gaps = np.diff(positions)
    outer = max(1, int(_OUTER * len(positions)))
    inner = gaps[outer : len(gaps) - outer]
    for at in np.flatnonzero(gaps > _LONG_GAP).tolist():
        pair = moments_of(stamps[at : at + 2])
        days = (pair[1] - pair[0]).days if pair.dtype.kind in "mM" else 0
        far = days >= _WRONG_YEAR or gaps[at] > max(_HUGE_GAP, 3 * inner.sum())
        if days >= _GENERATION or (far and gaps[at] > _UNUSUAL * inner.max(initial=1)):
            # Stamps count as well as rows, since many rows may share one placeholder of a date.
            before, after = (len(side) * max(side.sum(), 1) for side in np.split(rows, [at + 1]))
            stray, near = (at, at + 1) if before < after else (at + 1, at)
            raise ValueError(
                f"The time stamp {stamps[stray]} lies {gaps[at]:,} steps from the next one, "
                f"{stamps[near]}, so it is probably mistyped, and fill would stretch every series "
                "to it. Correct it or drop its row. If it is right, add rows for the gap."
            )


def first_straggler(positions: np.ndarray, rows: np.ndarray) -> int | None:
    """Find the first of a few last rows that come long after all the others.

    ``rows`` counts the rows at each of the sorted positions. A whole day's rows after a gap are
    a shop that opens again, and a gap such as the table often has is a quiet spell.
    """
    gaps, before = np.diff(positions), rows.cumsum()[:-1]
    after = rows.sum() - before
    for at in np.flatnonzero((gaps > _SHORT_GAP) & (before >= _ENOUGH_ROWS) & (after < before)):
        recent = slice(max(at - _RECENT, 0), at + 1)
        usual = np.quantile(np.diff(positions[recent]), 0.95, method="higher") if at else 1
        if after[at] <= max(2, np.median(rows[recent]) / 2) and gaps[at] > 2 * usual:
            return int(at) + 1
    return None


def describe_straggler(series: str, stamp: Any, steps: int) -> str:
    return (
        f"The row of {series} at {stamp} comes {steps:,} steps after all but a few other rows. "
        "fill gives every series a value for the steps between, and the forecasts will follow "
        "those. If the date is mistyped, correct it or drop the row. If it is right, add rows for "
        "the gap."
    )


def judge_update(panel: Panel, rows: Rows, fill: float, warned: int) -> str | None:
    """Refuse or describe new rows whose dates would make ``fill`` stretch every series.

    A gap of ``warned`` steps was described when the rows' table was read, and is not again.
    """
    valued = ~np.isnan(rows.values[0]) & ~rows.filled[0]
    counts = np.bincount(rows.codes[valued], minlength=len(rows.times))
    codes, warning = np.flatnonzero(counts), None
    for calendar, mask in panel.by_calendar() if len(codes) else ():
        positions = calendar.locate(rows.times[codes])[0]
        first, latest = panel.start[mask].min(), (panel.start + panel.stop - 1)[mask].max()
        steps, later = np.arange(_RECENT), positions > latest
        for known, outside in ((first + steps, positions < first), (latest - steps, later)):
            every = np.union1d(known, positions[outside])
            refuse_strays(calendar.stamps(every), every)
        past, past_rows = _recent_rows(panel, np.flatnonzero(mask), fill)
        every = np.append(past, positions[later])
        at = first_straggler(every, np.append(past_rows, counts[codes][later]))
        if at is not None and at >= len(past) and every[at] - latest > _SHORT_GAP:
            code = codes[later][at - len(past)]
            group = ragged.owners(rows.offsets)[(valued & (rows.codes == code)).argmax()]
            if (gap := every[at] - every[at - 1]) != warned:
                warning = describe_straggler(name_series(rows.keys, group), rows.times[code], gap)
    return warning


def _recent_rows(panel: Panel, groups: np.ndarray, fill: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the recent positions at which any group has a value other than fill, and how many."""
    count = np.minimum(panel.stop[groups], _RECENT)
    begin = panel.stop[groups] - count
    values = panel.values[0, ragged.spans(panel.offsets[groups] + begin, count)]
    positions = ragged.spans(panel.start[groups] + begin, count)
    return np.unique(positions[(values != fill) & ~np.isnan(values)], return_counts=True)


def ends_at(panel: Panel, stamp: pd.Index) -> np.ndarray:
    """Return the position after a stamp, on each group's calendar."""
    return np.array([each.locate(stamp)[0][0] + 1 for each in panel.calendars])[panel.calendar]
