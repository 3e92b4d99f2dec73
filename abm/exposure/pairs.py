"""The exposure in layers that are not mixed: the pairs of a source and a mate who is at risk.

It reads who is on whose list, and works out each pair's rate afresh from the scenario.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import kernel, signed
from abm.contacts.layers import Layers
from abm.contacts.lists import SIZE, START
from abm.exposure.terms import Constants, terms_of
from abm.population.individuals import Individuals
from ode.arrays import Array, Bools, Floats
from ode.tables.tables import Tables


class Persons(NamedTuple):
    """By person. The factors are as they were drawn, and are empty if all are 1."""

    state: Array
    cell: Array
    susceptibility: Floats
    infectiousness: Floats


class PairCounter:
    """Counts one run's pairs. With `by_class`, a Mesa model's classes count as groups."""

    def __init__(self, population: Individuals, layers: Layers, by_class: bool = False) -> None:
        self._population, self._layers, self._by_class = population, layers, by_class
        self._held = np.zeros(0)

    def count(self, tables: Tables, constants: Constants) -> Floats:
        """Return the summed pair rates, at a rate of 1, by the cell of those at risk and by term."""
        population, lists, terms = self._population, self._layers.lists, terms_of(tables)
        persons = Persons(population.people.state, *population.as_drawn(self._by_class))
        (groups, places), graph = tables.strata.shape, tables.graph
        # The people's own cells may have classes, which this scenario has not.
        cells = len(population.counts) * (len(population.class_tally) if self._by_class else 1)
        by_group = np.arange(tables.strata.cells).reshape(groups, 1, places)
        own = by_group.repeat(cells // tables.strata.cells, axis=1).ravel()
        if len(self._held) < len(lists.mates):
            self._held = np.zeros(len(lists.mates))
        found = np.zeros((len(terms.flow), tables.strata.cells))
        for term, number in terms.in_lists:
            layer, ranges = tables.layers[number], lists.ranges[:, self._layers.number[number]]
            weight = constants.weight_pattern[:, term] * layer.members.repeat(places)
            sources, at_risk = graph.with_ends(np.array([terms.sources[:, term], terms.at_risk[:, term]]) > 0)
            exponent = layer.settings["exponent"] if layer.kind == "cliques" else -1.0
            weight = weight[own] * terms.layer_share[term, number]
            by_cell = _count(
                persons, ranges, lists.mates, lists.weights, sources, at_risk, weight, exponent, self._held
            )
            found[term] += np.bincount(own, by_cell)
        return found.T


@kernel
def _count(
    persons: Persons,
    ranges: Array,
    mates: Array,
    edge_weights: Floats,
    sources: Bools,
    at_risk: Bools,
    weight: Floats,
    exponent: float,
    held: Floats,
) -> Floats:
    """Add up the sources of each list in `held`, at its start, and then go through each such list once.

    A clique is one list, which includes its sources. A graph has a negative `exponent`.
    """
    found, differ = np.zeros(len(weight)), len(persons.infectiousness) > 0
    owners, lists = np.empty(len(ranges), np.uint32), 0
    for person in range(min(len(ranges), len(persons.state))):
        if sources[persons.state[person]] and ranges[person, SIZE] > (exponent >= 0):
            own = weight[persons.cell[person]] * (persons.infectiousness[person] if differ else 1.0)
            if own > 0 and held[ranges[person, START]] == 0:
                owners[lists], lists = person, lists + 1
            held[ranges[person, START]] += own
    for owner in owners[:lists]:
        start, size = signed(ranges[owner, START]), signed(ranges[owner, SIZE])
        pair_rate = (size - 1.0) ** -exponent if exponent > 0 else 1.0
        for slot in range(start, start + size):
            mate, others = mates[slot], held[start]
            if at_risk[persons.state[mate]]:
                if exponent >= 0 and sources[persons.state[mate]]:
                    others -= weight[persons.cell[mate]] * (persons.infectiousness[mate] if differ else 1.0)
                edge = edge_weights[slot] if len(edge_weights) else 1.0
                own = persons.susceptibility[mate] if differ else 1.0
                found[persons.cell[mate]] += others * pair_rate * edge * own
        held[start] = 0
    return found
