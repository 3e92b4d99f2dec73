"""Graphs whose edges last.

When people come and go, everyone keeps their degree. Those who lose an edge are joined to each other, and a
newcomer is put into the middle of random edges. So in time, any graph becomes a random one with its degrees.
"""

import numpy as np

from abm.compiling import helper, kernel, routine, signed
from abm.contacts import recipes
from abm.contacts.lists import (
    SIZE,
    START,
    TRIES,
    Changes,
    Drawn,
    Lists,
    can_link,
    draw_mate,
    draw_member,
    give_up_seat,
    link,
    take_seat,
    unlink,
)
from abm.population.people import NOBODY
from abm.splitmix import next_uniform
from ode.arrays import Array, Floats, Ints
from ode.tables.layer import Layer

_SAMPLE = 1_000  # people, at least, in a graph that is drawn for its degrees


def draw_graph(layer: Layer, by_block: list[Array], group: Array, rng: np.random.Generator) -> Drawn:
    """Return the lists of a graph from a file, or of one that is drawn among the members of each block."""
    ends, weights = layer.ends, layer.values if (layer.values != 1).any() else np.zeros(0)
    if layer.kind != "edges":
        parts = [_edges_among(layer, members, len(group), rng) for members in by_block]
        ends = parts[0] if len(parts) == 1 else np.vstack(parts)
    # NumPy asks for huge pages and Numba does not, so the large arrays are made here.
    start, mates = np.zeros(len(group) + 2, np.uint32), np.empty(ends.size, np.uint32)
    beside = np.empty(2 * len(weights))
    _sort_by_person(np.ascontiguousarray(ends, np.uint32), weights, start, mates, beside)
    return Drawn(np.column_stack([start[:-2], np.diff(start[:-1])]), mates, beside)


def draw_degrees(layer: Layer, people: int, rng: np.random.Generator) -> Ints:
    """Return the degrees that so many people would have if they joined."""
    if layer.kind == "degrees":
        return recipes.in_shares(layer.shares, people, rng)
    size = max(people, _SAMPLE, round(4 * layer.strength))
    return rng.permutation(np.bincount(recipes.draw_edges(layer, size, rng).ravel(), minlength=size))[:people]


def _edges_among(layer: Layer, members: Array, people: int, rng: np.random.Generator) -> Array:
    ends = recipes.draw_edges(layer, len(members), rng)
    if layer.kind in recipes.EXCHANGEABLE and len(members) == people:
        return ends
    return np.asarray(rng.permutation(members)[ends])


@kernel
def _sort_by_person(ends: Array, weights: Floats, start: Array, mates: Array, beside: Floats) -> None:
    """Make the lists by a counting sort."""
    for edge in range(len(ends)):
        start[ends[edge, 0] + 2] += 1
        start[ends[edge, 1] + 2] += 1
    for person in range(len(start) - 2):
        start[person + 2] += start[person + 1]
    for edge in range(len(ends)):
        for side in range(2):
            slot = start[ends[edge, side] + 1]
            start[ends[edge, side] + 1] += 1
            mates[slot] = ends[edge, 1 - side]
            if len(weights):
                beside[slot] = weights[edge]


@routine
def join(lists: Lists, changes: Changes, layer: int, place: int, person: int) -> None:
    """Give a newcomer as many edges as they can have."""
    take_seat(lists, changes, layer, place, person)
    for _ in range(changes.membership[person, layer].most_edges):
        _find_edge(lists, changes, layer, place, person)


@routine
def leave(lists: Lists, changes: Changes, layer: int, person: int) -> None:
    """Take someone out, and find each of their neighbours another edge."""
    place = signed(changes.membership[person, layer].block)
    give_up_seat(lists, changes, layer, person)
    if changes.blocks[layer, place].waiting == person:
        changes.blocks[layer, place].waiting = NOBODY
    while lists.ranges[person, layer, SIZE]:
        neighbour = signed(lists.mates[lists.ranges[person, layer, START]])
        unlink(lists, changes, layer, person, neighbour)
        _find_edge(lists, changes, layer, place, neighbour)


@routine
def _find_edge(lists: Lists, changes: Changes, layer: int, place: int, person: int) -> None:
    """Have someone who lacks an edge wait for a second such person. If the two cannot link, split an edge."""
    block = changes.blocks[layer, place]
    other = block.waiting
    block.waiting = person if other == NOBODY else NOBODY
    if other == NOBODY:
        return
    if can_link(lists, layer, person, other):
        link(lists, changes, layer, person, other)
        return
    for _ in range(TRIES):
        # A random member's neighbour is chosen by degree, and so is at the end of a random edge.
        near = _neighbour(lists, changes, layer, draw_member(lists, changes, layer, place))
        far = _neighbour(lists, changes, layer, near)
        seated = min(changes.membership[near, layer].block, changes.membership[far, layer].block) != NOBODY
        suit = near != far and can_link(lists, layer, person, near) and can_link(lists, layer, other, far)
        if seated and suit:
            unlink(lists, changes, layer, near, far)
            link(lists, changes, layer, person, near)
            link(lists, changes, layer, other, far)
            return


@helper
def _neighbour(lists: Lists, changes: Changes, layer: int, person: int) -> int:
    """Return a random neighbour, or the person themself if they have none."""
    if not lists.ranges[person, layer, SIZE]:
        return person
    return draw_mate(lists, layer, person, next_uniform(changes.keys[layer]))[0]
