"""The tree of paths that a person can take within one step."""

from typing import NamedTuple

import numpy as np

from abm.compiling import indices
from ode.arrays import Array, Floats, Ints
from ode.errors import InputError
from ode.tables.tables import Rates, Tables

DEFAULT_STEP = 0.25
MOST_HAZARD_A_STEP = 0.2  # steps are split to stay within this; the law then errs by under 3e-6 a step
MOST_HAZARD_A_DAY = 20_000.0
_MOST_MOVES = 4  # one Runge-Kutta step gives longer paths no probability
_NEGLIGIBLE = 1e-11
_MOST_PATHS = 20_000_000


class Feedback(NamedTuple):
    """A row for each set of states whose people raise the hazards of others."""

    sources: Floats  # by state, whether it is in the set
    driven: Floats  # by transition, whether the set drives it
    feeding: Floats  # by transition, whether it leads into the set


class Paths(NamedTuple):
    """A tree with a root for each state and for `outside`, and a node for each path from there.

    Parents come before children, and the children of node n are `children[n]` up to `children[n + 1]`.
    """

    parent: Array
    children: Array
    root: Array
    state: Array  # where the path ends
    transition: Array  # its last move
    column: Ints  # where a record counts that move, or -1
    contact: Ints  # by transition, as in `Graph`
    per: Floats  # by transition and state, as in `Graph`
    breeds: Array  # the transitions that have a `per`
    rate: Floats
    weight: Floats
    pace: float  # a bound on any person's hazard of moving
    source: Array  # by transition, as in `Graph`
    feedback: Feedback


def steps_a_day(step: float | None) -> int:
    """Return how many steps make a day, which must be a whole number."""
    step = DEFAULT_STEP if step is None else step
    if isinstance(step, int | float) and 1e-4 <= step <= 1 and abs(round(1 / step) * step - 1) < 1e-3:
        return round(1 / step)
    raise InputError(
        f"the step must divide a day evenly, such as 1, 0.5, 0.25 or 0.1 (to 0.0001), not {step}."
    )


def hazard_bounds(tables: Tables, rate: Floats, weight: Floats) -> tuple[Floats, float]:
    """Return the largest hazard of each transition, and of moving at all, if every contact is a source."""
    graph, strata = tables.graph, tables.strata
    crowding = strata.density if strata.travel is None else strata.travel @ strata.density
    contacts = np.outer(strata.contacts.sum(axis=1), crowding).reshape(-1, 1)
    force = np.hstack([contacts * weight.max(axis=(0, 2), initial=0), np.ones_like(contacts)])
    hazard = rate * force[:, graph.contact] * ((graph.source != graph.outside) | graph.per.any(axis=1))
    leaving = hazard @ np.eye(graph.states + 1)[graph.source]
    return hazard.max(axis=0), float(leaving.max())


def too_fast(pace: float) -> InputError:
    """Return the error for a hazard that no reasonable step can follow."""
    return InputError(
        f"people move at up to {pace:,.0f} a day, over the stepped engines' limit of "
        f"{MOST_HAZARD_A_DAY:,.0f}. Use --engine events or --engine ode."
    )


def paths_of(tables: Tables, rates: Rates, step: float) -> Paths:
    """Return the paths that these rates make possible, leaving out the negligible long ones."""
    if (key := f"paths {step}") not in rates.derived:
        rates.derived[key] = _build(tables, rates, step)
    return rates.derived[key]  # type: ignore[no-any-return]


def _build(tables: Tables, rates: Rates, step: float) -> Paths:
    graph = tables.graph
    bounds, pace = hazard_bounds(tables, rates.rate, rates.weight)
    if pace > MOST_HAZARD_A_DAY:
        raise too_fast(pace)
    chances = np.where(
        graph.source == graph.outside, 1.0, np.minimum(bounds * step, MOST_HAZARD_A_STEP)
    ).tolist()
    exits: list[list[int]] = [[] for _ in range(graph.states + 2)]
    for transition in np.flatnonzero(rates.rate.any(axis=0)).tolist():
        exits[graph.source[transition]].append(transition)
    nodes = [(state, state, state, 0, 0, 1.0) for state in range(graph.states + 1)]
    children = []
    for node, (_, root, state, _, moves, chance) in enumerate(nodes):  # the list grows as it is read
        children.append(len(nodes))
        for transition in exits[state] if moves < _MOST_MOVES else ():
            further = chance * chances[transition] / (moves + 1)
            if moves < 2 or further > _NEGLIGIBLE:
                nodes.append((node, root, graph.target[transition], transition, moves + 1, further))
        if len(nodes) * max(tables.strata.cells, 100) > _MOST_PATHS:
            raise InputError(
                "there are too many paths through a step. Use a smaller --step, or --engine events."
            )
    parent, root_of, state_of, last = (indices(column) for column in list(zip(*nodes, strict=True))[:4])
    columns = np.append(np.where(graph.counted, graph.states + graph.flow, -1), -1)
    return Paths(
        parent,
        indices([*children, len(nodes)]),
        root_of,
        state_of,
        last,
        columns[last],
        graph.contact,
        graph.per.astype(float),
        indices(np.flatnonzero(graph.per.any(axis=1))),
        rates.rate,
        rates.weight,
        pace,
        indices(graph.source),
        _feedback(tables, rates),
    )


def _feedback(tables: Tables, rates: Rates) -> Feedback:
    graph = tables.graph
    weighed = np.vstack([rates.weight.any(axis=0), np.zeros(graph.states, bool)])
    drivers = (weighed[graph.contact] | graph.per) & (rates.rate.max(axis=0) > 0)[:, None]
    sources = np.unique(drivers[drivers.any(axis=1)], axis=0)
    within = np.pad(sources, ((0, 0), (0, 2)))
    masks = (
        sources,
        (sources[:, None] == drivers).all(axis=2),
        within[:, graph.target] & ~within[:, graph.source],
    )
    return Feedback(*(np.ascontiguousarray(mask, dtype=float) for mask in masks))
