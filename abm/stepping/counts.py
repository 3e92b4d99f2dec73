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
from abm.hazards.definition import hazards_of, set_days_rates
from abm.hazards.live import FAULT, HELD_AT
from abm.lanes import any_of, count_of, where
from abm.population.store import Population, record_counts
from abm.stepping.draws import binomial, exponential, poisson, uniform
from abm.stepping.law import Law, begin_step, begin_substep, new_work, set_path_chances, step_failure
from abm.stepping.paths import Paths, cell_at, paths_of, with_bound
from ode.arrays import Floats
from ode.machine.compiling import INTERNALS
from ode.machine.progress import Progress
from ode.schema.limits import RUNAWAY_POPULATION
from ode.tables.faults import runaway
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates

DONE, FAILED, RUNAWAY = range(3)
_FEW_MOVES = 4.0  # in a sub-step; fewer cost less one by one than by the law
_NODES_A_CALL = 1_000_000  # Python hears of Ctrl-C only between calls


class Counts(Population):
    """The engine. With no `stream`, the expected numbers move, as they would with infinitely many people."""

    takes_factors = True

    def __init__(self, numeric: NumericModel, steps: int, stream: Floats | None, people: Floats) -> None:
        super().__init__(numeric, people)
        self._steps, self._progress = steps, Progress(numeric.days)
        self._stream = np.zeros(0) if stream is None else stream

    def advance(self, rates: Rates, start: float, length: float, rows: Floats) -> None:
        """Run one interval for each row."""
        hazards, paths = hazards_of(self.numeric, rates), paths_of(self.numeric, rates, 1 / self._steps)
        law = Law(hazards, paths, new_work(self.numeric, paths))
        counts, steps = self.counts, max(math.ceil(length * self._steps - 1e-9), 1)
        block = max(1, int(_NODES_A_CALL / (law.work.chance.size * max(steps, 5 * paths.typical_hazard))))
        for first in range(0, len(rows), block):
            part, begin = rows[first : first + block], float(start + first * length)
            status = _run(law, counts, begin, length / steps, steps, part, self._stream)
            raise_failure(status, self.numeric, rates, law, counts)
            self._progress.reached(begin + len(part) * length)


def still_to_compile() -> bool:
    """Say whether running this engine in another process would spare this one its compiling."""
    return bool(INTERNALS and INTERNALS.awaits_caching(_run))


@kernel
def _run(
    law: Law, counts: Floats, start: float, step: float, steps: int, rows: Floats, stream: Floats
) -> int:
    return take_steps(law, counts, start, step, steps, rows, stream)


@helper
def take_steps(
    given: Law, counts: Floats, start: float, step: float, steps: int, rows: Floats, stream: Floats
) -> int:
    """Take so many steps for each row, and return why it stopped. With an empty stream, the means move."""
    hazards, paths, work = given
    absorbed = counts[0, hazards.outside] == 0  # false, in every lane
    for row in range(len(rows)):
        factor = set_days_rates(hazards, start + (row + 0.5) * steps * step)
        law = Law(hazards, with_bound(paths, paths.hazard_bound * factor), work)
        absorbed = absorbed & (len(hazards.factors) == 0)  # nobody moves again while the rates hold
        for number in range(steps):
            end = start + (row * steps + number + 1) * step
            begin_step(work, end - step, end)
            status, absorbed = _take_step(law, counts, where(absorbed, 0.0, step), end, rows[row], stream)
            if status != DONE:
                return status
        record_counts(counts, hazards.states, rows[row])
    return DONE


