"""Pointing an error at the line of the user's own code that raised it."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ode.errors import InputError

_NOT_THE_USERS = {
    "abm",
    "ode",
    "mesa",
    "numba",
    "llvmlite",
    "numpy",
    "scipy",
    "pandas",
    *sys.stdlib_module_names,
}


@contextmanager
def users_code() -> Iterator[None]:
    """Add the user's line to an error, in a form that survives the way back from a worker.

    An `InputError` gets it in its message. Any other stays as it is, but for a message in `users_line`.
    """
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError) or hasattr(error, "users_line") or not (line := _line(error)):
            raise
        if isinstance(error, InputError):
            raise InputError(f"{line[0]}: {error}{line[1]}") from None
        error.users_line = f"{line[0]}: {type(error).__name__}: {error}{line[1]}"  # type: ignore[attr-defined]
        raise


def _line(error: Exception) -> tuple[str, str] | None:
    """Return the place and the text of the innermost line in the file that the model called into."""
    frames = list(traceback.walk_tb(error.__traceback__))
    files = [x.f_code.co_filename for x, _ in frames if _package(x.f_globals) not in _NOT_THE_USERS]
    if not files:
        return None
    last = traceback.StackSummary.extract(pair for pair in frames if pair[0].f_code.co_filename == files[0])[
        -1
    ]
    return f"{last.filename}, line {last.lineno}, in {last.name}", f"\n    {last.line}" if last.line else ""


def _package(names: dict[str, object]) -> str:
    return str(names.get("__name__")).partition(".")[0]
