"""Roll forecasters through the windows of a panel."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.core.settings import checks
from skets.evaluation.blocks import Block, Failures, attempt, split
from skets.evaluation.windows import Windows, needs_all_regressors
from skets.forecasters.arguments import read_horizon
from skets.forecasters.base import SmoothingForecaster
from skets.panel.panel import Panel

SIDES = ("lower", "upper")


class Rolled(NamedTuple):
    """The forecasts of one forecaster."""

    values: np.ndarray  # [window, series, step, the point and then each lower and upper bound]
    failures: list[Failures]  # by window

    @property
    def made(self) -> np.ndarray:
        """``[window, series]``: whether there is a forecast."""
        return ~np.isnan(self.values[..., 0]).all(axis=2)

    def example(self, panel: Panel) -> str:
        """Word one failure: from the latest window with any, where a lack of data is rarest."""
        series, why = min(next(filter(None, reversed(self.failures))).items())
        return f"For {panel.name(series)}: {why}"


@dataclass(frozen=True)
class Roller:
    """The terms that all forecasters of a backtest share."""

    panel: Panel
    windows: Windows
    refit: bool = True
    coverage: Sequence[float] = ()

    def roll_all(self, forecasters: Collection[Any], verbose: Any) -> Iterator[Rolled]:
        """Yield the forecasts of each. One bar stands in for those of verbose forecasters."""
        verbose = checks.flag("verbose", verbose > 0 if checks.is_integer(verbose) else verbose)
        verbose = verbose or any(getattr(each, "verbose", False) for each in forecasters)
        with _progress(len(forecasters) * int(self.windows.usable.sum()), verbose) as advance:
            for forecaster in forecasters:
                native = isinstance(forecaster, SmoothingForecaster)
                roller = replace(self, panel=_stacked(self.panel)) if native else self
                yield roller._roll(forecaster, advance)

    def _roll(self, forecaster: Any, advance: Callable[[int], Any]) -> Rolled:
        panel, windows = self.panel, self.windows
        rolled = Rolled(np.full((*windows.actual.shape, 1 + 2 * len(self.coverage)), np.nan), [])
        fitted: list[Block] = []
        for window, stop in enumerate(windows.stop):
            # A series is fitted at the first cutoff where it can be, and after that updated.
            waiting = windows.usable[window].copy()
            for block in fitted:
                waiting[block.series(panel)] = False
            blocks = [*fitted, *split(forecaster, panel, np.flatnonzero(waiting), stop)]
            job, fitted = partial(self._forecast, window), []
            failures: Failures = {}
            for block in blocks:
                results, failed = attempt(job, block, panel, stop)
                failures |= failed
                for done, values in results:
                    rolled.values[window, done.series(panel), :, : values.shape[2]] = values
                    failures |= done.failures(panel)
                    fitted += [] if self.refit else [done]
                advance(len(block.series(panel)))
            rolled.failures.append(
                _drop_unusable(rolled.values[window], windows.usable[window]) | failures
            )
        if panel.regressors and needs_all_regressors(forecaster):
            rolled.values[self._lacks_regressors()] = np.nan
        return rolled

    def _lacks_regressors(self) -> np.ndarray:
        """Return a mask by ``[window, series, step]``."""
        batch, windows = self.panel.batch, self.windows
        rows = (batch.offsets[:-1] + windows.stop)[:, :, None] + windows.steps - 1
        return ~np.isfinite(batch.x).all(axis=1).take(rows, mode="clip")

    def _forecast(self, window: int, block: Block) -> tuple[Block, np.ndarray]:
        """Bring a block to the window's cutoff, and return it with its forecasts."""
        panel, steps = self.panel, self.windows.steps
        stop = block.by_group(panel, self.windows.stop[window])
        fh = len(steps) if steps[-1] == len(steps) else read_horizon(pd.Index(steps))
        fh = block.horizon(panel, fh)
        if block.is_fitted:
            start = block.by_group(panel, self.windows.stop[window - 1])
            block = block.update(panel, start, stop, refit=False)
        else:
            block = block.fit(panel, stop, fh)
        forecaster, positions = block.forecaster, stop[:, None] - 1 + steps
        X = block.data(panel, stop, stop + steps.max())[1] if panel.regressors else None
        if X is not None and block.is_native:
            X = X.where(np.isfinite(X), 0.0)  # a skipped row has none; its forecast is blanked
        values = [block.read(panel, forecaster.predict(fh, X), positions)]
        if self.coverage and forecaster.get_tag("capability:pred_int"):
            bounds = forecaster.predict_interval(fh, X, list(self.coverage))
            values.append(block.read(panel, bounds, positions, self.coverage, SIDES))
        return block, np.concatenate(values, axis=2)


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


def _drop_unusable(values: np.ndarray, usable: np.ndarray) -> Failures:
    """Blank the series of one window that have a forecast that is not a finite number."""
    broken = usable & ~np.isfinite(values[:, :, 0]).all(axis=1)
    values[broken] = np.nan
    return dict.fromkeys(np.flatnonzero(broken).tolist(), "the forecast is not a finite number.")


@contextmanager
def _progress(total: int, verbose: bool) -> Iterator[Callable[[int], Any]]:
    if not verbose:
        yield lambda count: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "The progress bar needs tqdm. Install skets[progress], or run: pip install tqdm"
        ) from error
    with tqdm(total=total, desc="backtest", unit="window") as bar:
        yield bar.update
