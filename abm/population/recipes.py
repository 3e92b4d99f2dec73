"""Drawing the edges of each kind of network, as pairs of people, in time that follows their number."""

import numpy as np

from abm.compiling import kernel
from abm.splitmix import new_key, next_exponential, next_uniform
from ode.arrays import Array


def random_pairs(size: int, degree: float, rng: np.random.Generator) -> Array:
    """Join each pair independently, by skipping a geometric number of pairs between edges.

    That is the method of Batagelj and Brandes (2005).
    """
    if degree == 0:
        return np.zeros((0, 2), np.uint32)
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


def households(size: int, shares: tuple[float, ...], rng: np.random.Generator) -> Array:
    """Put people into households with these shares of 1, 2, … members, and join all within each."""
    members = rng.choice(len(shares), size, p=np.array(shares) / sum(shares)) + 1
    household = np.repeat(np.arange(size), members)[:size]
    pairs = [np.zeros((0, 2), np.int64)]
    for apart in range(1, min(len(shares), size)):
        first = np.flatnonzero(household[:-apart] == household[apart:])
        pairs.append(np.column_stack([first, first + apart]))
    return np.vstack(pairs)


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
