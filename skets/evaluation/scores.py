"""Scores of forecasts. Each is worked out for one series and cutoff, and then averaged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skets.core import ragged
from skets.evaluation.windows import Windows
from skets.panel.panel import Panel
from skets.report import naive


class Baseline(NamedTuple):
    """The seasonal naive forecast at every cutoff, from the values up to it alone."""

    values: np.ndarray  # [window, series, step, the point and then each lower and upper bound]
    absolute: np.ndarray  # [window, series]: the scale of MASE, NaN after a constant history
    squared: np.ndarray  # likewise, of RMSSE


def percent(level: float) -> str:
    """Return the ending of a coverage's column names."""
    return f"{100 * level:.10g}"


def tails(coverage: Sequence[float]) -> np.ndarray:
    """Return the probability of each lower and upper bound."""
    return np.array([0.5 + side * level / 2 for level in coverage for side in (-1, 1)])


@np.errstate(all="ignore")
def baseline(
    panel: Panel, windows: Windows, period: np.ndarray, coverage: Sequence[float] = ()
) -> Baseline:
    batch, steps = panel.batch, windows.steps
    deviations = special.ndtri(np.append(0.5, tails(coverage)))
    values = np.full((*windows.actual.shape, len(deviations)), np.nan)
    absolute, squared = np.full((2, *windows.stop.shape), np.nan)
    for window, usable in enumerate(windows.usable):
        stop = windows.stop[window, usable]
        past = batch.values[ragged.spans(batch.offsets[:-1][usable], stop)]
        offsets = ragged.offsets_of(stop)
        found = naive.yardstick(past, offsets, period[usable])
        points = naive.forecast(past, offsets, found.period, steps)
        # Each phase is a random walk, which takes one step in a cycle.
        spread = found.squared[:, None] * np.sqrt((steps - 1) // found.period[:, None] + 1)
        values[window, usable] = points[:, :, None] + spread[:, :, None] * deviations
        values[window, usable, :, 0] = points
        absolute[window, usable], squared[window, usable] = found.absolute, found.squared
    return Baseline(values, *(np.where(each > 0.0, each, np.nan) for each in (absolute, squared)))


@np.errstate(all="ignore")
def score(
    values: np.ndarray,
    actual: np.ndarray,
    scales: Baseline,
    coverage: Sequence[float] = (),
    by_step: bool = False,
) -> dict[str, np.ndarray]:
    """Return each score as ``[window, series, step]``, with one step unless ``by_step``."""
    errors = values[..., 0] - actual

    def mean(cells: np.ndarray) -> np.ndarray:
        return cells if by_step else mean_over(cells, 2)[:, :, None]

    mae = mean(np.abs(errors))
    found = {
        "mase": mae / scales.absolute[:, :, None],
        "rmsse": np.sqrt(mean((errors / scales.squared[:, :, None]) ** 2)),
        "mae": mae,
        "bias": mean(errors),
    }
    if not coverage:
        return found
    above = actual[..., None] - values[..., 1:]
    for k, level in enumerate(coverage):
        over_lower, over_upper = above[..., 2 * k], above[..., 2 * k + 1]
        inside = (over_lower >= 0.0) & (over_upper <= 0.0)
        unknown = np.isnan(over_lower) | np.isnan(over_upper)
        found[f"coverage_{percent(level)}"] = mean(np.where(unknown, np.nan, inside))
    found["pinball"] = mean((above * (tails(coverage) - (above < 0.0))).mean(axis=3))
    return found


@np.errstate(all="ignore")
def mean_over(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Return the mean without the missing values. Unlike numpy's, it is silent if all are."""
    return np.nansum(values, axis) / np.count_nonzero(~np.isnan(values), axis)
