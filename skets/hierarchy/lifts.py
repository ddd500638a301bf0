"""The regressors' effects on a series, weighed against those on its siblings.

A lift is the change for each unit of a regressor, as a share of the series' baseline.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from skets.hierarchy.history import History
from skets.hierarchy.structure import Structure
from skets.panel import categories
from skets.panel.panel import Panel

LIFT = np.dtype([(name, float) for name in ("usual", "centre", "borrowed", "reach")])
"""By [series, regressor]: its value in the baseline, its mean, the lift that is added, and how far
from the mean that goes on."""

_LEAST_SPREAD = 0.25  # of siblings' lifts, as a share of their mean
_LEAST_NOISE = 1e-6  # of a series, as a share of its baseline


def usual_values(history: History) -> np.ndarray:
    """Return ``LIFT`` records that borrow nothing. The baseline is that at the medians."""
    lifts = np.zeros((history.panel.groups, len(history.panel.regressors)), LIFT)
    if lifts.size:
        x = pd.DataFrame(history.panel.x).replace([np.inf, -np.inf], np.nan)
        # A step that sold nothing may have been closed, and then shows no baseline.
        selling = x.where(np.broadcast_to(np.abs(history.panel.values.T) > 0.0, x.shape))
        usual = selling.groupby(history.owner).quantile(interpolation="lower")
        usual = usual.fillna(x.groupby(history.owner).quantile(interpolation="lower"))
        lifts["usual"] = lifts["centre"] = usual.reindex(range(len(lifts))).fillna(0.0)
        for places, commonest in _labels(history.panel):
            lifts["usual"][:, places] = np.equal(places, commonest)
    return lifts


def _labels(panel: Panel) -> Iterator[tuple[list[int], int]]:
    """Yield the places of each categorical regressor's labels, and that of its commonest."""
    for places in categories.by_source(panel.regressors).values():
        yield places, places[np.nansum(panel.x[:, places], axis=0).argmax()]


def is_always_positive(panel: Panel) -> np.ndarray:
    """Mark regressors such as a price, whose relative changes count, from their mean."""
    return np.fmin.reduce(panel.x) > 0.0


def for_own_model(lifts: np.ndarray, x: np.ndarray, panel: Panel) -> np.ndarray:
    """Put the usual label for one that a series has never had, since its lift counts from there."""
    x, new = x.copy(), (x == 1.0) & (lifts["centre"] == 0.0) & (lifts["borrowed"] != 0.0)
    for places in categories.by_source(panel.regressors).values():
        is_new = new[..., places].any(axis=-1, keepdims=True)
        x[..., places] = np.where(is_new, lifts["usual"][..., places], x[..., places])
    return x


def shares(lifts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return what each regressor's borrowed lift adds at x, as a share of the baseline."""
    return np.clip(x - lifts["centre"], -lifts["reach"], lifts["reach"]) * lifts["borrowed"]


def lifted(lifts: np.ndarray, x: np.ndarray, own: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Return the factor that borrowed lifts put on a model's ``own`` predictions at ``x``."""
    gain = np.nan_to_num(shares(lifts, x).sum(axis=-1)) * baseline
    return np.maximum(1.0 + np.divide(gain, own, out=np.zeros(own.shape), where=own > 0.0), 0.0)


@np.errstate(all="ignore")
def weighed(
    lifts: np.ndarray, history: History, families: Structure, own: np.ndarray, baseline: np.ndarray
) -> np.ndarray:
    """Return what each series borrows, given its predictions for each row of the history."""
    lifts, x, y, owner = lifts.copy(), history.panel.x, history.panel.values[0], history.owner
    seen = np.isfinite(y + own + x.sum(axis=1)) & (baseline > 0.0) & (history.losses == 0.0)[owner]
    seen &= history.places > history.launches[owner]
    x, owner, count = x[seen] - lifts["usual"][owner[seen]], owner[seen], len(lifts)
    adding = sparse.csr_array((np.ones(len(x)), (owner, np.arange(len(x)))), (count, len(x)))
    steps = np.maximum(adding.sum(axis=1), 1.0)
    level = (adding @ baseline[seen] / steps)[owner]
    y, own, baseline = (each[seen, None] / level[:, None] for each in (y, own, baseline))

    mean = np.nan_to_num(adding @ (x * baseline**2) / (adding @ baseline**2))
    lifts["centre"] = lifts["usual"] + mean
    unit = np.where(is_always_positive(history.panel), lifts["centre"], 1.0)
    x = (x - mean[owner]) / unit[owner]
    lifts["reach"] = 2.0 * unit * (x.max(axis=0, initial=0.0) - x.min(axis=0, initial=0.0))
    x[:, [commonest for _, commonest in _labels(history.panel)]] = 0.0  # the others count from it
    x *= baseline
    gram = np.stack([adding @ (x * column[:, None]) for column in x.T], axis=1)
    inverse = np.linalg.pinv(gram, 1e-9, hermitian=True)
    # A weak effect that a model has left out still shows in the data, and counts among many.
    modelled = np.einsum("skj,sj->sk", inverse, adding @ (x * (own - baseline)))
    shown = np.einsum("skj,sj->sk", inverse, adding @ (x * (y - baseline)))
    noise = np.maximum(adding @ (y - own) ** 2 / steps[:, None], _LEAST_NOISE**2)
    informed = (gram.diagonal(axis1=1, axis2=2) > 0.0) & (steps > 2 * x.shape[1])[:, None]
    variance = np.where(informed, noise * inverse.diagonal(axis1=1, axis2=2), np.inf)
    for k in np.flatnonzero(informed.any(axis=0)):
        theirs, weight = _of_siblings(families, shown[:, k], variance[:, k])
        borrowed = weight * (theirs - modelled[:, k]) / unit[:, k]
        usable = np.isfinite(borrowed) & (history.losses == 0)
        lifts["borrowed"][:, k] = np.where(usable, borrowed, 0)
    return lifts


def _of_siblings(
    families: Structure, lift: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean lift of each series' siblings, or NaN, and its weight against its own.

    The siblings are those of the kind of sum that best predicts each series from the others.
    """

    def others(values: np.ndarray) -> np.ndarray:
        return (families.sums @ values)[families.parents] - values

    known = np.isfinite(variance)
    weight = 1.0 / (variance + np.median(variance[known]))
    summed, noise = others(weight * lift), others(np.where(known, weight**2 * variance, 0.0))
    means = summed / np.where(others(known * 1.0) > 0.0, others(weight), np.nan)
    means *= np.fmax(1.0 - noise / summed**2, 0.0)  # those who show only noise lend nothing
    misses = np.nan_to_num(np.where(np.isnan(means), means[0], means) - lift) ** 2 @ weight
    ranked = means[np.argsort(misses, kind="stable")]
    mean = ranked[np.isnan(ranked).argmin(axis=0), np.arange(len(lift))]
    spread = (misses.min() - weight[known] @ variance[known]) / weight.sum()
    spread = np.maximum(spread, (_LEAST_SPREAD * mean) ** 2)
    # A series that clearly differs from its siblings is believed, however alike they are.
    return mean, np.where(known, variance / np.maximum(spread + variance, (lift - mean) ** 2), 1.0)
