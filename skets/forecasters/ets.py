"""ETS: exponential smoothing as a state-space model."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from skets.core.settings import options
from skets.core.settings.smoothing import SmoothingSpec, ets_spec
from skets.forecasters.base import FittedParameter, SmoothingForecaster, TrendSeasonAttributes
from skets.forecasters.holidays import read_holidays
from skets.forecasters.shell import fit_of
from skets.models.ets.likelihood import Likelihood
from skets.models.intermittent.likelihood import IntermittentLikelihood


class ETSForecaster(TrendSeasonAttributes, SmoothingForecaster):
    """Automatic or pinned exponential smoothing, for one series or many.

    "auto" searches a choice, and a parameter left as None is estimated. With ``error``,
    ``trend`` and ``seasonal`` all given, this is the textbook model: it maximises:

        loglik = -n/2 * (log(2*pi*mean(r**2)) + 1) - sum(log(Y))

    for predictions Y and relative errors r; for additive errors r = y - Y and the last term
    drops. A search is built to forecast well: it deals with zeros, shocks and yearly seasons,
    shrinks the smoothing parameters, combines the candidates and calibrates its intervals.
    "In a search" below means one with shrinkage. Fixing a part or a smoothing parameter narrows
    the search and switches nothing off. The parameters come in this order:

    - To say what acts on the series: ``sp``, ``holidays`` and ``monotonic_cst``.
    - To say what the values are like: ``nonnegative`` to ``use_boxcox``.
    - To fix parts of the form: ``error`` to ``ar_errors``.
    - To change how the search chooses: ``information_criterion`` to ``fallback``.
    - To fix or steer the estimates: ``smoothing_level`` to ``maxiter``.
    - To choose the intervals: ``interval_method`` to ``random_state``.
    - To run many series: ``on_error`` to ``verbose``.

    "additive" and "multiplicative" stand for "add" and "mul". Settings are checked in ``fit``.

    Parameters
    ----------
    sp : number or tuple of numbers, optional
        The seasonal periods. None reads them from the index, and in a search also offers the
        year to weekly, daily and finer data. Given periods are the only ones, so ``sp=7``
        switches the year off. A fraction, as in ``(7, 365.25)``, gets a smooth season.
    holidays : str, mapping, Series or list of these, optional
        A calendar of the ``holidays`` package, its code such as "US", or names by date. Each name
        gets its own effect, in weekly, daily and finer data.
    monotonic_cst : mapping, optional
        The sign of some regressors' effects, as in ``{"price": -1, "promo": 1}``. An effect that
        the data gives the other sign is zero.
    nonnegative : {"auto", True, False}
        Whether no forecast, quantile or path may be below zero. "auto" says so in a search, for
        a series with no negative value.
    intermittent : {"auto", True, False}
        Whether to model zeros as a launch, closed phases or sparse demand. "auto" does in a
        search.
    robust : {"auto", True, False}
        Whether to treat passing shocks as missing, and to hedge an extreme latest value. "auto"
        does in a search, unless ``ignore_outlier=False``.
    ignore_outlier : {"auto", True, False}
        Whether to treat as missing a lone value over ten times every other one, unless it is the
        latest. "auto" does in a search.
    use_boxcox : "auto", bool, "log" or float
        Model a Box-Cox transform of y, and forecast the median. True estimates lambda. "auto"
        lets a search try the square root too, and forecasts the mean.
    error : {"auto", "add", "mul"}
        Whether the noise has a constant size, or grows with the prediction.
    trend, seasonal : {"auto", "add", "mul", None}
        Multiplicative parts need positive data; a season needs two full cycles.
    damped_trend : {None, "auto", True, False}
        None searches it if the trend is searched, and leaves a pinned trend undamped.
    ar_errors : {"auto", True, False} or float
        Whether errors follow an AR(1) process; a float fixes its coefficient. "auto" tries it in
        a search on daily, weekly and finer data.
    information_criterion : {"aicc", "aic", "bic", "hqic"}
        What a search ranks its candidates by.
    allow_multiplicative_trend : bool
        Whether a search tries growth rates.
    combine : bool
        Whether a search averages its candidates by weight, or keeps the best alone.
    shrinkage : {"auto", True, False}
        Whether to pull the smoothing parameters towards typical values. "auto" does in a search.
        False also switches off all that a search does by itself: the floor at zero, the models of
        zeros, shocks and level shifts, the square root, the year, the days of the month and the
        fallback. Those with a parameter of their own can be switched on again.
    fallback : {"auto", True, False}
        Whether naive forecasts, and similar days in sub-daily data, get a share by their past
        errors. "auto" does in a search. ``fallback_weight_`` is the naive forecasts' share.
    smoothing_level, smoothing_trend, smoothing_seasonal : float, optional
        alpha, beta and gamma. At 0 the state ignores new data. beta is at most alpha, and gamma
        at most 1 - alpha. With several periods, gamma may be a tuple.
    damping_trend : float, optional
        phi. At 1 the trend goes on for ever; at 0.8 it halves in three steps.
    initial_level, initial_trend : float, optional
        The states before the first value.
    initial_seasonal : sequence of float, optional
        Oldest first. With several periods, a sequence for each.
    bounds : dict, optional
        ``(lower, upper)`` by the name of a smoothing parameter, ``damping_trend``, an initial state
        or ``ar_coef``.
    initialization_method : {"estimated", "heuristic", "simple", "regression", "known"}
        How to find the initial states that are not given.
    start_params : dict, optional
        Where the optimiser starts, by the same names. It then starts nowhere else.
    maxiter : int
        The most optimiser steps from one start.
    interval_method : {"auto", "calibrated", "exact", "simulated", "bootstrap"}
        "auto" calibrates a search; for a pinned form it is exact if it can be, else simulated.
    n_paths : int
        Paths behind simulated and bootstrap intervals.
    random_state : int, Generator, RandomState or None
        The seed of simulated intervals, totals and paths.
    on_error : {"raise", "nan"}
        "nan" forecasts NaN for series that cannot be fitted, and keeps why in ``failure_``.
    n_jobs : int, optional
        joblib workers, threads by default. Results do not depend on it.
    verbose : bool
        Show a progress bar while fitting.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import ETSForecaster
    >>> forecaster = ETSForecaster().fit(load_airline())
    >>> forecaster.model_
    'ETS(M,A,M)'
    >>> forecaster.predict(fh=[2, 3, 4]).round(-1).tolist()
    [430.0, 480.0, 490.0]
    """

    __module__ = "skets"  # stored forecasters name the public path
    _family = "ETS"

    smooth_sp_ = FittedParameter[Any]()
    """The periods that have a smooth season, as a tuple. ``get_fitted_params`` lists it only under
    settings that allow one."""
    fallback_weight_ = FittedParameter[float]()
    """The naive rules' share of the forecast, from 0 to 1."""

    def __init__(
        self,
        error: options.Part | options.Auto = "auto",
        trend: options.Part | options.Auto | None = "auto",
        damped_trend: options.Switch | None = None,
        seasonal: options.Part | options.Auto | None = "auto",
        sp: float | Sequence[float] | None = None,
        *,
        holidays: Any = None,
        monotonic_cst: Mapping[Any, int] | None = None,
        information_criterion: options.Criterion = "aicc",
        allow_multiplicative_trend: bool = False,
        combine: bool = True,
        shrinkage: options.Switch = "auto",
        ar_errors: options.Switch | float = "auto",
        smoothing_level: float | None = None,
        smoothing_trend: float | None = None,
        smoothing_seasonal: float | Sequence[float] | None = None,
        damping_trend: float | None = None,
        initial_level: float | None = None,
        initial_trend: float | None = None,
        initial_seasonal: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        start_params: Mapping[str, Any] | None = None,
        initialization_method: options.Initialization = "estimated",
        maxiter: int = 1000,
        use_boxcox: options.Switch | float | Literal["log"] = "auto",
        nonnegative: options.Switch = "auto",
        robust: options.Switch = "auto",
        intermittent: options.Switch = "auto",
        fallback: options.Switch = "auto",
        ignore_outlier: options.Switch = "auto",
        interval_method: options.IntervalMethod = "auto",
        n_paths: int = 5000,
        random_state: options.Seed = 0,
        on_error: options.OnError = "raise",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.error = error
        self.trend = trend
        self.damped_trend = damped_trend
        self.seasonal = seasonal
        self.sp = sp
        self.holidays = holidays
        self.monotonic_cst = monotonic_cst
        self.information_criterion = information_criterion
        self.allow_multiplicative_trend = allow_multiplicative_trend
        self.combine = combine
        self.shrinkage = shrinkage
        self.ar_errors = ar_errors
        self.smoothing_level = smoothing_level
        self.smoothing_trend = smoothing_trend
        self.smoothing_seasonal = smoothing_seasonal
        self.damping_trend = damping_trend
        self.initial_level = initial_level
        self.initial_trend = initial_trend
        self.initial_seasonal = initial_seasonal
        self.bounds = bounds
        self.start_params = start_params
        self.initialization_method = initialization_method
        self.maxiter = maxiter
        self.use_boxcox = use_boxcox
        self.nonnegative = nonnegative
        self.robust = robust
        self.intermittent = intermittent
        self.fallback = fallback
        self.ignore_outlier = ignore_outlier
        self.interval_method = interval_method
        self.n_paths = n_paths
        self.random_state = random_state
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose
        super().__init__()

    def _spec(self) -> SmoothingSpec:
        return ets_spec(vars(self), read_holidays(self.holidays))

    def _get_fitted_params(self) -> dict[str, Any]:
        # Programs pass a pinned form's "smooth..." values back to the constructor.
        found, spec = super()._get_fitted_params(), self._fitted.settings.spec
        if not (spec.effects or spec.fractions):
            del found["smooth_sp"]
        return found

    def _likelihood(self, series: Any) -> Likelihood | IntermittentLikelihood:
        one = fit_of(self).model_of(series)
        record, panel, spec = one.record, one.panel, one.settings.spec
        if record.failed[0]:
            raise ValueError(f"The series has no model: {record.series.error[0]}")
        return record.main.likelihood(spec, record.series, panel.batch, panel.regressors)

    def loglike(self, params: Mapping[str, Any] | None = None, *, series: Any = None) -> float:
        """Return the log-likelihood at the estimates, with any ``params`` in their place.

        Names are the constructor's. A single seasonal state is ``initial_seasonal.0`` and so on,
        and a regressor's coefficient ``coef.<column>``. On a panel, ``series`` picks one.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster("add", None, seasonal=None).fit(load_airline())
        >>> bool(model.loglike({"smoothing_level": 0.5}) < model.loglike())
        True
        """
        model = self._likelihood(series)
        values, varied = model.point(params)
        return model.score(values, np.zeros_like(varied))[0]

    def gradient(self, params: Mapping[str, Any] | None = None, *, series: Any = None) -> pd.Series:
        """Return the exact gradient of ``loglike`` in the estimated and the named parameters.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster("add", None, seasonal=None).fit(load_airline())
        >>> bool(model.gradient({"smoothing_level": 0.5})["smoothing_level"] > 0)
        True
        """
        model = self._likelihood(series)
        values, varied = model.point(params)
        return pd.Series(model.score(values, varied)[1], np.array(model.names)[varied])

    def hessian(
        self, params: Mapping[str, Any] | None = None, *, series: Any = None
    ) -> pd.DataFrame:
        """Return the Hessian of ``loglike``, from central differences of the exact gradient.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster("add", None, seasonal=None).fit(load_airline())
        >>> model.hessian().columns.tolist()
        ['smoothing_level', 'initial_level']
        """
        model = self._likelihood(series)
        values, varied = model.point(params)
        names = np.array(model.names)[varied]
        return pd.DataFrame(model.hessian(values, varied), names, names)

    def cov_params(self, *, series: Any = None) -> pd.DataFrame:
        """Return the covariance of the estimates. Those on a bound get NaN.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster("add", None, seasonal=None).fit(load_airline())
        >>> model.cov_params().shape
        (2, 2)
        """
        model = self._likelihood(series)
        names = np.array(model.names)[model.free]
        return pd.DataFrame(model.covariance(), names, names)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        return [{}, {"error": "add", "trend": "add", "damped_trend": True, "seasonal": None}]
