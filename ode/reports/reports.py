"""A series of reports, and what a careful reader should know about its values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from ode.errors import listed
from ode.files.dates import calendar_date
from ode.reports.periods import NO_GAP, Periods

_LONG_SILENCE = 14


@dataclass(frozen=True, eq=False)
class Reports:
    """A series as it was understood.

    Attributes:
        name: The column or row that it came from.
        table: Indexed by the last day of each report, oldest first. `value` is its new count, NaN where that
            is missing. `days` is how many days it covers, NaN where that is unknown.
        cumulative: Whether the values are differences of a running total.
        notes: What a careful reader should know about the series.
        source: The `file`, its `sha256`, the `column` and the `options` that it was read with.
        layout: What was found where in the file, in words.
    """

    name: str
    table: pd.DataFrame
    cumulative: bool = False
    notes: tuple[str, ...] = ()
    source: Mapping[str, Any] | None = None
    layout: str = field(default="", repr=False)
    _whole_periods: bool = field(default=False, repr=False)
    _versions: Mapping[date, Callable[[], "Reports"]] = field(default_factory=dict, repr=False)

    def between(self, first: date | str | None = None, last: date | str | None = None) -> "Reports":
        """Return the reports from one date to another, both included."""
        span = slice(*(None if day is None else pd.Timestamp(calendar_date(day)) for day in (first, last)))
        return replace(self, table=self.table.loc[span])


def names_its_periods(reports: Reports) -> bool:
    """Say whether the source gave the reports' first days, and not only a date for each."""
    return reports._whole_periods  # noqa: SLF001


def versions_in(reports: Reports) -> Mapping[date, Callable[[], Reports]]:
    """Return what gives the series as it was known on each date of an `as_of` column, oldest first."""
    return reports._versions  # noqa: SLF001


def report_table(values: pd.Series, periods: Periods, cumulative: bool, notes: list[str]) -> pd.DataFrame:
    """Return the table of values that cover these periods, adding to `notes`."""
    values = values.set_axis(pd.DatetimeIndex(periods.lasts.astype("M8[s]"), name="date"))
    table = _from_totals(values, notes) if cumulative else _from_counts(values, periods, notes)
    if len(negative := table["value"][table["value"] < 0]):
        shown = listed((f"{value:,.0f} on {day:%Y-%m-%d}" for day, value in negative.items()), 5)
        notes.append(f"negative corrections were kept as they are: {shown}.")
    return table


def _from_counts(values: pd.Series, periods: Periods, notes: list[str]) -> pd.DataFrame:
    if periods.weekly.any():
        first = periods.lasts[periods.weekly][0]
        notes.append(f"the report of {first}, and others a week apart, are taken to cover a week.")
    known = values.dropna()
    if gaps := len(values) - len(known) + periods.absent:
        sparse = periods.absent and known.all()
        advice = " If a date with no row had no cases, add --absent zero." if sparse else ""
        notes.append(f"reports missing: {gaps}. They stay missing, and are not zeros.{advice}")
    if known.any() and len(silent := known.loc[known[known != 0].index[-1] :].iloc[1:]) >= _LONG_SILENCE:
        notes.append(f"the series falls to zero on {silent.index[0]:%Y-%m-%d}, and stays there.")
    if len(known) > 20 and (known.diff() < 0).mean() < 0.02 and known.nunique() > 10:
        notes.append("the values hardly ever fall. If they are running totals, add --cumulative.")
    return pd.DataFrame({"value": values, "days": periods.days.astype(float)})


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
    days = known.index.to_series().diff().dt.days
    if totals.isna().any() or (len(days) > 1 and days.max() > NO_GAP * days.median()):
        notes.append("some totals are missing. The report after a gap covers the whole gap.")
    return pd.DataFrame({"value": known.diff().fillna(known), "days": days}, index=totals.index)
