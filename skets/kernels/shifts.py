"""Find level shifts in a series less its season and its outliers.

The *rise* at a time is the mean of a few values from there on, less that of as many before. A few
is one in a random walk, and more in noise. A shift is a rise that

1. is over ``LEAST_SHIFT`` usual rises, or more while it is young. It is not small beside the
   season, and is the largest one nearby;
2. is rare there, unlike the rises of a boom;
3. lasts: over a long stretch, nearly all levels before it are on one side of its middle, and
   nearly all after it on the other. A gap may hide the way from one level to the next, so a rise
   across one is not asked this;
4. has no like in most of the nearby long cycles.
"""

import math

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import Data, Row
from skets.kernels.stretches import Line, is_calm, is_seasonal, over_line, usual_step

LEAST_SHIFT = 3.0

_YOUNG = 3.0  # at this age in steps, a shift must be larger by the root of two
_MOST_FEW = 16  # values that measure a level. A series must hold as many such fews
_NEARLY_ALL = 0.9
_GAP = 4  # missing values in a row
_LEAST_OF_SWING = 0.4  # a smaller rise may be a change in one part of the season


@inline
def _few(y: np.ndarray, means: np.ndarray) -> int:
    """Return how many values tell a level best, of 1, 2, 4 and so on. ``means`` is room.

    Averaging makes noise smoother and a random walk rougher, so the smoothest means are best.
    """
    keep_rolled()
    n, source, few, best, least = len(y), y, 1, 1, math.inf
    while few <= _MOST_FEW and n >= _MOST_FEW:
        bends = count = 0.0
        for t in range(2, n):  # second differences cancel the drift
            bend = abs(load(source, t) - 2.0 * load(source, t - 1) + load(source, t - 2))
            bends, count = (bends + bend, count + 1.0) if bend == bend else (bends, count)
        if bends < least * count:
            best, least = few, bends / count
        n, few = n // 2, 2 * few
        for t in range(n):
            a, b = load(source, 2 * t), load(source, 2 * t + 1)
            save(means, t, b if a != a else a if b != b else 0.5 * (a + b))
        source = means
    return best


@helper
def _fill_rises(y: np.ndarray, n: int, few: int, drift: float, rises: np.ndarray) -> None:
    """Put the rise at each time in ``rises``. Through a gap, the level before it drifts on."""
    keep_small()
    before = after = n_before = n_after = 0.0
    level = math.nan
    for t in range(-few + 1, n):
        new = load(y, t + few - 1) if t + few - 1 < n else math.nan
        moved = load(y, t - 1) if t > 0 else math.nan
        old = load(y, t - 1 - few) if t > few else math.nan
        if new == new:
            after, n_after = after + new, n_after + 1.0
        if moved == moved:
            after, n_after = after - moved, n_after - 1.0
            before, n_before = before + moved, n_before + 1.0
        if old == old:
            before, n_before = before - old, n_before - 1.0
        if t >= 0:
            level = before / n_before if n_before > 0.5 * few else level + drift
            save(rises, t, after / n_after - level if load(y, t) == load(y, t) else math.nan)


@inline
def _strength(rise: float, t: int, n: int, few: int, drift: float) -> tuple[float, float]:
    """Return a rise less the drift, and its size as it would be with a full window after it."""
    after = few if few < n - t else n - t
    rise -= 0.5 * drift * (few + after)
    return rise, abs(rise) * math.sqrt(2.0 * after / (few + after)) if rise == rise else 0.0


@helper
def _share_beyond(
    y: np.ndarray, n: int, stretch: tuple[int, int, int], line: Line, side: float
) -> float:
    """Cut a stretch ``(first, last, few)`` into fews, and count those on one side of a line."""
    keep_small()
    (first, last, few), beyond, count = stretch, 0.0, 0.0
    while first < last and first < n:
        mean = over_line(y, n, first, min(first + few, last), line)[0]
        beyond, count, first = beyond + (mean * side > 0.0), count + (mean == mean), first + few
    return beyond / count


