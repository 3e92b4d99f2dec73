"""One run's layers: drawing them, and making space in them as the population grows."""

from functools import partial

import numpy as np

from abm.contacts import turnover
from abm.contacts.cliques import draw_cliques, draw_sizes, whole_size
from abm.contacts.graphs import draw_degrees, draw_graph
from abm.contacts.lists import (
    BLOCK,
    CHANGE,
    CLIQUES,
    GRAPH,
    LAYER,
    MEMBER,
    PARTNERS,
    SIZE,
    START,
    TIMED,
    Changes,
    Lists,
)
from abm.contacts.partners import most_partners, settling_days
from abm.contacts.pools import LEAST_SLACK, SLACK
from abm.contacts.schedule import EVENTS_A_MOVE
from abm.contacts.timed import changes_of
from abm.heap import new_heap, with_space
from abm.population.individuals import Individuals
from abm.population.people import NOBODY
from abm.seeds import name_key
from abm.splitmix import new_key
from ode.arrays import Array, Ints
from ode.tables.layer import Layer
from ode.tables.numeric import NumericModel

_KINDS = {"cliques": CLIQUES, "partners": PARTNERS, "timed": TIMED}  # any other is a `GRAPH`
_DRAW = {CLIQUES: draw_cliques, GRAPH: draw_graph}


def expected_edges(numeric: NumericModel) -> float:
    """Return about how many edges a run holds at once. Cliques have none."""
    people = numeric.population * numeric.strata.shares.sum(axis=1)
    graphs = (layer for layer in numeric.layers if layer.kind not in ("mixed", "cliques"))
    return float(sum(len(x.ends) or people @ x.members * x.strength / 2 for x in graphs))


def expected_changes(numeric: NumericModel) -> float:
    """Return about how often, in a run, a partnership or a timed contact begins or ends."""
    people, changes = numeric.population * numeric.strata.shares.sum(axis=1), 0.0
    for layer in numeric.layers:
        if layer.kind == "partners":
            changes += people @ layer.members * layer.strength * numeric.days / layer.settings["duration"]
        elif layer.kind == "timed":
            changes += 2 * len(layer.ends) * max(numeric.days / layer.settings.get("repeat", np.inf), 1)
    return changes


