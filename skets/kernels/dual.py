"""Dual numbers: a value with eight exact derivatives, held in one SIMD vector.

The recursion is written once. Given floats it filters; given duals it also carries the forward
sensitivities of eight parameters. The Python definitions here state the meaning and serve when
the JIT is off; the lowerings below them emit the same arithmetic as LLVM vector instructions,
which LLVM splits to suit any processor.

In memory a dual is a row of ``WIDTH`` floats: the derivatives, then the value.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

LANES = 8
WIDTH = LANES + 1

Number: TypeAlias = Any
"""A float or a dual: the function is compiled for whichever it is given."""


class Dual:
    """A value and its derivatives."""

    __array_ufunc__ = None

    def __init__(self, value: float, slopes: np.ndarray) -> None:
        self.value = np.float64(value)
        self.slopes = slopes

    def __add__(self, other: Number) -> "Dual":
        return Dual(self.value + value(other), self.slopes + _slopes(other))

    def __mul__(self, other: Number) -> "Dual":
        return Dual(
            self.value * value(other), self.slopes * value(other) + _slopes(other) * self.value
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


def _slopes(x: Number) -> np.ndarray:
    return x.slopes if isinstance(x, Dual) else np.zeros(LANES)


def value(x: Number) -> float:
    """Return the number without its derivatives."""
    return x.value if isinstance(x, Dual) else x


def variable(x: float, lane: int) -> Number:
    """Return x with derivative 1 in ``lane``. A lane outside 0..7 gives a constant."""
    return Dual(x, (np.arange(LANES) == lane).astype(float))


def chain(x: Number, result: float, derivative: float) -> Number:
    """Return f(x), given the result and the derivative of f at the value of x."""
    return Dual(result, x.slopes * derivative) if isinstance(x, Dual) else result


def load(store: np.ndarray, i: int) -> Number:
    """Read a float from a vector, or a dual from a matrix of rows."""
    return store[i] if store.ndim == 1 else Dual(store[i, LANES], store[i, :LANES].copy())


def save(store: np.ndarray, i: int, x: Number) -> None:
    """Write a float to a vector, or a dual to a matrix of rows."""
    store[i] = x if store.ndim == 1 else np.append(_slopes(x), value(x))


class _DualType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Dual")

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if isinstance(other, types.Float) else None


_dual = _DualType()
_FLOAT = ir.DoubleType()
_VECTOR = ir.VectorType(_FLOAT, LANES)
_PAIR = ir.LiteralStructType([_FLOAT, _VECTOR])
_ZEROS = _VECTOR([0.0] * LANES)


@register_model(_DualType)
class _DualModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _PAIR)


def _pack(builder: Any, x: ir.Value, slopes: ir.Value) -> ir.Value:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), x, 0), slopes, 1)


def _unpack(builder: Any, x: ir.Value) -> tuple[ir.Value, ir.Value | None]:
    if x.type != _PAIR:
        return x, None
    return builder.extract_value(x, 0), builder.extract_value(x, 1)


def _splat(builder: Any, x: ir.Value) -> ir.Value:
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(x.type, LANES)(ir.Undefined), x, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)([0] * LANES))


def _define(function: Callable[..., Any], rule: Callable[..., tuple[Any, Any, Any]]) -> None:
    """Define a binary operator from a rule that gives its result and both partial derivatives."""

    @type_callable(function)
    def infer(context: Any) -> Callable[..., Any]:
        return lambda a, b: _dual if _dual in (a, b) and {a, b} <= {_dual, types.float64} else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        (a, a_slopes), (b, b_slopes) = (_unpack(builder, arg) for arg in args)
        result, by_a, by_b = rule(builder, a, b)
        terms = [
            builder.fmul(slopes, _splat(builder, partial))
            for slopes, partial in ((a_slopes, by_a), (b_slopes, by_b))
            if slopes is not None
        ]
        return _pack(builder, result, terms[0] if len(terms) == 1 else builder.fadd(*terms))

    for pair in ((_dual, _dual), (_dual, types.float64), (types.float64, _dual)):
        lower_builtin(function, *pair)(lower)


def _quotient(builder: Any, a: ir.Value, b: ir.Value) -> tuple[Any, Any, Any]:
    inverse = builder.fdiv(_FLOAT(1.0), b)
    result = builder.fmul(a, inverse)
    return result, inverse, builder.fneg(builder.fmul(result, inverse))


for _operators, _rule in (
    ((operator.add, operator.iadd), lambda to, a, b: (to.fadd(a, b), _FLOAT(1.0), _FLOAT(1.0))),
    ((operator.sub, operator.isub), lambda to, a, b: (to.fsub(a, b), _FLOAT(1.0), _FLOAT(-1.0))),
    ((operator.mul, operator.imul), lambda to, a, b: (to.fmul(a, b), b, a)),
    ((operator.truediv,), _quotient),
):
    for _operator in _operators:
        _define(_operator, _rule)

type_callable(value)(lambda context: lambda x: types.float64)
type_callable(variable)(lambda context: lambda x, lane: _dual)
type_callable(chain)(lambda context: lambda x, result, derivative: x)
type_callable(load)(lambda context: lambda store, i: types.float64 if store.ndim == 1 else _dual)
type_callable(save)(lambda context: lambda store, i, x: types.none)


@lower_cast(types.Float, _DualType)
def _lower_constant(context: Any, builder: Any, source: Any, target: Any, x: Any) -> ir.Value:
    return _pack(builder, x, _ZEROS)


@lower_builtin(value, types.Any)
def _lower_value(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return _unpack(builder, args[0])[0]


@lower_builtin(variable, types.Float, types.Integer)
def _lower_variable(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    x, lane = args
    lanes = ir.VectorType(lane.type, LANES)(list(range(LANES)))
    chosen = builder.icmp_signed("==", lanes, _splat(builder, lane))
    return _pack(builder, x, builder.select(chosen, _VECTOR([1.0] * LANES), _ZEROS))


@lower_builtin(chain, types.Any, types.Float, types.Float)
def _lower_chain(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    slopes = _unpack(builder, args[0])[1]
    if slopes is None:
        return args[1]
    return _pack(builder, args[1], builder.fmul(slopes, _splat(builder, args[2])))


def _addresses(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Return pointers to an element's value and, for a dual, to its derivatives."""
    kind = signature.args[0]
    assert kind.layout == "C" and kind.dtype == types.float64
    data = context.make_array(kind)(context, builder, args[0]).data
    i = context.cast(builder, args[1], signature.args[1], types.intp)
    if kind.ndim == 1:
        return builder.gep(data, [i]), None
    row = builder.gep(data, [builder.mul(i, i.type(WIDTH))])
    return cgutils.gep(builder, row, LANES), builder.bitcast(row, _VECTOR.as_pointer())


@lower_builtin(load, types.Array, types.Integer)
def _lower_load(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    x, slopes = _addresses(context, builder, signature, args)
    if slopes is None:
        return builder.load(x)
    return _pack(builder, builder.load(x), builder.load(slopes, align=8))


@lower_builtin(save, types.Array, types.Integer, types.Any)
def _lower_save(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    to_value, to_slopes = _addresses(context, builder, signature, args)
    x, slopes = _unpack(builder, args[2])
    builder.store(x, to_value)
    if to_slopes is not None:
        builder.store(_ZEROS if slopes is None else slopes, to_slopes, align=8)
    return context.get_dummy_value()
