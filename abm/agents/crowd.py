"""The arrays behind a Mesa model's agents, and the stock step that works on them."""

from collections.abc import Callable

import numpy as np

from abm.agents.walking import Walkers, average_multipliers, integrate, walk_all, walk_on
from abm.events.general import General
from abm.limits import MAX_PEOPLE, outgrown
from abm.mixing import mixing_of, padded
from abm.networks import build_network
from abm.people import add_draws, first_people, needs_draws, new_people
from abm.stepping.law import Work, work_for
from abm.stepping.paths import MOST_HAZARD_A_DAY, Paths, hazard_bounds, paths_of, too_fast
from ode.arrays import Floats, Ints
from ode.distributions import anyone_differs
from ode.errors import InputError
from ode.tables.tables import Rates, Tables

_NO_BOOST = np.zeros((0, 0))


class Crowd:
    """An engine over one row for each agent. A vacant row is in the state `outside`.

    Attributes:
        personal: Whether anyone may have a multiplier other than 1.
        on_arrival: Called with the rows of people whom an inflow has added.
        on_departure: Called with the rows of people who have left.
    """

    on_arrival: Callable[[Ints], None]
    on_departure: Callable[[Ints], None]

    def __init__(self, tables: Tables, step: float, rng: np.random.Generator) -> None:
        self._tables, self._step, self._rng = tables, step, rng
        self._mixing, self._graph = mixing_of(tables), tables.graph
        self.people = first_people(tables, rng)
        self.heads = padded(tables.start(whole=True))
        self.kind = np.zeros(len(self.people.state), np.uint32)
        self.kind_tally = np.zeros((1, tables.columns))
        self.kind_tally[0, : self._graph.states] = self.census().sum(axis=0)
        self.personal = anyone_differs(tables.scenario.individuals)
        # The draws of [individuals], as they were before any agent's class changed them.
        self._draws = (
            np.array([self.people.susceptibility, self.people.infectiousness])
            if needs_draws(tables)
            else None
        )
        self.contacts = build_network(tables, rng)
        self._patience = rng.standard_exponential(len(self.kind))
        self._vacant: list[int] = []
        self._exact: General | None = None
        self._work: Work | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_exact": None}  # its arrays are views, which a copy would part

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self.heads[:, :-2]

    def drawn(self) -> Floats:
        """Return the sums of the drawn susceptibility and infectiousness, by cell and state."""
        sums = np.zeros((2, *self.heads.shape))
        if self._draws is not None:
            add_draws(self.people.state, self.people.cell, self._draws[0], self._draws[1], sums)
        return sums[..., :-2]

    def count(self, row: int, change: int) -> None:
        """Add a person to the totals, or take them out."""
        if (state := self.people.state[row]) < self._graph.states:
            self.heads[self.people.cell[row], state] += change
            self.kind_tally[self.kind[row], state] += change

    def set_kind(self, row: int, kind: int) -> None:
        """Count a person under another class."""
        if kind >= len(self.kind_tally):
            self.kind_tally = np.pad(self.kind_tally, ((0, kind + 1 - len(self.kind_tally)), (0, 0)))
        self.count(row, -1)
        self.kind[row] = kind
        self.count(row, 1)

    def add(self, state: int, cell: int, size: int) -> Ints:
        """Fill rows with new people, and return them."""
        if self._tables.scenario.network:
            raise InputError("nobody can join a network during a run. Start with them in it.")
        if self.census().sum() + size > MAX_PEOPLE["mesa"]:
            raise outgrown("mesa")
        if size > len(self._vacant):
            old, more = len(self.kind), size + len(self.kind) // 16 + 16
            blank = new_people(self._tables, np.full(more, self._graph.outside), np.zeros(more), self._rng)
            self.people = self.people.extended(blank)
            self.kind = np.append(self.kind, np.zeros(more, np.uint32))
            self._patience = np.append(self._patience, np.ones(more))
            if self._draws is not None:
                self._draws = np.pad(self._draws, ((0, 0), (0, more)))
            self._vacant += range(old, old + more)
        rows = np.array([self._vacant.pop() for _ in range(size)])
        new = new_people(self._tables, np.full(size, state), np.full(size, cell), self._rng)
        for column, values in zip(self.people, (*new[:-1], 1.0), strict=True):
            column[rows] = values
        if self._draws is not None:
            self._draws[:, rows] = new.susceptibility, new.infectiousness
        self.kind[rows], self._patience[rows] = 0, self._rng.standard_exponential(size)
        self.heads[cell, state] += size
        self.kind_tally[0, state] += size
        return rows

    def vacate(self, row: int) -> None:
        """Free the row of someone who has left."""
        self.count(row, -1)
        self.people.state[row], self._patience[row] = self._graph.outside, 1.0
        self._vacant.append(row)

    def send(self, row: int, flow: int) -> None:
        """Move one person along a flow."""
        self.count(row, -1)
        self.people.state[row] = self._graph.flow_target[flow]
        self.count(row, 1)
        self.kind_tally[self.kind[row], self._graph.states + flow] += 1
        if self._graph.flow_target[flow] == self._graph.gone:
            self.on_departure(np.array([row]))

    def move(self, flow: int, people: Floats) -> None:
        """Move these numbers of people, by cell and state, chosen at random."""
        state, cell = self.people.state, self.people.cell
        wanted = np.hstack([people, np.zeros((len(people), 2))]).astype(np.int64).ravel()
        slot = cell.astype(np.int64) * self.heads.shape[1] + state
        waiting = self._rng.permutation(np.flatnonzero(wanted[slot]))
        waiting = waiting[np.argsort(slot[waiting], kind="stable")]
        turn = np.arange(len(waiting)) - np.searchsorted(slot[waiting], slot[waiting])
        for row in waiting[turn < wanted[slot[waiting]]].tolist():
            self.send(row, flow)

    def law(self, rates: Rates) -> tuple[Paths, Work, Floats, Floats]:
        """Return the paths, scratch space, loads and mean multipliers for the people as they are now."""
        paths, loads, boost, graph = (
            paths_of(self._tables, rates, self._step),
            self.heads,
            _NO_BOOST,
            self._graph,
        )
        if self.personal:
            at_risk = np.isin(np.arange(graph.states + 2), graph.source[graph.contact >= 0])
            at_risk[: graph.states] &= ~rates.weight.any(axis=(0, 1))
            loads, boost = average_multipliers(
                self.people, self.heads, graph.source, graph.flow, graph.contact, at_risk
            )
            rate, infectiousness = rates.rate * boost, loads[:, :-2] / np.maximum(self.census(), 1)
            weight = rates.weight * np.maximum(infectiousness, 1)[:, None]
            paths = paths._replace(rate=rate, pace=hazard_bounds(self._tables, rate, weight)[1])
        if self._work is None or self._work.reach.shape[1] != len(paths.parent):
            self._work = work_for(paths, self._mixing)
        return paths, self._work, loads, boost

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one step for each row, or a part of one."""
        if self._tables.scenario.network:
            self._advance_on_network(rates, start, length, rows)
        else:
            for row in rows:
                self._take_step(rates, length, row)

    def _take_step(self, rates: Rates, length: float, row: Floats) -> None:
        while length > 0:
            paths, work, loads, boost = self.law(rates)
            if (taken := integrate(paths, self._mixing, work, self.heads, loads, length)) == 0:
                raise too_fast(MOST_HAZARD_A_DAY)
            if not work.flux.any():  # nobody can move
                break
            length -= taken
            walk_all(paths, work, self._walkers(boost), row, self._rng)
            for node in range(paths.children[self._graph.outside], paths.children[self._graph.gone]):
                self._arrive(paths, work, boost, node, row)
            if self.heads[:, -1].any():
                self.heads[:, -1] = 0
                self.on_departure(np.flatnonzero(self.people.state == self._graph.gone))
        row[:, : self._graph.states] = self.census()

    def _walkers(self, boost: Floats) -> Walkers:
        return Walkers(
            self.people, self.kind, self._patience, self.heads, self.kind_tally, self._graph.flow, boost
        )

    def _arrive(self, paths: Paths, work: Work, boost: Floats, node: int, tally: Floats) -> None:
        arrivals = self._rng.poisson(np.clip(work.reach[:, node], 0, 2 * MAX_PEOPLE["mesa"]))
        tally[:, paths.column[node]] += arrivals
        for cell in np.flatnonzero(arrivals).tolist():
            self.on_arrival(rows := self.add(paths.state[node], cell, arrivals[cell]))
            np.add.at(self.kind_tally[:, paths.column[node]], self.kind[rows], 1)
            own = np.ones_like(paths.rate) if self.personal and not len(boost) else boost
            rows = rows[self.people.state[rows] == paths.state[node]]  # unless their own __init__ moved them
            walk_on(paths, work, self._walkers(own), rows, node, tally, self._rng)

    def _advance_on_network(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Play the step's events exactly. Neighbours' fates are linked, so no mean field would do."""
        if self._exact is None:
            before = self._rng.bit_generator.state
            self._exact = General(
                self._tables, self.people, self.heads, self.contacts, self._rng, line_list=True
            )
            self._rng.bit_generator.state = before  # so that a copy of the model goes on as this one does
        self._exact.restart(self.people)
        self._exact.advance(rates, start, length, rows)
        lines, states = self._exact.lines, self._graph.states
        moves = slice(lines.size[0])
        np.add.at(self.kind_tally, (self.kind[lines.person[moves]], states + lines.flow[moves]), 1)
        lines.size[0] = 0
        by_kind = np.bincount(
            self.kind * (states + 2) + self.people.state, minlength=len(self.kind_tally) * (states + 2)
        )
        self.kind_tally[:, :states] = by_kind.reshape(len(self.kind_tally), -1)[:, :states]
