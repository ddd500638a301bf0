"""Keep multiplicative errors from bending the coefficients of a joint fit.

Those errors are relative to y - x'c. So the likelihood can rise by using the coefficients to
inflate that difference wherever the errors are large, which ruins the forecast. A fit that does so
gets the coefficients of its twin with additive errors, and is fitted again with them held.
"""

import numpy as np

from skets.kernels.layout import Data, Kind, Status
from skets.kernels.search import Fits
from skets.models.ets.estimate.optimise import Optimiser
from skets.models.ets.estimate.plan import Plan

_MOST_INFLATION = 1.2  # of the variance of y - x'c, over that of y and that of the twin


def optimise_with_regressors(plan: Plan, data: Data, fits: Fits) -> None:
    """Fit what is due, as ``Optimiser.run`` does."""
    columns = np.s_[..., plan.lower.shape[1] : plan.lower.shape[1] + data.x.shape[1]]
    start, blank = fits.z.copy(), fits.results.copy()
    Optimiser(plan, data, fits).run()
    left = _variance_left(data, fits.z[columns])
    bent = (plan.tried.forms["error"] == Kind.MUL.value) & (fits.results["f"] < np.inf)
    bent &= left > _MOST_INFLATION * _variance_left(data, 0.0 * start[columns][:, :1])
    if not bent.any():
        return
    forms = plan.tried.forms.copy()
    forms["error"] = Kind.ADD.value
    twins = _refit(
        plan._replace(tried=plan.tried._replace(forms=forms)), data, fits, start, blank, bent
    )
    bent &= twins.results["status"] <= Status.DIVERGENT.value
    bent &= left > _MOST_INFLATION * _variance_left(data, twins.z[columns])
    for bound in (fits.lower, fits.upper):
        bound[columns][bent] = twins.z[columns][bent]
    held = _refit(plan, data, fits, twins.z, blank, bent)
    fits.z[bent], fits.results[bent] = held.z[bent], held.results[bent]


def _refit(
    plan: Plan, data: Data, fits: Fits, start: np.ndarray, blank: np.ndarray, due: np.ndarray
) -> Fits:
    again = fits._replace(z=start.copy(), results=blank.copy())
    again.results["due"] = due
    Optimiser(plan._replace(optional_ar=np.zeros_like(plan.optional_ar)), data, again).run()
    return again


def _variance_left(data: Data, coef: np.ndarray) -> np.ndarray:
    """Return the variance of y - x'c, by [series, candidate]."""
    seen, lengths = ~np.isnan(data.y), data.end - data.begin
    count, found = np.add.reduceat(seen, data.begin, dtype=float), np.empty(coef.shape[:2])
    for c in range(coef.shape[1]):
        rest = np.where(
            seen, data.y - (data.x * coef[:, c].repeat(lengths, axis=0)).sum(axis=1), 0.0
        )
        mean = np.add.reduceat(rest, data.begin) / count
        found[:, c] = np.add.reduceat(seen * (rest - mean.repeat(lengths)) ** 2, data.begin) / count
    return found
