"""The two states without infection that early spread is measured in.

R0 is taken where nobody was ever infected or vaccinated. Growth and fading out are taken at the scenario's
own start, with its immunity.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ode.arrays import Bools, Floats
from ode.scenario.parts import Flow
from ode.tables.roles import backwards, links_of, reach
from ode.tables.tables import Tables


class Susceptible(NamedTuple):
    """The compartments of those who were never infected or vaccinated, as far as the flows show them.

    Attributes:
        plainly: Those that are such.
        unclear: Those that may be such, or may be immune.
        protected: Others that can be infected, and are taken to be partly immune.
    """

    plainly: set[str]
    unclear: set[str]
    protected: set[str]


def susceptible(tables: Tables) -> Susceptible:
    """Return the scenario's `susceptible` compartments, and those of any population that it leaves out."""
    roles, given = tables.roles, set(tables.scenario.susceptible or ())
    found = Susceptible(set(given), set(), set())
    for group in roles.populations:
        if not group & given:
            for names, more in zip(found, _Population(tables, group).classify(), strict=True):
                names |= more
    return found


class _Population:
    """One population's flows, read for which of its compartments are susceptible."""

    def __init__(self, tables: Tables, group: set[str]) -> None:
        self._tables, self._infected = tables, tables.roles.infected_names
        scenario, flows = tables.scenario, tables.roles.flows
        self._healthy = [name for name in scenario.compartments if name in group - self._infected]
        self._flows = [flow for flow in flows if (flow.source or flow.target) in group]
        self._links = links_of(self._flows)
        self._infections = [
            f for f in self._flows if f.source in self._healthy and f.target in self._infected
        ]
        self._born = {flow.target for flow in self._flows if flow.source is None} & set(self._healthy)
        self._healthy_links = [link for link in self._links if not set(link) & self._infected]

    def classify(self) -> Susceptible:
        at_risk = [name for name in self._healthy if name in {flow.source for flow in self._infections}]
        if not at_risk:  # bystanders, such as animals that take some of the bites
            return Susceptible(
                set(self._healthy if self._born else ()) - set(self._tables.scenario.dead), set(), set()
            )
        recovered = reach(self._infected, self._links)
        first = min(at_risk, key=lambda name: (name in recovered, name not in self._born))
        first = (
            self._healthy[0]
            if self._healthy[0] == self._tables.scenario.compartments[0] in at_risk
            else first
        )
        plainly, unclear = {first}, set[str]()
        if first not in self._born:  # such as larvae, or infants with their mothers' antibodies
            plainly |= reach(self._born, self._healthy_links) & reach([first], backwards(self._healthy_links))
        self._add_older(plainly, unclear)
        entered, start = reach(plainly, self._healthy_links), self._tables.start(whole=False).sum(axis=0)
        for name in set(at_risk) - plainly:
            shielded = self._at_less_risk(name, first)
            if name in entered:
                unclear |= set() if shielded else {name}
            elif name in self._born or (name not in recovered and start[self._state(name)] > 0):
                if not shielded:
                    (unclear if name in recovered else plainly).add(name)
                elif first not in reach([name], self._healthy_links):  # a vaccine would wane
                    unclear.add(name)
        self._add_older(plainly, unclear)
        return Susceptible(plainly, unclear - plainly, set(at_risk) - plainly - unclear)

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

    def _add_older(self, plainly: set[str], unclear: set[str]) -> None:
        """Follow ageing. Unlike vaccination, it goes with births, and moves the infected at the same rate."""
        plain = [flow for flow in self._flows if flow.source and flow.target and not flow.contact]
        for _ in self._healthy:
            for flow in (
                f for f in plain if f.source in plainly and f.target in set(self._healthy) - plainly
            ):
                caught = [f.target for f in self._infections if f.source == flow.target and f.target]
                onward = reach(
                    caught, self._links, {flow.source or "", flow.target or "", *self._born, *plainly}
                )
                beside = [
                    other.source
                    for other in plain
                    if other.target in onward
                    and other.source not in {*onward, *plainly, flow.target}
                    and flow.rate is not None
                    and np.allclose(self._rate(other), self._rate(flow), rtol=1e-9, atol=0)
                ]
                if flow.target and beside:
                    (plainly if self._born and self._infected & set(beside) else unclear).add(flow.target)


def real_start(tables: Tables, names: set[str]) -> Floats:
    """Return day 0's people by cell and state, with the first cases back among the susceptible."""
    return _sent_back(tables, names, tables.roles.infected_names)


