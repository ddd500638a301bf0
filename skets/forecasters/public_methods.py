"""sktime's public methods: read the arguments, call the model, and label the result.

They replace sktime's own, whose checks cost more than a fit and know one cutoff for a whole panel.
"""

import copy
import dataclasses
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_cv

from skets.core.settings import checks
from skets.forecast.updating import Change
from skets.forecasters import caller
from skets.forecasters.arguments import (
    is_step_count,
    listed_dates,
    read_horizon,
    read_probabilities,
)
from skets.forecasters.containers import Container, Table, read_data
from skets.forecasters.protocol import Fit
from skets.forecasters.sktime_adapter import SktimeAdapter, all_or_nothing, is_called_by_sktime
from skets.panel import horizon, labels, notes
from skets.panel.fitted import Answers
from skets.panel.floats import as_floats
from skets.panel.merging import merge, merge_and_move_back
from skets.panel.panel import Panel
from skets.panel.rows import read_rows

if TYPE_CHECKING:  # it imports skpro, which is slow
    from skets.forecasters.distribution import ForecastDistribution

LikeY: TypeAlias = pd.Series | pd.DataFrame | Any  # an array or another container, if y was one

_NUMBERS_IN_A_DISTRIBUTION = 8


class PublicMethods(SktimeAdapter):
    """A subclass supplies ``_fit``, which keeps a ``Fit``, and ``_learn_more`` and ``_restore``."""

    def _learn_more(self, old: Any, panel: Panel, change: Change, refit: bool) -> Fit:
        """Bring a fit up to a panel that has changed."""
        raise NotImplementedError

    def _update(
        self, y: Any, X: Any = None, update_params: bool = True, move_back: bool = False
    ) -> Self:
        old = self._fitted
        if move_back:
            merged, whole, stop = merge_and_move_back(old.panel, y, X)
            old = old.stopped_at(stop)
        else:
            whole = (merged := merge(old.panel, y, X)).panel
        new: Any = self._learn_more(old, merged.panel, merged.change, update_params)
        caller.warn(merged.warning)
        with all_or_nothing(self):
            self._change_to(new if whole is merged.panel else dataclasses.replace(new, panel=whole))
            self._remember(y, X, afresh=False)
        return self

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit a model to each series in y.

        Parameters
        ----------
        y : Series, array, wide DataFrame, panel or hierarchy
            NaN marks a missing value.
        X : DataFrame or array, optional
            Regressors, with a row for each value of y. On a panel, an X that is indexed by time
            alone serves all series.
        fh : int, list of int or dates, or ForecastingHorizon, optional
            The default horizon for ``predict``.

        Returns
        -------
        self
            The fitted forecaster.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> ThetaForecaster().fit(load_airline()).is_fitted
        True
        """
        with all_or_nothing(self):
            y, X, self._container = read_data(as_floats(y, "y"), self._wanted(X))
            self._fh = fh if fh is None or is_step_count(fh) else read_horizon(fh)
            self._fit(y, X, self._fh)
            self._remember(y, X, afresh=True)
        return self

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> LikeY:
        """Fit, and then predict.

        Parameters
        ----------
        y, X, fh
            As in ``fit``.
        X_pred : DataFrame or array, optional
            Regressors for the forecast. None takes them from X.

        Returns
        -------
        like y
            The point forecasts.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> len(ThetaForecaster().fit_predict(load_airline(), fh=3))
        3
        """
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def predict(self, fh: Any = None, X: Any = None) -> LikeY:
        """Return point forecasts, in the container that y came in.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon, optional
            Steps count from each series' own end, and in a hierarchy from the latest end. Zero and
            less are in the sample. An int n is steps 1 to n. None repeats the last horizon.
        X : DataFrame or array, optional
            Regressors for the future steps.

        Returns
        -------
        like y
            A row for each series and step.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> model = ThetaForecaster().fit(load_airline())
        >>> model.predict(2).index.astype(str).tolist()
        ['1961-01', '1961-02']
        """
        answers = self._answers(fh, X)
        if self._container.mtype == "pd.Series" and answers.panel.is_single:
            points = answers.predictions.points()[0]  # a frame would take a tenth of the call
            return pd.Series(points, answers.index, name=answers.panel.series_name, copy=False)
        return self._like_y(answers.points())

    def predict_interval(self, fh: Any = None, X: Any = None, coverage: Any = 0.9) -> pd.DataFrame:
        """Return central prediction intervals.

        Parameters
        ----------
        fh, X : optional
            As in ``predict``.
        coverage : float or list of float
            The probability of each interval, such as 0.95.

        Returns
        -------
        DataFrame
            The bounds, under the columns (variable, coverage, "lower" or "upper").

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> model = ThetaForecaster().fit(load_airline())
        >>> model.predict_interval(3, coverage=[0.8, 0.95]).shape
        (3, 4)
        """
        levels = read_probabilities("coverage", coverage)
        return self._answers(fh, X).intervals(levels)

    def predict_quantiles(self, fh: Any = None, X: Any = None, alpha: Any = None) -> pd.DataFrame:
        """Return quantiles of the forecasts.

        Parameters
        ----------
        fh, X : optional
            As in ``predict``.
        alpha : float or list of float, optional
            The probabilities, 0.05 and 0.95 by default.

        Returns
        -------
        DataFrame
            The quantiles, under the columns (variable, alpha).

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> model = ThetaForecaster().fit(load_airline())
        >>> model.predict_quantiles(3, alpha=[0.1, 0.5, 0.9]).shape
        (3, 3)
        """
        levels = read_probabilities("alpha", [0.05, 0.95] if alpha is None else alpha)
        return self._answers(fh, X).quantiles(levels)

    def predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        """Return the variance of each forecast.

        Parameters
        ----------
        fh, X : optional
            As in ``predict``.
        cov : bool
            Only False is offered. For covariances, use ``simulate``.

        Returns
        -------
        DataFrame
            A column for each column of y.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> model = ThetaForecaster().fit(load_airline())
        >>> model.predict_var(3).shape
        (3, 1)
        """
        return self._predict_var(*self._question(fh, X), cov)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise ValueError("cov=True is not offered. Use simulate(fh, repetitions=...).T.cov().")
        return self._fitted.ask(fh, X).variances()

    def predict_proba(
        self, fh: Any = None, X: Any = None, marginal: bool = True
    ) -> "ForecastDistribution":
        """Return the distribution of each forecast.

        Parameters
        ----------
        fh, X : optional
            As in ``predict``.
        marginal : bool
            Only True is offered. For joint paths, use ``simulate``.

        Returns
        -------
        ForecastDistribution
            It is a skpro distribution if skpro is installed.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> model = ThetaForecaster().fit(load_airline())
        >>> model.predict_proba(3).ppf(0.9).shape
        (3, 1)
        """
        fh, X = self._question(fh, X)
        steps = fh if isinstance(fh, int | np.integer) else len(fh)
        horizon.require_room_for(self._fitted.panel, int(steps), _NUMBERS_IN_A_DISTRIBUTION)
        return self._predict_proba(fh, X, marginal)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        # skpro is slow to import, and most programs never need it.
        from skets.forecasters.distribution import ForecastDistribution, Marginals

        if not marginal:
            raise ValueError("marginal=False is not offered. Use simulate for joint paths.")
        answers = self._fitted.ask(fh, X)
        panel, steps = answers.panel, answers.positions.shape[1]
        cells = np.arange(answers.positions.size * len(panel.columns)).reshape(-1, steps)
        series, rows = np.divmod(panel.wide(cells).ravel(), steps)
        in_table = answers.predictions.distribution().cells(series, rows)
        return ForecastDistribution(Marginals(in_table), answers.index, panel.columns)

    def _question(self, fh: Any, X: Any) -> tuple[ForecastingHorizon | int, Any]:
        """Read the horizon and the regressors. The horizon becomes the default."""
        self.check_is_fitted()
        X = self._check_X(X)[0]
        self._fh = self._horizon(fh, X)
        return self._fh, X

    def _answers(self, fh: Any, X: Any) -> Answers:
        question = self._question(fh, X)
        return self._fitted.ask(*question)

    def _horizon(self, fh: Any, X: Any) -> ForecastingHorizon | int:
        """Read a horizon. A count of steps stays an int, since sktime's class is slow to build."""
        if fh is None:
            return self._last_horizon(has_regressors=X is not None)
        if is_step_count(fh) or (isinstance(fh, ForecastingHorizon) and len(fh)):
            return fh
        dates = listed_dates(fh)
        return read_horizon(horizon.dates_like(self._fitted.panel, dates, "fh") if dates else fh)

    def _like_y(self, frame: pd.DataFrame) -> Any:
        if self._fitted.shown.groups > self._fitted.panel.groups:
            return frame  # only an index can label totals
        return self._container.fill(frame, self._fitted.panel.series_name)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Merge y into the history by time stamp, and bring the models up to date.

        An observed value replaces the old one of its step. A value from ``fill`` does not.

        An old window revises the history and leaves the cutoff where it is. When sktime makes the
        call, as a pipeline or ``evaluate`` does, the cutoff moves back to the window's end, and the
        later values are kept for when it passes them again.

        Parameters
        ----------
        y : like y in ``fit``
            It may overlap or revise the history, leave a gap, cover a part of a panel or add
            series. An array continues the history.
        X : DataFrame or array, optional
            Regressors for the new rows.
        update_params : bool
            True refits the series in y. False keeps their parameters and moves their states.

        Returns
        -------
        self
            The updated forecaster. After an error it is as it was.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> y = load_airline()
        >>> model = ThetaForecaster().fit(y[:-3])
        >>> str(model.update(y[-3:], update_params=False).cutoff[0])
        '1960-12'
        """
        self.check_is_fitted()
        checks.flag("update_params", update_params)
        if y is None or (hasattr(y, "__len__") and not len(y)):
            if self.get_config()["warnings"] == "on" and not notes.is_empty_table(y):
                caller.warn("The empty y passed to update changes nothing.")
        else:
            self._update(*self._read_more(y, X)[:2], update_params, is_called_by_sktime())
        return self

    def drop(self, series: Any) -> Self:
        """Forget some series, such as discontinued items. The others keep their models.

        In a hierarchy they leave the history of their totals too, and a total whose history
        changes much is fitted again.

        Parameters
        ----------
        series : label or list of labels
            A label of a hierarchy is a tuple. An unknown one is an error. If a later update has
            rows for a dropped series, it starts again as a new one.

        Returns
        -------
        self
            The forecaster, without those series' models and history.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import ThetaForecaster
        >>> y = pd.DataFrame({"tea": [4, 5, 6, 5], "jam": [2, 1, 0, 0]})
        >>> list(ThetaForecaster().fit(y).drop("jam").predict(1))
        ['tea']
        """
        self.check_is_fitted()
        return self._reduced_to(labels.without(self._fitted.panel, series))

    def _reduced_to(self, rest: labels.Remainder) -> Self:
        with all_or_nothing(self):
            self._change_to(self._fitted.take(rest))
            self._forget_dropped()
        return self

    def _read_more(self, y: Any, X: Any) -> tuple[Table, Any, Container]:
        """Read data that comes after the fit. An array continues the history."""
        y, panel = as_floats(y, "y"), self._fitted.panel
        if isinstance(y, np.ndarray) and y.size:
            y = horizon.frame_from_array(panel, y, panel.stop, panel.columns, "y")
        return read_data(y, self._wanted(X), panel.regressors)

    def _change_to(self, fit: Fit) -> None:
        """Keep a later fit. If it has other columns, the converters' notes name the wrong ones."""
        if len(fit.panel.columns) != len(self._fitted.panel.columns):
            self._container = Container(self._container.mtype, {})
        self._keep(fit)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> LikeY:
        """Update, and then predict.

        Parameters
        ----------
        y, update_params
            As in ``update``.
        fh : optional
            As in ``predict``.
        X : DataFrame or array, optional
            Regressors for both.

        Returns
        -------
        like y
            The point forecasts.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> y = load_airline()
        >>> model = ThetaForecaster().fit(y[:-3])
        >>> str(model.update_predict_single(y[-3:], fh=1).index[0])
        '1961-01'
        """
        return self.update(y, X, update_params).predict(fh, X)

    def update_predict(
        self,
        y: Any,
        cv: Any = None,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Table:
        """Update with each window of y in turn, and forecast from the window's end.

        Parameters
        ----------
        y : like y in ``update``
            Where it overlaps the history, the states see nothing after a window's end.
        cv : sktime splitter, optional
            It gives the windows and the horizon. By default they grow by a row, and it is one step.
        X : DataFrame or array, optional
            Regressors for y and for the forecasts.
        update_params : bool
            Whether to refit at each window.
        reset_forecaster : bool
            True leaves the forecaster as it was. False leaves it at the last window.

        Returns
        -------
        Series or DataFrame
            The forecasts end to end if each has one row, or else a column for each cutoff.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> y = load_airline()
        >>> model = ThetaForecaster().fit(y[:-3])
        >>> model.update_predict(y[-3:]).index.astype(str).tolist()
        ['1960-11', '1960-12']
        """
        from sktime.split import ExpandingWindowSplitter

        self.check_is_fitted()
        checks.flag("update_params", update_params)
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else check_cv(cv)
        y, X, container = self._read_more(y, X)
        forecaster = copy.copy(self) if reset_forecaster else self
        forecasts, cutoffs, fh = [], [], cv.get_fh()
        with all_or_nothing(forecaster):
            # The first window may be empty, and its forecast must not see y either.
            stop = horizon.stop_before(self._fitted.panel, read_rows(y, None))
            forecaster._keep(self._fitted.stopped_at(stop))
            for window, _ in cv.split(y.index):
                if len(window):
                    forecaster._update(y.iloc[window], X, update_params, move_back=True)
                frame = forecaster._answers(fh, X).points()
                forecast = container.fill(frame, self._fitted.panel.series_name)
                forecasts.append(forecast if isinstance(forecast, Table) else frame)
                cutoffs.append(forecaster._fitted.panel.cutoff[0])
        return _side_by_side(forecasts, cutoffs)


def _side_by_side(forecasts: list[Table], cutoffs: list[Any]) -> Table:
    if not forecasts:
        return pd.DataFrame()
    if len(forecasts[0]) == 1:
        return pd.concat(forecasts).sort_index(kind="stable")
    return pd.concat(forecasts, axis=1, keys=cutoffs, sort=False).sort_index()
