"""The three kinds of number that the recursion runs on.

It is written once. Given floats it filters. Given duals, values with eight exact derivatives, it
carries the sensitivities that the solver needs. Given packs of eight values it simulates eight
paths at once. The definitions here state the meaning, and serve when the JIT is off; ``simd``
compiles the same arithmetic to vector instructions.

An array's shape tells what it stores: ``(n,)`` floats or integers, ``(n, WIDTH)`` duals as
derivatives and then value, ``(n, 1, LANES)`` packs.
"""

from typing import Any, TypeAlias

import numpy as np

LANES = 8
WIDTH = LANES + 1
LEAST_BASE = 1e-300

Number: TypeAlias = Any
"""A float, a dual or a pack: the function is compiled for whichever it is given."""


class Dual:
    """A value and its derivatives."""

    __array_ufunc__ = None

    def __init__(self, value: float, slopes: np.ndarray) -> None:
        self.value = np.float64(value)
        self.slopes = slopes

    def __add__(self, other: Number) -> "Dual":
        return Dual(self.value + value(other), self.slopes + _slopes_or_zeros(other))

    def __mul__(self, other: Number) -> "Dual":
        return Dual(
            self.value * value(other),
            self.slopes * value(other) + _slopes_or_zeros(other) * self.value,
        )

    def __sub__(self, other: Number) -> "Dual":
        return self + other * -1.0

    def __rsub__(self, other: Number) -> "Dual":
        return self * -1.0 + other

    def __rtruediv__(self, other: Number) -> "Dual":
        return Dual(1.0 / self.value, -self.slopes / self.value**2) * other

    def __truediv__(self, other: Number) -> "Dual":
        return self * (1.0 / other)

    __radd__ = __add__
    __rmul__ = __mul__


def _slopes_or_zeros(x: Number) -> np.ndarray:
    return x.slopes if isinstance(x, Dual) else np.zeros(LANES)


def value(x: Number) -> float:
    """Return a float or a dual without derivatives."""
    return x.value if isinstance(x, Dual) else x


def variable(x: float, lane: int) -> Number:
    """Return the dual x with derivative 1 in ``lane``. A lane outside 0..7 gives a constant."""
    return Dual(x, (np.arange(LANES) == lane).astype(float))


def slopes(x: Number) -> Number:
    """Return a dual's derivatives as a pack."""
    return x.slopes


def pack(x: float) -> Number:
    """Return a pack with x in every lane."""
    return np.full(LANES, x)


def power(x: Number, exponent: Number) -> Number:
    """Raise a growth rate to a power. One that has fallen to zero or below stays there."""
    base = np.fmax(value(x), LEAST_BASE)
    result = base ** value(exponent)
    if not isinstance(x, Dual):
        return result
    return Dual(
        result,
        result * (x.slopes * value(exponent) / base + _slopes_or_zeros(exponent) * np.log(base)),
    )


def load(store: np.ndarray, i: int) -> Number:
    """Read a number. Unlike indexing it takes no negative i, which saves a test."""
    if store.ndim == 2:
        return Dual(store[i, LANES], store[i, :LANES].copy())
    return store[i] if store.ndim == 1 else store[i, 0].copy()


def save(store: np.ndarray, i: int, x: Number) -> None:
    """Write a number of the store's kind."""
    store[i] = np.append(_slopes_or_zeros(x), value(x)) if store.ndim == 2 else x


def load_pack(store: np.ndarray, i: int) -> Number:
    """Read the floats from i on as a pack."""
    return store[i : i + LANES].copy()


def save_pack(store: np.ndarray, i: int, x: Number) -> None:
    store[i : i + LANES] = x