def naive_state(tables: Tables, names: set[str]) -> Floats:
    """Return the people by cell and state if all were in these susceptible compartments.

    Births, deaths and ageing among them settle their numbers. With no steady state, or with births per
    head, a population keeps its starting size.
    """
    scenario, graph = tables.scenario, tables.graph
    own = [group for group in tables.roles.populations if group & (names | tables.roles.infected_names)]
    others = set[str]().union(*own)
    if tables.roles.hosts_mix:
        # Those who mix with the hosts, but are never born or infected, are immune hosts.
        others |= set(scenario.mixing or scenario.compartments)
    people = _sent_back(tables, names, others - names)
    moves, births, arrivals = _demography(tables, names, people)
    states = np.flatnonzero(graph.within(names))
    _, part_of = connected_components((abs(moves) + births).any(axis=0)[np.ix_(states, states)])
    per_head = graph.per.any(axis=1) & tables.rates(0.0).rate.any(axis=0)
    for part in (states[part_of == number] for number in set(part_of.tolist())):
        population = next(g for g in tables.roles.populations if graph.within(g)[part[0]])
        keeps_size = graph.with_ends(graph.within(population - tables.roles.infected_names))[
            graph.target[per_head]
        ].any()
        square = (slice(None), *np.ix_(part, part))
        people[:, part] = _settled(
            moves[square], births[square], arrivals[:, part], people[:, part], keeps_size
        )
    return people


def _sent_back(tables: Tables, names: set[str], leaving: set[str]) -> Floats:
    """Return the start, with some compartments emptied into the susceptible ones that they come from."""
    graph, roles, start = tables.graph, tables.roles, tables.start(whole=False)
    people, links = start.copy(), backwards(links_of(roles.flows))
    for name in sorted(leaving):
        held = graph.within([name])
        people[:, held] = 0
        if name in tables.scenario.dead or roles.reservoir[held].any():
            continue
        group = next(group for group in roles.populations if name in group)
        nearest = reach([name], [link for link in links if link[0] not in names]) & names
        homes = graph.within(nearest or group & names)
        if not homes.any() and not group & roles.infected_names:
            homes = graph.within(names) & roles.hosts
        weights = (start + 1e-200 * np.isin(np.arange(graph.states), graph.entry)) * homes
        if homes.any():
            people += start[:, held].sum(axis=1, keepdims=True) * (
                weights / weights.sum(axis=1, keepdims=True)
            )
    return people


def _demography(tables: Tables, names: set[str], people: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the linear system of the susceptible: moves and births by cell, target and source; and arrivals.

    Those who would be born immune or vaccinated are born susceptible.
    """
    graph, roles, rate = tables.graph, tables.roles, tables.rates(0.0).rate
    own, dying = graph.with_ends(graph.within(names)), np.append(_departed(tables), [False, True])
    moves, births = np.zeros((2, len(rate), graph.states, graph.states))
    arrivals = np.zeros(people.shape)
    for transition in np.flatnonzero(rate.any(axis=0) & (graph.contact < 0)):
        source, target = graph.source[transition], graph.target[transition]
        if own[source] and (own[target] or dying[target]):
            moves[:, source, source] -= rate[:, transition]
            if own[target]:
                moves[:, target, source] += rate[:, transition]
        elif source == graph.outside and not roles.infected[target]:
            group = graph.within(next(group for group in roles.populations if graph.within(group)[target]))
            if not (homes := group & own[:-2]).any():
                continue
            target, parents = target if own[target] else homes.argmax(), graph.per[transition]
            births[:, target] += rate[:, [transition]] * (parents & homes)
            arrivals[:, target] += rate[:, transition] * (people @ (parents & ~group) if parents.any() else 1)
    return moves, births, arrivals


def _departed(tables: Tables) -> Bools:
    """Return the states of the dead: those so listed, and any where the hosts, infected too, stop mixing for good."""
    graph, roles = tables.graph, tables.roles
    entered = {flow.target for flow in roles.flows if flow.source in roles.infected_names}
    for_good = graph.within(entered - {flow.source for flow in roles.flows}) & ~graph.mixing
    return np.asarray(graph.dead | (for_good & roles.hosts_mix))


def _settled(moves: Floats, births: Floats, arrivals: Floats, start: Floats, keeps_size: bool) -> Floats:
    """Return where linked susceptible states settle, in each cell."""
    settled = start.copy()
    for cell, (matrix, born, arriving) in enumerate(zip(moves, births, arrivals, strict=True)):
        drains = np.linalg.eigvals(matrix).real.max() < -1e-13
        if arriving.any() and drains and not born.any():
            settled[cell] = np.linalg.solve(-matrix, arriving)
            if not keeps_size:
                continue
        elif len(matrix) > 1 and (
            born.any() or connected_components(matrix != 0, connection="strong")[0] == 1
        ):
            values, vectors = np.linalg.eig(matrix + born)
            settled[cell] = abs(vectors[:, values.real.argmax()])
        else:
            continue
        settled[cell] *= start[cell].sum() / settled[cell].sum()
    return settled
