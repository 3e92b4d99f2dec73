"""The errors, notes and warnings that users see, and help with wording them."""

import difflib
import importlib
import numbers
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_MOST_LISTED = 24


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the place, cause and remedy."""


class MachineError(OSError):
    """The input is sound, but a worker, a disk or a cluster failed. A checkpoint keeps what was finished."""


class InputWarning(UserWarning):
    """Something the user gave is usable, but may not do what they meant."""


class Note(str):
    """A sentence that the user should know, with a `code` for its kind, such as "negative-reports".

    Code tells notes apart by their codes, and never by their words.
    """

    code: str

    def __new__(cls, code: str, text: str) -> "Note":
        """Make a note of this kind, with these words."""
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


class Notes(list[Note]):
    """The notes that a piece of work has gathered."""

    def add(self, code: str, text: str) -> None:
        """Add a new note."""
        self.append(Note(code, text))


_withheld: ContextVar[dict[Note, None] | None] = ContextVar("withheld", default=None)


def warn(code: str, text: str) -> None:
    """Issue a note as an `InputWarning`."""
    note = Note(code, text)
    if (withheld := _withheld.get()) is None:
        warnings.warn(note, InputWarning, stacklevel=3)
    else:
        withheld[note] = None


@contextmanager
def quietly() -> Iterator[Iterable[Note]]:
    """Withhold `InputWarning`s in this thread, and give their notes. Python's filters are shared."""
    token = _withheld.set(notes := dict[Note, None]())
    try:
        yield notes
    finally:
        _withheld.reset(token)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefix any `InputError` raised inside with the place that it concerns."""
    try:
        yield
    except InputError as error:
        message = str(error)
        raise InputError(message if message.startswith(place) else f"{place}: {message}") from None


def quoted(text: object) -> str:
    """Return user's text in quotes, shortened, with control characters spelled out."""
    if not (shown := str(text)[:81]).isprintable():
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown)
    return f'"{shown[:80]}…"' if len(shown) > 80 else f'"{shown}"'


def listed(names: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Join names with commas, cutting a long list short."""
    shown = [text if ", " in text else text[1:-1] for text in map(quoted, names)]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the known ones, with any that it seems to misspell."""
    names, written = list(known), str(name)[:200]
    spellings = {_spelling(other[:200]): other for other in names}
    near = [spellings[x] for x in difflib.get_close_matches(_spelling(written), spellings, 8, 0.5)]
    hint = next((f" Did you mean {quoted(x)}?" for x in near if _is_misspelling(written, x)), "")
    if len(names) > _MOST_LISTED:  # the nearest must not be cut off
        names = list(dict.fromkeys([*near, *names]))
    choices = f"The {kind}s are {listed(names)}." if names else f"There are no {kind}s."
    return InputError(f"unknown {kind} {quoted(name)}.{hint} {choices}")


def _spelling(name: str) -> str:
    """Return a name without its case, accents and spacing, and with one letter for those that look alike."""
    letters = re.sub("[-_ \u0300-\u036f]", "", unicodedata.normalize("NFKD", name.casefold()))
    return letters.translate(str.maketrans("l0", "io"))


def _is_misspelling(written: str, name: str) -> bool:
    """Say whether two names are a slip apart, or two slips if they are long.

    Another number or another beginning makes another thing: "log10" is no "log", nor "female" "male".
    """
    one, other = _spelling(written), _spelling(name)
    longest = max(len(one), len(other))
    slips = longest - sum(x.size for x in difflib.SequenceMatcher(None, one, other).get_matching_blocks())
    return one == other or (
        slips <= (longest >= 4) + (longest >= 10)
        and (one[:1] == other[:1] or one[:2] == other[1::-1])
        and re.findall("[0-9]", written) == re.findall("[0-9]", name)
    )


def require_known(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Raise the error for the first name that is not known."""
    allowed = dict.fromkeys(known)
    for name in names:
        if name not in allowed:
            raise unknown(kind, name, allowed)


def by_kind(notes: Iterable[tuple[str, Note]]) -> list[Note]:
    """Return one note for each kind among the places': the first, with the names of the others."""
    kinds = dict[str, dict[str, Note]]()
    for place, note in notes:
        kinds.setdefault(note.code, {}).setdefault(place, note)
    found = []
    for code, own in kinds.items():
        (place, note), *others = own.items()
        likewise = f" Similarly in {listed(dict(others), 60)}." * bool(others)
        found.append(Note(code, f"in {quoted(place)}, {note}{likewise}"))
    return found


def whole_number(name: str, value: object, least: int, most: float = float("inf")) -> int:
    """Return a setting as an int, or raise an error that gives its range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == float("inf") else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a library that comes with one of the package's extras."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f'this needs {name}. In the epitwin folder, run: pip install ".[{extra}]"') from None
