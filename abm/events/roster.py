"""Who is who in the lean kernel, in four bytes a person.

Everyone's number sits in one array, sorted by cell and state. A move swaps its way across the
boundaries in between. The `outside` state holds spare slots for births, and `gone` keeps the departed.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, prefetch, signed, unsigned
from abm.events.channels import Channels
from abm.events.line_list import NOBODY, Lines, add_line
from abm.events.splitmix import next_uniform, uniform_at
from ode.arrays import Array, Floats, Ints

_LOOKAHEAD = 24


class Events(NamedTuple):
    """A batch of events that have happened to the counts, and have yet to be given to people."""

    time: Floats
    channel: Array
    cell: Array  # of the person who moves
    origin: Array  # the cell of the channel's owner


class Roster:
    """Applies events to people, each time choosing at random among those who are alike."""

    def __init__(self, heads: Floats, keys: list[Array], line_list: bool) -> None:
        sizes = np.hstack([heads, np.zeros((len(heads), 3))]).astype(np.int64)
        self._bounds = (np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        self._order = np.arange(sizes.sum(), dtype=np.uint32)
        self._outside = heads.shape[1]
        self._movers, self._infectors = keys  # apart, so that a line list changes nobody's fate
        self.people = len(self._order)
        self.lines = Lines.empty(1024 if line_list else 0)

    def apply(self, channels: Channels, events: Events, size: int) -> None:
        """Give the first `size` events to people."""
        if (inflow := channels.source == self._outside).any():
            self._make_room(
                np.bincount(events.cell[:size][inflow[events.channel[:size]]], minlength=len(self._bounds))
            )
        self.lines = self.lines.with_room(size)
        keys = (self._movers, self._infectors)
        self.people = _apply(
            self._order, self._bounds, channels, events, size, *keys, self.lines, self.people
        )

    def move(self, people: Ints, target: int, flow: int, time: float) -> None:
        """Move these numbers of people, by cell and state."""
        self.lines = self.lines.with_room(int(people.sum()))
        _move(self._order, self._bounds, people, target, flow, time, self._movers, self.lines)

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's state and cell."""
        state = np.empty(self.people, np.uint8)
        cell = np.zeros(self.people, np.uint8 if len(self._bounds) < 256 else np.uint32)
        _read(self._order, self._bounds, state, cell)
        return state, cell

    def _make_room(self, births: Ints) -> None:
        bounds, outside = self._bounds, self._outside
        if (births > bounds[:, outside + 1] - bounds[:, outside]).any():
            more = np.where(births > 0, 2 * births + (bounds[:, -1] - bounds[:, 0]) // 16, 0)
            pieces = np.split(self._order, bounds[:, outside])
            spares = [np.zeros(size, np.uint32) for size in (*more, 0)]
            self._order = np.concatenate([part for pair in zip(pieces, spares, strict=True) for part in pair])
            bounds += (np.cumsum(more) - more)[:, None]
            bounds[:, outside + 1 :] += more[:, None]


@helper
def _pick(bounds: Ints, state: int, uniform: float) -> int:
    low, high = bounds[unsigned(state)], bounds[unsigned(state + 1)]
    return signed(low + int(uniform * (high - low)))


@helper
def _shift(order: Array, bounds: Ints, slot: int, source: int, target: int) -> int:
    """Move the person in `slot` from one state to another, and return their number."""
    person = order[unsigned(slot)]
    for boundary in range(source + 1, target + 1):
        edge = bounds[unsigned(boundary)] - 1
        order[unsigned(slot)], slot, bounds[unsigned(boundary)] = order[unsigned(edge)], edge, edge
    for boundary in range(source, target, -1):
        edge = bounds[unsigned(boundary)]
        order[unsigned(slot)], slot, bounds[unsigned(boundary)] = order[unsigned(edge)], edge, edge + 1
    order[unsigned(slot)] = person
    return signed(person)


@kernel
def _apply(
    order: Array,
    bounds: Ints,
    channels: Channels,
    events: Events,
    size: int,
    movers: Array,
    infectors: Array,
    lines: Lines,
    people: int,
) -> int:
    outside = bounds.shape[1] - 3
    for event in range(size):
        ahead = unsigned(min(event + _LOOKAHEAD, size - 1))  # its slot will have shifted only a little
        uniform = uniform_at(movers[0], _LOOKAHEAD + 1)
        prefetch(order, _pick(bounds[events.cell[ahead]], channels.source[events.channel[ahead]], uniform))
        channel, edges = events.channel[event], bounds[events.cell[event]]
        source, infector = signed(channels.source[channel]), NOBODY
        slot = _pick(edges, source, next_uniform(movers, 0))
        if source == outside:
            order[slot] = people
            people += 1
        elif len(lines.time) and channels.route[channel] >= 0:
            uniform = next_uniform(infectors, 0)
            infector = order[_pick(bounds[events.origin[event]], channels.owner[channel], uniform)]
        person = _shift(order, edges, slot, source, signed(channels.target[channel]))
        if len(lines.time) and channels.counted[channel]:
            add_line(lines, events.time[event], person, channels.flow[channel], infector)
    return people


@kernel
def _move(
    order: Array, bounds: Ints, people: Ints, target: int, flow: int, time: float, key: Array, lines: Lines
) -> None:
    for cell in range(people.shape[0]):
        for state in range(people.shape[1]):
            for _ in range(people[cell, state]):
                person = _shift(
                    order, bounds[cell], _pick(bounds[cell], state, next_uniform(key, 0)), state, target
                )
                add_line(lines, time, person, flow, NOBODY)


@kernel
def _read(order: Array, bounds: Ints, state: Array, cell: Array) -> None:
    for home in range(len(bounds)):
        for index in range(bounds.shape[1] - 1):
            for slot in range(
                bounds[home, index], bounds[home, index + 1] if index != bounds.shape[1] - 3 else 0
            ):
                state[order[slot]] = index
                if home:
                    cell[order[slot]] = home