@helper
def _take_step(
    law: Law, counts: Floats, remaining: float, end: float, row: Floats, stream: Floats
) -> tuple[int, bool]:
    """Go through what remains of a step, by sub-steps or single events. Lanes wait for each other at its end.

    For one run, each turn draws a sub-step `by_law`. Or, if few would move and the rates are `timeless` (they
    follow neither `t` nor an environment), it makes one exact event, `singly`.

    Return why it stopped, and whether nobody can move any more.
    """
    work, random, timeless = law.work, len(stream) > 0, not law.hazards.code.continuous
    absorbed = remaining == 0
    while any_of(remaining > 0):
        going = remaining > 0
        length = begin_substep(law, counts, counts, end - remaining, remaining, random)
        if any_of(going & (length == 0)):
            work.values.status[HELD_AT] = where(going & (length == 0), end - remaining, -1.0)
            return FAILED, absorbed
        work.values.status[FAULT] = 0.0  # a lane that waits is judged when it goes on
        total = 0.0
        for propensity in work.propensity:
            total += propensity
        absorbed = (total == 0) & timeless
        singly = going & (total * length < _FEW_MOVES) & (random and timeless)
        by_law = going & (singly == 0)
        if any_of(singly):
            remaining -= where(singly, exponential(stream, singly & (total > 0)) / total, 0.0)
            in_time = singly & (remaining > 0)
            point = where(in_time, uniform(stream, in_time) * total, -1.0)
            _move_one(law.paths, work.hazard, counts, point, row)
        if count_of(by_law) > count_of(singly):  # this costs more, so it waits until most lanes need it
            remaining -= set_path_chances(law, counts, counts, end - remaining, where(by_law, length, 0.0))
            for cell in range(len(counts)):
                _draw_paths(law, cell, counts, row, stream)
            if _outgrown(law, counts):
                return RUNAWAY, absorbed
    return DONE, absorbed


@helper
def _outgrown(law: Law, counts: Floats) -> bool:
    paths, people = law.paths, 0.0
    has_inflows = paths.children[paths.outside + 1] > paths.children[paths.outside]
    for cell in range(len(counts) if has_inflows else 0):
        for state in range(law.hazards.people_states):
            people += counts[cell, state]
    return bool(any_of(people > RUNAWAY_POPULATION))


@helper
def _move_one(paths: Paths, hazard: Floats, counts: Floats, point: float, row: Floats) -> None:
    """Make the one move at which the running sum of all propensities passes a point, if that is over 0."""
    for cell in range(len(counts)):
        for node in range(paths.roots, paths.children[paths.roots]):  # the paths of one move
            source, target, before = paths.parent[node], paths.state[node], point
            point -= counts[cell, source] * hazard[cell, paths.transition[node]]
            moved = (point < 0) & (before >= 0)
            if any_of(moved):
                counts[cell, source] -= moved & (source != paths.outside)
                counts[cell_at(paths, cell, node), target] += moved & (target != paths.gone)
                if paths.column[node] >= 0:
                    row[cell, paths.column[node]] += moved
                if not any_of(point >= 0):
                    return


@helper
def _draw_paths(law: Law, cell: int, counts: Floats, row: Floats, stream: Floats) -> None:
    """Move one cell's people through a sub-step, by a chain of binomials down the tree.

    Those who reach a node are offered its children in turn. Each child takes its share of the chance that is
    still `undrawn`, and whoever is left stays at the node.
    """
    paths, chance, on_path = law.paths, law.work.chance[cell], law.work.on_path
    start = law.work.counts if len(paths.cell) else counts  # before migrants came in
    for state in range(paths.roots):
        on_path[state] = start[cell, state]
    for node in range(len(on_path)):
        people, undrawn = on_path[node], chance[node]
        for child in range(paths.children[node], paths.children[node + 1]):
            moved, own = 0.0, max(chance[child], 0.0)
            if any_of((people > 0) & (own > 0)):
                if node == paths.outside:
                    own = min(own, 2 * RUNAWAY_POPULATION)
                    moved = poisson(stream, own) if len(stream) else own
                else:
                    share = where((people > 0) & (own > 0), own / max(undrawn, own), 0.0)
                    moved = binomial(stream, people, share) if len(stream) else people * share
                    people, undrawn = people - moved, undrawn - own
                    counts[cell_at(paths, cell, node), paths.state[node]] -= moved
                if paths.state[child] != paths.gone:
                    counts[cell_at(paths, cell, child), paths.state[child]] += moved
                if paths.column[child] >= 0:
                    row[cell_at(paths, cell, node), paths.column[child]] += moved
            on_path[child] = moved


def raise_failure(status: int, numeric: NumericModel, rates: Rates, law: Law, counts: Floats) -> None:
    """Raise the error for what `take_steps` has returned, unless all went well."""
    if status == RUNAWAY:
        raise runaway(RUNAWAY_POPULATION)
    if status == FAILED:
        raise step_failure(numeric, rates, law, counts, float(law.work.values.status[HELD_AT]))
