"""Keep multiplicative errors from bending the coefficients of a joint fit.

Those errors are relative to y - x'c. So the likelihood can rise by using the coefficients to
inflate that difference wherever the errors are large, which ruins the forecast. A fit that does so
gets the coefficients of its twin with additive errors, and is fitted again with them held.
"""

import numpy as np

from skets.kernels.layout import Data, Kind, Status
from skets.kernels.search import Fits
from skets.models.ets.estimate.initial import less_regression, mean_of
from skets.models.ets.estimate.optimise import Optimiser
from skets.models.ets.estimate.plan import Plan

_MOST_INFLATION = 1.2  # of the variance of y - x'c, over that of y and that of the twin


def optimise_with_regressors(plan: Plan, data: Data, fits: Fits) -> None:
    """Fit what is due, as ``Optimiser.run`` does."""
    columns = np.s_[..., plan.head : plan.head + data.x.shape[1]]
    start, blank = fits.z.copy(), fits.results.copy()

    def refit(forms: np.ndarray, z: np.ndarray, due: np.ndarray) -> Fits:
        again = fits._replace(z=z.copy(), results=blank.copy())
        Optimiser(plan, plan.tried._replace(forms=forms), data, again).fit(due)
        return again

    Optimiser(plan, plan.tried, data, fits).run()
    left = _variance_left(data, fits.z[columns])
    bent = (plan.forms["error"] == Kind.MUL.value) & (fits.results["f"] < np.inf)
    bent &= left > _MOST_INFLATION * _variance_left(data, 0.0 * start[columns][:, :1])
    if not bent.any():
        return
    forms = plan.forms.copy()
    forms["error"] = Kind.ADD.value
    twins = refit(forms, start, bent)
    bent &= twins.results["status"] <= Status.DIVERGENT.value
    bent &= left > _MOST_INFLATION * _variance_left(data, twins.z[columns])
    for bound in (fits.lower, fits.upper):
        bound[columns][bent] = twins.z[columns][bent]
    held = refit(plan.forms, twins.z, bent)
    fits.z[bent], fits.results[bent] = held.z[bent], held.results[bent]


def _variance_left(data: Data, coef: np.ndarray) -> np.ndarray:
    """Return the variance of y - x'c, by [series, candidate]."""
    found, lengths = np.empty(coef.shape[:2]), data.end - data.begin
    for c in range(coef.shape[1]):
        rest = less_regression(data, coef[:, c]).y
        found[:, c] = mean_of(data, (rest - mean_of(data, rest).repeat(lengths)) ** 2)
    return found
