"""From the name of a week, a month, a quarter or a year to its last day, and from decimal years to dates."""

import calendar
import functools
import re
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

import epiweeks
import numpy as np

from ode.arrays import Floats
from ode.errors import InputError
from ode.files.dates import month_named
from ode.files.sheet import plain
from ode.reports.periods import DAY, Dates, as_dates, steps_between

WEEK_CALENDARS = {"mmwr": "cdc", "iso": "iso"}
_YEAR = r"(?P<year>1[3-9]\d\d|2[01]\d\d)"
_WORDS = {
    "week": r"(?:epi|mmwr|iso)? ?(?:w|wk|week)|[kec]w|se?|sem|semana|semaine|settimana|woche|第",
    "month": r"m|month|mes|mois|monat",
    "quarter": r"q|qtr|quarter",
}
_MOST = {"week": 53, "month": 12, "quarter": 4}
_SEASON = re.compile(rf"{_YEAR} ?[-/–] ?(?:\d\d)?(?P<next>\d\d)")
_FIRST_WEEKS_OF_SEASONS = range(27, 41)


class Named(NamedTuple):
    """A period's number in its year. It is `marked` if the text itself says what kind of period it is."""

    year: int | None
    number: int
    marked: bool


def _patterns(unit: str) -> tuple[str, str]:
    """Return the patterns of a numbered period: with its year first, and with any year last."""
    dot = r"\." if unit == "quarter" else r"\.(?=\d\d$)"  # or 2020.1 could be October
    sign = "週" if unit == "week" else "月"
    number = rf"(?:(?P<word>{_WORDS[unit]})[-. ]*)?(?P<number>\d\d?)(?P<sign>{sign})?"
    year_first = rf"{_YEAR}(?:[-/ 年]+|{dot}|(?=\D|\d\d$)){number}"
    return year_first, rf"{number}(?:[-/, ]+{_YEAR})?"


@functools.lru_cache(maxsize=8192)
def named(unit: str, text: str) -> Named | None:
    """Read a `week`, `month` or `quarter`, such as 2020-W14, 202014, SE 14, March 2020 or just 3."""
    text = plain(text[:40]).lstrip("'").removesuffix(".0")
    if unit == "month" and (words := re.fullmatch(r"(\d{4})?[-/ ]*([^\W\d]{3,10})[-/., ]*(\d{4})?", text)):
        month, year = month_named(words[2]), words[1] or words[3]
        return Named(int(year) if year else None, month, True) if month else None
    if unit == "month" and (short := re.fullmatch(r"([^\W\d]{3,10})[-' ](\d\d)", text)):  # or a day of it
        month, century = month_named(short[1]), 1900 if int(short[2]) > date.today().year % 100 + 10 else 2000
        return Named(century + int(short[2]), month, False) if month else None
    for pattern in _patterns(unit):
        if (match := re.fullmatch(pattern, text)) and 1 <= int(match["number"]) <= _MOST[unit]:
            year = int(match["year"]) if match["year"] else None
            return Named(year, int(match["number"]), bool(match["word"] or match["sign"]))
    return None


def year_of(text: str) -> int | None:
    """Read a year."""
    match = re.fullmatch(rf"{_YEAR}(\.0+|年| \[YR\d+\])?", text)
    return int(match["year"]) if match else None


def season_of(text: str) -> int | None:
    """Return the first year of a season such as 2023/24."""
    match = _SEASON.fullmatch(text)
    return int(match["year"]) if match and (int(match["year"]) + 1) % 100 == int(match["next"]) else None


def are_seasons(texts: Iterable[str]) -> bool:
    """Say whether these are several seasons, though 2009/10 alone could be a month."""
    years = set(map(season_of, texts))
    return len(years) > 1 and None not in years


def is_decimal_year(text: str) -> bool:
    """Say whether a cell is a year, with a fraction or without."""
    return bool(re.fullmatch(rf"{_YEAR}([.,]\d+)?|[12]\.\d{{16}}e\+03", text))


