"""The command that is running, so that its output can say how to repeat it. It loads no heavy library."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Invocation:
    """A command, as it was given.

    Attributes:
        name: The subcommand, such as `run`.
        words: The program, its arguments, and each option that bears on the result but for the seed.
        values: Those arguments and options, by the names of their parameters.
        takes_seed: Whether it has the option --seed.
    """

    name: str
    words: list[str]
    values: Mapping[str, Any]
    takes_seed: bool

    def repeating(self, seed: int | None) -> list[str]:
        """Return the words of the command that repeats a result, given the seed that this had."""
        return self.words + (["--seed", str(seed)] if self.takes_seed and seed is not None else [])

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let `invocation_of` find this, inside the block."""
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)


_running: ContextVar[Invocation | None] = ContextVar("invocation", default=None)


def invocation_of(name: str) -> Invocation | None:
    """Return the running command, if it is this one. A user's script may save other results meanwhile."""
    running = _running.get()
    return running if running and running.name == name else None
