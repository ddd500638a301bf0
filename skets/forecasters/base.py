"""What the three forecasters share: their parameters become ``Settings``, which fit."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self, get_args

from skets.core.batch import Workers
from skets.core.settings import checks
from skets.core.settings.limits import MAX_CELLS, require_within
from skets.core.settings.options import IntervalMethod, OnError
from skets.core.settings.spec import Spec
from skets.forecast.updating import Change
from skets.forecasters.attributes import CommonAttributes, FittedParameter
from skets.forecasters.shell import Shell
from skets.forecasters.smoothing import Settings, SmoothingFit
from skets.panel.fitted import Fitted
from skets.panel.panel import Panel
from skets.report.parameters import Parameters


def settings_of(forecaster: "SmoothingForecaster") -> Settings:
    """Check a forecaster's parameters, and return them as a fit needs them."""
    spec, n_jobs, verbose = forecaster._spec(), forecaster.n_jobs, forecaster.verbose
    if n_jobs is not None and not (checks.is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    verbose = checks.flag("verbose", verbose > 0 if checks.is_integer(verbose) else verbose)
    n_paths = checks.count("n_paths", forecaster.n_paths, least=2)
    require_within(n_paths, MAX_CELLS, "n_paths", "Ask for fewer.")
    return Settings(
        forecaster._family,
        spec,
        Workers(n_jobs, verbose),
        checks.one_of("on_error", forecaster.on_error, get_args(OnError)),
        checks.one_of("interval_method", forecaster.interval_method, get_args(IntervalMethod)),
        n_paths,
        forecaster.random_state,
    )


class SmoothingForecaster(CommonAttributes, Shell):
    """A subclass gives its parameters and turns them into a ``Spec``."""

    _family: ClassVar[str]
    _fitted: SmoothingFit

    def _spec(self) -> Spec:
        raise NotImplementedError

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        try:
            return super()._fit(y, X, fh)
        except Exception:
            self._spec()  # bad settings are named before bad data
            raise

    def _learn(self, panel: Panel, by_group: Mapping[int, str]) -> SmoothingFit:
        return settings_of(self).check_regressors(panel).fit(panel, by_group)

    def _learn_more(self, old: Fitted, panel: Panel, change: Change, refit: bool) -> SmoothingFit:
        return settings_of(self).update(old, panel, change, refit)

    def _restore(self, stored: Fitted) -> SmoothingFit:
        return settings_of(self).restore(stored)

    def _get_fitted_params(self) -> dict[str, Any]:
        parameters, kind = Parameters(self._fitted), type(self)
        attributes = (getattr(kind, name) for name in dir(kind) if name.endswith("_"))
        names = [each.name for each in attributes if isinstance(each, FittedParameter)]
        return {name: getattr(parameters, name)() for name in names}
