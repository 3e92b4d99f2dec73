"""The second step of reading a series: taking the cells that its layout points to."""

import contextlib
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.errors import InputError, listed, quoted
from ode.files.dates import readings
from ode.files.limits import MAX_CELLS
from ode.files.numbers import is_missing, is_number, parse_numbers
from ode.files.sheet import TOTAL_LABEL, Row, Sheet, cell, plain
from ode.reports import regions
from ode.reports.calendars import named
from ode.reports.clock import Time
from ode.reports.layout import Layout, no_counts
from ode.reports.merged import filled_down
from ode.reports.options import Options


class Records(NamedTuple):
    """The chosen rows.

    Attributes:
        rows: For each report its `line`, its `time` as a position in `times`, its `value`, and the text in
            each of the layout's other columns, under that column's number.
        times: Each distinct time, with the first line that has it.
        elsewhere: The times of the rows that were not chosen, and when each was known. They are kept only
            where a date without a row counts as zero.
        undated: The lines that were left out because they have no time.
    """

    rows: pd.DataFrame
    times: list[tuple[int, Time]]
    elsewhere: dict[tuple[Time, str], int]
    undated: list[int]


def take(sheet: Sheet, layout: Layout, options: Options, notes: list[str]) -> Records:
    """Return the records of a series, adding to `notes`."""
    records = (_wide if layout.wide else _long)(sheet, layout, options, notes)
    if layout.clock.kind != "week":
        return records
    # A table for several years has room for week 53, which is empty in most of them.
    spare = [
        n
        for n, (_, time) in enumerate(records.times)
        if (x := named("week", time[0])) and x[:2] == (None, 53)
    ]
    rows = records.rows[~(records.rows["value"].isna() & records.rows["time"].isin(spare))]
    used, codes = np.unique(rows["time"], return_inverse=True)
    return records._replace(rows=rows.assign(time=codes), times=[records.times[n] for n in used])


def _getter(columns: Iterable[int]) -> Callable[[list[str]], tuple[str, ...]]:
    at = tuple(columns)
    return operator.itemgetter(*at) if len(at) > 1 else lambda cells: tuple(cells[i] for i in at)


def _padded(rows: Iterable[Row], width: int) -> Iterator[Row]:
    for row in rows:
        if len(row[1]) < width:
            row[1].extend([""] * (width - len(row[1])))
        yield row


