"""The bottom series on one calendar, and the history of their totals.

A place is a position on that calendar.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core import ragged
from skets.core.batch import chunks
from skets.panel.calendar import Calendar, Clock, moments_of
from skets.panel.panel import Panel
from skets.panel.rows import name_series

LATE_STEPS, LATE_SPAN = 2, pd.Timedelta(days=7)
"""A series whose rows end no more than this many steps or this long before the others' is late.
One that ends earlier has stopped. Only steps at which some series has a value count."""

_UNLIKELY = 0.02  # the chance of a run of zeros
_STEADY = 2.5  # a level, over its mean change from step to step


@dataclass(frozen=True, eq=False)
class History:
    """One column of y. A late series is brought up to the present by missing values."""

    panel: Panel  # with one calendar; a series that a rewind hides altogether has no rows
    now: int  # the first place to forecast

    @cached_property
    def owner(self) -> np.ndarray:
        return ragged.owners(self.panel.offsets)

    @cached_property
    def places(self) -> np.ndarray:
        return ragged.spans(self.panel.start, self.panel.lengths)

    @property
    def first(self) -> int:
        return int(self.panel.start.min())

    @property
    def ends(self) -> np.ndarray:
        return self.panel.start + self.panel.lengths

    @property
    def stopped(self) -> np.ndarray:
        return self.ends < self.now

    @cached_property
    def gaps(self) -> np.ndarray:
        """Mark the missing values that follow a series' first. Before that it did not exist."""
        missing = np.isnan(self.panel.values[0])
        if missing.any():
            first = ragged.first_where(~missing, self.panel.offsets)[self.owner]
            missing &= (first >= 0) & (self.places - self.panel.start[self.owner] > first)
        return missing

    @cached_property
    def losses(self) -> np.ndarray:
        """Return each series' mean of the part below zero."""
        below = self.by_series(np.fmin(self.panel.values[0], 0.0))
        return np.abs(below) / np.maximum(self.panel.lengths, 1)

    @cached_property
    def whole(self) -> np.ndarray:
        """Tell which series hold whole numbers only."""
        values = self.panel.values[0]
        return self.by_series(values > np.floor(values)) == 0

    def by_series(self, values: np.ndarray) -> np.ndarray:
        if not values.any():  # as for the gaps and the losses of most panels
            return np.zeros(self.panel.groups)
        return np.bincount(self.owner, values, self.panel.groups)

    def added(self, sums: sparse.csr_array, values: np.ndarray) -> np.ndarray:
        """Add up a value for each row of the panel, into ``[total, place from the first]``."""
        shape = self.panel.groups, self.now - self.first
        if len(values) == shape[0] * shape[1]:  # every series has every step
            return sums @ values.reshape(shape)
        table = sparse.csr_array((values, self.places - self.first, self.panel.offsets), shape)
        is_dense = 4 * table.nnz > shape[0] * shape[1]  # then that product is far quicker
        return sums @ table.toarray() if is_dense else (sums @ table).toarray()

    def summed(self, sums: sparse.csr_array) -> np.ndarray:
        """Add up the values. A total is unknown where a member has a gap, or it has no member."""
        values = self.panel.values[0]
        counts = self.gaps | ~np.isnan(values)
        totals = self.added(sums, np.where(counts, values, 0.0))
        return np.where(self.added(sums, counts * 1.0) > 0.0, totals, np.nan)

    @cached_property
    def launches(self) -> np.ndarray:
        """Return the place of each series' first value other than zero, or of its end."""
        first = ragged.first_where(np.abs(self.panel.values[0]) > 0.0, self.panel.offsets)
        return np.where(first < 0, self.ends, self.panel.start + first)

    def has_closed(self, since: int) -> np.ndarray:
        """Tell which series have shut since a place, while others sold.

        Such a series ends in its longest run of zeros, or sells steadily and has had an unlikely
        run. In any other series, runs come and go.
        """
        values, closed = self.panel.values[0], np.zeros(self.panel.groups, bool)
        suspects = np.unique(self.owner[(values == 0.0) & (self.places >= since)])
        if len(suspects):
            is_open = np.bincount(self.places - self.first, np.abs(values) > 0.0) > 0.0
            for at in chunks(self.panel.lengths[suspects]):
                rows, offsets = ragged.select(self.panel.offsets, suspects[at])
                own, places = values[rows], self.places[rows]
                zero = (own == 0.0) & is_open[places - self.first]
                closed[suspects[at][_closed(own, zero, places >= since, offsets)]] = True
        return closed

    def totals(self, sums: sparse.csr_array, filled: np.ndarray) -> np.ndarray:
        """Return ``[total, place from the first]``, missing before the members' first value.

        ``filled`` has an estimate in each gap. A total that is mostly estimates is missing too.
        """
        seen = ~np.isnan(self.panel.values[0])
        if not (known := np.isfinite(filled)).all():
            filled = np.where(known, filled, 0.0)
        values = self.added(sums, filled)
        if self.gaps.any():
            values[self.added(sums, np.where(seen, 1.0, -1.0) * np.abs(filled)) < 0.0] = np.nan
        begin = self.panel.start + np.maximum(ragged.first_where(seen, self.panel.offsets), 0)
        begin = np.minimum.reduceat(begin[sums.indices], sums.indptr[:-1])
        values[np.arange(self.first, self.now) < begin[:, None]] = np.nan
        return values

    def panel_of(self, keys: pd.Index, values: np.ndarray) -> Panel:
        """Make the panel of some totals, each from its first value on."""
        skipped = np.isnan(values).argmin(axis=1)
        rows = values[np.arange(values.shape[1]) >= skipped[:, None]]
        return with_series(self.panel, keys, self.first + skipped, values.shape[1] - skipped, rows)

    def labelled(self, keys: pd.Index | None, columns: pd.Index) -> Panel:
        """Return a panel without values, whose series all span the hierarchy's history."""
        nothing = np.zeros(1 if keys is None else len(keys), np.int64)
        panel = with_series(self.panel, keys, nothing + self.first, nothing, np.empty(0))
        return replace(panel, stop=nothing + self.now - self.first, columns=columns)


