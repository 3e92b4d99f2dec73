"""Compiling with Numba. That is slow to load, so `ode` imports this only when it needs a kernel.

    kernel    called from Python
    helper    called only from kernels, and copied into them
    routine   the same, but long and with several callers, so it is not copied

If `numba_internals` fails with the installed Numba, only Numba's public interface is used. The results are
the same, but they come more slowly, and each process compiles afresh.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ode.errors import warn

Function = TypeVar("Function", bound=Callable[..., Any])


def _working_internals() -> Any:
    try:
        from ode.machine import numba_internals

        if tuple(map(int, numba.__version__.split(".")[:2])) > numba_internals.NEWEST_TESTED:
            numba_internals.check()
    except Exception as error:  # another Numba may fail in any way
        warn(
            "slow-numba",
            f"epitwin's shortcuts fail with Numba {numba.__version__} ({type(error).__name__}). Results are "
            "the same, but slower, and each start compiles afresh. Upgrade epitwin, or use an older Numba.",
        )
        return None
    return numba_internals


INTERNALS = _working_internals()  # that module, or `None`


def cached(function: Function, key: str = "") -> Function:
    """Compile a kernel, and keep it on disk until its file or its `key` changes.

    It must take no NumPy generator, and return only numbers or a plain tuple of them: Numba runs Python code
    for the rest, and crashes on Ctrl-C there.
    """
    if INTERNALS:
        return cast(Function, INTERNALS.compile_kernel(function, key))
    return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def helper(function: Function) -> Function:
    """Compile a helper, which must allocate nothing.

    It counts no references to its arrays, as that costs more than its work. So it may return an array only to
    another helper: a kernel would free it.
    """
    return routine(function, forceinline=True)


def routine(function: Function, forceinline: bool = False) -> Function:
    """Like `helper`, for a routine."""
    if INTERNALS:
        return cast(Function, INTERNALS.compile_part(function, forceinline))
    return cast(Function, numba.njit(error_model="numpy")(function))
