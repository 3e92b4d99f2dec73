"""All of a scenario's numbers in one place."""

import bisect
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from ode.arrays import Bools, Floats
from ode.errors import InputError, listed, located, quoted, require_known
from ode.files.edges import edge_arrays
from ode.schema import limits
from ode.schema.data import ScenarioData
from ode.schema.expressions import Expression, evaluate, names_in
from ode.schema.parts import Flow
from ode.tables.graph import Graph
from ode.tables.initial import initial_people, whole_people
from ode.tables.roles import Roles
from ode.tables.schedule import Schedule
from ode.tables.strata import Strata

_CACHED_NUMBERS = 10_000_000
_MOST_TRIGGERS_COMBINED = 5
T = TypeVar("T")


class Derived(dict[str, Any]):
    """What an engine works out from some tables or rates, kept so that it is worked out only once."""

    def once(self, key: str, build: Callable[[], T]) -> T:
        """Return the value under a key, building it if there is none."""
        if key not in self:
            self[key] = build()
        return cast(T, self[key])


@dataclass(eq=False)
class Rates:
    """The rates in force for a while.

    Attributes:
        rate: By cell and transition: per person, or in people a day for a fixed inflow.
        weight: By cell, contact flow and state, how much a person there counts as a source.
        daily: By flow, the people to be moved at the start of each day.
    """

    rate: Floats
    weight: Floats
    daily: Floats
    derived: Derived = field(default_factory=Derived, init=False)

    def same_as(self, other: "Rates") -> bool:
        """Say whether the two would make people move alike."""
        return self is other or all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in ("rate", "weight", "daily")
        )


