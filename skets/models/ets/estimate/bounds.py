"""The bounds of the parameters, as the box that the solver works in.

The solver needs a box, but beta is at most alpha and gamma at most 1 - alpha. So it works on
shares z in [0, 1], with ``beta = floor + z * (min(alpha, cap) - floor)`` and gamma likewise.
"""

import math
from typing import Any

import numpy as np

from skets.kernels.layout import ALPHA, BETA, GAMMAS, PHI, RHO, START_LEVEL, START_TREND
from skets.kernels.search import Candidates
from skets.models.ets.estimate.forms import Candidate, Search

STEADY_RATE, FADING, SLOPE = 0.25, 1.2, 2.0
"""In sub-daily data with m steps a day, the last hours must not move next week. A form with
autocorrelated errors has alpha up to STEADY_RATE / m and rho up to 1 - FADING / m, and any trend
has beta up to SLOPE / m**2. The user's own values and bounds come first."""

MOST_RHO = 0.9
"""Beyond it, errors stand in for a level that lags a trend, and the forecast falls back to it."""

RATE_NAMES = ("smoothing_level", "smoothing_trend", "damping_trend", "ar_coef")
"""What users call the first entries of z."""

_EDGE = 1e-4  # how far the default ETS bounds stay from 0 and 1
_ETS_DAMPING = (0.8, 0.98)
_HOLT_WINTERS_DAMPING = (0.8, 0.995)
_LARGEST_RHO = 0.99


def per_period(name: str, value: Any, form: Candidate, periods: tuple[int, ...]) -> list[Any]:
    """Pick a seasonal setting's entries for the periods that a form uses."""
    if not isinstance(value, tuple):
        return [value] * len(form.periods)
    if name == "initial_seasonal" and tuple(map(len, value)) != periods:
        sizes = " and ".join(str(len(each)) for each in value)
        wanted = " and ".join(map(str, periods))
        raise ValueError(f"initial_seasonal has {sizes} values, but sp asks for {wanted}.")
    if len(value) != len(periods):
        raise ValueError(
            f"{name} has {len(value)} values for the periods {periods}. Give one each."
        )
    return [value[periods.index(period)] for period in form.periods]


def box_of(spec: Search, form: Candidate, periods: tuple[int, ...]) -> list[list[float]]:
    """Return a form's lower and upper bounds on z, and the floors and caps of its shares."""
    width = GAMMAS + len(periods)
    lower, upper, floor, cap = [0.0] * width, [0.0] * width, [0.0] * width, [math.inf] * width
    edge = 0.0 if spec.classical else _EDGE

    def direct(column: int, default: tuple[float, float]) -> None:
        lower[column], upper[column] = spec.limits(RATE_NAMES[column]) or default

    def share(column: int, limits: tuple[float, float] | None) -> None:
        if limits:
            floor[column], cap[column] = limits
            upper[column] = float(limits[0] < limits[1])
        else:
            lower[column], upper[column] = edge, 1.0 - edge

    lower[PHI] = upper[PHI] = 1.0
    if form.damped:
        direct(PHI, _HOLT_WINTERS_DAMPING if spec.classical else _ETS_DAMPING)
    if form.ar:
        most = 1.0 - FADING / spec.day if spec.day else MOST_RHO if spec.pruned else _LARGEST_RHO
        direct(RHO, (-_LARGEST_RHO, min(most, _LARGEST_RHO)))
    if form.trend and spec.classical:
        direct(BETA, (0.0, 0.0 if form.reserve else 1.0))
    elif form.trend:
        share(BETA, spec.limits("smoothing_trend"))
        if spec.day and not spec.limits("smoothing_trend"):
            cap[BETA] = SLOPE / spec.day**2
    if form.season:
        name = "smoothing_seasonal"
        for k, fixed in enumerate(per_period(name, spec.fixed.get(name), form, periods)):
            share(GAMMAS + k, spec.bounds.get(name) if fixed is None else (fixed, fixed))
    lower[START_LEVEL], upper[START_LEVEL] = -math.inf, math.inf
    if form.trend:
        lower[START_TREND], upper[START_TREND] = -math.inf, math.inf

    least, most = floor[BETA], 1.0 if spec.winters else 1.0 - max(floor[GAMMAS:], default=0.0)
    limits = spec.limits("smoothing_level")
    low, high = limits or (0.0, 1.0)
    slack = 1e-12  # so that 0.7 and 0.3 may sum to one
    if least > high + slack:
        raise ValueError(
            f"smoothing_trend ({least:g}) must not exceed smoothing_level ({high:g}): in ETS it is "
            "the state-space beta, the classical beta* times smoothing_level."
        )
    if most < max(low, least) - slack:
        raise ValueError(
            f"smoothing_seasonal ({1.0 - most:g}) must not exceed 1 - smoothing_level, and "
            f"smoothing_level is at least {max(low, least):g} here. Lower one of them."
        )
    lower[ALPHA], upper[ALPHA] = (
        min(max(min(max(bound, least), most), low), high) for bound in limits or (edge, 1.0 - edge)
    )
    if spec.day and form.ar and not limits:
        upper[ALPHA] = min(max(STEADY_RATE / spec.day, 2.0 * edge, lower[ALPHA]), upper[ALPHA])
    return [lower, upper, floor, cap]


def share_ranges(alpha: np.ndarray, tried: Candidates, c: np.ndarray | int) -> np.ndarray:
    """Return the range of each share's parameter above its floor, by row of alpha."""
    room = np.ones((len(alpha), tried.floor.shape[1]))
    room[:, BETA] = alpha
    room[:, GAMMAS:] -= (alpha * tried.mappings["gamma_within_rest"][c])[:, None]
    return np.minimum(room, tried.cap.take(c, axis=0)) - tried.floor.take(c, axis=0)
