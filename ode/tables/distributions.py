"""Personal multipliers: drawing them for agents, and a few classes that stand for them in the ODE."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, special

from ode.arrays import Floats

if TYPE_CHECKING:
    from ode.schema.parts import Distribution, Individuals

_CLASSES = 20
_LOG_SHIFT = 0.05


def varies(distribution: Distribution | None) -> bool:
    """Say whether people differ by enough to matter in double precision."""
    return distribution is not None and float(distribution.cv) > 1e-6


def anyone_differs(individuals: Individuals) -> bool:
    """Say whether susceptibility or infectiousness varies."""
    return varies(individuals.susceptibility) or varies(individuals.infectiousness)


def draw(distribution: Distribution | None, rng: np.random.Generator, size: int) -> Floats:
    """Return multipliers with mean 1."""
    if distribution is None or not varies(distribution):
        return np.ones(size)
    variance = float(distribution.cv) ** 2
    if distribution.distribution == "gamma":
        return rng.gamma(1 / variance, variance, size)
    return rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), size)


@functools.lru_cache(maxsize=64)
def classes(distribution: Distribution | None) -> tuple[Floats, Floats]:
    """Return multipliers and their shares, which average smooth functions as the distribution does.

    This is Gaussian quadrature in the logarithm of the multiplier. On that scale the chance of
    escaping infection is equally smooth for small and large epidemics.
    """
    if distribution is None or not varies(distribution):
        return np.ones(1), np.ones(1)
    scores, variance = np.linspace(-8, 8, 3201), float(distribution.cv) ** 2
    if distribution.distribution == "gamma":
        values = variance * special.gammainccinv(1 / variance, special.ndtr(-scores))
    else:
        values = np.exp(scores * np.sqrt(np.log1p(variance)) - np.log1p(variance) / 2)
    logs = np.log(values + _LOG_SHIFT)
    basis = np.exp(-(scores**2) / 4)[:, None]
    basis /= np.linalg.norm(basis)
    for _ in range(_CLASSES - 1):
        vector = (logs - logs @ basis[:, 0] ** 2) * basis[:, -1]
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector -= basis @ (basis.T @ vector)
        basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = linalg.eigh(basis.T @ (logs[:, None] * basis))
    multipliers, shares = np.maximum(np.exp(nodes) - _LOG_SHIFT, 0), vectors[0] ** 2
    return multipliers / (multipliers @ shares), shares
