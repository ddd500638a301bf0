"""Which steps of a horizon are added up: all of them, or those of each week, month or the like."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from scipy import sparse

from skets.core import ragged
from skets.core.settings.limits import MAX_HORIZON
from skets.panel.calendar import Calendar, counts_days, localise
from skets.panel.panel import Panel


class Periods(NamedTuple):
    """The totals to make of ``[group, row]`` positions, group after group."""

    cells: sparse.csr_array  # [total, group and row]: ones for the forecasts that it adds up
    group: np.ndarray
    past: np.ndarray  # how many steps of the history belong to it
    labels: pd.Index | None  # of its period; None for totals over the whole horizon

    def observed(self, panel: Panel) -> tuple[np.ndarray, int]:
        """Return the sums of the history by [column, total], and how many values they lack."""
        ends = (panel.offsets[:-1] + panel.stop)[self.group]
        values = panel.values[:, rows := ragged.spans(ends - self.past, self.past)]
        total, count = np.arange(len(self.past)).repeat(self.past), len(self.past)
        sums = [np.bincount(total, each, count) for each in np.nan_to_num(values)]
        # A time without a row a week earlier too is a closed one, and not a gap.
        weeks = [each.skips * max(each.cycles, default=0) for each in panel.calendars]
        week = np.array(weeks)[panel.calendar[group := self.group[total]]]
        earlier = panel.values[:, np.maximum(rows - week, panel.offsets[group])]
        lacking = np.isnan(values) & ~(np.isnan(earlier) & (week > 0))
        return np.array(sums, float), int(lacking.sum())

    def row_labels(self, panel: Panel) -> pd.Index:
        """Return the labels of the totals, for one column after another."""
        if self.labels is None:
            return panel.labels
        if panel.keys is None:
            return panel.long_index(self.labels.rename(panel.time_name))
        keys = panel.keys[self.group]
        levels = [*map(keys.get_level_values, range(keys.nlevels)), self.labels]
        names = [*keys.names, panel.time_name]
        return panel.long_index(pd.MultiIndex.from_arrays(levels, names=names))


def periods_of(panel: Panel, positions: np.ndarray, by: Any) -> Periods:
    """Divide future positions, which rise along each row, among the periods that they finish.

    An alias such as "2W" counts from each group's first step, as ``resample`` does.
    """
    if by is None:
        group = np.arange(panel.groups)
        cells = _adding(group.repeat(positions.shape[1]), panel.groups)
        return Periods(cells, group, np.zeros_like(group), None)
    offset, as_periods = _read_alias(by)
    places = panel.start[:, None] + positions
    begin, end, code = np.empty((3, *places.shape), np.int64)
    labels: list[pd.Index] = []
    for calendar, mask in panel.by_calendar():
        origins = np.where(offset.n == 1, panel.start[mask].min(), panel.start)
        for origin in np.unique(origins[mask]):
            own = mask & (origins == origin)
            edges, names = _cut(calendar, origin, places[own].max() + 1, offset, as_periods)
            period = np.searchsorted(edges, places[own], side="right") - 1
            begin[own], end[own] = edges[period], edges[period + 1]
            code[own] = period + sum(map(len, labels))
            labels.append(names)

    opens = np.ones(places.shape, bool)
    opens[:, 1:] = code[:, 1:] != code[:, :-1]
    group, total = np.nonzero(opens)[0], opens.cumsum() - 1
    start, now = panel.start[group], (panel.start + panel.stop)[group]
    finished = np.bincount(total) == end[opens] - np.maximum(begin[opens], now)
    past = np.maximum(now - np.maximum(begin[opens], start), 0)
    named = labels[0].append(labels[1:])[code[opens][finished]]
    return Periods(_adding(total, len(group))[finished], group[finished], past[finished], named)


def steps_to_finish(panel: Panel, group: int, by: Any) -> int | None:
    """Return how many steps finish a group's next period, unless no horizon is that long."""
    calendar, start = panel.calendars[panel.calendar[group]], panel.start[group]
    now, reach = start + panel.stop[group], 1
    while reach < MAX_HORIZON:
        reach = min(4 * reach, MAX_HORIZON)
        edges = _cut(calendar, start, now + reach, *_read_alias(by))[0]
        if (steps := int(edges[edges > now][0] - now)) <= reach:
            return steps
    return None


def _adding(total: np.ndarray, count: int) -> sparse.csr_array:
    """Return the matrix that adds each cell to its total."""
    cells = np.arange(len(total))
    return sparse.csr_array((np.ones(len(total)), (total, cells)), (count, len(total)))


def _read_alias(by: Any) -> tuple[Any, bool]:
    """Return the offset that ``by`` names, and whether a PeriodIndex knows that name."""
    if isinstance(by, str | pd.offsets.BaseOffset):
        for is_period in (True, False) if isinstance(by, str) else (False,):
            with contextlib.suppress(ValueError, TypeError):
                if (offset := to_offset(by, is_period=is_period)).n > 0:
                    return offset, is_period
    raise ValueError(f'by must be a pandas alias, such as "W", "MS" or "QS"; got {by!r}.')


def _cut(
    calendar: Calendar, first: int, last: int, offset: Any, as_periods: bool
) -> tuple[np.ndarray, pd.Index]:
    """Return the edges and the labels of the periods that hold these places of a calendar."""
    stamps = calendar.stamps(np.arange(first, last + 1))
    if stamps.dtype.kind in "iu":
        raise ValueError(
            f"by={offset.freqstr!r} needs dates, but y is indexed by integers. Give y a time "
            "index, or ask for each total with its own fh."
        )
    as_periods &= isinstance(stamps, pd.PeriodIndex) and offset.n == 1
    stamps = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
    # pandas miscounts days that begin at 01:00, so whole days are cut by the wall clock.
    zone = getattr(stamps, "tz", None) if counts_days(offset) else None
    stamps = stamps.tz_localize(None) if zone else stamps
    nearest = int(np.diff(stamps.asi8).argmin())
    if stamps[nearest] + 2 * offset <= stamps[nearest + 1]:
        raise ValueError(
            f"by={offset.freqstr!r} is shorter than the steps of y, which cannot be split. "
            "Choose a longer period."
        )
    counts = pd.Series(0, stamps).resample(offset).size()
    labels = counts.index.to_period(offset) if as_periods else counts.index
    labels = localise(labels, zone) if zone else labels
    return first + ragged.offsets_of(counts.to_numpy()), labels
