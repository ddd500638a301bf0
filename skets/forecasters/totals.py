"""Totals over time: the sum of the point forecasts, and quantiles of the sums of paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skets.core.batch import Batch, chunks
from skets.core.query import Intervals, Query
from skets.distributions.draws import Noise
from skets.forecast.forecast import Forecast, samplers
from skets.forecast.record import Record
from skets.forecasters import caller
from skets.panel.fitted import Answers, Totals
from skets.panel.panel import Panel
from skets.panel.totals import Periods, periods_of, steps_to_finish

PATH_SHARE = 5
"""A total takes one in so many of ``n_paths``. At the default that is 1,000, which puts the
probability below a 95% quantile within 0.7 points of it, as a standard error."""

_CHUNK_SCALE = 4  # of the histories that are prepared together
_RUN_SCALE = 8  # of the simulated values that are held at a time


def _warn_of_unfinished(panel: Panel, periods: Periods, by: Any) -> None:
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
    caller.warn(f"fh finishes no period of by={by!r}{outcome}. {remedy}")


def table(answers: Answers, by: Any, alpha: Sequence[float]) -> pd.DataFrame:
    """Return the mean and the quantiles of each series' totals."""
    remedy = 'To include what a period under way has seen, name the period, as in by="MS".'
    panel = answers.in_future("predict_total", remedy).panel
    periods = periods_of(panel, answers.positions, by)
    _warn_of_unfinished(panel, periods, by)
    cells = sparse.kron(sparse.eye_array(len(panel.columns)), periods.cells, "csr")
    series = (panel.groups * np.arange(len(panel.columns))[:, None] + periods.group).ravel()
    values = answers.predictions.totals(Totals(cells, series, alpha))
    observed, missing = answers.fitted.observed(periods)
    if missing:
        caller.warn(
            f"{missing:,} value(s) are missing in the period under way, and add nothing to its "
            "total. Fill them in with update."
        )
    values += observed.reshape(-1, 1)
    return pd.DataFrame(values, periods.row_labels(panel), ["mean", *alpha])


def estimate(forecast: Forecast, intervals: Intervals, wanted: Totals) -> np.ndarray:
    """Answer ``Predictions.totals`` from paths, whose steps have the intervals' distribution."""
    record, batch, query, workers = forecast
    if not wanted.alpha:
        return (wanted.cells @ forecast.points().ravel())[:, None]
    noise = Noise(
        repetitions=max(intervals.n_paths // PATH_SHARE, 2),
        seed=intervals.seed,
        source="bootstrap" if intervals.method == "bootstrap" else None,
        calibrated=intervals.method == "calibrated",
        centred=True,
    )
    steps, rows = forecast.steps(noise.repetitions), query.positions.shape[1]
    parts = chunks(batch.lengths + record.costs(steps, False, batch.lengths, 0), _CHUNK_SCALE)

    def job(at: slice) -> tuple[Any, ...]:
        return record.take(at), batch.take(at), query.take(at), noise, wanted.of_run(at, rows)[1]

    return np.concatenate(list(workers.map(_reduce, map(job, parts), len(parts))))


@np.errstate(all="ignore")
def _reduce(record: Record, batch: Batch, query: Query, noise: Noise, wanted: Totals) -> np.ndarray:
    """Draw the paths of a few series at a time, and reduce them while they are in the cache.

    As for intervals, every series gets the same stream: its quantiles then scale exactly with its
    data, and a small revision moves them little.
    """
    found, rows = np.empty((len(wanted.series), 1 + len(wanted.alpha))), query.positions.shape[1]
    # A quantile is one of the sums, so that of whole numbers is whole.
    ranks = np.ceil(np.multiply(wanted.alpha, noise.repetitions) - 1.0).astype(int).clip(0)
    costs = query.ahead(record.series).max(axis=1).clip(1) * noise.repetitions
    for own, points, draw in samplers(noise, record, batch, query):
        totals, theirs = wanted.of_series(own, rows)
        found[totals, 0] = theirs.cells @ points.ravel()
        for run in chunks(costs[own], _RUN_SCALE):
            at, part = theirs.of_run(run, rows)
            sums = np.sort(part.cells @ draw(run).reshape(-1, noise.repetitions))
            found[totals[at], 1:] = np.where(np.isnan(sums[:, -1:]), np.nan, sums[:, ranks])
    return found
