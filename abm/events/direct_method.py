"""The lean kernel: the direct method (Gillespie 1977) on the counts, with rejection.

A channel's propensity is its owners times their proposal rate. As in the rejection-based SSA (Thanh, Priami
and Zunino 2014), events are proposed from upper bounds on the counts, about 2% high, and accepted with the
chance (true propensity / bound). So the sums need no update after most events. A tree of sums picks the cell,
and a scan picks the channel. A contact is also thinned, by `abm.hazards.thinning`.

Invariants, before every proposal:
- `upper` ≥ `counts` in every cell and state, the environment apart. `_refresh` restores that for a cell.
- `most_at_risk` ≥ the people at risk, and the other bounds of `thinning` hold. `_plan` restores that.
- `cumulative` and `tree` are the sums of `upper` times the proposal rates.

The inner loop makes the common events. It hands a move between cells, and an event that a live rate reads,
back to `run_batch`, which makes those.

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
from abm.hazards.definition import newcomer_cell, set_days_rates
from abm.hazards.drift import begin_hold, drift
from abm.hazards.live import FAULT, HELD_AT, HELD_UNTIL, set_interval
from abm.hazards.thinning import (
    Thinning,
    fit_ceilings,
    follow_counts,
    land,
    live_share,
    new_thinning,
    note_move,
    plan,
    set_proposal_rates,
)
from abm.population.store import Population, record_counts
from abm.splitmix import Buffer, new_buffer, next_three
from ode.arrays import Array, Floats

BATCH = 32_768
_SLACK = 1 / 48  # of an upper bound over its count
_HEADROOM = 1.05  # of a ceiling over its live factor
_MOST_HAZARD = 600.0  # in one product of uniforms, which would underflow soon after
_TRIES_A_CALL = 2_000_000  # Python hears of Ctrl-C only between calls


class Propensities(NamedTuple):
    """Upper bounds on the propensities, and their sums."""

    upper: Floats  # by cell and state, at least the people there
    cumulative: Floats  # by cell and channel, the summed bounds of all earlier channels
    tree: Floats  # node n is the sum of 2n and 2n + 1; the cells are the leaves, and node 1 is the total


class Process(NamedTuple):
    """All that the kernel reads and writes."""

    thinning: Thinning
    counts: Floats
    bounds: Propensities
    events: Events
    timed: bool  # whether the events' times are wanted
    draws: Buffer
    followed: int  # the routes whose `most_at_risk` follows the counts: all, or with `Varied` none


def new_process(population: Population, key: Array, timed: bool) -> Process:
    """Return a process that works on a population's counts in place."""
    thinning, counts = new_thinning(population.tables), population.counts
    cells, channels = thinning.proposal_rate.shape
    tree = np.zeros(2 << (cells - 1).bit_length())
    bounds = Propensities(np.zeros_like(counts), np.zeros((cells, channels + 1)), tree)
    return Process(thinning, counts, bounds, new_events(), timed, new_buffer(key), len(thinning.routes.total))


def new_events() -> Events:
    """Return room for a batch."""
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
    code, values, counts = process.thinning.hazards.code, process.thinning.values, process.counts
    size, tries, stale, live = 0, 0, elapsed == 0, len(code.outputs) > 0
    pending, one, other = False, 0, 0
    while row < len(rows):
        begin = start + row * length
        if elapsed == 0:
            set_days_rates(process.thinning.hazards, begin + length / 2)
        if live and elapsed >= values.notes[HELD_UNTIL]:
            set_interval(values, begin, begin + length)
            held = begin_hold(code, values, counts, begin + elapsed, length - elapsed)
            values.notes[HELD_UNTIL] = length if held == length - elapsed else elapsed + held
            stale |= fit_ceilings(code, values, _HEADROOM, signed(-1))
            tries += 16 * len(counts)
        if stale or pending:
            _plan(process, stale, one, other)
            tries += len(counts) * stale
        if size == len(process.events.time) or tries > _TRIES_A_CALL or values.notes[FAULT]:
            break
        until = values.notes[HELD_UNTIL] if live else length
        elapsed, size, stale, pending = _fill(process, varied, begin, elapsed, until, rows[row], size)
        tries += 8 if pending or live else BATCH // 8
        if pending:
            stale, one, other = _fire_and_follow(process, size - 1, begin + elapsed)
        if code.drifts and elapsed >= until:
            drift(code, values, counts, values.notes[HELD_AT], begin + until)
        if elapsed >= length and not values.notes[FAULT]:
            record_counts(counts, process.thinning.hazards.states, rows[row])
            row, elapsed, stale, values.notes[HELD_UNTIL] = row + 1, 0.0, True, 0.0
        if values.notes[FAULT]:
            break
    return row, elapsed, size


