"""How a table tells the time, and from its cells to dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ode.errors import InputError, quoted, warn
from ode.files import headings
from ode.files.dates import counted_dates, parse_dates, require_plausible, serial_readings
from ode.files.numbers import is_number, parse_numbers
from ode.files.sheet import plain
from ode.files.spelling import option
from ode.reports import calendars
from ode.reports.options import Options, no_meaning
from ode.reports.periods import MONTHLY, QUARTERLY, WEEKLY, YEARLY, Dates, Spacing, as_dates

Time = tuple[str, ...]  # the cells that tell one row's time
Times = Sequence[tuple[int, Time]]  # with their lines
_SPACINGS = {"week": WEEKLY, "month": MONTHLY, "quarter": QUARTERLY, "year": YEARLY}
_DAYS = {"mmwr": "Sunday to Saturday", "iso": "Monday to Sunday"}


@dataclass(frozen=True)
class Clock:
    """Where the times are, and what they mean.

    Attributes:
        kind: `date`, `date in parts`, `date range`, `count`, `decimal year`, or the period that a cell
            names: `week`, `month`, `quarter` or `year`.
        columns: The main one first. A period's is followed by that of its year, and a date's by that of its
            first day, where there are such. A date's parts are its year, month and day.
        name: The main column's, or nothing if the times are across the top.
        weeks: The calendar of week numbers, if the options or the file say which.
        starts: Whether the file says that a date is the first day of its period.
    """

    kind: str
    columns: tuple[int, ...]
    name: str = ""
    weeks: str | None = None
    starts: bool = False

    @property
    def spacing(self) -> Spacing | None:
        """The length of the periods, if the cells name whole ones."""
        return _SPACINGS.get(self.kind)

    def meaning(self, options: Options) -> str:
        """Return what the times are, in words."""
        if self.kind == "week" and self.weeks:
            return f"{self.weeks.upper()} weeks, {_DAYS[self.weeks]}"
        if self.kind == "count":
            return str(options.times)
        return "dates" if self.kind.startswith("date") else f"{self.kind}s"

    def reads(self, time: Time) -> bool:
        """Say whether these cells hold a time."""
        if self.kind.startswith("date"):
            return bool(serial_readings(self._date_text(time)))
        if self.kind in ("count", "decimal year"):
            return is_number(time[0])
        if self.kind == "year":
            return calendars.year_of(time[0]) is not None
        years = (calendars.year_of(text) or calendars.season_of(text) for text in time[1:])
        return calendars.named(self.kind, time[0]) is not None and all(years)

    def _date_text(self, time: Time) -> str:
        if self.kind == "date range":
            return ends_of(time[0])[-1]
        return time[0] if self.kind == "date" else "-".join(part.removesuffix(".0") for part in time)

    def first_text(self, time: Time) -> str | None:
        """Return the text of a report's first day, if the file gives that."""
        if self.kind == "date range":
            return ends_of(time[0])[0]
        return time[1] if self.kind == "date" and len(time) > 1 else None

    def dates(self, times: Times, options: Options, delimiter: str) -> Dates:
        """Return the date of each (line, time) pair: as written, or else the last day of the named period."""
        cells = [(line, time[0]) for line, time in times]
        if self.kind.startswith("date"):
            texts = [(line, self._date_text(time)) for line, time in times]
            found = as_dates(parse_dates(texts, options.date_order))
        elif self.kind == "count":
            numbers = parse_numbers(cells, delimiter, options.decimal)
            self._require_elapsed(numbers)
            pairs = [(line, number) for (line, _), number in zip(cells, numbers, strict=True)]
            found = as_dates(counted_dates(pairs, str(options.times)))
        else:
            found = self._of_calendar(times, options)
        remedy = f"Check {option('times')}." if options.times else "Correct it."
        require_plausible(cells, found.tolist(), remedy)
        return found

    def _of_calendar(self, times: Times, options: Options) -> Dates:
        texts, decimal = [time[0] for _, time in times], self.kind == "decimal year"
        for line, time in times:
            if not self.reads(time) or (decimal and not calendars.is_decimal_year(time[0])):
                text = quoted(" ".join(time).strip())
                raise InputError(f"line {line}: {text} is not a {self.kind}. Correct it.")
        if self.kind == "year":
            return as_dates([f"{calendars.year_of(text)}-12-31" for text in texts])
        if not decimal:
            return self._last_days(times, options)
        if all(re.fullmatch(r"\d+[.,][1-4]", text) for text in texts):
            remedy = 'Head quarters "quarter".'
            raise InputError(f"{quoted(texts[0])} could be a quarter or a decimal year. {remedy}")
        return calendars.decimal_dates(np.array([float(text.replace(",", ".")) for text in texts]))

    def _require_elapsed(self, numbers: list[float]) -> None:
        for unit, most in (("week", 53), ("month", 12)):
            whole = [int(number) for number in numbers if 1 <= number <= most and number.is_integer()]
            called = re.search(unit, self.name, re.IGNORECASE) and len(whole) == len(numbers) > 2
            if called and max(whole) >= most - 1 and calendars.turn_of_the_year(whole):
                raise not_elapsed(self.name, unit)

    def _last_days(self, times: Times, options: Options) -> Dates:
        unit, lines = self.kind, [line for line, _ in times]
        names = [name for _, time in times if (name := calendars.named(unit, time[0]))]
        numbers, years = [name.number for name in names], self._years(times, names, options)
        if unit == "week" and self.weeks is None:
            raise _which_calendar(years, numbers, self.name)
        lasts = []
        for line, year, number in zip(lines, years, numbers, strict=True):
            if unit == "week" and not calendars.has_week(year, number, str(self.weeks)):
                raise InputError(f"line {line}: {_no_such_week(year, number, str(self.weeks), options)}")
            lasts.append(calendars.last_day(unit, year, number, str(self.weeks)))
        return as_dates(lasts)

    def _years(self, times: Times, names: list[calendars.Named], options: Options) -> list[int]:
        unit, numbers = self.kind, [name.number for name in names]
        beside = [time[1] if len(time) > 1 else "" for _, time in times]
        if all(seasons := [calendars.season_of(text) or 0 for text in beside]):
            return calendars.years_in_seasons(seasons, numbers, unit)
        years = [name.year or calendars.year_of(text) or 0 for name, text in zip(names, beside, strict=True)]
        if not any(years):
            return self._years_from(options.year, names)
        if not all(years):
            line = times[years.index(0)][0]
            raise InputError(f"line {line}: this {unit} has no year, but others do. Add it.")
        if options.year is not None:
            raise no_meaning("its times have their own years", "year")
        for year in set(years) if any(beside) else ():
            own = [number for other, number in zip(years, numbers, strict=True) if other == year]
            _require_one_year(year, own, unit)
        return years

    def _years_from(self, first: int | None, names: list[calendars.Named]) -> list[int]:
        """Return the years of periods that have none, given that of the first."""
        unit, numbers = self.kind, [name.number for name in names]
        if first is None:
            also = f", and their calendar with {either_calendar()}" * (unit == "week" and not self.weeks)
            other = f" If they count from a date, give {option('times', f'{unit}s since DATE')} instead."
            raise InputError(
                f"its {unit}s have no year. Give that of the first with {option('year', 'YEAR')}{also}."
                + other * (not names[0].marked and unit != "quarter")
            )
        if turn := calendars.first_of_run(numbers, unit):
            warn("next-year", f"the {unit}s start again at {min(numbers)}, so those are of {first + 1}.")
        return [first + (number < (turn or 0)) for number in numbers]


