"""How much of each run is kept: in memory, on the way back from a worker, and in a checkpoint."""

import enum

import numpy as np

from ode.arrays import Floats
from ode.results.result import Batch
from ode.scenario.scenario import Scenario

MEASURES = ("final", "peak", "peak_day")


class Keep(enum.IntEnum):
    """Each level holds all that is needed for those before it."""

    OUTCOMES = 1  # a batch's `totals` have the `MEASURES` in place of the days
    TOTALS = 2
    BREAKDOWNS = 3
    EXPOSURE = 4


def _outcomes(scenario: Scenario, totals: Floats) -> Floats:
    """Return the `MEASURES`, by run, measure and variable. A flow's `final` is its total over the run."""
    is_flow = np.zeros(totals.shape[2], bool)
    is_flow[len(scenario.variables) - len(scenario.transfers) : len(scenario.variables)] = True
    final = np.where(is_flow, totals.sum(axis=1), totals[:, -1])
    peak = totals.max(axis=1)
    return np.stack([final, peak, np.where(np.isnan(peak), np.nan, totals.argmax(axis=1))], axis=1)


def trimmed(batch: Batch, scenario: Scenario, keep: Keep) -> Batch:
    """Return what is to be kept of a batch that has its daily totals."""
    return Batch(
        batch.totals if keep >= Keep.TOTALS else _outcomes(scenario, batch.totals),
        batch.parts if keep >= Keep.BREAKDOWNS else {},
        batch.exposure if keep >= Keep.EXPOSURE else None,
    )
