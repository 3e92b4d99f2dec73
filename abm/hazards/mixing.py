"""Who meets whom, by group and place.

Residents of a home spend a share of their time in each place, and meet whoever is present there. A pool is
a column of a layer's contact matrix, or else everyone in it. A layer's force of infection on a group in a
home is

    Σ over places and pools of  time[home, place] · density[place] · contacts[group, pool]
                                · sources present[pool, place] / people present[pool, place]

`set_prevalence` and `force_of_infection` work that out for the person at risk. `thinning` takes the same sum
apart for the source.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from abm.compiling import helper, indices
from abm.lanes import where
from ode.arrays import Array, Floats
from ode.tables.numeric import NumericModel


class Links(NamedTuple):
    """A sparse matrix by rows, each with its largest share first, so that a search ends early."""

    start: Array
    other: Array
    share: Floats


class Mixing(NamedTuple):
    """The arrays of `Strata` and of each `Layer`, in the form that kernels read."""

    counted: Floats  # by state, whether it counts among the people present
    layer: Array  # by contact
    pool: Array  # by layer and cell
    home: Array  # by cell
    contacts: Floats  # by layer, group and pool
    density: Floats  # by place
    trips: Links  # from a home to the places where its residents spend time
    visitors: Links  # the reverse


class Presence(NamedTuple):
    """The parts of the sum. The caller fills the first two."""

    people: Floats  # by cell, the residents who mix
    sources: Floats  # by contact and cell, the residents' summed weight
    people_present: Floats  # by layer, pool and place
    sources_present: Floats  # by pool and place, for one contact at a time
    prevalence: Floats  # by contact, pool and home: sources per person met, times the density


def mixing_of(numeric: NumericModel) -> Mixing:
    """Return a scenario's mixing."""
    return numeric.derived.once("mixing", lambda: _build(numeric))


def _build(numeric: NumericModel) -> Mixing:
    graph, strata = numeric.graph, numeric.strata
    travel, at_home = strata.travel, Links(indices([0, 1]), indices([0]), np.ones(1))
    group, home = np.divmod(np.arange(strata.cells), len(strata.places))
    pools = max(layer.contacts.shape[1] for layer in numeric.layers)
    return Mixing(
        graph.with_ends(graph.mixing).astype(float),
        indices(graph.contact_layer),
        indices([layer.pool[group] for layer in numeric.layers]),
        indices(home),
        np.array([np.pad(x.contacts, ((0, 0), (0, pools - x.contacts.shape[1]))) for x in numeric.layers]),
        strata.density,
        at_home if travel is None else _links(travel),
        at_home if travel is None else _links(travel.T.tocsr()),
    )


def _links(matrix: sparse.csr_array) -> Links:
    order = np.lexsort((-matrix.data, np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))))
    return Links(indices(matrix.indptr), indices(matrix.indices[order]), matrix.data[order])


def new_presence(numeric: NumericModel) -> Presence:
    """Return scratch space of the right size."""
    strata, contacts = numeric.strata, len(numeric.graph.contact_flows)
    cells, by_place = strata.cells, (mixing_of(numeric).contacts.shape[2], len(strata.places))
    return Presence(
        people=np.zeros(cells),
        sources=np.zeros((contacts, cells)),
        people_present=np.zeros((len(numeric.layers), *by_place)),
        sources_present=np.zeros(by_place),
        prevalence=np.zeros((contacts, *by_place)),
    )


@helper
def dot(left: Floats, right: Floats, size: int) -> float:
    """Return the sum of the first `size` products."""
    total = 0.0
    for index in range(size):
        total += left[index] * right[index]
    return total


@helper
def sum_links(links: Links, row: int, values: Floats) -> float:
    """Return the sum of a row's shares, each times the value at its other end."""
    total = 0.0
    for link in range(links.start[row], links.start[row + 1]):
        total += links.share[link] * values[links.other[link]]
    return total


@helper
def add_presence(mixing: Mixing, layer: int, present: Floats, cell: int, people: float) -> None:
    """Add a cell's people to those present in a layer, by pool and place, wherever they spend their time."""
    trips, home = mixing.trips, mixing.home[cell]
    for link in range(trips.start[home], trips.start[home + 1]):
        present[mixing.pool[layer, cell], trips.other[link]] += trips.share[link] * people


@helper
def add_to_all_layers(mixing: Mixing, present: Floats, cell: int, people: float) -> None:
    """Do the same in each layer. `present` is by layer too."""
    for layer in range(len(present)):
        add_presence(mixing, layer, present[layer], cell, people)


@helper
def set_prevalence(mixing: Mixing, presence: Presence) -> None:
    """Set `presence.prevalence` from its `people` and `sources`."""
    if len(presence.people) == 1:  # the same formula, without the travelling
        people = presence.people[0]
        for contact in range(len(presence.sources)):
            sources = presence.sources[contact, 0]
            presence.prevalence[contact, 0, 0] = where(people > 0, mixing.density[0] * sources / people, 0.0)
        return
    presence.people_present[:] = 0.0
    for cell in range(len(presence.people)):
        add_to_all_layers(mixing, presence.people_present, cell, presence.people[cell])
    for contact in range(len(presence.sources)):
        layer = mixing.layer[contact]
        presence.sources_present[:] = 0.0
        for cell in range(len(presence.people)):
            add_presence(mixing, layer, presence.sources_present, cell, presence.sources[contact, cell])
        for pool in range(len(presence.sources_present)):
            share, present = presence.sources_present[pool], presence.people_present[layer, pool]
            for place in range(len(share)):
                share[place] *= where(present[place] > 0, mixing.density[place] / present[place], 0.0)
            for home in range(len(share)):
                presence.prevalence[contact, pool, home] = sum_links(mixing.trips, home, share)


@helper
def force_of_infection(mixing: Mixing, presence: Presence, contact: int, group: int, home: int) -> float:
    """Return the factor on a contact's rate for one group in one home, after `set_prevalence`."""
    force, layer = 0.0, mixing.layer[contact]
    for pool in range(mixing.contacts.shape[2]):
        force += mixing.contacts[layer, group, pool] * presence.prevalence[contact, pool, home]
    return force
