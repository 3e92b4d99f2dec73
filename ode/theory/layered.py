"""Early spread through cliques and graphs, as a linear process.

A case starts an outbreak in each of their cliques, and along each edge, that they did not catch it from. Its
course is the master equation of `ode.mean_field.cliques`, with no infection from outside. A *type* of case is
a cell and the transition that infected them, which names the layer. So one matrix, by two types, holds the
cases that follow from each: in the whole of those outbreaks, and directly in the mixed layers.

R* goes from home to home (Ball, Mollison and Scalia-Tomba 1997). All who catch it in another clique's
outbreak count towards the home that started it (Pellis, Ferguson and Fraser 2009).
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from ode.arrays import Array, Bools, Floats
from ode.mean_field.cliques.closure import Closure, closures_of
from ode.mean_field.equations import field_of
from ode.tables.rates import Rates
from ode.tables.tables import Tables
from ode.theory import Undefined
from ode.theory.layered_fade_out import dying_out
from ode.theory.local_outbreaks import LocalOutbreaks, progress_of
from ode.theory.reproduction import all_die, require_infected
from ode.theory.slopes import Linear, linearised

_MOST_TYPES = 2000
_MOST_NUMBERS = 50_000_000
_NEVER_STOP = "some who spread infection never stop, so it is infinite. Give them a way out."


def homes_of(tables: Tables) -> Closure | None:
    """Return the layer that R* is for: of the cliques that hold most people, the smallest."""
    cliques = (each for each in closures_of(tables) if each.layer.kind == "cliques")
    return min(cliques, key=lambda each: (-round(each.people), each.seats @ each.sizes), default=None)


class LayeredInvasion:
    """The counterpart of `Invasion`, where the layered ODE is exact."""

    def __init__(self, tables: Tables, rates: Rates, people: Floats, linear: Linear | None = None) -> None:
        _require_plain_infection(tables, rates)
        graph, cells = tables.graph, tables.strata.cells
        self._tables, self._rates, self._counts = tables, rates, people.sum(axis=0)
        self._rate = (linear or linearised(tables, rates, self._counts)).rate
        self._new = np.flatnonzero((graph.contact >= 0) & tables.roles.infection[graph.flow])
        if cells * max(len(self._new), graph.states) > _MOST_TYPES:
            raise Undefined(
                f"with layers, groups × places × states or contacts may be {_MOST_TYPES:,} at most."
            )
        self._layers = [
            LocalOutbreaks(tables, closure, self._rate, rates.weight) for closure in _with_immune(tables)
        ]
        # A state is a cell and the state of one case, or else a block and the composition of a clique.
        progress = sparse.block_diag([sparse.csr_array(x.T) for x in progress_of(tables, self._rate)])
        self._course = sparse.block_diag([progress, *(x.course for x in self._layers)], format="csr")
        self._mixed = self._mixed_infections()
        infections = [self._mixed.reshape(-1, cells * graph.states)]
        self._infections = sparse.hstack(infections + [x.infections(self._new) for x in self._layers]).tocsr()
        self._matters = _reached(self._course, abs(self._infections).sum(axis=0).reshape(-1) > 0)

    def _mixed_infections(self) -> Floats:
        """Return the cases a day in the mixed layers, by their type, and the cell and state of a source."""
        graph, counts, new = self._tables.graph, self._counts, self._new
        sources = np.eye(counts.size).reshape(-1, *counts.shape)
        force = field_of(self._tables).force(self._rates, counts, sources)[..., graph.contact[new]]
        mixed = np.array([layer.kind == "mixed" for layer in self._tables.layers])[graph.layer[new]]
        by_source = force * self._rate[:, new] * counts[:, graph.from_state[new]] * mixed
        return np.asarray(by_source.reshape(counts.size, -1).T.reshape(-1, *counts.shape))

    def _started(self, cell: Array, state: Array, layer: Array, not_immune: float = 1.0) -> Any:
        """Return the states that some cases start, with a column for each. They caught it in these layers."""
        own = sparse.eye_array(self._counts.size, format="csc")[:, cell * self._counts.shape[1] + state]
        local = [x.started(self._counts, not_immune, cell, state, layer) for x in self._layers]
        return sparse.vstack([own, *local], format="csr")

    def _started_by_type(self, not_immune: float = 1.0) -> Any:
        graph, cells = self._tables.graph, self._tables.strata.cells
        new, cell = np.tile(self._new, cells), np.repeat(np.arange(cells), len(self._new))
        return self._started(cell, graph.to_state[new], graph.layer[new], not_immune)

    def _used(self, started: Any, first_cases: Floats | None = None) -> Bools:
        """Return the states that lead to infections, and that any first cases, or else any cases, lead to."""
        begun = started
        if first_cases is not None and (cases := first_cases * self._tables.roles.infected).any():
            cell, state = np.nonzero(cases)
            begun = self._started(cell, state, np.full(len(cell), -1))
        links = sparse.block_array([[self._course, started], [self._infections, None]])
        reached = _reached(links.T, np.append(begun.sum(axis=1) > 0, np.zeros(started.shape[1], bool)))
        return np.asarray(reached[: len(self._matters)] & self._matters)

    def _cases_from(self, used: Bools, growth: float = 0.0) -> Floats | None:
        """Return the cases of each type from each used state, discounted at a rate; or `None` if infinite."""
        if used.sum() * self._infections.shape[0] > _MOST_NUMBERS:
            raise Undefined("there are too many groups and places, for cliques of these sizes.")
        leaving = growth * sparse.eye_array(used.sum()) - self._course[used][:, used]
        try:  # people move to higher numbers, on the whole, so this order leaves the factors sparse
            solve = splu(leaving.T.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0).solve
        except RuntimeError:
            return None
        days = solve(np.ones(used.sum()))
        if not ((days > 0) & (days < 1e13)).all():
            return None
        return np.asarray(solve(self._infections[:, used].T.toarray()).T)

    def _next_cases(self, not_immune: float = 1.0) -> Floats:
        """Return the matrix, by the type that follows and the type of the first."""
        used = self._used(started := self._started_by_type(not_immune))
        if not used.any():
            return np.zeros((started.shape[1],) * 2)
        if (cases := self._cases_from(used)) is None:
            raise Undefined(_NEVER_STOP)
        cases[:, : used[: self._counts.size].sum()] *= not_immune
        return np.asarray(cases @ started[used])

    def reproduction_number(self) -> float:
        """Return R* if there are cliques, and otherwise R0."""
        cases, homes = self._next_cases(), homes_of(self._tables)
        at_home = np.tile(np.isin(self._new, homes.own if homes else ()), self._tables.strata.cells)
        away = cases[~at_home]
        return _radius(away[:, ~at_home] + away[:, at_home] @ cases[at_home][:, ~at_home])

    def critical_share(self) -> float:
        """Return the factor on those at risk that takes the reproduction number from over 1 down to 1."""
        return float(brentq(lambda share: _radius(self._next_cases(share)) - 1, 0, 1, xtol=1e-10))

    def can_grow(self, seeds: Floats) -> bool:
        """Say whether `growth_rate` is above zero, in less time."""
        used = self._used(started := self._started_by_type(), seeds)
        return bool(used.any()) and self._above_threshold(0.0, used, started) > 0

    def growth_rate(self, seeds: Floats) -> float:
        """Return the rate at which infections grow. If any `seeds` are infected, only their reach counts."""
        used = self._used(started := self._started_by_type(), seeds)
        if not used.any():
            raise Undefined("the first cases can infect nobody.")
        bound = 1 / 64 * (1 if self._above_threshold(0.0, used, started) > 0 else -1)
        while bound * self._above_threshold(bound, used, started) > 0:
            bound *= 4
        return float(brentq(self._above_threshold, 0, bound, (used, started), xtol=1e-11, maxiter=200))

    def _above_threshold(self, growth: float, used: Bools, started: Any) -> float:
        """Return a number from -1 to 1, which is positive if infections grow faster than at this rate."""
        if (cases := self._cases_from(used, growth)) is None:
            return 1.0
        return 1 - 2 / (1 + _radius(cases @ started[used]))

    def fade_out(self, first_cases: Floats) -> float:
        """Return the chance that the first cases, by cell and state, die out."""
        if not self.can_grow(first_cases):
            return 1.0
        dies = dying_out(self._tables, self._layers, self._counts, self._new, self._mixed)
        return all_die(self._tables.strata, dies, first_cases * self._tables.roles.infected)


def _require_plain_infection(tables: Tables, rates: Rates) -> None:
    require_infected(tables)
    graph, roles, closures = tables.graph, tables.roles, closures_of(tables)
    at_risk, sources = graph.flow_source[graph.contact_flows].any(axis=0), rates.weight.any(axis=(0, 1))
    starts_listed = tables.listed and "compartment" in tables.listed.attributes
    obstacles = {
        "partners": any(each.layer.kind == "partners" for each in closures),
        "vectors, a reservoir or arrivals": roles.has_vectors or roles.reservoir.any() or tables.has_inflows,
        "rates that read the counts": tables.program.reads.any(),
        "contacts that change the infected": (at_risk & roles.infected).any(),
        "contacts with the uninfected": (sources & ~roles.infected).any(),
        "a file that says who starts where": starts_listed and any(x.layer.is_listed for x in closures),
    }
    if found := [name for name, there in obstacles.items() if there]:
        raise Undefined(f"the theory of {tables.structure} does not cover {found[0]}. Measure it in runs.")


def _with_immune(tables: Tables) -> list[Closure]:
    """Return the layers' plans, with a kind for those whom a vaccine would make immune."""
    numbers = [tables.layers.index(each.layer) for each in closures_of(tables)]
    found = tables.derived.once("with immune", lambda: [Closure(tables, n, immune=True) for n in numbers])
    if any(each.cut_to or each.lumped for each in found):
        raise Undefined("its cliques have too many compositions, once some people may be immune.")
    return found


def _reached(links: Any, start: Bools) -> Bools:
    """Return all that a matrix's entries lead to, from row to column."""
    if not start.any():
        return start
    steps = dijkstra(links != 0, indices=np.flatnonzero(start), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(steps))


def _radius(matrix: Floats) -> float:
    return float(abs(np.linalg.eigvals(matrix)).max(initial=0))
