"""What a backtest returns: its forecasts, scores and plots."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skets.core.settings import checks
from skets.evaluation import charts, scores
from skets.evaluation.rolling import SIDES, Rolled
from skets.evaluation.windows import Windows
from skets.panel.panel import Panel
from skets.report import plots

_KEYS = ("model", "series", "window", "cutoff", "step")
_NO_REGRESSORS = "X has no row in this window."
_TOO_SHORT = "the series is too short for this window."


class BacktestResult:
    """The forecasts of a backtest, beside the actual values. ``backtest`` makes it.

    Attributes
    ----------
    forecasts : DataFrame
        A row for each model, series, cutoff and time.
    left_out : DataFrame
        The windows without a forecast, and the reasons.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import ThetaForecaster, backtest
    >>> result = backtest(ThetaForecaster(), load_airline(), fh=12)
    >>> len(result.forecasts), len(result.left_out)
    (36, 0)
    """

    def __init__(
        self,
        panel: Panel,
        windows: Windows,
        rolled: dict[Any, Rolled],
        baseline: scores.Baseline,
        coverage: Sequence[float],
    ) -> None:
        self._panel, self._windows, self._rolled = panel, windows, rolled
        self._baseline, self._coverage = baseline, coverage
        self._models = pd.Index(list(rolled), name="model", tupleize_cols=False)
        self._made = np.stack([each.made.T for each in rolled.values()])  # [model, series, window]

    def __repr__(self) -> str:
        _, series, windows = self._made.shape
        missing = np.count_nonzero(~self._made)
        note = f" Left out: {missing:,} of {self._made.size:,}; see left_out." * bool(missing)
        table = (
            self.scores()
            .filter(regex="^(?!naive_)|naive_mase")
            .to_string(float_format="{:.4g}".format)
        )
        return f"Backtest of {series:,} series in {windows:,} window(s).{note}\n{table}"

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each model, series, cutoff and time.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster, backtest
        >>> result = backtest(ThetaForecaster(), load_airline(), fh=12)
        >>> list(result.forecasts)
        ['model', 'series', 'window', 'cutoff', 'time', 'step', 'actual', 'forecast']
        """
        steps, made = self._windows.steps, np.nonzero(self._made)
        model, series, window = made
        values = np.stack([each.values for each in self._rolled.values()])[model, window, series]
        positions = self._windows.stop[window, series, None] - 1 + steps
        keys = {name: self._key(name, *made).repeat(len(steps)) for name in _KEYS[:-1]}
        keys["time"] = self._times(series.repeat(len(steps)), positions.ravel())
        columns = {
            "step": np.tile(steps, len(model)),
            "actual": self._windows.actual[window, series].ravel(),
        }
        bounds = [f"{side}_{scores.percent(level)}" for level in self._coverage for side in SIDES]
        columns |= {name: values[:, :, k].ravel() for k, name in enumerate(["forecast", *bounds])}
        return pd.DataFrame(keys | columns)

    @cached_property
    def left_out(self) -> pd.DataFrame:
        """A row for each model, series and window without a forecast, with the reason.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster, backtest
        >>> result = backtest(ThetaForecaster(), load_airline(), fh=12)
        >>> list(result.left_out)
        ['model', 'series', 'window', 'reason']
        """
        missing, failures = np.nonzero(~self._made), [e.failures for e in self._rolled.values()]
        reasons = [
            failures[m][w].get(s, _NO_REGRESSORS if self._windows.usable[w, s] else _TOO_SHORT)
            for m, s, w in zip(*missing, strict=True)
        ]
        keys = {name: self._key(name, *missing) for name in ("model", "series", "window")}
        return pd.DataFrame(keys | {"reason": pd.Index(reasons, dtype=str)})

    def _key(
        self, name: str, model: np.ndarray, series: np.ndarray, window: np.ndarray
    ) -> pd.Index:
        """Label windows by one of their keys."""
        if name == "cutoff":
            return self._times(series, self._windows.stop[window, series] - 1)
        if name == "window":
            return pd.Index(window + 1)
        return (
            self._models[model] if name == "model" else self._panel.labels.to_flat_index()[series]
        )

    def _times(self, series: np.ndarray, positions: np.ndarray) -> pd.Index:
        return self._panel.index(series % self._panel.groups, positions).get_level_values(-1)

    def scores(self, by: str | Sequence[str] = "model") -> pd.DataFrame:
        """Return the mean scores, beside the seasonal naive forecast's in the same windows.

        Parameters
        ----------
        by : "model", "series", "window", "cutoff", "step", or a list of them
            What gets a row. Several models are never averaged together.

        Returns
        -------
        DataFrame
            MASE, RMSSE, MAE and bias; with intervals, also their coverage and pinball loss.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster, backtest
        >>> result = backtest(ThetaForecaster(), load_airline(), fh=12)
        >>> result.scores(by="window").index.tolist()
        [1, 2, 3]
        """
        keys = [checks.one_of("by", key, _KEYS) for key in (by if checks.is_sequence(by) else [by])]
        if "model" not in keys and (len(self._models) > 1 or not keys):
            keys.insert(0, "model")
        keys = list(dict.fromkeys(keys))
        cells = self._cells("step" in keys)
        # Models and series are grouped by their numbers, which keeps them in the user's order.
        places = np.indices(cells["mae"].shape).reshape(4, -1)[
            :, (scored := ~np.isnan(cells["mae"]).ravel())
        ]
        model, window, series, step = places
        codes = {
            "model": model,
            "series": series,
            "window": window + 1,
            "step": self._windows.steps[step],
        }
        if "cutoff" in keys:
            codes["cutoff"] = self._key("cutoff", model, series, window)
        table = pd.DataFrame({name: values.ravel()[scored] for name, values in cells.items()})
        groups = table.groupby([pd.Index(codes[key], name=key) for key in keys])
        means = groups.mean().assign(windows=groups.size())
        return means.set_axis(self._relabel(means.index))

    def _cells(self, by_step: bool) -> dict[str, np.ndarray]:
        """Return each score as ``[model, window, series, step]``."""
        terms = self._windows.actual, self._baseline, self._coverage, by_step
        own = [scores.score(each.values, *terms) for each in self._rolled.values()]
        cells = {name: np.stack([each[name] for each in own]) for name in own[0]}
        return cells | {
            f"naive_{name}": np.broadcast_to(values, cells[name].shape)
            for name, values in scores.score(self._baseline.values, *terms).items()
        }

    def _relabel(self, index: pd.Index) -> pd.Index:
        """Put the names of models and series in place of their numbers."""
        names = {"model": self._models, "series": self._panel.labels}
        levels = [index.get_level_values(name) for name in index.names]
        levels = [names[each.name][each] if each.name in names else each for each in levels]
        if len(levels) == 1:
            return levels[0] if levels[0].nlevels > 1 else levels[0].rename(index.name)
        return pd.MultiIndex.from_arrays(
            [each.to_flat_index() for each in levels], names=index.names
        )

    def plot(self, series: Any = None, *, history: int | str = "auto", ax: Any = None) -> Any:
        """Draw a series with the forecasts from each cutoff.

        Parameters
        ----------
        series : label or list of labels, optional
            A list gets a chart each. Without it, a panel gets each model's error by step.
        history : "auto", "all" or int
            How many steps to draw before the first cutoff.
        ax : matplotlib Axes, optional
            Where to draw, with one for each series of a list.

        Returns
        -------
        Axes
            An array of them for a list of series.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster, backtest
        >>> result = backtest(ThetaForecaster(), load_airline(), fh=12)
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().subplots()
        >>> result.plot(ax=ax) is ax
        True
        """
        history, listed = plots.check_history(history), plots.several(series)
        if series is None and len(self._panel.labels) > 1:
            (ax,) = plots.axes_for(1, ax)
            charts.errors_by_step(ax, self.scores(["model", "step"]), len(self._panel.labels))
            return ax
        found = [self._panel.find(label, listable=True) for label in listed or [series]]
        axes = plots.axes_for(len(found), ax)
        for each, own in zip(found, axes, strict=True):
            values = {name: rolled.values[:, each] for name, rolled in self._rolled.items()}
            trial = charts.Trial(
                self._windows.stop[:, each], self._windows.steps, values, self._coverage
            )
            charts.forecasts_by_cutoff(own, self._panel.only(each), trial, history)
        return axes if listed else axes[0]
