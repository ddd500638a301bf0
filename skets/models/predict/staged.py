"""Forecasts of series that went through the stages of ``prepare``, with each stage undone.

The members are combined on the working scale, and the known effects are added there. Around that
centre lies a mixture of normals: three that stand for Student's t, one each for shocks down and
up, and one for a possible new level. It is floored, squared and closed as the series requires, and
the point forecast is its mean.
"""

import numpy as np
from scipy import special

from skets.kernels.layout import LEVEL
from skets.kernels.mixture import PART, Cells
from skets.models.batch import Batch
from skets.models.predict import calibration, components, paths
from skets.models.predict.families import Mixture, scaling_of
from skets.models.predict.moments import first_order_variances
from skets.models.predict.query import Columns, Intervals, Query
from skets.models.prepare import effects, periods, scale, zeros
from skets.models.prepare.shocks import NEW_LEVEL
from skets.models.ragged import Lists
from skets.models.record import Record, Series

# The Gauss-Hermite rule with three nodes, over the logarithm of the variance.
_NODES, _NODE_WEIGHTS = np.sqrt(3.0) * np.array([-1.0, 0.0, 1.0]), np.array([1.0, 4.0, 1.0]) / 6.0
_CORE = len(_NODES)
MOST_FREEDOM = 30.0
"""However long a series is, its errors have tails as heavy as this many degrees of freedom."""

MOST_SPREAD = 0.5
"""The variance on the root stays under this share of the level, so that the mean can stay put."""

_MOST_VARIANCE = 1e150  # its square is still a float


