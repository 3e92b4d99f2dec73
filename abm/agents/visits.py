"""Telling visits from moves of house, so that a place's flows are those of its residents.

A day's report counts people where they are at its end. An agent who is put in another place, and ends the day
where they began it, has only visited. So the flows that they took while away are counted at home.
"""

import numpy as np

from abm.population.individuals import Individuals
from abm.population.log import NO_FLOW
from ode.arrays import Array, Floats


class Visits:
    """Those whom their own code has put in another place today, and their moves since."""

    def __init__(self, population: Individuals) -> None:
        self._population, self._places = population, len(population.numeric.strata.places)
        self._homes: dict[int, int] = {}  # by row, the place that they first left
        self._entries: list[Array] = []

    def leaving(self, row: int) -> None:
        """Note that someone is about to be put in another place."""
        if not self._homes:
            self._population.log.flush()  # which may hold earlier days
        self._homes.setdefault(row, self._population.people.cell.item(row) % self._places)

    def note(self, entries: Array) -> None:
        """Keep the flows among some entries of the log, if anyone has gone away today."""
        if self._homes:
            first_migration = self._population.numeric.graph.first_migration
            self._entries.append(entries[(entries["flow"] != NO_FLOW) & (entries["flow"] < first_migration)])

    def count_at_home(self, tally: Floats) -> None:
        """End the day, and mend its row of the record, which is by cell and column."""
        if not self._homes:
            return
        self._population.log.flush()
        people, graph = self._population.people, self._population.numeric.graph
        entries, homes = np.concatenate(self._entries), np.full(len(people.cell), -1)
        homes[list(self._homes)] = list(self._homes.values())
        self._homes, self._entries = {}, []
        if len(tally) == 1:  # only the totals are kept
            return
        departed = people.state >= graph.states
        visitors = (homes >= 0) & (departed | (people.cell % self._places == homes))
        entries = entries[visitors[entries["row"]]]
        columns = graph.states + entries["flow"].astype(np.int64)
        for contact, flow in enumerate(graph.contact_flows if graph.layered else ()):
            caused = (entries["flow"] == flow) & (entries["layer"] == graph.contact_layer[contact])
            columns[caused] = graph.first_contact + contact
        cells = entries["cell"].astype(np.int64)
        np.add.at(tally, (cells, columns), -1)
        np.add.at(tally, (cells - cells % self._places + homes[entries["row"]], columns), 1)
