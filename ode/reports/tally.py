"""From the records of a series to one value for each date."""

from datetime import date

import numpy as np
import pandas as pd

from ode.errors import InputError, listed, quoted, warn
from ode.files import headings
from ode.files.numbers import holds_totals
from ode.files.sheet import Sheet, cell, plain
from ode.files.spelling import option
from ode.reports import calendars, regions
from ode.reports.layout import Layout, no_counts
from ode.reports.options import NoValuesError, Options
from ode.reports.periods import DAILY, as_dates, in_whole_periods, without_gaps
from ode.reports.records import Records
from ode.reports.totals import without_totals

_NO_COUNTS = ("age", "age years", "sex", "lat", "latitude", "long", "longitude")


def check_line_list(rows: pd.DataFrame, layout: Layout) -> None:
    """Note any sign that what was counted as a line list is a table of counts."""
    untimed = (name for name in layout.header if not headings.TIME.search(plain(name)))
    counts = [name for name in untimed if headings.COUNT.search(plain(name))]
    if counts or (rows["date"].nunique() > 2 and rows["date"].value_counts().nunique() == 1):
        sign = f"it has a column {quoted(counts[0])}" if counts else "every date has the same number of rows"
        remedy = f"For a table of counts, leave out {option('count_rows', True)}."
        warn("maybe-no-line-list", f"each row was counted as one case, though {sign}. {remedy}")


def require_counts(rows: pd.DataFrame, layout: Layout, options: Options) -> None:
    """Refuse a column of ids, and a line list whose rows were not to be counted."""
    if (at := layout.values) is None:
        return
    name = plain(options.column)
    keys = [i for i in layout.labels if i not in layout.ids] + [layout.vintage] * (layout.vintage is not None)
    repeats = rows.duplicated(["date", *keys]).any()
    serial = repeats and _could_be_serial(rows["value"].dropna())
    if headings.is_id(layout.header, at) or (serial and headings.may_number_rows(layout.header, at)):
        raise no_counts(options.column, "ids", layout.clock.name)
    if not repeats or headings.COUNT.search(name):
        return
    has_ids = any(rows[i].is_unique for i in layout.ids)
    if name in _NO_COUNTS or (has_ids and options.duplicates is None):
        raise no_counts(options.column, "something about each case of a line list", layout.clock.name)
    if has_ids or (serial and options.duplicates == "sum"):
        remedy = f"A line list needs {option('count_rows', True)}."
        warn("maybe-line-list", f"{quoted(options.column)} was added up, but may hold no counts. {remedy}")


def _could_be_serial(values: pd.Series) -> bool:
    return len(values) > 3 and values.is_unique and values.is_monotonic_increasing and not (values % 1).any()


def with_regions(records: Records, layout: Layout, options: Options) -> Records:
    """Return the records with their `labels`, and each row's `region`. Only a sum may have several."""
    rows = records.rows.copy()
    header, times = layout.header, ["date", *(["known"] if "known" in rows else [])]
    for i in layout.labels:
        rows[i] = regions.in_one_spelling(rows[i])
    labels = regions.varying(rows[list(layout.labels)])
    keys = regions.identifying(rows, times, labels)
    named = [i for i in labels if headings.REGION.search(plain(header[i]))]
    if options.sum_regions:
        columns = list(dict.fromkeys(keys + named))
        if layout.wide and rows.duplicated(["time", *columns]).any():
            columns.append("line")  # type: ignore[arg-type]
        region = rows.groupby(columns, sort=False).ngroup() if columns else 0
        return records._replace(rows=rows.assign(region=region), labels=labels)
    named = [i for i in named if sum(bool(text) and not text.isdecimal() for text in rows[i].unique()) > 1]
    if several := list(dict.fromkeys(named + keys)):
        raise regions.several(rows, several, header)
    return records._replace(rows=rows.assign(region=0), labels=labels)


def require_known_by(first: date, options: Options) -> None:
    """Refuse an `as_of` before the first version."""
    if options.as_of is not None and first > options.as_of:
        raise NoValuesError(f"nothing was known on {options.as_of}. Its first version is of {first}.")


