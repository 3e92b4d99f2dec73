"""Filling in what a scenario's keys only point to: files, graphs and calendar dates."""

import datetime
import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, located, quoted, require_known, unknown, warn
from ode.files.edges import edges_from_file, edges_from_graph
from ode.files.grids import Grid
from ode.files.numbers import is_number
from ode.files.series import read_reports
from ode.files.sheet import MAX_DATA_BYTES, plain
from ode.files.text import decode, read_bytes
from ode.scenario.fields import date, number, whole
from ode.scenario.limits import MAX_DAYS

Keys = dict[str, Any]
_DAY_KEYS = {"changes": ("day", "until"), "seasons": ("peak",)}
_READER_OPTIONS = {"cumulative": bool, "sum_regions": bool} | dict.fromkeys(
    ("region", "date_column", "date_order", "decimal", "duplicates", "encoding"), str
)
_OPTION_TYPES: dict[str, Any] = _READER_OPTIONS | {
    "column": str,
    "columns": str,
    "weighted": bool,
    "counts": bool,
    "bins": list,
}
_WORKING_DAY = 1 / 3
_SHARE = re.compile(r"0?[.,][0-9]+|[01]([.,]0*)?|.*e-[0-9]+|.*e\+00", re.IGNORECASE)


def resolve(keys: Mapping[str, Any], folder: Path) -> Keys:
    """Return the keys with plain values in place of references. Malformed keys are left for validation."""
    keys = dict(keys)
    for name, fill in (("groups", _groups), ("places", _places), ("network", _network)):
        table = {"graph": keys[name]} if hasattr(keys.get(name), "adj") else keys.get(name)
        if isinstance(table, Mapping):
            keys[name] = dict(table)
            with located(name):
                fill(keys[name], keys, folder)
    for name in ("changes", "seasons", "series"):
        if isinstance(keys.get(name), list | tuple):
            keys[name] = [dict(item) if isinstance(item, Mapping) else item for item in keys[name]]
            for item in (item for item in keys[name] if isinstance(item, dict)):
                with located(name):
                    if name == "series":
                        _series(item, keys, folder)
                    else:
                        _day_numbers(item, keys, name)
    return keys


def _is_file(value: Any) -> bool:
    named = value.get("file") if isinstance(value, Mapping) else value
    return isinstance(named, str | PathLike)


@contextmanager
def _reading(value: Any, folder: Path, *allowed: str) -> Iterator[tuple[Path, Keys]]:
    """Give the path and options of a reference, written "x.csv" or { file = "x.csv", … }."""
    options = dict(value) if isinstance(value, Mapping) else {"file": value}
    with located(f"beside {quoted(options.get('file'))}"):
        require_known("key", options, ["file", *allowed])
    if not _is_file(options):
        raise InputError('"file" must be a path, in quotes.')
    for key, kind in _OPTION_TYPES.items():
        if key in options and not isinstance(options[key], kind):
            raise InputError(f"{quoted(key)} must be of type {kind.__name__}, not {quoted(options[key])}.")
    path = folder / options.pop("file")
    with located(str(path)):
        yield path, options


def _sizes(table: Keys, folder: Path) -> tuple[Grid, Any] | None:
    """Replace a file of head counts by shares and default names. Return its table and the counts."""
    if not _is_file(table.get("shares")):
        return None
    with _reading(table["shares"], folder, "column", "bins") as (path, options):
        grid = Grid.read(path)
        labels, sizes = grid.column(options.get("column"), counts=True)
        if (sizes < 0).any() or not sizes.any():
            raise InputError("the sizes must be zero or more, and not all zero.")
        if "bins" in options:
            bins = [whole(0, len(sizes) - 1)(row) for row in options["bins"]]
            if bins[:1] != [0] or bins != sorted(set(bins)):
                raise InputError('"bins" must rise from 0, and give the first row of each group.')
            sizes = np.add.reduceat(sizes, bins)
            labels = [
                *(f"{low}-{high - 1}" for low, high in itertools.pairwise(bins)),
                f"{bins[-1]}+",
            ]
    table["shares"] = (sizes / sizes.sum()).tolist()
    labels = [text.partition(".")[0] if not text.partition(".")[2].strip("0") else text for text in labels]
    table.setdefault("names", labels or [str(row) for row in range(len(sizes))])
    return grid, sizes


