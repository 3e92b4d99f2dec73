"""A layer's cliques or edges, where a file or a graph lists them."""

import numpy as np

from ode.arrays import Bools, Floats, Ints
from ode.tables.layer import Layer
from ode.tables.tables import Tables

_MOST_CLASSES = 16  # of weights. The last holds all that are lighter


class Listing:
    """`member` says, by cell, who is in the layer.

    Attributes:
        rows: The people in all its cliques, one clique after another.
        sizes: By clique.
        weights: By clique. Those of edges are each the mean of a class, which spans a factor of 2.
        places: For each of the `rows`, a place where that person may start.
        spans_places: Whether any clique may.
        membership_is_random: Whether chance decides if anyone is in the layer's groups.
    """

    def __init__(self, tables: Tables, layer: Layer, member: Bools) -> None:
        listed, strata = tables.listed, tables.strata
        chance = np.full(tables.population, strata.shares.ravel() @ member)
        chance = listed.chance_of(member) if listed else chance
        self.membership_is_random = bool(((chance > 1e-9) & (chance < 1 - 1e-9)).any())
        self._chance = chance
        self.rows, self.sizes, self.weights = _cliques(layer, chance > 0)
        self.places, self.spans_places = np.zeros(len(self.rows), np.int64), len(strata.places) > 1
        if listed and "place" in listed.attributes:
            place = np.zeros(listed.sort_at.max() + 1, np.int64)
            place[listed.sort_at] = (np.arange(strata.cells) % len(strata.places))[:, None]
            self.places = place[listed.sort[self.rows]]
            of_first = self.places[np.cumsum(self.sizes) - self.sizes]
            self.spans_places = bool((self.places != np.repeat(of_first, self.sizes)).any())

    def degrees(self) -> tuple[Ints, float]:
        """Return how many possible members have 0, 1, … edges, and their mean chance of being members."""
        possible = self._chance > 0
        edges = np.bincount(self.rows, minlength=len(possible))[possible]
        return np.bincount(edges), float(self._chance[possible].mean())


def _cliques(layer: Layer, may_be_member: Bools) -> tuple[Ints, Ints, Floats]:
    if layer.clique is None:
        kept = may_be_member[layer.ends].all(axis=1)
        weights = layer.values[kept]
        level = np.digitize(weights, layer.values.max() * 0.5 ** np.arange(1, _MOST_CLASSES))
        means = np.bincount(level, weights) / np.maximum(np.bincount(level), 1)
        return layer.ends[kept].ravel(), np.full(kept.sum(), 2), means[level]
    rows = np.flatnonzero(may_be_member)
    clique = np.where(layer.clique >= 0, layer.clique, -1 - np.arange(len(layer.clique)))[rows]
    sizes = np.unique(clique, return_counts=True)[1]
    return rows[np.argsort(clique, kind="stable")], sizes, np.ones(len(sizes))
