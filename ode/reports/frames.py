"""Reports from pandas series and tables, as people build them."""

import datetime
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ode.arrays import Floats
from ode.errors import InputError, listed, located, quietly, quoted, warn
from ode.files import headings
from ode.files.dates import parse_dates, readings
from ode.files.sheet import plain
from ode.reports import calendars
from ode.reports.gaps import over_gaps
from ode.reports.periods import DAY, Dates, Periods, as_dates, in_whole_periods
from ode.reports.reports import Reports, report_table

Observations: TypeAlias = Mapping[str, Reports | pd.Series | pd.DataFrame] | pd.DataFrame


def reports_by_variable(
    observations: Observations, start: datetime.date | None, is_size: Callable[[str], bool] = lambda _: False
) -> dict[str, Reports]:
    """Return each variable's reports. A table's columns name variables. Days count from `start`.

    A report of what `is_size` holds on its date, and so covers no gap.
    """
    if isinstance(observations, pd.DataFrame):
        table = _by_time(observations)
        observations = {name: table[name] for name in table}
    if not isinstance(observations, Mapping):
        raise InputError('say what the reports count, as in {"infection": reports}.')
    found = {}
    for name, series in observations.items():
        with located(f"the reports of {quoted(name)}"):
            found[name] = (
                series if isinstance(series, Reports) else _reports(series, name, start, is_size(name))
            )
    return found


def _holds_dates(values: pd.Index | pd.Series) -> bool:
    first = next(iter(values.dropna()), None)
    written = isinstance(first, str) and bool(readings(first.strip()))
    return written or isinstance(first, datetime.date | pd.Period)


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its times as its index."""
    if table.columns.has_duplicates or table.index.nlevels > 1:
        raise InputError("the table needs one level of index, and columns with distinct names.")
    if _holds_dates(table.index):
        return table
    called = [x for x in table if plain(str(x)) in ("day", "week", "month", "quarter", "year")]
    times = [name for name in table if _holds_dates(table[name])] or called
    if len(times) > 1:
        raise InputError(f"the columns {listed(times)} all hold times. Make one column of dates.")
    return table.set_index(times[0]) if times else table


def _one_column(table: pd.DataFrame, variable: str) -> tuple[pd.Series, pd.Series | None]:
    """Return a table's counts, and the days that each covers if it is the table of a `Reports`."""
    if list(table) == ["value", "days"]:
        days = pd.to_numeric(table["days"].dropna(), errors="coerce")
        if not ((days >= 1) & (days % 1 == 0)).all():
            raise InputError('the column "days" says how many each report covers. Give whole numbers from 1.')
        return table["value"], table["days"]
    numeric = [variable] if variable in table else list(table.select_dtypes("number")) or list(table)
    if len(numeric) != 1:
        names = listed(numeric) or "none"
        raise InputError(f"keep one column of counts beside the dates. The table has {names}.")
    return table[numeric[0]], None


def _values(series: object) -> Floats:
    if not isinstance(series, pd.Series) or series.index.nlevels > 1:
        raise InputError("they must come from ode.read_reports, or be a series or a table with dates.")
    try:
        values = np.asarray(pd.to_numeric(series).to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"their values must be numbers ({error}).") from None
    if not len(values):
        raise InputError("there are no reports to fit.")
    if np.isinf(values).any():
        raise InputError("their values must be finite.")
    return values


def _reports(series: Any, variable: str, start: datetime.date | None, is_size: bool) -> Reports:
    lengths = trials = None
    if isinstance(series, pd.DataFrame):
        table = _by_time(series)
        trials = _values(table["trials"]) if "trials" in table else None
        series, lengths = _one_column(table.drop(columns="trials", errors="ignore"), variable)
    values = _values(series)
    series = series.set_axis(_as_periods(series.index))
    dates = _dates(series.index, start)
    distinct, order, counts = np.unique(dates, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"they need distinct dates, but {distinct[counts.argmax()]} comes {counts.max()} times. Keep one "
            'region, or add the rows up, as with groupby("date").sum().'
        )
    periods, whole = Periods.ending(distinct), isinstance(series.index, pd.PeriodIndex)
    first_days = bool(headings.START.search(plain(str(series.index.name)))) and not whole
    if whole:
        days = (distinct - as_dates(series.index.start_time)[order]) // DAY + 1
        periods = Periods(distinct, days)
    elif whole := first_days and in_whole_periods(distinct):
        periods = Periods.starting(distinct)
    named = isinstance(series.index, pd.PeriodIndex) and periods.days.max() > 1
    rule = "dates" if named or is_size or lengths is not None or trials is not None else None
    remedy = f'give {quoted(variable)} a table with each report\'s "value" and "days"'
    kept, periods = over_gaps(pd.Series(values[order]), periods, rule, first_days, lambda _: remedy)
    with quietly():  # its notes are about files
        table = report_table(kept, periods, False)
    if periods.absent and (values > 0).all() and lengths is None and trials is None:
        warn(
            "absent-dates",
            f"the reports of {quoted(variable)} lack {periods.absent:,} dates, which stay missing. If "
            "those had no cases, add a row with 0 for each of them.",
        )
    if lengths is not None:
        table["days"] = lengths.to_numpy(float)[order]
    if trials is not None:
        table["trials"] = trials[order]
    name = variable if series.name is None else str(series.name)
    return Reports(name, table, _whole_periods=whole)


def _as_periods(index: pd.Index) -> pd.Index:
    """Turn years, and text such as 2021-03, 2021-Q1 or 2021-W05, into periods."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or plain(str(index.name)) == "day":
        return index
    texts = [str(value).strip() for value in index]
    if texts and all(map(calendars.year_of, texts)) and (index.name == "year" or isinstance(index[0], str)):
        return pd.PeriodIndex([text[:4] for text in texts], freq="Y")
    for unit, spelling, freq in (("week", "-?W", "W-SUN"), ("month", "-", "M"), ("quarter", "-?Q", "Q")):
        names = (calendars.named(unit, x) for x in texts if re.fullmatch(rf"\d{{4}}{spelling}\d\d?", x))
        pairs = [(x.year, x.number) for x in names if x and x.year]
        exist = unit != "week" or all(calendars.has_week(*pair, "iso") for pair in pairs)
        if exist and len(pairs) == len(texts) > 0:
            return pd.PeriodIndex([calendars.last_day(unit, *pair) for pair in pairs], freq=freq)
    return index


def _dates(index: pd.Index, start: datetime.date | None) -> Dates:
    if index.hasnans:
        raise InputError("some have no date. Drop those rows.")
    if isinstance(index, pd.PeriodIndex):
        return as_dates(index.end_time)
    if isinstance(index, pd.DatetimeIndex):
        return as_dates(index.tz_localize(None))
    if _holds_dates(index):
        cells = [(row, str(value).strip()) for row, value in enumerate(index, 1)]
        remedy = "Convert the dates with pd.to_datetime and a format."
        return as_dates(parse_dates(cells, place="row", remedy=remedy))
    if plain(str(index.name)) != "day" or not pd.api.types.is_numeric_dtype(index) or (index % 1).any():
        remedy = 'Index them by date, or give the table a column "date" or "day".'
        raise InputError(f"they have no dates. {remedy}")
    if start is None:
        raise InputError("their days are numbers, so give start, the date of day 0.")
    return as_dates(np.datetime64(start) + index.to_numpy(int) * DAY)
