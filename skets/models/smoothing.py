"""Fit ETS and Holt-Winters: set up the candidates, search, and weigh the results."""

import numpy as np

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
from skets.models import criteria, ragged
from skets.models.initial import length_needed
from skets.models.optimise import Optimiser
from skets.models.plan import Plan, from_shares, make_plan
from skets.models.record import (
    TRIAL,
    Members,
    Record,
    Series,
    blank_members,
    mark_bounds,
    multiplies,
)
from skets.models.smoothing_spec import SmoothingSpec
from skets.models.starts import start_and_bounds
from skets.models.survey import blame, first_not_positive

TEMPERATURE = 6.0
"""Weights are exp(-difference in criterion / this). Akaike's 2 trusts the leader too much."""

LEAST_WEIGHT = 0.05
"""A candidate lighter than this beside the heaviest is left out of the combination."""

AR_LENGTH = 100
"""Shorter series cannot tell autocorrelated errors from a moving level."""


def usable_periods(spec: SmoothingSpec, series: Series) -> np.ndarray:
    """Return the periods that each series supports, and blame it where it lacks a pinned one."""
    offered, length = series.periods, series.info["known"] - series.info["lead"]
    if spec.season == Kind.NONE:
        return np.zeros_like(offered)
    if spec.season is not None:
        why = "a seasonal model needs a period, and there is none. Set sp to 2 or more."
        blame(series, ~offered.any(axis=1), why)
    if "initial_seasonal" in spec.fixed:
        if spec.sp is None:  # of the calendar's periods, those that the states are for
            why = "initial_seasonal is given, but the index shows no period. Set sp."
            blame(series, ~offered.any(axis=1), why)
            given = np.isin(offered, [len(each) for each in spec.fixed["initial_seasonal"]])
            return np.where(given | ~given.any(axis=1, keepdims=True), offered, 0)
        return offered
    needed = np.zeros_like(offered)
    for period in np.unique(offered):
        needed[offered == period] = length_needed(spec.initialization, (period,), False)
    enough = needed <= length[:, None]
    if spec.season is not None and offered.shape[1]:
        least = needed[:, 0] if spec.sp is None else needed.max(axis=1)
        blame(
            series,
            short := least > length,
            (
                f"a seasonal model needs two full cycles: at least {want} values, but there are "
                f'{have}. Give initial_seasonal, or set seasonal to "auto" or None.'
                for want, have in zip(least[short], length[short], strict=True)
            ),
        )
    return np.where(enough, offered, 0)


def fit_group(spec: SmoothingSpec, data: Data, series: Series, periods: tuple[int, ...]) -> Record:
    """Fit series that all support ``periods``. Those that no form fits get a fault."""
    info, n_regressors = series.info, data.x.shape[1]
    plan = make_plan(spec, periods, n_regressors > 0)
    tried = plan.tried
    z, lower, upper = start_and_bounds(spec, plan, data, info, periods)
    free = lower < upper
    n_params = free[:, :, : plan.lower.shape[1] + n_regressors].sum(axis=2) + plan.counted
    nobs = info["nobs"][:, None]
    penalty = criteria.penalty(spec.criterion, n_params, n_params - plan.shrunk, nobs)
    status = _eligibility(spec, plan, data, series)
    too_large = _too_large(spec, status, n_params, penalty, nobs)
    # Even so, a line or a cycle that fits three values or more exactly is worth continuing.
    rigid = ~(tried.forms["damped"] | tried.forms["ar"]) & (nobs > 2 + n_regressors)
    status[too_large & ~rigid] = Status.TOO_SHORT.value
    results = np.zeros(status.shape, FIT)
    results["status"], results["f"] = status, np.inf
    results["penalty"] = np.where(np.isfinite(penalty), penalty, 1e6 * n_params)
    Optimiser(plan, data, Fits(z, lower, upper, results)).run()
    status, f = results["status"], results["f"] - results["shrinkage"]

    exact = f <= nobs * np.log(VARIANCE_FLOOR * 1e2)
    status[too_large & ~exact] = Status.TOO_SHORT.value
    weights = _weights(spec, status, f, results["penalty"], exact)
    why = (
        "no fit keeps every prediction positive, as multiplicative parts need. "
        "Use additive parts, or free the fixed values."
    )
    blame(series, (status > Status.WILD.value).all(axis=1), why)
    deviance = f + criteria.deviance_offset(data, info, info["nobs"])[:, None]

    # Heaviest first. A series at fault keeps one member, to be blanked by the caller.
    rank = np.argsort(-weights, axis=1, kind="stable")
    counts = np.maximum((weights > 0.0).sum(axis=1), 1)
    i, place = np.nonzero(np.arange(len(plan.candidates)) < counts[:, None])
    c = rank[i, place]
    members = _members(plan, z[i, c], c, n_regressors)
    stats = members.stats
    stats["weight"], stats["loglik"] = weights[i, c], -0.5 * deviance[i, c]
    stats["n_params"], stats["nobs"] = n_params[i, c], info["nobs"][i]
    stats["n_shrunk"], stats["free_seasons"] = plan.shrunk[c], plan.free_seasons[c]
    stats["normalised"] = tried.mappings["normalised"][c]
    mark_bounds(stats, *(each[i, c, : plan.lower.shape[1]] for each in (z, lower, upper)))
    stats["n_iter"], stats["status"] = results["steps"][i, c], status[i, c]

    trials = _trials(plan, series, status, deviance + penalty, weights)
    return Record(series, members, ragged.offsets_of(counts), *trials)


