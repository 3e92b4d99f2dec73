"""Drawing the edges of each kind of graph, as pairs of people, in time that follows their number."""

import numpy as np

from abm.compiling import kernel
from abm.population.store import share_out
from abm.splitmix import new_key, next_exponential, next_uniform
from ode.arrays import Array, Ints
from ode.errors import warn
from ode.tables.layer import Layer

EXCHANGEABLE = ("random", "degrees")  # in which a person's number says nothing of their edges
_MOST_DEALS = 200


def draw_edges(layer: Layer, people: int, rng: np.random.Generator) -> Array:
    """Return the edges of a layer among so many people. Too few for its degree are all joined."""
    if layer.kind == "degrees":
        return configuration(in_shares(layer.shares, people, rng), rng)
    if not (degree := layer.settings["mean_degree"]) or degree >= people - 1:
        return np.column_stack(np.triu_indices(people if degree else 0, 1))
    if layer.kind == "random":
        return random_pairs(people, degree, rng)
    if layer.kind == "small_world":
        return small_world(people, int(degree), float(layer.settings["rewiring"]), rng)
    return scale_free(people, int(degree), rng)


def in_shares(shares: Array, size: int, rng: np.random.Generator) -> Ints:
    """Return so many of the numbers 0, 1, 2, …, as nearly in these shares as can be, in a random order."""
    counts = share_out(shares[:, None] / shares.sum() * size, rng)[:, 0].astype(np.int64)
    return rng.permutation(np.repeat(np.arange(len(shares)), counts))


def random_pairs(size: int, degree: float, rng: np.random.Generator) -> Array:
    """Join each pair independently, by skipping a geometric number of pairs between edges.

    That is the method of Batagelj and Brandes (2005).
    """
    expected = size * degree / 2
    ends = np.empty((int(expected + 12 * expected**0.5 + 50), 2), np.uint32)
    return ends[: _skip_through_pairs(size, -np.log1p(-degree / (size - 1)), ends, new_key(rng))]


@kernel
def _skip_through_pairs(size: int, hazard: float, ends: Array, key: Array) -> int:
    high, low, count = 1, -1, 0
    while count < len(ends):
        low += 1 + int(min(next_exponential(key) / hazard, 1e18))
        while low >= high and high < size:
            low -= high
            high += 1
        if high == size:
            break
        ends[count, 0], ends[count, 1] = high, low
        count += 1
    return count


def configuration(degrees: Ints, rng: np.random.Generator) -> Array:
    """Pair up the ends of edges at random (Molloy and Reed 1995), and deal any loops and repeats again."""
    ends = rng.permutation(np.repeat(np.arange(len(degrees)), degrees))
    ends = ends[: len(ends) // 2 * 2].reshape(-1, 2)
    for _ in range(_MOST_DEALS):
        if not len(faulty := _loops_and_repeats(ends)):
            return ends
        again = np.union1d(faulty, rng.integers(len(ends), size=len(faulty)))
        ends[again] = rng.permutation(ends[again].ravel()).reshape(-1, 2)
    warn("degrees-not-met", 'some edges are left out, as too few people could meet the "degrees".')
    return np.delete(ends, _loops_and_repeats(ends), axis=0)


def _loops_and_repeats(ends: Array) -> Ints:
    pairs = np.minimum(*ends.T) << 32 | np.maximum(*ends.T)
    in_order = np.sort(pairs)
    copies = np.flatnonzero(np.isin(pairs, in_order[1:][in_order[1:] == in_order[:-1]]))
    later = np.delete(copies, np.unique(pairs[copies], return_index=True)[1])
    return np.union1d(later, np.flatnonzero(ends[:, 0] == ends[:, 1]))


def small_world(size: int, degree: int, rewiring: float, rng: np.random.Generator) -> Array:
    """Join each person to the nearest on a ring, then move some edges' far ends (Watts and Strogatz 1998)."""
    ends = np.empty((size, degree // 2, 2), np.uint32)
    ends[..., 0] = np.arange(size, dtype=np.uint32)[:, None]
    ends[..., 1] = (ends[..., 0] + np.arange(1, degree // 2 + 1, dtype=np.uint32)) % size
    _rewire(ends, np.full(size, degree), rewiring, new_key(rng))
    return ends.reshape(-1, 2)


@kernel
def _rewire(ends: Array, degrees: Array, rewiring: float, key: Array) -> None:
    """`ends` are by the person at the near end, and the edge's length on the ring."""
    size, laps = ends.shape[:2]
    for lap in range(laps):
        for person in range(size):
            taken = next_uniform(key) < rewiring and degrees[person] < size - 1
            while taken:
                other = int(next_uniform(key) * size)
                taken = other == person
                for edge in range(laps):
                    taken |= (ends[person, edge, 1] == other) | (ends[other, edge, 1] == person)
                if not taken:
                    degrees[ends[person, lap, 1]] -= 1
                    degrees[other] += 1
                    ends[person, lap, 1] = other


def scale_free(size: int, degree: int, rng: np.random.Generator) -> Array:
    """Join each newcomer to others in proportion to their degrees (Barabási and Albert 1999).

    The first `degree` + 1 people are all joined, which makes the mean degree exact.
    """
    each = degree // 2
    ends = np.zeros((size * each, 2), np.uint32)
    ends[: (degree + 1) * each] = np.column_stack(np.triu_indices(degree + 1, 1))
    _attach(ends.ravel(), each, np.zeros(size, np.uint32), new_key(rng))
    return ends


@kernel
def _attach(ends: Array, each: int, last_joined_by: Array, key: Array) -> None:
    """Everyone is in `ends` once for each of their edges, so a uniform draw from it goes by degree."""
    for person in range(2 * each + 1, len(last_joined_by)):
        earlier = filled = 2 * each * person
        while filled < earlier + 2 * each:
            other = ends[int(next_uniform(key) * earlier)]
            if last_joined_by[other] != person:
                last_joined_by[other], ends[filled], ends[filled + 1] = person, person, other
                filled += 2
