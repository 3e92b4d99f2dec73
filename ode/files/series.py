"""Reading a series of reports, such as daily cases, from a file as it was published."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ode.errors import InputError, listed, located, quoted, require_known
from ode.files.dates import calendar_date, counted_dates, parse_dates
from ode.files.layout import Entry, Wanted, find_entries
from ode.files.numbers import parse_numbers
from ode.files.sheet import Sheet

READER_OPTIONS = dict.fromkeys(("cumulative", "sum_regions", "period_start"), bool) | dict.fromkeys(
    ("region", "date_column", "date_order", "times", "decimal", "duplicates", "encoding", "sheet"), str
)
_DUPLICATE_RULES = ("sum", "first", "last")
_LONG_SILENCE = 14
_NO_GAP = 1.11  # months differ in length, so a step within a tenth of the usual one is no gap


@dataclass(frozen=True, eq=False)
class Reports:
    """A series as it was understood.

    Attributes:
        name: The column or row that it came from.
        table: Indexed by date, oldest first. `value` is the new count in each report, NaN where it
            is missing. `days` is how many days the report covers, NaN where that is unknown.
        cumulative: Whether the values are differences of a running total.
        notes: What a careful reader should know about the series.
    """

    name: str
    table: pd.DataFrame
    cumulative: bool = False
    notes: tuple[str, ...] = ()

    def between(self, first: date | str | None = None, last: date | str | None = None) -> "Reports":
        """Return the reports from one date to another, both included."""
        span = slice(*(None if day is None else pd.Timestamp(calendar_date(day)) for day in (first, last)))
        return Reports(self.name, self.table.loc[span], self.cumulative, self.notes)


def reports_of_counts(values: pd.Series) -> Reports:
    """Return the reports in a series of new counts, indexed by date, oldest first."""
    return Reports(str(values.name), _from_counts(values, []))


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
) -> Reports:
    """Read one series from a CSV, TSV or xlsx file.

    Args:
        path: The file.
        column: The column that holds the values or, in a wide table, the row.
        region: The region to keep, as `NAME` or `COLUMN=NAME`. With several, a row must match them all.
        cumulative: The file holds running totals, to be turned into new counts.
        sum_regions: Add up the regions that remain.
        date_column: The column of dates, if the first likely one is wrong.
        date_order: `dmy`, `mdy` or `ymd`, where the dates do not show it.
        times: What the times count if they are numbers, such as `"weeks since 2020-03-31"`.
        period_start: The dates are the first days of the periods reported, and not the last.
        decimal: `.` or `,`, where the numbers do not show it.
        duplicates: `sum`, `first` or `last`: what to do with a date that occurs twice.
        encoding: The text encoding, if the detected one is wrong.
        sheet: The workbook's sheet.
    """
    require_known("duplicates rule", [duplicates] if duplicates else [], _DUPLICATE_RULES)
    notes: list[str] = []
    with located(str(path)):
        cells = Sheet(Path(path), encoding, sheet, holding=str(column))
        regions = list(
            map(str, region if isinstance(region, list | tuple) else [region] * (region is not None))
        )
        wanted = Wanted(str(column), regions, sum_regions, date_column, times is not None, period_start)
        entries = find_entries(cells, wanted, notes)
        numbers = parse_numbers([(e.line, e.value) for e in entries], cells.delimiter, decimal, counts=True)
        nothing = InputError(f"{quoted(column)} has no values. Check the column and the region.")
        if not entries:
            raise nothing
        rows = pd.DataFrame(entries).assign(value=numbers)
        rows["date"] = np.array(_dates(entries, date_order, times, cells.delimiter, decimal), "M8[s]")
        if (values := _one_per_date(rows, duplicates)).isna().all():
            raise nothing
    if len(notes) > 5:
        notes[5:] = [f"so were {len(notes) - 5} more lines."]
    if period_start:
        values.index = _last_days(values.index)
    table = _from_totals(values, notes) if cumulative else _from_counts(values, notes)
    if len(negative := table["value"][table["value"] < 0]):
        shown = listed((f"{value:,.0f} on {day:%Y-%m-%d}" for day, value in negative.items()), 5)
        notes.append(f"negative corrections were kept as they are: {shown}.")
    return Reports(column, table, cumulative, tuple(notes))


def _dates(
    entries: list[Entry], order: str | None, times: str | None, delimiter: str, decimal: str | None
) -> list[date]:
    cells = [(entry.line, entry.date) for entry in entries]
    if times is None:
        return parse_dates(cells, order)
    if order is not None:
        raise InputError("times that are numbers have no --date-order. Give that or --times.")
    numbers = parse_numbers(cells, delimiter, decimal)
    return counted_dates([(line, number) for (line, _), number in zip(cells, numbers, strict=True)], times)


def _one_per_date(rows: pd.DataFrame, rule: str | None) -> pd.Series:
    repeated = rows[rows.duplicated(["date", "region"], keep=False)]
    if rule is None and len(repeated):
        day = repeated["date"].iloc[0]
        raise InputError(
            f"lines {listed(repeated['line'][repeated['date'] == day], 4)} give the same date, "
            f"{day:%Y-%m-%d} (a duplicate). If they are different regions, choose one with --region. "
            "If those are the wrong dates, give --date-column. Otherwise use --duplicates sum, first or last."
        )
    groups = rows.groupby(["date", "region"])["value"]
    regions = (groups.sum(min_count=1) if rule == "sum" else groups.agg(rule or "first")).unstack()
    # A region counts as zero before its first row, and makes the sum missing in a later gap.
    started = groups.size().unstack().notna().cummax()
    return regions.where(started, 0.0).sum(axis=1, skipna=False)


def _steps(dates: pd.Index) -> pd.Series:
    return dates.to_series().diff().dt.days


def _spans(steps: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the days that each report covers, without gaps; and which are weeks in a denser series."""
    usual = steps.mode().min() if len(steps) > 1 else 1
    days = steps.where(steps <= usual * _NO_GAP, usual)
    # Many series switch between daily and weekly reports. Three weeks in a row are no gaps either.
    weekly = (
        steps.eq(7) & steps.groupby(steps.ne(steps.shift()).cumsum()).transform("size").ge(3) & (usual < 7)
    )
    return days.mask(weekly | (steps.isna() & weekly.shift(-1, fill_value=False)), 7), weekly


