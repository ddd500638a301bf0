"""A hierarchy's answers as labelled tables."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skets.core.settings import checks
from skets.forecast import distribution
from skets.forecasters import totals
from skets.hierarchy.outlook import Outlook
from skets.hierarchy.tree import LENDERS, Hierarchy
from skets.models.ets import paths
from skets.panel import horizon
from skets.panel.panel import Panel
from skets.panel.rows import read_rows
from skets.panel.totals import periods_of


def _shown(hierarchy: Hierarchy, with_totals: bool) -> tuple[np.ndarray, Panel]:
    """Return the nodes that results have, in their order, and a panel that labels them."""
    panel, structure = hierarchy.panel, hierarchy.structure
    nodes, keys = np.arange(panel.groups), panel.keys
    if with_totals and structure.keys is not None:
        nodes, keys = structure.order, structure.keys[structure.order]
    return nodes, hierarchy.histories[0].labelled(keys, panel.columns)


class Results:
    """The forecasts at some places, which rise."""

    def __init__(self, hierarchy: Hierarchy, places: np.ndarray, X: Any, with_totals: bool) -> None:
        self.nodes, self.shown = _shown(hierarchy, with_totals)
        self.positions = places - self.shown.start[:, None]
        self.outlooks = [Outlook(hierarchy, k, places, X) for k in range(len(hierarchy.trees))]

    @staticmethod
    def of_horizon(hierarchy: Hierarchy, fh: Any, X: Any, with_totals: bool) -> "Results":
        if checks.is_integer(fh):
            steps, relative = pd.RangeIndex(1, fh + 1), True
        else:
            steps, relative = fh.to_pandas(), fh.is_relative
        clock = hierarchy.histories[0].labelled(None, hierarchy.panel.columns[:1])
        places = clock.start + horizon.positions_of(clock, steps, relative)[0]
        return Results(hierarchy, places, X, with_totals)

    @property
    def index(self) -> pd.Index:
        return self.shown.grid_index(self.positions)

    def each(self, question: Callable[[Outlook], np.ndarray]) -> np.ndarray:
        """Return the answers for the nodes that are shown, column after column."""
        with np.errstate(all="ignore"):
            return np.concatenate([question(outlook)[self.nodes] for outlook in self.outlooks])

    def _frame(self, question: Callable[[Outlook], np.ndarray], columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(self.shown.wide(self.each(question)), self.index, columns)

    def points(self) -> pd.DataFrame:
        return self._frame(lambda outlook: outlook.points, self.shown.columns)

    def variances(self) -> pd.DataFrame:
        return self._frame(Outlook.variances, self.shown.columns)

    def quantiles(self, probabilities: Sequence[float], *levels: Sequence[Any]) -> pd.DataFrame:
        """Return quantiles, under the product of y's columns and ``levels``."""
        variables = self.shown.columns.to_flat_index().rename(None)
        columns = pd.MultiIndex.from_product([variables, *levels])
        return self._frame(lambda outlook: outlook.quantiles(probabilities), columns)

    def distribution(self) -> Any:
        # skpro is slow to import, and most programs never need it.
        from skets.forecasters.distribution import ForecastDistribution, Marginals

        with np.errstate(all="ignore"):
            every = distribution.join([outlook.distribution() for outlook in self.outlooks])
        table = np.arange(np.prod(every.shape)).reshape(len(self.outlooks), -1, every.shape[1])
        cells = self.shown.wide(np.concatenate(table[:, self.nodes])).ravel()
        in_table = Marginals(every.cells(*np.divmod(cells, every.shape[1])), len(cells))
        return ForecastDistribution(in_table, self.index, self.shown.columns)

    def totals(self, by: Any, alpha: Sequence[float]) -> pd.DataFrame:
        totals.require_future(self.shown, self.positions)
        clock = self.outlooks[0].history.labelled(None, self.shown.columns[:1])
        periods = periods_of(clock, self.positions[:1], by)
        totals.warn_of_unfinished(clock, periods, by)

        def question(outlook: Outlook) -> np.ndarray:
            values = outlook.totals(periods.cells, alpha)
            if periods.past.any():  # only the first period can be under way
                values[:, 0] += outlook.observed(periods.past[0])[:, None]
            return values

        node, period = np.indices((self.shown.groups, len(periods.group))).reshape(2, -1)
        labels = None if periods.labels is None else periods.labels[period]
        every = periods._replace(group=node, labels=labels)
        values = self.each(question).reshape(-1, 1 + len(alpha))
        return pd.DataFrame(values, every.row_labels(self.shown), ["mean", *alpha])

    def paths(self, noise: paths.Noise) -> pd.Series | pd.DataFrame:
        shown = self.shown
        if (self.positions < shown.stop[:, None]).any():
            raise ValueError("simulate takes future steps in fh.")
        values, index = (
            self.each(lambda outlook: outlook.paths(noise)),
            shown.long_index(self.index),
        )
        if noise.repetitions == 1:
            named = len(shown.columns) == 1 and shown.columns[0] != 0
            return pd.Series(values.ravel(), index, name=shown.columns[0] if named else None)
        return pd.DataFrame(values.reshape(len(index), -1), index, copy=False)


