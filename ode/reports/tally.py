"""From the records of a series to one value for each date."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ode.errors import InputError, listed, quoted
from ode.files.repeats import holds_totals
from ode.files.sheet import Sheet, cell, plain
from ode.reports import headings, regions
from ode.reports.layout import Layout, no_counts
from ode.reports.options import Options
from ode.reports.totals import without_totals

_NO_COUNTS = ("age", "age years", "sex", "lat", "latitude", "long", "longitude")


def require_counts(rows: pd.DataFrame, layout: Layout, options: Options, notes: list[str]) -> None:
    """Refuse a column of ids, and a line list whose rows were not to be counted."""
    header, name = layout.header, plain(options.column)
    if layout.values is None:
        counts = [x for x in header if headings.COUNT.search(plain(x)) and not headings.TIME.search(plain(x))]
        even = rows["date"].nunique() > 2 and rows["date"].value_counts().nunique() == 1
        if options.count_rows and (counts or even):
            sign = (
                f"it has a column {quoted(counts[0])}" if counts else "every date has the same number of rows"
            )
            notes.append(
                f"each row was counted as one case, though {sign}. For a table of counts, leave out "
                "--count-rows."
            )
        return
    counted, values = bool(headings.COUNT.search(name)), rows["value"].dropna()
    labels = [i for i in layout.labels if i not in layout.ids]
    repeats = bool(
        rows.duplicated(["date", *labels, *([layout.vintage] * (layout.vintage is not None))]).any()
    )
    rising = (
        len(values) > 3 and values.is_unique and values.is_monotonic_increasing and not (values % 1).any()
    )
    serial = rising and repeats and headings.may_number_rows(header, layout.values)
    if headings.is_id(header, layout.values) or serial:
        raise no_counts(options.column, "ids", layout.clock.name)
    listing = repeats and not counted and (name in _NO_COUNTS or any(rows[i].is_unique for i in layout.ids))
    if listing and (options.duplicates is None or name in _NO_COUNTS):
        raise no_counts(options.column, "something about each case of a line list", layout.clock.name)
    if listing or (rising and repeats and not counted and options.duplicates == "sum"):
        notes.append(
            f"{quoted(options.column)} was added up, but may hold no counts. A line list needs --count-rows."
        )


def with_regions(rows: pd.DataFrame, layout: Layout, options: Options) -> tuple[pd.DataFrame, list[int]]:
    """Number each row's `region`, and return the columns that differ. Only a sum may have several."""
    header, times = layout.header, ["date", *(["known"] if "known" in rows else [])]
    rows = rows.copy()
    for i in layout.labels:
        rows[i] = regions.in_one_spelling(rows[i])
    labels = regions.varying(rows[list(layout.labels)])
    keys = regions.identifying(rows, times, labels)
    named = [i for i in labels if headings.REGION.search(plain(header[i]))]
    if options.sum_regions:
        columns = list(dict.fromkeys(keys + named))
        if layout.wide and rows.duplicated(["time", *columns]).any():
            columns.append("line")  # type: ignore[arg-type]
        return rows.assign(region=rows.groupby(columns, sort=False).ngroup() if columns else 0), labels
    named = [
        i for i in named if len({text for text in rows[i].unique() if text and not text.isdecimal()}) > 1
    ]
    if several := list(dict.fromkeys(named + keys)):
        raise regions.several(rows, several, header)
    return rows.assign(region=0), labels


