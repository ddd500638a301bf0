"""Teach numba the duals and packs of ``duals``, as LLVM vectors that suit any processor."""

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from skets.kernels import duals
from skets.kernels.duals import LANES, LEAST_BASE, WIDTH

_FLOAT = ir.DoubleType()
_VECTOR = ir.VectorType(_FLOAT, LANES)
_PAIR = ir.LiteralStructType([_FLOAT, _VECTOR])


class _WideType(types.Type):
    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if isinstance(other, types.Float) else None


_dual, _pack = _WideType("Dual"), _WideType("Pack")


def _stored(store: types.Array) -> types.Type:
    return {1: store.dtype, 2: _dual, 3: _pack}[store.ndim]


@register_model(_WideType)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _PAIR if kind == _dual else _VECTOR)


def _join(builder: Any, x: ir.Value, lanes: ir.Value) -> ir.Value:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), x, 0), lanes, 1)


def _split(builder: Any, x: ir.Value) -> tuple[ir.Value, ir.Value | None]:
    if x.type != _PAIR:
        return x, None
    return builder.extract_value(x, 0), builder.extract_value(x, 1)


def _splat(builder: Any, x: ir.Value) -> ir.Value:
    if isinstance(x.type, ir.VectorType):
        return x
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(x.type, LANES)(ir.Undefined), x, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)([0] * LANES))


def _math(builder: Any, name: str, *args: ir.Value) -> ir.Value:
    kind = args[0].type
    symbol = f"llvm.{name}.{f'v{LANES}' if kind == _VECTOR else ''}f64"
    signature = ir.FunctionType(kind, [kind] * len(args))
    return builder.call(builder.module.declare_intrinsic(symbol, fnty=signature), args)


# A rule gives the result of an operation on a and b, and its partial derivatives by each.
Rule = Callable[[Any, ir.Value, ir.Value], tuple[ir.Value, ir.Value, ir.Value]]


def _quotient(builder: Any, a: ir.Value, b: ir.Value) -> tuple[Any, Any, Any]:
    inverse = builder.fdiv(b.type(1.0), b)
    result = builder.fmul(a, inverse)
    return result, inverse, builder.fneg(builder.fmul(result, inverse))


def _power(builder: Any, a: ir.Value, b: ir.Value) -> tuple[Any, Any, Any]:
    least = a.type(LEAST_BASE)
    base = builder.select(builder.fcmp_ordered(">", a, least), a, least)
    result = _math(builder, "pow", base, b)
    by_base = builder.fdiv(builder.fmul(b, result), base)
    return result, by_base, builder.fmul(result, _math(builder, "log", base))


def _define(function: Callable[..., Any], rule: Rule, on_floats: bool = False) -> None:
    results: dict[Any, Any] = {(types.float64, types.float64): types.float64} if on_floats else {}
    for wide in (_dual, _pack):
        pairs = itertools.product((wide, types.float64), repeat=2)
        results |= {pair: wide for pair in pairs if wide in pair}

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        if signature.return_type == _pack:
            args = [_splat(builder, arg) for arg in args]
        (a, a_slopes), (b, b_slopes) = (_split(builder, arg) for arg in args)
        result, by_a, by_b = rule(builder, a, b)
        total = None if a_slopes is None else builder.fmul(a_slopes, _splat(builder, by_a))
        if b_slopes is not None:
            term = b_slopes, _splat(builder, by_b)
            total = _math(builder, "fmuladd", *term, total) if total else builder.fmul(*term)
        return result if total is None else _join(builder, result, total)

    type_callable(function)(lambda context: lambda x, exponent: results.get((x, exponent)))
    for pair in results:
        lower_builtin(function, *pair)(lower)


for _operator in (operator.add, operator.iadd):
    _define(_operator, lambda to, a, b: (to.fadd(a, b), _FLOAT(1.0), _FLOAT(1.0)))
for _operator in (operator.sub, operator.isub):
    _define(_operator, lambda to, a, b: (to.fsub(a, b), _FLOAT(1.0), _FLOAT(-1.0)))
for _operator in (operator.mul, operator.imul):
    _define(_operator, lambda to, a, b: (to.fmul(a, b), b, a))
_define(operator.truediv, _quotient)
_define(duals.power, _power, on_floats=True)

type_callable(duals.value)(lambda context: lambda x: None if x == _pack else types.float64)
type_callable(duals.variable)(lambda context: lambda x, lane: _dual)
type_callable(duals.slopes)(lambda context: lambda x: _pack)
type_callable(duals.pack)(lambda context: lambda x: _pack)
type_callable(duals.load)(lambda context: lambda store, i: _stored(store))
type_callable(duals.load_pack)(lambda context: lambda store, i: _pack)
type_callable(duals.save_pack)(lambda context: lambda store, i, x: types.none)
type_callable(duals.save)(lambda context: lambda store, i, x: types.none)


@lower_cast(types.Float, _WideType)
def _lower_constant(context: Any, builder: Any, source: Any, target: Any, x: Any) -> ir.Value:
    return _join(builder, x, _VECTOR(0.0)) if target == _dual else _splat(builder, x)


@lower_builtin(duals.value, types.Any)
def _lower_value(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return _split(builder, args[0])[0]


@lower_builtin(duals.slopes, _dual)
def _lower_slopes(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return builder.extract_value(args[0], 1)


@lower_builtin(duals.pack, types.Float)
def _lower_pack(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return _splat(builder, args[0])


@lower_builtin(duals.variable, types.Float, types.Integer)
def _lower_variable(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    x, lane = args
    numbers = ir.VectorType(lane.type, LANES)(list(range(LANES)))
    chosen = builder.icmp_signed("==", numbers, _splat(builder, lane))
    return _join(builder, x, builder.select(chosen, _VECTOR(1.0), _VECTOR(0.0)))


def _addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[ir.Value]:
    """Return a pointer to a float or a pack, or pointers to a dual's value and derivatives."""
    kind = signature.args[0]
    assert kind.layout == "C" and kind.dtype in (types.float64, types.int64)
    data = context.data_model_manager[kind].get(builder, args[0], "data")
    i = context.cast(builder, args[1], signature.args[1], types.intp)
    if kind.ndim == 1:
        return [builder.gep(data, [i])]
    row = builder.gep(data, [builder.mul(i, i.type(WIDTH if kind.ndim == 2 else LANES))])
    vector = builder.bitcast(row, _VECTOR.as_pointer())
    return [builder.gep(row, [i.type(LANES)]), vector] if kind.ndim == 2 else [vector]


@lower_builtin(duals.load_pack, types.Array, types.Integer)
def _lower_load_pack(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    (first,) = _addresses(context, builder, signature, args)
    return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8)


@lower_builtin(duals.save_pack, types.Array, types.Integer, _pack)
def _lower_save_pack(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    (first,) = _addresses(context, builder, signature, args)
    builder.store(args[2], builder.bitcast(first, _VECTOR.as_pointer()), align=8)
    return context.get_dummy_value()


@lower_builtin(duals.load, types.Array, types.Integer)
def _lower_load(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    parts = [builder.load(at, align=8) for at in _addresses(context, builder, signature, args)]
    return _join(builder, *parts) if len(parts) == 2 else parts[0]


@lower_builtin(duals.save, types.Array, types.Integer, types.Any)
def _lower_save(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    x = context.cast(builder, args[2], signature.args[2], _stored(signature.args[0]))
    addresses = _addresses(context, builder, signature, args)
    for part, at in zip(_split(builder, x), addresses, strict=False):
        builder.store(part, at, align=8)
    return context.get_dummy_value()
