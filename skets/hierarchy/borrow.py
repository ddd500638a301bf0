"""A season for a series that is too young to show its own: that of its established siblings."""

import copy
import dataclasses

import numpy as np
from scipy import ndimage

from skets.core.settings.spec import Spec
from skets.forecasters.base import SmoothingForecaster
from skets.forecasters.smoothing import SmoothingFit
from skets.hierarchy.history import History
from skets.hierarchy.structure import Structure
from skets.panel.calendar import Calendar
from skets.panel.panel import Panel

CYCLES = 2
"""A series needs this many cycles for a season of its own."""

OFF_SEASON = 0.25
"""Where the index is below this, dividing by it would blow a stray sale up into a new level."""

_LEAD = 2.0  # the log odds on the siblings' season, before a young series has shown anything

_NO_SEASON = {"sp": 1, "seasonal": None, "smoothing_seasonal": None, "initial_seasonal": None}


def period_of(spec: Spec, calendar: Calendar) -> int:
    """Return the shortest seasonal period that a forecaster would try, or 1."""
    periods = calendar.cycles if spec.sp is None else (*spec.sp, *spec.fractions)
    return round(min((each for each in periods if each > 1), default=1)) if spec.seasonal else 1


def without_season(forecaster: SmoothingForecaster) -> SmoothingForecaster:
    twin = copy.copy(forecaster)
    twin.__dict__.update({name: value for name, value in _NO_SEASON.items() if hasattr(twin, name)})
    return twin


def choose_parents(
    structure: Structure, history: History, filled: np.ndarray, established: np.ndarray, period: int
) -> np.ndarray:
    """Return for each bottom series the total whose season it is likeliest to share.

    Each established series stands in for a young one: its last two cycles are set against its
    siblings' sum, both over their means. The kind of sum whose steps differ least from the series'
    is taken, or the next best for a series that has no established sibling there.
    """
    steps = CYCLES * period
    rows = np.flatnonzero((history.places >= history.now - steps) & established[history.owner])
    recent = np.zeros((len(established), steps))
    recent[history.owner[rows], history.places[rows] - history.now] = filled[rows]
    sums, own = structure.sums @ recent, recent[established]
    with np.errstate(all="ignore"):
        own = own / own.mean(axis=1, keepdims=True)
        changes = []
        for parent in structure.parents[:, established]:
            others = sums[parent] - recent[established]
            others /= others.mean(axis=1, keepdims=True)
            changes.append(np.abs(np.diff(own - others, axis=1)).mean(axis=1))
    # A kind in which a series has no sibling is judged as the grand total is.
    errors = np.where(np.isfinite(changes), changes, changes[0])
    ranked = structure.parents[np.argsort(np.nansum(errors, axis=1), kind="stable")]
    usable = (structure.sums @ established > 0.0)[ranked]
    return ranked[usable.argmax(axis=0), np.arange(len(established))]


def seasonal_index(donors: SmoothingFit, period: int, first: int, last: int) -> np.ndarray:
    """Return ``[donor, place]`` from first to last: a sum over its centred moving average.

    The sum is taken as its model predicts it, in the past too: dividing by the noise of a small
    one would bias the borrower. The index is 1 where the average is unknown or not positive.
    """
    panel, reach = donors.panel, period // 2
    positions = np.arange(first - reach, last + reach + 1) - panel.start[:, None]
    values = donors.at(positions).points()
    weights = np.full(2 * reach + 1, 1.0 / period)
    weights[[0, -1]] /= 2 - period % 2
    average = ndimage.convolve1d(values, weights, axis=1)
    with np.errstate(all="ignore"):
        index = np.where(average > 0.0, np.maximum(values, 0.0) / average, 1.0)
    return index[:, reach:-reach]


@np.errstate(all="ignore")
def is_contradicted(values: np.ndarray, index: np.ndarray, period: int) -> np.ndarray:
    """Tell which young series speak against their index, both by ``[series, place]``.

    Three accounts of each change from step to step compete by their likelihood: the index, no
    season, and the series' own change a cycle earlier.
    """
    index = np.where(np.isnan(values), np.nan, index)
    relative = values / _mean(values)
    changes = np.diff(relative)
    misses = changes - np.diff(index) / _mean(index)

    def evidence(borrowed: np.ndarray, own: np.ndarray) -> np.ndarray:
        both = np.isfinite(borrowed + own)
        ratio = np.sum(borrowed**2, axis=1, where=both) / np.sum(own**2, axis=1, where=both)
        return both.sum(axis=1) / 2 * np.log(ratio)

    repeated = evidence(misses[:, period:], changes[:, period:] - changes[:, :-period])
    return np.fmax(evidence(misses, changes), repeated) > _LEAD


def _mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=1, keepdims=True) / np.isfinite(values).sum(axis=1, keepdims=True)


def divided(panel: Panel, index: np.ndarray | float) -> Panel:
    """Divide young series by their index. The off season is missing, if there are other sales."""
    off, values = np.less(index, OFF_SEASON), panel.values[0]
    has_others = np.logical_or.reduceat((values > 0.0) & ~off, panel.offsets[:-1])
    values = np.where(off & has_others.repeat(panel.lengths), np.nan, values)
    return dataclasses.replace(panel, values=values[None] / np.maximum(index, OFF_SEASON))
