"""The plots of a backtest."""

from typing import Any

import numpy as np
import pandas as pd

from skets.evaluation.rolling import Windows
from skets.report import naive, plots

_MOST_CUTOFFS = 24  # more lines than these would be a fence


def forecasts_by_cutoff(
    ax: Any, windows: Windows, series: int, values: dict[Any, np.ndarray], history: int | str
) -> None:
    """Draw one series, its cutoffs, and the ``[window, step, value]`` forecasts of each model."""
    made = np.any([~np.isnan(each[:, :, 0]).all(axis=1) for each in values.values()], axis=0)
    panel = windows.panel.only(series)
    stops, length = windows.stop[made, series], int(panel.stop[0])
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
    # Bands on top of each other mix into mud, so several models get only their widest, and a
    # window gets none if it runs into a later one that has them.
    banded = sorted((level, 1 + 2 * k) for k, level in enumerate(windows.coverage))
    banded = banded[-1:] if len(values) > 1 else banded
    for rank, (name, own) in enumerate(values.items()):
        lines, bands, free_until, color = [], [], np.inf, f"C{rank}"
        for window in np.flatnonzero(~np.isnan(own[:, :, 0]).all(axis=1))[::-1]:
            positions = windows.stop[window, series] - 1 + windows.steps
            times, found = plots.time_axis(panel.times(0, positions), ax), own[window]
            lines = [(plots.draw_forecast(ax, times, found[:, 0], color, str(name)), str(name))]
            if positions[-1] < free_until and not np.isnan(found[:, 1:]).all():
                bounds = {level: found[:, k : k + 2] for level, k in banded}
                bands, free_until = plots.draw_bands(ax, times, bounds, color), positions[0]
        legend += lines + [(band, band.get_label()) for band in bands]
    plots.set_title(ax, panel, f"backtest in {len(stops)} window{'s' * (len(stops) != 1)}")
    plots.label_time(ax, panel, index, len(rows), length)
    plots.add_legend(ax, legend)


def errors_by_step(ax: Any, scores: pd.DataFrame, series: int) -> None:
    """Draw each model's MASE against the steps ahead, with the seasonal naive forecast's."""
    from matplotlib import ticker

    legend, style = [], {"marker": "o", "ms": 3}
    models = [own.droplevel("model") for _, own in scores.groupby(level="model", sort=False)]
    for name, own in zip(scores.index.unique("model"), models, strict=True):
        legend.append((ax.plot(own.index, own["mase"], **style)[0], str(name)))
    if models:
        fullest = max(models, key=lambda own: own["windows"].sum())
        (line,) = ax.plot(fullest.index, fullest["naive_mase"], color="0.5", ls="--", **style)
        legend.append((line, "seasonal naive"))
    ax.set_title(f"Backtest of {series:,} series")
    ax.set(xlabel="steps ahead", ylabel="MASE (lower is better)")
    ax.set_ylim(0.0, 1.05 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    plots.add_legend(ax, legend)
