"""Early spread as a linear process: reproduction numbers, growth and the chance of fading out.

This is the next-generation method of Diekmann, Heesterbeek and Metz (1990). New infections and infected
births start a generation. Progress through the disease, and shedding into a reservoir, do not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigs, splu

from ode.arrays import Bools, Floats, Ints
from ode.errors import listed
from ode.mean_field.equations import field_of
from ode.tables.distributions import classes
from ode.tables.rates import Rates
from ode.tables.strata import Strata
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.generations import DENSE_SIZE, Generations
from ode.theory.slopes import Linear, linearised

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

    Vectors are by cell and infected state, flattened. Progress and shedding add up to the matrix -V of the
    next-generation method, and `_infect` applies F. Live rates are read among those others, unless
    they are given as `linear`.
    """

    def __init__(self, tables: Tables, rates: Rates, people: Floats, linear: Linear | None = None) -> None:
        require_infected(tables)
        graph, roles = tables.graph, tables.roles
        self._field = field_of(tables)
        self._tables, self._rates, self._counts = tables, rates, people.sum(axis=0)
        self._infected = np.flatnonzero(roles.infected)
        self._shape = (tables.strata.cells, len(self._infected))
        new = (graph.contact >= 0) & roles.infection[graph.flow]
        if new.any() and self._counts[:, graph.people].any() and not self._counts[:, graph.mixing].any():
            raise Undefined('without infection nobody is in "mixing", so a contact has no denominator.')
        linear = linear or linearised(tables, rates, self._counts)
        matrices = Generations(tables, self._field, rates, linear, people)
        self._progress, self._shedding = matrices.progress, matrices.shedding
        self._births, self._direct = matrices.births, matrices.direct
        self._course = self._progress + self._shedding
        enters = np.eye(graph.width)[:, self._infected][graph.to_state[new]]
        rate, contact = linear.rate[:, new], graph.contact[new]
        at_risk = np.tensordot(self._field.susceptibility, people, 1)[:, graph.from_state[new]] * rate
        flows = np.eye(len(graph.contact_flows))[contact]
        # The new infections a day for each unit of force, by cell, contact flow and the state entered.
        self._per_force = np.einsum("ct,tf,tr->cfr", at_risk, flows, enters)
        self._environment = np.tile(self._infected >= graph.people.stop, self._shape[0])
        peopled = np.repeat(self._counts[:, graph.people].sum(axis=1) > 0, self._shape[1])
        self._inhabited = closure(peopled & ~self._environment, lambda x: self._course @ x + self._births @ x)
        # Only the states between a new infection and a source bear on the next generation.
        links = self._by_state(self._course > 0)
        by_contact = (enters.T * rate.sum(axis=0)) @ rates.weight.sum(axis=0)[contact]
        infections = self._by_state(self._births + self._direct) | (by_contact > 0)[:, self._infected]
        contagious = closure(infections.any(axis=0), lambda states: states @ links)
        between = contagious & closure(infections.any(axis=1), lambda states: links @ states)
        self._contagious, self._between = np.tile([contagious, between], self._shape[0])

    def _by_state(self, matrix: Any) -> Bools:
        """Return, by two infected states, whether a matrix links them in any cells."""
        found, (rows, columns) = np.zeros((self._shape[1],) * 2, bool), matrix.nonzero()
        found[rows % self._shape[1], columns % self._shape[1]] = True
        return found

    def _infect(self, infected: Floats, not_immune: Floats | float = 1.0) -> Floats:
        """Return the new infections a day that these infected people cause. Each column is a vector."""
        new = self._direct @ infected
        if self._per_force.shape[1]:
            sources = np.zeros((*infected.shape[1:], self._shape[0], self._tables.graph.states))
            sources[..., self._infected] = infected.T.reshape(*infected.shape[1:], *self._shape)
            force = self._field.force(self._rates, self._counts, sources)
            new = new + np.einsum("cfr,...cf->cr...", self._per_force, force).reshape(infected.shape)
        return np.asarray((not_immune * new.T).T + self._births @ (self._inhabited * infected.T).T)

    def _change(self, infected: Floats) -> Floats:
        return np.asarray(self._infect(infected) + self._course @ infected)

    @property
    def used(self) -> Ints:
        """The positions in a vector that bear on the next generation."""
        if not self._inhabited.any():
            raise Undefined("nobody is left.")
        return np.flatnonzero(self._inhabited & self._between)

    def reproduction_number(self, not_immune: Floats | float = 1.0) -> float:
        """Return the spectral radius of the next-generation matrix, with a vector of factors on infection."""
        if not len(used := self.used):
            return 0.0
        stays = _inverse(-self._course[used][:, used])

        def next_generation(new: Floats) -> Floats:
            present = np.zeros(new.shape)
            present[used] = stays(new[used])
            return self._infect(present, not_immune)

        return max(self._leading(next_generation), 0.0)

    def critical_share(self) -> float:
        """Return the factor on the hosts at risk that takes the reproduction number from over 1 down to 1."""
        hosts = self._tables.roles.hosts[self._infected]
        flat = np.tile(hosts, self._shape[0])
        infects_others = self._per_force[..., ~hosts].any() or self._direct.sum(axis=1)[~flat].any()
        if not (self._births.sum() or infects_others):
            return 1 / self.reproduction_number()

        def excess(factor: float) -> float:  # vectors and infected births do not fall with immunity
            return self.reproduction_number(np.where(flat, factor, 1)) - 1

        if excess(0) >= 0:
            raise Undefined("infection persists however many are immune.")
        return float(brentq(excess, 0, 1))

    def growth_rate(self, seeds: Floats) -> float:
        """Return the rate at which infections grow, once their mix has settled.

        `seeds` are people by cell and state. If any are infected, only what they reach counts.
        """
        kept = self._inhabited
        if seeds[:, self._infected].any():
            kept = closure(seeds[:, self._infected].ravel() > 0, self._change)
        if (kept & self._contagious).any():
            kept = kept & self._contagious
        faster = 2 * abs(self._progress).max() + 1
        return self._leading(lambda now: np.where(kept, self._change((kept * now.T).T).T, -faster * now.T).T)

    def can_grow(self, seeds: Floats) -> bool:
        """Say whether `growth_rate` is above zero."""
        return self.growth_rate(seeds) > 0

    def _leading(self, apply: Callable[[Floats], Floats]) -> float:
        if (size := len(self._inhabited)) <= DENSE_SIZE:
            return float(np.linalg.eigvals(apply(np.eye(size))).real.max())
        if not apply(start := np.linspace(1, 2, size)).any():
            return 0.0
        operator = LinearOperator((size, size), lambda flat: apply(flat.ravel()), dtype=float)
        return float(eigs(operator, 1, which="LR", v0=start, ncv=40, tol=1e-10)[0][0].real)

    def fade_out(self, first_cases: Floats) -> float:
        """Return the chance that a multi-type branching process dies out, from people by cell and state.

        The environment has no chance in it. In place of a chance of surviving, each unit of it has the mean
        number of the surviving lines that it starts.
        """
        if self.growth_rate(first_cases) < -1e-12:
            return 1.0
        multipliers, shares = classes(self._tables.individuals.infectiousness)
        weight, leaving = self._rates.weight[..., self._infected], -self._progress.diagonal()
        if (self._environment & self._inhabited & self._contagious & (leaving <= 0)).any():
            raise Undefined("what is shed into the environment never goes away.")
        others = (self._births + self._shedding + self._direct).T
        survives = np.ones((len(shares), 1)) * self._contagious  # by infectiousness, then cell and state
        for _ in range(_MOST_GENERATIONS):
            mean = shares @ survives
            offspring = (others @ mean)[None]
            if weight.shape[1]:
                per_force = np.einsum("cfr,cr->cf", self._per_force, mean.reshape(self._shape))
                by_contact = np.einsum("cfs,cf->cs", weight, self._field.influence(self._counts, per_force))
                offspring = offspring + multipliers[:, None] * by_contact.ravel()
            previous, total = survives, offspring * ~self._environment + leaving
            onward = (self._progress.T @ survives.T).T + leaving * survives
            survives = (offspring + onward) / np.where(total > 0, total, 1)
            if (np.abs(survives - previous) < 1e-13 * np.maximum(survives, 1)).all():
                break
        mean, cases = shares @ survives, first_cases[:, self._infected].ravel()
        by_people = (x.reshape(self._shape) for x in (np.clip(1 - mean, 0, 1), cases * ~self._environment))
        return all_die(self._tables.strata, *by_people) * float(np.exp(-mean @ (cases * self._environment)))


def _inverse(leaving: Any) -> Callable[[Floats], Floats]:
    """Return the map from new cases to the days that they spend in each state."""
    try:
        solve = splu(leaving.tocsc()).solve if sparse.issparse(leaving) else np.linalg.inv(leaving).__matmul__
        days = solve(np.ones(leaving.shape[0]))
    except (RuntimeError, np.linalg.LinAlgError):
        days = np.zeros(leaving.shape[0])
    finite = days * np.minimum(leaving.diagonal(), 1) < 1e13 * max(abs(leaving).max(), 1)
    if not ((days > 0) & finite).all():
        raise Undefined(
            "some who spread infection never stop, so it is infinite. Give them a way out or, if what "
            'they spread is no infection, list the real ones under "infected".'
        )
    return solve


def all_die(strata: Strata, dies: Floats, cases: Floats) -> float:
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
