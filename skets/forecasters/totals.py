"""Totals over time: the sum of the point forecasts, and quantiles of the sums of paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skets.forecasters import faults
from skets.models.batch import Workers, chunks
from skets.models.predict import kinds, paths
from skets.models.predict.forecast import Forecast, Intervals
from skets.panel.fitted import Answers
from skets.panel.panel import Panel
from skets.panel.totals import Periods, periods_of, steps_to_finish

PATH_SHARE = 5
"""A total takes one in so many of ``n_paths``. At the default that is 1,000, which puts the
probability below a 95% quantile within 0.7 points of it, as a standard error."""

_CHUNK_SCALE = 16  # about a million simulated values at a time


def noise_for(intervals: Intervals) -> paths.Noise:
    """Return the noise whose paths have, at each step, the distribution of the intervals."""
    return paths.Noise(
        repetitions=max(intervals.n_paths // PATH_SHARE, 2),
        seed=intervals.seed,
        source="bootstrap" if intervals.method == "bootstrap" else None,
        calibrated=intervals.method == "calibrated",
        centred=True,
    )


def require_future(panel: Panel, positions: np.ndarray) -> None:
    if (positions < panel.stop[:, None]).any():
        raise ValueError(
            "predict_total takes future steps in fh. To include what a period under way has "
            'seen, name the period, as in by="MS".'
        )


def warn_of_gaps(missing: int) -> None:
    if missing:
        faults.warn(
            f"{missing:,} value(s) are missing in the period under way, and add nothing to its "
            "total. Fill them in with update."
        )


def warn_of_unfinished(panel: Panel, periods: Periods, by: Any) -> None:
    """Warn of the series that get no total, since the horizon finishes none of their periods."""
    lacking = np.flatnonzero(np.bincount(periods.group, minlength=panel.groups) == 0)
    if not len(lacking):
        return
    outcome = ", so the result is empty"
    if len(periods.group):
        count = len(lacking) * len(panel.columns)
        outcome = f" for {count:,} series, first {panel.name(lacking[0])}, which the result omits"
    steps = steps_to_finish(panel, lacking[0], by)
    remedy = "Choose a shorter period." if steps is None else f"fh={steps} would finish the first."
    faults.warn(f"fh finishes no period of by={by!r}{outcome}. {remedy}")


def table(answers: Answers, by: Any, alpha: Sequence[float]) -> pd.DataFrame:
    """Return the mean and the quantiles of each series' totals."""
    panel = answers.fitted.panel
    require_future(panel, answers.positions)
    periods = periods_of(panel, answers.positions, by)
    warn_of_unfinished(panel, periods, by)
    cells = sparse.kron(sparse.eye_array(len(panel.columns)), periods.cells, "csr")
    values = (cells @ answers.forecast.points().ravel())[:, None]
    if alpha:
        series = (panel.groups * np.arange(len(panel.columns))[:, None] + periods.group).ravel()
        values = np.hstack([values, quantiles(answers, cells, series, alpha)])
    observed, missing = periods.observed(panel)
    warn_of_gaps(missing)
    values += observed.reshape(-1, 1)
    return pd.DataFrame(values, periods.row_labels(panel), ["mean", *alpha])


def quantiles(
    answers: Answers, cells: sparse.csr_array, series: np.ndarray, alpha: Sequence[float]
) -> np.ndarray:
    """Return ``[total, probability]``. Total k adds up ``cells[k]``, which ``series[k]`` owns.

    Paths are drawn for a few series at a time, and reduced at once.
    """
    forecast, panel = answers.forecast, answers.fitted.panel
    noise, stop = noise_for(answers.fitted.intervals), panel.model_stop
    rows = answers.positions.shape[1]
    steps = forecast.query.positions.max(axis=1) - stop + 1
    parts = chunks(steps * noise.repetitions + forecast.batch.lengths, _CHUNK_SCALE)

    def job(at: slice) -> tuple[Any, ...]:
        part = Forecast(
            forecast.record.take(at), forecast.batch.take(at), forecast.query.take(at), Workers()
        )
        own = cells[slice(*np.searchsorted(series, [at.start, at.stop]))]
        return part, noise, stop[at], own[:, at.start * rows : at.stop * rows], alpha

    return np.concatenate(list(forecast.workers.map(_reduce, map(job, parts), len(parts))))


def _reduce(
    forecast: Forecast,
    noise: paths.Noise,
    stop: np.ndarray,
    cells: sparse.csr_array,
    alpha: Sequence[float],
) -> np.ndarray:
    # As for intervals, every series gets the same stream: its quantiles then scale exactly with
    # its data, and a small revision moves them little.
    record, batch, query, workers = forecast
    sums, rows = np.zeros((cells.shape[0], noise.repetitions)), query.positions.shape[1]
    for _, own, part, data in kinds.groups(record, batch):  # each kind has its own size of chunk
        keys = np.empty((len(own), 0), np.uint64)
        drawn = Forecast(part, data, query.take(own), workers).sample(noise, keys, stop[own])
        columns = (rows * own[:, None] + np.arange(rows)).ravel()
        sums += cells[:, columns] @ drawn.reshape(-1, noise.repetitions)
    # A quantile is one of the sums, so that of whole numbers is whole.
    return np.quantile(sums, alpha, axis=1, method="inverted_cdf").T
