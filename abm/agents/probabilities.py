"""A step's transition probabilities, as a table for people to read."""

import numpy as np
import pandas as pd

from abm.agents.stepper import Stepper
from abm.agents.walking import solve_substep
from abm.stepping.law import Law, step_failure
from ode.arrays import Floats
from ode.errors import InputError
from ode.tables.rates import Rates
from ode.tables.tables import Tables


def step_matrix(
    tables: Tables, stepper: Stepper, rates: Rates, step: tuple[float, float], cell: int
) -> pd.DataFrame:
    """Return one cell's chances of going from each state to each, over a step of this length and end."""
    if tables.scenario.network:
        raise InputError(
            "on a network, each person's chances depend on their neighbours, so there is no table."
        )
    graph, (law, nodes, (_, _, weighted, _, excess)) = tables.graph, stepper.law(rates)
    counts, remaining = graph.with_ends(stepper.census(), outside=1), step[0]
    fates = np.zeros((graph.states, *counts.shape))  # by the state where one starts in the cell
    fates[:, cell, graph.real] = np.eye(graph.states)
    while remaining > 0:
        if (taken := solve_substep(law, counts, weighted, excess, step, remaining, nodes)) == 0:
            raise step_failure(tables, rates, law, counts, step[1] - remaining)
        remaining -= taken
        counts, weighted, fates = (_moved(law, people) for people in (counts, weighted, fates))
    names = [
        f"{name} {stage + 1}" if len(states) > 1 else name
        for name, states in graph.states_of.items()
        for stage in range(len(states))
    ][graph.people]
    total = fates.sum(axis=1)[graph.people]
    table = pd.DataFrame(total[:, graph.people], pd.Index(names, name="from"), pd.Index(names, name="to"))
    if (graph.flow_target == graph.gone).any():
        table["(left)"] = total[:, graph.gone]
    return table


def _moved(law: Law, people: Floats) -> Floats:
    """Return where some people, by cell and state, are on average after the sub-step."""
    paths, moves, after = law.paths, slice(law.paths.roots, None), people.T.copy()
    cells = (paths.cell if len(paths.cell) else np.indices(law.work.chance.shape)[0]).T
    moved, parent = people[..., paths.root[moves]] * law.work.chance[:, moves], paths.parent[moves]
    np.add.at(after, (paths.state[moves, None], cells[moves]), moved.T)
    np.subtract.at(after, (paths.state[parent, None], cells[parent]), (moved * (parent != paths.outside)).T)
    return np.ascontiguousarray(after.T)
