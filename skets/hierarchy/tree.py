"""Fit the nodes of a hierarchy, each as a series of its own, and bring them up to date."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.forecast.history import fitted_values
from skets.forecasters.smoothing import Settings, SmoothingFit
from skets.hierarchy import borrow
from skets.hierarchy.history import History
from skets.hierarchy.structure import Structure
from skets.panel import labels
from skets.panel.fitted import Fitted
from skets.panel.merging import merge
from skets.panel.panel import Panel

OWN, BORROWERS, DONORS, TOTALS = "own", "borrowers", "donors", "totals"
"""The roles of a tree's fits. Donors are sums whose season is borrowed, and no nodes."""

_REVISION = 0.01  # a sum whose past changes by more than this share is fitted again


class Tree(NamedTuple):
    """What is learnt from one column of y."""

    models: dict[str, SmoothingFit]  # by role, for the roles that some series has
    donor: np.ndarray  # by bottom series: the place of its donor among the donors, or -1
    period: int  # of the borrowed season

    def parts(self, structure: Structure) -> Iterator[tuple[str, SmoothingFit, np.ndarray]]:
        """Yield each role that has nodes, with its fit and the node of each series."""
        for role, model in self.models.items():
            if role != DONORS:
                yield role, model, structure.nodes_of(model.panel.keys)

    def modelled(self, structure: Structure) -> np.ndarray:
        """Tell which bottom series have a model."""
        found = np.zeros(sum(structure.sums.shape), bool)
        for _, model, nodes in self.parts(structure):
            found[nodes] = ~model.record.failed
        return found[: len(self.donor)]


class Recipe(NamedTuple):
    """How to fit the nodes."""

    settings: Settings
    seasonless: Settings  # for a series that borrows its season
    borrows: bool

    def for_role(self, role: str) -> Settings:
        return self.seasonless if role == BORROWERS else self.settings


