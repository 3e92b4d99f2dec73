"""A key's reference to a file: "x.csv", or { file = "x.csv", … } with options."""

import datetime
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ode.errors import InputError, located, quoted, require_known
from ode.files.dates import calendar_date
from ode.files.grids import Grid
from ode.files.sheet import in_file
from ode.reports.options import READER_OPTIONS
from ode.schema.fields import whole

Keys = dict[str, Any]
_OPTION_TYPES = READER_OPTIONS | {
    "where": Mapping,
    "property": str,
    "origin": str,
    "destination": str,
    "count": str,
    "skip_unknown": bool,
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
    if "column" in options:  # a year needs no quotes, and a table of counts takes several
        names = options["column"] if isinstance(options["column"], list | tuple) else [options["column"]]
        if not names or not all(isinstance(name, str | int) for name in names):
            raise InputError(f'"column" must be a name, not {quoted(options["column"])}.')
        options["column"] = list(map(str, names)) if len(names) > 1 else str(names[0])
    for key, kind in _OPTION_TYPES.items():
        if key in options and not isinstance(options[key], kind):
            name = 'a table, such as { country = "Kenya" }' if kind is Mapping else f"of type {kind.__name__}"
            raise InputError(f"{quoted(key)} must be {name}, not {quoted(options[key])}.")
    path = folder / options.pop("file")
    with in_file(path):
        yield path, options


@contextmanager
def table_in(value: Any, folder: Path, *allowed: str) -> Iterator[tuple[Grid, Keys]]:
    """Like `reading`, but give the table in the file."""
    with reading(value, folder, "encoding", "sheet", "where", *allowed) as (path, options):
        column = options["column"][0] if isinstance(options.get("column"), list) else options.get("column")
        how = options.pop("encoding", None), options.pop("sheet", None), column
        if "bins" in options:
            options["bins"] = [whole(0, 999)(age) for age in options["bins"]]
        with located('"ages"'):
            if isinstance(ages := options.get("ages"), list | tuple):
                options["ages"] = [whole(0, 999)(age) for age in ages]
            elif ages is not None:
                options["ages"] = whole(1, 999)(ages)
        yield Grid.read(path, *how, where=wanted_labels(options)), options


def start_of(keys: Keys) -> datetime.date:
    """Return the date of day 0, which whatever has dates needs."""
    if keys.get("start") is None:
        raise InputError(
            'dates need a "start", which is the date of day 0. Add one at the top of the scenario.'
        )
    return calendar_date(keys["start"])


def wanted_labels(options: Keys) -> dict[str, list[str]]:
    """Take `where` out of a reference's options, and return the labels that it wants in each column."""
    given = options.pop("where", {})
    where = {str(name): x if isinstance(x, list | tuple) else [x] for name, x in given.items()}
    for name, labels in where.items():
        if not labels or any(isinstance(label, Mapping | list) for label in labels):
            raise InputError(f'"where" needs a label for {quoted(name)}, or a list of them.')
    return {name: list(map(str, labels)) for name, labels in where.items()}
