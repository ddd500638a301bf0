"""Intermittent demand: smooth its chance and its size, and read the distribution that they give."""

from typing import Any, NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, inline, keep_small, kernel
from skets.kernels.layout import Data

_SURE = 1e-4  # in the likelihood, no chance is nearer than this to 0 or 1
_OFF_SEASON = 0.25  # where the pattern is lower, a step says little and the level forgets less
_ROUNDING = 1e-12


class Levels(NamedTuple):
    """For each model: its series and rate, its state, and what a run leaves.

    The level is ``total / mass``: a fading sum of the values over one of the pattern.
    """

    owner: np.ndarray
    rate: np.ndarray
    total: np.ndarray
    mass: np.ndarray
    loglik: np.ndarray  # of values that are 0 or 1
    column: np.ndarray  # where the run starts in the trace
    trace: np.ndarray  # the level before each step; it may be empty


@kernel
def smooth_levels(data: Data, pattern: np.ndarray, levels: Levels) -> None:
    """Move each state to the end of its series. ``pattern`` is like y."""
    keep_small()
    for j in range(len(levels.owner)):
        begin, end = data.begin[levels.owner[j]], data.end[levels.owner[j]]
        rate, total, mass = levels.rate[j], levels.total[j], levels.mass[j]
        column, loglik, product = levels.column[j] - begin, 0.0, 1.0
        for t in range(begin, end):
            level, y = total / mass, load(data.y, t)
            if len(levels.trace):
                save(levels.trace, column + t, level)
            if y == y:
                chance = level * load(pattern, t)
                likely = 1.0 - chance + y * (2.0 * chance - 1.0)
                product *= _SURE if likely < _SURE else 1.0 if likely > 1.0 else likely
                if product < 1e-200:  # logarithms are slow, so take few
                    loglik, product = loglik + np.log(product), 1.0
                due = load(pattern, t)
                keep = 1.0 - rate * (due / _OFF_SEASON if due < _OFF_SEASON else 1.0)
                total, mass = keep * total + y, keep * mass + due
        levels.total[j], levels.mass[j], levels.loglik[j] = total, mass, loglik + np.log(product)


class Demands(NamedTuple):
    """For each [series, row]: the chance of a demand, whose size is a past one times a factor.

    Whole-numbered demand rounds that up or down at random, so that its mean stays.
    """

    chance: np.ndarray
    factor: np.ndarray
    whole: np.ndarray  # this and the next two are by series
    begin: np.ndarray
    end: np.ndarray
    sizes: np.ndarray  # ``begin:end`` is sorted
    weights: np.ndarray  # like sizes

    def take(self, series: Any, cells: Any) -> "Demands":
        """Index what is by series, and what is by [series, row]."""
        chance, factor, *by_series, sizes, weights = self
        picked = chance[cells], factor[cells], *(each[series] for each in by_series)
        return Demands._make([*picked, sizes, weights])


@helper
def _share_up_to(demands: Demands, i: int, factor: float, x: float) -> float:
    keep_small()
    total, whole = 0.0, demands.whole[i]
    for a in range(demands.begin[i], demands.end[i]):
        size = factor * load(demands.sizes, a)
        share = np.floor(x) + 1.0 - size if whole else 1.0 if size <= x else 0.0
        if share <= 0.0:
            return total
        total += load(demands.weights, a) * (share if share < 1.0 else 1.0)
    return 1.0


@kernel
def demand_cdf(demands: Demands, x: np.ndarray) -> None:
    """Replace values by the probability of a demand up to them."""
    keep_small()
    for i in range(x.shape[0]):
        for r in range(x.shape[1]):
            beyond = 1.0 - _share_up_to(demands, i, demands.factor[i, r], x[i, r])
            x[i, r] = 0.0 if x[i, r] < 0.0 else 1.0 - demands.chance[i, r] * beyond


@kernel
def demand_quantiles(demands: Demands, p: np.ndarray) -> None:
    """Replace probabilities by the least demands that have them."""
    keep_small()
    for i in range(p.shape[0]):
        for r in range(p.shape[1]):
            share, size = 1.0 - (1.0 - p[i, r]) / demands.chance[i, r] - _ROUNDING, 0.0
            if share > 0.0:
                total, a = 0.0, demands.begin[i]
                while a < demands.end[i] and total < share:
                    total, a = total + load(demands.weights, a), a + 1
                size = demands.factor[i, r] * load(demands.sizes, a - 1)
                if demands.whole[i] and size != np.floor(size):
                    size = np.floor(size)
                    size += _share_up_to(demands, i, demands.factor[i, r], size) < share
            p[i, r] = size


