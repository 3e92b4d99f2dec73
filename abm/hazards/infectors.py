"""Who caused each contact. A step moves people by the mean field, so that is drawn afterwards, from the log.

The log is replayed in order of time. A *stay* is one person's time in one cell and state. At each contact,
one of the stays that are under way is drawn, in proportion to its part in the force of infection of
`mixing`: first the place and the pool, then the source's cell, and then the stay, from that
cell's tree of sums.

Invariants:
- A draw depends only on the run, and not on when the log is read. Its random numbers are a hash of the
  contact's time, and a tree's leaves are in order of row.
- An infector's stay began before the contact, and ended after it.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, signed, unsigned
from abm.hazards.mixing import Mixing, add_presence, add_to_all_layers, mixing_of, new_presence
from abm.population.log import ENTRY, TO_BE_DRAWN
from abm.population.people import NOBODY, People
from abm.splitmix import scramble, uniform_at
from ode.arrays import Array, Floats, Ints
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates

_INSTANT = 1e-9  # days


class Sources(NamedTuple):
    """The stays, and the sums over those that are under way.

    A cell's tree has its root at `offset + 1`. Counted from there, node n's children are 2n and 2n + 1, and
    its `leaves` come last.
    """

    stays: Array  # entries of the log
    weight: Floats  # by cell, contact and state, with the end states
    infectiousness: Floats  # by row
    mixing: Mixing
    offset: Ints  # by cell
    leaves: Ints  # by cell, how many; a power of two
    leaf: Ints  # by stay, its node
    stay_at: Ints  # by offset plus node
    tree: Floats  # by contact, and offset plus node
    people_present: Floats  # by layer, pool and place
    sources_present: Floats  # by contact, pool and place


def same_sources(one: Rates, other: Rates) -> bool:
    """Say whether infectors are drawn alike under both."""
    return one is other or np.array_equal(one.weight, other.weight)


def with_infectors(numeric: NumericModel, rates: Rates, before: People, entries: Array, step: float) -> Array:
    """Return the entries with their infectors. `before` is everyone as they were ahead of the first."""
    graph, mixing, state, cell = numeric.graph, mixing_of(numeric), before.state, before.cell
    weight = graph.with_ends(rates.weight)
    concerned = np.asarray(weight.any(axis=(0, 1)))[state]
    concerned[entries["row"]] = True
    rows = np.flatnonzero(concerned)
    stays = np.zeros(len(rows) + len(entries), ENTRY)
    first, stays[len(rows) :] = stays[: len(rows)], entries
    first["row"], first["cell"], first["state"] = rows, cell[rows], state[rows]
    trees = _empty_trees(stays, numeric.strata.cells, len(graph.contact_flows))
    presence = new_presence(numeric)
    present = presence.people_present, presence.prevalence
    contact_of = np.zeros((len(graph.flow_names), len(numeric.layers)), np.int64)
    contact_of[graph.contact_flows, graph.contact_layer] = range(len(graph.contact_flows))
    sources = Sources(stays, weight, before.infectiousness, mixing, *trees, *present)
    _replay(sources, state, cell, len(rows), contact_of, step)
    return stays[len(rows) :]


def _empty_trees(stays: Array, cells: int, flows: int) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Return the fields of `Sources` from `offset` to `tree`."""
    order = np.argsort(stays["cell"].astype(np.int64) << 32 | stays["row"], kind="stable")
    sizes = np.bincount(stays["cell"], minlength=cells)
    leaves = 2 ** np.ceil(np.log2(np.maximum(sizes, 1))).astype(np.int64)
    offset = 2 * (np.cumsum(leaves) - leaves)
    leaf, stay_at = np.empty(len(stays), np.int64), np.empty(2 * leaves.sum(), np.int64)
    leaf[order] = np.arange(len(stays)) + np.repeat(leaves - (np.cumsum(sizes) - sizes), sizes)
    stay_at[offset[stays["cell"]] + leaf] = np.arange(len(stays))
    return offset, leaves, leaf, stay_at, np.zeros((flows, len(stay_at)))


@kernel
def _replay(sources: Sources, state: Array, cell: Array, first: int, contact_of: Ints, step: float) -> None:
    """Go through the stays from the `first` that is an entry, and set the infectors."""
    stays, mixing, residents = sources.stays, sources.mixing, np.zeros(len(sources.offset))
    current, ended = np.empty(len(state), np.int64), np.empty(len(stays), np.int64)
    for row in range(len(state)):
        residents[cell[row]] += mixing.counted[state[row]]
    for home in range(len(residents)):
        add_to_all_layers(mixing, sources.people_present, home, residents[home])
    for index in range(len(stays)):
        stay = stays[index]
        if index >= first:
            ended[index] = current[stay.row]
            old = stays[ended[index]]
            _set_stay(sources, ended[index], False)
            if stay.infector == TO_BE_DRAWN:
                _find_infector(sources, ended, first, index, contact_of[stay.flow, stay.layer], step)
            if old.cell != stay.cell or mixing.counted[old.state] != mixing.counted[stay.state]:
                add_to_all_layers(mixing, sources.people_present, old.cell, -mixing.counted[old.state])
                add_to_all_layers(mixing, sources.people_present, stay.cell, mixing.counted[stay.state])
        current[stay.row] = index
        _set_stay(sources, index, True)


