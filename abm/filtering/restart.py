"""Starting particles from a report: the infected are scaled to it, at the cost of the susceptible.

The newly infected keep their mean mix over the groups and places. The later states, up to those that are
reported, are filled as steady growth at each particle's own Rt would fill them.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import special

from abm.filtering.drift import log_rt
from abm.filtering.filter import Report
from abm.filtering.particles import Particles
from abm.hazards.bounds import cell_bounds
from ode.arrays import Bools, Floats, Ints
from ode.fitting.observations import Observed
from ode.schema.formulas import backwards, links_of, reach
from ode.tables.tables import Tables

_SPREAD = 0.3  # of the logarithm of the infected
_MOST_TAKEN = 0.5  # of the susceptible
_LONGEST_STAY = 60.0  # days; a state with a longer one says little of today's infections
_LEAST_EXITS = 0.25  # the share of a state's exits that a fall in cases may not offset


class Scaling:
    """What a scenario's series say of the number who are infected.

    Attributes:
        followers: The series that rise and fall with it: first those that do so at once, then those that
            lag, such as deaths after a stay in hospital.
    """

    def __init__(self, tables: Tables, observed: Sequence[Observed]) -> None:
        graph = tables.graph
        infected, later = graph.with_ends(tables.roles.infected), _after_infection(tables)
        caught = {flow.name for flow in tables.roles.flows if flow.contact}
        by_contact = np.array([each.name in caught for each in tables.scenario.transfers])
        self._infection = (tables.roles.infection & by_contact)[graph.flow]
        entering = (graph.from_state == graph.outside) | tables.roles.infection[graph.flow]
        self._counted = [_counted(tables, series) for series in observed]
        self._scaled, lags = infected.copy(), {}
        links, susceptible = backwards(links_of(tables.roles.flows)), _susceptible(tables)
        for number, counted in enumerate(self._counted):
            size = observed[number].kind == "size"
            read = counted if size else np.isin(range(graph.width), graph.from_state[counted & ~entering])
            infections = not size and self._infection[counted].any()
            follows = (infections or read.any()) and not (read & ~infected & ~later).any()
            if follows and not observed[number].is_survey:
                lags[number] = bool((read & later).any())
                names = {graph.names[x] for x in graph.compartment[read[graph.real]]}
                self._scaled |= later & graph.with_ends(graph.within(reach(names, links, susceptible)))
        self.followers = sorted(lags, key=lags.__getitem__) if self._infection.any() else []

    def restart(self, particles: Particles, report: Report, share: float, days: int) -> Floats:
        """Scale the particles to a follower's report, as the sum of so many days. Return what they expect."""
        tables, rng, people = particles.tables, particles.rng, particles.census()
        (mix, mean), scaled = self._steady(particles, report, days), np.flatnonzero(self._scaled)
        mean *= share * report.reporting.completeness
        factors = np.exp(rng.normal(0, _SPREAD, particles.count))
        factors *= np.divide(report.value + 0.5, mean, out=np.ones(len(mean)), where=mean > 0)
        origins = _origins(tables, self._scaled)[scaled]
        drawn_on = 1.0 * (origins[:, None] == np.arange(tables.graph.states))
        freed, needed = people + people[..., scaled] @ drawn_on, mix[..., scaled] @ drawn_on
        most = np.divide(freed, needed, out=np.full(needed.shape, np.inf), where=needed > 0)
        factors = np.minimum(factors, _MOST_TAKEN * most.min(axis=(1, 2)))
        new = factors[:, None, None] * mix[..., scaled]
        new = np.where(scaled < tables.graph.people.stop, np.floor(new + rng.random(new.shape)), new)
        new *= ((freed - new @ drawn_on) >= 0)[..., np.maximum(origins, 0)] | (origins < 0)
        people[:] = freed - new @ drawn_on
        people[..., scaled] = new
        return np.asarray(factors * mean)

    def _steady(self, particles: Particles, report: Report, days: int) -> tuple[Floats, Floats]:
        """Return each particle's mix by cell and state, up to a factor, and the true value of its report."""
        tables, graph = particles.tables, particles.tables.graph
        hazard, exits = _hazards(tables, particles.day - 1)
        exits, people = np.maximum(exits, 1 / _LONGEST_STAY), graph.with_ends(particles.census().mean(axis=0))
        into = np.eye(graph.width)[graph.to_state]
        # A live rate has no typical value if its environment starts empty, so it counts as the largest.
        unknown = (tables.program.output_of[graph.flow] >= 0) & (hazard == 0)
        risk = np.where(unknown, (hazard * self._infection).max() or 1, hazard) * self._infection
        entry, risk = into[self._infection].any(axis=0), people[:, graph.from_state] * risk
        kept = self._scaled & (entry | graph.with_ends(tables.roles.reservoir))
        first = people * kept
        if not first[:, entry].any():  # it has died out
            first = risk @ into / max(risk.sum(), 1)

        def filled(growth: Floats) -> tuple[Floats, Floats]:
            leaving = np.maximum(exits + growth[:, None, None], _LEAST_EXITS * exits)
            mix = np.repeat(first[None], len(growth), axis=0)
            for _ in range((later := self._scaled & ~kept).sum()):
                mix = np.where(later, (mix[..., graph.from_state] * hazard) @ into / leaving, first)
            return mix, first * entry * leaving

        level, cases = filled(np.zeros(1))
        generation = level[..., graph.real][..., tables.roles.cases].sum() / cases.sum() if cases.any() else 1
        mix, cases = filled(growth := log_rt(particles) / generation)
        counted, cells = self._counted[report.series], report.selection.where
        if report.is_size:
            return mix, mix[:, cells][..., counted].sum(axis=(1, 2))
        shares = np.divide(risk, (risk @ into)[:, graph.to_state], out=np.zeros(risk.shape), where=risk > 0)
        moves = mix[..., graph.from_state] * hazard + cases[..., graph.to_state] * shares
        return mix, moves[:, cells][..., counted].sum(axis=(1, 2)) * days * special.exprel(-growth * days)


