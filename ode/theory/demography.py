"""Where the susceptible settle when that is no linear system in each cell.

Migrations and births into a group link the cells, and live rates make the system nonlinear. So it is
integrated until it comes to rest, and so is an environment that follows the people.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ode.arrays import Bools, Floats, Ints
from ode.errors import InputError
from ode.mean_field.equations import Field
from ode.mean_field.integration import integrate
from ode.schema.parts import Individuals
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.cycles import Cycle, mean_rates

_SPANS = 10 * 2.0 ** np.arange(22)  # days
_AT_REST = 1e-9
_DENSE_JACOBIAN_SIZE = 400


def follows_people(tables: Tables) -> Bools:
    """Return, by state, whether it is a variable of the environment that people affect."""
    graph, reads = tables.graph, tables.program.reads[tables.program.rates :]
    follows = np.zeros(graph.states, bool)
    for _ in reads:
        follows[graph.environment] = reads[:, graph.people].any(axis=1) | reads @ follows
    return follows


class Demography:
    """The births, deaths and migrations among the susceptible, and the environment that follows them.

    Args:
        tables: The scenario.
        cycle: The rates, each with its share of the time. Their mean counts.
        target: By transition, the state that it enters here; or -1, if it plays no part.
        own: By state, whether it is susceptible.
    """

    def __init__(self, tables: Tables, cycle: Cycle, target: Ints, own: Bools) -> None:
        graph, self._tables, self._own = tables.graph, tables, own
        rates, shares = mean_rates(cycle), np.array([share for _, share in cycle])
        self._constants = np.array([each.constants for each, _ in cycle])
        self._times = np.array([each.time for each, _ in cycle])
        self._weights = np.ones((len(cycle), tables.strata.cells, len(tables.program.outputs)))
        for flow in tables.program.plain_factor:  # a live factor counts for as much as its plain one then is
            plain = np.array([each.rate[:, graph.flow == flow].sum(axis=1) for each, _ in cycle])
            self._weights[..., tables.program.output_of[flow]] = plain / np.maximum(shares @ plain, 1e-300)
        self._weights *= shares[:, None, None]
        self._rates = dataclasses.replace(rates, rate=rates.rate * (target >= 0))
        self._field, self._target = Field(tables, Individuals()), target
        redirected = graph.one_hot(target) - graph.one_hot(graph.to_state)
        self._field.change[:, graph.real] += redirected * (target >= 0)[:, None]
        # Repeating pulses between cells, such as the school year's, count as their mean rates.
        self._pulses = [
            (flow, rates.share[:, [flow]] * (graph.flow_source[flow] & own) / migration.every)
            for flow, migration in enumerate(tables.scenario.moves, tables.graph.first_migration)
            if migration.every
        ]
        self._follows = follows_people(tables) & ~tables.roles.infected

    def _derivative(self, counts: Floats) -> Floats:
        live, mean = self._tables.live, None
        if self._weights.size:
            outputs = live.outputs(self._constants, live.read(counts), self._times, self._times.shape)
            mean = (self._weights * np.nan_to_num(outputs, posinf=0, neginf=0)).sum(axis=0)
        change = self._field.slope(self._rates, counts[None], mean)[0, :, : counts.shape[1]]
        for flow, rate in self._pulses:
            change -= rate * counts
            np.add.at(change, self._tables.destinations(flow), rate * counts)
        return np.asarray(change)

    def settled(self, start: Floats) -> Floats:
        """Return where the people and the environment settle, from these by cell and state."""
        people = self.environment_settled(start)
        for part, labels in self._parts():
            free, probe = part | self._follows, people + part
            once, twice = (self._derivative(probe * np.where(free, n, 1))[part] for n in (1, 2))
            sets = np.unique(labels[part], return_inverse=True)[1]
            per_capita = np.bincount(sets, ~np.isclose(2 * once, twice, 1e-9, 1e-12 * probe[part].max())) == 0
            people = self._rest(people, free, part, sets, per_capita)
        return people

    def environment_settled(self, start: Floats) -> Floats:
        """Return the same people, with the environment that they lead to, where it comes to rest."""
        people, free = start.copy(), np.broadcast_to(self._follows, start.shape)
        for state in np.flatnonzero(self._follows):
            watched = np.broadcast_to(np.arange(start.shape[1]) == state, start.shape)
            found = self._rest(start, free, watched, np.zeros(len(start), int), np.zeros(1, bool))
            people[:, state] = found[:, state]
        return people

    def _parts(self) -> list[tuple[Bools, Ints]]:
        """Return the cells and states to settle together, and labels for the sets that are linked in them.

        First come those of each population that newcomers join, and then those that only exchange people.
        """
        tables, graph = self._tables, self._tables.graph
        index = np.arange(tables.strata.cells * graph.states).reshape(-1, graph.states)
        links, joined = [np.zeros((2, 0), int)], np.zeros(index.shape, bool)
        places, taken = len(tables.strata.places), self._rates.rate.any(axis=0)
        for transition in np.flatnonzero(taken & (self._target < graph.states)).tolist():
            cells, target = np.flatnonzero(self._rates.rate[:, transition]), self._target[transition]
            if graph.from_state[transition] != graph.outside:
                ends = tables.destinations(graph.flow[transition])[cells]
                links.append(np.array([index[cells, graph.from_state[transition]], index[ends, target]]))
            elif transition in graph.births and len(tables.newborn):
                newborn = tables.newborn[graph.births.tolist().index(transition)]
                groups = np.flatnonzero(newborn.max(axis=0) > 1e-99)
                joined[np.add.outer(groups * places, cells % places), target] = True
            else:
                joined[cells, target] = True
        for flow, rate in self._pulses:
            cells, states = np.nonzero(rate)
            links.append(np.array([index[cells, states], index[tables.destinations(flow)[cells], states]]))
        ends = np.hstack(links)
        matrix = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (index.size, index.size))
        weak = connected_components(matrix, connection="weak")[1].reshape(index.shape)
        strong = connected_components(matrix, connection="strong")[1].reshape(index.shape)
        related = connected_components(matrix + self._influences(), connection="weak")[1].reshape(index.shape)
        renewed = np.isin(related, related[joined]) & self._own
        parts = [(renewed & graph.within(population), related) for population in tables.roles.populations]
        linked, mutually = (np.bincount(x.ravel())[x] for x in (weak, strong))
        mutual = (linked > 1) & (linked == mutually) & self._own & ~renewed
        return [(part, labels) for part, labels in [*parts, (mutual, weak)] if part.any()]

    def _influences(self) -> sparse.csr_array:
        """Link parents to their children, and those whom a live rate reads to those whom it moves."""
        tables, graph, (groups, places) = self._tables, self._tables.graph, self._tables.strata.shape
        links = sparse.csr_array((groups * places * graph.states,) * 2)
        newborn = dict(zip(graph.births.tolist(), tables.newborn > 1e-99, strict=False))
        moved = np.where(graph.from_state == graph.outside, self._target, graph.from_state)
        for transition in np.flatnonzero(self._target >= 0).tolist():
            read, by_group = graph.per[transition], newborn.get(transition, np.eye(groups))
            if (output := tables.program.output_of[graph.flow[transition]]) >= 0:
                read, by_group = read | tables.program.reads[output], np.ones((groups, groups))
            kin = graph.within(tables.roles.population_of(graph.names[graph.compartment[moved[transition]]]))
            by_state = np.outer(read & kin & self._own, np.arange(graph.states) == moved[transition])
            by_cell = sparse.kron(1.0 * by_group, sparse.eye_array(places), "csr")
            links += sparse.kron(by_cell, 1.0 * by_state, "csr")
        return links

    def _rest(self, start: Floats, free: Bools, watched: Bools, sets: Ints, per_capita: Bools) -> Floats:
        """Let the `free` entries run until the `watched` ones rest. `sets` gives each of those its set.

        In a set whose change is `per_capita`, only the mix counts. One that never rests keeps its start.
        """
        state, now, running = start.copy(), start.copy(), np.ones(len(per_capita), bool)

        def totals(values: Floats) -> Floats:
            return np.asarray(np.bincount(sets, values[watched]), float)

        def slope(values: Floats, _: float) -> Floats:
            state[free] = values
            change = self._derivative(state)
            growth = per_capita * totals(change) / np.maximum(totals(state), 1e-300)
            change[watched] = (change[watched] - state[watched] * growth[sets]) * running[sets]
            return np.asarray(change[free])

        scale, resting = np.maximum(totals(abs(start)), 1e-6), ~running
        boundless, are_people = 1e8 * max(scale.max(), 1e6), self._own[watched.any(axis=0)].any()
        for span in _SPANS:
            before = now.copy()
            now[free] = _run(slope, now[free], span, scale.max())
            size = totals(abs(now))
            gone = size < 1e-9 * scale
            resting = gone | (totals(abs(now - before)) <= _AT_REST * size * min(span / 1e5, 1))
            running &= (size < boundless) & ~(gone & are_people)
            now[watched] = np.where(running[sets], now[watched], start[watched])
            if abs(now[free]).max() >= boundless:
                return start
            if (resting | ~running).all():
                break
        now[watched] = np.where(resting[sets], now[watched], start[watched])
        return now if (resting & running).any() else start


def _run(slope: Callable[[Floats, float], Floats], start: Floats, days: float, scale: float) -> Floats:
    band = 0 if len(start) > _DENSE_JACOBIAN_SIZE else None
    try:
        path = integrate(slope, start, np.array([days]), tolerance=1e-11, floor=1e-13 * scale, band=band)
    except InputError:
        raise Undefined("the population without infection could not be followed to a steady state.") from None
    return np.asarray(path[0])
