"""A finding: what one preprocessing step learns about closed steps or a known effect."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from skets.core.batch import Batch, Steps
from skets.core.ragged import Fields, Lists
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.kernels.layout import Data
from skets.preprocess import scale
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly


class Effect(NamedTuple):
    """By step, on the transformed scale: it takes v to ``v + shift + growth * v``."""

    shift: np.ndarray | float = 0.0
    growth: np.ndarray | float = 0.0


class Words(NamedTuple):
    """What a finding needs to speak of one series."""

    stamps: Callable[[np.ndarray], str]  # lists positions by their time stamps
    regressors: Sequence[Hashable]
    stop: int  # the first position of the future


Transformed = Callable[[], Data]
"""Gives each series from its start on the transformed scale, less the effects found so far."""


class Finding(Fields):
    """A subclass is a dataclass of arrays and ``Lists``, with a row for each series.

    Its first field tells whether it acts on a series: zeros or an empty list mean that nothing was
    found. Finding it changes nothing else.
    """

    column: ClassVar[str] = ""  # of ``components``; without one, the effect is part of the season

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        """Return the findings, or None if the settings or the data give no ground for any."""
        raise NotImplementedError

    @property
    def acts(self) -> np.ndarray:
        """Whether the findings change anything, by series."""
        first = next(iter(self))
        if isinstance(first, Lists):
            return first.lengths > 0
        return first != 0 if first.ndim == 1 else first.reshape(len(first), -1).any(axis=1)

    @property
    def has_effect(self) -> bool:
        return type(self).effect is not Finding.effect

    @property
    def may_close(self) -> bool:
        return type(self).closes is not Finding.closes

    @property
    def swing(self) -> np.ndarray | float:
        """The mean size of a seasonal effect. What its errors leave is no level shift."""
        return 0.0

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        """Return the known effect, which is taken out of the data and put back in forecasts."""
        return None

    def closes(self, series: Series, steps: Steps) -> np.ndarray | bool:
        """Tell which steps are known to be zero."""
        return False

    def opens(self, series: Series, steps: Steps) -> np.ndarray:
        """Return the places of the steps that are open even in a closed phase."""
        return np.zeros(0, np.int64)

    def variance(self, series: Series, steps: Steps, centre: np.ndarray) -> np.ndarray | float:
        """Return the effect's own variance in forecasts with this centre."""
        return 0.0

    def size_factor(self, series: Series, steps: Steps) -> np.ndarray | float:
        """Return the factor on the sizes of intermittent demand, whose chance takes the effect."""
        return 1.0

    def chance_of_lasting(
        self, series: Series, rules: np.ndarray, age: np.ndarray, prior: np.ndarray
    ) -> np.ndarray:
        """Return the probability that a level shift of some age lasts, given the usual one."""
        return prior

    def follow(self, series: Series, batch: Batch) -> Self:
        """Return the findings for a batch that has grown, in an update without a refit."""
        return self

    def parts(self, series: Series) -> Iterator[tuple[str, np.ndarray, "Finding"]]:
        """Yield each column's name and series, and the findings up to and including it."""
        if self.acts.any():
            yield self.column, self.acts, self

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        """Yield the summary's sentences about the one series."""
        yield from ()


def is_closed(series: Series, steps: Steps) -> np.ndarray:
    closed = np.zeros(len(steps.owner), bool)
    for finding in series.found.values():
        closed |= finding.closes(series, steps)
    return closed


def open_steps(batch: Batch, series: Series, start: np.ndarray, stop: np.ndarray) -> Data:
    """Return positions ``start:stop`` on the models' scale, less closed steps and gross errors."""
    data = scale.window(batch, series.info, start, stop)
    if any(each.may_close for each in series.found.values()):
        data.y[is_closed(series, batch.steps(start, stop)) & (data.y == 0.0)] = np.nan
    table.hide(table.of_kind(series, Anomaly.GROSS, Anomaly.OUTAGE), data, start, stop)
    return data
