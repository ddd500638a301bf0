"""Backtests: forecast from earlier cutoffs, and compare with what happened."""

from collections.abc import Sequence
from typing import Any

from sktime.split.base import BaseSplitter

from skets.core.settings import checks
from skets.evaluation import scores
from skets.evaluation.result import BacktestResult
from skets.evaluation.rolling import Rolled, Roller
from skets.evaluation.totals import TotalsRoller, with_totals
from skets.evaluation.windows import (
    FEWEST_VALUES,
    Windows,
    check_values,
    checked_panel,
    cut_windows,
    naive_periods,
    place_windows,
    read_forecasters,
    read_steps,
)
from skets.forecasters import caller
from skets.forecasters.arguments import read_coverage
from skets.forecasters.containers import read_data
from skets.panel.floats import as_floats
from skets.panel.panel import Panel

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
        placed = place_windows(panel, steps, windows, step, bytes_each, totals is not None)
    else:
        placed = cut_windows(panel, steps, cutoffs, bytes_each)
    if not placed.usable.any():
        raise ValueError(
            f"No series is long enough for a backtest: it takes {steps.max()} steps for the "
            f"window and {FEWEST_VALUES} values before it. Shorten fh, or cut later."
        )
    terms = bottom, placed.of(series.is_bottom), refit, levels
    roller = (
        Roller(*terms)
        if totals is None
        else TotalsRoller(*terms, levels=series, all_windows=placed)
    )
    rolled = dict(zip(models, roller.roll_all(forecasters, verbose), strict=True))
    _report_failures(rolled, panel, placed)
    baseline = scores.baseline(panel, placed, naive_periods(panel, forecasters), levels)
    return BacktestResult(series, placed, rolled, baseline, levels)


def _report_failures(rolled: dict[Any, Rolled], panel: Panel, windows: Windows) -> None:
    """Warn once for each forecaster that failed somewhere, and raise if nothing else happened."""
    for name, each in rolled.items():
        if not (count := sum(map(len, each.failures))):
            continue
        example = each.example(panel)
        if not any(other.made.any() for other in rolled.values()):
            raise ValueError(f"{name} failed in every window. {example}")
        caller.warn(
            f"{name} failed in {count:,} of {windows.usable.sum():,} windows, which its scores "
            f"leave out; left_out has the reasons. {example}"
        )
