"""The adjustment: the one way in which findings leave the data, and come back in a forecast.

Preprocessing leaves the data as it is. ``view`` gives any stretch of it as the models see it.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skets.core.batch import Batch, Steps
from skets.core.series import Series
from skets.kernels.layout import Data
from skets.preprocess import scale
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.shifts import Shifts
from skets.preprocess.anomalies.table import Anomaly
from skets.preprocess.days.holidays import Holidays, OwnDays, WorkingDays
from skets.preprocess.days.marked import MarkedDays
from skets.preprocess.days.monthdays import MonthDays
from skets.preprocess.finding import Finding, open_steps
from skets.preprocess.regressors import Regressors
from skets.preprocess.smooth import SmoothSeasons
from skets.preprocess.zeros import AbsentDays, AbsentHours, ClosedPhases, ClosingRegressors, Launch

CLOSURES: list[type[Finding]] = [AbsentHours, AbsentDays, ClosedPhases, ClosingRegressors]

EFFECTS: list[type[Finding]] = [
    MarkedDays,
    Holidays,
    WorkingDays,
    OwnDays,
    MonthDays,
    SmoothSeasons,
]
"""After the regressors, each is estimated without the earlier ones, and put back before them."""

LEAST_SLOPE, LEAST_SLOPE_AT_ZERO = 0.2, 0.7
"""A step that the effects shrink further says too little of the level, and counts as missing.

Zeros say less still: a closed winter is zero whatever the summers are. Its first and last days vary
from year to year, so a whole run of zeros is left out if most of it is so low.
"""


def all_findings() -> list[type[Finding]]:
    return [Launch, *CLOSURES, Regressors, *EFFECTS]


def findings(series: Series, left_out: str = "") -> list[Finding]:
    """List what was found, in order. The level shifts come last. A column can be left out."""
    found = list(filter(None, map(series.get, all_findings()))) if series.found else []
    found = [each for each in found if not left_out or each.column != left_out]
    return [*found, shifts] if len((shifts := Shifts.of(series)).lines.values) else found


class Adjustment:
    """What some findings do at some steps, past or future, on the transformed scale.

    A model's value v stands for ``slope * v + shift``, unless the step is closed.
    """

    def __init__(self, series: Series, steps: Steps, found: Sequence[Finding] | None = None):
        self._series, self._steps = series, steps
        self._found = findings(series) if found is None else found
        self.slope: np.ndarray | float = 1.0
        self.shift: np.ndarray | float = 0.0
        self.acts = False
        for each in self._found:
            if (effect := each.effect(series, steps)) is not None:
                slope, shift = 1.0 + effect.growth, effect.shift
                if self.acts:
                    slope, shift = self.slope * slope, self.shift + self.slope * shift
                self.slope, self.shift, self.acts = slope, shift, True

    @cached_property
    def closed(self) -> np.ndarray:
        closed = np.zeros(len(self._steps.owner), bool)
        for each in self._found:
            closed |= each.closes(self._series, self._steps)
        return closed

    def variance(self, centre: np.ndarray) -> np.ndarray | float:
        """Return the effects' own variance, in forecasts with this centre."""
        return sum(each.variance(self._series, self._steps, centre) for each in self._found)

    def size_factor(self) -> np.ndarray | float:
        """Return the factor on the sizes of demand, where the effects act on its occurrence."""
        factors = (each.size_factor(self._series, self._steps) for each in self._found)
        return math.prod(factors, start=1.0)

    def remove(self, values: np.ndarray) -> np.ndarray:
        """Take the effects out of a value for each step."""
        hidden = np.less(self.slope, LEAST_SLOPE, out=np.empty(len(values), bool))
        may_shift = self._series.info["may_shift"]
        if may_shift.any() and len(at := np.flatnonzero(values == 0.0)):
            owner = self._steps.owner[at]
            low = np.broadcast_to(self.slope, values.shape)[at] < LEAST_SLOPE_AT_ZERO
            run = (np.diff(at + owner, prepend=-2) > 1).cumsum()
            mostly_low = np.bincount(run, low - 0.5) >= 0.0
            hidden[at] |= mostly_low[run] & may_shift[owner]
        values = values - self.shift
        values /= self.slope
        values[hidden] = np.nan
        return values

    def restore(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Put the effects back in values by [series, row, ...], and return their slope too."""
        if not self.acts:
            return values, 1.0
        shape = values.shape[:2] + (1,) * (values.ndim - 2)
        slope, shift = (np.reshape(a, shape) if np.ndim(a) else a for a in (self.slope, self.shift))
        return values * slope + shift, slope


def _between(
    batch: Batch, series: Series, start: np.ndarray, stop: np.ndarray
) -> tuple[Adjustment, np.ndarray | slice, np.ndarray] | None:
    """Return the adjustment of the series that have effects, its places, and their number."""
    found = [each for each in findings(series) if each.has_effect]
    if not (found and (acts := np.logical_or.reduce([each.acts for each in found])).any()):
        return None
    lengths = (stop - start) * acts
    adjustment = Adjustment(series, batch.steps(start, start + lengths), found)
    return adjustment, slice(None) if acts.all() else acts.repeat(stop - start), lengths


def transformed(batch: Batch, series: Series, stop: np.ndarray) -> Data:
    """Return each series from its start on its transformed scale, less the effects found so far."""
    start = np.minimum(series.info["lead"], stop)
    data = open_steps(batch, series, start, stop)
    y = scale.to_transformed(series.info, data.y, stop - start)
    if found := _between(batch, series, start, stop):
        adjustment, at, _ = found
        y[at] = adjustment.remove(y[at])
    return data._replace(y=y, begin=data.end - (stop - start))


def view(batch: Batch, series: Series, start: np.ndarray, stop: np.ndarray) -> Data:
    """Return positions ``start:stop`` on the models' scale, without effects and anomalies."""
    data = open_steps(batch, series, start, stop)
    if found := _between(batch, series, start, stop):
        adjustment, at, lengths = found
        root, y = series.info["root"].repeat(lengths), data.y[at]
        plain = scale.square_where(root, adjustment.remove(scale.root_where(root, y)))
        data.y[at] = np.where((adjustment.shift != 0.0) | (adjustment.slope != 1.0), plain, y)
    table.hide(table.of_kind(series, Anomaly.OUTLIER), data, start, stop)
    return data