@helper
def _find_infector(sources: Sources, ended: Ints, first: int, index: int, contact: int, step: float) -> None:
    """Set an entry's infector.

    Under the mean field, a lone source who recovers early in a step goes on infecting until its end. So if no
    source is left, take the last who was one in this step, and date the contact just before their stay ended.
    """
    stays, entry = sources.stays, sources.stays[index]
    key = scramble(unsigned(entry.time * 2.0**40) + unsigned(entry.row))
    entry.infector = _draw(sources, contact, signed(entry.cell), key)
    step_start, earlier = entry.time // step * step, index - 1
    while entry.infector == NOBODY and earlier >= first and stays[earlier].time > step_start:
        if stays[earlier].row == entry.row:
            return
        _set_stay(sources, ended[earlier], True)
        entry.infector = _draw(sources, contact, signed(entry.cell), key)
        _set_stay(sources, ended[earlier], False)
        if entry.infector != NOBODY:
            entry.time = stays[earlier].time - _INSTANT
        earlier -= 1


@helper
def _set_stay(sources: Sources, index: int, under_way: bool) -> None:
    """Add a stay to the sums, or take it out."""
    stay = sources.stays[index]
    for contact in range(len(sources.tree)):
        weight = sources.weight[stay.cell, contact, stay.state] * sources.infectiousness[stay.row]
        if weight > 0:
            change = weight if under_way else -weight
            layer = sources.mixing.layer[contact]
            add_presence(sources.mixing, layer, sources.sources_present[contact], stay.cell, change)
            tree, node = sources.tree[contact, sources.offset[stay.cell] :], sources.leaf[index]
            tree[node] = max(change, 0.0)
            while node > 1:
                node //= 2
                tree[node] = tree[2 * node] + tree[2 * node + 1]


@helper
def _draw(sources: Sources, contact: int, cell: int, key: int) -> int:
    """Return the row of a source for someone in this cell, or `NOBODY` if they meet none."""
    pool, place = _draw_meeting(sources, contact, cell, uniform_at(key, 1))
    origin = _draw_origin(sources, contact, pool, place, uniform_at(key, 2)) if place >= 0 else -1
    if origin < 0:
        return NOBODY
    tree, node = sources.tree[contact, sources.offset[origin] :], 1
    point = uniform_at(key, 3) * tree[1]
    while node < sources.leaves[origin]:
        node *= 2
        if point >= tree[node] and tree[node + 1] > 0:
            point, node = point - tree[node], node + 1
    return signed(sources.stays[sources.stay_at[sources.offset[origin] + node]].row)


@helper
def _draw_meeting(sources: Sources, contact: int, cell: int, uniform: float) -> tuple[int, int]:
    """Return the pool and the place in which a contact is made, or -1 for each."""
    mixing, trips, home = sources.mixing, sources.mixing.trips, sources.mixing.home[cell]
    group, total, chosen = cell // len(mixing.density), 0.0, (-1, -1)
    matrix, present = mixing.contacts[mixing.layer[contact]], sources.people_present[mixing.layer[contact]]
    for link in range(trips.start[home], trips.start[home + 1]):
        place = signed(trips.other[link])
        for pool in range(len(present)):
            if present[pool, place] > 0:
                contacts = trips.share[link] * mixing.density[place] * matrix[group, pool]
                share = sources.sources_present[contact, pool, place] / present[pool, place]
                taken, total, uniform = _offer(contacts * share, total, uniform)
                chosen = (pool, place) if taken else chosen
    return chosen


@helper
def _draw_origin(sources: Sources, contact: int, pool: int, place: int, uniform: float) -> int:
    """Return the cell of a source of that pool who is in that place, or -1."""
    mixing, visitors, total, chosen = sources.mixing, sources.mixing.visitors, 0.0, -1
    for link in range(visitors.start[place], visitors.start[place + 1]):
        for cell in range(signed(visitors.other[link]), len(mixing.home), len(mixing.density)):
            if mixing.pool[mixing.layer[contact], cell] == pool:
                part = visitors.share[link] * sources.tree[contact, sources.offset[cell] + 1]
                taken, total, uniform = _offer(part, total, uniform)
                chosen = cell if taken else chosen
    return chosen


@helper
def _offer(weight: float, total: float, uniform: float) -> tuple[bool, float, float]:
    """Say whether a candidate replaces the choice so far, as in reservoir sampling (Chao 1982).

    Also return the new total weight, and what is left of the random number, which is again uniform.
    """
    if weight <= 0:
        return False, total, uniform
    point = uniform * (total + weight)
    if point < weight or total == 0:
        return True, total + weight, point / weight
    return False, total + weight, (point - weight) / total
