"""A fitted hierarchy, as the shell sees it."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skets.forecasters.arguments import positions_of
from skets.forecasters.joined import Joined
from skets.forecasters.protocol import TOTAL, Fit
from skets.hierarchy.history import History, history_of
from skets.hierarchy.predictions import Reconciled
from skets.hierarchy.structure import Kind, Structure, structure_of
from skets.hierarchy.tree import BORROWERS, DONORS, OWN, Grower, Recipe, Tree
from skets.panel.fitted import Answers
from skets.panel.labels import Remainder
from skets.panel.panel import Panel
from skets.panel.totals import Periods


@dataclass(frozen=True, eq=False)
class Hierarchy(Fit):
    panel: Panel  # the bottom series, as they were given
    kinds: list[Kind]
    trees: list[Tree]  # by column
    recipe: Recipe
    shows_totals: bool

    is_separable = False

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.panel.keys, self.kinds)

    @cached_property
    def histories(self) -> list[History]:
        return [history_of(self.panel, column) for column in range(len(self.panel.columns))]

    @property
    def nodes(self) -> np.ndarray:
        """The nodes that are shown, in their order."""
        return self.structure.order if self.shows_totals else np.arange(self.panel.groups)

    @cached_property
    def shown(self) -> Panel:
        keys = self.structure.keys
        keys = keys[self.nodes] if self.shows_totals and keys is not None else self.panel.keys
        return self.histories[0].labelled(keys, self.panel.columns)

    def _with(self, **changes: Any) -> "Hierarchy":
        """Replace fields other than the data, whose arrangement is kept."""
        found = dataclasses.replace(self, **changes)
        vars(found).update(structure=self.structure, histories=self.histories)
        return found

    def showing(self, totals: bool) -> "Hierarchy":
        return self if totals == self.shows_totals else self._with(shows_totals=totals)

    def grown(self, errors: Mapping[int, str]) -> "Hierarchy":
        """Return it with a tree for each column. Those that it has keep their parameters."""
        growers = (
            Grower(self.recipe, self.structure, history, errors, *self.trees[k : k + 1])
            for k, history in enumerate(self.histories)
        )
        return self._with(trees=[grower.grow() for grower in growers])

    def stopped_at(self, stop: np.ndarray) -> "Hierarchy":
        if np.array_equal(stop, self.panel.stop):
            return self
        earlier = dataclasses.replace(self, panel=dataclasses.replace(self.panel, stop=stop))
        history, trees = earlier.histories[0], []
        ends = np.where(self.panel.stop > stop, history.panel.start + stop, history.now)
        for tree in self.trees:
            models = {}
            for role, model in tree.models.items():
                panel, is_bottom = model.panel, role in (OWN, BORROWERS)
                end = ends[self.structure.nodes_of(panel.keys)] if is_bottom else history.now
                models[role] = model.stopped_at((end - panel.start).clip(0, panel.stop))
            trees.append(tree._replace(models=models))
        return dataclasses.replace(earlier, trees=trees)

    def take(self, rest: Remainder) -> "Hierarchy":
        trees = [self.trees[column] for column in rest.columns]
        trees = [tree._replace(donor=tree.donor[rest.groups]) for tree in trees]
        return dataclasses.replace(self, panel=rest.panel, trees=trees).grown({})

    def as_plain_data(self) -> dict[str, Any]:
        trees = [tree._asdict() for tree in self.trees]
        for tree in trees:
            tree["models"] = {role: model.as_plain_data() for role, model in tree["models"].items()}
        return {"panel": self.panel, "kinds": self.kinds, "trees": trees}

    def ask(self, fh: Any, X: Any) -> Answers:
        positions, nodes = positions_of(self.shown, fh), self.nodes
        places = self.shown.start[0] + positions[0]
        pieces = [
            Reconciled(self.structure, history, tree, nodes, places, X)
            for history, tree in zip(self.histories, self.trees, strict=True)
        ]
        series = np.arange(len(pieces) * len(nodes))
        joined = Joined(pieces, np.split(series, len(pieces)), (len(series), len(places)))
        return Answers(self, self.shown, positions, joined)

    def models(self) -> Iterator[tuple[Any, np.ndarray]]:
        for column, tree in enumerate(self.trees):
            series = np.full(sum(self.structure.sums.shape), -1)
            series[self.nodes] = column * self.shown.groups + np.arange(self.shown.groups)
            for _, model, nodes in tree.parts(self.structure):
                yield model, series[nodes]

    def find(self, label: Any, listable: bool = False) -> int:
        """Return the series with this label. The levels that a label leaves off are added up."""
        nodes = self.shown
        if nodes.keys is not None and len(nodes.columns) == 1:
            given = () if label is None else label if isinstance(label, tuple) else (label,)
            if len(given) == 1:  # one key may be of any level
                known = [given[0] in nodes.keys.unique(k) for k in range(nodes.keys.nlevels)]
                given = (TOTAL,) * int(np.argmax(known)) + given
            full = given + (TOTAL,) * (nodes.keys.nlevels - len(given))
            label = full if len(full) > 1 else full[0]
        return nodes.find(label, listable)

    def past(self, series: int) -> np.ndarray:
        column, row = divmod(series, self.shown.groups)
        node = np.arange(sum(self.structure.sums.shape)) == self.nodes[row]
        bottom, totals = np.split(node, [self.panel.groups])
        return self.histories[column].summed(bottom | (totals @ self.structure.sums > 0.0))

    def observed(self, periods: Periods) -> tuple[np.ndarray, int]:
        sums, missing = np.zeros((len(self.trees), len(periods.past))), 0
        if periods.past.any():  # only each node's first period can be under way
            for own, history, tree in zip(sums, self.histories, self.trees, strict=True):
                counts = history.places >= history.now - periods.past[0]
                counts &= tree.modelled(self.structure)[history.owner]
                missing += int((counts & history.gaps).sum())
                seen = history.by_series(
                    np.where(counts, np.nan_to_num(history.panel.values[0]), 0.0)
                )
                own[periods.past > 0] = np.append(seen, self.structure.sums @ seen)[self.nodes]
        return sums, missing

    def diagnostics(self) -> pd.DataFrame:
        table, nodes = super().diagnostics(), self.nodes
        donors = np.full((len(self.trees), len(nodes)), None)
        for own, tree in zip(donors, self.trees, strict=True):
            if len(borrowers := np.flatnonzero(tree.donor >= 0)):
                labels = tree.models[DONORS].panel.labels
                own[borrowers] = labels.to_numpy(object)[tree.donor[borrowers]]
        stopped = self.histories[0].stopped
        stopped = np.append(stopped, self.structure.sums @ ~stopped == 0.0)[nodes]
        return table.assign(
            season_from=pd.Series(donors[:, nodes].ravel(), table.index, object),
            stopped=np.tile(stopped, len(self.trees)),
        )