@helper
def _fill(
    process: Process,
    varied: Varied | None,
    begin: float,
    elapsed: float,
    length: float,
    tally: Floats,
    size: int,
) -> tuple[float, int, bool, bool]:
    """Add events until the interval ends, the batch is full, or the proposal rates are stale.

    Return the time into the interval, the batch's size, whether they are stale, and whether the last event is
    yet to be made.
    """
    tree, events, channels = process.bounds.tree, process.events, process.thinning.channels
    unusual = len(process.thinning.hazards.code.outputs) + len(channels.destination) > 0
    # A wait is -log(uniform) / total. While the total stays the same, the uniforms are multiplied up instead,
    # which saves logarithms: the time is `elapsed - log(product) / total`, and is in the interval while
    # `product > least`.
    total, product, least, stale = tree[1], 1.0, 1.0, False
    for _ in range(len(events.time) - size):
        if product <= least or tree[1] != total:
            elapsed -= math.log(product) / total if product < 1 else 0.0
            total, product = tree[1], 1.0
            least = math.exp(-min(total * (length - elapsed), _MOST_HAZARD))
        wait, which, where = next_three(process.draws)
        product *= wait
        if product <= least and elapsed - math.log(product) / total >= length:
            return length, size, False, False
        accepted, channel, origin, cell = _propose(process, unusual, which, where)
        if accepted:
            slot = unsigned(size)
            events.channel[slot], events.cell[slot], events.origin[slot] = channel, cell, origin
            if process.timed:
                events.time[slot] = begin + elapsed - math.log(product) / total
            if varied is not None and not find_mover(varied, channels, events, slot):
                continue
            size += 1
            tally[cell, unsigned(process.thinning.hazards.states + channels.flow[channel])] += (
                channels.counted[channel]
            )
            if unusual and (channels.reach[channel] or channels.move[channel] >= 0):
                return elapsed - math.log(product) / total, size, False, True
            stale = _fire(process, cell, channels.source[channel], channels.target[channel])
            if stale:
                break
    return elapsed - math.log(product) / total, size, stale, False


