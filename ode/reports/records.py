"""Taking the cells that a series' layout points to."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.errors import InputError, listed, quoted, warn
from ode.files.dates import readings
from ode.files.labels import FOOTER
from ode.files.numbers import is_missing, is_number, parse_numbers
from ode.files.sheet import Row, Sheet, plain, too_many_cells
from ode.files.text import MAX_CELLS
from ode.reports import regions
from ode.reports.calendars import named
from ode.reports.clock import Time
from ode.reports.layout import Layout, no_counts
from ode.reports.merged import filled_down
from ode.reports.options import Options
from ode.reports.periods import Dates, as_dates


class Records(NamedTuple):
    """The chosen rows.

    Attributes:
        rows: For each report its `line`, its `time` as a position in `times`, its `value`, and the text in
            each of the layout's other columns, under that column's number.
        times: Each distinct time, with the first line that has it.
        elsewhere: The times of the rows that were not chosen, and when each was known. They are kept only
            where a date without a row counts as zero.
        undated: The lines that were left out because they have no time, with any value that is thus lost.
        other_dates: The dates of `elsewhere`, once `dating.dated` has read them.
        versions: The dates on which these rows or those `elsewhere` were known, once it has read those.
        labels: The columns in which the rows differ, once `tally.with_regions` has compared them.
    """

    rows: pd.DataFrame
    times: list[tuple[int, Time]]
    elsewhere: dict[tuple[Time, str], int]
    undated: dict[int, str]
    other_dates: Dates = as_dates([])
    versions: Dates = as_dates([])
    labels: Sequence[int] = ()


class Chosen(NamedTuple):
    """The chosen regions' rows. Once those are read, `every` has all regions' times, if they matter."""

    rows: Iterable[Row]
    every: dict[tuple[Time, str], int]


def take(sheet: Sheet, layout: Layout, options: Options, chosen: Chosen | None) -> Records:
    """Return the records of a series. A long table's rows may have been chosen already."""
    if layout.wide:
        records = _wide(sheet, layout, options)
    else:
        records = _long(chosen or choose(sheet, layout, options), sheet, layout, options)
    if layout.clock.kind != "week":
        return records
    # A table for several years has room for week 53, which is empty in most of them.
    weeks = [named("week", time[0]) for _, time in records.times]
    optional = [n for n, week in enumerate(weeks) if week and week[:2] == (None, 53)]
    empty = records.rows["value"].isna() | (
        records.rows["value"].eq(0) & (layout.wide and options.blank_zero)
    )
    rows = records.rows[~(empty & records.rows["time"].isin(optional))]
    used, codes = np.unique(rows["time"], return_inverse=True)
    return records._replace(rows=rows.assign(time=codes), times=[records.times[n] for n in used])


def _getter(columns: Iterable[int]) -> Callable[[list[str]], tuple[str, ...]]:
    at = tuple(columns)
    return operator.itemgetter(*at) if len(at) > 1 else lambda cells: tuple(cells[i] for i in at)


