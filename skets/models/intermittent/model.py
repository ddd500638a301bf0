"""Forecasts of sparse demand. They are worked out from the history, so they keep no state."""

from typing import Any, NamedTuple

import numpy as np

from skets.core import draws
from skets.core.batch import Batch, Steps
from skets.core.query import Columns, Intervals, Query
from skets.forecast.families import Demand
from skets.forecast.record import Record
from skets.kernels.sparse import Demands, Levels
from skets.models.ets import paths
from skets.models.intermittent import estimate, pauses, sizes, spells
from skets.preprocess import pipeline, scale, stage
from skets.preprocess.regressors import Regressors


class Factors(NamedTuple):
    """What the levels are multiplied by, at some steps."""

    chance: np.ndarray
    size: np.ndarray


class Outlook(NamedTuple):
    """By [series, row]. Levels are those before the step, and sizes are in the data's units."""

    chance_level: np.ndarray
    size_level: np.ndarray
    factors: Factors
    chances: Levels  # of every member, at the end of the history
    sizes: sizes.Sizes

    @property
    def chance(self) -> np.ndarray:
        return np.minimum(self.chance_level * self.factors.chance, 1.0)

    @property
    def size(self) -> np.ndarray:
        return self.size_level * self.factors.size

    @property
    def mean(self) -> np.ndarray:
        return np.minimum(self.chance * self.size, scale.LARGEST)


def _factors(record: Record, steps: Steps) -> Factors:
    series, chance, size = record.series, record.heaviest, sizes.members_of(record)
    effects = estimate.chance_factor(series, chance.stats["usual"], steps)
    return Factors(
        estimate.seasonal_factor(chance, steps) * effects,
        estimate.seasonal_factor(size, steps) * estimate.size_factor(series, size.coef, steps),
    )


def _outlook(record: Record, batch: Batch, query: Query) -> Outlook:
    info, owner, shape = record.info, record.owner, query.positions.shape
    past = estimate.history(record.series, batch, info["known"])
    pattern, inside = _factors(record, past.steps), query.ahead(record) < 1
    looks_back = bool(inside.any())
    chances = estimate.run(
        past.occurred, pattern.chance, record.members, owner, estimate.CHANCE_PRIOR, looks_back
    )
    paused = pauses.find(record, past, pattern.chance)
    seen = sizes.of_history(record, past, pattern.size, paused.resumed)
    chance = record.average((chances.total / chances.mass)[:, None]) + np.zeros(shape)
    chance = paused.recovered(chance, query.ahead(record))
    size = seen.mean[:, None] + np.zeros(shape)
    if looks_back and len(chances.trace):
        each, time = np.arange(len(info)), np.maximum(query.positions - info["lead"][:, None], 0)
        earlier = chances.trace.take(chances.column[:-1, None] + time[owner], mode="clip")
        chance = np.where(inside, record.average(earlier), chance)
        ran = estimate.run(
            past.sizes, pattern.size, sizes.members_of(record), each, estimate.SIZE_PRIOR, True
        )
        earlier = ran.trace.take(ran.column[:-1, None] + time, mode="clip")
        size = np.where(inside, np.ldexp(earlier, info["exponent"][:, None]), size)
    steps = query.steps
    factors = Factors(*(each.reshape(shape) for each in _factors(record, steps)))
    factors.chance[stage.is_closed(record.series, steps).reshape(shape)] = 0.0
    chance[query.positions < 0] = np.nan
    return Outlook(chance, size, factors, chances, seen)


def points(record: Record, batch: Batch, query: Query) -> np.ndarray:
    return _outlook(record, batch, query).mean


def distribution(intervals: Intervals, record: Record, batch: Batch, query: Query) -> Demand:
    return _demand(record, _outlook(record, batch, query))


def _demand(record: Record, outlook: Outlook) -> Demand:
    found, kept = outlook.sizes.ascending().with_unseen(record.heaviest.stats["doubt"])
    demands = Demands(
        chance=outlook.chance * kept[:, None],
        factor=outlook.size_level / outlook.sizes.mean[:, None] * outlook.factors.size,
        whole=found.whole,
        begin=found.sizes.offsets[:-1].copy(),
        end=found.sizes.offsets[1:].copy(),
        sizes=found.sizes.values,
        weights=found.weights,
    )
    return Demand(demands, outlook.size / kept[:, None])