def _long(sheet: Sheet, layout: Layout, options: Options, notes: list[str]) -> Records:
    header, clock, values = layout.header, layout.clock, layout.values
    when, elsewhere = _getter(clock.columns), dict[tuple[Time, str], int]()

    def watched(rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            elsewhere.setdefault((when(cells), "" if layout.vintage is None else cells[layout.vintage]), line)
            yield line, cells

    rows: Iterable[Row] = _padded(filled_down(layout.body(sheet), layout.merged), len(header))
    if options.region and (options.absent == "zero" or options.count_rows):
        rows = watched(rows)
    for choice in regions.choices(options.region, header):
        rows = regions.widest(regions.matches(rows, choice, layout.others), layout.labels, header, notes)
    kept = list(
        dict.fromkeys(i for i in (values, layout.vintage, *layout.labels, *layout.ids) if i is not None)
    )
    pick, known = _getter(kept), dict[Time, tuple[int, int, bool]]()
    lines, codes, texts, undated = [], [], [], []
    for line, cells in rows:
        if (time := when(cells)) not in known:
            known[time] = len(known), line, clock.reads(time)
        if not known[time][2] and _is_no_report(cells, time, values):
            undated.append(line)
            continue
        if (
            len(cells) > len(header)
            and sheet.delimiter == ","
            and values is not None
            and is_number(cells[len(header)])
        ):
            raise InputError(f"line {line} has more cells than the header. Quote numbers that hold commas.")
        lines.append(line)
        codes.append(known[time][0])
        texts.append(pick(cells))
    table = pd.DataFrame(texts, columns=kept, index=range(len(lines)), dtype=object).assign(line=lines)
    used, firsts, table["time"] = np.unique(np.array(codes, int), return_index=True, return_inverse=True)
    every = list(known)
    if values is not None and len(said := {text for text in table[values].unique() if not is_missing(text)}):
        _require_numbers(said, layout, options)
    table["value"] = (
        1.0 if values is None else _numbers(table["line"], table[values], sheet.delimiter, options.decimal)
    )
    times = [(lines[row], every[code]) for code, row in zip(used, firsts, strict=True)]
    return Records(
        table, times, {key: line for key, line in elsewhere.items() if clock.reads(key[0])}, undated
    )


def _require_numbers(texts: set[str], layout: Layout, options: Options) -> None:
    if all(map(readings, texts)) and not any(map(is_number, texts)):
        raise no_counts(options.column, "dates", options.column)
    if not any(character.isdigit() for text in texts for character in text):
        raise no_counts(options.column, f"words such as {quoted(min(texts))}", layout.clock.name)


def _is_no_report(cells: list[str], time: Time, values: int | None) -> bool:
    """Say whether a row without a time is a footer, a heading or an undated case, and no faulty report."""
    if any(TOTAL_LABEL.match(plain(text)) for text in cells):
        return True
    if values is None:
        return not any(character.isdigit() for character in time[0]) or len(time[0]) > 30
    return not is_number(cells[values])


def _numbers(lines: pd.Series, texts: pd.Series, delimiter: str, decimal: str | None) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    firsts = lines.to_numpy()[np.unique(codes, return_index=True)[1]]
    cells = list(zip(firsts.tolist(), distinct, strict=True))
    return np.asarray(np.array(parse_numbers(cells, delimiter, decimal, counts=True), float)[codes])


def _chosen_rows(sheet: Sheet, layout: Layout, options: Options, notes: list[str]) -> list[Row]:
    """Return the rows of a wide table that `column` and the regions name. A heading names them all."""
    header, chosen = layout.header, regions.choices(options.region, layout.header)
    rows: Iterable[Row] = _padded(layout.body(sheet), len(header))
    if plain(options.column) in (plain(header[i]) for i in layout.others):
        own = (
            row
            for row in layout.body(sheet)
            for i in layout.labels
            if plain(cell(row[1], i)) == plain(options.column)
        )
        by_name = next(own, None) is not None
    else:
        by_name = True
    for kind, choice in [("row", regions.Choice((options.column,)))] * by_name + [
        ("region", x) for x in chosen
    ]:
        found = regions.matches(rows, choice, layout.others, kind)
        if options.sum_regions:
            rows = regions.widest(found, layout.labels, header, notes)
        else:
            found = {i: each for i, each in found.items() if i in layout.labels} or found
            rows = sorted(dict(row for each in found.values() for row in each).items())
    kept, size = [], 0
    for row in rows:
        if by_name or any(cell(row[1], i) for i in layout.clock.columns):
            kept.append(row)
        if (size := size + len(row[1])) > MAX_CELLS:
            raise InputError(f"the table is over the limit of {MAX_CELLS:,} cells. Cut it to what you need.")
    # A country's own row, beside those of its overseas territories, has no second label.
    alone = [
        row for row in kept if sum(bool(row[1][i]) and not is_number(row[1][i]) for i in layout.others) == 1
    ]
    if by_name and len(kept) > 1 and len(alone) == 1 and not options.sum_regions and layout.year is None:
        notes.append(f"of {len(kept)} such rows, line {alone[0][0]} was read, as it names no region.")
        return alone
    return kept


def _wide(sheet: Sheet, layout: Layout, options: Options, notes: list[str]) -> Records:
    rows, columns = _chosen_rows(sheet, layout, options, notes), layout.clock.columns
    years = [() if layout.year is None else (cells[layout.year],) for _, cells in rows]
    blocks = {year: block for block, year in enumerate(dict.fromkeys(years))}
    times = [(layout.line, (layout.header[i], *year)) for year in blocks for i in columns]
    table = pd.DataFrame(
        {i: np.repeat(np.array([cells[i] for _, cells in rows], object), len(columns)) for i in layout.labels}
    )
    table["line"] = np.repeat([line for line, _ in rows], len(columns))
    table["time"] = (
        np.add.outer([blocks[year] * len(columns) for year in years], range(len(columns))).ravel().astype(int)
    )
    texts = pd.Series([cells[i] for _, cells in rows for i in columns], dtype=object)
    table["value"] = _checked_numbers(table["line"], texts, rows, sheet.delimiter, layout, options, notes)
    return Records(table, times, {}, [])


def _checked_numbers(
    lines: pd.Series,
    texts: pd.Series,
    rows: list[Row],
    delimiter: str,
    layout: Layout,
    options: Options,
    notes: list[str],
) -> np.ndarray:
    """Return a wide table's values. Its column of totals can settle the decimal mark, and is a check."""
    if layout.total is None or options.cumulative or not rows:
        return _numbers(lines, texts, delimiter, options.decimal)
    totals = pd.Series([cells[layout.total] for _, cells in rows], dtype=object)
    totals = totals.where([is_number(text) or is_missing(text) for text in totals], "")

    def read(decimal: str | None) -> tuple[np.ndarray, list[int]]:
        both = _numbers(
            pd.concat([lines, pd.Series([n for n, _ in rows])]),
            pd.concat([texts, totals]),
            delimiter,
            decimal,
        )
        values, sums = both[: len(texts)], both[len(texts) :]
        wrong = np.abs(np.nansum(values.reshape(len(rows), -1), axis=1) - sums) > 0.01 * np.abs(sums)
        return values, [line for (line, _), off in zip(rows, wrong, strict=True) if off]

    try:
        values, wrong = read(options.decimal)
    except InputError:
        tried = []
        for mark in "" if options.decimal else ".,":
            with contextlib.suppress(InputError):
                tried.append(read(mark))
        if len(fitting := [each for each in tried if not each[1]]) != 1:
            raise
        values, wrong = fitting[0]
    if wrong:
        name = layout.header[layout.total]
        notes.append(f"the values on line {listed(wrong, 5)} do not add up to their {quoted(name)}.")
    return values
