"""From horizons and anchors to positions in each series, and the regressors there."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skets.core.settings import checks
from skets.core.settings.limits import MAX_LENGTH, require_room, require_within
from skets.panel.calendar import Calendar, Clock, localise
from skets.panel.panel import Panel
from skets.panel.rows import Rows, match_columns, match_rows, name_series


def require_room_for(panel: Panel, steps: int, numbers: int = 1) -> None:
    """Refuse a forecast that would not fit in memory, given how many numbers each step gets."""
    # A row's labels and positions take more than its value, and each number is copied once.
    each = 48 + 16 * numbers + 8 * len(panel.regressors)
    remedy = "Ask for fewer steps or series, or use forecast_frame with Dask."
    require_room(steps * panel.groups * len(panel.columns), each, "The number of forecasts", remedy)


def positions_of(panel: Panel, fh: ForecastingHorizon | int) -> np.ndarray:
    """Return the ``[group, row]`` positions of a horizon, or of so many steps after each end."""
    if not isinstance(fh, ForecastingHorizon):
        require_room_for(panel, fh)
        return panel.stop[:, None] + np.arange(fh)
    values, relative = fh.to_pandas(), fh.is_relative
    require_room_for(panel, len(values))
    if relative and values.dtype.kind in "iu":
        require_within(-int(values.min()), MAX_LENGTH, "The reach of fh into the past", "Check it.")
        return panel.stop[:, None] - 1 + values.to_numpy(np.int64)
    positions = np.empty((panel.groups, len(values)), np.int64)
    for calendar, mask in panel.by_calendar():
        stamps, inverse = values, np.zeros(mask.sum(), np.int64)
        if relative:  # spans of time
            ends, inverse = np.unique((panel.start + panel.stop - 1)[mask], return_inverse=True)
            stamps = pd.Index([end + span for end in calendar.stamps(ends) for span in values])
        found, on_grid = calendar.locate(stamps)
        if not on_grid.all():
            stray, name = stamps[on_grid.argmin()], name_series(panel.keys, int(mask.argmax()))
            raise ValueError(f"fh has {stray}, which is not a time stamp of {name}.")
        positions[mask] = found.reshape(-1, len(values))[inverse] - panel.start[mask, None]
    return positions


def dates_like(panel: Panel, dates: Any, name: str) -> pd.Index:
    """Read dates, periods or their texts as stamps of the panel's type."""
    calendar = panel.calendars[0]
    return calendar.stamps(np.array([_position(calendar, date, name) for date in dates]))


def anchor_positions(panel: Panel, anchor: Any) -> np.ndarray:
    """Return how many values of each group come before the anchor."""
    if anchor is None or (isinstance(anchor, str) and anchor in ("start", "end")):
        return panel.stop * (anchor != "start")
    if checks.is_integer(anchor):
        positions = anchor + panel.stop * (anchor < 0)
    else:
        positions = np.empty(panel.groups, np.int64)
        for calendar, mask in panel.by_calendar():
            positions[mask] = _position(calendar, anchor, "anchor") - panel.start[mask]
    if len(outside := np.flatnonzero((positions < 0) | (positions > panel.stop))):
        group = outside[0]
        ends = panel.times(group, np.array([0, panel.stop[group]]))
        dates = "" if ends.dtype.kind == "i" else f", or a time from {ends[0]} to {ends[1]}"
        raise ValueError(
            f"anchor={anchor!r} lies outside {name_series(panel.keys, group)}. An integer is a "
            f"position: use one from 0 to {panel.stop[group]}{dates}."
        )
    return positions


