"""A number for each of several runs, which kernels treat as one number.

Numba compiles a helper for the types that it is given. Given arrays of `Lanes` in place of floats, the step
law so becomes vector instructions that advance `WIDTH` runs at once, from the same source.

Code that serves both may not branch on such a number. It uses `where`, and `any_of` to skip needless work. A
comparison gives 1 or 0 in each lane. Combine those with `&` and `|`, and negate one with `== 0`.

Without `ode.machine.numba_internals` there is one lane, which is a float. A run has the same bits either way.
"""

import math
from typing import Any

import numpy as np

from abm.compiling import helper, signed
from abm.splitmix import uniform_at
from ode.arrays import Array, Floats
from ode.machine.compiling import INTERNALS

WIDTH: int = INTERNALS.WIDTH if INTERNALS else 1
_CACHE_LINE = 64  # bytes


def _or_vector(plain: Any) -> Any:
    """Return the version of a function that also takes lanes, if there are any."""
    return getattr(INTERNALS, plain.__name__) if INTERNALS else helper(plain)


@_or_vector
def where(condition: bool, then: float, otherwise: float) -> float:
    """Choose between two numbers."""
    return float(then) if condition else float(otherwise)


@_or_vector
def any_of(condition: bool) -> bool:
    """Say whether a condition holds in any lane."""
    return condition != 0


@_or_vector
def count_of(condition: bool) -> int:
    """Return the number of lanes in which a condition holds."""
    return int(condition != 0)


@_or_vector
def floor(value: float) -> float:
    """Round down, to a float."""
    return float(np.floor(value))


@_or_vector
def binary_exponent(value: float) -> float:
    """Return the whole part of a positive number's logarithm to base 2."""
    return math.frexp(value)[1] - 1.0


@_or_vector
def mantissa(value: float) -> float:
    """Return what is left of it without that power of 2, from 1 to 2."""
    return 2 * math.frexp(value)[0]


@_or_vector
def hashed(key: float, position: float) -> float:
    """Return what `uniform_at` does, for a key that is held as the bits of a float."""
    return uniform_at(np.float64(key).view(np.uint64), signed(position))


def packed(values: Floats) -> Array:
    """Return a view for kernels of an array whose last axis, a multiple of `WIDTH`, is by run."""
    return np.asanyarray(INTERNALS.packed(values)) if INTERNALS else values


def unpacked(array: Array) -> Floats:
    """Return a view of an array of lanes, with a last axis for the lane."""
    return np.asarray(array)["lanes"] if INTERNALS else array[..., None]


def spread(values: Floats) -> Array:
    """Return a copy of an array for kernels, with each number in every lane."""
    space = np.empty(values.size * WIDTH + _CACHE_LINE // 8)
    first = -space.ctypes.data % _CACHE_LINE // 8  # vectors that straddle two lines are slow
    copy = space[first : first + values.size * WIDTH].reshape(*values.shape, WIDTH)
    copy[:] = values[..., None]
    return packed(copy)[..., 0]


@helper
def fetch(working: Floats, stored: Array, block: int) -> None:
    """Copy a block of an array that is by number and block."""
    flat = working.flat
    for index in range(len(stored)):
        flat[index] = stored[index, block]


@helper
def put_back(working: Floats, stored: Array, block: int) -> None:
    """Undo `fetch`."""
    flat = working.flat
    for index in range(len(stored)):
        stored[index, block] = flat[index]
