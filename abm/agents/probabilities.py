"""A step's transition probabilities, as a table for people to read."""

import numpy as np
import pandas as pd

from abm.agents.stepper import Stepper
from abm.agents.walking import solve_substep
from abm.stepping.paths import MOST_HAZARD_A_DAY, too_fast
from ode.errors import InputError
from ode.tables.rates import Rates
from ode.tables.tables import Tables


def step_matrix(tables: Tables, stepper: Stepper, rates: Rates, step: float, cell: int) -> pd.DataFrame:
    """Return one cell's chances of going from each state to each, over all of a step's sub-steps."""
    if tables.scenario.network:
        raise InputError(
            "on a network, each person's chances depend on their neighbours, so there is no table."
        )
    graph, (law, nodes, (_, _, weighted, _, excess)) = tables.graph, stepper.law(rates)
    counts, total = graph.with_ends(stepper.census(), outside=1), np.eye(graph.width)
    paths, moves = law.paths, slice(law.paths.roots, None)
    root, before, after = paths.root[moves], paths.state[paths.parent[moves]], paths.state[moves]
    cells = np.arange(len(counts))[:, None]
    while step > 0:
        if (taken := solve_substep(law, counts, weighted, excess, step, nodes)) == 0:
            raise too_fast(MOST_HAZARD_A_DAY)
        step -= taken
        matrices, chance = np.tile(np.eye(graph.width), (len(counts), 1, 1)), law.work.chance[:, moves]
        np.add.at(matrices, (cells, root, after), chance)
        np.subtract.at(matrices, (cells, root, before), chance * (before != graph.outside))
        counts, weighted = (
            np.einsum("cs,cst->ct", people, matrices, order="C") for people in (counts, weighted)
        )
        total = total @ matrices[cell]
    names = [
        f"{name} {stage + 1}" if stages > 1 else name
        for name in tables.scenario.compartments
        for stages in [tables.scenario.stages.get(name, 1)]
        for stage in range(stages)
    ]
    table = pd.DataFrame(
        total[graph.real, graph.real], pd.Index(names, name="from"), pd.Index(names, name="to")
    )
    if (graph.flow_target == graph.gone).any():
        table["(left)"] = total[graph.real, graph.gone]
    return table