class Layers:
    """The layers that are not mixed, for one population. Each has its own random numbers, tied to its name.

    Args:
        population: The people of day 0.
        rng: Gives the seed of all the layers.
        by_hand: Whether code other than the kernel may add, move or remove people.

    Attributes:
        number: By layer of the scenario, its number among these, or -1 if it is mixed.
        changing: Whether a run changes the lists, or the pools.
        lists: Everyone's mates. It is replaced when its arrays grow, and so are the next two.
        changes: `None` unless they may change.
        events: The schedule.
    """

    def __init__(self, population: Individuals, rng: np.random.Generator, by_hand: bool = False) -> None:
        numeric, self._population = population.numeric, population
        listed = np.array([layer.kind != "mixed" for layer in numeric.layers])
        self.number = np.where(listed, np.cumsum(listed) - 1, -1)
        self._layers = [layer for layer in numeric.layers if layer.kind != "mixed"]
        self._places, self.events = len(numeric.strata.places), new_heap(0, np.int64)
        self._rngs = self._generators(rng)
        by_block = [self._members_by_block(layer) for layer in self._layers]
        self.lists = self._draw(by_block)
        self._used = len(self.lists.mates)
        self.changing = numeric.is_open or any(layer.kind in ("partners", "timed") for layer in self._layers)
        self.changes: Changes | None = None
        if self.changing or (by_hand and self._layers):
            self._prepare_changes(by_block)
        if by_hand and self._layers:
            population.on_change = self._settle

    def mates(self, layer: int, row: int) -> Array:
        """Return the rows in someone's list, in one of the scenario's layers that is not mixed."""
        number, people = self.number[layer], self._population.people
        start, size = self.lists.ranges[row, number]
        rows, members = self.lists.mates[start : start + size], self.lists.members[number]
        present = people.state[rows] < self._population.numeric.graph.states
        return np.asarray(
            rows[(rows != row) & present & members[people.cell[rows]] & members[people.cell[row]]]
        )

    def pairs(self) -> int:
        """Return how many pairs of people are mates, once for each layer."""
        return int((self.lists.ranges[..., SIZE] - self.lists.layers["own"]).clip(0).sum()) // 2

    def edges(self) -> Ints:
        """Return those pairs."""
        layers, rows = (
            np.flatnonzero(self.number >= 0).tolist(),
            range(len(self.lists.ranges) * (self.pairs() > 0)),
        )
        pairs = [
            (row, mate) for layer in layers for row in rows for mate in self.mates(layer, row) if row < mate
        ]
        return np.array(pairs, np.int64).reshape(-1, 2)

    def reseed(self, rng: np.random.Generator) -> None:
        """Take other random numbers from now on."""
        self._rngs = self._generators(rng)
        for number, own in enumerate(self._rngs if self.changes else ()):
            self._changes.keys[number] = new_key(own)

    def make_space(self) -> None:
        """See that the layers have all the population's rows, and space for whatever one move leads to."""
        self.events = with_space(self.events, EVENTS_A_MOVE)
        if more := len(self._population) - len(self.lists.ranges):
            self.lists = self.lists._replace(ranges=np.pad(self.lists.ranges, ((0, more), (0, 0), (0, 0))))
            if self.changes:
                self._add_rows(more)
        if self.changes and self.changes.full[0]:
            blocks = self.changes.blocks
            for number, place in np.argwhere((blocks["filled"] == blocks["end"]) & (blocks["end"] > 0)):
                block = blocks[number, place]
                self._seat(number, place, self.lists.mates[block["start"] : block["filled"]].copy())
            self.changes.full[0] = False

    @property
    def _changes(self) -> Changes:
        assert self.changes is not None
        return self.changes

    def _generators(self, rng: np.random.Generator) -> list[np.random.Generator]:
        seed = int(rng.integers(2**63)) if self._layers else 0
        return [np.random.default_rng([seed, name_key(layer.name)]) for layer in self._layers]

    def _members_by_block(self, layer: Layer) -> list[Array]:
        """Return a layer's members in each place; or all together, if a table's cliques span places."""
        cell = self._population.people.cell
        member = np.repeat(layer.members, self._places)[cell] & (layer.clique is None or layer.clique >= 0)
        rows = np.flatnonzero(member).astype(np.uint32)
        if self._places == 1:
            return [rows]
        place = cell[rows] % self._places
        if (clique := layer.clique) is not None:
            place_of = np.zeros(clique.max() + 1, place.dtype)
            place_of[clique[rows]] = place
            if (place_of[clique[rows]] != place).any():
                return [rows]
        ends = np.cumsum(np.bincount(place, minlength=self._places))
        return np.split(rows[np.argsort(place, kind="stable")], ends[:-1])

    def _draw(self, by_block: list[list[Array]]) -> Lists:
        """Return the lists of day 0. Partners and timed contacts have none yet."""
        group, count = self._population.people.cell // np.uint32(self._places), len(self._layers)
        ranges, settings = np.zeros((len(group), count, 2), np.uint32), np.zeros(count, LAYER)
        mates, weights = [np.zeros(0, np.uint32)], [np.zeros(0)]
        for number, (layer, own) in enumerate(zip(self._layers, settings, strict=True)):
            own["kind"] = kind = _KINDS.get(layer.kind, GRAPH)
            own["own"], own["exponent"] = kind == CLIQUES, layer.settings["exponent"] * (kind == CLIQUES)
            own["heaviest"] = layer.values.max() if layer.kind == "edges" else 1
            own["mean_degree"], own["days"] = (
                layer.strength,
                layer.settings.get("duration", layer.settings.get("repeat", 0)),
            )
            own["places"] = 0 if layer.fixed else len(by_block[number])
            if kind in _DRAW:
                drawn = _DRAW[kind](layer, by_block[number], group, self._rngs[number])
                drawn.ranges[:, START] += sum(map(len, mates))
                ranges.view(np.uint64)[:, number] = drawn.ranges.view(np.uint64)  # both at once is quicker
                mates.append(drawn.mates)
                weights.append(drawn.weights)
        if any(map(len, weights)):
            weights = [x if len(x) else np.ones(len(y)) for x, y in zip(weights, mates, strict=True)]
        members = np.array([np.repeat(layer.members, self._places) for layer in self._layers], bool)
        joined = mates[1] if len(mates) == 2 else np.concatenate(mates)
        return Lists(
            settings,
            members.reshape(count, len(self._population.counts)),
            ranges,
            joined,
            np.concatenate(weights),
        )

    def _prepare_changes(self, by_block: list[list[Array]]) -> None:
        numeric, count = self._population.numeric, len(self._layers)
        first = [np.repeat(x.members if x.first is None else x.first, self._places) for x in self._layers]
        self.changes = changes = Changes(
            members=np.zeros((0, count), MEMBER),
            blocks=np.zeros((count, self._places), BLOCK),
            first_seat=np.zeros(self._used, np.uint32),
            may_be_first=np.array(first, bool).reshape(self.lists.members.shape),
            timed=np.zeros(0, CHANGE),
            keys=np.array([new_key(rng) for rng in self._rngs], np.uint64).reshape(count, 1),
            touched=np.zeros((0, 2), np.uint32),
            touched_size=np.zeros(1, np.int64),
            full=np.zeros(1, bool),
        )
        changes.blocks["waiting"] = NOBODY
        # By layer, the share of its groups who are in it. A table's blanks can leave some out.
        eligible = self.lists.members @ self._population.counts[:, numeric.graph.people].sum(axis=1)
        self._taking_part = [
            sum(map(len, x)) / y if y else 1 for x, y in zip(by_block, eligible, strict=True)
        ]
        self._add_rows(len(self._population), by_block)
        for number, (layer, own) in enumerate(zip(self._layers, self.lists.layers, strict=True)):
            changes.blocks["edges"][number] = -self._rngs[number].random(self._places)
            for place, members in enumerate(by_block[number][: own["places"]]):
                self._seat(number, place, members)
            if layer.kind == "timed":
                made, met = numeric.derived.once(
                    f"timed {number}", partial(changes_of, layer, numeric.population)
                )
                own["first"], own["end"] = len(self._changes.timed), len(self._changes.timed) + len(made)
                self.changes = self._changes._replace(timed=np.append(self._changes.timed, made))
                self._give_slots(number, np.arange(len(met)), met)
        if (self.lists.layers["kind"] >= PARTNERS).any():
            partners = [layer.kind == "partners" for layer in self._layers]
            edges = len(self._population) * self.lists.layers["mean_degree"] @ partners / 2
            self.events = with_space(self.events, int(edges) + count * (self._places + 1) + EVENTS_A_MOVE)
            ahead = [settling_days(layer) if layer.kind == "partners" else 0.0 for layer in self._layers]
            turnover.begin(self.lists, self._changes, self.events, np.array(ahead))

    def _add_rows(self, more: int, by_block: list[list[Array]] | None = None) -> None:
        """Prepare the last rows to join any layer. `by_block` are those of them who are in each already."""
        members = np.concatenate(
            [self._changes.members, np.zeros((more, len(self._layers)), MEMBER)], dtype=MEMBER
        )
        members["block"][len(members) - more :] = NOBODY
        self.changes = self._changes._replace(members=members, touched=np.zeros((members.size, 2), np.uint32))
        for number, (layer, rng) in enumerate(zip(self._layers, self._rngs, strict=True)):
            rows, slots = np.arange(len(members) - more, len(members)), members["slots"][:, number]
            inside = np.concatenate(by_block[number]) if by_block else rows[:0]
            if layer.kind == "partners":
                self._give_slots(number, rows, np.full(more, most_partners(layer)))
            elif layer.kind == "cliques":
                slots[rows] = rng.random(more) < self._taking_part[number]
                if by_block:
                    slots[self.lists.members[number][self._population.people.cell]], slots[inside] = 0, 1
            elif not layer.fixed:
                slots[inside] = self.lists.ranges[inside, number, SIZE]
                if len(others := np.delete(rows, inside)):
                    self._give_slots(number, others, draw_degrees(layer, len(others), rng))

    def _give_slots(self, number: int, rows: Ints, slots: Ints) -> None:
        """Give people empty lists, with space for so many mates."""
        start = self._allocate(int(slots.sum()))
        self.lists.ranges[rows, number, START] = start + np.cumsum(slots) - slots
        self._changes.members["slots"][rows, number] = slots

    def _seat(self, number: int, place: int, members: Array) -> None:
        """Give a block new seats, with some to spare. Cliques keep their members, and their order."""
        layer, block, spare = (
            self._layers[number],
            self._changes.blocks[number, place],
            int(len(members) * SLACK) + LEAST_SLACK,
        )
        sizes = np.array([len(members) + spare])
        if layer.kind == "cliques":
            starts, sizes = np.unique(self.lists.ranges[members, number, START], return_counts=True)
            members = self.lists.mates[starts[0] :][: len(members)].copy() if len(members) else members
            if not block["end"] and layer.clique is None:  # the last of day 0 was cut short
                sizes[-1:] = [whole_size(layer, size, self._rngs[number]) for size in sizes[-1:]]
            sizes = np.append(sizes, draw_sizes(layer, spare, self._rngs[number]))
        start = self._allocate(int(sizes.sum()))
        block["start"], block["filled"], block["end"] = start, start + len(members), start + sizes.sum()
        seats, first_seat = start + np.arange(len(members)), self._changes.first_seat
        first_seat[start : block["end"]] = np.repeat(start + np.cumsum(sizes) - sizes, sizes)
        self.lists.mates[seats] = members
        self._changes.members["seat"][members, number] = seats
        self._changes.members["block"][members, number] = place
        if layer.kind == "cliques":
            self.lists.ranges[members, number, START] = first_seat[seats]

    def _allocate(self, size: int) -> int:
        """Return the start of a new range of `mates`."""
        lists, start = self.lists, self._used
        self._used += size
        if self._used > len(lists.mates):
            more = (0, self._used - len(lists.mates) + len(lists.mates) // 4)
            weights = np.pad(lists.weights, more, constant_values=1) if len(lists.weights) else lists.weights
            self.lists = lists._replace(mates=np.pad(lists.mates, more), weights=weights)
            self.changes = self._changes._replace(first_seat=np.pad(self._changes.first_seat, more))
        return start

    def _settle(self, rows: Ints) -> None:
        """Have people join and leave layers, now that code has added, moved or removed them."""
        population = self._population
        while len(rows):
            self.make_space()
            present, now = (
                population.people.state[rows] < population.numeric.graph.states,
                float(population.log.now),
            )
            done = turnover.settle_each(
                self.lists, self._changes, self.events, population.people.cell, rows, present, now
            )
            rows = rows[done:]
