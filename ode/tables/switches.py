"""When a rate that uses `t` jumps, and how fast it changes in between.

Runs stop at each jump, as they do at a change, so that `ifelse(t < 30, …)` is exact.
"""

from typing import Any

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError
from ode.schema.limits import MAX_REPEATS
from ode.tables.live import Live
from ode.tables.program import JUMPS
from ode.tables.rates import INSIDE

_LOOKS_A_DAY = 64
_DAYS_AT_ONCE = 2000


class Switches:
    """Scans the parts of a program that depend on the time alone.

    Attributes:
        constants: The numbers of those that these parts use.
        times: The jumps found so far.
        speed: The fastest that any part has changed between jumps, in its own range a day.
    """

    def __init__(self, live: Live) -> None:
        self._live, self._program = live, live.program
        self._steps = [register for register in live.steps if not live.program.inputs[register].states]
        self._timed = [register for register in self._steps if live.program.inputs[register].time]
        self.constants = sorted({number for x in self._timed for number in live.program.inputs[x].constants})
        self.times: set[float] = set()
        self.speed = 0.0

    def scan(self, constants: Floats, start: float, end: float) -> None:
        """Look at a span of time, under one cell's constants."""
        for first in np.arange(start, end, _DAYS_AT_ONCE):
            last = min(first + _DAYS_AT_ONCE, end)
            grid = np.linspace(first, last, int((last - first) * _LOOKS_A_DAY) + 2)
            with np.errstate(all="ignore"):
                self._scan(constants, grid)
            if len(self.times) > 2 * MAX_REPEATS:
                raise InputError(
                    f'a rate jumps with "t" more often than the limit of {2 * MAX_REPEATS:,} times.'
                )

    def _scan(self, constants: Floats, grid: Floats) -> None:
        jumps = np.zeros(0)
        for register in (x for x in self._timed if self._program.operations[x].kind in JUMPS):
            # A jump may set off another just after it, as in mod(t, 7) < 0.001.
            looks = np.union1d(grid, np.clip([jumps - INSIDE, jumps + INSIDE], grid[0], grid[-1]))
            sides = self._side(register, constants, looks)
            found = np.flatnonzero((sides[1:] != sides[:-1]) & ~np.isnan(sides[1:] - sides[:-1]))
            low, high = looks[found], looks[found + 1]
            while len(found) and (high - low).max() > INSIDE / 1000:
                middle = (low + high) / 2
                same = self._side(register, constants, middle) == sides[found]
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            jumps = np.union1d(jumps, np.round(high, 8))
        self.times.update(jumps.tolist())
        values = self._live.registers(constants, {}, grid, self._steps)
        smooth = np.searchsorted(jumps, grid[:-1] - INSIDE) == np.searchsorted(jumps, grid[1:] + INSIDE)
        for value in (values[register] for register in self._timed):
            largest = abs(value[np.isfinite(value)]).max(initial=0)
            speeds = abs(np.diff(value))[smooth] / largest / (grid[1] - grid[0])
            self.speed = max(self.speed, float(speeds[np.isfinite(speeds)].max(initial=0)))

    def _side(self, register: int, constants: Floats, times: Floats) -> Any:
        """Return, by time, a value that changes just where a register jumps."""
        values = self._live.registers(constants, {}, times, (x for x in self._steps if x <= register))
        kind, arguments = self._program.operations[register]
        return np.floor(values[arguments[0]] / values[arguments[1]]) if kind == "mod" else values[register]
