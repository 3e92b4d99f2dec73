"""A series for each place in a file, and the places' populations."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ode.errors import InputError, listed, located, quietly, quoted, warn
from ode.files import headings
from ode.files.grids import Grid
from ode.files.labels import label_key
from ode.files.sheet import Row, Sheet, cell, in_file, plain, position
from ode.reports import regions
from ode.reports.layout import find_layout
from ode.reports.options import NoValuesError, Options
from ode.reports.read import read_rows, with_source
from ode.reports.records import Chosen, choose
from ode.reports.reports import Reports


def read_each(path: str | PathLike[str], column: str, each: str, **given: Any) -> dict[str, Reports]:
    """Return what `read_series` gives for each label in the column `each`, in the order of the file.

    Labels with no values are left out, and named in the warning `labels-left-out`.
    """
    options, found, empty = Options.checked(column, **given), {}, []
    with in_file(path):
        sheet = Sheet(Path(path), options.encoding, options.sheet, holding=options.column)
        with quietly():
            header = (layout := find_layout(sheet, options)).header
        if (at := position(header, each)) not in layout.others:
            raise InputError(f"{quoted(each)} holds the times or the values. Name a column of labels.")
        rest = [x for x in options.region if regions.choices([x], header)[0].column != at]

        def own(label: str) -> Options:
            return replace(options, region=(*rest, f"{each}={label}"))

        first = next((cells[at] for _, cells in layout.body(sheet) if cells[at]), "")
        with quietly() as shared:
            layout = find_layout(sheet, own(first))  # whether cells are merged depends on what is asked for
            chosen, groups = choose(sheet, layout, options, narrowed=True), dict[str, list[Row]]()
            for row in chosen.rows:
                groups.setdefault(row[1][at], []).append(row)
        spellings, digest = dict[str, list[str]](), sheet.digest()
        for text, rows in groups.items():
            times = (tuple(cells[i] for i in layout.clock.columns) for _, cells in rows)
            if layout.wide or any(map(layout.clock.reads, times)):  # or else it is a footer
                spellings.setdefault(label_key(text), []).append(text)
        for label, *others in spellings.values():
            rows = sorted(row for text in (label, *others) for row in groups[text])
            try:
                with quietly() as notes:
                    if not label:
                        raise NoValuesError
                    reports = read_rows(sheet, layout, own(label), Chosen(rows, chosen.every))
                found[label] = with_source(reports, [*shared, *notes], path, digest, own(label))
            except NoValuesError:
                empty.append(label or "rows with no label")
            except InputError as error:
                raise InputError(f"{each} {quoted(label)}: {error}") from None
        if not found:
            raise InputError(f"{quoted(column)} has no values for any label under {quoted(each)}.")
    if empty:
        warn("labels-left-out", f"{path}: left out, with no series of {quoted(column)}: {listed(empty, 60)}.")
    return found


def read_populations(
    path: str | PathLike[str], each: str, places: Sequence[str]
) -> tuple[dict[str, int], dict[str, str]]:
    """Return each place's population, and its text in the column `location` if the table has one."""
    with in_file(path):
        grid = Grid.read(Path(path), column="population").settled()
        columns, wanted = range(grid.width), list(map(label_key, places))
        keys = [list(map(label_key, grid.texts(i))) for i in columns]
        at = max(columns, key=lambda i: (len(set(wanted) & set(keys[i])), grid.name(i) == plain(each)))
        for place, key in zip(places, wanted, strict=True):
            if (count := keys[at].count(key)) != 1:
                raise InputError(f"it has {count or 'no'} rows for {quoted(place)}. Give one for each place.")
        grid = grid._replace(rows=[grid.rows[keys[at].index(key)] for key in wanted])
        numeric = [i for i in columns if i != at and grid.has_numbers(i)]
        likely = [i for i in numeric if not headings.CODED.fullmatch(grid.name(i))]
        likely = [i for i in likely if "pop" in grid.name(i)] or likely
        if len(likely := [i for i in columns if grid.name(i) == "population"] or likely) != 1:
            raise InputError('it is unclear which column holds the populations. Head it "population".')
        with located(f"under {quoted(cell(grid.header, likely[0]))}"):
            people = grid.numbers(range(likely[0], likely[0] + 1), counts=True)[:, 0]
            if (wrong := (people < 1) | (people % 1 > 0)).any():
                place = places[int(wrong.argmax())]
                raise InputError(f"{quoted(place)} needs a whole number of people above 0.")
        codes = next((grid.texts(i) for i in columns if grid.name(i) == "location"), ())
    return dict(zip(places, map(int, people), strict=True)), dict(zip(places, codes, strict=False))