@helper
def measure_rises(y: np.ndarray, rises: np.ndarray, rules: Row, found: Row) -> None:
    """Note how a series' rises are measured, and their usual size if any stands out."""
    keep_small()
    n, few = len(y), _few(y, rises)
    few = found["few"] = few if few > rules["least_few"] else rules["least_few"]
    if few == 1 and found["shifts"] == 0:  # the scan for outliers has met every large step
        return
    _fill_rises(y, n, few, 0.0, rises)
    drift, usual = usual_step(rises, n)
    if rules["least_few"] > 1:  # a few days show no drift, unless it is sure
        noise_share = 4.0 * usual * usual * few / (n * drift * drift)
        drift *= 1.0 - noise_share if noise_share < 1.0 else 0.0
    for t in range(n):
        if abs(load(rises, t) - drift) > LEAST_SHIFT * usual:
            found["rise"], found["drift"] = usual, drift / few


@helper
def _follows_gap(y: np.ndarray, t: int) -> bool:
    return math.isnan(over_line(y, len(y), t - _GAP, t, (t, 0.0, 0.0))[0])


@helper
def _lasts(y: np.ndarray, at: int, since: int, rise: float, rules: Row, found: Row) -> bool:
    """Tell whether a rise meets the third and the fourth condition. ``since`` is the last shift."""
    keep_small()
    n, few, far, drift = len(y), found["few"], rules["lasting"], found["drift"]
    middle = (at, over_line(y, n, at, at + few, (at, 0.0, drift))[0] - 0.5 * rise, drift)
    # The level before it must have held as long as that after it, and for longer than an outlier.
    first = max(at - min(far, max(n - at + few, 2 * rules["longest"])), since)
    latest = over_line(y, n, n - 1, n, middle)[0] / rise if n - at <= rules["longest"] else 0.0
    return (
        not latest < -0.1  # a young shift is over once the latest value is over half way back
        and abs(rise) > _LEAST_OF_SWING * found["swing"]
        and abs(rise) > rules["least_share"] * abs(middle[1])
        and (
            _follows_gap(y, at)
            or (
                _share_beyond(y, n, (at, at + far, few), middle, rise) > _NEARLY_ALL
                and _share_beyond(y, n, (first, at, few), middle, -rise) > _NEARLY_ALL
            )
        )
        and not is_seasonal(y, n, at, min(rules["longest"], n - at), rules["long_cycle"], drift)
    )


@kernel
def find_shifts(
    data: Data, rules: np.ndarray, findings: np.ndarray, rises: np.ndarray, shifts: np.ndarray
) -> None:
    """Put the size of each shift in ``shifts``, which is like y and zero on entry."""
    keep_small()
    for i in range(len(data.begin)):
        y, found, t, since = data.y[data.begin[i] : data.end[i]], findings[i], 0, np.int64(0)
        n, few, drift, least = len(y), found["few"], found["drift"], LEAST_SHIFT * found["rise"]
        _fill_rises(y, n, few, drift, rises)
        while t < n - rules[i]["least_few"]:
            if not abs(load(rises, t) - drift * few) > least:
                t += 1
                continue
            at, rise, best = np.int64(t), 0.0, 0.0
            for s in range(t, t + 1 if _follows_gap(y, at) else n - 1):
                if s >= at + few:
                    break
                own, strength = _strength(load(rises, s), s, n, few, drift)
                if strength > best:
                    at, rise, best = np.int64(s), own, strength
            t = at + few
            large = best > least * math.sqrt(1.0 + _YOUNG / (n - at))
            rare = large and is_calm(rises, n, at, few, np.int64(10), 0.2 * best)
            if rare and _lasts(y, at, since, rise, rules[i], found):
                shifts[data.begin[i] + at], since = rise, at
