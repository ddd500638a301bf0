"""A hierarchy of format 3, which keeps its way of forecasting until it is refitted.

Its totals were fitted to the plain sums, with the regressors that all series share, and with a
guess at the young series' past. They were believed whatever their members said.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core import ragged
from skets.forecasters.smoothing import SmoothingFit
from skets.hierarchy import borrow
from skets.hierarchy.fit import Hierarchy
from skets.hierarchy.history import History, history_of
from skets.hierarchy.lifts import LIFT
from skets.hierarchy.predictions import TAILS, Adder, Reconciled, deviation_of
from skets.hierarchy.reconcile import MOST_STRETCH, Move, reconcile
from skets.hierarchy.tree import BORROWERS, DONORS, TOTALS, Grower, Tree, at
from skets.panel.panel import Panel


def read(stored: dict[str, Any]) -> tuple[type[Hierarchy], dict[str, Any]]:
    """Return the class of a stored hierarchy, and its data in today's shape."""
    if "overrides" not in stored:
        trees = [_tree(tree, stored["panel"]) for tree in stored["trees"]]
        stored = stored | {"trees": trees, "overrides": None, "format": 3}
    return _Hierarchy if "format" in stored else Hierarchy, stored


def _tree(tree: dict[str, Any], panel: Panel) -> dict[str, Any]:
    """Convert a tree, which held a whole forecaster for each role."""
    return {
        "models": {
            role.replace("lenders", DONORS): vars(model)["_fitted"]
            for role, model in tree["models"].items()
        },
        "donor": tree["lender"],
        "period": tree["period"],
        "settled": np.ones(panel.groups, bool),
        "lifts": np.zeros((panel.groups, len(panel.regressors)), LIFT),
    }


def _withdrawn(history: History, period: int) -> np.ndarray:
    """Tell which series stopped so lately that their place may have gone to a young one."""
    return history.stopped & (history.ends > history.now - borrow.CYCLES * period) & (period > 1)


