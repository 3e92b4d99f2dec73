"""What a reader must know to read a scenario's theory rightly."""

import numpy as np

from ode.errors import listed
from ode.mean_field.equations import Field
from ode.mean_field.solver import omissions
from ode.schema.links import backwards, links_of, reach
from ode.tables.notes import host_notes, hosts_and_vectors, late_exit_notes, start_notes, stay_notes
from ode.tables.tables import Tables
from ode.theory.infection_free import real_start
from ode.theory.susceptible import Susceptible

_MANY_FIRST_CASES = 0.02  # as a share of those who can be infected
_SHIFTING = 1e-3  # the same, a day


def caveats(tables: Tables, susceptible: Susceptible) -> list[str]:
    """Return, as sentences, what the theory assumes or leaves out."""
    graph, roles = tables.graph, tables.roles
    notes, field = [*omissions(tables), *stay_notes(tables).values(), *late_exit_notes(tables)], Field(tables)
    if tables.varies:
        notes.append(
            "The rates change during the run. R0 and the rest are for day 0's rates, with no triggers, "
            "pulses or daily flows; only Rt follows the changes."
        )
    if susceptible.protected:
        notes.append(
            f"R0 takes those in {listed(sorted(susceptible.protected))} for vaccinated or recovered, and "
            'leaves them out. If they are neither, list them under "susceptible", beside the others.'
        )
    if roles.doubtful:
        notes.append(
            f"People enter {listed(roles.doubtful)} by contact with the infected, but infect nobody there, "
            'so that is not counted as an infection. List the infected under "infected" to settle it.'
        )
    notes += start_notes(tables) + host_notes(tables)
    if roles.vector_borne:
        hosts, vectors = hosts_and_vectors(tables)
        notes.append(
            "R0 is for one generation, from host to vector or back; its square is for the whole cycle. "
            f"Shares of the population are the hosts'. Day 0 has {hosts:,} hosts"
            f"{', with any who may not be,' * bool(roles.perhaps_hosts)} and {vectors:,} vectors."
        )
    elif roles.several_hosts and not (roles.perhaps_hosts or tables.scenario.hosts):
        notes.append(
            "Infection is in more than one population, and all count as hosts. To count only some, list a "
            'compartment of each under "hosts".'
        )
    if tables.program.reads.any() and roles.infected.any():
        notes.append(
            "Some rates depend on the counts. R0, growth, fading out and herd immunity take them as "
            "they are with "
            "a handful of cases; Rt follows them."
        )
    if tables.scenario.moves:
        notes.append("R0 is taken once any moves have settled, so it includes any protection that they give.")
    links = [link for link in links_of(roles.flows) if link[0] in roles.infected_names]
    links += [(cause, flow.target or "") for flow in roles.flows for cause in flow.contact or flow.per or ()]
    start = tables.start(whole=False)
    seeded = {name for name in roles.infected_names if start[:, graph.within([name])].any()}
    links = [link for link in links if link[1] in roles.infected_names]
    absent = roles.infected_names - reach(seeded, links) - reach(seeded, backwards(links))
    if seeded and absent:
        notes.append(
            f"The first cases never lead to {listed(sorted(absent))}. R0 and Rt are those of the strain that "
            "spreads best; growth and fading out are the first cases' own."
        )
    healthy = real_start(tables, susceptible.possibly)
    at_risk = graph.flow_source[roles.infection].any(axis=0)
    if start[:, roles.cases].sum() > _MANY_FIRST_CASES * healthy[:, at_risk].sum():
        notes.append(
            "Growth and fading out are for a few cases, with the first cases counted as still susceptible. "
            "Here many start infected, so the real start differs: see Rt."
        )
    drift = field.derivative(tables.rates(0.0), field.spread(healthy)).sum(axis=(0, 1))
    if np.abs(drift[at_risk]).sum() > _SHIFTING * healthy[:, at_risk].sum():
        notes.append(
            "The numbers at risk change even without infection, so growth and fading out hold only at first."
        )
    return notes
