"""Reading from the flows which compartments hold those who were never infected or vaccinated."""

from dataclasses import dataclass, field

import numpy as np

from ode.arrays import Floats
from ode.scenario.parts import Flow
from ode.tables.roles import backwards, links_of, reach
from ode.tables.tables import Tables


@dataclass
class Susceptible:
    """Sets of compartments.

    Attributes:
        plainly: Those whose people were never infected or vaccinated.
        unclear: Those that may be such, or may be immune.
        protected: Those that could be mistaken for such, and are taken to be immune, wholly or in part.
    """

    plainly: set[str] = field(default_factory=set)
    unclear: set[str] = field(default_factory=set)
    protected: set[str] = field(default_factory=set)

    @property
    def possibly(self) -> set[str]:
        """Those that are, or may be."""
        return self.plainly | self.unclear


def susceptible(tables: Tables) -> Susceptible:
    """Return the scenario's `susceptible` compartments, and those of any population that it leaves out."""
    given = set(tables.scenario.susceptible or ())
    found = Susceptible(set(given))
    for group in tables.roles.populations:
        if not group & given:
            _Population(tables, group, found).classify()
    found.unclear -= found.plainly
    found.protected -= found.possibly
    return found


class _Population:
    """One population's flows. What they show is added to `found`."""

    def __init__(self, tables: Tables, group: set[str], found: Susceptible) -> None:
        self._tables, self._infected, self._found = tables, tables.roles.infected_names, found
        self._healthy = [name for name in tables.scenario.compartments if name in group - self._infected]
        self._flows = [flow for flow in tables.roles.flows if (flow.source or flow.target) in group]
        self._links = links_of(self._flows)
        self._healthy_links = [link for link in self._links if not set(link) & self._infected]
        self._infections = [(a, b) for a, b in self._links if a in self._healthy and b in self._infected]
        self._born = {
            name for name in self._healthy for f in self._flows if (f.source, f.target) == (None, name)
        }

    def classify(self) -> None:
        found, at_risk = self._found, [name for name in self._healthy if name in dict(self._infections)]
        if not at_risk:
            self._classify_bystanders()
            return
        recovered, first = reach(self._infected, self._links), self._tables.scenario.compartments[0]
        if first not in at_risk:
            first = min(at_risk, key=lambda name: (name in recovered, name not in self._born))
        found.plainly.add(first)
        found.protected.update(at_risk)
        if first not in self._born:  # such as larvae, or infants with their mothers' antibodies
            found.plainly |= reach(self._born, self._healthy_links) & reach(
                [first], backwards(self._healthy_links)
            )
        self._add_older()
        entered, start = reach(found.plainly, self._healthy_links), self._tables.start(whole=False)
        for name in set(at_risk) - found.plainly:
            shielded = self._at_less_risk(name, first)
            if name in entered:
                if not shielded:
                    found.unclear.add(name)
            elif name in self._born or (name not in recovered and start[:, self._state(name)].any()):
                if not shielded:
                    (found.unclear if name in recovered else found.plainly).add(name)
                elif first not in reach([name], self._healthy_links):  # or else it is a vaccine that wanes
                    found.unclear.add(name)
        self._add_older()

    def _classify_bystanders(self) -> None:
        """Those who mix with the hosts, and are never infected, are immune or are animals that take bites."""
        scenario, roles, found = self._tables.scenario, self._tables.roles, self._found
        living = set(self._healthy) - set(scenario.dead)
        if not (roles.hosts_mix and living & set(scenario.mixing or scenario.compartments)):
            found.plainly |= living if self._born else set()
        elif self._born or self._tables.start(whole=False)[:, self._tables.graph.within(living)].any():
            (found.unclear if roles.has_vectors and not scenario.susceptible else found.protected).update(
                living
            )

    def _state(self, name: str) -> int:
        return int(self._tables.graph.entry[self._tables.scenario.compartments.index(name)])

    def _rate(self, flow: Flow) -> Floats:
        """Return a flow's rate on day 0, by cell."""
        graph = self._tables.graph
        own = (graph.flow == self._tables.scenario.flows.index(flow)) & graph.counted
        return np.asarray((self._tables.rates(0.0).rate / graph.speed)[:, own].max(axis=1, initial=0))

    def _at_less_risk(self, name: str, other: str) -> bool:
        """Say whether no source infects those in one compartment faster than those in another."""
        graph, rates = self._tables.graph, self._tables.rates(0.0)

        def risk(compartment: str) -> Floats:
            own = (graph.source == self._state(compartment)) & (graph.contact >= 0)
            own &= self._tables.roles.infection[graph.flow]
            return np.asarray(rates.rate[:, own] @ rates.weight.max(axis=0)[graph.contact[own]])

        return bool((risk(name) <= risk(other) * (1 + 1e-9)).all())

    def _add_older(self) -> None:
        """Follow ageing. Unlike vaccination, it goes with births, and moves the infected at the same rate."""
        plain = [
            (f.source, f.target, f) for f in self._flows if f.source and f.target and f.rate and not f.contact
        ]
        plainly, before = self._found.plainly, 0
        while len(plainly) > before:
            before = len(plainly)
            for young, old, flow in plain:
                if young not in plainly or old not in set(self._healthy) - plainly:
                    continue
                caught = [end for begin, end in self._infections if begin == old]
                onward = reach(caught, self._links, {old, *self._born, *plainly})
                beside = {
                    begin
                    for begin, end, other in plain
                    if end in onward
                    and begin not in {*onward, *plainly, old}
                    and np.allclose(self._rate(other), self._rate(flow), rtol=1e-9, atol=0)
                }
                if beside:
                    (plainly if self._born and beside & self._infected else self._found.unclear).add(old)
