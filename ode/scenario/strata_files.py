"""Filling in the groups and places whose sizes, contacts and travel are in files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ode.arrays import Floats
from ode.errors import InputError, located, quoted, warn
from ode.files.ages import Census, ages_of, require_one_population, upright
from ode.files.grids import Grid
from ode.files.labels import is_nation, is_total, matching, row_order
from ode.files.numbers import is_number
from ode.files.repeats import differences, which_rows
from ode.scenario import commuters
from ode.scenario.references import Keys, is_file, reading, wanted_labels
from ode.schema.fields import number, whole

_NEARLY = 0.05  # a nation's figure may lack a territory, or be of another month


class _Sizes(NamedTuple):
    """A table of head counts, with the counts in the order of its rows; and its ages, if they were binned."""

    grid: Grid
    people: Floats
    column: int
    census: Census | None = None


@contextmanager
def _table(value: Any, folder: Path, *allowed: str) -> Iterator[tuple[Grid, Keys]]:
    with reading(value, folder, "encoding", "sheet", "where", *allowed) as (path, options):
        how = options.pop("encoding", None), options.pop("sheet", None), options.get("column")
        if "bins" in options:
            options["bins"] = [whole(0, 999)(age) for age in options["bins"]]
        with located('"ages"'):
            if isinstance(ages := options.get("ages"), list | tuple):
                options["ages"] = [whole(0, 999)(age) for age in ages]
            elif ages is not None:
                options["ages"] = whole(1, 999)(ages)
        yield Grid.read(path, *how, where=wanted_labels(options)), options


def _sizes(table: Keys, folder: Path) -> _Sizes | None:
    """Replace a file of head counts by shares, in the order of any names."""
    if not is_file(table.get("shares")):
        return None
    census = None
    with _table(table["shares"], folder, "column", "bins", "ages") as (grid, options):
        grid, name = upright(grid, options.get("column"))
        labels, people = grid.column(name, counts=True)
        if (people < 0).any() or not people.any():
            raise InputError("the sizes must be zero or more, and not all zero.")
        if "bins" in options:
            if labels:
                ages = grid.label_column(name) if grid.age_column is None else grid.age_column
                require_one_population(grid, ages, grid.value_column(name))
            census = Census.of(grid.ages(labels), people, options["bins"], options.get("ages"))
            labels, people = census.names, census.within(census.bins)
        elif "ages" in options:
            raise InputError('"ages" is only for "bins". Add those, or leave it out.')
        else:
            rows = _without_total(grid, people, table.get("names"))
            labels = [labels[row] for row in rows] if labels else []
            if "names" not in table and len(set(labels)) < len(labels):
                others = [i for i in range(grid.value_column(name)) if i != grid.label_column(name)]
                raise which_rows(grid, differences(grid, [grid.label_column(name)], others))
            rows = rows[row_order(labels, table.get("names"))]
            grid, people = grid._replace(rows=[grid.rows[row] for row in rows]), people[rows]
    table["shares"] = (people / people.sum()).tolist()
    labels = [text.partition(".")[0] if not text.partition(".")[2].strip("0") else text for text in labels]
    table.setdefault("names", labels or [str(row) for row in range(len(people))])
    return _Sizes(grid, people, grid.value_column(name), census)


def _without_total(grid: Grid, people: Floats, names: Any) -> Any:
    """Return the rows but one that, by its name and its size, holds all the others."""
    rows, top = np.arange(len(people)), int(people.argmax())
    (line, cells), rest = grid.rows[top], people.sum() - people[top]
    if len(people) < 3 or people[top] < 1.5 or people[top] < (1 - _NEARLY) * rest:
        return rows
    nations = sum(any(map(is_nation, row)) for _, row in grid.rows)
    called = any(map(is_total, cells)) or (nations == 1 and any(map(is_nation, cells)))
    exact, near = people[top] == rest, abs(people[top] - rest) <= _NEARLY * rest
    verb = "equals" if exact else "about equals" if near else "exceeds"
    said = f"line {line} of the sizes, {quoted(cells[0])}, {verb} all others together"
    wanted = isinstance(names, list | tuple) and len(names) == len(people)
    if not wanted and ((called and near) or (exact and np.count_nonzero(people % 10) > 3)):
        warn(f"{said}, so it is a total, and was left out.")
        return np.delete(rows, top)
    if (
        called
        or (exact and (len(people) > 4 or (top == 0 and not wanted and rest > 100)))
        or (near and len(people) > 9)
    ):
        warn(f"{said}. If it is a total, remove it.")
    return rows


def _grouped(labels: list[str], values: Floats, names: Any, census: Census | None, options: Keys) -> Any:
    """Return a table's rows in the order of the names, or else put together into the census's groups."""
    if "bins" in options and (census is None or options["bins"] != list(census.bins)):
        raise InputError('to be put into "bins", it needs "shares" to be a file of ages with the same bins.')
    ages = ages_of(labels, len(values), options.get("ages"))
    if census and not (isinstance(names, list | tuple) and matching(labels, list(map(str, names)))):
        in_bands = ages is not None and list(ages) != list(range(len(ages)))
        if (
            options.keys() & {"bins", "ages"}
            or in_bands
            or (values.ndim == 2 and len(values) > len(census.bins))
        ):
            single_years = ages is not None and (in_bands or "ages" in options or len(ages) > 30)
            return census.averaged(ages if single_years else None, values).tolist()
    elif "ages" in options:
        raise InputError('"ages" is only for a table that goes into the "bins" of "shares". Leave it out.')
    order = row_order(labels, names)
    return (values[order][:, order] if values.ndim == 2 else values[order]).tolist()


def _column(value: Any, folder: Path, names: Any, census: Census | None = None) -> Any:
    if not is_file(value):
        return value
    with _table(value, folder, "column", "scale", "bins", "ages") as (grid, options):
        grid, name = upright(grid, options.get("column"))
        labels, values = grid.column(name)
        labels = grid.ages(labels) if census else labels
        return _grouped(labels, values * number(options.get("scale", 1)), names, census, options)


def _matrix(grid: Grid, names: Any, census: Census | None, options: Keys) -> Any:
    labels, values = grid.matrix()
    if values.shape[0] == values.shape[1]:
        return _grouped(labels, values, names, census, options)
    return values.tolist()


def fill_groups(groups: Keys, _: Keys, folder: Path) -> None:
    """Put values in place of the files that `[groups]` points to."""
    census = sizes.census if (sizes := _sizes(groups, folder)) else None
    if is_file(groups.get("contacts")):
        with _table(groups["contacts"], folder, "bins", "ages") as (grid, options):
            part_of = groups.get("part_of")
            broader = list(dict.fromkeys(map(str, part_of))) if isinstance(part_of, list | tuple) else None
            groups["contacts"] = _matrix(
                grid, broader or groups.get("names"), None if broader else census, options
            )
    if isinstance(table := groups.get("parameters"), Mapping):
        groups["parameters"] = {
            key: _column(row, folder, groups.get("names"), census) for key, row in table.items()
        }


def fill_places(places: Keys, keys: Keys, folder: Path) -> None:
    """Put values in place of the files that `[places]` points to, and default the population."""
    sizes = _sizes(places, folder)
    if "grid" in places and sizes:
        del places["names"]
    if sizes and sizes.people.sum() > 1.5:
        keys.setdefault("population", round(sizes.people.sum()))
    if "density" in places:
        places["density"] = _column(places["density"], folder, places.get("names"))
    if not is_file(places.get("travel")):
        return
    with _table(places["travel"], folder, "time_away", "skip_unknown", *commuters.COLUMNS) as (grid, options):
        names = places.get("names")
        if not commuters.lists_pairs(grid, options):
            for key in options:
                raise InputError(f"{quoted(key)} is for a table of commuters, but this is a matrix.")
            places["travel"] = _matrix(grid, names, None, options)
        elif sizes is None or len(sizes.people) != len(names or ()) or sizes.people.sum() < 1.5:
            raise InputError(
                'a table of commuters needs "shares" to be a file with each place\'s population.'
            )
        else:
            places["travel"] = commuters.travel_of(
                grid,
                sizes.grid.select(
                    [
                        i
                        for i in range(sizes.grid.width)
                        if i < sizes.column or not is_number(sizes.grid.texts(i)[0])
                    ]
                ),
                sizes.people,
                places["names"],
                options,
            )
