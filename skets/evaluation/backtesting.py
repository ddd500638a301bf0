"""Backtests: forecast from earlier cutoffs, and compare with what happened."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.split.base import BaseSplitter

from skets.core import ragged
from skets.core.settings import checks
from skets.evaluation import rolling
from skets.evaluation.result import BacktestResult
from skets.evaluation.scores import Scorer
from skets.evaluation.totals import TotalsRoller, with_totals
from skets.forecasters import caller
from skets.forecasters.arguments import read_coverage, read_horizon
from skets.forecasters.base import SmoothingForecaster, settings_of
from skets.forecasters.containers import read_data
from skets.panel.floats import as_floats
from skets.panel.panel import Panel
from skets.panel.placing import read_panel
from skets.preprocess.extent import X_IS_MISSING

_BYTES_PER_ROW, _BYTES_PER_INTERVAL = 320, 72  # at the peak of making the result's tables


def backtest(
    forecaster: Any,
    y: Any,
    X: Any = None,
    *,
    fh: Any = None,
    windows: int = 3,
    step: int | None = None,
    cutoffs: Any = None,
    totals: Any = None,
    refit: bool = True,
    coverage: float | Sequence[float] | None = None,
    verbose: bool = False,
) -> BacktestResult:
    """Forecast every series from several cutoffs in its past, and keep what actually followed.

    Parameters
    ----------
    forecaster : sktime forecaster, or a dict of them by name
        Clones are fitted, so the forecaster itself is left as it is.
    y : Series, array, wide DataFrame, panel or hierarchy
        The series, as in ``fit``.
    X : DataFrame or array, optional
        Regressors, with a row for each value of y. Those in a window count as known.
    fh : int or list of int
        The steps after each cutoff. An int n is steps 1 to n. A splitter brings its own.
    windows : int
        The number of cutoffs. The last window ends with each series' own last value.
    step : int, optional
        The steps from one cutoff to the next. None is the horizon.
    cutoffs : list of time stamps, or sktime splitter, optional
        The last times that the fits may see, in place of ``windows`` and ``step``.
    totals : list of lists of level names, optional
        The keys to keep in each kind of total, as in ``[["store"], ["region", "brand"]]``. These
        totals and the grand total get a hierarchy's own forecasts, and any other forecaster's sums.
        All series then share their cutoffs.
    refit : bool
        False fits at the first cutoff only, and updates the states at the later ones.
    coverage : float or list of float, optional
        Prediction intervals to keep and score, such as 0.95.
    verbose : bool
        Show a progress bar.

    Returns
    -------
    BacktestResult
        It has the tables ``forecasts`` and ``left_out``, and the methods ``scores`` and ``plot``.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import ThetaForecaster, backtest
    >>> result = backtest(ThetaForecaster(), load_airline(), fh=12)
    >>> len(result.forecasts)
    36
    >>> result.scores()[["mase", "naive_mase"]].round(1).to_numpy().tolist()
    [[1.0, 1.2]]
    """
    models, levels = read_forecasters(forecaster), read_coverage(coverage)
    forecasters, refit = list(map(check_values, models.values())), checks.flag("refit", refit)
    if levels and not any(each.get_tag("capability:pred_int") for each in forecasters):
        raise ValueError("coverage is given, but no forecaster has prediction intervals.")
    if cutoffs is not None and (windows != 3 or step is not None):
        raise ValueError("cutoffs takes the place of windows and step. Leave those out.")
    steps = read_steps(cutoffs.fh if fh is None and isinstance(cutoffs, BaseSplitter) else fh)
    wanted = any(each.get_tag("capability:exogenous") for each in forecasters)
    y, X, _ = read_data(as_floats(y, "y"), X if wanted else None)
    bottom = checked_panel(y, X, forecasters)
    panel = (series := with_totals(bottom, totals)).panel
    bytes_each = len(models) * (_BYTES_PER_ROW + _BYTES_PER_INTERVAL * len(levels))
    if cutoffs is None:
        placed = rolling.place_windows(panel, steps, windows, step, bytes_each, totals is not None)
    else:
        placed = rolling.cut_windows(panel, steps, cutoffs, bytes_each)
    placed = replace(placed, coverage=levels)
    if not placed.usable.any():
        raise ValueError(
            f"No series is long enough for a backtest: it takes {steps.max()} steps for the "
            f"window and {rolling.FEWEST_VALUES} values before it. Shorten fh, or cut later."
        )
    roller = rolling.Roller(placed, refit)
    if totals is not None:
        of_bottom = replace(placed, panel=bottom, stop=placed.stop[:, series.is_bottom])
        roller = TotalsRoller(of_bottom, refit, levels=series, all_windows=placed)
    rolled = dict(zip(models, roller.roll_all(forecasters, verbose), strict=True))
    for name, each in rolled.items():
        if count := pd.notna(each.failures).sum():
            if not any(other.made.any() for other in rolled.values()):
                raise ValueError(f"{name} failed in every window. {each.example(panel)}")
            caller.warn(
                f"{name} failed in {count:,} of {placed.usable.sum():,} windows, which its scores "
                f"leave out; left_out has the reasons. {each.example(panel)}"
            )
    return BacktestResult(series, Scorer(placed, forecasters), rolled)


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
        why = "the value at {at} is not a finite number. Mark it as NaN."
        _refuse(panel, np.isinf(panel.values), why)
        if any(map(rolling.needs_all_regressors, forecasters)):
            lacking = ~np.isfinite(panel.x).all(axis=1) & ~np.isnan(panel.values)
            _refuse(panel, lacking, X_IS_MISSING)
    caller.warn(absent)
    return panel


def _refuse(panel: Panel, bad: np.ndarray, why: str) -> None:
    if bad.any():
        at = ragged.first_where(bad.ravel(), panel.batch.offsets)
        series = int((at >= 0).argmax())
        stamp = panel.times(series, at[[series]])[0]
        raise ValueError(f"Cannot model {panel.name(series)}: {why.format(at=stamp)}")


def read_steps(fh: Any) -> np.ndarray:
    """Return the steps ahead that a horizon lists."""
    if fh is not None and (horizon := read_horizon(fh)).is_relative:
        steps = horizon.to_pandas()
        if steps.dtype.kind in "iu" and steps.min() > 0:
            return steps.to_numpy(np.int64)
    raise ValueError(
        f"fh must count the steps after each cutoff, such as 12 or [1, 2, 6]; got {fh!r}."
    )
