"""A season for a series that is too young to show its own: that of its established siblings."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from skets.core import ragged
from skets.core.settings.spec import Spec
from skets.forecasters.base import SmoothingForecaster
from skets.forecasters.smoothing import SmoothingFit
from skets.hierarchy.history import History
from skets.hierarchy.structure import Kind, Structure, structure_of
from skets.panel.calendar import Calendar
from skets.panel.panel import Panel

CYCLES = 2
"""A series needs this many cycles for a season of its own."""

OFF_SEASON = 0.25
"""Where the index is below this, dividing by it would blow a stray sale up into a new level."""

_NO_SEASON: dict[str, Any] = {
    "sp": 1,
    "seasonal": None,
    "smoothing_seasonal": None,
    "initial_seasonal": None,
}


def period_of(spec: Spec, calendar: Calendar) -> int:
    """Return the shortest seasonal period that a forecaster would try, or 1."""
    periods = calendar.cycles if spec.sp is None else (*spec.sp, *spec.fractions)
    return round(min((each for each in periods if each > 1), default=1)) if spec.seasonal else 1


def without_season(forecaster: SmoothingForecaster) -> SmoothingForecaster:
    twin = copy.copy(forecaster)
    twin.__dict__.update({name: value for name, value in _NO_SEASON.items() if hasattr(twin, name)})
    return twin


def withdrawn(history: History, period: int) -> np.ndarray:
    """Tell which series stopped so lately that their place may have gone to a young one."""
    return history.stopped & (history.ends > history.now - CYCLES * period) & (period > 1)


def backcast(history: History, borrowers: np.ndarray, lent: np.ndarray) -> np.ndarray:
    """Return ``[borrower, place]``: before its launch, its later share of its donor.

    A total's model would take the jump at a launch for growth, or for a part of the season.
    """
    rows, offsets = ragged.select(history.panel.offsets, borrowers)
    owner, own = ragged.owners(offsets), history.panel.values[0, rows]
    theirs = lent[owner, history.places[rows] - history.first]
    both = np.isfinite(own + theirs) & (history.places[rows] >= history.launches[borrowers][owner])
    own, theirs = (np.bincount(owner[both], each[both], len(lent)) for each in (own, theirs))
    share = np.divide(own, theirs, out=np.zeros(len(lent)), where=theirs > 0.0)
    before = np.arange(history.first, history.now) < history.launches[borrowers, None]
    return np.where(before, share[:, None] * lent, 0.0)


def families(keys: pd.Index, kinds: Sequence[Kind]) -> Structure:
    """Return the sums that may lend: the totals, and those over any one level.

    Among the latter is the same product in all other shops, whether or not that total is asked for.
    """
    levels = range(keys.nlevels)
    further = (tuple(kept for kept in levels if kept != level) for level in levels)
    return structure_of(keys, list(dict.fromkeys([*kinds, *further])))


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


def divided(panel: Panel, index: np.ndarray | float) -> Panel:
    """Divide young series by their index. The off season is missing, if there are other sales."""
    off, values = np.less(index, OFF_SEASON), panel.values[0]
    has_others = np.logical_or.reduceat((values > 0.0) & ~off, panel.offsets[:-1])
    values = np.where(off & has_others.repeat(panel.lengths), np.nan, values)
    return dataclasses.replace(panel, values=values[None] / np.maximum(index, OFF_SEASON))
