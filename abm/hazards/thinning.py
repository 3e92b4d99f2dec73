"""Thinning (Lewis and Shedler 1979): propose events at an upper bound of their rate, and reject the excess.

Each channel's owner proposes at a constant rate. For a plain move or a birth that is the true rate. A contact
is proposed as if each cell held `most_at_risk` people at risk, and each place only `least_present` people. It
picks a place that the source visits, a group met there, and that person's home, each in proportion to its
term of the force of infection under those bounds. It is then accepted with the chance

    (at risk / most_at_risk) · (least_present / present)

The bounds cancel, which leaves the propensity of `definition`. `land` gives the second factor. The kernel
sets `most_at_risk` and applies the first: the lean one by its counts, and the general one by drawing a person
and seeing whether they are at risk.

In a layer that lists each person's contacts, one is proposed at the highest rate of any cell, and accepted
with the chance (the target's rate / that rate).

A live factor is proposed at a bound somewhat above its value, and accepted with the chance (value /
bound). The value is worked out again after each move that it reads, so a rate that depends on the counts is
exact.

Invariants:
- No live factor is above its bound. `renew_live_bounds` says when that has taken a new one.
- Both factors are at most 1. `track_presence` says when a move has broken a bound, and the kernel then calls
  `plan` before it proposes again. Waits are exponential, so starting afresh at such a moment is exact.
- The proposal rates change only in `set_proposal_rates`.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, routine, signed
from abm.hazards.bounds import possible
from abm.hazards.channels import Channels, channels_of
from abm.hazards.definition import Hazards, hazards_of, rate_of
from abm.hazards.live import BOUND, FAULT, HELD_AT, NOW, Code, Values, evaluate, new_values
from abm.hazards.mixing import Links, Mixing, add_to_all_layers, dot, sum_links
from ode.arrays import Bools, Floats
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates

_MARGIN = 0.9  # `least_present` as a share of those present, if some can stop mixing
_ROUNDING = 1e-9
_LOOSEST = 1.5  # `present` over `least_present`; a looser bound still holds, but wastes proposals


class Routes(NamedTuple):
    """The bounds on contacts, and the weights of each choice on a contact's way, which follow from them."""

    most_at_risk: Floats  # by route and cell
    least_present: Floats  # by layer, pool and place
    present: Floats  # the same, the true number
    by_home: Floats  # by route and cell: `most_at_risk` times the rate
    by_group: Floats  # by route, place and group: `by_home` summed over the visitors
    by_place: Floats  # by route, pool and place: the proposals of a source who spends all their time there
    total: Floats  # by route and cell: all the proposals of a source of weight 1


class Thinning(NamedTuple):
    """All that an exact kernel knows of the hazards."""

    hazards: Hazards
    margin: float  # `least_present` as a share of those present when it is set
    channels: Channels
    routes: Routes
    proposal_rate: Floats  # by cell and channel, for one owner
    values: Values


def new_thinning(numeric: NumericModel) -> Thinning:
    """Return bounds that are yet to be planned."""
    channels, strata, rates = channels_of(numeric), numeric.strata, numeric.rates(0.0)
    hazards, count, places = hazards_of(numeric, rates), len(channels.route_transition), strata.shape[1]
    layers, groups, pools = hazards.mixing.contacts.shape
    routes = Routes(
        most_at_risk=np.zeros((count, strata.cells)),
        least_present=np.zeros((layers, pools, places)),
        present=np.zeros((layers, pools, places)),
        by_home=np.zeros((count, strata.cells)),
        by_group=np.zeros((count, places, groups)),
        by_place=np.zeros((count, pools, places)),
        total=np.zeros((count, strata.cells)),
    )
    proposal_rate = np.zeros((strata.cells, len(channels.owner)))
    return Thinning(hazards, 1.0, channels, routes, proposal_rate, new_values(numeric))


def with_rates(thinning: Thinning, numeric: NumericModel, rates: Rates) -> Thinning:
    """Return the same arrays under other rates, for which they must then be planned."""
    graph = numeric.graph

    def margin() -> float:
        counted = graph.with_ends(graph.mixing)
        leaves = counted[graph.from_state] & (~counted[graph.to_state] | (graph.migration >= 0))
        return _MARGIN if (leaves & possible(rates)).any() else 1.0

    return thinning._replace(hazards=hazards_of(numeric, rates), margin=rates.derived.once("margin", margin))


@helper
def plan(thinning: Thinning, counts: Floats) -> None:
    """Set the routes from `most_at_risk` and the counts. `set_proposal_rates` comes next."""
    hazards, routes, mixing = thinning.hazards, thinning.routes, thinning.hazards.mixing
    routes.present[:] = 0.0
    for cell in range(len(counts)):
        add_to_all_layers(mixing, routes.present, cell, dot(mixing.counted, counts[cell], hazards.states))
    for index in range(routes.present.size):
        routes.least_present.flat[index] = routes.present.flat[index] * thinning.margin * (1 - _ROUNDING)
    for route in range(len(routes.total)):
        transition = thinning.channels.route_transition[route]
        for cell in range(len(counts)):
            rate = rate_of(hazards, thinning.values.outputs[BOUND], cell, transition)
            routes.by_home[route, cell] = routes.most_at_risk[route, cell] * rate
        _weigh_choices(mixing, routes, route, thinning.channels.route_layer[route])


