"""What each agent has been through. It is worked out from the population's log, when someone asks."""

import inspect
from typing import Any

import numpy as np

from abm.agents.visits import Visits
from abm.hazards.infectors import same_sources, with_infectors
from abm.population.individuals import Individuals
from abm.population.line_list import LineList
from abm.population.log import NO_FLOW, TO_BE_DRAWN, in_order
from abm.population.people import NOBODY
from ode.arrays import Array
from ode.errors import warn
from ode.tables.rates import Rates

_LONGEST_LOG = 100_000  # entries
_MORE_FOR_EACH = 8  # person


def hears_moves(kind: Any) -> bool:
    """Say whether a class has an `on_move(self, flow)`. One that takes anything else has its own meaning."""
    if sum("on_move" in vars(base) for base in kind.__mro__) < 2 or not callable(kind.on_move):  # one is ours
        return False
    if any("flow" in name or name in ("_", "args") for name in inspect.signature(kind.on_move).parameters):
        return True
    name = kind.__name__
    warn("no-effect", f"the model does not call {name}.on_move. For that, write def on_move(self, flow).")
    return False


class Histories:
    """The reader of the log. No row is given to a second person while the log speaks of the first.

    Args:
        population: The people, with their log.
        agents: By row, its agent or `None`. The registry keeps this list current.
        step: The days in a step.

    Attributes:
        departed: By row, the agents who have left since the log was last read.
        listeners: The classes that have an `on_move`.
        pending_moves: Their agents' moves for which it has yet to be called, each with the flow's name.
        visits: Who has been away from home today.
    """

    def __init__(self, population: Individuals, agents: list[Any], step: float) -> None:
        self._population, self._log, self._agents, self._step = population, population.log, agents, step
        self._log.flush = self.catch_up
        # By row, as of the last reading: the state and the cell.
        self._state, self._cell = population.people.state.copy(), population.people.cell.copy()
        self._rates, self._flows = population.numeric.rates(0.0), population.numeric.graph.flow_names
        self.departed: dict[int, Any] = {}
        self.listeners: set[type] = set()
        self.pending_moves: list[tuple[Any, str]] = []
        self._line_list: LineList | None = None
        self.visits = Visits(population)

    def __getstate__(self) -> dict[str, Any]:
        """Keep infectors in one flat table. Following each chain of infection would overflow the stack."""
        infectors, waiting = {}, [*self._agents, *self.departed.values()]
        while waiting:
            person = waiting.pop()
            if (infector := getattr(person, "_drawn_infector", None)) and person not in infectors:
                infectors[person] = infector
                waiting.append(infector)
        return {**self.__dict__, "infectors": list(infectors.items())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for person, infector in state.pop("infectors"):
            object.__setattr__(person, "_drawn_infector", infector)
        self.__dict__.update(state)

    def prepare(self, rates: Rates) -> None:
        """Take the rates of the moves to come, and keep the log from growing without end."""
        too_long = len(self._log) > _LONGEST_LOG + _MORE_FOR_EACH * len(self._agents)
        if too_long or not same_sources(rates, self._rates):
            self.catch_up()
        self._rates = rates

    def keep_line_list(self, moves: bool) -> LineList:
        """From now on, keep everyone who comes and goes and, if wanted, their `moves`."""
        self.catch_up()
        self._line_list = LineList(self._population, moves)
        return self._line_list

    def infector(self, person: Any) -> Any:
        """Return who caused someone's latest infection."""
        self.catch_up()
        return getattr(person, "_drawn_infector", None)

    def days_in_state(self, rows: Any) -> Any:
        """Return the days since these people entered their compartments."""
        self.catch_up()
        if isinstance(rows, int):
            return max(float(self._log.now) - self._population.entered.item(rows), 0.0)
        return np.maximum(self._log.now - self._population.entered[rows], 0.0)

    def catch_up(self) -> None:
        """Read the log, and empty it."""
        if not len(self._log):
            return
        population, entries = self._population, self._log.take()
        numeric, graph = population.numeric, population.numeric.graph
        self.visits.note(entries)
        if more := len(population) - len(self._state):
            self._state = np.pad(self._state, (0, more), constant_values=graph.outside)
            self._cell = np.pad(self._cell, (0, more))
        if (entries["infector"] == TO_BE_DRAWN).any():
            before = population.people._replace(state=self._state, cell=self._cell)
            entries = in_order(with_infectors(numeric, self._rates, before, entries, self._step))
        rows, old, new = entries["row"], self._states_before(entries), entries["state"]
        compartment = graph.with_ends(graph.compartment, -1, -1)
        infected = graph.with_ends(numeric.roles.infected)
        entering = compartment[old] != compartment[new]
        population.entered[rows[entering]] = entries["time"][entering]
        self._state[rows], self._cell[rows] = new, entries["cell"]
        self._set_infectors(entries[infected[new] & (~infected[old] | (entries["infector"] != NOBODY))])
        if self.listeners:
            self._queue_moves(entries[entries["flow"] != NO_FLOW])
        if self._line_list:
            self._line_list.add(entries)
        self.departed.clear()

    def _states_before(self, entries: Array) -> Array:
        """Return the state that each entry's person left, which may be that of an earlier entry."""
        before, by_row = self._state[entries["row"]], np.argsort(entries["row"], kind="stable")
        again = np.diff(entries["row"][by_row]) == 0
        before[by_row[1:][again]] = entries["state"][by_row[:-1][again]]
        return np.asarray(before)

    def _agent(self, row: int) -> Any:
        """Return a row's agent, or `None` for a newcomer who has yet to be given one."""
        agent = self._agents[row]
        return self.departed.get(row) if agent is None else agent

    def _set_infectors(self, infections: Array) -> None:
        for row, source in zip(infections["row"].tolist(), infections["infector"].tolist(), strict=True):
            if (agent := self._agent(row)) is not None:
                infector = None if source == NOBODY else self._agent(source)
                object.__setattr__(agent, "_drawn_infector", infector)

    def _queue_moves(self, moves: Array) -> None:
        for row, flow in zip(moves["row"].tolist(), moves["flow"].tolist(), strict=True):
            if type(agent := self._agent(row)) in self.listeners:
                self.pending_moves.append((agent, self._flows[flow]))
