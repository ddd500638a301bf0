"""The three kinds of series. Each has a module with the functions that ``plain`` has."""

from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from skets.core.batch import Batch
from skets.forecast import plain, staged
from skets.forecast.record import Record
from skets.models.intermittent import model as sparse

PLAIN, STAGED, SPARSE = range(3)


def of(info: np.ndarray) -> np.ndarray:
    """Return each series' kind."""
    return np.where(info["sparse"], SPARSE, np.where(info["staged"], STAGED, PLAIN))


_PREDICTORS = [plain, staged, sparse]


class Group(NamedTuple):
    """Some series that one predictor answers."""

    predictor: ModuleType
    series: np.ndarray
    record: Record
    batch: Batch


def groups(record: Record, batch: Batch, finer: np.ndarray | int = 0) -> Iterator[Group]:
    """Divide the series by their predictor, and further by the whole number ``finer``."""
    kinds = of(record.info) + len(_PREDICTORS) * finer
    if (kinds == kinds[0]).all():
        yield Group(_PREDICTORS[kinds[0] % len(_PREDICTORS)], np.arange(len(kinds)), record, batch)
        return
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        yield Group(_PREDICTORS[kind % len(_PREDICTORS)], own, record.take(own), batch.take(own))
