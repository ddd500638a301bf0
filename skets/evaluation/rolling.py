"""Place windows in the past of a panel, and roll forecasters through them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.split.base import BaseSplitter

from skets.core import ragged
from skets.core.settings import checks
from skets.core.settings.limits import MAX_LENGTH, require_room, require_within
from skets.evaluation.blocks import Block, attempt, split
from skets.forecasters import caller
from skets.forecasters.arguments import read_horizon
from skets.forecasters.base import SmoothingForecaster
from skets.panel.panel import Panel

FEWEST_VALUES = 2
"""Values up to a cutoff. With fewer there is no change to scale the errors by."""

SIDES = ("lower", "upper")
_NOT_FINITE = "the forecast is not a finite number."


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows of every series, earliest first, and what is to be forecast in them."""

    panel: Panel
    steps: np.ndarray  # ahead of the cutoff
    stop: np.ndarray  # [window, series]: how many of the series' rows the forecaster may see
    coverage: Sequence[float] = ()

    @cached_property
    def usable(self) -> np.ndarray:
        """``[window, series]``: whether the rows to see exist, and hold enough values."""
        batch = self.panel.batch
        before, begin = ragged.offsets_of(~np.isnan(batch.values)), batch.offsets[:-1]
        seen = before.take(begin + self.stop, mode="clip") - before[begin]
        return (seen >= FEWEST_VALUES) & (self.stop <= batch.lengths)

    @cached_property
    def actual(self) -> np.ndarray:
        """``[window, series, step]``, NaN in a window that is not usable."""
        return np.where(self.usable[:, :, None], self.ahead(self.panel.batch.values), np.nan)

    def ahead(self, values: np.ndarray) -> np.ndarray:
        """Return the rows' values by ``[window, series, step]``, and NaN past a series' end."""
        offsets = self.panel.batch.offsets
        rows = (offsets[:-1] + self.stop)[:, :, None] + self.steps - 1
        return np.where(rows < offsets[1:, None], values.take(rows, mode="clip"), np.nan)

    def blank(self) -> np.ndarray:
        """Return NaN by ``[window, series, step, the point and then each pair of bounds]``."""
        return np.full((*self.stop.shape, len(self.steps), 1 + 2 * len(self.coverage)), np.nan)


def place_windows(
    panel: Panel, steps: np.ndarray, count: Any, step: Any, bytes_each: int, together: bool = False
) -> Windows:
    """Count windows back from each series' last value, or ``together`` from the latest.

    ``bytes_each`` is the memory that the caller needs for each step of each window.
    """
    count = checks.count("windows", count)
    step = int(steps.max()) if step is None else checks.count("step", step)
    _require_room(panel, count * len(steps), bytes_each)
    require_within(step, MAX_LENGTH, "step", "Give the number of steps between cutoffs.")
    end = ragged.last_where(~np.isnan(panel.batch.values), panel.batch.offsets) + 1
    if together:
        start = panel.by_series(panel.start)
        end = (start + end)[end > 0].max(initial=start.min()) - start
    stop = end - steps.max() - step * np.arange(count)[::-1, None]
    return Windows(panel, steps, np.maximum(stop, 0))


def cut_windows(panel: Panel, steps: np.ndarray, cutoffs: Any, bytes_each: int) -> Windows:
    """Cut every series after its last step up to each cutoff."""
    times = panel.past()[1].unique(-1).sort_values()
    if isinstance(cutoffs, BaseSplitter):
        trained = [(rows[0], rows[-1]) for rows, _ in cutoffs.split(times) if len(rows)]
        places = [last for _, last in trained]
        if any(first for first, _ in trained):
            caller.warn(
                "backtest takes only the splitter's cutoffs, and fits to all earlier values."
            )
    else:
        listed = cutoffs if checks.is_sequence(cutoffs) else [cutoffs]
        places = [_place(times, each) for each in listed]
    if not len(stamps := times[np.unique(places).astype(int)]):
        raise ValueError("cutoffs is empty. Give at least one time stamp.")
    _require_room(panel, len(stamps) * len(steps), bytes_each)
    ends = np.array([calendar.locate(stamps)[0] + 1 for calendar in panel.calendars])
    stop = panel.by_series(ends[panel.calendar] - panel.start[:, None]).T
    return Windows(panel, steps, np.maximum(stop, 0))


def _place(times: pd.Index, cutoff: Any) -> int:
    """Find the last stamp of ``y.loc[:cutoff]``."""
    with suppress(TypeError, ValueError, KeyError):
        first, stop = (times.get_slice_bound(cutoff, side) for side in ("left", "right"))
        if stop > 0 and first < len(times) and not pd.isna(cutoff):
            return stop - 1
    raise ValueError(f"cutoffs has {cutoff!r}, which is no time from {times[0]} to {times[-1]}.")


def _require_room(panel: Panel, forecasts_each: int, bytes_each: int) -> None:
    size = forecasts_each * len(panel.labels)
    require_room(size, bytes_each, "The number of forecasts", "Ask for fewer windows or steps.")


class Rolled(NamedTuple):
    """The forecasts of one forecaster."""

    values: np.ndarray  # shaped as ``Windows.blank``
    failures: np.ndarray  # [window, series]: why the forecaster failed there, or None

    @property
    def made(self) -> np.ndarray:
        """``[window, series]``: whether there is a forecast."""
        return ~np.isnan(self.values[..., 0]).all(axis=2)

    def example(self, panel: Panel) -> str:
        """Word one failure: from the latest window with any, where a lack of data is rarest."""
        window, series = np.argwhere(pd.notna(self.failures[::-1]))[0]
        return f"For {panel.name(series)}: {self.failures[::-1][window, series]}"


