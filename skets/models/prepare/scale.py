"""Between the data's scale and the models' own: Box-Cox, then an exact power of two."""

import numpy as np
from scipy import special

from skets.kernels.layout import Data
from skets.models import ragged
from skets.models.batch import Batch

LAMBDA_RANGE = (-1.0, 2.0)
"""Where lambda is estimated. Further out, the transform rounds large values to one number."""

_GOLDEN = (np.sqrt(5.0) - 1.0) / 2.0
_GOLDEN_STEPS = 40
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
    mapped = np.where(
        values <= 0.0, -np.inf, special.boxcox(values / info["reference"].repeat(lengths), lam)
    )
    return np.where(np.isnan(lam), values, mapped)


def window(batch: Batch, info: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Data:
    """Return positions ``start:stop`` of each series on the models' scale and clock."""
    lengths = stop - start
    rows = ragged.spans(batch.offsets[:-1] + start, lengths)
    offsets = ragged.offsets_of(lengths)
    y = np.ldexp(transform(batch.values[rows], info, lengths), -info["exponent"].repeat(lengths))
    hidden = (start <= info["outlier"]) & (info["outlier"] < stop)
    y[(offsets[:-1] + info["outlier"] - start)[hidden]] = np.nan
    return Data(y, batch.x.take(rows, axis=0), offsets[:-1] + info["lead"] - start, offsets[1:])


def _times_power_of_two(
    values: np.ndarray, exponent: np.ndarray, out: np.ndarray | None
) -> np.ndarray:
    if np.abs(exponent).max(initial=0) > 1000:  # the factor itself would overflow
        return np.ldexp(values, exponent, out=out)
    return np.multiply(values, np.ldexp(1.0, exponent), out=out)  # as exact, and much faster


def restore(values: np.ndarray, info: np.ndarray, in_place: bool = False) -> np.ndarray:
    """Return values on the data's scale. Their first axis runs along ``info``."""
    shape = (-1,) + (1,) * (values.ndim - 1)
    values = _times_power_of_two(
        values, info["exponent"].reshape(shape), values if in_place else None
    )
    if not np.isnan(info["boxcox"]).all():
        lam = info["boxcox"].reshape(shape)
        # Beyond the transform's range lies its limit: zero, or infinity for a negative lambda.
        limit = np.where(lam > 0.0, 0.0, np.inf)
        back = np.where(lam * values <= -1.0, limit, special.inv_boxcox(values, lam))
        values = np.where(np.isnan(lam), values, back * info["reference"].reshape(shape))
    if info["bias"].any():
        values += info["bias"].reshape(shape)
    return values.clip(-LARGEST, LARGEST, out=values)
