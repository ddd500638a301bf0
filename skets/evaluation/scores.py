"""Scores of forecasts. Each is worked out for one series and cutoff, and then averaged."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skets.core import ragged
from skets.core.settings import checks
from skets.core.settings.limits import MAX_LENGTH
from skets.evaluation.rolling import SIDES, Windows
from skets.panel.panel import Panel
from skets.report import naive

SHARES = ("wape", "bias_share")
"""These scores are sums, until their mean is divided by that of SIZE."""
SIZE = "__size"


def percent(level: float) -> str:
    """Return the ending of a coverage's column names."""
    return f"{100 * level:.10g}"


class Scorer:
    """Scores forecasts in some windows. A score is ``[window, series, step]``, or has one step."""

    @np.errstate(all="ignore")
    def __init__(self, windows: Windows, forecasters: Collection[Any]) -> None:
        """Make the seasonal naive forecast at every cutoff, from the values up to it alone."""
        self.windows, self.baseline = windows, windows.blank()
        # The probability of each lower and upper bound.
        self.tails = 0.5 + np.outer(windows.coverage, [-0.5, 0.5]).ravel()
        batch, steps = windows.panel.batch, windows.steps
        period = _naive_periods(windows.panel, forecasters)
        scales = np.full((2, *windows.stop.shape), np.nan)
        for window, usable in enumerate(windows.usable):
            stop = windows.stop[window, usable]
            past = batch.values[ragged.spans(batch.offsets[:-1][usable], stop)]
            offsets = ragged.offsets_of(stop)
            found = naive.yardstick(past, offsets, period[usable])
            points = naive.forecast(past, offsets, found.period, steps)[:, :, None]
            # Each phase is a random walk, which takes one step in a cycle.
            spread = found.squared[:, None] * np.sqrt((steps - 1) // found.period[:, None] + 1)
            bounds = points + spread[:, :, None] * special.ndtri(self.tails)
            self.baseline[window, usable] = np.dstack([points, bounds])
            scales[:, window, usable] = found.absolute, found.squared
        # The scales of MASE and RMSSE, which are NaN after a constant history.
        self.absolute, self.squared = np.where(scales > 0.0, scales, np.nan)[..., None]

    @np.errstate(all="ignore")
    def score(self, values: np.ndarray, by_step: bool = False) -> dict[str, np.ndarray]:
        """Return the built-in scores."""
        actual, coverage = self.windows.actual, self.windows.coverage
        errors = values[..., 0] - actual

        def mean(cells: np.ndarray) -> np.ndarray:
            return cells if by_step else mean_over(cells, 2)[:, :, None]

        def total(cells: np.ndarray) -> np.ndarray:
            cells = np.where(np.isnan(errors), np.nan, cells)
            return cells if by_step else mean(cells) * (~np.isnan(errors)).sum(2, keepdims=True)

        mae = mean(np.abs(errors))
        found = {
            "mase": mae / self.absolute,
            "rmsse": np.sqrt(mean((errors / self.squared) ** 2)),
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
        found["pinball"] = mean((above * (self.tails - (above < 0.0))).mean(axis=3))
        return found

    def by_metric(self, metric: Any, values: np.ndarray, by_step: bool = False) -> np.ndarray:
        """Return a user's metric. It gets no missing value."""
        if isinstance(metric, type) or not callable(metric):
            raise TypeError(
                "A metric must be one of sktime's, such as MeanSquaredError(), or a function of "
                f"actual and forecast; got {metric!r}."
            )
        windows, batch = self.windows, self.windows.panel.batch
        tags = metric.get_tags() if hasattr(metric, "get_tags") else {}
        kind = tags.get("scitype:y_pred", "pred")
        columns: dict[str, Any] = {
            "pred_quantiles": [self.tails.round(12)],
            "pred_interval": [windows.coverage, SIDES],
        }
        if (bounds := kind != "pred") and not (windows.coverage and kind in columns):
            raise ValueError(
                f"{metric!r} needs more than the points and the intervals that were kept."
            )
        labels = pd.MultiIndex.from_product([[0], *columns[kind]]) if bounds else None
        known = ~np.isnan(values[..., int(bounds)] - windows.actual)
        known = known[..., None] if by_step else known[:, :, None]  # [window, series, cell, step]
        found = np.full(known.shape[:3], np.nan)
        for window, series, cell in np.argwhere(known.any(axis=3)):
            at = window, series, np.flatnonzero(known[window, series, cell]) + cell
            actual, forecast, more = windows.actual[at], values[at][:, 0], {}
            if tags:
                stop = windows.stop[window, series]
                rows = pd.Index(stop - 1 + windows.steps[at[2]])
                actual, forecast = pd.Series(actual, rows), pd.Series(forecast, rows)
                if bounds:
                    forecast = pd.DataFrame(values[at][:, 1:], rows, labels)
                if tags.get("requires-y-train"):
                    past = pd.Series(batch.values[batch.offsets[series] :][:stop])
                    more["y_train"] = past.interpolate().dropna()
                if tags.get("requires-y-pred-benchmark"):
                    more["y_pred_benchmark"] = pd.Series(self.baseline[at][:, 0], rows)
            found[window, series, cell] = np.mean(metric(actual, forecast, **more))
        return found


def _naive_periods(panel: Panel, forecasters: Collection[Any]) -> np.ndarray:
    """Return each series' period for the seasonal naive forecast.

    The calendar comes first, so that the scores of separate backtests can be compared.
    """
    stated = [
        period
        for each in forecasters
        for name, value in each.get_params().items()
        if name.rpartition("__")[2] == "sp"
        for period in np.ravel(value).tolist()
        if checks.is_number(period) and 1 < period <= MAX_LENGTH
    ]
    return naive.shortest(panel.batch.cycles, min(stated, default=1))


@np.errstate(all="ignore")
def mean_over(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Return the mean without the missing values. Unlike numpy's, it is silent if all are."""
    return np.nansum(values, axis) / np.count_nonzero(~np.isnan(values), axis)


def share(part: Any, size: Any) -> Any:
    """Divide by a size. A share of nothing is unknown."""
    return part / np.where(size > 0.0, size, np.nan)
