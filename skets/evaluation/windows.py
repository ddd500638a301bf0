"""What a backtest works on: the checked data and forecasters, and each series' windows."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from skets.core import ragged
from skets.core.settings import checks
from skets.core.settings.limits import MAX_LENGTH, require_room, require_within
from skets.forecasters import caller
from skets.forecasters.arguments import read_horizon
from skets.forecasters.base import SmoothingForecaster
from skets.panel.panel import Panel
from skets.panel.placing import read_panel
from skets.report import naive

FEWEST_VALUES = 2
"""Values up to a cutoff. With fewer there is no change to scale the errors by."""


class Windows(NamedTuple):
    """The windows of every series, earliest first."""

    steps: np.ndarray  # ahead of the cutoff
    stop: np.ndarray  # [window, series]: how many of the series' rows the forecaster may see
    usable: np.ndarray  # [window, series]: whether those hold enough values
    actual: np.ndarray  # [window, series, step]; NaN in a window that is not usable


def read_forecasters(forecaster: Any) -> dict[Any, Any]:
    """Return the forecasters by name. A lone one is named for its class."""
    several = isinstance(forecaster, Mapping)
    named = dict(forecaster) if several else {type(forecaster).__name__: forecaster}
    for each in named.values() or [forecaster]:
        if not isinstance(each, BaseForecaster):
            raise TypeError(
                "forecaster must be an sktime forecaster, such as ETSForecaster(), or a dict of "
                f"them by name; got {each!r}."
            )
    return named


def checked_panel(y: Any, X: Any, forecasters: Collection[Any]) -> Panel:
    """Return the panel of tidy pandas data. Bad data is an error, as it is in ``fit``."""
    panel, by_group, absent = read_panel(y, X)
    if not all(getattr(each, "on_error", None) == "nan" for each in forecasters):
        for group, why in by_group.items():
            raise ValueError(f"Cannot model {panel.name(group)}: {why}")
        _refuse(
            panel, np.isinf(panel.values), "the value at {} is not a finite number. Mark it as NaN."
        )
        if any(needs_all_regressors(each) for each in forecasters):
            lacking = ~np.isfinite(panel.x).all(axis=1) & ~np.isnan(panel.values)
            why = "X is missing or infinite at {}. Give finite regressors for every value of y."
            _refuse(panel, lacking, why)
    caller.warn(absent)
    return panel


def needs_all_regressors(forecaster: Any) -> bool:
    # Other libraries' forecasters may fill gaps in X themselves.
    return isinstance(forecaster, SmoothingForecaster) and forecaster.get_tag(
        "capability:exogenous"
    )


def _refuse(panel: Panel, bad: np.ndarray, why: str) -> None:
    if bad.any():
        at = ragged.first_where(bad.ravel(), panel.batch.offsets)
        series = int((at >= 0).argmax())
        stamp = panel.times(series, at[[series]])[0]
        raise ValueError(f"Cannot model {panel.name(series)}: {why.format(stamp)}")


def read_steps(fh: Any) -> np.ndarray:
    """Return the steps ahead that a horizon lists."""
    if fh is not None and (horizon := read_horizon(fh)).is_relative:
        steps = horizon.to_pandas()
        if steps.dtype.kind in "iu" and steps.min() > 0:
            return steps.to_numpy(np.int64)
    raise ValueError(
        f"fh must count the steps after each cutoff, such as 12 or [1, 2, 6]; got {fh!r}."
    )


def place_windows(
    panel: Panel, steps: np.ndarray, windows: Any, step: Any, bytes_each: int
) -> Windows:
    """Count windows back from each series' last value, which ends the latest one.

    ``bytes_each`` is the memory that the caller needs for each step of each window.
    """
    count = checks.count("windows", windows)
    step = int(steps.max()) if step is None else checks.count("step", step)
    batch = panel.batch
    size = count * len(batch.lengths) * len(steps)
    require_room(size, bytes_each, "The number of forecasts", "Ask for fewer windows or steps.")
    require_within(step, MAX_LENGTH, "step", "Give the number of steps between cutoffs.")
    seen, begin = ~np.isnan(batch.values), batch.offsets[:-1]
    end = ragged.last_where(seen, batch.offsets) + 1
    stop = np.maximum(end - steps.max() - step * np.arange(count)[::-1, None], 0)
    before = ragged.offsets_of(seen)
    usable = before[begin + stop] - before[begin] >= FEWEST_VALUES
    actual = np.full((*stop.shape, len(steps)), np.nan)
    actual[usable] = batch.values[(begin + stop)[usable][:, None] + steps - 1]
    return Windows(steps, stop, usable, actual)


def naive_periods(panel: Panel, forecasters: Collection[Any]) -> np.ndarray:
    """Return each series' period for the seasonal naive forecast.

    The calendar comes first, so that the scores of separate backtests can be compared.
    """
    stated = [
        period
        for each in forecasters
        for name, value in each.get_params().items()
        if name.rpartition("__")[2] == "sp"
        for period in np.ravel(value).tolist()
        if checks.is_number(period) and 1 < period <= MAX_LENGTH
    ]
    return naive.shortest(panel.batch.cycles, min(stated, default=1))
