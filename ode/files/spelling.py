"""How a message names an option of the reader: as its caller would type it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ode.errors import quoted

Spelling = Callable[[str, str | bool], str]  # from an option's keyword and value, as for `option`


def as_flag(name: str, value: str | bool) -> str:
    """Spell an option for the command line, as in `--date-order dmy`."""
    flag = "--sum" if name == "sum_regions" else f"--{name.replace('_', '-')}"
    return flag if isinstance(value, bool) else f"{flag} {value if value.isalpha() else quoted(value)}"


def as_keyword(name: str, value: str | bool) -> str:
    """Spell an option for Python, as in `date_order="dmy"`."""
    return f"{name}={value if value is True else quoted(value)}" if value else quoted(name)


def as_key(name: str, value: str | bool) -> str:
    """Spell an option for a scenario file, as in `cumulative = true`."""
    return f"{name} = {'true' if value is True else quoted(value)}" if value else quoted(name)


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_flag)


def option(name: str, value: str | bool = False) -> str:
    """Return an option with its value, which for a switch is `True`, or else its name alone."""
    return _spelling.get()(name, value)


@contextmanager
def spelt(spelling: Spelling) -> Iterator[None]:
    """Use this spelling in the errors and notes that are made inside."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)
