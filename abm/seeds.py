"""Seeds. Each replicate's stream depends on the seed and its own number, and on nothing else."""

import hashlib
import secrets

import numpy as np

from ode.errors import whole_number


def resolve_seed(seed: int | None) -> int:
    """Return the seed as a built-in int, choosing one if there is none."""
    return secrets.randbelow(10**9) if seed is None else whole_number("the seed", seed, 0)


def name_key(*names: object) -> int:
    """Return 64 bits that depend on these names alone."""
    return int.from_bytes(hashlib.blake2b(repr(names).encode(), digest_size=8).digest())


def streams(seed: int, replicate: int, purpose: int) -> np.random.SeedSequence:
    """Return one of a replicate's independent streams."""
    return np.random.SeedSequence(seed, spawn_key=(replicate, purpose))
