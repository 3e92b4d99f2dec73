"""The tree of paths that a person can take within one step."""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, indices, signed
from abm.hazards.bounds import Feedback, feedback_of, hazard_bounds, possible
from ode.arrays import Array, Ints
from ode.errors import InputError
from ode.tables.numeric import NumericModel
from ode.tables.rates import Rates

DEFAULT_STEP = 0.25
MOST_HAZARD_A_STEP = 0.2  # steps are split to stay within this; the law then errs by under 3e-6 a step
MOST_HAZARD_A_DAY = 20_000.0
MOST_MOVES = 4  # one Runge-Kutta step gives longer paths no probability
_MOST_GUESSED = 2.0  # a day, for the live rates together. It only limits how far chance cuts a step.
_NEGLIGIBLE = 1e-11
_MOST_PATHS = 20_000_000


class Paths(NamedTuple):
    """A tree with a root for each state and for `outside`, and a node for each path from there.

    Root n is state n's. Parents come before children, and the children of node n are
    `children[n]` up to `children[n + 1]`.
    """

    parent: Array
    children: Array
    root: Array
    state: Array  # where the path ends
    transition: Array  # its last move
    column: Ints  # where a record counts that move, or -1
    cell: Array  # by the cell where it starts and node, the cell where it ends; empty without migrations
    roots: int
    outside: int  # the root whose children are the arrivals
    gone: int
    feedback: Feedback
    leeway: float  # the factor by which sub-steps may be longer, where speed matters more
    typical_hazard: float  # like the next, with a guess at the live rates
    hazard_bound: float  # on the sum of any person's hazards, by the rates that are not live


def steps_a_day(step: float | None) -> int:
    """Return how many steps make a day, which must be a whole number."""
    step = DEFAULT_STEP if step is None else step
    if isinstance(step, int | float) and 1e-4 <= step <= 1 and abs(round(1 / step) * step - 1) < 1e-3:
        return round(1 / step)
    raise InputError(
        f"the step must divide a day evenly, such as 1, 0.5, 0.25 or 0.1 (to 0.0001), not {step}."
    )


def too_fast(hazard: float) -> InputError:
    """Return the error for a hazard that no reasonable step can follow."""
    return InputError(
        f"people move at up to {hazard:,.0f} a day, over the stepped engines' limit of "
        f"{MOST_HAZARD_A_DAY:,.0f}. Use --engine events."
    )


def paths_of(numeric: NumericModel, rates: Rates, step: float) -> Paths:
    """Return the paths that these rates make possible, leaving out the negligible long ones."""
    return rates.derived.once(f"paths {step}", lambda: _build(numeric, rates, step))


class _CellsOfPaths:
    """Follows each path from every cell, where there are migrations between them."""

    def __init__(self, numeric: NumericModel, rates: Rates, roots: int) -> None:
        self._numeric, self._where = numeric, possible(rates) if len(numeric.destination) else None
        self._cells = [np.arange(numeric.strata.cells)] * roots  # by node
        self._open = [np.ones(numeric.strata.cells, bool)] * roots  # whether it can be taken from each cell

    def add(self, node: int, transition: int) -> bool:
        """Add a node's child, unless no cell has that path. Say whether it was added."""
        if self._where is None:
            return True
        cells, migration = self._cells[node], self._numeric.graph.migration[transition]
        own = self._where[cells, transition] | (transition in self._numeric.graph.births)
        if not (still_open := self._open[node] & own).any():
            return False
        self._cells.append(self._numeric.destination[migration, cells] if migration >= 0 else cells)
        self._open.append(still_open)
        return True

    def by_cell(self) -> Array:
        """Return `Paths.cell`."""
        return indices(np.zeros((0, 0)) if self._where is None else np.transpose(self._cells))


@helper
def with_bound(paths: Paths, bound: float) -> Paths:
    """Return the same paths with another `hazard_bound`."""
    return Paths(*(paths[:-2] + (paths.typical_hazard + (bound - paths.hazard_bound), bound)))  # noqa: RUF005


@helper
def cell_at(paths: Paths, cell: int, node: int) -> int:
    """Return the cell where a path from this one ends."""
    return signed(paths.cell[cell, node]) if len(paths.cell) else signed(cell)


def _build(numeric: NumericModel, rates: Rates, step: float) -> Paths:
    graph, bounds = numeric.graph, hazard_bounds(numeric, rates)
    if bounds.total > MOST_HAZARD_A_DAY:
        raise too_fast(bounds.total)
    live = numeric.program.output_of[graph.flow] >= 0
    most = np.where(live, MOST_HAZARD_A_STEP, np.minimum(bounds.by_transition * step, MOST_HAZARD_A_STEP))
    chances = np.where(graph.from_state == graph.outside, 1.0, most).tolist()
    exits: list[list[int]] = [[] for _ in range(graph.width)]
    for transition in np.flatnonzero(possible(rates).any(axis=0)).tolist():
        exits[graph.from_state[transition]].append(transition)
    roots = graph.outside + 1
    nodes = [(state, state, state, 0, 0, 1.0) for state in range(roots)]
    children, cells = [], _CellsOfPaths(numeric, rates, roots)
    for node, (_, root, state, _, moves, chance) in enumerate(nodes):  # the list grows as it is read
        children.append(len(nodes))
        for transition in exits[state] if moves < MOST_MOVES else ():
            further = chance * chances[transition] / (moves + 1)
            if (moves < 2 or further > _NEGLIGIBLE) and cells.add(node, transition):
                nodes.append((node, root, graph.to_state[transition], transition, moves + 1, further))
        if len(nodes) * max(numeric.strata.cells, 100) > _MOST_PATHS:
            raise InputError("there are too many paths through a step. Use --engine events.")
    parent, root_of, state_of, last = (indices(column) for column in list(zip(*nodes, strict=True))[:4])
    columns = np.append(np.where(graph.counted, graph.column, -1), -1)
    return Paths(
        parent,
        indices([*children, len(nodes)]),
        root_of,
        state_of,
        last,
        columns[last],
        cells.by_cell(),
        roots,
        graph.outside,
        graph.gone,
        feedback_of(numeric, rates),
        1.0,
        min(hazard_bounds(numeric, rates, typical=True).total, bounds.total + _MOST_GUESSED),
        bounds.total,
    )
