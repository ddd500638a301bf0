"""The reconciliation on bare arrays, against a dense solve."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets.hierarchy import reconcile as module
from skets.hierarchy.reconcile import Move, reconcile
from skets.hierarchy.structure import structure_of
from tests.hierarchy.data import dense_solve, summing_matrix
from tests.support import assert_close

KINDS = st.sets(st.sampled_from([(0,), (1,), (2,), (0, 1), (0, 2), (1, 2)]))
KEYS = st.sets(st.tuples(*[st.integers(0, 2)] * 3), min_size=1)


def build(keys, kinds):
    structure = structure_of(pd.MultiIndex.from_tuples(sorted(keys)), [(), *sorted(kinds)])
    return structure.sums, summing_matrix(structure.keys)[0]


def run(sums, own, losses=0.0):
    losses = np.zeros(len(own)) + losses
    return reconcile(sums, np.array(own, float).reshape(len(own), -1), losses, losses == 0.0)


@settings(max_examples=40)
@given(keys=KEYS, kinds=KINDS, seed=st.integers(0, 99), unit=st.sampled_from([1e-200, 1, 1e200]))
def test_it_equals_a_dense_solve_at_any_scale(keys, kinds, seed, unit):
    (sums, S), rng = build(keys, kinds), np.random.default_rng(seed)
    own = S @ rng.lognormal(0, 2, (len(keys), 3)) * rng.lognormal(0, 1, (len(S), 3))
    expected = np.column_stack([dense_solve(S, step) for step in own.T])
    assert_close(run(sums, own * unit) / unit, expected, rtol=1e-7, atol=1e-9)


@settings(max_examples=40)
@given(keys=KEYS, kinds=KINDS, seed=st.integers(0, 99))
def test_zeros_stay_zero_wherever_they_are(keys, kinds, seed):
    (sums, S), rng = build(keys, kinds), np.random.default_rng(seed)
    own = rng.lognormal(0, 2, (len(S), 8)) * (rng.random((len(S), 8)) > np.linspace(0, 1, 8))
    found = run(sums, own)
    assert (found[own == 0.0] == 0.0).all()
    assert (found >= 0.0).all()
    assert_close(found, S @ found[: len(keys)])


def test_steps_that_are_solved_apart_agree(monkeypatch):
    sums, S = build({(a, b, 0) for a in range(3) for b in range(3)}, [(0,), (1,)])
    own = np.random.default_rng(0).lognormal(size=(len(S), 7))
    together = run(sums, own)
    monkeypatch.setattr(module, "_SOLVE_SIZE", 2 * sums.nnz)
    assert_close(run(sums, own), together)


@pytest.mark.parametrize(
    ("own", "losses", "expected"),
    [
        ([1, 3, np.nan], 0.0, [1, 3, 4]),
        ([np.nan, 3, 6], 0.0, [np.nan, 4, 4]),
        ([np.nan, np.nan, 6], 0.0, [np.nan] * 3),
        ([-1, 1, 6], 1.0, [2 / 7, 16 / 7, 18 / 7]),  # variances 3, 3 and 8
        ([-5, 3, 0], 1.0, [-5 + 7 / 6, 3 + 5 / 6, 0]),
    ],
)
def test_absent_and_negative_forecasts(own, losses, expected):
    sums = structure_of(pd.Index(["a", "b"]), [()]).sums
    assert_close(run(sums, own, losses), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("reconciled", "deviation", "summed", "scale"),
    [
        (100.0, 10.0, 30.0, np.sqrt(1.9)),  # nine independent steps
        (110.0, 10.0, 0.0, np.hypot(1.1, 1.0)),
        (110.0, 0.0, 0.0, 1.1),
        (110.0, np.nan, 10.0, 1.1),
        (0.0, 10.0, 10.0, 0.0),  # closed, as its members are
    ],
)
def test_a_widened_move_keeps_the_mean(reconciled, deviation, summed, scale):
    own, mean, deviation, summed = np.reshape([100.0, reconciled, deviation, summed], (4, 1, 1))
    with np.errstate(all="ignore"):
        move = Move.between(own, mean, np.array([True]))
        move = move.widened(own, deviation, summed, mean - own)
    assert_close(move.scale, scale)
    assert_close(move(own), reconciled)
