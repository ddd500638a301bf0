"""Forecasts of series that went through the stages, with each stage undone.

The members are combined on the working scale, and the known effects are added there. Around that
centre lies a mixture of normals. It is floored, squared and closed as the series requires, and the
point forecast is its mean.
"""

import numpy as np

from skets.core import draws, ragged
from skets.core.batch import Batch
from skets.core.query import Columns, Intervals, Query
from skets.forecast import mixing
from skets.forecast.families import Mixture, scaling_of
from skets.forecast.record import Record, Series
from skets.kernels.mixture import Cells
from skets.models.ets import averaging, components, paths
from skets.models.naive.fallback import Blend, Fallback
from skets.preprocess import pipeline, scale, stage
from skets.preprocess.shocks import Shocks

_MOST_VARIANCE = 1e150  # its square is still a float


def _rules(record: Record, batch: Batch, query: Query) -> Blend | None:
    """Return what the naive rules forecast, if any has weight."""
    found = record.series.get(Fallback)
    if not (found and np.count_nonzero(acts := found.acts)):
        return None
    info = record.info
    start = np.minimum(info["lead"], info["known"])
    lengths = (info["known"] - start) * acts  # the other series' history is not read
    data = pipeline.view(batch, record.series, start, start + lengths)
    data = data._replace(y=scale.to_working(info, data.y, lengths), begin=data.end - lengths)
    return found.blend(data, query.positions - info["lead"][:, None])


