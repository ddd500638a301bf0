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
from skets.evaluation.windows import Windows, ahead, needs_all_regressors
from skets.forecasters.arguments import read_horizon
from skets.forecasters.base import SmoothingForecaster
from skets.panel.panel import Panel

SIDES = ("lower", "upper")
_NOT_FINITE = "the forecast is not a finite number."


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
            broken = ~np.isfinite(rolled.values[window, :, :, 0]).all(axis=1)
            rolled.values[window, broken] = np.nan
            lost = np.flatnonzero(broken & windows.usable[window]).tolist()
            rolled.failures.append({each: failures.get(each, _NOT_FINITE) for each in lost})
        rolled.values[~windows.usable] = np.nan
        if panel.regressors and forecaster.get_tag("capability:exogenous"):
            known = np.isfinite(panel.batch.x).all(axis=1) | (not needs_all_regressors(forecaster))
            rolled.values[ahead(known, panel, windows.stop, windows.steps) != 1.0] = np.nan
        return rolled

    def _forecast(self, window: int, block: Block) -> tuple[Block, np.ndarray]:
        """Bring a block to the window's cutoff, and return it with its forecasts."""
        panel, steps = self.panel, self.windows.steps
        cutoffs = [block.by_group(panel, self.windows.stop[each]) for each in (window - 1, window)]
        start, stop = np.minimum(cutoffs, panel.lengths[block.groups])
        fh = len(steps) if steps[-1] == len(steps) else read_horizon(pd.Index(steps))
        fh = block.horizon(panel, fh)
        if not block.is_fitted:
            block = block.fit(panel, stop, fh)
        elif (start < stop).any():
            block = block.update(panel, start, stop, refit=False)
        answers = zip(self._ask(block, stop, fh), [(), (self.coverage, SIDES)], strict=False)
        positions = stop[:, None] - 1 + steps
        values = [block.read(panel, answer, positions, *levels) for answer, levels in answers]
        return block, np.concatenate(values, axis=2)

    def _ask(self, block: Block, stop: np.ndarray, fh: Any) -> Iterator[pd.DataFrame]:
        """Yield the forecasts from each group's cutoff, and then any intervals."""
        panel, reach, X = self.panel, self.windows.steps.max(), None
        if panel.regressors:
            # A skipped row has none, nor has one past the end. Such a forecast is blanked later.
            rows = (panel.offsets[block.groups] + stop)[:, None] + np.arange(reach)
            x = panel.x[np.minimum(rows, panel.offsets[block.groups + 1, None] - 1).ravel()]
            x = np.where(np.isfinite(x), x, 0.0) if block.is_native else x
            X = pd.DataFrame(x, block.labels(panel, stop, stop + reach), panel.regressors)
        yield block.forecaster.predict(fh, X)
        if self.coverage and block.forecaster.get_tag("capability:pred_int"):
            yield block.forecaster.predict_interval(fh, X, list(self.coverage))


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
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "The progress bar needs tqdm. Install skets[progress], or run: pip install tqdm"
        ) from error
    with tqdm(total=total, desc="backtest", unit="window") as bar:
        yield bar.update
