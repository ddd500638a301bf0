"""Scores of forecasts. Each is worked out for one series and cutoff, and then averaged."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from skets.core import ragged
from skets.evaluation.rolling import SIDES
from skets.evaluation.windows import Windows
from skets.panel.panel import Panel
from skets.report import naive

SHARES = ("wape", "bias_share")
"""These scores are sums, until their mean is divided by that of SIZE."""
SIZE = "__size"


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

    def total(cells: np.ndarray) -> np.ndarray:
        cells = np.where(np.isnan(errors), np.nan, cells)
        return cells if by_step else mean(cells) * (~np.isnan(errors)).sum(axis=2, keepdims=True)

    mae = mean(np.abs(errors))
    found = {
        "mase": mae / scales.absolute[:, :, None],
        "rmsse": np.sqrt(mean((errors / scales.squared[:, :, None]) ** 2)),
        "mae": mae,
        "bias": mean(errors),
        "wape": total(np.abs(errors)),
        "bias_share": total(errors),
        SIZE: total(np.abs(actual)),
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


def by_metric(
    metric: Any,
    values: np.ndarray,
    panel: Panel,
    windows: Windows,
    scales: Baseline,
    coverage: Sequence[float] = (),
    by_step: bool = False,
) -> np.ndarray:
    """Return a user's metric in the shape of the other scores. It gets no missing value."""
    if isinstance(metric, type) or not callable(metric):
        raise TypeError(
            "A metric must be one of sktime's, such as MeanSquaredError(), or a function of actual "
            f"and forecast; got {metric!r}."
        )
    tags = metric.get_tags() if hasattr(metric, "get_tags") else {}
    kind = tags.get("scitype:y_pred", "pred")
    columns: dict[str, Any] = {
        "pred_quantiles": [tails(coverage).round(12)],
        "pred_interval": [coverage, SIDES],
    }
    if (bounds := kind != "pred") and not (coverage and kind in columns):
        raise ValueError(f"{metric!r} needs more than the points and the intervals that were kept.")
    labels = pd.MultiIndex.from_product([[0], *columns[kind]]) if bounds else None
    known = ~np.isnan(values[..., int(bounds)] - windows.actual)
    known = known[..., None] if by_step else known[:, :, None]  # [window, series, cell, its steps]
    found = np.full(known.shape[:3], np.nan)
    for window, series, cell in zip(*np.nonzero(known.any(axis=3)), strict=True):
        at = window, series, np.flatnonzero(known[window, series, cell]) + cell
        actual, forecast, more = windows.actual[at], values[at][:, 0], {}
        if tags:
            stop = windows.stop[window, series]
            rows = pd.Index(stop - 1 + windows.steps[at[2]])
            actual = pd.Series(actual, rows)
            forecast = (
                pd.DataFrame(values[at][:, 1:], rows, labels)
                if bounds
                else pd.Series(forecast, rows)
            )
            if tags.get("requires-y-train"):
                past = pd.Series(panel.batch.values[panel.batch.offsets[series] :][:stop])
                more["y_train"] = past.interpolate().dropna()
            if tags.get("requires-y-pred-benchmark"):
                more["y_pred_benchmark"] = pd.Series(scales.values[at][:, 0], rows)
        found[window, series, cell] = np.mean(metric(actual, forecast, **more))
    return found


@np.errstate(all="ignore")
def mean_over(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Return the mean without the missing values. Unlike numpy's, it is silent if all are."""
    return np.nansum(values, axis) / np.count_nonzero(~np.isnan(values), axis)


def share(part: Any, size: Any) -> Any:
    """Divide by a size. A share of nothing is unknown."""
    return part / np.where(size > 0.0, size, np.nan)
