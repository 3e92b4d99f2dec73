"""The log of who moved when, and who infected them."""

from typing import NamedTuple

import numpy as np

from abm.compiling import helper
from ode.arrays import Array, Floats
from ode.errors import InputError

MAX_LINES = 100_000_000


def require_short(rows: int) -> None:
    """Refuse a line list that has passed its limit."""
    if rows > MAX_LINES:
        raise InputError(f"the line list passes {MAX_LINES:,} rows. Use fewer people or days.")


class Lines(NamedTuple):
    """Growing columns, of which the first `size[0]` rows are filled. With no rows, nothing is logged."""

    size: Array
    time: Floats
    person: Array
    flow: Array
    infector: Array
    earlier: Array  # for tracing: the infector's previous row of this kind

    @classmethod
    def empty(cls, rows: int) -> "Lines":
        """Return a log with this many free rows."""
        return cls(np.zeros(1, np.int64), np.zeros(rows), *np.zeros((4, rows), np.int32))

    def filled(self) -> list[Array]:
        """Return the person, time, flow and infector of each move."""
        return [column[: self.size[0]] for column in (self.person, self.time, self.flow, self.infector)]

    def reserved(self, rows: int) -> "Lines":
        """Return this log with at least so many free rows, unless it is switched off."""
        if not 0 < len(self.time) < self.size[0] + rows:
            return self
        require_short(self.size[0])
        more = max(rows, len(self.time) // 2)
        return Lines(self.size, *(np.concatenate([old, np.zeros(more, old.dtype)]) for old in self[1:]))


@helper
def add_line(lines: Lines, time: float, person: int, flow: int, infector: int) -> None:
    """Log a move, if the log is on."""
    if len(lines.time):
        row = lines.size[0]
        lines.time[row], lines.person[row] = time, person
        lines.flow[row], lines.infector[row] = flow, infector
        lines.size[0] += 1
