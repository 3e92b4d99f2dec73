"""What the compartments and flows mean: who is infected, what an infection is, and who belongs together.

Every command takes these from here. A flow that nobody can ever take, or a source whose weight is always
zero, plays no part.
"""

from itertools import chain, compress

import numpy as np

from ode.arrays import Bools
from ode.schema.data import ScenarioData
from ode.schema.formulas import backwards, links_of, reach
from ode.schema.parts import Flow
from ode.tables.drivers import Drivers
from ode.tables.graph import Graph
from ode.tables.infected import Reading, Sources


def _on_a_cycle(hosts: set[str], flows: list[Flow], infected: set[str]) -> set[str]:
    """Return the infected compartments that the hosts' infection reaches, and that lead back to it."""
    links = links_of(flows)
    links += [(cause, flow.target or "") for flow in flows for cause in flow.contact or flow.per or ()]
    links = [link for link in links if infected.issuperset(link)]
    return reach(hosts & infected, links) & reach(hosts & infected, backwards(links))


class Roles:
    """The epidemiology in a scenario's structure.

    Attributes:
        flows: The flows that can be taken. A live one stands as the contact or the birth that it amounts to.
        populations: Sets of compartments that people move among, such as the hosts' and the vectors'.
        infected_names: The infected compartments, reservoirs included.
        infected: The same by state, with the variables of the environment that carry the infection.
        drivers: By flow and state, whether that raises its live rate, directly or through the environment.
        unlisted: Compartments that the infection passes through, but that the key `infected` leaves out.
        doubtful: Without that key, those that may be infected, infect nobody, and are not counted.
        reservoir: By state, whether it holds what the infected shed, and no people.
        cases: By state, whether it holds infected people.
        host_cases: The same, without vectors. These are the infected that outcomes count.
        hosts: By state, whether it belongs to a population that can be infected, and is no vector.
        vectors: By state, whether it belongs to any other population that can be infected. Without the key
            `hosts`, those are outside "mixing", and both catch the infection from hosts and pass it back.
        vector_borne: Whether the infection goes from hosts to vectors and back.
        perhaps_hosts: Without that key, the infected compartments that may or may not be hosts'.
        several_hosts: Whether more than one population counts as hosts.
        hosts_mix: Whether hosts who can be infected are in "mixing". If not, that is only a denominator.
        departed: By state, whether it is listed as dead, or is where the infected stop mixing for good.
        infection: By flow, whether it leads from an uninfected compartment to an infected one.
        host_infection: The same, without the infections of vectors.
        new_case: By flow, whether it is an infection, or the birth or arrival of someone infected.
    """

    def __init__(
        self, scenario: ScenarioData, graph: Graph, taken: Bools, weighed: Bools, drivers: Drivers | None
    ) -> None:
        """`taken` is by flow, and `weighed` by contact flow and state: whether it is ever above zero."""
        self._scenario, self._graph, self._drivers = scenario, graph, drivers
        taken = taken.copy()
        taken[graph.contact_flows] &= weighed.any(axis=1)
        self.flows = self._as_plain(taken)
        if not any(flow.contact for flow in self.flows):  # with no spread, some are still infected
            taken[graph.contact_flows], weighed = True, np.ones_like(weighed)
            taken |= np.isin(graph.flow_names, list(drivers.direct if drivers else ()))
            self.flows = self._as_plain(taken)
        self.populations = self._populations()
        self._find_infected(self._sources(taken, weighed))
        reservoir = self._find_cases()
        self._find_hosts(reservoir, taken)
        self.host_cases: Bools = self.cases & ~self.vectors
        self.host_infection: Bools = self.infection & ~(graph.flow_source & self.vectors).any(axis=1)
        ends = {flow.target for flow in self.flows if flow.source in self.infected_names}
        ends -= {flow.source for flow in self.flows}
        self.departed: Bools = graph.dead | (graph.within(ends) & ~graph.mixing & self.hosts_mix)

    def _as_plain(self, taken: Bools) -> list[Flow]:
        flows = list(compress(self._scenario.flows, taken))
        return self._drivers.as_plain(flows) if self._drivers else flows

    def _sources(self, taken: Bools, weighed: Bools) -> Sources:
        """Return, by the name of a contact flow, the compartments that ever count as its sources."""
        graph, sources = self._graph, {flow.name: set(flow.contact) for flow in self.flows if flow.contact}
        for index, row in zip(graph.contact_flows, graph.by_compartment(weighed), strict=True):
            if taken[index]:
                sources[graph.flow_names[index]].intersection_update(compress(graph.names, row))
        return sources

    def _find_infected(self, sources: Sources) -> None:
        """Take the infected from the key `infected`, or else from the flows."""
        scenario, drivers, names = self._scenario, self._drivers, self._scenario.compartments
        reading = Reading(scenario, self.flows, sources, self.populations)
        if scenario.infected is None:
            infected, self.unlisted, self.doubtful = reading.infected, list[str](), sorted(reading.doubtful)
        else:
            infected = set(scenario.infected) & set(names)
            self.unlisted, self.doubtful = reading.left_out(infected), []
        carrying = set(scenario.infected or ()) - infected  # variables of the environment
        if drivers:
            infections = (x.name for x in self.flows if x.target in infected and x.source not in infected)
            causes = drivers.all_behind(infections).intersection(scenario.environment)
            carrying |= {name for name in causes if drivers.behind([name]) & infected}
        self.infected_names, self.infected = infected, self._graph.within(infected | carrying)
        behind = (drivers.all_behind([name]) if drivers else () for name in self._graph.flow_names)
        self.drivers = np.array([self._graph.within(causes) for causes in behind])

    def _find_cases(self) -> set[str]:
        """Tell infected people from what they shed, and return the compartments that hold the latter."""
        scenario, graph, infected = self._scenario, self._graph, self.infected_names
        unnamed = [group for group in self.populations if group.isdisjoint(scenario.hosts or ())]
        reservoir = set[str]().union(*filter(self._is_reservoir, unnamed))
        self.reservoir = graph.within(reservoir) | (self.infected & ~graph.within(infected))
        self.cases = self.infected & ~self.reservoir
        new_cases = [
            x.name for x in scenario.flows if x.target in infected - reservoir and x.source not in infected
        ]
        self.new_case: Bools = np.isin(graph.flow_names, new_cases)
        self.infection: Bools = self.new_case & graph.flow_source.any(axis=1)
        return reservoir

    def _find_hosts(self, reservoir: set[str], taken: Bools) -> None:
        """Sort the populations that can be infected into hosts and vectors."""
        scenario, graph, infected = self._scenario, self._graph, self.infected_names
        named = [group for group in self.populations if group.intersection(scenario.hosts or ())]
        struck = [group for group in self.populations if group & (infected - reservoir)]
        denominator = self._denominator()
        sure = named or [group for group in struck if group & denominator] or struck
        # Even a flow at a rate of 0 counts here, or stopping the bites would turn the vectors into hosts.
        cycle = _on_a_cycle(set[str]().union(*sure), self._as_plain(np.ones_like(taken)), infected)
        unsure = [] if named else [group for group in struck if group not in sure and not group & cycle]
        self.several_hosts = len(sure + unsure) > 1
        self.hosts = graph.within(chain(*sure, *unsure))
        self.vectors: Bools = graph.within(chain(*struck)) & ~self.hosts
        self.hosts_mix = bool((graph.flow_source[self.infection & taken] & self.hosts & graph.mixing).any())
        self.vector_borne = bool((graph.within(cycle) & self.vectors).any())
        perhaps = set(chain(*unsure))
        if graph.contact_flows and self.hosts_mix and not named:
            # A reservoir that is counted in "mixing" may be people, such as the children of the infected.
            perhaps |= reservoir & denominator
        self.perhaps_hosts = sorted(infected & perhaps)

    def _denominator(self) -> set[str]:
        """Return the compartments that the force of infection is divided by."""
        scenario = self._scenario
        if self._drivers and not (scenario.mixing or self._graph.contact_flows):
            return self._drivers.read_by(np.flatnonzero(self.infection).tolist()) - self.infected_names
        return set(scenario.mixing or scenario.compartments)

    @property
    def has_vectors(self) -> bool:
        """Whether any who can be infected are not hosts."""
        return bool((self.cases & ~self.hosts).any())

    def population_of(self, compartment: str) -> set[str]:
        """Return the population that a compartment belongs to."""
        return next(group for group in self.populations if compartment in group)

    def _populations(self) -> list[set[str]]:
        """Join compartments along the flows. One that only collects the departed joins no two populations."""
        scenario, links = self._scenario, links_of(self.flows)
        left = {flow.source for flow in self.flows}
        apart = set(scenario.compartments) - set(scenario.mixing or scenario.compartments)
        sinks = (apart | set(scenario.dead)) - left
        links += [link for link in backwards(links) if link[0] not in sinks]
        found: list[set[str]] = []
        for name in sorted(scenario.compartments, key=lambda name: name in sinks):
            placed = set[str]().union(*found)
            if name not in placed:
                found.append(reach([name], links, placed))
        return found

    def _is_reservoir(self, group: set[str]) -> bool:
        """Say whether a population is infected throughout, and is filled by the infected of another."""
        left = {flow.source for flow in self.flows}
        shedders = {name for flow in self.flows if flow.target in group for name in flow.per or ()} - group
        infected = self.infected_names
        return bool(group & infected and shedders & infected and group & left <= infected)
