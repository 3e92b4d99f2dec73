"""A step's transition probabilities, as a table for people to read."""

import numpy as np
import pandas as pd

from abm.agents.crowd import Crowd
from abm.agents.walking import integrate
from abm.mixing import mixing_of
from abm.stepping.paths import MOST_HAZARD_A_DAY, too_fast
from ode.errors import InputError
from ode.tables.tables import Rates, Tables


def step_matrix(tables: Tables, crowd: Crowd, rates: Rates, step: float, cell: int) -> pd.DataFrame:
    """Return one cell's chances of going from each state to each, over all of a step's sub-steps."""
    if tables.scenario.network:
        raise InputError(
            "on a network, each person's chances depend on their neighbours, so there is no table."
        )
    graph, mixing = tables.graph, mixing_of(tables)
    paths, work, loads, _ = crowd.law(rates)
    heads, total = crowd.heads, np.eye(graph.states + 2)
    moves = slice(graph.states + 1, None)
    root, before, after = paths.root[moves], paths.state[paths.parent[moves]], paths.state[moves]
    cells = np.arange(len(heads))[:, None]
    while step > 0:
        if (taken := integrate(paths, mixing, work, heads, loads, step)) == 0:
            raise too_fast(MOST_HAZARD_A_DAY)
        step -= taken
        matrices = np.tile(np.eye(graph.states + 2), (len(heads), 1, 1))
        np.add.at(matrices, (cells, root, after), work.reach[:, moves])
        np.subtract.at(matrices, (cells, root, before), work.reach[:, moves] * (before != graph.outside))
        heads, loads = (np.einsum("cs,cst->ct", people, matrices, order="C") for people in (heads, loads))
        total = total @ matrices[cell]
    names = [
        f"{name} {stage + 1}" if stages > 1 else name
        for name in tables.scenario.compartments
        for stages in [tables.scenario.stages.get(name, 1)]
        for stage in range(stages)
    ]
    table = pd.DataFrame(
        total[: graph.states, : graph.states], pd.Index(names, name="from"), pd.Index(names, name="to")
    )
    if (graph.flow_target == graph.gone).any():
        table["(left)"] = total[: graph.states, graph.gone]
    return table
