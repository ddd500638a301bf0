"""The forecast distribution of many series, each from the family that suits it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.distributions.families import Family


class Distribution(NamedTuple):
    """A distribution for each [series, row]. ``families[k]`` holds the series ``series[k]``."""

    families: list[Family]
    series: list[np.ndarray]
    shape: tuple[int, int]

    def _at(self, method: str, values: np.ndarray | float) -> np.ndarray:
        result = np.empty(self.shape)
        for family, own in zip(self.families, self.series, strict=True):
            result[own] = getattr(family, method)(
                np.asarray(values)[own] if np.ndim(values) else values
            )
        return result

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return the quantiles for one probability, or one for each cell."""
        return self._at("quantile", p)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._at("cdf", y)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Return the log density, or the log probability where a value has one."""
        return self._at("log_density", y)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances."""
        mean, variance = np.empty((2, *self.shape))
        for family, own in zip(self.families, self.series, strict=True):
            mean[own], variance[own] = family.moments()
        return mean, variance

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Distribution":
        """Pick cells, as a distribution with one row for each."""
        family, place = np.empty((2, self.shape[0]), np.int64)
        for k, own in enumerate(self.series):
            family[own], place[own] = k, np.arange(len(own))
        picks = ragged.Lists.grouped(np.arange(len(series)), family[series], len(self.families))
        groups = np.split(picks.values, picks.offsets[1:-1])
        families = [
            each.cells(place[series[own]], rows[own])
            for each, own in zip(self.families, groups, strict=True)
            if len(own)
        ]
        return Distribution(families, [own for own in groups if len(own)], (len(series), 1))


def join(parts: Sequence[Distribution]) -> Distribution:
    """Put distributions of different series end to end."""
    offsets = ragged.offsets_of(np.array([part.shape[0] for part in parts]))
    return Distribution(
        [family for part in parts for family in part.families],
        [own + first for part, first in zip(parts, offsets, strict=False) for own in part.series],
        (int(offsets[-1]), parts[0].shape[1]),
    )
