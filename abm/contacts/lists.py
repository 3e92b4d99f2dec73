"""Each person's list of mates, in every layer that is not mixed.

All lists are ranges of one array, `mates`. A clique is stored once, as its members, and is the list of each
of them. In a graph, everyone has a list of their own, and an edge is in the lists of both its ends.

Where people come and go, each layer also has a *block* for each place. That is a range of `mates` too, whose
first *seats* hold the layer's members there, with no gaps. For cliques, the seats are the cliques themselves.

Invariants:
- Whoever changes a person's list calls `touch`, so that the kernel draws their contacts afresh.
- A block has a free seat before anyone joins it. `Changes.full` says when one needs more.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, routine, signed, unsigned
from abm.population.people import NOBODY
from abm.splitmix import next_uniform
from ode.arrays import Array, Bools, Floats

CLIQUES, GRAPH, PARTNERS, TIMED = range(4)
START, SIZE = range(2)
TRIES = 200  # of a search at random for someone suitable
_LONGEST_SCAN = 256
LAYER = np.dtype(
    [
        ("kind", "i8"),
        ("own", "i8"),  # 1 if a list includes its owner
        ("exponent", "f8"),  # a pair's rate is divided by the number of mates to this power
        ("heaviest", "f8"),  # edge
        ("mean_degree", "f8"),  # of partners
        ("days", "f8"),  # that a partnership lasts, or after which records repeat
        ("first", "i8"),  # of its timed changes
        ("end", "i8"),
        ("done", "i8"),  # how many of those it has made, counting repeats
        ("places", "i8"),  # how many blocks it has. With none, nobody joins or leaves
    ]
)
BLOCK = np.dtype(
    [
        ("start", "i8"),
        ("filled", "i8"),  # the first free seat
        ("end", "i8"),
        ("waiting", "i8"),  # in a graph, someone who lacks an edge
        ("edges", "f8"),  # of partners: how many there are, less a random fraction
    ]
)
MEMBERSHIP = np.dtype(
    [
        ("seat", "u4"),
        ("block", "i4"),  # or `NOBODY`
        ("most_edges", "u4"),
        ("takes_part", "?"),  # false for those whom a table leaves out of all cliques
        ("touched", "?"),
    ],
    align=True,
)
CHANGE = np.dtype([("time", "f8"), ("one", "u4"), ("other", "u4"), ("begins", "?")], align=True)


class Lists(NamedTuple):
    """The lists. Here a layer's number counts only the layers that have them."""

    layers: Array
    members: Bools  # by layer and cell
    ranges: Array  # by person and layer: the `START` and `SIZE` of their list
    mates: Array
    weights: Floats  # beside `mates`; empty if all are 1


class Changes(NamedTuple):
    """What it takes to change the lists during a run."""

    holds: Bools  # by layer and state
    membership: Array  # by person and layer
    blocks: Array  # by layer and place
    first_seat: Array  # beside `mates`: where a seat's clique starts
    may_be_first: Bools  # by layer and cell
    timed: Array  # the changes of all timed layers
    keys: Array  # by layer, of its own random stream
    touched: Array  # the first `touched_size[0]` rows are a person and a layer
    touched_size: Array
    full: Bools


class Drawn(NamedTuple):
    """One layer on day 0, with its lists counted from its own first mate."""

    ranges: Array  # by person
    mates: Array
    weights: Floats


@helper
def total_pair_rate(lists: Lists, layer: int, person: int) -> float:
    """Return the sum of a person's pair rates at a rate of 1, if all edges had a weight of 1."""
    settings = lists.layers[layer]
    mates = signed(lists.ranges[person, layer, SIZE]) - settings.own
    if mates <= 0:
        return 0.0
    if settings.exponent == 0 or settings.exponent == 1:
        return 1.0 if settings.exponent else float(mates)
    return float(mates ** (1 - settings.exponent))


@helper
def draw_mate(lists: Lists, layer: int, person: int, uniform: float) -> tuple[int, int]:
    """Return one of a person's mates, all being equally likely, and where in `mates` they stand."""
    start = signed(lists.ranges[person, layer, START])
    others = signed(lists.ranges[person, layer, SIZE]) - lists.layers[layer].own
    slot = start + int(uniform * others)
    if lists.mates[unsigned(slot)] == person:  # the last member stands in for them
        slot = start + others
    return signed(lists.mates[unsigned(slot)]), slot


