"""Find passing shocks: runs of values that jump away from a series and come back to it.

The rule, for a series less its season and its drift:

1. A value's *jump* is the lesser of its distances from the last ordinary value and from the slow
   level. It is zero if the value lies between the two.
2. A run starts at a jump of over ``threshold`` usual steps, unless such steps are common there.
3. The run ends at the first value that is back near the last ordinary one.
4. It is a shock if it ends within ``longest`` values, or if it is the latest value alone.
   Otherwise it is a new level. A slow swing has no jump, and stays as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import Data, Row
from skets.kernels.solver import clip

FINDINGS = np.dtype(
    [
        ("step", "f8"),  # the robust standard deviation of one step
        ("shifts", "i8"),  # jumps that did not come back
        ("open", "i8"),  # the time of the latest value if that is a jump, or -1
    ]
)

_CLIP, _CLIPPED_MEAN = 2.0, 0.781  # the mean of min(|z|, 2) for a standard normal z
_MEDIAN = 0.6745  # and the median of |z|
_LEAST_STEP = 1e-9  # beside data of size one, smaller steps are rounding
_NEIGHBOURS = 4  # the cycles that a value's season is read from
_SLOW = 0.2  # the smoothing rate of the level that a jump must also leave


Rules = tuple[int, int, float, float]  # the first four fields of ``Scan``, for one series


class Scan(NamedTuple):
    """What to look for, and room for the results."""

    period: np.ndarray  # by series; 1 for no season
    longest: np.ndarray  # by series: a longer run is no shock
    threshold: float  # the least jump, in standard deviations of a step
    back: float  # a run ends this near to where it began, in the same unit
    sizes: np.ndarray  # like y, and zero on entry: how far each shock lies from the series
    findings: np.ndarray  # by series
    room: np.ndarray  # two rows as long as the longest series


@inline
def _remove_level(
    y: np.ndarray, sizes: np.ndarray, m: int, rest: np.ndarray, room: np.ndarray
) -> None:
    """Put in ``rest`` each value less its shock and the mean of one cycle about it."""
    keep_rolled()
    n, total, count = len(y), 0.0, 0.0
    for t in range(n):
        new = load(y, t) - load(sizes, t)
        old = load(rest, t - m) if t >= m else math.nan
        total += (new if new == new else 0.0) - (old if old == old else 0.0)
        count += (1.0 if new == new else 0.0) - (1.0 if old == old else 0.0)
        save(rest, t, new)
        save(room, t, total / count)  # of the cycle that ends at t
    for t in range(n):
        at = t + m - m // 2 - 1
        save(rest, t, load(rest, t) - load(room, m - 1 if at < m else at if at < n else n - 1))


@inline
def _median_of_four(a: float, b: float, c: float, d: float) -> float:
    a, b, c, d = a if a < b else b, b if a < b else a, c if c < d else d, d if c < d else c
    return 0.5 * ((a if a > c else c) + (b if b < d else d))


@inline
def _season_at(rest: np.ndarray, n: int, t: int, m: int) -> float:
    """Return what t's phase adds in the nearest other cycles, without the highest and lowest."""
    keep_rolled()
    reach = _NEIGHBOURS * m
    first = t - reach // 2
    while first + reach >= n:
        first -= m
    while first < 0:
        first += m
    total, count, low, high, at = 0.0, 0.0, math.inf, -math.inf, first
    while at < n and at <= first + reach:
        other = load(rest, at)
        if at != t and other == other:
            total, count = total + other, count + 1.0
            low, high = other if other < low else low, other if other > high else high
        at += m
    if count > 2.0:
        return (total - low - high) / (count - 2.0)
    if count > 1.0:
        return clip(load(rest, t), low, high)
    # With one other cycle, the season is the part that both show.
    return clip(load(rest, t), clip(low, -math.inf, 0.0), clip(high, 0.0, math.inf))


@helper
def _remove_season(
    y: np.ndarray, sizes: np.ndarray, m: int, out: np.ndarray, rest: np.ndarray
) -> None:
    """Put in ``out`` each value less its season, which is read without the shocks found so far."""
    keep_small()
    n = len(y)
    _remove_level(y, sizes, m, rest, out)
    for t in range(n):
        if 2 * m <= t < n - 2 * m:  # the usual case, without loops or branches
            a, b = load(rest, t - 2 * m), load(rest, t - m)
            c, d = load(rest, t + m), load(rest, t + 2 * m)
            if not math.isnan(a + b + c + d):
                save(out, t, load(y, t) - _median_of_four(a, b, c, d))
                continue
        save(out, t, load(y, t) - _season_at(rest, n, t, m))


