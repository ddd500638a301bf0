"""The estimates for marked days, against slow twins."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from skets.preprocess.days import dayfit
from skets.preprocess.days.dayfit import KINDS, OBSERVED
from skets.preprocess.days.daytable import DayTable

quick = settings(max_examples=30, deadline=None, derandomize=True)
NAMES, DAYS = 3, 150


def marked(rng):
    at = np.sort(rng.choice(np.r_[:DAYS, [DAYS - 1] * 9, [DAYS - 2] * 9], 30))
    return dayfit.Marks(at, rng.integers(NAMES * KINDS, size=len(at)))


def table_of(values):
    return DayTable(values, np.array([0, DAYS]), np.array([4]), 1)  # from a Monday


def calm_and_usual(values, marks):
    calm, usual = values.copy(), np.full(values.shape, np.nan)
    calm[marks.at[marks.column % KINDS <= OBSERVED]] = np.nan
    for t, k in np.ndindex(values.shape):
        sides = calm[t::-7, k][1:9], calm[t::7, k][1:9]
        near = np.sort(np.concatenate([side[~np.isnan(side)][:3] for side in sides]))
        if len(near):
            usual[t, k] = (near[1:-1] if len(near) > 2 else near).mean()
    return calm, usual


def kept(value, variance, threshold):
    return value * np.maximum(1 - threshold * variance / value**2, 0)


def shrunk(column, z, trust, noise):
    days = pd.DataFrame({"column": column, "z": z, "trust": trust})
    cells = {}
    for key, own in days.groupby("column"):
        mean = np.average(own["z"], weights=own["trust"])
        scatter = (own["trust"] * (own["z"] - mean) ** 2).sum()
        cells[key] = mean, max(noise, (scatter + noise) / len(own)) / own["trust"].sum()
    found = np.zeros(NAMES * KINDS)
    for kind in {key % KINDS for key in cells}:
        keys = [key for key in cells if key % KINDS == kind]
        (own, variance), between = np.array([cells[key] for key in keys]).T, 0.0
        for _ in range(3):
            mean = np.average(own, weights=1 / (variance + between))
            between = np.average((own - mean) ** 2, weights=1 / (variance + between))
            between += 0.25 * mean**2 / len(own)
        threshold = dayfit.THRESHOLDS[0, int(kind > OBSERVED)]
        common = kept(mean, max(between / len(own), 1 / (1 / variance).sum()), threshold)
        found[kind::KINDS] = common
        found[keys] += kept(own - common + 1e-150, variance, threshold)
    return found


@quick
@given(st.integers(0, 999), st.sampled_from([1, 3]), st.floats(0, 0.4), st.booleans())
def test_sizes(seed, slots, missing, relative):
    rng = np.random.default_rng(seed)
    marks, values = marked(rng), rng.lognormal(0, 0.1, (DAYS, slots))
    values[marks.at] *= rng.uniform(0.3, 1.0, NAMES * KINDS)[marks.column, None]
    values[rng.random(values.shape) < missing] = np.nan
    calm, usual = calm_and_usual(values, marks)
    z = np.log(values / usual) if relative else values - usual
    whole = usual if relative else usual / usual
    weight = np.where(np.isnan(z), 0.0, whole)
    with np.errstate(invalid="ignore"):
        level = np.nansum(weight * z, axis=1) / weight.sum(axis=1)
        share = weight.sum(axis=1) / np.nansum(whole, axis=1)
    ordinary = level[~np.isnan(calm).all(axis=1) & ~np.isnan(level)]
    away = np.abs(ordinary - ordinary.mean())
    noise = np.mean(np.minimum(away, 5 * away.mean()) ** 2)
    share[np.setdiff1d(range(DAYS), marks.at).max() + 1 :] *= dayfit.UNSETTLED
    at, column = (each[~np.isnan(level[marks.at])] for each in marks)
    expected = shrunk(column, level[at] - ordinary.mean(), share[at], noise)
    flags = np.array([relative]), np.array([False])
    with np.errstate(all="ignore"):
        found = dayfit.fit(table_of(values), marks, NAMES, *flags, pooled=True, towards=0)
    np.testing.assert_allclose(found.size[0], expected, atol=1e-9)
    assert not found.toward.any()


@quick
@given(st.integers(0, 999), st.floats(0, 0.6), st.sampled_from([0.0, 1.0]))
def test_runs_of_zeros(seed, share, sale):
    rng = np.random.default_rng(seed)
    marks, values = marked(rng), 1.0 * (rng.random((DAYS, 1)) > share)
    values[marks.at] = rng.choice([0.0, 0.0, sale, np.nan], (len(marks.at), 1))
    calm, usual = calm_and_usual(values, marks)
    zeros, sales = (calm == 0).sum() + 1, (calm > 0).sum() + 1
    rows = [marks.at[marks.column == column] for column in range(NAMES * KINDS)]
    rows.append(np.unique(marks.at[marks.column % KINDS <= OBSERVED]))
    runs = []
    for at in rows:
        sold = at[values[at, 0] > 0]
        last = sold.max(initial=-1)
        since = ((at > last) & (values[at, 0] == 0) & (usual[at, 0] > 0)).sum()
        chance = special.beta(zeros + since, sales) / special.beta(zeros, sales)
        runs.append((last, len(sold), since, chance))
    *own, (_, ever, run, together) = runs
    found = dayfit.closed_from(table_of(values), marks, np.array([4]), NAMES)[0]
    for column, (last, sold, since, chance) in enumerate(own):
        itself = column % KINDS <= OBSERVED
        closed = chance * (1 + sold) ** 2 < 0.01 and since >= (1 if itself else 2)
        closed |= itself and ever == 0 and run > 2 and together < 0.001
        assert found[column] == closed * (last + 2)
