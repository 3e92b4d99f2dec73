"""The step law: the chance of each path through a step, given who is where at its start.

The forward equation dP/dt = P·Q(x(t)), with x(t) = x(0)·P(t), is integrated over the tree of paths by
one Runge-Kutta step. x(0) is the population's present, random state. Nothing here reads the ODE's
solution or shares its code, so the agreement of the two is evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper
from abm.mixing import Mixing, add_presence
from abm.stepping.few import MOST_CUTS, steps_for_chance
from abm.stepping.paths import MOST_HAZARD_A_DAY, MOST_HAZARD_A_STEP, Paths
from ode.arrays import Floats


class Work(NamedTuple):
    """The law's scratch space. `reach` is its answer."""

    reach: Floats  # by cell and node: the chance of taking that path, and perhaps going further
    trial: Floats
    slope: Floats
    heads: Floats
    loads: Floats
    hazard: Floats
    present: Floats  # by contact flow (sources) and last the mixing people, then by pool and place
    met: Floats
    flux: Floats  # by transition, the moves a day at the start of the sub-step


def work_for(paths: Paths, mixing: Mixing) -> Work:
    """Return scratch space of the right size."""
    cells, contact_flows, states = paths.weight.shape
    by_place = (mixing.contacts.shape[1], len(mixing.density))
    reach, trial, slope = np.zeros((3, cells, len(paths.parent)))
    heads, loads = np.zeros((2, cells, states + 2))
    return Work(
        reach,
        trial,
        slope,
        heads,
        loads,
        np.zeros_like(paths.rate),
        np.zeros((contact_flows + 1, *by_place)),
        np.zeros((contact_flows, *by_place)),
        np.zeros(len(paths.source)),
    )


@helper
def _dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += left[index] * right[index]
    return total


@helper
def _meet(paths: Paths, mixing: Mixing, work: Work) -> None:
    """Set `work.met`: the share of sources among those of each pool whom each place's residents meet."""
    cells, flows, states = paths.weight.shape
    present, trips = work.present, mixing.trips
    if cells == 1:  # the same formula, without the travelling
        people = _dot(mixing.counted, work.heads[0], states)
        for flow in range(flows):
            sources = _dot(paths.weight[0, flow], work.loads[0], states)
            work.met[flow, 0, 0] = mixing.density[0] * sources / people if people > 0 else 0.0
        return
    present[:] = 0.0
    for cell in range(cells):
        add_presence(mixing, present[flows], cell, _dot(mixing.counted, work.heads[cell], states))
        for flow in range(flows):
            add_presence(
                mixing, present[flow], cell, _dot(paths.weight[cell, flow], work.loads[cell], states)
            )
    for flow in range(flows):
        for pool in range(present.shape[1]):
            share, people_in = present[flow, pool], present[flows, pool]
            for place in range(len(share)):
                share[place] *= mixing.density[place] / people_in[place] if people_in[place] > 0 else 0.0
            for home in range(len(share)):
                total = 0.0
                for link in range(trips.start[home], trips.start[home + 1]):
                    total += trips.share[link] * share[trips.other[link]]
                work.met[flow, pool, home] = total


@helper
def _hazards(paths: Paths, mixing: Mixing, work: Work) -> float:
    """Set `work.hazard` from `work.heads` and `work.loads`. Return the largest hazard of a contact."""
    _meet(paths, mixing, work)
    largest, cell = 0.0, 0
    for group in range(mixing.contacts.shape[0]):
        for home in range(len(mixing.density)):
            for transition in range(len(paths.contact)):
                hazard, flow = paths.rate[cell, transition], paths.contact[transition]
                if flow >= 0:
                    force = 0.0
                    for pool in range(mixing.contacts.shape[1]):
                        force += mixing.contacts[group, pool] * work.met[flow, pool, home]
                    hazard *= force
                    largest = max(largest, hazard)
                work.hazard[cell, transition] = hazard
            for index in range(len(paths.breeds)):
                inflow = paths.breeds[index]
                work.hazard[cell, inflow] *= _dot(paths.per[inflow], work.heads[cell], paths.per.shape[1])
            cell += 1
    return largest


@helper
def next_length(
    paths: Paths, mixing: Mixing, work: Work, heads: Floats, loads: Floats, remaining: float, finite: bool
) -> float:
    """Set the hazards and `work.flux` for now. Return the next sub-step's length, or 0 if they are too high.

    Args:
        paths: The tree and its rates.
        mixing: Who meets whom.
        work: Scratch space.
        heads: People by cell and state, padded.
        loads: The same, with each person weighted by their infectiousness.
        remaining: The time left in the step.
        finite: Whether the people are whole and move by chance.
    """
    for cell in range(len(heads)):
        for state in range(heads.shape[1] - 1):
            work.heads[cell, state], work.loads[cell, state] = heads[cell, state], loads[cell, state]
    pace = max(paths.pace, _hazards(paths, mixing, work))
    if not pace <= MOST_HAZARD_A_DAY:
        return 0.0
    for transition in range(len(work.flux)):
        flux = 0.0
        for cell in range(len(heads)):
            flux += heads[cell, paths.source[transition]] * work.hazard[cell, transition]
        work.flux[transition] = flux
    steps = pace / MOST_HAZARD_A_STEP
    if finite:
        steps = max(
            steps, min(steps_for_chance(paths, heads, len(mixing.density), work.flux), MOST_CUTS * steps)
        )
    return remaining / math.ceil(remaining * steps - 1e-9) if remaining * steps > 1 else remaining


@helper
def path_chances(
    paths: Paths, mixing: Mixing, work: Work, heads: Floats, loads: Floats, length: float
) -> None:
    """Set `work.reach` for the sub-step that `next_length` has begun."""
    cells, nodes = work.reach.shape
    roots = heads.shape[1] - 1
    outside = roots - 1
    for cell in range(cells):
        for state in range(roots):
            work.trial[cell, state] = work.reach[cell, state] = 1.0
        for node in range(roots, nodes):
            work.trial[cell, node] = work.reach[cell, node] = 0.0
    for stage in range(4):
        if stage:
            _hazards(paths, mixing, work)
        weight = length / 3 if stage in (1, 2) else length / 6
        ahead = length / 2 if stage < 2 else length
        for cell in range(cells):
            # `trial` is the chance of being at a node, and `slope` the rate at which it is entered.
            trial, slope, reach = work.trial[cell], work.slope[cell], work.reach[cell]
            for node in range(roots, nodes):
                slope[node] = trial[paths.parent[node]] * work.hazard[cell, paths.transition[node]]
                reach[node] += weight * slope[node]
            if stage == 3:
                continue
            for state in range(roots):
                work.heads[cell, state], work.loads[cell, state] = heads[cell, state], loads[cell, state]
                trial[state] = 1.0
            for node in range(roots, nodes):
                moved, parent, root = ahead * slope[node], paths.parent[node], paths.root[node]
                trial[node] = moved
                trial[parent] -= moved if parent != outside else 0.0
                work.heads[cell, paths.state[parent]] -= moved * heads[cell, root]
                work.heads[cell, paths.state[node]] += moved * heads[cell, root]
                work.loads[cell, paths.state[parent]] -= moved * loads[cell, root]
                work.loads[cell, paths.state[node]] += moved * loads[cell, root]
