"""What contact tracing knows: who infected whom.

A detection schedules the tracing of the case's infector. Each tracing then schedules that of the next person
whom the case infected, for the same time, so one event moves at most one person.
"""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper, signed
from abm.population.people import NOBODY
from ode.arrays import Array, Bools, Ints
from ode.tables.numeric import NumericModel

INFECTOR = 0  # the link with which a case's tracing starts. Real ones count from 1


class Tracer(NamedTuple):
    """Without tracing, `coverage` is 0 and the last two arrays are empty."""

    starts: Bools  # by flow, whether it detects a case
    flow: Ints  # by state, the flow that a traced person takes, or -1
    coverage: float
    delay: float
    size: Array  # of the links
    links: Array  # for each infection, its person, and the infector's previous link or 0
    cases: Array  # by person, their infector, and the link of the last infection that they caused


def new_tracer(numeric: NumericModel) -> Tracer:
    """Return a tracer who knows of nobody yet."""
    tracing, graph = numeric.tracing, numeric.graph
    on, flows = (tracing.on, tracing.flows) if tracing and numeric.tracing_coverage else ((), ())
    by_state = np.full(graph.width, -1)
    for index, name in enumerate(graph.flow_names):
        if name in flows:
            by_state[np.flatnonzero(graph.flow_source[index])] = index
    starts, empty = np.array([name in on for name in graph.flow_names]), np.zeros((0, 2), np.int32)
    size = np.ones(1, np.int64)
    return Tracer(starts, by_state, numeric.tracing_coverage, numeric.tracing_delay, size, empty, empty)


def with_space(tracer: Tracer, people: int) -> Tracer:
    """Return a tracer who has rows for so many people, and space for another link."""
    if tracer.coverage and tracer.size[0] >= len(tracer.links):
        tracer = tracer._replace(links=np.pad(tracer.links, ((0, len(tracer.links) + people + 2), (0, 0))))
    if tracer.coverage and people > len(tracer.cases):
        unknown = np.tile(np.array([NOBODY, 0], np.int32), (people - len(tracer.cases), 1))
        tracer = tracer._replace(cases=np.vstack([tracer.cases, unknown]))
    return tracer


@helper
def note_infection(tracer: Tracer, person: int, infector: int) -> None:
    """Note who infected someone, if anyone did."""
    tracer.cases[person, 0], tracer.cases[person, 1], link = infector, 0, tracer.size[0]
    if infector != NOBODY:
        tracer.links[link, 0], tracer.links[link, 1] = person, tracer.cases[infector, 1]
        tracer.cases[infector, 1], tracer.size[0] = link, link + 1


@helper
def follow_link(tracer: Tracer, case: int, link: int) -> tuple[int, int]:
    """Return whom one of a case's links leads to, who may be `NOBODY`, and their next link or 0."""
    row = tracer.cases[case] if link == INFECTOR else tracer.links[link]
    return signed(row[0]), signed(row[1])
