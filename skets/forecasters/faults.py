"""Tell the user about series that could not be fitted."""

import inspect
import warnings
from collections.abc import Mapping

import numpy as np

from skets.models.record import Record
from skets.panel.panel import Panel


def report(
    record: Record, panel: Panel, by_group: Mapping[int, str], fresh: np.ndarray, on_error: str
) -> None:
    """Word the faults of the ``fresh`` series in place, then raise the first or warn once.

    ``by_group`` holds the faults of the time index, which come before any other.
    """
    failed = np.flatnonzero(record.failed & fresh).tolist()
    for series in failed:
        column, group = divmod(series, panel.groups)
        text, at = by_group.get(group, record.series.fault[series]), record.info["fault_at"][series]
        if at >= 0:
            (at,) = panel.clock.steps(series, np.array([at]))
            value = panel.values[column, panel.offsets[group] + at]
            place = f"{panel.times(series, np.array([at]))[0]} (position {at})"
            text = text.replace("{value}", f"{value:g}").replace("{at}", place)
        record.series.fault[series] = text
        if on_error == "raise":
            others = f" {len(failed) - 1:,} more series fail." * (len(failed) > 1)
            remedy = ' Set on_error="nan" to forecast the others.' * (not panel.is_single)
            raise ValueError(f"Cannot model {panel.name(series)}: {text}{others}{remedy}")
    if failed:
        warn(
            f"{len(failed):,} series could not be fitted and forecast NaN; failure_ has the "
            f"reasons. The first is {panel.name(failed[0])}: {record.series.fault[failed[0]]}"
        )


def warn(message: str | None) -> None:
    """Warn at the first line outside skets that led here."""
    if message is not None:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_globals.get("__name__", "").startswith("skets."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, UserWarning, stacklevel=level)
