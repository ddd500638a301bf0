"""The fitted attributes, such as ``aic_``, that the forecasters have."""

from typing import Any

from skets.report.parameters import Parameters


class FittedParameter:
    """An attribute such as ``aic_``, worked out from the fitted record when it is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name.removesuffix("_")

    def __get__(self, forecaster: Any, owner: type | None = None) -> Any:
        if forecaster is None:
            return self
        forecaster.check_is_fitted()
        return getattr(Parameters(forecaster._fitted), self.name)()


class CommonAttributes:
    """The fitted parameters of all three forecasters."""

    model_ = FittedParameter()
    sp_ = FittedParameter()
    smoothing_level_ = FittedParameter()
    initial_level_ = FittedParameter()
    sigma2_ = FittedParameter()
    sse_ = FittedParameter()
    loglik_ = FittedParameter()
    aic_ = FittedParameter()
    aicc_ = FittedParameter()
    bic_ = FittedParameter()
    hqic_ = FittedParameter()
    nobs_ = FittedParameter()
    converged_ = FittedParameter()
    n_iter_ = FittedParameter()
    candidates_ = FittedParameter()
    outlier_ = FittedParameter()
    outliers_ = FittedParameter()
    failure_ = FittedParameter()


class TrendSeasonAttributes:
    """The fitted parameters that ETS and Holt-Winters share."""

    smoothing_trend_ = FittedParameter()
    smoothing_seasonal_ = FittedParameter()
    damping_trend_ = FittedParameter()
    initial_trend_ = FittedParameter()
    initial_seasonal_ = FittedParameter()
    ar_coef_ = FittedParameter()
    coef_ = FittedParameter()
    boxcox_lambda_ = FittedParameter()
