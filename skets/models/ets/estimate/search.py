"""Fit ETS and Holt-Winters: set up the candidates, search, and weigh the results."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.ragged import Lists
from skets.core.series import Series, record_error
from skets.core.settings.smoothing import SmoothingSpec
from skets.kernels.layout import (
    ALPHA,
    BETA,
    GAMMAS,
    LEVEL,
    PHI,
    RHO,
    SEASONS,
    START_LEVEL,
    START_TREND,
    TREND,
    VARIANCE_FLOOR,
    Data,
    Kind,
    Status,
)
from skets.kernels.search import FIT, Fits
from skets.models.ets.estimate import criteria
from skets.models.ets.estimate.bounds import from_shares
from skets.models.ets.estimate.coefficients import optimise_with_regressors
from skets.models.ets.estimate.forms import Search
from skets.models.ets.estimate.initial import length_needed
from skets.models.ets.estimate.optimise import Optimiser
from skets.models.ets.estimate.plan import Plan, make_plan
from skets.models.ets.estimate.starts import Start, start_and_bounds
from skets.models.ets.estimate.weights import ROOT_HEAD_START, weigh
from skets.models.ets.members import Ensemble, Members, blank_members, mark_bounds, multiplies
from skets.preprocess import scale
from skets.preprocess.extent import first_not_positive

AR_LENGTH = 100
"""Shorter series cannot tell autocorrelated errors from a moving level."""

_MOST_LOSS, _MOST_LOSS_BY_VALUE = 2.0, 0.05  # in deviance; the second is 5% of the variance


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
    info = series.info
    plan = make_plan(spec, periods, data.x.shape[1] > 0)
    roots = scale.root(data.y) if spec.root_forms else data.y
    start = start_and_bounds(spec, plan, data, roots, info, periods)
    sizes = _count_parameters(spec, plan, start, data, info)
    results = _screen(spec, plan, data, series, sizes)
    too_large = _skip_large_forms(spec, plan, data, info, sizes, results)
    fits = Fits(*start, results, roots)
    if data.x.shape[1]:
        optimise_with_regressors(plan, data, fits)
    else:
        Optimiser(plan, data, fits).run()
    weights = _judge(spec, plan, series, results, sizes, too_large)
    return _ensemble(plan, data, series, fits, sizes, weights)


def _count_parameters(
    spec: Search, plan: Plan, start: Start, data: Data, info: np.ndarray
) -> Sizes:
    # All series share the bounds before the coefficients, and all candidates share theirs.
    head, nobs = plan.lower.shape[1], info["nobs"][:, None]
    shared, own = np.s_[0, :, :head], np.s_[:, :1, head : head + data.x.shape[1]]
    count = (start.lower[shared] < start.upper[shared]).sum(axis=1) + plan.counted + 0 * nobs
    if data.x.shape[1]:
        count += (start.lower[own] < start.upper[own]).sum(axis=2)
    penalty = criteria.penalty(spec.criterion, count, count - plan.shrunk, nobs)
    jacobian = scale.root_jacobian(data)[:, None] if spec.root_forms else np.zeros((len(info), 1))
    return Sizes(count, penalty, jacobian * plan.tried.forms["root"])


def _judge(
    spec: Search,
    plan: Plan,
    series: Series,
    results: np.ndarray,
    sizes: Sizes,
    too_large: np.ndarray,
) -> np.ndarray:
    """Return the candidates' weights. A series without a usable candidate gets a fit error."""
    status, f = results["status"], results["f"] - results["shrinkage"]
    exact = f <= series.info["nobs"][:, None] * np.log(VARIANCE_FLOOR * 1e2)
    status[too_large & ~exact] = Status.TOO_SHORT.value
    why = (
        "no fit keeps every prediction positive, as multiplicative parts need. "
        "Use additive parts, or free the fixed values."
    )
    record_error(series, (status > Status.DIVERGENT.value).all(axis=1), why)
    # Among exact fits the likelihood is rounding noise. The smallest is best, on the data itself.
    size = sizes.n_params + 0.5 * plan.tried.forms["root"]
    return weigh(spec, status, f + results["penalty"], np.where(exact, size, np.inf))


