"""Set aside a size of sparse demand that dwarfs all the others, as a mistyped one does."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.ragged import Lists
from skets.core.settings.spec import Spec
from skets.forecast.record import Series
from skets.preprocess.stage import Stage, Words, Working

RATIO = 4.0
"""A size is set aside if it is over this many times the next largest."""

LEAST_SIZES = 10
"""Beside k others that are fewer than this, the ratio is raised to the power LEAST_SIZES / k."""


@dataclass
class Slips(Stage):
    positions: Lists
    watched: np.ndarray  # whether a series is searched for them

    @classmethod
    def find(cls, spec: Spec, series: Series, batch: Batch, working: Working) -> Self | None:
        watched = series.info["sparse"] & spec.robust
        return cls(Lists.empty(len(watched), np.int64), watched) if watched.any() else None

    def scanned(self, batch: Batch, stop: np.ndarray) -> Self:
        """Return the findings among the first ``stop`` values."""
        lengths = np.maximum(stop * self.watched, 1)
        offsets = ragged.offsets_of(lengths)
        sizes = np.fmax(batch.values[ragged.spans(batch.offsets[:-1], lengths)], 0.0)
        starts, found = offsets[:-1], np.zeros(len(sizes), bool)
        others = np.add.reduceat(sizes > 0.0, starts, dtype=np.int64)
        while True:  # the next largest may dwarf the rest in its turn
            others -= 1
            ratio = RATIO ** (LEAST_SIZES / others.clip(1, LEAST_SIZES))
            large = sizes >= (np.maximum.reduceat(sizes, starts) / ratio).repeat(lengths)
            lone = (np.add.reduceat(large, starts, dtype=np.int64) == 1) & (others > 0)
            if not lone.any():
                break
            found |= large & lone.repeat(lengths)
            sizes[found] = 0.0
        owner = np.searchsorted(offsets, at := np.flatnonzero(found), side="right") - 1
        return type(self)(Lists.grouped(at - starts[owner], owner, len(stop)), self.watched)

    def hidden(self) -> Lists:
        return self.positions

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        yield (
            f"The demand at {words.stamps(self.positions.values)} is over {RATIO:g} times the "
            "next largest, and is treated as missing. Set robust=False to keep it."
        )
