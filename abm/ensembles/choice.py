"""About how long each engine takes, and which to use by default."""

from collections.abc import Sequence

import numpy as np

from abm.classes.checks import check_profiles
from abm.classes.grouping import grouping
from abm.classes.profile import Profile
from abm.hazards.drift import LONGEST_HOLD
from abm.stepping.few import MOST_CUTS, offspring_allowed
from abm.stepping.paths import MOST_HAZARD_A_STEP
from abm.support import (
    ENGINES,
    check_first_cases,
    fastest_hazard,
    needs_general_kernel,
    obstacle,
    require_support,
)
from ode.errors import InputError, located, warn
from ode.mean_field.edge_based import is_edge_based
from ode.mean_field.solver import daily_totals, require_ode
from ode.scenario.scenario import Scenario, label, tables_of
from ode.tables.remarks import hosts_and_vectors

_REASONABLE_SECONDS = 45.0


class Workload:
    """A rough forecast of a run's size, from its ODE.

    It shapes only the default engine and the batches. Its constants are fixed, and not measured at
    run time, so that a seed gives the same result on any machine and any number of workers.
    """

    def __init__(self, scenario: Scenario, *, quick: bool = False) -> None:
        """With `quick`, guess the number of moves, unless the population can grow."""
        self._scenario, compartments = scenario, len(scenario.compartments)
        self.people, self._moves = float(scenario.population), 3.0 * scenario.population
        self._arrivals = 0.0
        self._for_chance = np.zeros(
            scenario.days
        )  # the steps that each day needs while there are few sources
        if not quick or any(flow.source is None for flow in scenario.flows):
            totals = daily_totals(scenario, whole=True, tolerance=1e-4)
            tables, flows = tables_of(scenario), totals[:, -len(scenario.transfers) :]
            stages = [len(tables.graph.states_of.get(flow.source or "", [0])) for flow in scenario.flows]
            self.people = max(self.people, float(totals[:, :compartments].sum(axis=1).max()) * (1 - 1e-3))
            self._moves = float(flows.sum(axis=0) @ (stages + [1] * len(scenario.moves)))
            for flow, moves, drivers in zip(scenario.flows, flows[1:].T, tables.roles.drivers, strict=False):
                self._arrivals += moves.sum() * (flow.source is None)
                named = np.isin(scenario.compartments, list(flow.contact or flow.per or ()))
                named |= drivers[tables.graph.entry]
                sources = totals[1:, :compartments] @ named
                needed = moves / np.maximum(sources, 1) / offspring_allowed(sources)
                self._for_chance = np.maximum(self._for_chance, needed * named.any())

    def seconds(self, engine: str, steps_a_day: int, behaviour: bool = False, paired: bool = False) -> float:
        """Return about how long one run takes on one core."""
        scenario, tables = self._scenario, tables_of(self._scenario)
        general, cells = paired or needs_general_kernel(scenario), tables.strata.cells
        overhead = 1e-4 + scenario.days * (cells * 3e-7 + (3e-5 if tables.steered or general else 0))
        overhead += scenario.days * 1e-3 * tables.noisy
        if engine == "events":
            holds = scenario.days / LONGEST_HOLD * tables.program.drifts
            overhead += holds * (cells * 1e-6 + general * (1e-4 + self.people * 1e-9))
            overhead += self._moves * len(tables.program.operations) * len(tables.strata.groups) * 1e-8
            return overhead + self._moves * (4e-7 if general else 3e-8 if cells == 1 else 1e-7)
        by_law = fastest_hazard(scenario) / MOST_HAZARD_A_STEP
        steps = float(
            np.maximum(max(steps_a_day, by_law), np.minimum(self._for_chance, MOST_CUTS * by_law)).sum()
        )
        law = steps * cells * len(tables.graph.source) * 2e-7
        if engine == "counts":
            return overhead + law
        overhead += law + self.people * 4e-6 + scenario.days * steps_a_day * 2e-4
        overhead += self._moves * 1e-7 + self._arrivals * 3e-5  # whose agents are made and removed singly
        if behaviour:
            return overhead + steps * (self.people * 1e-6 + 1e-4)
        by_python = general or tables.steered or any(None in (x.source, x.target) for x in scenario.flows)
        return overhead + steps * (self.people * (1e-8 if general else 1e-9) + by_python * 1e-4)

    def best_engine(
        self, scenarios: Sequence[Scenario], replicates: int, steps_a_day: int, stepped: bool
    ) -> str:
        """Return the first engine that will finish in reasonable time, or else the quickest."""
        able = [name for name in ENGINES if not any(obstacle(each, name, self.people) for each in scenarios)]
        able = [name for name in able if name != "events" or not stepped] or able
        if not able:
            return "events"  # whose refusal says why
        times = {name: replicates * self.seconds(name, steps_a_day) for name in able}
        return min(able, key=lambda name: max(times[name], _REASONABLE_SECONDS))


