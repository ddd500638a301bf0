"""Forecasts of series that no stage has touched: the members' own, combined by weight.

Results are by [series, row], on the data's scale.
"""

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Columns, Intervals, Query
from skets.forecast.families import Student
from skets.forecast.record import Record
from skets.models.ets import calibration, components, paths
from skets.models.ets.moments import exact_variances, member_moments
from skets.preprocess import scale


def points(record: Record, batch: Batch, query: Query) -> np.ndarray:
    return scale.restore(record.average(member_moments(record, batch, query).mean), record.info)


def distribution(intervals: Intervals, record: Record, batch: Batch, query: Query) -> Student:
    calibrated = intervals.method == "calibrated"
    each = calibration.member_outlook(record, batch, query, calibrated, exact_variances)
    centre = record.average(each.mean)
    variance = record.average(each.variance + (each.mean - centre[record.owner]) ** 2)
    return Student.about(
        record.info, calibration.degrees_of_freedom(record, calibrated), centre, variance
    )


def sample(
    noise: paths.Noise,
    record: Record,
    batch: Batch,
    query: Query,
    keys: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    return scale.restore(paths.sample(record, batch, query, noise, keys, stop), record.info, True)


def points_and_sampler(
    noise: paths.Noise, record: Record, batch: Batch, query: Query
) -> tuple[np.ndarray, paths.Sampler]:
    """Prepare for totals. As for intervals, every series gets the stream without a name."""
    return points(record, batch, query), paths.in_runs(sample, noise, record, batch, query)


def parts(theta: bool, record: Record, batch: Batch, query: Query) -> Columns:
    sums = components.partial_sums(record, batch, query)
    forecast = scale.restore(sums.total, record.info)
    return components.split(record, query, sums, theta) | {"forecast": forecast}


states = components.states
level_and_coefficients = components.level_and_coefficients
