"""Hazards that differ by run, for kernels that take a block of runs at a time."""

import dataclasses
from typing import NamedTuple

import numpy as np

from abm.compiling import helper
from abm.hazards.bounds import leaving_bounds
from abm.hazards.definition import Hazards
from abm.lanes import WIDTH, fetch, packed, spread
from ode.arrays import Array, Floats
from ode.tables.rates import Rates
from ode.tables.tables import Tables

_ROUNDED_UP_TO = 16.0


class ByRun(NamedTuple):
    """Rates by number and block of lanes, with one block if all runs share them."""

    rate: Array
    weight: Array
    constants: Array
    hazard_bound: Array


def by_run_of(tables: Tables, rates: Rates) -> tuple[ByRun, Rates, bytes]:
    """Return the rates in lanes; rates that none of them passes; and a key for those.

    Rounded up, the highest rates stay the same for long, and so does whatever is built for them.
    """
    arrays, plain = (
        (rates.rate, rates.weight, rates.constants, leaving_bounds(tables, rates)),
        tables.rates(0.0),
    )
    if rates.rate.ndim > 2:
        by_run = [np.ascontiguousarray(x.reshape(len(x), x[0].size).T) for x in arrays]
    else:
        by_run = [np.repeat(np.ravel(x)[:, None], WIDTH, axis=1) for x in arrays]
    rate, weight = (_rounded_up(x.max(axis=1, initial=0)) for x in by_run[:2])
    most = dataclasses.replace(
        plain, rate=rate.reshape(plain.rate.shape), weight=weight.reshape(plain.weight.shape)
    )
    return ByRun(*map(packed, by_run)), most, rate.tobytes() + weight.tobytes()


def _rounded_up(values: Floats) -> Floats:
    return np.where((values > 0) & (values < _ROUNDED_UP_TO), np.ldexp(1.0, np.frexp(values)[1]), values)


def with_lanes(hazards: Hazards, rates: Rates) -> Hazards:
    """Return hazards with room for one block's rates."""
    code = hazards.code._replace(constants=spread(rates.constants))
    return hazards._replace(rate=spread(rates.rate), weight=spread(rates.weight), code=code)


@helper
def fetch_rates(hazards: Hazards, rates: ByRun, block: int) -> float:
    """Put a block's rates into that room, and return its bound on the hazards."""
    block = min(block, rates.hazard_bound.shape[1] - 1)
    fetch(hazards.rate, rates.rate, block)
    fetch(hazards.weight, rates.weight, block)
    fetch(hazards.code.constants, rates.constants, block)
    return float(rates.hazard_bound[0, block])
