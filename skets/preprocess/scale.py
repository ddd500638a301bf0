"""Between the data's scale and the models' own: Box-Cox, then an exact power of two.

The transformed scale of a series that cannot be negative is the square root of that.
"""

import numpy as np
from scipy import special

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series, record_error
from skets.core.settings.spec import Spec
from skets.kernels.layout import Data
from skets.preprocess.anomalies import gross

LAMBDA_RANGE = (-1.0, 2.0)
"""Where lambda is estimated. Further out, the transform rounds large values to one number."""

MOST_SPREAD = 0.5
"""The variance on the root stays under this share of the level, so that the mean can stay put."""

_GOLDEN = (np.sqrt(5.0) - 1.0) / 2.0
_GOLDEN_STEPS = 40
_FLAT = 1e-6
LARGEST = np.finfo(float).max


def estimate_lambda(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Maximise each series' Box-Cox likelihood as a normal sample, by golden section."""
    seen, starts, owner = values > 0.0, offsets[:-1], ragged.owners(offsets)
    count = np.maximum(np.add.reduceat(seen, starts, dtype=float), 1.0)
    logs = np.log(np.where(seen, values, 1.0))
    # Relative to the geometric mean, the likelihood's Jacobian is the same for every lambda.
    logs = np.where(seen, logs - (np.add.reduceat(logs, starts) / count)[owner], 0.0)

    def scatter(lam: np.ndarray) -> np.ndarray:
        z = np.expm1(lam[owner] * logs) / lam[owner]
        return np.add.reduceat(z * z, starts) - np.add.reduceat(z, starts) ** 2 / count

    low, high = (np.full(len(starts), edge) for edge in LAMBDA_RANGE)
    inner = low + _GOLDEN * (high - low)
    best = scatter(inner)
    for _ in range(_GOLDEN_STEPS):
        # The bracket may run either way: "inner" always lies nearer to "high".
        probe = high + _GOLDEN * (low - high)
        value = scatter(probe)
        better = value < best
        low, high = np.where(better, low, high), np.where(better, inner, probe)
        inner, best = np.where(better, probe, inner), np.where(better, value, best)
    return np.where(np.add.reduceat(logs * logs, starts) > 1e-24, inner, 1.0)


def transform(values: np.ndarray, info: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Apply Box-Cox where it is set. A value outside its domain becomes -inf."""
    if np.isnan(info["boxcox"]).all():
        return values
    lam = info["boxcox"].repeat(lengths)
    mapped = special.boxcox(values / info["reference"].repeat(lengths), lam)
    return np.where(np.isnan(lam), values, np.where(values <= 0.0, -np.inf, mapped))


def root(values: np.ndarray) -> np.ndarray:
    """Return the square root. Taking out effects can leave a value negative; it keeps its sign."""
    if not np.count_nonzero(values < 0.0):  # copysign takes longer than the root
        return np.sqrt(values)
    roots = np.abs(values)
    return np.copysign(np.sqrt(roots, out=roots), values, out=roots)


def square(values: np.ndarray) -> np.ndarray:
    """Undo ``root``."""
    return values * np.abs(values)


def giving_way(centre: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Take ``excess`` off the centre's square, but no more than the share ``MOST_SPREAD``."""
    kept = np.where(excess > 0.0, np.maximum(1.0 - excess / centre**2, 1.0 - MOST_SPREAD), 1.0)
    return centre * np.sqrt(kept)


def root_where(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    roots = root(values)
    return roots if np.count_nonzero(mask) == mask.size else np.where(mask, roots, values)


def square_where(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    if not mask.any():
        return values
    return square(values) if mask.all() else np.where(mask, square(values), values)


def choose(spec: Spec, series: Series, batch: Batch, occurrence: np.ndarray | bool) -> Series:
    """Choose each series' Box-Cox transform, its power of two and its transformed scale."""
    starts, values = batch.offsets[:-1], gross.without(series, batch)
    signless = ~(np.fmin.reduceat(values, starts) < 0.0)
    series = series.changed(occurrence=occurrence)
    info = series.info
    info["nonnegative"] = signless if spec.nonnegative is None else spec.nonnegative
    info["root"] = signless & spec.root_scale & ~info["occurrence"]
    if spec.boxcox is not False:
        info["nonnegative"] = False  # the transform sees to that
        values = _choose_boxcox(spec, info, values, batch)
    size = np.fmax.reduceat(np.abs(values), starts)
    why = "the Box-Cox transform overflows. Choose a lambda nearer zero."
    record_error(series, np.isinf(size), why)
    info["exponent"] = np.frexp(size)[1]
    info["exponent"] += info["root"] & (info["exponent"] % 2 == 1)  # so that its root is exact too
    return series


def _choose_boxcox(spec: Spec, info: np.ndarray, values: np.ndarray, batch: Batch) -> np.ndarray:
    """Set lambda and the reference value, and return the transformed values."""
    starts = batch.offsets[:-1]
    info["boxcox"] = estimate_lambda(values, batch.offsets) if spec.boxcox is True else spec.boxcox
    plain = transform(values, info, batch.lengths)
    low, high = np.fmin.reduceat(plain, starts), np.fmax.reduceat(plain, starts)
    # With a negative lambda all large values map to nearly -1/lambda; small ones likewise.
    flattened = ~(high - low > _FLAT * np.abs(high)) & spec.states_are_free
    info["reference"][flattened] = np.fmax.reduceat(values, starts)[flattened]
    return transform(values, info, batch.lengths)


def window(batch: Batch, info: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Data:
    """Return positions ``start:stop`` of each series on the models' scale and clock."""
    lengths = stop - start
    offsets = ragged.offsets_of(lengths)
    whole = offsets[-1] == len(batch.values)
    rows = slice(None) if whole else ragged.spans(batch.offsets[:-1] + start, lengths)
    y, x = transform(batch.values[rows], info, lengths), np.array(batch.x[rows], order="C")
    y = _times_power_of_two(y, -info["exponent"], None, lengths)
    return Data(y, x, offsets[:-1] + info["lead"] - start, offsets[1:])


def _times_power_of_two(
    values: np.ndarray,
    exponent: np.ndarray,
    out: np.ndarray | None,
    repeats: np.ndarray | None = None,
) -> np.ndarray:
    if np.abs(exponent).max(initial=0) > 1000:  # the factor itself would overflow
        return np.ldexp(values, exponent if repeats is None else exponent.repeat(repeats), out=out)
    factor = np.ldexp(1.0, exponent)  # as exact, and much faster
    return np.multiply(values, factor if repeats is None else factor.repeat(repeats), out=out)


def restore(values: np.ndarray, info: np.ndarray, in_place: bool = False) -> np.ndarray:
    """Return values on the data's scale. Their first axis runs along ``info``."""
    shape = (-1,) + (1,) * (values.ndim - 1)
    exponent = info["exponent"].reshape(shape)
    values = _times_power_of_two(values, exponent, values if in_place else None)
    if not np.isnan(info["boxcox"]).all():
        lam = info["boxcox"].reshape(shape)
        # Beyond the transform's range lies its limit: zero, or infinity for a negative lambda.
        limit = np.where(lam > 0.0, 0.0, np.inf)
        back = np.where(lam * values <= -1.0, limit, special.inv_boxcox(values, lam))
        values = np.where(np.isnan(lam), values, back * info["reference"].reshape(shape))
    if info["bias"].any():
        values += info["bias"].reshape(shape)
    return values.clip(-LARGEST, LARGEST, out=values)


def to_transformed(info: np.ndarray, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Take values from the members' scale to the transformed scale.

    That of an intermittent series is whether there was any demand.
    """
    if np.count_nonzero(info["root"]):
        values = root_where(info["root"].repeat(lengths), values)
    if np.count_nonzero(info["occurrence"]):
        values = np.where(info["occurrence"].repeat(lengths), np.sign(values), values)
    return values


def root_jacobian(data: Data) -> np.ndarray:
    """Return what turns the deviance of the square root into one of the data: sum(log(4y)).

    It would be infinite at a zero, which therefore counts as a quarter of the least other value.
    """
    size = np.abs(data.y)
    if (size == 0.0).any():
        least = np.fmin.reduceat(np.where(size > 0.0, size, 1.0), data.begin)
        size = np.maximum(size, 0.25 * least.repeat(data.end - data.begin))
    logs = np.log(4.0 * size)
    logs[np.isnan(logs)] = 0.0
    return np.add.reduceat(logs, data.begin)
