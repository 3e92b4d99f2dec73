"""What holds of the hazards whatever the counts: how large they can be, and whose numbers drive them.

A live rate has no such bound. It counts as zero, and the step law looks at it as it goes; or else, where a
rough size will do, it counts as `typical`.

The stepped engines size their steps and their tree of paths by these, and the verdict its sampling.
"""

from typing import NamedTuple

import numpy as np

from ode.arrays import Bools, Floats, distinct_rows
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates

_MOST_TYPICAL = 16.0  # a day


class HazardBounds(NamedTuple):
    """Upper bounds over all cells, which are reached if everyone who is met is a source."""

    by_transition: Floats  # per person; 0 for a fixed inflow, which nobody faces
    total: float  # of the sum of one person's hazards


class Feedback(NamedTuple):
    """A row for each set of states whose people raise the hazards of others, such as one strain's cases."""

    sources: Floats  # by state, whether it is in the set
    driven: Floats  # by transition, whether the set drives it
    feeding: Floats  # by transition, whether it leads into the set


def possible(rates: Rates) -> Bools:
    """Return, by cell and transition, whether its hazard can be above zero."""
    return np.asarray(rates.rate > 0)


def hazard_bounds(numeric: NumericModel, rates: Rates, typical: bool = False) -> HazardBounds:
    """Return the bounds while these rates are in force."""
    hazard = cell_bounds(numeric, rates, typical)
    return HazardBounds(hazard.max(axis=0), float(total_bound(numeric, hazard)))


def bound_factors(numeric: NumericModel, rates: Rates) -> Floats:
    """Return, for each day of the rates' `factors`, a bound on its hazards as a share of the highest."""
    if not len(rates.factors):
        return np.zeros(0)
    by_transition, total = hazard_bounds(numeric, rates)
    by_day = total_bound(numeric, (rates.factors * by_transition)[:, None])
    return np.asarray(np.minimum(by_day / (total or 1), 1))


def total_bound(numeric: NumericModel, hazard: Floats) -> Floats:
    """Return the largest total hazard of any cell and state, given hazards as `cell_bounds` returns them."""
    by_source = np.tensordot(np.eye(numeric.graph.outside + 1)[numeric.graph.from_state], hazard, (0, -1))
    return np.asarray(by_source.max(axis=0).max(axis=-1))


def cell_bounds(numeric: NumericModel, rates: Rates, typical: bool = False) -> Floats:
    """Return the bound on one person's hazard, by any run, cell and transition."""
    graph, strata = numeric.graph, numeric.strata
    density = strata.density if strata.travel is None else strata.travel @ strata.density
    by_layer = np.array([np.outer(layer.contacts.sum(axis=1), density).ravel() for layer in numeric.layers])
    contacts = by_layer[graph.contact_layer].T
    # The column of ones is for the other transitions, whose `contact` is -1.
    force = np.ones((*rates.rate.shape[:-1], len(graph.contact_flows) + 1))
    force[..., :-1] = contacts * rates.weight.max(axis=(-3, -1), initial=0)[..., None, :]
    faced = (graph.from_state != graph.outside) | graph.per.any(axis=1)
    bounds = np.ascontiguousarray(rates.rate * force[..., graph.contact] * faced)
    output = numeric.program.output_of[graph.flow]
    if (live := output >= 0).any() and typical:
        factors = rates.derived.once("typical", lambda: _typical(numeric, rates))[:, output[live]]
        bounds[..., live] = np.minimum(bounds[..., live] * factors, _MOST_TYPICAL)
    else:
        bounds[..., live] = 0
    return bounds


def _typical(numeric: NumericModel, rates: Rates) -> Floats:
    """Return the largest outputs, by cell, at the start, or with everyone in some compartment."""
    start, places = numeric.start(whole=False), len(numeric.strata.places)
    reads, everyone = numeric.live.read(start), start[:, numeric.graph.people].sum() / places
    for number, register in enumerate(reads):
        if numeric.program.operations[register].arguments[0] < numeric.graph.people.stop:
            its_turn = np.arange(len(reads) + 1)[:, None, None] == number
            reads[register] = np.where(its_turn, everyone, reads[register])
    times = np.linspace(0, numeric.days, 7 if numeric.program.timed else 1)[:, None]
    outputs = numeric.live.outputs(rates.constants, reads, times, (len(times), len(reads) + 1))
    return np.asarray(np.nan_to_num(outputs, posinf=0).clip(0, 1e100).max(axis=(0, 1)))


def feedback_of(numeric: NumericModel, rates: Rates) -> Feedback:
    """Return the sets of sources: the states named in a `contact` or a `per`, or that drive a rate."""
    graph = numeric.graph
    weighed = np.vstack([rates.weight.any(axis=0), np.zeros(graph.states, bool)])
    drivers = weighed[graph.contact] | graph.per | numeric.roles.drivers[graph.flow]
    drivers &= possible(rates).any(axis=0, keepdims=True).T
    drivers[:, graph.environment] = False
    sources = distinct_rows(drivers[drivers.any(axis=1)])
    within = graph.with_ends(sources)
    driven = (sources[:, None] == drivers).all(axis=2)
    feeding = within[:, graph.to_state] & ~within[:, graph.from_state]
    return Feedback(*(np.ascontiguousarray(mask, dtype=float) for mask in (sources, driven, feeding)))
