"""The exposure in layers that are not mixed: the pairs of a source and a mate who is at risk.

It reads who is on whose list, and works out each pair's rate afresh from the scenario.
"""

import numpy as np

from abm.contacts.layers import Layers
from abm.exposure.pair_sums import Persons, add_pairs
from abm.exposure.terms import Constants, terms_of
from abm.population.individuals import Individuals
from ode.arrays import Floats
from ode.tables.tables import Tables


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
            shape = layer.kind == "cliques", float(layer.settings["exponent"])
            weight = weight[own] * terms.layer_share[term, number]
            who, by_cell = (persons, ranges, lists.mates, lists.weights), np.zeros(len(weight))
            add_pairs(*who, sources, at_risk, weight, *shape, self._held, by_cell)
            found[term] += np.bincount(own, by_cell)
        return found.T
