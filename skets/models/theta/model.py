"""Theta as a main model. It differs from ETS in its estimation and in its components."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from skets.core.batch import Batch, alike
from skets.core.query import Columns, Query
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.settings.theta import ThetaSpec
from skets.kernels.layout import LEVEL, LINE_DECAY, LINE_MEAN, LINE_SLOPE, TREND
from skets.models.ets import fitting
from skets.models.ets.members import Ensemble
from skets.models.ets.model import MembersForecast, Smoothing
from skets.models.model import Fitting, Sums, some
from skets.models.theta import estimate
from skets.preprocess import periods


class ThetaForecast(MembersForecast):
    def _split(self, sums: Sums) -> Columns:
        fit, exponent = self.fit, self.fit.info["exponent"][:, None]
        trend = _line(fit, sums.base, self.query.ahead(fit.series))
        ses = sums.base - fit.members.rates["pull"][:, None] * trend
        columns = {"trend": np.ldexp(trend, exponent), "ses": np.ldexp(ses, exponent)}
        return columns | {"seasonal": super()._split(sums)["seasonal"]}


class Theta(Smoothing):
    @classmethod
    def suits(cls, spec: Spec, series: Series) -> bool:
        return isinstance(spec, ThetaSpec)

    @classmethod
    def fit(cls, spec: Any, series: Series, batch: Batch, rows: np.ndarray) -> Iterator[Fitting]:
        usable = estimate.usable_periods(spec, series, periods.divide(spec, series).whole)
        for own, used in alike(usable, rows[~series.failed[rows]]):
            part = *some(own, batch, series), tuple(filter(None, used))
            fit = fitting.fit_group(estimate.fit_group, spec, *part, 0)[0]
            yield Fitting(own, fit.series, cls.of(fit))

    def predict(self, series: Series, batch: Batch, query: Query) -> MembersForecast:
        return ThetaForecast(self.as_smoothing(series), batch, query)


def _line(fit: Ensemble, base: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the line's term in each Theta forecast, before it is weighted by 1 - 1/theta."""
    members, n = fit.members, fit.info["known"] - fit.info["lead"]
    alpha, pull, dynamic = members.rates["alpha"], members.rates["pull"], members.forms["dynamic"]
    slope = np.where(dynamic, members.state[:, LINE_SLOPE], members.stats["slope"])
    running = members.state[:, LINE_MEAN] - slope * (n + 1) / 2
    intercept = np.where(dynamic, running, members.stats["intercept"])
    decay = np.where(dynamic, members.state[:, LINE_DECAY], (1.0 - alpha) ** n)
    reach = np.where(alpha > 0.0, (1.0 - decay * (1.0 - alpha)) / alpha, n + 1.0)
    first = decay * intercept + reach * slope
    straight = first[:, None] + slope[:, None] * (steps - 1)
    # The dynamic line goes on bending: it is whatever the forecast adds to the first step.
    start = members.state[:, LEVEL] + members.state[:, TREND]
    bent = first[:, None] + (base - start[:, None]) / pull[:, None]
    return np.where((dynamic & (pull > 0.0))[:, None], bent, straight)
