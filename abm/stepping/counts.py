"""The `counts` engine: the step law applied to head counts."""

import math

import numpy as np

from abm.compiling import helper, kernel
from abm.mixing import Mixing, mixing_of, padded
from abm.stepping.law import Work, next_length, path_chances, work_for
from abm.stepping.paths import MOST_HAZARD_A_DAY, Paths, paths_of, too_fast
from ode.arrays import Floats
from ode.scenario.limits import RUNAWAY_POPULATION
from ode.solver import runaway
from ode.tables.tables import Rates, Tables

_DONE, _TOO_FAST, _RUNAWAY = range(3)
_FEW_MOVES = 4.0  # in a sub-step; fewer cost less one by one than by the law
_NODES_A_CALL = 1_000_000  # Python hears of Ctrl-C only between calls


class Counts:
    """People by cell and state, moved by binomial draws down the tree of paths.

    Where a sub-step would hold only a few moves, they are played one by one, by Gillespie's method. Without
    `rng`, the expected numbers move instead: the law with infinitely many people.
    """

    def __init__(self, tables: Tables, steps: int, rng: np.random.Generator | None, people: Floats) -> None:
        self._tables, self._steps = tables, steps
        self._mixing = mixing_of(tables)
        self._random, self._rng = rng is not None, rng or np.random.default_rng(0)
        self._heads = padded(people)

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self._heads[:, :-2]

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        paths = paths_of(self._tables, rates, 1 / self._steps)
        work, steps = work_for(paths, self._mixing), math.ceil(length * self._steps - 1e-9)
        block = max(1, int(_NODES_A_CALL / (work.reach.size * max(steps, 5 * paths.pace))))
        for first in range(0, len(rows), block):
            part = rows[first : first + block]
            status = _run(
                paths, self._mixing, work, self._heads, length, steps, part, self._rng, self._random
            )
            if status != _DONE:
                raise too_fast(MOST_HAZARD_A_DAY) if status == _TOO_FAST else runaway(RUNAWAY_POPULATION)

    def move(self, flow: int, people: Floats) -> None:
        """Move people along a flow."""
        self._heads[:, :-2] -= people
        self._heads[:, self._tables.graph.flow_target[flow]] += people.sum(axis=1)


@helper
def binomial(rng: np.random.Generator, trials: float, chance: float) -> float:
    """Draw a binomial. Small means are inverted here, as the library rounds 1 - chance for tiny ones."""
    if chance >= 1:
        return trials
    if trials * chance > 30 or chance > 0.5:
        return float(rng.binomial(int(trials), chance))
    left = rng.random()
    if left < 1 - trials * chance:
        return 0.0
    odds, mass, drawn = chance / (1 - chance), math.exp(trials * math.log1p(-chance)), 0.0
    while left >= mass > 0 and drawn < trials:
        left -= mass
        mass *= odds * (trials - drawn) / (drawn + 1)
        drawn += 1
    return drawn


@kernel
def _run(
    paths: Paths,
    mixing: Mixing,
    work: Work,
    heads: Floats,
    length: float,
    steps: int,
    rows: Floats,
    rng: np.random.Generator,
    random: bool,
) -> int:
    outside = heads.shape[1] - 2
    on_path = np.zeros(len(paths.parent))
    grows, frozen = paths.children[outside + 1] > paths.children[outside], False
    for row in range(len(rows)):
        for _ in range(steps):
            remaining = length / steps
            while remaining > 0 and not frozen:
                taken = next_length(paths, mixing, work, heads, heads, remaining, random)
                if taken == 0:
                    return _TOO_FAST
                total = 0.0
                for flux in work.flux:
                    total += flux
                frozen = total == 0
                if random and total * taken < _FEW_MOVES:
                    remaining -= rng.standard_exponential() / total
                    if remaining > 0:
                        _move_one(paths, work, heads, rng.random() * total, rows[row])
                    continue
                path_chances(paths, mixing, work, heads, heads, taken)
                remaining -= taken
                for cell in range(len(heads)):
                    for node in range(paths.children[outside], paths.children[outside + 1]):
                        mean = min(max(work.reach[cell, node], 0.0), 2 * RUNAWAY_POPULATION)
                        on_path[node] = rng.poisson(mean) if random else mean
                    _draw(paths, work.reach[cell], heads[cell], on_path, rows[row, cell], rng, random)
                if grows and heads.sum() > RUNAWAY_POPULATION:
                    return _RUNAWAY
        for cell in range(len(heads)):
            for state in range(outside):
                rows[row, cell, state] = heads[cell, state]
    return _DONE


@helper
def _move_one(paths: Paths, work: Work, heads: Floats, left: float, row: Floats) -> None:
    """Make the one move at which the running sum of all propensities passes `left`."""
    outside = heads.shape[1] - 2
    for cell in range(len(heads)):
        for node in range(outside + 1, paths.children[outside + 1]):  # the paths of one move
            source, target = paths.parent[node], paths.state[node]
            left -= heads[cell, source] * work.hazard[cell, paths.transition[node]]
            if left < 0:
                heads[cell, source] -= source != outside
                heads[cell, target] += target < outside
                if paths.column[node] >= 0:
                    row[cell, paths.column[node]] += 1
                return


@helper
def _draw(
    paths: Paths,
    reach: Floats,
    heads: Floats,
    on_path: Floats,
    row: Floats,
    rng: np.random.Generator,
    random: bool,
) -> None:
    """Move one cell's people through a sub-step."""
    outside = len(heads) - 2
    for state in range(outside + 1):
        on_path[state] = heads[state]
    for node in range(len(on_path)):
        people, chance = on_path[node], reach[node]
        for child in range(paths.children[node], paths.children[node + 1]):
            moved = 0.0
            if people > 0 and reach[child] > 0:
                if node == outside:
                    moved = on_path[child]  # the arrivals, which the caller has drawn
                else:
                    share = reach[child] / max(chance, reach[child])
                    moved = binomial(rng, people, share) if random else people * share
                    people, chance = people - moved, chance - reach[child]
                    heads[paths.state[node]] -= moved
                heads[paths.state[child]] += moved
                if paths.column[child] >= 0:
                    row[paths.column[child]] += moved
            on_path[child] = moved
    heads[outside + 1] = 0.0
