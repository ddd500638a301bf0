"""The sizes that a demand can have: the past ones, and a few beyond them."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.series import Series
from skets.models.intermittent.estimate import History, Size
from skets.preprocess import scale

UNSEEN_DEMANDS = 2.0
"""Sizes beyond those seen bring as much demand as this many of the past ones."""

UNSEEN = (1.5, 3.0)
"""Sizes that were never seen, as multiples of the largest. Each brings as much demand."""

_FAINTEST = 1e-4  # a size that has faded below this beside the latest is forgotten
_LARGEST_RATIO = 4.0  # of a size to its level; beyond that the level itself has moved


class Sizes(NamedTuple):
    """Each series' sizes at today's level, in the data's units and without their pattern."""

    sizes: ragged.Lists
    weights: np.ndarray  # like the sizes; a series' add up to 1
    whole: np.ndarray  # whether all of a series' demands were

    @property
    def mean(self) -> np.ndarray:
        return np.add.reduceat(self.sizes.values * self.weights, self.sizes.offsets[:-1])

    def ascending(self) -> "Sizes":
        order = np.lexsort((self.sizes.values, self.sizes.owner))
        sizes = self.sizes._replace(values=self.sizes.values[order])
        return Sizes(sizes, self.weights[order], self.whole)

    def with_unseen(self) -> tuple["Sizes", np.ndarray]:
        """Add larger sizes to ascending ones.

        The mean demand stays, so it comes in fewer demands. Also return the chance's factor.
        """
        values, offsets = self.sizes
        effective = 1.0 / np.add.reduceat(self.weights**2, offsets[:-1])  # number of sizes
        share = UNSEEN_DEMANDS / (UNSEEN_DEMANDS + effective)
        larger = np.minimum(values[offsets[1:] - 1, None] * np.array(UNSEEN), scale.LARGEST)
        rare = (share * self.mean / len(UNSEEN))[:, None] / larger
        kept = 1.0 - share + rare.sum(axis=1)
        weights = self.weights * ((1.0 - share) / kept)[self.sizes.owner]
        at = offsets[1:].repeat(len(UNSEEN))
        values = np.insert(values, at, larger.ravel())
        weights = np.insert(weights, at, (rare / kept[:, None]).ravel())
        sizes = ragged.Lists(values, offsets + len(UNSEEN) * np.arange(len(offsets)))
        return Sizes(sizes, weights, self.whole), kept


def _discounted_weights(size: Size, owner: np.ndarray) -> np.ndarray:
    """Return the weight of each past size, given their series in order. The latest has 1."""
    age = np.searchsorted(owner, owner, side="right") - 1 - np.arange(len(owner))
    weights = np.exp(age * np.log1p(-size.discount)[owner])
    return np.where(weights >= _FAINTEST, weights, 0.0)


def of_history(
    size: Size,
    series: Series,
    past: History,
    pattern: np.ndarray,
    resumed: np.ndarray,
    robust: bool,
) -> Sizes:
    """Return the past sizes, oldest first.

    A series that winds down before a pause has not shrunk. If it ``resumed`` after a like pause,
    its sizes are those since then, as they were.
    """
    exponent, count = series.info["exponent"], len(series.info)
    at = np.flatnonzero(past.sizes.y > 0.0)
    owner = past.steps.owner[at]
    values = np.ldexp(past.sizes.y[at], exponent[owner])
    whole = np.bincount(owner, values != np.floor(values), count) == 0
    values /= pattern[at]
    if (moving := size.rate > size.discount).any():
        moved = (moving & (resumed == 0))[owner]
        values = np.where(moved, _at_last_level(size, series, past, pattern, at, robust), values)
        since = at >= (resumed * moving)[owner]
        values, owner = values[since], owner[since]
    if len(bare := np.flatnonzero(np.bincount(owner, minlength=count) == 0)):
        first = np.ldexp(size.start.level[bare], exponent[bare])
        owner, values = np.append(owner, bare), np.append(values, first)
    sizes = ragged.Lists.grouped(values, owner, count)
    weights = _discounted_weights(size, sizes.owner)
    sizes, weights = sizes.where(weights > 0.0), weights[weights > 0.0]
    return Sizes(sizes, weights / np.add.reduceat(weights, sizes.offsets[:-1])[sizes.owner], whole)


def _at_last_level(
    size: Size, series: Series, past: History, pattern: np.ndarray, at: np.ndarray, robust: bool
) -> np.ndarray:
    """Return the sizes at these steps, each moved from the level of its day to the last one."""
    owner, ran = past.steps.owner[at], size.smooth(past.sizes, pattern, trace=True)
    ratios = np.minimum(past.sizes.y[at] / (pattern[at] * ran.trace[at]), _LARGEST_RATIO)
    if robust:  # one large order is no new level, so it counts only as a size of that ratio
        calm = past.sizes.y.copy()
        calm[at] = ratios * pattern[at] * ran.trace[at]
        ran = size.smooth(past.sizes._replace(y=calm), pattern)
    weights = _discounted_weights(size, owner)
    total, mass = (np.bincount(owner, each, len(size.rate)) for each in (weights * ratios, weights))
    level = np.ldexp(ran.total / ran.mass, series.info["exponent"])
    return ratios * (level * mass / total)[owner]
