"""Early spread as a linear process: reproduction numbers, growth and the chance of fading out.

This is the next-generation method of Diekmann, Heesterbeek and Metz (1990). New infections and infected
births start a generation. Progress through the disease, and shedding into a reservoir, do not.
"""

import copy
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigs

from ode.arrays import Bools, Floats
from ode.errors import listed
from ode.mean_field.equations import Field
from ode.tables.distributions import classes
from ode.tables.strata import Strata
from ode.tables.tables import Rates, Tables
from ode.theory import Undefined

_DENSE_SIZE = 200
_MOST_GENERATIONS = 20_000


def require_infected(tables: Tables) -> None:
    """Refuse a scenario whose infected compartments do not hold the whole course of an infection."""
    if not tables.roles.infected.any():
        raise Undefined('no compartment counts as infected. List some under "infected".')
    if unlisted := tables.roles.unlisted:
        raise Undefined(
            f'infection passes through {listed(unlisted)}, which "infected" leaves out. Add it there.'
        )


def closure(start: Bools, spread: Callable[[Floats], Floats]) -> Bools:
    """Return all that a linear map with no negative entries off its diagonal reaches from the start."""
    while ((more := start | (spread(start.astype(np.float64)) > 0)) != start).any():
        start = more
    return start


class Invasion:
    """How a few infected people fare among the given others.

    Vectors are by cell and infected state. `_progress` and `_shedding` add up to the matrix -V of the
    next-generation method, for each cell, and `_infect` applies F.
    """

    def __init__(self, tables: Tables, rates: Rates, people: Floats) -> None:
        require_infected(tables)
        graph, roles, self._field = tables.graph, tables.roles, Field(tables)
        self._tables, self._rates, self._counts = tables, rates, people.sum(axis=0)
        self._infected = np.flatnonzero(roles.infected)
        within = np.eye(graph.width)[:, self._infected]
        contact = graph.contact >= 0
        new = contact & roles.infection[graph.flow]
        hazard = rates.rate.copy()
        if contact.any():
            hazard[:, contact] *= self._field.force(rates, self._counts)[:, graph.contact[contact]]
        if new.any() and self._counts.any() and not self._counts[:, graph.mixing].any():
            raise Undefined('without infection nobody is in "mixing", so a contact has no denominator.')
        leaves, enters = within[graph.source], within[graph.target]
        self._progress = np.einsum("ct,ts,tr->crs", hazard, leaves, enters - leaves)
        made = np.einsum("ct,ts,tr->crs", rates.rate, graph.per[:, self._infected], enters)
        self._shedding = made * roles.reservoir[self._infected, None]
        self._births = made - self._shedding
        self._children = tables.strata.sharing
        at_risk = (
            np.tensordot(self._field.susceptibility, people, 1)[:, graph.source[new]] * rates.rate[:, new]
        )
        flows = np.eye(len(graph.contact_flows))[graph.contact[new]]
        self.stakes = np.einsum("ct,tf,tr->cfr", at_risk, flows, enters[new])
        self._inhabited = self._counts.sum(axis=1, keepdims=True) > 0
        self._shape = (tables.strata.cells, len(self._infected))
        # Only the states between a new infection and a source bear on the next generation.
        links = (self._progress + self._shedding > 0).any(axis=0)
        infections = (
            self._births.any(axis=0)
            | (
                np.einsum(
                    "ct,tr,dts->rs", rates.rate[:, new], enters[new], rates.weight[:, graph.contact[new]]
                )
                > 0
            )[:, self._infected]
        )
        self._contagious = closure(infections.any(axis=0), lambda states: states @ links)
        self._between = self._contagious & closure(infections.any(axis=1), lambda states: links @ states)

    def _infect(self, infected: Floats) -> Floats:
        """Return the new infections a day that these infected people cause."""
        new = self._among_parts(_by_cell(self._births, infected * self._inhabited), self._children.T)
        if self.stakes.shape[1]:
            sources = np.zeros((*infected.shape[:-1], self._tables.graph.states))
            sources[..., self._infected] = infected
            new += np.einsum(
                "cfr,...cf->...cr", self.stakes, self._field.force(self._rates, self._counts, sources)
            )
        return new

    def _among_parts(self, values: Floats, matrix: Floats) -> Floats:
        """Apply a matrix over the groups to values by cell and state."""
        if not self._tables.strata.has_parts:
            return values
        return np.asarray(
            (matrix @ values.reshape(*values.shape[:-2], len(matrix), -1)).reshape(values.shape)
        )

    def _change(self, infected: Floats) -> Floats:
        return self._infect(infected) + _by_cell(self._progress + self._shedding, infected)

    def reproduction_number(self) -> float:
        """Return the spectral radius of the next-generation matrix."""
        used = self._inhabited[:, 0]
        if not used.any():
            raise Undefined("nobody is left.")
        if not self._between.any():
            return 0.0
        block = np.ix_(used, self._between, self._between)
        course = (self._progress + self._shedding)[block]
        if np.linalg.eigvals(course).real.max() > -1e-13:
            raise Undefined(
                "some who spread infection never stop, so it is infinite. Give them a way out or, if what "
                'they spread is no infection, list the real ones under "infected".'
            )
        stays = np.zeros_like(self._progress)
        stays[block] = np.linalg.inv(-course)
        return max(self._leading(lambda new: self._infect(_by_cell(stays, new))), 0.0)

    def critical_share(self) -> float:
        """Return the factor on the hosts at risk that takes the reproduction number from over 1 down to 1."""
        hosts = self._tables.roles.hosts[self._infected]
        if not (self._births.any() or self.stakes[..., ~hosts].any()):
            return 1 / self.reproduction_number()

        def excess(factor: float) -> float:  # vectors and infected births do not fall with immunity
            fewer = copy.copy(self)
            fewer.stakes = np.where(hosts, factor, 1) * self.stakes
            return fewer.reproduction_number() - 1

        if excess(0) >= 0:
            raise Undefined("infection persists however many are immune.")
        return float(brentq(excess, 0, 1))

    def growth_rate(self, seeds: Floats | None = None) -> float:
        """Return the rate at which infections grow, once their mix has settled.

        With `seeds`, which are people by cell and state, only the strains and places that they reach count.
        """
        kept = np.broadcast_to(self._inhabited, self._shape)
        if seeds is not None and seeds[:, self._infected].any():
            kept = closure(seeds[:, self._infected] > 0, self._change)
        if (kept & self._contagious).any():
            kept = kept & self._contagious
        faster = 2 * np.abs(self._progress).max() + 1
        return self._leading(lambda now: np.where(kept, self._change(now * kept), -faster * now))

    def _leading(self, apply: Callable[[Floats], Floats]) -> float:
        size = self._shape[0] * self._shape[1]
        if size <= _DENSE_SIZE:
            return float(
                np.linalg.eigvals(
                    apply(np.eye(size).reshape(size, *self._shape)).reshape(size, size)
                ).real.max()
            )
        start = np.linspace(1, 2, size)
        if not apply(start.reshape(self._shape)).any():
            return 0.0
        operator = LinearOperator(
            (size, size), lambda flat: apply(flat.reshape(self._shape)).ravel(), dtype=float
        )
        return float(eigs(operator, 1, which="LR", v0=start, ncv=40, tol=1e-10)[0][0].real)

    def fade_out(self, first_cases: Floats) -> float:
        """Return the chance that a multi-type branching process dies out, from people by cell and state."""
        if self.growth_rate(first_cases) < -1e-12:
            return 1.0
        multipliers, shares = classes(self._tables.scenario.individuals.infectiousness)
        weight = self._rates.weight[..., self._infected]
        leaving = -np.einsum("css->cs", self._progress)
        onward = self._progress + leaving[:, None, :] * np.eye(self._shape[1])
        survives = (
            np.ones((len(shares), *self._shape)) * self._contagious
        )  # by infectiousness, cell and state
        for _ in range(_MOST_GENERATIONS):
            mean = np.tensordot(shares, survives, 1)
            born = np.einsum("crs,cr->cs", self._births, self._among_parts(mean, self._children))
            sparks = (born + np.einsum("crs,cr->cs", self._shedding, mean))[None]
            if weight.shape[1]:
                influence = self._field.influence(self._counts, np.einsum("cfr,cr->cf", self.stakes, mean))
                sparks = sparks + multipliers[:, None, None] * np.einsum("cfs,cf->cs", weight, influence)
            previous, total = survives, sparks + leaving
            survives = (sparks + np.einsum("crs,kcr->kcs", onward, survives)) / np.where(total > 0, total, 1)
            if np.abs(survives - previous).max() < 1e-13:
                break
        dies = np.clip(1 - np.tensordot(shares, survives, 1), 0, 1)
        return _all_die(self._tables.strata, dies, first_cases[:, self._infected])


def _all_die(strata: Strata, dies: Floats, cases: Floats) -> float:
    """Return the chance that every first case's line dies out, given each one's, by cell and state.

    The cases of a broader group, place and state are shared among its parts with one uniform offset.
    """
    if not strata.has_parts:
        return float(np.prod(dies**cases))
    dies, cases = (values.reshape(len(strata.groups), -1) for values in (dies, cases))
    chance = 1.0
    for parts in (strata.broad == number for number in range(strata.broad.max() + 1)):
        ends = np.cumsum(cases[parts], axis=0)
        cuts = np.pad(np.sort(-ends % 1, axis=0), ((1, 1), (0, 0)), constant_values=((0, 1), (0, 0)))
        middles = (cuts[1:] + cuts[:-1]) / 2  # the split is the same for all offsets between two cuts
        splits = np.diff(np.floor(ends + middles[:, None]), axis=1, prepend=0)
        chance *= np.prod((np.diff(cuts, axis=0) * np.prod(dies[parts] ** splits, axis=1)).sum(axis=0))
    return float(chance)


def _by_cell(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("crs,...cs->...cr", matrices, vectors))
