"""The settings of the Theta models, checked and put in one form."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from skets.core.settings import checks
from skets.core.settings.spec import Spec
from skets.kernels.layout import Kind
from skets.kernels.theta import Method


@dataclass(frozen=True, kw_only=True)
class ThetaSpec(Spec):
    method: Method
    pull: float | None  # 1 - 1/theta
    deseasonalize: bool
    season: Kind | None
    use_test: bool
    difference: bool
    alpha: float | None
    level: float | None


def theta_spec(params: Mapping[str, Any]) -> ThetaSpec:
    value, alpha, level = params["theta"], params["smoothing_level"], params["initial_level"]
    if value is not None and not (checks.is_number(value) and value == math.inf):
        value = checks.number("theta", value, 1.0)
    method = Method.STATIC if value is None else Method.SMOOTHING
    if checks.flag("dynamic", params["dynamic"]):
        method = Method.DYNAMIC
    if checks.flag("use_mle", params["use_mle"]):
        if method != Method.SMOOTHING:
            raise ValueError(
                "use_mle=True fits the classic model only. Give theta a value and dynamic=False."
            )
        if level is not None:
            raise ValueError("use_mle=True integrates the level out. Leave initial_level as None.")
        method = Method.LIKELIHOOD
    sp = checks.whole_periods(params["sp"])
    if sp is not None and len(sp) > 1:
        raise ValueError(f"Theta takes one period; got sp={params['sp']!r}. ETS takes several.")
    least = 1e-6 if method == Method.DYNAMIC else 0.0  # its recursion divides by alpha
    deseasonalize = checks.flag("deseasonalize", params["deseasonalize"])
    return ThetaSpec(
        sp=sp,
        ignore_outlier=checks.switch("ignore_outlier", params["ignore_outlier"], auto=True),
        nonnegative=checks.flag("nonnegative", params["nonnegative"]),
        robust=checks.flag("robust", params["robust"]),
        method=method,
        pull=None if value is None else 1.0 - 1.0 / value,
        seasonal=deseasonalize,
        deseasonalize=deseasonalize,
        season=checks.lookup(
            "deseasonalize_model", params["deseasonalize_model"], {"auto": None, **checks.KINDS}
        ),
        use_test=checks.flag("use_test", params["use_test"]),
        difference=checks.flag("difference", params["difference"]),
        alpha=None if alpha is None else checks.number("smoothing_level", alpha, least, 1.0),
        level=None if level is None else checks.number("initial_level", level),
    )