def as_known(rows: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    """Keep each report's latest version, or the latest up to `as_of`."""
    if options.as_of is not None:
        if (first := rows["known"].min()) > pd.Timestamp(options.as_of):
            raise InputError(
                f"nothing was known on {options.as_of}. Its first version is of {first:%Y-%m-%d}."
            )
        rows = rows[rows["known"] <= pd.Timestamp(options.as_of)]
    elif options.duplicates:
        if options.duplicates == "sum" and rows["known"].nunique() > 1:
            notes.append(
                "all versions of a report were added up. If each replaces the last, leave out --duplicates."
            )
        return rows
    latest = rows["known"] == rows.groupby(["date", "region"])["known"].transform("max")
    if options.as_of is None and not latest.all():
        notes.append(
            f"each report is its latest version, up to {rows['known'].max():%Y-%m-%d}. --as-of DATE "
            "gives the series as it was known then."
        )
    return rows[latest]


def one_for_each_date(
    rows: pd.DataFrame,
    labels: Sequence[int],
    sheet: Sheet | None,
    layout: Layout,
    options: Options,
    notes: list[str],
) -> pd.Series:
    """Return the values by date, with repeated dates settled and the regions added up."""
    repeated = rows[rows.duplicated(["date", "region"], keep=False)]
    if len(repeated) and options.duplicates is None:
        if sheet is None:
            raise InputError(
                f"that version repeats {repeated['date'].iloc[0]:%Y-%m-%d}. Give --duplicates sum, "
                "first or last."
            )
        raise _repeated(repeated, len(rows), sheet, layout)
    if len(repeated):
        groups = rows.groupby(["date", "region"])["value"]
        if options.duplicates == "sum" and holds_totals(groups.size(), groups.max(), groups.sum()):
            notes.append(
                "on each date, one row equals all the others together. If it is their total, choose "
                "it with --region COLUMN=NAME."
            )
        merged = (
            groups.transform("sum", min_count=1)
            if options.duplicates == "sum"
            else groups.transform(options.duplicates)
        )
        rows = rows.assign(value=merged).drop_duplicates(["date", "region"])
    if rows["region"].nunique() > 1:
        named = {
            x.column for x in regions.choices(options.region, layout.header) if x.keep and len(x.names) > 1
        }
        rows = without_totals(rows, labels, layout.header, named, notes)
    if rows["region"].nunique() == 1:
        return rows.set_index("date")["value"].sort_index()
    measured = [rows[i].iloc[0] for i in layout.labels if headings.MEASURE.search(plain(layout.header[i]))]
    if any(headings.RATE.search(plain(text)) for text in (options.column, *measured)):
        notes.append("the values seem to be rates, whose sum over regions is no rate.")
    return _sum(rows.sort_values("date", kind="stable"), options, notes)


def _sum(rows: pd.DataFrame, options: Options, notes: list[str]) -> pd.Series:
    by_date = rows.groupby("date")
    present, blank = by_date.size(), rows["value"].isna().groupby(rows["date"]).any()
    firsts = rows.groupby("region")["date"].min()
    begun = firsts.value_counts().reindex(present.index, fill_value=0).cumsum()
    if options.absent == "zero":
        if absent := int((len(firsts) - present).sum()):
            notes.append(f"a region has no row for a date {absent:,} times. Those count as no cases.")
        if options.cumulative:  # a total stays as it was
            known = rows.dropna(subset="value")
            rises = known["value"] - known.groupby("region")["value"].shift(fill_value=0)
            return (
                rises.groupby(known["date"]).sum().reindex(present.index, fill_value=0).cumsum().mask(blank)
            )
        return by_date["value"].sum().mask(blank)
    lacking = present < (len(firsts) if options.absent else begun)
    if options.absent is None:
        words = f"on {lacking.sum():,} of {len(lacking):,} dates, some region has no row"
        if lacking.mean() > 0.5:
            raise InputError(
                f"{words}. If that means no cases, add --absent zero. If it means no report, --absent "
                "missing leaves those dates without a sum."
            )
        if lacking.any():
            notes.append(f"{words}, so the sum is missing. If that means no cases, add --absent zero.")
        if (late := int((firsts > firsts.min()).sum())) and not options.cumulative:
            notes.append(f"{late:,} of the regions start late, and count as zero before their first rows.")
    return by_date["value"].sum().mask(blank | lacking)


def _repeated(repeated: pd.DataFrame, count: int, sheet: Sheet, layout: Layout) -> InputError:
    """Return the error for a repeated date. It offers --duplicates only if nothing else explains them."""
    day, region = repeated[["date", "region"]].iloc[0]
    same = repeated[(repeated["date"] == day) & (repeated["region"] == region)]
    lines, header, clock = list(dict.fromkeys(same["line"])), layout.header, layout.clock
    start = f"lines {listed(lines, 4)} give the same date, {day:%Y-%m-%d} (a duplicate)."
    if clock.kind == "count" and same["time"].nunique() > 1:
        return InputError(f"{start} Their times are under a day apart. Check the unit in --times.")
    if (
        clock.kind in headings.UNITS
        and len(clock.columns) == 1
        and len(repeated) > count / 2
        and not layout.wide
    ):
        start += f' If its {clock.kind}s are of several years, head a column of those "year".'
    pair = [cells for line, cells in sheet if line in lines[:2]]
    differ = [i for i in layout.others if cell(pair[0], i) != cell(pair[-1], i) and i not in layout.ids]
    timed = [
        i for i in differ if headings.TIME.search(name := plain(header[i])) or headings.YEAR.fullmatch(name)
    ]
    if timed and len(repeated) > count / 2:
        name = header[timed[0]]
        return InputError(
            f"{start} They differ in {quoted(name)}. If that is the time, name it with --date-column "
            f"{quoted(name)}. "
            'If it says when each row was known, rename it "as_of". Otherwise choose with --region '
            "COLUMN=NAME."
        )
    names = listed((header[i] for i in differ), 5)
    apart = f" They differ in {names}: to choose by one, give --region COLUMN=NAME."
    return InputError(
        f"{start}{apart * bool(differ)} To keep one value, use --duplicates sum, first or last."
    )


def filled(values: pd.Series, dates: np.ndarray, options: Options, notes: list[str]) -> pd.Series:
    """Return the values on all these dates, of which those that had no row had no cases."""
    index = pd.DatetimeIndex(dates.astype("M8[s]"), name="date")
    absent = ~index.isin(values.index)
    if absent.any() and not options.count_rows:
        notes.append(f"{absent.sum():,} of {len(index):,} dates have no row, and count as no cases.")
    full = values.reindex(index)
    return full.mask(absent, full.ffill().fillna(0) if options.cumulative else 0.0)
