"""What each regressor and each holiday adds to a forecast, found by asking again without it."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Effects
from skets.core.series import Series
from skets.forecast.forecast import Forecast
from skets.preprocess.adjustment import findings
from skets.preprocess.days.holidays import Holidays
from skets.preprocess.days.marked import MarkedDays
from skets.preprocess.regressors import Regressors
from skets.preprocess.zeros import ClosingRegressors


@np.errstate(all="ignore")
def effects(forecast: Forecast, regressors: Sequence[Hashable]) -> Effects:
    """Put back the holidays, and then the regressors one by one. So the effects add up."""
    query, series, found = forecast.query, forecast.record.series, Effects()
    neutral = _neutral(series, forecast.batch)[:, None]

    def points(given: int, left_out: str = "") -> np.ndarray:
        x = np.where(np.arange(len(regressors)) < given, query.x, neutral)
        return forecast._replace(query=query._replace(x=x, left_out=left_out)).points()

    before = plain = points(0)
    for k, name in enumerate(regressors):
        key, after = ("regression", name), points(k + 1)
        found[key], before = found.get(key, 0.0) + (after - before), after
    if named := list(_holidays(forecast)):
        names_per_step = np.bincount(np.hstack([at for _, at in named]), minlength=plain.size)
        share = (plain - points(0, Holidays.column)).ravel() / names_per_step
        for name, at in named:
            column = found.setdefault((Holidays.column, name), np.where(np.isnan(plain), np.nan, 0))
            column.flat[at] += share[at]
    return found


def _neutral(series: Series, batch: Batch) -> np.ndarray:
    """Return the value at which each regressor has no effect, by [series, regressor]."""
    x = Regressors.of(series, batch).centre
    if marked := series.get(MarkedDays):
        x = np.where(marked.flags["weekdays"] > 0, marked.flags["usual"], x)
    if closing := series.get(ClosingRegressors):
        x = np.where((closing.side < 0) & (x == 0.0), 1.0, x)
    return x


def _holidays(forecast: Forecast) -> Iterator[tuple[str, np.ndarray]]:
    for each in findings(series := forecast.record.series):
        if isinstance(each, Holidays):
            yield from each.by_name(series, forecast.query.steps)
