"""Initial states from the data, for all series at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.settings.smoothing import SmoothingSpec
from skets.kernels import describe
from skets.kernels.layout import Data, Kind

DISCOUNT = 0.75
"""For initial seasons each cycle counts this much of the one before, since seasons drift."""

FILL_ROUNDS, QUICK_FILL_ROUNDS = 6, 2
"""Gaps are filled with the season so far, and the season is found again, this many times."""

_LINE_POINTS = 10
_HEURISTIC_CYCLES = 5


class Initial(NamedTuple):
    """By series."""

    level: np.ndarray  # of a form without a trend
    line: tuple[np.ndarray, np.ndarray]  # the level and the slope
    growth: Callable[[], tuple[np.ndarray, np.ndarray]]  # the level and the rate, which few need
    seasons: np.ndarray  # the periods end to end

    def level_and_trend(self, trend: Kind) -> tuple[np.ndarray, np.ndarray]:
        if trend == Kind.NONE:
            return self.level, np.zeros(len(self.level))
        return self.line if trend == Kind.ADD else self.growth()


def length_needed(method: str, periods: tuple[int, ...], trend: bool) -> int:
    longest = max(periods, default=0)
    if method == "heuristic":
        return max(2 * longest, _LINE_POINTS + 2 * (longest // 2))
    return max(2 * longest, 2 if trend and method == "simple" else 1)


def mean_of(data: Data, values: np.ndarray) -> np.ndarray:
    """Return each series' mean of the values that are not missing. They are like y."""
    seen = ~np.isnan(values)
    total = np.add.reduceat(np.where(seen, values, 0.0), data.begin)
    return total / np.add.reduceat(seen, data.begin, dtype=float)


def less_regression(data: Data, coef: np.ndarray) -> Data:
    """Take each series' x'c out of y."""
    effect = (data.x * coef.repeat(data.end - data.begin, axis=0)).sum(axis=1)
    return data._replace(y=data.y - effect)


def fit_lines(data: Data, most: int | None = None) -> np.ndarray:
    """Fit a line to the first ``most`` observations of each series, or to all."""
    lines = np.empty(len(data.begin), describe.LINE)
    describe.fit_lines(data, len(data.y) if most is None else most, lines)
    return lines


def decompose(
    data: Data, period: int, season: Kind, discount: float = 1.0, rounds: int = FILL_ROUNDS
) -> describe.Split:
    split = describe.Split(
        period=period,
        multiplicative=season == Kind.MUL,
        discount=discount,
        indices=np.full((len(data.begin), period), float(season == Kind.MUL)),
        smooth=np.full(len(data.y), np.nan),
        adjusted=data.y.copy(),
        weights=np.empty(period),
    )
    if not len(missing := np.isnan(data.y).nonzero()[0]):
        describe.decompose(data, split)
        return split
    has_gaps = np.searchsorted(missing, data.end) > np.searchsorted(missing, data.begin)
    gappy = data._replace(end=np.where(has_gaps, data.end, data.begin))
    for k in range(rounds):  # only the series with gaps go round again
        describe.bridge(gappy, split)
        describe.decompose(gappy if k else data, split)
    return split


