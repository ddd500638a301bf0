"""Theta: simple smoothing with a share of the long-run slope."""

from typing import Any

from skets.core.settings import options
from skets.core.settings.theta import ThetaSpec, theta_spec
from skets.forecasters.base import FittedParameter, SmoothingForecaster


class ThetaForecaster(SmoothingForecaster):
    """The classic, optimised and dynamic Theta models.

    On the seasonally adjusted series, the classic forecast h steps on is:

        level + (1 - 1/theta) * b0 * (h - 1 + (1 - (1 - alpha)**n) / alpha)

    A parameter that is not described here is as in ``ETSForecaster``.

    Parameters
    ----------
    theta : float, optional
        From 1 (no drift) to infinity (the whole slope b0). None estimates it.
    sp : int, optional
        The seasonal period. None reads it from the index.
    deseasonalize : bool
        Whether to take a season out before the fit, and put it back in the forecast.
    deseasonalize_model : {"auto", "add", "mul"}
        "auto" multiplies if the data is positive and no index is near zero.
    use_test : bool
        Whether to adjust only if the autocorrelation at the seasonal lag is significant.
    difference : bool
        Whether that test looks at the differences.
    use_mle : bool
        Estimate alpha and b0 together, as an ARIMA(0,1,1) with drift, by exact likelihood.
    dynamic : bool
        Refit the line at every step, from the values before it.
    smoothing_level, initial_level : float, optional
        alpha and the level that simple smoothing starts from. None estimates them.
    ignore_outlier : {"auto", True, False}
        As in ``ETSForecaster``; "auto" is True.
    nonnegative, robust : bool
        As in ``ETSForecaster``, but off by default.
    interval_method : {"auto", "calibrated", "exact", "simulated", "bootstrap"}
        "auto" is "calibrated".

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import ThetaForecaster
    >>> round(ThetaForecaster().fit(load_airline()).b0_, 2)
    2.65
    """

    __module__ = "skets"  # stored forecasters name the public path
    _family = "Theta"
    _tags = {"capability:exogenous": False}  # noqa: RUF012

    b0_ = FittedParameter[float]()
    """The long-run slope of the seasonally adjusted series."""
    theta_ = FittedParameter[float]()
    """Theta, as given or as estimated."""
    seasonal_indices_ = FittedParameter[Any]()
    """What the adjustment takes out at each step of the cycle."""

    def __init__(
        self,
        theta: float | None = 2.0,
        sp: int | None = None,
        *,
        deseasonalize: bool = True,
        deseasonalize_model: options.Part | options.Auto = "auto",
        use_test: bool = True,
        difference: bool = False,
        use_mle: bool = False,
        dynamic: bool = False,
        smoothing_level: float | None = None,
        initial_level: float | None = None,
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
        self.theta = theta
        self.sp = sp
        self.deseasonalize = deseasonalize
        self.deseasonalize_model = deseasonalize_model
        self.use_test = use_test
        self.difference = difference
        self.use_mle = use_mle
        self.dynamic = dynamic
        self.smoothing_level = smoothing_level
        self.initial_level = initial_level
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

    def _spec(self) -> ThetaSpec:
        return theta_spec(vars(self))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        return [{}, {"theta": None, "dynamic": True, "sp": 2}]
