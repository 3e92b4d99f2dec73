"""How kernels are compiled.

Inside them, avoid `:=`, which Numba mistypes, and never let one variable hold both signed and
unsigned 64-bit numbers, which it turns into floats.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from abm.release import source_key
from ode.arrays import Array
from ode.errors import InputError
from ode.machine.compiling import Function, cached
from ode.machine.compiling import helper as helper
from ode.machine.compiling import routine as routine

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but parts of epitwin's engines exist only as compiled code. Unset it."
    )

# Casts for kernels, where `int()` would keep a number's type. To a type checker they give plain ints.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)


def kernel(function: Function) -> Function:
    """Like `cached`, for a function that uses other files.

    Numba names the cached files after the function, so that name gets a digest of all the source that its
    file imports.
    """
    key = source_key(function.__module__)
    function.__qualname__ += f"_{key}"
    compiled: Any = cached(function)
    if folder := compiled.stats.cache_path:
        _remove_stale(Path(folder), Path(function.__code__.co_filename).stem, key)
    return cast(Function, compiled)


def awaits_caching(compiled: Any) -> bool:
    """Say whether a kernel is still to be compiled, and another process could do that for this one."""
    if compiled.signatures or not (folder := compiled.stats.cache_path):
        return False
    return not any(Path(folder).glob(f"*.{compiled.py_func.__qualname__}-*.nbc"))


@functools.cache
def _remove_stale(folder: Path, module: str, key: str) -> None:
    for path in folder.glob(f"{module}.*.nb[ic]"):
        if key not in path.name:
            with suppress(OSError):
                path.unlink()


def indices(values: Any) -> Array:
    """Return positions as unsigned numbers, which spares kernels a test for negative ones."""
    return np.ascontiguousarray(values, dtype=np.uint32)


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, start loading `array[index]` into the cache. Any index is safe, as nothing is read."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        flags = [ir.Constant(cgutils.int32_t, flag) for flag in (0, 3, 1)]  # to read, keep close, data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *flags]
        )
        return context.get_dummy_value()

    return numba.types.void(array, numba.types.int64), emit


prefetch = cast(Callable[[Array, int], None], intrinsic(_prefetch))
