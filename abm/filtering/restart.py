"""Starting particles from a report: the infected are scaled to it, at the cost of the susceptible."""

import numpy as np

from abm.filtering.particles import Particles
from ode.arrays import Floats, Ints
from ode.fitting.observations import Observed
from ode.tables.tables import Tables

_SPREAD = 0.3  # of the logarithm of the infected
_MOST_TAKEN = 0.5  # of the susceptible
_SEEDS = 10.0


def follows_the_infected(tables: Tables, series: Observed) -> bool:
    """Say whether a series is about in proportion to the infected."""
    graph, infected = tables.graph, tables.graph.with_ends(tables.roles.infected)
    own = graph.with_ends(graph.within([series.variable]))
    if series.kind == "size":
        return bool((own & infected).any())
    counted = own[graph.target] if series.kind == "rise" else graph.flow == series.column - len(graph.names)
    return bool((counted & (infected[graph.source] | tables.roles.infection[graph.flow])).any())


def restart(particles: Particles, value: float, mean: Floats) -> Floats:
    """Give each particle the mean mix of the infected, scaled to a report. Return what each then expects."""
    tables, rng, people = particles.tables, particles.rng, particles.people
    infected, origins = np.flatnonzero(tables.roles.infected), _origins(tables)
    mix, factors = people[..., infected].mean(axis=0), np.exp(rng.normal(0, _SPREAD, particles.count))
    if mix.any() and mean.any():
        factors *= (value + 0.5) / mean.mean()
    elif not mix.any():  # it has died out, so it is seeded for the next reports to scale
        mix = tables.start(whole=False)[:, infected]
        mix[:, 0] += _SEEDS * tables.strata.shares.ravel() * (not mix.any())
    drawn_on = 1.0 * (origins[infected, None] == np.arange(tables.graph.states))
    freed, needed = people + people[..., infected] @ drawn_on, mix @ drawn_on
    factors = np.minimum(
        factors, (_MOST_TAKEN * freed[:, needed > 0] / needed[needed > 0]).min(axis=1, initial=np.inf)
    )
    new = factors[:, None, None] * mix
    new = np.where(infected < tables.graph.people.stop, np.floor(new + rng.random(new.shape)), new)
    new *= ((freed - new @ drawn_on) >= 0)[..., np.maximum(origins[infected], 0)] | (origins[infected] < 0)
    people[:] = freed - new @ drawn_on
    people[..., infected] = new
    return np.asarray(factors * mean.mean())


def _origins(tables: Tables) -> Ints:
    """Return, by infected state, the uninfected one that people come to it from; or -1 for a reservoir."""
    graph, infected = tables.graph, tables.graph.with_ends(tables.roles.infected)
    origins, start = np.full(graph.width, -1), graph.with_ends(tables.start(whole=False).sum(axis=0))
    origins[graph.real] = np.where(tables.roles.infected, -1, range(graph.states))
    largest_first = np.argsort(-start[graph.source], kind="stable")
    for _ in range(graph.states):
        for source, target in zip(graph.source[largest_first], graph.target[largest_first], strict=True):
            if infected[target] and origins[target] < 0:
                origins[target] = origins[source]
    return origins
