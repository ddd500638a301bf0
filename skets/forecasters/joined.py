"""The predictions of several fits, each of some series, as those of one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skets.core.query import Columns, Effects
from skets.distributions.distribution import Distribution
from skets.forecast.forecast import gather
from skets.panel.fitted import Draws, Predictions


@dataclass(frozen=True, eq=False)
class Joined(Predictions):
    """``pieces[k]`` has the series ``series[k]``. A series that none has is NaN."""

    pieces: Sequence[Predictions]
    series: Sequence[np.ndarray]
    shape: tuple[int, int]

    def _gather(self, question: Callable[[Predictions], np.ndarray]) -> np.ndarray:
        answers = list(map(question, self.pieces))
        found = np.full((self.shape[0], *answers[0].shape[1:]), np.nan)
        for own, answer in zip(self.series, answers, strict=True):
            found[own] = answer
        return found

    def points(self) -> np.ndarray:
        return self._gather(lambda piece: piece.points())

    def variances(self) -> np.ndarray:
        return self._gather(lambda piece: piece.variances())

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        return self._gather(lambda piece: piece.quantiles(probabilities))

    def intervals(self, coverage: Sequence[float]) -> np.ndarray:
        return self._gather(lambda piece: piece.intervals(coverage))

    def paths(self, draws: Draws) -> np.ndarray:
        return self._gather(lambda piece: piece.paths(draws))

    def parts(self) -> Columns:
        parts = [piece.parts() for piece in self.pieces]
        return gather(list(zip(self.series, parts, strict=True)), self.shape)

    def effects(self) -> Effects:
        effects = [piece.effects() for piece in self.pieces]
        return gather(list(zip(self.series, effects, strict=True)), self.shape)

    def distribution(self) -> Distribution:
        found = Distribution([], [], self.shape)
        for piece, own in zip(self.pieces, self.series, strict=True):
            inner = piece.distribution()
            found.families.extend(inner.families)
            found.series.extend(own[each] for each in inner.series)
        return found

    def totals(
        self, cells: sparse.csr_array, series: np.ndarray, alpha: Sequence[float]
    ) -> np.ndarray:
        found, rows = np.full((len(series), 1 + len(alpha)), np.nan), self.shape[1]
        for piece, own in zip(self.pieces, self.series, strict=True):
            place = np.full(self.shape[0], -1)
            place[own] = np.arange(len(own))
            totals = np.flatnonzero(place[series] >= 0)
            totals = totals[np.argsort(place[series[totals]], kind="stable")]
            adding = cells[totals][:, (rows * own[:, None] + np.arange(rows)).ravel()]
            found[totals] = piece.totals(adding, place[series[totals]], alpha)
        return found
