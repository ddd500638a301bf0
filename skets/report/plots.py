"""The parts of charts, and plots of the states. Names are plain text, never mathematics."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from skets.core.settings import checks, options
from skets.panel.fitted import Fitted
from skets.panel.panel import Panel
from skets.report import naive
from skets.report.parameters import Parameters

_DRAWABLE = 1e300
LEGIBLE = 150  # steps: about as many as a chart shows one by one
_MARK_COLORS = ("C2", "C4", "C5", "C6", "C8", "C9")
_MOST_CHARTS = 50
_NOT_PARTS = ("level", "trend", "seasonal", "fitted", "residual", "standardised_residual")


def load_pyplot() -> Any:
    return checks.optional("matplotlib.pyplot", "plot", "Plots need matplotlib")


def time_axis(index: pd.Index, ax: Any = None) -> pd.Index:
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds()
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if hasattr(ax, "freq"):  # pandas has drawn on it, and counts periods along it
        return dates.tz_localize(None).to_period(ax.freq).asi8
    return dates


def several(series: Any) -> list[Any] | None:
    """Return the labels that ``series`` lists. A tuple is one label of a hierarchy."""
    if isinstance(series, tuple) or not checks.is_sequence(series):
        return None
    if not 0 < len(series) <= _MOST_CHARTS:
        raise ValueError(f"series must list from 1 to {_MOST_CHARTS} labels; got {len(series):,}.")
    return list(series)


def axes_for(count: int, ax: Any) -> np.ndarray:
    """Return axes for so many charts: the user's, or those of a new figure."""
    if ax is None:
        size = (9, max(4, 2.8 * count))
        ax = load_pyplot().subplots(count, figsize=size, layout="constrained")[1]
    if len(axes := np.ravel(ax)) != count:
        raise ValueError(f"ax must have axes for each of the {count} series; got {len(axes)}.")
    return axes


def check_history(history: Any) -> options.History:
    if checks.is_integer(history):
        return checks.count("history", history)
    if not (isinstance(history, str) and history in ("auto", "all")):
        raise ValueError(f'history must be "auto", "all" or a number of steps; got {history!r}.')
    return "all" if history == "all" else "auto"


def shown_steps(history: int | str, length: int, *needs: int) -> int:
    """Return how many of the latest steps to draw. "auto" meets the largest of the ``needs``."""
    if isinstance(history, int):
        return min(history, length)
    enough = max(needs)
    return length if history == "all" or length <= 1.25 * enough else enough


def period_of(fitted: Fitted) -> int:
    """Return the shortest cycle of the first series."""
    usual = naive.shortest(fitted.panel.batch.cycles, 1)
    return int(naive.shortest(fitted.record.series.periods, usual)[0])


def draw_observed(ax: Any, times: pd.Index, values: np.ndarray) -> Any:
    """Draw the data, with a dot for a value that has no neighbour to join."""
    gap = np.pad(np.isnan(values), 1, constant_values=True)
    alone = gap[:-2] & gap[2:]
    dots = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
    return ax.plot(times, values, color="0.2", lw=_width(values), label="observed", **dots)[0]


def _width(values: np.ndarray) -> float:
    """Return a line width that keeps many values from running together."""
    return 1.2 if len(values) <= 400 else 0.6


@contextmanager
def observed(ax: Any, times: pd.Index, values: np.ndarray, outliers: np.ndarray) -> Iterator[None]:
    """Draw the data and ring its outliers, around whatever else is drawn in the block.

    An outlier so large that it would flatten the rest runs off the chart, with its value beside it.
    """
    usual = values[~outliers & ~np.isnan(values)]
    low, high = (usual.min(), usual.max()) if len(usual) else (-np.inf, np.inf)
    far = outliers & ((values > high + 2 * (high - low)) | (values < low - 2 * (high - low)))
    line = draw_observed(ax, times, np.where(far, np.nan, values))
    yield
    if not outliers.any():
        return
    heights = values.copy()
    if far.any():
        bottom, top = ax.get_ylim()
        room = 0.12 * (top - bottom)
        below, above = (values[far] < low).any(), (values[far] > high).any()
        ax.set_ylim(bottom - room * below, top + room * above)
        line.set_ydata(values)
        heights[far] = values[far].clip(bottom - room / 2, top + room / 2)
    style = {"marker": "o", "mfc": "none", "color": "C3", "ls": "none"}
    ax.plot(times[outliers], heights[outliers], label="set aside as a shock", **style)
    # Of outliers in a row only the first is written out, since their texts would collide.
    for at in np.flatnonzero(far & ~np.append(False, far[:-1])):
        text = f"{values[at]:,.0f}" if 1e3 <= abs(values[at]) < 1e9 else f"{values[at]:.3g}"
        place = {"xytext": (6, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(text, (times[at], heights[at]), color="C3", fontsize="small", **place)


def draw_forecast(ax: Any, times: pd.Index, values: np.ndarray, color: str, label: str) -> Any:
    style = {"color": color, "lw": 1.6, "marker": "o" if len(times) == 1 else None, "ms": 4}
    return ax.plot(times, _bounded(values), label=label, **style)[0]


def draw_bands(ax: Any, times: pd.Index, bands: dict[float, np.ndarray], color: str) -> list[Any]:
    """Shade the ``[step, lower and upper]`` of each coverage, the widest palest."""
    drawn, style = [], {"color": color, "lw": 8 * (len(times) == 1)}
    for rank, level in enumerate(sorted(bands, reverse=True)):
        shade = {"alpha": 0.15 + 0.2 * rank / len(bands), "label": f"{100 * level:g}% interval"}
        drawn.append(ax.fill_between(times, *_bounded(bands[level]).T, **style, **shade))
    return drawn


def _bounded(values: np.ndarray) -> np.ndarray:
    """Leave out values that have run to the end of the floats, which no axis can hold."""
    return np.where(np.abs(values) < _DRAWABLE, values, np.nan)


def label_time(ax: Any, panel: Panel, index: pd.Index, shown: int, length: int) -> None:
    """Format the time axis, and say so if it leaves out the early history."""
    from matplotlib import dates, ticker

    if isinstance(time_axis(index, ax), pd.DatetimeIndex):
        zone = getattr(index, "tz", None)
        locator = dates.AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
    elif index.dtype.kind in "iu":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    words = [] if panel.time_name is None else [str(panel.time_name)]
    if shown < length:
        words.append(f"(the last {shown:,} of {length:,} steps)")
    if words:
        ax.set_xlabel(" ".join(words), parse_math=False)


def add_legend(ax: Any, entries: Sequence[tuple[Any, str]] | None = None) -> None:
    """Put the legend beside the chart, where it hides no data, if the figure makes room there."""
    handles, labels = zip(*entries, strict=True) if entries else ax.get_legend_handles_labels()
    has_room = ax.figure.figure.get_layout_engine() is not None
    place = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)} if has_room else {}
    for text in ax.legend(handles, labels, frameon=False, fontsize="small", **place).get_texts():
        text.set_parse_math(False)


