"""Sample paths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.query import Query
from skets.distributions.draws import Draws, Noise, Sampler, Use, draws_of, from_distribution
from skets.kernels import paths, runs
from skets.kernels.layout import Kind
from skets.models.ets import calibration, filtering
from skets.models.ets.members import Ensemble, Members
from skets.models.ets.moments import member_moments, summed_responses
from skets.preprocess import scale


def _pick_members(fit: Ensemble, i: int, draws: Draws, model: np.ndarray) -> None:
    """Move each path of series i from its heaviest member to one drawn by weight."""
    first, last = fit.offsets[i : i + 2]
    if last - first > 1:
        edges = np.cumsum(fit.members.stats["weight"][first : last - 1])
        model += np.searchsorted(edges, draws.uniform(Use.MEMBER))


def _error_pools(fit: Ensemble, batch: Batch, centred: bool) -> Callable[[int], np.ndarray]:
    """Return a function from a member to its innovations in the sample."""
    trace = filtering.replay(fit, batch, batch.lengths, filtering.ERRORS)

    def pool(member: int) -> np.ndarray:
        innovations = trace.rows[runs.INNOVATION, trace.offsets[member] : trace.offsets[member + 1]]
        skipped = 2 * fit.members.forms["dynamic"][member]  # a line needs two values
        innovations = innovations[~np.isnan(innovations)][skipped:]
        return innovations - centred * innovations.mean() if len(innovations) else np.zeros(1)

    return pool


def with_relative_errors(fit: Ensemble, batch: Batch) -> Members:
    """Return the same models with their errors taken relative to the fitted values."""
    forms, stats = fit.members.forms.copy(), fit.members.stats.copy()
    forms["error"] = Kind.MUL.value
    fit = fit._replace(members=fit.members._replace(forms=forms, stats=stats))
    trace = filtering.replay(fit, batch, batch.lengths, filtering.ERRORS)
    if not (trace.totals["sound"] | fit.series.failed[fit.owner]).all():
        raise ValueError('error="mul" needs positive fitted values. Use error="add".')
    seen = np.add.reduceat(~np.isnan(trace.rows[runs.INNOVATION]), trace.offsets[:-1], dtype=float)
    relative = trace.totals["squares"] / seen
    stats["spread"] *= np.where(stats["sigma2"] > 0.0, relative / stats["sigma2"], 0.0)
    stats["sigma2"] = relative
    state = filtering.replay(fit, batch, fit.info["known"], filtering.STATES_ONLY).state
    return fit.members._replace(state=state)


def _walk(fit: Ensemble, model: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    members = fit.members
    start = paths.starts(members.models, fit.time, members.state, np.diff(rows).max())
    paths.simulate(members.models, start, model, rows, values)


def _add_regression(fit: Ensemble, query: Query, model: np.ndarray, values: np.ndarray) -> None:
    for k in range(query.x.shape[2]):
        values += query.x[:, :, k, None] * fit.members.coef[model, k][:, None, :]


def sample(
    fit: Ensemble, batch: Batch, query: Query, noise: Noise, keys: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Simulate ``[series, row, path]`` on the models' scale.

    Each path follows one member, drawn by weight. A row in the sample is its one-step prediction
    plus an innovation. ``keys`` name each series' stream, and given errors start at ``stop``.
    """
    ahead = query.ahead(fit.series)
    steps = np.maximum(ahead.max(axis=1), 1)
    if isinstance(noise.source, np.ndarray):
        return _follow_innovations(fit, query, noise.source, steps, stop - fit.info["known"])

    stats, count, repetitions = fit.members.stats, len(steps), noise.repetitions
    rows = ragged.offsets_of(steps)
    values = np.empty((rows[-1], repetitions))
    model = fit.offsets[:-1, None].repeat(repetitions, axis=1)
    deviation = np.sqrt(stats["spread" if noise.calibrated else "sigma2"])
    pool = None if noise.source is None else _error_pools(fit, batch, noise.centred)
    df = calibration.degrees_of_freedom(fit) if noise.calibrated else None
    stretch, drift = np.empty((2, count, 1, repetitions if noise.calibrated else 0))
    unit = _own_unit(fit)
    for i in range(count):
        draws = draws_of(noise, keys[i])
        _pick_members(fit, i, draws, model[i])
        if df is not None:
            stretch[i] = draws.stretch(df[i])
            drift[i] = draws.normal(Use.DRIFT)
        innovations = values[rows[i] : rows[i + 1]]
        if pool is None:
            draws.innovations(innovations)
            innovations *= deviation[model[i]]
        elif isinstance(noise.source, str):
            _resample(draws, pool, model[i], innovations)
        else:
            first, coming = fit.offsets[i], np.arange(1, steps[i] + 1)
            drawn = from_distribution(noise.source, draws, coming, pool(first), unit[i])
            innovations[:] = drawn * _beside(deviation, model[i], first)

    first_innovations = values[rows[:-1]]
    _walk(fit, model, rows, values)
    wanted = (rows[:-1, None] + np.maximum(ahead, 1) - 1).ravel()
    if len(wanted) != len(values) or (np.diff(wanted) != 1).any():
        values = values[wanted]
    values = values.reshape(count, -1, repetitions)
    _add_regression(fit, query, model, values)
    if noise.calibrated or (ahead < 1).any():
        each = member_moments(fit, batch, query, np.zeros(len(stats)))
        mean, unit = (part[model].transpose(0, 2, 1) for part in (each.mean, each.unit))
        values = np.where((ahead < 1)[:, :, None], mean + unit * first_innovations[:, None], values)
        if noise.calibrated:
            error = calibration.estimation_error(fit, model[:, None], ahead[:, :, None])
            values += drift * deviation[model][:, None] * unit * np.sqrt(error)
            centre = fit.average(each.mean)[:, :, None]
            values = centre + stretch * (values - centre)
    return scale.square_where(fit.members.forms["root"][model][:, None], values)


