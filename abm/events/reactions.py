"""The general kernel's loop: the next clock to fire moves its owner, or tries to move someone else."""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, prefetch, signed, unsigned
from abm.events.agenda import Agenda, draw_up, next_time, push, take
from abm.events.channels import Channels
from abm.events.clocks import (
    HINT,
    HISTORY,
    ONE_INFECTION,
    Clocks,
    first_due,
    mark,
    personal_bits,
    start_clocks,
    wind,
)
from abm.events.line_list import NOBODY, Lines, add_line
from abm.events.routing import Routes, follow_route, update_presence
from abm.events.splitmix import uniform_at
from abm.mixing import Mixing
from abm.people import People
from ode.arrays import Array, Bools, Floats, Ints

DONE, PAUSED, STALE_ROUTES, NO_SPARES = range(4)
_MOST_SKIPS = 32
_EVENTS_A_CALL = 1_000_000  # Python hears of Ctrl-C only between calls


class Targets(NamedTuple):
    """Whom a contact can land on: lists by cell or, on a network, by source."""

    start: Array
    person: Array
    running: Floats  # each list's weights, summed along it; empty if all are equal
    accept: Floats  # on a network, by route and cell: its rate, as a share of the highest
    can_return: Bools  # by route and state, whether a person there could ever be at risk


class Tracer(NamedTuple):
    """Contact tracing, which follows the line list at a fixed delay."""

    starts: Bools  # by flow, whether it detects a case
    flow: Ints  # by state, the flow that a traced person takes, or -1
    coverage: float
    delay: float
    cursor: Array  # the next row of the line list to look at
    infector: Array  # by person
    latest: Array  # by person, the row of the last infection that they caused


class World(NamedTuple):
    """All that the loop reads and writes."""

    channels: Channels
    mixing: Mixing
    routes: Routes
    people: People
    clocks: Clocks
    agenda: Agenda
    targets: Targets
    tracer: Tracer
    lines: Lines
    heads: Floats
    spares: Ints  # by cell, the next row for a newcomer, and the end of those rows
    flow_target: Ints
    infection: Bools
    draws: Floats  # susceptibility and infectiousness, summed by cell and state; empty if not needed


@helper
def _book(world: World, person: int, end: float) -> None:
    """Put a person's next event on the agenda, passing over contacts that can only be in vain."""
    channels, people, clocks, targets = world.channels, world.people, world.clocks, world.targets
    slot, due = first_due(channels, people, clocks, person)
    other = person
    for _ in range(_MOST_SKIPS if len(targets.accept) else 0):
        route = channels.route[channels.first[people.state[person]] + slot] if due < math.inf else -1
        if route < 0:
            break
        other = _choose(targets, person, mark(clocks, person, slot, 0))
        if targets.can_return[unsigned(route), people.state[unsigned(other)]]:
            break
        wind(channels, people, clocks, person, slot, due)
        slot, due = first_due(channels, people, clocks, person)
        other = person
    if len(targets.start) == 2 and due < math.inf:
        other = signed(mark(clocks, person, slot, 0) * len(targets.person))
    clocks.soonest[person], clocks.bits[person, HINT] = due, other
    if due < end:
        push(world.agenda.heap, due, person)
        prefetch(clocks.when, other)


@helper
def _fetch_ahead(world: World) -> None:
    """Start loading, in stages, what the coming entries of the agenda will need."""
    coming, clocks, targets = (
        world.agenda.known.person[world.agenda.known.mark[0] :],
        world.clocks,
        world.targets,
    )
    other = signed(clocks.bits[coming[8], HINT])
    for person in (signed(coming[14]), other):
        prefetch(clocks.when, person)
        prefetch(clocks.when, person + 1)
        prefetch(clocks.soonest, person)
        prefetch(targets.start if len(targets.accept) else targets.person, person)
    if len(targets.accept):
        for person in (signed(coming[3]), signed(clocks.bits[coming[3], HINT])):
            prefetch(targets.person, targets.start[person])
            prefetch(targets.person, targets.start[person + 1] - 1)


@helper
def _move(
    world: World, person: int, target: int, flow: int, infector: int, now: float, end: float, tally: Floats
) -> bool:
    """Move a person; `flow` is -1 for a change of stage. Return whether the routes are now stale."""
    people, clocks, tracer, outside = world.people, world.clocks, world.tracer, world.heads.shape[1] - 2
    cell, source = people.cell[person] if len(world.heads) > 1 else 0, people.state[person]
    people.state[person] = target
    world.heads[cell, source] -= source < outside
    world.heads[cell, target] += 1
    if len(world.draws):
        for kind, value in enumerate((people.susceptibility[person], people.infectiousness[person])):
            world.draws[kind, cell, source] -= value
            world.draws[kind, cell, target] += value
    clocks.bits[person, HISTORY] += np.uint64(1)
    if flow >= 0:
        tally[cell, outside + flow] += 1
        if world.infection[flow]:
            clocks.bits[person, HISTORY] += ONE_INFECTION - clocks.bits[person, HISTORY] % ONE_INFECTION
            if tracer.coverage > 0:
                tracer.infector[person], tracer.latest[person] = infector, NOBODY
                if infector != NOBODY:
                    world.lines.earlier[world.lines.size[0]] = tracer.latest[infector]
                    tracer.latest[infector] = world.lines.size[0]
        add_line(world.lines, now, person, flow, infector)
    start_clocks(world.channels, people, clocks, person, now)
    _book(world, person, end)
    return update_presence(world.mixing, world.routes, cell, source, target)


