"""Filling in the groups and places whose sizes, contacts and travel are in files."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ode.errors import InputError, located, quoted, unknown, warn
from ode.files.grids import Grid
from ode.files.labels import binned, matching, row_order
from ode.files.numbers import is_number
from ode.files.sheet import plain
from ode.scenario.references import Keys, is_file, reading
from ode.schema.fields import number, whole

_WORKING_DAY = 1 / 3
_SHARE = re.compile(r"0?[.,][0-9]+|[01]([.,]0*)?|.*e-[0-9]+|.*e\+00", re.IGNORECASE)
_ENDS = [
    re.compile(rf"({words})( (id|code|name|place|state|region))?")
    for words in ("origin|orig?|from|home|residence|source", "destination|dest|to|work|workplace|target")
]


@contextmanager
def _table(value: Any, folder: Path, *allowed: str) -> Iterator[tuple[Grid, Keys]]:
    with reading(value, folder, "encoding", "sheet", *allowed) as (path, options):
        how = options.pop("encoding", None), options.pop("sheet", None), options.get("column")
        yield Grid.read(path, *how), options


def _sizes(table: Keys, folder: Path) -> tuple[Grid, Any] | None:
    """Replace a file of head counts by shares, in the order of any names. Return its table and counts."""
    if not is_file(table.get("shares")):
        return None
    with _table(table["shares"], folder, "column", "bins") as (grid, options):
        labels, sizes = grid.column(options.get("column"), counts=True)
        if (sizes < 0).any() or not sizes.any():
            raise InputError("the sizes must be zero or more, and not all zero.")
        if "bins" in options:
            labels, sizes = binned(grid.ages(labels), sizes, [whole(0, 999)(age) for age in options["bins"]])
        else:
            if len(sizes) > 4 and sizes.max() > 1.5 and 2 * sizes.max() == sizes.sum():
                line = grid.rows[sizes.argmax()][0]
                warn(f"line {line} of the sizes equals all others together. If it is a total, remove it.")
            order = np.arange(len(sizes))[row_order(labels, table.get("names"))]
            grid, sizes = grid._replace(rows=[grid.rows[row] for row in order]), sizes[order]
    table["shares"] = (sizes / sizes.sum()).tolist()
    labels = [text.partition(".")[0] if not text.partition(".")[2].strip("0") else text for text in labels]
    table.setdefault("names", labels or [str(row) for row in range(len(sizes))])
    return grid, sizes


def _column(value: Any, folder: Path, names: Any) -> Any:
    if not is_file(value):
        return value
    with _table(value, folder, "column", "scale") as (grid, options):
        labels, values = grid.column(options.get("column"))
        return (values[row_order(labels, names)] * number(options.get("scale", 1))).tolist()


def _matrix(grid: Grid, names: Any) -> Any:
    labels, values = grid.matrix()
    order = row_order(labels, names) if values.shape[0] == values.shape[1] else slice(None)
    return values[order][:, order].tolist()


def fill_groups(groups: Keys, _: Keys, folder: Path) -> None:
    """Put values in place of the files that `[groups]` points to."""
    _sizes(groups, folder)
    if is_file(groups.get("contacts")):
        with _table(groups["contacts"], folder) as (grid, _options):
            part_of = groups.get("part_of")
            broader = list(dict.fromkeys(map(str, part_of))) if isinstance(part_of, list | tuple) else None
            groups["contacts"] = _matrix(grid, broader or groups.get("names"))
    if isinstance(table := groups.get("parameters"), Mapping):
        groups["parameters"] = {key: _column(row, folder, groups.get("names")) for key, row in table.items()}


def fill_places(places: Keys, keys: Keys, folder: Path) -> None:
    """Put values in place of the files that `[places]` points to, and default the population."""
    census = _sizes(places, folder)
    if "grid" in places and census:
        del places["names"]
    if census and census[1].sum() > 1.5:
        keys.setdefault("population", round(census[1].sum()))
    if "density" in places:
        places["density"] = _column(places["density"], folder, places.get("names"))
    if not is_file(places.get("travel")):
        return
    with _table(places["travel"], folder, "time_away") as (grid, options):
        names = places.get("names")
        if (pairs := _pairs(grid)) is None:
            if options:
                raise InputError('"time_away" is for a table of commuters, but this is a matrix.')
            places["travel"] = _matrix(grid, names)
        elif census is None or len(census[1]) != len(names or ()) or census[1].sum() < 1.5:
            raise InputError(
                'a table of commuters needs "shares" to be a file with each place\'s population.'
            )
        else:
            places["travel"] = _commuting(pairs, *census, places["names"], options)


def _pairs(grid: Grid) -> Grid | None:
    """Return the columns of origin, destination and head count; or `None` if the table is a matrix."""
    if len(grid.rows) > 1 and matching(grid.header[-len(grid.rows) :], grid.texts(0)):
        return None
    if len(grid.rows) <= grid.width and all(_SHARE.fullmatch(text) for text in grid.texts(grid.width - 1)):
        return None
    homes, jobs = ([i for i, text in enumerate(grid.header) if end.fullmatch(plain(text))] for end in _ENDS)
    if len(homes) == len(jobs) == 1:
        ends = homes + jobs
        counts = [i for i in range(grid.width) if i not in ends and any(map(is_number, grid.texts(i)))]
        if len(counts) != 1:
            raise InputError("keep one column of numbers, the commuters, beside the origin and destination.")
        return grid.select([*ends, *counts])
    return grid if grid.width == 3 else None


def _place_key(label: object) -> str:
    return plain(str(label)).lstrip("0")  # a spreadsheet drops a code's leading zeros


def _commuting(pairs: Grid, census: Grid, sizes: Any, names: list[str], options: Keys) -> Keys:
    away = number(options.get("time_away", _WORKING_DAY))
    if not 0 <= away <= 1:
        raise InputError('"time_away" is a share of the day, from 0 to 1.')
    # Any label in the file of populations names the place.
    labels = [names, *(census.texts(column) for column in range(census.width - 1))]
    rows = {_place_key(text): row for texts in reversed(labels) for row, text in enumerate(texts)}
    travel = {name: {name: 1.0} for name in names}
    for (line, cells), (amount,) in zip(pairs.rows, pairs.numbers(range(2, 3), counts=True), strict=True):
        with located(f"line {line}"):
            for text in cells[:2]:
                if _place_key(text) not in rows:
                    raise unknown("place", text, names)
            home, place = (rows[_place_key(text)] for text in cells[:2])
            share, row = float(away * amount / max(sizes[home], 1)), travel[names[home]]
            row[names[place]] = row.get(names[place], 0.0) + share
            row[names[home]] -= share
            if amount < 0 or row[names[home]] < 1 - away - 1e-9:
                raise InputError(f"commuters from {quoted(cells[0])} must number from 0 to its population.")
    return travel
