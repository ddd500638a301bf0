"""The fitted attributes, such as ``aic_``, that the forecasters have."""

from typing import Any, Generic, TypeVar

import pandas as pd

from skets.forecasters.shell import fit_of
from skets.report.parameters import Parameters

T = TypeVar("T")


class FittedParameter(Generic[T]):
    """An attribute such as ``aic_``, worked out from the fitted record when it is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name.removesuffix("_")

    def __get__(self, forecaster: Any, owner: type | None = None) -> T | pd.Series:
        if forecaster is None:
            return self
        return getattr(Parameters(fit_of(forecaster)), self.name)()


class CommonAttributes:
    """The fitted parameters of all three forecasters."""

    model_ = FittedParameter[str]()
    """The name of the model with the most weight, such as "ETS(M,A,M)"."""
    sp_ = FittedParameter[Any]()
    """The model's periods or, if it has no season, those that were on offer."""
    smoothing_level_ = FittedParameter[float]()
    """Alpha, the share of an error that the level takes up."""
    initial_level_ = FittedParameter[float]()
    """The level before the first value."""
    sigma2_ = FittedParameter[float]()
    """The variance of the shocks. After a Box-Cox transform or a square root, it is on that
    scale."""
    sse_ = FittedParameter[float]()
    """The sum of the squared shocks, which are relative under multiplicative errors."""
    loglik_ = FittedParameter[float]()
    """The log-likelihood, with its constant terms."""
    aic_ = FittedParameter[float]()
    """Akaike's criterion. Like the others, it leaves out the parameters of preprocessing."""
    aicc_ = FittedParameter[float]()
    """AIC with the correction for small samples."""
    bic_ = FittedParameter[float]()
    """The Bayesian information criterion."""
    hqic_ = FittedParameter[float]()
    """The Hannan-Quinn information criterion."""
    nobs_ = FittedParameter[int]()
    """The number of values that the model was fitted to."""
    converged_ = FittedParameter[bool]()
    """Whether the optimiser converged."""
    n_iter_ = FittedParameter[int]()
    """The number of steps that the optimiser took."""
    candidates_ = FittedParameter[pd.DataFrame]()
    """A table of the forms that were tried, with their criterion, weight and status."""
    outlier_ = FittedParameter[Any]()
    """The time stamp of the lone value that ``ignore_outlier`` set aside, or None."""
    outliers_ = FittedParameter[pd.Index]()
    """An index of all the time stamps that were set aside."""
    failure_ = FittedParameter[str | None]()
    """Why a series has no model, or None. Only ``on_error="nan"`` lets that happen."""


class TrendSeasonAttributes:
    """The fitted parameters that ETS and Holt-Winters share."""

    smoothing_trend_ = FittedParameter[float]()
    """Beta for ETS, and the classical beta* for Holt-Winters."""
    smoothing_seasonal_ = FittedParameter[Any]()
    """Gamma, or a tuple of them for several periods."""
    damping_trend_ = FittedParameter[float]()
    """Phi, the share of the trend that is left after a step."""
    initial_trend_ = FittedParameter[float]()
    """The slope or growth rate before the first value."""
    initial_seasonal_ = FittedParameter[Any]()
    """The seasonal states before the first value, oldest first."""
    ar_coef_ = FittedParameter[float]()
    """The autocorrelation of the errors, where the model has one."""
    coef_ = FittedParameter[pd.Series | pd.DataFrame]()
    """The coefficients of the regressors, by column."""
    boxcox_lambda_ = FittedParameter[float]()
    """The Box-Cox parameter. It is 0.5 for a model of the square root."""
