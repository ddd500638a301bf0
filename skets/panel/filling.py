"""Fill absent rows with a value, without letting a mistyped date stretch every series."""

import numpy as np
import pandas as pd

from skets.models import ragged
from skets.models.settings.limits import MAX_CELLS, require_within
from skets.panel.notes import notes_of
from skets.panel.panel import Panel
from skets.panel.rows import in_order, match_columns, match_rows

_OUTER = 0.05  # the share of the stamps at either end among which strays are sought
_LONG_GAP, _HUGE_GAP = 30, 1000  # steps
_UNUSUAL = 10  # times the longest gap among the other stamps
_WRONG_YEAR, _GENERATION = 300, 50 * 365  # days
_RECENT = 100  # steps of the history that new stamps are judged against


def refuse_strays(stamps: pd.Index, positions: np.ndarray) -> None:
    """Raise if a few of the sorted stamps of a whole table lie implausibly far from the rest."""
    gaps = np.diff(positions)
    outer = max(1, int(_OUTER * len(positions)))
    inner = gaps[outer : len(gaps) - outer]
    for at in np.flatnonzero(gaps > _LONG_GAP).tolist():
        pair = stamps[at : at + 2]
        pair = pair.to_timestamp() if isinstance(pair, pd.PeriodIndex) else pair
        days = (pair[1] - pair[0]).days if pair.dtype.kind in "mM" else 0
        far = days >= _WRONG_YEAR or gaps[at] > max(_HUGE_GAP, 3 * inner.sum())
        if days >= _GENERATION or (far and gaps[at] > _UNUSUAL * inner.max(initial=1)):
            stray, near = (at, at + 1) if 2 * (at + 1) < len(stamps) else (at + 1, at)
            raise ValueError(
                f"The time stamp {stamps[stray]} lies {gaps[at]:,} steps from the next one, "
                f"{stamps[near]}, so it is probably mistyped, and fill would stretch every series "
                "to it. Correct it or drop its row. If it is right, add rows for the gap."
            )


def fill_update(
    panel: Panel, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None
) -> tuple[pd.Series | pd.DataFrame, pd.DataFrame | None]:
    """Carry the ``fill`` of ``to_panel`` over to an update: bring every series to y's last stamp.

    The new rows alone cannot show a series that sold nothing, or the days before their first.
    """
    fill = notes_of(y).fill
    levels = 1 if panel.keys is None else panel.keys.nlevels + 1
    if fill is None or y.index.nlevels != levels or len(panel.columns) > 1:
        return y, X
    y = y.to_frame() if isinstance(y, pd.Series) else y
    stamps = y.index[y.notna().any(axis=1)].get_level_values(-1).unique().sort_values()
    if not len(stamps):
        return y, X
    counts = _steps_up_to(panel, stamps)
    require_within(counts.sum(), MAX_CELLS, "The number of cells to fill", "Check the dates.")
    if not counts.any():
        return y, X
    groups = np.arange(panel.groups).repeat(counts)
    index = panel.index(groups, ragged.spans(panel.stop, counts))
    absent = ~index.isin(y.index)
    if not absent.any():
        return y, X
    if X is not None and panel.regressors:
        X = _carry_regressors(panel, match_columns(X, panel.regressors), index, groups, y.index)
    added = pd.DataFrame(fill, index[absent].set_names(y.index.names), y.columns)
    return in_order(pd.concat([y, added])), X


def _steps_up_to(panel: Panel, stamps: pd.Index) -> np.ndarray:
    """Count each group's steps from its end to the last of the new stamps."""
    ends, counts = panel.start + panel.stop - 1, np.zeros(panel.groups, np.int64)
    for calendar, mask in panel.by_calendar():
        positions, latest = calendar.locate(stamps)[0], ends[mask].max()
        every = np.union1d(latest - np.arange(_RECENT), positions[positions > latest])
        refuse_strays(calendar.stamps(every), every)
        counts[mask] = np.maximum(positions[-1] - ends[mask], 0)
    return counts


def _carry_regressors(
    panel: Panel, X: pd.DataFrame, index: pd.Index, groups: np.ndarray, given: pd.Index
) -> pd.DataFrame:
    """Return X for the new steps and the given rows. Added steps repeat the step before."""
    last = panel.x[panel.offsets[groups] + np.maximum(panel.stop[groups] - 1, 0)]
    carried = pd.DataFrame(match_rows(X, index)).groupby(groups).ffill().to_numpy()
    absent = ~index.isin(given)
    values = np.vstack([match_rows(X, given), np.where(np.isnan(carried), last, carried)[absent]])
    return pd.DataFrame(values, given.append(index[absent]), X.columns)
