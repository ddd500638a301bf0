"""Move fitted models through data."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.kernels import runs
from skets.kernels.layout import Data
from skets.models.ets.members import Ensemble
from skets.preprocess import adjustment

STATES_ONLY, PREDICTIONS, ERRORS = 0, runs.PREDICTION + 1, runs.SEASON + 1
"""How many rows of the trace to keep."""


class Trace(NamedTuple):
    """What a run leaves, member after member."""

    rows: np.ndarray  # [row of the trace, step]
    offsets: np.ndarray  # of each member's steps
    state: np.ndarray
    totals: np.ndarray
    copies: np.ndarray  # [series, origin]: the heaviest member's states at the given origins


def run(
    fit: Ensemble,
    data: Data,
    state: np.ndarray,
    start: np.ndarray,
    rows: int,
    discount: np.ndarray | float = 0.0,
    origins: np.ndarray | None = None,
) -> Trace:
    """Run each member through the data, from a state at its series' position ``start``."""
    owner, models = fit.owner, fit.members.models
    time = start - fit.info["lead"]
    offsets = ragged.offsets_of((data.end - data.begin - time)[owner])
    ends, slots = np.empty((2, models.periods.shape[1]), np.int64)
    totals = np.empty(len(owner), runs.TOTALS)
    origins = np.empty((len(start), 0), np.int64) if origins is None else origins
    copies = np.empty((*origins.shape, state.shape[1]))
    job = runs.Passes(
        owner, time[owner], state.copy(), offsets, totals, origins, copies, ends, slots
    )
    job.totals["discount"] = discount
    trace = np.zeros((rows, offsets[-1] if rows else 0))
    runs.run(data, models, job, trace.reshape(-1), rows)
    return Trace(trace, offsets, job.state, job.totals, copies)


def replay(fit: Ensemble, batch: Batch, stop: np.ndarray, rows: int) -> Trace:
    """Run each member from its initial state through the first ``stop`` values of its series."""
    start = np.zeros(len(stop), np.int64)
    data = adjustment.view(batch, fit.series, start, stop)
    return run(fit, data, fit.members.initial, start, rows)


def project(fit: Ensemble, steps: int, rows: int) -> Trace:
    """Run each member ``steps`` on from its last observation, through missing values."""
    known = fit.info["known"]
    begin = fit.info["lead"] - known  # so that every series reads the same NaNs
    data = Data(np.full(steps, np.nan), np.empty((0, 0)), begin, np.full(len(begin), steps))
    return run(fit, data, fit.members.state, known, rows)
