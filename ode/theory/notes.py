"""Notes on what the theory assumes, or leaves out, in a scenario."""

import math
from collections.abc import Iterator

import numpy as np

from ode.errors import Note, listed, quoted
from ode.mean_field.accuracy import omissions
from ode.mean_field.equations import field_of
from ode.schema.formulas import backwards, links_of, reach
from ode.tables.notes import host_notes, hosts_and_vectors, late_exit_notes, start_notes, stay_notes
from ode.tables.tables import Tables
from ode.theory.early_spread import OTHER_R0, EarlySpread
from ode.theory.layered import homes_of

_MANY_FIRST_CASES = 0.02  # as a share of those who can be infected
_SHIFTING = 1e-3  # the same, a day


def theory_notes(tables: Tables, spread: EarlySpread) -> list[Note]:
    """Return the notes that need no R0."""
    notes = [*omissions(tables), *stay_notes(tables).values(), *late_exit_notes(tables)]
    return [*notes, *_model_notes(tables, spread), *_first_case_notes(tables, spread)]


def _model_notes(tables: Tables, spread: EarlySpread) -> Iterator[Note]:
    roles = tables.roles
    if tables.varies:
        yield Note(
            "changing-rates",
            "The rates change during the run. R0 and the rest are for day 0's rates, with no triggers, "
            "pulses or daily flows; only Rt follows the changes.",
        )
    if protected := spread.susceptible.protected:
        yield Note(
            "taken-as-immune",
            f"R0 takes those in {listed(sorted(protected))} for vaccinated or recovered, and "
            'leaves them out. If they are neither, list them under "susceptible", beside the others.',
        )
    if roles.doubtful:
        yield Note(
            "unclear-infected",
            f"People enter {listed(roles.doubtful)} by contact with the infected, but infect nobody there, "
            'so that is not counted as an infection. List the infected under "infected" to settle it.',
        )
    yield from start_notes(tables) + host_notes(tables)
    if roles.vector_borne:
        hosts, vectors = hosts_and_vectors(tables)
        yield Note(
            "vector-borne",
            "R0 is for one generation, from host to vector or back; its square is for the whole cycle. "
            f"Shares of the population are the hosts'. Day 0 has {hosts:,} hosts"
            f"{', with any who may not be,' * bool(roles.perhaps_hosts)} and {vectors:,} vectors.",
        )
    elif roles.several_hosts and not (roles.perhaps_hosts or tables.scenario.hosts):
        yield Note(
            "several-hosts",
            "Infection is in more than one population, and all count as hosts. To count only some, list a "
            'compartment of each under "hosts".',
        )
    if tables.program.reads.any() and roles.infected.any():
        yield Note(
            "live-rates",
            "Some rates depend on the counts. R0, growth, fading out and herd immunity take them as "
            "they are with a handful of cases; Rt follows them.",
        )
    several = sum(layer.kind == "cliques" for layer in tables.layers) > 1
    if (homes := homes_of(tables)) and (several or not homes.member.all()):
        text = f"R* takes the cliques of the layer {quoted(homes.layer.name)} for the homes."
        text += " Anyone who is not in it counts as living alone." * (not homes.member.all())
        text += " An outbreak in any other clique counts towards the home that started it." * several
        yield Note("homes", text)
    if tables.scenario.moves:
        text = "R0 is taken once any moves have settled, so it includes any protection that they give."
        yield Note("settled-migration", text)


def _first_case_notes(tables: Tables, spread: EarlySpread) -> Iterator[Note]:
    graph, roles, start = tables.graph, tables.roles, tables.start(whole=False)
    links = [link for link in links_of(roles.flows) if link[0] in roles.infected_names]
    links += [(cause, flow.target or "") for flow in roles.flows for cause in flow.contact or flow.per or ()]
    links = [link for link in links if link[1] in roles.infected_names]
    seeded = {name for name in roles.infected_names if start[:, graph.within([name])].any()}
    if seeded and (absent := roles.infected_names - reach(seeded, links) - reach(seeded, backwards(links))):
        yield Note(
            "absent-strain",
            f"The first cases never lead to {listed(sorted(absent))}. R0 and Rt are those of the strain that "
            "spreads best; growth and fading out are the first cases' own.",
        )
    field, healthy = field_of(tables), spread.start_counts
    at_risk = graph.flow_source[roles.infection].any(axis=0)
    if start[:, roles.cases].sum() > _MANY_FIRST_CASES * healthy[:, at_risk].sum():
        yield Note(
            "many-first-cases",
            "Growth and fading out are for a few cases, with the first cases counted as still susceptible. "
            "Here many start infected, so the real start differs: see Rt.",
        )
    change = field.derivative(tables.rates(0.0), field.spread(healthy)).sum(axis=(0, 1))
    if np.abs(change[at_risk]).sum() > _SHIFTING * healthy[:, at_risk].sum():
        yield Note(
            "unsteady-start",
            "The numbers at risk change even without infection, so growth and fading out hold only at first.",
        )


def size_notes(tables: Tables, spread: EarlySpread, r0: float) -> Iterator[Note]:
    """Yield a note if R0 would differ with each population scaled to its size on day 0."""
    counts = spread.naive_counts.copy()
    for population in tables.roles.populations:
        living = tables.graph.within(population) & ~tables.roles.departed
        if size := counts[:, living].sum():
            counts[:, living] *= spread.start_counts[:, living].sum() / size
    if not math.isclose(now := spread.among(counts).reproduction_number(), r0, rel_tol=OTHER_R0):
        yield Note(
            "settled-size",
            "R0 is for the numbers at which births and deaths settle, which are not those of the "
            f"start. With each population at its starting size, it would be {now:,.4g}.",
        )
