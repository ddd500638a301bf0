"""Find passing outliers: runs of values that jump away from a series and come back to it.

The rule, for a series less its season and its drift:

1. A value's *jump* is the lesser of its distances from the last ordinary value and from the slow
   level. It is zero if the value lies between the two.
2. A run starts at a jump of over ``threshold`` usual steps, unless such steps are common there.
3. The run ends at the first value that is back near the last ordinary one.
4. It is an outlier if it ends within ``longest`` values, or if it is the latest value alone.
   Otherwise it is a new level. A slow swing has no jump, and stays as it is.

5. In a scan from both ``sides``, a run must also be a minority: among the values before it, among
   those after it, in its phase of the cycle, and in the nearby long cycles.
"""

import math
from typing import NamedTuple

import numpy as np

from skets.kernels.duals import load, save
from skets.kernels.jit import helper, inline, keep_rolled, keep_small, kernel
from skets.kernels.layout import Data, Row
from skets.kernels.shifts import measure_rises
from skets.kernels.solver import clip
from skets.kernels.stretches import Line, is_calm, is_seasonal, over_line, usual_step

FINDINGS = np.dtype(
    [
        ("step", "f8"),  # the robust standard deviation of one step
        ("shifts", "i8"),  # jumps that did not come back
        ("open", "i8"),  # the time of the latest value if that is a jump, or -1
        ("few", "i8"),  # how many values on each side measure a rise
        ("rise", "f8"),  # the usual one, or zero if none stands out
        ("drift", "f8"),
        ("swing", "f8"),  # that of all the seasons
    ]
)

_MEDIAN = 0.6745  # of |z|, for a standard normal z
_NEIGHBOURS = 4  # the cycles that a value's season is read from
_LEAST_ABOUT = 10.0  # values on each side, among which an outlier is the minority
_NEARLY_BACK = 0.2  # a run also ends within this share of its jump
_SLOW = 0.2  # the smoothing rate of the level that a jump must also leave


RULES = np.dtype(
    [
        ("period", "i8"),  # 1 for no season
        ("longest", "i8"),  # a longer run is no outlier
        ("threshold", "f8"),  # the least jump, in standard deviations of a step
        ("back", "f8"),  # a run ends this near to where it began, in the same unit
        ("sides", "?"),
        ("long_cycle", "i8"),  # a period that is not taken out, or 0
        ("least_season", "i8"),  # a shorter run is not looked for in the other long cycles
        ("lasting", "i8"),  # the stretch over which a level shift must last; 0 looks for none
        ("swing", "f8"),  # the mean size of the seasons that are already out
        ("least_few", "i8"),  # values that measure a level
        ("least_share", "f8"),  # of the level, that a shift must have
    ]
)


class Scan(NamedTuple):
    """What to look for, and room for the results."""

    rules: np.ndarray  # by series
    sizes: np.ndarray  # like y, and zero on entry: how far each outlier lies from the series
    calm: np.ndarray  # like y: without its season and its outliers, where shifts are looked for
    findings: np.ndarray  # by series
    room: np.ndarray  # two rows as long as the longest series


@helper
def _remove_level(
    y: np.ndarray, sizes: np.ndarray, m: int, rest: np.ndarray, room: np.ndarray
) -> None:
    """Put in ``rest`` each value less its outlier and the mean of one cycle about it."""
    keep_small()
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
def _between(own: float, a: float, b: float, apart: float) -> float:
    """Return the mean of the middle two neighbours. If they disagree, either may be right."""
    low, high = a if a < b else b, b if a < b else a
    return clip(own, low, high) if high - low > apart else 0.5 * (a + b)