def _column(value: Any, folder: Path, names: Any) -> Any:
    if not _is_file(value):
        return value
    with _reading(value, folder, "column", "scale") as (path, options):
        labels, values = Grid.read(path).column(options.get("column"))
        return (values[_order(labels, names)] * number(options.get("scale", 1))).tolist()


def _order(labels: list[str], names: Any) -> Any:
    """Return the rows that match the names if the file's labels are those names, or else all rows."""
    found, wanted = (
        [plain(text) for text in labels],
        [plain(str(name)) for name in names] if isinstance(names, list | tuple) else [],
    )
    if found and sorted(found) == sorted(wanted) and len(set(found)) == len(found):
        return [found.index(name) for name in wanted]
    for label, here, name in zip(labels, found, wanted, strict=False):
        if here != name and here in wanted and not is_number(label):
            raise InputError(
                f'its row {quoted(label)} is not where "names" has it. Make the labels and the names agree.'
            )
    return slice(None)


def _matrix(grid: Grid, names: Any) -> Any:
    labels, values = grid.matrix()
    order = _order(labels, names) if values.shape[0] == values.shape[1] else slice(None)
    return values[order][:, order].tolist()


def _census(table: Keys, folder: Path) -> tuple[Grid, Any] | None:
    """Like `_sizes`, but with the rows in the order of the table's own names."""
    found = _sizes(table, folder)
    if found is None or len(found[1]) != len(found[0].rows):
        return found
    grid, sizes = found
    order = np.arange(len(sizes))[_order(grid.texts(0), table["names"])]
    table["shares"] = [table["shares"][row] for row in order]
    return grid._replace(rows=[grid.rows[row] for row in order]), sizes[order]


def _groups(groups: Keys, _: Keys, folder: Path) -> None:
    _census(groups, folder)
    if _is_file(groups.get("contacts")):
        with _reading(groups["contacts"], folder) as (path, _options):
            groups["contacts"] = _matrix(Grid.read(path), groups.get("names"))
    if isinstance(table := groups.get("parameters"), Mapping):
        groups["parameters"] = {key: _column(row, folder, groups.get("names")) for key, row in table.items()}


def _places(places: Keys, keys: Keys, folder: Path) -> None:
    census = _census(places, folder)
    if "grid" in places and census:
        del places["names"]
    if census and census[1].sum() > 1.5:
        keys.setdefault("population", round(census[1].sum()))
    if "density" in places:
        places["density"] = _column(places["density"], folder, places.get("names"))
    if not _is_file(places.get("travel")):
        return
    with _reading(places["travel"], folder, "time_away") as (path, options):
        grid, names = Grid.read(path), places.get("names")
        if not _lists_pairs(grid):
            if options:
                raise InputError('"time_away" is for a table of commuters, but this is a matrix.')
            places["travel"] = _matrix(grid, names)
        elif census is None or len(census[1]) != len(names or ()) or census[1].sum() < 1.5:
            raise InputError(
                'a table of commuters needs "shares" to be a file with each place\'s population.'
            )
        else:
            places["travel"] = _commuting(grid, *census, places["names"], options)


def _lists_pairs(grid: Grid) -> bool:
    """Tell origin, destination and head count from a matrix of shares for two or three places."""
    return grid.width == 3 and (
        len(grid.rows) > 3 or not all(_SHARE.fullmatch(text) for text in grid.texts(2))
    )


def _commuting(pairs: Grid, census: Grid, sizes: Any, names: list[str], options: Keys) -> Keys:
    away = number(options.get("time_away", _WORKING_DAY))
    if not 0 <= away <= 1:
        raise InputError('"time_away" is a share of the day, from 0 to 1.')
    # Any label in the file of populations names the place, even after a spreadsheet dropped its zeros.
    labels = [names, *(census.texts(column) for column in range(census.width - 1))]
    rows = {str(text).lstrip("0"): row for texts in reversed(labels) for row, text in enumerate(texts)}
    travel = {name: {name: 1.0} for name in names}
    for (line, cells), (amount,) in zip(pairs.rows, pairs.numbers(range(2, 3), counts=True), strict=True):
        with located(f"line {line}"):
            for text in cells[:2]:
                if text.lstrip("0") not in rows:
                    raise unknown("place", text, names)
            home, place = (rows[text.lstrip("0")] for text in cells[:2])
            share, row = float(away * amount / max(sizes[home], 1)), travel[names[home]]
            row[names[place]] = row.get(names[place], 0.0) + share
            row[names[home]] -= share
            if amount < 0 or row[names[home]] < 1 - away - 1e-9:
                raise InputError(f"commuters from {quoted(cells[0])} must number from 0 to its population.")
    return travel


