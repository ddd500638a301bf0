"""A fitted record with the panel that labels it: questions in pandas, answers in pandas."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.core.batch import Workers
from skets.core.query import Query
from skets.core.settings.limits import require_room
from skets.forecast import history
from skets.forecast.forecast import Forecast, Intervals
from skets.forecast.record import Record
from skets.models.ets import filtering, paths
from skets.models.ets.paths import Noise
from skets.panel import horizon, joint, labels
from skets.panel.local import LocalClock
from skets.panel.panel import Panel
from skets.panel.rows import name_series, read_rows

_PARTS = 6  # the components of a typical forecast
_BYTES_PER_DRAW = 64  # while the paths of one series are made


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a forecaster learns. It is never changed: an update makes another."""

    family: str
    record: Record
    panel: Panel
    intervals: Intervals

    def only(self, label: Any, listable: bool = False) -> "Fitted":
        """Return the part for one series."""
        series = self.panel.find(label, listable)
        record = self.record.take(slice(series, series + 1))
        return dataclasses.replace(self, record=record, panel=self.panel.only(series))

    def without(self, series: Any) -> "Fitted":
        """Return the fit less one series, or a list of them."""
        rest = labels.without(self.panel, series)
        return dataclasses.replace(self, record=self.record.take(rest.series), panel=rest.panel)

    def rewind(self, anchor: Any) -> "Fitted":
        return self.stopped_at(horizon.anchor_positions(self.panel, anchor))

    def stopped_at(self, stop: np.ndarray) -> "Fitted":
        """Return the fit as it stood after the first ``stop`` values of each group."""
        if np.array_equal(stop, self.panel.stop):
            return self
        panel = dataclasses.replace(self.panel, stop=stop)
        with np.errstate(all="ignore"):
            record = filtering.rewind(self.record, panel.batch, panel.model_stop)
        return dataclasses.replace(self, record=record, panel=panel)

    def ask(self, positions: np.ndarray, X: Any, workers: Workers) -> "Answers":
        panel = self.panel
        x = horizon.regressors_at(panel, X, positions)
        local = panel.clock.positions(panel.by_series(positions), panel.by_series(panel.stop))
        query = Query(local, panel.by_series(x))
        return Answers(self, positions, Forecast(self.record, panel.batch, query, workers))

    def set_aside(self) -> np.ndarray:
        """Mark the panel's values that are treated as missing: shocks and lone outliers."""
        clock = self.panel.clock
        aside = history.set_aside(self.record, clock.batch)[clock.rows] & clock.is_seen
        return aside.reshape(self.panel.values.shape)

    def residuals(self) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            fitted = history.fitted_values(self.record, self.panel.batch)[self.panel.clock.rows]
            residuals = self.panel.values - fitted.reshape(self.panel.values.shape)
        rows, index = self.panel.past()
        return pd.DataFrame(residuals[:, rows].T, index, self.panel.columns)

    def errors(self, y: Any, X: Any, workers: Workers) -> pd.DataFrame:
        """Return y less the predictions for its rows. An array starts where the history does."""
        panel = self.panel
        if isinstance(y, np.ndarray):
            y = horizon.frame_from_array(panel, y, panel.stop * 0, panel.columns, "y")
        if not isinstance(y, pd.Series | pd.DataFrame):
            raise TypeError(f"y must be an array or pandas data; got type {type(y).__name__}.")
        rows = read_rows(y[panel.columns] if len(panel.columns) > 1 else y, None)
        group, positions, on_grid = horizon.locate_rows(panel, rows)
        if not on_grid.all():
            row = int(on_grid.argmin())
            name = name_series(rows.keys, ragged.owners(rows.offsets)[row])
            raise ValueError(f"The fit has no step {rows.times[rows.codes[row]]} for {name}.")
        # One row of positions for each group, padded with a position that needs no regressors.
        place = np.arange(len(group)) - rows.offsets[:-1].repeat(np.diff(rows.offsets))
        grid = np.full((panel.groups, place.max() + 1), -1)
        grid[group, place] = positions
        points = self.ask(grid, X, workers).forecast.points().reshape(-1, *grid.shape)
        residuals = rows.values - points[:, group, place]
        return pd.DataFrame(residuals.T, panel.index(group, positions), panel.columns)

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