def last_day(unit: str, year: int, number: int, weeks: str = "iso") -> date:
    """Return the last day of a week, a month or a quarter."""
    if unit != "week":
        month = number * (3 if unit == "quarter" else 1)
        return date(year, month, calendar.monthrange(year, month)[1])
    return epiweeks.Week(year, number, WEEK_CALENDARS[weeks]).enddate()


def has_week(year: int, number: int, weeks: str) -> bool:
    """Say whether a calendar has such a week. Only some years have 53."""
    return number <= epiweeks.Year(year, WEEK_CALENDARS[weeks]).totalweeks()


def turn_of_the_year(numbers: Sequence[int]) -> int | None:
    """Return the first number if they run past the end of a year, as 51, 52, 1, 2 do, or backwards so."""
    distinct = list(dict.fromkeys(numbers))
    if len(distinct) == 2:
        return max(distinct) if sorted(distinct) in ([1, 52], [1, 53]) else None
    for run in (distinct, distinct[::-1]):
        steps = np.diff(run)
        if (steps < 0).sum() == 1 and run[-1] < run[0] and min(run) <= 4 and -steps.min() > 2 * steps.max():
            return run[0]
    return None


def first_of_run(numbers: Sequence[int], unit: str) -> int | None:
    """Like `turn_of_the_year`, for numbers that several regions may list, each with its own gaps."""
    distinct = list(dict.fromkeys(numbers))
    if sorted(distinct) in (distinct, distinct[::-1]) or turn_of_the_year(distinct):
        return turn_of_the_year(distinct)
    rising = sorted(distinct)
    gaps = np.diff([*rising, rising[0] + _MOST[unit] - (unit == "week")])
    if gaps[-1] > 4:  # the end of the year is not among them
        return None
    if gaps.max() > 2 * np.sort(gaps)[-2]:  # they start after the one large gap
        return rising[(gaps.argmax() + 1) % len(rising)]
    if distinct[0] > rising[len(rising) // 4]:
        raise InputError(f"it is unclear whether its {unit}s are all of one year. Add a column of years.")
    return None


def years_in_seasons(seasons: Sequence[int], numbers: Sequence[int], unit: str) -> list[int]:
    """Return the year of each week or month of a season, which starts where the order of the rows shows."""
    if unit == "quarter":
        remedy = "Give each quarter's last day as a date."
        raise InputError(f"it does not say in which month its split years start. {remedy}")
    pairs = list(zip(seasons, numbers, strict=True))
    starts = _FIRST_WEEKS_OF_SEASONS if unit == "week" else range(7, 11)
    turns = {turn_of_the_year([n for other, n in pairs if other == season]) for season in set(seasons)}
    first = min((turn for turn in turns if turn), default=None)
    if first is None or first > starts[-1]:
        if any(starts[0] - len(starts) // 2 <= number < starts[-1] for number in numbers):
            raise InputError(f"it is unclear in which {unit} its seasons start. Add a column of years.")
        first = starts[-1]
    return [season + (number < first) for season, number in pairs]


def decimal_dates(times: Floats) -> Dates:
    """Return the dates of decimal years, by whichever of the usual conventions spaces them most evenly."""
    years = np.floor(times).astype(int)
    if np.allclose(times * 12, np.round(times * 12), rtol=0, atol=0.01) and len(times) > 2:
        return as_dates((np.round(times * 12).astype(int) - 1970 * 12).astype("M8[M]"))
    new_year, following = (as_dates((years + more - 1970).astype("M8[Y]")) for more in (0, 1))
    days, first = (times - years) * ((following - new_year) / DAY), times.argmin()
    even = np.floor(days[first] + 0.5) + (times - times[first]) * 365.25
    readings = [
        new_year + np.floor(days + 0.5).astype(int) * DAY,
        new_year + np.floor(days).astype(int) * DAY,  # each time is a day's noon
        new_year[first] + np.floor(even + 0.5).astype(int) * DAY,  # every year has 365.25 days
    ]
    for dates in readings:
        steps = steps_between(np.unique(dates))
        if len(steps) == len(set(times)) - 1 and not (steps % steps.min(initial=10**6)).any():
            return as_dates(dates)
    return as_dates(readings[0])
