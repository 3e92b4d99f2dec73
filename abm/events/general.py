"""The general kernel: personal multipliers, networks, tracing, and randomness tied to the person.

Beyond the people, its rows hold a gate for each cell, whose clocks are the fixed inflows, and spare
rows for newcomers. A spare can be proposed as a contact's target, and is never at risk.
"""

import numpy as np

from abm.compiling import indices, kernel
from abm.events import reactions
from abm.events.agenda import new_agenda
from abm.events.channels import Channels, channels_of, name_key, set_paces
from abm.events.clocks import HISTORY, STRENGTH, Clocks, new_rows, personal_bits, retime_clocks, start_clocks
from abm.events.line_list import NOBODY, Lines
from abm.events.reactions import Targets, Tracer, World
from abm.events.routing import Routes, margin_for, new_routes, plan_routes
from abm.events.splitmix import uniform_at
from abm.limits import MAX_DISTINCT_PEOPLE, outgrown
from abm.mixing import Mixing, mixing_of
from abm.networks import Contacts
from abm.people import People, add_draws, needs_draws, new_people
from ode.arrays import Array, Floats, Ints
from ode.tables.tables import Rates, Tables

_PARTS_PER_MOVE = 60
_CACHED_PEOPLE = 200_000


class General:
    """Exact individuals who each have their own clocks. It works on `people` and `heads` in place."""

    def __init__(
        self,
        tables: Tables,
        people: People,
        heads: Floats,
        contacts: Contacts,
        rng: np.random.Generator,
        line_list: bool = False,
    ) -> None:
        self._tables, self._contacts, self._rng = tables, contacts, rng
        graph, channels, mixing, size = (
            tables.graph,
            channels_of(tables),
            mixing_of(tables),
            len(people.state),
        )
        rows, pace = new_rows(channels, size), np.zeros((len(heads), len(channels.owner)))
        self._world = World(
            channels,
            mixing,
            new_routes(channels, mixing),
            people,
            Clocks(rows, rows.view(np.uint64), np.full(size, np.inf), pace, np.zeros(1, np.uint64)),
            new_agenda(2 * size),
            Targets(indices([]), indices([]), np.zeros(0), np.zeros((0, 0)), _can_return(tables)),
            _tracer(tables, size),
            Lines.empty(1024 if line_list or tables.tracing_coverage else 0),
            heads,
            np.zeros((len(heads), 2), np.int64),
            graph.flow_target,
            tables.roles.infection,
            np.zeros((2 * needs_draws(tables), *heads.shape)),
        )
        if needs_draws(tables):
            add_draws(
                people.state, people.cell, people.susceptibility, people.infectiousness, self._world.draws
            )
        self._real = np.ones(size, bool)  # false for gates, and for spares that were never needed
        self._now, self._parts = 0.0, 1
        if (graph.source == graph.outside).any():
            self._append(np.full(len(heads), graph.outside), np.arange(len(heads)), real=False)
        self.restart(people)

    def restart(self, people: People) -> None:
        """Draw every clock afresh, which is exact at any time, after outside changes to the people."""
        if len(people.state) == len(self._real):
            self._world = self._world._replace(people=people)
        self._world.clocks.seed[0] = self._rng.integers(2**64, dtype=np.uint64)
        self._world.clocks.bits[:, HISTORY] = 0
        self._rates: Rates | None = None
        self._started = 0
        self._idle_until = 0.0  # no clock fires before this
        self._list_targets()

    @property
    def lines(self) -> Lines:
        """The moves so far, with people numbered as in `states_and_cells`."""
        if self._real.all():
            return self._world.lines
        lines, number = self._world.lines, np.append(np.cumsum(self._in_use()) - 1, NOBODY)
        return lines._replace(person=number[lines.person], infector=number[lines.infector])

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's state and cell."""
        return self._world.people.state[self._in_use()], self._world.people.cell[self._in_use()]

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self._world.heads[:, :-2]

    def drawn(self) -> Floats:
        """Return the sums of susceptibility and of infectiousness, by cell and state."""
        return self._world.draws[..., :-2].copy()

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        self._now = float(start)
        if rates is not self._rates:
            self._plan(rates)
        states = self._tables.graph.states
        for index, row in enumerate(rows):
            if start + (index + 1) * length > self._idle_until:
                # A busy interval goes in parts, so that most events are known ahead. It changes no result.
                for part in range(1, self._parts + 1):
                    self._run_until(start + (index + part / self._parts) * length, rates, row)
                moves = row[:, states:].sum()
                self._parts = 1 + int(min(7, _PARTS_PER_MOVE * moves / max(len(self._real), _CACHED_PEOPLE)))
                if not (moves or self._tables.tracing_coverage):
                    self._idle_until = self._world.clocks.soonest.min(initial=np.inf)
            self._now = start + (index + 1) * length
            row[:, :states] = self.census()

    def _run_until(self, end: float, rates: Rates, tally: Floats) -> None:
        status = reactions.PAUSED
        while status != reactions.DONE:
            self._reserve_lines(len(self._real) if self._tables.tracing_coverage else 100_000)
            status, self._now = reactions.react(self._world, self._now, end, tally)
            if status == reactions.NO_SPARES:
                self._add_spares()
            if status in (reactions.NO_SPARES, reactions.STALE_ROUTES):
                self._plan(rates)

    def move(self, flow: int, people: Floats) -> None:
        """Move people along a flow, in an order of turns that is tied to the person and the day."""
        world, graph = self._world, self._tables.graph
        if not self._started:
            self._plan(self._tables.rates(0.0))
        wanted = np.hstack([people, np.zeros((len(people), 2))]).astype(np.int64)
        key = np.uint64(name_key(self._tables.scenario.flows[flow].name, self._now))
        waiting, turns = _turns(world.people, world.clocks, wanted, world.heads, key)
        movers = _first_in_turn(world.people, waiting[np.argsort(turns)], wanted)
        self._reserve_lines(len(movers))
        self._idle_until = 0.0
        reactions.force(self._world, movers, flow, self._now, np.zeros((len(people), self._tables.columns)))
        if (graph.with_ends(graph.mixing)[graph.flow_target[flow]] != graph.mixing[people.any(axis=0)]).any():
            self._rates = None

    def _reserve_lines(self, rows: int) -> None:
        self._world = self._world._replace(lines=self._world.lines.with_room(rows))

    def _in_use(self) -> Array:
        used = self._real.copy()
        for first, end in self._world.spares:
            used[first:end] = False
        return used

    def _append(self, state: Array, cell: Array, real: bool) -> None:
        world, more = self._world, len(state)
        if (size := len(self._real) + more) > 1.5 * MAX_DISTINCT_PEOPLE:
            raise outgrown("events", MAX_DISTINCT_PEOPLE)
        rows, tracer = np.vstack([world.clocks.when, new_rows(world.channels, more)]), world.tracer
        if tracer.coverage:
            blank = np.full(more, NOBODY, np.int32)
            tracer = tracer._replace(
                infector=np.append(tracer.infector, blank), latest=np.append(tracer.latest, blank)
            )
        soonest = np.append(world.clocks.soonest, np.full(more, np.inf))
        self._real = np.append(self._in_use(), np.full(more, real))
        self._world = world._replace(
            people=world.people.extended(new_people(self._tables, state, cell, self._rng)),
            clocks=world.clocks._replace(when=rows, bits=rows.view(np.uint64), soonest=soonest),
            agenda=new_agenda(2 * size),
            tracer=tracer,
        )

    def _add_spares(self) -> None:
        more = (self.census().sum(axis=1) / 8 + 64).astype(np.int64)
        ends = len(self._real) + np.cumsum(more)
        self._append(
            np.full(more.sum(), self._tables.graph.gone), np.repeat(np.arange(len(more)), more), real=True
        )
        self._world.spares[:] = np.column_stack([ends - more, ends])
        self._list_targets()

    def _list_targets(self) -> None:
        """List whom contacts can land on, in proportion to their susceptibility."""
        world, contacts = self._world, self._contacts
        people, strength = world.people, world.people.infectiousness
        if len(contacts.start):
            start, listed, weights = contacts.start, contacts.neighbour, contacts.weight
        else:
            eligible = self._real & ~(self._in_use() & (people.state == self._tables.graph.gone))
            rows = np.flatnonzero(eligible)
            listed, weights = indices(rows[np.argsort(people.cell[rows], kind="stable")]), np.zeros(0)
            start = indices(np.searchsorted(people.cell[listed], np.arange(len(world.heads) + 1)))
        if (people.susceptibility != 1).any():
            weights = people.susceptibility[listed] * (weights if len(weights) else 1)
        running, totals = _running_sums(start, weights)
        if len(contacts.start):
            strength = strength * totals
        else:
            world.routes.capacity[:] = totals
        world.clocks.when[:, STRENGTH] = strength
        self._world = world._replace(
            targets=world.targets._replace(start=start, person=listed, running=running)
        )

    def _plan(self, rates: Rates) -> None:
        """Work out every channel's pace, and bring the clocks up to date."""
        world, self._rates, self._idle_until = self._world, rates, 0.0
        old, routes, routed = world.clocks.pace.copy(), world.routes, world.channels.routed
        if network := bool(len(self._contacts.start)):
            rate, multipliers = rates.rate[:, routed].T, world.people.multipliers
            most = multipliers.max(axis=0)[self._tables.graph.flow[routed], None] if multipliers.size else 1.0
            top = rate.max(axis=1, keepdims=True) * most
            routes.reach[:] = top / self._contacts.mean_strength
            accept = np.ascontiguousarray(rate / np.where(top > 0, top, 1))
            self._world = world._replace(targets=world.targets._replace(accept=accept))
        margin = margin_for(self._tables, rates)
        _set_paces(
            world.channels,
            world.mixing,
            routes,
            rates.rate,
            rates.weight,
            world.heads,
            margin,
            world.clocks.pace,
            network,
        )
        if self._started < len(self._real) or not np.array_equal(old, world.clocks.pace):
            _update_clocks(world.channels, world.people, world.clocks, old, self._started, self._now)
        self._started = len(self._real)


