"""One run's layers, as they are drawn for day 0."""

import numpy as np

from abm.contacts.cliques import draw_cliques
from abm.contacts.graphs import draw_graph
from abm.contacts.lists import CLIQUES, GRAPH, LAYER, PARTNERS, START, TIMED, Changes, Lists
from abm.contacts.schedule import EVENTS_A_MOVE
from abm.heap import new_heap, with_space
from abm.population.individuals import Individuals
from abm.seeds import name_key
from ode.arrays import Array, Bools
from ode.tables.layer import Layer
from ode.tables.numeric import NumericModel

_KINDS = {"cliques": CLIQUES, "partners": PARTNERS, "timed": TIMED}  # any other is a `GRAPH`
_DRAW = {CLIQUES: draw_cliques, GRAPH: draw_graph}  # the others have no edges until they are set going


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


def will_change(numeric: NumericModel) -> bool:
    """Say whether a run changes the lists of mates, or the pools."""
    return numeric.is_open or any(layer.kind in ("partners", "timed") for layer in numeric.layers)


class Layers:
    """The layers that are not mixed, for one population. Each has its own random numbers, tied to its name.

    Attributes:
        number: By layer of the scenario, its number among these, or -1 if it is mixed.
        lists: Everyone's mates. It is replaced when its arrays grow, and so are the next two.
        events: The schedule.
        changes: `None`, except in `ChangingLayers`.
    """

    lists: Lists
    changes: Changes | None = None

    def __init__(self, population: Individuals, rng: np.random.Generator) -> None:
        numeric, self._population = population.numeric, population
        with_lists = np.array([layer.kind != "mixed" for layer in numeric.layers])
        self.number = np.where(with_lists, np.cumsum(with_lists) - 1, -1)
        self._layers = [layer for layer in numeric.layers if layer.kind != "mixed"]
        self._places, self._rngs = len(numeric.strata.places), self._generators(rng)
        holds = [numeric.states_in(number) for number in np.flatnonzero(with_lists).tolist()]
        self._holds = np.array(holds, bool).reshape(len(holds), numeric.graph.width)
        self.events = new_heap(0, np.int64)
        self._draw([self._members_by_block(*each) for each in zip(self._layers, holds, strict=True)])

    def mates(self, layer: int, row: int) -> Array:
        """Return the rows in someone's list, in one of the scenario's layers that is not mixed."""
        number, people = self.number[layer], self._population.people
        start, size = self.lists.ranges[row, number]
        rows, members = self.lists.mates[start : start + size], self.lists.members[number]
        present = self._holds[number, people.state[rows]] & members[people.cell[rows]]
        return np.asarray(rows[(rows != row) & present & members[people.cell[row]]])

    def reseed(self, rng: np.random.Generator) -> None:
        """Take other random numbers from now on."""
        self._rngs = self._generators(rng)

    def make_space(self) -> None:
        """See that the layers have all the population's rows, and space for whatever one move leads to."""
        self.events = with_space(self.events, EVENTS_A_MOVE)
        if more := len(self._population) - len(self.lists.ranges):
            self.lists = self.lists._replace(ranges=np.pad(self.lists.ranges, ((0, more), (0, 0), (0, 0))))

    def _generators(self, rng: np.random.Generator) -> list[np.random.Generator]:
        seed = int(rng.integers(2**63)) if self._layers else 0
        return [np.random.default_rng([seed, name_key(layer.name)]) for layer in self._layers]

    def _members_by_block(self, layer: Layer, holds: Bools) -> list[Array]:
        """Return a layer's members in each place; or all together, if a table's cliques span places."""
        people, clique = self._population.people, layer.clique
        member = np.repeat(layer.members, self._places)[people.cell] & holds[people.state]
        rows = np.flatnonzero(member if clique is None else member & (clique >= 0)).astype(np.uint32)
        if self._places == 1:
            return [rows]
        place = people.cell[rows] % self._places
        if clique is not None:
            place_of = np.zeros(clique.max() + 1, place.dtype)
            place_of[clique[rows]] = place
            if (place_of[clique[rows]] != place).any():
                return [rows]
        ends = np.cumsum(np.bincount(place, minlength=self._places))
        return np.split(rows[np.argsort(place, kind="stable")], ends[:-1])

    def _draw(self, by_block: list[list[Array]]) -> None:
        """Set the lists, given the members by layer and block."""
        group = self._population.people.cell // np.uint32(self._places)
        settings = np.array([_settings(*each) for each in zip(self._layers, by_block, strict=True)], LAYER)
        ranges = np.zeros((len(group), len(settings), 2), np.uint32)
        mates, weights = [np.zeros(0, np.uint32)], [np.zeros(0)]
        for number, layer in enumerate(self._layers):
            if draw := _DRAW.get(settings["kind"][number]):
                drawn = draw(layer, by_block[number], group, self._rngs[number])
                drawn.ranges[:, START] += sum(map(len, mates))
                ranges.view(np.uint64)[:, number] = drawn.ranges.view(np.uint64)  # both at once is quicker
                mates.append(drawn.mates)
                weights.append(drawn.weights)
        if any(map(len, weights)):
            weights = [x if len(x) else np.ones(len(y)) for x, y in zip(weights, mates, strict=True)]
        members = self._by_cell([layer.members for layer in self._layers])
        joined = mates[1] if len(mates) == 2 else np.concatenate(mates)  # a large graph is not copied
        self.lists = Lists(settings, members, ranges, joined, np.concatenate(weights))

    def _by_cell(self, by_group: list[Bools]) -> Bools:
        """Return each layer's mask over the groups as one over the cells."""
        masks = np.array(by_group, bool).reshape(len(by_group), len(self._population.numeric.strata.groups))
        return np.repeat(masks, self._places, axis=1)


def _settings(layer: Layer, by_block: list[Array]) -> Array:
    """Return a layer's record."""
    record = np.zeros((), LAYER)
    record["kind"] = _KINDS.get(layer.kind, GRAPH)
    if layer.kind == "cliques":
        record["own"], record["exponent"] = 1, layer.settings["exponent"]
    record["heaviest"] = layer.values.max() if layer.kind == "edges" else 1
    record["mean_degree"] = layer.strength
    record["days"] = layer.settings.get("duration", layer.settings.get("repeat", 0))
    record["places"] = 0 if layer.fixed else len(by_block)
    return record
