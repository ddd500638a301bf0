import numpy as np
from scipy import special

from skets.kernels.normal import to_normal
from tests.support import assert_close


def test_it_inverts_the_normal_distribution():
    tail = np.geomspace(1e-10, 0.01, 1000)
    p = np.concatenate([np.random.default_rng(0).random(200_000), tail, 1 - tail])
    found = p.copy()
    to_normal(found)
    assert_close(found, special.ndtri(p), 2e-9)


def test_the_ends_of_the_uniform_range_stay_finite():
    found = np.array([0.0, 1 - 2.0**-53])
    to_normal(found)
    assert_close(found, special.ndtri([2.0**-54, 1 - 2.0**-53]), 2e-9)
