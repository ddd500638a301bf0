"""The methods that show a fit to people: summaries, diagnostics and plots."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skets.core.settings import checks
from skets.core.settings.spec import Spec
from skets.forecasters.arguments import read_probabilities
from skets.panel.fitted import Answers, Fitted
from skets.panel.rows import match_rows
from skets.report import diagnostics, plots, summary


def read_coverage(coverage: Any, skipped: Sequence[float] = ()) -> list[float]:
    """Return the distinct levels that ``coverage`` lists, which may be none."""
    given = [] if coverage is None else np.ravel(coverage).tolist()
    levels = [level for level in dict.fromkeys(given) if level not in skipped]
    return read_probabilities("coverage", levels) if levels else []


class Reports:
    """A part of every forecaster, which supplies the attributes below."""

    _fitted: Fitted
    _spec: Callable[[], Spec]
    _ask: Callable[..., Answers]
    _check_X: Callable[..., tuple[Any, None]]
    check_is_fitted: Callable[[], None]
    _fh: Any

    def summary(self, series: Any = None) -> summary.Summary:
        """Describe the fit, as text or notebook HTML. A panel gets a row for each series.

        ``series`` is the label of one series of a panel, to describe it in full.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> "ETS(M,A,M)" in str(model.summary())
        True
        """
        self.check_is_fitted()
        if series is None and not self._fitted.panel.is_single:
            return summary.summarise_panel(self._fitted)
        return summary.summarise(self._fitted.only(series), self._spec())

    def diagnostics(self) -> pd.DataFrame:
        """Return a row for each series, to sort for the fits that need a look.

        ``mase`` and ``bias`` are the mean absolute and the mean one-step error, in units of the
        seasonal naive forecast's mean absolute error. A positive bias means predictions that
        are too high. ``ljung_box_p`` tests the residuals for autocorrelation, ``zeros`` is the
        share of zeros, and ``outliers`` counts the values that were set aside. For ETS,
        ``fallback`` names the naive rules that have weight. ``flags`` names what looks wrong, and
        ``n_flags`` counts it.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> bool(model.diagnostics()["mase"].item() < 1)
        True
        """
        self.check_is_fitted()
        return diagnostics.by_series(self._fitted)

    def plot(
        self,
        fh: Any = None,
        coverage: float | Sequence[float] | None = (0.8, 0.95),
        in_sample: bool = False,
        ax: Any = None,
        *,
        X: Any = None,
        series: Any = None,
        history: int | str = "auto",
    ) -> Any:
        """Draw a fan chart and return its axes.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon, optional
            None repeats the last horizon. If there was none, it draws a cycle or two.
        coverage : float or list of float, optional
            A band for each.
        in_sample : bool
            Whether to add the one-step predictions.
        ax : matplotlib axes, optional
            Where to draw. With a list of series, a list of as many axes.
        X : DataFrame or array, optional
            Regressors for the future steps.
        series : label or list of labels
            Which series of a panel to draw. A list gets a chart each, and an array of axes.
        history : "auto", "all" or int
            How many past steps to draw. "auto" leaves out the early part of a long series.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> axes = model.plot(fh=24, coverage=0.9)
        >>> axes.set_title("Passengers").get_text()
        'Passengers'
        """
        self.check_is_fitted()
        levels = read_coverage(coverage, skipped=(0, 1))  # these have no band to draw
        history = plots.check_history(history)
        in_sample, listed = checks.flag("in_sample", in_sample), plots.several(series)
        X = self._check_X(X)[0]
        charts = [self._ask_one(label, fh, X) for label in listed or [series]]
        axes = plots.axes_for(len(charts), ax)
        for answers, own in zip(charts, axes, strict=True):
            plots.fan_chart(answers, levels, in_sample, history, own)
        return axes if listed else axes[0]

    def _ask_one(self, label: Any, fh: Any, X: Any) -> Answers:
        one = self._fitted.only(label, listable=True)
        if isinstance(X, pd.DataFrame) and X.index.nlevels > 1:
            X = self._fitted.panel.rows_of(label, X)
        if fh is None:
            fh = _default_horizon(one, X) if self._fh is None else self._fh
        return self._ask(fh, X, one)

    def plot_components(self, series: Any = None, *, history: int | str = "auto") -> Any:
        """Draw the states and residuals, and return the figure.

        ``series`` and ``history`` are as in ``plot``. A list of series gets a list of figures.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> len(model.plot_components().axes) > 1
        True
        """
        self.check_is_fitted()
        history, listed = plots.check_history(history), plots.several(series)
        fits = [self._fitted.only(label, listable=True) for label in listed or [series]]
        figures = [plots.states(one, history) for one in fits]
        return figures if listed else figures[0]


def _default_horizon(one: Fitted, X: Any) -> int:
    """Return the steps to draw for one series, as far as its regressors reach."""
    steps, panel = plots.default_horizon(one), one.panel
    if X is None or not panel.regressors:
        return steps
    if isinstance(X, np.ndarray):
        return len(X)
    future = panel.times(0, panel.stop[0] + np.arange(steps))
    known = ~np.isnan(match_rows(X, future)).all(axis=1)
    return max(1, int(known.cumprod().sum()))
