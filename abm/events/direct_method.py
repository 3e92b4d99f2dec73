"""The lean kernel: the direct method (Gillespie 1977) on the counts, with rejection.

A channel's propensity is its owners, who for a contact are weighted by any infectiousness, times their
proposal rate. As in the rejection-based SSA (Thanh, Priami
and Zunino 2014), events are proposed from upper bounds on the counts, about 2% high, and accepted with the
chance (true propensity / bound). So the sums need no update after most events. A tree of sums picks the cell,
and a scan picks the channel. A contact is also thinned, by `abm.hazards.thinning`.

Invariants, before every proposal:
- `upper` ≥ `counts` in every cell and state, the environment apart. `_refresh` restores that for a cell.
- `most_at_risk` ≥ the people at risk, and the other bounds of `thinning` hold. `_plan` restores that.
- `cumulative` and `tree` are the sums of `upper` times the proposal rates.

One event goes `_fill` (the wait), `_propose` (which event, and whether it is accepted), `_fire` (the move).
A migration, or an event that a live rate reads, is deferred: `_fill` hands it back to `run_batch`. A scenario
with neither never enters the last three functions of this file.

A rejected proposal moves time on, and nothing else. A wait that passes the interval's end is dropped, which
is exact as waits are exponential.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, signed, unsigned
from abm.events.roster import Events
from abm.events.varied import Varied, find_mover
from abm.hazards.channels import EVERYWHERE
from abm.hazards.continuous import advance_environment, begin_hold
from abm.hazards.definition import newcomer_cell, set_days_rates
from abm.hazards.live import FAULT, HELD_AT, HELD_UNTIL, set_interval
from abm.hazards.thinning import (
    Thinning,
    follow_counts,
    land,
    live_share,
    new_thinning,
    plan,
    renew_live_bounds,
    set_proposal_rates,
    track_presence,
)
from abm.population.store import Population, record_counts
from abm.splitmix import Buffer, new_buffer, next_three
from ode.arrays import Array, Floats

BATCH = 32_768
_SLACK = 1 / 48  # of an upper bound over its count
_HEADROOM = 1.05  # of a bound over its live factor
_MOST_HAZARD = 600.0  # in one product of uniforms, which would underflow soon after
_TRIES_A_CALL = 2_000_000  # Python hears of Ctrl-C only between calls


class Propensities(NamedTuple):
    """Upper bounds on the propensities, and their sums."""

    upper: Floats  # by cell and state, at least the people there
    upper_weighted: Floats  # the same, for `Process.weighted_counts`
    cumulative: Floats  # by cell and channel, the summed bounds of all earlier channels
    tree: Floats  # node n is the sum of 2n and 2n + 1; the cells are the leaves, and node 1 is the total


class Process(NamedTuple):
    """All that the kernel reads and writes."""

    thinning: Thinning
    counts: Floats
    weighted_counts: Floats  # the summed infectiousness, which the roster keeps; empty unless that varies
    bounds: Propensities
    events: Events
    timed: bool  # whether the events' times are wanted
    draws: Buffer
    counted_routes: (
        int  # how many have a `most_at_risk` that follows the counts: all, or none if susceptibility varies
    )


def new_process(population: Population, weighted_counts: Floats, key: Array, timed: bool) -> Process:
    """Return a process that works on a population's counts in place."""
    thinning, counts = new_thinning(population.numeric), population.counts
    cells, channels = thinning.proposal_rate.shape
    tree = np.zeros(2 << (cells - 1).bit_length())
    bounds = Propensities(
        np.zeros_like(counts), np.zeros_like(weighted_counts), np.zeros((cells, channels + 1)), tree
    )
    routes = len(thinning.routes.total)
    return Process(thinning, counts, weighted_counts, bounds, new_events(), timed, new_buffer(key), routes)


def new_events() -> Events:
    """Return space for a batch."""
    return Events(np.empty(BATCH), *np.empty((3, BATCH), np.uint32))