def _last_days(firsts: pd.DatetimeIndex) -> pd.Index:
    days = _spans(-_steps(firsts[::-1]))[0].to_numpy(int)[::-1]
    if (firsts.day == 1).all() and 28 <= days.min() <= days.max() <= 31:
        days = firsts.days_in_month.to_numpy()
    return firsts + (days - 1).astype("m8[D]")


def _from_counts(values: pd.Series, notes: list[str]) -> pd.DataFrame:
    days, weekly = _spans(steps := _steps(values.index))
    if weekly.any():
        notes.append(
            f"the report of {weekly.idxmax():%Y-%m-%d}, and others a week apart, are taken to cover a week."
        )
    if gaps := int(values.isna().sum() + (steps / days - 1).round().sum()):
        notes.append(f"reports missing: {gaps}. They stay missing, and are not zeros.")
    known = values.dropna()
    if known.any() and len(silent := known.loc[known[known != 0].index[-1] :].iloc[1:]) >= _LONG_SILENCE:
        notes.append(f"the series falls to zero on {silent.index[0]:%Y-%m-%d}, and stays there.")
    if len(known) > 20 and (known.diff() < 0).mean() < 0.02 and known.nunique() > 10:
        notes.append("the values hardly ever fall. If they are running totals, add --cumulative.")
    return pd.DataFrame({"value": values, "days": days})


def _from_totals(totals: pd.Series, notes: list[str]) -> pd.DataFrame:
    if (lapsed := (totals == 0) & (totals.cummax() > 0)).any():
        notes.append(
            f"the total falls to zero on {lapsed.idxmax():%Y-%m-%d}. Totals of zero from then on "
            "are taken as missing."
        )
    known = totals[~lapsed].dropna()
    if known.iloc[0] > 0:
        notes.append(
            f"the total starts above zero, at {known.iloc[0]:,.0f} on {known.index[0]:%Y-%m-%d}. That first "
            "value holds all earlier reports: it is no daily count, and fits leave it out."
        )
    if len(known) > 20 and (known.diff() < 0).mean() > 0.2:
        notes.append("the totals often fall. If they are new counts, leave out --cumulative.")
    days = _steps(known.index)
    if totals.isna().any() or (len(days) > 1 and days.max() > _NO_GAP * days.median()):
        notes.append("some totals are missing. The report after a gap covers the whole gap.")
    return pd.DataFrame({"value": known.diff().fillna(known), "days": days}, index=totals.index)
