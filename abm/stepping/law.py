"""The step law: the chance of each path through a step, given who is where at its start.

One person is a Markov chain whose hazards Q depend on the counts x, as in the mean-field limit of Kurtz
(1970). Kolmogorov's forward equation dP/dt = P·Q(x(t)), with x(t) = x(0)·P(t), is integrated over the tree of
paths by one classical Runge-Kutta step. x(0) is the population's present, random state. The time and the
environment go through the same step.

Invariants:
- A sub-step is so short that no hazard times its length passes `MOST_HAZARD_A_STEP`, or with `leeway`
  twice that. With live rates, it is also halved until they bend little within it.
- The chances depend only on the counts at its start, so people can then be drawn in any order.
- A number may be `Lanes`, one for each of several runs. A lane whose sub-step has no length stands still.
- Nothing here reads the ODE's solution or shares its code, so the agreement of the two is evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, signed, unsigned
from abm.hazards.definition import Hazards, set_hazards
from abm.hazards.drift import (
    SHORTEST_FOR_ACCURACY,
    accept_step,
    equal_part,
    evaluate_stage,
    set_stage_environment,
)
from abm.hazards.live import FAULT, LONGEST, NOW, Values, evaluate, new_values, raise_any_fault, set_interval
from abm.hazards.mixing import Presence, new_presence
from abm.lanes import any_of, where
from abm.stepping.few import MOST_CUTS, steps_for_chance
from abm.stepping.paths import MOST_HAZARD_A_DAY, MOST_HAZARD_A_STEP, Paths, too_fast
from ode.arrays import Floats
from ode.errors import InputError
from ode.tables.faults import unusable
from ode.tables.rates import Rates
from ode.tables.tables import Tables


class Work(NamedTuple):
    """The law's answer, and its scratch space."""

    chance: Floats  # by cell and node: the chance of taking that path, and perhaps going further
    propensity: Floats  # by transition, the moves a day at the start of the sub-step
    on_path: Floats  # by node, for those who draw: one cell's people who take that path
    # The rest are at one stage of the Runge-Kutta step.
    at_node: Floats  # by cell and node, the chance of being there
    inflow: Floats  # the same, the rate at which that chance enters
    counts: Floats
    weighted_counts: Floats
    hazard: Floats  # by cell and transition
    presence: Presence
    values: Values


class Law(NamedTuple):
    """The step law under some rates."""

    hazards: Hazards
    paths: Paths
    work: Work


def new_work(tables: Tables, hazards: Hazards, paths: Paths) -> Work:
    """Return scratch space of the right size."""
    graph, cells = tables.graph, tables.strata.cells
    chance, at_node, inflow = np.zeros((3, cells, len(paths.parent)))
    counts, weighted_counts = np.zeros((2, cells, graph.width))
    propensity, hazard = np.zeros(len(graph.source)), np.zeros((cells, len(graph.source)))
    presence = new_presence(hazards.mixing, len(graph.contact_flows))
    return Work(
        chance,
        propensity,
        np.zeros(len(paths.parent)),
        at_node,
        inflow,
        counts,
        weighted_counts,
        hazard,
        presence,
        new_values(tables),
    )


@helper
def begin_step(work: Work, start: float, end: float) -> None:
    """Start on a step, with nothing carried over from the last."""
    set_interval(work.values, start, end)
    work.values.notes[LONGEST] = math.inf


@helper
def begin_substep(
    law: Law, counts: Floats, weighted_counts: Floats, now: float, remaining: float, finite: bool
) -> float:
    """Set the hazards and propensities for now. Return the sub-step's length, or 0 if they cannot be used.

    Args:
        law: The rates, the tree and the scratch space.
        counts: People by cell and state.
        weighted_counts: The same, with each person weighted by their infectiousness.
        now: The time.
        remaining: The time left in the step.
        finite: Whether the people are whole and move by chance.
    """
    hazards, paths, work = law
    if len(hazards.code.outputs):
        evaluate(hazards.code, work.values, counts, now, signed(NOW), signed(-1))
    largest = set_hazards(
        hazards, work.values.layers[NOW], counts, weighted_counts, work.presence, work.hazard
    )
    fastest = max(paths.hazard_bound, largest)
    for transition in range(len(work.propensity)):
        total = 0.0
        for cell in range(len(counts)):
            total += counts[cell, hazards.source[transition]] * work.hazard[cell, transition]
        work.propensity[transition] = total
    steps = fastest * (1 / MOST_HAZARD_A_STEP / min(paths.leeway, 2.0))
    if len(hazards.code.outputs):
        steps = max(steps, 1 / min(work.values.notes[LONGEST], hazards.code.longest_step))
    if finite:
        wanted = steps_for_chance(paths, counts, len(hazards.mixing.density), work.propensity)
        most = MOST_CUTS / MOST_HAZARD_A_STEP * max(fastest, paths.typical_hazard)
        steps = max(steps, min(wanted, most) * (1 / paths.leeway))
    usable = (work.values.notes[FAULT] == 0) & (fastest <= MOST_HAZARD_A_DAY)
    return float(where(usable, equal_part(remaining, 1 / steps), 0.0))


