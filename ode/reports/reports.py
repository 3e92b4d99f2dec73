"""A series of reports, and what a careful reader should know about its values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from ode.errors import Note, listed, warn
from ode.files.dates import calendar_date
from ode.files.spelling import option
from ode.reports.periods import NO_GAP, Periods, as_dates

_LONG_SILENCE = 14


@dataclass(frozen=True, eq=False)
class Reports:
    """A series as it was understood.

    Attributes:
        name: The column or row that it came from.
        table: Indexed by the last day of each report, oldest first. `value` is its new count, NaN where that
            is missing. `days` is how many days it covers, NaN where that is unknown. A survey also has
            `trials`, the number who were tested.
        cumulative: Whether the values are differences of a running total.
        notes: What a careful reader should know about the series.
        source: The `file`, its `sha256`, the `column` and the `options` that it was read with.
        layout: What was found where in the file, in words.
    """

    name: str
    table: pd.DataFrame
    cumulative: bool = False
    notes: tuple[Note, ...] = ()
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


def report_table(values: pd.Series, periods: Periods, cumulative: bool) -> pd.DataFrame:
    """Return the table of values that cover these periods, with notes on anything odd."""
    values = values.set_axis(pd.DatetimeIndex(periods.lasts.astype("M8[s]"), name="date"))
    table = _from_totals(values) if cumulative else _from_counts(values, periods)
    if len(negative := table["value"][table["value"] < 0]):
        shown = listed((f"{value:,.0f} on {day:%Y-%m-%d}" for day, value in negative.items()), 5)
        warn("negative-reports", f"negative corrections were kept as they are: {shown}.")
    return table


def _from_counts(values: pd.Series, periods: Periods) -> pd.DataFrame:
    if periods.weekly.any():
        first = periods.lasts[periods.weekly][0]
        warn("taken-as-weeks", f"the report of {first}, and others a week apart, are taken to cover a week.")
    table, known = pd.DataFrame({"value": values, "days": periods.days.astype(float)}), values.dropna()
    if values.hasnans or periods.absent:
        zero = f" If a date with no row had no cases, add {option('absent', 'zero')}." * bool(periods.absent)
        zero += f" If a blank means no cases, add {option('blank_zero', True)}." * values.hasnans
        held = f" If other reports hold their cases, add {option('gaps', 'covered')}."
        warn("missing-reports", missing_reports(table) + zero * bool(known.all()) + held)
    if known.any() and len(silent := known.loc[known[known != 0].index[-1] :].iloc[1:]) >= _LONG_SILENCE:
        warn("falls-to-zero", f"the series falls to zero on {silent.index[0]:%Y-%m-%d}, and stays there.")
    if len(known) > 20 and (known.diff() < 0).mean() < 0.02 and known.nunique() > 10:
        remedy = f"If they are running totals, add {option('cumulative', True)}."
        warn("maybe-totals", f"the values hardly ever fall. {remedy}")
    return table


def missing_reports(table: pd.DataFrame) -> str:
    """Say how many of a table's reports are empty, or have no row."""
    periods = Periods(as_dates(table.index), table["days"].to_numpy(int))
    count = table["value"].isna().sum() + periods.absent
    return f"reports missing: {count}. They stay missing, and are not zeros."


def _from_totals(totals: pd.Series) -> pd.DataFrame:
    if (lapsed := (totals == 0) & (totals.cummax() > 0)).any():
        said = f"the total falls to zero on {lapsed.idxmax():%Y-%m-%d}."
        warn("total-falls-to-zero", f"{said} Totals of zero from then on are taken as missing.")
    known = totals[~lapsed].dropna()
    if known.iloc[0] > 0:
        warn(
            "starts-above-zero",
            f"the total starts above zero, at {known.iloc[0]:,.0f} on {known.index[0]:%Y-%m-%d}. That first "
            "value holds all earlier reports: it is no daily count, and fits leave it out.",
        )
    if len(known) > 20 and (known.diff() < 0).mean() > 0.2:
        remedy = f"If they are new counts, leave out {option('cumulative', True)}."
        warn("maybe-new-counts", f"the totals often fall. {remedy}")
    days = known.index.to_series().diff().dt.days
    if totals.isna().any() or (len(days) > 1 and days.max() > NO_GAP * days.median()):
        warn("missing-totals", "some totals are missing. The report after a gap covers the whole gap.")
    return pd.DataFrame({"value": known.diff().fillna(known), "days": days}, index=totals.index)
