"""What contact tracing knows: who infected whom. People go by their numbers, as rows are reused.

A detection schedules the tracing of the case's infector. Each tracing then schedules that of the next person
whom the case infected, for the same time, so one event moves at most one person.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper, signed
from abm.contacts.schedule import TRACE, schedule
from abm.events.individual.clocks import personal_bits
from abm.heap import Heap
from abm.population.line_list import require_short
from abm.population.log import NO_FLOW, Move
from abm.population.people import NOBODY
from abm.splitmix import uniform_at
from ode.arrays import Array, Bools, Ints
from ode.tables.numeric import NumericModel

_INFECTOR = 0  # the link with which a case's tracing starts. Real ones count from 1
_LINK = np.dtype([("person", "i4"), ("next", "i4")])  # an infection, and its infector's previous link or 0
# A case's own link is to their infector, and its `next` is the last infection that they caused.
_CASE = np.dtype([("person", "i4"), ("next", "i4"), ("row", "i4"), ("infections", "i4")])


class Tracer(NamedTuple):
    """Without tracing, `coverage` is 0 and the last two arrays are empty."""

    starts: Bools  # by flow, whether it detects a case
    flow: Ints  # by state, the flow that a traced person takes, or `NO_FLOW`
    coverage: float
    delay: float
    size: Array  # of the links
    links: Array
    cases: Array  # by number


def new_tracer(numeric: NumericModel) -> Tracer:
    """Return a tracer who knows of nobody yet."""
    tracing, graph = numeric.tracing, numeric.graph
    on, flows = (tracing.on, tracing.flows) if tracing else ((), ())
    by_state = np.full(graph.width, NO_FLOW)
    for index, name in enumerate(graph.flow_names):
        if name in flows:
            by_state[np.flatnonzero(graph.flow_source[index])] = index
    starts = np.array([name in on for name in graph.flow_names])
    empty = np.ones(1, np.int64), np.zeros(0, _LINK), np.zeros(0, _CASE)
    return Tracer(starts, by_state, numeric.tracing_coverage, numeric.tracing_delay, *empty)


def with_space(tracer: Tracer, people: int) -> Tracer:
    """Return a tracer who has space for so many numbers of people, and for another link."""
    if not tracer.coverage:
        return tracer
    require_short(max(tracer.size[0], people))
    if tracer.size[0] >= len(tracer.links):
        tracer = tracer._replace(
            links=np.append(tracer.links, np.zeros(len(tracer.links) + people + 2, _LINK))
        )
    if people > len(tracer.cases):
        unknown = np.zeros(people - len(tracer.cases) // 2, _CASE)
        unknown["person"] = NOBODY
        tracer = tracer._replace(cases=np.append(tracer.cases, unknown))
    return tracer


@helper
def note_move(tracer: Tracer, events: Heap, number: Array, move: Move, infection: bool, now: float) -> None:
    """Note who infected someone, if their move is an infection, and trace them if it is a detection."""
    case = tracer.cases[number[move.row]]
    if infection:
        case.person, case.next, case.row, case.infections = NOBODY, 0, move.row, case.infections + 1
    if infection and move.infector != NOBODY:
        source, link = tracer.cases[number[move.infector]], tracer.links[tracer.size[0]]
        case.person, source.row = number[move.infector], move.infector
        link.person, link.next, source.next = number[move.row], source.next, tracer.size[0]
        tracer.size[0] += 1
    if tracer.starts[move.flow]:
        schedule(events, now + tracer.delay, TRACE, number[move.row], _INFECTOR)


@helper
def trace(tracer: Tracer, events: Heap, number: Array, seed: Any, case: int, link: int, now: float) -> int:
    """Try one of a case's links, and schedule the next. Return the row that is reached, or `NOBODY`."""
    other, further = tracer.cases[case].person, tracer.cases[case].next
    if link != _INFECTOR:
        other, further = tracer.links[link].person, tracer.links[link].next
    if further:
        schedule(events, now, TRACE, case, further)
    if other == NOBODY or number[tracer.cases[other].row] != other:
        return NOBODY
    pair = personal_bits(seed, case) + personal_bits(seed, other) * np.uint64(3)
    found = uniform_at(pair, tracer.cases[case].infections) < tracer.coverage
    return signed(tracer.cases[other].row) if found else NOBODY
