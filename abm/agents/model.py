"""The Mesa model."""

import copy
from typing import Any

import mesa
import numpy as np
import pandas as pd
from mesa.discrete_space import OrthogonalVonNeumannGrid

from abm.agents.activation import activate, announce_moves, has_steps, steps_between
from abm.agents.assignments import check_assignments
from abm.agents.blame import users_code
from abm.agents.clock import step_until
from abm.agents.compatibility import let_batches_finish, let_models_go
from abm.agents.counting import Counts
from abm.agents.parameters import Scenarios
from abm.agents.person import Person, leave
from abm.agents.probabilities import step_matrix
from abm.agents.profiles import Agents, class_shares, profiles_of
from abm.agents.recording import Recorder
from abm.agents.registry import Registry
from abm.agents.stepper import Stepper
from abm.agents.streams import Streams, seed_or_generator
from abm.classes.checks import check_profiles
from abm.classes.runs import result_of
from abm.classes.start import Start
from abm.population.individuals import Individuals
from abm.population.networks import build_network
from abm.population.people import first_people
from abm.stepping.paths import steps_a_day
from abm.support import check_first_cases, require_support
from ode.arrays import Array
from ode.errors import InputError, located, require_known, warn
from ode.results.result import Result
from ode.scenario.scenario import Scenario, label, tables_of

let_models_go()
let_batches_finish()


