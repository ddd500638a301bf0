"""The two ends of a table: steps that it covers only in part, and rows that come far too late."""

import itertools
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets

from skets.panel.calendar import DAY_NANOS, localise, moments_of, nanos_per_tick
from skets.tables import decimals, text
from skets.tables.layout import Layout
from skets.tables.parts import Part
from skets.tables.steps import Steps

_NEIGHBOURS = 28  # steps that show at what time a step's rows usually begin and end
_ENOUGH = 7  # of those, unless they all agree
_WEEKS = 3  # of rows, which show on what days of the week a table has none


class Tally(NamedTuple):
    """The rows that have a value, by time stamp. A stamp may stand once for each part."""

    stamps: pd.Index  # within a part, their places among the entries of its time column
    rows: np.ndarray
    example: np.ndarray  # the ids of one such row, in words
    earliest: np.ndarray  # nanoseconds from the entry's stamp, which may stand for a whole day
    latest: np.ndarray


def tally(part: Part, layout: Layout) -> Tally:
    """Count a part's values by time stamp, as far as the layout has a use for that."""
    codes, entries = part.time
    rows = np.arange(0)
    if layout.fill is not None or layout.minds_partial:
        rows = np.flatnonzero(decimals.has_value(part.table[layout.target]) & (codes >= 0))
    own = codes if len(rows) == len(codes) else codes[rows]
    counts = np.bincount(own, minlength=len(entries))
    used = np.flatnonzero(counts)
    example, delays = np.full(len(used), "", object), np.zeros((2, len(entries)), np.int64)
    if layout.fill is not None and part.ids:
        one = np.zeros(len(entries), np.int64)
        one[own] = rows
        ids = [each.entries[each.codes[one[used]]] for each in part.ids]
        example[:] = ids[0] if len(ids) == 1 else pd.MultiIndex.from_arrays(ids).to_numpy()
    has_clock = part.table[layout.time].dtype.kind == "M" or layout.ignores_clock
    if layout.minds_partial and _is_short(layout.freq) and has_clock:
        delays = _time_rows(part, layout, rows, used)
    return Tally(used, counts[used], example, *delays[:, used])


def _time_rows(part: Part, layout: Layout, rows: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the least and the most that rows lie from their entry, near the table's ends."""
    codes, entries = part.time
    if isinstance(layout.freq, offsets.Day):
        with suppress(ValueError):  # if this part alone cannot order its days, all of them count
            days = text.parse_times(entries[used], "", layout.remaining_format).stamps
            wanted = np.ones(len(entries), bool)
            wanted[used[days.argsort()[_NEIGHBOURS + 1 : -_NEIGHBOURS - 1]]] = False
            rows = rows[wanted[codes[rows]]]
    column, codes = part.table[layout.time].iloc[rows], codes[rows]
    if column.dtype.kind == "M":
        own = pd.DatetimeIndex(column)
        delays = (own.asi8 - entries.asi8[codes]) * nanos_per_tick(own.dtype)
    else:
        delays = text.times_of_day(column)
    found = np.zeros((2, len(entries)), np.int64)
    found[0, codes] = found[1, codes] = delays
    np.minimum.at(found[0], codes, delays)
    np.maximum.at(found[1], codes, delays)
    return found


def _is_short(freq: offsets.BaseOffset) -> bool:
    """Tell whether a step is a day or less."""
    if isinstance(freq, offsets.Tick | offsets.Day):
        return bool(freq.nanos <= DAY_NANOS)
    return freq.n == 1 and isinstance(freq, offsets.BusinessDay | offsets.BusinessHour)


def find_partial(steps: Steps, found: Tally) -> tuple[dict[str, int], list[str]]:
    """Find a first or last step that lacks rows which the rest of the table leads one to expect.

    Return the positions of such steps, under "first" and "last", and a warning for each.
    """
    positions = steps.locate(stamps := moments_of(found.stamps))
    first = stamps + pd.to_timedelta(found.earliest).floor(stamps.unit).as_unit(stamps.unit)
    last = stamps + pd.to_timedelta(found.latest).floor(stamps.unit).as_unit(stamps.unit)
    if _is_short(steps.freq):
        cut = _cut_short(steps, positions, first, last)
    else:
        cut = _lacks_days(steps, stamps, len(np.unique(positions)))
    ends = ("first", "begins", np.min, first), ("last", "ends", np.max, last)
    partial, warnings = {}, []
    for which, verb, extreme, moments in itertools.compress(ends, cut):
        partial[which] = extreme(positions)
        shown = steps.labels(np.array([partial[which]]))[0], extreme(moments)
        label, moment = (str(each).removesuffix(" 00:00:00") for each in shown)
        warnings.append(
            f"The table {verb} on {moment}, so it covers only a part of its {which} step, {label}, "
            'whose sum is then too small. Pass partial="drop" to leave that step out, or '
            'partial="keep" if it is complete.'
        )
    return partial, warnings


def _lacks_days(steps: Steps, stamps: pd.Index, count: int) -> list[bool]:
    """Tell whether the row before the first, and the row after the last, would share its step.

    Each is taken to be as far off as the table's longest pause, unless that is a rare one. Days of
    the week that never have a row are not counted.
    """
    local = stamps.tz_localize(None) if stamps.dtype.kind == "M" else stamps + pd.Timestamp(0)
    days = np.unique(local.to_numpy().astype("M8[D]"))
    if len(days) <= count:  # a step has one day, and so no parts
        return [False, False]
    week = np.isin(np.arange(7), pd.DatetimeIndex(days).day_of_week)
    week = (week | (len(days) < _WEEKS * week.sum())).astype(int)  # numpy 2.3 refuses booleans
    pauses = np.busday_count(days[:-1], days[1:], week)
    wait = int(min(pauses.max(), 3 * np.quantile(pauses, 0.9, method="higher")))
    ends = np.busday_offset(days[[0, 0, -1, -1]], [-wait, 0, 0, wait], weekmask=week)
    probes = pd.DatetimeIndex(ends).as_unit(stamps.unit)
    if stamps.dtype.kind == "m":
        probes = (probes - pd.Timestamp(0)).as_unit(stamps.unit)
    if getattr(steps.calendar.dtype, "tz", None) is not None:
        probes = localise(probes, stamps.tz)
    before, first, last, after = steps.locate(probes)
    return [before == first, last == after]


def _cut_short(steps: Steps, positions: np.ndarray, first: pd.Index, last: pd.Index) -> list[bool]:
    """Tell whether the first step's rows begin, and the last's end, unlike those of the others."""
    labels = steps.labels(positions)
    if steps.zone is not None:  # a shop's hours follow the local clock
        labels, first, last = (each.tz_localize(None) for each in (labels, first, last))
    begin = pd.Series((first - labels).total_seconds()).groupby(positions).min().to_numpy()
    end = pd.Series((last - labels).total_seconds()).groupby(positions).max().to_numpy()
    return [_starts_late(begin, end), _starts_late(-end[::-1], -begin[::-1])]


def _starts_late(begin: np.ndarray, end: np.ndarray) -> bool:
    """Tell whether the first step begins later than its neighbours, by more than they differ."""
    others = begin[1 : _NEIGHBOURS + 1]
    if len(others) < 2 or (len(others) < _ENOUGH and np.ptp(others) > 0):
        return False
    has_parts = np.median(end[1 : _NEIGHBOURS + 1] - others) > 0  # not so with one row a step
    return bool(has_parts and begin[0] > others.max() + np.ptp(others))
