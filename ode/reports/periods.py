"""A report's period, from its first day to its last.

A report is dated by its last day, and has a length in days. Readers, series, fits and forecasts all get those
here.
"""

import calendar
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ode.arrays import Floats, Ints

Dates = NDArray[np.datetime64]
DAY = np.timedelta64(1, "D")
NO_GAP = 1.11  # a step within a tenth of the usual one is no gap
_WEEKS_IN_A_ROW = 3
_RECENT_REPORTS = 5
_MONTH_DAYS = 365.25 / 12


def as_dates(dates: Any) -> Dates:
    """Return dates of any kind as an array of days."""
    return np.asarray(dates, "M8[D]")


def steps_between(dates: Dates) -> Ints:
    """Return the days from each date to the next."""
    return np.diff(dates).astype(np.int64)


def day_of_month(dates: Dates) -> Ints:
    """Return 1 for the first of a month, and so on."""
    return np.asarray((dates - dates.astype("M8[M]")).astype(np.int64) + 1)


def _weekdays(dates: Dates) -> Ints:
    return (dates.astype(np.int64) + 3) % 7


class Spacing(NamedTuple):
    """How far reports are apart: so many days, or so many calendar months.

    Reports on some weekdays only have a `week`: the days that each covers, from Monday on, or 0 for none.
    """

    days: int = 0
    months: int = 0
    month_ends: bool = False
    week: tuple[int, ...] = ()

    def __str__(self) -> str:
        if self.week:
            return ", ".join(itertools.compress(calendar.day_name, self.week))
        names = {(1, 0): "day", (7, 0): "week", (0, 1): "month", (0, 3): "quarter", (0, 12): "year"}
        return names.get(self[:2], f"{self.days} days" if self.days else f"{self.months} months")

    @property
    def about(self) -> float:
        """The mean length in days."""
        return 7 / sum(map(bool, self.week)) if self.week else self.days + self.months * _MONTH_DAYS

    @property
    def longest(self) -> int:
        """The most days in a period."""
        return self.days or min(31 * self.months, math.ceil(self.about) + 1)

    def after(self, dates: Any, count: Any = 1) -> Dates:
        """Return the dates so many periods later, or earlier."""
        dates = as_dates(dates)
        if self.week:
            return as_dates(np.busday_offset(dates, count, "backward", list(map(bool, self.week))))
        if not self.months:
            return as_dates(dates + self.days * DAY * count)
        month = dates.astype("M8[M]") + np.timedelta64(self.months, "M") * count
        last = as_dates(month + np.timedelta64(1, "M")) - DAY
        same_day = np.minimum(month + (day_of_month(dates) - 1) * DAY, last)
        return as_dates(last if self.month_ends else same_day)

    def lengths(self, lasts: Dates) -> Ints:
        """Return the days in the periods that end on these dates."""
        steps = (lasts - self.after(lasts, -1)).astype(np.int64)
        return np.minimum(steps, np.take(self.week, _weekdays(lasts))) if self.week else steps

    def up_to(self, first: Any, last: Any) -> Dates:
        """Return `first` and the dates that follow it, as far as `last`."""
        most = int((as_dates(last) - as_dates(first)) / DAY / self.about) + 2
        dates = self.after(first, np.arange(max(most, 0)))
        return as_dates(dates[dates <= as_dates(last)])


DAILY, WEEKLY = Spacing(1), Spacing(7)
MONTHLY, QUARTERLY, YEARLY = (Spacing(0, months, True) for months in (1, 3, 12))


def by_the_month(dates: Dates) -> Spacing | None:
    """Return the spacing of dates that all end a month, or all fall on one day of it."""
    days, ends = day_of_month(dates), bool((day_of_month(dates + DAY) == 1).all())
    if len(dates) < 2 or not (ends or ((days == days[0]).all() and (days[0] == 1 or len(dates) > 2))):
        return None
    return Spacing(0, int(np.gcd.reduce(np.diff(dates.astype("M8[M]")).astype(int))), ends)


def in_whole_periods(dates: Dates) -> bool:
    """Say whether the dates are all whole weeks or months apart."""
    return len(dates) > 1 and (by_the_month(dates) is not None or not (steps_between(dates) % 7).any())


