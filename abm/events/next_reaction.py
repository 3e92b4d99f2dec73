"""The general kernel: the next-reaction method (Gibson and Bruck 2000), with channels for each person.

The channel with the soonest firing time fires. A plain one moves its owner. A contact proposes a target, whom
`try_contact` accepts or rejects, and an inflow fills a spare row. Only those one or two people then need new
times, so there is no dependency graph.

Invariants, before every firing:
- Each firing time is the present plus an exponential wait, at its channel's present proposal rate.
- The bounds of `abm.hazards.thinning` hold. When a move breaks one, the kernel returns `STALE` at that very
  moment, and the driver plans again and rescales the waits.
- `counts` and `draws` agree with the people's states.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, prefetch, signed, unsigned
from abm.events.event_queue import EventQueue, fill_queue, next_time, pop, push
from abm.events.firing_times import (
    HISTORY,
    NEXT_TARGET,
    ONE_INFECTION,
    FiringTimes,
    contact_uniforms,
    draw_time,
    enter_state,
    next_firing,
    personal_bits,
)
from abm.events.line_list import Lines, add_line
from abm.events.tracing import Tracer, count_contacts, next_tracing, note_infection
from abm.hazards.channels import HERE
from abm.hazards.definition import newcomer_cell
from abm.hazards.targets import Targets, choose_target, try_contact
from abm.hazards.thinning import Thinning, follow_counts, live_share, track_presence
from abm.population.people import NOBODY, People
from abm.splitmix import uniform_at
from ode.arrays import Bools, Floats, Ints

DONE, PAUSED, STALE, NO_SPARES = range(4)
HEADROOM = 1.6  # of a bound over its live factor. It is wide, as a new one changes everyone's waits.
_MOST_SKIPS = 32
_EVENTS_A_CALL = 1_000_000  # Python hears of Ctrl-C only between calls


class World(NamedTuple):
    """All that the kernel reads and writes."""

    thinning: Thinning
    targets: Targets
    people: People
    counts: Floats
    draws: Floats  # susceptibility and infectiousness, summed by cell and state; empty if not needed
    times: FiringTimes
    queue: EventQueue
    tracer: Tracer
    lines: Lines
    spares: Ints  # by cell, the next row for a newcomer, and the end of those rows
    after: Ints  # by flow and state
    infection: Bools  # by flow


class _Interval(NamedTuple):
    end: float
    tally: Floats  # its row of the record


@kernel
def run_until(world: World, now: float, end: float, tally: Floats) -> tuple[int, float]:
    """Run from `now` towards `end`. Return why it stopped, and when."""
    fill_queue(world.queue, world.times.soonest, now, end)
    return _loop(world, _Interval(end, tally), now)


@kernel
def move_now(world: World, movers: Ints, flow: int, now: float, tally: Floats) -> None:
    """Move these people along a flow."""
    for person in movers:
        _move(
            world,
            _Interval(now, tally),
            now,
            person,
            world.after[flow, world.people.state[person]],
            flow,
            NOBODY,
        )


@helper
def _loop(world: World, interval: _Interval, now: float) -> tuple[int, float]:
    people, times, channels = world.people, world.times, world.times.channels
    code, values = world.thinning.hazards.code, world.thinning.values
    live = len(code.outputs) > 0
    for _ in range(_EVENTS_A_CALL):
        due, traced = next_time(world.queue), next_tracing(world.tracer, world.lines)
        if min(due, traced) >= interval.end:
            return DONE, interval.end
        if traced <= due:
            case = signed(world.lines.person[world.tracer.cursor[0]])
            if not _has_space(world, count_contacts(world.tracer, world.lines, case)):
                break
            world.tracer.cursor[0] += 1
            now = traced
            stale = _trace(world, interval, now, case)
            if (live and follow_counts(code, values, world.counts, now, HEADROOM, signed(-1))) or stale:
                return STALE, now
            continue
        if not _has_space(world, 1):
            break
        _fetch_ahead(world)
        owner = pop(world.queue, due)
        slot, soonest = next_firing(times, people.state[owner], owner)
        if soonest != due:  # they have moved since this entry was made
            continue
        now, mover, infector = due, owner, NOBODY
        channel = channels.first[people.state[owner]] + slot
        arrival = channels.from_state[channel] == world.thinning.hazards.outside
        refused = live and channels.output[channel] >= 0 and channels.route[channel] < 0  # but for contacts
        if refused:
            share = live_share(values, people.cell[owner], channels.output[channel])
            refused = contact_uniforms(times, owner, slot)[1] >= share
        if refused or arrival or channels.route[channel] >= 0:  # the owner stays, so this channel goes on
            uniforms = contact_uniforms(times, owner, slot)
            if refused:
                mover = NOBODY
            elif arrival:
                transition = channels.transition[channel]
                cell = newcomer_cell(world.thinning.hazards, transition, people.cell[owner], uniforms[0])
                mover = world.spares[cell, 0]
                if mover == world.spares[cell, 1]:
                    return NO_SPARES, now
                world.spares[cell, 0] += 1
            else:
                mover = try_contact(world.thinning, world.targets, people, owner, channel, uniforms)
                infector = owner
            draw_time(times, people, owner, slot, now)
            _schedule(world, owner, interval.end)
        flow = signed(channels.flow[channel]) if channels.counted[channel] else -1
        if mover != NOBODY:
            stale = _move(world, interval, now, mover, signed(channels.to_state[channel]), flow, infector)
            if live and channels.affects[channel]:
                here = channels.affects[channel] == HERE and channels.migration[channel] < 0
                place = signed(people.cell[mover]) % code.places if here else -1
                stale |= follow_counts(code, values, world.counts, now, HEADROOM, place)
            if stale:
                return STALE, now
    return PAUSED, now


@helper
def _move(
    world: World, interval: _Interval, now: float, person: int, target: int, flow: int, infector: int
) -> bool:
    """Move a person; `flow` is -1 for a change of stage. Return whether the bounds are now stale."""
    people, times, hazards = world.people, world.times, world.thinning.hazards
    cell, source = signed(people.cell[person]) if len(world.counts) > 1 else 0, people.state[person]
    destination = times.channels.destination
    move, entered = flow - (len(world.after) - len(destination)), cell
    if move >= 0:
        people.cell[person] = entered = destination[move, cell]
    people.state[person] = target
    world.counts[cell, source] -= source < hazards.states
    world.counts[entered, target] += 1
    if len(world.draws):
        for kind, value in enumerate((people.susceptibility[person], people.infectiousness[person])):
            world.draws[kind, cell, source] -= value
            world.draws[kind, entered, target] += value
    times.bits[person, HISTORY] += np.uint64(1)
    if flow >= 0:
        interval.tally[cell, hazards.states + flow] += 1
        if world.infection[flow]:
            times.bits[person, HISTORY] += ONE_INFECTION - times.bits[person, HISTORY] % ONE_INFECTION
            note_infection(world.tracer, world.lines, person, infector)
        add_line(world.lines, now, person, flow, infector)
    enter_state(times, people, person, now)
    _schedule(world, person, interval.end)
    stale = move >= 0 and track_presence(hazards, world.thinning.routes, entered, hazards.outside, target)
    return (
        track_presence(hazards, world.thinning.routes, cell, source, hazards.outside if move >= 0 else target)
        or stale
    )


@helper
def _schedule(world: World, person: int, end: float) -> None:
    """Queue a person's next firing. On a network, pass over contacts with those never again at risk."""
    people, times, targets, channels = world.people, world.times, world.targets, world.times.channels
    state, other = people.state[person], person
    slot, due = next_firing(times, state, person)
    for _ in range(_MOST_SKIPS if _on_network(world) else 0):
        route = channels.route[channels.first[state] + slot] if due < math.inf else -1
        if route < 0:
            break
        other = choose_target(targets, person, contact_uniforms(times, person, slot)[0])
        if targets.ever_at_risk[unsigned(route), people.state[unsigned(other)]]:
            break
        draw_time(times, people, person, slot, due)
        slot, due = next_firing(times, state, person)
        other = person
    if len(targets.start) == 2 and due < math.inf:  # with one list, the target is easy to guess
        other = signed(contact_uniforms(times, person, slot)[0] * len(targets.person))
    times.soonest[person], times.bits[person, NEXT_TARGET] = due, other
    if due < end:
        push(world.queue.heap, due, person)
        prefetch(times.time, other)