@helper
def set_path_chances(law: Law, counts: Floats, weighted_counts: Floats, now: float, length: float) -> float:
    """Set `work.chance` for the sub-step that has begun. Return its length, which live rates may have cut."""
    code, values, again, unsettled = law.hazards.code, law.work.values, False, length > 0
    while True:
        largest = _runge_kutta(law, counts, weighted_counts, now, length, again)
        if not len(code.outputs):
            return length
        before = values.notes[LONGEST]
        sudden = (largest * length > 2 * MOST_HAZARD_A_STEP) & (length > SHORTEST_FOR_ACCURACY)
        refused = sudden | (accept_step(code, values, counts, length) == 0)
        values.notes[LONGEST] = where(unsettled, where(sudden, length / 2, values.notes[LONGEST]), before)
        unsettled = unsettled & refused
        if not any_of(unsettled):
            return length
        length, again = where(unsettled, length / 2, length), True


@helper
def _runge_kutta(
    law: Law, counts: Floats, weighted_counts: Floats, now: float, length: float, again: bool
) -> float:
    """Set `work.chance`, and return the largest hazard met. `again` also sets those of the start."""
    hazards, paths, work = law
    (cells, nodes), largest = work.chance.shape, 0.0
    weighted = work.counts if weighted_counts is counts else work.weighted_counts
    for cell in range(cells):
        for root in range(paths.roots):
            work.at_node[cell, root] = work.chance[cell, root] = 1.0
        for node in range(paths.roots, nodes):
            work.at_node[cell, node] = work.chance[cell, node] = 0.0
    if again:
        _copy_counts(work, counts, weighted_counts)
    for stage in range(4):
        if stage and len(hazards.code.outputs):
            evaluate_stage(hazards.code, work.values, work.counts, now, length, stage)
        if stage or again:
            live = work.values.layers[stage]
            largest = max(
                largest,
                set_hazards(hazards, live, work.counts, weighted, work.presence, work.hazard),
            )
        weight, ahead = length * (1 / 3 if stage in (1, 2) else 1 / 6), length * (0.5, 0.5, 1.0, 0.0)[stage]
        if stage < 3 or len(paths.cell):
            _copy_counts(work, counts, weighted_counts)
        if len(paths.cell):  # each branch is compiled on its own, and the second then looks up no cells
            _take_stage(law, counts, weighted_counts, weight, ahead, True)
        else:
            _take_stage(law, counts, weighted_counts, weight, ahead, False)
        set_stage_environment(hazards.code, work.values, counts, work.counts, ahead, stage)
    return largest


@helper
def _copy_counts(work: Work, counts: Floats, weighted_counts: Floats) -> None:
    """Set the counts of the stage to these. With moves, the last stage leaves them so."""
    for cell in range(len(counts)):
        for state in range(counts.shape[1]):
            work.counts[cell, state] = counts[cell, state]
        for state in range(0 if weighted_counts is counts else counts.shape[1]):
            work.weighted_counts[cell, state] = weighted_counts[cell, state]


@helper
def _take_stage(
    law: Law, counts: Floats, weighted_counts: Floats, weight: float, ahead: float, moving: bool
) -> None:
    """Add a stage's part to the chances. Then go on from the start, as if its flows held so long."""
    _, paths, work = law
    for cell in range(len(counts)):
        at_node, inflow, chance = work.at_node[cell], work.inflow[cell], work.chance[cell]
        for node in range(paths.roots, len(at_node)):
            parent = paths.parent[node]
            here = unsigned(paths.cell[cell, parent]) if moving else unsigned(cell)
            inflow[node] = at_node[parent] * work.hazard[here, paths.transition[node]]
            chance[node] += weight * inflow[node]
        at_node[: paths.roots] = 1.0
        for node in range(paths.roots, len(at_node) if any_of(ahead) else 0):
            moved, parent, root = ahead * inflow[node], paths.parent[node], paths.root[node]
            at_node[node] = moved
            at_node[parent] -= moved if parent != paths.outside else 0.0  # arrivals never run out
            before = unsigned(paths.cell[cell, parent]) if moving else unsigned(cell)
            after = unsigned(paths.cell[cell, node]) if moving else unsigned(cell)
            people = moved * counts[cell, root]
            work.counts[before, paths.state[parent]] -= people
            work.counts[after, paths.state[node]] += people
            if weighted_counts is not counts:
                weighted = moved * weighted_counts[cell, root]
                work.weighted_counts[before, paths.state[parent]] -= weighted
                work.weighted_counts[after, paths.state[node]] += weighted


def step_failure(tables: Tables, rates: Rates, law: Law, counts: Floats, now: float) -> InputError:
    """Return the error for a sub-step of length 0."""
    raise_any_fault(tables, rates, law.work.values, counts)
    graph, outputs = tables.graph, law.hazards.output
    faced = law.work.hazard * (graph.source != graph.outside)
    cell, transition = divmod(int(np.nan_to_num(faced).argmax()), len(outputs))
    if (output := outputs[transition]) < 0 or not faced[cell, transition] > MOST_HAZARD_A_DAY:
        return too_fast(MOST_HAZARD_A_DAY)
    limit = f"The stepped engines take {MOST_HAZARD_A_DAY:,.0f} a day at most. If it is meant, use events."
    return unusable(
        tables, rates, output, cell, law.work.values.layers[NOW, cell, output], now, counts, limit
    )