def residuals(hierarchy: Hierarchy, y: Any, X: Any) -> pd.DataFrame:
    """Return y less its adjusted predictions. An array starts where the history does."""
    panel, shown = hierarchy.panel, _shown(hierarchy, False)[1]
    if y is None:
        past, index = panel.past()
        y = pd.DataFrame(panel.values[:, past].T, index, panel.columns)
    elif isinstance(y, np.ndarray):
        y = horizon.frame_from_array(panel, y, panel.stop * 0, panel.columns, "y")
    if not isinstance(y, pd.Series | pd.DataFrame):
        raise TypeError(f"y must be an array or pandas data; got type {type(y).__name__}.")
    rows = read_rows(y[panel.columns] if len(panel.columns) > 1 else y, None)
    group, positions, on_grid = horizon.locate_rows(shown, rows)
    if not on_grid.all():
        raise ValueError(f"The fit has no step {y.index[on_grid.argmin()]}.")
    distinct, row = np.unique(positions, return_inverse=True)
    points = Results(hierarchy, shown.start[0] + distinct, X, False).points().to_numpy()
    errors = rows.values.T - points[group * len(distinct) + row]
    return pd.DataFrame(errors, shown.index(group, positions), panel.columns)


def _by_node(hierarchy: Hierarchy, describe: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """Put together a table that each forecaster gives on its series."""
    nodes, shown = _shown(hierarchy, True)
    tables = [
        pd.concat(
            describe(model).set_axis(own) for _, model, own in hierarchy.parts(column)
        ).reindex(nodes)
        for column in range(len(hierarchy.trees))
    ]
    return pd.concat(tables).set_axis(shown.labels)


def failures(hierarchy: Hierarchy) -> pd.Series:
    def reasons(model: Any) -> pd.DataFrame:
        return pd.Series(np.atleast_1d(model.failure_), dtype=object).to_frame("failure")

    return _by_node(hierarchy, reasons)["failure"]


def diagnostics(hierarchy: Hierarchy) -> pd.DataFrame:
    nodes = _shown(hierarchy, True)[0]
    lenders = np.full((len(hierarchy.trees), len(nodes)), None)
    for own, tree in zip(lenders, hierarchy.trees, strict=True):
        if len(borrowers := np.flatnonzero(tree.lender >= 0)):
            labels = tree.models[LENDERS]._fitted.panel.labels
            own[borrowers] = labels.to_numpy(object)[tree.lender[borrowers]]
    table = _by_node(hierarchy, lambda model: model.diagnostics())
    stopped = hierarchy.histories[0].stopped
    stopped = np.append(stopped, hierarchy.structure.sums @ ~stopped == 0.0)[nodes]
    return table.assign(
        season_from=pd.Series(lenders[:, nodes].ravel(), table.index, object),
        stopped=np.tile(stopped, len(hierarchy.trees)),
    )
