"""Which periods get seasonal states, and which get a smooth season."""

from typing import NamedTuple

import numpy as np

from skets.models.record import Series
from skets.models.settings.spec import Spec

YEAR = 365.25
"""In days."""

LONG = 50
FEW_CYCLES = 10
"""A given period is smooth if it is at least ``LONG`` and the series has fewer cycles than this."""

_CYCLES_TO_COMPARE = 3


class Offer(NamedTuple):
    """By [series, period], padded with zeros."""

    whole: np.ndarray  # ``Series.periods``, less those that are smooth
    smooth: np.ndarray


def is_year(period: np.ndarray, step_days: np.ndarray) -> np.ndarray:
    """Tell which periods stand for the calendar's year, as 52, 260, 365 and 365.25 do."""
    return np.abs(period * step_days / YEAR - 1.0) < 0.01


def names(period: np.ndarray, step_days: np.ndarray) -> np.ndarray:
    """Name smooth seasons as ``components`` does. A period of zero has an empty name."""
    plain = np.array([f"smooth_{each:g}" if each else "" for each in period])
    return np.where(is_year(period, step_days), "yearly", plain)


def divide(spec: Spec, series: Series) -> Offer:
    """Divide the periods on offer, and choose the cycle that the stages allow for."""
    info = series.info
    length = (info["known"] - info["lead"])[:, None]
    whole = series.periods * spec.seasonal
    smooth = np.zeros((len(info), 0))
    if spec.seasonal and (spec.fractions or spec.effects):
        whole, smooth = _smooth_periods(spec, whole, length, info["step_days"][:, None])
    if whole.shape[1]:
        # The longest period with enough cycles to compare, or else the shortest with two.
        longest = np.where(_CYCLES_TO_COMPARE * whole <= length, whole, 0).max(axis=1)
        shortest = np.where(whole > 0, whole, length).min(axis=1)
        info["cycle"] = np.where(
            longest, longest, np.where(2 * shortest <= length[:, 0], shortest, 1)
        )
    return Offer(whole, smooth)


def _smooth_periods(
    spec: Spec, whole: np.ndarray, length: np.ndarray, step_days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    smooth = np.tile(np.array(spec.fractions, float), (len(whole), 1))
    if spec.effects and (step_days.any() or whole.max(initial=0) >= LONG):
        yearly = is_year(whole, step_days)
        given = (spec.sp is not None) & (whole >= LONG) & (length < FEW_CYCLES * whole)
        # A period that a shorter one divides, as the day does the week, keeps its states.
        for other in whole.T:
            given &= (whole <= other[:, None]) | (whole % other[:, None] > 0)
        moved = (yearly | given) & (not spec.season_pinned)
        year = np.where(step_days > 0.0, YEAR / step_days, 0.0).round(2)
        offered = year * (spec.sp is None) * ~yearly.any(axis=1, keepdims=True)
        chosen = np.where(yearly & (spec.sp is None), year, whole)
        whole, smooth = whole * ~moved, np.hstack([smooth, chosen * moved, offered])
    # Shortest first, and the padding last.
    smooth = np.sort(np.where(smooth > 0.0, smooth, np.inf), axis=1)
    smooth = smooth[:, np.isfinite(smooth).any(axis=0)]
    return whole, np.where(np.isfinite(smooth), smooth, 0.0)
