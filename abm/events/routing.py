"""Where a source's contacts land: a place that they visit, a group met there, and that person's home.

Contacts are proposed as if each cell held `capacity` people at risk, and each place held `floor`
mixing people. Accepting a proposal with the chance (people / capacity) · (floor / present) then gives
the exact hazard, for as long as those bounds hold. The kernels call `plan_routes` when one breaks.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, signed
from abm.events.channels import Channels
from abm.mixing import Links, Mixing, add_presence
from ode.arrays import Floats
from ode.tables.tables import Rates, Tables

_SHRINKING_MARGIN = 0.9


class Routes(NamedTuple):
    """The weights of each choice on a contact's way, by route."""

    capacity: Floats  # by route and cell
    room: Floats  # the same, times the flow's rate
    in_place: Floats  # by route, place and group: the room that is present
    pull: Floats  # by route, pool and place: the contacts that a source of that pool makes there
    reach: Floats  # by route and cell: all the contacts that a source makes
    present: Floats  # mixing people by pool and place
    floor: Floats


def new_routes(channels: Channels, mixing: Mixing) -> Routes:
    """Return empty routes."""
    routes, (groups, pools), places = len(channels.routed), mixing.contacts.shape, len(mixing.density)
    by_cell = np.zeros((3, routes, groups * places))
    return Routes(
        by_cell[0],
        by_cell[1],
        np.zeros((routes, places, groups)),
        np.zeros((routes, pools, places)),
        by_cell[2],
        *np.zeros((2, pools, places)),
    )


def margin_for(tables: Tables, rates: Rates) -> float:
    """Return the floor's share of the mixing people: all of them, unless some can stop mixing."""
    graph, counted = tables.graph, tables.graph.with_ends(tables.graph.mixing)
    leaves = counted[graph.source] & ~counted[graph.target] & rates.rate.any(axis=0)
    return _SHRINKING_MARGIN if leaves.any() else 1.0


@helper
def plan_routes(
    channels: Channels, mixing: Mixing, routes: Routes, rate: Floats, heads: Floats, margin: float
) -> None:
    """Set the routes from their capacities and the people by cell and state."""
    (groups, pools), places = mixing.contacts.shape, len(mixing.density)
    trips, visitors = mixing.trips, mixing.visitors
    routes.present[:] = 0.0
    for cell in range(len(heads)):
        people = 0.0
        for state in range(heads.shape[1]):
            people += mixing.counted[state] * heads[cell, state]
        add_presence(mixing, routes.present, cell, people)
    for pool in range(pools):
        for place in range(places):
            routes.floor[pool, place] = routes.present[pool, place] * margin * (1 - 1e-9)
    for route in range(len(channels.routed)):
        for cell in range(len(heads)):
            routes.room[route, cell] = routes.capacity[route, cell] * rate[cell, channels.routed[route]]
        for place in range(places):
            for group in range(groups):
                total = 0.0
                for link in range(visitors.start[place], visitors.start[place + 1]):
                    total += visitors.share[link] * routes.room[route, group * places + visitors.other[link]]
                routes.in_place[route, place, group] = total
            for pool in range(pools):
                total, floor = 0.0, routes.floor[pool, place]
                for group in range(groups):
                    total += mixing.contacts[group, pool] * routes.in_place[route, place, group]
                routes.pull[route, pool, place] = total * mixing.density[place] / floor if floor > 0 else 0.0
        for cell in range(len(heads)):
            total, home = 0.0, mixing.home[cell]
            for link in range(trips.start[home], trips.start[home + 1]):
                total += trips.share[link] * routes.pull[route, mixing.pool[cell], trips.other[link]]
            routes.reach[route, cell] = total


@helper
def _choose_link(links: Links, row: int, weights: Floats, left: float) -> tuple[int, float]:
    """Return where `left` falls among a row's shares times the weights, and how far into that weight."""
    for link in range(links.start[row], links.start[row + 1]):
        weight = links.share[link] * weights[links.other[link]]
        if left < weight:
            return signed(links.other[link]), left / links.share[link]
        left -= weight
    return -1, 0.0


@helper
def follow_route(mixing: Mixing, routes: Routes, route: int, cell: int, uniform: float) -> tuple[int, float]:
    """Return the cell that a contact from `cell` lands in, and floor / present for where they met.

    One uniform number serves all three choices: what is left of it after each is uniform again.
    Should rounding carry it past the last option, the chance returned is 0.
    """
    if len(mixing.pool) == 1:
        return 0, routes.floor[0, 0] / routes.present[0, 0]
    trips, visitors, places = mixing.trips, mixing.visitors, len(mixing.density)
    pool, home = mixing.pool[cell], mixing.home[cell]
    place, left = _choose_link(trips, home, routes.pull[route, pool], uniform * routes.reach[route, cell])
    if place < 0:
        return 0, 0.0
    left *= routes.floor[pool, place] / mixing.density[place]
    for group in range(len(mixing.contacts)):
        weight = mixing.contacts[group, pool] * routes.in_place[route, place, group]
        if left < weight:
            room = routes.room[route, group * places : (group + 1) * places]
            theirs, left = _choose_link(visitors, place, room, left / mixing.contacts[group, pool])
            if theirs >= 0:
                return group * places + theirs, routes.floor[pool, place] / routes.present[pool, place]
            break
        left -= weight
    return 0, 0.0


@helper
def update_presence(mixing: Mixing, routes: Routes, cell: int, source: int, target: int) -> bool:
    """Note one person's move. Return whether the routes must be planned again."""
    change = mixing.counted[target] - mixing.counted[source]
    if change == 0:
        return False
    add_presence(mixing, routes.present, cell, change)
    trips, pool, home, stale = mixing.trips, mixing.pool[cell], mixing.home[cell], False
    for link in range(trips.start[home], trips.start[home + 1]):
        present, floor = routes.present[pool, trips.other[link]], routes.floor[pool, trips.other[link]]
        stale |= present < floor or present > 1.5 * floor
    return stale
