"""The cliques of each composition on day 0, for each member of the layer, and moves that are made at once."""

import contextlib
import graphlib
import itertools
import math

import numpy as np

from ode.arrays import Floats
from ode.mean_field.cliques.closure import OUTSIDE, Closure
from ode.tables.tables import Tables


def first_cliques(tables: Tables, closure: Closure, counts: Floats) -> Floats:
    """Return the cliques by block and composition, given the people by cell and state."""
    if closure.layer.is_listed and closure.sizes[-1] > 1:
        return _listed(tables, closure, counts)
    people, compositions = closure.by_kind(counts), closure.compositions
    # A block that is empty starts with cliques of people at risk, which its first newcomers replace.
    at_risk = closure.kind[closure.member.argmax(), tables.graph.from_state[closure.own[0]]]
    people[~people.any(axis=1), at_risk] = 1
    first = others = _shares(people)
    if closure.layer.first is not None:
        able = closure.by_kind(counts * np.repeat(closure.layer.first, len(tables.strata.places))[:, None])
        left = others - _shares(able) * (closure.seats / closure.sizes).sum()
        anyone = able.any(axis=1, keepdims=True)
        first = np.where(anyone, _shares(able), first)
        others = np.where(anyone, _shares(np.maximum(left, 0)), others)
    by_mates = compositions.chance_of_mates(others) * (closure.seats / closure.sizes)[compositions.size]
    return compositions.gathered(by_mates[..., None] * first[:, None])


def _listed(tables: Tables, closure: Closure, counts: Floats) -> Floats:
    """Put each person in the first kind that they may be, and then move them as chance would."""
    (blocks, kinds), listed = closure.shape, tables.listed
    rows, sizes = closure.listing.rows, closure.listing.sizes
    sort = listed.sort[rows] if listed else np.zeros(len(rows), np.int64)
    sort_at = listed.sort_at[:, tables.graph.compartment[tables.graph.people]] if listed else 0
    kind, people = closure.kind[:, tables.graph.people], counts[:, tables.graph.people]
    chance = np.zeros((np.max(sort_at) + 1, kinds))
    np.add.at(chance, (np.broadcast_to(sort_at, kind.shape), kind), people * (kind != OUTSIDE))
    chance = _shares(chance)
    begins = (chance > 0).argmax(axis=1)[sort]
    block = closure.listing.places if blocks > 1 else np.zeros(len(rows), np.int64)
    cliques, moves = np.zeros((blocks, closure.compositions.count)), np.zeros((blocks, kinds, kinds))
    positions = np.searchsorted(closure.sizes, np.minimum(sizes, closure.sizes[-1]))
    if closure.degrees:
        positions = np.searchsorted(closure.pair_rate, closure.listing.weights)
    for size, position in itertools.product(np.unique(sizes).tolist(), range(len(closure.sizes))):
        if not (chosen := (sizes == size) & (positions == position)).any():
            continue
        kept = closure.sizes[position]
        seats = (np.cumsum(sizes) - sizes)[chosen, None] + np.arange(size)
        # A clique that is cut stands as several, of members who follow each other around it.
        seats = np.concatenate([np.roll(seats, -n, axis=1)[:, :kept] for n in range(0, size, kept)])
        weight = size / kept / math.ceil(size / kept)
        np.add.at(cliques, (block[seats[:, 0]], closure.compositions.number(begins[seats], position)), weight)
        for column in seats.T:
            np.add.at(moves, (block[column], begins[column]), weight * chance[sort[column]])
    members = closure.compositions.members(cliques).sum(axis=(1, 2))
    if closure.degrees:
        members = members.sum() / closure.seats.sum() * _shares(closure.by_kind(counts).sum(axis=1))
    return np.asarray(moved(closure, cliques, moves) / np.where(members > 0, members, 1)[:, None])


def moved(closure: Closure, cliques: Floats, moves: Floats) -> Floats:
    """Return the cliques once random members have moved. `moves` are seats, by block, old and new kind."""
    pairs = [(old, new) for old, new in np.argwhere(moves.any(axis=0)).tolist() if old != new]
    with contextlib.suppress(graphlib.CycleError):  # so that nobody moves twice
        after = {old: [new for source, new in pairs if source == old] for old, _ in pairs}
        order = list(graphlib.TopologicalSorter(after).static_order())
        pairs.sort(key=lambda pair: order.index(pair[0]))
    for old, new in pairs:
        seats = closure.compositions.members(cliques)[..., old].sum(axis=1)
        chance = np.clip(moves[:, old, new] / np.where(seats > 0, seats, np.inf), 0, 1)
        cliques = closure.compositions.moved(cliques, old, new, chance)
    return cliques


def _shares(values: Floats) -> Floats:
    total = values.sum(axis=-1, keepdims=True)
    return np.asarray(values / np.where(total > 0, total, 1))
