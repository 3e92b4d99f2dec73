"""Saying what takes long, through the logger `epitwin`. Commands show it, and a program may."""

import logging
import time

LOG = logging.getLogger("epitwin")
_QUIET_SECONDS = 1.0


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
