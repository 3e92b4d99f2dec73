"""A whole Mesa run's people and moves, for `follow`."""

import numpy as np

from abm.events.line_list import require_short
from abm.population.individuals import Individuals
from abm.population.log import ENTRY, NO_FLOW, in_order
from abm.population.people import NOBODY
from ode.arrays import Array, Ints


class LineList:
    """A whole run's log. In place of rows, which are reused, people are numbered in the order they joined.

    Attributes:
        first_state: By number, the state of each of those who were there on day 0.
        state: By number, where each person is, or has ended. So are `cell` and `agent_class`.
    """

    def __init__(self, population: Individuals, moves: bool) -> None:
        people, self._population, self._keeps_moves = population.people, population, moves
        present = people.state < population.numeric.graph.states
        self._number = np.cumsum(present) - 1  # by row
        self.state, self.cell, self.agent_class = (
            column[present] for column in (people.state, people.cell, population.agent_class)
        )
        self.first_state = self.state.copy()
        self._pieces, self._size = [np.empty(0, ENTRY)], 0

    def add(self, entries: Array, newcomers: Ints) -> None:
        """Keep some entries. `newcomers` are the rows that they fill."""
        if len(newcomers):
            self._number = np.pad(self._number, (0, len(self._population) - len(self._number)))
            self._number[newcomers] = len(self.state) + np.arange(len(newcomers))
            self.state, self.cell = (np.pad(x, (0, len(newcomers))) for x in (self.state, self.cell))
            self.agent_class = np.append(self.agent_class, self._population.agent_class[newcomers])
        entries["row"], known = self._number[entries["row"]], entries["infector"] != NOBODY
        entries["infector"][known] = self._number[entries["infector"][known]]
        self.state[entries["row"]], self.cell[entries["row"]] = entries["state"], entries["cell"]
        if self._keeps_moves:
            self._pieces.append(entries[entries["flow"] != NO_FLOW])
            self._size += len(self._pieces[-1])
            require_short(self._size)

    def states_and_cells(self, classes: int) -> tuple[Array, Array]:
        """Return each person's last state, and their cell with so many classes as parts of the groups."""
        places = len(self._population.numeric.strata.places)
        group, place = np.divmod(self.cell, places)
        return self.state, (group * classes + self.agent_class % classes) * places + place

    def moves(self) -> Array:
        """Return the entries of all flows, in order of time."""
        return in_order(np.concatenate(self._pieces))
