"""The entries of a table of distributions, and how to find them by label."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from skets.distributions.distribution import Distribution

_GRID = (np.arange(1000) + 0.5) / 1000  # the probabilities of the midpoint rule


@dataclass(frozen=True, eq=False)
class Marginals:
    """A distribution for each entry of a table, row by row. Values come and go as one column.

    It is no tuple, because ``clone`` would take a tuple apart.
    """

    cells: Distribution
    size: int

    def __eq__(self, other: object) -> bool:
        with np.errstate(all="ignore"):
            return isinstance(other, Marginals) and all(
                np.array_equal(self.cells.quantile(p), other.cells.quantile(p), equal_nan=True)
                for p in _GRID
            )

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes

    def take(self, entries: np.ndarray) -> "Marginals":
        return Marginals(self.cells.cells(entries, np.zeros_like(entries)), len(entries))

    def expectation(self, function: Callable[[float, np.ndarray], np.ndarray]) -> np.ndarray:
        """Average a function of the probability and its quantile."""
        total = np.zeros((self.size, 1))
        with np.errstate(all="ignore"):
            for p in _GRID:
                total += function(p, self.cells.quantile(p)) / len(_GRID)
        return total


def find_labels(known: pd.Index, labels: pd.Index) -> np.ndarray:
    places = known.get_indexer(labels) if known.is_unique else _find_first(known, labels)
    if (places < 0).any():
        raise KeyError(f"The distribution has no forecast for {labels[places.argmin()]!r}.")
    return places


def _find_first(known: pd.Index, labels: pd.Index) -> np.ndarray:
    """Find labels in an index that repeats some, as a selection may."""
    first = np.flatnonzero(~known.duplicated())
    return np.append(first, -1)[known[first].get_indexer(labels)]