def _network(network: Keys, keys: Keys, folder: Path) -> None:
    if isinstance(network.get("edges"), Mapping):
        with _reading(network["edges"], folder) as (path, _):
            network["edges"] = decode(read_bytes(path, MAX_DATA_BYTES))
    if "graph" in network:
        people, network["edges"] = edges_from_graph(network.pop("graph"))
    elif "file" in network:
        reference = {key: network.pop(key) for key in ("file", "columns", "weighted") if key in network}
        with _reading(reference, folder, "columns", "weighted") as (path, options):
            people, network["edges"] = edges_from_file(path, **options)
    else:
        return
    if keys.setdefault("population", people) != people:
        raise InputError(f"it has {people:,} people, but the population differs. Set population = {people}.")


def _start(keys: Keys) -> datetime.date:
    if keys.get("start") is None:
        raise InputError(
            'dates need a "start", which is the date of day 0. Add one at the top of the scenario.'
        )
    with located('key "start"'):
        return date(keys["start"])


def _day_numbers(item: Keys, keys: Keys, table: str) -> None:
    if table == "changes" and "date" in item and "day" not in item:
        item["day"] = date(item.pop("date"))
    for key in _DAY_KEYS[table]:
        if isinstance(item.get(key), datetime.date | str):
            when = date(item[key])
            item[key] = (when - _start(keys)).days
            if key == "day" and not 0 <= item[key] <= number(keys.get("days", MAX_DAYS)):
                raise InputError(
                    f"the date {when} is outside the run, which starts on {_start(keys)} and lasts "
                    f'{keys.get("days")} days. Change the date, "start" or "days".'
                )


def _series(item: Keys, keys: Keys, folder: Path) -> None:
    if "file" not in item:
        return
    reference = {key: item.pop(key) for key in list(item) if key != "parameter"}
    with _reading(reference, folder, "column", "scale", "fill", "counts", *_READER_OPTIONS) as (
        path,
        options,
    ):
        scale, fill = number(options.pop("scale", 1)), options.pop("fill", None)
        counts = options.pop("counts", options.get("cumulative") or None)
        reports = read_reports(path, options.pop("column", ""), **options)
        first, days = pd.Timestamp(_start(keys)), whole(1, MAX_DAYS)(keys.get("days"))
        values = scale * _by_day(reports.table.dropna(), first, counts)
        for note in reports.notes:
            warn(f"{path}: {note}")
        if np.isnan(values[:days]).all():
            warn(f"{path}: none of its dates is in the run.")
        if fill is not None:
            values[:days] = np.nan_to_num(values[:days], nan=number(fill))
        known = int(np.isnan(np.append(values, np.nan)).argmax())
        if known < days:
            raise InputError(
                f"it has no value for {first + pd.Timedelta(days=known):%Y-%m-%d}, which is in the run. "
                'Move the run, or give "fill" a value for the days that the file lacks.'
            )
        item["values"] = values[:known].tolist()


def _by_day(table: pd.DataFrame, first: pd.Timestamp, counts: bool | None) -> Floats:
    """Share a count among the days up to its date, or hold any other value from its date on."""
    if counts is None and (table["days"] > 1).any():
        raise InputError(
            "its rows are over a day apart. Add counts = true if each is a total for the days up to its "
            "date, such as doses, or counts = false if it holds from its date on, such as a rate."
        )
    values, spans = (
        np.full(MAX_DAYS, np.nan),
        table["days"] if counts else table["days"].shift(-1).fillna(table["days"]),
    )
    for day, value, span in zip((table.index - first).days, table["value"], spans.astype(int), strict=True):
        start = day + 1 - span if counts else day
        values[max(start, 0) : max(start + span, 0)] = value / span if counts else value
    return values
