"""A number for each of several runs, which kernels treat as one number.

Numba compiles a helper for the types that it is given. Given arrays of `Lanes` in place of floats, the step
law so becomes vector instructions that advance `WIDTH` runs at once, from the same source.

Code that serves both may not branch on such a number. It uses `where`, and `any_of` to skip needless work. A
comparison gives 1 or 0 in each lane. Combine those with `&` and `|`, and negate one with `== 0`.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv.castgraph import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable, typeof_impl

from abm.compiling import helper
from ode.arrays import Array, Floats

WIDTH = 32
_LINE = 64  # bytes
_DOUBLE, _BITS = ir.DoubleType(), ir.IntType(64)
_VECTOR, _STORED = ir.VectorType(_DOUBLE, WIDTH), np.dtype([("lanes", float, WIDTH)])
_Type: Any = types.Type
_Primitive: Any = models.PrimitiveModel


class Lanes(_Type):  # type: ignore[misc]
    """The Numba type. A plain number turns into one, with itself in every lane."""

    def __init__(self) -> None:
        super().__init__("Lanes")

    def can_convert_from(self, typingctx: Any, other: Any) -> Any:
        """Accept plain numbers."""
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None


_LANES = Lanes()


@register_model(Lanes)
class _Model(_Primitive):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


class _Packed(np.ndarray):
    __numba_array_subtype_dispatch__ = True


@typeof_impl.register(_Packed)
def _type_of(array: Array, _: Any) -> Any:
    return types.Array(_LANES, array.ndim, "C", aligned=False)


def packed(values: Floats) -> Array:
    """Return a view for kernels of an array whose last axis, a multiple of `WIDTH`, is by run."""
    return values.view(_STORED).view(_Packed)


def spread(values: Floats) -> Array:
    """Return a copy of an array for kernels, with each number in every lane."""
    room = np.empty(values.size * WIDTH + _LINE // 8)
    first = -room.ctypes.data % _LINE // 8  # vectors that straddle two lines of the cache are slow
    copy = room[first : first + values.size * WIDTH].reshape(*values.shape, WIDTH)
    copy[:] = values[..., None]
    return packed(copy)[..., 0]


def unpacked(array: Array) -> Floats:
    """Return a view of an array of lanes, with a last axis for the lane."""
    return np.asarray(array)["lanes"]


@helper
def fetch(room: Floats, stored: Array, block: int) -> None:
    """Copy a block of an array that is by number and block."""
    flat = room.flat
    for index in range(len(stored)):
        flat[index] = stored[index, block]


@helper
def put_back(room: Floats, stored: Array, block: int) -> None:
    """Undo `fetch`."""
    flat = room.flat
    for index in range(len(stored)):
        stored[index, block] = flat[index]


def _constant(like: Any, kind: Any, value: float) -> Any:
    """Return a constant of some kind, with as many lanes as another value has."""
    return ir.Constant(ir.VectorType(kind, WIDTH), [value] * WIDTH) if like.type == _VECTOR else kind(value)


def _to_every_lane(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    number, index = context.cast(builder, value, source, types.float64), cgutils.int32_t
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


for _plain in (types.Number, types.Boolean):
    lower_cast(_plain, Lanes)(_to_every_lane)


def _define(
    function: Any, count: int, emit: Callable[..., Any], result: Any = None, plain: bool = False
) -> None:
    """Have kernels work out a function of lanes, and if `plain` of floats, by `emit(builder, *values)`."""

    def typer(a: Any, b: Any = None, c: Any = None) -> Any:
        given = [x for x in (a, b, c) if x is not None]
        if len(given) != count or not (plain or _LANES in given):
            return None
        kind = _LANES if _LANES in given else types.float64
        return (result or kind)(*[kind] * count)

    type_callable(function)(lambda _: typer)
    for kind in (Lanes, types.Float)[: 1 + plain]:
        lower_builtin(function, *[kind] * count)(lambda _, builder, __, values: emit(builder, *values))


def _holds(builder: Any, value: Any) -> Any:
    return builder.fcmp_unordered("!=", value, _constant(value, _DOUBLE, 0.0))


def _arithmetic(name: str, builder: Any, left: Any, right: Any) -> Any:
    return getattr(builder, name)(left, right)  # never fused, so that a lane gives just what a float would


def _comparison(sign: str, builder: Any, left: Any, right: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered(sign, left, right), _VECTOR)


def _logic(name: str, builder: Any, left: Any, right: Any) -> Any:
    return builder.uitofp(getattr(builder, name)(_holds(builder, left), _holds(builder, right)), _VECTOR)


def _extreme(sign: str, builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(sign, right, left), right, left)


def _library(name: str, builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values
    )


_FUNCTIONS: dict[Callable[..., Any], dict[Any, str]] = {
    _arithmetic: {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
    | {operator.iadd: "fadd", operator.isub: "fsub", operator.imul: "fmul"},
    _comparison: {
        operator.lt: "<",
        operator.le: "<=",
        operator.eq: "==",
        operator.ge: ">=",
        operator.gt: ">",
    },
    _logic: {operator.and_: "and_", operator.or_: "or_"},
    _extreme: {min: "<", max: ">"},
    _library: {math.pow: "pow"},
}
for _emit, _names in _FUNCTIONS.items():
    for _function, _name in _names.items():
        _define(_function, 2, functools.partial(_emit, _name))
for _function in (math.sqrt, math.exp, math.log, math.sin, math.cos):
    _define(_function, 1, functools.partial(_library, _function.__name__))
_define(abs, 1, functools.partial(_library, "fabs"))
_define(float, 1, lambda _, value: value)
_define(operator.neg, 1, lambda builder, value: builder.fneg(value))


def _primitive(result: Any = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits instructions into one that kernels call, on floats or lanes."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        _define(emit, emit.__code__.co_argcount - 1, emit, result, plain=True)
        return emit

    return define


@_primitive()
def where(builder: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """Choose between two numbers."""
    return builder.select(_holds(builder, condition), then, otherwise)


def _mask(builder: Any, condition: Any) -> Any:
    return builder.bitcast(_holds(builder, condition), ir.IntType(WIDTH if condition.type == _VECTOR else 1))


@_primitive(types.boolean)
def any_of(builder: Any, condition: Any) -> Any:
    """Say whether a condition holds in any lane."""
    return builder.icmp_unsigned("!=", mask := _mask(builder, condition), mask.type(0))


@_primitive(types.int64)
def count_of(builder: Any, condition: Any) -> Any:
    """Return the number of lanes in which a condition holds."""
    return builder.ctpop(builder.zext(_mask(builder, condition), _BITS))


@_primitive()
def floor(builder: Any, value: Any) -> Any:
    """Round down, to a float."""
    if value.type == _VECTOR:
        return _library("floor", builder, value)
    return builder.call(builder.module.declare_intrinsic("llvm.floor", [_DOUBLE]), [value])


@_primitive()
def binary_exponent(builder: Any, value: Any) -> Any:
    """Return the whole part of a positive number's logarithm to base 2."""
    whole = functools.partial(_constant, value, _BITS)
    biased = builder.lshr(builder.bitcast(value, whole(0).type), whole(52))
    return builder.sitofp(builder.sub(biased, whole(1023)), value.type)


@_primitive()
def mantissa(builder: Any, value: Any) -> Any:
    """Return what is left of it without that power of 2, from 1 to 2."""
    whole = functools.partial(_constant, value, _BITS)
    digits = builder.and_(builder.bitcast(value, whole(0).type), whole(2**52 - 1))
    return builder.bitcast(builder.or_(digits, whole(1023 << 52)), value.type)


@_primitive()
def hashed(builder: Any, key: Any, position: Any) -> Any:
    """Return what `splitmix.uniform_at` does, for a key that is held as the bits of a float."""
    whole = functools.partial(_constant, key, _BITS)
    steps = builder.mul(builder.fptosi(position, whole(0).type), whole(0x9E3779B97F4A7C15))
    bits = builder.add(builder.bitcast(key, steps.type), steps)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, whole(shift))), whole(factor))
    from_one = builder.bitcast(builder.or_(builder.lshr(bits, whole(12)), whole(1023 << 52)), key.type)
    return builder.fsub(from_one, _constant(key, _DOUBLE, 1 - 2.0**-53))
