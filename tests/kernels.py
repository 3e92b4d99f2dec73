"""Looking inside the kernels, at a given population."""

import numpy as np

from abm.agents.probabilities import solve_substep
from abm.events.direct_method import new_process, run_batch
from abm.hazards.multipliers import new_averages
from abm.hazards.thinning import with_rates
from abm.stepping.law import Law, new_work
from abm.stepping.paths import paths_of


def law_of(population, step=0.25):
    """Return the step law after one sub-step, that sub-step's length, and its nodes' hazards."""
    tables, rates = population.numeric, population.numeric.rates(0.0)
    hazards, averages = new_averages(tables, rates, population.counts, personal=False)
    paths = paths_of(tables, rates, step)
    law = Law(hazards, paths, new_work(tables, paths))
    entering = np.zeros(law.work.chance.shape)
    return law, solve_substep(law, population.counts, averages, (step, step), step, entering), entering


def planned(population):
    """Return the lean kernel's bounds, from an interval so short that nothing happens."""
    tables = population.numeric
    process = new_process(population, np.zeros((0, 0)), np.ones(1, np.uint64), timed=False)
    process = process._replace(thinning=with_rates(process.thinning, tables, tables.rates(0.0)))
    assert (
        run_batch(process, None, 0.0, 1e-15, np.zeros((1, tables.strata.cells, tables.columns)), 0, 0.0)[2]
        == 0
    )
    return process
