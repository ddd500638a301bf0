"""The sizes that a demand can have: the past ones, and a few beyond them."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.forecast.record import Members, Record
from skets.kernels.layout import LEVEL
from skets.models.intermittent import estimate
from skets.preprocess import scale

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

    def with_unseen(self, doubt: np.ndarray) -> tuple["Sizes", np.ndarray]:
        """Add larger sizes to ascending ones. They bring as much as ``doubt`` past demands do.

        The mean demand stays, so it comes in fewer demands. Also return the chance's factor.
        """
        (values, offsets), doubtful = self.sizes, doubt > 0.0
        share = doubt / (doubt + 1.0 / np.add.reduceat(self.weights**2, offsets[:-1]))
        larger = np.minimum(values[offsets[1:] - 1, None] * np.array(UNSEEN), scale.LARGEST)
        rare = (share * self.mean / len(UNSEEN))[:, None] / larger
        kept = 1.0 - share + rare.sum(axis=1)
        weights = self.weights * ((1.0 - share) / kept)[self.sizes.owner]
        at = offsets[1:][doubtful].repeat(len(UNSEEN))
        values = np.insert(values, at, larger[doubtful].ravel())
        weights = np.insert(weights, at, (rare / kept[:, None])[doubtful].ravel())
        sizes = ragged.Lists(values, offsets + ragged.offsets_of(len(UNSEEN) * doubtful))
        return Sizes(sizes, weights, self.whole), kept


def members_of(record: Record) -> Members:
    """Return each series' member for the size."""
    return ragged.take(record.members, record.offsets[1:] - 1)


def _fading_weights(size: Members, owner: np.ndarray) -> np.ndarray:
    """Return the weight of each past size, given their series in order. The latest has 1."""
    age = np.searchsorted(owner, owner, side="right") - 1 - np.arange(len(owner))
    weights = np.exp(age * np.log1p(-size.stats["fading"])[owner])
    return np.where(weights >= _FAINTEST, weights, 0.0)


def of_history(
    record: Record, past: estimate.History, pattern: np.ndarray, resumed: np.ndarray
) -> Sizes:
    """Return the past sizes, oldest first.

    A series that winds down before a pause has not shrunk. If it ``resumed`` after a like pause,
    its sizes are those since then, as they were.
    """
    size, exponent, count = members_of(record), record.info["exponent"], len(record.info)
    at = np.flatnonzero(past.sizes.y > 0.0)
    owner = past.steps.owner[at]
    values = np.ldexp(past.sizes.y[at], exponent[owner])
    whole = np.bincount(owner, values != np.floor(values), count) == 0
    values /= pattern[at]
    if (moving := size.rates["alpha"] > size.stats["fading"]).any():
        moved = (moving & (resumed == 0))[owner]
        values = np.where(moved, _at_last_level(record, past, pattern, at), values)
        since = at >= (resumed * moving)[owner]
        values, owner = values[since], owner[since]
    if len(bare := np.flatnonzero(np.bincount(owner, minlength=count) == 0)):
        first = np.ldexp(size.initial[bare, LEVEL], exponent[bare])
        owner, values = np.append(owner, bare), np.append(values, first)
    sizes = ragged.Lists.grouped(values, owner, count)
    owner = sizes.owner
    kept = (weights := _fading_weights(size, owner)) > 0.0
    sizes = ragged.Lists(sizes.values[kept], ragged.offsets_of(np.bincount(owner[kept])))
    weights = weights[kept]
    return Sizes(sizes, weights / np.add.reduceat(weights, sizes.offsets[:-1])[sizes.owner], whole)


def _at_last_level(
    record: Record, past: estimate.History, pattern: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Return the sizes at these steps, each moved from the level of its day to the last one."""
    size, owner = members_of(record), past.steps.owner[at]
    each = np.arange(len(record.info))
    ran = estimate.run(past.sizes, pattern, size, each, estimate.SIZE_PRIOR, trace=True)
    ratios = np.minimum(past.sizes.y[at] / (pattern[at] * ran.trace[at]), _LARGEST_RATIO)
    # One large order is no new level, so it moves the level only as a size of that ratio would.
    calm, doubtful = past.sizes.y.copy(), (record.heaviest.stats["doubt"] > 0.0)[owner]
    calm[at[doubtful]] = (ratios * pattern[at] * ran.trace[at])[doubtful]
    ran = estimate.run(past.sizes._replace(y=calm), pattern, size, each, estimate.SIZE_PRIOR, False)
    weights = _fading_weights(size, owner)
    total, mass = (np.bincount(owner, terms, len(each)) for terms in (weights * ratios, weights))
    level = np.ldexp(ran.total / ran.mass, record.info["exponent"])
    return ratios * (level * mass / total)[owner]
