"""Forecasts of sparse demand. They are worked out from the history, so they keep no state."""

from typing import Any, NamedTuple

import numpy as np

from skets.kernels.layout import LEVEL
from skets.kernels.sparse import Demands, Levels
from skets.models import ragged
from skets.models.batch import Batch, Steps
from skets.models.estimate import sparse
from skets.models.predict import paths
from skets.models.predict.families import Demand
from skets.models.predict.query import Columns, Intervals, Query
from skets.models.record import Members, Record
from skets.models.stages import pipeline, scale, stage
from skets.models.stages.regressors import Regressors

_FAINTEST = 1e-4  # a size that has faded below this beside the latest is forgotten
_LARGEST_RATIO = 4.0  # of a size to its level; beyond that the level itself has moved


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
    sizes: ragged.Lists  # the past ones without their pattern, oldest first
    weights: np.ndarray
    whole: np.ndarray

    @property
    def chance(self) -> np.ndarray:
        return np.minimum(self.chance_level * self.factors.chance, 1.0)

    @property
    def size(self) -> np.ndarray:
        return self.size_level * self.factors.size


def _size_members(record: Record) -> Members:
    return ragged.take(record.members, record.offsets[1:] - 1)


def _factors(record: Record, steps: Steps) -> Factors:
    series, chance, size = record.series, record.heaviest, _size_members(record)
    effects = sparse.chance_factor(series, chance.stats["usual"], steps)
    return Factors(
        sparse.seasonal_factor(chance, steps) * effects,
        sparse.seasonal_factor(size, steps) * sparse.size_factor(series, size.coef, steps),
    )


def _fading_weights(size: Members, owner: np.ndarray) -> np.ndarray:
    """Return the weight of each past size, given their series in order. The latest has 1."""
    age = np.searchsorted(owner, owner, side="right") - 1 - np.arange(len(owner))
    weights = np.exp(age * np.log1p(-size.stats["fading"])[owner])
    return np.where(weights >= _FAINTEST, weights, 0.0)


def _past_sizes(
    record: Record, past: sparse.History, pattern: np.ndarray
) -> tuple[ragged.Lists, np.ndarray, np.ndarray]:
    """Return each series' sizes at today's level, their weights, and whether all are whole."""
    size, exponent, count = _size_members(record), record.info["exponent"], len(record.info)
    at = np.flatnonzero(past.sizes.y > 0.0)
    owner = past.steps.owner[at]
    values = np.ldexp(past.sizes.y[at], exponent[owner])
    whole = np.bincount(owner, values != np.floor(values), count) == 0
    values /= pattern[at]
    if (moving := size.rates["alpha"] > size.stats["fading"]).any():
        values = np.where(moving[owner], _at_last_level(record, past, pattern, at), values)
    if len(bare := np.flatnonzero(np.bincount(owner, minlength=count) == 0)):
        first = np.ldexp(size.initial[bare, LEVEL], exponent[bare])
        owner, values = np.append(owner, bare), np.append(values, first)
    sizes = ragged.Lists.grouped(values, owner, count)
    owner = sizes.owner
    kept = (weights := _fading_weights(size, owner)) > 0.0
    sizes = ragged.Lists(sizes.values[kept], ragged.offsets_of(np.bincount(owner[kept])))
    weights = weights[kept]
    return sizes, weights / np.add.reduceat(weights, sizes.offsets[:-1])[sizes.owner], whole


