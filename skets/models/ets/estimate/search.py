"""Fit ETS and Holt-Winters: set up the candidates, search, and weigh the results."""

from typing import NamedTuple

import numpy as np

from skets.core.ragged import Lists
from skets.core.series import Series, record_error
from skets.core.settings.smoothing import SmoothingSpec
from skets.kernels.layout import (
    ALPHA,
    BETA,
    GAMMAS,
    LEVEL,
    SEASONS,
    START_LEVEL,
    TREND,
    VARIANCE_FLOOR,
    Data,
    Kind,
    Status,
)
from skets.kernels.search import FIT, Fits
from skets.models.ets.estimate import criteria
from skets.models.ets.estimate.bounds import share_ranges
from skets.models.ets.estimate.coefficients import optimise_with_regressors
from skets.models.ets.estimate.forms import Search
from skets.models.ets.estimate.initial import length_needed
from skets.models.ets.estimate.optimise import Optimiser
from skets.models.ets.estimate.plan import Plan, make_plan
from skets.models.ets.estimate.starts import Start, start_and_bounds
from skets.models.ets.members import Ensemble, Members, blank_members, mark_bounds, multiplies
from skets.preprocess import scale
from skets.preprocess.extent import first_not_positive

AR_LENGTH = 100
"""Shorter series cannot tell autocorrelated errors from a moving level."""

ROOT_HEAD_START = 7.0
"""Forms on the square root forecast better than their criterion says, by about this much."""


def usable_periods(spec: SmoothingSpec, series: Series, offered: np.ndarray) -> np.ndarray:
    """Return the periods that each series supports. Lacking a pinned one is a fit error."""
    length = series.info["known"] - series.info["lead"]
    if spec.season == Kind.NONE:
        return np.zeros_like(offered)
    if spec.season is not None:
        why = "a seasonal model needs a period, and there is none. Set sp to 2 or more."
        if spec.fractions:
            why = 'seasonal states need a whole period. Round sp, or set seasonal to "auto".'
        record_error(series, ~offered.any(axis=1), why)
    if "initial_seasonal" in spec.fixed:
        if spec.sp is None:  # of the calendar's periods, those that the states are for
            why = "initial_seasonal is given, but the index shows no period. Set sp."
            record_error(series, ~offered.any(axis=1), why)
            given = np.isin(offered, [len(each) for each in spec.fixed["initial_seasonal"]])
            return np.where(given | ~given.any(axis=1, keepdims=True), offered, 0)
        return offered
    needed = np.zeros_like(offered)
    for period in set(offered.ravel().tolist()):
        needed[offered == period] = length_needed(spec.initialization, (period,), False)
    enough = needed <= length[:, None]
    if spec.season is not None and offered.shape[1]:
        least = needed[:, 0] if spec.sp is None else needed.max(axis=1)
        record_error(
            series,
            short := least > length,
            (
                f"a seasonal model needs two full cycles: at least {want} values, but there are "
                f'{have}. Give initial_seasonal, or set seasonal to "auto" or None.'
                for want, have in zip(least[short], length[short], strict=True)
            ),
        )
    return np.where(enough, offered, 0)


class Sizes(NamedTuple):
    """What each candidate costs each series, by [series, candidate]."""

    n_params: np.ndarray
    penalty: np.ndarray  # what the criterion adds for them
    jacobian: np.ndarray  # what makes the deviance of a form on the root one of the data


def fit_group(spec: Search, data: Data, series: Series, periods: tuple[int, ...]) -> Ensemble:
    """Fit series that all support ``periods``. Those that no form fits get a fit error."""
    info, plan = series.info, make_plan(spec, periods, data.x.shape[1] > 0)
    roots = scale.root(data.y) if spec.root_forms else data.y
    start = start_and_bounds(plan, data, roots, info["exponent"])
    sizes = _count_parameters(plan, start, data, info["nobs"][:, None])
    results = _screen(plan, data, series, sizes)
    too_large = _skip_large_forms(plan, data, info["nobs"][:, None], sizes, results)
    fits = Fits(*start, results, roots)
    if data.x.shape[1]:
        optimise_with_regressors(plan, data, fits)
    else:
        Optimiser(plan, plan.tried, data, fits).run()
    weights = _judge(plan, series, results, sizes.n_params, too_large)
    return _ensemble(plan, data, series, fits, sizes, weights)


