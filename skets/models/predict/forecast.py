"""Forecasts for a whole record, in chunks of bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skets.models import ragged
from skets.models.batch import Batch, Workers, chunks
from skets.models.predict import calibration, components, distribution, paths
from skets.models.predict.distribution import Distribution
from skets.models.predict.moments import Query, has_closed_form, member_moments
from skets.models.prepare import scale
from skets.models.record import Record
from skets.models.settings.limits import MAX_CELLS, MAX_HORIZON, require_within

T = TypeVar("T")

INTERVAL_METHODS = ("auto", "calibrated", "exact", "simulated", "bootstrap")
_CHUNK_SCALE = 2  # a forecast's cell is far cheaper than a fit's value


class Intervals(NamedTuple):
    """How to find the forecast distribution. "auto" is exact where it can be, else simulated."""

    method: str
    n_paths: int
    seed: int


class Forecast(NamedTuple):
    """A question put to a record."""

    record: Record
    batch: Batch
    query: Query
    workers: Workers

    def points(self) -> np.ndarray:
        return np.concatenate(list(self._map(_points)))

    def quantiles(self, intervals: Intervals, probabilities: Sequence[float]) -> np.ndarray:
        """Return ``[series, row, probability]``."""
        job = partial(_quantiles, intervals, probabilities)
        return np.concatenate(list(self._map(job, self._paths_for(intervals))))

    def variances(self, intervals: Intervals) -> np.ndarray:
        job = partial(_variances, intervals)
        return np.concatenate(list(self._map(job, self._paths_for(intervals))))

    def distribution(self, intervals: Intervals) -> Distribution:
        draws = self._paths_for(intervals)
        size = self.query.positions.shape[1] * np.sum(draws)
        require_within(size, MAX_CELLS, "The number of draws", "Use predict_quantiles instead.")
        return distribution.join(list(self._map(partial(_distribution, intervals), draws)))

    def parts(self, theta: bool) -> components.Columns:
        parts = list(self._map(partial(components.ahead, theta=theta)))
        names = max(parts, key=len)
        return {
            name: np.concatenate([part.get(name, 0.0 * part["forecast"]) for part in parts])
            for name in names
        }

    def sample(self, noise: paths.Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return ``[series, row, path]``."""
        shape = (*self.query.positions.shape, noise.repetitions)
        size = self.query.positions.size * noise.repetitions
        require_within(size, MAX_CELLS, "The number of simulated values", "Ask for fewer.")
        parts = self._map(partial(_sample, noise), noise.repetitions, keys, stop)
        first = next(parts)
        if first.shape == shape:
            return first
        result, done = np.empty(shape), len(first)
        result[:done] = first
        for part in parts:
            result[done : done + len(part)] = part
            done += len(part)
        return result

    def _paths_for(self, intervals: Intervals) -> np.ndarray:
        return _is_sampled(self.record, intervals.method) * intervals.n_paths

    def _map(
        self, function: Callable[..., T], draws: np.ndarray | int = 0, *extras: np.ndarray
    ) -> Iterator[T]:
        """Call ``function(record, batch, query, *extras)`` on each chunk of series."""
        record, batch, query = self.record, self.batch, self.query
        last = query.positions.max(axis=1) - record.info["known"] + 1
        what = "The horizon, in steps from the last observation,"
        require_within(last.max(), MAX_HORIZON, what, "Check fh.")
        steps = max(last.max(), query.positions.shape[1])
        what = "Steps times paths for one series"
        require_within(steps * np.max(draws), MAX_CELLS, what, "Ask for fewer.")
        # A replay runs through all of a series.
        inside = (query.positions.min(axis=1) < record.info["known"]) | (np.asarray(draws) > 0)
        costs = ragged.lengths_of(record.offsets) * (steps + inside * batch.lengths) + steps * draws
        parts = chunks(costs, _CHUNK_SCALE)
        jobs = (
            (function, record.take(at), batch.take(at), query.take(at), *(e[at] for e in extras))
            for at in parts
        )
        return self.workers.map(_quietly, jobs, len(parts))


def _quietly(function: Callable[..., T], *args: Any) -> T:
    with np.errstate(all="ignore"):
        return function(*args)


def _points(record: Record, batch: Batch, query: Query) -> np.ndarray:
    return scale.restore(record.average(member_moments(record, batch, query).mean), record.info)


def _is_sampled(record: Record, method: str) -> np.ndarray:
    """Tell which series get their distribution from paths."""
    if method not in ("auto", "exact"):
        return np.full(len(record.info), method != "calibrated")
    lacking = np.logical_or.reduceat(~has_closed_form(record.members.forms), record.offsets[:-1])
    if method == "exact" and lacking.any():
        raise ValueError(
            'interval_method="exact" needs a closed form. There is none with a multiplicative '
            "trend, for additive errors on a multiplicative season, or for autocorrelated "
            'multiplicative errors. Use "auto" or "simulated".'
        )
    return lacking


def _distribution(intervals: Intervals, record: Record, batch: Batch, query: Query) -> Distribution:
    stats, owner = record.members.stats, record.owner
    calibrated = intervals.method == "calibrated"
    sampled = _is_sampled(record, intervals.method)
    sigma2 = stats["spread" if calibrated else "sigma2"]
    each = member_moments(record, batch, query, None if sampled.all() else sigma2)
    centre = record.average(each.mean)
    variance = np.zeros(each.mean.shape) if sampled.all() else each.variance
    freedom = np.full(len(centre), np.inf)
    if calibrated:
        members, ahead = np.arange(len(owner))[:, None], query.ahead(record)[owner]
        error = calibration.estimation_error(record, members, ahead)
        variance = variance + sigma2[:, None] * each.unit**2 * error
        freedom = calibration.degrees_of_freedom(record)
    variance = record.average(variance + (each.mean - centre[owner]) ** 2)

    draws = np.empty((0, centre.shape[1], intervals.n_paths))
    if sampled.any():
        rows = np.flatnonzero(sampled)
        source = "bootstrap" if intervals.method == "bootstrap" else None
        noise = paths.Noise(intervals.n_paths, intervals.seed, source, centred=True)
        # Every series gets the same stream: its quantiles then scale exactly with its data.
        keys, own = np.empty((len(rows), 0), np.uint64), record.take(rows)
        draws = _sample(noise, own, batch.take(rows), query.take(rows), keys, own.info["known"])
        draws.sort(axis=2)
    return distribution.make_distribution(record.info, freedom, centre, variance, sampled, draws)


def _quantiles(intervals: Intervals, probabilities: Sequence[float], *chunk: Any) -> np.ndarray:
    found = _distribution(intervals, *chunk)
    return np.stack([found.quantile(p) for p in probabilities], axis=2)


def _variances(intervals: Intervals, *chunk: Any) -> np.ndarray:
    return _distribution(intervals, *chunk).moments()[1]


def _sample(
    noise: paths.Noise, record: Record, batch: Batch, query: Query, keys: Any, stop: np.ndarray
) -> np.ndarray:
    return scale.restore(paths.sample(record, batch, query, noise, keys, stop), record.info, True)
