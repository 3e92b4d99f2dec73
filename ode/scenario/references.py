"""A key's reference to a file: "x.csv", or { file = "x.csv", … } with options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ode.errors import InputError, located, quoted, require_known
from ode.files.series import READER_OPTIONS

Keys = dict[str, Any]
_OPTION_TYPES = READER_OPTIONS | {
    "region": object,  # one name or a list
    "column": str,
    "columns": str,
    "weighted": bool,
    "counts": bool,
    "bins": list,
}


def is_file(value: Any) -> bool:
    """Say whether a key's value points to a file."""
    named = value.get("file") if isinstance(value, Mapping) else value
    return isinstance(named, str | PathLike)


@contextmanager
def reading(value: Any, folder: Path, *allowed: str) -> Iterator[tuple[Path, Keys]]:
    """Give the path and options of a reference, and name the file in any error."""
    options = dict(value) if isinstance(value, Mapping) else {"file": value}
    with located(f"beside {quoted(options.get('file'))}"):
        require_known("key", options, ["file", *allowed])
    if not is_file(options):
        raise InputError('"file" must be a path, in quotes.')
    for key, kind in _OPTION_TYPES.items():
        if key in options and not isinstance(options[key], kind):
            raise InputError(f"{quoted(key)} must be of type {kind.__name__}, not {quoted(options[key])}.")
    path = folder / options.pop("file")
    with located(str(path)):
        yield path, options
