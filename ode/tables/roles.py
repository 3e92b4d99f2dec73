"""What the compartments and flows mean: who is infected, what an infection is, and who belongs together.

Every command takes these from here. A flow that nobody can ever take, or a source whose weight is always
zero, plays no part.
"""

from itertools import compress

import numpy as np

from ode.arrays import Bools
from ode.schema.data import ScenarioData
from ode.schema.formulas import backwards, links_of, reach
from ode.schema.parts import Flow
from ode.tables.drivers import Drivers
from ode.tables.graph import Graph
from ode.tables.infected import Reading


def _as_read(scenario: ScenarioData, taken: Bools, drivers: Drivers | None) -> list[Flow]:
    flows = list(compress(scenario.flows, taken))
    return drivers.as_plain(flows) if drivers else flows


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
        hosts: By state, whether it belongs to a population that can be infected, and is no vector.
        vectors: By state, whether it belongs to any other population that can be infected. Without the key
            `hosts`, those are outside "mixing", and both catch the infection from hosts and pass it back.
        vector_borne: Whether the infection goes from hosts to vectors and back.
        perhaps_hosts: Without that key, the infected compartments that may or may not be hosts'.
        several_hosts: Whether more than one population counts as hosts.
        hosts_mix: Whether hosts who can be infected are in "mixing". If not, that is only a denominator.
        departed: By state, whether it is listed as dead, or is where the infected stop mixing for good.
        infection: By flow, whether it leads from an uninfected compartment to an infected one.
        new_case: By flow, whether it is an infection, or the birth or arrival of someone infected.
    """

    def __init__(
        self, scenario: ScenarioData, graph: Graph, taken: Bools, weighed: Bools, drivers: Drivers | None
    ) -> None:
        """`taken` is by flow, and `weighed` by contact flow and state: whether it is ever above zero."""
        self._scenario = scenario
        taken, names = taken.copy(), scenario.compartments
        taken[graph.contact_flows] &= weighed.any(axis=1)
        self.flows = _as_read(scenario, taken, drivers)
        # A disease that does not spread still has its infected.
        if not any(flow.contact for flow in self.flows):
            taken[graph.contact_flows], weighed = True, np.ones_like(weighed)
            taken[: len(scenario.flows)] |= (
                [flow.name in drivers.direct for flow in scenario.flows] if drivers else False
            )
            self.flows = _as_read(scenario, taken, drivers)
        sources = {flow.name: set(flow.contact) for flow in self.flows if flow.contact}
        for index, row in zip(graph.contact_flows, graph.by_compartment(weighed), strict=True):
            if taken[index]:
                sources[scenario.flows[index].name].intersection_update(compress(names, row))
        self.populations = self._populations()
        reading = Reading(names, self.flows, sources, self.populations, set(scenario.susceptible or ()))
        infected = reading.infected if scenario.infected is None else set(scenario.infected) & set(names)
        self.unlisted = [] if scenario.infected is None else reading.left_out(infected)
        self.doubtful = sorted(reading.doubtful) if scenario.infected is None else []
        self.infected_names = infected
        carrying = set(scenario.infected or ()) - infected
        if drivers:
            causes = drivers.all_behind(
                x.name for x in self.flows if x.target in infected and x.source not in infected
            )
            carrying |= {
                name
                for name in causes.intersection(scenario.environment)
                if drivers.behind([name]) & infected
            }
        self.infected = graph.within(infected | carrying)
        self.drivers = np.array(
            [graph.within(drivers.all_behind([x.name]) if drivers else ()) for x in scenario.transfers]
        )
        named = [group for group in self.populations if group.intersection(scenario.hosts or ())]
        reservoir = {
            x for group in self.populations if self._is_reservoir(group) and group not in named for x in group
        }
        self.reservoir = graph.within(reservoir | carrying)
        self.cases = self.infected & ~self.reservoir
        self.new_case: Bools = np.array(
            [flow.target in infected - reservoir and flow.source not in infected for flow in scenario.flows]
            + [False] * len(scenario.moves)
        )
        self.infection: Bools = self.new_case & graph.flow_source.any(axis=1)
        struck = [group for group in self.populations if group & (infected - reservoir)]
        among = set(scenario.mixing or names)
        if drivers and not (scenario.mixing or graph.contact_flows):  # those whom the rates divide by
            among = drivers.read_by(compress(range(len(scenario.flows)), self.infection)) - infected
        sure = named or [group for group in struck if group & among] or struck
        # Even a flow at a rate of 0 counts here, or stopping the bites would turn the vectors into hosts.
        cycle = _on_a_cycle(
            set[str]().union(*sure), _as_read(scenario, np.ones_like(taken), drivers), infected
        )
        unsure = [group for group in struck if not (named or group in sure or group & cycle)]
        self.several_hosts = len(sure + unsure) > 1
        self.hosts = graph.within(name for group in sure + unsure for name in group)
        self.vectors: Bools = graph.within(name for group in struck for name in group) & ~self.hosts
        self.hosts_mix = bool((graph.flow_source[self.infection & taken] & self.hosts & graph.mixing).any())
        self.vector_borne = bool((graph.within(cycle) & self.vectors).any())
        # Water takes no part in contacts, but the children of the infected do.
        mixers = reservoir & among if graph.contact_flows and self.hosts_mix and not named else set()
        self.perhaps_hosts = sorted(infected & mixers.union(*unsure))
        ends = {flow.target for flow in self.flows if flow.source in infected} - {
            f.source for f in self.flows
        }
        self.departed: Bools = graph.dead | (graph.within(ends) & ~graph.mixing & self.hosts_mix)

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
        found: list[set[str]] = []
        for name in sorted(scenario.compartments, key=lambda name: name in sinks):
            placed = set[str]().union(*found)
            if name not in placed:
                found.append(
                    reach([name], links + [x for x in backwards(links) if x[0] not in sinks], placed)
                )
        return found

    def _is_reservoir(self, group: set[str]) -> bool:
        """Say whether a population is infected throughout, and is filled by the infected of another."""
        left = {flow.source for flow in self.flows}
        shedders = {name for flow in self.flows if flow.target in group for name in flow.per or ()} - group
        return bool(
            group & self.infected_names
            and shedders & self.infected_names
            and group & left <= self.infected_names
        )
