"""A fitted record with the panel that labels it, and forecasts as labelled tables."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partialmethod
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core.query import Columns, Effects, Intervals
from skets.core.settings.limits import require_room
from skets.distributions.distribution import Distribution
from skets.forecast import history, rewinding
from skets.forecast.forecast import gather
from skets.forecast.record import Record
from skets.panel import horizon, labels
from skets.panel.panel import Panel

_PARTS = 6  # the components of a typical forecast


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a forecaster learns. It is never changed: an update makes another."""

    family: str
    record: Record
    panel: Panel
    intervals: Intervals

    def take(self, rest: labels.Remainder) -> Self:
        return dataclasses.replace(self, record=self.record.take(rest.series), panel=rest.panel)

    def stopped_at(self, stop: np.ndarray) -> Self:
        """Return the fit as it stood after the first ``stop`` values of each group."""
        if np.array_equal(stop, self.panel.stop):
            return self
        panel = dataclasses.replace(self.panel, stop=stop)
        record = rewinding.rewind(self.record, panel.batch, panel.model_stop)
        return dataclasses.replace(self, record=record, panel=panel)

    def set_aside(self) -> np.ndarray:
        """Mark the panel's values that are treated as missing: outliers and lone outliers."""
        clock = self.panel.clock
        aside = history.set_aside(self.record, clock.batch)[clock.rows] & clock.is_seen
        return aside.reshape(self.panel.values.shape)

    def residuals(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            fitted = history.fitted_values(self.record, self.panel.batch)[self.panel.clock.rows]
            residuals = self.panel.values - fitted.reshape(self.panel.values.shape)
        rows, index = self.panel.past()
        return pd.DataFrame(residuals[:, rows].T, index, self.panel.columns)

    def components(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            columns = history.in_sample(self.record, self.panel.batch)
        rows, index = self.panel.past()
        shape, clock = self.panel.values.shape, self.panel.clock
        columns = {name: values[clock.rows] for name, values in columns.items()}
        if not np.all(clock.is_seen):  # a repeated hour has errors of its own
            columns["residual"] = self.panel.values.ravel() - columns["fitted"]
            columns["standardised_residual"][~clock.is_seen] = np.nan
        past = {name: values.reshape(shape)[:, rows].ravel() for name, values in columns.items()}
        return pd.DataFrame(past, self.panel.long_index(index))


def _product(levels: list[pd.Index]) -> pd.MultiIndex:
    """Return what ``MultiIndex.from_product`` does, which takes longer than an interval."""
    if not all(level.is_unique and level.is_monotonic_increasing for level in levels):
        return pd.MultiIndex.from_product(levels)
    codes = np.indices([len(level) for level in levels]).reshape(len(levels), -1)
    return pd.MultiIndex(levels, list(codes), verify_integrity=False)


class Draws(NamedTuple):
    """The arguments of ``simulate``."""

    repetitions: int
    errors: Any
    seed: int | None  # None leaves it to the forecaster
    joint: bool | str


class Totals(NamedTuple):
    """Totals over time to forecast, with the probabilities of their quantiles."""

    cells: sparse.csr_array  # [total, series and row]: the weights of the forecasts in it
    series: np.ndarray  # that owns each total, in rising order
    alpha: Sequence[float]

    def of_run(self, run: slice, rows: int) -> tuple[slice, "Totals"]:
        """Return where the totals of a run of series are, and those among these series alone."""
        at = slice(*np.searchsorted(self.series, [run.start, run.stop]))
        cells = self.cells[at, run.start * rows : run.stop * rows]
        return at, Totals(cells, self.series[at] - run.start, self.alpha)

    def of_series(self, series: np.ndarray, rows: int) -> tuple[np.ndarray, "Totals"]:
        """Do the same for any series, in any order."""
        place = np.full(self.cells.shape[1] // rows, -1)
        place[series] = np.arange(len(series))
        at = np.flatnonzero(place[self.series] >= 0)
        at = at[np.argsort(place[self.series[at]], kind="stable")]
        cells = self.cells[at][:, (rows * series[:, None] + np.arange(rows)).ravel()]
        return at, Totals(cells, place[self.series[at]], self.alpha)


class Predictions(Protocol):
    """The forecasts at some positions, as arrays by ``[series, row, ...]``."""

    def points(self) -> np.ndarray: ...

    def variances(self) -> np.ndarray: ...

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray: ...

    def distribution(self) -> Distribution: ...

    def paths(self, draws: Draws) -> np.ndarray: ...

    def parts(self) -> Columns: ...

    def effects(self) -> Effects: ...

    def totals(self, wanted: Totals) -> np.ndarray:
        """Return ``[total, the mean and then each quantile]``."""

    def intervals(self, coverage: Sequence[float]) -> np.ndarray:
        """Return the lower and the upper bound of each coverage."""
        return self.quantiles([0.5 + side * level / 2 for level in coverage for side in (-1, 1)])


@dataclass(frozen=True, eq=False)
class Joined(Predictions):
    """Several fits as one. ``pieces[k]`` has ``series[k]``, and a series that none has is NaN."""

    pieces: Sequence[Predictions]
    series: Sequence[np.ndarray]
    shape: tuple[int, int]

    def _arrays(self, method: str, *args: Any) -> np.ndarray:
        answers = [getattr(piece, method)(*args) for piece in self.pieces]
        found = np.full((self.shape[0], *answers[0].shape[1:]), np.nan)
        for own, answer in zip(self.series, answers, strict=True):
            found[own] = answer
        return found

    def _columns(self, method: str) -> dict[Any, np.ndarray]:
        answers = [getattr(piece, method)() for piece in self.pieces]
        return gather(list(zip(self.series, answers, strict=True)), self.shape)

    points = partialmethod(_arrays, "points")
    variances = partialmethod(_arrays, "variances")
    quantiles = partialmethod(_arrays, "quantiles")
    intervals = partialmethod(_arrays, "intervals")
    paths = partialmethod(_arrays, "paths")
    parts = partialmethod(_columns, "parts")
    effects = partialmethod(_columns, "effects")

    def distribution(self) -> Distribution:
        found = Distribution([], [], self.shape)
        for piece, own in zip(self.pieces, self.series, strict=True):
            inner = piece.distribution()
            found.families.extend(inner.families)
            found.series.extend(own[each] for each in inner.series)
        return found

    def totals(self, wanted: Totals) -> np.ndarray:
        found = np.full((len(wanted.series), 1 + len(wanted.alpha)), np.nan)
        for piece, own in zip(self.pieces, self.series, strict=True):
            at, part = wanted.of_series(own, self.shape[1])
            found[at] = piece.totals(part)
        return found


@dataclass(frozen=True, eq=False)
class Answers:
    """Labelled results at some positions."""

    fitted: Any  # what was asked
    panel: Panel  # labels the series
    positions: np.ndarray  # [group, row]
    predictions: Predictions

    @property
    def index(self) -> pd.Index:
        return self.panel.grid_index(self.positions)

    def _frame(self, values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(self.panel.wide(values), self.index, columns, copy=False)

    def _under(self, *levels: Sequence[Any]) -> pd.MultiIndex:
        """Return the product of y's columns and some levels, if there is room for its values."""
        horizon.require_room_for(self.panel, self.positions.shape[1], math.prod(map(len, levels)))
        return _product([self.panel.columns.to_flat_index().rename(None), *map(pd.Index, levels)])

    def points(self) -> pd.DataFrame:
        return self._frame(self.predictions.points(), self.panel.columns)

    def variances(self) -> pd.DataFrame:
        return self._frame(self.predictions.variances(), self.panel.columns)

    def quantiles(self, probabilities: Sequence[float]) -> pd.DataFrame:
        columns = self._under(probabilities)
        return self._frame(self.predictions.quantiles(probabilities), columns)

    def intervals(self, coverage: Sequence[float]) -> pd.DataFrame:
        columns = self._under(coverage, ["lower", "upper"])
        return self._frame(self.predictions.intervals(coverage), columns)

    def parts(self) -> pd.DataFrame:
        horizon.require_room_for(self.panel, self.positions.shape[1], _PARTS)
        columns = {name: values.ravel() for name, values in self.predictions.parts().items()}
        return pd.DataFrame(columns, self.panel.long_index(self.index))

    def effects(self) -> pd.DataFrame:
        """Label the effects, regressors first. A holiday gives way to a regressor of its name."""
        panel, columns = self.panel, {}
        horizon.require_room_for(panel, self.positions.shape[1], _PARTS + len(panel.regressors))
        found = sorted(self.predictions.effects().items(), key=lambda each: each[0][0] == "holiday")
        for (kind, name), values in found:
            columns[f"{name} ({kind})" if name in columns else name] = values.ravel()
        return pd.DataFrame(columns, panel.long_index(self.index))

    def paths(self, draws: Draws) -> pd.Series | pd.DataFrame:
        panel = self.panel
        size = self.positions.size * len(panel.columns) * draws.repetitions
        require_room(size, 8, "The number of simulated values", "Ask for fewer paths or series.")
        values, index = self.predictions.paths(draws), panel.long_index(self.index)
        if draws.repetitions == 1:
            plain = len(panel.columns) == 1 and panel.columns[0] != 0
            name = panel.columns[0] if plain else panel.series_name
            return pd.Series(values.ravel(), index, name=name)
        return pd.DataFrame(values.reshape(len(index), -1), index, copy=False)

    def in_future(
        self, method: str, remedy: str = "To start inside the sample, use an anchor or rewind."
    ) -> Self:
        """Refuse positions in the sample."""
        if (self.positions < self.panel.stop[:, None]).any():
            raise ValueError(f"{method} takes future steps in fh. {remedy}")
        return self
