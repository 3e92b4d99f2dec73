"""How kernels are compiled.

Inside them, avoid `:=`, which Numba mistypes, and never let one variable hold both signed and
unsigned 64-bit numbers, which it turns into floats.
"""

import functools
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, compiler
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from abm.release import source_key
from ode.arrays import Array
from ode.machine.memory import no_collections
from ode.machine.progress import LOG

# Casts for kernels, where `int()` would keep a number's type. To a type checker they give plain ints.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

Function = TypeVar("Function", bound=Callable[..., Any])


_NumbaCache: Any = FunctionCache
_NumbaCompiler: Any = compiler.Compiler
_NumbaLibrary: Any = codegen.JITCodeLibrary


class _Cache(_NumbaCache):  # type: ignore[misc]
    """Numba's cache, except that a full disk or a damaged file costs only the time to compile again."""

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


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk if anywhere is writable.

    Numba notices changes only in a function's own file. But it names the cached files after the function,
    so that name gets a digest of all the source that the file imports.
    """
    key = source_key(function.__module__)
    function.__qualname__ += f"_{key}"
    compiled: Any = numba.njit(nogil=True, error_model="numpy", pipeline_class=_KernelCompiler)(function)
    with suppress(RuntimeError):  # nowhere is writable
        compiled._cache = cache = _Cache(function)  # noqa: SLF001
        _remove_stale(Path(cache.cache_path), Path(function.__code__.co_filename).stem, key)
    return cast(Function, compiled)


@functools.cache
def _remove_stale(folder: Path, module: str, key: str) -> None:
    for path in folder.glob(f"{module}.*.nb[ic]"):
        if key not in path.name:
            with suppress(OSError):
                path.unlink()


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates nothing.

    Without `_nrt=False`, each call would count a reference to every array that it is passed, which
    costs more than the work. So it may return an array only to another helper: a kernel would free it.
    """
    return routine(function, forceinline=True)


def routine(function: Function, **options: Any) -> Function:
    """Like `helper`, for a long function with several callers, which is not copied into them."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(
        Function, numba.njit(error_model="numpy", pipeline_class=_HelperCompiler, **options)(function)
    )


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
