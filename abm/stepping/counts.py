"""The `counts` engine: the step law, drawn for numbers of people and not for each one.

The people of each state split over their paths by a multinomial draw, made as a chain of binomials down the
tree. Arrivals are Poisson. With one move a step and frozen hazards, this would be the Euler-multinomial
scheme of Bretó et al. (2009). A sub-step that would hold only a few moves is replaced by one event of the
direct method (Gillespie 1977).

Invariants:
- Counts stay whole and never negative, since a draw shares out only those who were there at the start.
- Every move that changes the counts is also added to its flow's column.
"""

import math

import numpy as np

from abm.compiling import helper, kernel
from abm.hazards.definition import hazards_of
from abm.hazards.drift import finish_environment
from abm.population.store import Population, record_counts
from abm.stepping.law import Law, begin_step, begin_substep, new_work, set_path_chances, step_failure
from abm.stepping.paths import Paths, cell_at, paths_of
from ode.arrays import Floats
from ode.mean_field.solver import runaway
from ode.schema.limits import RUNAWAY_POPULATION
from ode.tables.rates import Rates
from ode.tables.steering import Movers
from ode.tables.tables import Tables

_DONE, _FAILED, _RUNAWAY = range(3)
_FEW_MOVES = 4.0  # in a sub-step; fewer cost less one by one than by the law
_NODES_A_CALL = 1_000_000  # Python hears of Ctrl-C only between calls


class Counts:
    """The engine. Without `rng`, the expected numbers move: that is the law with infinitely many people."""

    def __init__(self, tables: Tables, steps: int, rng: np.random.Generator | None, people: Floats) -> None:
        self._tables, self._steps = tables, steps
        self._random, self._rng = rng is not None, rng or np.random.default_rng(0)
        self._population = Population(tables, people)

    def census(self) -> Floats:
        """Return the people by cell and state."""
        return self._population.census()

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        hazards, paths = hazards_of(self._tables, rates), paths_of(self._tables, rates, 1 / self._steps)
        law = Law(hazards, paths, new_work(self._tables, hazards, paths))
        counts, steps = self._population.counts, max(math.ceil(length * self._steps - 1e-9), 1)
        block = max(1, int(_NODES_A_CALL / (law.work.chance.size * max(steps, 5 * paths.typical_hazard))))
        for first in range(0, len(rows), block):
            part, begin = rows[first : first + block], float(start + first * length)
            status, now = _run(law, counts, begin, length / steps, steps, part, self._rng, self._random)
            if status == _RUNAWAY:
                raise runaway(RUNAWAY_POPULATION)
            if status == _FAILED:
                raise step_failure(self._tables, rates, law, counts, now)

    def move(self, movers: Movers) -> None:
        """Move people at once."""
        self._population.move_counts(movers)


@kernel
def _run(
    law: Law,
    counts: Floats,
    start: float,
    step: float,
    steps: int,
    rows: Floats,
    rng: np.random.Generator,
    random: bool,
) -> tuple[int, float]:
    """Take so many steps for each row. Return why it stopped, and when."""
    hazards, paths, work = law
    on_path = np.zeros(len(paths.parent))
    arrivals = range(paths.children[paths.outside], paths.children[paths.outside + 1])
    absorbed = False  # once nobody can move, that lasts as long as the rates do
    for row in range(len(rows)):
        for number in range(steps):
            remaining, end = step, start + (row * steps + number + 1) * step
            begin_step(work, end - step, end)
            while remaining > 0 and not absorbed:
                length = begin_substep(law, counts, counts, end - remaining, remaining, random)
                if length == 0:
                    return _FAILED, end - remaining
                total = 0.0
                for propensity in work.propensity:
                    total += propensity
                absorbed = total == 0 and not hazards.code.drifts
                if random and total * length < _FEW_MOVES and not hazards.code.drifts:
                    remaining -= rng.standard_exponential() / total
                    if remaining > 0:
                        _move_one(paths, work.hazard, counts, rng.random() * total, rows[row])
                    continue
                length = set_path_chances(law, counts, counts, end - remaining, length)
                finish_environment(hazards.code, work.values, counts, length)
                remaining -= length
                for cell in range(len(counts)):
                    for node in arrivals:
                        mean = min(max(work.chance[cell, node], 0.0), 2 * RUNAWAY_POPULATION)
                        on_path[node] = rng.poisson(mean) if random else mean
                    _draw_paths(law, cell, counts, on_path, rows[row], rng, random)
                if len(arrivals) and counts[:, : hazards.code.environment].sum() > RUNAWAY_POPULATION:
                    return _RUNAWAY, end
        record_counts(counts, hazards.states, rows[row])
    return _DONE, start


@helper
def _move_one(paths: Paths, hazard: Floats, counts: Floats, point: float, row: Floats) -> None:
    """Make the one move at which the running sum of all propensities passes a point."""
    for cell in range(len(counts)):
        for node in range(paths.roots, paths.children[paths.roots]):  # the paths of one move
            source, target = paths.parent[node], paths.state[node]
            point -= counts[cell, source] * hazard[cell, paths.transition[node]]
            if point < 0:
                counts[cell, source] -= source != paths.outside
                counts[cell_at(paths, cell, node), target] += target != paths.gone
                if paths.column[node] >= 0:
                    row[cell, paths.column[node]] += 1
                return


@helper
def _draw_paths(
    law: Law,
    cell: int,
    counts: Floats,
    on_path: Floats,
    row: Floats,
    rng: np.random.Generator,
    random: bool,
) -> None:
    """Move one cell's people through a sub-step. `on_path` is by node, and already holds the arrivals."""
    paths, chance = law.paths, law.work.chance[cell]
    start = law.work.counts if len(paths.cell) else counts  # before others moved in
    for state in range(paths.roots):
        on_path[state] = start[cell, state]
    for node in range(len(on_path)):
        people, undrawn = on_path[node], chance[node]
        for child in range(paths.children[node], paths.children[node + 1]):
            moved = 0.0
            if people > 0 and chance[child] > 0:
                if node == paths.outside:
                    moved = on_path[child]
                else:
                    share = chance[child] / max(undrawn, chance[child])
                    moved = _binomial(rng, people, share) if random else people * share
                    people, undrawn = people - moved, undrawn - chance[child]
                    counts[cell_at(paths, cell, node), paths.state[node]] -= moved
                counts[cell_at(paths, cell, child), paths.state[child]] += moved * (
                    paths.state[child] != paths.gone
                )
                if paths.column[child] >= 0:
                    row[cell_at(paths, cell, node), paths.column[child]] += moved
            on_path[child] = moved


@helper
def _binomial(rng: np.random.Generator, trials: float, chance: float) -> float:
    """Draw a binomial. Small means are inverted here, as the library rounds 1 - chance for tiny ones."""
    if chance >= 1:
        return trials
    if trials * chance > 30 or chance > 0.5:
        return float(rng.binomial(int(trials), chance))
    point = rng.random()
    if point < 1 - trials * chance:
        return 0.0
    odds, mass, drawn = chance / (1 - chance), math.exp(trials * math.log1p(-chance)), 0.0
    while point >= mass > 0 and drawn < trials:
        point -= mass
        mass *= odds * (trials - drawn) / (drawn + 1)
        drawn += 1
    return drawn
