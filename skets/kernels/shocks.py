"""Find passing shocks: runs of values that jump away from a series and come back to it.

A jump that does not come back is a level shift, and a slow swing has no jump. Both stay.
"""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, keep_small, kernel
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


@helper
def _remove_season(
    y: np.ndarray, sizes: np.ndarray, m: int, out: np.ndarray, rest: np.ndarray
) -> None:
    """Put in ``out`` each value less what its phase adds in the nearest other cycles."""
    keep_small()
    n, total, count, half = len(y), 0.0, 0.0, m // 2
    # The level is the mean of one cycle about t, without the shocks found so far.
    for t in range(n):
        new = load(y, t) - load(sizes, t)
        old = load(rest, t - m) if t >= m else math.nan
        total += (new if new == new else 0.0) - (old if old == old else 0.0)
        count += (1.0 if new == new else 0.0) - (1.0 if old == old else 0.0)
        save(rest, t, new)
        save(out, t, total / count)
    for t in range(n):
        at = t + m - half - 1
        save(rest, t, load(rest, t) - load(out, m - 1 if at < m else at if at < n else n - 1))
    reach = _NEIGHBOURS * m
    for t in range(n):
        if 2 * m <= t < n - 2 * m:  # the usual case, without loops or branches
            a, b = load(rest, t - 2 * m), load(rest, t - m)
            c, d = load(rest, t + m), load(rest, t + 2 * m)
            if not math.isnan(a + b + c + d):
                a, b, c, d = (
                    a if a < b else b,
                    b if a < b else a,
                    c if c < d else d,
                    d if c < d else c,
                )
                save(out, t, load(y, t) - 0.5 * ((a if a > c else c) + (b if b < d else d)))
                continue
        first = t - reach // 2
        while first + reach >= n:
            first -= m
        while first < 0:
            first += m
        total, count, low, high = 0.0, 0.0, math.inf, -math.inf
        at = first
        while at < n and at <= first + reach:
            other = load(rest, at)
            if at != t and other == other:
                total, count = total + other, count + 1.0
                low, high = other if other < low else low, other if other > high else high
            at += m
        if count > 2.0:
            season = (total - low - high) / (count - 2.0)
        elif count > 1.0:
            season = clip(load(rest, t), low, high)
        else:  # the part that both cycles show
            season = clip(load(rest, t), clip(low, -math.inf, 0.0), clip(high, 0.0, math.inf))
        save(out, t, load(y, t) - season)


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
    last = clip(load(y, 0), a if a < b else b, b if a < b else a) - drift
    slow, end, marked = last, 0, False
    for t in range(n):
        last, slow, now = last + drift, slow + drift, load(y, t)
        save(sizes, t, now - last if t < end and now == now else 0.0)
        if t < end or now != now:
            continue
        # The jump must leave both the last value and the level, or it is a return to normal.
        jump = now - last
        jump = clip(now - slow, clip(jump, -math.inf, 0.0), clip(jump, 0.0, math.inf))
        least = abs(jump) / threshold
        if (
            least > size
            and _is_calm(steps, n, t, np.int64(1), np.int64(10), _MEDIAN * least)
            and (m == 1 or _is_calm(steps, n, t, m, np.int64(3), least))
        ):
            end, seen, near = t + 1, 1, clip(back * size, 0.2 * abs(jump), math.inf)
            while end < n and seen <= longest:
                away = (load(y, end) - last - drift * (end - t)) * (1.0 if jump > 0.0 else -1.0)
                if away < near:
                    break
                end, seen = end + 1, seen + (away == away)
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