@helper
def _trace(world: World, interval: _Interval, now: float, case: int) -> bool:
    """Try to reach a case's infector, and each person whom they infected. Return what `_move` does."""
    tracer, times, stale = world.tracer, world.times, False
    other, row = signed(tracer.infector[case]), signed(tracer.latest[case])
    while True:
        flow = tracer.flow[world.people.state[other]] if other != NOBODY else -1
        if flow >= 0:
            link = personal_bits(times, case) + personal_bits(times, other) * np.uint64(3)
            if uniform_at(link, times.bits[case, HISTORY] // ONE_INFECTION) < tracer.coverage:
                stale |= _move(world, interval, now, other, world.after[flow, 0], flow, NOBODY)
        if row == NOBODY:
            return stale
        other, row = signed(world.lines.person[row]), signed(world.lines.earlier[row])


@helper
def _on_network(world: World) -> bool:
    return len(world.thinning.routes.acceptance) > 0


@helper
def _has_space(world: World, moves: int) -> bool:
    """Say whether the heap and the line list can take so many more moves."""
    lines, heap = world.lines, world.queue.heap
    return bool(heap.size[0] + moves + 3 < len(heap.time) and not 0 < len(lines.time) < lines.size[0] + moves)


@helper
def _fetch_ahead(world: World) -> None:
    """Start loading, in stages, what the coming entries of the queue will need. This changes no result."""
    coming, times, targets = world.queue.person[world.queue.cursor[0] :], world.times, world.targets
    for person in (signed(coming[14]), signed(times.bits[coming[8], NEXT_TARGET])):
        prefetch(times.time, person)
        prefetch(times.time, person + 1)
        prefetch(times.soonest, person)
        prefetch(targets.start if _on_network(world) else targets.person, person)
    if _on_network(world):
        for person in (signed(coming[3]), signed(times.bits[coming[3], NEXT_TARGET])):
            prefetch(targets.person, targets.start[person])
            prefetch(targets.person, targets.start[person + 1] - 1)
            prefetch(targets.aliases, targets.start[person])
            prefetch(targets.aliases, targets.start[person + 1] - 1)