def _with_blend(
    record: Record,
    blend: Blend,
    centre: np.ndarray,
    variance: np.ndarray,
    inflation: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """Mix the rules in. The values that they repeat hold their noise, so the centre gives way.

    With the weight w, the centre's square holds w**2 of the variance. The mean needs the rest.
    """
    centre, mixed = blend.mixed(centre, variance)
    added = inflation * (mixed - (1.0 - blend.weight**2) * variance)
    return averaging.giving_way(centre, record.info["root"][:, None] * added), mixed


def _without_stages(record: Record, batch: Batch, query: Query, calibrated: bool = True) -> Mixture:
    info = record.info
    parts, inflation = mixing.parts_of(record, calibrated)
    centre, variance = averaging.combine(record, batch, query, calibrated, inflation)
    if blend := _rules(record, batch, query):
        centre, variance = _with_blend(record, blend, centre, variance, inflation)
    normals = Cells(
        parts=parts,
        floored=info["nonnegative"] | info["root"],
        squared=info["root"].copy(),
        centre=centre,
        variance=np.fmin(variance, _MOST_VARIANCE),
        hedged=query.positions >= Shocks.of(record.series).hedged[:, None],
    )
    return Mixture(scaling_of(info), normals, np.zeros(centre.shape, bool))


def _put_back(
    series: Series, query: Query, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray | float]:
    """Add the known effects to values by [series, row, ...], and return their slope too."""
    if not (line := pipeline.known_effects(series, query.steps)):
        return values, 1.0
    shape = query.positions.shape + (1,) * (values.ndim - 2)
    slope = np.broadcast_to(line.slope, line.shift.shape).reshape(shape)
    return values * slope + line.shift.reshape(shape), slope


def _with_stages(bare: Mixture, series: Series, query: Query) -> tuple[Mixture, np.ndarray]:
    """Put the effects back and close steps. Also return how far the floor holds the centre up.

    A trend far below the floor would otherwise be certain of zero.
    """
    centre, slope = _put_back(series, query, bare.normals.centre)
    variance = bare.normals.variance * slope**2
    steps = query.steps
    for each in series.found.values():
        if (doubt := each.variance(series, steps, centre)) is not None:
            variance += doubt
    held = np.where(bare.normals.floored[:, None], np.maximum(centre, -np.sqrt(variance)), centre)
    closed = stage.is_closed(series, steps).reshape(centre.shape)
    normals = bare.normals._replace(centre=held, variance=variance)
    return Mixture(bare.scaling, normals, closed), np.fmax(held - centre, 0.0)


def _mixture(record: Record, batch: Batch, query: Query, calibrated: bool = True) -> Mixture:
    return _with_stages(_without_stages(record, batch, query, calibrated), record.series, query)[0]


def _trusting_exact_fits(record: Record) -> Record:
    """Drop the doubt that an exact fit of a few values gets, so that the floor does not bend it."""
    stats = record.members.stats
    if not (doubted := (stats["sigma2"] == 0.0) & (stats["spread"] > 0.0)).any():
        return record
    stats = stats.copy()
    stats["spread"][doubted] = 0.0
    return record._replace(members=record.members._replace(stats=stats))


def _is_calibrated(record: Record) -> bool:
    """Tell which distribution the point forecast is the mean of. All of a record's series agree."""
    return not record.info["textbook"].any()


def points(record: Record, batch: Batch, query: Query) -> np.ndarray:
    return _mixture(_trusting_exact_fits(record), batch, query, _is_calibrated(record)).points()


def distribution(intervals: Intervals, record: Record, batch: Batch, query: Query) -> Mixture:
    return _mixture(record, batch, query, intervals.method == "calibrated")


def sample(
    noise: paths.Noise,
    record: Record,
    batch: Batch,
    query: Query,
    keys: np.ndarray,
    stop: np.ndarray,
) -> np.ndarray:
    """Simulate paths. Calibrated ones have the mixture's distribution at every step."""
    if noise.calibrated and not isinstance(noise.source, np.ndarray):
        return _calibrated_sampler(noise, record, batch, query, keys)(slice(None))
    found = _mixture(record, batch, query, noise.calibrated or _is_calibrated(record))
    if isinstance(noise.source, np.ndarray):
        return _follow_shocks(found, noise, record, batch, query, stop)
    values = paths.sample(record, batch, query, noise, keys, stop)
    textbook = _without_stages(record, batch, query, calibrated=False)
    lift = _with_stages(textbook, record.series, query)[1]
    values = _on_working_scale(record, batch, query, values) + lift[:, :, None]
    mixing.mix_in(noise, found.normals, keys, query.ahead(record), values)
    return found.restore(values)


def points_and_sampler(
    noise: paths.Noise, record: Record, batch: Batch, query: Query
) -> tuple[np.ndarray, paths.Sampler]:
    if noise.calibrated:
        keys = draws.recalled(noise.seed, len(record.info))
        return points(record, batch, query), _calibrated_sampler(noise, record, batch, query, keys)
    return points(record, batch, query), paths.in_runs(sample, noise, record, batch, query)


def _calibrated_sampler(
    noise: paths.Noise, record: Record, batch: Batch, query: Query, keys: np.ndarray
) -> paths.Sampler:
    found, ahead = _mixture(record, batch, query), query.ahead(record)
    standardised = paths.standardised(record, query, noise, keys)

    def draw(at: slice) -> np.ndarray:
        values, own = standardised(at), ragged.take(found, at)
        mixing.mix_in(noise, own.normals, keys[at], ahead[at], values)
        return own.restore(values)

    return draw


def _on_working_scale(record: Record, batch: Batch, query: Query, values: np.ndarray) -> np.ndarray:
    """Take the members' values by [series, row, path] to the working scale, and undo the stages."""
    values = scale.root_where(record.info["root"][:, None, None], values)
    if blend := _rules(record, batch, query):
        # The paths keep their shape, about the centre and with the spread that the rules give.
        own = averaging.combine(record, batch, query, False, np.ones((len(values), 1)))
        (centre, variance), (mixed, wanted) = own, _with_blend(record, blend, *own, 1.0)
        stretch = np.where(variance > 0.0, np.sqrt(wanted / variance), 1.0)[:, :, None]
        moved = mixed[:, :, None] + stretch * (values - centre[:, :, None])
        values = np.where(blend.weight[:, :, None] > 0.0, moved, values)
    return _put_back(record.series, query, values)[0]


def _follow_shocks(
    found: Mixture, noise: paths.Noise, record: Record, batch: Batch, query: Query, stop: np.ndarray
) -> np.ndarray:
    """Return the point forecast plus what the given shocks change in the members' paths."""
    with_calm = noise._replace(source=np.pad(noise.source, ((0, 0), (0, 1))))
    values = paths.sample(record, batch, query, with_calm, np.empty(0), stop)
    root = record.info["root"][:, None, None]
    values = scale.square_where(root, _on_working_scale(record, batch, query, values))
    values = found.members_moments()[0][:, :, None] + (values[:, :, :-1] - values[:, :, -1:])
    return found._replace(
        normals=found.normals._replace(squared=np.zeros(len(root), bool))
    ).restore(values)


def _effect_columns(
    record: Record, query: Query, bare: Mixture, kept: str = ""
) -> tuple[Columns, np.ndarray]:
    """Return what each stage adds to the mean, and the mean without any of them.

    They are put back one by one. In a closed phase they add nothing, and that mean is NaN.
    A stage with the column ``kept`` stays in that mean.
    """
    series, exponent = record.series, record.info["exponent"][:, None]
    found = {
        name: each
        for name, each in series.found.items()
        if each.column == kept != "" or not (each.has_effect or each.column)
    }
    first = _with_stages(bare, series._replace(found=found), query)[0]
    columns: Columns = {}
    mean = without = first.members_moments()[0]
    for each in reversed(pipeline.in_order(series)):
        for name, own, so_far in each.parts(series) if type(each).__name__ not in found else ():
            found = found | {type(each).__name__: so_far}
            now = _with_stages(bare, series._replace(found=found), query)[0]
            after = np.where(own[:, None], now.members_moments()[0] * ~now.closed, mean)
            added = np.ldexp(np.where(first.closed, 0.0, after - mean), exponent)
            columns[name], mean = columns.get(name, 0.0) + added, after
    return columns, np.where(first.closed, np.nan, without)


def _with_rules(
    record: Record, batch: Batch, query: Query, sums: components.Sums
) -> components.Sums:
    """Give the rules their share. They have no trend, and their level is their cycle's mean."""
    if not (blend := _rules(record, batch, query)):
        return sums
    cycle = record.series.found[Fallback.__name__].periods.max(axis=1, keepdims=True).clip(1)
    steps = np.arange(cycle.max())
    coming = _rules(record, batch, Query(record.info["known"][:, None] + steps, query.x)) or blend

    def share(rules: Blend) -> np.ndarray:
        values = scale.square_where(record.info["root"][:, None], rules.centre / rules.weight)
        return np.nan_to_num(rules.weight * values)

    level = (share(coming) * (steps < cycle)).cumsum(axis=1)[:, -1:] / cycle
    added = level, level, share(blend), share(blend)
    return components.Sums(
        *((1.0 - blend.weight) * a + b for a, b in zip(sums, added, strict=True))
    )


def parts(theta: bool, record: Record, batch: Batch, query: Query) -> Columns:
    """Split the forecast into parts in the data's units, which make it up exactly."""
    bare = _without_stages(_trusting_exact_fits(record), batch, query, _is_calibrated(record))
    known, mean = _effect_columns(record, query, bare, kept="level")
    sums = components.partial_sums(record, batch, query)
    sums = _with_rules(record, batch, query, sums)
    sums = components.reconcile(record, sums, mean, bare.normals.floored[:, None])
    columns = _added(components.split(record, query, sums, theta), known)
    return columns | {"forecast": _with_stages(bare, record.series, query)[0].points()}


def states(record: Record, batch: Batch) -> Columns:
    columns = components.states(record, batch)
    if not any(each.has_effect or each.column for each in record.series.found.values()):
        return columns
    query = Query.of_history(batch)
    return _added(columns, _effect_columns(record, query, _without_stages(record, batch, query))[0])


level_and_coefficients = components.level_and_coefficients


def _added(columns: Columns, known: Columns) -> Columns:
    return columns | {name: columns.get(name, 0.0) + each for name, each in known.items()}
