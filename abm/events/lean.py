"""The lean kernel, for people who are alike within a group and place.

Gillespie's direct method runs on the counts and fills a batch of events. It proposes them at rates a
little above the true ones and rejects the excess, which is exact, and spares it an update after most
events. The roster then gives the batch to people, and so can fetch their slots ahead of need.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, unsigned
from abm.events.channels import Channels, channels_of, set_paces
from abm.events.line_list import Lines
from abm.events.roster import Events, Roster
from abm.events.routing import Routes, follow_route, margin_for, new_routes, plan_routes, update_presence
from abm.events.splitmix import next_uniform
from abm.limits import MAX_PEOPLE, outgrown
from abm.mixing import Mixing, mixing_of, padded
from ode.arrays import Array, Floats
from ode.tables.tables import Rates, Tables

_BATCH = 16_384
_SLACK = 1 / 48
_SPAN = 600.0  # in hazard; a product of uniforms would underflow soon after
_TRIES_A_CALL = 2_000_000  # Python hears of Ctrl-C only between calls


class _Totals(NamedTuple):
    pace: Floats  # by cell and channel, for one owner
    ceiling: Floats  # by cell and state, at least the people there
    running: Floats  # by cell and channel, the summed pace of all earlier channels, at their ceilings
    tree: Floats  # a binary tree of sums, with the cells as its leaves


class Lean:
    """Exact individuals at a cost that follows the number of events."""

    def __init__(self, tables: Tables, seeds: np.random.SeedSequence, line_list: bool) -> None:
        self._tables, self._channels, self._mixing = tables, channels_of(tables), mixing_of(tables)
        self._key, *others = seeds.generate_state(3, np.uint64)[:, None]
        self._heads = padded(tables.start(whole=True))
        self._roster = Roster(self.census(), others, line_list)
        self._routes = new_routes(self._channels, self._mixing)
        cells = len(self._heads)
        pace, running = (np.zeros((cells, len(self._channels.owner) + extra)) for extra in (0, 1))
        self._totals = _Totals(
            pace, np.zeros_like(self._heads), running, np.zeros(2 << (cells - 1).bit_length())
        )
        self._events = Events(np.empty(_BATCH), *np.empty((3, _BATCH), np.uint32))
        self._now = 0.0

    @property
    def lines(self) -> Lines:
        """The moves so far, if they are logged."""
        return self._roster.lines

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's state and cell."""
        return self._roster.states_and_cells()

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self._heads[:, :-2]

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        fixed = (
            self._channels,
            self._mixing,
            self._routes,
            self._totals,
            rates.rate,
            rates.weight,
            self._heads,
        )
        margin, row, elapsed = margin_for(self._tables, rates), 0, 0.0
        timed = bool(len(self.lines.time))
        while row < len(rows):
            row, elapsed, size = _run(
                *fixed,
                margin,
                float(start),
                float(length),
                rows,
                row,
                elapsed,
                self._events,
                timed,
                self._key,
            )
            self._roster.apply(self._channels, self._events, size)
            if self._roster.people > MAX_PEOPLE["events"]:
                raise outgrown("events")
        self._now = start + length * len(rows)

    def move(self, flow: int, people: Floats) -> None:
        """Move people along a flow."""
        target = int(self._tables.graph.flow_target[flow])
        self._heads[:, :-2] -= people
        self._heads[:, target] += people.sum(axis=1)
        self._roster.move(people.astype(np.int64), target, flow, float(self._now))