@kernel
def run_batch(
    process: Process,
    varied: Varied | None,
    start: float,
    length: float,
    rows: Floats,
    row: int,
    elapsed: float,
) -> tuple[int, float, int]:
    """Run on from `elapsed` into a row's interval, until the batch is full or the rows are done.

    Return the row and the time into it that were reached, and the batch's size.
    """
    hazards, status, counts = process.thinning.hazards, process.thinning.values.status, process.counts
    size, tries, stale, deferred, places = 0, 0, elapsed == 0, False, (0, 0)
    while row < len(rows):
        begin, until = start + row * length, length
        if elapsed == 0:
            set_days_rates(hazards, begin + length / 2)
        if hazards.any_live:
            if elapsed >= status[HELD_UNTIL]:
                stale |= _hold_live_rates(process, begin, elapsed, length)
                tries += 16 * len(counts)
            until = status[HELD_UNTIL]
        if stale or deferred:
            _plan(process, stale, places)
            tries += len(counts) * stale
        if size == len(process.events.time) or tries > _TRIES_A_CALL or status[FAULT]:
            break
        elapsed, size, stale, deferred = _fill(process, varied, begin, elapsed, until, rows[row], size)
        tries += 8 if deferred or hazards.any_live else BATCH // 8
        if deferred:
            stale, places = _fire_deferred(process, size - 1, begin + elapsed)
        if hazards.code.continuous and elapsed >= until:
            advance_environment(hazards.code, process.thinning.values, counts, status[HELD_AT], begin + until)
        if status[FAULT]:
            break
        if elapsed >= length:
            record_counts(counts, hazards.states, rows[row])
            row, elapsed, stale, status[HELD_UNTIL] = row + 1, 0.0, True, 0.0
    return row, elapsed, size


@helper
def _fill(
    process: Process,
    varied: Varied | None,
    begin: float,
    since: float,
    until: float,
    row: Floats,
    size: int,
) -> tuple[float, int, bool, bool]:
    """Add events between two times into an interval. Stop early at a full batch, or stale proposal rates.

    Return the time into the interval, the batch's size, whether they are stale, and whether the last event is
    deferred.
    """
    tree, events, channels = process.bounds.tree, process.events, process.thinning.channels
    hazards = process.thinning.hazards
    may_defer = hazards.any_live or len(channels.destination) > 0
    # A wait is -log(uniform) / total. While the total stays the same, the uniforms are multiplied up instead,
    # which saves logarithms: the time is `since - log(product) / total`, and is before `until` while
    # `product > last_product`.
    total, product, last_product, stale = tree[1], 1.0, 1.0, False
    for _ in range(len(events.time) - size):
        if product <= last_product or tree[1] != total:
            since -= math.log(product) / total if product < 1 else 0.0
            total, product = tree[1], 1.0
            last_product = math.exp(-min(total * (until - since), _MOST_HAZARD))
        uniform, which, where = next_three(process.draws)
        product *= uniform
        if product <= last_product and since - math.log(product) / total >= until:
            return until, size, False, False
        accepted, channel, origin, cell = _propose(process, may_defer, varied is not None, which, where)
        if not accepted:
            continue
        slot = unsigned(size)
        events.channel[slot], events.cell[slot], events.origin[slot] = channel, cell, origin
        if process.timed:
            events.time[slot] = begin + since - math.log(product) / total
        if varied is not None and not find_mover(varied, channels, events, slot):
            continue
        size += 1
        row[cell, channels.column[channel]] += channels.counted[channel]
        if may_defer and (channels.affects[channel] or channels.migration[channel] >= 0):
            return since - math.log(product) / total, size, False, True
        stale = _fire(process, cell, channels.from_state[channel], channels.to_state[channel])
        if stale:
            break
        if varied is not None and _weight_has_left_its_bounds(process, cell, channel):
            _refresh(process, cell)
    return since - math.log(product) / total, size, stale, False


