"""The plots of a backtest."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.panel.panel import Panel
from skets.report import naive, plots

_MOST_CUTOFFS = 24  # more lines than these would be a fence


class Trial(NamedTuple):
    """The backtest of one series."""

    stop: np.ndarray  # by window
    steps: np.ndarray
    values: dict[Any, np.ndarray]  # by model: [window, step, the point and then the bounds]
    coverage: Sequence[float]


def forecasts_by_cutoff(ax: Any, panel: Panel, trial: Trial, history: int | str) -> None:
    """Draw one series, its cutoffs, and each model's forecasts from them."""
    made = np.any([~np.isnan(each[:, :, 0]).all(axis=1) for each in trial.values.values()], axis=0)
    stops, length = trial.stop[made], int(panel.stop[0])
    first, period = int(stops.min(initial=length)), int(naive.shortest(panel.batch.cycles, 1)[0])
    lead_in = plots.shown_steps(history, first, 24, 2 * period, length - first)
    rows = np.arange(first - lead_in, length)
    index = panel.times(0, rows)
    observed = plots.draw_observed(ax, plots.time_axis(index, ax), panel.values[0, rows])
    observed.set_zorder(3)  # above the forecasts, which it judges
    entries = {"observed": observed}
    for stop in stops if len(stops) <= _MOST_CUTOFFS else []:
        (cutoff,) = plots.time_axis(panel.times(0, np.array([stop - 1])), ax)
        entries["cutoff"] = ax.axvline(cutoff, color="0.6", lw=0.8, ls=":")
    legend = [(handle, label) for label, handle in entries.items()]
    for rank, name in enumerate(trial.values):
        legend += _draw_model(ax, panel, trial, name, f"C{rank}")
    plots.set_title(ax, panel, f"backtest in {len(stops)} window{'s' * (len(stops) != 1)}")
    plots.label_time(ax, panel, index, len(rows), length)
    plots.add_legend(ax, legend)


def _draw_model(
    ax: Any, panel: Panel, trial: Trial, name: Any, color: str
) -> list[tuple[Any, str]]:
    """Draw one model's forecasts, and return its entries for the legend."""
    lines, bands, free_until = [], [], np.inf
    # Bands on top of each other mix into mud, so several models get only their widest, and a
    # window gets none if it runs into a later one that has them.
    levels = sorted(trial.coverage)[-1:] if len(trial.values) > 1 else trial.coverage
    for stop, values in zip(trial.stop[::-1], trial.values[name][::-1], strict=True):
        if np.isnan(values[:, 0]).all():
            continue
        positions = stop - 1 + trial.steps
        times = plots.time_axis(panel.times(0, positions), ax)
        lines = [(plots.draw_forecast(ax, times, values[:, 0], color, str(name)), str(name))]
        if positions[-1] < free_until and not np.isnan(values[:, 1:]).all():
            bounds = dict(
                zip(trial.coverage, np.hsplit(values[:, 1:], len(trial.coverage)), strict=True)
            )
            bands = plots.draw_bands(ax, times, {level: bounds[level] for level in levels}, color)
            free_until = positions[0]
    return lines + [(band, band.get_label()) for band in bands]


def errors_by_step(ax: Any, scores: pd.DataFrame, series: int) -> None:
    """Draw each model's MASE against the steps ahead, with the seasonal naive forecast's."""
    from matplotlib import ticker

    legend, style = [], {"marker": "o", "ms": 3}
    models = [
        (name, own.droplevel("model")) for name, own in scores.groupby(level="model", sort=False)
    ]
    for name, own in models:
        legend.append((ax.plot(own.index, own["mase"], **style)[0], str(name)))
    if models:
        fullest = max((own for _, own in models), key=lambda own: own["windows"].sum())
        (line,) = ax.plot(fullest.index, fullest["naive_mase"], color="0.5", ls="--", **style)
        legend.append((line, "seasonal naive"))
    ax.set(
        title=f"Backtest of {series:,} series",
        xlabel="steps ahead",
        ylabel="MASE (lower is better)",
    )
    ax.set_ylim(0.0, 1.05 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    plots.add_legend(ax, legend)
