"""Filling in where places are. Outlines, latitudes and longitudes all become the text of `shapes`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ode.errors import InputError, listed, located, quoted, require_known, warn
from ode.files.geojson import Outlines, Shapes, features_of, in_degrees, matched, read_features
from ode.files.grids import Grid
from ode.files.labels import label_key, row_order
from ode.files.numbers import parse_numbers
from ode.scenario.references import Keys, is_file, reading, table_in
from ode.scenario.sizes import Sizes
from ode.schema.fields import as_list, number
from ode.schema.parts import Places

_HEADINGS = {"longitude": r"(longitude|long?|lng)( ?\(.*\))?", "latitude": r"(latitude|lat)( ?\(.*\))?"}


def coordinate_columns(grid: Grid) -> dict[str, int]:
    """Return the columns of longitude and latitude, by those words, if a table has one of each."""
    columns = range(len(grid.header))
    found = {key: [i for i in columns if re.fullmatch(x, grid.name(i))] for key, x in _HEADINGS.items()}
    return {key: at[0] for key, at in found.items()} if all(len(at) == 1 for at in found.values()) else {}


def fill_geography(places: Keys, folder: Path, sizes: Sizes | None, table: Grid | None) -> None:
    """Put `shapes` in place of what `[places]` says of geography. `table` is the file of the `sizes`."""
    given = {key: x for key in ("shapes", *_HEADINGS) if (x := places.pop(key, None)) is not None}
    require_known("key", places, [*Places.model_fields, *_HEADINGS])
    if given and places.get("grid") is not None:
        raise InputError(f"a grid is its own map. Remove {quoted(next(iter(given)))}.")
    if not isinstance(names := as_list(places.get("names")), list | tuple):
        if given:
            raise InputError(f'{quoted(next(iter(given)))} needs the places\' "names". Add a list of them.')
        return
    names, shapes = list(map(str, names)), given.pop("shapes", None)
    stored = shapes.get("text") if isinstance(shapes, Mapping) and len(shapes) == 1 else None
    if isinstance(stored, Outlines) and not given and stored.by_place.keys() <= set(names):
        places["shapes"] = shapes  # as in a variant, which must be quick to make
        return
    found: Shapes = {}
    if given:
        found = _positions(names, *(_coordinates(given, key, folder, names, sizes) for key in _HEADINGS))
    elif sizes and not sizes.census and table and (columns := coordinate_columns(table)):
        try:
            found = _positions(names, *(_numbers(table, at, sizes.order) for at in columns.values()))
        except InputError as error:  # nobody asked for these
            warn("positions-left-out", f'the positions in the file of "shares" are left out: {error}')
    if shapes is not None:
        with located('"shapes"'):
            found |= _outlines(shapes, folder, names, sizes)
    if found:
        places["shapes"] = {"text": Outlines.of({name: found[name] for name in names if name in found})}
        if words := undrawn_sentence(names, found):
            warn("undrawn-places", words)


def undrawn_sentence(names: Sequence[str], shapes: Shapes) -> str:
    """Return a sentence on the places that are not among the shapes, if there are any."""
    missing = [name for name in names if name not in shapes]
    return f"Maps leave out {listed(missing, 12)}, for lack of an outline or a position." * bool(missing)


def _outlines(value: Any, folder: Path, names: list[str], sizes: Sizes | None) -> Shapes:
    exact, loose = set(names), {label_key(name): name for name in names}
    loose = {text: names[row] for text, row in (sizes.rows if sizes else {}).items() if text} | loose

    def place_of(text: str) -> str | None:
        return text if text in exact else loose.get(label_key(text))

    if isinstance(value, Mapping) and isinstance(value.get("text"), str) and len(value) == 1:
        return matched(features_of(value["text"]), place_of, None)
    if not is_file(value):
        raise InputError('give the path of a GeoJSON file, or { file = "…", property = "NAME" }.')
    with reading(value, folder, "property") as (path, options):
        return matched(read_features(path), place_of, options.get("property"))


def _coordinates(given: Keys, key: str, folder: Path, names: list[str], sizes: Sizes | None) -> list[float]:
    """Return the places' latitudes or longitudes, from a list or a file."""
    with located(quoted(key)):
        if key not in given:
            raise InputError("it is missing. Give both latitude and longitude.")
        if isinstance(values := given[key], str | Mapping | Path):
            with table_in(values, folder, "column") as (grid, options):
                return _column(grid, key, options.get("column"), names, sizes)
        if not isinstance(values := as_list(values), list | tuple):
            raise InputError("give a list in [ ], or a column of a file.")
        return list(map(number, values))


def _column(grid: Grid, key: str, heading: Any, names: list[str], sizes: Sizes | None) -> list[float]:
    """Return a column in the order of the names. The labels are in the column that has most of those."""
    both = coordinate_columns(grid)
    at = both[key] if both and heading is None else grid.value_column(heading)
    others = [grid.texts(i) for i in range(grid.width) if i not in (at, *both.values()) and grid.varies(i)]
    others, known = [sizes.as_names(x) for x in others] if sizes else others, set(map(label_key, names))
    labels = max(others, key=lambda texts: len(known.intersection(map(label_key, texts))), default=[])
    return _numbers(grid, at, row_order(labels, names))


def _numbers(grid: Grid, column: int, rows: Any) -> list[float]:
    """Return some rows of a column, with NaN for an empty cell."""
    cells = list(zip((line for line, _ in grid.rows), grid.texts(column), strict=True))
    return list(np.array(parse_numbers(cells, grid.delimiter, grid.settled().decimal))[rows])


def _positions(names: list[str], longitudes: list[float], latitudes: list[float]) -> Shapes:
    if not len(names) == len(longitudes) == len(latitudes):
        raise InputError(
            f"there are {len(latitudes):,} latitudes and {len(longitudes):,} longitudes for {len(names):,} "
            "names. Give one of each for every place."
        )
    shapes: Shapes = {}
    for name, *position in zip(names, longitudes, latitudes, strict=True):
        if not np.isnan(position).any():
            with located(f"place {quoted(name)}"):
                shapes[name] = [[in_degrees([position])]]
    if not shapes:
        raise InputError("no place has both a latitude and a longitude. Fill them in.")
    return shapes
