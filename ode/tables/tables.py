"""All of a scenario's numbers in one place."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ode.arrays import Bools, Floats, Ints
from ode.errors import InputError, listed, located, quoted, require_known
from ode.files.edges import edge_arrays
from ode.schema import limits
from ode.schema.data import ScenarioData, occurrences
from ode.schema.parts import Flow
from ode.tables.drivers import Drivers
from ode.tables.graph import Graph
from ode.tables.initial import initial_environment, initial_people, steady_shares, whole_people
from ode.tables.layers import Layers
from ode.tables.live import Live
from ode.tables.moves import route_of
from ode.tables.noise import noise_sds
from ode.tables.program import JUMPS, Program
from ode.tables.rates import BY_CELL, Derived, RateMaker, Rates, single
from ode.tables.roles import Roles
from ode.tables.schedule import Schedule
from ode.tables.strata import Strata
from ode.tables.switches import INSIDE, Switches
from ode.tables.timetable import Timetable

_MOST_TRIGGERS_COMBINED = 5
_MOMENTS_TRIED = 8
# The triggers that are on. One with `each_place` is there once for each such place, as a pair of numbers.
Triggered = frozenset[Any]


class Tables:
    """A scenario's structure, strata, start and rates. Building them checks every value.

    Attributes:
        breaks: The times, from 0 on, at which a rate jumps or a pulse is due.
        destination: By move and cell, the cell that it leads to.
        pulses: By time, the flows that then move a share.
        noise_sds: By `[[noise]]`, its size.
        longest_step: The days within which the parts of the rates that follow `t` change only a little.
    """

    def __init__(self, scenario: ScenarioData) -> None:
        self.scenario = scenario
        self.graph = Graph(scenario)
        self.strata = Strata(scenario)
        self.columns = self.graph.states + len(scenario.transfers)
        if (size := (scenario.days + 1) * self.strata.cells * self.columns) > limits.MAX_RECORDED_VALUES:
            raise InputError(
                f"days × groups × places × variables is {size:,}, over the limit of "
                f"{limits.MAX_RECORDED_VALUES:,}. Use fewer days, groups or places."
            )
        layers = Layers(scenario)
        self.schedule = Schedule(layers.plain, self.strata)
        self.program = Program(scenario, self.graph, layers.stacks)
        self.live = Live(self.program, self.graph, self.strata)
        self.timetable = Timetable(
            scenario, self.schedule, RateMaker(scenario, self.graph, self.strata, self.program)
        )
        routes = [route_of(move, self.strata) for move in scenario.moves]
        self.destination: Ints = np.array(routes, np.int64).reshape(-1, self.strata.cells)
        written = self.schedule.written_values()
        self._people = initial_people(scenario, self.strata, written)
        self._environment = initial_environment(scenario, self.strata, written)
        self.tiers = {i: self._tiers(flow) for i, flow in enumerate(scenario.flows) if flow.daily is not None}
        self._read_thresholds(written)
        self.noise_sds = noise_sds(scenario, written)
        self._check_network()
        self.derived = Derived()
        self._taken = np.zeros(len(scenario.transfers), bool)
        self._weighed = np.zeros((len(self.graph.contact_flows), self.graph.states), bool)
        self.breaks = self._changes = self._times_of_change()
        self.longest_step, jumps = self._scan_time() if self.program.timed else (np.inf, set[float]())
        self.pulses = self._pulses()
        if jumps or self.pulses:
            self.breaks = sorted({*self._changes, *jumps, *self.pulses})
        if self.noisy and self.program.timed:
            self._check_noise()

    def _times_of_change(self) -> list[float]:
        """Return the times at which the parameters really change some rate."""
        self._note_use(self.timetable.rates(0.0, frozenset()))
        times, breaks = [0.0], np.array(self.schedule.breaks)
        for first in range(0, len(breaks) - 1, self.timetable.times_at_once):
            part = breaks[first : first + self.timetable.times_at_once + 1]
            self._note_use(rates := self.timetable.rates_at(part))
            times += part[1:][rates.differ_from_last()].tolist()
        for number, trigger in enumerate(self.scenario.triggers):
            self._note_use(rates := self.timetable.rates(0.0, frozenset([number])))
            if trigger.each_place and (rates.daily != self.timetable.rates(0.0, frozenset()).daily).any():
                raise InputError(
                    f'trigger {quoted(trigger.name)}: a "daily" number is for all places together, so '
                    '"each_place" cannot change it. Give that flow a "rate".'
                )
        if self.noisy:  # a change may show only with some factors
            return self.schedule.breaks
        if self.scenario.triggers:  # a change may show only while a trigger is on
            steps = itertools.pairwise(self.schedule.breaks)
            return [0.0, *(time for before, time in steps if self._may_show(before, time))]
        return times

    def _scan_time(self) -> tuple[float, set[float]]:
        """Return `longest_step`, and the times at which a live rate jumps."""
        switches, days = Switches(self.program, self.live), self.scenario.days
        for on in self._one_at_a_time():

            def used(time: float, on: Triggered = on) -> bytes:
                return self.timetable.rates(time, on).constants[:, switches.constants].tobytes()

            starts = [next(alike) for _, alike in itertools.groupby(self._changes, used)]
            for start, end in itertools.pairwise([*starts, days]):
                constants = self.timetable.rates(start, on).constants
                cells = {row[switches.constants].tobytes(): row for row in constants}
                for row in cells.values():
                    switches.scan(row, start, end)
        jumps = {time for time in switches.times if INSIDE < time < days - INSIDE}
        return max(0.5 / (switches.pace + 1e-3), 1e-2), jumps

    def _check_noise(self) -> None:
        """Refuse noise that would move a jump, since all runs stop at the same times."""
        steps = zip(self.program.operations, self.program.inputs, strict=True)
        used = sorted({n for step, x in steps if step.kind in JUMPS and x.time for n in x.constants})
        for noise, factors in zip(self.scenario.noise, 1 + np.diag(self.noise_sds) / 100, strict=True):
            noisy, plain = (self.rates(0.0, factors=x).constants[:, used] for x in (factors, None))
            if not np.array_equal(noisy, plain, equal_nan=True):
                raise InputError(
                    f'noise on {quoted(noise.parameter)}: it would change when a rate jumps with "t". Put '
                    "the noise on another parameter."
                )

    def _one_at_a_time(self) -> Iterator[Triggered]:
        yield frozenset()
        yield from (frozenset([number]) for number in range(len(self.scenario.triggers)))

    def _pulses(self) -> dict[float, list[int]]:
        pulses = defaultdict(list)
        for index, transfer in enumerate(self.scenario.transfers):
            if transfer.day is not None and transfer.day < self.scenario.days:
                for time in occurrences(transfer.day, transfer.every, self.scenario.days):
                    pulses[time].append(index)
        for time, flows in pulses.items():
            if len(flows) > 1:
                self.pulse_shares(self.rates(time), flows, time)
        return {time: flows for time, flows in pulses.items() if time < self.scenario.days}

    def pulse_shares(self, rates: Rates, flows: list[int], time: float) -> Floats:
        """Return the shares of some pulses that fall together, by pulse, any run, cell and state."""
        shares = np.array([rates.share[..., [flow]] * self.graph.flow_source[flow] for flow in flows])
        if (total := shares.sum(axis=0)).max() > 1 + 1e-9:
            state, taking = (
                total.argmax() % self.graph.states,
                shares.reshape(len(flows), -1)[:, total.argmax()],
            )
            names = [self.scenario.transfers[flow].name for flow in np.array(flows)[taking > 0]]
            raise InputError(
                f"on day {time:.10g}, the pulses {listed(names)} together take {total.max():.0%} of "
                f"{self.graph.names[self.graph.compartment[state]]}. Pulses at one time take different "
                "people. "
                f"For one to follow another, give it a later day, such as {time + 0.01:.10g}."
            )
        return shares

    def _note_use(self, rates: Rates) -> None:
        rates = rates.by_run(1)
        self._taken[self.graph.flow[rates.rate.any(axis=(0, 1))]] = True
        self._taken |= rates.daily.any(axis=0)
        self._taken[np.flatnonzero(rates.share.any(axis=(0, 1)))] = True
        self._weighed |= rates.weight.any(axis=(0, 1))

    @cached_property
    def roles(self) -> Roles:
        """Who is infected, and which flows are infections."""
        drivers = None
        if self.program.reads.any():
            some = self.breaks[:: max(len(self.breaks) // _MOMENTS_TRIED, 1)]
            tried = [*map(self.rates, some), *(self.rates(0.0, on) for on in self._one_at_a_time())]
            constants = list({rates.constants.tobytes(): rates.constants for rates in tried}.values())
            times = np.append(some, np.linspace(0, self.scenario.days, _MOMENTS_TRIED)) + INSIDE
            moments = constants, times if self.program.timed else times[:1]
            drivers = Drivers(self.scenario, self.graph, self.program, self.live, moments, self.start(False))
        return Roles(self.scenario, self.graph, self._taken, self._weighed, drivers)

    @cached_property
    def exposed(self) -> Bools:
        """By flow, whether susceptibility multiplies it: a contact, or an infection that reads the counts."""
        flows = range(len(self.scenario.transfers))
        reading = np.array([bool(self.program.inputs_of(flow).states) for flow in flows])
        return np.asarray(
            np.isin(flows, self.graph.contact_flows) | (reading.any() and reading & self.roles.infection)
        )

    def _may_show(self, before: float, time: float) -> bool:
        """Say whether rates could jump at a time. Only within a day does a needless stop alter a run."""
        triggers = range(len(self.scenario.triggers))
        if not time % 1 or len(triggers) > _MOST_TRIGGERS_COMBINED:
            return True
        sets = (frozenset(on) for n in range(len(triggers) + 1) for on in itertools.combinations(triggers, n))
        try:
            return any(
                not self.timetable.rates(time, on).same_as(self.timetable.rates(before, on)) for on in sets
            )
        except InputError:  # those triggers may never be on together
            return True

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "derived": Derived()}

    def start(self, whole: bool) -> Floats:
        """Return the people by cell and state on day 0: the agents' mean if `whole`, or else exact."""
        return (self._whole_start if whole else self._exact_start).copy()

    @cached_property
    def _exact_start(self) -> Floats:
        graph, counts = self.graph, np.zeros((self.strata.cells, self.graph.states))
        counts[:, graph.entry] = self._people
        counts[: len(self._environment), graph.environment] = self._environment
        if names := [name for name in self.scenario.steady_start if name in graph.chains]:
            rate, output = (rates := self.rates(0.0)).rate.copy(), self.program.output_of[graph.flow]
            if self.program.outputs:
                factors = self.live.at(rates.constants, counts, rates.time)[:, output[output >= 0]]
                rate[:, output >= 0] *= np.nan_to_num(factors, posinf=0).clip(0)
            for name in names:
                stages = graph.states_of[name]
                counts[:, stages] = counts[:, stages[:1]] * steady_shares(graph, stages, rate)
        return counts

    @cached_property
    def _whole_start(self) -> Floats:
        counts, people = self._exact_start.copy(), self.graph.people
        counts[:, people] = whole_people(counts[:, people], self.graph, self.strata, self.scenario.population)
        return counts

    @cached_property
    def newborn(self) -> Floats:
        """By transition with a `per`, the parent's group and the child's: the share of such births.

        It is empty if all stay in the parent's group, as whatever is shed into a reservoir does.
        """
        graph, strata = self.graph, self.strata
        named = [self.scenario.flows[flow].groups for flow in graph.flow[graph.births]]
        if not (any(named) or (strata.has_parts and named)):
            return np.zeros((0, 0, 0))
        shed = graph.with_ends(self.roles.reservoir)[graph.target[graph.births]]
        shares = np.where(shed[:, None, None], np.eye(len(strata.groups)), strata.sharing)
        for matrix, groups in zip(shares, named, strict=True):
            if groups:
                matrix[:] = strata.shares_among(groups, None)[0]
        return shares

    @property
    def steered(self) -> bool:
        """Whether something acts on a run from day to day: a trigger or a daily number of people."""
        return bool(self.tiers or self.scenario.triggers)

    @property
    def noisy(self) -> bool:
        """Whether each run has rates of its own."""
        return bool(self.noise_sds.any())

    @property
    def varies(self) -> bool:
        """Whether day 0's rates are not the whole story."""
        return bool(self.steered or len(self.breaks) > 1 or self.pulses or self.program.timed)

    def rates(self, time: float, triggered: Triggered = frozenset(), factors: Floats | None = None) -> Rates:
        """Return the rates in force from `time`, with these triggers on and any factors, by run and noise."""
        if factors is None:
            time = self._changes[bisect.bisect_right(self._changes, time) - 1]
        if len(everywhere := everywhere_on(triggered)) == len(triggered):
            return self.timetable.rates(time, triggered, factors)
        by_place, by_triggers = defaultdict(set), defaultdict(list)
        for trigger, place in triggered - everywhere:
            by_place[place].add(trigger)
        for place, own in by_place.items():
            by_triggers[everywhere | own].append(place)
        common = self.timetable.rates(time, everywhere, factors)
        home, runs = np.arange(self.strata.cells) % len(self.strata.places), common.rate.shape[:-2]
        joined = {name: getattr(common, name).copy() for name in BY_CELL}
        for on, places in by_triggers.items():
            cells = np.broadcast_to(np.isin(home, places), (*runs, len(home)))
            rates = self.timetable.rates(time, on, factors)
            for name, values in joined.items():
                values[cells] = getattr(rates, name)[cells]
        return Rates(daily=common.daily, **joined)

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
                above = single("above", trigger.above, values, np.inf)
                if (below := single("below", trigger.below or 0.0, values, np.inf)) > above:
                    raise InputError(f'"below", {below:g}, must be at most "above", {above:g}.')
                self.thresholds.append((above, below))
        self.tracing_coverage = self.tracing_delay = 0.0
        if tracing := self.scenario.tracing:
            with located("tracing"):
                self.tracing_coverage = single("coverage", tracing.coverage, values, 1)
                self.tracing_delay = single("delay", tracing.delay, values, limits.MAX_DAYS)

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


def everywhere_on(triggered: Triggered) -> frozenset[int]:
    """Return the triggers that are on, without those for which each place decides."""
    return frozenset(trigger for trigger in triggered if isinstance(trigger, int))
