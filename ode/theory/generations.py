"""The matrices of the next-generation method. Their rows and columns are by cell and infected state.

Small ones are dense, which is quicker, and large ones sparse.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ode.arrays import Floats
from ode.mean_field.equations import Field
from ode.tables.program import EVERY_GROUP
from ode.tables.rates import Rates
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.slopes import Linear, infected_reads

DENSE_SIZE = 200
_MOST_LINKS = 4_000_000


class Generations:
    """What a few infected people do a day among the given others, apart from infecting by contact.

    Attributes:
        progress: Their passage from one infected state or cell to another, and their leaving.
        shedding: What they add to reservoirs.
        births: Their infected children.
        direct: The infections by flows whose rate names them.
    """

    def __init__(self, tables: Tables, field: Field, rates: Rates, linear: Linear, people: Floats) -> None:
        self._tables, graph, roles = tables, tables.graph, tables.roles
        self._infected, counts = np.flatnonzero(roles.infected), people.sum(axis=0)
        self._size, self._cells = len(counts) * len(self._infected), np.arange(len(counts))[:, None]
        self._column = graph.with_ends(np.where(roles.infected, np.cumsum(roles.infected) - 1, -1), -1, -1)
        hazard, contact = linear.rate.copy(), graph.contact >= 0
        if contact.any():
            hazard[:, contact] *= field.force(rates, counts)[:, graph.contact[contact]]
        ends = np.array([tables.destinations(flow) for flow in graph.flow], int).reshape(-1, len(counts)).T
        sources = self._at(self._cells, graph.from_state)
        self.progress = self._matrix(self._at(ends, graph.to_state), sources, hazard)
        self.progress -= self._matrix(sources, sources, hazard)
        self.shedding = self.births = self.direct = self._matrix(sources[:0], 0, 0.0)
        for birth in graph.births.tolist():
            parents = self._at(self._cells, np.flatnonzero(graph.per[birth]))
            newborn = self._at(self._cells, graph.to_state[birth])
            made = self._matrix(newborn, parents, linear.rate[:, [birth]])
            self._add_inflow(birth, self._to_children(birth, made))
        if linear.entering.any() or linear.environment.any():
            self._add_live(field, linear, people)

    def _add_live(self, field: Field, linear: Linear, people: Floats) -> None:
        graph, facing = self._tables.graph, field.facing(people)
        for transition in np.flatnonzero(linear.entering.any(axis=(0, 2))).tolist():
            rows, slopes = self._at(self._cells, graph.to_state[transition]), linear.entering[:, transition]
            if graph.from_state[transition] != graph.outside:
                at_risk = field.susceptibility @ facing[..., transition]
                self.direct = self.direct + self._by_reads(rows, at_risk[:, None] * slopes)
            elif transition in graph.births:
                made = self._by_reads(rows, facing[..., [transition]].sum(axis=0) * slopes)
                self._add_inflow(transition, self._to_children(transition, made))
            else:
                self._add_inflow(transition, self._by_reads(rows, slopes))
        for state, slopes in enumerate(linear.environment.swapaxes(0, 1), graph.people.stop):
            change = self._by_reads(self._at(self._cells[: len(slopes)], state), slopes)
            everywhere = np.arange(self._size)
            own = self._matrix(everywhere, everywhere, change.diagonal())
            if (change - own).min() < 0:
                name = graph.names[graph.compartment[state]]
                raise Undefined(f"infection lowers {name}, which also carries it.")
            self.progress, self.shedding = self.progress + own, self.shedding + (change - own)

    def _add_inflow(self, transition: int, made: Any) -> None:
        if self._tables.roles.reservoir[self._tables.graph.to_state[transition]]:
            self.shedding = self.shedding + made
        else:
            self.births = self.births + made

    def _to_children(self, birth: int, made: Any) -> Any:
        """Shift a matrix's rows from the parent's group to the child's."""
        if not len(self._tables.newborn):
            return made
        groups = self._tables.newborn[self._tables.graph.births.tolist().index(birth)]
        return sparse.kron(groups.T, sparse.eye_array(self._size // len(groups)), "csr") @ made

    def _by_reads(self, rows: Any, slopes: Floats) -> Any:
        """Return the matrix of slopes by cell and read, which go to these rows."""
        (groups, places), total = self._tables.strata.shape, self._matrix(rows[:0], 0, 0.0)
        for register, slope in zip(infected_reads(self._tables), slopes.T, strict=True):
            if slope.any():
                kind, (first, end, group) = self._tables.program.operations[register]
                homes = np.arange(places)[None] if kind == "total" else self._cells[: len(slope)] % places
                if len(slope) * homes.shape[1] * groups > _MOST_LINKS:
                    raise Undefined("a rate links too many groups and places to each other.")
                among = np.arange(groups) if group == EVERY_GROUP else np.array([group])
                read = self._at((homes[..., None] + places * among)[..., None], np.arange(first, end))
                total = total + self._matrix(rows, read.reshape(len(read), -1), slope[:, None])
        return total

    def _at(self, cells: Any, states: Any) -> Any:
        """Return the positions of states in cells; or -1, for a state that is not infected."""
        return np.where(self._column[states] >= 0, cells * len(self._infected) + self._column[states], -1)

    def _matrix(self, rows: Any, columns: Any, values: Any) -> Any:
        """Return the sum of these entries, without those at -1."""
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        if self._size > DENSE_SIZE:
            return sparse.csr_array((values[kept], (rows[kept], columns[kept])), (self._size, self._size))
        flat = np.bincount(rows[kept] * self._size + columns[kept], values[kept], self._size**2)
        return flat.astype(float).reshape(self._size, self._size)