def _can_return(tables: Tables) -> Array:
    """Return, by route and state, whether a person there is at risk, or ever could be again."""
    graph = tables.graph
    leads = np.eye(graph.states + 2, dtype=bool)
    leads[graph.source, graph.target] = True
    flow, state = np.nonzero(graph.flow_source)
    leads[state, graph.flow_target[flow]] = True
    for _ in range(graph.states.bit_length()):
        leads = leads @ leads
    return np.ascontiguousarray(leads[:, channels_of(tables).routed_source].T)


def _tracer(tables: Tables, size: int) -> Tracer:
    scenario, graph = tables.scenario, tables.graph
    on, flows = (scenario.tracing.on, scenario.tracing.flows) if scenario.tracing else ((), ())
    by_state = np.full(graph.states + 2, -1)
    for index, flow in enumerate(scenario.flows):
        if flow.name in flows:
            by_state[np.flatnonzero(graph.flow_source[index])] = index
    starts = np.array([flow.name in on for flow in scenario.flows])
    links = np.full((2, size if tables.tracing_coverage else 0), NOBODY, np.int32)
    return Tracer(
        starts, by_state, tables.tracing_coverage, tables.tracing_delay, np.zeros(1, np.int64), *links
    )


@kernel
def _set_paces(
    channels: Channels,
    mixing: Mixing,
    routes: Routes,
    rate: Floats,
    weight: Floats,
    heads: Floats,
    margin: float,
    pace: Floats,
    network: bool,
) -> None:
    if not network:
        plan_routes(channels, mixing, routes, rate, heads, margin)
    set_paces(channels, rate, weight, routes.reach, pace)


