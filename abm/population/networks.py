"""Building a scenario's contact network, as each person's list of neighbours.

The lists are made by a counting sort. Every edge is in the lists of both its ends, with the same weight.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import kernel
from abm.population.recipes import households, random_pairs, scale_free, small_world
from ode.arrays import Array, Floats
from ode.tables.numeric import NumericModel

_DEFAULT_REWIRING = 0.1


class Contacts(NamedTuple):
    """Each person's neighbours are `neighbour[start[i]:start[i + 1]]`. No `weight` means all are 1."""

    start: Array
    neighbour: Array
    weight: Floats
    mean_strength: float  # the summed weight of a person's edges, on average: the mean degree, if all are 1


NO_CONTACTS = Contacts(np.zeros(0, np.uint32), np.zeros(0, np.uint32), np.zeros(0), 0.0)


def expected_edges(numeric: NumericModel) -> float:
    """Return about how many edges the network has."""
    network, population = numeric.network, numeric.population
    if network is None or numeric.edges is not None:
        return 0 if numeric.edges is None else len(numeric.edges[0])
    return population * ((network.mean_degree or 0) + _housemates(network.sizes or (1,))) / 2


def _housemates(shares: tuple[float, ...]) -> float:
    sizes = np.arange(1, len(shares) + 1)
    return float(np.dot(shares, sizes * (sizes - 1)) / np.dot(shares, sizes))


def build_network(numeric: NumericModel, rng: np.random.Generator) -> Contacts:
    """Return the scenario's network, drawing it afresh if it is a recipe."""
    network, size = numeric.network, numeric.population
    if network is None:
        return NO_CONTACTS
    degree, weights = network.mean_degree or 0.0, np.zeros(0)
    ends: Array
    if numeric.edges is not None:
        ends, weights = numeric.edges
        degree, weights = 2 * weights.sum() / size, weights if (weights != 1).any() else np.zeros(0)
    elif network.kind in ("random", "households"):
        ends = random_pairs(size, degree, rng)
        if network.sizes is not None:
            home, at_home = households(size, network.sizes, rng), network.household_weight or 1.0
            weights = np.repeat([1.0, at_home], [len(ends), len(home)])
            ends, degree = np.vstack([ends, home]), degree + at_home * _housemates(network.sizes)
    elif network.kind == "small_world":
        rewiring = _DEFAULT_REWIRING if network.rewiring is None else network.rewiring
        ends = small_world(size, int(degree), float(rewiring), rng)
    else:
        ends = scale_free(size, int(degree), rng)
    ends = np.ascontiguousarray(ends, dtype=np.uint32).reshape(-1, 2)
    # NumPy asks for huge pages and Numba does not, so the large arrays are made here.
    start, neighbour = np.zeros(size + 2, np.uint32), np.empty(ends.size, np.uint32)
    weight = np.empty(2 * len(weights))
    _sort_by_person(ends, np.ascontiguousarray(weights), start, neighbour, weight)
    return Contacts(start[:-1], neighbour, weight, float(degree) or 1.0)


@kernel
def _sort_by_person(ends: Array, weights: Floats, start: Array, neighbour: Array, weight: Floats) -> None:
    for edge in range(len(ends)):
        start[ends[edge, 0] + 2] += 1
        start[ends[edge, 1] + 2] += 1
    for person in range(len(start) - 2):
        start[person + 2] += start[person + 1]
    for edge in range(len(ends)):
        for side in range(2):
            slot = start[ends[edge, side] + 1]
            start[ends[edge, side] + 1] += 1
            neighbour[slot] = ends[edge, 1 - side]
            if len(weights):
                weight[slot] = weights[edge]