def sample(
    noise: paths.Noise,
    record: Record,
    batch: Batch,
    query: Query,
    keys: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    """Draw demands. Errors that the user supplies are added to the mean instead."""
    if noise.source is not None and not isinstance(noise.source, str):
        return _mean_plus_errors(noise, record, batch, query, keys, stop)
    return _sampler(noise, record, _outlook(record, batch, query), query, keys)(slice(None))


def points_and_sampler(
    noise: paths.Noise, record: Record, batch: Batch, query: Query
) -> tuple[np.ndarray, paths.Sampler]:
    outlook, keys = _outlook(record, batch, query), np.empty((len(record.info), 0), np.uint64)
    return outlook.mean, _sampler(noise, record, outlook, query, keys)


def _sampler(
    noise: paths.Noise, record: Record, outlook: Outlook, query: Query, keys: np.ndarray
) -> paths.Sampler:
    demands, weights = _demand(record, outlook).demands, record.members.stats["weight"]
    rates, ahead = 1.0 / outlook.chances.mass, query.ahead(record)
    rate = np.add.reduceat(weights * rates, record.offsets[:-1])
    sure = record.heaviest.stats["doubt"] == 0.0

    def draw(at: slice) -> np.ndarray:
        values = spells.sample(noise, demands.take(at), rate[at], ahead[at], keys[at])
        for k, i in enumerate(range(len(sure))[at]):
            if sure[i] and not isinstance(keys[i], draws.Tie):
                own = slice(*record.offsets[i : i + 2])
                gain, usual = weights[own] @ rates[own], min(outlook.chance_level[i, 0], 1.0)
                values[k] = spells.sample_without_doubt(
                    noise, demands, i, gain, usual, ahead[i], keys[i]
                )
        return values

    return draw


def _mean_plus_errors(
    noise: paths.Noise,
    record: Record,
    batch: Batch,
    query: Query,
    keys: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    mean = points(record, batch, query)[:, :, None]
    if isinstance(noise.source, np.ndarray):
        errors = noise.source[query.positions - stop[:, None]]
    else:
        errors = np.empty((*query.positions.shape, noise.repetitions))
        for i, own in enumerate(errors):
            one = batch.take(slice(i, i + 1))
            past = one.values - points(record.take(slice(i, i + 1)), one, Query.of_history(one))[0]
            past = past[~np.isnan(past)]
            own[:] = paths.draw(
                noise.source, paths.draws_of(noise, keys[i]), query.ahead(record)[i], past, 1.0
            )
    return np.where(mean > 0.0, np.maximum(mean + errors, 0.0), 0.0)


def _mean_with(record: Record, found: dict[str, Any], outlook: Outlook, query: Query) -> np.ndarray:
    """Return the mean at today's levels, given only some of the stages' findings."""
    members, shape = record.members, query.positions.shape
    if Regressors.__name__ not in found:
        members = members._replace(coef=0.0 * members.coef)
    record = record._replace(series=record.series._replace(found=found), members=members)
    factors, shut = _factors(record, query.steps), stage.is_closed(record.series, query.steps)
    chance = np.minimum(outlook.chance_level * factors.chance.reshape(shape), 1.0)
    return chance * (outlook.size_level * (factors.size * ~shut).reshape(shape))


def parts(theta: bool, record: Record, batch: Batch, query: Query) -> Columns:
    """Split the mean into a level, a seasonal factor and what each stage with a column adds."""
    outlook, series = _outlook(record, batch, query), record.series
    forecast, level = outlook.chance * outlook.size, outlook.chance_level * outlook.size_level
    added: Columns = {"regression": 0.0 * forecast} if query.x.shape[2] else {}
    found, mean = dict(series.found), forecast
    for each in pipeline.in_order(series):  # the reverse of the order in which they are put back
        if name := each.column:
            del found[type(each).__name__]
            without = _mean_with(record, found, outlook, query)
            if name in added or each.acts.any():
                added[name] = added.get(name, 0.0) + (mean - without)
            mean = without
    columns = {
        "level": level,
        "trend": 0.0 * level,
        "seasonal": np.where(level > 0.0, mean / level, 1.0),
        "chance": outlook.chance,
        "size": outlook.size,
    }
    return columns | added | {"forecast": forecast}


def states(record: Record, batch: Batch) -> Columns:
    """Return the parts of each one-step prediction, by [series, position]."""
    query = Query.of_history(batch)
    columns, demand = (
        parts(False, record, batch, query),
        _demand(record, _outlook(record, batch, query)),
    )
    del columns["forecast"]
    mean, variance = demand.moments()
    error = batch.values[query.rows(batch)] - mean
    return columns | {
        "standardised_residual": np.where(variance > 0.0, error / np.sqrt(variance), np.nan)
    }


def level_and_coefficients(record: Record, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    found = Regressors.of(record.series, batch)
    outlook = _outlook(record, batch, Query(record.info["known"][:, None], found.centre[:, None]))
    level, size = outlook.chance_level * outlook.size_level, sizes.members_of(record).coef
    chance = found.coef / record.heaviest.stats["usual"][:, None]
    return level, level * (chance + size + batch.flags * chance * size)
