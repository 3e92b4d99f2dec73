"""Which person a proposed contact lands on, where people differ.

Each cell has a list of its people, or on a network each person has one of their neighbours. A target is drawn
from the list in proportion to their susceptibility, and to the edge's weight. Those who are not at risk stay
listed, and a contact with them is rejected. So no move changes a list, and a cell's summed susceptibility is
an upper bound, `most_at_risk`, that cannot break. For the same reason, cells that migrations link share one
list, and a contact with someone who is now in another of them is rejected.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from abm.compiling import helper, indices, signed, unsigned
from abm.hazards.channels import channels_of
from abm.hazards.multipliers import flow_multiplier
from abm.hazards.thinning import Thinning, land, live_share
from abm.population.alias import NO_ALIASES, alias_table, draw_slot
from abm.population.individuals import Individuals
from abm.population.people import NOBODY, People
from ode.arrays import Array, Bools, Floats
from ode.tables.numeric import NumericModel


class Targets(NamedTuple):
    """List n is `person[start[n]:start[n + 1]]`."""

    start: Array
    person: Array
    aliases: Array  # see `abm.population.alias`
    ever_at_risk: Bools  # by route and state, whether a person there is at risk, or could be again
    list_of: Array  # by cell, its list; empty if each has its own


NO_TARGETS = Targets(indices([]), indices([]), NO_ALIASES, np.zeros((0, 0), bool), indices([]))


def list_targets(numeric: NumericModel, population: Individuals, eligible: Bools) -> tuple[Targets, Floats]:
    """Return the lists of these rows, or on a network of everyone, and each list's summed weight."""
    people, contacts = population.people, population.contacts
    list_of = numeric.derived.once("list of", lambda: _shared_lists(numeric))
    if numeric.network:
        start, listed, weights = contacts.start, contacts.neighbour, contacts.weight
    else:
        rows, lists = np.flatnonzero(eligible), list_of[people.cell] if len(list_of) else people.cell
        listed, weights = indices(rows[np.argsort(lists[rows], kind="stable")]), np.zeros(0)
        start = indices(np.searchsorted(lists[listed], np.arange(numeric.strata.cells + 1)))
    if (people.susceptibility != 1).any():
        weights = people.susceptibility[listed] * (weights if len(weights) else 1)
    aliases, totals = alias_table(start, weights)
    ever_at_risk = numeric.derived.once("ever at risk", lambda: _ever_at_risk(numeric))
    return Targets(start, listed, aliases, ever_at_risk, list_of), totals[list_of] if len(list_of) else totals


def _shared_lists(numeric: NumericModel) -> Array:
    if not (ends := numeric.destination).size:
        return indices([])
    links = sparse.coo_array(
        (np.ones(ends.size), (np.indices(ends.shape)[1].ravel(), ends.ravel())), (ends.shape[1],) * 2
    )
    return indices(connected_components(links, directed=False)[1])


def _ever_at_risk(numeric: NumericModel) -> Bools:
    graph = numeric.graph
    leads = np.eye(graph.width, dtype=bool)
    leads[graph.from_state, graph.to_state] = True
    flow, state = np.nonzero(graph.flow_source)
    leads[state, graph.after[flow, state]] = True
    for _ in range(graph.states.bit_length()):
        leads = leads @ leads
    return np.ascontiguousarray(leads[:, channels_of(numeric).route_at_risk].T)


@helper
def choose_target(targets: Targets, owner: int, uniform: float) -> int:
    """Draw a person from the list of a cell or, on a network, of a source."""
    return signed(targets.person[unsigned(draw_slot(targets.start, targets.aliases, owner, uniform))])


@helper
def try_contact(
    thinning: Thinning,
    targets: Targets,
    people: People,
    source: int,
    channel: int,
    uniforms: tuple[float, float, float],
) -> int:
    """Return whom a source's proposed contact moves, or `NOBODY` if it is rejected."""
    channels, routes, (who, accept, where) = thinning.channels, thinning.routes, uniforms
    route, one_cell = channels.route[channel], len(thinning.proposal_rate) == 1
    if len(routes.acceptance):
        other = choose_target(targets, source, who)
        chance = routes.acceptance[route, 0 if one_cell else people.cell[other]]
        chance *= flow_multiplier(people, other, channels.flow[channel])
    else:
        cell, chance = land(
            thinning.hazards.mixing, routes, route, 0 if one_cell else people.cell[source], where
        )
        shared = len(targets.list_of) > 0
        own_list = signed(targets.list_of[cell]) if shared else cell
        other = choose_target(targets, own_list, who) if chance > 0 else source
        if shared and people.cell[other] != cell:
            return NOBODY
    if channels.output[channel] >= 0:
        chance *= live_share(thinning.values, people.cell[other], channels.output[channel])
    return other if accept < chance and people.state[other] == channels.from_state[channel] else NOBODY
