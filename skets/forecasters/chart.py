"""The fan chart of one series of any fit."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skets.core.query import Query
from skets.forecasters.arguments import read_horizon
from skets.forecasters.protocol import TOTAL
from skets.forecasters.smoothing import SmoothingFit, SmoothingPredictions
from skets.panel.fitted import Answers, Fitted
from skets.panel.rows import match_rows
from skets.preprocess.days import holidays, listing
from skets.report import plots

_LEAST_HISTORY = 60


def default_horizon(fitted: Fitted, X: Any = None) -> int:
    """Return two short cycles or one long one, within half of the history and within X."""
    period, panel = plots.period_of(fitted), fitted.panel
    steps = 10 if period == 1 else 2 * period if period <= 24 else period
    steps = max(1, min(steps, int(panel.stop[0]) // 2))
    if X is None or not panel.regressors:
        return steps
    if isinstance(X, np.ndarray):
        return len(X)
    future = panel.times(0, panel.stop[0] + np.arange(steps))
    known = ~np.isnan(match_rows(X, future)).all(axis=1)
    return max(1, int(known.cumprod().sum()))


def fan_charts(answers: Answers, labels: Sequence[Any], coverage: Sequence[float]) -> list[Any]:
    """Return for each label a function of ``in_sample``, ``history`` and the axes."""
    chosen = [answers.fitted.find(label, listable=True) for label in labels]
    values = np.dstack([answers.predictions.points(), answers.fitted.before_overrides(answers)])
    if coverage:
        values = np.dstack([values, answers.predictions.intervals(coverage)])
    return [partial(_draw, answers, each, values[each], coverage) for each in chosen]


def _draw(
    answers: Answers,
    series: int,
    forecast: np.ndarray,
    coverage: Sequence[float],
    in_sample: bool,
    history: int | str,
    ax: Any,
) -> None:
    """Draw ``forecast[row, the point, the same before overrides, and each pair of bounds]``."""
    fit, panel, past = answers.fitted, answers.panel, answers.fitted.past(series)
    positions, is_plain = answers.positions[series % panel.groups], isinstance(fit, SmoothingFit)
    length = len(past) - (0 if is_plain else int(np.isnan(past).argmin()))
    cycle = plots.period_of(fit) if is_plain else min(panel.calendars[0].cycles, default=1)
    needs = 4 * (positions.max() - len(past) + 1), 3 * cycle, len(past) - positions.min()
    least = length if length <= plots.LEGIBLE else _LEAST_HISTORY
    shown = plots.shown_steps(history, length, least, *needs)
    rows, index = np.arange(len(past) - shown, len(past)), panel.times(series, positions)
    before, future = plots.time_axis(panel.times(series, rows), ax), plots.time_axis(index, ax)
    outliers = fit.set_aside()[0, rows] if is_plain else np.zeros(shown, bool)
    with plots.observed(ax, before, past[rows], outliers):
        if in_sample:
            fitted = fit.ask(read_horizon(range(1 - shown, 1)), None).predictions.points()[series]
            plots.draw_fitted(ax, before, fitted)
        plots.draw_forecast(ax, future, forecast[:, 0], "C0", "forecast")
        if not np.array_equal(forecast[:, 0], forecast[:, 1], equal_nan=True):
            line = plots.draw_forecast(ax, future, forecast[:, 1], "C3", "before overrides")
            line.set(ls=":", zorder=1.9)
        bands = {level: forecast[:, 2 + 2 * k : 4 + 2 * k] for k, level in enumerate(coverage)}
        plots.draw_bands(ax, future, bands, "C0")
    if isinstance(answers.predictions, SmoothingPredictions):
        times = pd.Index(before).append(pd.Index(future))
        plots.draw_marks(ax, times, dict(_marks(answers.predictions, rows)))
        title = plots.model_name(fit, "{count} models combined, led by {model}")
        if (weight := fit.record.fallback_weight[0]) > 0.0:
            title += f", with {weight:.0%} on naive rules"
        plots.set_title(ax, panel, title)
    else:
        ax.set_title(_title(panel.labels[series]), parse_math=False)
    plots.label_time(ax, panel, index, shown, length)
    ax.autoscale(axis="x")
    plots.add_legend(ax)


def _marks(future: SmoothingPredictions, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Mark the holidays in some past rows and the future, and each 0/1 regressor's rarer value."""
    fit, panel = future.fit, future.fit.panel
    x = np.vstack([panel.x[rows], future.forecast.query.x[0]])
    local = panel.clock.positions(np.append(rows, future.positions)[None], panel.stop)
    steps, kinds = Query(local, x[None]).steps, (listing.PUBLIC, listing.OWN)
    yield "holiday", holidays.on_holiday(fit.settings.spec, fit.record.series, steps, kinds)
    for name, past, drawn in zip(panel.regressors, panel.x.T, x.T, strict=True):
        if np.isin(np.nan_to_num(np.append(past, drawn)), (0.0, 1.0)).all():
            rarer = int((past == 1.0).sum() <= (past == 0.0).sum())
            yield f"{name} = {rarer}", drawn == rarer


def _title(label: Any) -> str:
    parts = [str(each) for each in (label if isinstance(label, tuple) else (label,))]
    kept = " / ".join(each for each in parts if each != TOTAL)
    return kept if TOTAL not in parts else f"{kept}: total" if kept else "Total"
