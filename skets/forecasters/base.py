"""What all three forecasters do: fit, update, forecast and simulate."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skets.core.batch import Workers
from skets.core.settings import checks
from skets.core.settings.limits import MAX_CELLS, require_within
from skets.core.settings.spec import Spec
from skets.forecast import fitting, updating
from skets.forecast.forecast import INTERVAL_METHODS, Intervals
from skets.forecasters import faults, totals
from skets.forecasters.arguments import read_probabilities
from skets.forecasters.attributes import CommonAttributes, FittedParameter
from skets.forecasters.reports import Reports
from skets.forecasters.verbs import Verbs
from skets.models.ets import paths
from skets.panel import horizon
from skets.panel.fitted import Answers, Fitted
from skets.panel.floats import as_floats
from skets.panel.merging import merge, merge_and_move_back
from skets.panel.panel import Panel
from skets.panel.placing import read_panel
from skets.panel.rows import in_order
from skets.report.parameters import Parameters


class SmoothingForecaster(CommonAttributes, Reports, Verbs):
    """A subclass gives its parameters and turns them into a ``Spec``."""

    _family: ClassVar[str]

    def _spec(self) -> Spec:
        raise NotImplementedError

    def _workers(self) -> Workers:
        if self.n_jobs is not None and not (checks.is_integer(self.n_jobs) and self.n_jobs):
            raise ValueError(
                f"n_jobs must be None or an integer other than 0; got {self.n_jobs!r}."
            )
        verbose = self.verbose > 0 if checks.is_integer(self.verbose) else self.verbose
        return Workers(self.n_jobs, checks.flag("verbose", verbose))

    def _quiet_workers(self) -> Workers:
        return self._workers()._replace(verbose=False)

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        try:
            panel, by_group, absent = read_panel(y, X)
        except Exception:
            self._spec()  # bad settings are named before bad data
            raise
        self._fit_panel(panel, by_group)
        faults.warn(absent)
        return self

    def _fit_panel(self, panel: Panel, by_group: Mapping[int, str]) -> Self:
        """Fit a panel. ``by_group`` holds the faults of its time index."""
        spec, workers = self._spec(), self._workers()
        checks.one_of("on_error", self.on_error, ("raise", "nan"))
        method = checks.one_of("interval_method", self.interval_method, INTERVAL_METHODS)
        n_paths = checks.count("n_paths", self.n_paths, least=2)
        require_within(n_paths, MAX_CELLS, "n_paths", "Ask for fewer.")
        intervals = Intervals(
            "calibrated" if method == "auto" and spec.calibrated else method,
            n_paths,
            checks.seed("random_state", copy.deepcopy(self.random_state)),
        )
        panel = dataclasses.replace(panel, local=spec.effects or spec.holidays is not None)
        record = fitting.fit(spec, panel.batch, workers)
        faults.report(record, panel, by_group, np.ones_like(record.failed), self.on_error)
        self._keep(Fitted(self._family, record, panel, intervals))
        return self

    def _update(
        self, y: Any, X: Any = None, update_params: bool = True, move_back: bool = False
    ) -> Self:
        old = self._fitted
        if move_back:
            (panel, change, absent), whole, stop = merge_and_move_back(old.panel, y, X)
            old = old.stopped_at(stop)
        else:
            panel, change, absent = merge(old.panel, y, X)
            whole = panel
        change = panel.clock.change(change)
        record, refitted = updating.update(
            self._spec(), old.record, panel.batch, change, update_params, self._workers()
        )
        faults.report(record, panel, {}, change.touched | (change.source < 0), self.on_error)
        faults.warn(absent)
        if len(refitted := refitted[~record.failed[refitted]]):
            faults.warn(faults.describe_refits(old.record, panel, change, refitted))
        self._keep(dataclasses.replace(old, record=record, panel=whole))
        return self

    def _get_fitted_params(self) -> dict[str, Any]:
        parameters, kind = Parameters(self._fitted), type(self)
        attributes = (getattr(kind, name) for name in dir(kind) if name.endswith("_"))
        names = [each.name for each in attributes if isinstance(each, FittedParameter)]
        return {name: getattr(parameters, name)() for name in names}

    def _ask(self, fh: Any, X: Any, fitted: Fitted | None = None) -> Answers:
        fitted, fh = fitted or self._fitted, self._horizon(fh)
        if checks.is_integer(fh):
            positions = horizon.next_positions(fitted.panel, fh)
        else:
            positions = horizon.positions_of(fitted.panel, fh.to_pandas(), fh.is_relative)
        return fitted.ask(positions, X, self._quiet_workers())

    def _predict(self, fh: Any, X: Any) -> pd.DataFrame:
        return self._ask(fh, X).points()

    def _points(self, fh: Any, X: Any) -> Any:
        panel = self._fitted.panel
        if not (self._container.mtype == "pd.Series" and panel.is_single):
            return super()._points(fh, X)
        answers = self._ask(fh, X)  # a frame on the way would take a tenth of the call
        points = answers.forecast.points()[0]
        return pd.Series(points, answers.index, name=panel.series_name, copy=False)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        return self._ask(fh, X).quantiles(alpha, alpha)

    def _predict_interval(self, fh: Any, X: Any, coverage: list[float]) -> pd.DataFrame:
        tails = [0.5 + side * level / 2 for level in coverage for side in (-1, 1)]
        return self._ask(fh, X).quantiles(tails, coverage, ["lower", "upper"])

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise ValueError("cov=True is not offered. Use simulate(fh, repetitions=...).T.cov().")
        return self._ask(fh, X).variances()

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        # skpro is slow to import, and most programs never need it.
        from skets.forecasters.distribution import ForecastDistribution, Marginals

        if not marginal:
            raise ValueError("marginal=False is not offered. Use simulate for joint paths.")
        answers, panel = self._ask(fh, X), self._fitted.panel
        marginals = answers.forecast.distribution(self._fitted.intervals)
        cells = np.arange(answers.positions.size * len(panel.columns))
        steps = answers.positions.shape[1]
        series, rows = np.divmod(panel.wide(cells.reshape(-1, steps)).ravel(), steps)
        in_table = Marginals(marginals.cells(series, rows), len(cells))
        return ForecastDistribution(in_table, answers.index, panel.columns)

    def predict_total(
        self, fh: Any, X: Any = None, *, by: Any = None, alpha: Any = None
    ) -> pd.DataFrame:
        """Return each series' total over the steps in ``fh``, with its quantiles.

        The mean is the sum of the point forecasts. Quantiles do not add up, so they come from the
        sums of a fifth of ``n_paths`` paths, which have the distribution of the intervals at each
        step.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon
            The future steps to add up. An int n is steps 1 to n.
        X : DataFrame or array, optional
            Regressors for those steps.
        by : str, optional
            A pandas alias, such as "MS", for a total in each period. A period under way includes
            what was observed in it. One that ``fh`` does not finish is left out, with a warning
            if that leaves a series without any.
        alpha : float or list of float, optional
            The probabilities of the quantiles. A reorder point is the one at the service level.

        Returns
        -------
        DataFrame
            A row for each series, or for each series and period. The columns are "mean" and the
            probabilities.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> forecaster = ETSForecaster().fit(load_airline()[:"1960-08"])
        >>> forecaster.predict_total(3, alpha=0.95).columns.tolist()
        ['mean', 0.95]
        >>> forecaster.predict_total(6, by="Y").round(-3)  # doctest: +NORMALIZE_WHITESPACE
                  mean
        Period
        1960    6000.0
        """
        self.check_is_fitted()
        levels = [] if alpha is None else read_probabilities("alpha", alpha)
        fh = self._last_horizon() if fh is None else fh
        return totals.table(self._ask(fh, self._check_X(X)[0]), by, levels)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return y less its prediction.

        Parameters
        ----------
        y : like y in ``fit``, optional
            Values in or after the sample. None takes the history, for its one-step residuals.
        X : DataFrame or array, optional
            Regressors for the rows of y after the history.

        Returns
        -------
        The residuals, in the container that y came in at the fit.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> y = load_airline()
        >>> forecaster = ETSForecaster().fit(y[:-12])
        >>> len(forecaster.predict_residuals()), len(forecaster.predict_residuals(y[-12:]))
        (132, 12)
        """
        self.check_is_fitted()
        if y is None:
            frame = self._fitted.residuals()
        else:
            frame = self._fitted.errors(
                in_order(as_floats(y, "y")), self._check_X(X)[0], self._workers()
            )
        return self._like_y(frame)

    def simulate(
        self,
        fh: Any,
        *,
        X: Any = None,
        repetitions: int = 1,
        anchor: Any = "end",
        random_errors: Any = None,
        random_state: Any = None,
        joint: bool | str = "auto",
    ) -> pd.Series | pd.DataFrame:
        """Draw sample paths.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon
            Steps count from the anchor, which is step 1.
        X : DataFrame or array, optional
            Regressors for the steps after the history.
        repetitions : int
            The number of paths for each series.
        anchor : "start", "end", int, str, Timestamp or Period
            The first simulated step. Paths are conditional on all values before it.
        random_errors : None, "bootstrap", scipy distribution or array
            None draws normal shocks and "bootstrap" resamples the fit's. A distribution is fitted
            to those first, unless it is frozen. An array has the shape (steps, repetitions).
        random_state : int, Generator or RandomState, optional
            None uses the forecaster's own.
        joint : {"auto", True, False}
            Whether the paths of different series move together as their past errors did, which
            sums over series need. "auto" says so in a search with shrinkage.

        Returns
        -------
        Series or DataFrame
            A Series for one repetition, and otherwise a column for each path.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> paths = ETSForecaster().fit(load_airline()).simulate(12, repetitions=1000)
        >>> paths.shape
        (12, 1000)
        >>> bool((paths.max() > 700).mean() < 0.5)  # the chance that some month passes 700
        True
        """
        self.check_is_fitted()
        return self._simulate(
            self._fitted, fh, X, repetitions, anchor, random_errors, random_state, joint
        )

    def _simulate(
        self,
        fitted: Fitted,
        fh: Any,
        X: Any,
        repetitions: int,
        anchor: Any,
        errors: Any,
        state: Any,
        joint: bool | str = "auto",
    ) -> pd.Series | pd.DataFrame:
        noise = self._noise(repetitions, errors, state, joint)
        return self._ask(fh, self._check_X(X)[0], fitted.rewind(anchor)).paths(noise)

    def _noise(self, repetitions: int, errors: Any, state: Any, joint: bool | str) -> paths.Noise:
        fitted = self._fitted
        own = state is None and self.random_state is not None
        calibrated = fitted.intervals.method == "calibrated" and (
            self.interval_method == "calibrated" or fitted.family == "ETS"
        )
        return paths.Noise(
            repetitions=checks.count("repetitions", repetitions),
            seed=fitted.intervals.seed if own else checks.seed("random_state", state),
            source=errors,
            calibrated=calibrated and errors is None,
            joint=checks.one_of("joint", joint, ("auto", True, False)),
        )

    def rewind(self, anchor: Any) -> Self:
        """Return a copy with the same parameters whose first forecast step is ``anchor``.

        Parameters
        ----------
        anchor : "start", "end", int, str, Timestamp or Period
            An int is a position in each series, and counts from its end if it is negative.

        Returns
        -------
        A fitted forecaster whose states have seen only the values before the anchor.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> earlier = ETSForecaster().fit(load_airline()).rewind("1960-01")
        >>> earlier.predict(2).index.astype(str).tolist()
        ['1960-01', '1960-02']
        """
        self.check_is_fitted()
        twin = copy.copy(self)
        twin._keep(self._fitted.rewind(anchor))
        return twin

    def components(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Return the states, fitted values and residuals; with ``fh``, the forecast's parts.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon, optional
            Future steps. None describes the history.
        X : DataFrame or array, optional
            Regressors for those steps.

        Returns
        -------
        DataFrame
            A row for each series and step, and a column for each part that the models have.

        Notes
        -----
        The history has ``level``, ``trend`` and ``seasonal`` after each step, ``fitted``,
        ``residual`` and ``standardised_residual``. The future has those three parts and
        ``forecast``. Theta's has ``trend``, ``ses`` and ``seasonal``, with the trend not yet
        weighted by 1 - 1/theta. Further columns appear where they apply:

        - ``regression`` and ``autoregression``: what regressors and autocorrelated errors add.
        - ``seasonal_<period>``: each of several seasons.
        - ``yearly`` and ``smooth_<period>``: what a smooth season adds.
        - ``holiday`` and ``day_of_month``: what the calendar adds.
        - ``chance`` and ``size``: the two parts of sparse demand.

        A multiplicative trend or season is a factor. When models are combined, the states and
        standardised residuals in the sample are those of the model with the most weight, and
        everything else describes the combination. With several columns in y, the column becomes
        an index level before time, as it does in ``simulate``.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> parts = ETSForecaster().fit(load_airline()).components(fh=12)
        >>> parts[["level", "trend", "seasonal", "forecast"]].shape
        (12, 4)
        """
        self.check_is_fitted()
        if fh is None:
            return self._fitted.components()
        return self._ask(fh, self._check_X(X)[0]).parts()
