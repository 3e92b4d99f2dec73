"""A step's transition probabilities, as a table for people to read."""

import numpy as np
import pandas as pd

from abm.agents.walking import Step, Walk, substep
from abm.compiling import kernel
from abm.hazards.definition import Hazards
from abm.hazards.multipliers import Averages, Sums, set_averages
from abm.stepping.law import Law, step_failure
from abm.stepping.paths import with_bound
from ode.arrays import Floats
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates


def step_matrix(
    numeric: NumericModel, prepared: tuple[Law, Averages, Walk], rates: Rates, step: Step, cell: int
) -> pd.DataFrame:
    """Return one cell's chances of going from each state to each in a step."""
    graph, (law, averages, walk) = numeric.graph, prepared
    counts, remaining = graph.with_ends(walk.counts[:, graph.real], outside=1), step[0]
    if len(walk.sums.total):
        bound = _set_averages(law.hazards, averages, counts, walk.sums)
        law = law._replace(paths=with_bound.py_func(law.paths, bound))  # type: ignore[attr-defined]
    weighted = averages.weighted_counts
    fates = np.zeros((graph.states, *counts.shape))  # by the state where one starts in the cell
    fates[:, cell, graph.real] = np.eye(graph.states)
    while remaining > 0:
        averages = averages._replace(weighted_counts=weighted.copy())
        if (taken := solve_substep(law, counts, averages, step, remaining, walk.entering)) == 0:
            raise step_failure(numeric, rates, law, counts, step[1] - remaining)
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


@kernel
def solve_substep(
    law: Law, counts: Floats, averages: Averages, step: Step, remaining: float, entering: Floats
) -> float:
    """Do what `substep` does, from Python."""
    return substep(law, counts, averages, step, remaining, entering)


@kernel
def _set_averages(hazards: Hazards, averages: Averages, counts: Floats, sums: Sums) -> float:
    return set_averages(hazards, averages, counts, sums)


def _moved(law: Law, people: Floats) -> Floats:
    """Return where some people, by cell and state, are on average after the sub-step."""
    paths, moves, after = law.paths, slice(law.paths.roots, None), people.T.copy()
    cells = (paths.cell if len(paths.cell) else np.indices(law.work.chance.shape)[0]).T
    moved, parent = people[..., paths.root[moves]] * law.work.chance[:, moves], paths.parent[moves]
    np.add.at(after, (paths.state[moves, None], cells[moves]), moved.T)
    np.subtract.at(after, (paths.state[parent, None], cells[parent]), (moved * (parent != paths.outside)).T)
    return np.ascontiguousarray(after.T)
