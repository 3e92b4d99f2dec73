"""Pointing an error at the line of the user's own code that raised it."""

import linecache
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from ode.errors import InputError
from ode.files.text import read_text
from ode.schema.limits import MAX_FILE_BYTES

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
    frames = [
        (_file(frame), number, frame.f_code.co_name)
        for frame, number in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _NOT_THE_USERS
    ]
    if not frames:
        return None
    file, number, function = [frame for frame in frames if frame[0] == frames[0][0]][-1]
    text = linecache.getline(file, number).strip()
    with suppress(InputError, IndexError):  # in any encoding that --agents reads
        text = read_text(Path(file), MAX_FILE_BYTES).split("\n")[number - 1].strip()
    return f"{file}, line {number}, in {function}", f"\n    {text}" if text else ""


def _file(frame: FrameType) -> str:
    """Return a frame's file. Code that was sent to a worker has that name only in its globals."""
    name = frame.f_code.co_filename
    return str(frame.f_globals.get("__file__", name)) if name == "<dynamic-code>" else name
