"""What the ODE follows of a layer: which people it tells apart, and cliques of which sizes.

A *kind* of member is a state in a group. All who can no longer catch or spread anything there are one kind.
A *block* is a place, unless a file's contacts span places. Too many compositions are cut down in two ways:
- Groups are lumped, and then stages. A kind then has the mean rates of its people.
- The largest cliques become smaller ones, and the rest of their contacts are mixed evenly. Local depletion
  goes with the sum of a person's squared pair rates, so the smaller cliques keep that sum.
"""

from functools import cached_property

import numpy as np

from ode.arrays import Bools, Floats, Ints
from ode.mean_field.cliques.compositions import Compositions, compositions, number_of
from ode.mean_field.cliques.degrees import Degrees, degrees_of, thinned
from ode.mean_field.cliques.listing import Listing
from ode.schema.expressions import names_in
from ode.schema.formulas import adjusted
from ode.tables.tables import Tables

MOST_COMPOSITIONS = 30_000  # of a layer, in all places
MOST_MEMBERS = 50
_MOST_MIXED = 0.1  # the share of contacts that cutting may leave evenly mixed, before anything is lumped
OUTSIDE = -1


class Closure:
    """The plan for one layer. With `immune`, it has a kind for the immune even if the scenario has none.

    Attributes:
        kind: By cell and state, with the end states; or `OUTSIDE` for those who are not in the layer.
        block: By cell.
        index: By cell and state, the position of its block and kind in an array by both, or else one past it.
        shape: The numbers of blocks and kinds. If there is a kind for the immune, it is the last.
        own: The transitions that are contacts in this layer.
        lumped: Which of the groups and the stages are.
        spans_places: Whether places are.
        sizes: Those of the cliques that are followed. Edges have a 2 for each class of weight.
        pair_rate: By size, at a rate of 1.
        seats: By size, the places in such cliques for each member. In a graph, that is the mean degree.
        evenly: What is left of a member's pair rates, which is mixed evenly.
        cut_to: The size that larger cliques are cut to, or 0 if none is.
    """

    def __init__(self, tables: Tables, number: int, immune: bool = False) -> None:
        self._tables, self.layer = tables, tables.layers[number]
        self.own: Ints = np.flatnonzero(tables.graph.layer == number)
        self.member: Bools = np.repeat(self.layer.members, len(tables.strata.places))
        self.people = float(tables.population * tables.strata.shares.ravel() @ self.member)
        self.spans_places = self.layer.is_listed and self.listing.spans_places
        self.block = np.arange(tables.strata.cells) % (1 if self.spans_places else len(tables.strata.places))
        sizes, pair_rate, seats = self._as_given()
        several = {"groups": self.layer.members.sum() > 1, "stages": bool(tables.scenario.stages)}
        lumpable = [name for name in several if several[name]]
        for count in range(len(lumpable) + 1):
            self.lumped = lumpable[:count]
            self.kind, kinds = self._kinds(number, immune)
            self.shape = (int(self.block.max()) + 1, kinds)
            largest = self._largest_that_fits(sizes)
            kept = np.sqrt(np.where(sizes > largest, (largest - 1) / np.maximum(sizes - 1, 1), 1))
            if np.average(1 - kept, weights=seats) <= _MOST_MIXED:
                break
        inside = self.block[:, None] * kinds + self.kind
        self.index: Ints = np.where(self.kind == OUTSIDE, self.shape[0] * kinds, inside)
        self.cut_to = largest if largest < sizes[-1] else 0
        total = self.layer.strength if self.layer.kind == "timed" else _total(sizes, pair_rate, seats)
        if self.cut_to:
            sizes, pair_rate, seats = _cut(sizes, pair_rate, seats, largest)
        self.sizes, self.pair_rate, self.seats = sizes, pair_rate, seats
        self.evenly = max(total - _total(sizes, pair_rate, seats), 0.0)

    @property
    def compositions(self) -> Compositions:
        """Those that are followed."""
        return compositions(self.shape[1], tuple(self.sizes.tolist()))

    @cached_property
    def degrees(self) -> Degrees | None:
        """Those of a graph or of partners; `None` if each member is in one clique."""
        if self.layer.kind == "cliques" or self.sizes[-1] == 1:
            return None
        return (
            thinned(*self.listing.degrees()) if self.layer.is_listed else degrees_of(self.layer, self.people)
        )

    @cached_property
    def has_turnover(self) -> bool:
        """Whether people join or leave a block."""
        graph = self._tables.graph
        side = np.where(self.kind == OUTSIDE, OUTSIDE, self.block[:, None])
        for flow in np.flatnonzero(can_happen(self._tables)).tolist():
            sources = np.flatnonzero(graph.flow_source[flow])
            targets = graph.after[flow, sources] if len(sources) else graph.flow_target[flow]
            before = side[:, sources] if len(sources) else OUTSIDE
            if np.any(before != side[self._tables.destinations(flow)][:, targets]):
                return True
        return False

    @cached_property
    def listing(self) -> Listing:
        """The cliques or edges of a layer from a file."""
        return Listing(self._tables, self.layer, self.member)

    def by_kind(self, values: Floats) -> Floats:
        """Add up values by cell and real state into blocks and kinds."""
        size = self.shape[0] * self.shape[1]
        sums = np.bincount(self.index[:, : values.shape[1]].ravel(), values.ravel(), size + 1)
        return np.asarray(sums[:size].reshape(self.shape), float)

    def _as_given(self) -> tuple[Ints, Floats, Floats]:
        """Return `sizes`, `pair_rate` and `seats`, with nothing cut."""
        layer = self.layer
        if layer.kind == "timed" or not (layer.strength and len(self.own)):
            return np.ones(1, np.int64), np.zeros(1), np.ones(1)
        if layer.kind != "cliques":
            weights = self.listing.weights if layer.is_listed else np.ones(1)
            weights, edges = np.unique(weights, return_counts=True)
            return np.full(len(weights), 2), weights, edges * layer.strength / (edges @ weights)
        shares = np.bincount(self.listing.sizes)[1:] if layer.is_listed else layer.shares
        sizes = np.flatnonzero(shares) + 1
        seats = shares[sizes - 1] * sizes
        return sizes, np.maximum(sizes - 1.0, 1) ** -layer.settings["exponent"], seats / seats.sum()

    def _kinds(self, number: int, immune: bool) -> tuple[Ints, int]:
        """Return `kind`, and how many kinds there are."""
        tables, graph, layer = self._tables, self._tables.graph, self.layer
        held = tables.states_in(number) & ~graph.with_ends(tables.roles.reservoir, True, True)
        held[graph.environment] = False
        active = held & graph.leads_to[:, graph.acting_in(number)].any(axis=1)
        held[graph.gone] = (
            layer.fixed and tables.is_open and not (tables.has_inflows or tables.scenario.moves)
        )
        groups = (np.cumsum(layer.members) - 1) * ("groups" not in self.lumped)
        begins_kind = active.copy()
        if "stages" in self.lumped:
            begins_kind[1 : graph.states] &= (np.diff(graph.compartment) > 0) | ~active[: graph.states - 1]
        kinds = int((groups.max() + 1) * begins_kind.sum())
        by_group = np.where(active, groups[:, None] * begins_kind.sum() + np.cumsum(begins_kind) - 1, kinds)
        by_group = np.where(held & layer.members[:, None], by_group, OUTSIDE)
        has_immune = immune or not kinds or (held & ~active).any()
        return np.repeat(by_group, len(tables.strata.places), axis=0), kinds + int(has_immune)

    def _largest_that_fits(self, sizes: Ints) -> int:
        blocks, kinds = self.shape
        for largest in range(min(sizes[-1], MOST_MEMBERS), 1, -1):
            followed = [*sizes[sizes < largest].tolist(), *[largest] * max((sizes == largest).sum(), 1)]
            if blocks * sum(number_of(kinds, size) for size in followed) <= MOST_COMPOSITIONS:
                return largest
        return 1