def _count_parameters(plan: Plan, start: Start, data: Data, nobs: np.ndarray) -> Sizes:
    # All series share the bounds before the coefficients, and all candidates share theirs.
    shared, own = np.s_[0, :, : plan.head], np.s_[:, :1, plan.head : plan.head + data.x.shape[1]]
    count = (start.lower[shared] < start.upper[shared]).sum(axis=1) + plan.counted + 0 * nobs
    count += (start.lower[own] < start.upper[own]).sum(axis=2)
    penalty = criteria.penalty(plan.spec.criterion, count, count - plan.shrunk, nobs)
    jacobian = scale.root_jacobian(data)[:, None] if plan.spec.root_forms else 0.0
    return Sizes(count, penalty, jacobian * plan.forms["root"])


def _screen(plan: Plan, data: Data, series: Series, sizes: Sizes) -> np.ndarray:
    """Return blank results. The candidates that suit a series are due; the others say why not."""
    spec, forms, nobs, length = plan.spec, plan.forms, series.info["nobs"], data.end - data.begin
    results = np.zeros(sizes.penalty.shape, FIT)
    results["status"], results["f"] = Status.NOT_TRIED.value, np.inf
    results["penalty"] = np.where(np.isfinite(sizes.penalty), sizes.penalty, 1e6 * sizes.n_params)
    results["penalty"] += sizes.jacobian - ROOT_HEAD_START * forms["root"]
    results["due"] = ~((nobs < AR_LENGTH)[:, None] & plan.optional_ar)
    results["due"] &= series.info["root"][:, None] | ~forms["root"]

    def rule_out(mask: np.ndarray, reason: Status) -> np.ndarray | np.bool_:
        results["status"][mask & results["due"]] = reason.value
        results["due"] &= ~mask
        return ~results["due"].any(axis=1)

    if (data.y <= 0.0).any():
        at = first_not_positive(data)
        none_left = rule_out((at >= 0)[:, None] & multiplies(forms), Status.NOT_POSITIVE)
        after = " (after Box-Cox: not positive)" if spec.boxcox is not False else ""
        why = (
            f"multiplicative parts need positive data, but there is {{value}} at {{at}}{after}. "
            'Use "add" or "auto" for them.'
        )
        record_error(series, none_left, why, at + series.info["lead"])

    if spec.initialization in ("heuristic", "simple"):
        least = np.array([length_needed(spec.initialization, (), t) for t in forms["trend"]])
        why = (
            f'initialization_method="{spec.initialization}" needs at least {least.min()} values. '
            'Use "estimated".'
        )
        record_error(series, rule_out(length[:, None] < least, Status.TOO_SHORT), why)
    return results


def _skip_large_forms(
    plan: Plan, data: Data, nobs: np.ndarray, sizes: Sizes, results: np.ndarray
) -> np.ndarray:
    """Mark the forms with too many parameters for a series, unless they are its smallest.

    A line or a cycle that fits three values or more exactly is still worth continuing, so the
    forms that can do so stay due.
    """
    forms, (n_params, penalty, _) = plan.forms, sizes
    if not (costly := ~np.isfinite(penalty) | (n_params >= nobs)).any():
        return costly
    fewest = np.where(results["due"], n_params, n_params.max()).min(axis=1, keepdims=True)
    too_large = results["due"] & costly & (n_params > fewest) & (not plan.spec.classical)
    rigid = ~(forms["damped"] | forms["ar"]) & (nobs > 2 + data.x.shape[1])
    results["due"] &= ~too_large | rigid
    return too_large


def _judge(
    plan: Plan, series: Series, results: np.ndarray, n_params: np.ndarray, too_large: np.ndarray
) -> np.ndarray:
    """Return the candidates' weights. A series without a usable candidate gets a fit error."""
    status, f = results["status"], results["f"] - results["shrinkage"]
    exact = f <= series.info["nobs"][:, None] * np.log(VARIANCE_FLOOR * 1e2)
    status[too_large & ~exact] = Status.TOO_SHORT.value
    sound = status <= Status.MAXITER.value
    # A divergent fit is the last resort, and then only the best one.
    stranded = ~sound.any(axis=1, keepdims=True)
    usable = sound | (stranded & (status == Status.DIVERGENT.value))
    why = (
        "no fit keeps every prediction positive, as multiplicative parts need. "
        "Use additive parts, or free the fixed values."
    )
    record_error(series, ~usable.any(axis=1), why)
    score, exact = np.where(usable, f + results["penalty"], np.inf), exact & usable
    if (has_exact := exact.any(axis=1, keepdims=True)).any():
        # Among exact fits the likelihood is rounding noise. The smallest is best, on the data
        # itself. Additive forms come later in the list, and win a tie.
        size = n_params + 0.5 * plan.forms["root"] - 1e-6 * np.arange(len(plan.forms))
        score = np.where(has_exact, np.where(exact, size, np.inf), score)
    return criteria.weigh(score, plan.spec.combine & ~stranded & ~has_exact)


