"""A digest of users' agent classes, by which a checkpoint notices that they were edited."""

import hashlib
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType

from abm.agents.person import Person


def classes_digest(kinds: Iterable[type[Person]]) -> str:
    """Return a digest of the classes' methods and plain attributes, but not of globals that they use."""
    own = [base for kind in kinds for base in kind.__mro__ if base not in Person.__mro__]
    parts = [
        {name: item for name, item in vars(base).items() if not _is_bookkeeping(name, item)} for base in own
    ]
    return hashlib.sha256(_described(parts).encode()).hexdigest()


def _is_bookkeeping(name: str, value: object) -> bool:
    """Python and Mesa put attributes of their own on a class, which come and go as it is used."""
    return (name.startswith("__") and not isinstance(value, FunctionType)) or name in ("_ids", "_datasets")


def _described(value: object) -> str:
    """Return text that is the same in every process, and does not depend on comments or line numbers."""
    value = value.fget if isinstance(value, property) else getattr(value, "__func__", value)
    if isinstance(value, FunctionType):
        return _described([value.__code__, value.__defaults__, value.__kwdefaults__])
    if isinstance(value, CodeType):
        return _described([value.co_code, value.co_consts, value.co_names])
    if isinstance(value, Mapping):
        return _described(frozenset(map(_described, value.items())))
    if isinstance(value, set | frozenset):
        return f"{{{','.join(sorted(map(_described, value)))}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_described, value))}]"
    if hasattr(value, "tolist") and not isinstance(value, type):
        return _described(value.tolist())
    return repr(value) if isinstance(value, str | bytes | int | float | None) else type(value).__name__
