"""One run's layers, with the seats and slots that they need to change."""

from functools import partial

import numpy as np

from abm.contacts import turnover
from abm.contacts.cliques import draw_sizes, whole_size
from abm.contacts.graphs import draw_degrees
from abm.contacts.layers import Layers, will_change
from abm.contacts.lists import BLOCK, CHANGE, MEMBERSHIP, PARTNERS, SIZE, START, Changes
from abm.contacts.partners import most_partners, settling_days
from abm.contacts.pools import LEAST_SLACK, SLACK
from abm.contacts.schedule import EVENTS_A_MOVE, postpone
from abm.contacts.timed import changes_of
from abm.heap import with_space
from abm.population.individuals import Individuals
from abm.population.people import NOBODY
from abm.splitmix import new_key
from ode.arrays import Array, Ints


def new_layers(population: Individuals, rng: np.random.Generator, by_hand: bool = False) -> Layers:
    """Return a run's layers. `by_hand` says whether code other than the kernel may add or move people."""
    following = by_hand and bool(population.numeric.structure)
    if not (following or will_change(population.numeric)):
        return Layers(population, rng)
    layers = ChangingLayers(population, rng)
    if following:
        population.on_change = layers.settle
    return layers


class ChangingLayers(Layers):
    """Layers that people can join and leave, and in which partners and timed contacts come and go."""

    changes: Changes

    def settle(self, rows: Ints) -> None:
        """Have people join and leave layers, now that code has added, moved or removed them."""
        people, now = self._population.people, float(self._population.log.now)
        rows = self._rngs[0].permutation(rows)  # or the alike would sit together
        while len(rows):
            self.make_space()
            done = turnover.settle_each(self.lists, self.changes, self.events, people, rows, now)
            rows = rows[done:]

    def reseed(self, rng: np.random.Generator) -> None:
        """Take other random numbers from now on, and draw afresh how long partnerships have left."""
        super().reseed(rng)
        for number, (own, settings) in enumerate(zip(self._rngs, self.lists.layers, strict=True)):
            self.changes.keys[number] = new_key(own)
            if settings["kind"] == PARTNERS:
                postpone(self.events, number, self._population.log.now, settings["days"], own)

    def make_space(self) -> None:
        """Also prepare new rows to join, and give more seats to any block that is full."""
        super().make_space()
        if more := len(self._population) - len(self.changes.membership):
            self._add_rows(more, [np.zeros(0, np.int64)] * len(self._layers))
        if self.changes.full[0]:
            blocks = self.changes.blocks
            for number, place in np.argwhere((blocks["filled"] == blocks["end"]) & (blocks["end"] > 0)):
                block = blocks[number, place]
                self._seat(number, place, self.lists.mates[block["start"] : block["filled"]].copy())
            self.changes.full[0] = False

    def _draw(self, by_block: list[list[Array]]) -> None:
        super()._draw(by_block)
        count, self._used = len(self._layers), len(self.lists.mates)
        self.changes = Changes(
            holds=self._holds,
            membership=np.zeros((0, count), MEMBERSHIP),
            blocks=np.zeros((count, self._places), BLOCK),
            first_seat=np.zeros(self._used, np.uint32),
            may_be_first=self._by_cell([x.members if x.first is None else x.first for x in self._layers]),
            timed=np.zeros(0, CHANGE),
            keys=np.array([new_key(rng) for rng in self._rngs], np.uint64).reshape(count, 1),
            touched=np.zeros((0, 2), np.uint32),
            touched_size=np.zeros(1, np.int64),
            full=np.zeros(1, bool),
        )
        self.changes.blocks["waiting"] = NOBODY
        self._add_rows(len(self._population), [np.concatenate(blocks) for blocks in by_block])
        for number, layer in enumerate(self._layers):
            self.changes.blocks["edges"][number] = -self._rngs[number].random(self._places)
            for place, members in enumerate([] if layer.fixed else by_block[number]):
                self._seat(number, place, members)
            if layer.kind == "timed":
                self._add_records(number)
        if (self.lists.layers["kind"] >= PARTNERS).any():
            self._set_going()

    def _add_records(self, number: int) -> None:
        numeric, settings, earlier = self._population.numeric, self.lists.layers[number], self.changes.timed
        build = partial(changes_of, self._layers[number], numeric.population)
        own, most_met = numeric.derived.once(f"timed {number}", build)
        settings["first"], settings["end"] = len(earlier), len(earlier) + len(own)
        self.changes = self.changes._replace(timed=np.append(earlier, own))
        self._give_slots(number, np.arange(len(most_met)), most_met)

    def _set_going(self) -> None:
        """Form the first partnerships, and schedule the first timed contacts."""
        settings = self.lists.layers
        edges = len(self._population) * settings["mean_degree"][settings["kind"] == PARTNERS].sum() / 2
        self.events = with_space(self.events, int(edges) + self.changes.blocks.size + EVENTS_A_MOVE)
        ahead = [settling_days(layer) if layer.kind == "partners" else 0.0 for layer in self._layers]
        turnover.begin(self.lists, self.changes, self.events, np.array(ahead))

    def _add_rows(self, more: int, inside: list[Array]) -> None:
        """Prepare the last rows to join any layer. `inside` are those of them who are in each already."""
        new = np.zeros((more, len(self._layers)), MEMBERSHIP)
        new["block"], new["takes_part"] = NOBODY, True
        membership = np.concatenate([self.changes.membership, new], dtype=MEMBERSHIP)
        self.changes = self.changes._replace(
            membership=membership, touched=np.zeros((membership.size, 2), np.uint32)
        )
        rows = np.arange(len(membership) - more, len(membership))
        for number, (layer, rng) in enumerate(zip(self._layers, self._rngs, strict=True)):
            own, members = membership[:, number], inside[number]
            if layer.kind == "partners":
                self._give_slots(number, rows, np.full(more, most_partners(layer)))
            elif layer.clique is not None:
                own["takes_part"][rows] = rng.random(more) < layer.taking_part
                if len(members):  # on day 0, the table says who of the layer's groups does
                    own["takes_part"][self.lists.members[number, self._population.people.cell]] = False
                    own["takes_part"][members] = True
            elif layer.kind != "cliques" and not layer.fixed:
                own["most_edges"][members] = self.lists.ranges[members, number, SIZE]
                if len(others := np.delete(rows, members)):
                    self._give_slots(number, others, draw_degrees(layer, len(others), rng))

    def _give_slots(self, number: int, rows: Ints, most_edges: Ints) -> None:
        """Give people empty lists, with space for so many mates."""
        start = self._allocate(int(most_edges.sum()))
        self.lists.ranges[rows, number, START] = start + np.cumsum(most_edges) - most_edges
        self.changes.membership["most_edges"][rows, number] = most_edges

    def _seat(self, number: int, place: int, members: Array) -> None:
        """Give a block new seats, with some to spare. Cliques keep their members, and their order."""
        layer, rng, block = self._layers[number], self._rngs[number], self.changes.blocks[number, place]
        spare = int(len(members) * SLACK) + LEAST_SLACK
        sizes = np.array([len(members) + spare])
        if layer.kind == "cliques":
            starts, sizes = np.unique(self.lists.ranges[members, number, START], return_counts=True)
            if len(members):
                members = self.lists.mates[starts[0] : starts[0] + len(members)].copy()
                if not block["end"] and layer.clique is None:  # the last clique of day 0 was cut short
                    sizes[-1] = whole_size(layer, sizes[-1], rng)
            sizes = np.append(sizes, draw_sizes(layer, spare, rng))
        start = self._allocate(int(sizes.sum()))
        block["start"], block["filled"], block["end"] = start, start + len(members), start + sizes.sum()
        seats, first_seat = start + np.arange(len(members)), self.changes.first_seat
        first_seat[start : block["end"]] = np.repeat(start + np.cumsum(sizes) - sizes, sizes)
        self.lists.mates[seats] = members
        self.changes.membership["seat"][members, number] = seats
        self.changes.membership["block"][members, number] = place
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
            self.changes = self.changes._replace(first_seat=np.pad(self.changes.first_seat, more))
        return start