def standardised(fit: Ensemble, query: Query, noise: Noise, keys: np.ndarray) -> Sampler:
    """Return a sampler of paths that are standard normal in each row.

    Along a path, the rows depend on each other as the errors of one member's forecasts do.
    """
    ahead, members = np.maximum(query.ahead(fit.series), 1), fit.members
    forms = members.forms.copy()
    forms["error"], forms["trend"], forms["dynamic"] = Kind.ADD.value, Kind.ADD.value, False
    forms["season"] = np.minimum(forms["season"], Kind.ADD.value)
    linear, steps = members._replace(forms=forms).models, ahead.max(axis=1)
    start = paths.starts(linear, fit.time, 0.0 * members.state, steps.max())
    owner, each = fit.owner, np.arange(len(forms))[:, None]
    error = calibration.estimation_error(fit, each, ahead[owner])
    total = summed_responses(fit, steps.max())[each, ahead[owner] - 1] + error
    error, total = np.sqrt(error).T.copy(), np.sqrt(total).T.copy()

    def draw(at: slice) -> np.ndarray:
        rows = ragged.offsets_of(steps[at])
        values = np.empty((rows[-1], noise.repetitions))
        model = fit.offsets[:-1][at, None].repeat(noise.repetitions, axis=1)
        drift = np.empty(model.shape)
        for k, i in enumerate(range(len(steps))[at]):
            draws = draws_of(noise, keys[i])
            _pick_members(fit, i, draws, model[k])
            drift[k] = draws.normal(Use.DRIFT)
            draws.innovations(values[rows[k] : rows[k + 1]])
        paths.simulate(linear, start, model, rows, values)
        wanted = rows[:-1, None] + ahead[at] - 1
        found = np.empty((*wanted.shape, noise.repetitions))
        paths.standardise(values, wanted, model, drift, error, total, found)
        return found

    return draw


def _resample(
    draws: Draws, pool: Callable[[int], np.ndarray], model: np.ndarray, innovations: np.ndarray
) -> None:
    """Fill one series' innovations from the errors of each path's member."""
    uniform = draws.uniform(Use.STEP, np.arange(1, len(innovations) + 1))
    for member in np.unique(model):
        errors, own = np.sort(pool(member)) if draws.tied else pool(member), model == member
        innovations[:, own] = errors[(uniform[:, own] * len(errors)).astype(int)]


def _beside(deviation: np.ndarray, members: np.ndarray, heaviest: Any) -> np.ndarray:
    """Return what turns the heaviest member's innovation into an equally rare one of another."""
    return np.where(members == heaviest, 1.0, deviation[members] / deviation[heaviest])


def _follow_innovations(
    fit: Ensemble, query: Query, given: np.ndarray, steps: np.ndarray, gap: np.ndarray
) -> np.ndarray:
    """Feed the same innovations to every member and average the paths, as the forecast does."""
    owner, members = fit.owner, np.arange(len(fit.owner))
    deviation = np.sqrt(fit.members.stats["sigma2"])
    size = _beside(deviation, members, fit.offsets[:-1][owner]) * _own_unit(fit)[owner]
    rows = ragged.offsets_of(steps[owner])
    values = np.zeros((rows[-1], given.shape[1]))
    lengths = (steps - gap)[owner]
    innovations = given[ragged.spans(0 * lengths, lengths)] * size.repeat(lengths)[:, None]
    values[ragged.spans(rows[:-1] + gap[owner], lengths)] = innovations
    model = members[:, None].repeat(given.shape[1], axis=1)
    _walk(fit, model, rows, values)
    values = values[rows[:-1, None] + query.ahead(fit.series)[owner] - 1]
    _add_regression(fit, query.take(owner), model, values)
    values = scale.square_where(fit.members.forms["root"][:, None, None], values)
    return fit.average(values.reshape(len(owner), -1)).reshape(len(steps), -1, given.shape[1])


def _own_unit(fit: Ensemble) -> np.ndarray:
    """Return what puts a user's innovation on each series' scale. Relative ones have none."""
    forms, unit = fit.members.forms[fit.offsets[:-1]], np.ldexp(1.0, -fit.info["exponent"])
    unit = np.where(forms["root"], 0.5 * np.sqrt(unit), unit)  # as for Box-Cox with lambda 0.5
    return np.where(forms["error"] == Kind.MUL.value, 1.0, unit)
