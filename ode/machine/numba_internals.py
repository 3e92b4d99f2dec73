"""Every reach into Numba that its public interface does not promise. `ode.machine.compiling` guards them.

They buy speed alone: a cache that survives a full disk, half the time to compile, no counting of references,
prefetching, and the vector type of `abm.lanes`. `check` tries them all.
"""

import functools
import math
import operator
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, compiler, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.typeconv.castgraph import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
    typeof_impl,
)

from ode.arrays import Array, Floats
from ode.machine.memory import no_collections
from ode.machine.progress import LOG

NEWEST_TESTED = (0, 68)
WIDTH = 32  # lanes
_DOUBLE, _BITS = ir.DoubleType(), ir.IntType(64)
_VECTOR, _STORED = ir.VectorType(_DOUBLE, WIDTH), np.dtype([("lanes", float, WIDTH)])
_NumbaCache: Any = FunctionCache
_NumbaFiles: Any = IndexDataCacheFile
_NumbaCompiler: Any = compiler.Compiler
_NumbaLibrary: Any = codegen.JITCodeLibrary
_Type: Any = types.Type
_Primitive: Any = models.PrimitiveModel


class _LabelledFiles(_NumbaFiles):  # type: ignore[misc]
    """Files of machine code that say what they were compiled from.

    Numba numbers these files, reuses the numbers, and writes its index first. So after a failed write, a
    kill, or two processes compiling at once, the index can name a file that holds other code.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._label(key), data))

    def load(self, key: Any) -> Any:
        label, data, *_ = super().load(key) or (None, None)
        return data if label == self._label(key) else None

    def _label(self, key: Any) -> tuple[Any, ...]:
        return self._version, self._source_stamp, key


class _Cache(_NumbaCache):  # type: ignore[misc]
    """Numba's cache, except that a full disk or a damaged file costs only the time to compile again."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _LabelledFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle fails in many ways
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)


class _KernelCompiler(_NumbaCompiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        LOG.info("Compiling for this machine. That takes up to half a minute, and only the first time.")
        with no_collections():  # they would take a third of the time
            return super().compile_extra(func)


class _Part(_NumbaLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a kernel, and is optimised and made into machine code there.

    Numba would do both for each helper too, and so once more for every level of calls.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for shared, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
            if not own.is_declaration:
                if shared.linkage.name == "external":
                    shared.linkage = "linkonce_odr"
                own.linkage = "available_externally"  # for which no machine code is made


class _HelperCompiler(_NumbaCompiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Part(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


def compile_kernel(function: Any, key: str) -> Any:
    """Compile a function at its first call, and keep it on disk under a key, if anywhere is writable."""
    function.__qualname__ += f"_{key}"  # after which Numba names its files
    compiled: Any = numba.njit(nogil=True, error_model="numpy", pipeline_class=_KernelCompiler)(function)
    with suppress(RuntimeError):  # nowhere is writable
        compiled._cache = _Cache(function)  # noqa: SLF001
        _remove_stale(Path(compiled.stats.cache_path), Path(function.__code__.co_filename).stem, key)
    return compiled


@functools.cache
def _remove_stale(folder: Path, module: str, key: str) -> None:
    for path in folder.glob(f"{module}.*.nb[ic]"):
        if key not in path.name:
            with suppress(OSError):
                path.unlink()


def awaits_caching(compiled: Any) -> bool:
    """Say whether a kernel is still to be compiled, and another process could do that for this one."""
    if compiled.signatures or not (folder := compiled.stats.cache_path):
        return False
    return not any(Path(folder).glob(f"*.{compiled.py_func.__qualname__}-*.nbc"))


def compile_part(function: Any, forceinline: bool) -> Any:
    """Compile a function that only kernels call. It counts no references to its arrays."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options["forceinline"] = forceinline  # left unset, it would be the caller's
    return numba.njit(error_model="numpy", pipeline_class=_HelperCompiler, **options)(function)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, start loading `array[index]` into the cache. Any index is safe, as nothing is read."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        flags = [ir.Constant(cgutils.int32_t, flag) for flag in (0, 3, 1)]  # to read, keep close, data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


prefetch: Any = intrinsic(_prefetch)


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
    """Return a view that kernels take for an array of `Lanes`."""
    return values.view(_STORED).view(_Packed)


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
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values)


_SIGNS = {operator.lt: "<", operator.le: "<=", operator.eq: "==", operator.ge: ">=", operator.gt: ">"}
_FUNCTIONS: dict[Callable[..., Any], dict[Any, str]] = {
    _arithmetic: {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
    | {operator.iadd: "fadd", operator.isub: "fsub", operator.imul: "fmul"},
    _comparison: _SIGNS,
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
    """Turn a function that emits instructions into one that kernels call, on floats or lanes.

    `abm.lanes` says what each of them does.
    """

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        _define(emit, emit.__code__.co_argcount - 1, emit, result, plain=True)
        return emit

    return define


@_primitive()
def where(builder: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(_holds(builder, condition), then, otherwise)


def _mask(builder: Any, condition: Any) -> Any:
    return builder.bitcast(_holds(builder, condition), ir.IntType(WIDTH if condition.type == _VECTOR else 1))


@_primitive(types.boolean)
def any_of(builder: Any, condition: Any) -> Any:
    return builder.icmp_unsigned("!=", mask := _mask(builder, condition), mask.type(0))


@_primitive(types.int64)
def count_of(builder: Any, condition: Any) -> Any:
    return builder.ctpop(builder.zext(_mask(builder, condition), _BITS))


@_primitive()
def floor(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return _library("floor", builder, value)
    return builder.call(builder.module.declare_intrinsic("llvm.floor", [_DOUBLE]), [value])


@_primitive()
def binary_exponent(builder: Any, value: Any) -> Any:
    whole = functools.partial(_constant, value, _BITS)
    biased = builder.lshr(builder.bitcast(value, whole(0).type), whole(52))
    return builder.sitofp(builder.sub(biased, whole(1023)), value.type)


@_primitive()
def mantissa(builder: Any, value: Any) -> Any:
    whole = functools.partial(_constant, value, _BITS)
    digits = builder.and_(builder.bitcast(value, whole(0).type), whole(2**52 - 1))
    return builder.bitcast(builder.or_(digits, whole(1023 << 52)), value.type)


@_primitive()
def hashed(builder: Any, key: Any, position: Any) -> Any:
    whole = functools.partial(_constant, key, _BITS)
    steps = builder.mul(builder.fptosi(position, whole(0).type), whole(0x9E3779B97F4A7C15))
    bits = builder.add(builder.bitcast(key, steps.type), steps)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = builder.mul(builder.xor(bits, builder.lshr(bits, whole(shift))), whole(factor))
    from_one = builder.bitcast(builder.or_(builder.lshr(bits, whole(12)), whole(1023 << 52)), key.type)
    return builder.fsub(from_one, _constant(key, _DOUBLE, 1 - 2.0**-53))


_probe_part = compile_part(lambda x: where(x > 2, floor(math.sqrt(x)), mantissa(x + 1)), forceinline=True)


def _probe(values: Any) -> None:
    prefetch(values, 0)
    values[0] = _probe_part(values[0]) + count_of(values[0] > 9)


def check() -> None:
    """Compile a small kernel that leans on all of this. Raise an exception unless its answer is right."""
    values = np.arange(float(WIDTH))
    expected = np.append([1, 1, 1.5], np.floor(np.sqrt(values[3:]))) + (values > 9).sum()
    compile_kernel(_probe, "")(packed(values))
    np.testing.assert_array_equal(values, expected)