@helper
def _usual_step(y: np.ndarray, steps: np.ndarray, n: int) -> tuple[float, float]:
    """Fill in the steps between values, and return their robust mean and standard deviation."""
    keep_small()
    last, count = math.nan, 0.0
    for t in range(n):
        now = load(y, t)
        save(steps, t, now - last)
        count += 1.0 if now - last == now - last else 0.0
        last = now if now == now else last
    drift, size = 0.0, math.inf
    for _ in range(40):
        limit, signed, total = _CLIP * size, 0.0, 0.0
        for t in range(n):
            away = load(steps, t) - drift
            away = clip(away if away == away else 0.0, -limit, limit)
            signed, total = signed + away, total + abs(away)
        before, size = size, total / (count * _CLIPPED_MEAN)
        drift += signed / count
        if not _LEAST_STEP < size < 0.9 * before:
            break
    return drift, clip(size, _LEAST_STEP, math.inf)


@helper
def _is_calm(steps: np.ndarray, n: int, t: int, stride: int, reach: int, limit: float) -> bool:
    """Tell whether at most half of the steps about t, ``stride`` apart, exceed the limit."""
    keep_small()
    balance = 0
    for k in range(-reach, reach + 1):
        at = t + k * stride + (k > 0 and stride == 1)  # the step back belongs to the shock
        if k and 0 <= at < n:
            step = abs(load(steps, at))
            balance += (step > limit) - (step <= limit)
    return balance <= 0


@inline
def _jump(now: float, last: float, slow: float) -> float:
    """Return the distance that a value has from both. Between them it is a return to normal."""
    return clip(now - slow, clip(now - last, -math.inf, 0.0), clip(now - last, 0.0, math.inf))


@helper
def _is_rare(steps: np.ndarray, n: int, t: int, m: int, least: float) -> bool:
    """Tell whether steps of this size are rare, both around t and at its phase of the cycle."""
    around = _is_calm(steps, n, t, np.int64(1), np.int64(10), _MEDIAN * least)
    return around and (m == 1 or _is_calm(steps, n, t, m, np.int64(3), least))


@inline
def _end_of_run(
    y: np.ndarray, t: int, n: int, line: tuple[float, float], near: float, longest: int
) -> tuple[int, int]:
    """Return where the run from t is back ``near`` its line, and its number of values.

    ``near`` has the sign of the jump. The search gives up after one more than ``longest`` values.
    """
    keep_rolled()
    (last, drift), end, seen = line, t + 1, 1
    while end < n and seen <= longest:
        away = (load(y, end) - last - drift * (end - t)) * math.copysign(1.0, near)
        if away < abs(near):
            break
        end, seen = end + 1, seen + (away == away)
    return end, seen


@helper
def _scan(y: np.ndarray, steps: np.ndarray, sizes: np.ndarray, rules: Rules, found: Row) -> bool:
    """Mark the shocks in a series without its season, and tell whether there are any."""
    keep_small()
    n, (m, longest, threshold, back) = len(sizes), rules
    drift, size = _usual_step(y, steps, n)
    if m > 1 and n < _NEIGHBOURS * m:
        size *= 1.5  # with so few cycles a value has a say in its own season
    found["step"], found["shifts"], found["open"] = size, 0, -1
    a, b = load(y, 1), load(y, 2)
    last = clip(load(y, 0), a if a < b else b, b if a < b else a) - drift  # the median of three
    slow, end, marked = last, 0, False
    for t in range(n):
        last, slow, now = last + drift, slow + drift, load(y, t)
        save(sizes, t, now - last if t < end and now == now else 0.0)
        if t < end or now != now:
            continue
        jump = _jump(now, last, slow)
        if abs(jump) / threshold > size and _is_rare(steps, n, t, m, abs(jump) / threshold):
            near = math.copysign(clip(back * size, 0.2 * abs(jump), math.inf), jump)
            end, seen = _end_of_run(y, t, n, (last, drift), near, longest)
            if seen <= (longest if end < n else 1):
                found["open"] = t if end == n else -1
                save(sizes, t, now - last)
                marked = True
                continue
            found["shifts"] += 1
            slow, end = now, 0
        last, slow = now, slow + _SLOW * (now - slow) if slow == slow else now
    return marked


@kernel
def find_shocks(data: Data, scan: Scan) -> None:
    """Fill in ``scan.sizes`` and ``scan.findings``. A series needs three values or more."""
    keep_small()
    plain, steps = scan.room[0], scan.room[1]
    for i in range(len(data.begin)):
        own, m = slice(load(data.begin, i), load(data.end, i)), load(scan.period, i)
        y, sizes = data.y[own], scan.sizes[own]
        rules = (m, load(scan.longest, i), scan.threshold, scan.back)
        for _ in range(2):  # shocks distort the season, so look again without them
            if m > 1:
                _remove_season(y, sizes, m, plain, steps)
            if not _scan(plain if m > 1 else y, steps, sizes, rules, scan.findings[i]) or m == 1:
                break
