"""Reading a series of reports, such as daily cases, from a file as it was published."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ode.errors import InputError, Note, listed, quietly, quoted, warn
from ode.files.sheet import Sheet, in_file, plain, position
from ode.files.spelling import as_keyword, option, spelt
from ode.reports import dating, tally
from ode.reports.gaps import over_gaps
from ode.reports.layout import Layout, find_layout
from ode.reports.options import NoValuesError, Options
from ode.reports.periods import DAY, Periods, as_dates, latest_spacing
from ode.reports.records import Chosen, Records, take
from ode.reports.reported import tables_by_report_date
from ode.reports.reports import Reports, report_table
from ode.reports.versions import versions_in

_NOT_OF_SURVEYS = ("missing-reports", "maybe-totals", "falls-to-zero", "taken-as-weeks", "maybe-first-days")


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
    report_column: str | None = None,
    trials: str | None = None,
    gaps: str | None = None,
    blank_zero: bool = False,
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
        as_of: Read the series as it was known on this date, by an `as_of` column or the `report_column`.
        report_column: In a line list, the column of the date on which each case was reported.
        trials: In a survey, the column of the number tested. `column` holds those who were positive.
        gaps: `covered` if a report holds the cases of the blank or absent days before it; `missing` if none
            does; `dates` to go by the rows' dates alone. By default, the values are weighed too.
        blank_zero: A value that is empty, or a dash, is zero.
    """
    with spelt(as_keyword):
        return read_series(**locals())


def read_series(path: str | PathLike[str], column: str, **given: Any) -> Reports:
    """Like `read_reports`, but messages name options as `spelt` says, and by default as the command does."""
    options = Options.checked(column, **given)
    with in_file(path):
        sheet = Sheet(Path(path), options.encoding, options.sheet, holding=options.column)
        with quietly() as notes:
            reports = read_rows(sheet, find_layout(sheet, options), options)
        return with_source(reports, notes, path, sheet.digest(), options)


def with_source(
    reports: Reports, notes: Iterable[Note], path: object, digest: str, options: Options
) -> Reports:
    """Return a series with its notes, and with what says where it came from."""
    source = {"file": str(path), "sha256": digest, "column": options.column, "options": options.given()}
    return replace(reports, notes=tuple(dict.fromkeys(notes)), source=source)


def read_rows(sheet: Sheet, layout: Layout, options: Options, chosen: Chosen | None = None) -> Reports:
    """Return the series in a table, or in those of its rows that were chosen already. Warn with its notes."""
    if not options.trials:
        return _counts(sheet, layout, options, chosen)
    at = None if layout.wide else position(layout.header, options.trials)
    with quietly() as notes:
        positive = _counts(sheet, layout, options, chosen)
        tested = _counts(sheet, replace(layout, values=at), replace(options, column=options.trials), chosen)
    for note in (note for note in notes if note.code not in _NOT_OF_SURVEYS):
        warn(note.code, note)
    table = _with_trials(lambda: positive, lambda: tested)
    if len(wrong := table[table["value"].notna() & ~table["value"].between(0, table["trials"])]):
        counts = f"{wrong['value'].iloc[0]:g} are positive, of {wrong['trials'].iloc[0]:g} tested"
        raise InputError(
            f"on {wrong.index[0]:%Y-%m-%d}, {counts}. Check both columns.".replace("nan", "none")
        )
    bare = replace(positive, _versions={})
    pairs = zip(*(versions_in(x).items() for x in (positive, tested)), strict=True)
    versions = {x: _Version(bare, partial(_with_trials, one, other)) for (x, one), (_, other) in pairs}
    words = f"{positive.layout}\nTrials:   {options.trials}, which add up to {table['trials'].sum():,.10g}"
    return replace(positive, table=table, layout=words, _versions=versions)


def _with_trials(positive: Callable[[], Reports], tested: Callable[[], Reports]) -> pd.DataFrame:
    return positive().table.assign(trials=tested().table["value"])


def _counts(sheet: Sheet, layout: Layout, options: Options, chosen: Chosen | None) -> Reports:
    records = take(sheet, layout, options, chosen)
    if records.rows.empty:
        raise _no_values(options)
    if undated := records.undated:
        said = f"{len(undated):,} rows have no date, and were left out: lines {listed(undated, 5)}."
        said = f"line {min(undated)} has no date, and was left out." if len(undated) == 1 else said
        lost = listed(filter(None, undated.values()), 5)
        warn("undated-rows", said + f" Under {quoted(options.column)}, that leaves out {lost}." * bool(lost))
    records = dating.dated(records, layout, options, sheet.delimiter)
    if options.count_rows:
        tally.check_line_list(records.rows, layout)
    else:
        tally.require_counts(records.rows, layout, options)
        records = tally.with_regions(records, layout, options)
    table, whole, versions = _versioned(records, layout, options, sheet)
    words = _explained(records, layout, options, table, max(versions, default=None))
    bare = Reports(options.column, table, options.cumulative, _whole_periods=whole)
    return replace(bare, layout=words, _versions={x: _Version(bare, make) for x, make in versions.items()})


