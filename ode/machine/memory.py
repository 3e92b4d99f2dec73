"""When garbage is collected.

Some parts of models and tables refer to each other, so only the collector frees them. It goes by the number
of objects and not their size, and would let hundreds of large ones pile up.
"""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

_REST = 30  # times as long as the last collection took
_due = 0.0


def tidy_up() -> None:
    """Collect garbage, unless that was done too lately for its cost to be slight."""
    global _due
    if gc.isenabled() and (started := time.monotonic()) >= _due:
        gc.collect()
        _due = started + _REST * (time.monotonic() - started)


@contextmanager
def no_collections() -> Iterator[None]:
    """Pause the collector while many lasting objects are made, which it would scan again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