@helper
def weight_at(lists: Lists, slot: int) -> float:
    """Return the weight of an edge."""
    return float(lists.weights[slot]) if len(lists.weights) else 1.0


@routine
def bound_on_mates(lists: Lists, layer: int, person: int, susceptibility: Floats, most: float) -> float:
    """Return a bound on any mate's susceptibility times their edge's weight. `most` is anyone's."""
    start, size = signed(lists.ranges[person, layer, START]), signed(lists.ranges[person, layer, SIZE])
    if size > _LONGEST_SCAN:
        return float(most * lists.layers[layer].heaviest)
    bound = 0.0
    for slot in range(start, start + size):
        bound = max(bound, weight_at(lists, slot) * susceptibility[lists.mates[slot]])
    return bound


@helper
def touch(changes: Changes, layer: int, person: int) -> None:
    """Note that a person's list has changed."""
    member, row = changes.membership[person, layer], changes.touched_size[0]
    if not member.touched:
        member.touched, changes.touched[row, 0], changes.touched[row, 1] = True, person, layer
        changes.touched_size[0] += 1


@helper
def pop_touched(changes: Changes) -> tuple[int, int]:
    """Return a person who has been touched, and in which layer."""
    changes.touched_size[0] -= 1
    person, layer = changes.touched[changes.touched_size[0], 0], changes.touched[changes.touched_size[0], 1]
    changes.membership[person, layer].touched = False
    return signed(person), signed(layer)


@helper
def draw_index(changes: Changes, layer: int, start: int, end: int) -> int:
    """Return a random number from `start` up to `end`, from a layer's own stream."""
    return signed(start) + int(next_uniform(changes.keys[layer]) * (signed(end) - signed(start)))


@helper
def draw_member(lists: Lists, changes: Changes, layer: int, place: int) -> int:
    """Return a random member of a block that has some."""
    block = changes.blocks[layer, place]
    return signed(lists.mates[draw_index(changes, layer, block.start, block.filled)])


@helper
def take_seat(lists: Lists, changes: Changes, layer: int, place: int, person: int) -> None:
    """Give someone the first free seat of a block."""
    block, member = changes.blocks[layer, place], changes.membership[person, layer]
    lists.mates[block.filled], member.seat, member.block = person, block.filled, place
    block.filled += 1
    changes.full[0] |= block.filled == block.end


@helper
def swap_seats(lists: Lists, changes: Changes, layer: int, one: int, other: int) -> None:
    """Have two members of a block change seats."""
    first, second = changes.membership[one, layer], changes.membership[other, layer]
    first.seat, second.seat = second.seat, first.seat
    lists.mates[first.seat], lists.mates[second.seat] = one, other


@helper
def give_up_seat(lists: Lists, changes: Changes, layer: int, person: int) -> None:
    """Take someone out of their block. Its last member gets their seat."""
    member = changes.membership[person, layer]
    block = changes.blocks[layer, member.block]
    swap_seats(lists, changes, layer, person, signed(lists.mates[block.filled - 1]))
    block.filled, member.block = block.filled - 1, NOBODY


@routine
def slot_of(lists: Lists, layer: int, person: int, mate: int) -> int:
    """Return where a mate stands in a person's list, or `NOBODY`."""
    start = signed(lists.ranges[person, layer, START])
    for slot in range(start, start + signed(lists.ranges[person, layer, SIZE])):
        if lists.mates[slot] == mate:
            return slot
    return NOBODY


@helper
def can_link(lists: Lists, layer: int, one: int, other: int) -> bool:
    """Say whether two people differ, and have no edge."""
    return one != other and slot_of(lists, layer, one, other) == NOBODY


@routine
def link(lists: Lists, changes: Changes, layer: int, one: int, other: int) -> None:
    """Add an edge between two people who each have a free slot."""
    for person, mate in ((one, other), (other, one)):
        lists.mates[lists.ranges[person, layer, START] + lists.ranges[person, layer, SIZE]] = mate
        lists.ranges[person, layer, SIZE] += 1
        touch(changes, layer, person)


@routine
def unlink(lists: Lists, changes: Changes, layer: int, one: int, other: int) -> None:
    """Remove an edge that there is."""
    for person, mate in ((one, other), (other, one)):
        last = signed(lists.ranges[person, layer, START]) + signed(lists.ranges[person, layer, SIZE]) - 1
        lists.mates[slot_of(lists, layer, person, mate)] = lists.mates[last]
        lists.ranges[person, layer, SIZE] -= 1
        touch(changes, layer, person)
