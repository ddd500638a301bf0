"""The point forecasts of one column's nodes: their models' own, reconciled, and overridden."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skets.core.settings.limits import require_room
from skets.forecasters.smoothing import SmoothingFit
from skets.hierarchy import borrow
from skets.hierarchy.lifts import for_own_model, lifted
from skets.hierarchy.overrides import impose
from skets.hierarchy.reconcile import Move, credible, deviation_of_sums, most_moves, reconcile
from skets.hierarchy.tree import DONORS, at
from skets.panel import horizon
from skets.panel.fitted import Joined

_BYTES_PER_CELL, _BYTES_PER_NUMBER = 192, 32


class Means:
    """Arrays by [node, row] at some places.

    Only the baselines of the settled members are reconciled with the totals' forecasts. What the
    members know beyond that is put back afterwards, and then come the overrides.
    """

    def __init__(self, hierarchy: Any, column: int, places: np.ndarray, X: Any) -> None:
        self.history = history = hierarchy.histories[column]
        self.tree = tree = hierarchy.trees[column]
        self.structure = structure = hierarchy.structure
        self.shown, self.places, self.floored = hierarchy.nodes, places, hierarchy.floored(column)
        self.count, self.shape = len(tree.donor), (len(self.floored), len(places))
        self.require_room(0)
        self.roles, self.models, self.nodes = zip(*tree.parts(structure), strict=True)
        # Nodes without a model have stopped, or are totals of series that are not settled.
        self.bare = np.setdiff1d(np.arange(self.shape[0]), np.concatenate(self.nodes))
        self.going = tree.modelled(structure) & ~history.stopped
        gone = history.stopped[:, None] & (places >= history.ends[:, None])
        self.gone = structure.for_all_members(gone)
        self.settled = structure.sums @ sparse.diags_array(tree.settled * 1.0)

        bottom, lifts = slice(self.count), tree.lifts[:, None]
        self.x, usual, season = self._regressors(X), lifts["usual"], self._season()
        self.base = self._ask(self.models, for_own_model(lifts, self.x, history.panel))
        # Calibrated variances take no paths, and so the points do not depend on the intervals.
        exact = [
            replace(m, intervals=m.intervals._replace(method="calibrated")) for m in self.models
        ]
        baselines, own = self._ask(exact, usual), self.or_zero(self.base.points())
        baseline = self.or_zero(baselines.points()) if usual.size else own
        self.deviation = season * np.sqrt(self.or_zero(baselines.variances()))
        self.season, self.factor, self.baseline = season, season.copy(), season * baseline
        self.liftable = np.where(own > 0.0, self.baseline, 0.0)[bottom]
        self.factor[bottom] *= lifted(lifts, self.x, own[bottom], baseline[bottom])
        self.baseline[bottom] *= lifted(lifts, usual, baseline[bottom], baseline[bottom])
        self.own = self.factor * own

        self.reconciled = self._reconcile()
        given = hierarchy.given(column, places - history.now)
        for row in np.flatnonzero(~np.isnan(given).all(axis=0)):
            met = impose(structure, self.reconciled[bottom, row], given[:, row], self.floored)
            np.copyto(given[:, row], met, where=np.isnan(given[:, row]))
        self.means = np.where(np.isnan(given), self.reconciled, given)

    def require_room(self, numbers: float) -> None:
        """Refuse to hold so many more numbers for each step of every node, shown or not."""
        each = int(_BYTES_PER_CELL + _BYTES_PER_NUMBER * numbers)
        what, remedy = "Steps times series and totals", "Ask for fewer steps or quantiles."
        require_room(math.prod(self.shape), each, what, remedy)

    def or_zero(self, values: np.ndarray) -> np.ndarray:
        values[self.bare] = 0.0
        return values

    def _regressors(self, X: Any) -> np.ndarray:
        """Return ``[bottom series, row, regressor]``. One without a future needs none."""
        panel = self.history.panel
        positions = self.places - panel.start[:, None]
        if not isinstance(X, np.ndarray):
            idle = ~self.going[:, None] & (positions >= panel.stop[:, None])
            positions = np.where(idle, np.arange(-len(self.places), 0), positions)
        x = horizon.regressors_at(panel, X, positions)
        return np.where(np.isnan(x), self.tree.lifts["usual"][:, None], x)

    def _ask(self, models: Sequence[SmoothingFit], x: np.ndarray) -> Joined:
        pieces = []
        for model, nodes in zip(models, self.nodes, strict=True):
            # What is asked of a series that has stopped counts for nothing, so its next steps do.
            following = model.panel.stop[:, None] + np.arange(self.shape[1])
            positions = self.places - model.panel.start[:, None]
            positions = np.where(self.gone[nodes], following, positions)
            pieces.append(at(model, positions, self._regressors_of(model, nodes, x)))
        return Joined(pieces, self.nodes, self.shape)

    def _regressors_of(self, model: SmoothingFit, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
        return x[nodes[nodes < self.count]]

    def _season(self) -> np.ndarray:
        """Return a borrowed season, 0 after a stop, and otherwise 1."""
        season, donor, places = np.ones(self.shape), self.tree.donor, self.places
        if len(borrowers := np.flatnonzero(donor >= 0)):
            model = self.tree.models[DONORS]
            index = borrow.seasonal_index(model, self.tree.period, places[0], places[-1])
            season[borrowers] = index[:, places - places[0]][donor[borrowers]]
        return np.where(self.gone, 0.0, season)

    def _reconcile(self) -> np.ndarray:
        """Return the forecasts that add up, and note the ``gap`` that each total is left with."""
        count, sums, losses = self.count, self.settled, self.history.losses
        bottom, totals = np.split(self.baseline, [count])
        deviation = self.deviation[:count]
        self.tolerance = np.hypot(self.deviation[count:], deviation_of_sums(sums, deviation))
        believed = credible(totals, sums @ np.nan_to_num(bottom), self.tolerance)
        losses = np.append(losses, sums @ losses)
        agreed = reconcile(sums, np.vstack([bottom, believed]), losses, self.floored)[:count]
        most = most_moves(sums, self.structure.parents, bottom, deviation)
        agreed = np.clip(agreed, bottom - most, bottom + most)
        self.gap = sums @ np.nan_to_num(agreed) - totals
        moved = Move.between(bottom, agreed, self.floored[:count])(self.own[:count])
        return self.structure.added_up(np.where(self.own[:count] == 0.0, 0.0, moved))