@helper
def _choose_cell(tree: Floats, uniform: float) -> tuple[int, float, bool]:
    """Return the cell that a point below the total falls in, how far in, and whether rounding left it in."""
    point, node, leaves = uniform * tree[1], unsigned(1), unsigned(len(tree) // 2)
    while node < leaves:
        node += node
        right = point >= tree[node]
        point -= tree[node] * right
        node += unsigned(right)
    return node - leaves, point, point < tree[node]


@helper
def _propose(
    process: Process, may_be_live: bool, may_vary: bool, which: float, where: float
) -> tuple[bool, int, int, int]:
    """Return whether a proposal is accepted, its channel, its owner's cell, and the mover's cell.

    The uniform `which` picks a point in the sum of the bounds. That gives the cell and the channel, and the
    event is accepted if the point is also below the channel's true propensity. `where` places a contact.
    """
    thinning, counts, bounds = process.thinning, process.counts, process.bounds
    channels, routes = thinning.channels, thinning.routes
    origin, point, inside = _choose_cell(bounds.tree, which)
    channel, cell = unsigned(0), origin
    if not inside:
        return False, channel, origin, cell
    for index in range(1, len(channels.owner)):
        channel += unsigned(point >= bounds.cumulative[origin, unsigned(index)])
    point -= bounds.cumulative[origin, channel]
    owners, route = counts[origin, channels.owner[channel]], channels.route[channel]
    if may_vary and len(process.weighted_counts) and route >= 0 and owners > 0:
        owners = process.weighted_counts[origin, channels.owner[channel]]
    propensity = owners * thinning.proposal_rate[origin, channel]
    # A contact's propensity has two more factors: at risk / most_at_risk, and least_present / present. To
    # spare a division, a denominator multiplies the point instead.
    one_cell = len(bounds.tree) == 2
    if one_cell and process.counted_routes:  # the `elif` below, with no branch to mispredict
        contact, at_risk = 1.0 * (route >= 0), counts[0, channels.from_state[channel]]
        most_at_risk = routes.most_at_risk[unsigned(route * (route > 0)), 0]
        point *= contact * most_at_risk * routes.present[0, 0, 0] + (1 - contact)
        propensity *= contact * at_risk * routes.least_present[0, 0, 0] + (1 - contact)
    elif route >= 0:
        landed, chance = land(thinning, route, origin, where)
        cell = unsigned(landed)
        propensity *= chance
        if process.counted_routes:
            point *= routes.most_at_risk[unsigned(route), cell]
            propensity *= counts[cell, channels.from_state[channel]]
    elif len(thinning.hazards.newborn):
        cell = unsigned(newcomer_cell(thinning.hazards, channels.transition[channel], origin, where))
    if may_be_live and channels.output[channel] >= 0:
        propensity *= live_share(thinning.values, cell if route >= 0 else origin, channels.output[channel])
    return point < propensity, channel, origin, cell


@helper
def _fire(process: Process, cell: int, source: int, target: int) -> bool:
    """Count one event, and keep `upper` true. Return whether the proposal rates must be planned again."""
    hazards, counts = process.thinning.hazards, process.counts
    counts[cell, source] -= source != hazards.outside
    counts[cell, target] += 1
    stale = track_presence(hazards, process.thinning.routes, cell, source, target)
    if stale | _too_many_at_risk(process, cell):
        return True
    upper = process.bounds.upper[cell]
    if (counts[cell, target] > upper[target]) | (counts[cell, source] < upper[source] * (1 - 2 * _SLACK)):
        _refresh(process, cell)  # one bound is broken, or the other has become wasteful
    return False


@helper
def _weight_has_left_its_bounds(process: Process, cell: int, channel: int) -> bool:
    """Say whether an event has broken a bound on the summed infectiousness, or made one wasteful."""
    if not len(process.weighted_counts):
        return False
    weighted = process.weighted_counts
    upper = process.bounds.upper_weighted
    channels = process.thinning.channels
    source, target = (cell, channels.from_state[channel]), (cell, channels.to_state[channel])
    return bool((weighted[target] > upper[target]) | (weighted[source] < upper[source] * (1 - 2 * _SLACK)))


@helper
def _too_many_at_risk(process: Process, cell: int) -> bool:
    at_risk, broken = process.thinning.channels.route_at_risk, False
    for route in range(process.counted_routes):
        broken |= process.counts[cell, at_risk[route]] > process.thinning.routes.most_at_risk[route, cell]
    return broken


@helper
def _plan(process: Process, everywhere: bool, some_places: tuple[int, int]) -> None:
    """Set every bound afresh, or else those of two places, which may be the same."""
    thinning, counts = process.thinning, process.counts
    if everywhere:
        for route in range(process.counted_routes):
            for cell in range(len(counts)):
                at_risk = counts[cell, thinning.channels.route_at_risk[route]]
                thinning.routes.most_at_risk[route, cell] = at_risk * (1 + _SLACK) + 2
        plan(thinning, counts)
    places = len(thinning.hazards.mixing.density)
    for turn in range(places if everywhere else 1 + (some_places[0] != some_places[1])):
        for group in range(thinning.hazards.mixing.contacts.shape[1]):
            cell = group * places + (turn if everywhere else some_places[turn])
            set_proposal_rates(thinning, cell)
            _refresh(process, unsigned(cell))


@helper
def _refresh(process: Process, cell: int) -> None:
    """Set one cell's `upper`, and sum its bounds afresh, so that rounding errors never build up."""
    (upper, upper_weighted, cumulative, tree), channels = process.bounds, process.thinning.channels
    for state in range(upper.shape[1]):
        upper[cell, state] = np.floor(process.counts[cell, state] * (1 + _SLACK))
        if len(upper_weighted):  # with nobody there, the sum is what rounding has left
            weighted = max(process.weighted_counts[cell, state], 0.0) * (upper[cell, state] > 0)
            upper_weighted[cell, state] = weighted * (1 + _SLACK)
    total = 0.0
    for channel in range(len(channels.owner)):
        owners = upper_weighted if len(upper_weighted) and channels.route[channel] >= 0 else upper
        total += owners[cell, channels.owner[channel]] * process.thinning.proposal_rate[cell, channel]
        cumulative[cell, channel + 1] = total
    node = unsigned(len(tree) // 2 + cell)
    tree[node] = total
    while node > 1:
        total += tree[node ^ unsigned(1)]
        node >>= unsigned(1)
        tree[node] = total


@helper
def _hold_live_rates(process: Process, begin: float, elapsed: float, length: float) -> bool:
    """Begin the next hold of an interval's live rates. Return whether the bounds must be planned again."""
    code, values = process.thinning.hazards.code, process.thinning.values
    set_interval(values, begin, begin + length)
    held = begin_hold(code, values, process.counts, begin + elapsed, length - elapsed)
    values.status[HELD_UNTIL] = length if held == length - elapsed else elapsed + held
    return renew_live_bounds(code, values, _HEADROOM, signed(-1))


@helper
def _fire_deferred(process: Process, event: int, now: float) -> tuple[bool, tuple[int, int]]:
    """Count a deferred event. Return whether all must be planned again, and else the places that must."""
    (hazards, _, channels, routes, _, _), counts = process.thinning, process.counts
    channel, cell = process.events.channel[event], signed(process.events.cell[event])
    source, target = signed(channels.from_state[channel]), signed(channels.to_state[channel])
    migration, places = channels.migration[channel], hazards.code.places
    entered = channels.destination[migration, cell] if migration >= 0 else cell
    counts[cell, source] -= source != hazards.outside
    counts[entered, target] += 1
    if migration < 0:
        stale = track_presence(hazards, routes, cell, source, target)
    else:  # an arrival in one cell, and a departure from another
        stale = track_presence(hazards, routes, entered, hazards.outside, target)
        stale |= track_presence(hazards, routes, cell, source, hazards.outside)
    if channels.affects[channel]:
        stale |= _follow_live_rates(process, channel, entered % places, now)
        if migration >= 0:
            stale |= _follow_live_rates(process, channel, cell % places, now)
    return stale | _too_many_at_risk(process, entered), (cell % places, entered % places)


@helper
def _follow_live_rates(process: Process, channel: int, place: int, now: float) -> bool:
    """Bring the live factors up to date after an event in a place. Say whether all must be planned again."""
    hazards, _, channels, _, _, values = process.thinning
    stale = channels.affects[channel] == EVERYWHERE
    if not follow_counts(hazards.code, values, process.counts, now, _HEADROOM, -1 if stale else place):
        return False
    for transition in channels.route_transition:  # a contact's bound reaches other places too
        stale |= hazards.output[transition] >= 0
    return bool(stale)
