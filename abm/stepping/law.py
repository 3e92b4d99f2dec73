"""The step law: the chance of each path through a step, given who is where at its start.

One person is a Markov chain whose hazards Q depend on the counts x, as in the mean-field limit of Kurtz
(1970). Kolmogorov's forward equation dP/dt = P·Q(x(t)), with x(t) = x(0)·P(t), is integrated over the tree of
paths by one classical Runge-Kutta step. x(0) is the population's present, random state. The time and the
environment go through the same step.

An engine calls `begin_step`. Then, for each sub-step, it calls `begin_substep` and `set_path_chances`, and
draws people's paths.

Invariants:
- A sub-step is so short that nobody's hazards, summed, times its length can pass `MOST_HAZARD_A_STEP`. Only
  the particle filter has `leeway`, of up to twice that. Live rates also halve it until they bend little.
- The chances depend only on the counts at its start, so people can then be drawn in any order.
- A number may be `Lanes`, one for each of several runs. A lane whose sub-step has no length stands still.
- Nothing here reads the ODE's solution or shares its code, so the agreement of the two is evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, signed, unsigned
from abm.hazards import continuous
from abm.hazards.definition import Hazards, set_hazards
from abm.hazards.live import FAULT, LONGEST, NOW, Values, evaluate, new_values, raise_any_fault, set_interval
from abm.hazards.mixing import Presence, new_presence
from abm.lanes import any_of, where
from abm.stepping.few import MOST_CUTS, steps_for_chance
from abm.stepping.paths import MOST_HAZARD_A_DAY, MOST_HAZARD_A_STEP, Paths, too_fast
from ode.arrays import Floats
from ode.errors import InputError
from ode.tables.faults import unusable
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates

_SLOPE_WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Work(NamedTuple):
    """The law's answer, and its scratch space."""

    chance: Floats  # by cell and node: the chance of taking that path, and perhaps going further
    propensity: Floats  # by transition, the moves a day at the start of the sub-step
    on_path: Floats  # by node, for those who draw: one cell's people who take that path
    # The rest are at one slope of the Runge-Kutta step.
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


def new_work(numeric: NumericModel, paths: Paths) -> Work:
    """Return scratch space of the right size."""
    graph, cells = numeric.graph, numeric.strata.cells
    chance, at_node, inflow = np.zeros((3, cells, len(paths.parent)))
    counts, weighted_counts = np.zeros((2, cells, graph.width))
    propensity, hazard = np.zeros(len(graph.from_state)), np.zeros((cells, len(graph.from_state)))
    presence = new_presence(numeric)
    on_path, values = np.zeros(len(paths.parent)), new_values(numeric)
    return Work(
        chance, propensity, on_path, at_node, inflow, counts, weighted_counts, hazard, presence, values
    )


@helper
def begin_step(work: Work, start: float, end: float) -> None:
    """Start on a step, with nothing carried over from the last."""
    set_interval(work.values, start, end)
    work.values.status[LONGEST] = math.inf


@helper
def begin_substep(
    law: Law, counts: Floats, weighted_counts: Floats, now: float, remaining: float, by_chance: bool
) -> float:
    """Set the hazards and propensities for now. Return the sub-step's length, or 0 if they cannot be used.

    Args:
        law: The rates, the tree and the scratch space.
        counts: People by cell and state.
        weighted_counts: The same, with each person weighted by their infectiousness.
        now: The time.
        remaining: The time left in the step.
        by_chance: Whether the people are whole and move by chance.
    """
    hazards, paths, work = law
    if hazards.any_live:
        evaluate(hazards.code, work.values, counts, now, signed(NOW), signed(-1))
    live = work.values.outputs[NOW]
    largest = set_hazards(hazards, live, counts, weighted_counts, work.presence, work.hazard)
    fastest = max(paths.hazard_bound, largest)
    for transition in range(len(work.propensity)):
        total = 0.0
        for cell in range(len(counts)):
            total += counts[cell, hazards.from_state[transition]] * work.hazard[cell, transition]
        work.propensity[transition] = total
    # Each of three rules may ask for more sub-steps a day: the fastest hazard, live rates, and few sources.
    substeps = fastest * (1 / MOST_HAZARD_A_STEP / min(paths.leeway, 2.0))
    if hazards.any_live:
        substeps = max(substeps, 1 / min(work.values.status[LONGEST], hazards.code.longest_step))
    if by_chance:
        wanted = steps_for_chance(paths, counts, len(hazards.mixing.density), work.propensity)
        most = MOST_CUTS / MOST_HAZARD_A_STEP * max(fastest, paths.typical_hazard)
        substeps = max(substeps, min(wanted, most) * (1 / paths.leeway))
    usable = (work.values.status[FAULT] == 0) & (fastest <= MOST_HAZARD_A_DAY)
    return float(where(usable, continuous.equal_part(remaining, 1 / substeps), 0.0))


@helper
def set_path_chances(law: Law, counts: Floats, weighted_counts: Floats, now: float, length: float) -> float:
    """Set `work.chance` for the sub-step that has begun, and return its length.

    With live rates, halve it until it is short enough, and take the environment in `counts` through it.
    """
    retry, too_long = False, length > 0
    while True:
        largest = _runge_kutta(law, counts, weighted_counts, now, length, retry)
        if not law.hazards.any_live:
            return length
        too_long = _still_too_long(law, counts, length, largest, too_long)
        if not any_of(too_long):
            continuous.finish_environment(law.hazards.code, law.work.values, counts, length)
            return length
        length, retry = where(too_long, length / 2, length), True