def as_known(rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Keep each report's latest version, or the latest up to `as_of`."""
    if options.as_of is not None:
        require_known_by(rows["known"].min().date(), options)
        rows = rows[rows["known"] <= pd.Timestamp(options.as_of)]
    elif options.duplicates:
        if options.duplicates == "sum" and rows["known"].nunique() > 1:
            remedy = f"If each replaces the last, leave out {option('duplicates')}."
            warn("versions-added-up", f"all versions of a report were added up. {remedy}")
        return rows
    latest = rows["known"] == rows.groupby(["date", "region"])["known"].transform("max")
    if options.as_of is None and not latest.all():
        said = f"each report is its latest version, up to {rows['known'].max():%Y-%m-%d}."
        warn("latest-versions", f"{said} {option('as_of', 'DATE')} gives the series as it was known then.")
    return rows[latest]


def one_for_each_date(records: Records, sheet: Sheet | None, layout: Layout, options: Options) -> pd.Series:
    """Return the values by date, with repeated dates settled and the regions added up."""
    rows = records.rows
    repeated = rows[rows.duplicated(["date", "region"], keep=False)]
    if len(repeated):
        if options.duplicates is None:
            raise _repeated(repeated, len(rows), sheet, layout)
        rows = _without_repeats(rows, options.duplicates)
    if rows["region"].nunique() > 1:
        chosen = regions.choices(options.region, layout.header)
        named = {choice.column for choice in chosen if choice.keep and len(choice.names) > 1}
        rows = without_totals(rows, records.labels, layout.header, named)
    if rows["region"].nunique() == 1:
        return rows.set_index("date")["value"].sort_index()
    measured = [rows[i].iloc[0] for i in layout.labels if headings.MEASURE.search(plain(layout.header[i]))]
    if any(headings.RATE.search(plain(text)) for text in (options.column, *measured)):
        warn("rates-added-up", "the values seem to be rates, whose sum over regions is no rate.")
    return _sum(rows.sort_values("date", kind="stable"), options)


def _without_repeats(rows: pd.DataFrame, rule: str) -> pd.DataFrame:
    groups = rows.groupby(["date", "region"])["value"]
    if rule == "sum" and holds_totals(groups):
        remedy = f"If it is their total, choose it with {option('region', 'COLUMN=NAME')}."
        warn("maybe-total", f"on each date, one row equals all the others together. {remedy}")
    merged = groups.transform("sum", min_count=1) if rule == "sum" else groups.transform(rule)
    return rows.assign(value=merged).drop_duplicates(["date", "region"])


def _sum(rows: pd.DataFrame, options: Options) -> pd.Series:
    by_date = rows.groupby("date")
    present, blank = by_date.size(), rows["value"].isna().groupby(rows["date"]).any()
    firsts = rows.groupby("region")["date"].min()
    begun = firsts.value_counts().reindex(present.index, fill_value=0).cumsum()
    if options.absent == "zero":
        if absent := int((len(firsts) - present).sum()):
            warn("absent-rows", f"a region has no row for a date {absent:,} times. Those count as no cases.")
        if options.cumulative:  # a total stays as it was
            known = rows.dropna(subset="value")
            rises = known["value"] - known.groupby("region")["value"].shift(fill_value=0)
            by_day = rises.groupby(known["date"]).sum().reindex(present.index, fill_value=0)
            return by_day.cumsum().mask(blank)
        return by_date["value"].sum().mask(blank)
    lacking = present < (len(firsts) if options.absent else begun)
    if options.absent is None:
        words = f"on {lacking.sum():,} of {len(lacking):,} dates, some region has no row"
        if_zero = f"If that means no cases, add {option('absent', 'zero')}."
        if lacking.mean() > 0.5:
            missing = f"{option('absent', 'missing')} leaves those dates without a sum"
            raise InputError(f"{words}. {if_zero} If it means no report, {missing}.")
        if lacking.any():
            warn("missing-sums", f"{words}, so the sum is missing. {if_zero}")
        if (late := int((firsts > firsts.min()).sum())) and not options.cumulative:
            warn(
                "late-regions",
                f"{late:,} of the regions start late, and count as zero before their first rows.",
            )
    return by_date["value"].sum().mask(blank | lacking)


def _repeated(repeated: pd.DataFrame, count: int, sheet: Sheet | None, layout: Layout) -> InputError:
    """Return the error for a repeated date. It offers `duplicates` only if nothing else explains them."""
    day, region = repeated[["date", "region"]].iloc[0]
    rules, choose = f"{option('duplicates', 'sum')}, first or last", option("region", "COLUMN=NAME")
    if sheet is None:
        return InputError(f"that version repeats {day:%Y-%m-%d}. Give {rules}.")
    same = repeated[(repeated["date"] == day) & (repeated["region"] == region)]
    lines, header, clock = list(dict.fromkeys(same["line"])), layout.header, layout.clock
    start = f"lines {listed(lines, 4)} give the same date, {day:%Y-%m-%d} (a duplicate)."
    if clock.kind == "count" and same["time"].nunique() > 1:
        return InputError(f"{start} Their times are under a day apart. Check the unit in {option('times')}.")
    mostly = len(repeated) > count / 2
    if mostly and clock.kind in headings.UNITS and len(clock.columns) == 1 and not layout.wide:
        start += f' If its {clock.kind}s are of several years, head a column of those "year".'
    pair = [cells for line, cells in sheet if line in lines[:2]]
    differ = [i for i in layout.others if cell(pair[0], i) != cell(pair[-1], i) and i not in layout.ids]
    names = [header[i] for i in differ]
    timed = [x for x in names if headings.TIME.search(plain(x)) or headings.YEAR.fullmatch(plain(x))]
    if clock.kind == "year":  # numbers that tell a year's rows apart may be its weeks
        timed += [
            header[i] for i in differ if i not in layout.labels and calendars.named("week", cell(pair[0], i))
        ]
    if timed and mostly:
        return InputError(
            f"{start} They differ in {quoted(timed[0])}. If that is the time, name it with "
            f'{option("date_column", timed[0])}. If it says when each row was known, rename it "as_of". '
            f"Otherwise choose with {choose}."
        )
    apart = f" They differ in {listed(names, 5)}: to choose by one, give {choose}."
    return InputError(f"{start}{apart * bool(differ)} To keep one value, use {rules}.")


def filled(values: pd.Series, records: Records, layout: Layout, options: Options) -> pd.Series:
    """Return the values on all the dates of a full series. Those that had no row had no cases."""
    dates = np.union1d(as_dates(values.index), records.other_dates)
    by_period = options.period_start or headings.PERIOD.search(plain(layout.clock.name))
    daily = options.count_rows and not (by_period and in_whole_periods(dates))
    dates = without_gaps(dates, layout.clock.spacing or (DAILY if daily else None))
    index = pd.DatetimeIndex(dates.astype("M8[s]"), name="date")
    absent = ~index.isin(values.index)
    if absent.any() and not options.count_rows:
        warn("absent-dates", f"{absent.sum():,} of {len(index):,} dates have no row, and count as no cases.")
    full = values.reindex(index)
    return full.mask(absent, full.ffill().fillna(0) if options.cumulative else 0.0)
