"""The compiled loop over the pairs of a source and a mate who is at risk."""

from typing import NamedTuple

import numpy as np

from abm.compiling import kernel, signed
from abm.contacts.lists import SIZE, START
from ode.arrays import Array, Bools, Floats


class Persons(NamedTuple):
    """By person. The factors are as they were drawn, and are empty if all are 1."""

    state: Array
    cell: Array
    susceptibility: Floats
    infectiousness: Floats


@kernel
def add_pairs(
    persons: Persons,
    ranges: Array,
    mates: Array,
    edge_weights: Floats,
    sources: Bools,
    at_risk: Bools,
    weight: Floats,
    is_clique: bool,
    exponent: float,
    held: Floats,
    found: Floats,
) -> None:
    """Add the pairs' rates to `found`, by the cell of whoever is at risk.

    It adds up the sources of each list in `held`, at its start, and then goes through each such list once.
    A clique is one list, which includes its sources.
    """
    differ = len(persons.infectiousness) > 0
    owners, lists = np.empty(len(ranges), np.uint32), 0
    for person in range(min(len(ranges), len(persons.state))):
        if sources[persons.state[person]] and ranges[person, SIZE] > is_clique:
            own = weight[persons.cell[person]] * (persons.infectiousness[person] if differ else 1.0)
            if own > 0 and held[ranges[person, START]] == 0:
                owners[lists], lists = person, lists + 1
            held[ranges[person, START]] += own
    for owner in owners[:lists]:
        start, size = signed(ranges[owner, START]), signed(ranges[owner, SIZE])
        pair_rate = (size - 1.0) ** -exponent if is_clique else 1.0
        for slot in range(start, start + size):
            mate, others = mates[slot], held[start]
            if at_risk[persons.state[mate]]:
                if is_clique and sources[persons.state[mate]]:
                    others -= weight[persons.cell[mate]] * (persons.infectiousness[mate] if differ else 1.0)
                edge = edge_weights[slot] if len(edge_weights) else 1.0
                own = persons.susceptibility[mate] if differ else 1.0
                found[persons.cell[mate]] += others * pair_rate * edge * own
        held[start] = 0