def _require_one_year(year: int, numbers: list[int], unit: str) -> None:
    """Refuse a season's weeks or months under a single year."""
    short_run = len(numbers) > 2 and {1, 52} <= set(numbers) and np.median(np.abs(np.diff(numbers))) == 1
    if (len(numbers) > 5 or short_run) and (turn := calendars.turn_of_the_year(numbers)):
        raise InputError(
            f"the {unit}s of {year} run from {turn} past the end of the year, and start again. "
            f"Give each {unit} its own year, or write the season like {year}/{year + 1}."
        )


def ends_of(text: str) -> list[str]:
    """Split a range such as 2021-01-04/2021-01-10."""
    return re.split(r"(?<=-\d\d)/(?=\d{4}-)| (?:-|–|to) |–", text, maxsplit=1)


def either_calendar() -> str:
    """Return the two ways to give the calendar of week numbers."""
    return " or ".join(option("weeks", name) for name in _DAYS)


def not_elapsed(name: str, unit: str) -> InputError:
    """Return the error for the option `times` on numbers that are of the calendar."""
    advice = f"Leave out {option('times')}" + f", and give {either_calendar()}" * (unit == "week")
    return InputError(f"{quoted(name)} holds {unit}s of the calendar, and no time since a date. {advice}.")


def _which_calendar(years: list[int], numbers: list[int], heading: str) -> InputError:
    weeks = sorted(zip(years, numbers, strict=True))
    fitting = [name for name in _DAYS if all(calendars.has_week(*week, name) for week in weeks)]
    year, number = weeks[0][0], min(weeks[0][1], 52)
    users = {"mmwr": "the Americas", "iso": "Europe"}
    choices = (
        f"{option('weeks', name)} ({_DAYS[name]}, as in {users[name]}: week {number} of {year} "
        f"ends on {calendars.last_day('week', year, number, name)})"
        for name in fitting or _DAYS
    )
    if max(numbers) <= 12 and heading and not headings.UNITS["week"].fullmatch(plain(heading)):
        return InputError(
            f'{quoted(heading)} could hold months or weeks. For months, rename it "month". For weeks, '
            f"give {' or '.join(choices)}."
        )
    return InputError(f"its times are week numbers. Say in which calendar, with {' or '.join(choices)}.")


def _no_such_week(year: int, number: int, weeks: str, options: Options) -> str:
    other = next(name for name in _DAYS if name != weeks)
    advice = "Check the year, or empty that cell." if options.year else "Correct it."
    if calendars.has_week(year, number, other):
        advice = f"It has in {other.upper()} weeks: if the file follows those, give {option('weeks', other)}."
    return f"{year} has no week {number} in {weeks.upper()} weeks. {advice}"
