"""The forecasts of one column's nodes at some places: their own, and reconciled to add up."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core.query import Columns
from skets.core.settings.limits import require_room
from skets.distributions.distribution import Distribution
from skets.distributions.families import Sample
from skets.forecasters.joined import Joined
from skets.hierarchy import borrow
from skets.hierarchy.history import History
from skets.hierarchy.reconcile import PROBE, Doubt, Move, Moved, counted, reconcile
from skets.hierarchy.structure import Structure
from skets.hierarchy.tree import BORROWERS, DONORS, OWN, TOTALS, Tree
from skets.panel import horizon
from skets.panel.fitted import Draws, Predictions
from skets.preprocess.scale import LARGEST

_BYTES_PER_CELL, _BYTES_PER_DRAW = 96, 32
_TAILS, _WIDTH = (0.025, 0.975), 3.92  # a normal's quantiles there lie so many deviations apart


class Reconciled(Predictions):
    """The public methods answer for the nodes that are ``shown``, and the others for all."""

    def __init__(
        self,
        structure: Structure,
        history: History,
        tree: Tree,
        shown: np.ndarray,
        places: np.ndarray,
        X: Any,
    ) -> None:
        self.history, self.tree, self.shown = history, tree, shown
        self.sums, self.places = structure.sums, places
        self.shape = sum(self.sums.shape), len(places)
        require_room(
            math.prod(self.shape), _BYTES_PER_CELL, "The number of forecasts", "Shorten fh."
        )
        self.roles, self.models, nodes = zip(*tree.parts(structure), strict=True)
        self.modelled = tree.modelled(structure)
        self.floored = self._for_all_members(
            (history.losses == 0.0) | bool(self.models[0].settings.spec.nonnegative)
        )
        gone = history.stopped[:, None] & (places >= history.ends[:, None])
        self.gone = self._for_all_members(gone)
        ask = partial(self._ask, self._regressors(X))
        self.base = Joined(list(map(ask, self.roles, self.models, nodes)), nodes, self.shape)

    def _of(self, *roles: str) -> Joined:
        """Return the own predictions of the nodes with these roles, and NaN for the others."""
        kept = [role in roles for role in self.roles]
        pieces, nodes = compress(self.base.pieces, kept), compress(self.base.series, kept)
        return Joined(list(pieces), list(nodes), self.shape)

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

    def _ask(self, x: np.ndarray, role: str, model: Any, nodes: np.ndarray) -> Predictions:
        panel, X = model.panel, None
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
        return model.at(positions, X)

    @cached_property
    def whole(self) -> np.ndarray:
        return self._for_all_members(self.history.whole)

    @cached_property
    def factor(self) -> np.ndarray:
        """What the models' forecasts are multiplied by: a borrowed season, or 0 after a stop."""
        factor, donor, places = np.ones(self.shape), self.tree.donor, self.places
        if len(borrowers := np.flatnonzero(donor >= 0)):
            model = self.tree.models[DONORS]
            index = borrow.seasonal_index(model, self.tree.period, places[0], places[-1])
            factor[borrowers] = index[:, places - places[0]][donor[borrowers]]
        return np.where(self.gone, 0.0, factor)

    def _or_zero(self, values: np.ndarray) -> np.ndarray:
        """Put zero for the nodes that have no model because all their members have stopped."""
        values[
            np.setdiff1d(np.flatnonzero(self.gone.all(axis=1)), np.concatenate(self.base.series))
        ] = 0.0
        return values

    @cached_property
    def own(self) -> np.ndarray:
        return self.factor * self._or_zero(self.base.points())

    @cached_property
    def means(self) -> np.ndarray:
        history, own, count = self.history, self.own, len(self.modelled)
        if self.places[0] < history.now:
            # A total's model knows today's members, and says nothing where they were others.
            unlike = (self.tree.donor >= 0)[:, None] & (self.places < history.launches[:, None])
            unlike |= borrow.withdrawn(history, self.tree.period)[:, None] & ~self.gone[:count]
            own = np.vstack([own[:count], np.where(self.sums @ unlike > 0.0, np.nan, own[count:])])
        losses = np.append(history.losses, self.sums @ history.losses)
        return reconcile(self.sums, own, losses, self.floored)

    @cached_property
    def move(self) -> Move:
        """What takes the models' values to the reconciled forecasts'."""
        move = Move.between(self.own, self.means, self.floored)
        return move._replace(scale=move.scale * self.factor)

    def _doubt(self, tails: np.ndarray) -> Doubt:
        """Read ``[node, row, tail]``, for the totals of several series."""
        count, deviation = len(self.modelled), (tails[:, :, 1] - tails[:, :, 0]) / _WIDTH
        going = self.modelled & ~self.history.stopped
        several = np.append(np.zeros(count, bool), self.sums @ going > 1.0)
        young = np.where((going & (self.tree.donor >= 0))[:, None], deviation[:count], 0.0)
        unit = young.max(initial=np.finfo(float).tiny)  # so that no square overflows
        young = np.vstack([young, unit * np.sqrt(self.sums @ (young / unit) ** 2)])
        return Doubt(np.where(several[:, None], deviation, np.nan), young)

    @cached_property
    def doubt(self) -> Doubt:
        tails = np.full((*self.shape, 2), np.nan)
        if (doubted := self._of(BORROWERS, TOTALS)).pieces:
            tails = doubted.quantiles(_TAILS)
        return self._doubt(tails * self.factor[:, :, None])

    @cached_property
    def widened(self) -> Move:
        """The move of the distributions, which admits more doubt about a total."""
        return self.move.widened(self.own, self.means, self.doubt, self.doubt.deviation)

    def _moved(self, move: Move, quantiles: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Move ``[node, row, probability]``, whose last probability is the probe."""
        moved, rounded = move(quantiles[:, :, :-1]), counted(self.whole, quantiles[:, :, -1], mean)
        return np.where(rounded[:, :, None], np.floor(moved + 0.5), moved)

    @np.errstate(all="ignore")
    def points(self) -> np.ndarray:
        return self.means[self.shown]

    @np.errstate(all="ignore")
    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        found = self._or_zero(self.base.quantiles([*probabilities, PROBE]))
        return self._moved(self.widened, found, self.own)[self.shown]

    @np.errstate(all="ignore")
    def variances(self) -> np.ndarray:
        found = self.widened.scale**2 * self._or_zero(self.base.variances())
        return np.minimum(found, LARGEST)[self.shown]

    @np.errstate(all="ignore")
    def distribution(self) -> Distribution:
        place = np.full(self.shape[0], -1)
        place[self.shown] = np.arange(len(self.shown))
        families: list[Any] = []
        series = []
        for piece, nodes in zip(self.base.pieces, self.base.series, strict=True):
            if (place[nodes] >= 0).all():  # or they are the totals, and none is shown
                own = piece.distribution()
                rounded = counted(self.whole[nodes], own.quantile(PROBE), self.own[nodes])
                families.append(Moved(own, self.widened.take(nodes), rounded))
                series.append(place[nodes])
        if len(rest := np.setdiff1d(self.shown, np.concatenate(self.base.series))):
            families.append(Sample(np.where(self.gone[rest, :, None], 0.0, np.nan)))
            series.append(place[rest])
        return Distribution(families, series, (len(self.shown), self.shape[1]))

    @np.errstate(all="ignore")
    def parts(self) -> Columns:
        baseline = np.nan_to_num(self.own[: len(self.modelled)])
        baseline = np.vstack([baseline, self.sums @ baseline])
        parts = {"baseline": baseline, "reconciliation": self.means - baseline}
        return {name: each[self.shown] for name, each in (parts | {"forecast": self.means}).items()}

    @np.errstate(all="ignore")
    def totals(
        self, cells: sparse.csr_array, series: np.ndarray, alpha: Sequence[float]
    ) -> np.ndarray:
        cells = cells[
            : len(series) // len(self.shown), : self.shape[1]
        ]  # all have the same periods
        means, own = (cells @ self.means.T).T, (cells @ self.own.T).T
        if not alpha or not means.size:
            return means[self.shown].reshape(-1, 1).repeat(1 + len(alpha), axis=1)
        weights = sparse.kron(sparse.eye_array(len(means)), cells, "csr")
        weights = weights @ sparse.diags_array(self.factor.ravel())
        nodes = np.arange(len(means)).repeat(cells.shape[0])
        found = self.base.totals(weights, nodes, [*_TAILS, *alpha, PROBE])[:, 1:]
        found = self._or_zero(found.reshape(*means.shape, -1))
        tails, quantiles = np.split(found, [len(_TAILS)], axis=2)
        doubts = self._doubt(tails), (cells @ self.doubt.deviation.T).T
        move = Move.between(own, means, self.floored).widened(own, means, *doubts)
        return np.dstack([means, self._moved(move, quantiles, own)])[self.shown].reshape(
            len(series), -1
        )

    @np.errstate(all="ignore")
    def paths(self, draws: Draws) -> np.ndarray:
        """Return the bottom series' paths, moved and added up."""
        size, count = math.prod(self.shape) * draws.repetitions, len(self.modelled)
        require_room(size, _BYTES_PER_DRAW, "The number of simulated values", "Ask for fewer.")
        # The totals' paths are too narrow unless their members move together, by one seed.
        draws = draws._replace(seed=self.models[0].noise(draws).seed, joint=bool(draws.joint))
        values, absent = self.move(self._of(OWN, BORROWERS).paths(draws)), np.isnan(self.means)
        values[absent] = 0.0
        values[count:] = (self.sums @ values[:count].reshape(count, -1)).reshape(
            values[count:].shape
        )
        values[absent] = np.nan
        return values[self.shown]


def _typical(x: np.ndarray) -> np.ndarray:
    """Return the mean over the series that have a value, exactly if they agree."""
    least = np.fmin.reduce(x, axis=0)
    return least + np.nansum(x - least, axis=0) / np.maximum((~np.isnan(x)).sum(axis=0), 1)
