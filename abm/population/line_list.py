"""A whole run's log, with people's numbers in place of their rows, which are reused."""

import numpy as np

from abm.population.individuals import Individuals
from abm.population.log import ENTRY, NO_FLOW, in_order
from abm.population.people import NOBODY
from ode.arrays import Array
from ode.errors import InputError

MAX_LINES = 100_000_000


def require_short(rows: int) -> None:
    """Refuse a line list that has passed its limit."""
    if rows > MAX_LINES:
        raise InputError(f"the line list passes {MAX_LINES:,} rows. Use fewer people or days.")


class LineList:
    """Keeps where everyone who comes and goes has ended and, if wanted, their `moves`.

    Attributes:
        first_state: By number, the state of each of those who were there on day 0.
    """

    def __init__(self, population: Individuals, moves: bool) -> None:
        self._population, self._keeps_moves = population, moves
        self._last = np.zeros((3, 0), np.uint32)  # the state, cell and class, by number
        rows = np.flatnonzero(population.people.state < population.numeric.graph.states)
        self._note(rows, population.people.state[rows], population.people.cell[rows])
        self.first_state = self._last[0, : population.vacancies.size[1]].copy()
        self._pieces, self._size = [np.empty(0, ENTRY)], 0

    def _note(self, rows: Array, state: Array, cell: Array) -> None:
        population = self._population
        if (lacking := population.vacancies.size[1] - self._last.shape[1]) > 0:
            more = np.zeros((3, lacking + self._last.shape[1] // 4), np.uint32)
            more[0] = population.numeric.graph.gone
            self._last = np.hstack([self._last, more])
        self._last[:, population.vacancies.number[rows]] = state, cell, population.agent_class[rows]

    def add(self, entries: Array) -> None:
        """Keep some entries, whose rows have not been reused."""
        self._note(entries["row"], entries["state"], entries["cell"])
        if self._keeps_moves:
            moves, number = entries[entries["flow"] != NO_FLOW], self._population.vacancies.number
            moves["row"], known = number[moves["row"]], moves["infector"] != NOBODY
            moves["infector"][known] = number[moves["infector"][known]]
            self._pieces.append(moves)
            self._size += len(moves)
            require_short(self._size)

    def read_log(self) -> None:
        """Keep the population's log, and empty it. This is for a run that has no other reader."""
        self.add(self._population.log.take())

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's last state, and their cell with any classes as parts of the groups."""
        self._population.log.flush()
        state, cell, agent_class = self._last[:, : self._population.vacancies.size[1]]
        places, classes = len(self._population.numeric.strata.places), len(self._population.class_tally)
        group, place = np.divmod(cell, places)
        return state, (group * classes + agent_class) * places + place

    def moves(self) -> Array:
        """Return the entries of all flows, in order of time."""
        self._population.log.flush()
        return in_order(np.concatenate(self._pieces))
