"""The record: everything that a fit leaves, as plain arrays with a row for each series."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skets.core import ragged
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.models import registry
from skets.models.ets.members import Ensemble
from skets.models.ets.model import Smoothing
from skets.models.model import MainModel, Model, SideModel

M = TypeVar("M", bound=Model)


@dataclass
class PlainReading(Model):
    """A second fit of the series that have any weight here, without their anomalies and seasons."""

    weight: np.ndarray  # the probability that it is the right reading
    records: Lists  # of ``Record``, one or none each

    @staticmethod
    def of(record: "Record", rows: np.ndarray, weight: np.ndarray, count: int) -> "PlainReading":
        """Keep those of a record's series that have weight. They are some rows of ``count``."""
        kept, weights = np.flatnonzero(weight), np.zeros(count)
        weights[rows] = weight
        record = record if len(kept) == len(rows) else record.take(kept)
        return PlainReading(weights, Lists(record, ragged.offsets_of(weights > 0.0)))


class Record(NamedTuple):
    series: Series
    models: dict[str, Model]  # by the name of their class

    @staticmethod
    def of(series: Series, *models: Model | None) -> "Record":
        return Record(series, {type(each).__name__: each for each in models if each is not None})

    @property
    def info(self) -> np.ndarray:
        return self.series.info

    @property
    def failed(self) -> np.ndarray:
        return self.series.failed

    def all_of(self, kind: type[M]) -> list[M]:
        return [each for each in self.models.values() if isinstance(each, kind)]

    @property
    def main_models(self) -> list[MainModel]:
        """The most general first, so that the order of the series does not decide theirs."""
        found = [each for kind in reversed(registry.MAIN_MODELS) for each in self.all_of(kind)]
        return list({id(each): each for each in found}.values())

    @property
    def side_models(self) -> list[SideModel]:
        """Those that have any weight, in the order in which they take their shares."""
        found = [each for kind in registry.SIDE_MODELS for each in self.all_of(kind)]
        return [each for each in found if each.weight.any()]

    @property
    def fallback_weight(self) -> np.ndarray:
        """Each series' share on the side models that stand in for a poor fit."""
        weights = (each.weight for each in self.side_models if each.is_fallback)
        return sum(weights, np.zeros(len(self.info)))

    def weight_of(self, kind: type[Model]) -> np.ndarray:
        return sum((each.weight for each in self.all_of(kind)), np.zeros(len(self.info)))

    @property
    def main_index(self) -> np.ndarray:
        """Each series' place among the main models."""
        if len(models := self.main_models) == 1:
            return np.zeros(len(self.info), np.int64)
        return np.argmax([each.weight for each in models], axis=0)

    @property
    def main(self) -> MainModel:
        """The main model of the first series."""
        return self.main_models[self.main_index[0]]

    def replacing(self, models: Iterable[Model]) -> "Record":
        return Record.of(self.series, *self.models.values(), *models)

    def take(self, series: np.ndarray | slice) -> "Record":
        """Copy the record of some series."""
        return ragged.take(self, series)

    @property
    def is_writable(self) -> bool:
        """Whether the kernels can take it without a copy. One mapped from disk needs a copy."""
        return ragged.is_writable(self)

    def costs(self, steps: int, replayed: Any, lengths: np.ndarray, draws: Any) -> np.ndarray:
        """Return about how many numbers a forecast holds, if some series' history is replayed."""
        each = [model.cost(steps, replayed, lengths, draws) for model in self.main_models]
        return np.sum(each, axis=0).astype(np.int64)

    def groups(self, finer: np.ndarray | int = 0) -> Iterator[tuple[np.ndarray, "Record"]]:
        """Divide the series into those that one ``Predictive`` serves, and further by a number."""
        keys = 2 * (len(self.models) * finer + self.main_index) + self.info["adjusted"]
        keys = 2 * keys + (self.weight_of(PlainReading) > 0.0)
        if (keys == keys[0]).all():
            yield np.arange(len(keys)), self
            return
        for key in np.unique(keys):
            yield (own := np.flatnonzero(keys == key)), self.take(own)

    def as_smoothing(self) -> Ensemble:
        """Describe each series' main model in the terms of exponential smoothing."""
        parts = [
            (own, Smoothing.of(part.main.as_smoothing(part.series))) for own, part in self.groups()
        ]
        return ragged.interleave(parts).as_smoothing(self.series)