@dataclass(frozen=True, eq=False)
class Answers:
    """Labelled results at some positions."""

    fitted: Fitted
    positions: np.ndarray  # [group, row]
    forecast: Forecast

    @property
    def index(self) -> pd.Index:
        return self.fitted.panel.grid_index(self.positions)

    def _frame(self, values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(self.fitted.panel.wide(values), self.index, columns, copy=False)

    def points(self) -> pd.DataFrame:
        return self._frame(self.forecast.points(), self.fitted.panel.columns)

    def variances(self) -> pd.DataFrame:
        return self._frame(
            self.forecast.variances(self.fitted.intervals), self.fitted.panel.columns
        )

    def quantiles(self, probabilities: Sequence[float], *levels: Sequence[Any]) -> pd.DataFrame:
        """Return quantiles, under the product of y's columns and ``levels``."""
        horizon.require_room_for(self.fitted.panel, self.positions.shape[1], len(probabilities))
        variables = self.fitted.panel.columns.to_flat_index().rename(None)
        columns = _product([variables, *map(pd.Index, levels)])
        return self._frame(self.forecast.quantiles(self.fitted.intervals, probabilities), columns)

    def parts(self) -> pd.DataFrame:
        self._require_future("components")
        horizon.require_room_for(self.fitted.panel, self.positions.shape[1], _PARTS)
        columns = self.forecast.parts(theta=self.fitted.family == "Theta")
        return pd.DataFrame(columns, self.fitted.panel.long_index(self.index))

    def paths(self, noise: paths.Noise) -> pd.Series | pd.DataFrame:
        self._require_future("simulate")
        panel = self.fitted.panel
        steps = int((self.positions - panel.stop[:, None]).max()) + 1
        size = self.positions.size * len(panel.columns) * noise.repetitions
        require_room(size, 8, "The number of simulated values", "Ask for fewer paths or series.")
        what = "Steps times paths for one series"
        require_room(steps * noise.repetitions, _BYTES_PER_DRAW, what, "Ask for fewer.")
        noise = noise._replace(source=paths.read_source(noise.source, steps, noise.repetitions))
        keys = paths.streams(self.fitted.record, lambda: np.array(list(map(str, panel.labels))))
        if isinstance(noise.source, np.ndarray) and isinstance(panel.clock, LocalClock):
            values = self._follow_locally(noise, keys)
        else:
            noise, keys = joint.with_stamps(noise, keys, panel, self.forecast)
            values = self.forecast.sample(noise, keys, panel.model_stop)
        index = panel.long_index(self.index)
        if noise.repetitions == 1:
            plain = len(panel.columns) == 1 and panel.columns[0] != 0
            name = panel.columns[0] if plain else panel.series_name
            return pd.Series(values.ravel(), index, name=name)
        return pd.DataFrame(values.reshape(len(index), -1), index, copy=False)

    def _follow_locally(self, noise: Noise, keys: np.ndarray) -> np.ndarray:
        """Follow shocks that are given by elapsed step. Each series has them at its own places."""
        panel, (record, batch, query, workers) = self.fitted.panel, self.forecast
        stop, local_stop, found = panel.by_series(panel.stop), panel.model_stop, []
        places = panel.clock.positions(stop[:, None] + np.arange(len(noise.source)), stop)
        for i, own in enumerate(places - local_stop[:, None]):
            shocks, at = np.zeros((own.max() + 1, noise.repetitions)), slice(i, i + 1)
            np.add.at(shocks, own, noise.source)
            alone = Forecast(record.take(at), batch.take(at), query.take(at), workers)
            found.append(alone.sample(noise._replace(source=shocks), keys[at], local_stop[at]))
        return np.concatenate(found)

    def _require_future(self, method: str) -> None:
        if (self.positions < self.fitted.panel.stop[:, None]).any():
            raise ValueError(
                f"{method} takes future steps in fh. To start inside the sample, use an anchor "
                "or rewind."
            )
