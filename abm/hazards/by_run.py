"""Rates that differ by run, for kernels that take one block of `abm.lanes` at a time."""

import dataclasses
from typing import NamedTuple

import numpy as np

from abm.compiling import helper
from abm.hazards.bounds import cell_bounds, total_bound
from abm.hazards.definition import Hazards
from abm.lanes import WIDTH, fetch, packed, spread, unpacked
from ode.arrays import Array
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates

_ROUNDED_UP_TO = 16.0  # a day


class RatesByRun(NamedTuple):
    """Rates by number and block of runs, with one block if all runs share them."""

    rate: Array
    weight: Array
    constants: Array
    hazard_bound: Array


def rates_by_run(numeric: NumericModel, rates: Rates) -> RatesByRun:
    """Return the rates in blocks, whether or not they are by run."""
    arrays = rates.rate, rates.weight, rates.constants, total_bound(numeric, cell_bounds(numeric, rates))
    if rates.rate.ndim > 2:
        return RatesByRun(*(packed(np.ascontiguousarray(x.reshape(len(x), x[0].size).T)) for x in arrays))
    return RatesByRun(*(packed(np.repeat(np.ravel(x)[:, None], WIDTH, axis=1)) for x in arrays))


def covering_rates(numeric: NumericModel, by_run: RatesByRun) -> tuple[Rates, bytes]:
    """Return rates that no run's exceed, and a key that is the same for equal ones.

    They are rounded up to powers of 2, so that whatever is built for them serves for many days.
    """
    plain, highest = numeric.rates(0.0), (unpacked(x).max(axis=(1, 2), initial=0) for x in by_run[:2])
    rate, weight = (
        np.where((x > 0) & (x < _ROUNDED_UP_TO), np.ldexp(1.0, np.frexp(x)[1]), x) for x in highest
    )
    rates = dataclasses.replace(
        plain, rate=rate.reshape(plain.rate.shape), weight=weight.reshape(plain.weight.shape)
    )
    return rates, rate.tobytes() + weight.tobytes()


def for_a_block(hazards: Hazards, rates: Rates) -> Hazards:
    """Return hazards whose rates are in lanes, for `fetch_rates` to fill."""
    code = hazards.code._replace(constants=spread(rates.constants))
    return hazards._replace(rate=spread(rates.rate), weight=spread(rates.weight), code=code)


@helper
def fetch_rates(hazards: Hazards, by_run: RatesByRun, block: int) -> float:
    """Copy one block's rates into the hazards, and return its bound on them."""
    block = min(block, by_run.hazard_bound.shape[1] - 1)
    fetch(hazards.rate, by_run.rate, block)
    fetch(hazards.weight, by_run.weight, block)
    fetch(hazards.code.constants, by_run.constants, block)
    return float(by_run.hazard_bound[0, block])