@np.errstate(all="ignore")
def _closed(
    values: np.ndarray, zero: np.ndarray, recent: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    # Each sale starts a run of zeros, which may be empty, and the next one ends it.
    sold, count = np.flatnonzero(np.abs(values) > 0.0), len(offsets) - 1
    owner, zeros = ragged.owners(offsets)[sold], np.append(0, zero.cumsum())
    longest = np.zeros(count, np.int64)
    end = np.minimum(np.append(sold[1:], len(values)), offsets[owner + 1])
    run, goes_on = zeros[end] - zeros[sold], end == offsets[owner + 1]
    np.maximum.at(longest, owner, run * ~goes_on)
    changes = np.fmax(np.abs(np.diff(values, append=0.0)), 0.0)
    changes[offsets[1:] - 1] = 0.0  # that one is to the next series
    changes = np.add.reduceat(changes, offsets[:-1])
    steady = np.bincount(owner, np.abs(values[sold]), count) > _STEADY * changes
    share = np.bincount(owner, run, count) / (np.bincount(owner, run + 1, count) + 1.0)
    unlikely = steady[owner] & recent[end - 1] & (share[owner] ** run < _UNLIKELY)
    return owner[unlikely | (goes_on & (run > longest[owner]))]


def with_series(
    like: Panel, keys: pd.Index | None, start: np.ndarray, lengths: np.ndarray, values: np.ndarray
) -> Panel:
    """Return other series, without regressors, on the calendar that a panel's series share."""
    return replace(
        like,
        values=np.atleast_2d(values),
        x=np.empty((values.shape[-1], 0)),
        offsets=ragged.offsets_of(lengths),
        stop=lengths,
        start=start,
        calendar=np.full(len(start), like.calendar[0]),
        keys=keys,
        regressors=[],
    )


def history_of(panel: Panel, column: int, observed: np.ndarray | None = None) -> History:
    """Put the past of one column on the calendar that all series share.

    A series whose own calendar skips a step, as a shop's skips its closed day, is zero there.
    ``observed`` has the places that count as time gone by, by default those with a value.
    """
    # A series without a value has no say, since its dates may be what is wrong with it.
    valued = np.logical_or.reduceat(~np.isnan(panel.values).all(axis=0), panel.offsets[:-1])
    valued |= not valued.any()
    stop = panel.stop * valued
    rows, offsets = ragged.spans(panel.offsets[:-1], stop), ragged.offsets_of(stop)
    calendar, places, start = _common_places(panel, stop, valued)
    end, shown = start.copy(), stop > 0
    end[shown] = places[offsets[1:][shown] - 1] + 1
    now = int(end[shown].max() if shown.any() else start[valued].min())
    start[~valued], end[~valued] = now - 1, now - 1
    if observed is None:  # one series' blank rows or stray date must not stop the others
        observed = np.sort(pd.unique(places[~np.isnan(panel.values[:, rows]).all(axis=0)]))
    missed = observed.searchsorted(now) - observed.searchsorted(end)
    late = (shown | ~valued) & (missed <= _allowance(calendar, now))
    start = np.minimum(start, now)
    lengths = np.where(late, now, np.minimum(end, now)) - start

    values, x = panel.values[column, rows], panel.x[rows]
    if (lengths != stop).any():
        begin = ragged.offsets_of(lengths)
        source = np.full(begin[-1], -1)
        source[(begin[:-1] - start).repeat(stop) + places] = np.arange(len(rows))
        after = ragged.spans(start, lengths) >= end.repeat(lengths)
        values = np.where(after, np.nan, np.append(values, 0.0)[source])
        latest = np.where(after, -1, np.maximum.accumulate(source))
        x = np.vstack([x, np.full(x.shape[1], np.nan)])[latest]
    like = replace(panel, calendars=(calendar,), calendar=np.zeros_like(panel.calendar))
    own = with_series(like, panel.keys, start, lengths, values)
    own = replace(own, x=x, regressors=panel.regressors, columns=panel.columns[[column]])
    return History(own, now)


def _allowance(calendar: Calendar, now: int) -> int:
    """Return the steps by which a series may be late."""
    stamps = moments_of(calendar.stamps(now - np.arange(1, 6)))
    if stamps.dtype.kind not in "mM":
        return LATE_STEPS
    return max(LATE_STEPS, int(LATE_SPAN / (stamps[:-1] - stamps[1:]).min()))


def _common_places(
    panel: Panel, stop: np.ndarray, valued: np.ndarray
) -> tuple[Calendar, np.ndarray, np.ndarray]:
    """Return the shared calendar, the place of each row up to ``stop``, and each group's start."""
    places, start = ragged.spans(panel.start, stop), panel.start.copy()
    used = {own: mask & valued for own, mask in panel.by_calendar() if (mask & valued).any()}
    # The longest week comes first, and among equals the calendar of most series.
    common = max(used, key=lambda each: (_open_days(each), used[each].sum()))
    for own, mask in used.items():
        if own == common:
            continue
        first = panel.start[mask].min()
        span = np.arange(first, (panel.start + stop)[mask].max() + 1)
        found, on_grid = common.locate(own.stamps(span))
        if not on_grid.all() or (_open_days(own) == 7 and (np.diff(found) != 1).any()):
            one, other = (name_series(panel.keys, int(m.argmax())) for m in (mask, used[common]))
            raise ValueError(
                f"Cannot add up {one} and {other}: they have different time steps. Put all "
                'series on one grid, as to_panel does with freq="D", aggregate="sum", fill=0.'
            )
        rows = mask.repeat(stop)
        places[rows], start[mask] = found[places[rows] - first], found[start[mask] - first]
    return common, places, start


def _open_days(calendar: Calendar) -> int:
    return len(calendar.weekdays) if calendar.clock == Clock.BUSINESS else 7
