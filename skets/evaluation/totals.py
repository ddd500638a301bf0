"""The totals of a backtest: their history, and their forecasts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core.settings import checks
from skets.evaluation.blocks import Block
from skets.evaluation.rolling import Rolled, Roller, Windows
from skets.hierarchy.forecaster import HierarchyForecaster
from skets.hierarchy.history import History, with_series
from skets.hierarchy.structure import Kind, added_levels, structure_of
from skets.panel.panel import Panel


class Levels(NamedTuple):
    """The bottom series, and after them any totals."""

    panel: Panel
    level: pd.Categorical  # by series; the grand total is the first category, the bottom the last
    members: Any = None  # [total, bottom series]

    @property
    def is_bottom(self) -> np.ndarray:
        return self.level.codes == len(self.level.categories) - 1


def with_totals(panel: Panel, totals: Any) -> Levels:
    """Add up the series. One adds nothing before its first value, or after its last row."""
    names = [] if panel.keys is None else list(panel.keys.names)
    kinds = [] if totals is None else _read_kinds(totals, panel)
    titles = [", ".join(str(names[k] or k) for k in kind) for kind in [*kinds, range(len(names))]]
    if totals is None:
        codes = np.zeros(len(panel.labels), int)
        return Levels(panel, pd.Categorical.from_codes(codes, [titles[0] or "series"]))
    structure, now = structure_of(panel.keys, kinds), (panel.start + panel.lengths).max()
    histories = (History(replace(panel, values=each[None]), now) for each in panel.values)
    sums = np.array([each.summed(structure.sums) for each in histories])  # [column, total, step]
    start = np.pad(panel.start, (0, sums.shape[1]), constant_values=panel.start.min())
    lengths = np.pad(panel.lengths, (0, sums.shape[1]), constant_values=sums.shape[2])
    values = np.hstack([panel.values, sums.reshape(len(sums), -1)])
    whole = with_series(panel, structure.keys, start, lengths, values)
    level = np.full(whole.groups, len(kinds))
    level[panel.groups + structure.parents] = np.arange(len(kinds))[:, None]
    levels = pd.Categorical.from_codes(whole.by_series(level), ["total", *titles[1:]])
    return Levels(whole, levels, sparse.kron(sparse.eye_array(len(sums)), structure.sums, "csr"))


def _read_kinds(totals: Any, panel: Panel) -> list[Kind]:
    """Return the places of the keys that each kind of total keeps."""
    if panel.keys is None or added_levels(panel.keys).any():
        raise ValueError("totals needs the bottom series alone, with their keys in y's index.")
    if np.ptp(panel.calendar):
        raise ValueError("totals needs all series on one calendar, as to_panel's fill= gives it.")
    if not checks.is_sequence(totals):
        raise TypeError(f'totals must list lists of keys, such as [["store"]]; got {totals!r}.')
    names = panel.keys.names
    places = {k: k for k in range(len(names))} | {name: k for k, name in enumerate(names)}
    listed = [kind if checks.is_sequence(kind) else [kind] for kind in totals]
    kinds = [sorted({checks.lookup("A key in totals", key, places) for key in k}) for k in listed]
    return list(dict.fromkeys(tuple(kind) for kind in [[], *kinds] if len(kind) < len(names)))


class _Members(Block):
    """The series of a hierarchy, which needs their keys even while there is only one."""

    is_plain = False


@dataclass(frozen=True, kw_only=True)
class TotalsRoller(Roller):
    """It rolls the bottom series, and answers for the totals too."""

    levels: Levels
    all_windows: Windows

    def _roll(self, forecaster: Any, advance: Callable[[int], Any]) -> Rolled:
        is_bottom, usable = self.levels.is_bottom, self.all_windows.usable
        rolled = Rolled(self.all_windows.blank(), np.full(usable.shape, None))
        if isinstance(forecaster, HierarchyForecaster):
            self._roll_whole(forecaster, rolled, advance)
        else:
            own = super()._roll(forecaster, advance)
            rolled.values[:, is_bottom], rolled.failures[:, is_bottom] = own
        rolled.values[~usable] = np.nan
        for points, made, wanted in zip(rolled.values[..., 0], rolled.made, usable, strict=True):
            # A total without a forecast gets the sum, which a member's failure leaves unknown.
            parts = np.where((made == wanted)[:, None], np.nan_to_num(points), np.nan)
            lacking = wanted & ~made & ~is_bottom
            points[lacking] = (self.levels.members @ parts[is_bottom])[lacking[~is_bottom]]
        return rolled

    def _roll_whole(self, hierarchy: Any, rolled: Rolled, advance: Callable[[int], Any]) -> None:
        """Fill in a hierarchy's own forecasts. It needs every member, young and ended ones too."""
        panel, whole, steps = self.windows.panel, self.levels.panel, self.windows.steps
        template = hierarchy.clone().set_params(return_totals=True)
        block: Block = _Members(template, np.arange(len(panel.columns)), np.arange(0))
        seen = np.zeros(panel.groups, np.int64)
        for window, stop in enumerate(self.all_windows.stop[:, : whole.groups]):
            if not len(groups := np.flatnonzero(stop[: panel.groups] > 0)):
                continue
            own = np.minimum(stop[groups], panel.lengths[groups])
            block = block._replace(groups=groups)
            wanted = self.all_windows.usable[window] & self.levels.is_bottom
            try:
                if block.is_fitted and not self.refit:
                    block = block.update(panel, seen[groups], own, refit=False)
                else:
                    block = block.fit(panel, own, steps)
                seen[groups], rows = own, whole.grid_index(stop[:, None] - 1 + steps)
                found = self._ask(panel, block, stop[groups], steps)
                shape = whole.groups, len(steps), len(panel.columns), -1
                tables = [each.reindex(rows).to_numpy().reshape(shape) for each in found]
                table = np.concatenate(tables, axis=3)
                rolled.values[window] = table.transpose(2, 0, 1, 3).reshape(rolled.values.shape[1:])
            except ValueError as error:
                rolled.failures[window, wanted] = str(error)
            advance(int(wanted.sum()))
