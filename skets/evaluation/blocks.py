"""Hand parts of a panel to any forecaster, and read its answers back as arrays.

skets' own forecasters treat each series by itself, so one call serves series of any length.
Another forecaster may learn across series. It gets together only series that end at the same
time, since the later values of one would otherwise reach the forecast of another.
"""

import copy
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skets.core import ragged
from skets.forecasters.arguments import read_horizon
from skets.forecasters.base import SmoothingForecaster
from skets.forecasters.shell import Shell, fit_of
from skets.panel import horizon, notes
from skets.panel.calendar import Calendar, Clock
from skets.panel.fitted import Predictions
from skets.panel.panel import Panel
from skets.panel.rows import match_rows

T = TypeVar("T")

_NUMBERS = Calendar(np.dtype(np.int64), Clock.PLAIN)

Failures = dict[int, str]
"""Why there is no forecast, by series."""


class Block(NamedTuple):
    """A forecaster with its share of a panel: some columns of some groups."""

    forecaster: Any
    columns: np.ndarray
    groups: np.ndarray
    is_fitted: bool = False  # on this panel, whatever the user did with the forecaster before

    @property
    def is_native(self) -> bool:
        return isinstance(self.forecaster, SmoothingForecaster)

    @property
    def own_fit(self) -> Any:
        """The ``Fit`` of the block's series. Only skets' forecasters have one."""
        if not isinstance(self.forecaster, Shell):
            raise _not_offered(self.forecaster)
        return fit_of(self.forecaster).showing(totals=False)

    def series(self, panel: Panel) -> np.ndarray:
        return (self.columns[:, None] * panel.groups + self.groups).ravel()

    def by_group(self, panel: Panel, by_series: np.ndarray) -> np.ndarray:
        """Pick the block's entries of an array whose columns agree within each group."""
        return by_series[self.columns[0] * panel.groups + self.groups]

    def labels(self, panel: Panel, start: np.ndarray, stop: np.ndarray) -> pd.Index:
        """Label each group's positions from start to stop, as the forecaster knows them."""
        groups = self.groups.repeat(stop - start)
        return self._index(panel, groups, ragged.spans(start, stop - start))

    def _index(self, panel: Panel, groups: np.ndarray, positions: np.ndarray) -> pd.Index:
        if self._is_numbered(panel):
            panel = replace(panel, calendars=(_NUMBERS,), calendar=np.zeros_like(panel.calendar))
        if self.is_plain:
            return panel.times(self.groups[0], positions)
        return panel.index(groups, positions)

    def _is_numbered(self, panel: Panel) -> bool:
        """Tell whether the forecaster gets the steps' numbers in place of their time stamps.

        sktime takes the step after the year 2000 to be 2001, even in a series of every fifth year.
        A forecast that it makes for 2005 is then one for five rows ahead.
        """
        if isinstance(self.forecaster, Shell):
            return False
        calendar = panel.calendars[panel.calendar[self.groups[0]]]
        unit = calendar.dtype.freq.n if isinstance(calendar.dtype, pd.PeriodDtype) else 1
        if calendar.offset is not None if calendar.dtype.kind in "mM" else calendar.step == unit:
            return False
        # A wrapper of one of ours leaves the steps to that, which finds its seasons by the dates.
        return not any(isinstance(each, Shell) for each in self.forecaster.get_params().values())

    @property
    def is_plain(self) -> bool:
        """Whether the forecaster gets time alone, which unlike a MultiIndex has a frequency."""
        return len(self.groups) == 1 and not self.is_native

    def data(
        self, panel: Panel, start: np.ndarray, stop: np.ndarray
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return y and X from start to stop in each group."""
        rows = ragged.spans(panel.offsets[self.groups] + start, stop - start)
        index = self.labels(panel, start, stop)
        values = panel.values[self.columns[:, None], rows]
        y = pd.DataFrame(values.T, index, panel.columns[self.columns])
        return y, pd.DataFrame(panel.x[rows], index, panel.regressors) if panel.regressors else None

    def fit(self, panel: Panel, stop: np.ndarray, fh: Any, tolerant: bool = True) -> "Block":
        """Return the block with a clone that is fitted to each group's first ``stop`` rows."""
        forecaster, start = self.forecaster.clone(), np.zeros_like(stop)
        if not self.is_native:  # most cannot start on missing values
            rows, offsets = ragged.select(panel.offsets, self.groups)
            seen = ~np.isnan(panel.values[self.columns[:, None], rows]).all(axis=0)
            start = ragged.first_where(seen, offsets).clip(0, stop - 1)
        y, X = self.data(panel, start, stop)
        if isinstance(forecaster, Shell):  # a short window may not show its series' calendar
            source = notes.Source(None, {}, panel.calendars, panel.calendar[self.groups])
            notes.attach(y, notes.Notes(source=source))
        with _tolerating(forecaster) if tolerant and self.is_native else nullcontext():
            forecaster.fit(y, X, fh=self.horizon(panel, fh))
        return self._replace(forecaster=forecaster, is_fitted=True)

    def horizon(self, panel: Panel, fh: Any) -> ForecastingHorizon | int | None:
        """Return the horizon to pass. Other forecasters get a copy, since they change it."""
        if fh is None or self.is_native:
            return fh
        fh = read_horizon(fh)
        if not self._is_numbered(panel) or (fh.is_relative and fh.to_pandas().dtype.kind in "iu"):
            return fh
        one = panel.only(self.groups[0])
        positions = horizon.positions_of(one, fh)[0]
        return ForecastingHorizon(pd.Index(positions - one.stop[0] + 1), is_relative=True)

    def update(
        self, panel: Panel, start: np.ndarray, stop: np.ndarray, refit: bool, tolerant: bool = True
    ) -> "Block":
        """Return the block with a copy that has seen the rows from start to stop."""
        forecaster = (copy.copy if self.is_native else copy.deepcopy)(self.forecaster)
        y, X = self.data(panel, start, stop)
        notes.attach(y, notes.Notes(erases=isinstance(forecaster, Shell)))
        with _tolerating(forecaster) if tolerant and self.is_native else nullcontext():
            forecaster.update(y, X, update_params=refit)
        return self._replace(forecaster=forecaster)

    def failures(self, panel: Panel) -> Failures:
        """Return the series that a tolerant fit or update has left without a model."""
        if not self.is_native:
            return {}
        record = fit_of(self.forecaster).record
        series, why = self.series(panel)[record.failed], record.series.error[record.failed]
        return dict(zip(series.tolist(), why, strict=True))

    def predictions(self, panel: Panel, fh: Any, positions: np.ndarray, X: Any) -> Predictions:
        """Ask for a horizon, whose positions in the whole panel are given."""
        positions = positions[self.groups]
        if X is not None and not self.is_native:  # skets' forecasters find their rows by label
            start = np.minimum(positions.min(axis=1), panel.stop[self.groups])
            stop = positions.max(axis=1) + 1
            index = panel.index(self.groups.repeat(stop - start), ragged.spans(start, stop - start))
            X = pd.DataFrame(match_rows(X, index), self.labels(panel, start, stop), X.columns)
            X = X.dropna(how="all")
        if not isinstance(self.forecaster, Shell):
            return _Foreign(self, panel, fh, positions, X)
        X = X if self.forecaster.get_tag("capability:exogenous") else None
        return self.own_fit.ask(fh, X).predictions

    def read(
        self, panel: Panel, answer: pd.DataFrame, positions: np.ndarray, *levels: Sequence[Any]
    ) -> np.ndarray:
        """Turn an answer for ``[group, row]`` positions into ``[series, row, value]``.

        ``levels`` label the values under each column of y, as coverages and sides do.
        """
        asked = self._index(panel, self.groups.repeat(positions.shape[1]), positions.ravel())
        answer = _rows_at(answer, asked)
        if not self.is_native:
            several = len(self.columns) > 1
            names = panel.columns[self.columns] if several else answer.columns.unique(0)
            answer = answer[pd.MultiIndex.from_product([names, *levels]) if levels else names]
        values = answer.to_numpy(float).reshape(positions.size, len(self.columns), -1)
        return values.transpose(1, 0, 2).reshape(-1, positions.shape[1], values.shape[2])


@dataclass(frozen=True)
class _Foreign(Predictions):
    """The forecasts of another library's forecaster, through its public methods."""

    block: Block
    panel: Panel
    fh: Any
    positions: np.ndarray
    X: Any

    def _read(self, method: str, *levels: Sequence[Any], **options: Any) -> np.ndarray:
        fh = self.block.horizon(self.panel, self.fh)
        answer = getattr(self.block.forecaster, method)(fh=fh, X=self.X, **options)
        return self.block.read(self.panel, answer, self.positions, *levels)

    def points(self) -> np.ndarray:
        return self._read("predict")[:, :, 0]

    def variances(self) -> np.ndarray:
        return self._read("predict_var")[:, :, 0]

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        return self._read("predict_quantiles", probabilities, alpha=probabilities)

    def intervals(self, coverage: Sequence[float]) -> np.ndarray:
        return self._read("predict_interval", coverage, ("lower", "upper"), coverage=coverage)

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise _not_offered(self.block.forecaster)

    distribution = paths = parts = effects = totals = _refuse


def _not_offered(forecaster: Any) -> TypeError:
    return TypeError(
        "This method needs every winner to be one of skets' forecasters, but one is a "
        f"{type(forecaster).__name__}."
    )


def _rows_at(answer: pd.DataFrame, asked: pd.Index) -> pd.DataFrame:
    """Return the rows with these labels. A reconciler, for one, adds rows and sorts them."""
    if answer.index.equals(asked):
        return answer
    rows = answer.index.get_indexer(asked)
    if (rows < 0).any():
        others = answer.index[~answer.index.isin(asked)]
        instead = f", but one for {others[0]}" if len(others) else ""
        raise ValueError(f"The forecaster gave no forecast for {asked[rows.argmin()]}{instead}.")
    return answer.iloc[rows]


@contextmanager
def _tolerating(forecaster: Any) -> Iterator[None]:
    """Have one of skets' forecasters note the series that it cannot fit, and carry on quietly."""
    before = forecaster.on_error, forecaster.verbose
    # A value that is no option stays, for the fit to refuse.
    forecaster.on_error = "nan" if forecaster.on_error == "raise" else forecaster.on_error
    forecaster.verbose = False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* series could not be fitted")
            yield
    finally:
        forecaster.on_error, forecaster.verbose = before


def split(forecaster: Any, panel: Panel, series: np.ndarray, stop: np.ndarray) -> list[Block]:
    """Divide some series into the fewest blocks that the forecaster can take.

    ``stop`` has an entry for every series of the panel.
    """
    if not len(series):
        return []
    native = isinstance(forecaster, SmoothingForecaster)
    if native and len(panel.columns) == 1:
        return [Block(forecaster, np.zeros(1, np.int64), series)]
    multivariate = forecaster.get_tag("capability:multivariate")
    mtypes = np.ravel(forecaster.get_tag("y_inner_mtype"))
    takes_panels = isinstance(forecaster, Shell) or any("multiindex" in mtype for mtype in mtypes)
    columns_by_end = defaultdict(list)
    for each, end in zip(series.tolist(), stop[series].tolist(), strict=True):
        column, group = divmod(each, panel.groups)
        columns_by_end[group, end, None if multivariate else column].append(column)
    groups_by_kind = defaultdict(list)
    for (group, end, _), columns in sorted(columns_by_end.items()):
        cutoff = panel.calendar[group], panel.start[group] + end
        company = None if native else cutoff if takes_panels else group
        groups_by_kind[tuple(columns), company].append(group)
    return [
        Block(forecaster, np.array(columns), np.array(groups))
        for (columns, _), groups in groups_by_kind.items()
    ]


def attempt(
    job: Callable[[Block], T], block: Block, panel: Panel, stop: np.ndarray
) -> tuple[list[T], Failures]:
    """Run a job on a block. If that raises, find the series at fault and run it on the others.

    skets' own forecasters raise only for bad settings, for which no series is at fault.
    """
    try:
        return [job(block)], {}
    except Exception as error:
        if block.is_native and isinstance(error, ValueError):
            return [], dict.fromkeys(block.series(panel).tolist(), str(error))
        if block.is_native or isinstance(error, MemoryError | Warning):
            raise
        why = f"{type(error).__name__}: {error}"
    series = block.series(panel)
    failures: Failures = {}
    for one in series if len(series) > 1 else ():
        (alone,) = split(block.forecaster, panel, np.array([one]), stop)
        failures |= attempt(job, alone, panel, stop)[1]
    if not failures:  # only the whole fails
        return [], dict.fromkeys(series.tolist(), why)
    results: list[T] = []
    for rest in split(block.forecaster, panel, series[~np.isin(series, list(failures))], stop):
        found, more = attempt(job, rest, panel, stop)
        results, failures = results + found, failures | more
    return results, failures
