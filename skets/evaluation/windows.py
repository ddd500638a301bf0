"""What a backtest works on: the checked data and forecasters, and each series' windows."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.split.base import BaseSplitter

from skets.core import ragged
from skets.core.settings import checks
from skets.core.settings.limits import MAX_LENGTH, require_room, require_within
from skets.forecasters import caller
from skets.forecasters.arguments import read_horizon
from skets.forecasters.base import SmoothingForecaster, settings_of
from skets.panel.panel import Panel
from skets.panel.placing import read_panel
from skets.report import naive

FEWEST_VALUES = 2
"""Values up to a cutoff. With fewer there is no change to scale the errors by."""


class Windows(NamedTuple):
    """The windows of every series, earliest first."""

    steps: np.ndarray  # ahead of the cutoff
    stop: np.ndarray  # [window, series]: how many of the series' rows the forecaster may see
    usable: np.ndarray  # [window, series]: whether those exist, and hold enough values
    actual: np.ndarray  # [window, series, step]; NaN in a window that is not usable

    def of(self, series: np.ndarray) -> "Windows":
        return Windows(self.steps, *(each[:, series] for each in self[1:]))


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


def check_values(forecaster: Any) -> Any:
    """Raise for a setting that is bad by itself, in skets' forecasters inside a wrapper too."""
    for each in (forecaster, *forecaster.get_params().values()):
        if isinstance(each, SmoothingForecaster):
            try:
                settings_of(each)
            except ValueError:  # values that only do not go together fail later, in the fit
                for name, value in each.get_params(deep=False).items():
                    settings_of(type(each)(**{name: value}))
    return forecaster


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
    panel: Panel,
    steps: np.ndarray,
    windows: Any,
    step: Any,
    bytes_each: int,
    together: bool = False,
) -> Windows:
    """Count windows back from each series' last value, or ``together`` from the latest.

    ``bytes_each`` is the memory that the caller needs for each step of each window.
    """
    count = checks.count("windows", windows)
    step = int(steps.max()) if step is None else checks.count("step", step)
    _require_room(panel, count * len(steps), bytes_each)
    require_within(step, MAX_LENGTH, "step", "Give the number of steps between cutoffs.")
    end = ragged.last_where(~np.isnan(panel.batch.values), panel.batch.offsets) + 1
    if together:
        end = (end + (start := panel.by_series(panel.start)))[end > 0].max(
            initial=start.min()
        ) - start
    return _windows_at(panel, steps, end - steps.max() - step * np.arange(count)[::-1, None])


def cut_windows(panel: Panel, steps: np.ndarray, cutoffs: Any, bytes_each: int) -> Windows:
    """Cut every series after its last step up to each cutoff."""
    times = panel.past()[1].unique(-1).sort_values()
    if isinstance(cutoffs, BaseSplitter):
        trained = [(rows[0], rows[-1]) for rows, _ in cutoffs.split(times) if len(rows)]
        places = [last for _, last in trained]
        if any(first for first, _ in trained):
            caller.warn(
                "backtest takes only the splitter's cutoffs, and fits to all earlier values."
            )
    else:
        places = [
            _place(times, each) for each in (cutoffs if checks.is_sequence(cutoffs) else [cutoffs])
        ]
    if not len(stamps := times[np.unique(places).astype(int)]):
        raise ValueError("cutoffs is empty. Give at least one time stamp.")
    _require_room(panel, len(stamps) * len(steps), bytes_each)
    ends = np.array([calendar.locate(stamps)[0] + 1 for calendar in panel.calendars])
    return _windows_at(panel, steps, panel.by_series(ends[panel.calendar] - panel.start[:, None]).T)


def _place(times: pd.Index, cutoff: Any) -> int:
    """Find the last stamp of ``y.loc[:cutoff]``."""
    try:
        place = times.get_slice_bound(cutoff, "right") - 1
        if (
            place >= 0
            and not pd.isna(cutoff)
            and times.get_slice_bound(cutoff, "left") < len(times)
        ):
            return place
    except (TypeError, ValueError, KeyError):
        pass
    raise ValueError(f"cutoffs has {cutoff!r}, which is no time from {times[0]} to {times[-1]}.")


def _require_room(panel: Panel, forecasts_each: int, bytes_each: int) -> None:
    size = forecasts_each * len(panel.labels)
    require_room(size, bytes_each, "The number of forecasts", "Ask for fewer windows or steps.")


def _windows_at(panel: Panel, steps: np.ndarray, stop: np.ndarray) -> Windows:
    batch, stop = panel.batch, np.maximum(stop, 0)
    before, begin = ragged.offsets_of(~np.isnan(batch.values)), batch.offsets[:-1]
    usable = before.take(begin + stop, mode="clip") - before[begin] >= FEWEST_VALUES
    usable &= stop <= batch.lengths
    actual = np.where(usable[:, :, None], ahead(batch.values, panel, stop, steps), np.nan)
    return Windows(steps, stop, usable, actual)


def ahead(values: np.ndarray, panel: Panel, stop: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the values of the rows by ``[window, series, step]``, and NaN past a series' end."""
    rows = (panel.batch.offsets[:-1] + stop)[:, :, None] + steps - 1
    return np.where(rows < panel.batch.offsets[1:, None], values.take(rows, mode="clip"), np.nan)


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