class _Reconciled(Reconciled):
    def _regressors_of(self, model: SmoothingFit, nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
        if nodes[0] < self.count:
            return x[nodes]
        names = self.history.panel.regressors
        x = x[:, :, [names.index(name) for name in model.panel.regressors]]
        x = x[self.going] if self.going.any() else x
        least = x.min(axis=0, keepdims=True)
        return least + (x - least).mean(axis=0)

    def _reconcile(self) -> np.ndarray:
        history, sums, own = self.history, self.structure.sums, self.own.copy()
        if self.places[0] < history.now:
            # A total's model knows today's members, and says nothing where they were others.
            unlike = (self.tree.donor >= 0)[:, None] & (self.places < history.launches[:, None])
            unlike |= _withdrawn(history, self.tree.period)[:, None] & ~self.gone[: self.count]
            own[self.count :][sums @ unlike > 0.0] = np.nan
        own[self.bare[~self.gone[self.bare].all(axis=1)]] = np.nan
        return reconcile(sums, own, np.append(history.losses, sums @ history.losses), self.floored)

    @cached_property
    def step_deviation(self) -> np.ndarray:
        if not (doubted := self._of(BORROWERS, TOTALS)).pieces:
            return np.full(self.shape, np.nan)
        return deviation_of(doubted.quantiles(TAILS)) * self.factor

    def _widened(self, add: Adder, deviation: np.ndarray) -> Move:
        own, means = add(self.own), add(self.reconciled)
        young = np.where(
            (self.going & (self.tree.donor >= 0))[:, None], deviation[: self.count], 0.0
        )
        unit = young.max(initial=np.finfo(float).tiny)  # so that no square overflows
        young = np.vstack([young, unit * np.sqrt(self.structure.sums @ (young / unit) ** 2)])
        doubt = np.hypot(np.minimum(np.abs(means - own), MOST_STRETCH * deviation), young)
        move = Move.between(own, means, self.floored)
        return move.widened(own, self._of_several(deviation), add(self.step_deviation), doubt)


class _Grower(Grower):
    """It is only ever given an old tree, whose models it moves."""

    def grow(self) -> Tree:
        history, panel, old = self.history, self.history.panel, self.old
        assert old is not None
        self.lifts = np.zeros(self.lifts.shape, LIFT)
        period = borrow.period_of(self.recipe.settings.spec, panel.calendars[0])
        period = period if self.recipe.borrows else 1
        donor = self._fit_members(period)
        going = np.flatnonzero(self.structure.sums @ ~history.stopped)
        keys, sums = self.structure.of_members(going, self.modelled & ~_withdrawn(history, period))
        if keys is not None:
            values = history.totals(sums, self._baselines())
            if len(borrowers := np.flatnonzero(donor >= 0)):
                earlier = sums[:, borrowers] @ self._backcast(borrowers, donor)
                values = np.where(np.isnan(values) & (earlier > 0.0), 0.0, values) + earlier
            names = old.models[TOTALS].panel.regressors if TOTALS in old.models else []
            self._fit(TOTALS, self._with_regressors(keys, values, names), {})
        return Tree(self.models, donor, period, np.ones(panel.groups, bool), self.lifts)

    def _refusing(self, young: np.ndarray, *_: Any) -> np.ndarray:
        return np.zeros(len(young), bool)

    def _baselines(self) -> np.ndarray:
        return np.where(self.history.gaps, self.own, self.history.panel.values[0])

    def _predict_past(self, model: SmoothingFit, nodes: np.ndarray) -> None:
        panel = self.history.panel
        # A gap may lack its regressors too. The latest before it stand in.
        x = pd.DataFrame(panel.x).groupby(self.history.owner).ffill().fillna(0.0).to_numpy(float)
        lengths, steps = panel.lengths[nodes, None], np.arange(panel.lengths[nodes].max())
        positions = np.minimum(steps, lengths - 1)
        rows = panel.offsets[nodes, None] + positions
        self.own[rows] = at(model, positions, x[rows]).points()

    def _backcast(self, borrowers: np.ndarray, donor: np.ndarray) -> np.ndarray:
        """Return ``[borrower, place]``: before its launch, its later share of its donor."""
        history, donors = self.history, self.models[DONORS].panel
        places = ragged.spans(donors.start - history.first, donors.lengths)
        shape = donors.groups, history.now - history.first
        lent = sparse.csr_array((np.nan_to_num(donors.values[0]), places, donors.offsets), shape)
        lent = lent[donor[borrowers]].toarray()
        rows, offsets = ragged.select(history.panel.offsets, borrowers)
        owner, own = ragged.owners(offsets), history.panel.values[0, rows]
        theirs = lent[owner, history.places[rows] - history.first]
        both = np.isfinite(own) & (history.places[rows] >= history.launches[borrowers][owner])
        own, theirs = (np.bincount(owner[both], each[both], len(lent)) for each in (own, theirs))
        share = np.divide(own, theirs, out=np.zeros(len(lent)), where=theirs > 0.0)
        before = np.arange(history.first, history.now) < history.launches[borrowers, None]
        return np.where(before, share[:, None] * lent, 0.0)

    def _with_regressors(self, keys: pd.Index, values: np.ndarray, names: list[Any]) -> Panel:
        """Make the panel of the totals, with regressors from any series that has them."""
        history, x = self.history, np.full((values.shape[1], len(names)), np.nan)
        for k, name in enumerate(names):
            column = history.panel.x[:, history.panel.regressors.index(name)]
            known = np.isfinite(column)
            x[history.places[known] - history.first, k] = column[known]
        panel = history.panel_of(keys, np.where(np.isnan(x).any(axis=1), np.nan, values))
        steps = ragged.spans(panel.start - history.first, panel.lengths)
        return dataclasses.replace(panel, x=x[steps], regressors=names)


@dataclass(frozen=True, eq=False)
class _Hierarchy(Hierarchy):
    grower, predictor = _Grower, _Reconciled

    @cached_property
    def histories(self) -> list[History]:
        """Every step counted towards a series' being late, with or without a value."""
        span = history_of(self.bottom, 0)
        every = np.arange(span.first, span.now)
        return [history_of(self.bottom, column, every) for column in range(len(self.panel.columns))]

    def as_plain_data(self) -> dict[str, Any]:
        return super().as_plain_data() | {"format": 3}