@helper
def _propose(process: Process, unusual: bool, which: float, where: float) -> tuple[bool, int, int, int]:
    """Return whether two uniforms' proposal is accepted, its channel, its owner's cell, and the mover's."""
    thinning, counts, bounds = process.thinning, process.counts, process.bounds
    channels, tree = thinning.channels, bounds.tree
    point, node, leaves = which * tree[1], unsigned(1), unsigned(len(tree) // 2)
    while node < leaves:
        node += node
        right = point >= tree[node]
        point -= tree[node] * right
        node += unsigned(right)
    origin = cell = node - leaves
    channel = unsigned(0)
    if point >= tree[node]:  # rounding carried the search past the end
        return False, channel, origin, cell
    for index in range(1, len(channels.owner)):
        channel += unsigned(point >= bounds.cumulative[origin, unsigned(index)])
    # What is left of the point is uniform below the channel's bound, so it also decides the acceptance.
    point -= bounds.cumulative[origin, channel]
    propensity = counts[origin, channels.owner[channel]] * thinning.proposal_rate[origin, channel]
    route = channels.route[channel]
    if leaves == 1 and process.followed:  # the same as below, without a branch that nobody could predict
        contact, routes = 1.0 * (route >= 0), thinning.routes
        most = routes.most_at_risk[unsigned(route * (route > 0)), 0]
        at_risk = counts[0, channels.source[channel]]
        point *= contact * most * routes.present[0, 0] + (1 - contact)
        propensity *= contact * at_risk * routes.least_present[0, 0] + (1 - contact)
    elif route >= 0:
        landed, chance = land(thinning.hazards.mixing, thinning.routes, route, origin, where)
        cell = unsigned(landed)
        propensity *= chance
        if process.followed:
            point *= thinning.routes.most_at_risk[unsigned(route), cell]  # which spares a division
            propensity *= counts[cell, channels.source[channel]]
    elif len(thinning.hazards.newborn):
        cell = unsigned(newcomer_cell(thinning.hazards, channels.transition[channel], origin, where))
    if unusual and channels.output[channel] >= 0:
        propensity *= live_share(thinning.values, cell if route >= 0 else origin, channels.output[channel])
    return point < propensity, channel, origin, cell


@helper
def _fire_and_follow(process: Process, event: int, now: float) -> tuple[bool, int, int]:
    """Count an event that may change cell, and bring the live factors up to date.

    Return whether all must be planned again, and else the two places whose bounds must be.
    """
    (hazards, _, channels, routes, _, values), counts = process.thinning, process.counts
    code, channel, cell = hazards.code, process.events.channel[event], signed(process.events.cell[event])
    move, source, target = channels.move[channel], channels.source[channel], channels.target[channel]
    entered, stale = channels.destination[move, cell] if move >= 0 else cell, False
    counts[cell, source] -= source != hazards.outside
    counts[entered, target] += 1
    for half in range(1 + (move >= 0)):  # a move arrives in one cell, and leaves another
        here, nowhere = cell if half else entered, hazards.outside
        ends = (source if half or move < 0 else nowhere, nowhere if half else target)
        stale |= note_move(hazards, routes, here, signed(ends[0]), signed(ends[1]))
        place = -1 if channels.reach[channel] == EVERYWHERE else here % code.places
        if channels.reach[channel] and follow_counts(code, values, counts, now, _HEADROOM, place):
            stale |= place < 0
            for route in range(len(channels.route_transition)):
                stale |= hazards.output[channels.route_transition[route]] >= 0
    for route in range(process.followed):
        stale |= counts[entered, channels.route_at_risk[route]] > routes.most_at_risk[route, entered]
    return stale, cell % code.places, entered % code.places


@helper
def _fire(process: Process, cell: int, source: int, target: int) -> bool:
    """Count one event, and keep `upper` true. Return whether the proposal rates must be planned again."""
    (hazards, _, channels, routes, _, _), counts = process.thinning, process.counts
    counts[cell, source] -= source != hazards.outside
    counts[cell, target] += 1
    stale = note_move(hazards, routes, cell, source, target)
    for route in range(process.followed):
        stale |= counts[cell, channels.route_at_risk[route]] > routes.most_at_risk[route, cell]
    if stale:
        return True
    upper = process.bounds.upper[cell]
    if (counts[cell, target] > upper[target]) | (counts[cell, source] < upper[source] * (1 - 2 * _SLACK)):
        _refresh(process, cell)  # one bound is broken, or the other has become wasteful
    return False


@helper
def _plan(process: Process, everywhere: bool, one: int, other: int) -> None:
    """Set every bound afresh, or else those of one or two places."""
    thinning, counts = process.thinning, process.counts
    if everywhere:
        for route in range(process.followed):
            for cell in range(len(counts)):
                at_risk = counts[cell, thinning.channels.route_at_risk[route]]
                thinning.routes.most_at_risk[route, cell] = at_risk * (1 + _SLACK) + 2
        plan(thinning, counts)
    places = thinning.hazards.code.places
    for turn in range(places if everywhere else 1 + (one != other)):
        for group in range(len(thinning.hazards.mixing.contacts)):
            cell = group * places + (turn if everywhere else other if turn else one)
            set_proposal_rates(thinning, cell)
            _refresh(process, unsigned(cell))


@helper
def _refresh(process: Process, cell: int) -> None:
    """Set one cell's `upper`, and sum its bounds afresh, so that rounding errors never build up."""
    (upper, cumulative, tree), owner = process.bounds, process.thinning.channels.owner
    for state in range(upper.shape[1]):
        upper[cell, state] = np.floor(process.counts[cell, state] * (1 + _SLACK))
    total = 0.0
    for channel in range(len(owner)):
        total += upper[cell, owner[channel]] * process.thinning.proposal_rate[cell, channel]
        cumulative[cell, channel + 1] = total
    node = unsigned(len(tree) // 2 + cell)
    tree[node] = total
    while node > 1:
        total += tree[node ^ unsigned(1)]
        node >>= unsigned(1)
        tree[node] = total
