"""What the shell asks of a fit, be it of plain series, of a hierarchy or of a search."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.forecasters.arguments import read_horizon
from skets.panel import horizon
from skets.panel.fitted import Answers
from skets.panel.labels import Remainder
from skets.panel.panel import Panel
from skets.panel.rows import name_series, read_rows
from skets.panel.totals import Periods
from skets.report import diagnostics
from skets.report.summary import Summary, summarise

TOTAL = "__total"
"""The label of a level that is added up, as in sktime."""


class Fit(ABC):
    """All that a forecaster learns. It is never changed: an update makes another.

    A subclass gives the five abstract methods. The others follow from them.
    """

    panel: Panel  # the data
    has_totals: ClassVar[bool] = False

    @abstractmethod
    def ask(self, fh: Any, X: Any) -> Answers:
        """Forecast the series that are ``shown``, for a count of steps or a ForecastingHorizon."""

    @abstractmethod
    def models(self) -> Iterator[tuple[Any, np.ndarray]]:
        """Yield each ``SmoothingFit`` inside, with the places of its series among those shown."""

    @abstractmethod
    def stopped_at(self, stop: np.ndarray) -> Self:
        """Return the fit as it stood after the first ``stop`` values of each group."""

    @abstractmethod
    def take(self, rest: Remainder) -> Self:
        """Return the fit of a part of the panel."""

    @abstractmethod
    def as_plain_data(self) -> Any:
        """Return what is stored. The forecaster's ``_restore`` reads it."""

    @property
    def shown(self) -> Panel:
        """The panel that labels the results."""
        return self.panel

    @property
    def is_separable(self) -> bool:
        """Whether each series' forecast is that of one of the ``models``."""
        return True

    def showing(self, totals: bool) -> Self:
        """Return the fit with or without rows for its totals, if it has any."""
        return self

    def find(self, label: Any, listable: bool = False) -> int:
        return self.shown.find(label, listable)

    def past(self, series: int) -> np.ndarray:
        """Return the history of a series that is shown."""
        one = self.panel.only(series)
        return one.values[0, : one.stop[0]]

    def observed(self, periods: Periods) -> tuple[np.ndarray, int]:
        """Return what the periods under way have seen, and how many values they lack."""
        return periods.observed(self.panel)

    def model_of(self, label: Any, listable: bool = False) -> Any:
        """Return the ``SmoothingFit`` of one series, named by its label."""
        series = self.find(label, listable)
        for model, own in self.models():
            for place in np.flatnonzero(own == series):
                name = self.shown.labels[[series]].to_flat_index()
                panel = dataclasses.replace(model.panel.only(place), columns=name)
                record = model.record.take(slice(place, place + 1))
                return dataclasses.replace(model, record=record, panel=panel)
        raise ValueError(f"There is no model of {self.shown.name(series)}.")

    def by_series(self, describe: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        """Put together the tables that the models give on their series."""
        tables, labels = [], self.shown.labels
        for model, own in self.models():
            if model.panel.is_single:  # with a key, it gets tables in place of numbers
                keyed = dataclasses.replace(model.panel, keys=pd.Index([0]))
                model = dataclasses.replace(model, panel=keyed)
            tables.append(describe(model).set_axis(own)[own >= 0])
        return pd.concat(tables).reindex(range(len(labels))).set_axis(labels)

    def before_overrides(self, answers: Answers) -> np.ndarray:
        return answers.predictions.points()

    def summary(self, label: Any) -> Summary:
        one = self.model_of(label)
        return summarise(one, one.settings.spec)

    def diagnostics(self) -> pd.DataFrame:
        return self.by_series(diagnostics.by_series)

    def history(self, question: Callable[[Answers], pd.DataFrame]) -> pd.DataFrame:
        """Return a table with a row for each series and past step."""
        answers = self.ask(read_horizon(range(1 - self.shown.stop.max(), 1)), None)
        return question(answers)[self.shown.by_series(answers.positions >= 0).ravel()]

    def components(self) -> pd.DataFrame:
        return self.history(Answers.parts)

    def residuals(self) -> pd.DataFrame:
        return self.errors(self.panel.frames()[0])

    def errors(self, y: Any, X: Any = None) -> pd.DataFrame:
        """Return y less the predictions for its rows. An array starts where the history does."""
        panel, shown = self.panel, self.shown
        if isinstance(y, np.ndarray):
            y = horizon.frame_from_array(panel, y, panel.stop * 0, panel.columns, "y")
        if not isinstance(y, pd.Series | pd.DataFrame):
            raise TypeError(f"y must be an array or pandas data; got type {type(y).__name__}.")
        rows = read_rows(y[panel.columns] if len(panel.columns) > 1 else y, None)
        group, positions, on_grid = horizon.locate_rows(shown, rows)
        if not on_grid.all():
            row = int(on_grid.argmin())
            name = name_series(rows.keys, ragged.owners(rows.offsets)[row])
            raise ValueError(f"The fit has no step {rows.times[rows.codes[row]]} for {name}.")
        errors = rows.values - self.points_at(group, positions, X)
        return pd.DataFrame(errors.T, shown.index(group, positions), panel.columns)

    def points_at(self, group: np.ndarray, positions: np.ndarray, X: Any) -> np.ndarray:
        """Return ``[column, pair]`` for pairs of a group and a position, group after group."""
        steps, row = np.unique(positions - self.shown.stop[group] + 1, return_inverse=True)
        points = self.ask(read_horizon(pd.Index(steps)), X).predictions.points()
        return points.reshape(-1, self.shown.groups, len(steps))[:, group, row]
