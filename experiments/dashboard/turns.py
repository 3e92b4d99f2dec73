"""Letting several runs share the user's classes, to whose factors each of them may assign."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from abm.agents.attributes import Stored, restoring

_ONE_AT_A_TIME = threading.Lock()


class Turns:
    """One run's use of the classes. What it assigns to their factors holds only during its own turns."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._classes = tuple(classes)
        self._stored: list[tuple[type, str, Stored]] = []
        self._tables: list[tuple[dict[str, Any], dict[str, Any]]] = []  # which can be changed in place

    @contextmanager
    def take(self) -> Iterator[None]:
        """Put the classes as this run last left them, and afterwards as they were written."""
        if not self._classes:
            yield
            return
        with _ONE_AT_A_TIME, restoring(self._classes):
            self._resume()
            yield
            self._remember()

    def _resume(self) -> None:
        for base, name, stored in self._stored:
            if vars(base).get(name) is not stored:
                setattr(base, name, stored)
        for table, content in self._tables:
            table.clear()
            table.update(content)

    def _remember(self) -> None:
        bases = {base for each in self._classes for base in each.__mro__}
        self._stored = [
            (base, name, x) for base in bases for name, x in vars(base).items() if isinstance(x, Stored)
        ]
        self._tables = [(x.value, dict(x.value)) for _, _, x in self._stored if isinstance(x.value, dict)]
