"""The update that turns some past values into missing ones."""

from typing import Any

import numpy as np
import pandas as pd

from skets.panel import labels, notes
from skets.panel.panel import Panel
from skets.panel.rows import plain_times


def erasing(panel: Panel, times: Any, series: Any) -> pd.DataFrame:
    """Return the rows of the history that ``ignore`` names, with NaN for the values to forget."""
    if isinstance(times, pd.DataFrame):
        raise TypeError("times must be an index, not a table. Pass pd.MultiIndex.from_frame(it).")
    chosen = np.full((len(panel.columns), panel.groups), series is None)
    if series is not None:
        chosen.flat[labels.places_of(panel, series, "ignore")] = True
    if not len(groups := np.flatnonzero(chosen.any(axis=0))):
        return pd.DataFrame()
    part = panel.take(np.arange(len(panel.columns)), groups)
    rows, index = part.past()
    if isinstance(times, pd.MultiIndex):  # labelled as the rows of y, or as those of components
        hit = _pairs(index if times.nlevels == index.nlevels else part.long_index(index), times)
    else:
        stamps = index.get_level_values(-1)
        hit = stamps.isin(_stamps(stamps, times))
    hit = hit.reshape(-1, len(rows)) & chosen[:, groups.repeat(part.stop)]
    y = pd.DataFrame(np.where(hit, np.nan, part.values[:, rows]).T, index, panel.columns)
    notes.attach(y := y[hit.any(axis=0)], notes.Notes(erases=True))
    return y


def _stamps(known: pd.Index, times: Any) -> pd.Index:
    """Read a slice, a list or one stamp as ``loc`` does: a slice includes its end."""
    stamps = known.unique().sort_values().to_series()
    if isinstance(times, slice):
        wanted = times
    elif pd.api.types.is_list_like(times):
        if (wanted := plain_times(pd.Index(list(times)))).dtype.kind == "b":
            raise TypeError("times must hold time stamps, not a mask. Pass y.index[mask].")
    else:
        wanted = plain_times(pd.Index([times]))
    try:
        return pd.Index(stamps.loc[wanted])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"times must be time stamps of the history, which runs from {known.min()} to "
            f"{known.max()}: {error}"
        ) from None


def _pairs(index: pd.Index, times: pd.MultiIndex) -> np.ndarray:
    """Mark the rows of an index that pairs of a series and a stamp name."""
    if times.nlevels != index.nlevels:
        raise ValueError("As an index of series and stamps, times must have the levels of y.")
    keys = [times.get_level_values(k) for k in range(times.nlevels)]
    times = pd.MultiIndex.from_arrays([*keys[:-1], _stamps(index.unique(-1), keys[-1])])
    if len(unknown := times[~times.isin(index)]):
        raise ValueError(f"times has {unknown[0]}, which is not in the history.")
    return index.isin(times)
