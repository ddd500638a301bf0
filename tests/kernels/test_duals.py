import numpy as np
import pytest

from skets.kernels.duals import WIDTH, load, power, save, variable
from skets.kernels.jit import helper
from tests.support import assert_close


def expression(a, b, out):
    x, z = variable(a, 0), variable(b, 7)
    w = (2.0 - x) * z / (x + 3.0) + 1.5 / z - x * 0.5
    w *= power(z, 0.5)
    save(out, 0, w + variable(1.0, 8))
    save(out, 1, load(out, 0) - x)


def plain(x, z):
    return ((2 - x) * z / (x + 3) + 1.5 / z - x / 2) * np.sqrt(z) + 1 - x


@pytest.mark.parametrize("compiled", [False, True])
def test_derivatives_equal_the_complex_step(compiled):
    import numba

    inner = helper(expression)
    out = np.zeros((2, WIDTH))
    (numba.njit(lambda a, b, out: inner(a, b, out)) if compiled else expression)(0.7, 1.9, out)
    by_x, by_z = plain(0.7 + 1e-30j, 1.9).imag * 1e30, plain(0.7, 1.9 + 1e-30j).imag * 1e30
    assert_close(out[1], [by_x, 0, 0, 0, 0, 0, 0, by_z, plain(0.7, 1.9)], 1e-13)