@helper
def _refresh(channels: Channels, totals: _Totals, heads: Floats, cell: int) -> None:
    """Set one cell's ceilings, and sum its rates afresh, so that rounding errors never build up."""
    for state in range(heads.shape[1]):
        totals.ceiling[cell, state] = math.floor(heads[cell, state] * (1 + _SLACK))
    total = 0.0
    for channel in range(len(channels.owner)):
        total += totals.ceiling[cell, channels.owner[channel]] * totals.pace[cell, channel]
        totals.running[cell, channel + 1] = total
    node = unsigned(len(totals.tree) // 2 + cell)
    totals.tree[node] = total
    while node > 1:
        total += totals.tree[node ^ unsigned(1)]
        node >>= unsigned(1)
        totals.tree[node] = total


@kernel
def _run(
    channels: Channels,
    mixing: Mixing,
    routes: Routes,
    totals: _Totals,
    rate: Floats,
    weight: Floats,
    heads: Floats,
    margin: float,
    start: float,
    length: float,
    rows: Floats,
    row: int,
    elapsed: float,
    events: Events,
    timed: bool,
    key: Array,
) -> tuple[int, float, int]:
    """Run until the batch is full or the rows are done. Return how far it got, and the batch's size."""
    states, size, tries = heads.shape[1] - 2, 0, 0
    stale = elapsed == 0
    while row < len(rows):
        if stale:
            for route in range(len(channels.routed)):
                for cell in range(len(heads)):
                    routes.capacity[route, cell] = (
                        heads[cell, channels.routed_source[route]] * (1 + _SLACK) + 2
                    )
            plan_routes(channels, mixing, routes, rate, heads, margin)
            set_paces(channels, rate, weight, routes.reach, totals.pace)
            for cell in range(len(heads)):
                _refresh(channels, totals, heads, cell)
            tries += len(heads)
        if size == len(events.time) or tries > _TRIES_A_CALL:
            break
        begin = start + row * length
        elapsed, size, stale = _fill(
            channels,
            mixing,
            routes,
            totals,
            heads,
            begin,
            elapsed,
            length,
            rows[row],
            events,
            size,
            timed,
            key,
        )
        tries += _BATCH // 8
        if elapsed >= length:
            for cell in range(len(heads)):
                for state in range(states):
                    rows[row, cell, state] = heads[cell, state]
            row, elapsed, stale = row + 1, 0.0, True
    return row, elapsed, size


@helper
def _fill(
    channels: Channels,
    mixing: Mixing,
    routes: Routes,
    totals: _Totals,
    heads: Floats,
    begin: float,
    elapsed: float,
    length: float,
    tally: Floats,
    events: Events,
    size: int,
    timed: bool,
    key: Array,
) -> tuple[float, int, bool]:
    """Add events until the interval ends, the batch is full, or a bound of the routes breaks."""
    tree, outside = totals.tree, heads.shape[1] - 2
    leaves = unsigned(len(tree) // 2)
    # While the total rate stays the same, time is kept as a product of uniforms, which saves logarithms.
    total, product, deadline, stale = tree[1], 1.0, 1.0, False
    for _ in range(len(events.time) - size):
        if product <= deadline or tree[1] != total:
            elapsed -= math.log(product) / total if product < 1 else 0.0
            total, product = tree[1], 1.0
            deadline = math.exp(-min(total * (length - elapsed), _SPAN))
        product *= next_uniform(key, 0)
        if product <= deadline and elapsed - math.log(product) / total >= length:
            return length, size, False
        left, node = next_uniform(key, 0) * tree[1], unsigned(1)
        while node < leaves:
            node += node
            right = left >= tree[node]
            left -= tree[node] * right
            node += unsigned(right)
        origin = cell = node - leaves
        if left >= tree[node]:  # rounding carried the search past the end
            continue
        channel = unsigned(0)
        for index in range(1, len(channels.owner)):
            channel += unsigned(left >= totals.running[origin, unsigned(index)])
        # What is left is uniform below the channel's ceiling rate. The event is real below its true rate.
        left -= totals.running[origin, channel]
        true_rate = heads[origin, channels.owner[channel]] * totals.pace[origin, channel]
        source, target, route = channels.source[channel], channels.target[channel], channels.route[channel]
        if route >= 0:
            landed, chance = follow_route(
                mixing, routes, route, origin, next_uniform(key, 0) if leaves > 1 else 0.0
            )
            cell = unsigned(landed)
            left *= routes.capacity[unsigned(route), cell]
            true_rate *= chance * heads[cell, source]
        if left >= true_rate:
            continue
        heads[cell, source] -= source != outside
        heads[cell, target] += 1
        tally[cell, unsigned(outside + channels.flow[channel])] += channels.counted[channel]
        slot = unsigned(size)
        events.channel[slot], events.cell[slot], events.origin[slot] = channel, cell, origin
        if timed:
            events.time[slot] = begin + elapsed - math.log(product) / total
        size += 1
        stale = update_presence(mixing, routes, cell, source, target)
        for index in range(len(channels.routed)):
            stale |= heads[cell, channels.routed_source[index]] > routes.capacity[index, cell]
        if stale:
            break
        ceiling = totals.ceiling[cell]
        if (heads[cell, target] > ceiling[target]) | (
            heads[cell, source] < ceiling[source] * (1 - 2 * _SLACK)
        ):
            _refresh(channels, totals, heads, cell)
    return elapsed - math.log(product) / total, size, stale
