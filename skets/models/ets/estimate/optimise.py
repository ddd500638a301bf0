"""Drive the search kernel: from which starts, and how precisely."""

import math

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
        self.fit(usual & ~later)
        if later.any():
            best = np.arange(len(due)), (results["f"] + results["penalty"]).argmin(axis=1)
            alpha, lagged = self._fits.z[*best, ALPHA, None], results["lagged"][*best, None]
            if plan.spec.pruned and not plan.spec.starts:
                rho = alpha + lagged  # for such errors about a still level, it is near this sum
                self._fits.z[:, plan.optional_ar, RHO] = rho.clip(-MOST_RHO, MOST_RHO)
            likely = ~plan.optional_ar | (np.fmax(alpha, np.abs(lagged)) >= AR_SIGN)
            self.fit(usual & later & likely, rivals=int(later.argmax()))
        if plan.reserves.any():
            stranded = (results["status"] > Status.MAXITER.value).all(axis=1, keepdims=True)
            self.fit(due & plan.reserves & stranded)

    def fit(self, due: np.ndarray, rivals: int = 0) -> None:
        """Try each start roughly, rescue where none was feasible, then finish the best.

        The first ``rivals`` candidates are already fitted, and set the pace.
        """
        if not due.any():
            return
        plan, fits = self._plan, self._fits
        first = fits.z.copy() if plan.more_starts else fits.z
        lagged = plan.first_round.wants_lagged and not rivals
        warm = plan.first_round._replace(first=rivals, wants_lagged=lagged)
        self._attempt(fits.z, due, warm, keep=True)
        cold = warm._replace(guides=np.full_like(warm.guides, -1))  # each candidate stands alone
        for start in plan.more_starts:
            self._attempt(plan.with_rates(first, start), due, cold)
        if (failed := due & (fits.results["status"] == Status.FAILED.value)).any():
            self._rescue(failed)
            self._attempt(fits.z, failed, cold, keep=True)
        if not plan.spec.single_start:
            feasible = due & (fits.results["f"] < math.inf)
            self._attempt(fits.z, feasible, cold._replace(tolerance=solver.PRECISE), keep=True)

    def _attempt(self, z: np.ndarray, due: np.ndarray, how: Round, keep: bool = False) -> None:
        """Fit what is due from z. Keep what is better than before or, going on from it, all."""
        best = self._fits.results
        results = ragged.raw(best).copy().view(best.dtype)
        results["due"], results["status"][:, how.first :] = due, Status.NOT_TRIED.value
        results["steps"] *= keep
        attempt, count = self._fits._replace(z=z, results=results), due.shape[1]
        # A very long series returns to Python after each candidate, so that Ctrl-C is heard.
        stride = 1 if len(self._data.y) > 4 * CHUNK_COST else count
        for c in range(how.first, count, stride):
            part = how._replace(first=c, last=min(c + stride, count))
            search(self._data, self._tried, part, attempt, self._work, self._scratch)
        better = due if keep else due & (results["f"] < best["f"])
        np.copyto(ragged.raw(best), ragged.raw(results), where=better)
        if not keep:
            self._fits.z[better] = z[better]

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
