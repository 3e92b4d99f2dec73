"""What contact tracing knows: who infected whom, and which detected case is traced next.

Tracing follows the line list at a fixed delay, so the cases come due in the list's order and need no queue.
Each person's infections of others are a linked list through the line list's rows, latest first.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper
from abm.events.line_list import Lines
from abm.population.people import NOBODY
from ode.arrays import Array, Bools, Ints
from ode.tables.numeric import NumericModel


class Tracer(NamedTuple):
    """Without tracing, `coverage` is 0 and the arrays by person are empty."""

    starts: Bools  # by flow, whether it detects a case
    flow: Ints  # by state, the flow that a traced person takes, or -1
    coverage: float
    delay: float
    cursor: Array  # the next row of the line list to look at
    infector: Array  # by person
    latest: Array  # by person, the row of the last infection that they caused


def new_tracer(numeric: NumericModel, people: int) -> Tracer:
    """Return a tracer who knows of no infection yet."""
    tracing, graph = numeric.tracing, numeric.graph
    on, flows = (tracing.on, tracing.flows) if tracing else ((), ())
    by_state = np.full(graph.width, -1)
    for index, name in enumerate(graph.flow_names):
        if name in flows:
            by_state[np.flatnonzero(graph.flow_source[index])] = index
    starts = np.array([name in on for name in graph.flow_names])
    links = np.full((2, people if numeric.tracing_coverage else 0), NOBODY, np.int32)
    return Tracer(
        starts, by_state, numeric.tracing_coverage, numeric.tracing_delay, np.zeros(1, np.int64), *links
    )


def with_more_people(tracer: Tracer, people: int) -> Tracer:
    """Return a tracer who also has rows for so many newcomers."""
    blank = np.full(people if tracer.coverage else 0, NOBODY, np.int32)
    return tracer._replace(infector=np.append(tracer.infector, blank), latest=np.append(tracer.latest, blank))


@helper
def note_infection(tracer: Tracer, lines: Lines, person: int, infector: int) -> None:
    """Note an infection, just before it is added to the line list."""
    if tracer.coverage > 0:
        tracer.infector[person], tracer.latest[person] = infector, NOBODY
        if infector != NOBODY:
            lines.earlier[lines.size[0]] = tracer.latest[infector]
            tracer.latest[infector] = lines.size[0]


@helper
def next_tracing(tracer: Tracer, lines: Lines) -> float:
    """Move the cursor on to the next detection, and return when it is traced; or infinity."""
    while tracer.coverage > 0 and tracer.cursor[0] < lines.size[0]:
        if tracer.starts[lines.flow[tracer.cursor[0]]]:
            return float(lines.time[tracer.cursor[0]] + tracer.delay)
        tracer.cursor[0] += 1
    return math.inf


@helper
def count_contacts(tracer: Tracer, lines: Lines, case: int) -> int:
    """Return how many people a case infected, and one for their infector."""
    count, row = 1, tracer.latest[case]
    while row != NOBODY:
        count, row = count + 1, lines.earlier[row]
    return count
