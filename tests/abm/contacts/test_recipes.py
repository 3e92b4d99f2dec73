"""Generated networks have the degrees and clustering that theory gives, and alias tables their weights."""

import networkx as nx
import numpy as np
import pytest

from abm.contacts.recipes import scale_free, small_world
from abm.population.alias import alias_table
from tests.helpers import BOUND, score


def simple_graph(ends):
    graph = nx.Graph(ends.tolist())
    assert (graph.number_of_edges(), nx.number_of_selfloops(graph)) == (len(ends), 0)
    return graph


def test_a_small_world_without_rewiring_is_the_ring():
    graph = simple_graph(small_world(30, 6, 0.0, np.random.default_rng(1)))
    assert nx.utils.edges_equal(graph.edges, nx.circulant_graph(30, [1, 2, 3]).edges)


@pytest.mark.parametrize("rewiring", [0.1, 0.4])
def test_a_small_world_s_degrees_and_clustering(rewiring):
    """A triangle of the ring lasts if none of its edges is moved (Barrat and Weigt 2000)."""
    graphs = [simple_graph(small_world(5000, 6, rewiring, np.random.default_rng(n))) for n in range(8)]
    degrees = np.array([[degree for _, degree in graph.degree] for graph in graphs])
    assert (degrees.min(), degrees.mean()) == (3, 6)
    assert score(degrees.var(axis=1), 3 * rewiring * (2 - rewiring)) < BOUND
    triangles = [sum(nx.triangles(graph).values()) / 3 / 5000 for graph in graphs]
    assert score(triangles, 3 * (1 - rewiring) ** 3) < BOUND < score(triangles, 3 * (1 - rewiring) ** 2)


@pytest.mark.parametrize("size", [6, 7, 9])
def test_crowded_networks_are_still_simple(size):
    for seed in range(20):
        assert len(simple_graph(small_world(size, 4, 1.0, np.random.default_rng(seed))).edges) == 2 * size
        graph = simple_graph(scale_free(size, 4, np.random.default_rng(seed)))
        assert (len(graph), len(graph.edges)) == (size, 2 * size)


def test_scale_free_degrees_follow_their_law():
    drawn = [scale_free(50_000, 6, np.random.default_rng(seed)) for seed in range(12)]
    assert nx.is_connected(simple_graph(drawn[0]))
    degrees = np.array([np.bincount(ends.ravel()) for ends in drawn])
    assert degrees.min() == 3
    for least in (4, 6, 12, 50):
        assert score((degrees >= least).mean(axis=1), 3 * 4 / (least * (least + 1))) < BOUND


def test_an_alias_table_gives_each_slot_its_share():
    rng = np.random.default_rng(1)
    start = np.array([0, 1, 1, 4, 9, 2009], np.uint32)
    weights = np.concatenate([[2.0], [0.0, 0.0, 5.0], np.full(5, 0.1), rng.lognormal(0, 3, 2000)])
    table, totals = alias_table(start, weights)
    sizes = np.diff(start).astype(int)
    kept, lists = table[:, 0] / 2**32, np.repeat(range(5), sizes)
    chances = (kept + np.bincount(table[:, 1], 1 - kept, len(weights))) / sizes[lists]
    np.testing.assert_allclose(totals, np.bincount(lists, weights))
    np.testing.assert_allclose(chances, weights / totals[lists], atol=2.0**-32, rtol=1e-9)
    assert not chances[1:3].any()