class Model(mesa.Model):  # type: ignore[misc]
    """A scenario as a Mesa model, with one `Person` for each person.

    Mesa's `steps` and `time` count steps, and `day` counts days. `PlainModel` is the one to read first.

    Args:
        scenario: What to run.
        seed: Repeats the run.
        step: The days that one `step()` takes; 0.25 by default.
        agents: A subclass of `Person` for everyone, or a dict of subclasses and their shares.
        rng: Mesa's name for the seed, which may also be a NumPy generator.

    Attributes:
        datacollector: Collects `day`, each compartment and the environment, at first and after each step.
        grid: A `mesa.discrete_space` grid if the scenario's places are one, or else `None`.
    """

    rng: np.random.Generator

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int | None = None,
        step: float | None = None,
        agents: Agents | None = None,
        rng: Any = None,
    ) -> None:
        self._tables = tables = tables_of(scenario)
        self._steps_a_day, shares = steps_a_day(step), class_shares(agents)
        self._profiles = () if agents is None else profiles_of(shares)
        self._scenario_label = label(scenario)
        with located(self._scenario_label):
            require_support(scenario, "mesa")
            check_profiles(tables, self._profiles)
            for note in check_first_cases(scenario):
                warn(f"{label(scenario)}: {note}")
        for kind in shares:
            steps_between(kind, self._steps_a_day)
        source = seed_or_generator(seed, rng)
        super().__init__(rng=source)
        self.__dict__.pop("_scenario", None)  # or SolaraViz would reset us with one of Mesa's
        self._first_seed = source if isinstance(source, int) else None
        self._streams = streams = Streams.of(source)
        self._first_rng = copy.deepcopy(self.rng)
        self._seed: Any = self._seed if self._first_seed is None else self._first_seed  # which Mesa 3.3 loses
        self._scenarios = Scenarios(scenario)
        if isinstance(vars(self).get("_own_setting"), Scenario):
            del self._own_setting
        self._ticks = 0
        self._open_day = 0  # the day in whose report a move is counted
        self._names_checked: set[str] = set()
        self._told_to_stop = False
        self.grid = None
        if scenario.places and (grid := scenario.places.grid):
            self.grid = OrthogonalVonNeumannGrid((grid.rows, grid.columns), torus=False, random=self.random)
        # Shuffled, so that the order of `model.agents` says nothing of anyone's group, place or state.
        people = first_people(tables, streams.moves, shuffled=True)
        contacts = build_network(tables, streams.moves)
        self._individuals = population = Individuals(tables, people, contacts, streams.moves, len(shares))
        start = Start(tables, self._profiles) if len(shares) > 1 else None
        length = 1 / self._steps_a_day
        self._registry = Registry(
            self, population, shares, start, streams.classes, self._record_moves, length
        )
        self._stepper = Stepper(self._registry, length, streams.moves)
        self._held_counts = Counts(population)
        self._recorder = Recorder(population, self._stepper, streams, self._steps_a_day)
        self._recorder.begin(scenario, self._profiles)
        with users_code():
            self._registry.add_first_agents()
        self._held_counts.start()
        self._recorder.course.record_people(0)
        # A function with its arguments is the one kind of reporter that every Mesa takes, and can copy.
        counters = {name: [Model.count, [self, name]] for name in scenario.compartments}
        counters |= {name: [Model.environment, [self, name]] for name in scenario.environment}
        self.datacollector = self._own_collector = mesa.DataCollector({"day": "day", **counters})
        self.datacollector.collect(self)

    @property
    def setting(self) -> Any:
        """The scenario, since Mesa has its own use for that name. It has the values of `set_parameters`."""
        return self._own_setting if hasattr(self, "_own_setting") else self._scenarios.current

    @setting.setter
    def setting(self, value: Any) -> None:
        if "_scenarios" not in vars(self) or not isinstance(value, Scenario):  # a subclass's own use
            self._own_setting = value
        elif value != self._scenarios.current:
            raise InputError(
                "a model cannot be given another scenario. Use model.set_parameters(NAME=VALUE)."
            )

    @property
    def day(self) -> float:
        """The time, in days."""
        return self._ticks / self._steps_a_day

    def count(self, compartment: str, group: str | None = None, place: str | None = None) -> int:
        """Return the people in a compartment, in all or in one group or place.

        Within agents' steps, that is at the step's start.
        """
        if group is None and place is None and compartment in (totals := self._held_counts.totals):
            return totals[compartment]
        return self._held_counts.count(compartment, group, place)

    def share(self, compartment: str, group: str | None = None, place: str | None = None) -> float:
        """Return `count` as a share of all who started there, or of one person if nobody did."""
        if group is None and place is None:
            try:  # the quickest way, as every agent may ask at every step
                return self._held_counts.shares[compartment]
            except KeyError:
                pass
        return self._held_counts.share(compartment, group, place)

    def set_parameters(self, /, **values: float | str) -> None:
        """Give parameters these values from now on, for everyone, and in this model only.

        That is like one of the scenario's `[[changes]]`, so later changes, triggers and seasons still apply.
        """
        self._scenarios.set(self.day, values)
        self._recorder.follow(tables_of(self._scenarios.with_changes))

    def environment(self, variable: str, place: str | None = None) -> float:
        """Return a variable of the environment in a place, or else summed over all places."""
        require_known("variable", [variable], self._scenarios.given.environment)
        cells = self._tables.strata.select(None, [place] if place else None).ravel()
        return float(self._individuals.counts[cells, self._tables.graph.states_of[variable][0]].sum())

    def transition_probabilities(self, group: str | None = None, place: str | None = None) -> pd.DataFrame:
        """Return the chance of being in each compartment (columns) after the next step, from each (rows).

        It is for a person with the mean multipliers of the first group and place, unless others are
        named. Stages have rows of their own, and a column `(left)` holds any departures.
        """
        cell = int(
            self._tables.strata.select([group] if group else None, [place] if place else None).argmax()
        )
        self._follow_classes()
        return step_matrix(
            self._tables,
            self._stepper,
            self._recorder.course.rates(self.day),
            (1 / self._steps_a_day, (self._ticks + 1) / self._steps_a_day),
            cell,
        )

    def step(self) -> None:
        """Call the agents' own steps, then move everyone by the step's transition probabilities."""
        scenario, registry, course = self._scenarios.given, self._registry, self._recorder.course
        if self.day >= scenario.days:
            raise InputError(f"the run ended on day {scenario.days}. Use scenario.replace(days=…) for more.")
        day, tick = divmod(self._ticks, self._steps_a_day)
        with located(self._scenario_label), users_code():
            self._announce_moves()  # that were made by hand since the last step
            if not self._open_day:
                self._start()
            if tick == 0:
                course.begin_day(day)
            if has_steps(self, registry):
                with self._held_counts.held(), registry.agents_acting():
                    activate(self, registry, self._ticks, self._steps_a_day, self._streams.order)
            self._follow_classes()
            course.advance(self.day, (self._ticks + 1) / self._steps_a_day)
            self._ticks += 1
            self._announce_moves()
        if tick + 1 == self._steps_a_day:
            self._close_day()
        with self._held_counts.held():
            self.datacollector.collect(self)
        if self.day >= scenario.days:
            self.running = False
        if self._ticks.bit_count() == 1 or self.day >= scenario.days:  # after steps 1, 2, 4, 8… and the last
            check_assignments(self, registry, self._scenarios.current, self._names_checked)

    def result(self) -> Result:
        """Run the steps that remain, and return the run. Any `set_parameters` are its scenario's changes."""
        for day in range(int(self.day), self._scenarios.given.days + 1):
            self._run_until(day)
        how = {
            "seed": self._first_seed,
            "step": 1 / self._steps_a_day,
            "exposed_under": self._scenarios.given,
        }
        return result_of(
            self._scenarios.with_changes, "mesa", [self._recorder.batch()], self._profiles, **how
        )

    def reset_rng(self, rng: Any = None) -> None:
        """Seed `rng` afresh, by default as it last was, and with it all that is yet to happen by chance."""
        if rng is None:
            self.rng = copy.deepcopy(self._first_rng)
        else:
            super().reset_rng(seed_or_generator(None, rng))
            self._first_rng = copy.deepcopy(self.rng)
        self._reseed(self.rng if self.rng is rng else copy.deepcopy(self.rng))  # one that is shared moves on

    def reset_randomizer(self, seed: Any = None) -> None:
        """Do the same for `random`."""
        self._seed = self._seed if seed is None else int(seed) if isinstance(seed, np.integer) else seed
        self.random.seed(self._seed)
        self._reseed(copy.copy(self.random).getrandbits(128))

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """Take an agent out of the model, and a person out of the population too."""
        super().deregister_agent(agent)
        if isinstance(agent, Person):
            leave(agent)

    def register_agent(self, agent: mesa.Agent) -> None:
        """Add a new agent, which its `__init__` does for it."""
        if agent is not self._registry.newest and isinstance(agent, Person) and not self._registry.has(agent):
            raise InputError(
                "a person cannot come back, or join a second model. Create another in their place."
            )
        super().register_agent(agent)

    @property
    def scenario(self) -> Any:
        """Whatever a subclass has put here. The model's own scenario is its `setting`."""
        if "_scenario" not in vars(self):
            raise AttributeError(
                "Mesa has its own use for model.scenario. The epitwin scenario is model.setting."
            )
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        if (
            isinstance(scenario, Scenario)
            and "_scenarios" in vars(self)
            and scenario != self._scenarios.current
        ):
            warn("assigning to model.scenario changes no rate. Use model.set_parameters(NAME=VALUE).")
        self._scenario = scenario
        if any(base.__module__.startswith("mesa.") for base in type(scenario).__mro__):
            scenario.model = self

    def _reseed(self, source: int | np.random.Generator) -> None:
        self._streams.restart(source)
        self._stepper.draw_afresh()
        self._first_seed = None  # no one seed repeats the run now

    def _start(self) -> None:
        """Take the people as they are now, with whatever was done to them by hand, as those of day 0."""
        self._held_counts.start()
        self._close_day()
        for name, people in self._held_counts.all_totals().items():
            self._own_collector.model_vars[name][:1] = [people]

    def _close_day(self) -> None:
        self._recorder.close_day(self._open_day)
        self._open_day += 1

    def _run_until(self, day: int) -> None:
        while self.day < day:
            step_until(self, self.day + 1 / self._steps_a_day)
            if not self.running and self.day < self._scenarios.given.days and not self._told_to_stop:
                self._told_to_stop = True
                warn("running is False before the last day, but a result needs every day, so it goes on.")

    def _announce_moves(self) -> None:
        if self._registry.histories.listeners:
            with self._held_counts.held(), self._registry.agents_acting():
                announce_moves(self._registry)

    def _follow_classes(self) -> None:
        for cohort in self._registry.cohorts.values():
            cohort.follow_class()

    def _record_moves(self, cells: Array, flow: int) -> None:
        if self._open_day <= self._scenarios.given.days:
            self._recorder.course.record_moves(self._open_day, cells, flow)