@helper
def _choose(targets: Targets, owner: int, uniform: float) -> int:
    low, high = signed(targets.start[owner]), signed(targets.start[owner + 1]) - 1
    if not len(targets.running):
        return signed(targets.person[unsigned(low + int(uniform * (high + 1 - low)))])
    point = uniform * targets.running[high]
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if targets.running[middle] > point else (middle + 1, high)
    return signed(targets.person[low])


@helper
def _contact(world: World, person: int, slot: int, channel: int) -> int:
    """Return whom a contact moves, or nobody."""
    people, route, single = world.people, world.channels.route[channel], len(world.heads) == 1
    who, luck = mark(world.clocks, person, slot, 0), mark(world.clocks, person, slot, 1)
    if len(world.targets.accept):
        other = _choose(world.targets, person, who)
        chance = world.targets.accept[route, 0 if single else people.cell[other]]
        if people.multipliers.shape[1]:
            chance *= people.multipliers[other, world.channels.flow[channel]]
    else:
        where = 0.0 if single else mark(world.clocks, person, slot, 2)
        cell, chance = follow_route(
            world.mixing, world.routes, route, 0 if single else people.cell[person], where
        )
        other = _choose(world.targets, cell, who) if chance > 0 else person
    return other if luck < chance and people.state[other] == world.channels.source[channel] else NOBODY


@helper
def _contacts_of(world: World, case: int) -> int:
    count, row = 1, world.tracer.latest[case]
    while row != NOBODY:
        count, row = count + 1, world.lines.earlier[row]
    return count


@helper
def _trace(world: World, case: int, now: float, end: float, tally: Floats) -> bool:
    """Try to reach a case's infector, and each person whom they infected."""
    tracer, stale = world.tracer, False
    other, row = signed(tracer.infector[case]), signed(tracer.latest[case])
    while True:
        flow = tracer.flow[world.people.state[other]] if other != NOBODY else -1
        if flow >= 0:
            link = personal_bits(world.clocks, case) + personal_bits(world.clocks, other) * np.uint64(3)
            if uniform_at(link, world.clocks.bits[case, HISTORY] // ONE_INFECTION) < tracer.coverage:
                stale |= _move(world, other, world.flow_target[flow], flow, NOBODY, now, end, tally)
        if row == NOBODY:
            return stale
        other, row = signed(world.lines.person[row]), signed(world.lines.earlier[row])


@helper
def _next_trace(world: World) -> float:
    tracer, lines = world.tracer, world.lines
    while tracer.coverage > 0 and tracer.cursor[0] < lines.size[0]:
        if tracer.starts[lines.flow[tracer.cursor[0]]]:
            return float(lines.time[tracer.cursor[0]] + tracer.delay)
        tracer.cursor[0] += 1
    return math.inf


@helper
def _has_room(world: World, moves: int) -> bool:
    lines, heap = world.lines, world.agenda.heap
    return bool(heap.mark[0] + moves + 3 < len(heap.time) and not 0 < len(lines.time) < lines.size[0] + moves)


@helper
def _loop(world: World, now: float, end: float, tally: Floats) -> tuple[int, float]:
    channels, people, clocks = world.channels, world.people, world.clocks
    for _ in range(_EVENTS_A_CALL):
        due, traced = next_time(world.agenda), _next_trace(world)
        if min(due, traced) >= end:
            return DONE, end
        if traced <= due:
            case = signed(world.lines.person[world.tracer.cursor[0]])
            if not _has_room(world, _contacts_of(world, case)):
                break
            world.tracer.cursor[0] += 1
            now = traced
            if _trace(world, case, now, end, tally):
                return STALE_ROUTES, now
            continue
        if not _has_room(world, 1):
            break
        _fetch_ahead(world)
        person = take(world.agenda, due)
        slot, soonest = first_due(channels, people, clocks, person)
        if soonest != due:  # they have moved since this entry was made
            continue
        now, mover, infector = due, person, NOBODY
        channel = channels.first[people.state[person]] + slot
        arrival = channels.source[channel] == world.heads.shape[1] - 2
        if arrival or channels.route[channel] >= 0:
            if arrival:
                spare = world.spares[people.cell[person]]
                if spare[0] == spare[1]:
                    return NO_SPARES, now
                mover = spare[0]
                spare[0] += 1
            else:
                mover, infector = _contact(world, person, slot, channel), person
            wind(channels, people, clocks, person, slot, now)
            _book(world, person, end)
        flow = signed(channels.flow[channel]) if channels.counted[channel] else -1
        if mover != NOBODY and _move(
            world, mover, signed(channels.target[channel]), flow, infector, now, end, tally
        ):
            return STALE_ROUTES, now
    return PAUSED, now


@kernel
def react(world: World, now: float, end: float, tally: Floats) -> tuple[int, float]:
    """Run from `now` towards `end`. Return why it stopped, and when."""
    draw_up(world.agenda, world.clocks.soonest, now, end)
    return _loop(world, now, end, tally)


@kernel
def force(world: World, movers: Ints, flow: int, now: float, tally: Floats) -> None:
    """Move these people along a flow."""
    for person in movers:
        _move(world, person, world.flow_target[flow], flow, NOBODY, now, now, tally)
