"""Digests of users' classes and reporters, by which a checkpoint or a worker notices that they were edited.

They cover attributes, and the closures and globals that methods use, but do not look into other modules. They
are taken from bytecode, since a class from a notebook or a prompt may have no source, and the source on disk
may not be what was imported. So comments do not count either. Checkpoints store them: keep the recipe fixed.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.agents.attributes import Column, Stored

_DEPTH = 5  # to which values are looked into
_WRAPPED = ("fget", "func", "__func__", "__wrapped__")  # where properties and decorators keep a function


def digests(kinds: Iterable[type], reporters: Mapping[str, object]) -> tuple[str, str]:
    """Return a digest of their code and constants, and one of the values that a run may change."""
    survey = _Survey(_own_classes(kinds), reporters)
    return survey.digest(constant=True), survey.digest(constant=False)


def imports_digest(kinds: Iterable[type]) -> str:
    """Return a digest of the code and constants that a worker imports for itself. It is sent the rest."""
    return _Survey([base for base in _own_classes(kinds) if _is_importable(base)], {}).digest(constant=True)


def _own_classes(kinds: Iterable[type]) -> list[type]:
    libraries = ("abm", "mesa", *sys.stdlib_module_names)
    bases = dict.fromkeys(base for kind in kinds for base in kind.__mro__)
    return [x for x in bases if not (x.__module__.partition(".")[0] in libraries and _is_importable(x))]


def _is_importable(kind: type) -> bool:
    found: object = sys.modules.get(kind.__module__)
    for name in kind.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is kind and kind.__module__ not in ("__main__", "__mp_main__")


class _Survey:
    """The functions and values that some classes lead to."""

    def __init__(self, bases: list[type], reporters: Mapping[str, object]) -> None:
        self._code, self._values, self._assigned = list[str](), list[tuple[str, object]](), set[str]()
        self._modules, self._seen = {base.__module__ for base in bases}, set[FunctionType]()
        self._modules |= {getattr(reporter, "__module__", "") for reporter in reporters.values()}
        # A model's code names its agents' classes, so those are added to the list as it is read.
        self._bases, self._has_model = bases, any(issubclass(base, mesa.Model) for base in bases)
        for name, reporter in reporters.items():
            self._add(name, reporter)
        for base in bases:
            for name, value in sorted(vars(base).items()):
                if isinstance(value, Stored):
                    self._add_declared(name, value.value)
                elif not name.startswith("__") or callable(value):
                    self._add(name, value)

    def digest(self, constant: bool) -> str:
        """Return a digest of what no run can change, or else of the rest."""
        values = [
            f"{name}={_described(value, _DEPTH)}"
            for name, value in self._values
            if constant == (name not in self._assigned and _is_frozen(value))
        ]
        return _hashed(repr(self._code + values if constant else values).encode())

    def _add_declared(self, name: str, value: object) -> None:
        """Add a factor, a start or a column. Every run starts with the same, so they count as code."""
        if isinstance(value, Mapping):
            for key, item in sorted(value.items(), key=repr):
                self._add_declared(f"{name}[{key}]", item)
        elif isinstance(value, Column) and isinstance(value.start, FunctionType):
            self._add_function(name, value.start)
        elif not isinstance(value, type):
            self._code.append(f"{name}={_described(value, _DEPTH)}")

    def _add(self, name: str, value: object) -> None:
        if isinstance(value, FunctionType):
            self._add_function(name, value)
        elif inner := [x for key in _WRAPPED if isinstance(x := getattr(value, key, None), FunctionType)]:
            self._add_function(name, inner[0])
        elif isinstance(value, type):
            if self._has_model and value.__module__ in self._modules:
                self._bases += [base for base in _own_classes([value]) if base not in self._bases]
        elif not isinstance(value, ModuleType):
            self._values.append((name, value))

    def _add_function(self, name: str, function: FunctionType) -> None:
        if function in self._seen:
            return
        self._seen.add(function)
        steps = list(_instructions(function.__code__))
        self._code.append(f"{name}:{[(kind, _described(argument, _DEPTH)) for kind, argument in steps]}")
        self._assigned |= {x for kind, x in steps if kind in ("STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF")}
        for default in (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()):
            self._add("", default)
        for variable, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the cell is still empty
                self._add(variable, cell.cell_contents)
        if function.__globals__.get("__name__") in self._modules:
            loaded = {x for kind, x in steps if kind == "LOAD_GLOBAL"}
            for used in sorted(loaded & function.__globals__.keys()):
                self._add(used, function.__globals__[used])


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        elif step.opname != "NOP":
            yield step.opname, step.argval


def _is_frozen(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_frozen, value))
    frozen_dataclass = getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False)
    return frozen_dataclass or isinstance(value, str | int | float | np.number | enum.Enum | frozenset | None)


def _described(value: object, depth: int) -> str:
    if isinstance(value, str | bytes | int | float | np.number | enum.Enum | None):
        return repr(value)
    if isinstance(value, pd.DataFrame | pd.Series):
        value = pd.util.hash_pandas_object(value.astype(str)).to_numpy()
    if isinstance(value, np.ndarray):
        return _described(value.tolist(), depth) if value.dtype == object else _hashed(value.tobytes())
    if not depth or isinstance(value, ModuleType | type):
        return type(value).__name__
    if isinstance(value, FunctionType):
        return _described(list(_instructions(value.__code__)), depth + 1)
    if isinstance(value, list | tuple):
        return repr([_described(item, depth - 1) for item in value])
    if isinstance(value, set | frozenset):
        return repr(sorted(_described(item, depth - 1) for item in value))
    items = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
    return repr(sorted((_described(key, depth - 1), _described(x, depth - 1)) for key, x in items.items()))


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
