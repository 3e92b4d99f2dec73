"""The mean field: how many people a day make each transition, given how many are in each state.

People are held by class of susceptibility, cell and state, behind any number of batch axes. The
arithmetic accepts complex numbers, which gives the theory exact derivatives.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ode.arrays import Array, Floats
from ode.mean_field.mixing import NOBODY, MixedLayer
from ode.schema.parts import Individuals
from ode.tables.distributions import classes
from ode.tables.rates import Rates
from ode.tables.tables import Tables


class Sparse(NamedTuple):
    """A sparse matrix, as the row, the column and the value of each entry."""

    row: Array
    column: Array
    value: Floats


class Maps(NamedTuple):
    """The linear parts of a `Field` with no live rates. A state is flat, by class, cell and column."""

    mixing: Sparse  # from a state to the mixing people present, by contact, pool and place
    present: Sparse  # from residents by contact and cell to those present
    density: Floats  # by contact, pool and place
    force_from: Sparse  # from the sources per person there, to the force of infection by contact and cell
    carriers: Sparse  # from a state to those who can move, by class, cell and transition
    fixed: Floats  # and what is added to those
    contact: Array  # by transition, its contact or -1
    effect: Sparse  # from the moves to the change in the state


class Field:
    """The right-hand side of a scenario's ODE.

    Attributes:
        layers: How each one mixes.
        shape: Classes, cells and states.
        change: By transition and column of a record, what one move adds there, in the mover's own cell.
        arrivals: What migrations add in other cells, from cell and transition to cell and state. Or `None`.
    """

    def __init__(self, tables: Tables, individuals: Individuals | None = None) -> None:
        """`individuals` take the place of the scenario's."""
        graph, strata = tables.graph, tables.strata
        self._tables, self._graph, self._strata, self._newborn = tables, graph, strata, tables.newborn
        self.layers = [MixedLayer(layer, strata, graph) for layer in tables.layers]
        self.susceptibility, self.class_shares = classes((individuals or tables.individuals).susceptibility)
        self.shape = (len(self.class_shares), strata.cells, graph.states)
        source, target = graph.one_hot(graph.from_state), graph.one_hot(graph.to_state)
        flows = np.eye(tables.columns - graph.states)[graph.column - graph.states] * graph.counted[:, None]
        self.change: Floats = np.hstack([target * (graph.migration < 0)[:, None] - source, flows])
        self._migrating = np.flatnonzero(graph.migration >= 0)
        self.arrivals = None
        if len(self._migrating):
            cells = tables.destination[graph.migration[self._migrating]].T
            ends = (cells * graph.states + graph.to_state[self._migrating]).ravel()
            size = (strata.cells * graph.states, len(ends))
            self.arrivals = sparse.csr_array((np.ones(len(ends)), (ends, range(len(ends)))), size)
        self._output = tables.program.output_of[graph.flow]
        self._live = np.flatnonzero(self._output >= 0)
        self._own = np.where(tables.uses_susceptibility[graph.flow], self.susceptibility[:, None, None], 1.0)
        self._carriers = (source + graph.per).T.copy()
        self._inflow = graph.from_state == graph.outside
        self._fixed = 1.0 * (self._inflow & ~graph.per.any(axis=1))
        self._has_fixed = bool(self._fixed.any())
        self._mixing = 1.0 * graph.mixing[:, None]
        self._plain = 1.0 * (graph.contact < 0)
        self._spread = 1.0 * (graph.contact == np.arange(len(graph.contact_flows))[:, None])
        self._alike = self.shape[:2] == (1, 1)
        each = np.array([layer.contacts[0, 0] for layer in tables.layers])[graph.contact_layer, None]
        self._even_contacts = each * strata.density[0] * self._spread

    def spread(self, counts: Floats) -> Floats:
        """Split people by cell and state over the classes."""
        return np.asarray(self.class_shares[:, None, None] * counts)

    def force(self, rates: Rates, counts: Array, sources: Array | None = None) -> Array:
        """Return the factor on each contact's rate, by cell and contact.

        `counts` are the people by cell and state. `sources`, if given, replace them in the numerator.
        """
        weighted = (rates.weight * (counts if sources is None else sources)[..., None, :]).sum(axis=-1)
        return self._by_layer(MixedLayer.force, weighted, counts)

    def influence(self, counts: Floats, stakes: Floats) -> Floats:
        """Return how much one source in each cell adds to the sum of `stakes` times `force`.

        This is the transpose of `force`. Both arrays are by cell and contact.
        """
        return self._by_layer(MixedLayer.influence, stakes, counts)

    def _by_layer(self, apply: Callable[..., Array], values: Array, counts: Array) -> Array:
        """Apply a layer's method to the values of its own contacts, which are along the last axis."""
        if len(self.layers) == 1:
            return apply(self.layers[0], values, counts)
        pairs = enumerate(self._graph.contact_layer)
        return np.concatenate(
            [apply(self.layers[n], values[..., [own]], counts) for own, n in pairs], axis=-1
        )

    def outputs(self, rates: Rates, people: Array, time: float | None = None) -> Array | None:
        """Return the program's outputs by cell and output, if there are any."""
        if not self._tables.program.outputs:
            return None
        counts = people[..., 0, :, :] if self.shape[0] == 1 else people.sum(axis=-3)
        return self._tables.live.at(rates.constants, counts, rates.time if time is None else time)

    def live_rates(self, rates: Rates, outputs: Array | None) -> Array:
        """Return the rates by cell and transition, with their live factors. An unusable one is zero."""
        if outputs is None:
            return rates.rate
        factors = np.ones((*outputs.shape[:-1], len(self._output)), outputs.dtype)
        live = outputs[..., self._output[self._live]]
        factors[..., self._live] = np.where((live.real >= 0) & (live.real < np.inf), live, 0)
        return np.asarray(rates.rate * factors)

    def facing(self, people: Array) -> Array:
        """Return, by class, cell and transition, the people who can make it. A fixed inflow has one."""
        return np.asarray(people @ self._carriers + self._fixed)

    def flux(self, rates: Rates, people: Array, outputs: Array | None) -> Array:
        """Return the moves a day, by class, cell and transition."""
        return self.flux_under(rates, people, outputs, self.by_transition(rates, people))

    def by_transition(self, rates: Rates, people: Array) -> Array:
        """Return `force` to broadcast by class, cell and transition, with 1 where there is no contact."""
        if not len(self._spread):
            factor = np.zeros(1)
        elif self._alike:  # the same formula with one cell, in a third of the time
            mixing = people @ self._mixing
            prevalence = people @ rates.weight[0].T * (mixing.real > 0) / (mixing + NOBODY)
            factor = prevalence @ self._even_contacts
        else:
            factor = (self.force(rates, people.sum(axis=-3)) @ self._spread)[..., None, :, :]
        return np.asarray(factor + self._plain)

    def flux_under(self, rates: Rates, people: Array, outputs: Array | None, force: Array) -> Array:
        """Like `flux`, under a given force."""
        rate = rates.rate if outputs is None else self.live_rates(rates, outputs)[..., None, :, :]
        return self._as_they_arrive(rate * self._weighted_carriers(people) * force)

    def mean_susceptibility(self, people: Floats) -> Floats:
        """Return the mean of people's own factors on each transition, by cell and transition."""
        facing = np.maximum(self.facing(people), NOBODY)
        return np.asarray((facing * self._own).sum(axis=0) / facing.sum(axis=0))

    def _weighted_carriers(self, people: Array) -> Array:
        """Like `facing`, with each class's own factor."""
        carriers = people @ self._carriers
        if self.shape[0] > 1:  # newcomers draw their own class, and inherit none
            parents = carriers[..., self._inflow].sum(axis=-3, keepdims=True)
            carriers[..., self._inflow] = parents * self.class_shares[:, None, None]
            carriers *= self._own
        if self._has_fixed:
            carriers = carriers + self._fixed * self.class_shares[:, None, None]
        return np.asarray(carriers)

    def _as_they_arrive(self, flux: Array) -> Array:
        """Shift births from the parents' cells to the children's, in place."""
        if len(self._newborn):
            births = flux[..., self._graph.births]
            by_group = births.reshape(*births.shape[:-2], *self._strata.shape, -1)
            by_child = np.einsum("...gpt,tgh->...hpt", by_group, self._newborn)
            flux[..., self._graph.births] = by_child.reshape(births.shape)
        return flux

    def maps(self) -> Maps:
        """Return the linear parts, by applying each to every unit vector."""
        people = _units(*self.shape[:2], self._tables.columns)[..., self._graph.real]
        moves = _units(*self.shape[:2], len(self._graph.from_state))
        fixed = self._fixed * self.class_shares[:, None, None] * np.ones((self.shape[1], 1))
        layers = [self.layers[number] for number in self._graph.contact_layer] or self.layers
        mixing = [x.present(people.sum(axis=1) @ self._mixing) for x in layers]
        return Maps(
            mixing=_sparse(np.hstack(mixing)),
            present=_side_by_side([x.present(_units(self.shape[1], 1)) for x in layers]),
            density=np.tile(self._strata.density, sum(x.shape[1] for x in mixing)),
            force_from=_side_by_side(
                [x.force_from(_units(*y.shape[1:])) for x, y in zip(layers, mixing, strict=True)]
            ),
            carriers=_sparse(self._weighted_carriers(people) - fixed),
            fixed=fixed.ravel(),
            contact=self._graph.contact,
            effect=_sparse(self.effect(self._as_they_arrive(moves), None)),
        )

    def slope(self, rates: Rates, people: Array, outputs: Array | None = None) -> Array:
        """Return the change a day, by class, cell and column of a record."""
        outputs = self.outputs(rates, people) if outputs is None else outputs
        return self.effect(self.flux(rates, people, outputs), outputs)

    def effect(self, flux: Array, outputs: Array | None) -> Array:
        """Return the `slope` that these moves, and the environment's changes, amount to."""
        graph, slope = self._graph, np.asarray(flux @ self.change)
        if self.arrivals is not None:
            arriving = self.arrivals @ flux[..., self._migrating].reshape(-1, self.arrivals.shape[1]).T
            slope[..., graph.real] += arriving.T.reshape(*flux.shape[:-1], -1)
        if outputs is not None and self._tables.scenario.environment:  # which is spread over the classes too
            changes = outputs[..., None, : self._strata.shape[1], self._tables.program.rates :]
            slope[..., : changes.shape[-2], graph.environment] = changes * self.class_shares[:, None, None]
        return slope

    def derivative(self, rates: Rates, people: Array) -> Array:
        """Return the change a day in the people of each class, cell and state."""
        return self.slope(rates, people)[..., : self.shape[2]]


def field_of(tables: Tables) -> Field:
    """Return a scenario's `Field`, which is built only once."""
    return tables.derived.once("field", lambda: Field(tables))


def _units(*shape: int) -> Floats:
    return np.eye(math.prod(shape)).reshape(-1, *shape)


def _sparse(images: Floats) -> Sparse:
    """Return the matrix that takes the unit vectors to these."""
    flat = images.reshape(len(images), -1)
    column, row = np.nonzero(flat)
    return Sparse(row.astype(np.uint32), column.astype(np.uint32), flat[column, row])


def _side_by_side(blocks: list[Floats]) -> Sparse:
    """Like `_sparse`, for several maps, which each have their own part of the vector and of its image."""
    return _sparse(linalg.block_diag(*(images.reshape(len(images), -1) for images in blocks)))
