"""Where the susceptible settle when that is no linear system in each cell.

Moves and births into a group link the cells, and live rates make the system nonlinear. So it is integrated
until it comes to rest, and so is an environment that follows the people.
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
    """The births, deaths and moves among the susceptible, and the environment that follows them.

    Args:
        tables: The scenario.
        cycle: The rates, each with its share of the time. Their mean counts.
        target: By transition, the state that it enters here; or -1, if it plays no part.
        own: By state, whether it is susceptible.
    """

    def __init__(self, tables: Tables, cycle: Cycle, target: Ints, own: Bools) -> None:
        graph, self._tables, self._own = tables.graph, tables, own
        rates, shares = mean_rates(cycle), np.array([share for _, share in cycle])
        self._moments = (
            np.array([each.constants for each, _ in cycle]),
            np.array([each.time for each, _ in cycle]),
        )
        self._weights = np.ones((len(cycle), tables.strata.cells, len(tables.program.outputs)))
        for flow in tables.program.plain_factor:  # a live factor counts for as much as its plain one then is
            plain = np.array([each.rate[:, graph.flow == flow].sum(axis=1) for each, _ in cycle])
            self._weights[..., tables.program.output_of[flow]] = plain / np.maximum(shares @ plain, 1e-300)
        self._weights *= shares[:, None, None]
        self._rates = dataclasses.replace(rates, rate=rates.rate * (target >= 0))
        self._field, self._target = Field(tables, Individuals()), target
        self._field.change[:, graph.real] += (graph.one_hot(target) - graph.one_hot(graph.target)) * (
            target >= 0
        )[:, None]
        # Repeating pulses between cells, such as the school year's, count as their mean rates.
        self._pulses = [
            (flow, rates.share[:, [flow]] * (graph.flow_source[flow] & own) / move.every)
            for flow, move in enumerate(tables.scenario.moves, tables.graph.first_migration)
            if move.every
        ]
        self._follows = follows_people(tables) & ~tables.roles.infected

    def _drift(self, counts: Floats) -> Floats:
        live, (constants, times) = self._tables.live, self._moments
        outputs = (
            live.outputs(constants, live.read(counts), times, times.shape) if self._weights.size else None
        )
        mean = (
            None
            if outputs is None
            else (self._weights * np.nan_to_num(outputs, posinf=0, neginf=0)).sum(axis=0)
        )
        drift = self._field.slope(self._rates, counts[None], mean)[0, :, : counts.shape[1]]
        for flow, rate in self._pulses:
            drift -= rate * counts
            np.add.at(drift, self._tables.destinations(flow), rate * counts)
        return np.asarray(drift)

    def settled(self, start: Floats) -> Floats:
        """Return where the people and the environment settle, from these by cell and state."""
        people = self.environment_settled(start)
        for part, labels in self._parts():
            free, probe = part | self._follows, people + part
            once, twice = (self._drift(probe * np.where(free, n, 1))[part] for n in (1, 2))
            sets = np.unique(labels[part], return_inverse=True)[1]
            per_head = np.bincount(sets, ~np.isclose(2 * once, twice, 1e-9, 1e-12 * probe[part].max())) == 0
            people = self._rest(people, free, part, sets, per_head)
        return people

    def environment_settled(self, start: Floats) -> Floats:
        """Return the same people, with the environment that they lead to, where it comes to rest."""
        people, free = start.copy(), np.broadcast_to(self._follows, start.shape)
        for state in np.flatnonzero(self._follows):
            judged = np.broadcast_to(np.arange(start.shape[1]) == state, start.shape)
            found = self._rest(start, free, judged, np.zeros(len(start), int), np.zeros(1, bool))
            people[:, state] = found[:, state]
        return people

    def _parts(self) -> list[tuple[Bools, Ints]]:
        """Return the cells and states to settle together, and labels for the sets that are linked in them.

        First come those of each population that newcomers join, and then those that only exchange people.
        """
        tables, graph = self._tables, self._tables.graph
        index = np.arange(tables.strata.cells * graph.states).reshape(-1, graph.states)
        links, joined = [np.zeros((2, 0), int)], np.zeros(index.shape, bool)
        for transition in np.flatnonzero(
            self._rates.rate.any(axis=0) & (self._target < graph.states)
        ).tolist():
            cells, target = np.flatnonzero(self._rates.rate[:, transition]), self._target[transition]
            if graph.source[transition] != graph.outside:
                ends = tables.destinations(graph.flow[transition])[cells]
                links.append(np.array([index[cells, graph.source[transition]], index[ends, target]]))
                continue
            places, children = len(tables.strata.places), cells
            if transition in graph.births and len(tables.newborn):
                groups = np.flatnonzero(
                    tables.newborn[graph.births.tolist().index(transition)].max(axis=0) > 1e-99
                )
                children = np.unique(np.add.outer(groups * places, cells % places))
            joined[children, target] = True
        for flow, rate in self._pulses:
            cells, states = np.nonzero(rate)
            links.append(np.array([index[cells, states], index[tables.destinations(flow)[cells], states]]))
        ends = np.hstack(links)
        matrix = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (index.size, index.size))
        weak, strong = (
            connected_components(matrix, connection=x)[1].reshape(index.shape) for x in ("weak", "strong")
        )
        renewed = np.isin(weak, weak[joined]) & self._own
        homes = np.arange(len(index)) % len(tables.strata.places)
        apart = (tables.destination % len(tables.strata.places) == homes).all()
        labels = np.broadcast_to(homes[:, None] * apart, index.shape)
        parts = [(renewed & graph.within(population), labels) for population in tables.roles.populations]
        linked, mutually = (np.bincount(x.ravel())[x] for x in (weak, strong))
        mutual = (linked > 1) & (linked == mutually) & self._own & ~renewed
        return [(part, labels) for part, labels in [*parts, (mutual, weak)] if part.any()]

    def _rest(self, start: Floats, free: Bools, judged: Bools, sets: Ints, per_head: Bools) -> Floats:
        """Let the `free` entries run until those `judged` rest. `sets` numbers the set of each of those.

        In a set whose change is `per_head`, only the mix counts. One that never rests keeps its start.
        """
        state, now, running = start.copy(), start.copy(), np.ones(len(per_head), bool)

        def totals(values: Floats) -> Floats:
            return np.asarray(np.bincount(sets, values[judged]), float)

        def slope(values: Floats, _: float) -> Floats:
            state[free] = values
            drift = self._drift(state)
            growth = per_head * totals(drift) / np.maximum(totals(state), 1e-300)
            drift[judged] = (drift[judged] - state[judged] * growth[sets]) * running[sets]
            return np.asarray(drift[free])

        scale, resting = np.maximum(totals(abs(start)), 1e-6), ~running
        boundless, are_people = 1e8 * max(scale.max(), 1e6), self._own[judged.any(axis=0)].any()
        for span in _SPANS:
            before = now.copy()
            now[free] = _run(slope, now[free], span, scale.max())
            size = totals(abs(now))
            gone = size < 1e-9 * scale
            resting = gone | (totals(abs(now - before)) <= _AT_REST * size * min(span / 1e5, 1))
            running &= (size < boundless) & ~(gone & are_people)
            now[judged] = np.where(running[sets], now[judged], start[judged])
            if abs(now[free]).max() >= boundless:
                return start
            if (resting | ~running).all():
                break
        now[judged] = np.where(resting[sets], now[judged], start[judged])
        return now if (resting & running).any() else start


def _run(slope: Callable[[Floats, float], Floats], start: Floats, days: float, scale: float) -> Floats:
    band = 0 if len(start) > _DENSE_JACOBIAN_SIZE else None
    try:
        path = integrate(slope, start, np.array([days]), tolerance=1e-11, floor=1e-13 * scale, band=band)
    except InputError:
        raise Undefined("the population without infection could not be followed to a steady state.") from None
    return np.asarray(path[0])
