"""Whom a contact in a mixed layer lands on: one of a cell's people, in proportion to their susceptibility.

Each person holds a *ticket* in their cell's pool for every `unit` of susceptibility, rounded up. A contact
draws a ticket, and is accepted with the chance that makes up for that rounding. Those who are not at risk
keep their tickets, and where people come and go a pool also has blank ones. A contact with either is
rejected. So a pool's size is an upper bound, `most_at_risk`, that no infection changes.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, signed, unsigned
from abm.population.individuals import Individuals
from abm.population.people import NOBODY, People
from ode.arrays import Array, Bools

SLACK, LEAST_SLACK = 1 / 8, 16  # of blank tickets, and of free seats
_MOST_CELLS_GUESSED = 20


class Pools(NamedTuple):
    """Cell n's tickets are from `start[n]` up to `start[n + 1]`. The last four are for an open population."""

    start: Array
    unit: float  # 0 if everyone has one ticket
    holder: Array  # by ticket; empty if each ticket is simply that row's
    first: Array  # by person, one of their tickets
    blank: Array  # by cell, one that is blank
    next: Array  # by ticket, another of the same person, or another that is blank
    overflowed: Bools


def new_pools(population: Individuals) -> Pools:
    """Return the pools of the people as they are. Without a mixed layer, they are empty."""
    people, numeric = population.people, population.numeric
    unit = 0.0
    if population.personal and len(population):
        unit = float(people.susceptibility.mean() or 1) * (1 + 1e-9)
    start, none = np.zeros(len(population.counts) + 1, np.int64), np.zeros(0, np.int32)
    pools = Pools(start, unit, none, none, none, none, np.zeros(1, bool))
    if all(layer.kind != "mixed" for layer in numeric.layers):
        return pools
    in_order = _count(pools, people, numeric.graph.outside)
    if numeric.is_open:
        start[1:] += (start[1:] * SLACK).astype(np.int64) + LEAST_SLACK
    np.cumsum(start, out=start)
    if in_order and not numeric.is_open:
        return pools
    later = np.arange(1, start[-1] + 1, dtype=np.int32)
    later[start[start > 0] - 1] = NOBODY
    pools = pools._replace(
        holder=np.full(start[-1], NOBODY, np.int32),
        first=np.full(len(population) * numeric.is_open, NOBODY, np.int32),
        blank=start[:-1].astype(np.int32),
        next=later,
    )
    _fill(pools, people, numeric.graph.outside)
    return pools if numeric.is_open else pools._replace(next=none)


@helper
def _tickets(pools: Pools, people: People, person: int) -> int:
    return math.ceil(people.susceptibility[person] / pools.unit) if pools.unit else 1


@kernel
def _count(pools: Pools, people: People, outside: int) -> bool:
    """Count each cell's tickets in `start`. Say whether the tickets would be just the rows."""
    in_order, before = True, 0
    for person in range(len(people.state)):
        cell, tickets = signed(people.cell[person]), _tickets(pools, people, person)
        tickets *= people.state[person] < outside
        pools.start[cell + 1] += tickets
        in_order, before = in_order and tickets == 1 and cell >= before, cell
    return in_order


@kernel
def _fill(pools: Pools, people: People, outside: int) -> None:
    for person in range(len(people.state)):
        if people.state[person] < outside:
            join_pool(pools, people, person)


@helper
def join_pool(pools: Pools, people: People, person: int) -> None:
    """Give someone their tickets. If their cell runs out, the pools must be made anew."""
    cell = people.cell[person]
    for _ in range(_tickets(pools, people, person)):
        ticket = pools.blank[cell]
        if ticket == NOBODY:
            pools.overflowed[0] = True
            return
        pools.holder[ticket], pools.blank[cell] = person, pools.next[ticket]
        if len(pools.first):
            pools.next[ticket], pools.first[person] = pools.first[person], ticket


@helper
def leave_pool(pools: Pools, person: int, cell: int) -> None:
    """Take back someone's tickets."""
    while pools.first[person] != NOBODY:
        ticket = pools.first[person]
        pools.first[person], pools.next[ticket] = pools.next[ticket], pools.blank[cell]
        pools.holder[ticket], pools.blank[cell] = NOBODY, ticket


@helper
def draw_holder(pools: Pools, cell: int, uniform: float) -> int:
    """Return the holder of a random ticket of a cell that has some, or `NOBODY`."""
    ticket = pools.start[cell] + int(uniform * (pools.start[cell + 1] - pools.start[cell]))
    return signed(pools.holder[unsigned(ticket)]) if len(pools.holder) else signed(ticket)


@helper
def guess_holder(pools: Pools, where: float, who: float, otherwise: int) -> int:
    """Guess what `land` and `draw_holder` will give, for prefetching. That is right under even mixing."""
    if len(pools.holder) or len(pools.start) > _MOST_CELLS_GUESSED:
        return otherwise
    cell, point = 0, where * pools.start[len(pools.start) - 1]
    for index in range(1, len(pools.start) - 1):
        cell += pools.start[index] <= point
    return draw_holder(pools, cell, who)


@helper
def share_of_tickets(pools: Pools, people: People, person: int) -> float:
    """Return a holder's susceptibility, as a share of what their tickets stand for."""
    if not pools.unit:
        return 1.0
    return float(people.susceptibility[person] / (pools.unit * _tickets(pools, people, person)))
