"""Forecasts for a whole record, in chunks of bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Workers, chunks
from skets.core.query import Columns, Intervals, Query
from skets.core.settings.limits import MAX_CELLS, MAX_HORIZON, require_room, require_within
from skets.distributions import distribution
from skets.distributions.distribution import Distribution
from skets.distributions.draws import Noise, Sampler
from skets.distributions.families import Sample
from skets.forecast import joint, readings
from skets.forecast.record import Record
from skets.models.model import Predictive

T = TypeVar("T")

_CHUNK_SCALE = 2  # a forecast's cell is far cheaper than a fit's value
_ALONE = 4  # larger chunks spare copies of the record, where no other worker waits for one
_BYTES_PER_DRAW = 64  # while the paths of one series are made


def gather(parts: Sequence[tuple[np.ndarray | slice, dict]], shape: tuple[int, ...]) -> dict:
    """Put columns together, given where each part goes. A column that a part lacks is neutral."""
    names = dict.fromkeys(name for _, part in parts for name in part)
    last = [name for name in ("standardised_residual", "forecast") if name in names]
    columns = {
        name: np.full(shape, np.nan if name in ("chance", "size") else 0.0)
        for name in [*(name for name in names if name not in last), *last]
    }
    for where, part in parts:
        for name, values in part.items():
            columns[name][where] = values
    return columns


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

    def parts(self) -> Columns:
        found = list(self._map(_components))
        edges = ragged.offsets_of(np.array([len(part["forecast"]) for part in found]))
        places = [slice(*edges[k : k + 2]) for k in range(len(found))]
        columns = gather(list(zip(places, found, strict=True)), self.query.positions.shape)
        return {name: values.ravel() for name, values in columns.items()}

    def sample(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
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

    def steps(self, draws: np.ndarray | int) -> int:
        """Return the most steps that a series takes. Refuse too many for so many paths."""
        last = self.query.ahead(self.record.series).max()
        what = "The horizon, in steps from the last observation,"
        require_within(last, MAX_HORIZON, what, "Check fh.")
        steps = max(last, self.query.positions.shape[1])
        what, remedy = "Steps times paths for one series", "Ask for fewer steps or paths."
        require_room(steps * np.asarray(draws).max(), _BYTES_PER_DRAW, what, remedy)
        return steps

    def _paths_for(self, intervals: Intervals) -> np.ndarray:
        return _is_sampled(self.record, intervals.method) * intervals.n_paths

    def _map(
        self, function: Callable[..., T], draws: np.ndarray | int = 0, *extras: np.ndarray
    ) -> Iterator[T]:
        """Call ``function(record, batch, query, *extras)`` on each chunk of series."""
        record, batch, query = self.record, self.batch, self.query
        parts = self._chunks(draws)
        if len(parts) == 1 and record.is_writable:
            return self.workers.map(_quietly, [(function, record, batch, query, *extras)], 1)
        jobs = (
            (function, record.take(at), batch.take(at), query.take(at), *(e[at] for e in extras))
            for at in parts
        )
        return self.workers.map(_quietly, jobs, len(parts))

    def _chunks(self, draws: np.ndarray | int) -> list[slice]:
        record, batch, query, steps = self.record, self.batch, self.query, self.steps(draws)
        if len(record.info) == 1:
            return [slice(0, 1)]
        replayed = (query.positions.min(axis=1) < record.info["known"]) | (np.asarray(draws) > 0)
        costs = record.costs(steps, replayed, batch.lengths, draws)
        return chunks(
            costs, _CHUNK_SCALE * (_ALONE if self.workers.alone and not np.any(draws) else 1)
        )


def _quietly(function: Callable[..., T], *args: object) -> T:
    with np.errstate(all="ignore"):
        return function(*args)


def _predictives(
    record: Record, batch: Batch, query: Query, finer: np.ndarray | int = 0
) -> Iterator[tuple[np.ndarray, Predictive]]:
    for own, part in record.groups(finer):
        yield own, readings.predict(part, batch.part(own), query.take(own))


def _in_order(found: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Put the answers for groups of series together."""
    if len(found) == 1:
        return found[0][1]
    answer = np.empty((sum(len(own) for own, _ in found), *found[0][1].shape[1:]))
    for own, values in found:
        answer[own] = values
    return answer


def _points(*question: Any) -> np.ndarray:
    return _in_order([(own, each.points()) for own, each in _predictives(*question)])


def _components(record: Record, batch: Batch, query: Query) -> Columns:
    found = [(own, each.components()) for own, each in _predictives(record, batch, query)]
    return gather(found, query.positions.shape)


def _sample(
    noise: Noise,
    record: Record,
    batch: Batch,
    query: Query,
    keys: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    if noise.stamps is not None:
        keys = joint.copulas(noise, record, batch, keys, _points)
    found = _predictives(record, batch, query)
    return _in_order([(own, each.sample(noise, keys[own], stop[own])) for own, each in found])


def samplers(
    noise: Noise, record: Record, batch: Batch, query: Query
) -> Iterator[tuple[np.ndarray, np.ndarray, Sampler]]:
    """Yield groups of series with their points, and a sampler on the stream without a name."""

    def anew(own: np.ndarray, at: slice) -> np.ndarray:
        part, keys = record.take(own := own[at]), np.empty((len(own), 0), np.uint64)
        return _sample(noise, part, batch.take(own), query.take(own), keys, part.info["known"])

    for own, each in _predictives(record, batch, query):
        yield own, each.points(), each.sampler(noise) or partial(anew, own)


def _is_sampled(record: Record, method: str) -> np.ndarray:
    """Tell which series get their distribution from paths."""
    found = np.zeros(len(record.info), bool)
    for each in record.main_models:
        found |= each.needs_paths(method)
    return found


def _distribution(intervals: Intervals, record: Record, batch: Batch, query: Query) -> Distribution:
    sampled = _is_sampled(record, intervals.method)
    source = "bootstrap" if intervals.method == "bootstrap" else None
    noise = Noise(intervals.n_paths, intervals.seed, source, centred=True)
    found = Distribution([], [], query.positions.shape)
    for own, each in _predictives(record, batch, query, sampled):
        found.series.append(own)
        if not sampled[own[0]]:
            found.families.append(each.distribution(intervals.method == "calibrated"))
            continue
        # Every series gets the same stream: its quantiles then scale exactly with its data.
        keys = np.empty((len(own), 0), np.uint64)
        draws = each.sample(noise, keys, record.info["known"][own])
        draws.sort(axis=2)
        found.families.append(Sample(draws))
    return found


def _quantiles(intervals: Intervals, probabilities: Sequence[float], *question: Any) -> np.ndarray:
    found = _distribution(intervals, *question)
    quantiles = np.stack([found.quantile(p) for p in probabilities], axis=2)
    # About a value that has a probability of its own, rounding can put two of them out of order.
    quantiles[:, :, np.argsort(probabilities)] = np.sort(quantiles, axis=2)
    return quantiles


def _variances(intervals: Intervals, *question: Any) -> np.ndarray:
    return _distribution(intervals, *question).moments()[1]
