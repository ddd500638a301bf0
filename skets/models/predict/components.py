"""The parts of a fit and of a forecast."""

import numpy as np

from skets.kernels import runs
from skets.kernels.layout import LEVEL, LINE_DECAY, LINE_MEAN, LINE_SLOPE, TREND, Kind
from skets.models import ragged
from skets.models.batch import Batch
from skets.models.predict import filtering
from skets.models.predict.moments import Query, member_moments, regression
from skets.models.prepare import scale
from skets.models.record import Record, one_each

Columns = dict[str, np.ndarray]


def _rows(record: Record, batch: Batch) -> np.ndarray:
    """Return the batch's row for each step of a whole trace."""
    return ragged.spans(batch.offsets[:-1][record.owner], batch.lengths[record.owner])


def _effect(record: Record, batch: Batch) -> np.ndarray:
    """Return what the regressors add at each step of a whole trace."""
    coef = record.members.coef.repeat(batch.lengths[record.owner], axis=0)
    return (batch.x[_rows(record, batch)] * coef).sum(axis=1)


def fitted_values(record: Record, batch: Batch) -> np.ndarray:
    """Return the one-step prediction for each row of the batch."""
    trace = filtering.replay(record, batch, batch.lengths, filtering.PREDICTIONS)
    weights = record.members.stats["weight"].repeat(batch.lengths[record.owner])
    each = trace.rows[runs.PREDICTION] + _effect(record, batch)
    total = np.bincount(_rows(record, batch), weights * each, len(batch.values))
    return scale.restore(total, record.info.repeat(batch.lengths))


def in_sample(record: Record, batch: Batch) -> Columns:
    """Return the heaviest model's states after each row, and the errors of the forecaster."""
    fitted = fitted_values(record, batch)
    lead = one_each(record.series, record.heaviest)
    members, lengths = lead.members, batch.lengths
    trace = filtering.replay(lead, batch, lengths, runs.NEW_SEASONS + members.periods.shape[1]).rows
    forms, exponent = members.forms.repeat(lengths), record.info["exponent"].repeat(lengths)
    periods = members.periods.repeat(lengths, axis=0)
    multiplies = forms["season"] == Kind.MUL.value

    def rescale(values: np.ndarray, ratio: np.ndarray | bool = False) -> np.ndarray:
        return np.where(ratio, values, np.ldexp(values, exponent))

    seasons = np.where(periods.T > 0, trace[runs.NEW_SEASONS :], multiplies)
    columns = {
        "level": rescale(trace[runs.NEW_LEVEL]),
        "trend": rescale(trace[runs.NEW_TREND], forms["trend"] == Kind.MUL.value),
        "seasonal": rescale(np.where(multiplies, seasons.prod(0), seasons.sum(0)), multiplies),
    }
    if (np.count_nonzero(record.series.periods, axis=1) > 1).any():
        for period in np.unique(record.series.periods[record.series.periods > 0]):
            used = period == periods.T
            own = np.where(used.any(axis=0), (seasons * used).sum(axis=0), multiplies)
            columns[f"seasonal_{period}"] = rescale(own, multiplies)
    if batch.x.shape[1]:
        columns["regression"] = rescale(_effect(lead, batch))
    deviation = np.sqrt(members.stats["sigma2"]).repeat(lengths)
    shock = trace[runs.SHOCK]
    standardised = np.where(deviation == 0.0, 0.0 * shock, shock / deviation)
    residual = batch.values - fitted
    return columns | {"fitted": fitted, "residual": residual, "standardised_residual": standardised}


def ahead(record: Record, batch: Batch, query: Query, theta: bool) -> Columns:
    """Split the forecast into parts that add or multiply as the heaviest model's do."""
    owner, steps, members = record.owner, query.ahead(record), record.members
    trace = filtering.project(record, np.full(len(steps), steps.max()), filtering.ERRORS)
    cells = trace.offsets[:-1, None] + steps[owner] - 1
    base, season = (trace.rows[row].take(cells) for row in (runs.BASE, runs.SEASON))
    multiplies = (members.forms["season"] == Kind.MUL.value)[:, None]
    mean = record.average(np.where(multiplies, base * season, base + season))
    total = record.average(member_moments(record, batch, query).mean)
    base, first = record.average(base), record.offsets[:-1]
    exponent = record.info["exponent"][:, None]
    seasonal = np.where(multiplies[first], mean / base, np.ldexp(mean - base, exponent))
    if theta:
        trend = _theta_line(record, base, steps)
        ses = base - members.rates["pull"][:, None] * trend
        columns = {"trend": np.ldexp(trend, exponent), "ses": np.ldexp(ses, exponent)}
    else:
        level = record.average(members.state[:, [LEVEL]]) + np.zeros_like(base)
        grows = (members.forms["trend"] == Kind.MUL.value)[first, None]
        trend = np.where(grows, base / level, np.ldexp(base - level, exponent))
        columns = {"level": np.ldexp(level, exponent), "trend": trend}
    columns["seasonal"] = seasonal
    effect = record.average(regression(record, query) + np.zeros(cells.shape))
    if query.x.shape[2]:
        columns["regression"] = np.ldexp(effect, exponent)
    if members.forms["ar"].any():
        columns["autoregression"] = np.ldexp(total - mean - effect, exponent)
    columns["forecast"] = scale.restore(total, record.info)
    return {name: values.ravel() for name, values in columns.items()}


def _theta_line(record: Record, base: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the line's term in each Theta forecast, before it is weighted by 1 - 1/theta."""
    members, n = record.members, record.info["known"] - record.info["lead"]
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
