"""Each agent's draw of a path through a step.

At each node of the tree, the law's chance of going further is written as a hazard, and a person's
multipliers scale that hazard before it becomes a probability again. With multipliers of 1 this is
exactly the law that `counts` draws from.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, kernel, signed
from abm.mixing import Mixing
from abm.people import People
from abm.stepping.law import Work, next_length, path_chances
from abm.stepping.paths import Paths
from ode.arrays import Array, Bools, Floats, Ints


class Walkers(NamedTuple):
    """The people, and what the walk keeps about them."""

    people: People
    kind: Array  # by person, the number of their class
    patience: Floats  # by person, the hazard that they will take before they next move
    heads: Floats  # by cell and state
    kind_tally: Floats  # by class and column: people now, and moves today
    flow: Ints  # by transition
    boost: Floats  # by cell and transition, the mean multiplier that the law has used; empty if all are 1


@kernel
def integrate(
    paths: Paths, mixing: Mixing, work: Work, heads: Floats, loads: Floats, remaining: float
) -> float:
    """Apply the law to the next sub-step, and return its length.

    Each node's hazard is left in `work.slope`, and the sum over its children in `work.trial`.
    """
    length = next_length(paths, mixing, work, heads, loads, remaining, True)
    path_chances(paths, mixing, work, heads, loads, length)
    for cell in range(len(heads)):
        for node in range(len(paths.parent)):
            onward, here = 0.0, work.reach[cell, node]
            for child in range(paths.children[node], paths.children[node + 1]):
                onward += max(work.reach[cell, child], 0.0)
            moving = onward > 0 and here > 0 and node != heads.shape[1] - 2
            hazard = -math.log1p(-min(onward / here, 1 - 1e-16)) if moving else 0.0
            work.trial[cell, node] = hazard
            for child in range(paths.children[node], paths.children[node + 1]):
                work.slope[cell, child] = (
                    hazard * max(work.reach[cell, child], 0.0) / onward if moving else 0.0
                )
    return length


@helper
def _multiplier(people: People, person: int, flow: int, contact: bool) -> float:
    own = people.multipliers[person, flow] if people.multipliers.shape[1] else 1.0
    return float(own * people.susceptibility[person] if contact else own)


@helper
def _hazard(paths: Paths, work: Work, walkers: Walkers, person: int, node: int) -> float:
    """Return a person's hazard of entering a node from its parent."""
    cell, transition = walkers.people.cell[person], paths.transition[node]
    if not len(walkers.boost):
        return float(work.slope[cell, node])
    own = _multiplier(walkers.people, person, walkers.flow[transition], paths.contact[transition] >= 0)
    return float(work.slope[cell, node] * own / walkers.boost[cell, transition])


@helper
def _onward(paths: Paths, work: Work, walkers: Walkers, person: int, node: int) -> float:
    total = 0.0
    for child in range(paths.children[node], paths.children[node + 1]):
        total += _hazard(paths, work, walkers, person, child)
    return total


@helper
def _walk(
    paths: Paths,
    work: Work,
    walkers: Walkers,
    person: int,
    node: int,
    sure: bool,
    tally: Floats,
    rng: np.random.Generator,
) -> None:
    """Take a person from a node to the end of their path. `sure` means that they do leave the node."""
    cell, kind, before = walkers.people.cell[person], walkers.kind[person], walkers.people.state[person]
    while True:
        total = _onward(paths, work, walkers, person, node)
        if total <= 0 or (not sure and rng.standard_exponential() >= total):
            break
        left, chosen, sure = rng.random() * total, node, False
        for child in range(paths.children[node], paths.children[node + 1]):
            hazard = _hazard(paths, work, walkers, person, child)
            if hazard > 0 and left >= 0:
                chosen = signed(child)
            left -= hazard
        node = chosen
        if paths.column[node] >= 0:
            tally[cell, paths.column[node]] += 1
            walkers.kind_tally[kind, paths.column[node]] += 1
    after = paths.state[node]
    walkers.people.state[person] = after
    walkers.heads[cell, before] -= 1
    walkers.heads[cell, after] += 1
    walkers.kind_tally[kind, before] -= 1
    if after < paths.per.shape[1]:
        walkers.kind_tally[kind, after] += 1
    walkers.patience[person] = rng.standard_exponential()


@helper
def _sweep(paths: Paths, work: Work, walkers: Walkers, tally: Floats, rng: np.random.Generator) -> None:
    people, patience = walkers.people, walkers.patience
    for person in range(len(patience)):
        state = people.state[person]
        if len(walkers.boost):
            if state >= paths.per.shape[1]:
                continue
            patience[person] -= _onward(paths, work, walkers, person, signed(state))
        else:
            patience[person] -= work.trial[people.cell[person], state]
        if patience[person] < 0:
            _walk(paths, work, walkers, person, signed(state), True, tally, rng)


@kernel
def walk_all(paths: Paths, work: Work, walkers: Walkers, tally: Floats, rng: np.random.Generator) -> None:
    """Move everyone through the sub-step. All see the hazards of its start, in whatever order they go."""
    _sweep(paths, work, walkers, tally, rng)


@kernel
def walk_on(
    paths: Paths, work: Work, walkers: Walkers, rows: Ints, node: int, tally: Floats, rng: np.random.Generator
) -> None:
    """Take newcomers through the rest of the sub-step, from the node by which they arrived."""
    for person in rows:
        _walk(paths, work, walkers, person, node, False, tally, rng)


@kernel
def average_multipliers(
    people: People, heads: Floats, source: Ints, flow: Ints, contact: Ints, at_risk: Bools
) -> tuple[Floats, Floats]:
    """Return infectiousness summed by cell and state, and the mean multiplier by cell and transition.

    Those `at_risk` infect nobody until they are infected, so theirs is weighted by susceptibility.
    """
    loads, boost = np.zeros(heads.shape), np.zeros((len(heads), len(source)))
    weights = np.zeros(heads.shape)
    outside = heads.shape[1] - 2
    for person in range(len(people.state)):
        cell, state = people.cell[person], people.state[person]
        weight = people.susceptibility[person] if at_risk[state] else 1.0
        loads[cell, state] += weight * people.infectiousness[person]
        weights[cell, state] += weight
        for transition in range(len(source)):
            if source[transition] == state:
                boost[cell, transition] += _multiplier(
                    people, person, flow[transition], contact[transition] >= 0
                )
    for cell in range(len(heads)):
        for state in range(outside):
            if weights[cell, state] > 0:
                loads[cell, state] *= heads[cell, state] / weights[cell, state]
        loads[cell, outside] = 1.0
        for transition in range(len(source)):
            count = heads[cell, source[transition]] if source[transition] != outside else 0.0
            # Never quite zero, since someone with another multiplier may pass through within the step.
            boost[cell, transition] = max(boost[cell, transition] / count, 1e-9) if count else 1.0
    return loads, boost
