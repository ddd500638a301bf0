"""What a hierarchy says in words: warnings on its data, and notes in a summary."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skets.hierarchy.history import History
from skets.hierarchy.tree import DONORS
from skets.panel.rows import name_series


def about_totals(hierarchy: Any) -> str | None:
    """Name a total in y that is not the sum of its members, as after a transform."""
    panel, members, structure = hierarchy.panel, hierarchy.members, hierarchy.structure
    if len(members) == panel.groups:
        return None
    given, nodes = (
        np.add.reduceat(panel.values.T, panel.offsets[:-1]),
        hierarchy.showing(False).nodes,
    )
    added, size = (structure.added_up(each[members])[nodes] for each in (given, np.abs(given)))
    known = structure.for_all_members(np.isfinite(given[members]))[nodes]
    if not (wrong := (known & (np.abs(given - added) > 1e-4 * size)).any(axis=1)).any():
        return None
    return (
        f"{wrong.sum():,} total(s) in y are not the sums of their members, first "
        f"{name_series(panel.keys, int(wrong.argmax()))}. The sums are forecast instead."
    )


def about_stops(history: History, before: np.ndarray) -> str | None:
    """Name the series that an update has left behind, whose rows may just have gone astray."""
    if not len(left := np.flatnonzero(history.stopped[: len(before)] & ~before)):
        return None
    return (
        f"{len(left):,} series now end well before the others, and are forecast as zero. "
        f"The first is {history.panel.name(left[0])}. Add rows of 0 for a series that has "
        "stopped, or of NaN for one that goes on."
    )


def about_node(hierarchy: Any, column: int, node: int) -> Iterator[str]:
    tree, history = hierarchy.trees[column], hierarchy.histories[column]
    if (total := node - len(tree.donor)) >= 0:
        settled = tree.settled[hierarchy.structure.sums[[total]].indices]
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
        for name, lift in zip(history.panel.regressors, tree.lifts["borrowed"][node], strict=True):
            if abs(lift) >= 0.005:
                yield f"From its siblings, a unit of {name} adds a further {lift:.0%}."
    yield "components(fh) shows what the reconciliation and any overrides add to the forecast."
