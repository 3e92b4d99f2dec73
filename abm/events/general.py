"""The general kernel's driver, which plans the bounds and grows the arrays between calls to `next_reaction`.

Some of the population's rows are no people. Each cell has a gate, a row in the state `outside` that owns its
fixed inflows, and spare rows for newcomers, in the state `gone`. A spare is listed as a contact's target, and
is never at risk, so a birth changes no list.
"""

import numpy as np

from abm.compiling import kernel, signed
from abm.events import next_reaction
from abm.events.daily_order import first_in_turn
from abm.events.event_queue import new_queue
from abm.events.firing_times import (
    CONTACT_FACTOR,
    HISTORY,
    FiringTimes,
    enter_state,
    new_firing_times,
    rescale_times,
    with_more_rows,
)
from abm.events.line_list import Lines
from abm.events.tracing import new_tracer, with_more_people
from abm.hazards.channels import name_key
from abm.hazards.continuous import advance_environment, begin_hold
from abm.hazards.live import HELD_AT, Code, Values, raise_any_fault, set_interval
from abm.hazards.targets import NO_TARGETS, list_targets
from abm.hazards.thinning import (
    Thinning,
    new_thinning,
    plan,
    plan_network,
    renew_live_bounds,
    set_proposal_rates,
    stale_after,
    with_rates,
)
from abm.limits import MAX_DISTINCT_PEOPLE, outgrown
from abm.population.individuals import Individuals
from abm.population.people import NOBODY, People, needs_draws
from ode.arrays import Array, Bools, Floats
from ode.machine.progress import Progress
from ode.tables.policies import Movers
from ode.tables.rates import Rates

_PARTS_PER_MOVE = 60
_CACHED_PEOPLE = 200_000


