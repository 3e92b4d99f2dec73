"""Filling in the groups and places whose sizes, contacts and travel are in files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ode.arrays import Floats
from ode.errors import InputError, quoted, warn
from ode.files.ages import ages_of, upright
from ode.files.grids import Grid
from ode.files.labels import matching, row_order
from ode.scenario import commuters
from ode.scenario.geography_files import coordinate_columns, fill_geography
from ode.scenario.references import Keys, is_file, table_in
from ode.scenario.sizes import Sizes
from ode.schema.fields import number


def _sizes(table: Keys, folder: Path, by_age: bool) -> tuple[Sizes | None, Grid | None]:
    """Replace a file of counts by shares, in the order of any names. Return the sizes, and their table."""
    if not is_file(table.get("shares")):
        return None, None
    with table_in(table["shares"], folder, "column", "bins", "ages") as (grid, options):
        positions = coordinate_columns(grid).values()
        counts = grid.select([i for i in range(grid.width) if i not in positions]) if positions else grid
        sizes = Sizes.of(counts, options, table.get("names"), by_age)
    table |= {"shares": (sizes.people / sizes.people.sum()).tolist(), "names": sizes.names}
    return sizes, grid


def _grouped(labels: list[str], values: Floats, names: Any, sizes: Sizes | None, options: Keys) -> Any:
    """Return a table's rows in the order of the names, or else put together into the bins of the sizes."""
    census = sizes.census if sizes else None
    if "bins" in options and (census is None or options["bins"] != list(census.bins)):
        raise InputError('to be put into "bins", it needs "shares" to be a file of ages with the same bins.')
    ages = ages_of(labels, len(values), options.get("ages"))
    if census and not (isinstance(names, list | tuple) and matching(labels, list(map(str, names)))):
        numbered = ages is None or ("ages" not in options and list(ages) == list(range(min(len(ages), 30))))
        finer = values.ndim == 2 and len(values) > len(census.bins)
        if options.keys() & {"bins", "ages"} or not numbered or finer:
            return census.averaged(None if numbered else ages, values).tolist()
    elif "ages" in options:
        raise InputError('"ages" is only for a table that goes into the "bins" of "shares". Leave it out.')
    order = row_order(sizes.as_names(labels) if sizes else labels, names)
    return (values[order][:, order] if values.ndim == 2 else values[order]).tolist()


def _column(value: Any, folder: Path, names: Any, sizes: Sizes | None) -> Any:
    if not is_file(value):
        return value
    with table_in(value, folder, "column", "scale", "bins", "ages") as (grid, options):
        if isinstance(options.get("column"), list):
            raise InputError('only head counts add up, so here "column" is one name.')
        grid, name = upright(grid, options.get("column"))
        (labels, values), scale = grid.column(name), number(options.get("scale", 1))
        if scale == 0.01 and any(text.endswith("%") for text in grid.texts(grid.value_column(name))):
            said = "a table's percentages are read as shares, and scale = 0.01 divides them again."
            warn("scaled-twice", f"{said} Leave it out.")
        labels = grid.ages(labels) if sizes and sizes.census else labels
        return _grouped(labels, values * scale, names, sizes, options)


def _matrix(grid: Grid, names: Any, sizes: Sizes | None, options: Keys) -> Any:
    labels, values = grid.matrix()
    square = values.shape[0] == values.shape[1]
    return _grouped(labels, values, names, sizes, options) if square else values.tolist()


def contact_matrix(value: Any, groups: Any, sizes: Sizes | None, folder: Path) -> Any:
    """Return the matrix in a file, for the groups of these keys."""
    if not isinstance(groups, Mapping):
        raise InputError('a matrix of "contacts" needs [groups]. Add them.')
    with table_in(value, folder, "column", "bins", "ages") as (grid, options):
        grid = grid.pivoted(options.get("column"))
        if isinstance(part_of := groups.get("part_of"), list | tuple):
            return _matrix(grid, list(dict.fromkeys(map(str, part_of))), None, options)
        return _matrix(grid, groups.get("names"), sizes, options)


def fill_groups(groups: Keys, folder: Path) -> Sizes | None:
    """Put values in place of the files that `[groups]` points to. Return any sizes that were in one."""
    sizes, names = _sizes(groups, folder, by_age=True)[0], groups.get("names")
    if is_file(groups.get("contacts")):
        groups["contacts"] = contact_matrix(groups["contacts"], groups, sizes, folder)
    if isinstance(table := groups.get("parameters"), Mapping):
        groups["parameters"] = {key: _column(row, folder, names, sizes) for key, row in table.items()}
    return sizes


def fill_places(places: Keys, keys: Keys, folder: Path) -> None:
    """Put values in place of the files that `[places]` points to, and default the population."""
    sizes, table = _sizes(places, folder, by_age=False)
    if "grid" in places and sizes:
        del places["names"]
    if sizes and sizes.people.sum() > 1.5:
        keys.setdefault("population", round(sizes.people.sum()))
    fill_geography(places, folder, sizes, table)
    names = places.get("names")
    if "density" in places:
        places["density"] = _column(places["density"], folder, names, sizes)
    if not is_file(places.get("travel")):
        return
    allowed = "time_away", "skip_unknown", *commuters.COLUMNS
    with table_in(places["travel"], folder, *allowed) as (grid, options):
        if not commuters.lists_pairs(grid, options):
            for key in options:
                raise InputError(f"{quoted(key)} is for a table of commuters, but this is a matrix.")
            places["travel"] = _matrix(grid, names, sizes, options)
            if any(share > 1.5 for row in places["travel"] for share in row):
                raise InputError(
                    "a matrix holds shares of time. For head counts, give a row for each origin, "
                    "destination and count."
                )
        elif sizes is None or len(sizes.people) != len(names or ()) or sizes.people.sum() < 1.5:
            raise InputError(
                'a table of commuters needs "shares" to be a file with each place\'s population.'
            )
        else:
            places["travel"] = commuters.travel_of(grid, sizes, options)
