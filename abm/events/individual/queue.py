"""The event queue: whose clock is soonest.

Gibson and Bruck (2000) keep one indexed heap. This is a calendar queue (Brown 1988): an entry is appended to
the bucket for its time, and a bucket is sorted when its turn comes. So the kernel can see who is coming, and
fetch their data early. Only entries for the bucket that is under way go into a heap.

Invariants:
- Everyone whose next firing is before the last bucket's end has an entry at that time. After that, or when it
  runs out of space, the queue must be filled afresh.
- No entry is ever updated or removed early. The kernel skips one whose time is no longer its person's.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiling import helper, routine, signed, unsigned
from abm.heap import Heap, has_space, new_heap, pop_root, push
from ode.arrays import Array

_BUCKETS, _BUCKETS_A_DAY = 1024, 32
_CHUNK = 32  # entries. A bucket is a chain of chunks
_NONE = -1
_ENTRY = np.dtype([("time", "f8"), ("person", "u4"), ("target", "u4")])  # which is only a guess
_STATUS = np.dtype(
    [
        ("first", "i8"),  # the number of the first bucket, counted from day 0
        ("current", "i8"),  # the bucket that is under way, counted from that one
        ("cursor", "u8"),  # the next entry of `ready`
        ("freed", "i8"),  # the last chunk that was freed, or `_NONE`
        ("unused", "i8"),  # the first chunk that has never been used
    ]
)


class EventQueue(NamedTuple):
    """The buckets, and the current one's entries."""

    status: Array
    last: Array  # by bucket, its last entry, or `_NONE`
    entries: Array
    earlier: Array  # by chunk, the last entry of the one before it in its chain; if it is free, another
    ready: Array  # in order of time, and ending in infinity
    heap: Heap
    slices: Array  # scratch space for the sort


def new_queue(people: int) -> EventQueue:
    """Return a queue that is yet to be cleared. Memory that is never written to costs nothing."""
    chunks = 2 * people // _CHUNK + min(2 * people, _BUCKETS) + 4
    return EventQueue(
        status=np.zeros(1, _STATUS),
        last=np.empty(_BUCKETS, np.int64),
        entries=np.empty(chunks * _CHUNK, _ENTRY),
        earlier=np.empty(chunks, np.int64),
        ready=np.zeros((chunks + 2) * _CHUNK, _ENTRY),
        heap=new_heap(2 * people, np.uint32),
        slices=np.empty(chunks * _CHUNK + 2, np.uint32),
    )


@helper
def clear(queue: EventQueue, now: float) -> None:
    """Empty the queue, and start its buckets from now."""
    status = queue.status[0]
    status.first, status.current, status.cursor = int(now * _BUCKETS_A_DAY), 0, 0
    status.freed, status.unused = _NONE, 0
    queue.last[:], queue.ready[0].time, queue.heap.size[0] = _NONE, math.inf, 0


@helper
def is_usable(queue: EventQueue) -> bool:
    """Say whether the queue still has buckets, and has had space for all entries."""
    status = queue.status[0]
    return bool((status.current < _BUCKETS) & (status.unused < len(queue.earlier)) & has_space(queue.heap, 1))


@helper
def add(queue: EventQueue, time: float, person: int, target: int) -> None:
    """Add an entry, unless it is for later than the last bucket."""
    status = queue.status[0]
    bucket = int(min(time * _BUCKETS_A_DAY - status.first, _BUCKETS))
    if bucket <= status.current:
        if has_space(queue.heap, 1):
            push(queue.heap, time, person)
    elif bucket < _BUCKETS and status.unused < len(queue.earlier):
        index = queue.last[unsigned(bucket)] + 1
        if not index % _CHUNK:
            chunk = status.freed
            if chunk == _NONE:
                chunk, status.unused = status.unused, status.unused + 1
            else:
                status.freed = queue.earlier[chunk]
            queue.earlier[chunk], index = index - 1, chunk * _CHUNK
        entry, queue.last[unsigned(bucket)] = queue.entries[unsigned(index)], index
        entry.time, entry.person, entry.target = time, person, target


@helper
def next_time(queue: EventQueue, until: float) -> float:
    """Return the soonest time. If that is after `until`, it may return infinity."""
    status = queue.status[0]
    while True:
        time = min(queue.ready[status.cursor].time, queue.heap.time[1] if queue.heap.size[0] else math.inf)
        if time < math.inf or status.first + status.current + 1 > until * _BUCKETS_A_DAY:
            return float(time)
        status.current += 1
        if status.current >= _BUCKETS:
            return math.inf
        if queue.last[status.current] != _NONE:
            _sort_bucket(queue)


@helper
def pop(queue: EventQueue, time: float) -> int:
    """Remove the entry at `next_time`, and return its person."""
    status = queue.status[0]
    if queue.ready[status.cursor].time != time:
        return pop_root(queue.heap)
    status.cursor += unsigned(1)
    return signed(queue.ready[status.cursor - unsigned(1)].person)


@helper
def coming(queue: EventQueue, ahead: int) -> tuple[int, int]:
    """Return the person and the likely target of an entry that is so far ahead; or any others."""
    entry = queue.ready[queue.status[0].cursor + unsigned(ahead)]
    return signed(entry.person), signed(entry.target)


@routine
def _sort_bucket(queue: EventQueue) -> None:
    """Put the current bucket in `ready`: by slices of time, of about one entry each, then by insertion."""
    status, ready, slices = queue.status[0], queue.ready, queue.slices
    size, last = 0, queue.last[status.current]
    while last != _NONE:
        size, last = size + last % _CHUNK + 1, queue.earlier[last // _CHUNK]
    start = float(status.first + status.current)
    slices[: size + 2] = 0
    last = queue.last[status.current]
    while last != _NONE:
        for entry in queue.entries[last - last % _CHUNK : last + 1]:
            slices[unsigned((entry.time * _BUCKETS_A_DAY - start) * size) + unsigned(1)] += 1
        last = queue.earlier[last // _CHUNK]
    for index in range(size):
        slices[index + 1] += slices[index]
    last = queue.last[status.current]
    while last != _NONE:
        for entry in queue.entries[last - last % _CHUNK : last + 1]:
            own = unsigned((entry.time * _BUCKETS_A_DAY - start) * size)
            ready[slices[own]] = entry
            slices[own] += 1
        chunk, last = last // _CHUNK, queue.earlier[last // _CHUNK]
        queue.earlier[chunk], status.freed = status.freed, chunk
    for index in range(1, size):
        slot = unsigned(index)
        time, person, target = ready[slot].time, ready[slot].person, ready[slot].target
        while slot and ready[slot - unsigned(1)].time > time:
            ready[slot], slot = ready[slot - unsigned(1)], slot - unsigned(1)
        ready[slot].time, ready[slot].person, ready[slot].target = time, person, target
    status.cursor, ready[size].time = 0, math.inf
