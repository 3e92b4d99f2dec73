"""The outbreaks in one layer's cliques, or along its edges, while no infection comes from outside."""

from typing import Any

import numpy as np
from scipy import sparse

from ode.arrays import Array, Floats, Ints
from ode.mean_field.cliques.closure import OUTSIDE, Closure
from ode.mean_field.cliques.start import first_cliques
from ode.tables.tables import Tables

_TRACE = 1e-10  # of a cell's people, put in each state to see who their mates would be


def _spontaneous(tables: Tables) -> Ints:
    """Return the transitions that need no contact. Those at risk are held where they are."""
    graph = tables.graph
    at_risk = np.isin(graph.from_state, graph.from_state[graph.contact >= 0])
    return np.flatnonzero(~at_risk & (graph.from_state != graph.outside))


def progress_of(tables: Tables, rate: Floats) -> Floats:
    """Return the generator of a case's own progress, by cell, the state left and the state entered."""
    graph = tables.graph
    moves = _spontaneous(tables)
    left, entered = (
        graph.one_hot(x[moves]) * tables.roles.infected for x in (graph.from_state, graph.to_state)
    )
    return np.asarray(np.einsum("ct,ta,tb->cab", rate[:, moves], left, entered - left))


class LocalOutbreaks:
    """One layer, whose states are by block and composition.

    Attributes:
        rate: By cell and transition.
        weight: By cell, contact and state.
        course: The rates from each state, a column, to each other.
    """

    def __init__(self, tables: Tables, closure: Closure, rate: Floats, weight: Floats) -> None:
        self._tables, self.closure, self.rate, self.weight = tables, closure, rate, weight
        self._cells, self._compositions = np.flatnonzero(closure.member), closure.compositions
        self._size = closure.shape[0] * self._compositions.count
        graph, self.course = tables.graph, sparse.csr_array((self._size,) * 2)
        for transition in (*_spontaneous(tables), *closure.own):
            ends = [graph.from_state[transition], graph.to_state[transition]]
            if np.ptp(closure.kind[self._cells[0], ends]):
                before, after = (self._states(self._cells, state) for state in ends)
                hazard = self._hazards(transition)
                self.course += _matrix(hazard, after, before, self.course.shape)
                self.course -= _matrix(hazard, before, before, self.course.shape)

    def _states(self, cell: Array, state: Array) -> Ints:
        """Return the states in which someone of each cell is in this state, by cell and their mates."""
        whole = self._compositions.whole[:, self.closure.kind[cell, state]].T
        return np.asarray(self.closure.block[cell, None] * self._compositions.count + whole)

    def _hazards(self, transition: int) -> Floats:
        """Return the rate at which such a clique makes a transition, by member cell and mates."""
        closure, graph, mates = self.closure, self._tables.graph, self._compositions.mates
        facing = 1 + mates[:, closure.kind[self._cells, graph.from_state[transition]]].T
        hazards = facing * self.rate[self._cells, transition, None]
        if graph.contact[transition] >= 0:
            sources = closure.by_kind(self.weight[:, graph.contact[transition]]) @ mates.T
            hazards *= sources[closure.block[self._cells]] * closure.pair_rate[self._compositions.size]
        return np.asarray(hazards)

    def infections(self, new: Ints) -> Any:
        """Return the cases a day, by their cell and these transitions, from each state."""
        found = sparse.csr_array((self._tables.strata.cells * len(new), self._size))
        for position in np.flatnonzero(np.isin(new, self.closure.own)):
            states = self._states(self._cells, self._tables.graph.from_state[new[position]])
            types = self._cells[:, None] * len(new) + position
            found += _matrix(self._hazards(new[position]), types, states, found.shape)
        return found

    def mates(self, counts: Floats, not_immune: float = 1.0) -> Floats:
        """Return the chance of each composition of someone's mates, by their cell, among these people."""
        closure, compositions, graph = self.closure, self._compositions, self._tables.graph
        traced = counts + _TRACE * (counts.sum(axis=1, keepdims=True) + 1)
        cliques = first_cliques(self._tables, closure, traced)
        own = closure.kind[:, graph.from_state[closure.own[0]]]
        chance = compositions.members(cliques)[closure.block, :, own]
        absent = closure.by_kind(counts) <= 0
        chance *= (absent @ compositions.mates.T == 0)[closure.block] * closure.member[:, None]
        chance /= np.maximum(chance.sum(axis=1, keepdims=True), 1e-300)
        if not_immune == 1:
            return np.asarray(chance)
        # Seen from a member who is immune, the mates' compositions are whole ones.
        immune, vaccinated = closure.shape[1] - 1, np.full(len(chance), 1 - not_immune)
        cliques = np.zeros((len(chance), compositions.count))
        cliques[:, compositions.whole[:, immune]] = chance
        for kind in range(immune):
            cliques = compositions.moved(cliques, kind, immune, vaccinated)
        return cliques[:, compositions.whole[:, immune]]

    def started(self, counts: Floats, not_immune: float, cell: Array, state: Array, layer: Array) -> Any:
        """Return the outbreaks that some cases start, a column for each. They caught it in these layers."""
        closure, degrees = self.closure, self.closure.degrees
        mean, excess = (degrees.mean, degrees.excess) if degrees else (1.0, 0.0)
        number = np.where(layer == self._tables.graph.layer[closure.own[0]], excess, mean)
        number *= closure.kind[cell, state] != OUTSIDE
        outbreaks = number[:, None] * self.mates(counts, not_immune)[cell]
        cases = np.arange(len(cell))[:, None]
        return _matrix(outbreaks, self._states(cell, state), cases, (self._size, len(cell)))


def _matrix(values: Floats, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    values, rows, columns = np.broadcast_arrays(values, rows, columns)
    some = values != 0
    return sparse.csr_array((values[some], (rows[some], columns[some])), shape)
