"""What kernels are written with. `ode.machine.compiling` says what a kernel, a helper and a routine are.

Inside them, avoid `:=`, which Numba mistypes, and never let one variable hold both signed and
unsigned 64-bit numbers, which it turns into floats.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

from abm.release import source_key
from ode.arrays import Array
from ode.errors import InputError
from ode.machine.compiling import INTERNALS, Function, cached
from ode.machine.compiling import helper as helper
from ode.machine.compiling import routine as routine

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but parts of epitwin's engines exist only as compiled code. Unset it."
    )

# Casts for kernels, where `int()` would keep a number's type. To a type checker they give plain ints.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
# Starts loading `array[index]` into the processor's cache. Any index is safe, as nothing is read.
prefetch: Callable[[Array, int], None] = (
    INTERNALS.prefetch if INTERNALS else helper(lambda array, index: None)
)


def kernel(function: Function) -> Function:
    """Compile a kernel, and keep it on disk until any source that its file imports changes."""
    return cached(function, source_key(function.__module__))


def indices(values: Any) -> Array:
    """Return positions as unsigned numbers, which spares kernels a test for negative ones."""
    return np.ascontiguousarray(values, dtype=np.uint32)
