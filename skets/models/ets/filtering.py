"""Move fitted models through data."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.forecast.record import Record
from skets.kernels import runs
from skets.kernels.layout import Data
from skets.preprocess import pipeline

STATES_ONLY, PREDICTIONS, ERRORS = 0, runs.PREDICTION + 1, runs.SEASON + 1
"""How many rows of the trace to keep."""


class Trace(NamedTuple):
    """What a run leaves, member after member."""

    rows: np.ndarray  # [row of the trace, step]
    offsets: np.ndarray  # of each member's steps
    state: np.ndarray
    totals: np.ndarray
    copies: np.ndarray  # [member, origin]: its states at the origins that were asked for


def run(
    record: Record,
    data: Data,
    state: np.ndarray,
    start: np.ndarray,
    rows: int,
    fade: np.ndarray | float = 0.0,
    origins: np.ndarray | None = None,
) -> Trace:
    """Run each member through the data, from a state at its series' position ``start``."""
    owner, models = record.owner, record.members.models
    time = start - record.info["lead"]
    offsets = ragged.offsets_of((data.end - data.begin - time)[owner])
    ends, slots = np.empty((2, models.periods.shape[1]), np.int64)
    totals = np.empty(len(owner), runs.TOTALS)
    origins = np.empty((len(start), 0), np.int64) if origins is None else origins
    copies = np.empty((len(owner), origins.shape[1], state.shape[1]))
    job = runs.Runs(owner, time[owner], state.copy(), offsets, totals, origins, copies, ends, slots)
    job.totals["fade"] = fade
    trace = np.zeros((rows, offsets[-1] if rows else 0))
    runs.run(data, models, job, trace.reshape(-1), rows)
    return Trace(trace, offsets, job.state, job.totals, copies)


def replay(record: Record, batch: Batch, stop: np.ndarray, rows: int) -> Trace:
    """Run each member from its initial state through the first ``stop`` values of its series."""
    start = np.zeros(len(stop), np.int64)
    data = pipeline.view(batch, record.series, start, stop)
    return run(record, data, record.members.initial, start, rows)


def project(record: Record, steps: np.ndarray, rows: int) -> Trace:
    """Run each member ``steps`` on from its last observation, through missing values."""
    known = record.info["known"]
    begin = record.info["lead"] - known  # so that every series reads the same NaNs
    data = Data(np.full(steps.max(), np.nan), np.empty((0, 0)), begin, steps.copy())
    return run(record, data, record.members.state, known, rows)


def rewind(record: Record, batch: Batch, stop: np.ndarray) -> Record:
    """Return the record as it would stand after the first ``stop`` values, with its parameters."""
    series = record.series._replace(info=record.info.copy())
    series, series.info["known"], _ = pipeline.look_again(series, batch, stop)
    record = record._replace(series=series)
    state = replay(record, batch, series.info["known"], STATES_ONLY).state
    return record._replace(members=record.members._replace(state=state))