def _ensemble(
    plan: Plan, data: Data, series: Series, fits: Fits, sizes: Sizes, weights: np.ndarray
) -> Ensemble:
    """List the candidates, heaviest first, and keep those that have weight as members."""
    info, (z, lower, upper, results, _), count = series.info, fits, len(plan.forms)
    status, f = results["status"], results["f"] - results["shrinkage"]
    deviance = f + criteria.deviance_offset(data, info, info["nobs"])[:, None] + sizes.jacobian
    ranked = np.argsort(-weights, axis=1, kind="stable") + count * np.arange(len(info))[:, None]
    ranking = Lists(ranked.ravel(), count * np.arange(len(info) + 1))  # of [series, candidate]
    kept = weights.take(ranking.values) > 0.0
    cells, offsets = ranking.where(kept)
    i, c = np.divmod(cells, count)

    estimates = z.reshape(-1, z.shape[2]).take(cells, axis=0)
    members = _members(plan, estimates, c, data.x.shape[1])
    stats, head = members.stats, plan.head
    stats["weight"], stats["loglik"] = weights.take(cells), -0.5 * deviance.take(cells)
    stats["n_params"], stats["nobs"] = sizes.n_params.take(cells), info["nobs"][i]
    stats["sigma2"] = np.exp(f.take(cells) / stats["nobs"])  # as F implies it, until it is measured
    stats["n_iter"], stats["status"] = results["steps"][i, c], status[i, c]
    # All series share the bounds before the coefficients.
    mark_bounds(stats, estimates[:, :head], lower[0, c, :head], upper[0, c, :head])

    listed = ranking.where(kept | (status.take(ranking.values) != Status.NOT_TRIED.value))
    considered = _considered(plan, series, listed.values, status, deviance + sizes.penalty)
    considered["weight"] = weights.take(listed.values)
    return Ensemble(series, members, offsets, Lists(considered, listed.offsets))


def _considered(
    plan: Plan, series: Series, cells: np.ndarray, status: np.ndarray, criterion: np.ndarray
) -> np.ndarray:
    """Describe some cells of [series, candidate]."""
    considered = plan.considered.take(cells % len(plan.forms))
    criterion = np.where((status <= Status.PRUNED.value) & (criterion < np.inf), criterion, np.nan)
    considered["status"], considered["criterion"] = status.take(cells), criterion.take(cells)
    bits, values = np.zeros(status.shape, np.int64), 1 << np.arange(series.periods.shape[1])
    for period in plan.periods:
        bits |= np.outer((series.periods == period) @ values, (plan.tried.periods == period).any(1))
    considered["periods"] = bits.take(cells)
    return considered


def _members(plan: Plan, z: np.ndarray, c: np.ndarray, n_regressors: int) -> Members:
    """Unpack estimates of z, which belong to the candidates c."""
    tried, head = plan.tried, plan.head
    members = blank_members(len(z), len(plan.periods), n_regressors, sum(plan.periods))
    members = members._replace(forms=plan.forms.take(c), periods=tried.periods.take(c, axis=0))
    values = tried.floor.take(c, axis=0) + z[:, :head] * share_ranges(z[:, ALPHA], tried, c)
    rates, stats = members.rates, members.stats
    rates["alpha"], rates["beta"], rates["phi"], rates["rho"] = values.T[:START_LEVEL]
    members.gammas[:], members.coef[:] = values[:, GAMMAS:], z[:, head : head + n_regressors]
    members.initial[:, LEVEL], members.initial[:, TREND] = z.T[START_LEVEL:GAMMAS]
    members.initial[:, SEASONS:], stats["beta_star"] = z[:, head + n_regressors :], z[:, BETA]
    stats["n_shrunk"], stats["free_seasons"] = plan.shrunk[c], plan.free_seasons[c]
    stats["normalised"] = tried.mappings["normalised"][c]
    return members
