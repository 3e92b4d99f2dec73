"""Each agent's draw of a path through a sub-step, by exponential thresholds (Sellke 1983).

At each node of the tree, the law's chance p of going further is written as the hazard -log(1 - p), which a
person's multipliers scale. Everyone holds a residual exponential threshold. Each sub-step takes the hazard of
their state off it, and they move when it falls below zero, so those who stay need no random number.
Where people differ, the highest hazard in the state comes off, and the excess is rejected (thinning).

Invariants:
- Between sub-steps, every threshold is exponential with mean 1, whatever the person has been through.
- With multipliers of 1, a path has exactly the chance that `counts` gives it.
- Everyone faces the hazards of the sub-step's start, in whatever order they are visited.
- The sums of people's factors stay true.
- Every move is logged, at a random time within the sub-step.
"""

import math
from typing import NamedTuple

from abm.compiling import helper, kernel, routine, signed, unsigned
from abm.hazards.multipliers import Averages, Sums, add_factors, most_multiplier, multiplier, set_averages
from abm.population.log import NO_FLOW, TO_BE_DRAWN, Entries, Move, add_entry
from abm.population.people import NOBODY, People
from abm.population.store import record_counts
from abm.splitmix import next_exponential, next_uniform
from abm.stepping.law import Law, begin_step, begin_substep, set_path_chances
from abm.stepping.paths import MOST_MOVES, Paths, cell_at, with_bound
from ode.arrays import Array, Bools, Floats, Ints

Step = tuple[float, float]  # a whole step's length, and its end
# A shift of infectiousness counts for half of the sub-step. The law's first slope, with a sixth of the
# weight, misses it.
_SHIFT_AHEAD = 0.5 / (1 - 1 / 6)


class Walk(NamedTuple):
    """All that the walk reads and writes. From `people` on, these are the arrays of `Individuals`."""

    paths: Paths
    flow: Array  # by transition
    layer: Ints  # the same
    uses_susceptibility: Bools  # by flow
    entering: Floats  # by cell and node, the hazard of getting there from its parent in the whole sub-step
    mean_multiplier: Floats  # by cell and transition, the one that the law has used; empty if all are 1
    sums: Sums  # also empty then
    highest_hazard: Floats  # by cell and state, what comes off the thresholds in this sub-step
    due: Array  # the people whose thresholds have run out
    people: People
    threshold: Floats
    counts: Floats
    agent_class: Array
    class_tally: Floats
    log: Entries
    key: Array  # of the random stream


class Timing(NamedTuple):
    """The steps of a call."""

    start: float
    length: float  # of a step
    steps: int  # in a row
    most_substeps: int  # before Python has its turn


@kernel
def take_steps(
    law: Law, averages: Averages, walk: Walk, rows: Floats, timing: Timing, step: int, remaining: float
) -> tuple[int, float, bool, bool]:
    """Move everyone through some sub-steps, while the log has space, and record them in the rows.

    `step` steps are done, and `remaining` is the time left in the next. Return the new values of those,
    whether anyone could move in the last sub-step, and whether it failed.
    """
    return _take_steps(law, averages, walk, rows, timing, step, remaining)  # a helper counts no references


