"""The layers of day 0."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, stats

import abm
import ode
from experiments.dashboard.edges import count_edges, edges_of
from tests.helpers import BOUND, share_score, sir
from tests.layers import HOMES, drawn, layer, seir

AGES = {"names": ["child", "adult"], "shares": [0.25, 0.75]}
PLACES = {"names": ["east", "west"], "shares": [0.3, 0.7]}


def degrees(layers, people):
    return np.bincount(edges_of(layers).ravel(), minlength=people)


@pytest.mark.parametrize(
    ("network", "degree"),
    [
        ({"kind": "random", "mean_degree": 6}, 6),
        ({"kind": "small_world", "mean_degree": 6}, 6),
        ({"kind": "scale_free", "mean_degree": 6}, 6),
        ({"kind": "households", "sizes": [0, 0, 0, 1], "mean_degree": 2}, 5),
    ],
)
def test_generated_networks(network, degree):
    layers = drawn(sir(population=4000, network=network))
    assert len(edges_of(layers)) == count_edges(layers)  # so each edge is in the lists of both its ends
    assert abs(count_edges(layers) - 2000 * degree) < BOUND * np.sqrt(2000 * degree)


def test_a_configuration_model_has_its_degrees_and_no_edge_twice():
    layers = drawn(seir(1, [layer("x", "degrees", degrees=[0.1, 0, 0.5, *[0] * 27, 0.4])], 1000))
    assert Counter(degrees(layers, 1000)) == {0: 100, 2: 500, 30: 400}
    assert len(np.unique(edges_of(layers), axis=0)) == count_edges(layers)


def test_degrees_that_no_graph_has_are_warned_of():
    with pytest.warns(ode.InputWarning, match="some edges are left out"):
        drawn(seir(1, [layer("x", "degrees", degrees=[0.5, 0, 0, 0.5])], 4, initial={}))


def test_homes_have_their_sizes_and_an_adult_each_within_one_place():
    homes = layer("home", "cliques", sizes=HOMES, first="adult")
    school = layer("school", "cliques", size=25, groups="child")
    town = abm.Model(seir(1, [homes, school], 6000, groups=AGES, places=PLACES), seed=1)
    cliques = {frozenset([person, *person.mates("home")]) for person in town.agents}
    assert sum(map(len, cliques)) == 6000
    assert np.bincount(list(map(len, cliques)))[1:] / len(cliques) == pytest.approx(HOMES, abs=0.003)
    assert all(any(person.group == "adult" for person in home) for home in cliques)
    assert all(len({person.place for person in home}) == 1 for home in cliques)
    assert {(person.group, len(person.mates("school"))) for person in town.agents} == {
        ("child", 24),
        ("adult", 0),
    }


def test_layers_are_drawn_independently_of_each_other_and_of_the_first_cases():
    layers = drawn(seir(1, [layer(x, "cliques", size=4) for x in "ab"], 8000, initial={"I": 2000}))
    assert count_edges(layers) - len(np.unique(edges_of(layers), axis=0)) < 20  # 4.5 are expected
    both_ill = (edges_of(layers) < 2000).all(axis=1)  # the first cases come first
    assert share_score(both_ill.sum(), len(both_ill), 1 / 16) < BOUND


def test_a_clique_is_stored_as_its_members():
    assert len(drawn(seir(1, [layer("all", "cliques", size=100_000)], 100_000)).lists.mates) == 100_000


@pytest.mark.parametrize("most", [None, 1, 2])
def test_partners_start_in_their_steady_state(most):
    people, counts = 20_000, np.arange((most or 3) + 1)

    def shares(rate):
        return stats.poisson.pmf(counts, rate) / stats.poisson.cdf(most or np.inf, rate)

    rate = optimize.brentq(lambda x: shares(x) @ counts - 0.9, 0.1, 20) if most else 0.9
    found = degrees(
        drawn(seir(1, [layer("x", "partners", mean_degree=0.9, duration=30, most=most)], people)), people
    )
    assert found.mean() == pytest.approx(0.9, abs=2 / people)
    assert share_score(np.bincount(found)[counts], people, shares(rate)).max() < BOUND


def test_partnerships_last_as_long_as_they_should():
    town = abm.Model(seir(0, [layer("x", "partners", mean_degree=1, duration=10)], 6000), seed=1, step=1)

    def pairs():
        return {frozenset([person, mate]) for person in town.agents for mate in person.mates("x")}

    before = pairs()
    for _ in range(10):
        town.step()
    assert len(pairs()) == len(before) == 3000
    assert share_score(len(pairs() & before), 3000, np.exp(-1)) < BOUND


def test_a_graph_s_edges_are_its_nodes_mates():
    graph = nx.relabel_nodes(nx.karate_club_graph(), "member {}".format)
    town = abm.Model(
        sir(population=None, initial={"I": 1}, layers=[{"name": "club", "graph": graph}]), seed=1
    )
    assert {x.id: {y.id for y in x.mates("club")} for x in town.agents} == {x: set(graph[x]) for x in graph}