class Tables:
    """A scenario's structure, strata, start and rates. Building them checks every value."""

    def __init__(self, scenario: ScenarioData) -> None:
        self.scenario = scenario
        self.graph = Graph(scenario)
        self.strata = Strata(scenario)
        self.columns = self.graph.states + len(scenario.flows)
        if (size := (scenario.days + 1) * self.strata.cells * self.columns) > limits.MAX_RECORDED_VALUES:
            raise InputError(
                f"days × groups × places × variables is {size:,}, over the limit of "
                f"{limits.MAX_RECORDED_VALUES:,}. Use fewer days, groups or places."
            )
        self.schedule = Schedule(scenario, self.strata)
        written = self.schedule.written_values()
        self._people = initial_people(scenario, self.strata, written)
        self.tiers = {i: self._tiers(flow) for i, flow in enumerate(scenario.flows) if flow.daily is not None}
        self._read_thresholds(written)
        self._check_network()
        self.derived = Derived()
        self._cache: dict[tuple[float, frozenset[int]], Rates] = {}
        self.breaks = [0.0]  # only the times at which some rate really changes
        self._taken = np.zeros(len(scenario.flows), bool)
        self._weighed = np.zeros((len(self.graph.contact_flows), self.graph.states), bool)
        self._note_use(previous := self._rates(0.0, frozenset()))
        for time in self.schedule.breaks[1:]:
            rates = self._rates(time, frozenset())
            if not rates.same_as(previous):
                self.breaks.append(time)
                self._note_use(rates)
            previous = rates
        for trigger in range(len(scenario.triggers)):
            self._note_use(self._rates(0.0, frozenset([trigger])))
        if scenario.triggers:  # a change may show only while a trigger is on
            steps = itertools.pairwise(self.schedule.breaks)
            self.breaks = [0.0, *(time for before, time in steps if self._may_show(before, time))]

    def _note_use(self, rates: Rates) -> None:
        self._taken[self.graph.flow[rates.rate.any(axis=0)]] = True
        self._taken |= rates.daily > 0
        self._weighed |= rates.weight.any(axis=0)

    @cached_property
    def roles(self) -> Roles:
        """Who is infected, and which flows are infections."""
        return Roles(self.scenario, self.graph, self._taken, self._weighed)

    def _may_show(self, before: float, time: float) -> bool:
        """Say whether rates could jump at a time. Only within a day does a needless stop alter a run."""
        triggers = range(len(self.scenario.triggers))
        if not time % 1 or len(triggers) > _MOST_TRIGGERS_COMBINED:
            return True
        sets = (frozenset(on) for n in range(len(triggers) + 1) for on in itertools.combinations(triggers, n))
        try:
            return any(not self._rates(time, on).same_as(self._rates(before, on)) for on in sets)
        except InputError:  # those triggers may never be on together
            return True

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}, "derived": Derived()}

    def start(self, whole: bool) -> Floats:
        """Return the people by cell and state on day 0: the agents' mean if `whole`, or else exact."""
        counts = np.zeros((self.strata.cells, self.graph.states))
        counts[:, self.graph.entry] = self._whole_people if whole else self._people
        return counts

    @cached_property
    def _whole_people(self) -> Floats:
        return whole_people(self._people, self.strata, self.scenario.population)

    @cached_property
    def newborn(self) -> Floats:
        """By transition with a `per`, the parent's group and the child's: the share of such births.

        It is empty if all stay in the parent's group, as whatever is shed into a reservoir does.
        """
        graph, strata = self.graph, self.strata
        if not (strata.has_parts and len(graph.births)):
            return np.zeros((0, 0, 0))
        shed = graph.with_ends(self.roles.reservoir)[graph.target[graph.births]]
        return np.where(shed[:, None, None], np.eye(len(strata.groups)), strata.sharing)

    @property
    def steered(self) -> bool:
        """Whether something acts on a run from day to day: a trigger or a daily number of people."""
        return bool(self.tiers or self.scenario.triggers)

    @property
    def varies(self) -> bool:
        """Whether day 0's rates are not the whole story."""
        return self.steered or len(self.breaks) > 1

    def rates(self, time: float, triggered: frozenset[int] = frozenset()) -> Rates:
        """Return the rates in force from `time`, with these triggers on."""
        return self._rates(self.breaks[bisect.bisect_right(self.breaks, time) - 1], triggered)

    def _rates(self, time: float, triggered: frozenset[int]) -> Rates:
        if (rates := self._cache.get((time, triggered))) is None:
            when = f"from day {time:g}" if time else ""
            if triggered:
                when += f" with {listed(self.scenario.triggers[i].name for i in sorted(triggered))} on"
            with located(when.strip()):
                rates = self._evaluate(self.schedule.values(time, triggered))
            if len(self._cache) * (rates.rate.size + rates.weight.size + 2000) < _CACHED_NUMBERS:
                self._cache[time, triggered] = rates
        return rates

    def _evaluate(self, values: Mapping[str, Any]) -> Rates:
        graph, strata, flows = self.graph, self.strata, self.scenario.flows
        rate, daily = np.zeros((*strata.shape, len(flows))), np.zeros(len(flows))
        weight = np.zeros((*strata.shape, len(graph.contact_flows), len(self.scenario.compartments)))
        for index, flow in enumerate(flows):
            with located(f"flow {quoted(flow.name)}"):
                if flow.daily is not None:
                    daily[index] = _single("daily", flow.daily, values, limits.MAX_POPULATION)
                elif flow.source is None and flow.per is None:
                    rate[..., index] = self._arrivals(flow) * _size(
                        "rate", flow.rate, values, limits.MAX_POPULATION
                    )
                else:
                    rate[..., index] = _size("rate", flow.rate, values, limits.MAX_RATE)
                for name, formula in (flow.contact or {}).items():
                    column = (..., graph.contact_flows.index(index), self.scenario.compartments.index(name))
                    weight[column] = _size(f"contact weight of {name}", formula, values, limits.MAX_RATE)
        return Rates(
            np.ascontiguousarray(rate.reshape(strata.cells, -1)[:, graph.flow] * graph.speed),
            np.ascontiguousarray(weight.reshape(strata.cells, *weight.shape[2:])[..., graph.compartment]),
            daily,
        )

    def _arrivals(self, flow: Flow) -> Floats:
        """Return the share of an inflow that reaches each group and place."""
        if not (flow.groups or flow.places):
            return self.strata.shares
        if not (shares := self.strata.shares * self.strata.select(flow.groups, flow.places)).any():
            raise InputError("nobody lives in those groups and places. Choose others.")
        return np.asarray(shares / shares.sum())

    def _tiers(self, flow: Flow) -> list[Bools]:
        """Return the cells of each tier of a daily flow's priority, first served first."""
        strata, tiers = self.strata, []
        for names in flow.priority or [()]:
            with located(f'flow {quoted(flow.name)}, key "priority"'):
                require_known("group or place", names, (*strata.groups, *strata.places))
            places = [name for name in names if name not in strata.groups]
            named = np.logical_or.outer(np.isin(strata.groups, names), np.isin(strata.places, places))
            tiers.append(named.ravel() | (not names))
        return tiers

    def _read_thresholds(self, values: Mapping[str, Any]) -> None:
        self.thresholds: list[tuple[float, float]] = []
        for trigger in self.scenario.triggers:
            with located(f"trigger {quoted(trigger.name)}"):
                above = _single("above", trigger.above, values, np.inf)
                if (below := _single("below", trigger.below or 0.0, values, np.inf)) > above:
                    raise InputError(f'"below", {below:g}, must be at most "above", {above:g}.')
                self.thresholds.append((above, below))
        self.tracing_coverage = self.tracing_delay = 0.0
        if tracing := self.scenario.tracing:
            with located("tracing"):
                self.tracing_coverage = _single("coverage", tracing.coverage, values, 1)
                self.tracing_delay = _single("delay", tracing.delay, values, limits.MAX_DAYS)

    def _check_network(self) -> None:
        network, population = self.scenario.network, self.scenario.population
        with located("network"):
            self.edges = (
                edge_arrays(network.edges, population) if network and network.edges is not None else None
            )
            if network and network.mean_degree and network.mean_degree >= population - 1:
                raise InputError('"mean_degree" must be below the number of other people. Lower it.')
            if network and network.sizes is not None and abs(sum(network.sizes) - 1) > 1e-6:
                raise InputError(
                    '"sizes" are the shares of households of 1, 2, … people, and must add up to 1.'
                )


def _size(what: str, formula: Expression | None, values: Mapping[str, Any], most: float) -> Any:
    value = evaluate(formula or 0.0, values)
    low, high = (value, value) if isinstance(value, float) else (value.min(), value.max())
    if low < -1e-15 or high > most:  # 1/t - 1/t may round to just under zero
        names = names_in(formula or 0.0)
        problem = f"negative ({low:g})" if low < 0 else f"{high:g}, over the limit of {most:g}"
        remedy = f"Check {listed(dict.fromkeys(names))}." if names else f"Give a number from 0 to {most:g}."
        raise InputError(f"its {what} {quoted(formula)} is {problem}. {remedy}")
    return np.maximum(value, 0.0)


def _single(key: str, formula: Expression, values: Mapping[str, Any], most: float) -> float:
    value = _size(f'"{key}"', formula, values, most)
    if np.ptp(value):
        raise InputError(
            f'"{key}" is one number for everyone, but {quoted(formula)} differs by group or place.'
        )
    return float(np.max(value))
