"""From cells to dates, with the order of day and month settled for a whole column at once."""

import calendar
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

from ode.errors import InputError, quoted
from ode.files.spelling import option

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_STEMS = (  # English, German, French, Italian, Spanish and Portuguese, without accents
    "jan gen ene", "feb fev", "mar mrz maer", "apr avr abr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_TIME = re.compile(
    r"(?:[t ,]+|(?<=[a-z]\d{4}):)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?"
    r" ?([ap]\.?m\.?)? ?(z|utc|gmt|[+-]\d\d:?(\d\d)?)?$"
)
_WEEKDAY = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |^[a-z]{2,10}\.?, (?=\d\d?\b)|\s*\(\w{1,3}\)$"
)
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. ]) ?(\d{1,2}) ?\2 ?(\d{1,4})\.?")
_WORDED = re.compile(r"(?:(\d{1,4})[-/. ]*)?([a-z]{3,10})[-/., ]*(?:(\d{1,2})[-/., ]+)?(\d{1,4})")
_UNITS = {"day": (1, 0), "week": (7, 0), "month": (0, 1), "year": (0, 12)}  # in days, or else in months
_TIMES = re.compile(rf"([0-9]{{1,4}}(?:\.[0-9]+)? )?({'|'.join(_UNITS)})s? since (.+)")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_EARLIEST_YEAR, _LATEST_START, _LATEST_YEAR = 1300, 2100, 2200  # a plan or a projection may run far ahead


def _date(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


@functools.lru_cache(maxsize=8192)
def readings(text: str) -> dict[str, date]:
    """Return what a cell could mean, by order of fields; nothing if it is no date."""
    if not 6 <= len(text) <= 60:
        return {}
    text = _WEEKDAY.sub("", _TIME.sub("", _unaccented(text).lstrip("'")))
    text = re.sub(r"^(\d{4})年 ?(\d+)月 ?(\d+)日$", r"\1-\2-\3", text)
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b| (of|de)(?= )", "", text)
    found: dict[str, date | None] = {}
    if match := _NUMERIC.fullmatch(text):
        first, mark, second, third = match.groups()
        if len(first) == 4:
            found = dict.fromkeys(ORDERS, _date(first, second, third))
        else:
            found = {"dmy": _date(third, second, first), "ymd": _date(first, second, third)}
            if mark != "." or not found["dmy"]:  # with dots, the day comes first by custom
                found["mdy"] = _date(third, first, second)
    elif (match := _WORDED.fullmatch(text)) and bool(match[1]) != bool(match[3]):
        day, year = match[1] or match[3], match[4]
        if len(day) == 4:
            day, year = year, day
        if month := month_named(match[2]):
            found = dict.fromkeys(ORDERS, _date(year, month, day))
    return {order: value for order, value in found.items() if value}


def month_named(word: str) -> int | None:
    """Return the number of a month, from its name or the start of that."""
    word = _unaccented(word)
    return next((n for n, stems in enumerate(_MONTH_STEMS, 1) if word.startswith(tuple(stems.split()))), None)


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))


def serial_readings(text: str) -> dict[str, date]:
    """Like `readings`, but also take a spreadsheet's day number, such as 43831, for a date."""
    if re.fullmatch(r"[2-6][0-9]{4}(\.0+)?", text):
        return dict.fromkeys(ORDERS, _SPREADSHEET_EPOCH + timedelta(int(text[:5])))
    return readings(text)


def calendar_date(value: Any) -> date:
    """Return a date, from a date or its ISO spelling."""
    if isinstance(value, date):
        return date(value.year, value.month, value.day)
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError(f"{quoted(value)} is not a date. Write it like 2020-03-31.") from None


def counted_dates(numbers: Sequence[tuple[int, float]], times: str) -> list[date]:
    """Return the nearest dates to (line, number) pairs that count, say, "weeks since 2020-03-31"."""
    if not (match := _TIMES.fullmatch(" ".join(times.lower().split()))):
        raise InputError(
            f'cannot read {option("times", times)}. Write it like "days since 2020-03-31", or with weeks, '
            'months, years or "14 days".'
        )
    origin, size, (days, months), dates = calendar_date(match[3]), float(match[1] or 1), _UNITS[match[2]], []
    for line, number in numbers:
        try:
            whole, part = divmod(number * size * months, 1)
            before, after = (_months_later(origin, int(whole) + more) for more in (0, 1))
            rest = number * size * days + part * (after - before).days
            dates.append(before + timedelta(math.floor(rest + 0.5)))
        except (OverflowError, ValueError):
            remedy = f"Check {option('times')}."
            raise InputError(f"line {line}: its time, {number:g}, gives no date. {remedy}") from None
    return dates


def _months_later(origin: date, months: int) -> date:
    year, month = divmod(origin.year * 12 + origin.month - 1 + months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    return date(year, month + 1, last if (origin + timedelta(1)).day == 1 else min(origin.day, last))


def require_plausible(cells: Sequence[tuple[int, str]], dates: Sequence[date], advice: str) -> None:
    """Refuse dates that no surveillance file has, given the (line, text) pairs that they came from."""
    latest, soon = _LATEST_YEAR if min(dates).year <= _LATEST_START else _LATEST_START, date.today().year + 10
    for (line, text), day in zip(cells, dates, strict=True):
        if not _EARLIEST_YEAR <= day.year <= latest:
            raise InputError(
                f"line {line}: {quoted(text)} gives the year {day.year}, which no report has. {advice}"
            )
        if day.year > soon and day in readings(text).values() and str(day.year) not in text:
            raise InputError(
                f"line {line}: {quoted(text)} could be in {day.year - 100} or {day.year}. Write years "
                "with four digits."
            )


def parse_dates(
    cells: Sequence[tuple[int, str]], order: str | None = None, place: str = "line", remedy: str = ""
) -> list[date]:
    """Return the dates in (line, text) pairs, which must all follow one order of fields.

    For dates that are in no file, `place` and `remedy` word the errors.
    """
    choices = [serial_readings(text) for _, text in cells]
    orders = [order] if order else list(ORDERS)
    for (line, text), choice in zip(cells, choices, strict=True):
        if not (remaining := [name for name in orders if name in choice]):
            reason = f"a date in {' or '.join(orders)} order" if choice else "a date"
            other = f", or give {option('times', 'days since DATE')}" * all(x.isdecimal() for _, x in cells)
            remedy = remedy or f"Write it like 2020-03-31{other}."
            raise InputError(f"{place} {line}: {quoted(text)} is not {reason}. {remedy}")
        orders = remaining
    candidates = {name: [choice[name] for choice in choices] for name in orders}
    # Two-digit years fit at either end, but at the wrong end they scatter the dates over decades.
    spans = {name: (max(dates) - min(dates)).days for name, dates in candidates.items()}
    plausible = [name for name in orders if spans[name] <= min(spans.values()) + 365]
    for index, (line, text) in enumerate(cells):
        if len(meanings := sorted({candidates[name][index] for name in plausible})) > 1:
            ways = " or ".join(option("date_order", name) for name in plausible)
            remedy = remedy or f"Say whether the day or the month comes first, with {ways}."
            days = " or ".join(map(str, meanings))
            raise InputError(f"{place} {line}: {quoted(text)} could be {days}. {remedy}")
    return candidates[plausible[0]]
