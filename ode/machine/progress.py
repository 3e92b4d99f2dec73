"""Saying what takes long, through the logger `epitwin`. Commands show it, and a program may."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

LOG = logging.getLogger("epitwin")
_QUIET_SECONDS = 1.0
_ANNOUNCE_AFTER_SECONDS = 2.0


@contextmanager
def announcing(work: str) -> Iterator[None]:
    """Say what is being done, such as "Solving the ODE", if it takes more than two seconds."""
    timer = threading.Timer(_ANNOUNCE_AFTER_SECONDS, LOG.info, ["%s...", work])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def duration(seconds: float) -> str:
    """Return an estimated time in words, such as "3 minutes"."""
    units = {"years": 365 * 86_400, "days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
    for name, length in units.items():
        if seconds >= 1.5 * length:
            return f"{float(f'{round(seconds / length):.2g}'):,.0f} {name}"
    return "a second"


class Progress:
    """Logs how far one run has come, once a second. A brief run says nothing."""

    def __init__(self, days: int) -> None:
        self._days = days
        self._due: float | None = None  # until the first work is done, which may wait for the compiler

    def reached(self, day: float) -> None:
        """Note the run's present time."""
        if self._due is not None:
            if time.monotonic() < self._due:
                return
            LOG.getChild("progress").info("day %d of %d", day, self._days)
        self._due = time.monotonic() + _QUIET_SECONDS
