"""Fit the nodes of a hierarchy, each as a series of its own, and bring them up to date."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.forecasters.smoothing import Settings, SmoothingFit
from skets.hierarchy import borrow, lifts
from skets.hierarchy.history import History
from skets.hierarchy.structure import Structure, structure_of
from skets.panel import labels, notes
from skets.panel.fitted import Fitted, Predictions
from skets.panel.merging import merge
from skets.panel.panel import Panel

OWN, BORROWERS, UNAIDED, DONORS, TOTALS = "own", "borrowers", "unaided", "donors", "totals"
"""The roles of a tree's fits. Young series borrow a season, or go unaided if they contradict it.
Donors are the sums that lend it, and no nodes."""

SETTLING = 28
"""A launch or an end stays out of the totals for two cycles, and at least this many steps."""

_REVISION = 0.01  # a sum whose past changes by more than this share is fitted again


class Tree(NamedTuple):
    """What is learnt from one column of y."""

    models: dict[str, SmoothingFit]  # by role, for the roles that some series has
    donor: np.ndarray  # by bottom series: the place of its donor among the donors, or -1
    period: int  # of the borrowed season
    settled: np.ndarray  # by bottom series: whether it is in what its totals' models are fitted to
    lifts: np.ndarray  # of type LIFT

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

    def take(self, series: np.ndarray) -> "Tree":
        donor, settled, lifts = self.donor[series], self.settled[series], self.lifts[series]
        return self._replace(donor=donor, settled=settled, lifts=lifts)


class Recipe(NamedTuple):
    """How to fit the nodes."""

    settings: Settings
    seasonless: Settings  # for a series that borrows its season
    borrows: bool

    def for_role(self, role: str) -> Settings:
        return self.seasonless if role == BORROWERS else self.settings


class Grower:
    """Fits one column from the bottom up.

    A total is fitted to what its members cannot explain by themselves: the sum of the baselines of
    those that are settled. A baseline is a series at the usual values of its regressors.
    """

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
        self.modelled = np.zeros(history.panel.groups, bool)
        self.lifts = lifts.usual_values(history)
        self.known = 0 if old is None else len(old.donor)
        if old is not None:
            self.lifts[: self.known] = old.lifts
        # By row of the history: the one-step predictions, and those of the baseline.
        self.own, self.baseline = np.full((2, len(history.owner)), np.nan)

    @cached_property
    def families(self) -> Structure:
        """The sums that may lend: the totals, and those over any one level.

        Among the latter is the same product in all other shops, asked for as a total or not.
        """
        keys: pd.Index = self.history.panel.keys
        levels = range(keys.nlevels)
        further = (tuple(kept for kept in levels if kept != level) for level in levels)
        return structure_of(keys, list(dict.fromkeys([*self.structure.kinds, *further])))

    def grow(self) -> Tree:
        history, panel = self.history, self.history.panel
        period = borrow.period_of(self.recipe.settings.spec, panel.calendars[0])
        donor = self._fit_members(period)
        if self.lifts.size and self.recipe.borrows and panel.groups > max(self.known, 1):
            weighed = lifts.weighed(self.lifts, history, self.families, self.own, self.baseline)
            signs = self.recipe.settings.spec_for(panel).signs
            weighed["borrowed"] *= weighed["borrowed"] * signs >= 0.0
            self.lifts[self.known :] = weighed[self.known :]

        settled = self._settled(max(borrow.CYCLES * period, SETTLING))
        going = np.flatnonzero(self.structure.sums @ (settled & ~history.stopped))
        keys, sums = self.structure.of_members(going, settled)
        if keys is not None:
            self._fit(TOTALS, history.panel_of(keys, history.totals(sums, self._baselines())), {})
        return Tree(self.models, donor, period, settled, self.lifts)

    def _fit_members(self, period: int) -> np.ndarray:
        """Fit the bottom series, and return each one's donor."""
        history, panel = self.history, self.history.panel
        age, signless = history.ends - history.launches, history.losses == 0.0
        young = (age > 0) & (age < borrow.CYCLES * period) & signless & (period > 1)
        young &= self.recipe.borrows
        if self.old is not None:  # a series keeps its model, and so its role
            young[: self.known] = self._had(BORROWERS) | self._had(UNAIDED)
        established = (age >= borrow.CYCLES * period) & signless & ~young & ~history.stopped
        young &= established.any()

        self._fit_bottom(OWN, np.flatnonzero(~young & (panel.lengths > 0)))
        young &= panel.lengths > 0
        donor, established = np.full(panel.groups, -1), established & self.modelled
        if young.any() and established.any():
            self._lend(np.flatnonzero(young), established, period, donor)
        self._fit_bottom(UNAIDED, np.flatnonzero(young & (donor < 0)))
        return donor

    def _had(self, role: str) -> np.ndarray:
        """Tell which of the series that the old tree knows had a role."""
        model = None if self.old is None else self.old.models.get(role)
        nodes = np.empty(0) if model is None else self.structure.nodes_of(model.panel.keys)
        return np.isin(np.arange(self.known), nodes)

    def _settled(self, steps: int) -> np.ndarray:
        """Tell which series have not lately begun, ended or closed.

        A total's model would take such a jump for growth, for a season or for a passing shock.
        Older ones stay in, since a product that has gone has often made way for a new one.
        """
        history = self.history
        recent = history.now - min(steps, (history.now - history.first) // 2)
        settled = (history.launches <= recent) & ~history.has_closed(recent)
        return self.modelled & np.where(history.stopped, history.ends <= recent, settled)

    @np.errstate(all="ignore")
    def _baselines(self) -> np.ndarray:
        """Return each row's value less its regressors' effect. A gap gets the prediction."""
        history, own, baseline = self.history, self.own, self.baseline
        values = history.panel.values[0]
        if self.lifts.size:
            each = self.lifts[history.owner]
            own = own * lifts.lifted(each, history.panel.x, own, baseline)
            baseline = baseline * lifts.lifted(each, each["usual"], baseline, baseline)
            # Dividing by a gain and adding back a loss both keep sales at zero or above.
            divided = (history.losses == 0.0)[history.owner] & (own > baseline) & (baseline >= 0.0)
            added_back = values + np.nan_to_num(baseline - own)
            values = np.where(divided, values * (baseline / own), added_back)
        return np.where(history.gaps, baseline, values)

    def _lend(
        self, young: np.ndarray, established: np.ndarray, period: int, donor: np.ndarray
    ) -> None:
        """Fit the young series that take their siblings' season, and note each one's donor."""
        history, panel, values = self.history, self.history.panel, self._baselines()
        parents = borrow.choose_parents(self.families, history, values, established, period)
        parents, parent = np.unique(parents[young], return_inverse=True)
        keys, sums = self.families.of_members(parents, established)
        model = self._fit(DONORS, history.panel_of(keys, history.totals(sums, values)), {})
        donor[young] = model.panel.labels.get_indexer(keys)[parent]

        first = min(panel.start[young].min(), history.now - 1)
        index = borrow.seasonal_index(model, period, first, history.now - 1)[donor[young]]
        rows, offsets = ragged.select(panel.offsets, young)
        cells = ragged.owners(offsets), history.places[rows] - first
        own = np.full(index.shape, np.nan)
        launched = history.places[rows] >= history.launches[young][cells[0]]
        own[cells] = np.where(launched, panel.values[0, rows], np.nan)
        refuses = self._refusing(young, own, index, period)
        donor[young[refuses]] = -1
        self._fit_bottom(BORROWERS, young[~refuses], index[cells][~refuses[cells[0]]])

    def _refusing(
        self, young: np.ndarray, own: np.ndarray, index: np.ndarray, period: int
    ) -> np.ndarray:
        refuses, known = borrow.is_contradicted(own, index, period), young < self.known
        refuses[known] = self._had(UNAIDED)[young[known]]
        return refuses

    def _fit_bottom(self, role: str, series: np.ndarray, index: np.ndarray | float = 1.0) -> None:
        """Fit some series over their seasonal index, and predict their past where it is needed."""
        if not len(series):
            return
        history, panel = self.history, self.history.panel
        if len(series) < panel.groups:
            panel = panel.take(np.zeros(1, np.int64), series)
        if role == BORROWERS:
            panel = borrow.divided(panel, index)
        errors = {k: self.errors[each] for k, each in enumerate(series) if each in self.errors}
        model = self._fit(role, panel, errors)
        nodes = self.structure.nodes_of(model.panel.keys)
        self.modelled[nodes] = ~model.record.failed
        needed = (history.by_series(history.gaps) > 0)[nodes] | bool(self.lifts.size)
        if needed.any():
            if not needed.all():
                model = model.take(labels.without(model.panel, model.panel.labels[~needed]))
            self._predict_past(model, nodes[needed])
            rows = ragged.select(history.panel.offsets, series)[0]
            self.own[rows] *= index
            self.baseline[rows] *= index

    def _predict_past(self, model: SmoothingFit, nodes: np.ndarray) -> None:
        panel, usual = self.history.panel, self.lifts["usual"][nodes, None]
        lengths, steps = panel.lengths[nodes, None], np.arange(panel.lengths[nodes].max())
        positions = np.minimum(steps, lengths - 1)  # a shorter series repeats its last
        rows = panel.offsets[nodes, None] + positions
        self.baseline[rows] = at(model, positions, usual).points()
        self.own[rows] = model.at(positions).points() if usual.size else self.baseline[rows]

    def _fit(self, role: str, panel: Panel, errors: Mapping[int, str]) -> SmoothingFit:
        """Fit a role's series, or move the states of those that its old fit has."""
        old = None if self.old is None else self.old.models.get(role)
        kept = None if old is None else _still_fitting(old, panel, role in (DONORS, TOTALS))
        settings = self.recipe.for_role(role)
        if kept is None:
            self.models[role] = settings.fit(panel, errors)
            return self.models[role]
        y, X = panel.frames()
        notes.attach(y, notes.Notes(erases=True))
        merged = merge(kept.panel, y, X)
        self.models[role] = settings.update(kept, merged.panel, merged.change, refit=False)
        return self.models[role]


def at(model: SmoothingFit, positions: np.ndarray, x: np.ndarray) -> Predictions:
    """Ask a model for ``[series, row]`` positions, given ``[series, row, regressor]``."""
    if not model.panel.regressors:
        return model.at(positions)
    x = np.broadcast_to(x, (*positions.shape, x.shape[2]))
    return model.at(positions, x.transpose(0, 2, 1), borrows=True)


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
        size = np.bincount(owner, np.abs(np.nan_to_num(before)), known.groups)
        stale |= np.bincount(owner, np.abs(np.nan_to_num(change)), known.groups) > _REVISION * size
    if stale.all():
        return None
    old = old.stopped_at(stop)
    return old.take(labels.without(known, known.labels[stale].tolist())) if stale.any() else old
