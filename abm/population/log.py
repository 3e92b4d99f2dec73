"""The log of where each person went and when, from which the agents' histories are worked out on demand."""

from collections.abc import Callable
from typing import Any

import numpy as np

from abm.population.people import NOBODY
from ode.arrays import Array

NO_FLOW = -1  # for an assignment, or a step from one stage to the next
TO_BE_DRAWN = -2  # in place of an infector
# From this time on, the person in this row is in this cell and state. The infector is a row too.
ENTRY = np.dtype(
    [("time", "f8"), ("row", "u4"), ("cell", "u4"), ("infector", "i4"), ("flow", "i2"), ("state", "u1")],
    align=True,
)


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

    def reserve(self, more: int) -> None:
        """Make space for so many more entries. Space that is never written to takes no memory."""
        if len(self) + more > len(self.entries):
            filled, self.entries = self.entries[: len(self)], np.empty(2 * (len(self) + more), ENTRY)
            self.entries[: len(self)] = filled

    def add(
        self, rows: Any, cells: Any, states: Any, flows: Any, times: Any = None, infectors: Any = NOBODY
    ) -> None:
        """Add an entry for one row, or for each of an array of them."""
        first, more = len(self), len(rows) if isinstance(rows, np.ndarray) else 1
        self.reserve(more)
        values = self.now if times is None else times, rows, cells, infectors, flows, states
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