def set_title(ax: Any, panel: Panel, text: str) -> None:
    """Title the chart of one series, with its name if it has one."""
    name = panel.columns[0]
    unnamed = isinstance(name, int | np.integer) and name == 0
    name = " / ".join(map(str, name)) if isinstance(name, tuple) else name
    ax.set_title(text if unnamed else f"{name}: {text}", parse_math=False)


def model_name(fitted: Fitted, combined: str) -> str:
    model, count = Parameters(fitted).model() or "no model", len(fitted.record.as_smoothing().owner)
    return combined.format(model=model, count=count) if count > 1 else model


def draw_marks(ax: Any, times: pd.Index, marks: dict[str, np.ndarray]) -> None:
    """Make room under the chart for a row of ticks for each of the first few kinds of step."""
    names = [name for name, mask in marks.items() if mask.any()][: len(_MARK_COLORS)]
    bottom, top = ax.get_ylim()
    for k, (name, color) in enumerate(zip(names, _MARK_COLORS, strict=False)):
        height = np.full(marks[name].sum(), bottom - 0.04 * k * (top - bottom))
        ax.scatter(times[marks[name]], height, marker="|", color=color, label=name)
        ax.set_ylim(height[0] - 0.04 * (top - bottom), top, auto=None)


def draw_fitted(ax: Any, times: pd.Index, values: np.ndarray) -> None:
    ax.plot(times, values, color="C1", lw=0.85 * _width(values), label="fitted")


def _parts(fitted: Fitted, table: pd.DataFrame) -> list[str]:
    """List the columns of ``components`` that the model has."""
    member = fitted.record.as_smoothing().heaviest
    periods = member.periods[0][member.periods[0] > 0]
    names = ["level"] + ["trend"] * bool(member.forms["trend"][0])
    if len(periods) > 1:
        names += [f"seasonal_{m}" for m in periods]
    elif len(periods) or table["seasonal"].nunique() > 1:
        names.append("seasonal")
    further = (name for name in table.dropna(axis=1, how="all") if name not in _NOT_PARTS)
    return [*names, *(name for name in further if not name.startswith("seasonal_")), "residual"]


def _longest_cycle(names: list[str], index: pd.Index) -> int:
    """Return the steps in the longest cycle that these parts are named for."""
    seasons = [name for name in names if name.startswith(("seasonal_", "smooth_"))]
    cycles = [float(name.partition("_")[2]) for name in seasons]
    if "yearly" in names and isinstance(dates := time_axis(index), pd.DatetimeIndex):
        cycles.append((dates > dates[-1] - pd.Timedelta(days=365)).sum())
    return round(max(cycles, default=1))


def states(fitted: Fitted, history: int | str) -> Any:
    """Draw the data with its fitted values, each part that the model has, and the residuals."""
    pyplot, panel, table = load_pyplot(), fitted.panel, fitted.components()
    names = _parts(fitted, table)
    longest = max(period_of(fitted), _longest_cycle(names, table.index))
    shown = shown_steps(history, len(table), 2 * LEGIBLE, 2 * longest)
    index = panel.times(0, rows := np.arange(len(table) - shown, len(table)))
    times, recent = time_axis(index), table.iloc[rows]
    size = (9, 1.5 * (len(names) + 1) + 0.5)
    figure, axes = pyplot.subplots(len(names) + 1, sharex=True, figsize=size, layout="constrained")
    outliers = fitted.set_aside()[0, rows]
    with observed(axes[0], times, panel.values[0, rows], outliers):
        draw_fitted(axes[0], times, recent["fitted"].to_numpy())
    add_legend(axes[0])
    set_title(axes[0], panel, model_name(fitted, "{model}, the heaviest of {count} models"))
    # An outlier's residual would flatten all the others, and the model never saw it.
    recent = recent.assign(residual=recent["residual"].mask(outliers))
    for ax, name in zip(axes[1:], names, strict=True):
        ax.plot(times, recent[name], color="C0", lw=_width(rows))
        ax.set_ylabel(name)
    low, high = axes[1].get_ylim()
    if (lacking := 0.1 * np.ptp(axes[0].get_ylim()) - (high - low)) > 0.0:
        axes[1].set_ylim(low - lacking / 2, high + lacking / 2)  # or a flat level would look steep
    axes[-1].axhline(0.0, color="0.6", lw=0.8)
    label_time(axes[-1], panel, index, shown, len(table))
    figure.align_ylabels()
    return figure