class General:
    """Exact individuals who can all differ. It works on the population in place."""

    def __init__(self, population: Individuals, rng: np.random.Generator, line_list: bool = False) -> None:
        numeric, size, cells = population.numeric, len(population), len(population.counts)
        self._numeric, self._population, self._rng = numeric, population, rng
        graph, thinning = numeric.graph, new_thinning(numeric)
        self._world = next_reaction.World(
            thinning=thinning,
            targets=NO_TARGETS,
            people=population.people,
            counts=population.counts,
            draws=graph.with_ends(population.drawn()) if needs_draws(numeric) else np.zeros((0, 0, 0)),
            times=new_firing_times(thinning.channels, thinning.proposal_rate, size),
            queue=new_queue(2 * size),
            tracer=new_tracer(numeric, size),
            lines=Lines.empty(1024 if line_list or numeric.tracing_coverage else 0),
            spares=np.zeros((cells, 2), np.int64),
            after=graph.after,
            infection=numeric.roles.infection,
        )
        self._real = np.ones(size, bool)  # false for gates, and for spares that were never needed
        self._now, self._parts, self._progress = 0.0, 1, Progress(numeric.days)
        if (graph.from_state == graph.outside).any():
            self._append(np.full(cells, graph.outside), np.arange(cells), real=False)
        self.restart()

    def restart(self) -> None:
        """Draw every firing time afresh, which is exact at any time, after outside changes to the people."""
        self._world = self._world._replace(people=self._population.people)
        self._world.times.seed[0] = self._rng.integers(2**64, dtype=np.uint64)
        self._world.times.bits[:, HISTORY] = 0
        self._planned_for: Rates | None = None
        self._started = 0  # the rows that have their firing times
        self._idle_until = 0.0  # nothing fires before this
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
        return self._population.census()

    def sample(self) -> Floats:
        """Return the people and what `Individuals.drawn` does, from running sums, with no pass over them."""
        return np.concatenate([self.census()[None], self._world.draws[..., self._numeric.graph.real]])

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        self._now = float(start)
        if rates is not self._planned_for:
            self._plan(rates)
        states, run = (
            self._numeric.graph.states,
            self._hold_until if self._numeric.program.outputs else self._run_until,
        )
        for index, row in enumerate(rows):
            if start + (index + 1) * length > self._idle_until:
                # A busy interval goes in parts, so that most events are known ahead. It changes no result.
                for part in range(1, self._parts + 1):
                    run(start + (index + part / self._parts) * length, rates, row)
                moves = row[:, states:].sum()
                self._parts = 1 + int(min(7, _PARTS_PER_MOVE * moves / max(len(self._real), _CACHED_PEOPLE)))
                if not (moves or self._numeric.tracing_coverage or self._numeric.program.continuous):
                    self._idle_until = self._world.times.soonest.min(initial=np.inf)
            self._now = start + (index + 1) * length
            row[:, :states] = self.census()
            self._progress.reached(self._now)

    def move(self, movers: Movers) -> None:
        """Move people at once, in an order that is tied to the person and the day."""
        if not self._started:
            self._plan(self._numeric.rates(0.0))
        population, chosen = self._population, {}
        left, taken = population.counts.copy(), np.zeros(len(population), bool)
        for flow, people in movers.items():
            key = name_key(self._numeric.graph.flow_names[flow], self._now)
            chosen[flow] = first_in_turn(population.people, self._world.times, people, left, taken, key)
        unread = np.zeros((len(left), self._numeric.columns))  # the course counts these moves itself
        for flow, rows in chosen.items():
            self._reserve_lines(len(rows))
            next_reaction.move_now(self._world, rows, flow, self._now, unread)
            if stale_after(self._numeric, flow, movers[flow]) or flow >= self._numeric.graph.first_migration:
                self._planned_for = None
        self._idle_until = 0.0

    def _hold_until(self, end: float, rates: Rates, tally: Floats) -> None:
        """Like `_run_until`, with live rates, whose time and environment are held for a while at a time."""
        thinning, counts, first = self._world.thinning, self._world.counts, True
        while True:
            until, stale = _next_hold(
                thinning.hazards.code, thinning.values, counts, self._now, float(end), first
            )
            raise_any_fault(self._numeric, rates, thinning.values, counts)
            if self._now >= end:
                return
            if stale:
                self._plan(rates)
            self._run_until(until, rates, tally)
            first = False

    def _run_until(self, end: float, rates: Rates, tally: Floats) -> None:
        status = next_reaction.PAUSED
        while status != next_reaction.DONE:
            self._reserve_lines(len(self._real) if self._numeric.tracing_coverage else 100_000)
            status, self._now = next_reaction.run_until(self._world, self._now, end, tally)
            raise_any_fault(self._numeric, rates, self._world.thinning.values, self._world.counts)
            if status == next_reaction.NO_SPARES:
                self._add_spares()
            if status in (next_reaction.NO_SPARES, next_reaction.STALE):
                self._plan(rates)

    def _plan(self, rates: Rates) -> None:
        """Set the bounds and the proposal rates, and bring the firing times up to date."""
        self._planned_for, self._idle_until = rates, 0.0
        world = self._world = self._world._replace(
            thinning=with_rates(self._world.thinning, self._numeric, rates)
        )
        old, multipliers = world.thinning.proposal_rate.copy(), world.people.multipliers
        if self._numeric.network:
            largest = multipliers.max(axis=0) if multipliers.size else np.ones(len(world.after))
            plan_network(world.thinning, world.counts, largest, self._population.contacts.mean_strength)
        else:
            _plan(world.thinning, world.counts)
        if self._started < len(self._real) or not np.array_equal(old, world.thinning.proposal_rate):
            _update_times(world.times, world.people, old, self._started, self._now)
        self._started = len(self._real)

    def _list_targets(self) -> None:
        world = self._world
        departed = self._in_use() & (world.people.state == self._numeric.graph.gone)
        targets, weights = list_targets(self._numeric, self._population, self._real & ~departed)
        world.times.time[:, CONTACT_FACTOR] = world.people.infectiousness
        if self._numeric.network:
            world.times.time[:, CONTACT_FACTOR] *= weights
        else:
            world.thinning.routes.most_at_risk[:] = weights
        self._world = world._replace(targets=targets)

    def _reserve_lines(self, rows: int) -> None:
        self._world = self._world._replace(lines=self._world.lines.reserved(rows))

    def _in_use(self) -> Bools:
        """Return, by row, whether it is or was a person."""
        used = self._real.copy()
        for first, end in self._world.spares:
            used[first:end] = False
        return used

    def _add_spares(self) -> None:
        more = (self.census()[:, self._numeric.graph.people].sum(axis=1) / 8 + 64).astype(np.int64)
        ends, cell = len(self._real) + np.cumsum(more), np.repeat(np.arange(len(more)), more)
        self._append(np.full(len(cell), self._numeric.graph.gone), cell, real=True)
        self._world.spares[:] = np.column_stack([ends - more, ends])
        self._list_targets()

    def _append(self, state: Array, cell: Array, real: bool) -> None:
        world, more = self._world, len(state)
        if (size := len(self._real) + more) > 1.5 * MAX_DISTINCT_PEOPLE:
            raise outgrown("events", MAX_DISTINCT_PEOPLE)
        self._real = np.append(self._in_use(), np.full(more, real))
        self._population.extend(state, cell)
        self._world = world._replace(
            people=self._population.people,
            times=with_more_rows(world.times, more),
            queue=new_queue(2 * size),
            tracer=with_more_people(world.tracer, more),
        )


@kernel
def _plan(thinning: Thinning, counts: Floats) -> None:
    plan(thinning, counts)
    for cell in range(len(counts)):
        set_proposal_rates(thinning, cell)


@kernel
def _next_hold(
    code: Code, values: Values, counts: Floats, now: float, end: float, first: bool
) -> tuple[float, bool]:
    """End the last hold, and begin one if there is time left. Return its end, and whether to plan again."""
    if first:
        set_interval(values, now, end)
    else:
        advance_environment(code, values, counts, values.status[HELD_AT], now)
    if now >= end:
        return end, False
    length = begin_hold(code, values, counts, now, end - now)
    return end if length == end - now else now + length, renew_live_bounds(
        code, values, next_reaction.HEADROOM, signed(-1)
    )


@kernel
def _update_times(times: FiringTimes, people: People, old: Floats, started: int, now: float) -> None:
    for person in range(started):
        rescale_times(times, people, person, old, now)
    for person in range(started, len(people.state)):
        enter_state(times, people, person, now)
