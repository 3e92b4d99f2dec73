"""The pairs of mates in a run's layers, which the page draws."""

import numpy as np

from abm.contacts.layers import Layers
from abm.contacts.lists import SIZE
from ode.arrays import Ints

MOST_EDGES = 5000  # that are drawn


def count_edges(layers: Layers) -> int:
    """Return how many pairs of people are mates, once for each layer."""
    return int((layers.lists.ranges[..., SIZE] - layers.lists.layers["own"]).clip(0).sum()) // 2


def edges_of(layers: Layers) -> Ints:
    """Return those pairs."""
    pairs = [
        (row, mate)
        for layer in np.flatnonzero(layers.number >= 0).tolist()
        for row in np.flatnonzero(layers.lists.ranges[:, layers.number[layer], SIZE]).tolist()
        for mate in layers.mates(layer, row)
        if row < mate
    ]
    return np.array(pairs, np.int64).reshape(-1, 2)
