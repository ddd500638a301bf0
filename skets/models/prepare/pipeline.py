"""The stages that come before the search, and the data that they leave for it.

    extent -> zeros -> scale -> regressors -> smooth seasons -> shocks

Each stage looks at one series at a time and notes what it finds in ``Series``. ``view`` applies
those notes to any stretch of data, and ``predict.staged`` undoes them.
"""

from typing import NamedTuple

import numpy as np

from skets.kernels.layout import Data
from skets.models import ragged
from skets.models.batch import Batch
from skets.models.prepare import effects, periods, regressors, scale, shocks, smooth, zeros
from skets.models.record import Series
from skets.models.settings.spec import Spec


class Prepared(NamedTuple):
    series: Series
    periods: periods.Offer


def prepare(spec: Spec, series: Series, batch: Batch) -> Prepared:
    """Run the stages on series that ``extent.measure`` found no fault with."""
    info = series.info
    if spec.intermittent:
        zeros.skip_to_launch(spec, series, batch)
    offer = periods.divide(spec, series)
    if spec.intermittent:
        series = zeros.find_closed(series, batch)
    if spec.sparse:
        zeros.find_sparse(spec, series, batch)
    scale.choose(spec, series, batch)
    shocks.choose(spec, series, batch, offer)
    if spec.effects and batch.x.shape[1]:
        regressors.estimate(spec, series, open_steps(batch, series, info["lead"], info["known"]))
    if offer.smooth.any():
        series = smooth.estimate(series, _working(batch, series, info["known"]), offer.smooth)
    info["staged"] = _is_staged(series)
    info["textbook"] = not spec.calibrated
    if info["staged"].any():
        series, info["known"], info["nobs"] = look_again(series, batch, info["known"])
        info["fitted"] = info["known"]
    return Prepared(series, offer)


def _is_staged(series: Series) -> np.ndarray:
    info = series.info
    marked = series.coef.any(axis=1) | series.smooth_periods.any(axis=1) | zeros.has_closed(series)
    return marked | info["nonnegative"] | info["root"] | info["robust"] | info["sparse"]


def look_again(
    series: Series, batch: Batch, stop: np.ndarray
) -> tuple[Series, np.ndarray, np.ndarray]:
    """Find the shocks among the first ``stop`` values, whatever was found before.

    Return the series, the position after each one's last observation, and their number.
    """
    info = series.info
    start = np.minimum(info["lead"], stop)
    data = _working(batch, series, stop)
    seen, offsets = ~np.isnan(data.y), np.append(data.begin, len(data.y))
    if info["robust"].any():
        series, shocked = shocks.find(series, data)
        seen[shocked] = False
    if seen.all():
        return series, stop.copy(), stop - start
    counts = stop - start - np.diff(np.searchsorted(np.flatnonzero(~seen), offsets))
    return series, start + ragged.last_where(seen, offsets) + 1, counts


def open_steps(batch: Batch, series: Series, start: np.ndarray, stop: np.ndarray) -> Data:
    """Return positions ``start:stop`` on the members' scale, with closed steps missing."""
    data = scale.window(batch, series.info, start, stop)
    if zeros.has_closed(series).any():
        data.y[zeros.is_closed(series, batch.steps(start, stop)) & (data.y == 0.0)] = np.nan
    return data


def _working(batch: Batch, series: Series, stop: np.ndarray) -> Data:
    """Return each series from its start on its working scale, less the effects known so far."""
    start = np.minimum(series.info["lead"], stop)
    data = open_steps(batch, series, start, stop)
    y = scale.to_working(series.info, data.y, stop - start)
    if effects.any_in(series):
        slope, shift = effects.at(series, batch.steps(start, stop))
        y = (y - shift) / slope
    return data._replace(y=y, begin=data.end - (stop - start))


def view(batch: Batch, series: Series, start: np.ndarray, stop: np.ndarray) -> Data:
    """Return positions ``start:stop`` of each series as its members see them."""
    data = open_steps(batch, series, start, stop)
    if effects.any_in(series):
        slope, shift = effects.at(series, batch.steps(start, stop))
        root = series.info["root"].repeat(stop - start)
        plain = scale.square_where(root, (scale.root_where(root, data.y) - shift) / slope)
        np.copyto(data.y, plain, where=shift != 0.0)
    if len(position := series.shocks.values):
        owner = series.shocks.owner
        inside = (start[owner] <= position) & (position < stop[owner])
        data.y[((data.end - stop)[owner] + position)[inside]] = np.nan
    return data