@dataclass
class _Version:
    """Makes a version when it is first asked for. Unlike a cached function, it can be pickled."""

    latest: Reports
    table: Callable[[], pd.DataFrame]
    made: Reports | None = None

    def __call__(self) -> Reports:
        if self.made is None:
            with quietly():
                self.made = replace(self.latest, table=self.table())
        return self.made


def _versioned(
    records: Records, layout: Layout, options: Options, sheet: Sheet
) -> tuple[pd.DataFrame, bool, dict[date, Callable[[], pd.DataFrame]]]:
    """Return the table, whether its periods are named, and what gives the table of each version."""
    values, periods, whole = _series(records, layout, options, sheet)
    limit = options.as_of or date.max
    if options.report_column:
        versions = tables_by_report_date(records, as_dates(values.index), periods)
        tally.require_known_by(min(versions), options)
        versions = {x: make for x, make in versions.items() if x <= limit}
        return versions[max(versions)](), whole, versions
    added_up = options.duplicates == "sum" and options.as_of is None
    known = [] if layout.vintage is None or added_up else as_dates(np.unique(records.rows["known"])).tolist()
    versions = {x: partial(_version, records, layout, options, x) for x in known if x <= limit}
    return report_table(values, periods, options.cumulative), whole, versions


def _version(records: Records, layout: Layout, options: Options, known: date) -> pd.DataFrame:
    values, periods, _ = _series(records, layout, replace(options, as_of=known), None)
    return report_table(values, periods, options.cumulative)


def _no_values(options: Options) -> InputError:
    return NoValuesError(f"{quoted(options.column)} has no values. Check the column and the region.")


def _series(
    records: Records, layout: Layout, options: Options, sheet: Sheet | None
) -> tuple[pd.Series, Periods, bool]:
    """Return the values of dated records, and `dating.periods_of` them. With no `sheet`, errors say less."""
    if options.count_rows:
        values = records.rows.groupby("date")["value"].sum()
    else:
        if layout.vintage is not None:
            records = records._replace(rows=tally.as_known(records.rows, options))
        values = tally.one_for_each_date(records, sheet, layout, options)
    if values.isna().all():
        raise _no_values(options)
    if options.count_rows or options.absent == "zero":
        values = tally.filled(values, records, layout, options)
    periods, whole = dating.periods_of(as_dates(values.index), records, layout, options)
    forward = options.period_start or layout.clock.starts
    settled = options.cumulative or options.trials or (whole and not forward)
    rule = options.gaps or ("dates" if settled else None)
    return *over_gaps(values, periods, rule, forward, lambda x: f"give {option('gaps', x)}"), whole


def _explained(
    records: Records, layout: Layout, options: Options, table: pd.DataFrame, known: date | None
) -> str:
    """Return a line each for the header, the time, the values, the regions and what was left out."""
    header, clock, rows = layout.header, layout.clock, records.rows

    def names(columns: Iterable[int | None]) -> str:
        return listed((header[i] or f"column {i + 1}" for i in columns if i is not None), 12)

    if layout.wide:
        first, last = (quoted(header[clock.columns[i]]) for i in (0, -1))
        where = f"across the top, from {first} to {last}"
        read = f"line {listed(rows['line'].unique(), 8)}"
    else:
        where = f"under {names(clock.columns)}"
        read = "one case for each row" if layout.values is None else f"under {names([layout.values])}"
    several = [i for i in layout.labels if rows[i].nunique() > 1] if options.sum_regions else []
    regions = [f"rows of {listed(options.region)}"] * bool(options.region)
    regions += [f"added up over {names(several)}"] * bool(several)
    used = {layout.vintage, layout.year, *several, *(layout.labels if options.region or layout.wide else ())}
    idle = [i for i in layout.others if i not in used and plain(header[i]) != plain(options.trials or "\0")]
    left_out = ["what is above the header"] * (layout.line > 1) + [f"the columns {names(idle)}"] * bool(idle)
    left_out += [f"line {listed(records.undated, 8)}, with no date"] * bool(records.undated)
    lasts, days = as_dates(table.index), table["days"].fillna(1).to_numpy(int)
    values = table["value"]
    spacing = latest_spacing(lasts[values.notna()], days[values.notna()])
    lines = {
        "Header": f"line {layout.line}",
        "Time": f"{clock.meaning(options)}, {where}" + f", from {options.year}" * bool(options.year),
        "Values": read + ", as running totals" * options.cumulative,
        "Regions": "; ".join(regions) or ("one row" if layout.wide else "all rows"),
        "Version": known and f"as known on {known}, by {names([layout.vintage])}",
        "Merged": f"an empty cell takes the one above it, under {names(layout.merged)}" * bool(layout.merged),
        "Left out": "; ".join(left_out) or "nothing",
        "Reports": f"{values.count():,}, lately one every {spacing}. They add up to {values.sum():,.10g}",
        "First": f"{lasts[0] - (days[0] - 1) * DAY} to {lasts[0]}",
        "Last": f"{lasts[-1] - (days[-1] - 1) * DAY} to {lasts[-1]}",
    }
    return "\n".join(f"{name + ':':<10}{words}" for name, words in lines.items() if words)
