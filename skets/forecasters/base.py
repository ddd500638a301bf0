"""What the three forecasters share: parameters that become ``Settings``, and fitted attributes."""

from typing import Any, ClassVar, Generic, Self, TypeVar, get_args

import pandas as pd

from skets.core.batch import Workers
from skets.core.settings import checks
from skets.core.settings.limits import MAX_CELLS, require_within
from skets.core.settings.options import IntervalMethod, OnError
from skets.core.settings.spec import Spec
from skets.forecast.updating import Change
from skets.forecasters import caller
from skets.forecasters.shell import Shell, fit_of
from skets.forecasters.smoothing import Settings, SmoothingFit
from skets.panel.fitted import Fitted
from skets.panel.panel import Panel
from skets.panel.placing import read_panel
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


def settings_of(forecaster: "SmoothingForecaster") -> Settings:
    """Check a forecaster's parameters, and return them as a fit needs them."""
    spec, n_jobs, verbose = forecaster._spec(), forecaster.n_jobs, forecaster.verbose
    if n_jobs is not None and not (checks.is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    verbose = checks.flag("verbose", verbose > 0 if checks.is_integer(verbose) else verbose)
    n_paths = checks.count("n_paths", forecaster.n_paths, least=2)
    require_within(n_paths, MAX_CELLS, "n_paths", "Ask for fewer.")
    on_error = checks.one_of("on_error", forecaster.on_error, get_args(OnError))
    method = checks.one_of("interval_method", forecaster.interval_method, get_args(IntervalMethod))
    workers, seed = Workers(n_jobs, verbose), forecaster.random_state
    return Settings(forecaster._family, spec, workers, on_error, method, n_paths, seed)


class SmoothingForecaster(Shell):
    """A subclass gives its parameters and turns them into a ``Spec``."""

    _family: ClassVar[str]
    _fitted: SmoothingFit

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

    def _spec(self) -> Spec:
        raise NotImplementedError

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        settings = settings_of(self)  # bad settings are named before bad data
        panel, by_group, absent = read_panel(y, X)
        self._keep(settings.check_regressors(panel).fit(panel, by_group))
        caller.warn(absent)
        return self

    def _learn_more(self, old: Fitted, panel: Panel, change: Change, refit: bool) -> SmoothingFit:
        return settings_of(self).update(old, panel, change, refit)

    def _restore(self, stored: Fitted) -> SmoothingFit:
        return settings_of(self).restore(stored)

    def _get_fitted_params(self) -> dict[str, Any]:
        parameters, kind = Parameters(self._fitted), type(self)
        attributes = (getattr(kind, name) for name in dir(kind) if name.endswith("_"))
        names = [each.name for each in attributes if isinstance(each, FittedParameter)]
        return {name: getattr(parameters, name)() for name in names}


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