@inline
def _middle_of_four(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    a, b, c, d = a if a < b else b, b if a < b else a, c if c < d else d, d if c < d else c
    return a if a > c else c, b if b < d else d


@helper
def _season_at(rest: np.ndarray, n: int, t: int, m: int, apart: float) -> float:
    """Return what t's phase adds in the nearest other cycles, without the highest and lowest."""
    keep_small()
    reach = _NEIGHBOURS * m
    first = t - reach // 2
    while first + reach >= n:
        first -= m
    while first < 0:
        first += m
    total, count, low, second, high, at = 0.0, 0.0, math.inf, math.inf, -math.inf, first
    while at < n and at <= first + reach:
        other = load(rest, at)
        if at != t and other == other:
            total, count = total + other, count + 1.0
            second = clip(other, low, second) if other > low else low
            low, high = other if other < low else low, other if other > high else high
        at += m
    if count == 4.0 and total - low - high - 2.0 * second > apart:
        return clip(load(rest, t), second, total - low - high - second)
    if count > 2.0:
        return (total - low - high) / (count - 2.0)
    if count > 1.0:
        return clip(load(rest, t), low, high)
    # With one other cycle, the season is the part that both show.
    return clip(load(rest, t), clip(low, -math.inf, 0.0), clip(high, 0.0, math.inf))


@helper
def _remove_season(
    y: np.ndarray, sizes: np.ndarray, m: int, apart: float, out: np.ndarray, rest: np.ndarray
) -> None:
    """Put in ``out`` each value less its season, as read without the outliers so far."""
    keep_small()
    n = len(y)
    _remove_level(y, sizes, m, rest, out)
    for t in range(n):
        if 2 * m <= t < n - 2 * m:  # the usual case, without loops or branches
            a, b = load(rest, t - 2 * m), load(rest, t - m)
            c, d = load(rest, t + m), load(rest, t + 2 * m)
            if not math.isnan(a + b + c + d):
                a, b = _middle_of_four(a, b, c, d)
                save(out, t, load(y, t) - _between(load(rest, t), a, b, apart))
                continue
        save(out, t, load(y, t) - _season_at(rest, n, t, m, apart))


@inline
def _fill_steps(y: np.ndarray, n: int, steps: np.ndarray) -> None:
    """Put in ``steps`` each value's distance from the last one that is not missing."""
    keep_rolled()
    last = math.nan
    for t in range(n):
        now = load(y, t)
        save(steps, t, now - last)
        last = now if now == now else last


@inline
def _jump(now: float, last: float, slow: float) -> float:
    """Return the distance that a value has from both. Between them it is a return to normal."""
    return clip(now - slow, clip(now - last, -math.inf, 0.0), clip(now - last, 0.0, math.inf))


@helper
def _is_rare(steps: np.ndarray, n: int, t: int, m: int, least: float) -> bool:
    """Tell whether steps of this size are rare, both around t and at its phase of the cycle."""
    around = is_calm(steps, n, t, np.int64(1), np.int64(10), _MEDIAN * least)
    return around and (m == 1 or is_calm(steps, n, t, m, np.int64(3), least))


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
        end, seen = end + 1, seen + (not math.isnan(away))
    return end, seen


@helper
def _mostly_past(y: np.ndarray, n: int, first: int, last: int, middle: Line, jump: float) -> bool:
    """Tell whether most of some values are on the far side of a jump's middle."""
    return (over_line(y, n, first, last, middle)[1] - 0.5) * jump > 0.0


@helper
def _belongs(
    y: np.ndarray, n: int, run: tuple[int, int], middle: Line, jump: float, rules: Row
) -> bool:
    """Tell whether a run is no minority on one of its sides, or is part of a long season."""
    keep_small()
    t, end = run
    least = clip(rules["longest"] * 1.0, _LEAST_ABOUT, math.inf)
    about = int(clip(2.0 * (end - t), least, math.inf))
    if _mostly_past(y, n, t - about, t, middle, jump):
        return True
    if end + about <= n and _mostly_past(y, n, end, end + about, middle, jump):
        return True
    long = end - t >= rules["least_season"]
    return long and is_seasonal(y, n, t, end - t, rules["long_cycle"], middle[2])


@helper
def _is_usual(y: np.ndarray, n: int, run: tuple[int, int], m: int, jump: float) -> bool:
    """Tell whether a run is mostly near the other values in its phases: only its season is off."""
    keep_small()
    near = others = 0
    for t in range(run[0], run[1] if m > 1 else run[0]):
        for k in range(-_NEIGHBOURS, _NEIGHBOURS + 1):
            if k and 0 <= t + k * m < n:
                near += abs(load(y, t + k * m) - load(y, t)) < 0.3 * abs(jump)
                others += 1
    return 2 * near > others


@helper
def _scan(
    y: np.ndarray, raw: np.ndarray, steps: np.ndarray, sizes: np.ndarray, rules: Row, found: Row
) -> int:
    """Mark the outliers in a series without its season, and count their values."""
    keep_small()
    n, m, longest, threshold = len(sizes), rules["period"], rules["longest"], rules["threshold"]
    _fill_steps(y, n, steps)
    drift, size = usual_step(steps, n)
    if m > 1 and n < _NEIGHBOURS * m:
        size *= 1.5  # with so few cycles a value has a say in its own season
    found["step"], found["shifts"], found["open"] = size, 0, -1
    a, b = load(y, 1), load(y, 2)
    last = clip(load(y, 0), a if a < b else b, b if a < b else a) - drift  # the median of three
    slow, end, marked = last, 0, 0
    for t in range(n):
        last, slow, now = last + drift, slow + drift, load(y, t)
        save(sizes, t, now - last if t < end and now == now else 0.0)
        if t < end or now != now:
            continue
        jump = _jump(now, last, slow)
        if abs(jump) / threshold > size and _is_rare(steps, n, t, m, abs(jump) / threshold):
            near = clip(rules["back"] * size, _NEARLY_BACK * abs(jump), math.inf)
            end, seen = _end_of_run(y, t, n, (last, drift), math.copysign(near, jump), longest)
            passes = seen <= (longest if end < n else 1)
            if passes and rules["sides"]:
                middle = (t, 0.5 * (now + last), drift)
                belongs = _belongs(y, n, (t, end), middle, jump, rules)
                passes = not (belongs or _is_usual(raw, n, (t, end), m, jump))
            if passes:
                found["open"] = t if end == n else -1
                save(sizes, t, now - last)
                marked += seen
                continue
            found["shifts"] += 1
            slow, end = now, 0
        last, slow = now, slow + _SLOW * (now - slow) if slow == slow else now
    return marked


@kernel
def find_outliers(data: Data, scan: Scan) -> None:
    """Fill in the sizes and the findings. A series needs three values or more."""
    keep_small()
    plain, steps = scan.room[0], scan.room[1]
    for i in range(len(data.begin)):
        own = slice(load(data.begin, i), load(data.end, i))
        rules, found = scan.rules[i], scan.findings[i]
        y, sizes, m, marked = data.y[own], scan.sizes[own], rules["period"], 0
        for _ in range(3 if rules["sides"] else 2):  # outliers distort the season, so look again
            if m > 1:
                judged = marked > 0 and rules["sides"]
                apart = rules["threshold"] * found["step"] if judged else math.inf
                _remove_season(y, sizes, m, apart, plain, steps)
            before, marked = marked, _scan(plain if m > 1 else y, y, steps, sizes, rules, found)
            if marked == before or m == 1:
                break
        if rules["lasting"]:
            calm, total, count = scan.calm[own], 0.0, 0.0
            for t in range(len(y)):
                value = load(plain if m > 1 else y, t)
                save(calm, t, value - load(sizes, t))
                if not math.isnan(value):
                    total, count = total + abs(value - load(y, t)), count + 1.0
            if found["open"] >= 0:  # nothing after it tells what the level was
                save(calm, found["open"], math.nan)
            found["swing"] = rules["swing"] + total / count
            measure_rises(calm, steps, rules, found)
