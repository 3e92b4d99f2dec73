"""Who meets whom, in the form that kernels read."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from abm.compiling import helper, indices
from ode.arrays import Array, Floats
from ode.tables.tables import Tables


class Links(NamedTuple):
    """A sparse matrix by rows, each with its largest share first, so that a search ends early."""

    start: Array
    other: Array
    share: Floats


class Mixing(NamedTuple):
    """The arrays of `Strata`, and by state whether it counts in a contact's denominator."""

    counted: Floats
    pool: Array  # by cell
    home: Array  # by cell
    contacts: Floats
    density: Floats
    trips: Links  # from a home to the places where its residents spend time
    visitors: Links  # the reverse


def mixing_of(tables: Tables) -> Mixing:
    """Return a scenario's mixing."""
    if "mixing" not in tables.derived:
        strata = tables.strata
        travel = sparse.csr_array(np.ones((1, 1))) if strata.travel is None else strata.travel
        group, home = np.divmod(np.arange(strata.cells), len(strata.places))
        tables.derived["mixing"] = Mixing(
            np.append(tables.graph.mixing, [0.0, 0.0]),
            indices(strata.pool[group]),
            indices(home),
            np.ascontiguousarray(strata.contacts),
            strata.density,
            _links(travel),
            _links(travel.T.tocsr()),
        )
    return Mixing(*tables.derived["mixing"])


def _links(matrix: sparse.csr_array) -> Links:
    order = np.lexsort((-matrix.data, np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))))
    return Links(indices(matrix.indptr), indices(matrix.indices[order]), matrix.data[order])


@helper
def add_presence(mixing: Mixing, present: Floats, cell: int, people: float) -> None:
    """Add a cell's people to those present, by pool and place, wherever they spend their time."""
    trips, home = mixing.trips, mixing.home[cell]
    for link in range(trips.start[home], trips.start[home + 1]):
        present[mixing.pool[cell], trips.other[link]] += trips.share[link] * people


def padded(counts: Floats) -> Floats:
    """Return people by cell and state, with columns for `outside`, which always holds 1, and `gone`."""
    heads = np.zeros((len(counts), counts.shape[1] + 2))
    heads[:, :-2], heads[:, -2] = counts, 1.0
    return heads
