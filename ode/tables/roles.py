"""What the compartments and flows mean: who is infected, what an infection is, and who belongs together.

Every command takes these from here. A flow that nobody can ever take, or a source whose weight is always
zero, plays no part.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ode.arrays import Bools
from ode.tables.graph import Graph

if TYPE_CHECKING:
    from ode.scenario.parts import Flow
    from ode.scenario.scenario import Scenario

Links = list[tuple[str, str]]


def reach(start: Iterable[str], links: Links, avoiding: Iterable[str] = ()) -> set[str]:
    """Return these compartments, and all that the links lead to from them without entering those avoided."""
    found, avoided = set(start), set(avoiding)
    while more := {end for begin, end in links if begin in found} - found - avoided:
        found |= more
    return found


def backwards(links: Links) -> Links:
    """Return the links reversed."""
    return [(end, begin) for begin, end in links]


def links_of(flows: Iterable[Flow]) -> Links:
    """Return the two ends of each flow that has both."""
    return [(flow.source, flow.target) for flow in flows if flow.source and flow.target]


class Roles:
    """The epidemiology in a scenario's structure.

    Attributes:
        flows: The flows that can be taken.
        populations: Sets of compartments that people move among, such as the hosts' and the vectors'.
        infected_names: The infected compartments, reservoirs included.
        infected: The same by state.
        unlisted: Compartments that the infection passes through, but that the key `infected` leaves out.
        reservoir: By state, whether it holds what the infected shed, and no people.
        cases: By state, whether it holds infected people.
        hosts: By state, whether it belongs to a population that can be infected, and is no vector. A
            vector's population takes no part in "mixing", where another does.
        hosts_mix: Whether hosts who can be infected are in "mixing". If not, that is only a denominator.
        infection: By flow, whether it leads from an uninfected compartment to an infected one.
        new_case: By flow, whether it is an infection, or the birth or arrival of someone infected.
    """

    def __init__(self, scenario: Scenario, graph: Graph, taken: Bools, weighed: Bools) -> None:
        """`taken` is by flow, and `weighed` by contact flow and state: whether it is ever above zero."""
        self._scenario = scenario
        taken, weighed = taken.copy(), weighed[:, graph.entry]
        taken[graph.contact_flows] &= weighed.any(axis=1)
        if taken[graph.contact_flows].any():
            named = np.asarray(weighed[taken[graph.contact_flows]].any(axis=0))
            sources = {name for name, counts in zip(scenario.compartments, named, strict=True) if counts}
        else:  # a disease that does not spread still has its infected
            taken[graph.contact_flows] = True
            sources = {name for flow in scenario.flows for name in flow.contact or ()}
        self.flows = [flow for flow, used in zip(scenario.flows, taken, strict=True) if used]
        self.populations = self._populations()
        infected = self._default_infected(sources)
        self.unlisted: list[str] = []
        if scenario.infected is not None:
            self.unlisted, infected = self._left_out(infected, sources), set(scenario.infected)
        self.infected_names = infected
        self.infected = graph.within(infected)
        reservoir = {name for group in self.populations if self._is_reservoir(group) for name in group}
        self.reservoir = graph.within(reservoir)
        self.cases = self.infected & ~self.reservoir
        self.new_case: Bools = np.array(
            [flow.target in infected - reservoir and flow.source not in infected for flow in scenario.flows]
        )
        self.infection: Bools = self.new_case & graph.flow_source.any(axis=1)
        struck = [group for group in self.populations if group & (infected - reservoir)]
        mixing = [group for group in struck if group & set(scenario.mixing or scenario.compartments)]
        self.hosts = graph.within(name for group in mixing or struck for name in group)
        self.hosts_mix = bool((graph.flow_source[self.infection & taken] & self.hosts & graph.mixing).any())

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
        sinks = {*scenario.dead, *scenario.compartments} - {*(scenario.mixing or scenario.compartments)}
        sinks = (sinks | set(scenario.dead)) - left
        found: list[set[str]] = []
        for name in sorted(scenario.compartments, key=lambda name: name in sinks):
            placed = set[str]().union(*found)
            if name not in placed:
                found.append(
                    reach([name], links + [x for x in backwards(links) if x[0] not in sinks], placed)
                )
        return found

    def _default_infected(self, sources: set[str]) -> set[str]:
        """Return the sources of contacts, and all that lead to one without needing to be infected again."""
        scenario = self._scenario
        contacts = links_of(flow for flow in self.flows if flow.contact)
        plain = links_of(flow for flow in self.flows if not flow.contact)
        at_risk, caught = {begin for begin, _ in contacts}, {end for _, end in contacts}
        healthy = set(scenario.susceptible or ())
        sources = sources - healthy
        exposed = reach(caught, plain)
        for group in self.populations:
            choices = [name for name in scenario.compartments if name in (group & at_risk) - sources]
            if choices and not group & healthy:
                healthy.add(min(choices, key=lambda name: (name in caught, name in exposed)))
        healthy = reach(healthy | (at_risk - exposed - sources), plain, caught | sources)
        # A plain flow into the infected is a relapse, unless it is the healthy's spillover, beside a contact.
        spillover = {end for begin, end in plain if begin in healthy}
        links = [
            (begin, end)
            for begin, end in plain
            if begin not in healthy
            and not (end in spillover and (begin, end) in contacts and begin not in caught)
        ]
        links += [
            (parent, flow.target)
            for flow in self.flows
            for parent in flow.per or ()
            if flow.target and parent not in healthy
        ]
        leading = reach(sources, backwards(links))
        return leading & (reach(caught | sources, links) | {begin for begin, _ in plain})

    def _left_out(self, likely: set[str], sources: set[str]) -> list[str]:
        """Return the unlisted among the likely infected that lie on a path from the listed back to them."""
        links = [
            link for link in links_of(flow for flow in self.flows if not flow.contact) if link[0] in likely
        ]
        for flow in self.flows:
            causes = {*(flow.per or ()), *sources.intersection(flow.contact or ())}
            links += [(cause, flow.target) for cause in causes & likely if flow.target]
        given = set(self._scenario.infected or ())
        between = reach(given, links) & reach(given, backwards(links))
        return [name for name in self._scenario.compartments if name in between - given]

    def _is_reservoir(self, group: set[str]) -> bool:
        """Say whether a population is infected throughout, and is filled by the infected of another."""
        left = {flow.source for flow in self.flows}
        shedders = {name for flow in self.flows if flow.target in group for name in flow.per or ()} - group
        return bool(
            group & self.infected_names
            and shedders & self.infected_names
            and group & left <= self.infected_names
        )
