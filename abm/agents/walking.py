"""Each agent's draw of a path through a sub-step, by exponential thresholds (Sellke 1983).

At each node of the tree, the law's chance p of going further is written as the hazard -log(1 - p), which a
person's multipliers scale. Everyone holds a residual exponential threshold. Each sub-step takes the hazard of
their state off it, and they move when it falls below zero, so those who stay need no random number.

Invariants:
- Between sub-steps, every threshold is exponential with mean 1, whatever the person has been through.
- With multipliers of 1, a path has exactly the chance that `counts` gives it.
- Everyone faces the hazards of the sub-step's start, in whatever order they are visited.
- The sums of people's factors stay true.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, signed, unsigned
from abm.hazards.drift import finish_environment
from abm.hazards.multipliers import FIRST_FLOW, NO_FACTOR, SUSCEPTIBILITY, Sums, add_factors, multiplier
from abm.population.people import People
from abm.stepping.law import Law, begin_step, begin_substep, set_path_chances
from abm.stepping.paths import Paths, cell_at
from ode.arrays import Array, Bools, Floats, Ints

# A drift counts for half of the sub-step. The law's first stage, which has a sixth of the weight, misses it.
_DRIFT_AHEAD = 0.5 / (1 - 1 / 6)


class NodeHazards(NamedTuple):
    """The law's chances as hazards over the whole sub-step, by cell and node."""

    entering: Floats  # from the node's parent
    leaving: Floats  # the sum of `entering` over its children


class Walk(NamedTuple):
    """All that the walk reads and writes. From `people` on, these are the arrays of `Individuals`."""

    paths: Paths
    flow: Array  # by transition
    exposed: Bools  # by flow
    nodes: NodeHazards
    mean_multiplier: Floats  # by cell and transition, the one that the law has used; empty if all are 1
    sums: Sums  # also empty then
    tally: Floats  # the step's row of the record
    people: People
    counts: Floats
    agent_class: Array
    class_tally: Floats
    threshold: Floats


@kernel
def solve_substep(
    law: Law,
    counts: Floats,
    weighted_counts: Floats,
    excess: Floats,
    step: tuple[float, float],
    remaining: float,
    nodes: NodeHazards,
) -> float:
    """Apply the law to the next sub-step, and set `nodes`. Return its length, or 0 if it fails.

    `step` is the whole step's length and its end. The environment in `counts` is taken through the sub-step.
    The law moves infectiousness as if it were unrelated to who moves. Any `excess` makes up for that.
    """
    paths, chance, now = law.paths, law.work.chance, step[1] - remaining
    if remaining == step[0]:
        begin_step(law.work, now, step[1])
    length = begin_substep(law, counts, weighted_counts, now, remaining, True)
    if length == 0:
        return 0.0
    if len(excess):
        weighted_counts = weighted_counts.copy()
        for cell in range(len(counts)):
            for node in range(paths.roots, paths.children[paths.roots]):  # the paths of one move
                move, source, target = paths.transition[node], paths.parent[node], paths.state[node]
                drift = _DRIFT_AHEAD * length * law.work.hazard[cell, move] * excess[cell, move]
                entered = cell_at(paths, cell, node)
                drift = max(min(drift, weighted_counts[cell, source]), -weighted_counts[entered, target])
                weighted_counts[cell, source] -= drift
                weighted_counts[entered, target] += drift
    length = set_path_chances(law, counts, weighted_counts, now, length)
    finish_environment(law.hazards.code, law.work.values, counts, length)
    for cell in range(len(counts)):
        for node in range(len(paths.parent)):
            onward, here = 0.0, chance[cell, node]
            for child in range(paths.children[node], paths.children[node + 1]):
                onward += max(chance[cell, child], 0.0)
            moving = onward > 0 and here > 0 and node != paths.outside
            hazard = -math.log1p(-min(onward / here, 1 - 1e-16)) if moving else 0.0
            nodes.leaving[cell, node] = hazard
            for child in range(paths.children[node], paths.children[node + 1]):
                nodes.entering[cell, child] = (
                    hazard * max(chance[cell, child], 0.0) / onward if moving else 0.0
                )
    return length


