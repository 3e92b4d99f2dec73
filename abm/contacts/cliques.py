"""Cliques, such as homes: runs of seats, whose sizes are drawn in advance.

Only a block's last clique is partly filled. A newcomer takes its next seat, and its last member takes the
seat of anyone who leaves. So the sizes stay as they were given, however the population changes.
"""

import numpy as np

from abm.compiling import helper, routine, signed
from abm.contacts.lists import (
    SIZE,
    START,
    TRIES,
    Changes,
    Drawn,
    Lists,
    draw_index,
    draw_member,
    give_up_seat,
    swap_seats,
    take_seat,
    touch,
)
from abm.contacts.recipes import in_shares
from abm.population.people import NOBODY
from ode.arrays import Array, Ints
from ode.tables.layer import Layer


def draw_cliques(layer: Layer, by_block: list[Array], group: Array, rng: np.random.Generator) -> Drawn:
    """Put the members of each block into cliques. `group` is by person."""
    seats, sizes = [], []
    for members in by_block:
        if layer.clique is not None:
            _, clique, own = np.unique(layer.clique[members], return_inverse=True, return_counts=True)
            turn = rng.permutation(len(own))
            order, own = members[np.argsort(turn[clique], kind="stable")], own[np.argsort(turn)]
        else:
            order, own = rng.permutation(members), draw_sizes(layer, len(members), rng)
        if layer.first is not None and len(members):
            order, own = _with_first_members(order, layer.first[group[order]], own, rng)
        own[-1:] -= own.sum() - len(members)
        seats.append(order)
        sizes.append(own)
    mates, size = np.concatenate(seats), np.concatenate(sizes)
    ranges = np.zeros((len(group), 2), np.uint32)
    by_clique = np.column_stack([np.cumsum(size) - size, size]).astype(np.uint32)
    ranges.view(np.uint64)[mates, 0] = np.repeat(by_clique.view(np.uint64), size)  # both at once is quicker
    return Drawn(ranges, mates, np.zeros(0))


def draw_sizes(layer: Layer, people: int, rng: np.random.Generator) -> Ints:
    """Return the sizes of just enough cliques for so many people, in the given shares and a random order."""
    mean, sizes = layer.shares @ np.arange(1, len(layer.shares) + 1), np.zeros(0, np.int64)
    while (lacking := people - sizes.sum()) > 0:
        sizes = np.append(sizes, in_shares(layer.shares, max(round(lacking / mean), 1), rng) + 1)
    return sizes[np.cumsum(sizes) - sizes < people]


def whole_size(layer: Layer, members: int, rng: np.random.Generator) -> int:
    """Draw the size of a clique that has so many members already."""
    larger = layer.shares[members - 1 :]
    return members + int(in_shares(larger, 1, rng)[0] if larger.any() else 0)


def _with_first_members(
    order: Array, able: Array, sizes: Ints, rng: np.random.Generator
) -> tuple[Array, Ints]:
    """Seat someone who is `able` first in each clique. If rounding leaves one none, it joins the last."""
    heads = np.flatnonzero(able)[: len(sizes)]
    sizes = sizes[: max(len(heads), 1)]
    is_head, seats = np.zeros(len(order), bool), np.empty_like(order)
    is_head[(np.cumsum(sizes) - sizes)[: len(heads)]] = True
    seats[is_head], seats[~is_head] = order[heads], rng.permutation(np.delete(order, heads))
    return seats, sizes


@routine
def join(
    lists: Lists, changes: Changes, layer: int, place: int, family: tuple[int, int], cell: Array
) -> None:
    """Seat someone. A newborn takes the seat of one of their parent's mates, who moves out to the last."""
    person, parent = family
    take_seat(lists, changes, layer, place, person)
    _renew(lists, changes, layer, person)
    if parent == NOBODY or changes.membership[parent, layer].block != place:
        return
    least = 2 if changes.may_be_first[layer, cell[parent]] else 3
    for _ in range(TRIES):  # a parent whose clique is too small first changes places with someone
        if lists.ranges[parent, layer, SIZE] >= least:
            break
        other = draw_member(lists, changes, layer, place)
        if other != person and lists.ranges[other, layer, SIZE] >= least:
            _swap(lists, changes, layer, parent, other)
    start, size = signed(lists.ranges[parent, layer, START]), signed(lists.ranges[parent, layer, SIZE])
    if size > 1 and start != lists.ranges[person, layer, START]:
        seat = draw_index(changes, layer, start, start + size - 1)
        mate = lists.mates[start + size - 1 if lists.mates[seat] == parent else seat]
        _swap(lists, changes, layer, person, signed(mate))


@routine
def leave(lists: Lists, changes: Changes, layer: int, person: int) -> None:
    """Take someone out of their clique."""
    block = changes.blocks[layer, changes.membership[person, layer].block]
    last = signed(lists.mates[block.filled - 1])
    give_up_seat(lists, changes, layer, person)
    lists.ranges[person, layer, SIZE] = 0
    if last != person:
        _renew(lists, changes, layer, last)
    if block.filled > block.start:
        _renew(lists, changes, layer, signed(lists.mates[block.filled - 1]))


@routine
def keep_first(lists: Lists, changes: Changes, layer: int, cell: Array, family: tuple[int, int]) -> None:
    """Give each clique that has been touched someone from `first`, by a swap that spares this family."""
    for row in range(changes.touched_size[0]):
        person = signed(changes.touched[row, 0])
        place = signed(changes.membership[person, layer].block)
        if changes.touched[row, 1] != layer or place == NOBODY or person in family:
            continue
        if _count_able(lists, changes, layer, cell, person):
            continue
        for _ in range(TRIES):
            other = draw_member(lists, changes, layer, place)
            able = changes.may_be_first[layer, cell[other]] and other not in family
            if able and _count_able(lists, changes, layer, cell, other) > 1:
                _swap(lists, changes, layer, person, other)
                break


@helper
def _count_able(lists: Lists, changes: Changes, layer: int, cell: Array, person: int) -> int:
    """Return how many of a person's clique may be its first, counting no further than 2."""
    start, able = signed(lists.ranges[person, layer, START]), 0
    for seat in range(start, start + signed(lists.ranges[person, layer, SIZE])):
        able += changes.may_be_first[layer, cell[lists.mates[seat]]]
        if able > 1:
            break
    return able


@routine
def _swap(lists: Lists, changes: Changes, layer: int, one: int, other: int) -> None:
    swap_seats(lists, changes, layer, one, other)
    _renew(lists, changes, layer, one)
    _renew(lists, changes, layer, other)


@routine
def _renew(lists: Lists, changes: Changes, layer: int, person: int) -> None:
    """Give everyone in the clique where this person is seated its list."""
    member = changes.membership[person, layer]
    start, end = signed(changes.first_seat[member.seat]), signed(member.seat)
    while end < changes.blocks[layer, member.block].filled and changes.first_seat[end] == start:
        end += 1
    for mate in lists.mates[start:end]:
        lists.ranges[mate, layer, START], lists.ranges[mate, layer, SIZE] = start, end - start
        touch(changes, layer, signed(mate))
