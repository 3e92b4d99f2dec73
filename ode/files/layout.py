"""Finding one series' cells in a long table (a row per date) or a wide one (a column per date)."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ode.errors import InputError, quoted, unknown
from ode.files import regions
from ode.files.dates import period_end, readings, serial_readings
from ode.files.limits import MAX_CELLS
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import TOTAL_LABEL, Row, Sheet, cell, plain, position

_DATE_HEADER = re.compile("date|datum|day|data|fecha|time|week|month|日")
_START_HEADER = re.compile("start|begin|commenc")
_END_HEADER = re.compile(r"(week|period|month) ?end|\bend(ing)? date")
_STAMP_HEADER = re.compile("updat|publish|extract")
_HEADER_SEARCH_ROWS = 50
_SAMPLE_ROWS = 20


class Entry(NamedTuple):
    """The text of one report."""

    line: int
    date: str
    value: str
    region: str = ""


class Wanted(NamedTuple):
    """Which series to find. `read_reports` says what each field means."""

    column: str
    regions: Sequence[str]
    sum_regions: bool
    date_column: str | None
    numbered: bool  # the times are numbers, not dates
    period_start: bool


def find_entries(sheet: Sheet, wanted: Wanted, notes: list[str]) -> list[Entry]:
    """Return the entries of a series, adding to `notes`."""
    top = list(itertools.islice(sheet, _HEADER_SEARCH_ROWS))
    for index, (line, cells) in enumerate(top[:-1]):
        below = [row for _, row in top[index + 1 :][:_SAMPLE_ROWS]]
        dates = sum(bool(readings(text)) for text in cells)
        if dates >= 2 and not _dated(below[0]) and 2 * sum(map(_dated, below)) < len(below):
            if wanted.date_column is not None or wanted.numbered:
                raise InputError("the dates are in the header, so --date-column and --times have no meaning.")
            return _wide(sheet, (line, cells), wanted, notes)
        if not dates and len(cells) > 1 and plain(wanted.column) in map(plain, cells):
            return _long(sheet, (line, cells), below, wanted, notes)
    timed = is_number if wanted.numbered else lambda text: readings(text) or period_end(text)
    dated = (i for i, (_, cells) in enumerate(top) if len(cells) > 1 and any(map(timed, cells)))
    first = max(dated, default=0, key=lambda i: (len(top[i][1]), -i))
    headers = [cells for _, cells in top[:first] if not any(map(readings, cells))]
    if not headers:
        raise InputError("found no header with dated rows under it. The table needs names and dates.")
    widest = max(reversed(headers), key=len)
    raise unknown("column", wanted.column, filter(None, widest))


def _dated(cells: list[str]) -> bool:
    return any(readings(text) for text in cells[:8] if not is_number(text))


def _mostly(read: Callable[[str], object], sample: list[list[str]], column: int) -> bool:
    return 2 * sum(bool(read(cell(row, column))) for row in sample) >= len(sample)


def _date_columns(header: list[str], sample: list[list[str]], wanted: Wanted) -> list[int]:
    """Return the column that holds the date, or the three that hold its year, month and day."""
    if wanted.date_column is not None:
        return [position(header, wanted.date_column)]
    names = [plain(text) for text in header]
    others = sorted(
        (i for i, name in enumerate(names) if name != plain(wanted.column)),
        key=lambda i: (
            bool(_STAMP_HEADER.search(names[i])) and len({cell(row, i) for row in sample}) == 1,
            not (_START_HEADER if wanted.period_start else _END_HEADER).search(names[i]),
        ),
    )
    named = [i for i in others if _DATE_HEADER.search(names[i]) or names[i] == "t"]
    searches: list[tuple[Callable[[str], object], list[int]]] = (
        [(is_number, named)] if wanted.numbered else [(readings, named + others), (serial_readings, named)]
    )
    for read, candidates in searches:
        for i in candidates:
            if _mostly(read, sample, i):
                return [i]
    if wanted.numbered:
        raise InputError("found no column of numbered times for --times. Name it with --date-column.")
    if {"year", "month", "day"} <= set(names):
        return [names.index(part) for part in ("year", "month", "day")]
    if periods := [i for i in named + others if _mostly(period_end, sample, i)]:
        return periods[:1]
    raise InputError(
        "found no column of dates. Write dates like 2020-03-31, or name it with --date-column. If the times "
        'are numbers, say what they count, as in --times "days since 2020-03-31".'
    )


def _long(sheet: Sheet, head: Row, sample: list[list[str]], wanted: Wanted, notes: list[str]) -> list[Entry]:
    line, header = head
    dates, values = _date_columns(header, sample, wanted), position(header, wanted.column)
    if _START_HEADER.search(plain(name := cell(header, dates[0]))) and not wanted.period_start:
        notes.append(f"a report ends on its date. If {quoted(name)} is where it starts, add --period-start.")
    timed = is_number if wanted.numbered else serial_readings

    if (periods := _mostly(period_end, sample, dates[0])) and wanted.period_start:
        raise InputError("it names whole weeks or months, so --period-start has no meaning. Leave it out.")

    def when(cells: list[str]) -> str:
        text = "-".join(cell(cells, i) for i in dates)
        return str(period_end(text) or text) if periods else text

    def body() -> Iterable[Row]:
        return (row for row in sheet if row[0] > line and row[1] != header)

    sample = [cells for cells in sample if timed(when(cells))] or sample
    others = [i for i in range(len(header)) if i != values and i not in dates]
    labels = [i for i in others if not is_number(cell(sample[0], i)) and not readings(cell(sample[0], i))]
    sparse = [i for i in labels if len(sample) > 1 and cell(sample[0], i) and not cell(sample[1], i)]
    merged = [
        i for i in sparse if (wanted.regions or wanted.sum_regions) and regions.is_merged(body(), i, when)
    ]
    notes += [f"an empty cell under {quoted(header[i])} takes the label above it." for i in merged]
    rows: Iterable[Row] = regions.filled_down(body(), merged)
    for region in wanted.regions:
        rows = regions.rows_of(rows, *regions.region_columns(region, header, others))
    entries, texts = [], {i: list[str]() for i in labels}
    for number, cells in rows:
        if not timed(day := when(cells)):
            footer = any(TOTAL_LABEL.match(plain(text)) for text in cells)
            if footer or not is_number(cell(cells, values)):
                notes.append(f"line {number} has no date, and was left out.")
                continue
        if sheet.delimiter == "," and len(cells) > len(header) and is_number(cells[len(header)]):
            raise InputError(f"line {number} has more cells than the header. Quote numbers that hold commas.")
        for i in labels:
            texts[i].append(cell(cells, i))
        entries.append(Entry(number, day, cell(cells, values)))
    return _with_regions(entries, regions.varying(texts), header, wanted.sum_regions)


def _with_regions(
    entries: list[Entry], labels: dict[int, list[str]], header: list[str], total: bool
) -> list[Entry]:
    """Name each entry's region if they are to be added up, and otherwise make sure that there is one."""
    keys = regions.identifying([entry.date for entry in entries], labels)
    named = [i for i in labels if regions.REGION_HEADER.search(plain(header[i]))]
    if total:
        keys += named
        return [e._replace(region="|".join(labels[i][row] for i in keys)) for row, e in enumerate(entries)]
    if several := [i for i in named if len(set(labels[i]) - {""}) > 1] or keys:
        i = max(several, key=lambda i: max(map(len, labels[i])))
        raise regions.several_regions(f"column {quoted(header[i])} holds", labels[i], entries[0].line)
    return entries


