"""The log of where each person went and when, from which the agents' histories are worked out on demand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abm.compiling import helper
from abm.population.people import NOBODY
from ode.arrays import Array

NO_FLOW = -1  # for an assignment, or a step from one stage to the next
NO_LAYER = -1
TO_BE_DRAWN = -2  # in place of an infector
# From this time on, the person in this row is in this cell and state. The infector is a row too.
ENTRY = np.dtype(
    {
        "names": ["time", "row", "cell", "infector", "flow", "state", "layer"],
        "formats": ["f8", "u4", "u4", "i4", "i2", "u1", "i1"],
    },
    align=True,
)


class Move(NamedTuple):
    """One person's move: the fields of an entry, but for its time."""

    row: int
    cell: int
    infector: int
    flow: int
    state: int
    layer: int


class Entries(NamedTuple):
    """A log in the form that kernels write to. If it has no space at all, nothing is logged."""

    entries: Array
    size: Array


@helper
def add_entry(log: Entries, time: float, move: Move) -> None:
    """Log a move, if the log is on."""
    if len(log.entries):
        entry = log.entries[log.size[0]]
        entry.time, entry.row, entry.cell, entry.infector = time, move.row, move.cell, move.infector
        entry.flow, entry.state, entry.layer = move.flow, move.state, move.layer
        log.size[0] += 1


class Log:
    """The entries that have yet to be read. One person's are in order of time, but not everyone's.

    Attributes:
        entries: The first `size[0]` are filled. Kernels add to them.
        now: The time of whatever is done from Python.
        flush: Has the log's reader catch up. Call it before a change that would alter the entries' meaning.
    """

    def __init__(self) -> None:
        self.entries, self.size, self.now = np.empty(0, ENTRY), np.zeros(1, np.int64), 0.0
        self.flush: Callable[[], object] = self.take

    def __len__(self) -> int:
        return int(self.size.item(0))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "entries": self.entries[: len(self)]}

    def reserve(self, more: int) -> Entries:
        """Make space for so many more entries. Space that is never written to takes no memory."""
        if len(self) + more > len(self.entries):
            filled, self.entries = self.entries[: len(self)], np.empty(2 * (len(self) + more), ENTRY)
            self.entries[: len(self)] = filled
        return Entries(self.entries, self.size)

    def add(self, rows: Any, cells: Any, states: Any, flow: int) -> None:
        """Add an entry for one row, or for each of an array of them."""
        first, more = len(self), len(rows) if isinstance(rows, np.ndarray) else 1
        self.reserve(more)
        values = self.now, rows, cells, NOBODY, flow, states, NO_LAYER
        if isinstance(rows, np.ndarray):
            for name, column in zip(ENTRY.names or (), values, strict=True):
                self.entries[name][first : first + more] = column
        else:
            self.entries[first] = values
        self.size[0] = first + more

    def take(self) -> Array:
        """Return the entries, and empty the log."""
        entries, self.size[0] = self.entries[: len(self)], 0
        return in_order(entries)


def in_order(entries: Array) -> Array:
    """Return a copy of some entries, in order of time."""
    return entries[np.argsort(entries["time"], kind="stable")]
