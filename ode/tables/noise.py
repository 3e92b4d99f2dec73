"""The daily factors of `[[noise]]`, for one run or for many."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ode.arrays import Floats
from ode.errors import located, quoted
from ode.schema.data import ScenarioData
from ode.tables.rates import single

_MOST_SD = 10.0
_LEAST_SD = 1e-100


def noise_sds(scenario: ScenarioData, values: Mapping[str, Any]) -> Floats:
    """Return each noise's size, given the written parameters."""
    sds = []
    for noise in scenario.noise:
        with located(f"noise on {quoted(noise.parameter)}"):
            sds.append(single("sd", noise.sd, values, _MOST_SD))
    return np.array(sds, float)


def white_factors(rng: np.random.Generator, sds: Floats) -> Floats:
    """Draw gamma factors with mean 1 and these standard deviations."""
    variance = np.maximum(sds, _LEAST_SD) ** 2
    return np.asarray(rng.gamma(1 / variance, variance))


def next_factors(
    scenario: ScenarioData, sds: Floats, before: Floats | None, rng: np.random.Generator
) -> Floats:
    """Draw a day's factors, by any run and noise as `sds` are, given the day before's. A walk starts at 1."""
    walks, factors = np.array([noise.kind == "walk" for noise in scenario.noise], bool), np.ones(sds.shape)
    factors[..., ~walks] = white_factors(rng, sds[..., ~walks])
    if before is not None:
        factors[..., walks] = before[..., walks] * np.exp(rng.normal(0, sds[..., walks]))
    return factors