def locate_rows(panel: Panel, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's group (-1 if unknown), its position, and whether it is on the grid."""
    if (panel.keys is None) != (rows.keys is None):
        raise ValueError("y must have the same index levels as it had in fit.")
    known = np.zeros(1, np.int64) if panel.keys is None else panel.keys.get_indexer(rows.keys)
    group = known.repeat(np.diff(rows.offsets))
    positions, on_grid = np.zeros(len(group), np.int64), np.zeros(len(group), bool)
    for calendar, mask in panel.by_calendar():
        own = mask[group] & (group >= 0)
        found, regular = calendar.locate(rows.times)
        positions[own] = found[rows.codes[own]] - panel.start[group[own]]
        on_grid[own] = regular[rows.codes[own]]
    return group, positions, on_grid


def stop_before(panel: Panel, rows: Rows) -> np.ndarray:
    """Return how many values of each group's past come before these rows."""
    group, positions, _ = (each[rows.offsets[:-1]] for each in locate_rows(panel, rows))
    stop = panel.stop.copy()
    stop[group[group >= 0]] = positions[group >= 0].clip(0, stop[group[group >= 0]])
    return stop


def _position(calendar: Calendar, date: Any, name: str) -> int:
    """Find a stamp, or the first stamp in a period or in the span that a text names."""
    is_date = isinstance(date, str | pd.Period | datetime.date | np.datetime64)
    periods = isinstance(calendar.dtype, pd.PeriodDtype)
    if not is_date or not (periods or calendar.dtype.kind == "M"):
        raise TypeError(f"{name} has {date!r}. Use integers, or dates if y has a date index.")
    try:
        first = last = pd.Timestamp(date.start_time if isinstance(date, pd.Period) else date)
        if isinstance(date, pd.Period) or (isinstance(date, str) and first.tz is None):
            last = pd.Period(date).end_time
    except ValueError as error:
        raise ValueError(f"{name} has {date!r}, which is not a date.") from error
    zone = getattr(calendar.dtype, "tz", None)
    if zone is not None and first.tz is None:
        if calendar.clock == Clock.PLAIN and localise(last, zone).tz_localize(None) != last:
            raise ValueError(f"{name} has {date!r}, which the clocks skip in {zone}.")
        first, last = localise(first, zone), localise(last, zone)
    position = calendar.locate(pd.DatetimeIndex([first]))[0]
    if periods:
        return int(position[0])
    for near in (position, position + 1):
        if first <= calendar.stamps(near)[0] <= last:
            return int(near[0])
    raise ValueError(f"{name} has {date!r}, which is not a time stamp of y.")


def regressors_at(panel: Panel, X: Any, positions: np.ndarray) -> np.ndarray:
    """Return ``[group, row, regressor]``: from X where it has the row, else from the history."""
    if isinstance(X, np.ndarray):  # its rows are those of fh or, if there are more, the next steps
        count = X.shape[2 if X.ndim == 3 else 0]
        fits, reach = count == positions.shape[1], (positions - panel.stop[:, None]).max() + 1
        if not fits and count > reach and count >= panel.stop.min():
            raise ValueError(
                f"As an array, X must start at the first future step, but its {count} rows seem to "
                "include the past. Pass the rows for fh, or a DataFrame with a time index."
            )
        X = frame_from_array(panel, X, positions if fits else panel.stop, panel.regressors, "X")
    if X is not None:
        X = match_columns(X, panel.regressors)
    x = np.full((*positions.shape, len(panel.regressors)), np.nan)
    if not panel.regressors:
        return x
    inside = (positions >= 0) & (positions < panel.lengths[:, None])
    x[inside] = panel.x[(panel.offsets[:-1, None] + positions)[inside]]
    if X is not None:
        given = match_rows(X, panel.grid_index(positions)).reshape(x.shape)
        x = np.where(np.isnan(given), x, given)
    lacking = ~np.isfinite(x).all(axis=2) & (positions >= panel.stop[:, None])
    if lacking.any():
        group, row = np.argwhere(lacking)[0]
        names = [panel.regressors[k] for k in np.flatnonzero(~np.isfinite(x[group, row]))]
        raise ValueError(
            f"X is missing or infinite at {panel.times(group, positions[group, [row]])[0]} for "
            f"{name_series(panel.keys, group)}, in the regressors {names}: pass X with their "
            "values for every step of fh, indexed by those steps."
        )
    return x


def frame_from_array(
    panel: Panel, array: np.ndarray, positions: np.ndarray, columns: Any, name: str
) -> pd.DataFrame:
    """Label an array's steps with ``[group, step]`` positions, or from one position a group."""
    array = array.transpose(0, 2, 1) if array.ndim == 3 else array.reshape(1, len(array), -1)
    if (len(array), array.shape[2]) != (panel.groups, len(columns)):
        raise ValueError(
            f"As an array, {name} must have {len(columns)} column(s) and cover {panel.groups} "
            f"series, as in fit. Pass pandas data for anything else."
        )
    if positions.ndim == 1:
        positions = positions[:, None] + np.arange(array.shape[1])
    return pd.DataFrame(array.reshape(positions.size, -1), panel.grid_index(positions), columns)
