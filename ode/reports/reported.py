"""The versions of a line list that says when each case was reported."""

from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from ode.arrays import Ints
from ode.errors import listed, warn
from ode.reports.periods import DAY, Dates, Periods, as_dates, latest_spacing
from ode.reports.records import Records
from ode.reports.reports import report_table


def tables_by_report_date(
    records: Records, dates: Dates, periods: Periods
) -> dict[date, Callable[[], pd.DataFrame]]:
    """Return what gives each version's table, oldest first. `dates` are the periods' own, as written."""
    rows, versions = records.rows, records.versions
    known, spacing = as_dates(rows["known"]), latest_spacing(periods.lasts, periods.days)
    later = spacing.up_to(periods.lasts[-1], versions[-1] + spacing.longest * DAY)[1:]
    lasts, days = np.append(periods.lasts, later), np.append(periods.days, spacing.lengths(later))
    firsts, at = lasts - (days - 1) * DAY, np.searchsorted(dates, as_dates(rows["date"]))
    versions = versions[versions >= firsts[0]] if versions[-1] >= firsts[0] else firsts[:1]
    if dates[0] < lasts[0] and np.isin(versions, firsts).all():  # reports too are dated by their first days
        versions = lasts[np.searchsorted(lasts, versions)]
    if len(early := rows["line"][known < firsts[at]]):
        said = f"cases reported before their own dates: {len(early):,}, on line {listed(early, 5)}."
        warn("reported-early", f"{said} Each counts only in the versions that reach its date.")
    return {x: partial(_table, Periods(lasts, days), at, known, x) for x in versions.tolist()}


def _table(periods: Periods, at: Ints, known: Dates, version: date) -> pd.DataFrame:
    """Count the cases known by a date, as far as the period that holds it."""
    size = int(np.searchsorted(periods.lasts, day := as_dates(version))) + 1
    counts = np.bincount(at[known <= day], minlength=size)[:size]
    so_far = Periods(periods.lasts[:size], periods.days[:size])
    return report_table(pd.Series(counts, dtype=float), so_far, False)