@helper
def _take_steps(
    law: Law, averages: Averages, walk: Walk, rows: Floats, timing: Timing, step: int, remaining: float
) -> tuple[int, float, bool, bool]:
    counts, walked = walk.counts, False
    for _ in range(timing.most_substeps):
        if walk.log.size[0] + MOST_MOVES * len(walk.people.state) > len(walk.log.entries):
            break
        row, end = rows[step // timing.steps], timing.start + (step + 1) * timing.length
        own = law
        if len(walk.sums.total):
            bound = set_averages(law.hazards, averages, counts, walk.sums)
            own = Law(law.hazards, with_bound(law.paths, bound), law.work)
        taken = substep(own, counts, averages, (timing.length, end), remaining, walk.entering)
        if taken == 0:
            return step, remaining, False, True
        walked = law.hazards.code.continuous
        for propensity in law.work.propensity:
            walked |= propensity != 0
        if walked:
            _set_highest_hazards(walk)
            due = _lower(walk.threshold, walk.highest_hazard, walk.people, walk.due)
            _move_those_due(walk, due, row, (end - remaining, end - remaining + taken))
        remaining = remaining - taken if walked else 0.0
        if remaining <= 0:
            record_counts(counts, law.hazards.states, row)
            step, remaining = step + 1, timing.length
            if step == len(rows) * timing.steps:
                break
    return step, remaining, walked, False


@helper
def substep(
    law: Law, counts: Floats, averages: Averages, step: Step, remaining: float, entering: Floats
) -> float:
    """Apply the law to the next sub-step, and set `entering`. Return its length, or 0 if it fails.

    The environment in `counts` is taken through the sub-step.
    """
    now, weighted_counts = step[1] - remaining, averages.weighted_counts
    if remaining == step[0]:
        begin_step(law.work, now, step[1])
    length = begin_substep(law, counts, weighted_counts, now, remaining, True)
    if length == 0:
        return 0.0
    if len(averages.excess):
        _shift_infectiousness(law, weighted_counts, averages.excess, length)
    length = set_path_chances(law, counts, weighted_counts, now, length)
    _set_node_hazards(law.paths, law.work.chance, entering)
    return length


@helper
def _shift_infectiousness(law: Law, weighted_counts: Floats, excess: Floats, length: float) -> None:
    """Make up for the law's taking those who move to be of average infectiousness. See `Averages.excess`."""
    paths = law.paths
    for cell in range(len(weighted_counts)):
        for node in range(paths.roots, paths.children[paths.roots]):  # the paths of one move
            transition, source, target = paths.transition[node], paths.parent[node], paths.state[node]
            shift = _SHIFT_AHEAD * length * law.work.hazard[cell, transition] * excess[cell, transition]
            entered = cell_at(paths, cell, node)
            shift = max(min(shift, weighted_counts[cell, source]), -weighted_counts[entered, target])
            weighted_counts[cell, source] -= shift
            weighted_counts[entered, target] += shift


@helper
def _set_node_hazards(paths: Paths, chance: Floats, entering: Floats) -> None:
    """Write each node's chance p of going on as the hazard -log(1 - p), and share that among its children."""
    for cell in range(len(chance)):
        for node in range(len(paths.parent)):
            onward, here = 0.0, chance[cell, node]
            for child in range(paths.children[node], paths.children[node + 1]):
                onward += max(chance[cell, child], 0.0)
            moving = onward > 0 and here > 0 and node != paths.outside
            hazard = -math.log1p(-min(onward / here, 1 - 1e-16)) if moving else 0.0
            for child in range(paths.children[node], paths.children[node + 1]):
                own = max(chance[cell, child], 0.0)
                entering[cell, child] = hazard * own / onward if moving else 0.0


@kernel
def walk_on(walk: Walk, tally: Floats, rows: Ints, node: int, times: tuple[float, float]) -> None:
    """Take newcomers through the rest of the sub-step, from the node by which they arrived."""
    for person in rows:
        _follow_path(walk, tally, person, node, False, times)


@helper
def _set_highest_hazards(walk: Walk) -> None:
    paths, most = walk.paths, walk.highest_hazard
    for cell in range(len(most)):
        for state in range(paths.outside):  # a state is also its root
            most[cell, state] = 0.0
            for node in range(paths.children[state], paths.children[state + 1]):
                hazard, transition = walk.entering[cell, node], paths.transition[node]
                if len(walk.mean_multiplier):
                    highest = most_multiplier(walk.sums, cell, state, transition)
                    hazard = hazard * highest / walk.mean_multiplier[cell, transition]
                most[cell, state] += hazard


@routine
def _lower(threshold: Floats, hazard: Floats, people: People, due: Array) -> int:
    """Take the sub-step's hazard off everyone's threshold. List those who are due, and return how many."""
    listed, one_cell = 0, len(hazard) == 1
    for index in range(len(threshold)):
        person = unsigned(index)
        threshold[person] -= hazard[0 if one_cell else people.cell[person], people.state[person]]
        if threshold[person] < 0:
            due[unsigned(listed)] = person
            listed += 1
    return listed


@helper
def _move_those_due(walk: Walk, due: int, tally: Floats, times: tuple[float, float]) -> None:
    people = walk.people
    for person in walk.due[:due]:
        # The highest hazard has proposed one move, and a Poisson number more in its overshoot. Each is
        # accepted with the chance `share`, so all are rejected with (1 - share) * exp(-share * overshoot).
        state, overshoot = signed(people.state[person]), -walk.threshold[person]
        share = _leaving(walk, person, state) / walk.highest_hazard[people.cell[person], state]
        if share >= 1 or next_uniform(walk.key) >= (1 - share) * math.exp(-share * overshoot):
            _follow_path(walk, tally, person, state, True, times)
        else:
            walk.threshold[person] = next_exponential(walk.key)


@helper
def _entering(walk: Walk, person: int, node: int) -> float:
    """Return a person's own hazard of entering a node from its parent."""
    cell, transition = walk.people.cell[person], walk.paths.transition[node]
    if not len(walk.mean_multiplier):
        return float(walk.entering[cell, node])
    flow = walk.flow[transition]
    own = multiplier(walk.people, person, flow, walk.uses_susceptibility[flow])
    mean = walk.mean_multiplier[cell_at(walk.paths, cell, walk.paths.parent[node]), transition]
    return float(walk.entering[cell, node] * own / mean)


@helper
def _leaving(walk: Walk, person: int, node: int) -> float:
    total = 0.0
    for child in range(walk.paths.children[node], walk.paths.children[node + 1]):
        total += _entering(walk, person, child)
    return total


@helper
def _follow_path(
    walk: Walk, tally: Floats, person: int, node: int, sure: bool, times: tuple[float, float]
) -> None:
    """Take a person from a node to the end of their path, between two times. If `sure`, they do leave it."""
    paths, people, (time, end) = walk.paths, walk.people, times
    cell, agent_class, before = people.cell[person], walk.agent_class[person], people.state[person]
    while True:
        total = _leaving(walk, person, node)
        if total <= 0 or (not sure and next_exponential(walk.key) >= total):
            break
        point, chosen, sure = next_uniform(walk.key) * total, node, False
        for child in range(paths.children[node], paths.children[node + 1]):
            hazard = _entering(walk, person, child)
            if hazard > 0 and point >= 0:
                chosen = signed(child)
            point -= hazard
        left, node = cell_at(paths, cell, node), chosen
        time += next_uniform(walk.key) * (end - time)
        _log_move(walk, person, node, time)
        if paths.column[node] >= 0:
            tally[left, paths.column[node]] += 1
            walk.class_tally[agent_class, left, paths.column[node]] += 1
    after, entered = paths.state[node], cell_at(paths, cell, node)
    if len(walk.sums.total):
        add_factors(walk.sums, people, person, -1.0)
    people.state[person], people.cell[person] = after, entered
    if len(walk.sums.total):
        add_factors(walk.sums, people, person, 1.0)
    walk.counts[cell, before] -= 1
    walk.counts[entered, after] += 1
    walk.class_tally[agent_class, cell, before] -= 1
    if after != paths.gone:
        walk.class_tally[agent_class, entered, after] += 1
    walk.threshold[person] = next_exponential(walk.key)


@helper
def _log_move(walk: Walk, person: int, node: int, time: float) -> None:
    paths, transition = walk.paths, walk.paths.transition[node]
    cell, layer = cell_at(paths, walk.people.cell[person], node), walk.layer[transition]
    flow = signed(walk.flow[transition]) if paths.column[node] >= 0 else NO_FLOW
    infector = TO_BE_DRAWN if layer >= 0 else NOBODY
    add_entry(walk.log, time, Move(signed(person), cell, infector, flow, signed(paths.state[node]), layer))
