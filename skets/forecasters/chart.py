"""Fan charts of forecasts that are more than one model's, such as reconciled ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from skets.forecasters.arguments import read_horizon
from skets.forecasters.protocol import TOTAL, Fit
from skets.panel.fitted import Answers
from skets.report import plots

_LEAST_HISTORY = 60


def default_horizon(fit: Fit) -> int:
    return plots.default_horizon(next(fit.models())[0])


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
    positions = answers.positions[series % panel.groups]
    length, ahead = len(past) - int(np.isnan(past).argmin()), positions.max() - len(past) + 1
    cycle = min(panel.calendars[0].cycles, default=1)
    shown = plots.shown_steps(history, length, _LEAST_HISTORY, 4 * ahead, 3 * cycle)
    rows, index = np.arange(len(past) - shown, len(past)), panel.times(series, positions)
    before, future = plots.time_axis(panel.times(series, rows), ax), plots.time_axis(index, ax)
    plots.draw_observed(ax, before, past[rows])
    if in_sample:
        fitted = fit.ask(read_horizon(range(1 - shown, 1)), None).predictions.points()[series]
        ax.plot(before, fitted, color="C1", lw=1.0, label="fitted")
    plots.draw_forecast(ax, future, forecast[:, 0], "C0", "forecast")
    if not np.array_equal(forecast[:, 0], forecast[:, 1], equal_nan=True):
        plots.draw_forecast(ax, future, forecast[:, 1], "C3", "before overrides").set(
            ls=":", zorder=1.9
        )
    bands = {level: forecast[:, 2 + 2 * k : 4 + 2 * k] for k, level in enumerate(coverage)}
    plots.draw_bands(ax, future, bands, "C0")
    ax.set_title(_title(panel.labels[series]), parse_math=False)
    plots.label_time(ax, panel, index, shown, length)
    ax.autoscale(axis="x")
    plots.add_legend(ax)


def _title(label: Any) -> str:
    parts = [str(each) for each in (label if isinstance(label, tuple) else (label,))]
    kept = " / ".join(each for each in parts if each != TOTAL)
    return kept if TOTAL not in parts else f"{kept}: total" if kept else "Total"
