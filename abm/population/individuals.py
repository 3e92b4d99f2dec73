"""A population with a row for each person, for the Mesa model and the general kernel of `events`."""

import numpy as np

from abm.compiling import kernel
from abm.limits import MAX_PEOPLE, outgrown
from abm.population.log import NO_FLOW, Log
from abm.population.networks import Contacts
from abm.population.people import People, needs_draws, new_people
from abm.population.store import Population
from ode.arrays import Array, Floats, Ints
from ode.errors import InputError
from ode.tables.distributions import anyone_differs
from ode.tables.numeric import NumericModel

Rows = int | Ints
Factor = str | int  # `susceptibility`, `infectiousness`, or the number of the flow that a multiplier scales
FACTORS = ("susceptibility", "infectiousness")


class Individuals(Population):
    """People one by one. Every method keeps the counts true, and so must a kernel that writes to the rows.

    A row in an end state is counted nowhere. A vacant one is in the state `outside`.

    Attributes:
        people: The columns. They are replaced when they grow, so do not keep them.
        contacts: The network, which may be empty.
        personal: Whether anyone may have a multiplier other than 1.
        scaled_flows: The flows in which they may.
        changed: Set by every method that changes the rows, for whoever keeps sums of them.
        agent_class: By row, the number of the Mesa agent's class.
        class_tally: By class, cell and column of a record: the people now, and the moves today.
        threshold: By row, the residual exponential threshold of `abm.agents.walking`.
        log: Every change of state or cell, but for those that the general kernel makes.
    """

    def __init__(
        self,
        numeric: NumericModel,
        people: People,
        contacts: Contacts,
        rng: np.random.Generator,
        classes: int = 1,
    ) -> None:
        """Start with the people of day 0, who are all of the first class. `rng` is for newcomers."""
        start = np.zeros((numeric.strata.cells, numeric.graph.states))
        _add_people(people.state, people.cell, start)
        start[:, numeric.graph.environment] = numeric.start(whole=False)[:, numeric.graph.environment]
        super().__init__(numeric, start)
        self.people, self.contacts, self._rng, self._graph = people, contacts, rng, numeric.graph
        self.personal, self.changed = anyone_differs(numeric.individuals), True
        self.scaled_flows: set[int] = set()
        # The general kernel never writes to these two, and then they take no memory.
        self.agent_class, self.threshold = np.zeros(len(self), np.uint32), np.zeros(len(self))
        self.class_tally = np.zeros((classes, numeric.strata.cells, numeric.columns))
        self.class_tally[0, :, self._graph.real] = start
        self.log = Log()
        self._vacant: list[int] = []
        self._freed: list[int] = []  # rows that the log may still speak of
        self._draws: Floats | None = None  # those of [individuals], copied when a factor is first set

    def __len__(self) -> int:
        return len(self.people.state)

    def drawn(self, by_class: bool = False) -> Floats:
        """Return the sums of susceptibility and infectiousness as they were drawn, each by cell and state.

        With `by_class`, the cells are those of the scenario that has the classes as groups.
        """
        cell, classes, places = self.people.cell, 1, len(self.numeric.strata.places)
        if by_class and (classes := len(self.class_tally)) > 1:
            cell = ((cell // places * classes + self.agent_class) * places + cell % places).astype(cell.dtype)
        sums = np.zeros((2, classes * len(self.counts), self._graph.width))
        factors = self.people.susceptibility, self.people.infectiousness
        draws = factors if self._draws is None else self._draws
        _add_draws(self.people.state, cell, draws[0], draws[1], sums)
        return sums[..., self._graph.real]

    def sample(self, by_class: bool = False) -> Floats:
        """Return the people by cell and state, followed by `drawn` if the exposure needs that."""
        people = self.census()
        if by_class:
            people = self.by_group_and_class()[..., self._graph.real].reshape(-1, self._graph.states).copy()
            places, environment = len(self.numeric.strata.places), self._graph.environment
            people[:places, environment] = self.counts[:places, environment]
        return np.array([people, *(self.drawn(by_class) if needs_draws(self.numeric) else ())])

    def by_group_and_class(self) -> Floats:
        """Return a view of `class_tally` by group, class, place and column."""
        return self.class_tally.reshape(len(self.class_tally), *self.numeric.strata.shape, -1).swapaxes(0, 1)

    def extend(self, state: Array, cell: Array) -> None:
        """Append rows in these end states and cells, with multipliers drawn for each."""
        new = new_people(self.numeric, state, cell, self._rng)
        new = new._replace(multipliers=np.ones((len(state), self.people.multipliers.shape[1])))
        self.people = People(*map(np.concatenate, zip(self.people, new, strict=True)))
        self.agent_class = np.pad(self.agent_class, (0, len(state)))
        self.threshold = np.pad(self.threshold, (0, len(state)), constant_values=1)
        if self._draws is not None:
            self._draws = np.pad(self._draws, ((0, 0), (0, len(state))))

    def add(self, state: int, cell: int, size: int) -> Ints:
        """Fill vacant rows with new people of the first class, and return those rows."""
        if self.numeric.network:
            raise InputError("nobody can join a network during a run. Start with them in it.")
        if self.counts[:, self._graph.people].sum() + size > MAX_PEOPLE["mesa"]:
            raise outgrown("mesa")
        if size > len(self._vacant) and len(self._freed) > len(self) // 16:
            self.log.flush()
            self._vacant, self._freed = self._vacant + self._freed, []
        if size > len(self._vacant):
            old, more = len(self), size + len(self) // 16 + 16
            self.extend(np.full(more, self._graph.outside), np.zeros(more))
            self._vacant += range(old, old + more)
        rows = np.array([self._vacant.pop() for _ in range(size)])
        new = new_people(self.numeric, np.full(size, state), np.full(size, cell), self._rng)
        for column, values in zip(self.people, new._replace(multipliers=np.ones(1)), strict=True):
            column[rows] = values
        if self._draws is not None:
            self._draws[:, rows] = new.susceptibility, new.infectiousness
        self.agent_class[rows], self.threshold[rows] = 0, self._rng.standard_exponential(size)
        self.counts[cell, state] += size
        self.class_tally[0, cell, state] += size
        self.changed = True
        self.log_move(rows, NO_FLOW)
        return rows

    def log_move(self, rows: Rows, flow: int) -> None:
        """Log that a flow has brought people to where they are."""
        self.log.add(rows, self.people.cell[rows], self.people.state[rows], flow)

    def remove(self, row: int) -> None:
        """Free the row of someone who has left."""
        self.set_state(row, self._graph.outside)
        self._freed.append(row)

    def set_state(self, rows: Rows, state: int, flow: int = NO_FLOW) -> None:
        """Put people in a state."""
        self._assign(self.people.state, rows, state)
        self.log_move(rows, flow)

    def set_cell(self, rows: Rows, cells: Rows, flow: int = NO_FLOW) -> None:
        """Put people in another group or place."""
        self._assign(self.people.cell, rows, cells)
        self.log_move(rows, flow)

    def set_class(self, rows: Rows, number: int) -> None:
        """Count people under another class."""
        self._assign(self.agent_class, rows, number)

    def factor(self, factor: Factor) -> Floats:
        """Return everyone's value of a factor, to be read."""
        if isinstance(factor, str):
            return np.asarray(getattr(self.people, factor))
        if factor in self.scaled_flows:
            return self.people.multipliers[:, factor]
        return np.broadcast_to(1.0, len(self))

    def factor_to_set(self, factor: Factor) -> Floats:
        """Return everyone's value of a factor, to be written to before the next step or newcomer."""
        if self._draws is None and anyone_differs(self.numeric.individuals):
            self._draws = np.array([self.people.susceptibility, self.people.infectiousness])
        if isinstance(factor, int):
            if not self.scaled_flows:
                ones = np.ones((len(self), len(self.numeric.graph.flow_names)))
                self.people = self.people._replace(multipliers=ones)
            self.scaled_flows.add(factor)
        self.personal = self.changed = True
        return self.factor(factor)

    def draws(self, factor: Factor, rows: Ints) -> Floats | float:
        """Return what people drew from `[individuals]`, once `factor_to_set` has been called."""
        if self._draws is None or isinstance(factor, int):
            return 1.0
        return np.asarray(self._draws[FACTORS.index(factor), rows])

    def take_flow(self, rows: Rows, flow: int) -> None:
        """Move people along a flow, and count that for their class."""
        moves = self.class_tally[..., self._graph.states + flow]
        np.add.at(moves, (self.agent_class[rows], self.people.cell[rows]), 1)
        if flow < self.numeric.graph.first_migration:
            self.set_state(rows, self._graph.flow_target[flow], flow)
        else:
            self.set_cell(rows, self.numeric.destinations(flow)[self.people.cell[rows]], flow)

    def recount_classes(self, rows: Ints, flows: Ints) -> None:
        """Bring `class_tally` up to date after a kernel, which knows no classes, has made these moves."""
        graph, people, (classes, cells, _) = self._graph, self.people, self.class_tally.shape
        np.add.at(self.class_tally, (self.agent_class[rows], people.cell[rows], graph.states + flows), 1)
        counts = np.zeros((classes * cells, graph.width))
        _add_people(people.state, self.agent_class * np.uint32(cells) + people.cell, counts)
        self.class_tally[..., graph.real] = counts.reshape(classes, cells, -1)[..., graph.real]

    def _assign(self, column: Array, rows: Rows, values: Rows) -> None:
        self._count(rows, -1)
        column[rows] = values
        self._count(rows, 1)
        self.changed = True

    def _count(self, rows: Rows, change: int) -> None:
        if isinstance(rows, np.ndarray):
            rows = rows[self.people.state[rows] < self._graph.states]
            slots = self.people.cell[rows], self.people.state[rows]
            np.add.at(self.counts, slots, change)
            np.add.at(self.class_tally, (self.agent_class[rows], *slots), change)
        elif (state := self.people.state.item(rows)) < self._graph.states:
            self.counts[cell := self.people.cell.item(rows), state] += change
            self.class_tally[self.agent_class.item(rows), cell, state] += change


@kernel
def _add_people(state: Array, cell: Array, counts: Floats) -> None:
    for person in range(len(state)):
        counts[cell[person], state[person]] += 1


@kernel
def _add_draws(
    state: Array, cell: Array, susceptibility: Floats, infectiousness: Floats, sums: Floats
) -> None:
    for person in range(len(state)):
        sums[0, cell[person], state[person]] += susceptibility[person]
        sums[1, cell[person], state[person]] += infectiousness[person]
