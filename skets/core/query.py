"""What can be asked of a fit: where to predict, and how to find the distribution."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from skets.core.batch import Batch, Steps
from skets.core.series import Series

Columns = dict[str, np.ndarray]

Effects = dict[tuple[str, Hashable], np.ndarray]
"""Each is keyed by the column of ``components`` that it is a part of, and by its own name."""


class Intervals(NamedTuple):
    """How to find the forecast distribution. "auto" is exact where it can be, else simulated."""

    method: str
    n_paths: int
    seed: int


class Query(NamedTuple):
    """Where to predict. Position 0 is a series' first value."""

    positions: np.ndarray  # [series, row]
    x: np.ndarray  # [series, row, regressor]
    left_out: str = ""  # a column of ``components`` whose findings are not put back

    @staticmethod
    def of_history(batch: Batch) -> "Query":
        """Ask for every position of a batch. A shorter series repeats its last."""
        positions = np.minimum(np.arange(batch.lengths.max()), batch.lengths[:, None] - 1)
        return Query(positions, batch.x[batch.offsets[:-1, None] + positions])

    def rows(self, batch: Batch) -> np.ndarray:
        """Return the batch's row for each position, which must lie in it."""
        return batch.offsets[:-1, None] + self.positions

    @property
    def steps(self) -> Steps:
        count, rows = self.positions.shape
        x = self.x.reshape(count * rows, self.x.shape[2])
        return Steps(np.arange(count).repeat(rows), self.positions.ravel(), x)

    def take(self, series: np.ndarray | slice) -> "Query":
        return Query(self.positions[series], self.x[series], self.left_out)

    def ahead(self, series: Series) -> np.ndarray:
        """Count steps from the last observation. Zero or less is in the sample."""
        return self.positions - series.info["known"][:, None] + 1
