"""SplitMix64 (Steele, Lea and Flood 2014): the nth number of a stream is a hash of its key plus n.

The `events` kernels use it in place of NumPy's generators, which give no such random access, and
whose call from a kernel costs as much as the rest of an event. Keys come from NumPy's SeedSequence.
"""

from typing import Any

import numpy as np

from abm.compiling import helper, signed

STRIDE = np.uint64(0x9E3779B97F4A7C15)


@helper
def scramble(bits: Any) -> Any:
    """Return 64 bits that look unrelated to the given ones."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform_at(key: Any, position: int) -> float:
    """Return one number of a stream, strictly between 0 and 1."""
    return (signed(scramble(key + STRIDE * np.uint64(position)) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def next_uniform(keys: Any, index: int) -> float:
    """Move the stream whose key is `keys[index]` on, and return its number."""
    keys[index] += STRIDE
    return uniform_at(keys[index], 0)