def _hazards(tables: Tables, day: int) -> tuple[Floats, Floats]:
    """Return about one person's hazard, by cell and transition; and its sum by cell and state."""
    graph = tables.graph
    leaves = graph.from_state != graph.to_state
    hazard = cell_bounds(tables, tables.rates(max(day, 0)), typical=True) * leaves
    return hazard, hazard @ np.eye(graph.width)[graph.from_state]


def _susceptible(tables: Tables) -> set[str]:
    return {x.source for x in itertools.compress(tables.scenario.flows, tables.roles.infection) if x.source}


def _after_infection(tables: Tables) -> Bools:
    """Return, by state, whether it is not infected, but those who were soon pass through it."""
    graph, roles = tables.graph, tables.roles
    slow = _hazards(tables, 0)[1].max(axis=0)[graph.real] < 1 / _LONGEST_STAY
    avoided = _susceptible(tables) | {graph.names[x] for x in graph.compartment[slow]}
    reached = graph.within(reach(roles.infected_names, links_of(roles.flows), avoided))
    return graph.with_ends(reached & ~roles.infected)


def _counted(tables: Tables, series: Observed) -> Bools:
    """Return what a series counts: by state for a compartment's size, and else by transition."""
    graph, columns = tables.graph, np.array(series.selection.columns)
    own = graph.with_ends(graph.within([tables.scenario.variables[x] for x in columns]))
    if series.kind == "size":
        return own
    if series.kind == "rise":
        return np.asarray(own[graph.to_state] & ~own[graph.from_state])
    return np.asarray(np.isin(graph.flow, columns - len(graph.names)) & graph.counted)


def _origins(tables: Tables, scaled: Bools) -> Ints:
    """Return, by scaled state, the other one that people come to it from; or -1 for a reservoir."""
    graph = tables.graph
    origins, start = np.full(graph.width, -1), graph.with_ends(tables.start(whole=False).sum(axis=0))
    origins[graph.real] = np.where(scaled[graph.real], -1, range(graph.states))
    largest_first = np.argsort(-start[graph.from_state], kind="stable")
    ends = np.column_stack([graph.from_state, graph.to_state])[largest_first]
    for _ in range(graph.states):
        for source, target in ends:
            if scaled[target] and origins[target] < 0:
                origins[target] = origins[source]
    return origins
