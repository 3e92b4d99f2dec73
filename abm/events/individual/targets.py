"""Whom a proposed contact lands on, and whether it is accepted.

A source proposes at the channel's rate times `own_factor`. The target comes from a cell's pool if the layer
is mixed, and otherwise from the source's list of mates. The contact is accepted if the target is at risk,
with the chance (their own factors / the bounds that were used for them).
"""

from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper, signed, unsigned
from abm.contacts.lists import Lists, bound_on_mates, draw_mate, total_pair_rate, weight_at
from abm.contacts.pools import Pools, draw_holder, share_of_tickets
from abm.hazards.channels import channels_of
from abm.hazards.multipliers import flow_multiplier, multiplier
from abm.hazards.thinning import Thinning, land, live_share
from abm.population.individuals import Individuals
from abm.population.people import NOBODY, People
from ode.arrays import Array, Bools, Floats, Ints
from ode.tables.numeric import NumericModel

_SIGNED = ("flow", "route", "layer", "output", "to_state", "column", "affects")
_UNSIGNED = ("key", "from_state", "transition", "counted", "uses_susceptibility")
# The fields of `Channels` in one record. `lists` is the layer's number in `Lists`, or -1, and `factor` is its
# column of `People.multipliers`.
_CHANNEL = np.dtype([*((x, "i8") for x in (*_SIGNED, "lists", "factor")), *((x, "u8") for x in _UNSIGNED)])


class Targets(NamedTuple):
    """The people and their mates, with the bounds on their factors."""

    people: People
    lists: Lists
    personal: bool  # whether anyone's factor may be other than 1
    most_susceptible: float
    largest: Floats  # by route, a bound on anyone's multiplier times their factor on its layer
    bounds: Floats  # by source and list, `bound_on_mates`; empty if that is always 1


def channel_records(numeric: NumericModel, lists_of: Ints) -> Array:
    """Return a record for each channel. `lists_of` is `Layers.number`."""
    channels = channels_of(numeric)
    records = np.zeros(len(channels.owner), _CHANNEL)
    for name in (*_SIGNED, *_UNSIGNED):
        records[name] = getattr(channels, name)
    records["lists"] = np.append(lists_of, -1)[channels.layer]
    records["factor"] = len(numeric.graph.flow_names) + channels.layer
    return records


def new_targets(population: Individuals, lists: Lists, channels: Array) -> Targets:
    """Return the people as they are, with new bounds on their factors. `channels` are the records."""
    people, numeric = population.people, population.numeric
    largest = np.ones(len(channels_of(numeric).route_layer))
    for column in population.scaled:
        scaled = (channels["flow"] == column) | (channels["factor"] == column)
        routes = np.unique(channels["route"][scaled & (channels["route"] >= 0)])
        largest[routes] *= max(population.factor(column).max(initial=0), 1 if numeric.has_inflows else 0)
    most = float(people.susceptibility.max(initial=0)) if population.personal else 1.0
    rows = len(population) if population.personal or len(lists.weights) else 0
    return Targets(people, lists, population.personal, most, largest, np.zeros((rows, len(lists.layers))))


def ever_at_risk(numeric: NumericModel) -> Bools:
    """Return, by route and state, whether a person there is at risk, or could be again."""
    return np.ascontiguousarray(numeric.graph.leads_to[:, channels_of(numeric).route_at_risk].T)


@helper
def own_factor(targets: Targets, person: int, channel: Any) -> float:
    """Return what multiplies a channel's proposal rate for its owner."""
    people, factor = targets.people, 1.0
    if channel.lists >= 0:
        factor = total_pair_rate(targets.lists, unsigned(channel.lists), person)
        if len(targets.bounds):
            factor *= targets.bounds[person, unsigned(channel.lists)]
    if not targets.personal:
        return factor
    if channel.route < 0:
        return multiplier(people, person, channel.flow, channel.uses_susceptibility)
    return float(factor * people.infectiousness[person] * flow_multiplier(people, person, channel.factor))


@helper
def renew_bound(targets: Targets, person: int, layer: int) -> None:
    """Bound the factors of a source's mates in a list, before their contacts there are drawn."""
    if len(targets.bounds) and layer >= 0:
        factors = targets.people.susceptibility, targets.most_susceptible
        targets.bounds[person, layer] = bound_on_mates(targets.lists, layer, person, *factors)


@helper
def try_contact(
    thinning: Thinning,
    targets: Targets,
    pools: Pools,
    source: tuple[int, int],
    channel: Any,
    uniforms: tuple[float, float, float],
) -> int:
    """Return whom a proposed contact moves, or `NOBODY` if it is rejected. `source` is a row and its cell."""
    people, routes, (who, accept, where) = targets.people, thinning.routes, uniforms
    route, layer, slot, cell, chance = unsigned(channel.route), channel.lists, 0, 0, 1.0
    if layer >= 0:
        other, slot = draw_mate(targets.lists, unsigned(layer), source[0], who)
    else:
        cell, chance = land(thinning, route, source[1], where)
        other = draw_holder(pools, cell, who) if chance > 0 else NOBODY
    if other == NOBODY or people.state[unsigned(other)] != channel.from_state:
        return NOBODY
    if layer >= 0:
        cell = signed(people.cell[unsigned(other)]) if routes.total.shape[1] > 1 else 0
        chance = routes.by_home[route, unsigned(cell)] / routes.total[route, source[1]]
        if len(targets.bounds):
            own = weight_at(targets.lists, slot) * people.susceptibility[other]
            chance *= own / targets.bounds[source[0], layer]
    elif targets.personal:
        chance *= share_of_tickets(pools, people, other)
    if people.multipliers.shape[1]:
        own = people.multipliers[other, channel.flow] * people.multipliers[other, channel.factor]
        chance *= own / targets.largest[route]
    if channel.output >= 0:
        chance *= live_share(thinning.values, cell, channel.output)
    return other if accept < chance else NOBODY