@dataclass(frozen=True)
class Roller:
    """The terms that all forecasters of a backtest share."""

    windows: Windows
    refit: bool = True

    def roll_all(self, forecasters: Collection[Any], verbose: Any) -> Iterator[Rolled]:
        """Yield the forecasts of each. One bar stands in for those of verbose forecasters."""
        verbose = checks.flag("verbose", verbose > 0 if checks.is_integer(verbose) else verbose)
        verbose = verbose or any(getattr(each, "verbose", False) for each in forecasters)
        with _progress(len(forecasters) * int(self.windows.usable.sum()), verbose) as advance:
            for forecaster in forecasters:
                yield self._roll(forecaster, advance)

    def _roll(self, forecaster: Any, advance: Callable[[int], Any]) -> Rolled:
        windows, native = self.windows, isinstance(forecaster, SmoothingForecaster)
        panel = _stacked(windows.panel) if native else windows.panel
        values, reasons = windows.blank(), np.full(windows.stop.shape, _NOT_FINITE, object)
        fitted: list[Block] = []
        for window, stop in enumerate(windows.stop):
            # A series is fitted at the first cutoff where it can be, and after that updated.
            waiting = windows.usable[window].copy()
            for block in fitted:
                waiting[block.series(panel)] = False
            blocks = [*fitted, *split(forecaster, panel, np.flatnonzero(waiting), stop)]
            job, fitted = partial(self._forecast, panel, window), []
            for block in blocks:
                results, failed = attempt(job, block, panel, stop)
                for done, found in results:
                    values[window, done.series(panel), :, : found.shape[2]] = found
                    failed |= done.failures(panel)
                    fitted += [] if self.refit else [done]
                reasons[window, list(failed)] = list(failed.values())
                advance(len(block.series(panel)))
        broken = ~np.isfinite(values[..., 0]).all(axis=2)
        values[broken | ~windows.usable] = np.nan
        if panel.regressors and forecaster.get_tag("capability:exogenous"):
            known = np.isfinite(panel.batch.x).all(axis=1) | (not needs_all_regressors(forecaster))
            values[windows.ahead(known) != 1.0] = np.nan
        reasons[~(broken & windows.usable)] = None
        return Rolled(values, reasons)

    def _forecast(self, panel: Panel, window: int, block: Block) -> tuple[Block, np.ndarray]:
        """Bring a block to the window's cutoff, and return it with its forecasts."""
        steps, levels = self.windows.steps, [(), (self.windows.coverage, SIDES)]
        cutoffs = [block.by_group(panel, self.windows.stop[each]) for each in (window - 1, window)]
        start, stop = np.minimum(cutoffs, panel.lengths[block.groups])
        fh = len(steps) if steps[-1] == len(steps) else read_horizon(pd.Index(steps))
        fh = block.horizon(panel, fh)
        if not block.is_fitted:
            block = block.fit(panel, stop, fh)
        elif (start < stop).any():
            block = block.update(panel, start, stop, refit=False)
        answers = zip(self._ask(panel, block, stop, fh), levels, strict=False)
        positions = stop[:, None] - 1 + steps
        return block, np.dstack([block.read(panel, each, positions, *own) for each, own in answers])

    def _ask(self, panel: Panel, block: Block, stop: np.ndarray, fh: Any) -> Iterator[pd.DataFrame]:
        """Yield the forecasts from each group's cutoff, and then any intervals."""
        reach, coverage, X = self.windows.steps.max(), list(self.windows.coverage), None
        if panel.regressors:
            # A skipped row has none, nor has one past the end. Such a forecast is blanked later.
            rows = (panel.offsets[block.groups] + stop)[:, None] + np.arange(reach)
            x = panel.x[np.minimum(rows, panel.offsets[block.groups + 1, None] - 1).ravel()]
            x = np.where(np.isfinite(x), x, 0.0) if block.is_native else x
            X = pd.DataFrame(x, block.labels(panel, stop, stop + reach), panel.regressors)
        yield block.forecaster.predict(fh, X)
        if coverage and block.forecaster.get_tag("capability:pred_int"):
            yield block.forecaster.predict_interval(fh, X, coverage)


def needs_all_regressors(model: Any) -> bool:
    # Other libraries' forecasters may fill gaps in X themselves.
    return isinstance(model, SmoothingForecaster) and model.get_tag("capability:exogenous")


def _stacked(panel: Panel) -> Panel:
    """Put the columns end to end, so that one call can give each its own cutoff."""
    if len(panel.columns) == 1:
        return panel
    batch = panel.batch
    return replace(
        panel,
        values=batch.values[None],
        x=batch.x,
        offsets=batch.offsets,
        stop=panel.by_series(panel.stop),
        start=panel.by_series(panel.start),
        calendar=panel.by_series(panel.calendar),
        keys=panel.labels,
        columns=pd.Index([0]),
    )


@contextmanager
def _progress(total: int, verbose: bool) -> Iterator[Callable[[int], Any]]:
    if not verbose:
        yield lambda count: None
        return
    tqdm = checks.optional("tqdm.auto", "progress", "The progress bar needs tqdm").tqdm
    with tqdm(total=total, desc="backtest", unit="window") as bar:
        yield bar.update
