"""Finding one series' cells in a long table (a row per date) or a wide one (a column per date)."""

import itertools
import re
from collections import defaultdict
from typing import NamedTuple

from ode.errors import InputError, listed, quoted, unknown
from ode.files.dates import readings, serial_readings
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import TOTAL_LABEL, Row, Sheet, cell, plain

_HEADER_SEARCH_ROWS = 50
_DATE_HEADER = re.compile("date|datum|day|data|fecha|time|week|日")
_REGION_HEADER = re.compile("country|state|region|province|location|entity|bundesland|prefecture|county")


class Entry(NamedTuple):
    """The text of one report."""

    line: int
    date: str
    value: str
    region: str = ""


def find_entries(
    sheet: Sheet, column: str, region: str | None, date_column: str | None, total: bool, notes: list[str]
) -> list[Entry]:
    """Return the entries of the series that `column` and `region` name, adding to `notes`."""
    top = list(itertools.islice(sheet, _HEADER_SEARCH_ROWS))
    for index, (line, cells) in enumerate(top[:-1]):
        below = [row for _, row in top[index + 1 : index + 21]]
        dates = sum(bool(readings(text)) for text in cells)
        if dates >= 2 and not any(readings(text) for text in below[0][:8] if not is_number(text)):
            if date_column is not None:
                raise InputError("the dates are in the header, so --date-column has no meaning here.")
            return _wide([row for row in sheet if row[0] > line], (line, cells), column, region, total)
        if not dates and len(cells) > 1 and plain(column) in map(plain, cells):
            columns = _date_columns(cells, below, date_column, column)
            return _long(sheet, (line, cells), columns, column, region, total, notes)
    dated = (i for i, (_, cells) in enumerate(top) if len(cells) > 1 and any(map(readings, cells)))
    first = max(dated, default=0, key=lambda i: (len(top[i][1]), -i))
    headers = [cells for _, cells in top[:first] if not any(map(readings, cells))]
    if not headers:
        raise InputError("found no header with dated rows under it. The table needs names and dates.")
    widest = max(reversed(headers), key=len)
    raise unknown("column", column, filter(None, widest))


def _position(header: list[str], name: str) -> int:
    found = [i for i, text in enumerate(header) if text == name] or [
        i for i, text in enumerate(header) if plain(text) == plain(name)
    ]
    if not found:
        raise unknown("column", name, filter(None, header))
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {quoted(name)}. Rename all but one.")
    return found[0]


def _date_columns(header: list[str], sample: list[list[str]], chosen: str | None, column: str) -> list[int]:
    """Return the column that holds the date, or the three that hold its year, month and day."""
    if chosen is not None:
        return [_position(header, chosen)]
    names = [plain(text) for text in header]
    named = [i for i, name in enumerate(names) if _DATE_HEADER.search(name)]
    for read, candidates in ((readings, [*named, *range(len(header))]), (serial_readings, named)):
        for i in candidates:
            if names[i] != plain(column) and 2 * sum(bool(read(cell(row, i))) for row in sample) >= len(
                sample
            ):
                return [i]
    if {"year", "month", "day"} <= set(names):
        return [names.index(part) for part in ("year", "month", "day")]
    raise InputError("found no column of dates. Write dates like 2020-03-31, or name it with --date-column.")


def _long(
    sheet: Sheet, head: Row, dates: list[int], column: str, region: str | None, total: bool, notes: list[str]
) -> list[Entry]:
    line, header = head
    wanted = _position(header, column)
    others = [i for i in range(len(header)) if i != wanted and i not in dates]
    rows = (row for row in sheet if row[0] > line and row[1] != header)
    if region is not None:
        label, equals, name = region.partition("=")
        columns = [_position(header, label)] if equals else others
        target = plain(name if equals else region)
        matches: dict[int, list[Row]] = defaultdict(list)
        seen: dict[str, bool] = {}
        for row in rows:
            for i in columns:
                text = cell(row[1], i)
                if target[:1].isdigit() or not text[:1].isdigit():
                    if text not in seen:
                        seen[text] = plain(text) == target
                    if seen[text]:
                        matches[i].append(row)
        if not matches:
            raise unknown("region", region, sorted(text for text in seen if text and not is_number(text)))
        rows = (row for row in max(matches.values(), key=len))
    sample = next(row[1] for row in sheet if row[0] > line)
    labels = [i for i in others if not is_number(cell(sample, i)) and not readings(cell(sample, i))]
    entries, places = [], defaultdict[int, dict[str, None]](dict)
    for number, cells in rows:
        when, value = "-".join(cell(cells, i) for i in dates), cell(cells, wanted)
        if not serial_readings(when):
            footer = any(TOTAL_LABEL.match(plain(text)) for text in cells)
            if footer or not is_number(value):
                notes.append(f"line {number} has no date, and was left out.")
                continue
        if sheet.delimiter == "," and len(cells) > len(header) and is_number(cells[len(header)]):
            raise InputError(f"line {number} has more cells than the header. Quote numbers that hold commas.")
        for i in labels:
            places[i][cell(cells, i)] = None
        entries.append(Entry(number, when, value, "|".join(cell(cells, i) for i in labels)))
    several = [i for i in labels if len(places[i].keys() - {""}) > 1]
    repeated = len({entry.date for entry in entries}) < len({(e.date, e.region) for e in entries})
    regional = [i for i in several if _REGION_HEADER.search(plain(header[i]))] or several * repeated
    if regional and not total:
        i = max(regional, key=lambda i: max(map(len, places[i])))
        raise _several_regions(f"column {quoted(header[i])} holds", list(places[i]), entries[0].line)
    return entries if total else [entry._replace(region="") for entry in entries]


def _wide(rows: list[Row], head: Row, column: str, region: str | None, total: bool) -> list[Entry]:
    line, header = head
    dated = [i for i, text in enumerate(header) if readings(text)]
    for text in header[dated[0] : dated[-1]]:
        if text and not readings(text):
            raise InputError(f"line {line}: {quoted(text)} is not a date. Write it like 2020-03-31.")
    undated = sorted(set(range(len(header))) - set(dated))

    def labels(cells: list[str]) -> list[str]:
        return [text for i in undated if (text := cell(cells, i)) and not is_number(text)]

    for kind, name in (("row", column), ("region", region)):
        if name is not None:
            found = [row for row in rows if plain(name) in (plain(cell(row[1], i)) for i in undated)]
            if not found:
                raise unknown(kind, name, dict.fromkeys(text for _, row in rows for text in labels(row)))
            rows = found
    # A country's own row, beside those of its overseas territories, has no second label.
    alone = [row for row in rows if len(labels(row[1])) == 1]
    if len(rows) > 1 and not total:
        if len(alone) != 1:
            names = [text for _, row in rows for text in labels(row) if plain(text) != plain(column)]
            raise _several_regions(f"{quoted(column)} has", names, rows[0][0])
        rows = alone
    return [
        Entry(number, header[i], "" if is_missing(cell(cells, i)) else cells[i], str(number))
        for number, cells in rows
        for i in dated
    ]


def _several_regions(subject: str, names: list[str], line: int) -> InputError:
    return InputError(
        f"from line {line} on, {subject} several regions: {listed(filter(None, names))}. "
        "Choose one with --region, or add them up with --sum."
    )
