"""The force of infection in one layer, if its people mix evenly within their pools and places."""

from typing import Any

import numpy as np

from ode.arrays import Array
from ode.tables.graph import Graph
from ode.tables.layer import Layer
from ode.tables.strata import Strata

NOBODY = 1e-200  # added to a denominator, so that an empty group or place contributes nothing


class MixedLayer:
    """One layer's linear maps. Their arrays may have batch axes first, and any last axis."""

    def __init__(self, layer: Layer, strata: Strata, graph: Graph) -> None:
        self._layer, self._strata, self._mixing = layer, strata, 1.0 * graph.mixing[:, None]
        self._pools = 1.0 * (layer.pool == np.arange(layer.contacts.shape[1])[:, None])
        self._pooled = not np.array_equal(self._pools, np.eye(len(layer.pool)))
        self._visitors = None if strata.travel is None else strata.travel.T.tocsr()

    def force(self, sources: Array, counts: Array) -> Array:
        """Return the force on each cell, from weighted sources by cell, and people by cell and state."""
        return self.force_from(self.present(sources) * self._density_per_person(counts))

    def force_from(self, prevalence: Array) -> Array:
        """Go from the sources per person, by pool and place, to the force by cell."""
        by_pool = _over_places(self._strata.travel, prevalence)
        by_group = self._layer.contacts @ by_pool.reshape(*by_pool.shape[:-2], -1)
        return np.asarray(by_group.reshape(*by_group.shape[:-2], self._strata.cells, -1))

    def influence(self, stakes: Array, counts: Array) -> Array:
        """Return the transpose of `force`, applied to `stakes`."""
        strata, layer = self._strata, self._layer
        contacted = layer.contacts.T @ self.present(stakes, pooled=False).reshape(strata.shape[0], -1)
        by_place = contacted.reshape(len(contacted), strata.shape[1], -1) * self._density_per_person(counts)
        return np.asarray(_over_places(strata.travel, by_place)[layer.pool].reshape(stakes.shape))

    def present(self, values: Array, pooled: bool = True) -> Array:
        """Go from residents by cell to those present, by pool and place."""
        present = _over_places(self._visitors, values.reshape(*values.shape[:-2], *self._strata.shape, -1))
        if not (pooled and self._pooled):
            return present
        by_pool = self._pools @ present.reshape(*present.shape[:-2], -1)
        return np.asarray(by_pool.reshape(*by_pool.shape[:-1], *present.shape[-2:]))

    def _density_per_person(self, counts: Array) -> Array:
        """Return each place's density over its mixing people, by pool and place."""
        mixing = self.present(counts @ self._mixing)
        return np.asarray(self._strata.density[:, None] * (mixing.real > 0) / (mixing + NOBODY))


def _over_places(matrix: Any, values: Array) -> Array:
    """Apply a sparse matrix along the axis of places, which is the last but one."""
    if matrix is None:
        return values
    moved = np.moveaxis(values, -2, 0)
    applied = np.asarray(matrix @ moved.reshape(len(moved), -1))
    return np.moveaxis(applied.reshape(moved.shape), 0, -2)
