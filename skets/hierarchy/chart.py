"""The fan chart of one node. Names are drawn as plain text, never as mathematics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skets.hierarchy.history import History
from skets.hierarchy.structure import TOTAL, Structure
from skets.panel.panel import Panel
from skets.report import plots

_LEAST_HISTORY = 60


def find(nodes: Panel, label: Any) -> int:
    """Return the series with this label. The levels that a label leaves off are added up."""
    if nodes.keys is not None and len(nodes.columns) == 1:
        given = () if label is None else label if isinstance(label, tuple) else (label,)
        if len(given) == 1:  # one key may be of any level
            known = [given[0] in nodes.keys.unique(k) for k in range(nodes.keys.nlevels)]
            given = (TOTAL,) * int(np.argmax(known)) + given
        full = given + (TOTAL,) * (nodes.keys.nlevels - len(given))
        label = full if len(full) > 1 else full[0]
    return nodes.find(label, listable=True)


def past_of(history: History, structure: Structure, node: int) -> np.ndarray:
    """Return a node's values at every place of the history, NaN where it lacks any."""
    count = history.panel.groups
    members = np.arange(count) == node if node < count else structure.sums[[node - count]].toarray()
    rows = np.flatnonzero(np.ravel(members)[history.owner])
    values, steps = history.panel.values[0, rows], history.places[rows] - history.first
    counts = history.gaps[rows] | ~np.isnan(values)
    length = history.now - history.first
    total = np.bincount(steps[counts], values[counts], length)
    return np.where(np.bincount(steps[counts], minlength=length) > 0, total, np.nan)


def fan_chart(
    ax: Any,
    nodes: Panel,
    series: int,
    past: np.ndarray,
    positions: np.ndarray,
    forecast: np.ndarray,
    coverage: Sequence[float],
    history: int | str,
) -> None:
    """Draw ``forecast[row, the point and then each lower and upper bound]`` after the past."""
    start = int(np.argmax(~np.isnan(past)))
    length, ahead = len(past) - start, int(positions.max()) - len(past) + 1
    cycle = min(nodes.calendars[0].cycles, default=1)
    shown = plots.shown_steps(history, length, _LEAST_HISTORY, 4 * ahead, 3 * cycle)
    rows, index = np.arange(len(past) - shown, len(past)), nodes.times(0, positions)
    plots.draw_observed(ax, plots.time_axis(nodes.times(0, rows), ax), past[rows])
    future = plots.time_axis(index, ax)
    plots.draw_forecast(ax, future, forecast[:, 0], "C0", "forecast")
    bands = {level: forecast[:, 1 + 2 * k : 3 + 2 * k] for k, level in enumerate(coverage)}
    plots.draw_bands(ax, future, bands, "C0")
    ax.set_title(_title(nodes, series), parse_math=False)
    plots.label_time(ax, nodes, index, shown, length)
    ax.autoscale(axis="x")
    plots.add_legend(ax)


def _title(nodes: Panel, series: int) -> str:
    label = nodes.labels[series]
    parts = [str(each) for each in (label if isinstance(label, tuple) else (label,))]
    kept = " / ".join(each for each in parts if each != TOTAL)
    return kept if TOTAL not in parts else f"{kept}: total" if kept else "Total"
