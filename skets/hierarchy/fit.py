"""A fitted hierarchy, as the shell sees it."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from skets.forecasters.protocol import TOTAL, Fit
from skets.hierarchy.history import History, history_of
from skets.hierarchy.overrides import conflicts, locate
from skets.hierarchy.predictions import Reconciled
from skets.hierarchy.structure import Kind, Structure, added_levels, structure_of
from skets.hierarchy.tree import DONORS, TOTALS, Grower, Recipe, Tree
from skets.panel.fitted import Answers, Joined
from skets.panel.horizon import positions_of
from skets.panel.labels import Remainder
from skets.panel.panel import Panel
from skets.panel.rows import name_series
from skets.panel.totals import Periods
from skets.report.summary import Summary


@dataclass(frozen=True, eq=False)
class Hierarchy(Fit):
    panel: Panel  # as it was given, which may be with rows for totals
    kinds: list[Kind]
    trees: list[Tree]  # by column
    recipe: Recipe
    rows: str  # the nodes that are shown: "all", the "bottom" series, or those "given" in y
    overrides: pd.DataFrame | None = None

    is_separable, has_totals = False, True
    grower: ClassVar[type[Grower]] = Grower
    predictor: ClassVar[type[Reconciled]] = Reconciled

    @cached_property
    def members(self) -> np.ndarray:
        """The groups of the panel that are bottom series. Any totals are made anew."""
        return np.flatnonzero(~added_levels(self.panel.keys).any(axis=0))

    @cached_property
    def bottom(self) -> Panel:
        if len(self.members) == self.panel.groups:
            return self.panel
        return self.panel.take(np.arange(len(self.panel.columns)), self.members)

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.bottom.keys, self.kinds)

    @cached_property
    def histories(self) -> list[History]:
        return [history_of(self.bottom, column) for column in range(len(self.panel.columns))]

    @cached_property
    def nodes(self) -> np.ndarray:
        """The nodes that are shown, in their order."""
        if self.rows == "all":
            return self.structure.order
        if self.rows == "bottom" or self.bottom is self.panel:
            return np.arange(len(self.members))
        nodes = self.structure.nodes_of(self.panel.keys)
        if (nodes < 0).any():
            name = name_series(self.panel.keys, int(nodes.argmin()))
            raise ValueError(f"The {name} is a total without any member. Leave it out too.")
        return nodes

    @cached_property
    def shown(self) -> Panel:
        keys = self.panel.keys if self.rows == "given" else self.bottom.keys
        if self.rows == "all" and self.structure.keys is not None:
            keys = self.structure.keys[self.nodes]
        return self.histories[0].labelled(keys, self.panel.columns)

    @cached_property
    def every_node(self) -> Panel:
        return self.histories[0].labelled(self.structure.keys, self.panel.columns)

    def _with(self, **changes: Any) -> "Hierarchy":
        """Replace fields other than the data, whose arrangement is kept."""
        found = dataclasses.replace(self, **changes)
        vars(found).update(bottom=self.bottom, structure=self.structure, histories=self.histories)
        return found

    def showing(self, totals: bool) -> "Hierarchy":
        return self._with(rows="all" if totals else "given")

    def grown(self, errors: Mapping[int, str]) -> "Hierarchy":
        """Return it with a tree for each column. Those that it has keep their parameters."""
        groups = self.members
        errors = {int(groups.searchsorted(k)): why for k, why in errors.items() if k in groups}
        growers = (
            self.grower(self.recipe, self.structure, history, errors, *self.trees[k : k + 1])
            for k, history in enumerate(self.histories)
        )
        return self._with(trees=[grower.grow() for grower in growers]).overridden(self.overrides)

    def floored(self, column: int) -> np.ndarray:
        """Tell which nodes cannot be negative."""
        always = bool(self.recipe.settings.spec.nonnegative)
        return self.structure.for_all_members((self.histories[column].losses == 0.0) | always)

    def given(self, column: int, ahead: np.ndarray) -> np.ndarray:
        """Return the overrides by ``[node, step after the history]``, or NaN."""
        given = np.full((sum(self.structure.sums.shape), len(ahead)), np.nan)
        if self.overrides is not None:
            nodes, steps = locate(self.overrides, self.every_node)
            asked = (rows := pd.Index(ahead).get_indexer(steps)) >= 0
            given[nodes[asked], rows[asked]] = self.overrides.iloc[asked, column]
        return given

    def overridden(self, table: pd.DataFrame | None) -> "Hierarchy":
        """Return it with those overrides whose series and steps are to come, if they can be met."""
        if table is None:
            return self._with(overrides=None)
        steps = locate(table, self.every_node)[1]
        table = table.reindex(columns=self.panel.columns)[steps >= 0]
        steps = np.unique(steps[steps >= 0])
        found = self._with(overrides=table if len(table) else None)
        for column, tree in enumerate(self.trees):
            live, floored = tree.modelled(self.structure), self.floored(column)
            for step, given in zip(steps, found.given(column, steps).T, strict=True):
                if len(nodes := conflicts(self.structure, live, given, floored)):
                    rows = self.every_node.index(nodes, self.every_node.stop[nodes] + step).tolist()
                    more = f" and {len(rows) - 8:,} more" * (len(rows) > 8)
                    raise ValueError(
                        f"The overrides of {rows[:8]}{more} cannot be met: they do not add up, or "
                        "they need a series that was never negative to go below zero."
                    )
        return found

    def stopped_at(self, stop: np.ndarray) -> "Hierarchy":
        if np.array_equal(stop, self.panel.stop):
            return self
        earlier = dataclasses.replace(self, panel=dataclasses.replace(self.panel, stop=stop))
        history, trees = earlier.histories[0], []
        stop = earlier.bottom.stop
        ends = np.where(self.bottom.stop > stop, history.panel.start + stop, history.now)
        for tree in self.trees:
            models = {}
            for role, model in tree.models.items():
                panel, is_bottom = model.panel, role not in (DONORS, TOTALS)
                end = ends[self.structure.nodes_of(panel.keys)] if is_bottom else history.now
                models[role] = model.stopped_at((end - panel.start).clip(0, panel.stop))
            trees.append(tree._replace(models=models))
        return dataclasses.replace(earlier, trees=trees)

    def take(self, rest: Remainder) -> "Hierarchy":
        series = np.flatnonzero(np.isin(self.members, rest.groups))
        trees = [self.trees[column].take(series) for column in rest.columns]
        return dataclasses.replace(self, panel=rest.panel, trees=trees).grown({})

    def as_plain_data(self) -> dict[str, Any]:
        trees = [tree._asdict() for tree in self.trees]
        for tree in trees:
            tree["models"] = {role: model.as_plain_data() for role, model in tree["models"].items()}
        overrides = None if (table := self.overrides) is None else (table.to_numpy(), table.index)
        return {"panel": self.panel, "kinds": self.kinds, "trees": trees, "overrides": overrides}

    def ask(self, fh: Any, X: Any) -> Answers:
        positions, nodes = positions_of(self.shown, fh), self.nodes
        places = self.shown.start[0] + positions[0]
        with np.errstate(all="ignore"):
            pieces = [self.predictor(self, column, places, X) for column in range(len(self.trees))]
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
        members = sparse.vstack([sparse.eye_array(len(self.members)), self.structure.sums], "csr")
        return self.histories[column].summed(members[self.nodes[[row]]])[0]

    def observed(self, periods: Periods) -> tuple[np.ndarray, int]:
        sums, missing = np.zeros((len(self.trees), len(periods.past))), 0
        if periods.past.any():  # only each node's first period can be under way
            for own, history, tree in zip(sums, self.histories, self.trees, strict=True):
                counts = history.places >= history.now - periods.past[0]
                counts &= tree.modelled(self.structure)[history.owner]
                missing += int((counts & history.gaps).sum())
                seen = np.where(counts, np.nan_to_num(history.panel.values[0]), 0.0)
                own[periods.past > 0] = self.structure.added_up(history.by_series(seen))[self.nodes]
        return sums, missing

    def before_overrides(self, answers: Any) -> np.ndarray:
        return np.concatenate([each.reconciled[self.nodes] for each in answers.predictions.pieces])

    def summary(self, label: Any) -> Summary:
        """Describe a node's own model, after a word on what the hierarchy does with it."""
        series = self.find(label)
        column, row = divmod(series, self.shown.groups)
        lines = list(self._notes(column, self.nodes[row]))
        if not any(series in own for _, own in self.models()):
            return Summary(f"No model for {self.shown.labels[series]}", lines, {})
        found = super().summary(label)
        return dataclasses.replace(found, notes=lines + found.notes)

    def _notes(self, column: int, node: int) -> Iterator[str]:
        tree, history = self.trees[column], self.histories[column]
        if (total := node - len(tree.donor)) >= 0:
            settled = tree.settled[self.structure.sums[[total]].indices]
            less = ", less their regressors' effects" * bool(tree.lifts.size)
            yield (
                f"This total adds up {len(settled):,} series. Its own model is of the "
                f"{settled.sum():,} that have not lately begun, ended or closed{less}."
            )
        elif history.stopped[node]:
            yield "Its rows have ended, so it is forecast as zero."
        else:
            if tree.donor[node] >= 0:
                donor = tree.models[DONORS].panel.labels[tree.donor[node]]
                yield f"It has borrowed the season of {donor!r}, which the model below leaves out."
            for name, lift in zip(self.panel.regressors, tree.lifts["borrowed"][node], strict=True):
                if abs(lift) >= 0.005:
                    yield f"From its siblings, a unit of {name} adds a further {lift:.0%}."
        yield "components(fh) shows what the reconciliation and any overrides add to the forecast."

    def diagnostics(self) -> pd.DataFrame:
        table, nodes = super().diagnostics(), self.nodes
        donors = np.full((len(self.trees), len(nodes)), None)
        for own, tree in zip(donors, self.trees, strict=True):
            if len(borrowers := np.flatnonzero(tree.donor >= 0)):
                names = tree.models[DONORS].panel.labels
                own[borrowers] = names.to_numpy(object)[tree.donor[borrowers]]
        stopped = self.structure.for_all_members(self.histories[0].stopped)[nodes]
        return table.assign(
            season_from=pd.Series(donors[:, nodes].ravel(), table.index, object),
            stopped=np.tile(stopped, len(self.trees)),
        )
