"""The two states without infection that early spread is measured in.

R0 is taken where nobody was ever infected or vaccinated. Growth and fading out are taken at the scenario's
own start, with its immunity. `names` are the susceptible compartments.
"""

import numpy as np

from ode.arrays import Bools, Floats, Ints
from ode.schema.formulas import backwards, links_of, reach
from ode.tables.tables import Tables
from ode.theory.cycles import Cycle, mean_rates
from ode.theory.demography import Demography


def without_cases(tables: Tables, names: set[str], counts: Floats) -> Floats:
    """Return some counts, by cell and state, with the infected back among the susceptible."""
    return _sent_back(tables, names, tables.roles.infected_names, counts)


def naive_state(tables: Tables, names: set[str], cycle: Cycle | None = None) -> Floats:
    """Return the people by cell and state if all were susceptible, by default under day 0's rates.

    Births, deaths and ageing among them settle their numbers. If all its births are per capita, a
    population keeps its starting size. With no steady state, it stays as it starts.
    """
    graph, roles = tables.graph, tables.roles
    immune = {name for name in tables.scenario.compartments if _homes(tables, names, name).any()} - names
    people = _sent_back(tables, names, immune | roles.infected_names, tables.start(whole=False))
    cycle = cycle or [(tables.rates(0.0), 1.0)]
    targets = _targets(tables, names, mean_rates(cycle).rate)
    return Demography(tables, cycle, targets, graph.within(names)).settled(people)


def _homes(tables: Tables, names: set[str], name: str) -> Bools:
    """Return the susceptible states that a compartment's people come from, or else would belong to."""
    graph, roles = tables.graph, tables.roles
    population, links = roles.population_of(name), backwards(links_of(roles.flows))
    nearest = reach([name], [link for link in links if link[0] not in names]) & names
    if population & (names | roles.infected_names):
        return graph.within(nearest or population & names)
    # Those who mix with the hosts, and cannot be infected, are immune hosts.
    mixes = roles.hosts_mix and (graph.within(population) & graph.mixing).any()
    return np.asarray(graph.within(names) & roles.hosts & mixes)


def _sent_back(tables: Tables, names: set[str], leaving: set[str], counts: Floats) -> Floats:
    """Return some counts with some compartments emptied into the susceptible ones."""
    graph, people = tables.graph, counts.copy()
    even = 1e-200 * np.isin(np.arange(graph.states), graph.entry)
    people[:, graph.environment] *= ~tables.roles.infected[graph.environment]
    for name in sorted(leaving):
        held, homes = graph.within([name]), _homes(tables, names, name)
        people[:, held] = 0
        if homes.any() and name not in tables.scenario.dead:
            weights = (counts + even) * homes
            shares = weights / weights.sum(axis=1, keepdims=True)
            people += counts[:, held].sum(axis=1, keepdims=True) * shares
    return people


def _targets(tables: Tables, names: set[str], rate: Floats) -> Ints:
    """Return, by transition, the state that it enters among the susceptible; or -1, if it plays no part.

    Those who would be born immune or vaccinated are born susceptible.
    """
    graph, roles = tables.graph, tables.roles
    own, dying = graph.with_ends(graph.within(names)), graph.with_ends(roles.departed, gone=True)
    targets = np.full(len(graph.flow), -1)
    contacts = {flow.name for flow in roles.flows if flow.contact}
    for transition in np.flatnonzero(rate.any(axis=0) & (graph.contact < 0)):
        source, target = graph.from_state[transition], graph.to_state[transition]
        if tables.scenario.transfers[graph.flow[transition]].name in contacts:
            continue
        if own[source] and (own[target] or dying[target]):
            targets[transition] = target if own[target] else graph.gone
        elif source == graph.outside and not roles.infected[target]:
            homes = _homes(tables, names, graph.names[graph.compartment[target]])
            if homes.any():
                targets[transition] = target if own[target] else homes.argmax()
    return targets
