"""Which totals a hierarchy has, what they add up, and what they are called."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core.settings import checks
from skets.forecasters.protocol import TOTAL
from skets.panel.panel import as_multi

Kind = tuple[int, ...]
"""A kind of total: the places of the index levels that it keeps."""


class Structure(NamedTuple):
    """The nodes are the bottom series, in the panel's order, and then the totals."""

    keys: pd.Index | None  # of the nodes
    kinds: Sequence[Kind]
    parents: np.ndarray  # [kind, bottom series]: its total of that kind, counted among the totals
    sums: sparse.csr_array  # [total, bottom series]: ones for its members
    order: np.ndarray  # of the nodes as they are shown: sorted, each total before its members

    def nodes_of(self, keys: pd.Index | None) -> np.ndarray:
        return np.zeros(1, np.int64) if self.keys is None else self.keys.get_indexer(keys)

    def added_up(self, bottom: np.ndarray) -> np.ndarray:
        """Return the values of all nodes. A total leaves out NaN, unless it has nothing else."""
        absent = np.isnan(bottom)
        totals = self.sums @ np.where(absent, 0.0, bottom)
        return np.concatenate([bottom, np.where(self.sums @ ~absent > 0.0, totals, np.nan)])

    def for_all_members(self, holds: np.ndarray) -> np.ndarray:
        """Extend a mask of the bottom series to the totals."""
        return np.concatenate([holds, self.sums @ ~holds == 0.0])

    def of_members(self, totals: np.ndarray, members: np.ndarray) -> tuple[Any, sparse.csr_array]:
        """Return the keys and the sums of those totals that have any of these members, or None."""
        sums = self.sums[totals] @ sparse.diags_array(members * 1.0)
        sums.eliminate_zeros()
        kept = np.flatnonzero(np.diff(sums.indptr))
        if self.keys is None or not len(kept):
            return None, sums
        return self.keys[len(members) + totals[kept]], sums[kept]


def added_levels(keys: pd.Index | None) -> np.ndarray:
    """Return ``[level, key]``: whether a key has the label of a total there."""
    if keys is None:
        return np.zeros((0, 1), bool)
    return np.array([keys.get_level_values(k).astype(object) == TOTAL for k in range(keys.nlevels)])


def kinds_held(keys: pd.Index | None) -> list[Kind]:
    """Return the kinds of the totals that are among the keys."""
    added = added_levels(keys)
    patterns = np.unique(added[:, added.any(axis=0)], axis=1).T[::-1] if added.any() else added[:0]
    return [tuple(np.flatnonzero(~each).tolist()) for each in patterns]


def read_kinds(totals: Any, keys: pd.Index | None) -> list[Kind]:
    """Check ``totals``, and return its kinds and those in the data. One series alone has none."""
    if totals is not None and not checks.is_sequence(totals):
        raise TypeError(
            'totals must list the levels to keep in each kind of total, as in [["store"], '
            f'["region", "brand"]]; got {totals!r}.'
        )
    if keys is None:
        return []
    names, held = list(keys.names), kinds_held(keys)
    if totals is None and not held:
        return [tuple(range(depth)) for depth in range(len(names))]
    kinds: list[Kind] = [(), *held]
    for kind in () if totals is None else totals:
        levels = kind if checks.is_sequence(kind) else [kind]
        kinds.append(tuple(sorted({_place(level, names) for level in levels})))
    return [kind for kind in dict.fromkeys(kinds) if len(kind) < len(names)]


def _place(level: Any, names: list[Any]) -> int:
    if level in names:
        return names.index(level)
    if checks.is_integer(level) and 0 <= level < len(names):
        return int(level)
    raise ValueError(
        f"totals names the level {level!r}, but the keys of y are {names}. Put it in the index "
        "before time, or among id_col."
    )


def structure_of(keys: pd.Index | None, kinds: Sequence[Kind]) -> Structure:
    if keys is None:
        return Structure(None, [], np.zeros((0, 1), int), sparse.csr_array((0, 1)), np.arange(1))
    coded = [as_multi(keys.get_level_values(k)) for k in range(keys.nlevels)]
    levels = [pd.Index([TOTAL, *each.levels[0]], tupleize_cols=False) for each in coded]
    bottom = np.array([each.codes[0] for each in coded], np.int64) + 1  # 0 is a total's label
    codes, parents, count = [bottom], [], 0
    for kind in kinds:
        kept = bottom * np.isin(np.arange(keys.nlevels), kind)[:, None]
        parent = np.zeros(len(keys), np.int64)
        for level in kind:
            parent = pd.factorize(parent * (len(keys) + 1) + kept[level])[0]
        first = np.unique(parent, return_index=True)[1]
        codes.append(kept[:, first])
        parents.append(count + parent)
        count += len(first)
    every = np.hstack(codes)
    nodes = pd.MultiIndex(levels, list(every), names=keys.names)
    members = np.tile(np.arange(len(keys)), len(kinds))
    sums = sparse.csr_array((np.ones(len(members)), (np.ravel(parents), members)))
    labels = nodes if keys.nlevels > 1 else nodes.get_level_values(0)
    return Structure(labels, kinds, np.array(parents), sums, np.lexsort(every[::-1]))
