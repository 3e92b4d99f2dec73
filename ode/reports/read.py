"""Reading a series of reports, such as daily cases, from a file as it was published."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ode.errors import InputError, listed, quoted
from ode.files.sheet import Sheet, in_file
from ode.reports import dating, tally
from ode.reports.explain import explained
from ode.reports.layout import Layout, find_layout
from ode.reports.options import Options, as_keywords
from ode.reports.periods import as_dates
from ode.reports.records import Records, take
from ode.reports.reports import Reports, report_table


def read_reports(
    path: str | PathLike[str],
    column: str,
    *,
    region: str | Sequence[str] | None = None,
    cumulative: bool = False,
    sum_regions: bool = False,
    date_column: str | None = None,
    date_order: str | None = None,
    times: str | None = None,
    period_start: bool = False,
    decimal: str | None = None,
    duplicates: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    weeks: str | None = None,
    year: int | None = None,
    count_rows: bool = False,
    absent: str | None = None,
    as_of: date | str | None = None,
) -> Reports:
    """Read one series from a CSV, TSV or xlsx file.

    Args:
        path: The file.
        column: The column that holds the values or, in a wide table, the row.
        region: The rows to keep, as `NAME` or `COLUMN=NAME`, or to leave out, as `COLUMN!=NAME`.
            With several, a row must match them all, but names for one column are alternatives.
        cumulative: The file holds running totals, to be turned into new counts.
        sum_regions: Add up the regions that remain. A total among them counts once.
        date_column: The column of dates, if the first likely one is wrong.
        date_order: `dmy`, `mdy` or `ymd`, where the dates do not show it.
        times: What the times count if they are numbers, such as `"weeks since 2020-03-31"`.
        period_start: The dates are the first days of the periods reported, and not the last.
        decimal: `.` or `,`, where the numbers do not show it.
        duplicates: `sum`, `first` or `last`: what to do with a date that occurs twice.
        encoding: The text encoding, if the detected one is wrong.
        sheet: The workbook's sheet.
        weeks: `mmwr` or `iso`: the calendar of week numbers.
        year: The year of weeks or months that have none.
        count_rows: The file is a line list: `column` holds the dates, and each row is a case.
        absent: `zero` if a date or region that has no row had no cases; `missing` if it made no report.
        as_of: In a file with an `as_of` column, read the series as it was known on this date.
    """
    try:
        reports = read_series(**locals())
    except InputError as error:
        raise InputError(as_keywords(str(error), "=", "True")) from None
    return replace(reports, notes=tuple(as_keywords(note, "=", "True") for note in reports.notes))


def read_series(path: str | PathLike[str], column: str, **given: Any) -> Reports:
    """Like `read_reports`, but its errors and notes spell the options as the command does."""
    options = Options.checked(column, **given)
    with in_file(path):
        cells = Sheet(Path(path), options.encoding, options.sheet, holding=options.column)
        source = {
            "file": str(path),
            "sha256": cells.digest(),
            "column": options.column,
            "options": options.given(),
        }
        return _apply(find_layout(cells, options), cells, options, source)


class _Rows(NamedTuple):
    """A series' rows in a file, with every version of them."""

    layout: Layout
    records: Records
    rows: pd.DataFrame
    labels: Sequence[int]
    elsewhere: np.ndarray


def _apply(layout: Layout, sheet: Sheet, options: Options, source: Mapping[str, object]) -> Reports:
    notes = list(layout.notes)
    records = take(sheet, layout, options, notes)
    if records.rows.empty:
        raise _no_values(options)
    if len(undated := records.undated) == 1:
        notes.append(f"line {undated[0]} has no date, and was left out.")
    elif undated:
        notes.append(f"{len(undated):,} rows have no date, and were left out: lines {listed(undated, 5)}.")
    rows, elsewhere = dating.dated(records, layout, options, sheet.delimiter, notes)
    tally.require_counts(rows, layout, options, notes)
    rows, labels = (rows, []) if options.count_rows else tally.with_regions(rows, layout, options)
    found = _Rows(layout, records, rows, labels, elsewhere)
    reports = replace(_series(found, options, notes, sheet), source=source)
    if layout.vintage is None or (options.duplicates == "sum" and options.as_of is None):
        return reports
    known = as_dates(np.unique(rows["known"].dropna()))
    dates = [x for x in known.tolist() if options.as_of is None or x <= options.as_of]
    return replace(reports, _versions={x: partial(_series, found, replace(options, as_of=x)) for x in dates})


def _no_values(options: Options) -> InputError:
    return InputError(f"{quoted(options.column)} has no values. Check the column and the region.")


def _series(
    found: _Rows, options: Options, so_far: Sequence[str] = (), sheet: Sheet | None = None
) -> Reports:
    """Return the series that some rows make. Without the `sheet`, an error says less."""
    (layout, records, rows, labels, elsewhere), notes = found, list(so_far)
    if options.count_rows:
        values = rows.groupby("date")["value"].sum()
    else:
        if layout.vintage is not None:
            rows = tally.as_known(rows, options, notes)
        values = tally.one_for_each_date(rows, labels, sheet, layout, options, notes)
    if values.isna().all():
        raise _no_values(options)
    if options.count_rows or options.absent == "zero":
        dates = dating.all_dates(np.union1d(as_dates(values.index), elsewhere), layout, options)
        values = tally.filled(values, dates, options, notes)
    periods, whole = dating.periods_of(as_dates(values.index), records, rows, layout, options, notes)
    table = report_table(values, periods, options.cumulative, notes)
    words = explained(layout, options, rows, records.undated, table)
    return Reports(options.column, table, options.cumulative, tuple(notes), None, words, whole)