@kernel
def _update_clocks(
    channels: Channels, people: People, clocks: Clocks, old: Floats, started: int, now: float
) -> None:
    for person in range(started):
        retime_clocks(channels, people, clocks, person, old, now)
    for person in range(started, len(people.state)):
        start_clocks(channels, people, clocks, person, now)


@kernel
def _running_sums(start: Array, weights: Floats) -> tuple[Floats, Floats]:
    running, totals = np.empty(len(weights)), np.zeros(len(start) - 1)
    for owner in range(len(totals)):
        if not len(weights):
            totals[owner] = start[owner + 1] - start[owner]
            continue
        for slot in range(start[owner], start[owner + 1]):
            totals[owner] += weights[slot]
            running[slot] = totals[owner]
    return running, totals


@kernel
def _turns(
    people: People, clocks: Clocks, wanted: Ints, heads: Floats, key: np.uint64
) -> tuple[Ints, Floats]:
    """Return each turn that is early enough to matter, with a margin of ten standard deviations."""
    waiting, turns, count = np.empty(len(people.state), np.int64), np.empty(len(people.state)), 0
    for person in range(len(people.state)):
        cell, state = people.cell[person], people.state[person]
        need = wanted[cell, state]
        if need > 0:
            turn = uniform_at(personal_bits(clocks, person) ^ key, 0)
            waiting[count], turns[count] = person, turn
            count += turn * heads[cell, state] < need + 10 * need**0.5 + 50
    return waiting[:count], turns[:count]


@kernel
def _first_in_turn(people: People, queue: Ints, wanted: Ints) -> Ints:
    count = 0
    for person in queue:
        if wanted[people.cell[person], people.state[person]] > 0:
            wanted[people.cell[person], people.state[person]] -= 1
            queue[count] = person
            count += 1
    return queue[:count]
