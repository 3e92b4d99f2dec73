"""From cells to dates, with the order of day and month settled for a whole column at once."""

import calendar
import contextlib
import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

from ode.errors import InputError, quoted, unknown

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_STEMS = (  # English, German, French, Italian and Spanish, without accents
    "jan gen ene", "feb fev", "mar mrz maer", "apr avr abr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott", "nov", "dec dez dic",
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
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w ?(\d{1,2})")
_MONTH = re.compile(r"[^\W\d]{3,10}[-/., ]*\d{4}")
_UNIT_DAYS = {"day": 1, "week": 7, "month": 365.25 / 12, "year": 365.25}
_TIMES = re.compile(rf"([0-9]{{1,4}}(?:\.[0-9]+)? )?({'|'.join(_UNIT_DAYS)})s? since (.+)")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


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
    text = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    text = _WEEKDAY.sub("", _TIME.sub("", text.lstrip("'")))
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
        for month, stems in enumerate(_MONTH_STEMS, 1):
            if match[2].startswith(tuple(stems.split())):
                found = dict.fromkeys(ORDERS, _date(year, month, day))
    return {order: value for order, value in found.items() if value}


def period_end(text: str) -> date | None:
    """Return the last day of a week such as 2020-W14, or of a month such as March 2020."""
    if match := _ISO_WEEK.fullmatch(text.lower()):
        with contextlib.suppress(ValueError):
            return date.fromisocalendar(int(match[1]), int(match[2]), 7)
    elif _MONTH.fullmatch(text) and (first := readings(f"1 {text}").get("dmy")):
        return first.replace(day=calendar.monthrange(first.year, first.month)[1])
    return None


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
            f'cannot read --times {quoted(times)}. Write it like "days since 2020-03-31", or with weeks, '
            'months, years or "14 days".'
        )
    origin, unit, dates = calendar_date(match[3]), float(match[1] or 1) * _UNIT_DAYS[match[2]], []
    for line, number in numbers:
        try:
            dates.append(origin + timedelta(math.floor(number * unit + 0.5)))
        except (OverflowError, ValueError):
            raise InputError(f"line {line}: its time, {number:g}, gives no date. Check --times.") from None
    return dates


def parse_dates(cells: Sequence[tuple[int, str]], order: str | None = None) -> list[date]:
    """Return the dates in (line, text) pairs, which must all follow one order of fields."""
    if order is not None and order not in ORDERS:
        raise unknown("date order", order, ORDERS)
    options = [serial_readings(text) for _, text in cells]
    orders = [order] if order else list(ORDERS)
    for (line, text), option in zip(cells, options, strict=True):
        if not (remaining := [name for name in orders if name in option]):
            reason = f"a date in {' or '.join(orders)} order" if option else "a date"
            other = ', or give --times "days since DATE"' if text.isdecimal() else ""
            raise InputError(f"line {line}: {quoted(text)} is not {reason}. Write it like 2020-03-31{other}.")
        orders = remaining
    candidates = {name: [option[name] for option in options] for name in orders}
    # Two-digit years fit at either end, but at the wrong end they scatter the dates over decades.
    spans = {name: (max(dates) - min(dates)).days for name, dates in candidates.items()}
    plausible = [name for name in orders if spans[name] <= min(spans.values()) + 365]
    for index, (line, text) in enumerate(cells):
        if len(meanings := sorted({candidates[name][index] for name in plausible})) > 1:
            raise InputError(
                f"line {line}: {quoted(text)} could be {' or '.join(map(str, meanings))}. Say whether the "
                f"day or the month comes first, with --date-order {' or --date-order '.join(plausible)}."
            )
    return candidates[plausible[0]]
