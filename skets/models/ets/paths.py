"""Sample paths."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.draws import Draws, RecalledDraws, Tie, TiedDraws, Use
from skets.core.query import Query
from skets.core.settings import checks
from skets.forecast.record import Record
from skets.kernels import paths, runs
from skets.kernels.layout import Kind
from skets.models.ets import calibration, filtering
from skets.models.ets.moments import member_moments, summed_responses
from skets.preprocess import scale


class Noise(NamedTuple):
    """Where the shocks come from."""

    repetitions: int
    seed: int
    source: Any = None  # None (normal), "bootstrap", a scipy distribution, or [step, path] shocks
    calibrated: bool = False  # also draw what calibrated intervals add
    centred: bool = False  # take the mean out of the errors, so paths spread about the forecast
    joint: bool | str = False  # whether series move together; "auto" asks each series' record
    stamps: np.ndarray | None = None  # the time stamps that joint paths go by


Sampler = Callable[[slice], np.ndarray]
"""Draws ``[series, row, path]`` for a run of series. What they have in common is done before."""


def streams(record: Record, rank: Callable[[], np.ndarray]) -> np.ndarray:
    """Name a random stream for each series, by its values.

    A series then has the same paths alone and in any panel, and different series have independent
    streams. Series with the same values are told apart in the order of ``rank()``.
    """
    fingerprint = record.info["fingerprint"]
    repeat = np.zeros(len(fingerprint), np.uint64)
    if len(np.unique(fingerprint)) < len(fingerprint):
        order = np.lexsort((rank(), fingerprint))
        ordered = fingerprint[order]
        repeat[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return np.column_stack([fingerprint, repeat])


def draws_of(
    noise: Noise, key: np.ndarray | Tie | Callable[..., np.ndarray], stream: int = 0
) -> Draws:
    """Return a series' random numbers. Other streams are independent of the first."""
    if isinstance(key, Tie):
        return TiedDraws(noise.seed, key, stream, noise.repetitions)
    if callable(key):
        return RecalledDraws(key, stream, noise.repetitions)
    return Draws(noise.seed, key, stream, noise.repetitions)


def in_runs(
    sample: Callable[..., np.ndarray], noise: Noise, record: Record, batch: Batch, query: Query
) -> Sampler:
    """Return a sampler that asks a predictor anew for each run, on the stream without a name."""

    def draw(at: slice) -> np.ndarray:
        part = record.take(at)
        keys = np.empty((len(part.info), 0), np.uint64)
        return sample(noise, part, batch.take(at), query.take(at), keys, part.info["known"])

    return draw


def _pick_members(record: Record, i: int, draws: Draws, model: np.ndarray) -> None:
    """Move each path of series i from its heaviest member to one drawn by weight."""
    first, last = record.offsets[i : i + 2]
    if last - first > 1:
        edges = np.cumsum(record.members.stats["weight"][first : last - 1])
        model += np.searchsorted(edges, draws.uniform(Use.MEMBER))


def _error_pools(record: Record, batch: Batch, centred: bool) -> Callable[[int], np.ndarray]:
    """Return a function from a member to its shocks in the sample."""
    trace = filtering.replay(record, batch, batch.lengths, filtering.ERRORS)

    def pool(member: int) -> np.ndarray:
        shocks = trace.rows[runs.SHOCK, trace.offsets[member] : trace.offsets[member + 1]]
        shocks = shocks[~np.isnan(shocks)][2 * record.members.forms["dynamic"][member] :]
        return shocks - centred * shocks.mean() if len(shocks) else np.zeros(1)

    return pool


def with_relative_errors(record: Record, batch: Batch) -> Record:
    """Return the same models with their errors taken relative to the fitted values."""
    forms, stats = record.members.forms.copy(), record.members.stats.copy()
    forms["error"] = Kind.MUL.value
    record = record._replace(members=record.members._replace(forms=forms, stats=stats))
    trace = filtering.replay(record, batch, batch.lengths, filtering.ERRORS)
    if not (trace.totals["sound"] | record.failed[record.owner]).all():
        raise ValueError('error="mul" needs positive fitted values. Use error="add".')
    seen = np.add.reduceat(~np.isnan(trace.rows[runs.SHOCK]), trace.offsets[:-1], dtype=float)
    relative = trace.totals["squares"] / seen
    stats["spread"] *= np.where(stats["sigma2"] > 0.0, relative / stats["sigma2"], 0.0)
    stats["sigma2"] = relative
    return filtering.rewind(record, batch, record.info["known"])


