"""Which Mesa agent stands for which row of the population. `Model`, `Person` and the stepper share it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import mesa
import numpy as np

from abm.agents.cohort import Cohort
from abm.agents.factors import Factors
from abm.agents.histories import Histories, hears_moves
from abm.classes.start import Start
from abm.population.individuals import Individuals, Rows
from abm.population.store import share_out
from ode.arrays import Array, Floats, Ints
from ode.errors import InputError, quoted, require_known
from ode.machine.memory import no_collections
from ode.tables.initial import largest_remainder

_NOTHING = nullcontext()


class Registry:
    """Creates and removes agents as their rows fill and empty.

    Args:
        model: The Mesa model that the agents join, with its `grid`.
        population: The rows.
        shares: Each class's share of the people.
        start: Where each class's people are, if there are several classes.
        rng: For choosing classes, and drawing their columns.
        record_moves: Counts moves that agents make by hand, given their cells and the flow.
        step: The days in a step.

    Attributes:
        agents: By row, its agent or `None`.
        cohorts: By class, for those that have had an agent.
        grid_cells: By place, its cell of the model's grid; empty if there is none.
        place_names: By cell of that grid, its place.
        state_names: By state, its compartment; `None` for the end states.
        leaving: By row, the agents who have left by a flow, and are kept until their `on_move` has heard so.
        newest: The agent who was last given a row.
        acting: Whether it is the agents' own code that is running.
    """

    def __init__(
        self,
        model: mesa.Model,
        population: Individuals,
        shares: Mapping[Any, float],
        start: Start | None,
        rng: np.random.Generator,
        record_moves: Callable[[Array, int], None],
        step: float,
    ) -> None:
        self._model, self._rng, self._shares = model, rng, np.array(list(shares.values()), float)
        self.population, self._record_moves, self._start = population, record_moves, start
        self._newcomers = start.newcomers.reshape(len(shares), -1) if start else None
        self.classes = {kind: number for number, kind in enumerate(shares)}
        self.factors, self.cohorts = Factors(population, rng), dict[Any, Cohort]()
        scenario, graph = population.numeric.scenario, population.numeric.graph
        names = np.array(graph.names, object)[graph.compartment]
        self.state_names: list[str | None] = graph.with_ends(names, None, None).tolist()
        self._flows = {flow.name: number for number, flow in enumerate(scenario.flows)}
        self.agents: list[Any] = [None] * len(population)
        self.histories, self.leaving = Histories(population, self.agents, step), dict[int, Any]()
        self.acting, self.newest = False, None
        self.grid_cells = (
            [] if model.grid is None else [model.grid[spot] for spot in np.ndindex(*model.grid.dimensions)]
        )
        self.place_names = dict(zip(self.grid_cells, population.numeric.strata.places, strict=False))
        self._pending: tuple[int, Any] | None = None  # the row and columns of the agent being created

    def cohort(self, kind: type) -> Cohort:
        """Return a class's cohort. An undeclared one is counted with its nearest declared ancestor."""
        if kind not in self.cohorts:
            number = next((self.classes[base] for base in kind.__mro__ if base in self.classes), None)
            if number is None and len(self.classes) > 1:
                raise InputError(f"results are split by class, so add {kind.__name__}: 0 to agents.")
            self.cohorts[kind] = Cohort(kind, number or 0, self.population, self.factors, self._rng)
            if hears_moves(kind):
                self.histories.listeners.add(kind)
        return self.cohorts[kind]

    def add_first_agents(self) -> None:
        """Create an agent for everyone."""
        rows = np.arange(len(self.agents))
        self._create(rows, self._first_classes(self._start) if self._start else np.zeros_like(rows))

    def add_agents(self, rows: Ints, cell: int, weights: Floats | None = None) -> None:
        """Create agents for a cell's newcomers, drawing their classes by these weights, or as on day 0."""
        if weights is None:
            weights = self._shares if self._newcomers is None else self._newcomers[:, cell]
        ends = np.cumsum(weights)
        self._create(rows, ends.searchsorted(ends[-1] * self._rng.random(len(rows)), side="right"))

    def remove_agents(self, rows: Ints) -> None:
        """Remove the agents of people who have left, each by its own `remove`."""
        for row in rows.tolist():
            if type(agent := self.agents[row]) in self.histories.listeners:
                self.population.set_state(row, self.population.numeric.graph.outside)
                self.leaving[row] = agent
            elif agent is not None:
                agent.remove()

    def enrol(self, agent: mesa.Agent) -> tuple[int, dict[str, Any]]:
        """Give a new agent its row, the one being filled or else a new one, and its class's columns."""
        if (place := self._pending) is None:
            cohort = self.cohort(type(agent))
            self._admit(cohort, rows := self.population.add(0, 0, 1))
            place = int(rows[0]), cohort.views
        self._pending = None
        self.agents[place[0]] = self.newest = agent
        if self.grid_cells:
            self.grid_cell(place[0]).add_agent(agent)
        return place

    def has(self, agent: Any) -> bool:
        """Say whether a person has one of these rows."""
        return agent._registry is self and bool(agent._row >= 0)  # noqa: SLF001

    def release(self, row: int) -> dict[str, Array]:
        """Free the row of an agent that is being removed, and return its last columns."""
        agent, self.agents[row] = self.agents[row], None
        self.histories.departed[row] = agent
        self.leaving.pop(row, None)
        self.newest = None
        if self.grid_cells:
            self.grid_cell(row).remove_agent(agent)
        self.population.remove(row)
        return self.cohorts[type(agent)].release(row)

    @contextmanager
    def agents_acting(self) -> Iterator[None]:
        """Within this, `acting` is true."""
        before, self.acting = self.acting, True
        try:
            yield
        finally:
            self.acting = before

    def grid_cell(self, row: int) -> Any:
        """Return the cell of the model's grid where a person lives."""
        return self.grid_cells[self.population.people.cell.item(row) % len(self.grid_cells)]

    def following_places(self) -> AbstractContextManager[None]:
        """Within this, agents who move to another place are taken to its cell of the grid."""
        return self._on_the_grid() if self.grid_cells and self.population.numeric.scenario.moves else _NOTHING

    @contextmanager
    def _on_the_grid(self) -> Iterator[None]:
        before = self.population.people.cell % len(self.grid_cells)
        yield
        for row in np.flatnonzero(self.population.people.cell % len(self.grid_cells) != before).tolist():
            self.grid_cells[before[row]].remove_agent(self.agents[row])
            self.grid_cell(row).add_agent(self.agents[row])

    def move_by_hand(self, rows: Rows, name: str) -> None:
        """Have people take a flow now, and count them in it."""
        if name not in self._flows:
            require_known("flow", [name], self._flows)
        people, flow = self.population.people, self._flows[name]
        graph, states = self.population.numeric.graph, np.atleast_1d(people.state[rows])
        if not (able := graph.with_ends(graph.flow_source[flow])[states]).all():
            state = self.state_names[states[able.argmin()]] or "those who have left"
            check = (
                "Check person.state first" if isinstance(rows, int) else "Add people.in_state(…) to the mask"
            )
            raise InputError(f"flow {quoted(name)} does not leave {state}. {check}.")
        self._record_moves(people.cell[rows], flow)
        self.take_flow(rows, flow)

    def take_flow(self, rows: Rows, flow: int) -> None:
        """Move people along a flow, and remove their agents if it leads out of the population."""
        self.population.take_flow(rows, flow)
        if self.population.numeric.graph.flow_target[flow] == self.population.numeric.graph.gone:
            self.remove_agents(np.atleast_1d(rows))

    def _first_classes(self, start: Start) -> Ints:
        """Draw everyone's class, so that each has its share of every cell and state, and of the whole."""
        population, shares, rng = self.population, self._shares / self._shares.sum(), self._rng
        people, rows = population.people, rng.permutation(len(population))
        slots = people.cell.astype(np.int64) * start.taken.shape[-1] + people.state
        chances = start.first_chances.reshape(len(shares), -1)
        split = share_out(chances * np.bincount(slots, minlength=chances.shape[1]), rng).astype(np.int64).T
        numbers = np.empty(len(rows), np.int64)
        numbers[rows[np.argsort(slots[rows], kind="stable")]] = np.repeat(
            np.tile(np.arange(len(shares)), len(split)), split.ravel()
        )
        # Rounding leaves some classes a few over, and others as many short. The uninfected make that up.
        over = split.sum(axis=0) - largest_remainder(shares, len(rows)).astype(np.int64)
        open_to_all = start.allowed.all(axis=0).ravel()[people.cell[rows]]
        rows = rows[open_to_all & ~population.numeric.roles.infected[people.state[rows]]]
        spare = np.concatenate(
            [rows[numbers[rows] == kind][: max(size, 0)] for kind, size in enumerate(over)]
        )
        numbers[spare] = np.repeat(np.arange(len(shares)), np.maximum(-over, 0))[: len(spare)]
        return numbers

    def _admit(self, cohort: Cohort, rows: Ints) -> None:
        self.agents += [None] * (len(self.population) - len(self.agents))
        self.factors.admit(rows)
        cohort.admit(rows)

    def _create(self, rows: Ints, numbers: Ints) -> None:
        classes, views, model = list(self.classes), {}, self._model
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            self._admit(cohort := self.cohort(classes[number]), rows[numbers == number])
            views[number] = cohort.views
        with no_collections(), self.agents_acting():
            for row, number in zip(rows.tolist(), numbers.tolist(), strict=True):
                self._pending = row, views[number]
                try:
                    classes[number](model)
                except AttributeError:
                    if self._pending is None:
                        raise
                if self._pending is not None:
                    name = classes[number].__name__
                    raise InputError(f"{name}.__init__ must first call super().__init__(model).")
