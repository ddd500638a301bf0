"""What a backtest returns: its forecasts, scores and plots."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skets.core.settings import checks, options
from skets.evaluation import charts, scores
from skets.evaluation.rolling import SIDES, Rolled
from skets.evaluation.totals import Levels
from skets.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KEYS = ("model", "series", "window", "cutoff", "step", "level")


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

    def __init__(self, levels: Levels, scorer: scores.Scorer, rolled: dict[Any, Rolled]) -> None:
        self._levels, self._panel, self._rolled = levels, levels.panel, rolled
        self._scorer, self._windows = scorer, scorer.windows
        self._models = pd.Index(list(rolled), name="model", tupleize_cols=False)
        self._made = np.stack([each.made.T for each in rolled.values()])  # [model, series, window]

    def __repr__(self) -> str:
        series, windows = self._levels.is_bottom.sum(), self._made.shape[2]
        missing = np.count_nonzero(~self._made)
        note = f" Left out: {missing:,} of {self._made.size:,}; see left_out." * bool(missing)
        shown = self.scores().filter(regex="^(?!naive_)|naive_mase")
        table = shown.to_string(float_format="{:.4g}".format)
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
        windows, steps = self._windows, self._windows.steps
        model, series, window = np.nonzero(self._made)
        values = np.stack([each.values for each in self._rolled.values()])[model, window, series]
        keys = self._keys(model, series, window) | {"cutoff": self._cutoffs(series, window)}
        columns = {name: key.repeat(len(steps)) for name, key in keys.items()}
        positions = windows.stop[window, series, None] - 1 + steps
        columns["time"] = self._times(series.repeat(len(steps)), positions.ravel())
        columns["step"] = np.tile(steps, len(model))
        columns["actual"] = windows.actual[window, series].ravel()
        bounds = [f"{side}_{scores.percent(level)}" for level in windows.coverage for side in SIDES]
        columns |= {name: values[:, :, k].ravel() for k, name in enumerate(["forecast", *bounds])}
        return pd.DataFrame(columns)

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
        model, series, window = np.nonzero(~self._made)
        why = np.stack([each.failures for each in self._rolled.values()])[model, window, series]
        ended = self._windows.stop[window, series] > self._panel.batch.lengths[series]
        causes = {
            "the series ends before this window.": ended,
            "the series is too short for this window.": ~self._windows.usable[window, series],
            "a member has no forecast.": ~self._levels.is_bottom[series],
        }
        usual = np.select(list(causes.values()), list(causes), "X has no row in this window.")
        reasons = pd.Index(np.where(pd.isna(why), usual, why), dtype=str)
        return pd.DataFrame(self._keys(model, series, window) | {"reason": reasons})

    def _keys(self, model: np.ndarray, series: np.ndarray, window: np.ndarray) -> dict[str, Any]:
        """Label windows. Where there are totals, they get their level too."""
        level = {} if self._levels.members is None else {"level": self._levels.level[series]}
        labels = self._panel.labels.to_flat_index()[series]
        return {"model": self._models[model], **level, "series": labels, "window": window + 1}

    def _cutoffs(self, series: np.ndarray, window: np.ndarray) -> pd.Index:
        return self._times(series, self._windows.stop[window, series] - 1)

    def _times(self, series: np.ndarray, positions: np.ndarray) -> pd.Index:
        return self._panel.index(series % self._panel.groups, positions).get_level_values(-1)

    def scores(self, by: Any = "model", metrics: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the mean scores, beside the seasonal naive forecast's in the same windows.

        Parameters
        ----------
        by : "model", "series", "window", "cutoff", "step", "level", a key's name, or a list
            What gets a row. Several models are never averaged together, and totals are scored only
            with "level".
        metrics : dict, optional
            Further columns by name: sktime's metrics, or functions of the actual values and the
            forecasts. Each is worked out for one series in one window, and then averaged.

        Returns
        -------
        DataFrame
            MASE, RMSSE, MAE, bias, and the last two as shares of the actual values; with intervals,
            also their coverage and pinball loss.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster, backtest
        >>> result = backtest(ThetaForecaster(), load_airline(), fh=12)
        >>> result.scores(by="window").index.tolist()
        [1, 2, 3]
        """
        names = [] if self._panel.keys is None else self._panel.keys.names
        known = [*_KEYS, *(name for name in names if name is not None)]
        keys = [checks.one_of("by", k, known) for k in (by if checks.is_sequence(by) else [by])]
        if "model" not in keys and (len(self._models) > 1 or not keys):
            keys.insert(0, "model")
        if not isinstance(metrics := {} if metrics is None else metrics, Mapping):
            raise TypeError(f"metrics must be a dict by column name; got {metrics!r}.")
        scorer, by_step = self._scorer, "step" in keys
        *models, naive = (
            scorer.score(values, by_step)
            | {name: scorer.by_metric(metric, values, by_step) for name, metric in metrics.items()}
            for values in [*(each.values for each in self._rolled.values()), scorer.baseline]
        )
        scored = np.stack([~np.isnan(each[scores.SIZE]) for each in models])
        places = np.nonzero(scored & (self._levels.is_bottom | ("level" in keys))[:, None])
        cells = {name: np.stack([each[name] for each in models])[places] for name in naive}
        cells |= {f"naive_{name}": values[places[1:]] for name, values in naive.items()}
        found = {key: self._groups(key, *places) for key in keys}
        groups = pd.DataFrame(cells).groupby([codes for codes, _ in found.values()])
        means = groups.mean().assign(windows=groups.size())
        for prefix in ("", "naive_"):
            size = means.pop(prefix + scores.SIZE)
            for name in set(scores.SHARES) - set(metrics):
                means[prefix + name] = scores.share(means[prefix + name], size)
        levels = [own[means.index.get_level_values(k)] for k, (_, own) in enumerate(found.values())]
        if len(levels) == 1:
            return means.set_axis(levels[0] if levels[0].nlevels > 1 else levels[0].rename(keys[0]))
        flat = [each.to_flat_index() for each in levels]
        return means.set_axis(pd.MultiIndex.from_arrays(flat, names=list(found)))

    def _groups(
        self, key: Any, model: np.ndarray, window: np.ndarray, series: np.ndarray, step: np.ndarray
    ) -> tuple[np.ndarray, pd.Index]:
        """Number the cells by a key, and label the numbers. Models and series keep their order."""
        labels, level = self._panel.labels, self._levels.level
        if key == "cutoff":
            return pd.factorize(self._cutoffs(series, window), sort=True)
        if key not in _KEYS:
            codes, distinct = labels.get_level_values(key).factorize()
            return codes[series], distinct
        return {
            "model": (model, self._models),
            "series": (series, labels),
            "window": (window, pd.Index(1 + np.arange(len(self._windows.stop)))),
            "step": (step, pd.Index(self._windows.steps)),
            "level": (level.codes[series], level.categories),
        }[key]

    def plot(
        self, series: Any = None, *, history: options.History = "auto", ax: Any = None
    ) -> "Axes | Any":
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
            charts.errors_by_step(ax, self.scores(["model", "step"]), self._levels.is_bottom.sum())
            return ax
        found = [self._panel.find(label, listable=True) for label in listed or [series]]
        axes = plots.axes_for(len(found), ax)
        for each, own in zip(found, axes, strict=True):
            values = {name: rolled.values[:, each] for name, rolled in self._rolled.items()}
            charts.forecasts_by_cutoff(own, self._windows, each, values, history)
        return axes if listed else axes[0]