class Survey:
    """Checks any number of scenarios, one at a time, and keeps only those that bear on the choice of engine.

    Args:
        engine: The one that was asked for, if any.
        own_code: Whether the user's own model or reporters take part.
    """

    def __init__(self, engine: str | None, own_code: bool) -> None:
        self._engine, self._asked, self._behaviour = engine, engine, own_code
        self._kinds: dict[object, Scenario] = {}  # the first of each kind that the engines tell apart
        self._largest: Scenario | None = None
        self._hosts: dict[int, list[int]] = {}  # by population, the first two numbers of hosts that it had

    def add(self, scenario: Scenario, profiles: Sequence[Profile]) -> None:
        """Refuse a scenario that no choice could serve, with any agent classes that it has."""
        self._behaviour |= any(each.behaviour for each in profiles)
        if tables_of(scenario).roles.has_vectors:
            self._compare_hosts(scenario)
        tables = tables_of(scenario := self._as_run(scenario, profiles) if profiles else scenario)
        if self._engine == "ode":
            if scenario.network:
                self._kinds.setdefault(is_edge_based(tables), scenario)
            if len(self._kinds) > 1:
                raise InputError(
                    "the ODE knows of the network in only some of these scenarios, those that are plain SIR "
                    "on a random graph, so their results cannot be compared. Use --engine events."
                )
            require_ode(scenario)
            return
        with located(label(scenario)):
            refused = [name for name in ENGINES if self._engine in (None, name) and obstacle(scenario, name)]
            for note in check_first_cases(scenario):
                warn(f"{label(scenario)}: {note}")
        self._kinds.setdefault((needs_general_kernel(scenario), *refused), scenario)
        if self._largest is None or scenario.population > self._largest.population:
            self._largest = scenario

    def _compare_hosts(self, scenario: Scenario) -> None:
        """Warn, once, if what looks like a change to the vectors alone changes the hosts too."""
        hosts, _ = hosts_and_vectors(tables_of(scenario))
        seen = self._hosts.setdefault(scenario.population, [hosts])
        if len(seen) == 1 and hosts != seen[0]:
            seen.append(hosts)
            warn(
                f"one scenario starts with {seen[0]:,} hosts and another with {hosts:,}, as the population "
                "includes the vectors and the first compartment takes the rest. To change only the vectors, "
                "change their births or deaths, and leave their starting number."
            )

    def _as_run(self, scenario: Scenario, profiles: Sequence[Profile]) -> Scenario:
        """Return the scenario with the classes as groups, or as it is if they run on `mesa`."""
        with located(label(scenario)):
            check_profiles(tables_of(scenario), profiles)
        if self._engine == "mesa" and not tables_of(scenario).tracing_coverage:
            return scenario
        if not isinstance(grouped := grouping(scenario, profiles), str):
            return grouped
        if tables_of(scenario).tracing_coverage:
            raise InputError(f"{grouped}, so it needs mesa, but only events can trace. Leave one out.")
        if self._asked:
            raise InputError(
                f"the {self._asked} engine runs agent classes as groups, but {grouped}. Use the mesa engine."
            )
        self._engine = "mesa"
        return scenario

    def choose(self, runs: int, steps_a_day: int, stepped: bool, paired: bool) -> tuple[str, float]:
        """Return an engine that can run them all, and about how many seconds it takes for one run."""
        if (largest := self._largest) is None:
            return "ode", 1e-2
        kinds = list(self._kinds.values())
        with located(label(largest)):
            work = Workload(largest, quick=self._engine is not None)
            engine = self._engine or work.best_engine(kinds, runs, steps_a_day, stepped)
            require_support(largest, engine, work.people)
        for scenario in kinds:
            with located(label(scenario)):
                require_support(scenario, engine)
        return engine, work.seconds(engine, steps_a_day, self._behaviour, paired)
