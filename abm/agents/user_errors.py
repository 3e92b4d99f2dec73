"""Errors in the user's own code, which point at the user's line: a traceback's, or a method's first.

A model that never reaches its day raises nothing, so `step_until` looks out for that too.
"""

import inspect
import linecache
import math
import numbers
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from ode.errors import InputError, quoted
from ode.files.text import read_text
from ode.schema.limits import MAX_FILE_BYTES

_LIBRARIES = {"abm", "ode", "mesa", "numba", "llvmlite", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
SLACK = 1e-6  # days, by which steps such as 0.1 may add up short
_MOST_IDLE_STEPS = 200
_MOST_STEPS = 100_000  # to reach one time
_MORE_FOR_EACH = 100  # agent, since a step may be one event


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


def day_of(model: Any) -> float:
    """Return a model's time, in days."""
    if (day := getattr(model, "day", None)) is None:
        problem = "has no day. Set self.day = 0 here, and add each step's length in days to it in step()."
        raise fault_in(type(model), "__init__", problem)
    if not isinstance(day, numbers.Real) or not math.isfinite(day):
        raise fault_in(type(model), "step", f"needs a number of days as its day, and not {quoted(day)}.")
    return float(day)


def step_until(model: Any, time: float) -> float:
    """Step a model until its day reaches a time, and return that day."""
    day, idle, steps = day_of(model), 0, 0
    most = _MOST_STEPS + _MORE_FOR_EACH * len(model.agents)
    while day < time - SLACK:
        if not callable(model.step):
            problem = "hides its method step, by self.step = …. Use another name."
            raise fault_in(type(model), "__init__", problem)
        model.step()
        before, day, steps = day, day_of(model), steps + 1
        idle = idle + 1 if day == before else 0
        if day < before:
            raise fault_in(type(model), "step", f"went back from day {before:g} to day {day:g}.")
        if idle > _MOST_IDLE_STEPS or steps > most:
            remedy = "Call super().step(), or else add the step's length in days to self.day,"
            problem = f"never advances: it is still on day {day:g} after {steps:,} steps. {remedy} in each."
            problem += " Do that even once running is False." * (not getattr(model, "running", True))
            raise fault_in(type(model), "step", problem)
    return day


def _is_library(names: dict[str, Any]) -> bool:
    return str(names.get("__name__")).partition(".")[0] in _LIBRARIES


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
