"""The Mesa model."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import mesa
import numpy as np
import pandas as pd
from mesa.discrete_space import OrthogonalVonNeumannGrid

from abm.agents.compatibility import let_models_go
from abm.agents.crowd import Crowd
from abm.agents.person import Person
from abm.agents.probabilities import step_matrix
from abm.ensembles.choice import check_first_cases, require_support
from abm.exposure.meter import Meter
from abm.people import needs_draws
from abm.seeds import resolve_seed
from abm.stepping.paths import steps_a_day
from ode.arrays import Floats, Ints
from ode.errors import InputError, located, require_known, warn
from ode.results.result import Batch, Result
from ode.scenario.scenario import Scenario, label, tables_of
from ode.tables.course import Course, by_variable
from ode.tables.initial import largest_remainder

let_models_go()

Agents = type[Person] | Mapping[type[Person], float]


def class_shares(agents: Agents | None) -> dict[type[Person], float]:
    """Return each class's share of the population. Plain people take what the others leave."""
    shares = dict(agents) if isinstance(agents, Mapping) else {} if agents is None else {agents: 1.0}
    for kind, share in shares.items():
        if not (
            isinstance(kind, type)
            and issubclass(kind, Person)
            and isinstance(share, int | float)
            and share >= 0
        ):
            raise InputError(
                "agents must be a subclass of abm.Person, or a dict of such classes and their shares."
            )
    if (rest := 1 - sum(shares.values())) < -1e-9 or (Person in shares and rest > 1e-9):
        raise InputError(f"the agents' shares must add up to 1, not {1 - rest:g}.")
    return {**shares, Person: rest} if rest > 1e-9 else shares


