"""What holds of the hazards whatever the counts: how large they can be, and whose numbers drive them.

The stepped engines size their steps and their tree of paths by these, and the verdict its sampling.
"""

from typing import NamedTuple

import numpy as np

from ode.arrays import Bools, Floats
from ode.tables.rates import Rates
from ode.tables.tables import Tables


class HazardBounds(NamedTuple):
    """Upper bounds over all cells, which are reached if everyone who is met is a source."""

    by_transition: Floats  # per person; 0 for a fixed inflow, which nobody faces
    total: float  # of one person's moving at all


class Feedback(NamedTuple):
    """A row for each set of states whose people raise the hazards of others, such as one strain's cases."""

    sources: Floats  # by state, whether it is in the set
    driven: Floats  # by transition, whether the set drives it
    feeding: Floats  # by transition, whether it leads into the set


def possible(rates: Rates) -> Bools:
    """Return, by transition, whether its hazard can be above zero anywhere."""
    return np.asarray(rates.rate.any(axis=0))


def hazard_bounds(tables: Tables, rates: Rates) -> HazardBounds:
    """Return the bounds while these rates are in force."""
    hazard = cell_bounds(tables, rates)
    leaving = hazard @ np.eye(tables.graph.outside + 1)[tables.graph.source]
    return HazardBounds(hazard.max(axis=0), float(leaving.max()))


def cell_bounds(tables: Tables, rates: Rates) -> Floats:
    """Return the bound on one person's hazard, by cell and transition."""
    graph, strata = tables.graph, tables.strata
    density = strata.density if strata.travel is None else strata.travel @ strata.density
    contacts = np.outer(strata.contacts.sum(axis=1), density).reshape(-1, 1)
    # The column of ones is for the other transitions, whose `contact` is -1.
    force = np.hstack([contacts * rates.weight.max(axis=(0, 2), initial=0), np.ones_like(contacts)])
    faced = (graph.source != graph.outside) | graph.per.any(axis=1)
    return np.ascontiguousarray(rates.rate * force[:, graph.contact] * faced)


def feedback_of(tables: Tables, rates: Rates) -> Feedback:
    """Return the sets of sources, which are the states named in a `contact` or a `per`."""
    graph = tables.graph
    weighed = np.vstack([rates.weight.any(axis=0), np.zeros(graph.states, bool)])
    drivers = (weighed[graph.contact] | graph.per) & possible(rates)[:, None]
    sources = np.unique(drivers[drivers.any(axis=1)], axis=0)
    within = graph.with_ends(sources)
    masks = (
        sources,
        (sources[:, None] == drivers).all(axis=2),
        within[:, graph.target] & ~within[:, graph.source],
    )
    return Feedback(*(np.ascontiguousarray(mask, dtype=float) for mask in masks))
