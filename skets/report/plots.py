"""Fan charts and plots of the states. Names are drawn as plain text, never as mathematics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skets.panel.fitted import Answers, Fitted
from skets.report.parameters import Parameters

_DRAWABLE = 1e300


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install skets with its 'plot' extra, skets[plot], "
            "or run: pip install matplotlib"
        ) from error
    return pyplot


def _axis(index: pd.Index, ax: Any = None) -> pd.Index:
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds()
    if hasattr(ax, "freq"):  # pandas has drawn on it, and counts periods along it
        dates = (
            index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
        )
        return dates.to_period(ax.freq).asi8
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _observations(ax: Any, times: pd.Index, values: np.ndarray) -> None:
    """Draw the data, with a dot for a value that has no neighbour to join."""
    gap = np.pad(np.isnan(values), 1, constant_values=True)
    dots = (
        {"marker": ".", "markevery": (gap[:-2] & gap[2:]).tolist()}
        if (gap[:-2] & gap[2:]).any()
        else {}
    )
    ax.plot(times, values, color="0.2", lw=1.2, label="observed", **dots)


def _bounded(table: pd.DataFrame) -> np.ndarray:
    """Leave out values that have run to the end of the floats, which no axis can hold."""
    return table.where(table.abs() < _DRAWABLE).to_numpy()


def _label(ax: Any, fitted: Fitted, index: pd.Index) -> None:
    from matplotlib import dates

    if isinstance(_axis(index, ax), pd.DatetimeIndex):
        zone = getattr(index, "tz", None)
        locator = dates.AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
    if fitted.panel.time_name is not None:
        ax.set_xlabel(str(fitted.panel.time_name), parse_math=False)


def _title(fitted: Fitted, combined: str) -> str:
    name, model = fitted.panel.columns[0], Parameters(fitted).model() or "no model"
    if (count := len(fitted.record.owner)) > 1:
        model = combined.format(model=model, count=count)
    return model if isinstance(name, int | np.integer) and name == 0 else f"{name}: {model}"


def fan_chart(answers: Answers, coverage: Sequence[float], in_sample: bool, ax: Any) -> Any:
    """Draw the history, the forecast and a band for each coverage."""
    pyplot, fitted = _pyplot(), answers.fitted
    coverage = sorted(coverage, reverse=True)
    points = answers.points()
    if ax is None:
        ax = pyplot.subplots(figsize=(9, 4), layout="constrained")[1]
    rows, index = fitted.panel.past()
    _observations(ax, _axis(index, ax), fitted.panel.values[0, rows])
    if in_sample:
        ax.plot(_axis(index, ax), fitted.components()["fitted"], color="C1", lw=1, label="fitted")
    times, lone = _axis(points.index, ax), len(points) == 1
    ax.plot(
        times,
        _bounded(points)[:, 0],
        color="C0",
        lw=1.6,
        marker="o" if lone else None,
        label="forecast",
    )
    for rank, level in enumerate(coverage):
        tails = [0.5 - level / 2, 0.5 + level / 2]
        lower, upper = _bounded(answers.quantiles(tails, tails)).T
        shade = 0.15 + 0.2 * rank / len(coverage)
        style = {
            "color": "C0",
            "alpha": shade,
            "lw": 8 * lone,
            "label": f"{100 * level:g}% interval",
        }
        ax.fill_between(times, lower, upper, **style)
    ax.set_title(_title(fitted, "{count} models combined, led by {model}"), parse_math=False)
    _label(ax, fitted, points.index)
    ax.autoscale(axis="x")
    ax.legend(frameon=False)
    return ax


def states(fitted: Fitted) -> Any:
    """Draw the data with its fitted values, each state that the model has, and the residuals."""
    pyplot, table, member = _pyplot(), fitted.components(), fitted.record.heaviest
    periods = member.periods[0][member.periods[0] > 0]
    names = ["level"] + ["trend"] * bool(member.forms["trend"][0])
    names += [f"seasonal_{m}" for m in periods] if len(periods) > 1 else ["seasonal"] * len(periods)
    names += ["regression"] * ("regression" in table) + ["residual"]
    size = (9, 1.5 * (len(names) + 1) + 0.5)
    figure, axes = pyplot.subplots(len(names) + 1, sharex=True, figsize=size, layout="constrained")
    times, observed = _axis(table.index), fitted.panel.values[0, fitted.panel.past()[0]]
    _observations(axes[0], times, observed)
    axes[0].plot(times, table["fitted"], color="C1", lw=1, label="fitted")
    axes[0].legend(frameon=False, ncols=2)
    axes[0].set_title(_title(fitted, "{model}, the heaviest of {count} models"), parse_math=False)
    for ax, name in zip(axes[1:], names, strict=True):
        ax.plot(times, table[name], color="C0", lw=1.2)
        ax.set_ylabel(name)
    axes[-1].axhline(0.0, color="0.6", lw=0.8)
    _label(axes[-1], fitted, table.index)
    figure.align_ylabels()
    return figure
