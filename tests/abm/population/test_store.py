"""The store's counts stay true of its rows, whatever is done to them."""

import numpy as np
import pytest

from abm.population.individuals import Individuals
from abm.population.people import first_people
from ode.scenario.scenario import tables_of
from tests.helpers import flow, town, with_flows


def individuals(rng):
    scenario = town(population=60, initial={"I1": 10}, individuals={"susceptibility": {"cv": 1}})
    tables = tables_of(with_flows(scenario, flow("S", None, 0.01)))
    return Individuals(tables, first_people(tables, rng), rng, classes=3)


@pytest.mark.scenarios(5)
def test_the_counts_follow_the_rows(seed):
    rng = np.random.default_rng(seed)
    store = individuals(rng)
    graph, cells = store.numeric.graph, store.numeric.strata.cells
    changes = [
        lambda row: store.add(rng.integers(graph.states), rng.integers(cells), rng.integers(1, 4)),
        store.remove,
        lambda row: store.set_state(row, rng.integers(graph.states)),
        lambda row: store.set_cell(row, rng.integers(cells)),
        lambda row: store.set_class(row, rng.integers(3)),
        lambda row: store.set_state(np.flatnonzero(store.people.state == store.people.state[row])[:3], 0),
        lambda row: store.take_flow(row, rng.integers(len(graph.flow_target))),
    ]
    for _ in range(300):
        changes[rng.integers(len(changes))](rng.choice(np.flatnonzero(store.people.state < graph.states)))
    recount = np.zeros((3, cells, graph.width))
    np.add.at(recount, (store.agent_class, store.people.cell, store.people.state), 1)
    np.testing.assert_array_equal(store.class_tally[..., graph.real], recount[..., graph.real])
    np.testing.assert_array_equal(store.census(), recount[..., graph.real].sum(axis=0))
    assert (store.counts[:, graph.outside] == 1).all()


def test_the_draws_outlast_what_agents_assign():
    store = individuals(np.random.default_rng(1))
    drawn = store.people.susceptibility.sum()
    store.factor_to_set("susceptibility")[0] = 1000.0
    (newcomer,) = store.add(0, 0, 1)
    drawn += store.people.susceptibility[newcomer]
    store.factor_to_set("susceptibility")[newcomer] = 1000.0
    assert store.drawn()[0].sum() == pytest.approx(drawn)
