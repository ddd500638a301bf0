"""The shock kernel beside a slow twin, written from the rule at the top of its module."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skets.kernels.layout import Data
from skets.kernels.outliers import FINDINGS, RULES, Scan, find_outliers
from tests.support import assert_close

THRESHOLD, BACK = 3.5, 2.0


def without_season(y, sizes, m):
    n, clean = len(y), y - sizes
    firsts = np.clip(np.arange(n) - m // 2, 0, n - m)
    rest = clean - [clean[first : first + m].mean() for first in firsts]
    seasons = []
    for t in range(n):
        phase = np.arange(t % m, n, m)
        first = np.clip(t // m - 2, 0, len(phase) - 5)
        seasons.append(np.median([rest[s] for s in phase[first : first + 5] if s != t]))
    return y - seasons


def usual_step(steps):
    drift, size = 0.0, np.inf
    while True:
        away = np.clip(steps[1:] - drift, -2 * size, 2 * size)
        before, size, drift = size, np.abs(away).mean() / 0.781, drift + away.mean()
        if size >= 0.9 * before:
            return drift, size


def is_calm(steps, places, limit):
    near = np.abs([steps[at] for at in places if 0 < at < len(steps)])
    return (near > limit).sum() <= (near <= limit).sum()


def scan(y, m, longest):
    n, steps, sizes = len(y), np.diff(y, prepend=np.nan), np.zeros(len(y))
    drift, size = usual_step(steps)
    y = y - drift * np.arange(n)
    last = slow = np.median([y[0], y[1] + drift, y[2] + 2 * drift])
    t = 0
    while t < n:
        jump = np.median([0.0, y[t] - last, y[t] - slow])
        least = abs(jump) / THRESHOLD
        around = [*range(t - 10, t), *range(t + 2, t + 12)]
        cycles = [t + k * m for k in (-3, -2, -1, 1, 2, 3) if m > 1]
        if (
            least > size
            and is_calm(steps, around, 0.6745 * least)
            and is_calm(steps, cycles, least)
        ):
            back = np.sign(jump) * (y[t + 1 :] - last) < max(BACK * size, 0.2 * abs(jump))
            end = t + 1 + back.argmax() if back.any() else n
            if end - t <= (longest if end < n else 1):
                sizes[t:end], t = y[t:end] - last, end
                continue
            slow = y[t]
        last, slow, t = y[t], slow + 0.2 * (y[t] - slow), t + 1
    return sizes


def twin(y, m, longest):
    if m == 1:
        return scan(y, m, longest)
    sizes = scan(without_season(y, 0 * y, m), m, longest)
    return scan(without_season(y, sizes, m), m, longest) if sizes.any() else sizes


def compiled(y, m, longest):
    rules = np.zeros(1, RULES)
    rules["period"], rules["longest"] = m, longest
    rules["threshold"], rules["back"] = THRESHOLD, BACK
    job = Scan(
        rules=rules,
        sizes=np.zeros(len(y)),
        calm=np.empty(len(y)),
        findings=np.zeros(1, FINDINGS),
        room=np.empty((2, len(y))),
    )
    find_outliers(Data(y, np.empty((len(y), 0)), np.array([0]), np.array([len(y)])), job)
    return job.sizes


@pytest.mark.parametrize("m", [1, 4, 7])
@given(seed=st.integers(0, 10**6), longest=st.integers(1, 8))
def test_the_kernel_equals_its_twin(m, seed, longest):
    rng, t = np.random.default_rng(seed), np.arange(80)
    y = rng.normal(size=80) + 0.2 * t + 5 * rng.normal(size=m)[t % m]
    for first in rng.integers(0, 80, 4):
        y[first : first + rng.choice([1, 2, 5, 50])] += rng.choice([-20, -8, 8, 20])
    assert_close(compiled(y, m, longest), twin(y, m, longest), atol=1e-9)
