"""Tell the user about series that could not be fitted."""

from collections.abc import Mapping

import numpy as np

from skets.core.settings.spec import Spec
from skets.forecast.record import Record
from skets.forecast.updating import Change, first_suspect
from skets.forecasters import caller
from skets.panel.panel import Panel


def report(
    record: Record, panel: Panel, by_group: Mapping[int, str], fresh: np.ndarray, on_error: str
) -> None:
    """Word the errors of the ``fresh`` series in place, then raise the first or warn once.

    ``by_group`` holds the errors of the time index, which come before any other.
    """
    failed = np.flatnonzero(record.failed & fresh).tolist()
    for series in failed:
        column, group = divmod(series, panel.groups)
        text, at = by_group.get(group, record.series.error[series]), record.info["error_at"][series]
        if at >= 0:
            (at,) = panel.clock.steps(series, np.array([at]))
            value = panel.values[column, panel.offsets[group] + at]
            place = f"{panel.times(series, np.array([at]))[0]} (position {at})"
            text = text.replace("{value}", f"{value:g}").replace("{at}", place)
        record.series.error[series] = text
        if on_error == "raise":
            others = f" {len(failed) - 1:,} more series fail." * (len(failed) > 1)
            remedy = ' Set on_error="nan" to forecast the others.' * (not panel.is_single)
            raise ValueError(f"Cannot model {panel.name(series)}: {text}{others}{remedy}")
    if failed:
        caller.warn(
            f"{len(failed):,} series could not be fitted and forecast NaN; failure_ has the "
            f"reasons. The first is {panel.name(failed[0])}: {record.series.error[failed[0]]}"
        )


def describe_refits(
    spec: Spec, old: Record, panel: Panel, change: Change, refitted: np.ndarray
) -> str:
    """Say that an update forced these series to be refitted, and what may have caused it."""
    series = int(refitted[0])
    text = (
        f"{len(refitted):,} series had to be refitted, first {panel.name(series)}: the model "
        "could not take the new values"
    )
    if (suspect := first_suspect(spec, old, panel.batch, change, series)) is None:
        return f"{text}, as when an exact pattern ends or a value comes before its start."
    position, value, cause = suspect
    stamp = panel.times(series, panel.clock.steps(series, np.array([position])))[0]
    floor = " Its forecasts may now be negative too. If that is a refund, send 0." * (value < 0.0)
    return f"{text}, since {cause}. Check its value of {value:g} at {stamp}.{floor}"