@kernel
def demand_squares(demands: Demands, out: np.ndarray) -> None:
    """Fill in the mean square of a demand's size."""
    keep_small()
    for i in range(out.shape[0]):
        for r in range(out.shape[1]):
            total = 0.0
            for a in range(demands.begin[i], demands.end[i]):
                size = demands.factor[i, r] * load(demands.sizes, a)
                part = size - np.floor(size) if demands.whole[i] else 0.0
                total += load(demands.weights, a) * (size * size + part * (1.0 - part))
            out[i, r] = total


class Spells(NamedTuple):
    """A hidden normal variable for each path, whose rank at a step is the rank of the demand.

    At step h it is ``drift * D + gain * (e[1] + ... + e[h - 1]) + e[h]``.
    """

    innovations: np.ndarray  # e by [series, step, path]; all series may share the first
    lasting: np.ndarray  # D by [series, path], likewise
    drift: np.ndarray  # this and the next are by series
    gain: np.ndarray
    ahead: np.ndarray  # [series, row]
    order: np.ndarray  # of each series' rows in time
    level: np.ndarray  # room for each path
    sold: np.ndarray  # likewise, for those with a demand
    edges: np.ndarray  # room for a series' cumulative weights, from zero
    guide: np.ndarray  # room for the first size in each of many equal slices of the weight


@inline
def _beyond(z: float) -> float:
    """Return the normal's upper tail to 2e-7 (Abramowitz and Stegun 26.2.19). It vectorises."""
    x = abs(z)
    q = ((5.383e-6 * x + 4.88906e-5) * x + 3.80036e-5) * x + 3.2776263e-3
    q = ((q * x + 2.11410061e-2) * x + 4.9867347e-2) * x + 1.0
    q *= q
    q *= q
    q *= q
    tail = 0.5 / (q * q)
    return tail if z > 0.0 else 1.0 - tail


@helper
def _index_sizes(weights: np.ndarray, edges: np.ndarray, guide: np.ndarray) -> None:
    keep_small()
    edges[0], k = 0.0, 0
    for a in range(len(weights)):
        edges[a + 1] = edges[a] + weights[a] if a + 1 < len(weights) else 1.0 + _ROUNDING
        while k < len(guide) and k < edges[a + 1] * (len(guide) - 1):
            guide[k], k = a, k + 1


@helper
def _to_sizes(
    shares: np.ndarray, sizes: np.ndarray, factor: float, whole: bool, spells: Spells
) -> None:
    """Replace each share by the size that has it. A negative one is no demand."""
    keep_small()
    edges, guide, sold, count = spells.edges, spells.guide, spells.sold, 0
    for r in range(len(shares)):  # without a branch, which would be mispredicted
        share = load(shares, r)
        sold[count], count = r, count + (share >= 0.0)
        save(shares, r, share if share >= 0.0 else 0.0)
    for r in sold[:count]:
        share = load(shares, r)
        a = guide[np.uint64(share * (len(guide) - 1))]
        while load(edges, a + 1) <= share:
            a += 1
        size = factor * load(sizes, a)
        if whole:  # where the share lies within the size's weight decides the rounding
            low = load(edges, a)
            size = np.floor(size + (share - low) / (load(edges, a + 1) - low))
        save(shares, r, size)


@kernel
def draw_demands(demands: Demands, spells: Spells, values: np.ndarray) -> None:
    """Fill ``[series, row, path]``. Each row has exactly the distribution of its demand."""
    level = spells.level
    for i in range(len(values)):
        begin, end, own = demands.begin[i], demands.end[i], i % len(spells.lasting)
        _index_sizes(demands.weights[begin:end], spells.edges, spells.guide)
        drift, gain, lasting, step = spells.drift[i], spells.gain[i], spells.lasting[own], 0
        for r in range(len(level)):
            save(level, r, drift * load(lasting, r))
        for row in spells.order[i]:
            while step < spells.ahead[i, row] - 1:
                news, step = spells.innovations[own, step], step + 1
                for r in range(len(level)):
                    save(level, r, load(level, r) + gain * load(news, r))
            news, out = spells.innovations[own, step], values[i, row]
            unit, odds = (1.0 + drift**2 + step * gain**2) ** -0.5, 1.0 / demands.chance[i, row]
            for r in range(len(level)):
                save(out, r, 1.0 - odds * _beyond(unit * (load(level, r) + load(news, r))))
            sizes = demands.sizes[begin:end]
            _to_sizes(out, sizes, demands.factor[i, row], demands.whole[i], spells)
