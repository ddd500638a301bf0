"""Which periods get seasonal states, and which get a smooth season."""

from typing import NamedTuple

import numpy as np

from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import HOUR, YEAR, Timing

LONG = 50
FEW_CYCLES = 10
"""A given period is smooth if it is at least ``LONG`` and the series has fewer cycles than this."""

_CYCLES_TO_COMPARE = 3
_LEAST_IN_AN_HOUR = 12


class Offer(NamedTuple):
    """By [series, period], padded with zeros."""

    whole: np.ndarray  # ``Series.periods``, less those that are smooth
    smooth: np.ndarray


def with_the_hour(timing: Timing) -> Timing:
    """Put the hour before the cycles of data that is a few minutes apart, or less."""
    hour = np.rint(HOUR / timing.step)
    fine = (hour >= _LEAST_IN_AN_HOUR) & (np.abs(hour * timing.step / HOUR - 1.0) < 1e-6)
    if not fine.any():
        return timing
    cycles = np.column_stack([np.where(fine, hour, 0).astype(np.int64), timing.cycles])
    return timing._replace(cycles=np.where(fine[:, None], cycles, np.roll(cycles, -1, axis=1)))


def divide(spec: Spec, series: Series) -> Offer:
    """Divide the periods on offer."""
    whole = series.periods * spec.seasonal
    long = spec.effects and (series.timing.is_dated.any() or whole.max(initial=0) >= LONG)
    if not (spec.seasonal and (spec.fractions or long)):
        return Offer(whole, np.zeros((len(whole), 0)))
    return _with_smooth_periods(spec, whole, _lengths(series), series.timing)


def _lengths(series: Series) -> np.ndarray:
    return (series.info["known"] - series.info["lead"])[:, None]


def compared_cycle(series: Series, whole: np.ndarray) -> np.ndarray | int:
    """Return the longest period with enough cycles to compare, else the shortest with two, or 1."""
    length = _lengths(series)
    if not whole.shape[1]:
        return 1
    longest = np.where(_CYCLES_TO_COMPARE * whole <= length, whole, 0).max(axis=1)
    shortest = np.where(whole > 0, whole, length).min(axis=1)
    return np.where(longest, longest, np.where(2 * shortest <= length[:, 0], shortest, 1))


def _with_smooth_periods(
    spec: Spec, whole: np.ndarray, length: np.ndarray, timing: Timing
) -> Offer:
    smooth = np.tile(np.array(spec.fractions, float), (len(whole), 1))
    if spec.effects:
        yearly = timing.is_year(whole)
        given = (spec.sp is not None) & (whole >= LONG) & (length < FEW_CYCLES * whole)
        # A period that a shorter one divides, as the day does the week, keeps its states.
        for other in whole.T:
            given &= (whole <= other[:, None]) | (whole % other[:, None] > 0)
        moved = (yearly | given) & (not spec.season_pinned)
        year = np.where(timing.is_dated, YEAR / timing.step, 0.0).round(2)[:, None]
        offered = year * (spec.sp is None) * ~yearly.any(axis=1, keepdims=True)
        chosen = np.where(yearly & (spec.sp is None), year, whole)
        whole, smooth = whole * ~moved, np.hstack([smooth, chosen * moved, offered])
    # Shortest first, and the padding last.
    smooth = np.sort(np.where(smooth > 0.0, smooth, np.inf), axis=1)
    smooth = smooth[:, np.isfinite(smooth).any(axis=0)]
    return Offer(whole, np.where(np.isfinite(smooth), smooth, 0.0))
