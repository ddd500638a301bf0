"""Let the paths of series move together, by a copula of their latest residuals."""

from collections.abc import Callable

import numpy as np

from skets.core.batch import Batch
from skets.core.query import Query
from skets.distributions.draws import RESIDUALS, Copula, Noise, scenario_ranks
from skets.forecast.record import Record


def chosen(noise: Noise, record: Record) -> np.ndarray:
    """Tell which series get joint paths. Given innovations leave nothing to draw."""
    wanted = record.info["joint"] if noise.joint == "auto" else noise.joint
    return wanted & ~record.failed & (not isinstance(noise.source, np.ndarray))


def copulas(
    noise: Noise,
    record: Record,
    batch: Batch,
    keys: np.ndarray,
    predict: Callable[[Record, Batch, Query], np.ndarray],
) -> np.ndarray:
    """Return a ``Copula`` for each chosen series, and for the others the name of their stream.

    The last column of ``keys`` tells where in ``noise.stamps`` a series' position 0 would be.
    """
    assert noise.stamps is not None
    names, origin, known = keys[:, :-1], keys[:, -1].astype(np.int64), record.info["known"]
    positions = known[:, None] + np.arange(-RESIDUALS, 0)
    seen, positions = positions >= record.info["lead"][:, None], np.maximum(positions, 0)
    rows = batch.offsets[:-1, None] + positions
    residuals = batch.values[rows] - predict(record, batch, Query(positions, batch.x[rows]))
    stamps = noise.stamps[origin[:, None] + positions]
    ranks = scenario_ranks(noise.seed, names, np.where(seen, residuals, np.nan), stamps)
    found = np.empty(len(keys), object)
    for i, tied in enumerate(chosen(noise, record)):
        ahead = noise.stamps[origin[i] + known[i] :]
        found[i] = Copula(names[i], ranks[i], ahead) if tied else names[i]
    return found