def _wide(sheet: Sheet, head: Row, wanted: Wanted, notes: list[str]) -> list[Entry]:
    (line, header), column = head, wanted.column
    dated = [i for i, text in enumerate(header) if readings(text)]
    for text in header[dated[0] : dated[-1]]:
        if text and not readings(text):
            raise InputError(f"line {line}: {quoted(text)} is not a date. Write it like 2020-03-31.")
    undated = sorted(set(range(len(header))) - set(dated))

    def labels(cells: list[str]) -> list[str]:
        return [text for i in undated if (text := cell(cells, i)) and not is_number(text)]

    chosen = [("region", *regions.region_columns(region, header, undated)) for region in wanted.regions]
    rows: list[Row] = []

    def candidates() -> Iterable[Row]:
        return rows or (row for row in sheet if row[0] > line)

    for kind, name, columns in (("row", column, undated), *chosen):
        found = (row for row in candidates() if plain(name) in (plain(cell(row[1], i)) for i in columns))
        if not (kept := list(itertools.islice(found, MAX_CELLS // len(header) + 1))):
            raise unknown(kind, name, dict.fromkeys(text for _, row in candidates() for text in labels(row)))
        if len(rows := kept) * len(header) > MAX_CELLS:
            raise InputError(
                f"the rows of {quoted(name)} are over the limit of {MAX_CELLS:,} cells. Cut some."
            )
    # A country's own row, beside those of its overseas territories, has no second label.
    alone = [row for row in rows if len(labels(row[1])) == 1]
    if len(rows) > 1 and not wanted.sum_regions:
        if len(alone) != 1:
            names = [text for _, row in rows for text in labels(row) if plain(text) != plain(column)]
            raise regions.several_regions(f"{quoted(column)} has", names, rows[0][0])
        notes.append(f"of {len(rows)} such rows, line {alone[0][0]} was read, as it names no region.")
        rows = alone
    return [
        Entry(number, header[i], "" if is_missing(cell(cells, i)) else cells[i], str(number))
        for number, cells in rows
        for i in dated
    ]
