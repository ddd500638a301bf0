"""The sktime class for hierarchies: read the arguments, and label the results."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from skets.core.settings import checks
from skets.forecasters import faults
from skets.forecasters.arguments import read_probabilities
from skets.forecasters.base import SmoothingForecaster
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.reports import read_coverage
from skets.forecasters.theta import ThetaForecaster
from skets.forecasters.verbs import Verbs
from skets.hierarchy import chart, results
from skets.hierarchy.results import Results
from skets.hierarchy.structure import read_kinds
from skets.hierarchy.tree import Hierarchy, Tree
from skets.panel.floats import as_floats
from skets.panel.merging import merge, merge_and_move_back
from skets.panel.panel import Panel
from skets.panel.placing import read_panel
from skets.panel.rows import in_order
from skets.report import plots


class HierarchyForecaster(Verbs):
    """Forecast series and their totals, so that the forecasts add up.

    Every total is forecast as a series of its own. Then all forecasts move, each in proportion to
    its size, until they agree. A forecast of zero stays zero, and a series that was never negative
    is not forecast below zero. Each level keeps its own distribution, moved to its new mean, and
    that of a total is widened by the doubt that its members raise.

    y holds the bottom series, with their keys as index levels before time. Steps count from the
    last time stamp of any series. A series whose rows end up to two steps or a week before that is
    late, and is forecast through its gap. One whose rows end earlier has stopped, and is zero.

    Parameters
    ----------
    forecaster : ETSForecaster, HoltWintersForecaster or ThetaForecaster, optional
        What fits each series and total, with its ``n_jobs``, ``on_error`` and intervals. None is
        ``ETSForecaster()``. Regressors reach the bottom series, and those that all of them share
        reach the totals too.
    totals : list of lists of level names, optional
        The levels to keep in each kind of total, as in ``[["store"], ["region", "brand"]]``. None
        nests the levels from left to right. The grand total is always there.
    borrow : bool
        Whether a series with under two cycles takes the season of its established siblings.
    return_totals : bool
        Whether results have rows for the totals, with "__total" in the levels that are added up.
        False gives the adjusted bottom series alone.

    Attributes
    ----------
    failure_ : Series
        Why a series or total has no model, or None. Only ``on_error="nan"`` lets that happen.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime.datasets import load_airline
    >>> from skets import HierarchyForecaster
    >>> y = pd.concat({"east": load_airline(), "west": load_airline() + 100}, names=["coast"])
    >>> forecast = HierarchyForecaster().fit(y).predict(1).iloc[:, 0].droplevel(-1)
    >>> forecast.index.tolist()
    ['__total', 'east', 'west']
    >>> bool(forecast["__total"] == forecast["east"] + forecast["west"])
    True
    """

    __module__ = "skets"  # stored forecasters name the public path
    _tags = {"capability:random_state": False, "property:randomness": "deterministic"}  # noqa: RUF012

    _fitted: Hierarchy  # type: ignore[assignment]
    _stored_as_plain_data = Hierarchy

    def __init__(
        self,
        forecaster: Any = None,
        totals: Any = None,
        *,
        borrow: bool = True,
        return_totals: bool = True,
    ) -> None:
        self.forecaster = forecaster
        self.totals = totals
        self.borrow = borrow
        self.return_totals = return_totals
        super().__init__()
        if isinstance(forecaster, SmoothingForecaster):
            self.clone_tags(forecaster, ["capability:exogenous"])

    @property
    def on_error(self) -> Any:
        """The setting of the forecaster, which ``backtest`` and ``forecast_frame`` follow too."""
        return getattr(self.forecaster, "on_error", "raise")

    def _template(self) -> SmoothingForecaster:
        if self.forecaster is not None and not isinstance(self.forecaster, SmoothingForecaster):
            raise TypeError(
                "forecaster must be an ETSForecaster, HoltWintersForecaster or ThetaForecaster; "
                f"got {self.forecaster!r}. For others, use sktime's ReconcilerForecaster."
            )
        return ETSForecaster() if self.forecaster is None else self.forecaster

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        panel, by_group, absent = read_panel(y, X)
        shows_totals = checks.flag("return_totals", self.return_totals)
        if shows_totals and panel.keys is None and not panel.is_single:
            raise ValueError(
                "A hierarchy needs the keys of its series as index levels before time, but y has "
                "them as columns. Pass y.unstack()."
            )
        self._grow(panel, by_group)
        faults.warn(absent)
        return self

    def _grow(self, panel: Panel, by_group: dict[int, str], old: Sequence[Tree] = ()) -> None:
        bare = Hierarchy(panel, read_kinds(self.totals, panel.keys), [])
        self._keep(bare.grown(self._template(), checks.flag("borrow", self.borrow), by_group, old))

    def _keep(self, fitted: Any) -> None:
        super()._keep(fitted)

    def _update(
        self, y: Any, X: Any = None, update_params: bool = True, move_back: bool = False
    ) -> Self:
        old = self._fitted
        if move_back:
            merged, whole, stop = merge_and_move_back(old.panel, y, X)
            old = old.stopped_at(stop)
        else:
            whole = (merged := merge(old.panel, y, X)).panel
        self._grow(merged.panel, {}, () if update_params else old.trees)
        if whole is not merged.panel:
            self._keep(dataclasses.replace(self._fitted, panel=whole))
        faults.warn(merged.doubt)
        self._warn_of_stops(old.histories[0].stopped)
        return self

    def _warn_of_stops(self, before: np.ndarray) -> None:
        """Name the series that an update has left behind, whose rows may just have gone astray."""
        history = self._fitted.histories[0]
        if len(new := np.flatnonzero(history.stopped[: len(before)] & ~before)):
            faults.warn(
                f"{len(new):,} series now end well before the others, and are forecast as zero. "
                f"The first is {history.panel.name(new[0])}. Add rows of 0 for a series that has "
                "stopped, or of NaN for one that goes on."
            )

    def drop(self, series: Any) -> Self:
        """Forget some bottom series, and take them out of the history of their totals.

        The other series keep their models. A total whose history changes much is fitted again.

        Parameters
        ----------
        series : label or list of labels
            With several keys, a label is a tuple.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from skets import HierarchyForecaster
        >>> y = pd.concat({"east": load_airline(), "west": load_airline() + 100})
        >>> HierarchyForecaster().fit(y).drop("west").predict_total(12).index.tolist()
        ['__total', 'east']
        """
        with self._all_or_nothing():
            super().drop(series)
            self._grow(self._fitted.panel, {}, self._fitted.trees)
        return self

    def _ask(self, fh: Any, X: Any, with_totals: bool | None = None) -> Results:
        fh = self._horizon(self._last_horizon() if fh is None else fh)
        with_totals = self.return_totals if with_totals is None else with_totals
        return Results.of_horizon(self._fitted, fh, X, with_totals)

    def _like_y(self, frame: pd.DataFrame) -> Any:
        has_totals = self.return_totals and self._fitted.kinds  # which only an index can label
        return frame if has_totals else super()._like_y(frame)

    def _predict(self, fh: Any, X: Any) -> pd.DataFrame:
        return self._ask(fh, X).points()

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        return self._ask(fh, X).quantiles(alpha, alpha)

    def _predict_interval(self, fh: Any, X: Any, coverage: list[float]) -> pd.DataFrame:
        return self._ask(fh, X).quantiles(_tails(coverage), coverage, ["lower", "upper"])

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise ValueError("cov=True is not offered. Use simulate(fh, repetitions=...).T.cov().")
        return self._ask(fh, X).variances()

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        if not marginal:
            raise ValueError("marginal=False is not offered. Use simulate for joint paths.")
        return self._ask(fh, X).distribution()

    def predict_total(
        self, fh: Any, X: Any = None, *, by: Any = None, alpha: Any = None
    ) -> pd.DataFrame:
        """Return the total over the steps in ``fh`` at every level, with its quantiles.

        The means add up, over time and over the hierarchy. Each level's quantiles are those of its
        own model's total, moved to that mean, and widened where several series are added up.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon
            The future steps to add up. An int n is steps 1 to n.
        X : DataFrame, optional
            Regressors for those steps.
        by : str, optional
            A pandas alias, such as "MS", for a total in each period. A period under way includes
            what was observed in it. One that ``fh`` does not finish is left out, with a warning
            if that leaves a series without any.
        alpha : float or list of float, optional
            The probabilities of the quantiles.

        Returns
        -------
        DataFrame
            A row for each series, or for each series and period. The columns are "mean" and the
            probabilities.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from skets import HierarchyForecaster
        >>> y = pd.concat({"east": load_airline(), "west": load_airline() + 100})
        >>> HierarchyForecaster().fit(y).predict_total(12, by="Q", alpha=[0.1, 0.9]).shape
        (12, 3)
        """
        self.check_is_fitted()
        levels = [] if alpha is None else read_probabilities("alpha", alpha)
        return self._ask(fh, self._check_X(X)[0]).totals(by, levels)

    def simulate(
        self,
        fh: Any,
        *,
        X: Any = None,
        repetitions: int = 1,
        random_errors: Any = None,
        random_state: Any = None,
        joint: bool | str = "auto",
    ) -> pd.Series | pd.DataFrame:
        """Draw sample paths that add up.

        The bottom series' paths are moved to their adjusted means, and the totals are their sums.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon
            Future steps.
        X : DataFrame, optional
            Regressors for those steps.
        repetitions : int
            The number of paths.
        random_errors : None, "bootstrap", scipy distribution or array
            The shocks of the bottom series, as in the forecaster's ``simulate``.
        random_state : int, Generator or RandomState, optional
            None uses the forecaster's own.
        joint : {"auto", True, False}
            Whether the bottom series move together as their past errors did. Here "auto" says so
            for every forecaster, since the totals' paths are too narrow otherwise.

        Returns
        -------
        Series or DataFrame
            A Series for one repetition, and otherwise a column for each path.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from skets import HierarchyForecaster
        >>> y = pd.concat({"east": load_airline(), "west": load_airline() + 100})
        >>> paths = HierarchyForecaster().fit(y).simulate(12, repetitions=100)
        >>> paths.loc["__total"].equals(paths.loc["east"] + paths.loc["west"])
        True
        """
        self.check_is_fitted()
        model = next(iter(self._fitted.trees[0].models.values()))
        joint = checks.switch("joint", joint, auto=True)
        noise = model._noise(repetitions, random_errors, random_state, joint)
        return self._ask(fh, self._check_X(X)[0]).paths(noise)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return the bottom series less their adjusted predictions.

        Parameters
        ----------
        y : like y in ``fit``, optional
            Values in or after the sample. None takes the history, for its one-step residuals.
        X : DataFrame, optional
            Regressors for the steps after the history.

        Returns
        -------
        The residuals, with the rows of y.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from skets import HierarchyForecaster
        >>> y = pd.concat({"east": load_airline(), "west": load_airline() + 100})
        >>> HierarchyForecaster().fit(y).predict_residuals().shape
        (288, 1)
        """
        self.check_is_fitted()
        y = None if y is None else in_order(as_floats(y, "y"))
        return self._like_y(results.residuals(self._fitted, y, self._check_X(X)[0]))

    def diagnostics(self) -> pd.DataFrame:
        """Return a row on the own model of each series and total, before the adjustment.

        Returns
        -------
        DataFrame
            The forecaster's ``diagnostics()``. ``season_from`` labels the sum whose season a series
            has borrowed, and ``stopped`` marks those that are zero because their rows have ended.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from skets import HierarchyForecaster
        >>> y = pd.concat({"old": load_airline(), "new": load_airline()[-6:] / 10})
        >>> HierarchyForecaster().fit(y).diagnostics().loc["new", "season_from"]
        '__total'
        """
        self.check_is_fitted()
        return results.diagnostics(self._fitted)

    @property
    def failure_(self) -> pd.Series:
        """Why each series or total has no model, or None."""
        self.check_is_fitted()
        return results.failures(self._fitted)

    def _get_fitted_params(self) -> dict[str, Any]:
        return {"failure": self.failure_}

    def plot(
        self,
        fh: Any = None,
        coverage: float | Sequence[float] | None = (0.8, 0.95),
        *,
        ax: Any = None,
        X: Any = None,
        series: Any = None,
        history: int | str = "auto",
    ) -> Any:
        """Draw a fan chart of the adjusted forecast.

        Parameters
        ----------
        fh : as in ``predict``
            None repeats the last horizon. If there was none, it draws a cycle or two.
        coverage : float or list of float, optional
            A band for each.
        ax : matplotlib axes, optional
            Where to draw. With a list of series, a list of as many axes.
        X : DataFrame, optional
            Regressors for the future steps.
        series : label or list of labels, optional
            The levels that a label leaves off are added up, so None is the grand total, and one
            key alone is its total.
        history : "auto", "all" or int
            How many past steps to draw. "auto" leaves out the early part of a long series.

        Returns
        -------
        The axes, or an array of them for a list of series.

        Examples
        --------
        >>> import pandas as pd
        >>> from matplotlib.figure import Figure
        >>> from sktime.datasets import load_airline
        >>> from skets import HierarchyForecaster
        >>> y = pd.concat({"east": load_airline(), "west": load_airline() + 100})
        >>> HierarchyForecaster().fit(y).plot(12, ax=Figure().subplots()).get_title()
        'Total'
        """
        self.check_is_fitted()
        levels, history = read_coverage(coverage, skipped=(0, 1)), plots.check_history(history)
        if fh is None and self._fh is None:
            fh = plots.default_horizon(next(iter(self._fitted.trees[0].models.values()))._fitted)
        found, listed = self._ask(fh, self._check_X(X)[0], True), plots.several(series)
        chosen = [chart.find(found.shown, label) for label in listed or [series]]
        values = found.each(lambda one: np.dstack([one.points, one.quantiles(_tails(levels))]))
        axes = plots.axes_for(len(chosen), ax)
        for each, own in zip(chosen, axes, strict=True):
            column, row = divmod(each, found.shown.groups)
            past = chart.past_of(
                self._fitted.histories[column], self._fitted.structure, found.nodes[row]
            )
            chart.fan_chart(
                own, found.shown, each, past, found.positions[0], values[each], levels, history
            )
        return axes if listed else axes[0]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks, which expect the rows of y alone."""
        theta = {"forecaster": ThetaForecaster(), "totals": [[0]], "borrow": False}
        return [{"return_totals": False}, {"return_totals": False} | theta]


def _tails(coverage: Sequence[float]) -> list[float]:
    return [0.5 + side * level / 2 for level in coverage for side in (-1, 1)]
