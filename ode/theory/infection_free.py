"""The two states without infection that early spread is measured in.

R0 is taken where nobody was ever infected or vaccinated. Growth and fading out are taken at the scenario's
own start, with its immunity. `names` are the susceptible compartments.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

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

    Births, deaths and ageing among them settle their numbers. With no steady state, or if all its
    births are per capita, a population keeps its starting size.
    """
    graph, roles = tables.graph, tables.roles
    immune = {name for name in tables.scenario.compartments if _homes(tables, names, name).any()} - names
    people = _sent_back(tables, names, immune | roles.infected_names, tables.start(whole=False))
    cycle = cycle or [(tables.rates(0.0), 1.0)]
    rates, own = mean_rates(cycle), graph.within(names)
    target = _targets(tables, names, rates.rate)
    live = tables.program.output_of[graph.flow[target >= 0]] >= 0
    if live.any() or tables.scenario.moves or any(flow.per and flow.groups for flow in tables.scenario.flows):
        return Demography(tables, cycle, target, own).settled(people)
    # Each cell is then a linear system, which is solved exactly, however slow or stiff it is.
    exchange, births, arrivals = _demography(tables, own, rates.rate, target, people)
    states = np.flatnonzero(own)
    _, part_of = connected_components((abs(exchange) + births).sum(axis=0)[states][:, states])
    born_per_capita = {flow.target for flow in roles.flows if flow.per} - roles.infected_names
    for part in (states[part_of == number] for number in set(part_of.tolist())):
        population = roles.population_of(tables.scenario.compartments[graph.compartment[part[0]]])
        system = exchange[:, part][..., part], births[:, part][..., part], arrivals[:, part]
        people[:, part] = _settled(*system, people[:, part], keeps_size=bool(population & born_per_capita))
    if tables.scenario.environment:
        return Demography(tables, cycle, target, own).environment_settled(people)
    return people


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


def _demography(
    tables: Tables, own: Bools, rate: Floats, targets: Ints, people: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the susceptible's linear system: flows and births by cell, target and source; and arrivals."""
    graph, roles = tables.graph, tables.roles
    exchange, births = np.zeros((2, len(rate), graph.states, graph.states))
    arrivals = np.zeros(people.shape)
    for transition in np.flatnonzero(targets >= 0):
        source, target, parents = graph.from_state[transition], targets[transition], graph.per[transition]
        if source != graph.outside:
            exchange[:, source, source] -= rate[:, transition]
            if target != graph.gone:
                exchange[:, target, source] += rate[:, transition]
        else:
            kin = graph.within(roles.population_of(graph.names[graph.compartment[target]]))
            births[:, target] += rate[:, [transition]] * (parents & kin & own)
            arrivals[:, target] += rate[:, transition] * (people @ (parents & ~kin) if parents.any() else 1)
    return exchange, births, arrivals


def _settled(exchange: Floats, births: Floats, arrivals: Floats, start: Floats, keeps_size: bool) -> Floats:
    """Return where some linked states settle, in each cell."""
    settled = start.copy()
    for cell, (matrix, born, arriving) in enumerate(zip(exchange, births, arrivals, strict=True)):
        if arriving.any() and np.linalg.eigvals(matrix + born).real.max() < -1e-13:
            settled[cell] = np.linalg.solve(-matrix - born, arriving)
            if born.any() or not keeps_size:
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
