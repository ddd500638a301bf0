"""Drive the search kernel: from which starts, and how precisely."""

import numpy as np

from skets.core import ragged
from skets.core.batch import CHUNK_COST
from skets.kernels import objective, solver
from skets.kernels.layout import (
    ALPHA,
    BETA,
    GAMMAS,
    RHO,
    START_LEVEL,
    START_TREND,
    Data,
    Kind,
    Status,
)
from skets.kernels.search import Candidates, Fits, Round, search
from skets.models.ets.estimate.bounds import MOST_RHO
from skets.models.ets.estimate.plan import Plan

AR_SIGN = 0.1
"""Autocorrelated errors either stay in a plain form's innovations or make its level chase them. If
that autocorrelation and alpha are both under this, there are none to speak of."""


class Optimiser:
    """Fits a plan's candidates to a chunk of series, leaving the results in ``fits``."""

    def __init__(self, plan: Plan, tried: Candidates, data: Data, fits: Fits) -> None:
        self._plan, self._tried, self._data, self._fits = plan, tried, data, fits
        self._seasons = plan.head + data.x.shape[1]
        size, n_free = fits.z.shape[2], (fits.lower < fits.upper).any(axis=0).sum(axis=1).max()
        self._work = solver.allocate((data.end - data.begin).max(), size, n_free)
        self._scratch = objective.allocate(len(plan.periods), data.x.shape[1], sum(plan.periods))

    def run(self) -> None:
        """Fit the forms in their order, and those with autocorrelated errors where they may pay."""
        plan, results = self._plan, self._fits.results
        due = results["due"].copy()
        usual, later = due & ~plan.reserves, plan.optional_ar.cumsum() > 0
        self.fit(usual & ~later, wants_lagged=bool(later.any()))
        if later.any():
            best = np.arange(len(due)), (results["f"] + results["penalty"]).argmin(axis=1)
            alpha, lagged = self._fits.z[*best, ALPHA, None], results["lagged"][*best, None]
            if plan.spec.pruned and not plan.spec.starts:
                rho = alpha + lagged  # for such errors about a still level, it is near this sum
                self._fits.z[:, plan.optional_ar, RHO] = rho.clip(-MOST_RHO, MOST_RHO)
            likely = ~plan.optional_ar | (np.fmax(alpha, np.abs(lagged)) >= AR_SIGN)
            self.fit(usual & later & likely)
        if plan.reserves.any():
            stranded = (results["status"] > Status.MAXITER.value).all(axis=1, keepdims=True)
            self.fit(due & plan.reserves & stranded)

    def fit(self, due: np.ndarray, wants_lagged: bool = False) -> None:
        """Try each start roughly, rescue where none was feasible, then finish the best."""
        if not due.any():
            return
        plan, fits, best = self._plan, self._fits, self._fits.results
        how = plan.first_round._replace(wants_lagged=wants_lagged)
        first = fits.z.copy() if plan.more_starts else fits.z
        self._search(fits, due, how)
        for start in plan.more_starts:
            z, results = plan.with_rates(first, start), ragged.raw(best).copy().view(best.dtype)
            results["steps"] = 0
            self._search(fits._replace(z=z, results=results), due, how)
            better = results["f"] < best["f"]
            np.copyto(ragged.raw(best), ragged.raw(results), where=better)
            fits.z[better] = z[better]
        if (failed := due & (best["status"] == Status.FAILED.value)).any():
            self._rescue(failed)
            unguided = np.full_like(how.guides, -1)  # no parents and no references
            self._search(fits, failed, how._replace(guides=unguided))
        if not plan.spec.single_start:
            self._search(fits, due & (best["f"] < np.inf), how._replace(tolerance=solver.PRECISE))

    def _search(self, fits: Fits, due: np.ndarray, how: Round) -> None:
        """Fit what is due. Earlier candidates that are already fitted set the pace."""
        fits.results["due"], count = due, due.shape[1]
        # A very long series returns to Python after each candidate, so that Ctrl-C is heard.
        stride = 1 if len(self._data.y) > 4 * CHUNK_COST else count
        for c in range(0, count, stride):
            part = how._replace(first=c, last=c + stride)
            search(self._data, self._tried, part, fits, self._work, self._scratch)

    def _rescue(self, failed: np.ndarray) -> None:
        """Start from a level that follows the data, which keeps every prediction positive."""
        (i, c), mul = failed.nonzero(), Kind.MUL.value
        old, forms = self._fits.z[i, c], self._tried.forms[c]
        z, first = old.copy(), self._data.y[self._data.begin[i]]
        z[:, ALPHA], z[:, BETA], z[:, GAMMAS:] = 0.99, 0.0, 0.0
        z[:, START_LEVEL] = np.where(np.isnan(first), z[:, START_LEVEL], first)
        z[:, START_TREND] = forms["trend"] == mul
        z[:, self._seasons :] = (forms["season"] == mul)[:, None]
        self._fits.z[i, c] = np.where(np.isnan(self._fits.lower[0, c]), old, z)