def _at_last_level(
    record: Record, past: sparse.History, pattern: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Return the sizes at these steps, each moved from the level of its day to the last one."""
    size, owner = _size_members(record), past.steps.owner[at]
    each = np.arange(len(record.info))
    ran = sparse.run(past.sizes, pattern, size, each, sparse.SIZE_PRIOR, trace=True)
    ratios = np.minimum(past.sizes.y[at] / (pattern[at] * ran.trace[at]), _LARGEST_RATIO)
    weights = _fading_weights(size, owner)
    total, mass = (np.bincount(owner, terms, len(each)) for terms in (weights * ratios, weights))
    level = np.ldexp(ran.total / ran.mass, record.info["exponent"])
    return ratios * (level * mass / total)[owner]


def _outlook(record: Record, batch: Batch, query: Query) -> Outlook:
    info, owner, shape = record.info, record.owner, query.positions.shape
    past = sparse.history(record.series, batch, info["known"])
    pattern, inside = _factors(record, past.steps), query.ahead(record) < 1
    looks_back = bool(inside.any())
    chances = sparse.run(
        past.occurred, pattern.chance, record.members, owner, sparse.CHANCE_PRIOR, looks_back
    )
    sizes, weights, whole = _past_sizes(record, past, pattern.size)
    chance = record.average((chances.total / chances.mass)[:, None]) + np.zeros(shape)
    size = np.add.reduceat(sizes.values * weights, sizes.offsets[:-1])[:, None] + np.zeros(shape)
    if looks_back and len(chances.trace):
        each, time = np.arange(len(info)), np.maximum(query.positions - info["lead"][:, None], 0)
        earlier = chances.trace.take(chances.column[:-1, None] + time[owner], mode="clip")
        chance = np.where(inside, record.average(earlier), chance)
        ran = sparse.run(
            past.sizes, pattern.size, _size_members(record), each, sparse.SIZE_PRIOR, True
        )
        earlier = ran.trace.take(ran.column[:-1, None] + time, mode="clip")
        size = np.where(inside, np.ldexp(earlier, info["exponent"][:, None]), size)
    steps = query.steps
    factors = Factors(*(each.reshape(shape) for each in _factors(record, steps)))
    factors.chance[stage.is_closed(record.series, steps).reshape(shape)] = 0.0
    chance[query.positions < 0] = np.nan
    return Outlook(chance, size, factors, chances, sizes, weights, whole)


def points(record: Record, batch: Batch, query: Query) -> np.ndarray:
    outlook = _outlook(record, batch, query)
    return np.minimum(outlook.chance * outlook.size, scale.LARGEST)


def distribution(intervals: Intervals, record: Record, batch: Batch, query: Query) -> Demand:
    return _demand(_outlook(record, batch, query))


def _demand(outlook: Outlook) -> Demand:
    sizes, weights = outlook.sizes, outlook.weights
    mean = np.add.reduceat(sizes.values * weights, sizes.offsets[:-1])
    order = np.lexsort((sizes.values, sizes.owner))
    demands = Demands(
        chance=outlook.chance,
        factor=outlook.size_level / mean[:, None] * outlook.factors.size,
        whole=outlook.whole,
        begin=sizes.offsets[:-1].copy(),
        end=sizes.offsets[1:].copy(),
        sizes=sizes.values[order],
        weights=weights[order],
    )
    return Demand(demands, outlook.size)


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
    ahead = query.ahead(record)
    outlook = _outlook(record, batch, query)
    demands = _demand(outlook).demands
    values = np.empty((*ahead.shape, noise.repetitions))
    for i in range(len(ahead)):
        rng = paths.draws_of(noise, keys[i]).rng
        occurred = _occurrences(rng, record, outlook, i, ahead[i], noise.repetitions)
        own = slice(demands.begin[i], demands.end[i])
        picks = np.searchsorted(np.cumsum(demands.weights[own])[:-1], rng.random(occurred.shape))
        sizes = demands.sizes[own][picks] * demands.factor[i, :, None]
        if demands.whole[i]:
            sizes = np.floor(sizes) + (rng.random(sizes.shape) < sizes - np.floor(sizes))
        values[i] = occurred * sizes
    return values


def _occurrences(
    rng: np.random.Generator,
    record: Record,
    outlook: Outlook,
    i: int,
    ahead: np.ndarray,
    count: int,
) -> np.ndarray:
    """Draw ``[row, path]``: whether series i has a demand.

    A path's surprises move its level as the data would, at the members' mean rate. So demand comes
    in busy and quiet spells, and totals are as uncertain as the level is. Each step thins out that
    level's demands or fills in its gaps, so that the mean over paths is the step's chance.
    """
    own = slice(*record.offsets[i : i + 2])
    gain = record.members.stats["weight"][own] @ (1.0 / outlook.chances.mass[own])
    occurred = np.empty((len(ahead), count), bool)
    usual, chances = min(outlook.chance_level[i, ahead.argmax()], 1.0), outlook.chance[i]
    level = np.full(count, usual)
    for row in np.argsort(ahead, kind="stable"):
        draws, mean = rng.random(count), chances[row]
        if mean < usual:
            occurred[row] = draws < level * (mean / usual)
        else:
            gaps = (1.0 - mean) / (1.0 - usual) if usual < 1.0 else 0.0
            occurred[row] = draws < 1.0 - (1.0 - level) * gaps
        level += (ahead[row] > 0) * gain / (1.0 + gain) * ((draws < level) - level)
    return occurred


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
    columns, demand = parts(False, record, batch, query), _demand(_outlook(record, batch, query))
    del columns["forecast"]
    mean, variance = demand.moments()
    error = batch.values[query.rows(batch)] - mean
    return columns | {
        "standardised_residual": np.where(variance > 0.0, error / np.sqrt(variance), np.nan)
    }


def level_and_coefficients(record: Record, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    found = Regressors.of(record.series, batch)
    outlook = _outlook(record, batch, Query(record.info["known"][:, None], found.centre[:, None]))
    level, size = outlook.chance_level * outlook.size_level, _size_members(record).coef
    chance = found.coef / record.heaviest.stats["usual"][:, None]
    return level, level * (chance + size + batch.flags * chance * size)