def choose(sheet: Sheet, layout: Layout, options: Options, narrowed: bool = False) -> Chosen:
    """Return the rows of the options' regions. They are `narrowed` if the caller chooses among them."""
    when, every = _getter(layout.clock.columns), dict[tuple[Time, str], int]()

    def watched(rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            every.setdefault((when(cells), "" if layout.vintage is None else cells[layout.vintage]), line)
            yield line, cells

    rows: Iterable[Row] = filled_down(layout.body(sheet), layout.merged)
    if (options.region or narrowed) and (options.absent == "zero" or options.count_rows):
        rows = watched(rows)
    for choice in regions.choices(options.region, layout.header):
        rows = regions.widest(regions.matches(rows, choice, layout), layout.header)
    return Chosen(rows, every)


def _long(chosen: Chosen, sheet: Sheet, layout: Layout, options: Options) -> Records:
    width, values = len(layout.header), layout.values
    kept = [i for i in dict.fromkeys((values, layout.vintage, *layout.labels, *layout.ids)) if i is not None]
    when, pick, reads = _getter(layout.clock.columns), _getter(kept), functools.cache(layout.clock.reads)
    times: dict[Time, tuple[int, int]] = {}  # the position of each, and its first line
    found, undated = [], {}
    for line, cells in chosen.rows:
        if not reads(time := when(cells)) and (lost := _without_a_time(cells, time, layout)) is not None:
            undated[line] = lost
        elif len(cells) > width and sheet.delimiter == "," and values is not None and is_number(cells[width]):
            raise InputError(f"line {line} has more cells than the header. Quote numbers that hold commas.")
        else:
            found.append((line, times.setdefault(time, (len(times), line))[0], *pick(cells)))
    if len(lost_lines := [line for line in undated if undated[line]]) > 1 + len(found) // 5:
        raise InputError(f"lines {listed(lost_lines, 5)} have values, but no dates. Fill those in.")
    table = pd.DataFrame(found, columns=["line", "time", *kept], dtype=object)
    table = table.astype({"line": int, "time": int}).assign(value=1.0)
    if values is not None:
        _require_numbers({text for text in table[values].unique() if not is_missing(text)}, layout, options)
        table["value"] = _numbers(table["line"], table[values], sheet.delimiter, options)
    elsewhere = {key: line for key, line in chosen.every.items() if reads(key[0])}
    return Records(table, [(line, time) for time, (_, line) in times.items()], elsewhere, undated)


def _require_numbers(texts: set[str], layout: Layout, options: Options) -> None:
    if texts and all(map(readings, texts)) and not any(map(is_number, texts)):
        raise no_counts(options.column, "dates", options.column)
    if texts and not any(character.isdigit() for text in texts for character in text):
        raise no_counts(options.column, f"words such as {quoted(min(texts))}", layout.clock.name)


def _without_a_time(cells: list[str], time: Time, layout: Layout) -> str | None:
    """Return the value of a row whose time is unknown, "" for a footer or the like, and None for a fault."""
    value = "" if layout.values is None else cells[layout.values]
    if any(FOOTER.match(plain(text)) for text in cells) or not (layout.values is None or is_number(value)):
        return ""
    prose = layout.values is None and len(time[0]) > 30
    return value if prose or not any(map(str.isdigit, time[0])) else None


def _numbers(lines: ArrayLike, texts: ArrayLike, delimiter: str, options: Options) -> np.ndarray:
    """Return cells as counts, parsing each distinct text once."""
    codes, distinct = pd.factorize(np.asarray(texts, object))
    firsts = np.asarray(lines)[np.unique(codes, return_index=True)[1]]
    written = ("0" if options.blank_zero and not text.strip("-–—") else text for text in distinct)
    cells = list(zip(firsts.tolist(), written, strict=True))
    return np.asarray(np.array(parse_numbers(cells, delimiter, options.decimal, counts=True), float)[codes])


def _chosen_series(sheet: Sheet, layout: Layout, options: Options) -> list[Row]:
    """Return the rows of a wide table that `column` and the regions name. A heading names them all."""
    chosen, name = regions.choices(options.region, layout.header), plain(options.column)
    labels = (plain(cells[i]) for _, cells in layout.body(sheet) for i in layout.labels)
    by_name = name not in (plain(layout.header[i]) for i in layout.others) or name in labels
    rows: Iterable[Row] = layout.body(sheet)
    for choice in [regions.Choice((options.column,), kind="row")] * by_name + chosen:
        found = regions.matches(rows, choice, layout)
        rows = regions.widest(found, layout.header) if options.sum_regions else regions.in_any(found)
    kept, size = [], 0
    for line, cells in rows:
        if by_name or any(cells[i] for i in layout.clock.columns):
            kept.append((line, cells))
        if (size := size + len(cells)) > MAX_CELLS:
            raise too_many_cells()
    return _own_row(kept, layout) if by_name and not options.sum_regions and layout.year is None else kept


def _own_row(rows: list[Row], layout: Layout) -> list[Row]:
    """Prefer a country's own row, which has no second label, to those of its overseas territories."""
    others = layout.others
    alone = [row for row in rows if sum(bool(row[1][i]) and not is_number(row[1][i]) for i in others) == 1]
    if len(rows) > 1 and len(alone) == 1:
        warn("own-row", f"of {len(rows)} such rows, line {alone[0][0]} was read, as it names no region.")
        return alone
    return rows


def _wide(sheet: Sheet, layout: Layout, options: Options) -> Records:
    rows, columns = _chosen_series(sheet, layout, options), layout.clock.columns
    years = [() if layout.year is None else (cells[layout.year],) for _, cells in rows]
    starts = {year: block * len(columns) for block, year in enumerate(dict.fromkeys(years))}
    times = [(layout.line, (layout.header[i], *year)) for year in starts for i in columns]
    labels = {i: np.array([cells[i] for _, cells in rows], object) for i in layout.labels}
    table = pd.DataFrame({i: texts.repeat(len(columns)) for i, texts in labels.items()})
    table["line"] = np.repeat([line for line, _ in rows], len(columns))
    table["time"] = np.add.outer([starts[year] for year in years], range(len(columns))).ravel().astype(int)
    table["value"] = _wide_values(rows, sheet.delimiter, layout, options)
    return Records(table, times, {}, {})


def _wide_values(rows: list[Row], delimiter: str, layout: Layout, options: Options) -> np.ndarray:
    """Return a wide table's values. Its column of totals can settle the decimal mark, and is a check."""
    lines, columns = np.array([line for line, _ in rows]), layout.clock.columns
    texts, text_lines = [cells[i] for _, cells in rows for i in columns], lines.repeat(len(columns))
    if layout.total is None or options.cumulative or not rows:
        return _numbers(text_lines, texts, delimiter, options)
    totals = [cells[layout.total] if is_number(cells[layout.total]) else "NA" for _, cells in rows]

    def read(decimal: str | None) -> tuple[np.ndarray, list[int]]:
        """Return the values, and the lines on which they miss the total."""
        both = _numbers(
            np.append(text_lines, lines), texts + totals, delimiter, replace(options, decimal=decimal)
        )
        values, sums = both[: len(texts)], both[len(texts) :]
        wrong = np.abs(np.nansum(values.reshape(len(rows), -1), axis=1) - sums) > 0.01 * np.abs(sums)
        return values, lines[wrong].tolist()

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
        name = quoted(layout.header[layout.total])
        warn("wrong-total", f"the values on line {listed(wrong, 5)} do not add up to their {name}.")
    return values
