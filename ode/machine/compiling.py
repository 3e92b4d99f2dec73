"""Compiling with Numba, and keeping the result. Nothing that `import ode` loads may import this."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler
from numba.core.caching import FunctionCache, IndexDataCacheFile

from ode.machine.memory import no_collections
from ode.machine.progress import LOG

Function = TypeVar("Function", bound=Callable[..., Any])


_NumbaCache: Any = FunctionCache
_NumbaFiles: Any = IndexDataCacheFile
_NumbaCompiler: Any = compiler.Compiler
_NumbaLibrary: Any = codegen.JITCodeLibrary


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


def cached(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk if anywhere is writable.

    Numba notices changes only in the function's own file. It must take no NumPy generator, and return only
    numbers or a plain tuple of them: Numba runs Python code for the rest, and crashes on Ctrl-C there.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy", pipeline_class=_KernelCompiler)(function)
    with suppress(RuntimeError):  # nowhere is writable
        compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates nothing.

    Without `_nrt=False`, each call would count a reference to every array that it is passed, which
    costs more than the work. So it may return an array only to another helper: a kernel would free it.
    """
    return routine(function, forceinline=True)


def routine(function: Function, forceinline: bool = False) -> Function:
    """Like `helper`, for a long function with several callers, which is not copied into them."""
    options: Any = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options["forceinline"] = forceinline  # left unset, it would be the caller's
    return cast(
        Function, numba.njit(error_model="numpy", pipeline_class=_HelperCompiler, **options)(function)
    )
