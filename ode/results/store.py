"""Keeping any number of runs in bounded memory: past a size, they go to a temporary file."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ode.arrays import Floats
from ode.machine.writing import writing

MEMORY_BYTES = 32_000_000
_REMEDY = "Make room in the folder for temporary files, or set TMPDIR to another."


class RunStore:
    """Batches of runs, each stored by variable, day and run, so one variable reads in one piece."""

    def __init__(self, days: int, variables: int) -> None:
        self._days, self._variables = days, variables
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115 (lives as long as the store)
        self._batches: list[tuple[int, int]] = []
        self._lock = threading.Lock()
        self.runs = 0
        weakref.finalize(self, _close, self._file)

    def __reduce__(self) -> tuple[Any, ...]:
        return RunStore, (self._days, self._variables), None, self.batches()

    def append(self, runs: Floats) -> None:
        """Add runs, by run, day and variable."""
        with self._lock, writing(f"the runs to {_temporary_folder()}", _REMEDY):
            self._batches.append((self._file.seek(0, 2), len(runs)))
            self._file.write(np.asarray(runs, dtype=float).T.tobytes())
            self._file.flush()
            self.runs += len(runs)

    def extend(self, batches: Iterator[Floats]) -> None:
        """Add several batches of runs. Unpickling calls this."""
        for runs in batches:
            self.append(runs)

    def batches(self) -> Iterator[Floats]:
        """Yield the runs as they were added."""
        for offset, runs in self._batches:
            yield self._read(offset, self._variables * self._days * runs).reshape(-1, self._days, runs).T

    def variable(self, index: int, days: range) -> Floats:
        """Return one variable on some days, by run and day."""
        first = index * self._days + days.start
        parts = [
            self._read(offset + 8 * first * runs, len(days) * runs).reshape(-1, runs).T
            for offset, runs in self._batches
        ]
        return np.concatenate(parts)

    def slabs(self, index: int) -> Iterator[Floats]:
        """Yield one variable for all runs, as many days at a time as fit in a little memory."""
        width = max(1, MEMORY_BYTES // (16 * self.runs))
        for first in range(0, self._days, width):
            yield self.variable(index, range(first, min(first + width, self._days)))

    def _read(self, offset: int, size: int) -> Floats:
        with self._lock:
            self._file.seek(offset)
            return np.frombuffer(self._file.read(8 * size))


def _temporary_folder() -> str:
    try:
        return tempfile.gettempdir()
    except OSError:  # none is writable, which matters only once the runs outgrow the memory
        return "a temporary file"


def _close(file: Any) -> None:
    with suppress(OSError):  # on a full disk, closing tries once more to write
        file.close()