def _trials(
    plan: Plan, series: Series, status: np.ndarray, criterion: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the table of the candidates that each series considered, and its offsets."""
    trials = np.zeros(status.shape, TRIAL)
    trials["form"], trials["weight"], trials["status"] = plan.tried.forms, weights, status
    trials["criterion"] = np.where(status <= Status.OUTCLASSED.value, criterion, np.nan)
    for k, period in enumerate(series.periods.T):
        has = (plan.tried.periods[None] == period[:, None, None]).any(axis=2)
        trials["periods"] |= (has & (period[:, None] > 0)).astype(np.uint32) << k
    listed = status != Status.NOT_TRIED.value
    return trials[listed], ragged.offsets_of(listed.sum(axis=1))


def _eligibility(spec: SmoothingSpec, plan: Plan, data: Data, series: Series) -> np.ndarray:
    """Mark the candidates to fit as ``CONVERGED``, and the others with the reason."""
    forms, nobs = plan.tried.forms, series.info["nobs"]
    status = np.zeros((len(nobs), len(forms)), np.int8)
    length = data.end - data.begin
    if spec.ar is None:
        status[(nobs < AR_LENGTH)[:, None] & forms["ar"]] = Status.NOT_TRIED.value

    def rule_out(mask: np.ndarray, reason: Status) -> np.ndarray:
        status[mask & (status == 0)] = reason.value
        return (status != 0).all(axis=1)

    at = first_not_positive(data)
    none_left = rule_out((at >= 0)[:, None] & multiplies(forms), Status.NOT_POSITIVE)
    after = " (after Box-Cox: not positive)" if spec.boxcox is not False else ""
    why = f"multiplicative parts need positive data, but there is {{value}} at {{at}}{after}. "
    blame(series, none_left, why + 'Use "add" or "auto" for them.', at + series.info["lead"])

    if spec.initialization in ("heuristic", "simple"):
        least = np.array([length_needed(spec.initialization, (), t) for t in forms["trend"]])
        why = (
            f'initialization_method="{spec.initialization}" needs at least {least.min()} values. '
            'Use "estimated".'
        )
        blame(series, rule_out(length[:, None] < least, Status.TOO_SHORT), why)
    return status


def _too_large(
    spec: SmoothingSpec,
    status: np.ndarray,
    n_params: np.ndarray,
    penalty: np.ndarray,
    nobs: np.ndarray,
) -> np.ndarray:
    """Mark the forms that a series cannot pay for, unless they are its smallest."""
    eligible = status == Status.CONVERGED.value
    fewest = np.where(eligible, n_params, n_params.max()).min(axis=1, keepdims=True)
    costly = ~np.isfinite(penalty) | (n_params >= nobs)
    return eligible & costly & (n_params > fewest) & (not spec.classical)


def _weights(
    spec: SmoothingSpec, status: np.ndarray, f: np.ndarray, penalty: np.ndarray, exact: np.ndarray
) -> np.ndarray:
    sound = status <= Status.MAXITER.value
    # A wild fit is the last resort, and then only the best one.
    stranded = ~sound.any(axis=1, keepdims=True)
    usable = sound | (stranded & (status == Status.WILD.value))
    score = np.where(usable, f + penalty, np.inf)
    exact = exact & usable
    has_exact = exact.any(axis=1, keepdims=True)
    # Among exact fits the likelihood is rounding noise: take the smallest, additive if it can.
    tie_break = 1e-6 * np.arange(score.shape[1])[::-1]
    score = np.where(has_exact, np.where(exact, penalty + tie_break, np.inf), score)
    best = np.arange(score.shape[1]) == score.argmin(axis=1)[:, None]
    if not spec.combine:
        return best.astype(float)
    weights = np.exp((score.min(axis=1, keepdims=True) - score) / TEMPERATURE)
    weights = np.where(stranded | has_exact, best, np.where(weights >= LEAST_WEIGHT, weights, 0.0))
    return weights / weights.sum(axis=1, keepdims=True)


def _members(plan: Plan, z: np.ndarray, c: np.ndarray, n_regressors: int) -> Members:
    """Unpack estimates of z, which belong to the candidates c."""
    tried, head = plan.tried, plan.lower.shape[1]
    n_seasons = z.shape[1] - head - n_regressors
    members = blank_members(len(z), head - GAMMAS, n_regressors, n_seasons)
    values = from_shares(z, tried, c)
    members.forms[:], members.periods[:] = tried.forms.take(c), tried.periods[c]
    for name, column in (("alpha", ALPHA), ("beta", BETA), ("phi", PHI), ("rho", RHO)):
        members.rates[name] = values[:, column]
    members.stats["beta_star"] = z[:, BETA]
    members.gammas[:] = values[:, GAMMAS:]
    members.coef[:] = z[:, head : head + n_regressors]
    members.initial[:, LEVEL], members.initial[:, TREND] = z[:, START_LEVEL], z[:, START_TREND]
    members.initial[:, SEASONS:] = z[:, head + n_regressors :]
    return members
