"""Class attributes that follow Python's rules, though each agent's own value lives in an array.

A plain `susceptibility = 0.5` would hide the descriptor that reads the array. So the metaclass wraps each
such value, whenever it is set, in a descriptor that holds it. Every class also gets an empty one for each
name that it inherits, which looks the value up in its bases, so that a plain mixin hides nothing either.
"""

import functools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from abm.agents.columns import Column
from abm.agents.spelling import warn_if_misspelt
from ode.errors import InputError

_OVERRIDABLE = ("infector", "days_in_state", "on_move")  # by whatever a user's class or mixin means by them
_MAY_BE_DRAWN = ("susceptibility", "infectiousness")


class _Inherited:
    """The value of a class that has none of its own."""


class Stored:
    """An attribute that the model holds for each agent. Subclasses say how, in `__get__` and `__set__`."""

    def __init__(self, name: str, value: Any = _Inherited) -> None:
        self.name, self.value = name, value

    def of_class(self, owner: type) -> Any:
        """Return the attribute as Python would look it up on a class."""
        if self.value is not _Inherited:
            return self.value
        for base in owner.__mro__:
            found = vars(base).get(self.name, _Inherited)
            if (value := found.value if isinstance(found, Stored) else found) is not _Inherited:
                return value
        raise AttributeError(f"type object {owner.__name__!r} has no attribute {self.name!r}")


class StoredColumn(Stored):
    """A `Column`. Someone who has left keeps their last values in arrays of one, where row -1 finds them."""

    def __get__(self, person: Any, owner: type) -> Any:
        if person is None:
            return self.of_class(owner)
        try:
            return person._columns[self.name][person._row]
        except KeyError:
            return self._view(person)[person._row]

    def __set__(self, person: Any, value: Any) -> None:
        view = person._columns[self.name] if self.name in person._columns else self._view(person)
        if type(value) is type(view[person._row]) or person._row < 0:
            view[person._row] = value
        else:
            person._registry.cohorts[type(person)].store(self.name, person._row, value)

    def _view(self, person: Any) -> Any:
        """Find a column that is new to the class, or to a copy of the model."""
        if person._row < 0:
            raise AttributeError(f"person {person.unique_id} left before {self.name} was a column.")
        cohort = person._registry.cohorts[type(person)]
        person._columns = cohort.views
        return cohort.view(self.name)


_Base: Any = type(Protocol)  # so that a class may also inherit from an ABC or a Protocol


class Declaring(_Base):  # type: ignore[misc]
    """The metaclass of `Person`."""

    __instancecheck__ = type.__instancecheck__  # without the ABC's slower look-up

    def __init__(cls, *parts: Any, **options: Any) -> None:
        super().__init__(*parts, **options)
        if not any(isinstance(base, Declaring) for base in cls.__bases__):
            return
        own, root = dict(vars(cls)), _root(cls)
        for base in cls.__mro__[cls.__mro__.index(root) + 1 :]:
            own = {x: vars(base)[x] for x in _OVERRIDABLE if x in vars(base) and _is_roots(cls, x)} | own
        stored = {name for base in cls.__mro__ for name, x in vars(base).items() if _is_stored(x)}
        for name in stored - own.keys():
            kind, nearest = _kind_of(cls, name), next(vars(x)[name] for x in cls.__mro__ if name in vars(x))
            if kind and (isinstance(nearest, Stored) or _is_data(cls, name, nearest, kind)):
                super().__setattr__(name, kind(name))
        for name, value in own.items():
            if not name.startswith("__"):
                cls._declare(name, value)

    def __setattr__(cls, name: str, value: Any) -> None:
        if name in vars(cls) and not _is_stored(vars(cls)[name]) and not _is_stored(value):
            super().__setattr__(name, value)  # such as a counter, which may be set for every agent
        else:
            cls._declare(name, value)

    def _declare(cls, name: str, value: Any) -> None:
        column_names.cache_clear()
        if isinstance(value, Column) and name not in _MAY_BE_DRAWN and _is_taken(cls, name):
            raise InputError(
                f"{cls.__name__}.{name} cannot be a Column, as every person has a {name} already."
            )
        kind = _kind_of(cls, name) or (StoredColumn if isinstance(value, Column) else None)
        if kind and not isinstance(value, Stored) and _is_data(cls, name, value, kind):
            if not any(isinstance(base, Declaring) for base in cls.__bases__):
                raise InputError(f"Person stands for the plain scenario. Set {name} on a subclass of it.")
            value = kind(name, value)
        elif not isinstance(value, Stored | Column):
            warn_if_misspelt(cls, name)
        super().__setattr__(name, value)

    def __delattr__(cls, name: str) -> None:
        column_names.cache_clear()
        super().__delattr__(name)
        if kind := _kind_of(cls, name):
            super().__setattr__(name, kind(name))


def _is_stored(value: object) -> bool:
    return isinstance(value, Stored | Column)


def _root(owner: type) -> type:
    """Return `Person`."""
    return [base for base in owner.__mro__ if isinstance(base, Declaring)][-1]


def _is_roots(owner: type, name: str) -> bool:
    return next(base for base in owner.__mro__ if name in vars(base)) is _root(owner)


def _is_taken(owner: type, name: str) -> bool:
    return name in ("unique_id", "pos", "in_state") or (
        name in dir(_root(owner)) and name not in _OVERRIDABLE
    )


def _kind_of(owner: type, name: str) -> type[Stored] | None:
    """Return the descriptor that a name has in a class or its bases. The model's own names come first."""
    found = [x for base in reversed(owner.__mro__) if _is_stored(x := vars(base).get(name))]
    kinds = [type(x) for x in found if isinstance(x, Stored)]
    return kinds[0] if kinds else StoredColumn if found else None


def _is_data(owner: type, name: str, value: object, kind: type[Stored]) -> bool:
    """Say whether a value is no method or property. Those may replace only a column."""
    if hasattr(value, "__get__") and kind is not StoredColumn:
        raise InputError(f"{owner.__name__}.{name} cannot be a property or a method. Assign to it in step().")
    return not hasattr(value, "__get__")


@functools.lru_cache(32)  # until any class is next changed
def column_names(owner: type) -> tuple[str, ...]:
    """Return the names of a class's columns."""
    nearest = {name: value for base in reversed(owner.__mro__) for name, value in vars(base).items()}
    return tuple(sorted(name for name, value in nearest.items() if isinstance(value, StoredColumn)))


@contextmanager
def restoring(classes: Iterable[type]) -> Iterator[None]:
    """Undo what a run assigns to its classes' stored attributes, so that the next starts as this one did."""
    bases = {base for each in classes for base in each.__mro__ if isinstance(base, Declaring)}
    saved = [(base, name, x) for base in bases for name, x in vars(base).items() if isinstance(x, Stored)]
    tables = [(x.value, dict(x.value)) for _, _, x in saved if isinstance(x.value, dict)]
    try:
        yield
    finally:
        for base, name, descriptor in saved:
            if vars(base).get(name) is not descriptor:
                setattr(base, name, descriptor)
        for table, content in tables:
            if table != content:
                table.clear()
                table.update(content)
