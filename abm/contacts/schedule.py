"""Events that are set for a time. Unlike firing times, they have no rate, and are never drawn again."""

import math

from abm.compiling import helper, signed
from abm.heap import Heap, pop_root, push

TAKE_FLOW, TRACE = 126, 127  # what an event is. A lower number stands for a change in that layer
EVENTS_A_MOVE = 64  # the space that is kept free, for the events that one move may lead to
_BITS = 28  # for each of an event's two numbers
_MASK = (1 << _BITS) - 1


@helper
def schedule(events: Heap, time: float, what: int, person: int, other: int) -> None:
    """Set an event for a person. `other` is a second person, or whatever else the event needs."""
    push(events, time, (signed(what) << 2 * _BITS) | (signed(person) << _BITS) | signed(other))


@helper
def next_scheduled(events: Heap) -> float:
    """Return the soonest event's time, or infinity."""
    return float(events.time[1]) if events.size[0] else math.inf


@helper
def pop_scheduled(events: Heap) -> tuple[int, int, int]:
    """Remove the soonest event, and return what it is, its person and its other number."""
    packed = pop_root(events)
    return packed >> 2 * _BITS, (packed >> _BITS) & _MASK, packed & _MASK