def _mixture_parts(record: Record, calibrated: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' parts, and the mean stretch of the variance among them."""
    tails = record.series.tails
    parts = np.zeros((len(tails), _CORE + tails.shape[1]), PART)
    parts["stretch"], inflation = 1.0, np.ones((len(tails), 1))
    if calibrated:  # Student's t is a normal whose variance is nearly lognormal
        half = 0.5 / (1.0 / calibration.degrees_of_freedom(record)[:, None] + 1.0 / MOST_FREEDOM)
        spread = np.sqrt(special.zeta(2.0, half))
        stretch = half * np.exp(spread * _NODES - special.digamma(half))
        inflation = (stretch * _NODE_WEIGHTS).sum(axis=1, keepdims=True)
        parts["stretch"][:, :_CORE], parts["stretch"][:, _CORE:] = stretch, inflation
    shares = tails["share"].copy()
    shares[:, :NEW_LEVEL] *= 1.0 - shares[:, NEW_LEVEL:]
    parts["weight"][:, :_CORE] = _NODE_WEIGHTS * (1.0 - shares.sum(axis=1, keepdims=True))
    parts["weight"][:, _CORE:], parts["shift"][:, _CORE:] = shares, tails["mean"]
    parts["extra"][:, _CORE:] = tails["variance"]
    return parts, inflation


def _combine(
    record: Record, batch: Batch, query: Query, calibrated: bool, inflation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and the variance of the members together, on the working scale."""
    owner, on_root = record.owner, record.members.forms["root"][:, None]
    mean, _, variance = calibration.member_outlook(
        record, batch, query, calibrated, first_order_variances
    )
    root = record.info["root"][:, None]
    if (crossing := root[owner] & ~on_root).any():
        # The root's slope is 1 / (2 sqrt(mean)). Near zero, the deviation stands in for the mean.
        slopes = np.sqrt(16.0 * np.maximum(mean, 0.0) ** 2 + 4.0 * variance) + 1e-300
        variance = np.where(crossing, variance / slopes, variance)
        mean = scale.root_where(crossing, mean)
    centre = record.average(mean)
    apart = (mean - centre[owner]) ** 2
    total = record.average(variance + apart)
    if not root.any():
        return centre, total
    stats = record.members.stats
    noise = record.average(on_root * np.minimum(stats["spread"], stats["sigma2"])[:, None])
    level = record.average(scale.root_where(~on_root, record.members.state[:, [LEVEL]]))
    size = np.fmax(centre**2, np.where(query.ahead(record) > 0, level**2, 0.0))
    most = (MOST_SPREAD * size + 4.0 * noise) / inflation
    total = np.where(root, np.minimum(total, most), total)
    # A square's mean exceeds its centre's square by the variance. That is right for the noise of
    # a member on the root. For the rest the centre gives way, or a flat forecast would creep up.
    excess = root * (
        inflation * total - np.minimum(record.average(apart) + noise, inflation * total)
    )
    kept = np.where(excess > 0.0, np.maximum(1.0 - excess / centre**2, 1.0 - MOST_SPREAD), 1.0)
    return centre * np.sqrt(kept), total


def _without_effects(
    record: Record, batch: Batch, query: Query, calibrated: bool = True
) -> Mixture:
    series, info, shape = record.series, record.info, query.positions.shape
    parts, inflation = _mixture_parts(record, calibrated)
    centre, variance = _combine(record, batch, query, calibrated, inflation)
    closed = np.zeros(shape, bool)
    if zeros.has_closed(series).any():
        closed = zeros.is_closed(series, query.steps).reshape(shape)
    normals = Cells(
        parts=parts,
        floored=info["nonnegative"] | info["root"],
        squared=info["root"].copy(),
        centre=centre,
        variance=np.fmin(variance, _MOST_VARIANCE),
        hedged=query.positions >= info["hedged"][:, None],
    )
    return Mixture(scaling_of(info), normals, closed)


def _add_effects(normals: Cells, series: Series, query: Query) -> Cells:
    if not effects.any_in(series):
        return normals
    (slope, shift), shape = effects.at(series, query.steps), normals.centre.shape
    return normals._replace(
        centre=(normals.centre.ravel() * slope + shift).reshape(shape),
        variance=(normals.variance.ravel() * slope**2).reshape(shape),
    )


def _near_floor(normals: Cells) -> np.ndarray:
    """Return the centre, held up where a trend far below the floor would be certain of zero."""
    held = np.maximum(normals.centre, -np.sqrt(normals.variance))
    return np.where(normals.floored[:, None], held, normals.centre)


def _with_effects(found: Mixture, series: Series, query: Query) -> Mixture:
    normals = _add_effects(found.normals, series, query)
    return found._replace(normals=normals._replace(centre=_near_floor(normals)))


def _lift(record: Record, batch: Batch, query: Query) -> np.ndarray:
    """Return how far the textbook's paths must be held up to match its distribution."""
    bare = _without_effects(record, batch, query, calibrated=False)
    normals = _add_effects(bare.normals, record.series, query)
    return np.nan_to_num(_near_floor(normals) - normals.centre)


def _mixture(record: Record, batch: Batch, query: Query, calibrated: bool = True) -> Mixture:
    return _with_effects(_without_effects(record, batch, query, calibrated), record.series, query)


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
    found = _mixture(record, batch, query, noise.calibrated or _is_calibrated(record))
    if isinstance(noise.source, np.ndarray):
        return _follow_shocks(found, noise, record, batch, query, stop)
    if noise.calibrated:
        values = paths.standardised(record, query, noise, keys)
    else:
        values = _on_working_scale(
            record, query, paths.sample(record, batch, query, noise, keys, stop)
        )
        values += _lift(record, batch, query)[:, :, None]
    normals = found.normals
    for i, own in enumerate(values):
        if not (noise.calibrated or record.series.tails["share"][i].any()):
            continue
        rng = paths.generator(noise, keys[i], stream=1)
        part = normals.parts[i][_pick_parts(rng, normals.parts["weight"][i], own.shape)]
        if noise.calibrated:
            own *= np.sqrt(part["stretch"] * normals.variance[i, :, None])
            own += normals.centre[i, :, None]
        if record.series.tails["share"][i].any():
            own += _tail_draws(rng, part, normals.parts[i, -1], normals.hedged[i])
    return found.restore(values)


def _pick_parts(
    rng: np.random.Generator, weights: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Pick a part by [row, path]. A path keeps its variance and its level; shocks come and go."""
    lasting = np.append(_NODE_WEIGHTS * (1.0 - weights[-1]), [0.0, 0.0])
    picks = np.broadcast_to(np.searchsorted(np.cumsum(lasting), rng.random(shape[1])), shape)
    picks = np.where(picks >= _CORE, len(weights) - 1, picks)
    if weights[_CORE:-1].any():
        shock = np.searchsorted(
            np.cumsum(weights[_CORE:-1]) / (1.0 - weights[-1]), rng.random(shape)
        )
        picks = np.where((picks < _CORE) & (shock < NEW_LEVEL), _CORE + shock, picks)
    return picks


def _tail_draws(
    rng: np.random.Generator, part: np.ndarray, new_level: np.void, hedged: np.ndarray
) -> np.ndarray:
    """Return what each cell's part adds. A new level is drawn once for its path."""
    shifted = part == new_level
    normal = np.where(shifted, rng.standard_normal(part.shape[1]), rng.standard_normal(part.shape))
    return (part["shift"] + np.sqrt(part["extra"]) * normal) * (hedged[:, None] | ~shifted)


def _on_working_scale(record: Record, query: Query, values: np.ndarray) -> np.ndarray:
    """Take the members' values by [series, row, path] to the working scale, and add the effects."""
    values = scale.root_where(record.info["root"][:, None, None], values)
    if effects.any_in(record.series):
        slope, shift = effects.at(record.series, query.steps)
        values = (values.reshape(len(shift), -1).T * slope + shift).T.reshape(values.shape)
    return values


def _follow_shocks(
    found: Mixture, noise: paths.Noise, record: Record, batch: Batch, query: Query, stop: np.ndarray
) -> np.ndarray:
    """Return the point forecast plus what the given shocks change in the members' paths."""
    with_calm = noise._replace(source=np.pad(noise.source, ((0, 0), (0, 1))))
    values = paths.sample(record, batch, query, with_calm, np.empty(0), stop)
    root = record.info["root"][:, None, None]
    values = scale.square_where(root, _on_working_scale(record, query, values))
    values = found.members_moments()[0][:, :, None] + (values[:, :, :-1] - values[:, :, -1:])
    return found._replace(
        normals=found.normals._replace(squared=np.zeros(len(root), bool))
    ).restore(values)


def _effect_columns(record: Record, query: Query, bare: Mixture) -> tuple[Columns, np.ndarray]:
    """Return what each known effect adds to the mean, and the mean without any of them.

    The effects are added one by one. In a closed phase they add nothing, and that mean is NaN.
    """
    series, shape = record.series, query.positions.shape

    def mean_with(seasons: int, regressors: bool) -> np.ndarray:
        some = series._replace(
            coef=series.coef * regressors,
            smooth_periods=series.smooth_periods[:, :seasons],
            profiles=series.profiles if seasons else Lists.empty(len(series.info), np.float32),
        )
        return _with_effects(bare, some, query).members_moments()[0]

    columns: Columns = {}
    mean = without = mean_with(0, False)
    for k, period in enumerate(series.smooth_periods.T):
        before, mean = mean, mean_with(k + 1, False)
        names = periods.names(period, record.info["step_days"])[:, None]
        for name in filter(None, np.unique(names).tolist()):
            columns[name] = columns.get(name, 0.0) + (mean - before) * (names == name)
    if query.x.shape[2]:
        total = mean_with(series.smooth_periods.shape[1], True)
        shut = zeros.is_closed_by_regressor(series, query.steps).reshape(shape)
        columns["regression"] = np.where(shut, 0.0, total) - mean
    shut = zeros.is_closed_by_time(series, query.steps).reshape(shape)
    exponent = record.info["exponent"][:, None]
    columns = {
        name: np.ldexp(np.where(shut, 0.0, each), exponent) for name, each in columns.items()
    }
    return columns, np.where(shut, np.nan, without)


def parts(record: Record, batch: Batch, query: Query, theta: bool) -> Columns:
    """Split the forecast into parts in the data's units, which make it up exactly."""
    bare = _without_effects(_trusting_exact_fits(record), batch, query, _is_calibrated(record))
    known, mean = _effect_columns(record, query, bare)
    sums = components.partial_sums(record, batch, query)
    sums = components.reconcile(record, sums, mean, bare.normals.floored[:, None])
    columns = _added(components.split(record, query, sums, theta), known)
    return columns | {"forecast": _with_effects(bare, record.series, query).points()}


def states(record: Record, batch: Batch) -> Columns:
    columns = components.states(record, batch)
    if not (effects.any_in(record.series) or record.series.closing.any()):
        return columns
    query = Query.of_history(batch)
    return _added(
        columns, _effect_columns(record, query, _without_effects(record, batch, query))[0]
    )


def _added(columns: Columns, known: Columns) -> Columns:
    return columns | {name: columns.get(name, 0.0) + each for name, each in known.items()}
