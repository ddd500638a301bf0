"""The totals of a backtest: their history, and their forecasts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core import ragged
from skets.core.settings import checks
from skets.evaluation.blocks import Block
from skets.evaluation.rolling import Rolled, Roller
from skets.evaluation.windows import Windows
from skets.forecasters.protocol import TOTAL
from skets.hierarchy.forecaster import HierarchyForecaster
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
    kinds = [*_read_kinds(totals, panel), range(len(names))]
    titles = [", ".join(str(names[k] or k) for k in kind) or "total" for kind in kinds]
    if totals is None or panel.keys is None:
        codes = np.zeros(len(panel.labels), int)
        return Levels(panel, pd.Categorical.from_codes(codes, titles if names else ["series"]))
    bottom = panel.keys.set_names(range(len(names))).to_frame(index=False)
    kept = [bottom[list(kind)].reindex(columns=bottom.columns, fill_value=TOTAL) for kind in kinds]
    # Each series belongs to a node of each kind. The bottom ones come first, and keep their order.
    node, keys = pd.MultiIndex.from_frame(
        pd.concat(kept[-1:] + kept[:-1]).astype(object)
    ).factorize()
    count, (kind, group) = len(keys) - panel.groups, np.divmod(np.arange(len(node)), panel.groups)
    members = sparse.csr_array((np.ones(len(node)), (node, group)))[panel.groups :]
    members = sparse.kron(sparse.eye_array(len(panel.columns)), members, "csr")
    sums, level = _history(panel, members), np.empty(len(keys), int)
    level[node] = (kind - 1) % len(kinds)
    lengths = np.append(panel.lengths, np.full(count, sums.shape[1]))
    whole = replace(
        panel,
        values=np.hstack([panel.values, sums.reshape(len(panel.columns), -1)]),
        x=np.empty((lengths.sum(), 0)),
        regressors=[],
        offsets=ragged.offsets_of(lengths),
        stop=lengths,
        start=np.append(panel.start, np.full(count, panel.start.min())),
        calendar=np.full(len(keys), panel.calendar[0]),
        keys=keys.set_names(names) if len(names) > 1 else keys.get_level_values(0).rename(names[0]),
    )
    return Levels(whole, pd.Categorical.from_codes(whole.by_series(level), titles), members)


def _read_kinds(totals: Any, panel: Panel) -> list[tuple[int, ...]]:
    """Return the places of the keys that each kind of total keeps."""
    if totals is None:
        return []
    if panel.keys is None or TOTAL in panel.keys.to_frame().to_numpy(object):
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


def _history(panel: Panel, members: Any) -> np.ndarray:
    """Return ``[total, step]``. It is unknown where a member's value is, or it has no member."""
    batch, start = panel.batch, panel.by_series(panel.start - panel.start.min())
    first = ragged.first_where(~np.isnan(batch.values), batch.offsets)
    lengths = np.where(first < 0, 0, batch.lengths - first)
    values = batch.values[ragged.spans(batch.offsets[:-1] + first, lengths)]
    cells = ragged.spans(start + first, lengths), ragged.offsets_of(lengths)
    shape = len(start), (start + batch.lengths).max()
    sums, counts = (
        (members @ sparse.csr_array((each, *cells), shape)).toarray()
        for each in (values, np.ones_like(values))
    )
    return np.where(counts > 0, sums, np.nan)


@dataclass(frozen=True, kw_only=True)
class TotalsRoller(Roller):
    """It rolls the bottom series, and answers for the totals too."""

    levels: Levels
    all_windows: Windows

    def _roll(self, forecaster: Any, advance: Callable[[int], Any]) -> Rolled:
        is_bottom, usable = self.levels.is_bottom, self.all_windows.usable
        values = np.full((*self.all_windows.actual.shape, 1 + 2 * len(self.coverage)), np.nan)
        if isinstance(forecaster, HierarchyForecaster):
            failures = self._roll_whole(forecaster, values, advance)
        else:
            values[:, is_bottom], failures = super()._roll(forecaster, advance)
        values[~usable] = np.nan
        rolled, bottom = Rolled(values, []), np.flatnonzero(is_bottom)
        for window, made in enumerate(rolled.made):
            # A total without a forecast gets the sum, which a member's failure leaves unknown.
            points = values[window, :, :, 0]
            parts = np.where((made == usable[window])[:, None], np.nan_to_num(points), np.nan)
            lacking = (usable[window] & ~made)[~is_bottom, None]
            sums = self.levels.members @ parts[is_bottom]
            points[~is_bottom] = np.where(lacking, sums, points[~is_bottom])
            rolled.failures.append({int(bottom[k]): why for k, why in failures[window].items()})
        return rolled

    def _roll_whole(
        self, hierarchy: Any, values: np.ndarray, advance: Callable[[int], Any]
    ) -> list[dict[int, str]]:
        """Fill in a hierarchy's own forecasts. It needs every member, young and ended ones too."""
        panel, whole, steps = self.panel, self.levels.panel, self.windows.steps
        template = hierarchy.clone().set_params(return_totals=True)
        block = Block(template, np.arange(len(panel.columns)), np.arange(0))
        seen, failures = np.zeros(panel.groups, np.int64), []
        for window, stop in enumerate(self.all_windows.stop[:, : whole.groups]):
            groups = np.flatnonzero(stop[: panel.groups] > 0)
            own = np.minimum(stop[groups], panel.lengths[groups])
            block, failed = block._replace(groups=groups), {}
            try:
                if block.is_fitted and not self.refit:
                    block = block.update(panel, seen[groups], own, refit=False)
                else:
                    block = block.fit(panel, own, steps)
                seen[groups], rows = own, whole.grid_index(stop[:, None] - 1 + steps)
                found = [each.reindex(rows) for each in self._ask(block, stop[groups], steps)]
                shape = whole.groups, len(steps), len(panel.columns), -1
                table = np.concatenate([each.to_numpy().reshape(shape) for each in found], axis=3)
                values[window] = table.transpose(2, 0, 1, 3).reshape(values.shape[1:])
            except ValueError as error:
                series = np.flatnonzero(self.windows.usable[window]).tolist()
                failed = dict.fromkeys(series, str(error))
            failures.append(failed)
            advance(int(self.windows.usable[window].sum()))
        return failures
