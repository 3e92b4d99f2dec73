"""Who is who in the lean kernel, in four bytes a person.

People in one cell and state are alike, so giving each event to one of them at random is exact. Everyone's
number sits in one array, sorted by cell and state, and a move swaps its way across the boundaries in between.

Invariants:
- State s of a cell has the slots from `start[cell, s]` up to `start[cell, s + 1]`.
- After a batch, each real state has as many slots as the counts have people.
- `outside` holds spare slots for births, and `gone` keeps the departed. One more state after those is empty,
  except while a pulse is being made.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, prefetch, signed, unsigned
from abm.events.line_list import Lines, add_line
from abm.events.splitmix import next_uniform, uniform_at
from abm.hazards.channels import Channels
from abm.population.people import NOBODY
from abm.population.store import Population
from ode.arrays import Array, Floats, Ints
from ode.tables.course import destinations
from ode.tables.steering import Movers

_LOOKAHEAD = 24


class Events(NamedTuple):
    """A batch of events that have happened to the counts, and have yet to be given to people."""

    time: Floats
    channel: Array
    cell: Array  # of the person who moves
    origin: Array  # the cell of the channel's owner


class _Slots(NamedTuple):
    person: Array
    start: Ints
    outside: int
    # The keys of two random streams, so that a line list changes nobody's fate.
    movers: Array
    infectors: Array


class Roster:
    """Applies events to people, each time choosing at random among those who are alike."""

    def __init__(self, population: Population, keys: list[Array], line_list: bool) -> None:
        self._tables, graph = population.tables, population.tables.graph
        sizes = np.zeros((len(population.counts), graph.width + 1), np.int64)
        sizes[:, graph.people] = population.census()[:, graph.people]
        self.people = int(sizes.sum())
        start = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        self._slots = _Slots(np.arange(self.people, dtype=np.uint32), start, graph.outside, *keys)
        self.lines = Lines.empty(1024 if line_list else 0)

    def apply(self, channels: Channels, events: Events, size: int) -> None:
        """Give the first `size` events to people."""
        if (inflow := channels.source == self._slots.outside).any():
            cells = events.cell[:size][inflow[events.channel[:size]]]
            self._reserve(np.bincount(cells, minlength=len(self._slots.start)))
        self.lines = self.lines.reserved(size)
        self.people = _apply(self._slots, channels, events, size, self.lines, self.people)

    def move(self, movers: Movers, time: float) -> None:
        """Move people at once. All are first set aside, so that nobody is picked twice."""
        counts = {flow: people.astype(np.int64) for flow, people in movers.items()}
        picked = {flow: _set_aside(self._slots, people) for flow, people in counts.items()}
        for flow, people in counts.items():
            self.lines = self.lines.reserved(len(picked[flow]))
            ends = destinations(self._tables, flow), self._tables.graph.after[flow]
            _send_on(self._slots, people, picked[flow], *ends, flow, time, self.lines)

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's state and cell."""
        state = np.empty(self.people, np.uint8)
        cell = np.zeros(self.people, np.uint8 if len(self._slots.start) < 256 else np.uint32)
        _read(self._slots, state, cell)
        return state, cell

    def _reserve(self, births: Ints) -> None:
        """See that each cell has spare slots for so many births."""
        start, outside = self._slots.start, self._slots.outside
        if (births > start[:, outside + 1] - start[:, outside]).any():
            more = np.where(births > 0, 2 * births + (start[:, -1] - start[:, 0]) // 16, 0)
            pieces = np.split(self._slots.person, start[:, outside])
            spares = [np.zeros(size, np.uint32) for size in (*more, 0)]
            person = np.concatenate([part for pair in zip(pieces, spares, strict=True) for part in pair])
            self._slots = self._slots._replace(person=person)
            start += (np.cumsum(more) - more)[:, None]
            start[:, outside + 1 :] += more[:, None]


@helper
def _pick(start: Ints, state: int, uniform: float) -> int:
    low, high = start[unsigned(state)], start[unsigned(state + 1)]
    return signed(low + int(uniform * (high - low)))


@helper
def _shift(order: Array, start: Ints, slot: int, source: int, target: int) -> int:
    """Move the person in `slot` to another state, and return their number. States run on over cells."""
    person = order[unsigned(slot)]
    for boundary in range(source + 1, target + 1):
        edge = start[unsigned(boundary)] - 1
        order[unsigned(slot)], slot, start[unsigned(boundary)] = order[unsigned(edge)], edge, edge
    for boundary in range(source, target, -1):
        edge = start[unsigned(boundary)]
        order[unsigned(slot)], slot, start[unsigned(boundary)] = order[unsigned(edge)], edge, edge + 1
    order[unsigned(slot)] = person
    return signed(person)


@kernel
def _apply(slots: _Slots, channels: Channels, events: Events, size: int, lines: Lines, people: int) -> int:
    """Return how many people there have been, with the newborn."""
    order, start, flat = slots.person, slots.start, slots.start.reshape(-1)
    for event in range(size):
        ahead = unsigned(min(event + _LOOKAHEAD, size - 1))  # its slot will have shifted only a little
        uniform = uniform_at(slots.movers[0], _LOOKAHEAD + 1)
        prefetch(order, _pick(start[events.cell[ahead]], channels.source[events.channel[ahead]], uniform))
        channel, in_cell = events.channel[event], start[events.cell[event]]
        source, infector = signed(channels.source[channel]), NOBODY
        slot = _pick(in_cell, source, next_uniform(slots.movers, 0))
        if source == slots.outside:
            order[slot] = people
            people += 1
        elif len(lines.time) and channels.route[channel] >= 0:
            uniform = next_uniform(slots.infectors, 0)
            infector = order[_pick(start[events.origin[event]], channels.owner[channel], uniform)]
        cell, move = signed(events.cell[event]), channels.move[channel] if len(channels.destination) else -1
        cells_on = (channels.destination[move, cell] - cell) * start.shape[1] if move >= 0 else 0
        first = cell * start.shape[1]
        person = _shift(
            order, flat, slot, first + source, first + cells_on + signed(channels.target[channel])
        )
        if len(lines.time) and channels.counted[channel]:
            add_line(lines, events.time[event], person, channels.flow[channel], infector)
    return people


@kernel
def _set_aside(slots: _Slots, people: Ints) -> Array:
    """Pick so many people by cell and state, put them in each cell's last state, and return their numbers."""
    picked, count, aside = np.empty(people.sum(), np.uint32), 0, slots.start.shape[1] - 1
    for cell in range(people.shape[0]):
        for state in range(people.shape[1]):
            for _ in range(people[cell, state]):
                slot = _pick(slots.start[cell], state, next_uniform(slots.movers, 0))
                picked[count] = _shift(slots.person, slots.start[cell], slot, state, aside)
                count += 1
    return picked


@kernel
def _send_on(
    slots: _Slots,
    people: Ints,
    picked: Array,
    cells: Ints,
    states: Ints,
    flow: int,
    time: float,
    lines: Lines,
) -> None:
    """Take those who were set aside to their new cells and states. Any slot there will do."""
    flat, count, width = slots.start.reshape(-1), 0, slots.start.shape[1]
    for cell in range(people.shape[0]):
        for state in range(people.shape[1]):
            for _ in range(people[cell, state]):
                slot = slots.start[cell, width - 1]
                slots.person[slot] = picked[count]
                _shift(slots.person, flat, slot, (cell + 1) * width - 1, cells[cell] * width + states[state])
                add_line(lines, time, picked[count], flow, NOBODY)
                count += 1


@kernel
def _read(slots: _Slots, states: Array, cells: Array) -> None:
    for cell in range(len(slots.start)):
        for state in range(slots.start.shape[1] - 1):
            if state != slots.outside:
                for slot in range(slots.start[cell, state], slots.start[cell, state + 1]):
                    states[slots.person[slot]] = state
                    if cell:  # or the zeros would have to take up memory
                        cells[slots.person[slot]] = cell
