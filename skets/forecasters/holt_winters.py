"""Holt-Winters: exponential smoothing by least squares."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from skets.core.settings import checks, options
from skets.core.settings.smoothing import SmoothingSpec, holt_winters_spec
from skets.forecasters.base import FittedParameter, SmoothingForecaster, TrendSeasonAttributes
from skets.forecasters.shell import Shell, fit_of, holding
from skets.kernels.layout import Kind


class HoltWintersForecaster(TrendSeasonAttributes, SmoothingForecaster):
    """Simple, Holt and Holt-Winters smoothing, minimising ``sum((y - Y)**2)``.

    A parameter that is not described here is as in ``ETSForecaster``.

    Parameters
    ----------
    trend : {"add", "mul", None}
        A slope, a growth rate, or neither.
    damped_trend : bool
        Whether the trend levels off.
    seasonal : {"auto", "add", "mul", None}
        "auto" takes the lower sum of squares, and no season without a period or two cycles.
    sp : int or tuple of int, optional
        The seasonal periods. None reads them from the index.
    seasonal_form : {"hyndman", "winters"}
        Whether the season is updated from the predicted level, with gamma at most 1 - alpha, or
        from the new level, with gamma at most 1.
    remove_bias : bool
        Whether to add the mean residual to all predictions.
    ar_errors : bool, "auto" or float
        Whether errors follow an AR(1) process; a float fixes its coefficient.
    smoothing_trend : float, optional
        The classical beta*, from 0 to 1. The trend moves by alpha * beta* times the error.
    nonnegative, robust : bool
        As in ``ETSForecaster``, but off by default.
    interval_method : {"auto", "calibrated", "exact", "simulated", "bootstrap"}
        "auto" is "calibrated".

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import HoltWintersForecaster
    >>> HoltWintersForecaster().fit(load_airline()).model_
    'HoltWinters(A,M)'
    """

    __module__ = "skets"  # stored forecasters name the public path
    _family = "HoltWinters"

    bias_ = FittedParameter[float]()
    """What ``remove_bias`` adds to every prediction."""

    def __init__(
        self,
        trend: options.Part | None = "add",
        damped_trend: bool = False,
        seasonal: options.Part | options.Auto | None = "auto",
        sp: int | Sequence[int] | None = None,
        *,
        seasonal_form: Literal["hyndman", "winters"] = "hyndman",
        remove_bias: bool = False,
        ar_errors: options.Switch | float = False,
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
        use_boxcox: bool | float | Literal["log"] = False,
        nonnegative: bool = False,
        robust: bool = False,
        ignore_outlier: options.Switch = "auto",
        interval_method: options.IntervalMethod = "auto",
        n_paths: int = 5000,
        random_state: options.Seed = 0,
        on_error: options.OnError = "raise",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.trend = trend
        self.damped_trend = damped_trend
        self.seasonal = seasonal
        self.sp = sp
        self.seasonal_form = seasonal_form
        self.remove_bias = remove_bias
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
        self.ignore_outlier = ignore_outlier
        self.interval_method = interval_method
        self.n_paths = n_paths
        self.random_state = random_state
        self.on_error = on_error
        self.n_jobs = n_jobs
        self.verbose = verbose
        super().__init__()

    def _spec(self) -> SmoothingSpec:
        return holt_winters_spec(vars(self))

    def simulate(
        self,
        fh: Any,
        *,
        X: Any = None,
        repetitions: int = 1,
        anchor: Any = "end",
        error: options.Part = "add",
        random_errors: Any = None,
        random_state: options.Seed = None,
        joint: options.Switch = "auto",
    ) -> pd.Series | pd.DataFrame:
        """Draw sample paths, as ``ETSForecaster.simulate`` does.

        With ``error="mul"`` the shocks are relative to the predictions.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import HoltWintersForecaster
        >>> model = HoltWintersForecaster().fit(load_airline())
        >>> model.simulate(12, repetitions=100, error="mul").shape
        (12, 100)
        """
        fit = fit_of(self)
        if checks.lookup("error", error, checks.KINDS) == Kind.MUL:
            record, batch = fit.record, fit.panel.batch
            with np.errstate(all="ignore"):
                models = [m.with_relative_errors(record.series, batch) for m in record.main_models]
            fit = dataclasses.replace(fit, record=record.replacing(models))
        draws = {"random_errors": random_errors, "random_state": random_state, "joint": joint}
        twin = holding(self, fit)
        return Shell.simulate(twin, fh, X=X, repetitions=repetitions, anchor=anchor, **draws)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        return [
            {},
            {"damped_trend": True, "sp": 2, "seasonal_form": "winters", "remove_bias": True},
        ]
