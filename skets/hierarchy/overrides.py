"""A planner's own numbers, and the forecasts that meet them.

They are kept as a table with the rows of ``predict``, since an update may add series.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import lsqr

from skets.forecasters.protocol import TOTAL
from skets.hierarchy.structure import Structure
from skets.panel import horizon
from skets.panel.floats import as_floats
from skets.panel.panel import Panel
from skets.panel.rows import is_time, read_rows

_ROUNDING = 1e-11  # a miss that counts as none, as a share of a step's largest override


def locate(table: pd.DataFrame, nodes: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's node, and its steps after the history. Both are negative if unknown."""
    node, positions, on_grid = horizon.locate_rows(nodes, read_rows(table, None))
    return node, np.where(on_grid, positions - nodes.stop[0], -1)


def read(values: Any, nodes: Panel) -> pd.DataFrame:
    """Check the argument of ``override``, and give it the labels of the hierarchy."""
    values = pd.Series(values) if isinstance(values, Mapping) else values
    example = nodes.index(np.zeros(1, np.int64), nodes.stop[:1])
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.nlevels != example.nlevels:
        raise TypeError(f"values must have rows as predict gives them, such as {example[0]!r}.")
    if not (table := pd.DataFrame(as_floats(values, "values"))).size:
        raise ValueError("values is empty. Give it at least one row.")
    if table.shape[1] == len(nodes.columns) == 1:  # one variable, whatever it is called
        table = table.set_axis(nodes.columns, axis=1)
    if len(unknown := table.columns.difference(nodes.columns, sort=False)):
        raise ValueError(f"values has the column {unknown[0]!r}, which y has not.")
    *keys, times = map(table.index.get_level_values, range(example.nlevels))
    steps = times if is_time(times) else horizon.dates_like(nodes, times, "values")
    node, ahead = locate(table.set_index([*keys, steps]), nodes)
    problems = {
        f"is no series or total of the hierarchy. A total's label is {TOTAL!r}": node < 0,
        "is not a future step": ahead < 0,
        "names several steps. Give a row for each": _is_span(times, nodes, ahead),
        "is there twice": pd.MultiIndex.from_arrays([node, ahead]).duplicated(),
        "is infinite": np.isinf(table).any(axis=1).to_numpy(),
    }
    for problem, wrong in problems.items():
        if wrong.any():
            raise ValueError(f"The row {table.index[wrong].tolist()[0]!r} of values {problem}.")
    return table.set_axis(nodes.index(node, nodes.stop[0] + ahead))


def _is_span(times: pd.Index, nodes: Panel, ahead: np.ndarray) -> np.ndarray:
    """Tell which texts, such as "2016" among quarters, also hold the step after their first."""
    if is_time(times):
        return np.zeros(len(times), bool)
    after: Any = nodes.times(0, nodes.stop[0] + ahead.clip(0) + 1)
    after = after.to_timestamp() if isinstance(after, pd.PeriodIndex) else after.tz_localize(None)
    ends = [pd.Period(t).end_time if isinstance(t, str | pd.Period) else pd.NaT for t in times]
    return after <= pd.DatetimeIndex(ends)


def conflicts(
    structure: Structure, live: np.ndarray, given: np.ndarray, floored: np.ndarray
) -> np.ndarray:
    """Return the nodes whose overrides of one step cannot be met, and those that overlap them.

    That does not depend on the forecasts, but for which bottom series are ``live`` and have one.
    """
    unit = np.fmax.reduce(np.abs(given))
    met = impose(structure, np.where(live, unit, np.nan), given, floored)
    missed = ~(np.abs(met - given) <= _ROUNDING * unit) & ~np.isnan(given)
    members = missed[len(live) :] @ structure.sums > 0.0
    overlap = ~structure.for_all_members(~members) & ~np.isnan(given)
    return np.flatnonzero(overlap | missed | (floored & (given < 0.0)))


def impose(
    structure: Structure, forecasts: np.ndarray, given: np.ndarray, floored: np.ndarray
) -> np.ndarray:
    """Return one step's forecasts by node, from the bottom ones and the ``given`` that are not NaN.

    The free series that lie in the same overridden totals form a group, and move in proportion.
    """
    count, fixed = len(forecasts), ~np.isnan(given)
    bottom = np.where(fixed[:count], given[:count], forecasts)
    within = np.where(fixed[count + structure.parents], structure.parents, -1)
    if len(free := np.flatnonzero(~fixed[:count] & ~np.isnan(bottom) & (within >= 0).any(axis=0))):
        traits = pd.DataFrame(np.vstack([within, floored[:count]]).T[free])
        group = traits.groupby(list(traits)).ngroup().to_numpy()
        first, own = free[np.unique(group, return_index=True)[1]], bottom[free]
        level, size = np.bincount(group, own), np.bincount(group, np.abs(own))
        sums, unit = structure.sums[fixed[count:]], np.fmax.reduce(np.abs(given)) or 1.0
        wanted = given[count:][fixed[count:]] - sums @ np.nan_to_num(given[:count])
        new = _nearest(sums[:, first], level / unit, size / unit, floored[first], wanted / unit)
        weights = np.where(size[group] > 0.0, np.abs(own), 1.0)
        share = weights / np.bincount(group, weights)[group]
        # What is left of a series' old value is zero but for rounding, unless the signs are mixed.
        bottom[free] = share * new[group] * unit + ~floored[free] * (own - share * level[group])
    return structure.added_up(bottom)


def _nearest(
    sums: sparse.csr_array,
    level: np.ndarray,
    size: np.ndarray,
    held: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """Return levels near the old ones whose sums are as ``wanted``, or as near to it as can be.

    Least squares moves each in proportion to its size. Where that takes one that is ``held`` below
    zero, or needs one of size zero to move, a linear programme makes the least further change.
    """
    root, scale = np.sqrt(size), np.where(sums @ size > 0.0, sums @ size, 1.0) ** -0.5
    system = sparse.diags_array(scale) @ sums @ sparse.diags_array(root)
    for _ in range(2):  # a large move leaves its rounding, which the second round takes out
        miss = scale * (wanted - sums @ level)
        level = level + root * lsqr(system, miss, atol=1e-15, btol=1e-15)[0]
    # The unknowns are each level's rise and fall, and then each sum's miss on either side.
    slack, count = sparse.eye_array(len(wanted)), len(level)
    system = sparse.hstack([sums, -sums, slack, -slack])
    costs = np.repeat([1.0, 1e6], [2 * count, 2 * len(wanted)])
    costs[:count][size == 0.0] = 1e3
    for _ in range(3):  # each round is exact to the solver's tolerance, times what it has to mend
        level = np.where(held, np.maximum(level, 0.0), level)
        if (unit := np.abs(miss := wanted - sums @ level).max()) < _ROUNDING / 100:
            break
        bounds = np.tile([0.0, np.inf], (len(costs), 1))
        bounds[count + np.flatnonzero(held), 1] = level[held] / unit
        steps = linprog(costs, A_eq=system, b_eq=miss / unit, bounds=bounds).x
        level = level + unit * (steps[:count] - steps[count : 2 * count])
    return np.where(held & (level < 1e-15 * size), 0.0, level)
