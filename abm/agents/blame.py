"""Pointing an error at the line of the user's own code that raised it."""

import inspect
import linecache
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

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


def fault_in(kind: type, method: str, problem: str) -> InputError:
    """Return the error for a fault of a user's class, with the line of the method that is to blame."""
    function = inspect.unwrap(getattr(kind, method))
    if not isinstance(function, FunctionType) or _is_library(function.__globals__):
        own = (x for base in kind.__mro__ for x in vars(base).values() if isinstance(x, FunctionType))
        function = next((x for x in own if not _is_library(x.__globals__)), None)
    if function is None:
        return InputError(f"{kind.__name__} {problem}")
    code = function.__code__
    place, text = _place(_file(code, function.__globals__), code.co_firstlineno, code.co_name)
    return InputError(f"{place}: {kind.__name__} {problem}{text}")


def _is_library(names: dict[str, Any]) -> bool:
    return str(names.get("__name__")).partition(".")[0] in _NOT_THE_USERS


def _line(error: Exception) -> tuple[str, str] | None:
    """Return the place and the text of the innermost line in the file that the model called into."""
    frames = [
        (_file(frame.f_code, frame.f_globals), number, frame.f_code.co_name)
        for frame, number in traceback.walk_tb(error.__traceback__)
        if not _is_library(frame.f_globals)
    ]
    if not frames:
        return None
    return _place(*[frame for frame in frames if frame[0] == frames[0][0]][-1])


def _place(file: str, number: int, function: str) -> tuple[str, str]:
    text = linecache.getline(file, number).strip()
    with suppress(InputError, IndexError):  # in any encoding that --agents reads
        text = read_text(Path(file), MAX_FILE_BYTES).split("\n")[number - 1].strip()
    return f"{file}, line {number}, in {function}", f"\n    {text}" if text else ""


def _file(code: CodeType, names: dict[str, Any]) -> str:
    """Return some code's file. Code that was sent to a worker has that name only in its globals."""
    name = code.co_filename
    return str(names.get("__file__", name)) if name == "<dynamic-code>" else name