@helper
def _still_too_long(law: Law, counts: Floats, length: float, largest: float, on_trial: bool) -> bool:
    """Say whether a sub-step that is `on_trial` met a sudden high hazard, or live rates that bend much."""
    status = law.work.values.status
    before = status[LONGEST]
    sudden = (largest * length > 2 * MOST_HAZARD_A_STEP) & (length > continuous.SHORTEST_FOR_ACCURACY)
    refused = sudden | (continuous.accept_step(law.hazards.code, law.work.values, counts, length) == 0)
    status[LONGEST] = where(on_trial, where(sudden, length / 2, status[LONGEST]), before)
    return on_trial & refused


@helper
def _runge_kutta(
    law: Law, counts: Floats, weighted_counts: Floats, now: float, length: float, retry: bool
) -> float:
    """Set `work.chance` from four slopes, and return the largest hazard met.

    The first slope has the hazards that `begin_substep` set, unless this is a `retry`.
    """
    hazards, paths, work = law
    (cells, nodes), largest = work.chance.shape, 0.0
    weighted = work.counts if weighted_counts is counts else work.weighted_counts
    for cell in range(cells):
        for root in range(paths.roots):
            work.at_node[cell, root] = work.chance[cell, root] = 1.0
        for node in range(paths.roots, nodes):
            work.at_node[cell, node] = work.chance[cell, node] = 0.0
    if retry:
        _copy_counts(work, counts, weighted_counts)
    for slope in range(4):
        if slope and hazards.any_live:
            continuous.evaluate_ahead(hazards.code, work.values, work.counts, now, length, slope)
        if slope or retry:
            live = work.values.outputs[slope]
            highest = set_hazards(hazards, live, work.counts, weighted, work.presence, work.hazard)
            largest = max(largest, highest)
        weight, ahead = length * _SLOPE_WEIGHT[slope], length * continuous.NEXT_SLOPE_AT[slope]
        if slope < 3 or len(paths.cell):
            _copy_counts(work, counts, weighted_counts)
        if len(paths.cell):  # each branch is compiled on its own, and the second then looks up no cells
            _add_slope(law, counts, weighted_counts, weight, ahead, True)
        else:
            _add_slope(law, counts, weighted_counts, weight, ahead, False)
        if hazards.any_live:
            continuous.set_environment_ahead(hazards.code, work.values, counts, work.counts, ahead, slope)
    return largest


@helper
def _copy_counts(work: Work, counts: Floats, weighted_counts: Floats) -> None:
    """Set the work's counts to these. With migrations, the last slope leaves them so."""
    for cell in range(len(counts)):
        for state in range(counts.shape[1]):
            work.counts[cell, state] = counts[cell, state]
        for state in range(0 if weighted_counts is counts else counts.shape[1]):
            work.weighted_counts[cell, state] = weighted_counts[cell, state]


@helper
def _add_slope(
    law: Law, counts: Floats, weighted_counts: Floats, weight: float, ahead: float, migrations: bool
) -> None:
    """Add one slope of the forward equation to the chances, with this `weight`.

    Then set the chances and the counts for the next slope: where this one would lead, `ahead` of the start.
    """
    _, paths, work = law
    for cell in range(len(counts)):
        at_node, inflow, chance = work.at_node[cell], work.inflow[cell], work.chance[cell]
        for node in range(paths.roots, len(at_node)):
            parent = paths.parent[node]
            here = unsigned(paths.cell[cell, parent]) if migrations else unsigned(cell)
            inflow[node] = at_node[parent] * work.hazard[here, paths.transition[node]]
            chance[node] += weight * inflow[node]
        at_node[: paths.roots] = 1.0
        for node in range(paths.roots, len(at_node) if any_of(ahead) else 0):
            moved, parent, root = ahead * inflow[node], paths.parent[node], paths.root[node]
            at_node[node] = moved
            at_node[parent] -= moved if parent != paths.outside else 0.0  # arrivals never run out
            before = unsigned(paths.cell[cell, parent]) if migrations else unsigned(cell)
            after = unsigned(paths.cell[cell, node]) if migrations else unsigned(cell)
            people = moved * counts[cell, root]
            work.counts[before, paths.state[parent]] -= people
            work.counts[after, paths.state[node]] += people
            if weighted_counts is not counts:
                weighted = moved * weighted_counts[cell, root]
                work.weighted_counts[before, paths.state[parent]] -= weighted
                work.weighted_counts[after, paths.state[node]] += weighted


def step_failure(numeric: NumericModel, rates: Rates, law: Law, counts: Floats, now: float) -> InputError:
    """Return the error for a sub-step of length 0."""
    raise_any_fault(numeric, rates, law.work.values, counts)
    graph, outputs = numeric.graph, law.hazards.output
    faced = law.work.hazard * (graph.from_state != graph.outside)
    cell, transition = divmod(int(np.nan_to_num(faced).argmax()), len(outputs))
    if (output := outputs[transition]) < 0 or not faced[cell, transition] > MOST_HAZARD_A_DAY:
        return too_fast(MOST_HAZARD_A_DAY)
    limit = f"The stepped engines take {MOST_HAZARD_A_DAY:,.0f} a day at most. If it is meant, use events."
    value = law.work.values.outputs[NOW, cell, output]
    return unusable(numeric, rates, output, cell, value, now, counts, limit)
