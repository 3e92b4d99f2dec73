"""Early spread as a linear process: reproduction numbers, growth and the chance of fading out."""

import copy
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigs

from ode.arrays import Floats
from ode.distributions import classes
from ode.field import Field
from ode.tables.tables import Rates, Tables
from ode.theory import Undefined

_DENSE_SIZE = 200
_MOST_GENERATIONS = 20_000


def disease_free(tables: Tables) -> Floats:
    """Return everyone in the first compartment, by class, cell and state."""
    counts = np.zeros((tables.strata.cells, tables.graph.states))
    counts[:, 0] = tables.scenario.population * tables.strata.shares.ravel()
    return Field(tables).spread(counts)


class Invasion:
    """How a few infected people fare among the given others.

    Vectors are by cell and infected state. `progress` is the matrix -V of the next-generation method,
    for each cell, and `infect` applies F.
    """

    def __init__(self, tables: Tables, rates: Rates, people: Floats) -> None:
        graph, self._field = tables.graph, Field(tables)
        if not graph.infected.any():
            raise Undefined('no compartment counts as infected. List some under "infected".')
        if graph.infected[0]:
            raise Undefined("the first compartment counts as infected, but must hold the susceptible people.")
        self._tables, self._rates, self._counts = tables, rates, people.sum(axis=0)
        self._infected = np.flatnonzero(graph.infected)
        within = np.eye(graph.states + 2)[:, self._infected]
        contact, new = graph.contact >= 0, graph.infection[graph.flow]
        hazard = rates.rate.copy()
        if contact.any():
            hazard[:, contact] *= self._field.force(rates, self._counts)[:, graph.contact[contact]]
        leaves, enters = within[graph.source], within[graph.target]
        self.progress = np.einsum("ct,ts,tr->crs", hazard, leaves, enters - leaves)
        inflow = graph.per[:, self._infected]  # people who are born infected count as new infections
        self._births = np.einsum("ct,ts,tr->crs", rates.rate, inflow, enters)
        at_risk = (
            np.tensordot(self._field.susceptibility, people, 1)[:, graph.source[new]] * rates.rate[:, new]
        )
        flows = np.eye(len(graph.contact_flows))[graph.contact[new]]
        self._stakes = np.einsum("ct,tf,tr->cfr", at_risk, flows, enters[new])
        self._inhabited = self._counts.sum(axis=1, keepdims=True) > 0
        self._shape = (tables.strata.cells, len(self._infected))

    def infect(self, infected: Floats) -> Floats:
        """Return the new infections a day that these infected people cause."""
        new = np.einsum("crs,...cs->...cr", self._births, infected * self._inhabited)
        if self._stakes.shape[1]:
            sources = np.zeros((*infected.shape[:-1], self._tables.graph.states))
            sources[..., self._infected] = infected
            new += np.einsum(
                "cfr,...cf->...cr", self._stakes, self._field.force(self._rates, self._counts, sources)
            )
        return np.asarray(new)

    def reproduction_number(self) -> float:
        """Return the spectral radius of the next-generation matrix."""
        used = self._inhabited[:, 0]
        if not used.any():
            raise Undefined("nobody is left.")
        if np.linalg.eigvals(self.progress[used]).real.max() > -1e-13:
            raise Undefined("some infected people never stop being infected, so it is infinite.")
        stays = np.zeros_like(self.progress)
        stays[used] = np.linalg.inv(-self.progress[used])
        return max(self._leading(lambda new: self.infect(np.einsum("crs,...cs->...cr", stays, new))), 0.0)

    def critical_share(self) -> float:
        """Return the factor on those at risk that takes the reproduction number from over 1 down to 1."""
        if not self._births.any():
            return 1 / self.reproduction_number()

        def excess(factor: float) -> float:  # shedding and infected births do not fall with immunity
            fewer = copy.copy(self)
            fewer._stakes = factor * self._stakes
            return fewer.reproduction_number() - 1

        if excess(0) >= 0:
            raise Undefined("infection persists however many are immune.")
        return float(brentq(excess, 0, 1))

    def growth_rate(self) -> float:
        """Return the rate at which infections grow, once their mix has settled."""
        fastest = np.abs(self.progress).max() + 1
        progress = np.where(self._inhabited[..., None], self.progress, -fastest * np.eye(self._shape[1]))
        return self._leading(lambda now: self.infect(now) + np.einsum("crs,...cs->...cr", progress, now))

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
        multipliers, shares = classes(self._tables.scenario.individuals.infectiousness)
        weight = self._rates.weight[..., self._infected]
        leaving = -np.einsum("css->cs", self.progress)
        onward = self.progress + leaving[:, None, :] * np.eye(self._shape[1])
        survives = np.ones((len(shares), *self._shape))  # by infectiousness, cell and state
        for _ in range(_MOST_GENERATIONS):
            mean = np.tensordot(shares, survives, 1)
            sparks = np.einsum("crs,cr->cs", self._births, mean)[None]
            if weight.shape[1]:
                influence = self._field.influence(self._counts, np.einsum("cfr,cr->cf", self._stakes, mean))
                sparks = sparks + multipliers[:, None, None] * np.einsum("cfs,cf->cs", weight, influence)
            previous, total = survives, sparks + leaving
            survives = (sparks + np.einsum("crs,kcr->kcs", onward, survives)) / np.where(total > 0, total, 1)
            if np.abs(survives - previous).max() < 1e-13:
                break
        dies = np.clip(1 - np.tensordot(shares, survives, 1), 0, 1)
        return float(np.prod(dies ** first_cases[:, self._infected]))