@kernel
def walk_all(walk: Walk, rng: np.random.Generator) -> None:
    """Move everyone through the sub-step."""
    paths, unit = walk.paths, np.zeros(walk.sums.total.shape[:3])
    for cell in range(len(unit)):
        for node in range(paths.roots, paths.children[paths.outside]):  # the first moves of real states
            move = paths.transition[node]
            hazard = walk.nodes.entering[cell, node] / walk.mean_multiplier[cell, move]
            unit[cell, paths.parent[node], walk.sums.kind[move]] += hazard
    _lower_thresholds(walk, unit, rng)  # as a helper, the loop counts no references


@kernel
def walk_on(walk: Walk, rows: Ints, node: int, rng: np.random.Generator) -> None:
    """Take newcomers through the rest of the sub-step, from the node by which they arrived."""
    for person in rows:
        _follow_path(walk, person, node, False, rng)


@helper
def _lower_thresholds(walk: Walk, unit: Floats, rng: np.random.Generator) -> None:
    """`unit` has the hazards of leaving for a factor of 1, by cell, state and kind; or none, if all are 1."""
    people, threshold, flows = walk.people, walk.threshold, walk.sums.flows
    person = 0
    while person < len(threshold):
        # These inner loops are kept free of all else, as most people stay where they are.
        if len(unit):
            person = _next_mover_of_many_kinds(people, threshold, unit, flows, person)
        else:
            person = _next_mover(people, threshold, walk.nodes.leaving, person)
        if person < len(threshold):
            _follow_path(walk, person, signed(people.state[person]), True, rng)  # a state is also its root
        person += 1


@helper
def _next_mover(people: People, threshold: Floats, leaving: Floats, first: int) -> int:
    for index in range(first, len(threshold)):
        person = unsigned(index)
        threshold[person] -= leaving[people.cell[person], people.state[person]]
        if threshold[person] < 0:
            return index
    return len(threshold)


@helper
def _next_mover_of_many_kinds(
    people: People, threshold: Floats, unit: Floats, flows: Ints, first: int
) -> int:
    for index in range(first, len(threshold)):
        person = unsigned(index)
        cell, state = people.cell[person], people.state[person]
        hazard = (
            unit[cell, state, NO_FACTOR] + unit[cell, state, SUSCEPTIBILITY] * people.susceptibility[person]
        )
        for number in range(len(flows)):
            own = multiplier(people, person, flows[number, 0], flows[number, 1])
            hazard += unit[cell, state, FIRST_FLOW + number] * own
        threshold[person] -= hazard
        if threshold[person] < 0:
            return index
    return len(threshold)


@helper
def _entering(walk: Walk, person: int, node: int) -> float:
    """Return a person's own hazard of entering a node from its parent."""
    cell, transition = walk.people.cell[person], walk.paths.transition[node]
    if not len(walk.mean_multiplier):
        return float(walk.nodes.entering[cell, node])
    own = multiplier(walk.people, person, walk.flow[transition], walk.exposed[walk.flow[transition]])
    mean = walk.mean_multiplier[cell_at(walk.paths, cell, walk.paths.parent[node]), transition]
    return float(walk.nodes.entering[cell, node] * own / mean)


@helper
def _leaving(walk: Walk, person: int, node: int) -> float:
    total = 0.0
    for child in range(walk.paths.children[node], walk.paths.children[node + 1]):
        total += _entering(walk, person, child)
    return total


@helper
def _follow_path(walk: Walk, person: int, node: int, sure: bool, rng: np.random.Generator) -> None:
    """Take a person from a node to the end of their path. `sure` means that they do leave the node."""
    paths, people = walk.paths, walk.people
    cell, agent_class, before = people.cell[person], walk.agent_class[person], people.state[person]
    while True:
        total = _leaving(walk, person, node)
        if total <= 0 or (not sure and rng.standard_exponential() >= total):
            break
        point, chosen, sure = rng.random() * total, node, False
        for child in range(paths.children[node], paths.children[node + 1]):
            hazard = _entering(walk, person, child)
            if hazard > 0 and point >= 0:
                chosen = signed(child)
            point -= hazard
        left, node = cell_at(paths, cell, node), chosen
        if paths.column[node] >= 0:
            walk.tally[left, paths.column[node]] += 1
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
    walk.threshold[person] = rng.standard_exponential()
