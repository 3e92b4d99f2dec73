"""Who is who in the lean kernel, in four bytes a person.

People in one cell and state are alike, so giving each event to one of them at random is exact. Everyone's
number sits in one array, sorted by cell and state, and a move swaps its way across the boundaries in between.

Invariants:
- State s of a cell has the slots from `start[cell, s]` up to `start[cell, s + 1]`.
- After a batch, each real state has as many slots as the counts have people.
- `outside` holds free slots for births, and `gone` keeps the departed. One more state after those is empty,
  except while a pulse is being made.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, prefetch, signed, unsigned
from abm.hazards.channels import Channels, channels_of
from abm.limits import MAX_PEOPLE, outgrown
from abm.population.line_list import require_short
from abm.population.log import NO_LAYER, Entries, Log, Move, add_entry
from abm.population.people import NOBODY
from abm.population.store import Population
from abm.splitmix import STRIDE, next_uniform, uniform_at
from ode.arrays import Array, Bools, Floats, Ints
from ode.tables.policies import Movers

_LOOKAHEAD = 32


class Events(NamedTuple):
    """A batch of events that have happened to the counts, and have yet to be given to people."""

    time: Floats
    channel: Array
    cell: Array  # of the person who moves
    origin: Array  # the cell of the channel's owner


class Slots(NamedTuple):
    """The roster, in the form that kernels read. The last seven are for factors that vary, or are empty."""

    person: Array
    start: Ints
    outside: int
    # The keys of two random streams, so that a line list changes nobody's fate.
    movers: Array
    infectors: Array
    susceptibility: Floats  # by person
    slot_of: Array  # by person
    at_risk: Bools  # shaped like `start`, but flat
    sums: Floats  # the same: of the susceptibility of those at risk
    infectiousness: Floats  # by person
    weighted_counts: Floats  # its sums, flat again
    most_infectious: float


class Roster:
    """Applies events to people, each time choosing at random among those who are alike."""

    def __init__(
        self,
        population: Population,
        keys: list[Array],
        line_list: bool,
        susceptibility: Floats,
        infectiousness: Floats,
    ) -> None:
        """People are numbered by cell and state. The factors are by that number, or empty."""
        self._numeric, graph = population.numeric, population.numeric.graph
        sizes = np.zeros((len(population.counts), graph.width + 1), np.int64)
        sizes[:, graph.people] = population.census()[:, graph.people]
        self.people = int(sizes.sum())
        start = _apart(np.cumsum(sizes) - sizes.ravel()).reshape(sizes.shape)
        person, (movers, infectors) = np.arange(self.people, dtype=np.uint32), map(_apart, keys)
        at_risk = np.zeros(sizes.shape, bool)
        at_risk[:, channels_of(self._numeric).route_at_risk] = True
        at_risk_parts = person[: len(susceptibility)].copy(), at_risk.ravel(), _sums(susceptibility, sizes)
        source_parts = _sums(infectiousness, sizes), float(infectiousness.max(initial=0))
        self.slots = Slots(
            person,
            start,
            graph.outside,
            movers,
            infectors,
            susceptibility,
            *at_risk_parts,
            infectiousness,
            *source_parts,
        )
        self.log, self._logs = Log(), line_list

    def reserved(self, moves: int) -> Entries:
        """Return the log, with space for so many more moves if it is kept. Its rows are people's numbers."""
        require_short(len(self.log))
        return self.log.reserve(moves * self._logs)

    def apply(self, channels: Channels, events: Events, size: int) -> None:
        """Give the first `size` events to people."""
        if (inflow := channels.from_state == self.slots.outside).any():
            cells = events.cell[:size][inflow[events.channel[:size]]]
            self._reserve(np.bincount(cells, minlength=len(self.slots.start)))
        self.people = _apply(self.slots, channels, events, size, self.reserved(size), self.people)
        if self.people > MAX_PEOPLE["events"]:
            raise outgrown("events")

    def move(self, movers: Movers, time: float) -> None:
        """Move people at once. All are first set aside, so that nobody is picked twice."""
        counts = {flow: people.astype(np.int64) for flow, people in movers.items()}
        picked = {flow: np.empty(people.sum(), np.uint32) for flow, people in counts.items()}
        for flow, people in counts.items():
            _set_aside(self.slots, people, picked[flow])
        for flow, people in counts.items():
            ends = self._numeric.destinations(flow), self._numeric.graph.after[flow]
            _send_on(self.slots, people, picked[flow], *ends, flow, time, self.reserved(len(picked[flow])))

    def states_and_cells(self) -> tuple[Array, Array]:
        """Return each person's state and cell."""
        state = np.empty(self.people, np.uint8)
        cell = np.zeros(self.people, np.uint8 if len(self.slots.start) < 256 else np.uint32)
        _read(self.slots, state, cell)
        return state, cell

    def _reserve(self, births: Ints) -> None:
        """See that each cell has free slots for so many births."""
        start, outside = self.slots.start, self.slots.outside
        if (births > start[:, outside + 1] - start[:, outside]).any():
            more = np.where(births > 0, 2 * births + (start[:, -1] - start[:, 0]) // 16, 0)
            pieces = np.split(self.slots.person, start[:, outside])
            free = [np.zeros(size, np.uint32) for size in (*more, 0)]
            person = np.concatenate([part for pair in zip(pieces, free, strict=True) for part in pair])
            self.slots = self.slots._replace(person=person)
            start += (np.cumsum(more) - more)[:, None]
            start[:, outside + 1 :] += more[:, None]


def _sums(factors: Floats, sizes: Ints) -> Floats:
    """Return the sums of people's factors by cell and state, flat; or nothing, if there are none."""
    if not len(factors):
        return np.zeros(0)
    return np.array([part.sum() for part in np.split(factors, np.cumsum(sizes)[:-1])])


def _apart(values: Array) -> Array:
    """Return a copy on cache lines of its own, as cores that write to one line slow each other."""
    return np.pad(values, 16)[16:-16]


@helper
def _pick(start: Ints, state: int, uniform: float) -> int:
    low, high = start[unsigned(state)], start[unsigned(state + 1)]
    return signed(low + int(uniform * (high - low)))


@helper
def _shift(slots: Slots, person: int, slot: int, source: int, target: int) -> None:
    """Move the person in `slot` to another state. States run on over cells."""
    start = slots.start.flat
    for boundary in range(source + 1, target + 1):
        edge = signed(start[unsigned(boundary)]) - 1
        if edge != slot:
            _put(slots, slots.person[unsigned(edge)], slot)
        slot = start[unsigned(boundary)] = edge
    for boundary in range(source, target, -1):
        edge = signed(start[unsigned(boundary)])
        if edge != slot:
            _put(slots, slots.person[unsigned(edge)], slot)
        slot, start[unsigned(boundary)] = edge, edge + 1
    _put(slots, person, slot)
    if len(slots.sums) and slots.at_risk[unsigned(source)] | slots.at_risk[unsigned(target)]:
        slots.sums[unsigned(source)] -= slots.susceptibility[person]
        slots.sums[unsigned(target)] += slots.susceptibility[person]
    if len(slots.weighted_counts):
        slots.weighted_counts[unsigned(source)] -= slots.infectiousness[person]
        slots.weighted_counts[unsigned(target)] += slots.infectiousness[person]


@helper
def _put(slots: Slots, person: int, slot: int) -> None:
    slots.person[unsigned(slot)] = person
    if len(slots.slot_of):
        slots.slot_of[person] = slot


@helper
def any_slot(slots: Slots, cell: int, state: int) -> int:
    """Draw the slot of someone in a cell and state."""
    return _pick(slots.start[cell], state, next_uniform(slots.movers))


@helper
def fetch_slot(slots: Slots, cell: int, state: int, ahead: int) -> None:
    """Start loading what `any_slot` would give, so many draws from now. It will shift only a little."""
    prefetch(slots.person, _pick(slots.start[cell], state, uniform_at(slots.movers[0], ahead + 1)))


@helper
def _ends(channels: Channels, events: Events, event: int, width: int) -> tuple[int, int]:
    """Return the states that an event leaves and enters, numbered on over the cells."""
    channel, cell = events.channel[event], signed(events.cell[event])
    migration = channels.migration[channel] if len(channels.destination) else -1
    entered = channels.destination[migration, cell] if migration >= 0 else cell
    source, target = signed(channels.from_state[channel]), signed(channels.to_state[channel])
    return cell * width + source, entered * width + target


@helper
def give(
    slots: Slots, channels: Channels, events: Events, event: int, mover: tuple[int, int], log: Entries
) -> None:
    """Give an event to a person, who comes with their slot."""
    channel, infector = events.channel[event], NOBODY
    if len(log.entries) and channels.route[channel] >= 0:
        infector = _draw_source(slots, events.origin[event], channels.owner[channel])
    source, target = _ends(channels, events, event, slots.start.shape[1])
    person, slot = mover
    _shift(slots, person, slot, source, target)
    if len(log.entries) and channels.counted[channel]:
        cell, state = divmod(target, slots.start.shape[1])
        move = Move(person, cell, infector, signed(channels.flow[channel]), state, channels.layer[channel])
        add_entry(log, events.time[event], move)


@helper
def _draw_source(slots: Slots, cell: int, state: int) -> int:
    """Draw someone in a cell and state, in proportion to any infectiousness, by rejection."""
    while True:
        person = signed(slots.person[_pick(slots.start[cell], state, next_uniform(slots.infectors))])
        if not len(slots.infectiousness):
            return person
        if next_uniform(slots.infectors) * slots.most_infectious <= slots.infectiousness[person]:
            return person


@kernel
def _apply(slots: Slots, channels: Channels, events: Events, size: int, log: Entries, people: int) -> int:
    """Return how many people there have been, with the newborn."""
    chosen = np.empty(size + _LOOKAHEAD, np.int64)
    _choose_slots(slots.start.copy(), slots.movers, channels, events, chosen[:size])
    return _give_each(slots, channels, events, chosen, log, people)


@helper
def _choose_slots(start: Ints, key: Array, channels: Channels, events: Events, chosen: Ints) -> None:
    """Draw each event's slot. That needs only the boundaries, which shift as in `_shift`, and no person."""
    flat = start.flat
    for event in range(len(chosen)):
        source, target = _ends(channels, events, event, start.shape[1])
        low, high = flat[unsigned(source)], flat[unsigned(source + 1)]
        chosen[event] = low + int(uniform_at(key[0], event + 1) * (high - low))
        while source != target:
            step = 1 if source < target else -1
            flat[unsigned(source + (step > 0))] -= step
            source += step
    key[0] += STRIDE * np.uint64(len(chosen))


@helper
def _give_each(
    slots: Slots, channels: Channels, events: Events, chosen: Ints, log: Entries, people: int
) -> int:
    for index in range(len(chosen) - _LOOKAHEAD):
        event = unsigned(index)
        prefetch(slots.person, chosen[unsigned(index + _LOOKAHEAD)])
        person = signed(slots.person[unsigned(chosen[event])])
        if channels.from_state[events.channel[event]] == slots.outside:
            person, people = people, people + 1
        give(slots, channels, events, event, (person, chosen[event]), log)
    return people


@kernel
def _set_aside(slots: Slots, people: Ints, picked: Array) -> None:
    """Pick so many people by cell and state, put them in each cell's last state, and list their numbers."""
    count, width = 0, slots.start.shape[1]
    for cell in range(people.shape[0]):
        for state in range(people.shape[1]):
            for _ in range(people[cell, state]):
                slot = any_slot(slots, cell, state)
                picked[count] = slots.person[slot]
                _shift(slots, picked[count], slot, cell * width + state, (cell + 1) * width - 1)
                count += 1


@kernel
def _send_on(
    slots: Slots, people: Ints, picked: Array, cells: Ints, states: Ints, flow: int, time: float, log: Entries
) -> None:
    """Take those who were set aside to their new cells and states. Any slot there will do."""
    count, width = 0, slots.start.shape[1]
    for cell in range(people.shape[0]):
        for state in range(people.shape[1]):
            for _ in range(people[cell, state]):
                slot, aside = slots.start[cell, width - 1], (cell + 1) * width - 1
                _shift(slots, picked[count], slot, aside, cells[cell] * width + states[state])
                add_entry(
                    log, time, Move(signed(picked[count]), cells[cell], NOBODY, flow, states[state], NO_LAYER)
                )
                count += 1


@kernel
def _read(slots: Slots, states: Array, cells: Array) -> None:
    for cell in range(len(slots.start)):
        for state in range(slots.start.shape[1] - 1):
            if state != slots.outside:
                for slot in range(slots.start[cell, state], slots.start[cell, state + 1]):
                    states[slots.person[slot]] = state
                    if cell:  # or the zeros would have to take up memory
                        cells[slots.person[slot]] = cell