def _commonest(steps: Ints) -> int:
    values, counts = np.unique(steps, return_counts=True)
    return int(values[counts.argmax()]) if len(steps) else 1


def _lengths(steps: Ints) -> tuple[Ints, NDArray[np.bool_]]:
    """Return each report's length from the steps between dates, and which are weeks in a denser series."""
    usual, steps = _commonest(steps), np.concatenate([steps[:1], steps]) if len(steps) else np.ones(1, int)
    days = np.where(steps <= usual * NO_GAP, steps, usual)
    # Many series switch between daily and weekly reports.
    runs = np.cumsum(np.diff(steps, prepend=0) != 0)
    weekly = (steps == 7) & (np.bincount(runs)[runs] >= _WEEKS_IN_A_ROW) & (usual < 7)
    days[0] = 1 if days[0] == 1 else usual
    return np.where(weekly, 7, days), weekly


class Periods(NamedTuple):
    """The last day and the length of each report, and any that were taken for weeks in a denser series."""

    lasts: Dates
    days: Ints
    weekly: NDArray[np.bool_] = np.zeros(0, bool)

    @classmethod
    def ending(cls, lasts: Dates, spacing: Spacing | None = None) -> "Periods":
        """Return the periods that end on these dates. A gap is no part of the report after it."""
        if spacing := spacing or by_the_month(lasts):
            return cls(lasts, spacing.lengths(lasts))
        return cls(lasts, *_lengths(steps_between(lasts)))

    @classmethod
    def starting(cls, firsts: Dates, spacing: Spacing | None = None) -> "Periods":
        """Return the periods that start on these dates."""
        if spacing := spacing or by_the_month(firsts):
            lasts = spacing.after(firsts) - DAY
            return cls(lasts, (lasts - firsts).astype(np.int64) + 1)
        days, weekly = _lengths(steps_between(firsts)[::-1])
        return cls(firsts + (days[::-1] - 1) * DAY, days[::-1], weekly[::-1])

    @property
    def absent(self) -> int:
        """How many reports would fit into the gaps."""
        return int(np.maximum(np.round(steps_between(self.lasts) / self.days[1:] - 1), 0).sum())


def without_gaps(dates: Dates, spacing: Spacing | None = None) -> Dates:
    """Return these dates with all that a full series would have between them."""
    steps = steps_between(dates)
    if (spacing := spacing or by_the_month(dates)) is None:
        usual, shared = _commonest(steps), int(np.gcd.reduce(steps)) or 1
        if usual == 7 and shared != 7 and 2 * (steps == 7).sum() > len(steps):  # a holiday moved a report
            gaps = (WEEKLY.up_to(a, b - 4 * DAY) for a, b in itertools.pairwise(dates))
            return as_dates(np.unique(np.concatenate([dates, *gaps])))
        spacing = Spacing(shared if (steps == shared).sum() >= 3 else 1 if shared % 7 else 7)
    return as_dates(np.union1d(dates, spacing.up_to(dates[0], dates[-1])))


def latest_spacing(lasts: Dates, days: Ints | Floats) -> Spacing:
    """Return the spacing in which reports with these last days and lengths will go on."""
    usual = int(np.median(days[-_RECENT_REPORTS:])) if len(days) else 1
    recent, months = lasts[-_RECENT_REPORTS:], round(usual / _MONTH_DAYS)
    ends_a_month = len(recent) == 1 and day_of_month(recent + DAY)[0] == 1
    found = MONTHLY if ends_a_month else by_the_month(recent)
    if found and months and abs(usual - months * _MONTH_DAYS) < 3:
        return found._replace(months=months)
    weekdays = _weekdays(lasts[lasts > lasts[-1:] - _RECENT_REPORTS * 7 * DAY])
    counts = np.bincount(weekdays, minlength=7)
    on, lengths = np.flatnonzero(counts > 1), days[-len(weekdays) :]
    if usual < 7 and 1 < len(on) < 7 and counts.max() > 2 and (counts == 1).sum() < 2 and weekdays[-1] in on:
        week = [_commonest(lengths[weekdays[-len(lengths) :] == x]) * (x in on) for x in range(7)]
        return Spacing(int(np.diff(on, append=on[0] + 7).max()), week=tuple(week))
    return WEEKLY if list(days[-2:]) == [7, 7] else Spacing(usual)
