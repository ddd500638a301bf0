"""What a model is: a table with a row for each series, that can fit itself and forecast.

Every series has one ``MainModel``, which gives its distribution its shape. Any number of
``SideModel`` can then take a share of the centre and the spread.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.query import Columns, Query
from skets.core.ragged import Fields
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.distributions.draws import Noise, Sampler
from skets.distributions.families import Family
from skets.kernels.layout import Data, Row
from skets.models.ets.members import Ensemble
from skets.models.validation import Validation

Pair = tuple[np.ndarray, np.ndarray]


class Predictive(ABC):
    """A forecast of some steps. Every public answer reads one. Results are by [series, row]."""

    @abstractmethod
    def points(self) -> np.ndarray: ...

    @abstractmethod
    def distribution(self, calibrated: bool) -> Family: ...

    @abstractmethod
    def sample(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Draw paths. ``keys`` name each series' stream, and given errors start at ``stop``."""

    def sampler(self, noise: Noise) -> Sampler | None:
        """Prepare to draw a few series at a time on the stream without a name, if that pays."""
        return None

    @abstractmethod
    def components(self) -> Columns:
        """Split the point forecast into parts."""

    @abstractmethod
    def states(self) -> Columns:
        """Return the states and the standardised residuals, if the steps are the history."""


class Sums(NamedTuple):
    """A forecast as it is built up, by [series, row] on the models' scale."""

    level: np.ndarray
    base: np.ndarray  # with the trend
    mean: np.ndarray  # with the season too
    total: np.ndarray  # with the autoregression and the model's own regressors too


class Continuous(Predictive):
    """A forecast with a centre and a variance, which can be combined with others and adjusted."""

    @abstractmethod
    def moments(self, calibrated: bool, inflation: np.ndarray, points: bool) -> Pair:
        """Return both on the transformed scale. Heavy tails multiply the variance by ``inflation``.

        For ``points``, an exact fit has no variance however few values it rests on.
        """

    @abstractmethod
    def degrees_of_freedom(self) -> np.ndarray: ...

    @abstractmethod
    def paths(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return what ``sample`` does, on the models' scale."""

    @abstractmethod
    def standardised(self, noise: Noise, keys: np.ndarray) -> Sampler:
        """Return a sampler of paths that are standard normal in each row."""

    @abstractmethod
    def sums(self) -> Sums: ...

    @abstractmethod
    def split(self, sums: Sums, ending: Pair | None = None) -> Columns:
        """Turn sums into components. ``ending`` has their total, and where there is a floor."""


class Model(Fields):
    """A subclass is a dataclass of arrays and ``Lists``. Rows of zeros mean that it has no part."""

    weight: Any
    """A field or a property: its share of each series, before later models take theirs."""

    def describe(self, spec: Spec, series: Series) -> Iterator[str]:
        """Yield the summary's sentences about the one series."""
        yield f"{type(self).__name__} has {self.weight[0]:.0%} of the weight."


class Fitting(NamedTuple):
    """A main model for some rows of a batch."""

    rows: np.ndarray
    series: Series
    model: "MainModel"
    validation: Validation | None = None  # without it, no side model is tried


def some(rows: np.ndarray, batch: Batch, series: Series) -> tuple[Batch, Series]:
    """Return some rows of a batch, and a copy of their series for a fit to fill in."""
    whole = len(rows) == len(series.info)
    return batch.part(rows), series.changed() if whole else ragged.take(series, rows)


class MainModel(Model):
    """``filter`` and ``distrusting`` may get series without it. The other methods never do."""

    @classmethod
    def suits(cls, spec: Spec, series: Series) -> np.ndarray | bool:
        raise NotImplementedError

    @classmethod
    def fit(cls, spec: Any, series: Series, batch: Batch, rows: np.ndarray) -> Iterator[Fitting]:
        """Fit some rows. One that is left out has its error in ``series``, and a later fit wins."""
        raise NotImplementedError

    def predict(self, series: Series, batch: Batch, query: Query) -> Predictive:
        raise NotImplementedError

    def filter(
        self, series: Series, data: Data, start: np.ndarray, afresh: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """Move the states through data from ``start`` on, and tell which series broke the model.

        ``afresh`` series go from their initial states.
        """
        return self, np.zeros(len(start), bool)

    def distrusting(self, series: Series, few: np.ndarray) -> Self:
        """Give the series with too ``few`` values a variance, even if they are fitted exactly."""
        return self

    @property
    def needs_positive(self) -> np.ndarray | bool:
        return False

    def needs_paths(self, interval_method: str) -> np.ndarray | bool:
        """Tell which series get their distribution from paths."""
        return False

    def cost(self, steps: int, replayed: np.ndarray, lengths: np.ndarray, draws: Any) -> np.ndarray:
        """Return about how many numbers a forecast of each series holds, given its paths."""
        raise NotImplementedError

    def as_smoothing(self, series: Series) -> Ensemble:
        """Describe the model in the terms of exponential smoothing, for the fitted attributes."""
        raise NotImplementedError

    @staticmethod
    def name(family: str, form: Row, periods: Sequence[int]) -> str:
        """Name a form that ``as_smoothing`` gave. Periods are shown if any are given."""
        raise NotImplementedError

    def level_and_coefficients(self, series: Series, batch: Batch) -> Pair:
        """Return today's level and each regressor's effect, in the data's units."""
        raise NotImplementedError

    def likelihood(self, spec: Any, series: Series, batch: Batch, regressors: Sequence[Any]) -> Any:
        """Return the likelihood of the one series, by parameter name."""
        raise NotImplementedError


class Share(NamedTuple):
    """A side model's part of a forecast by [series, row]."""

    weight: np.ndarray
    centre: np.ndarray  # this and the next two are multiplied by the weight
    least: np.ndarray  # its deviation lies between these two, as near as it can to the others'
    most: np.ndarray
    spread: np.ndarray | float = 1.0  # a factor on the combined deviation

    @staticmethod
    def of(weight: np.ndarray, centre: np.ndarray, deviation: np.ndarray) -> "Share":
        """Weigh a forecast by series. Where its centre is NaN, it has no weight."""
        weights = weight[:, None] * ~np.isnan(centre)
        deviation = np.where(weights > 0.0, weights * deviation, 0.0)
        return Share(weights, weights * np.nan_to_num(centre), deviation, deviation)


class SideModel(Model):
    """A model that forecasts a centre and a deviation, on the transformed scale."""

    keeps_outliers: ClassVar[bool] = False  # whether its data has them, or they are missing
    is_fallback: ClassVar[bool] = False  # whether its weight counts in ``fallback_weight_``

    @classmethod
    def fit(cls, spec: Spec, series: Series, validation: Validation) -> Self | None:
        """Fit the validation's data, and take a weight. None if no series gives it any."""
        raise NotImplementedError

    def predict(self, series: Series, data: Data, times: np.ndarray) -> Share:
        """Forecast ``times[series, row]``, each from the values before it.

        Times count from the start of each series' data. Those without weight have no data.
        """
        raise NotImplementedError

    def in_words(self, series: int) -> str:
        """Name it for one series, if it is a fallback, in the table of diagnostics."""
        return type(self).__name__

    @property
    def warning_weight(self) -> np.ndarray:
        """The part of its weight that shows a poor fit."""
        return self.weight * self.is_fallback

    @property
    def cycle(self) -> np.ndarray:
        """The steps over which its forecasts average to a level."""
        return np.ones(len(self.weight), np.int64)
