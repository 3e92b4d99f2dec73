"""The general kernel's agenda: who is due before the end of the interval, soonest first.

Those known at the start are sorted once, so the loop can see who is coming and fetch their data early.
Those who become due later go into a small binary heap.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, signed, unsigned
from ode.arrays import Array, Floats

_BLOCK = 64
_CROWDED = 32


class Entries(NamedTuple):
    """Times and people, with one counter."""

    mark: Array
    time: Floats
    person: Array


class Agenda(NamedTuple):
    """`known` is sorted, read from its mark, and ends in infinity. `heap` has entries 1 to its mark."""

    known: Entries
    heap: Entries
    buckets: Array


def new_agenda(people: int) -> Agenda:
    """Return an empty agenda. Memory that is never written to costs nothing."""
    known, heap = (
        Entries(np.zeros(1, np.int64), np.empty(people + 64), np.zeros(people + 64, np.uint32))
        for _ in range(2)
    )
    return Agenda(known, heap, np.empty(people + 2, np.uint32))


@helper
def draw_up(agenda: Agenda, soonest: Floats, now: float, end: float) -> None:
    """List everyone who is due before `end`, by a bucket sort."""
    known, found, buckets, size = agenda.known, agenda.heap, agenda.buckets, 0
    for first in range(0, len(soonest), _BLOCK):
        block, due = soonest[first : first + _BLOCK], 0
        for index in range(len(block)):  # a quick look, which the processor does many at a time
            due += block[index] < end
        for index in range(len(block) if due else 0):
            found.time[unsigned(size)], found.person[unsigned(size)] = block[index], first + index
            size += block[index] < end
    scale = (size - 0.5) / (end - now)
    buckets[: size + 1] = 0
    for entry in range(size):
        buckets[int((found.time[entry] - now) * scale) + 1] += 1
    for bucket in range(size):
        buckets[bucket + 1] += buckets[bucket]
    for entry in range(size):
        bucket = int((found.time[entry] - now) * scale)
        known.time[buckets[bucket]], known.person[buckets[bucket]] = found.time[entry], found.person[entry]
        buckets[bucket] += 1
    # Very fast rates crowd the first buckets, where insertion would be slow: those go to the heap.
    found.mark[0], known.mark[0], known.time[size] = 0, 0, math.inf
    for bucket in range(size):
        if buckets[bucket] - known.mark[0] <= _CROWDED:
            break
        for entry in range(known.mark[0], buckets[bucket]):
            push(found, known.time[entry], known.person[entry])
        known.mark[0] = buckets[bucket]
    for entry in range(known.mark[0] + 1, size):
        time, who, slot = known.time[entry], known.person[entry], entry
        while slot > known.mark[0] and known.time[slot - 1] > time:
            known.time[slot], known.person[slot] = known.time[slot - 1], known.person[slot - 1]
            slot -= 1
        known.time[slot], known.person[slot] = time, who


@helper
def next_time(agenda: Agenda) -> float:
    """Return the soonest time, or infinity."""
    return float(
        min(agenda.known.time[agenda.known.mark[0]], agenda.heap.time[1] if agenda.heap.mark[0] else math.inf)
    )


@helper
def take(agenda: Agenda, time: float) -> int:
    """Remove the entry at `next_time`, and return its person."""
    known = agenda.known
    if known.time[known.mark[0]] == time:
        known.mark[0] += 1
        return signed(known.person[known.mark[0] - 1])
    person = signed(agenda.heap.person[1])
    _pop(agenda.heap)
    return person


@helper
def _rise(heap: Entries, start: int, time: float, person: int) -> None:
    node = unsigned(start)
    while node > 1 and heap.time[node >> unsigned(1)] > time:
        parent = node >> unsigned(1)
        heap.time[node], heap.person[node] = heap.time[parent], heap.person[parent]
        node = parent
    heap.time[node], heap.person[node] = time, person


@helper
def push(heap: Entries, time: float, person: int) -> None:
    """Add an entry to the heap."""
    heap.mark[0] += 1
    _rise(heap, heap.mark[0], time, person)


@helper
def _pop(heap: Entries) -> None:
    """Remove the soonest entry. The hole sinks to a leaf, which needs no unpredictable branch."""
    last, node = unsigned(heap.mark[0]), unsigned(1)
    while node + node < last:
        child = node + node + unsigned(heap.time[node + node + unsigned(1)] < heap.time[node + node])
        heap.time[node], heap.person[node] = heap.time[child], heap.person[child]
        node = child
    heap.mark[0] -= 1
    _rise(heap, signed(node), heap.time[last], heap.person[last])