@helper
def _weigh_choices(mixing: Mixing, routes: Routes, route: int, layer: int) -> None:
    """Sum a route's weights backwards along a contact's way: from the homes at risk to the source's."""
    (_, groups, pools), places = mixing.contacts.shape, len(mixing.density)
    for place in range(places):
        for group in range(groups):
            homes = routes.by_home[route, group * places : (group + 1) * places]
            routes.by_group[route, place, group] = sum_links(mixing.visitors, place, homes)
        for pool in range(pools):
            total, least = 0.0, routes.least_present[layer, pool, place]
            for group in range(groups):
                total += mixing.contacts[layer, group, pool] * routes.by_group[route, place, group]
            routes.by_place[route, pool, place] = total * mixing.density[place] / least if least > 0 else 0.0
    for cell in range(len(mixing.home)):
        by_place = routes.by_place[route, mixing.pool[layer, cell]]
        routes.total[route, cell] = sum_links(mixing.trips, mixing.home[cell], by_place)


@helper
def plan_listed(routes: Routes, route: int, members: Bools) -> None:
    """After `plan`, set the total of a route in a layer that lists mates. `members` are by cell."""
    highest = 0.0
    for rate in routes.by_home[route]:
        highest = max(highest, rate)
    for cell in range(len(members)):
        routes.total[route, cell] = highest * members[cell]


@helper
def set_proposal_rates(thinning: Thinning, cell: int) -> None:
    """Set one cell's, from the routes' totals and the bounds."""
    hazards, channels = thinning.hazards, thinning.channels
    for channel in range(len(channels.owner)):
        route = channels.route[channel]
        if route < 0:
            rate = rate_of(hazards, thinning.values.outputs[BOUND], cell, channels.transition[channel])
        else:
            weight = hazards.weight[cell, channels.contact[channel], channels.owner[channel]]
            rate = weight * thinning.routes.total[route, cell]
        thinning.proposal_rate[cell, channel] = rate


@routine
def renew_live_bounds(code: Code, values: Values, headroom: float, place: int) -> bool:
    """Renew the bounds that are broken or wasteful, in one place or with -1 in all. Say whether any was."""
    outputs, renewed = values.outputs, False
    for cell in range(max(place, 0), outputs.shape[1], code.places if place >= 0 else 1):
        for output in range(code.rates):
            value, bound = outputs[NOW, cell, output], outputs[BOUND, cell, output]
            if value > bound or value * headroom**3 < bound:
                outputs[BOUND, cell, output], renewed = value * headroom, True
    return renewed


@routine
def follow_counts(
    code: Code, values: Values, counts: Floats, now: float, headroom: float, place: int
) -> bool:
    """Bring the live factors up to date after a move. Say whether a bound is new, or there is a fault."""
    evaluate(code, values, counts, values.status[HELD_AT] if code.continuous else now, signed(NOW), place)
    return renew_live_bounds(code, values, headroom, place) or values.status[FAULT] > 0


@helper
def live_share(values: Values, cell: int, output: int) -> float:
    """Return the chance of accepting what was proposed at a live factor's bound."""
    bound = values.outputs[BOUND, cell, output]
    return float(values.outputs[NOW, cell, output] / bound) if bound > 0 else 0.0


@helper
def _choose_link(links: Links, row: int, weights: Floats, point: float) -> tuple[int, float]:
    """Return where a point falls among a row's shares times the weights, and how far into that weight."""
    for link in range(links.start[row], links.start[row + 1]):
        weight = links.share[link] * weights[links.other[link]]
        if point < weight:
            return signed(links.other[link]), point / links.share[link]
        point -= weight
    return -1, 0.0


@helper
def land(thinning: Thinning, route: int, cell: int, uniform: float) -> tuple[int, float]:
    """Return the cell that a contact from `cell` lands in, and least_present / present where they met.

    One uniform number serves all three choices: what is left of it after each is uniform again.
    Should rounding carry it past the last option, the chance returned is 0.
    """
    mixing, routes, layer = thinning.hazards.mixing, thinning.routes, thinning.channels.route_layer[route]
    if len(mixing.home) == 1:
        return 0, routes.least_present[0, 0, 0] / routes.present[0, 0, 0]
    pool, places, point = mixing.pool[layer, cell], len(mixing.density), uniform * routes.total[route, cell]
    place, point = _choose_link(mixing.trips, mixing.home[cell], routes.by_place[route, pool], point)
    if place < 0:
        return 0, 0.0
    least = routes.least_present[layer, pool, place]
    point *= least / mixing.density[place]
    for group in range(mixing.contacts.shape[1]):
        contacts = mixing.contacts[layer, group, pool]
        weight = contacts * routes.by_group[route, place, group]
        if point < weight:
            homes = routes.by_home[route, group * places : (group + 1) * places]
            home, point = _choose_link(mixing.visitors, place, homes, point / contacts)
            if home >= 0:
                return group * places + home, least / routes.present[layer, pool, place]
            break
        point -= weight
    return 0, 0.0


@helper
def track_presence(hazards: Hazards, routes: Routes, cell: int, source: int, target: int) -> bool:
    """Count one person's move in `present`. Return whether the bounds must be planned again."""
    mixing = hazards.mixing
    change = mixing.counted[target] - mixing.counted[source]
    if change == 0:
        return False
    add_to_all_layers(mixing, routes.present, cell, change)
    trips, home, stale = mixing.trips, mixing.home[cell], False
    for layer in range(len(mixing.pool)):
        for link in range(trips.start[home], trips.start[home + 1]):
            where = layer, mixing.pool[layer, cell], trips.other[link]
            present, least = routes.present[where], routes.least_present[where]
            stale |= present < least or present > _LOOSEST * least
    return stale
