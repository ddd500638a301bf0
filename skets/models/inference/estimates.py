"""The heaviest member's estimates as users give and read them."""

from typing import NamedTuple

import numpy as np

from skets.kernels.layout import LEVEL, SEASONS, TREND, Kind
from skets.models.batch import Batch
from skets.models.predict import sparse
from skets.models.record import Members, Record

ROOT_SHIFT = -2.0
"""A model of the root is reported as Box-Cox with lambda 0.5 has it: of 2 * sqrt(y) - 2."""

_MOST_GROWTH = 1e6  # tracing a state further back than this would round it away


class InitialStates(NamedTuple):
    """By series, in the data's units (after any Box-Cox transform)."""

    origin: np.ndarray  # the position that they come before
    level: np.ndarray
    trend: np.ndarray
    seasons: np.ndarray  # the periods end to end, each oldest first


def unit_of(kind: np.ndarray | int, record: Record, members: Members) -> np.ndarray:
    """Return the exponent of a component's unit. A ratio has none."""
    exponent = record.info["exponent"]
    exponent = np.where(members.forms["root"], exponent // 2 + 1, exponent)
    return np.where(kind == Kind.MUL.value, 0, exponent)


@np.errstate(all="ignore")
def initial_states(record: Record, members: Members) -> InitialStates:
    """Trace the initial states back through leading gaps, to the start of the series."""
    lead, phi = record.info["lead"], members.rates["phi"]
    grows = members.forms["trend"] == Kind.MUL.value
    level, trend = members.initial[:, LEVEL], members.initial[:, TREND]
    seasons = members.initial[:, SEASONS:]
    origin = lead
    if lead.any():
        slope = np.where(grows, np.log(trend), trend) / phi**lead
        rise = slope * np.where(phi == 1.0, lead, phi * (1.0 - phi**lead) / (1.0 - phi))
        safe = (phi**lead * _MOST_GROWTH > 1.0) & ~(grows & (abs(rise) > np.log(_MOST_GROWTH)))
        back = safe & (lead > 0)
        origin = np.where(back, 0, lead)
        level = np.where(back, np.where(grows, level / np.exp(rise), level - rise), level)
        trend = np.where(back, np.where(grows, np.exp(slope), slope), trend)
        seasons = seasons.copy()
        for i in np.flatnonzero(back):
            edges = np.cumsum(members.periods[i])
            for cycle in np.split(seasons[i], edges)[:-1]:
                cycle[:] = np.roll(cycle, lead[i])
    return InitialStates(
        origin,
        np.ldexp(level, unit_of(Kind.ADD, record, members)) + ROOT_SHIFT * members.forms["root"],
        np.ldexp(trend, unit_of(members.forms["trend"], record, members)),
        np.ldexp(seasons, unit_of(members.forms["season"], record, members)[:, None]),
    )


@np.errstate(all="ignore")
def variance(record: Record, members: Members) -> np.ndarray:
    return np.ldexp(members.stats["sigma2"], 2 * unit_of(members.forms["error"], record, members))


def _is_flag(batch: Batch) -> np.ndarray:
    """Tell which regressors of each series are only ever zero or one."""
    either = (batch.x == 0.0) | (batch.x == 1.0) | np.isnan(batch.x)
    return np.logical_and.reduceat(either, batch.offsets[:-1])


def marginal_effects(record: Record, batch: Batch) -> np.ndarray:
    """Return the factors that take ``Series.coef`` to the members' scale, at the current level.

    For a regressor of zeros and ones that is the whole step, and for others the slope.
    """
    members, series = record.heaviest, record.series
    level = np.abs(members.state[:, [LEVEL]])
    root = np.where(members.forms["root"][:, None], level, np.sqrt(level))
    step = np.where(_is_flag(batch), np.maximum(series.coef, -root), 0.0)
    return np.where(record.info["root"][:, None], 2.0 * root + step, 1.0)


@np.errstate(all="ignore")
def coefficients(record: Record, batch: Batch) -> np.ndarray:
    """Return each regressor's effect in the data's units (after any Box-Cox transform)."""
    members, series, exponent = record.heaviest, record.series, record.info["exponent"][:, None]
    if not (series.coef.any() or series.closing.any() or record.info["sparse"].any()):
        return np.ldexp(members.coef, exponent)
    coef = np.ldexp(members.coef + series.coef * marginal_effects(record, batch), exponent)
    level = members.state[:, [LEVEL]] ** (1 + members.forms["root"][:, None])
    level = np.ldexp(level, exponent)
    if len(rows := np.flatnonzero(record.info["sparse"])):
        own = batch.take(rows)
        level[rows], coef[rows] = sparse.level_and_coefficients(
            record.take(rows), own, _is_flag(own)
        )
    return np.where(series.closing != 0, -series.closing * level, coef)