def _ensemble(
    plan: Plan, data: Data, series: Series, fits: Fits, sizes: Sizes, weights: np.ndarray
) -> Ensemble:
    """Keep the candidates that have weight as members, heaviest first."""
    info, (z, lower, upper, results, _) = series.info, fits
    status, f = results["status"], results["f"] - results["shrinkage"]
    deviance = f + criteria.deviance_offset(data, info, info["nobs"])[:, None] + sizes.jacobian
    rank = np.argsort(-weights, axis=1, kind="stable")
    # A series with a fit error keeps one member, to be blanked by the caller.
    counts = np.maximum((weights > 0.0).sum(axis=1), 1)
    i, place = np.nonzero(np.arange(len(plan.candidates)) < counts[:, None])
    c = rank[i, place]
    cells = i * len(plan.candidates) + c

    def pick(table: np.ndarray) -> np.ndarray:
        return table.reshape(weights.size, *table.shape[2:]).take(cells, axis=0)

    members = _members(plan, estimates := pick(z), c, data.x.shape[1])
    stats = members.stats
    stats["weight"], stats["loglik"] = pick(weights), -0.5 * pick(deviance)
    stats["n_params"], stats["nobs"] = pick(sizes.n_params), info["nobs"][i]
    stats["sigma2"] = np.exp(pick(f) / stats["nobs"])  # as F implies it, until it is measured
    stats["n_shrunk"], stats["free_seasons"] = plan.shrunk[c], plan.free_seasons[c]
    stats["normalised"] = plan.tried.mappings["normalised"][c]
    head = plan.lower.shape[1]  # all series share these bounds
    mark_bounds(stats, estimates[:, :head], lower[0, c, :head], upper[0, c, :head])
    stats["n_iter"], stats["status"] = pick(results["steps"]), pick(status)
    considered = _considered(plan, series, status, deviance + sizes.penalty, weights)
    return Ensemble(series, members, ragged.offsets_of(counts), considered)


def _considered(
    plan: Plan, series: Series, status: np.ndarray, criterion: np.ndarray, weights: np.ndarray
) -> Lists:
    """Return the candidates that each series considered."""
    listed = status != Status.NOT_TRIED.value
    counts, cells = listed.sum(axis=1), listed.ravel().nonzero()[0]
    considered = plan.considered.take(cells % len(plan.considered))
    status, criterion = status.take(cells), criterion.take(cells)
    considered["weight"], considered["status"] = weights.take(cells), status
    fitted = (status <= Status.PRUNED.value) & (criterion < np.inf)
    considered["criterion"] = np.where(fitted, criterion, np.nan)
    for k, offered in enumerate(series.periods.T):
        for period, used in plan.users.items():
            has = ((offered == period)[:, None] & used).take(cells)
            considered["periods"] |= has.astype(np.uint32) << k
    return Lists(considered, ragged.offsets_of(counts))


def restate_likelihood(fit: Ensemble, sigma2: np.ndarray, log_units: np.ndarray) -> np.ndarray:
    """Make the members' likelihoods exact. After an unchecked last step they were predictions.

    Return which series the predictions have misled. That happens where alpha is near zero, since
    a small move in the damping or the first trend then carries through the whole series.
    """
    stats = fit.members.stats
    change = stats["nobs"] * np.log(np.maximum(sigma2, VARIANCE_FLOOR) / stats["sigma2"])
    change += 2.0 * log_units
    loss = np.add.reduceat(stats["weight"] * change, fit.offsets[:-1])
    change[~np.isfinite(change)] = 0.0
    stats["loglik"] -= 0.5 * change
    considered, members = fit.weighted_candidates
    fit.candidates.values["criterion"][considered] += change[members]
    return ~(loss < _MOST_LOSS + _MOST_LOSS_BY_VALUE * fit.info["nobs"])


def _screen(spec: Search, plan: Plan, data: Data, series: Series, sizes: Sizes) -> np.ndarray:
    """Return blank results. The candidates that suit a series are due; the others say why not."""
    forms, nobs, length = plan.tried.forms, series.info["nobs"], data.end - data.begin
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
    spec: Search, plan: Plan, data: Data, info: np.ndarray, sizes: Sizes, results: np.ndarray
) -> np.ndarray:
    """Mark the forms with too many parameters for a series, unless they are its smallest.

    A line or a cycle that fits three values or more exactly is still worth continuing, so the
    forms that can do so stay due.
    """
    forms, nobs, (n_params, penalty, _) = plan.tried.forms, info["nobs"][:, None], sizes
    if not (costly := ~np.isfinite(penalty) | (n_params >= nobs)).any():
        return costly
    fewest = np.where(results["due"], n_params, n_params.max()).min(axis=1, keepdims=True)
    too_large = results["due"] & costly & (n_params > fewest) & (not spec.classical)
    rigid = ~(forms["damped"] | forms["ar"]) & (nobs > 2 + data.x.shape[1])
    results["due"] &= ~too_large | rigid
    return too_large


def _members(plan: Plan, z: np.ndarray, c: np.ndarray, n_regressors: int) -> Members:
    """Unpack estimates of z, which belong to the candidates c."""
    tried, head = plan.tried, plan.lower.shape[1]
    n_seasons = z.shape[1] - head - n_regressors
    members = blank_members(len(z), head - GAMMAS, n_regressors, n_seasons)
    values = from_shares(z, tried, c)
    members = members._replace(forms=tried.forms.take(c), periods=tried.periods.take(c, axis=0))
    for name, column in (("alpha", ALPHA), ("beta", BETA), ("phi", PHI), ("rho", RHO)):
        members.rates[name] = values[:, column]
    members.stats["beta_star"] = z[:, BETA]
    members.gammas[:] = values[:, GAMMAS:]
    members.coef[:] = z[:, head : head + n_regressors]
    members.initial[:, LEVEL], members.initial[:, TREND] = z[:, START_LEVEL], z[:, START_TREND]
    members.initial[:, SEASONS:] = z[:, head + n_regressors :]
    return members
