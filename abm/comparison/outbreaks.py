"""Telling the runs that took off from those that died out."""

import numpy as np
import pandas as pd

from ode.arrays import Bools, Floats
from ode.results.result import Result, run_batches
from ode.scenario.scenario import Scenario, tables_of

TAKE_OFF_SHARE = 0.1


def infections(scenario: Scenario, totals: Floats) -> Floats:
    """Return the new infections over the whole of each run, from totals by run, day and variable."""
    return np.asarray(
        totals[..., len(scenario.compartments) :][..., tables_of(scenario).graph.infection].sum(axis=(1, 2))
    )


def infected(scenario: Scenario, totals: Floats) -> Floats:
    """Return the infected people, by run and day."""
    graph = tables_of(scenario).graph
    return np.asarray(totals[..., : len(scenario.compartments)][..., graph.infected[graph.entry]].sum(axis=2))


def split_runs(runs: Result, reference: Result, can_take_off: bool) -> tuple[Bools, pd.DataFrame | None]:
    """Return which runs died out, and the mean of the others.

    A run died out if nobody is infected on its last day, and it had under a tenth of the ODE's
    infections; or any number of them, if no epidemic is possible.
    """
    scenario = runs.scenario
    enough = (
        TAKE_OFF_SHARE * infections(scenario, next(run_batches(reference)))[0] if can_take_off else np.inf
    )
    died, total = [], np.zeros(runs.mean.shape)
    for batch in run_batches(runs):
        ill = infected(scenario, batch)
        died.append(ill.any(axis=1) & (ill[:, -1] == 0) & (infections(scenario, batch) < enough))
        total += batch[~died[-1]].sum(axis=0)
    flags = np.concatenate(died)
    return flags, None if flags.all() else pd.DataFrame(
        total / (~flags).sum(), runs.mean.index, runs.mean.columns
    )