class Grower:
    """Fits one column from the bottom up, since a total needs estimates for its members' gaps."""

    def __init__(
        self,
        recipe: Recipe,
        structure: Structure,
        history: History,
        errors: Mapping[int, str],
        old: Tree | None = None,
    ) -> None:
        self.recipe, self.structure, self.history = recipe, structure, history
        self.errors, self.old = errors, old
        self.models: dict[str, SmoothingFit] = {}
        self.filled = history.panel.values[0].copy()
        self.modelled = np.zeros(history.panel.groups, bool)

    def grow(self) -> Tree:
        history, panel = self.history, self.history.panel
        period = borrow.period_of(self.recipe.settings.spec, panel.calendars[0])
        period = period if self.recipe.borrows else 1
        age, signless = history.ends - history.launches, history.losses == 0.0
        young = (age > 0) & (age < borrow.CYCLES * period) & signless & (period > 1)
        if self.old is not None:  # a series keeps its model, and so its role
            young[: len(self.old.donor)] = self.old.donor >= 0
        established = (age >= borrow.CYCLES * period) & signless & ~young & ~history.stopped
        young &= established.any()

        self._fit_bottom(OWN, np.flatnonzero(~young & (panel.lengths > 0)))
        borrowers, donor = np.flatnonzero(young & (panel.lengths > 0)), np.full(panel.groups, -1)
        index, lent = 1.0, np.zeros((len(borrowers), history.now - history.first))
        if len(borrowers) and (established := established & self.modelled).any():
            donor[borrowers], index, lent = self._lend(borrowers, established, period)
        if len(borrowers):
            self._fit_bottom(BORROWERS, borrowers, index)

        members = self.modelled & ~borrow.withdrawn(history, period)
        going = np.flatnonzero(self.structure.sums @ ~history.stopped)
        keys, sums = self.structure.of_members(going, members)
        if keys is not None:
            values = history.totals(sums, self.filled)
            if len(borrowers):
                earlier = sums[:, borrowers] @ borrow.backcast(history, borrowers, lent)
                values = np.where(np.isnan(values) & (earlier > 0.0), 0.0, values) + earlier
            self._fit(TOTALS, history.panel_of(keys, values, self._shared()), {})
        return Tree(self.models, donor, period)

    def _shared(self) -> list[Any]:
        """List the regressors that reach the totals. A model that is kept keeps them."""
        if self.old is not None and TOTALS in self.old.models:
            return self.old.models[TOTALS].panel.regressors
        return self.history.shared_regressors()

    def _lend(
        self, borrowers: np.ndarray, established: np.ndarray, period: int
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        """Return each borrower's donor, the index for each of its rows, and the donor's past."""
        history, panel = self.history, self.history.panel
        families = borrow.families(panel.keys, self.structure.kinds)
        parents = borrow.choose_parents(families, history, self.filled, established, period)
        parents, parent = np.unique(parents[borrowers], return_inverse=True)
        keys, sums = families.of_members(parents, established)
        values = history.totals(sums, self.filled)
        model = self._fit(DONORS, history.panel_of(keys, values, []), {})
        donor = model.panel.labels.get_indexer(keys)[parent]
        start, lengths = panel.start[borrowers], panel.lengths[borrowers]
        index = borrow.seasonal_index(model, period, start.min(), history.now - 1)
        rows = donor.repeat(lengths), ragged.spans(start - start.min(), lengths)
        return donor, index[rows], np.nan_to_num(values)[parent]

    def _fit_bottom(self, role: str, series: np.ndarray, index: np.ndarray | float = 1.0) -> None:
        """Fit some series over their seasonal index, and fill their gaps with predictions."""
        if not len(series):
            return
        history, panel = self.history, self.history.take(series)
        if role == BORROWERS:
            panel = borrow.divided(panel, index)
        errors = {k: self.errors[each] for k, each in enumerate(series) if each in self.errors}
        fitted = self._fit(role, panel, errors)
        nodes = self.structure.nodes_of(fitted.panel.keys)
        self.modelled[nodes] = ~fitted.record.failed
        gappy = np.flatnonzero((history.by_series(history.gaps) > 0)[nodes] & self.modelled[nodes])
        if not len(gappy):
            return
        batch, factor = fitted.panel.batch.take(gappy), np.ones(len(self.filled))
        # A gap may lack its regressors too. The latest before it stand in.
        x = pd.DataFrame(batch.x).groupby(ragged.owners(batch.offsets)).ffill().fillna(0.0)
        with np.errstate(all="ignore"):
            predicted = fitted_values(
                fitted.record.take(gappy), batch._replace(x=x.to_numpy(float, copy=True))
            )
        rows, offsets = ragged.select(history.panel.offsets, nodes[gappy])
        factor[ragged.select(history.panel.offsets, series)[0]] = index
        clock, lengths = fitted.panel.clock, np.diff(offsets)
        places = np.arange(len(clock.batch.values))[clock.rows]
        places = places[ragged.spans(clock.elapsed.offsets[gappy], lengths)]
        places += (batch.offsets[:-1] - clock.batch.offsets[gappy]).repeat(lengths)
        predicted = predicted[places] * factor[rows]
        self.filled[rows] = np.where(history.gaps[rows], predicted, self.filled[rows])

    def _fit(self, role: str, panel: Panel, errors: Mapping[int, str]) -> SmoothingFit:
        """Fit a role's series, or move the states of those that its old fit has."""
        old = None if self.old is None else self.old.models.get(role)
        kept = None if old is None else _still_fitting(old, panel, role in (DONORS, TOTALS))
        settings = self.recipe.for_role(role)
        if kept is None:
            self.models[role] = settings.fit(panel, errors)
            return self.models[role]
        index = panel.past()[1]
        X = pd.DataFrame(panel.x, index, panel.regressors) if panel.regressors else None
        merged = merge(kept.panel, pd.DataFrame(panel.values.T, index, panel.columns), X)
        self.models[role] = settings.update(kept, merged.panel, merged.change, refit=False)
        return self.models[role]


def _still_fitting(old: Fitted, panel: Panel, are_sums: bool) -> Fitted | None:
    """Return the part of a fit that can go on with this panel, if any can.

    The states of a sum whose past has changed with its members would start in the wrong place.
    """
    known = old.panel
    new = np.zeros(1, np.int64) if known.keys is None else panel.labels.get_indexer(known.keys)
    stop = ((panel.start + panel.stop)[new] - known.start).clip(0, known.stop)
    stale = new < 0
    if are_sums:
        stale |= panel.start[new] != known.start
        lengths, owner = stop * ~stale, np.arange(known.groups).repeat(stop * ~stale)
        before = known.values[0, ragged.spans(known.offsets[:-1], lengths)]
        change = panel.values[0, ragged.spans(panel.offsets[new], lengths)] - before
        change, size = (
            np.bincount(owner, np.abs(np.nan_to_num(each)), known.groups)
            for each in (change, before)
        )
        stale |= change > _REVISION * size
    if stale.all():
        return None
    old = old.stopped_at(stop)
    return old.take(labels.without(known, known.labels[stale].tolist())) if stale.any() else old