def _walk(record: Record, model: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    members = record.members
    start = paths.starts(members.models, record.time, members.state, np.diff(rows).max())
    paths.simulate(members.models, start, model, rows, values)


def _add_regression(record: Record, query: Query, model: np.ndarray, values: np.ndarray) -> None:
    for k in range(query.x.shape[2]):
        values += query.x[:, :, k, None] * record.members.coef[model, k][:, None, :]


def sample(
    record: Record, batch: Batch, query: Query, noise: Noise, keys: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """Simulate ``[series, row, path]`` on the models' scale.

    Each path follows one member, drawn by weight. A row in the sample is its one-step prediction
    plus a shock. ``keys`` name each series' stream, and given shocks start at position ``stop``.
    """
    ahead = query.ahead(record)
    steps = np.maximum(ahead.max(axis=1), 1)
    if isinstance(noise.source, np.ndarray):
        return _follow_shocks(record, query, noise.source, steps, stop - record.info["known"])

    stats, count, repetitions = record.members.stats, len(steps), noise.repetitions
    rows = ragged.offsets_of(steps)
    values = np.empty((rows[-1], repetitions))
    model = record.offsets[:-1, None].repeat(repetitions, axis=1)
    deviation = np.sqrt(stats["spread" if noise.calibrated else "sigma2"])
    pool = None if noise.source is None else _error_pools(record, batch, noise.centred)
    freedom = calibration.degrees_of_freedom(record) if noise.calibrated else None
    stretch, drift = np.empty((2, count, 1, repetitions if noise.calibrated else 0))
    unit = _own_unit(record)
    for i in range(count):
        draws = draws_of(noise, keys[i])
        first = record.offsets[i]
        _pick_members(record, i, draws, model[i])
        if freedom is not None:
            stretch[i] = draws.stretch(freedom[i])
            drift[i] = draws.normal(Use.DRIFT)
        shocks = values[rows[i] : rows[i + 1]]
        if pool is None:
            draws.innovations(shocks)
            shocks *= deviation[model[i]]
        else:
            _draw(noise.source, draws, shocks, model[i], pool, first, unit[i])
            if not isinstance(noise.source, str):
                shocks *= _beside(deviation, model[i], first)

    first_shocks = values[rows[:-1]]
    _walk(record, model, rows, values)
    wanted = (rows[:-1, None] + np.maximum(ahead, 1) - 1).ravel()
    if len(wanted) != len(values) or (np.diff(wanted) != 1).any():
        values = values[wanted]
    values = values.reshape(count, -1, repetitions)
    _add_regression(record, query, model, values)
    if noise.calibrated or (ahead < 1).any():
        each = member_moments(record, batch, query, np.zeros(len(stats)))
        mean, unit = (part[model].transpose(0, 2, 1) for part in (each.mean, each.unit))
        values = np.where((ahead < 1)[:, :, None], mean + unit * first_shocks[:, None], values)
        if noise.calibrated:
            error = calibration.estimation_error(record, model[:, None], ahead[:, :, None])
            values += drift * deviation[model][:, None] * unit * np.sqrt(error)
            centre = record.average(each.mean)[:, :, None]
            values = centre + stretch * (values - centre)
    return scale.square_where(record.members.forms["root"][model][:, None], values)


def standardised(record: Record, query: Query, noise: Noise, keys: np.ndarray) -> Sampler:
    """Return a sampler of paths that are standard normal in each row.

    Along a path, the rows depend on each other as the errors of one member's forecasts do.
    """
    ahead, members = np.maximum(query.ahead(record), 1), record.members
    forms = members.forms.copy()
    forms["error"], forms["trend"], forms["dynamic"] = Kind.ADD.value, Kind.ADD.value, False
    forms["season"] = np.minimum(forms["season"], Kind.ADD.value)
    linear, steps = members._replace(forms=forms).models, ahead.max(axis=1)
    start = paths.starts(linear, record.time, 0.0 * members.state, steps.max())
    owner, each = record.owner, np.arange(len(forms))[:, None]
    error = calibration.estimation_error(record, each, ahead[owner])
    total = summed_responses(record, steps.max())[each, ahead[owner] - 1] + error
    error, total = np.sqrt(error).T.copy(), np.sqrt(total).T.copy()

    def draw(at: slice) -> np.ndarray:
        rows = ragged.offsets_of(steps[at])
        values = np.empty((rows[-1], noise.repetitions))
        model = record.offsets[:-1][at, None].repeat(noise.repetitions, axis=1)
        drift = np.empty(model.shape)
        for k, i in enumerate(range(len(steps))[at]):
            draws = draws_of(noise, keys[i])
            _pick_members(record, i, draws, model[k])
            drift[k] = draws.normal(Use.DRIFT)
            draws.innovations(values[rows[k] : rows[k + 1]])
        paths.simulate(linear, start, model, rows, values)
        found = np.empty((*ahead[at].shape, noise.repetitions))
        paths.standardise(
            values, rows[:-1, None] + ahead[at] - 1, model, drift, error, total, found
        )
        return found

    return draw


def _draw(
    source: Any,
    draws: Draws,
    shocks: np.ndarray,
    model: np.ndarray,
    pool: Callable[[int], np.ndarray],
    heaviest: int,
    unit: float,
) -> None:
    """Fill one series' shocks from each member's errors, or the heaviest's from a distribution."""
    ahead = np.arange(1, len(shocks) + 1)
    if isinstance(source, str):
        uniform = draws.uniform(Use.STEP, ahead)
        for member in np.unique(model):
            errors, own = np.sort(pool(member)) if draws.tied else pool(member), model == member
            shocks[:, own] = errors[(uniform[:, own] * len(errors)).astype(int)]
        return
    shocks[:] = draw(source, draws, ahead, pool(heaviest), unit)


def draw(
    source: Any, draws: Draws, ahead: np.ndarray, errors: np.ndarray, unit: float
) -> np.ndarray:
    """Draw from a frozen scipy distribution, times ``unit``, or from one fitted to the errors."""
    if not callable(source):
        return unit * draws.from_scipy(source, ahead)
    size = errors.std()  # scipy's optimisers expect values near one
    if not size > 0.0:
        return np.full((len(ahead), draws.paths), errors[0])
    return size * draws.from_scipy(source(*source.fit(errors / size)), ahead)


def _beside(deviation: np.ndarray, members: np.ndarray, heaviest: Any) -> np.ndarray:
    """Return what turns a shock of the heaviest member into an equally rare one of another."""
    return np.where(members == heaviest, 1.0, deviation[members] / deviation[heaviest])


def _follow_shocks(
    record: Record, query: Query, given: np.ndarray, steps: np.ndarray, gap: np.ndarray
) -> np.ndarray:
    """Feed the same shocks to every member and average the paths, as the forecast does."""
    owner, members = record.owner, np.arange(len(record.owner))
    deviation = np.sqrt(record.members.stats["sigma2"])
    size = _beside(deviation, members, record.offsets[:-1][owner]) * _own_unit(record)[owner]
    rows = ragged.offsets_of(steps[owner])
    values = np.zeros((rows[-1], given.shape[1]))
    lengths = (steps - gap)[owner]
    shocks = given[ragged.spans(np.zeros_like(lengths), lengths)] * size.repeat(lengths)[:, None]
    values[ragged.spans(rows[:-1] + gap[owner], lengths)] = shocks
    model = members[:, None].repeat(given.shape[1], axis=1)
    _walk(record, model, rows, values)
    values = values[rows[:-1, None] + query.ahead(record)[owner] - 1]
    _add_regression(record, query.take(owner), model, values)
    values = scale.square_where(record.members.forms["root"][:, None, None], values)
    return record.average(values.reshape(len(owner), -1)).reshape(len(steps), -1, given.shape[1])


def _own_unit(record: Record) -> np.ndarray:
    """Return what puts a user's shock on each series' scale. Relative shocks have none."""
    forms, unit = record.members.forms[record.offsets[:-1]], np.ldexp(1.0, -record.info["exponent"])
    unit = np.where(forms["root"], 0.5 * np.sqrt(unit), unit)  # as for Box-Cox with lambda 0.5
    return np.where(forms["error"] == Kind.MUL.value, 1.0, unit)


def read_source(random_errors: Any, steps: int, repetitions: int) -> Any:
    """Check ``random_errors``, and return it as ``Noise.source``."""
    if random_errors is None or hasattr(random_errors, "rvs"):
        if callable(random_errors) and not hasattr(random_errors, "fit"):
            raise TypeError("random_errors cannot be fitted to the errors. Freeze it: dist(...).")
        return random_errors
    if isinstance(random_errors, str):
        return checks.one_of("random_errors", random_errors, ("bootstrap",))
    try:
        shocks = np.asarray(random_errors, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            'random_errors must be None, "bootstrap", a scipy distribution or an array of '
            f"numbers; got {random_errors!r}."
        ) from error
    shocks = shocks[:, None] if shocks.ndim == 1 else shocks
    if shocks.shape != (steps, repetitions):
        raise ValueError(
            f"random_errors must have the shape (steps, repetitions) = {(steps, repetitions)}; "
            f"got {shocks.shape}."
        )
    if not np.isfinite(shocks).all():
        raise ValueError("random_errors must be finite.")
    return shocks
