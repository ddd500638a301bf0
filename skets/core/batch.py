"""Many series as flat arrays, and work on them in chunks."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import joblib
import numpy as np

from skets.core import ragged
from skets.core.settings import checks
from skets.core.timing import Timing

T = TypeVar("T")

CHUNK_COST = 2**16
"""Values in a chunk: enough to hide Python's overhead, few enough for Ctrl-C to get through."""


class Batch(NamedTuple):
    """Series i is ``values[offsets[i]:offsets[i + 1]]``, never empty. NaN is a missing value."""

    values: np.ndarray
    x: np.ndarray  # regressors, a row for each value
    offsets: np.ndarray
    timing: Timing  # its cycles are those that the calendar suggests
    skips: np.ndarray  # by series: whether its gaps within days are absent rows, and not NaN

    @property
    def lengths(self) -> np.ndarray:
        return ragged.lengths_of(self.offsets)

    @property
    def cycles(self) -> np.ndarray:
        return self.timing.cycles

    @property
    def flags(self) -> np.ndarray:
        """Whether each regressor of each series is only ever zero or one."""
        either = (self.x == 0.0) | (self.x == 1.0) | np.isnan(self.x)
        return np.logical_and.reduceat(either, self.offsets[:-1])

    def steps(self, start: np.ndarray, stop: np.ndarray) -> "Steps":
        """Return positions ``start:stop`` of each series."""
        owner = np.arange(len(start)).repeat(stop - start)
        position = ragged.spans(start, stop - start)
        rows = self.offsets[owner] + position if self.x.shape[1] else slice(len(owner))
        return Steps(owner, position, self.x[rows])

    def part(self, series: np.ndarray) -> "Batch":
        """Return what ``take`` does for rising series, without a copy if they are all."""
        return self if len(series) == len(self.offsets) - 1 else self.take(series)

    def take(self, series: np.ndarray | slice) -> "Batch":
        rows, offsets = ragged.select(self.offsets, series)
        timing = ragged.take(self.timing, series)
        return Batch(self.values[rows], self.x[rows], offsets, timing, self.skips[series])


class Steps(NamedTuple):
    """Any steps of any series, as flat arrays."""

    owner: np.ndarray  # the series
    position: np.ndarray
    x: np.ndarray  # [step, regressor]


class Workers(NamedTuple):
    """How to run chunks."""

    n_jobs: int | None = None
    verbose: bool = False

    @property
    def alone(self) -> bool:
        """Whether no other worker and no progress bar waits for chunks."""
        # joblib.effective_n_jobs would ask for processes, of which a daemon may start none.
        backend, configured = joblib.parallel.get_active_backend(prefer="threads")
        n_jobs = self.n_jobs or configured or backend.default_n_jobs
        return not self.verbose and backend.effective_n_jobs(n_jobs) == 1

    def map(self, function: Callable[..., T], jobs: Iterable[Any], count: int) -> Iterator[T]:
        """Yield ``function(*job)`` for each of ``count`` jobs, in order."""
        results: Iterable[T]
        if count == 1 or self.alone:
            results = (function(*job) for job in jobs)
        else:
            backend, _ = joblib.parallel.get_active_backend(prefer="threads")
            streams = getattr(backend, "supports_return_generator", False)
            results = joblib.Parallel(
                self.n_jobs, prefer="threads", return_as="generator" if streams else "list"
            )(joblib.delayed(function)(*job) for job in jobs)
        if self.verbose:
            tqdm = checks.optional("tqdm.auto", "progress", "verbose=True needs tqdm").tqdm
            results = tqdm(results, total=count, desc="skets", unit="chunk")
        yield from results


def chunks(costs: np.ndarray, scale: int = 1) -> list[slice]:
    """Cut the series into runs that cost about ``scale * CHUNK_COST`` each."""
    if costs[:-1].sum() < scale * CHUNK_COST:
        return [slice(0, len(costs))]
    bins = (np.cumsum(costs) - costs) // (scale * CHUNK_COST)
    edges = [0, *(np.flatnonzero(bins[1:] != bins[:-1]) + 1).tolist(), len(costs)]
    return [slice(*pair) for pair in pairwise(edges)]


def alike(keys: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, list[int]]]:
    """Divide some rows of a matrix into groups that are equal, and yield each with its values."""
    while len(rows):
        equal = (keys[rows] == keys[rows[0]]).all(axis=1)
        yield rows[equal], keys[rows[0]].tolist()
        rows = rows[~equal]