def initial_states(
    spec: SmoothingSpec, data: Data, season: Kind, periods: tuple[int, ...]
) -> Initial:
    """Find the states by the settings' method; for "estimated", a start for the solver."""
    method, rounds = spec.initialization, QUICK_FILL_ROUNDS if spec.pruned else FILL_ROUNDS
    if method == "simple":
        return _simple(data, season, periods)
    if method == "regression":
        lines = fit_lines(data)
        times, owner = _clock(data)
        line = lines["intercept"][owner] + lines["slope"][owner] * (times + 1)
        seasons = _phase_means(data, line, season, periods, normalise=True)
        return _from_lines(data, lines, lines["intercept"], seasons)

    heuristic = method == "heuristic"
    if heuristic and periods:
        longest = max(periods)
        cycles = np.minimum((data.end - data.begin) // longest, _HEURISTIC_CYCLES)
        cycles = np.maximum(cycles, -(-(_LINE_POINTS + 2 * (longest // 2)) // longest))
        data = data._replace(end=np.minimum(data.end, data.begin + cycles * longest))
    indices, rest, smooth = {}, data, data  # the heuristic fits its line to the moving average
    for period in sorted(periods):
        split = decompose(rest, period, season, 1.0 if heuristic else DISCOUNT, rounds)
        indices[period], rest = split.indices, rest._replace(y=split.adjusted)
        if heuristic:
            smooth = rest._replace(y=split.smooth, begin=data.begin + period // 2)
    lines = fit_lines(smooth if heuristic else rest, _LINE_POINTS)
    seasons = np.concatenate([np.empty((len(lines), 0)), *map(indices.get, periods)], axis=1)
    return _from_lines(data, lines, lines["intercept" if heuristic else "mean"], seasons)


def _from_lines(data: Data, lines: np.ndarray, level: np.ndarray, seasons: np.ndarray) -> Initial:
    intercept, slope = lines["intercept"], lines["slope"]

    def growth() -> tuple[np.ndarray, np.ndarray]:
        # A line that starts at or below zero gives no growth rate: start from the first value.
        positive = (intercept > 0.0) & (intercept + slope > 0.0)
        base = np.where(positive, intercept, fit_lines(data, 1)["mean"])
        return base, 1.0 + slope / np.where(positive, intercept, lines["mean"])

    return Initial(level, (intercept, slope), growth, seasons)


def _simple(data: Data, season: Kind, periods: tuple[int, ...]) -> Initial:
    """Take the states from the first cycle, and the trend from the step to the second."""
    if not periods:
        level, slope = fit_lines(data, 1)["mean"], fit_lines(data, 2)["slope"]
        none = np.empty((len(level), 0))
        return Initial(level, (level, slope), lambda: (level, 1.0 + slope / level), none)
    m = max(periods)
    level = fit_lines(data, m)["mean"]
    second = fit_lines(data._replace(begin=data.begin + m), m)["mean"]
    times, owner = _clock(data)
    seasons = _phase_means(
        data, np.where(times < m, level[owner], np.nan), season, periods, normalise=False
    )
    slope, rate = (second - level) / m, (second / level) ** (1 / m)
    return Initial(level, (level, slope), lambda: (level, rate), seasons)


def _clock(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's time and series."""
    owner = ragged.owners(np.append(data.begin, len(data.y)))
    return np.arange(len(data.y)) - data.begin[owner], owner


def has_unseen_phase(data: Data, periods: tuple[int, ...]) -> np.ndarray:
    """Tell which series have no observation at some phase of a period."""
    times, owner = (each[~np.isnan(data.y)] for each in _clock(data))
    count = len(data.begin)
    hits = [
        np.bincount(owner * m + times % m, minlength=count * m).reshape(count, m) for m in periods
    ]
    return np.hstack(hits).min(axis=1) == 0


def _phase_means(
    data: Data, trend: np.ndarray, season: Kind, periods: tuple[int, ...], normalise: bool
) -> np.ndarray:
    """Average what the trend leaves by phase, for one period after another."""
    remove, neutral = (np.divide, 1.0) if season == Kind.MUL else (np.subtract, 0.0)
    times, owner = _clock(data)
    rest, count = remove(data.y, trend), len(data.begin)
    seen = np.isfinite(rest)
    rest, times, owner = rest[seen], times[seen], owner[seen]
    indices = {}
    for m in sorted(periods):
        cell = owner * m + times % m
        hits = np.bincount(cell, minlength=count * m)
        means = np.where(hits, np.bincount(cell, rest, count * m) / hits, neutral).reshape(count, m)
        indices[m] = remove(means, means.mean(axis=1, keepdims=True)) if normalise else means
        rest = remove(rest, indices[m].ravel()[cell])
    return np.hstack([np.empty((count, 0)), *(indices[m] for m in periods)])