class Model(mesa.Model):  # type: ignore[misc]
    """A scenario as a Mesa model, with one `Person` for each person.

    Args:
        scenario: What to run.
        seed: Repeats the run.
        step: The days that one `step()` takes; 0.25 by default.
        agents: A subclass of `Person` for everyone, or a dict of subclasses and their shares.

    Attributes:
        datacollector: Collects `day` and each compartment, at the start and after every step.
        grid: A `mesa.discrete_space` grid if the scenario's places are one, or else `None`.
    """

    _detailed = True

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int | None = None,
        step: float | None = None,
        agents: Agents | None = None,
    ) -> None:
        self._tables = tables = tables_of(scenario)
        self._steps_a_day, self._shares = steps_a_day(step), class_shares(agents)
        with located(label(scenario)):
            require_support(scenario, "mesa")
            for note in check_first_cases(scenario):
                warn(f"{label(scenario)}: {note}")
        self._first_seed = resolve_seed(seed)
        super().__init__(rng=self._first_seed)
        self._ticks = 0
        self._state_names = [
            *(scenario.compartments[index] for index in tables.graph.compartment),
            None,
            None,
        ]
        self._rated_flows = {
            f.name: i for i, f in enumerate(scenario.flows) if f.source and f.rate is not None
        }
        self._kinds = {kind: index for index, kind in enumerate(self._shares)}
        self._persons: list[Person | None] = [None] * scenario.population
        self._pending: int | None = None
        self._seen: dict[str, float] | None = None
        # Streams of their own, so that what agents draw from `model.rng` changes nobody's fate.
        crowd_rng, course_rng, self._kind_rng = self.rng.spawn(3)
        self._crowd = Crowd(tables, 1 / self._steps_a_day, crowd_rng)
        self._crowd.on_arrival, self._crowd.on_departure = self._welcome, self._see_off
        drawn = self._crowd.drawn if needs_draws(tables) else None
        self._meter = Meter(tables, self._steps_a_day, drawn, keep=self._detailed)
        self._course = Course(tables, self._crowd, course_rng, self._meter, by_cell=self._detailed)
        self.grid, self._cells = None, []
        if scenario.places and (grid := scenario.places.grid):
            self.grid = OrthogonalVonNeumannGrid((grid.rows, grid.columns), torus=False, random=self.random)
            self._cells = [
                self.grid[divmod(place, grid.columns)] for place in range(grid.rows * grid.columns)
            ]
        sizes = largest_remainder(np.array(list(self._shares.values()), float), scenario.population).astype(
            int
        )
        self._create(
            np.arange(scenario.population), self._kind_rng.permutation(np.repeat(range(len(sizes)), sizes))
        )
        self._course.record_start()
        self._by_kind = [self._crowd.kind_tally.copy()]
        self._by_kind[0][:, tables.graph.states :] = 0  # a move in an agent's __init__ belongs to day 1
        counters = {name: partial(Model.count, compartment=name) for name in scenario.compartments}
        self.datacollector = mesa.DataCollector({"day": "day", **counters})
        self.datacollector.collect(self)

    @property
    def day(self) -> float:
        """The time, in days."""
        return self._ticks / self._steps_a_day

    def count(self, compartment: str) -> int:
        """Return the people in a compartment. Within agents' steps, that is at the step's start."""
        if self._seen is None or compartment not in self._seen:
            require_known("compartment", [compartment], self._tables.scenario.compartments)
        return int((self._seen or self._totals())[compartment])

    def share(self, compartment: str) -> float:
        """Return `count` as a share of the starting population."""
        return self.count(compartment) / self._tables.scenario.population

    def transition_probabilities(self, group: str | None = None, place: str | None = None) -> pd.DataFrame:
        """Return the chance of being in each compartment (columns) after the next step, from each (rows).

        It is for a person with the mean multipliers of the first group and place, unless others are
        named. Stages have rows of their own, and a column `(left)` holds any departures.
        """
        cell = int(
            self._tables.strata.select([group] if group else None, [place] if place else None).argmax()
        )
        return step_matrix(
            self._tables, self._crowd, self._course.rates(self.day), 1 / self._steps_a_day, cell
        )

    def step(self) -> None:
        """Call the agents' own steps, then move everyone by the step's transition probabilities."""
        scenario = self._tables.scenario
        if self.day >= scenario.days:
            raise InputError(f"the run ended on day {scenario.days}. Use scenario.replace(days=…) for more.")
        day, tick = divmod(self._ticks, self._steps_a_day)
        with located(label(scenario)):
            if tick == 0:
                self._course.begin_day(day)
            self._step_agents()
            self._course.advance(self.day, (self._ticks + 1) / self._steps_a_day)
        self._ticks += 1
        if tick + 1 == self._steps_a_day:
            self._by_kind.append(self._crowd.kind_tally.copy())
            self._crowd.kind_tally[:, self._tables.graph.states :] = 0
        self._seen = self._totals()
        self.datacollector.collect(self)
        self._seen = None
        if self.day >= scenario.days:
            self.running = False

    def result(self) -> Result:
        """Run the steps that remain, and return the run as a result."""
        batch, names = self._finish(), [kind.__name__ for kind in self._kinds]
        scenario, step = self._tables.scenario, 1 / self._steps_a_day
        return Result(scenario, "mesa", [batch], seed=self._first_seed, step=step, classes=names)

    def _finish(self) -> Batch:
        while self.day < self._tables.scenario.days:
            self.step()
        by_kind = None
        if len(self._kinds) > 1:
            by_kind = np.array(
                [np.pad(day, ((0, len(self._kinds) - len(day)), (0, 0))) for day in self._by_kind]
            )
        return Batch.of_run(self._tables, self._course.record, by_kind, self._meter.finish())

    def _totals(self) -> dict[str, float]:
        people: Floats = np.add.reduceat(self._crowd.census().sum(axis=0), self._tables.graph.entry)
        return dict(zip(self._tables.scenario.compartments, people.tolist(), strict=True))

    def _record_so_far(self) -> Floats:
        """Return the finished days, by day, cell and variable."""
        return by_variable(self._tables, self._course.record[: int(self.day) + 1])

    def _step_agents(self) -> None:
        active = [agents for kind, agents in self.agents_by_type.items() if kind.step is not mesa.Agent.step]
        if active:
            self._seen = self._totals()
            try:
                for agent in [agent for agents in active for agent in agents]:
                    if getattr(agent, "_row", 0) >= 0:
                        agent.step()
            finally:
                self._seen = None

    def _create(self, rows: Ints, kinds: Sequence[int] | Ints) -> None:
        classes = list(self._shares)
        with _no_collections():
            for row, kind in zip(rows.tolist(), np.asarray(kinds).tolist(), strict=True):
                self._pending = row
                try:
                    classes[kind](self)
                except AttributeError:
                    if self._pending is None:
                        raise
                if self._pending is not None:
                    raise InputError(
                        f"{classes[kind].__name__}.__init__ must first call super().__init__(model)."
                    )

    def _enrol(self, person: Person) -> int:
        """Give a new agent its row: the one being filled, or else a new one."""
        row, self._pending = self._pending, None
        if row is None:
            row = int(self._crowd.add(0, 0, 1)[0])
        if row >= len(self._persons):
            self._persons += [None] * (row + 1 - len(self._persons))
        self._persons[row] = person
        # A class that was not declared is counted with its nearest declared ancestor.
        kind = self._kinds.get(type(person))
        if kind is None:
            kind = next((self._kinds[base] for base in type(person).__mro__ if base in self._kinds), None)
        if kind is None and len(self._kinds) > 1:
            raise InputError(f"results are split by class, so add {type(person).__name__}: 0 to agents.")
        if kind:
            self._crowd.set_kind(row, kind)
        if self._cells:
            self._cells[self._crowd.people.cell[row] % len(self._cells)].add_agent(person)
        return row

    def _welcome(self, rows: Ints) -> None:
        shares = np.array(list(self._shares.values()))
        self._create(rows, self._kind_rng.choice(len(shares), len(rows), p=shares / shares.sum()))

    def _see_off(self, rows: Ints) -> None:
        for row in rows.tolist():
            if (person := self._persons[row]) is not None:
                person.remove()

    def _send(self, row: int, flow: int) -> None:
        today = min(int(self.day) + 1, self._tables.scenario.days)
        self._course.record_move(today, self._crowd.people.cell[row], flow)
        self._crowd.send(row, flow)


class TotalsModel(Model):
    """A model that records only the whole population, and no exposure. Its run is the same."""

    _detailed = False


@contextmanager
def _no_collections() -> Iterator[Any]:
    """Pause the garbage collector, which would otherwise scan the growing population again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