def _total(sizes: Ints, pair_rate: Floats, seats: Floats) -> float:
    """Return the mean sum of a member's pair rates."""
    return float(seats * (sizes - 1) @ pair_rate)


def _cut(sizes: Ints, pair_rate: Floats, seats: Floats, largest: int) -> tuple[Ints, Floats, Floats]:
    """Return the same three, with one size in place of all from `largest` up."""
    large, share, rate = sizes >= largest, 1.0, 0.0
    if largest > 1:
        share, squares = seats[large].sum(), _total(sizes[large], pair_rate[large] ** 2, seats[large])
        rate = np.sqrt(squares / share / (largest - 1))
    return (
        np.append(sizes[~large], largest),
        np.append(pair_rate[~large], rate),
        np.append(seats[~large], share),
    )


def can_happen(tables: Tables) -> Bools:
    """Return, by flow and migration, False for those with a rate of zero that nothing changes."""
    graph, scenario = tables.graph, tables.scenario
    at_first, changing = graph.flow[tables.rates(0.0).rate.any(axis=0)], adjusted(scenario)
    return np.array(
        [
            number in at_first
            or number in graph.contact_flows
            or x.rate is None
            or bool(changing & set(names_in(x.rate)))
            for number, x in enumerate(scenario.transfers)
        ]
    )


def closures_of(tables: Tables) -> list[Closure]:
    """Return the plan for each layer that is not mixed, and in which some flow acts."""
    numbers = [n for n, x in enumerate(tables.layers) if x.kind != "mixed" and n in tables.graph.layer]
    return tables.derived.once("closures", lambda: [Closure(tables, number) for number in numbers])
