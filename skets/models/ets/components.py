"""The members' states, and their forecasts split into level, trend and season.

Members on the square root are shown in the data's units: each part is what it adds to the square.
"""

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Columns, Query
from skets.kernels import runs
from skets.kernels.layout import LEVEL, Kind
from skets.models.ets import filtering
from skets.models.ets.members import Ensemble, one_each
from skets.models.ets.moments import regression
from skets.models.model import Sums
from skets.preprocess import scale
from skets.preprocess.days.marked import MarkedDays
from skets.preprocess.regressors import Regressors


def states(fit: Ensemble, batch: Batch) -> Columns:
    """Return the heaviest member's states after each step, by [series, position]."""
    lead, query = one_each(fit.series, fit.heaviest), Query.of_history(batch)
    members, forms = lead.members, lead.members.forms[:, None]
    trace = filtering.replay(
        lead, batch, batch.lengths, runs.NEW_SEASONS + members.periods.shape[1]
    )
    rows, exponent = trace.rows[:, query.rows(batch)], fit.info["exponent"][:, None]
    level, root, multiplies = rows[runs.NEW_LEVEL], forms["root"], forms["season"] == Kind.MUL.value

    def rescale(part: np.ndarray, is_ratio: np.ndarray) -> np.ndarray:
        part = np.where(root, scale.square(level + part) - scale.square(level), part)
        return np.where(is_ratio, part, np.ldexp(part, exponent))

    periods = members.periods.T[:, :, None]
    seasons = np.where(periods > 0, rows[runs.NEW_SEASONS :], multiplies)
    noise = root * members.stats["sigma2"][:, None]
    columns = {
        "level": np.ldexp(scale.square_where(root, level) + noise, exponent),
        "trend": rescale(rows[runs.NEW_TREND], forms["trend"] == Kind.MUL.value),
        "seasonal": rescale(np.where(multiplies, seasons.prod(0), seasons.sum(0)), multiplies),
    }
    if (np.count_nonzero(fit.series.periods, axis=1) > 1).any():
        for period in np.unique(fit.series.periods[fit.series.periods > 0]):
            used = period == periods
            own = np.where(used.any(axis=0), (seasons * used).sum(axis=0), multiplies)
            columns[f"seasonal_{period}"] = rescale(own, multiplies)
    if batch.x.shape[1]:
        columns["regression"] = np.ldexp(regression(lead, query) + np.zeros(level.shape), exponent)
    deviation, innovation = np.sqrt(members.stats["sigma2"])[:, None], rows[runs.INNOVATION]
    standardised = np.where(deviation == 0.0, 0.0 * innovation, innovation / deviation)
    return columns | {"standardised_residual": standardised}


def marginal_effects(fit: Ensemble, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Return the effects that were taken out beforehand, as they act at today's level.

    First come their amounts on the transformed scale, and then the factors that take those to the
    members' scale. For a regressor of zeros and ones that is the whole step, for others the slope.
    """
    members, found = fit.heaviest, Regressors.of(fit.series, batch)
    level = np.abs(members.state[:, [LEVEL]])
    root = np.where(members.forms["root"][:, None], level, np.sqrt(level))
    slope = found.coef / np.where(found.in_logs, found.centre, 1.0)
    coef = np.where(
        found.factor[:, None], root * np.where(batch.flags, np.expm1(slope), slope), slope
    )
    step = np.where(batch.flags, np.maximum(coef, -root), 0.0)
    return coef, np.where(fit.info["root"][:, None], 2.0 * root + step, 1.0)


def level_and_coefficients(fit: Ensemble, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    members, exponent = fit.heaviest, fit.info["exponent"][:, None]
    coef = members.coef
    if fit.series.get(Regressors):
        coef = coef + np.multiply(*marginal_effects(fit, batch))
    if marked := fit.series.get(MarkedDays):
        coef = coef + marked.coef
    level = members.state[:, [LEVEL]] ** (1 + members.forms["root"][:, None])
    return np.ldexp(level, exponent), np.ldexp(coef, exponent)


def partial_sums(fit: Ensemble, query: Query) -> Sums:
    members, steps = fit.members, query.ahead(fit.series)
    trace = filtering.project(fit, steps.max(), filtering.ERRORS)
    cells = trace.offsets[:-1, None] + steps[fit.owner] - 1
    total, base, season = trace.rows[[runs.PREDICTION, runs.BASE, runs.SEASON]].take(cells, axis=1)
    multiplies, root = members.forms["season"] == Kind.MUL.value, members.forms["root"][:, None]
    level = members.state[:, [LEVEL]] + np.zeros_like(base)
    mean = np.where(multiplies[:, None], base * season, base + season)
    sums = level, base, mean, total + regression(fit, query)
    return Sums(*(fit.average(scale.square_where(root, each)) for each in sums))


def ending_in(fit: Ensemble, sums: Sums, total: np.ndarray, floored: np.ndarray) -> Sums:
    """Make the sums end in ``total``, the mean of a distribution. NaN there marks a closed phase.

    A trend stops at the floor. The level takes what the distribution's skew and tails add.
    """
    level, base, mean, own = sums
    stop = np.where(floored, np.maximum(-base, 0.0), 0.0)
    base, mean, own = base + stop, mean + stop, own + stop
    closed = np.isnan(total) & ~np.isnan(own)
    gap = np.where(closed, 0.0, total - own)
    multiplies = (fit.members.forms["season"][fit.offsets[:-1]] == Kind.MUL.value)[:, None]
    lift = np.where(multiplies & (mean > 0.0) & (base > 0.0), gap * base / mean, gap)
    rest = own - mean
    mean = np.where(closed, -rest, mean + gap)
    return Sums(level + lift, base + lift, mean, mean + rest)


def split(fit: Ensemble, query: Query, sums: Sums) -> Columns:
    """Turn the sums into parts that add or multiply as the heaviest member's do."""
    members, first, exponent = fit.members, fit.offsets[:-1], fit.info["exponent"][:, None]
    level, base, mean, total = sums

    def part(kind: str, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        ratio = np.where(after == before, 1.0, after / before)
        multiplies = (members.forms[kind] == Kind.MUL.value)[first, None]
        return np.where(multiplies, ratio, np.ldexp(after - before, exponent))

    columns = {"level": np.ldexp(level, exponent), "trend": part("trend", level, base)}
    columns["seasonal"] = part("season", base, mean)
    effect = fit.average(regression(fit, query) + np.zeros((len(members.forms), base.shape[1])))
    if query.x.shape[2]:
        columns["regression"] = np.ldexp(effect, exponent)
    if members.forms["ar"].any():
        columns["autoregression"] = np.ldexp(total - mean - effect, exponent)
    return columns
