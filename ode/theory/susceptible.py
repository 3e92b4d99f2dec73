"""Reading from the flows which compartments hold those who were never infected or vaccinated."""

from dataclasses import dataclass, field

import numpy as np

from ode.arrays import Floats
from ode.mean_field.equations import field_of
from ode.schema.formulas import Links, backwards, links_of, reach
from ode.schema.parts import Flow
from ode.tables.tables import Tables


@dataclass
class Susceptible:
    """Sets of compartments.

    Attributes:
        plainly: Those whose people were never infected or vaccinated.
        unclear: Those that may be such, or may be immune.
        protected: Those that could be mistaken for such, and are taken to be immune, wholly or in part.
        bystanders: Those of `plainly` that cannot be infected, and whose numbers only have to settle.
    """

    plainly: set[str] = field(default_factory=set)
    unclear: set[str] = field(default_factory=set)
    protected: set[str] = field(default_factory=set)
    bystanders: set[str] = field(default_factory=set)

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
        self._born = {flow.target for flow in self._flows if not flow.source and flow.target} - self._infected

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
            leading_there = reach([first], backwards(self._healthy_links))
            found.plainly |= reach(self._born, self._healthy_links) & leading_there
        self._add_older()
        entered = reach(found.plainly, self._healthy_links)
        start = self._tables.start(whole=False).sum(axis=0)
        for name in set(at_risk) - found.plainly:
            shielded = self._at_less_risk(name, first)
            if name in entered:
                if not shielded or self._seems_older(name, first, start[self._state(name)] > 0):
                    found.unclear.add(name)
            elif name in self._born or (name not in recovered and start[self._state(name)] > 0):
                if not shielded:
                    (found.unclear if name in recovered else found.plainly).add(name)
                elif first not in reach([name], self._healthy_links):  # or else it is a vaccine that wanes
                    found.unclear.add(name)
        # Beside others at more risk, the first compartment may itself hold the vaccinated.
        others = (set(at_risk) & found.plainly) - entered
        if first not in self._born and any(self._at_less_risk(first, other) for other in others):
            found.plainly.remove(first)
            found.unclear.add(first)
        self._add_older()

    def _seems_older(self, name: str, first: str, inhabited: bool) -> bool:
        """Say whether a compartment that is entered from the first one looks unlike the vaccinated."""
        own_course = not self._caught_from(name) & self._caught_from(first)
        mortal = {flow.source for flow in self._flows if flow.target is None}
        return bool(self._born and ((own_course and inhabited) or (name in mortal and first not in mortal)))

    def _classify_bystanders(self) -> None:
        """Those who mix with the hosts, and are never infected, are immune or are animals that take bites."""
        scenario, roles, found = self._tables.scenario, self._tables.roles, self._found
        living = set(self._healthy) - set(scenario.dead)
        # A running total, such as that of the cases, grows with the people of another population.
        counter = any(set(flow.per or ()) - set(self._healthy) for flow in self._flows)
        if dead_end_hosts := {flow.source for flow in self._flows if flow.contact and flow.source}:
            found.plainly |= {min(dead_end_hosts, key=scenario.compartments.index)}
        elif counter or not (roles.hosts_mix and living & set(scenario.mixing or scenario.compartments)):
            found.bystanders |= living if self._born else set()
            found.plainly |= found.bystanders
        elif self._born or self._tables.start(whole=False)[:, self._tables.graph.within(living)].any():
            may_be_animals = roles.has_vectors and not scenario.susceptible
            (found.unclear if may_be_animals else found.protected).update(living)

    def _caught_from(self, name: str) -> set[str]:
        return {end for begin, end in self._infections if begin == name}

    def _state(self, name: str) -> int:
        return int(self._tables.graph.entry[self._tables.scenario.compartments.index(name)])

    def _rate(self, flow: Flow) -> Floats:
        """Return a flow's rate on day 0, by cell."""
        graph = self._tables.graph
        own = (graph.flow == graph.flow_names.index(flow.name)) & graph.counted
        return np.asarray((self._rates() / graph.speed)[:, own].max(axis=1, initial=0))

    def _rates(self, with_one: int | None = None) -> Floats:
        """Return day 0's rates by cell and transition, perhaps with one more in a state of each cell."""
        tables, counts = self._tables, self._tables.start(whole=False)
        if not tables.program.outputs:
            return tables.rates(0.0).rate
        field, rates = field_of(tables), tables.rates(0.0)
        if with_one is not None:
            counts = counts * ~tables.roles.infected + (np.arange(tables.graph.states) == with_one)
        return field.live_rates(rates, field.outputs(rates, field.spread(counts)))

    def _at_less_risk(self, name: str, other: str) -> bool:
        """Say whether no source infects those in one compartment faster than those in another."""
        graph, rates = self._tables.graph, self._tables.rates(0.0)

        def risk(compartment: str) -> Floats:
            own = (graph.from_state == self._state(compartment)) & self._tables.roles.infection[graph.flow]
            contact = own & (graph.contact >= 0)
            direct = own & (graph.contact < 0) & self._tables.uses_susceptibility[graph.flow]
            found = self._rates()[:, contact] @ rates.weight.max(axis=0)[graph.contact[contact]]
            people = max(self._tables.population, 1) / len(found)
            for state in np.flatnonzero(self._tables.roles.infected).tolist() if direct.any() else ():
                found[:, state] += people * self._rates(state)[:, direct].sum(axis=1)
            return np.asarray(found)

        return bool((risk(name) <= risk(other) * (1 + 1e-9)).all())

    def _add_older(self) -> None:
        """Follow ageing and turnover. Unlike vaccination, they move the infected at the same rate."""
        plainly, before = self._found.plainly, 0
        living = {name for name in self._healthy if not self._tables.roles.departed[self._state(name)]}
        plain = [flow for flow in self._flows if flow.rate and not flow.contact]
        while len(plainly) > before:
            before = len(plainly)
            for flow in plain:
                if flow.source in plainly and flow.target and flow.target in living - plainly:
                    alike = (f for f in plain if np.allclose(self._rate(f), self._rate(flow), 1e-9, 0))
                    self._classify_exit(flow.source, flow.target, links_of(alike))

    def _classify_exit(self, young: str, old: str, alike: Links) -> None:
        """Classify the target of a flow out of the susceptible, given all the links that have its rate."""
        found, others = self._found, [link for link in self._links if link not in alike]
        caught = self._caught_from(old)
        course = reach(caught, others, {old, *self._caught_from(young), *self._born, *found.plainly}) or {old}
        beside = {begin for begin, end in alike if end in course and begin not in {*course, *found.plainly}}
        # With no other way out, the infected who follow may be recovering, at a rate that happens to match.
        ill = beside & self._infected & (self._infected if caught else set(dict(others)))
        if ill and (self._born or (old, young) in self._links):
            found.plainly.add(old)
        elif beside - {old}:
            found.unclear.add(old)
