"""The heaviest member's estimates as users give and read them."""

from typing import NamedTuple

import numpy as np

from skets.kernels.layout import LEVEL, SEASONS, TREND, Kind
from skets.models.ets.members import Ensemble, Members

ROOT_SHIFT = -2.0
"""A model of the root is reported as Box-Cox with lambda 0.5 has it: of 2 * sqrt(y) - 2."""

_MOST_GROWTH = 1e6  # tracing a state further back than this would round it away


class InitialStates(NamedTuple):
    """By series, in the data's units (after any Box-Cox transform)."""

    origin: np.ndarray  # the position that they come before
    level: np.ndarray
    trend: np.ndarray
    seasons: np.ndarray  # the periods end to end, each oldest first


def unit_of(kind: np.ndarray | int, fit: Ensemble, members: Members) -> np.ndarray:
    """Return the exponent of a component's unit. A ratio has none."""
    exponent = fit.info["exponent"]
    exponent = np.where(members.forms["root"], exponent // 2 + 1, exponent)
    return np.where(kind == Kind.MUL.value, 0, exponent)


@np.errstate(all="ignore")
def initial_states(fit: Ensemble, members: Members) -> InitialStates:
    """Trace the initial states back through leading gaps, to the start of the series."""
    lead, phi = fit.info["lead"], members.rates["phi"]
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
        np.ldexp(level, unit_of(Kind.ADD, fit, members)) + ROOT_SHIFT * members.forms["root"],
        np.ldexp(trend, unit_of(members.forms["trend"], fit, members)),
        np.ldexp(seasons, unit_of(members.forms["season"], fit, members)[:, None]),
    )


@np.errstate(all="ignore")
def variance(fit: Ensemble, members: Members) -> np.ndarray:
    return np.ldexp(members.stats["sigma2"], 2 * unit_of(members.forms["error"], fit, members))
