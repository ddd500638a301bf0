"""The forecasts of one column's nodes at some places: their own, and adjusted to add up."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core.settings.limits import require_room
from skets.forecast.distribution import Distribution
from skets.forecast.families import Sample
from skets.forecasters import totals
from skets.hierarchy import borrow
from skets.hierarchy.adjust import PROBE, Doubt, Move, Moved, adjust, counted
from skets.hierarchy.tree import LENDERS, OWN, TOTALS, Hierarchy
from skets.models.ets import paths
from skets.panel import horizon
from skets.panel.fitted import Answers
from skets.preprocess.scale import LARGEST

_BYTES_PER_CELL, _BYTES_PER_DRAW = 96, 32
_TAILS, _WIDTH = (0.025, 0.975), 3.92  # a normal's quantiles there lie so many deviations apart


class Part(NamedTuple):
    """One forecaster's answers for its nodes."""

    role: str
    nodes: np.ndarray
    answers: Answers


class Outlook:
    """Results are by [node, row]."""

    def __init__(self, hierarchy: Hierarchy, column: int, places: np.ndarray, X: Any) -> None:
        self.history, self.tree = hierarchy.histories[column], hierarchy.trees[column]
        self.sums, self.places = hierarchy.structure.sums, places
        self.shape = sum(self.sums.shape), len(places)
        require_room(
            math.prod(self.shape), _BYTES_PER_CELL, "The number of forecasts", "Shorten fh."
        )
        history, parts = self.history, list(hierarchy.parts(column))
        self.modelled = np.zeros(history.panel.groups, bool)
        for role, model, nodes in parts:
            if role != TOTALS:
                self.modelled[nodes] = ~model._fitted.record.failed
        self.floored = self._for_all_members(
            (history.losses == 0.0) | bool(parts[0][1]._spec().nonnegative)
        )
        gone = history.stopped[:, None] & (places >= history.ends[:, None])
        self.gone = self._for_all_members(gone)
        x = self._regressors(X)
        self.parts = [Part(each[0], each[2], self._ask(*each, x)) for each in parts]

    def _for_all_members(self, holds: np.ndarray) -> np.ndarray:
        """Extend a mask of the bottom series to the totals."""
        return np.concatenate([holds, self.sums @ ~holds == 0.0])

    def _regressors(self, X: Any) -> np.ndarray:
        """Return ``[bottom series, row, regressor]``. One without a future needs none."""
        panel = self.history.panel
        positions = self.places - panel.start[:, None]
        if not isinstance(X, np.ndarray):
            idle = (self.history.stopped | ~self.modelled)[:, None]
            before_start = np.arange(-len(self.places), 0)
            positions = np.where(idle & (positions >= panel.stop[:, None]), before_start, positions)
        return horizon.regressors_at(panel, X, positions)

    def _ask(self, role: str, model: Any, nodes: np.ndarray, x: np.ndarray) -> Answers:
        panel, X = model._fitted.panel, None
        # What is asked of a series that has stopped counts for nothing, so the next steps will do.
        following = panel.stop[:, None] + np.arange(len(self.places))
        positions = np.where(self.gone[nodes], following, self.places - panel.start[:, None])
        if panel.regressors:
            if role == TOTALS:
                names = self.history.panel.regressors
                shared = x[:, :, [names.index(name) for name in panel.regressors]]
                x = np.broadcast_to(_typical(shared), (len(nodes), *shared.shape[1:]))
            else:
                x = x[nodes]
            x = np.where(np.isnan(x) & (positions >= panel.stop[:, None])[:, :, None], 0.0, x)
            X = pd.DataFrame(
                x.reshape(positions.size, -1), panel.grid_index(positions), panel.regressors
            )
        return model._fitted.ask(positions, X, model._quiet_workers())

    @cached_property
    def factor(self) -> np.ndarray:
        """What the models' forecasts are multiplied by: a borrowed season, or 0 after a stop."""
        factor, lender, places = np.ones(self.shape), self.tree.lender, self.places
        if len(borrowers := np.flatnonzero(lender >= 0)):
            model = self.tree.models[LENDERS]
            index = borrow.seasonal_index(
                model._fitted, self.tree.period, places[0], places[-1], model._quiet_workers()
            )
            factor[borrowers] = index[:, places - places[0]][lender[borrowers]]
        return np.where(self.gone, 0.0, factor)

    def _gather(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """Put the parts' values in the order of the nodes. Without a model they are NaN or 0."""
        found = np.full((self.shape[0], *values[0].shape[1:]), np.nan)
        found[self.gone.all(axis=1)] = 0.0
        for part, each in zip(self.parts, values, strict=True):
            found[part.nodes] = each
        return found

    @cached_property
    def own(self) -> np.ndarray:
        return self.factor * self._gather([part.answers.forecast.points() for part in self.parts])

    @cached_property
    def points(self) -> np.ndarray:
        history, own, count = self.history, self.own, len(self.modelled)
        if self.places[0] < history.now:
            # A total's model knows today's members, and says nothing where they were others.
            unlike = (self.tree.lender >= 0)[:, None] & (self.places < history.launches[:, None])
            unlike |= borrow.withdrawn(history, self.tree.period)[:, None] & ~self.gone[:count]
            own = np.vstack([own[:count], np.where(self.sums @ unlike > 0.0, np.nan, own[count:])])
        losses = np.append(history.losses, self.sums @ history.losses)
        return adjust(self.sums, own, losses, self.floored)

    @cached_property
    def move(self) -> Move:
        """What takes the models' values to the adjusted forecasts'."""
        move = Move.between(self.own, self.points, self.floored)
        return move._replace(scale=move.scale * self.factor)

    def _doubt(self, tails: np.ndarray) -> Doubt:
        """Read ``[node, row, tail]``, for the totals of several series."""
        count, deviation = len(self.modelled), (tails[:, :, 1] - tails[:, :, 0]) / _WIDTH
        going = self.modelled & ~self.history.stopped
        several = np.append(np.zeros(count, bool), self.sums @ going > 1.0)
        young = np.where((going & (self.tree.lender >= 0))[:, None], deviation[:count], 0.0)
        unit = young.max(initial=np.finfo(float).tiny)  # so that no square overflows
        young = np.vstack([young, unit * np.sqrt(self.sums @ (young / unit) ** 2)])
        return Doubt(np.where(several[:, None], deviation, np.nan), young)

    @cached_property
    def doubt(self) -> Doubt:
        tails = np.full((*self.shape, 2), np.nan)
        for role, nodes, answers in self.parts:
            if role != OWN:
                tails[nodes] = answers.forecast.quantiles(answers.fitted.intervals, _TAILS)
        return self._doubt(tails * self.factor[:, :, None])

    @cached_property
    def widened(self) -> Move:
        """The move of the distributions, which admits more doubt about a total."""
        return self.move.widened(self.own, self.points, self.doubt, self.doubt.deviation)

    def _counted(self, probe: np.ndarray, mean: np.ndarray) -> np.ndarray:
        return counted(self._for_all_members(self.history.whole), probe, mean)

    def _moved(self, move: Move, quantiles: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Move ``[node, row, probability]``, whose last probability is the probe."""
        moved, rounded = move(quantiles[:, :, :-1]), self._counted(quantiles[:, :, -1], mean)
        return np.where(rounded[:, :, None], np.floor(moved + 0.5), moved)

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        found = [
            answers.forecast.quantiles(answers.fitted.intervals, [*probabilities, PROBE])
            for _, _, answers in self.parts
        ]
        return self._moved(self.widened, self._gather(found), self.own)

    def variances(self) -> np.ndarray:
        found = [each.forecast.variances(each.fitted.intervals) for _, _, each in self.parts]
        return np.minimum(self.widened.scale**2 * self._gather(found), LARGEST)

    def distribution(self) -> Distribution:
        found = [each.forecast.distribution(each.fitted.intervals) for _, _, each in self.parts]
        rounded = self._counted(self._gather([d.quantile(PROBE) for d in found]), self.own)
        families: list[Any] = []
        series = [part.nodes for part in self.parts]
        for nodes, own in zip(series, found, strict=True):
            families.append(Moved(own, self.widened.take(nodes), rounded[nodes]))
        if len(rest := np.setdiff1d(np.arange(self.shape[0]), np.concatenate(series))):
            families.append(Sample(np.where(self.gone[rest, :, None], 0.0, np.nan)))
            series.append(rest)
        return Distribution(families, series, self.shape)

    def totals(self, cells: sparse.csr_array, alpha: Sequence[float]) -> np.ndarray:
        """Return ``[node, total, the mean and then each quantile]`` for sums of the rows."""
        means = (cells @ self.points.T).T
        if not alpha or not means.size:
            return np.repeat(means[:, :, None], 1 + len(alpha), axis=2)
        found, own = [], (cells @ self.own.T).T
        for _, nodes, answers in self.parts:
            weights = sparse.kron(sparse.eye_array(len(nodes)), cells, "csr")
            weights = weights @ sparse.diags_array(self.factor[nodes].ravel())
            series = np.arange(len(nodes)).repeat(cells.shape[0])
            values = totals.of_cells(answers, weights, series, [*_TAILS, *alpha, PROBE])[:, 1:]
            found.append(values.reshape(len(nodes), cells.shape[0], -1))
        tails, quantiles = np.split(self._gather(found), [len(_TAILS)], axis=2)
        doubts = self._doubt(tails), (cells @ self.doubt.deviation.T).T
        move = Move.between(own, means, self.floored).widened(own, means, *doubts)
        return np.dstack([means, self._moved(move, quantiles, own)])

    def observed(self, steps: int) -> np.ndarray:
        """Return each node's sum over the last steps of the history."""
        history = self.history
        counts = (history.places >= history.now - steps) & self.modelled[history.owner]
        totals.warn_of_gaps(int((counts & history.gaps).sum()))
        seen = history.by_series(np.where(counts, np.nan_to_num(history.panel.values[0]), 0.0))
        return np.append(seen, self.sums @ seen)

    def paths(self, noise: paths.Noise) -> np.ndarray:
        """Return ``[node, row, path]``: the bottom series' paths, moved and added up."""
        size = math.prod(self.shape) * noise.repetitions
        require_room(size, _BYTES_PER_DRAW, "The number of simulated values", "Ask for fewer.")
        values, count = np.zeros((*self.shape, noise.repetitions)), len(self.modelled)
        for role, nodes, answers in self.parts:
            if role != TOTALS:
                drawn = answers.paths(noise).to_numpy().reshape(len(nodes), *values.shape[1:])
                values[nodes] = self.move.take(nodes)(drawn)
        absent = np.isnan(self.points)
        values[absent] = 0.0
        values[count:] = (self.sums @ values[:count].reshape(count, -1)).reshape(
            values[count:].shape
        )
        values[absent] = np.nan
        return values


def _typical(x: np.ndarray) -> np.ndarray:
    """Return the mean over the series that have a value, exactly if they agree."""
    least = np.fmin.reduce(x, axis=0)
    return least + np.nansum(x - least, axis=0) / np.maximum((~np.isnan(x)).sum(axis=0), 1)
