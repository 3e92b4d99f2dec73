"""Finding a long table's clock among its columns."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ode.errors import InputError, listed, quoted
from ode.files.dates import readings, serial_readings
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import cell, plain, position
from ode.reports import calendars, headings
from ode.reports.clock import Clock, ends_of, not_elapsed
from ode.reports.options import Options

Cells = list[str]
_SAMPLE_ROWS = 20
_ISO_WEEK = re.compile(r"\d{4}[- ]?w ?\d\d?", re.IGNORECASE)
ASK_FOR_TIMES = (
    'If the times are numbers, say what they count: --times "days since DATE", or weeks, months or years.'
)


class Columns:
    """The columns of a long table, as candidates for its clock. `body` gives all its rows' cells afresh."""

    def __init__(self, header: Cells, body: Callable[[], Iterable[Cells]], options: Options) -> None:
        self._header, self._body, self._options = header, body, options
        self._names = [plain(text) for text in header]
        self._sample = list(itertools.islice(body(), _SAMPLE_ROWS))
        self._others = [i for i, name in enumerate(self._names) if name != plain(options.column)]
        self._chosen = options.column if options.count_rows else options.date_column

    def _mostly(self, read: Callable[[str], object], column: int) -> bool:
        texts = [cell(row, column) for row in self._sample]
        if self._chosen is not None:  # most dates of death are empty
            known = (text for row in self._body() if not is_missing(text := cell(row, column)))
            texts = list(itertools.islice(known, _SAMPLE_ROWS))
        return 2 * sum(bool(read(text)) for text in texts) >= max(len(texts), 1)

    def _constant(self, column: int) -> bool:
        return len({cell(row, column) for row in self._sample}) == 1

    def _called(self, pattern: re.Pattern[str]) -> list[int]:
        return [i for i in self._others if pattern.fullmatch(self._names[i])]

    def dated(self) -> list[int]:
        """Return the columns that hold dates."""
        timed = [bool(headings.TIME.search(name)) and not headings.COUNT.search(name) for name in self._names]
        return [
            i for i, called in enumerate(timed) if self._mostly(serial_readings if called else readings, i)
        ]

    def clock(self) -> tuple[Clock | None, int | None]:
        """Return the clock, and the column that says when each row was known."""
        if self._chosen is not None:
            at = position(self._header, self._chosen)
            vintages = [i for i in self._called(headings.VINTAGE) if i != at and self._mostly(readings, i)]
            return self._among([at], [at]), next(iter(vintages), None)
        edge = headings.START if self._options.period_start else headings.END
        ranked = sorted(
            self._others,
            key=lambda i: (
                bool(headings.STAMP.search(self._names[i])) and self._constant(i),
                not edge.search(self._names[i]),
            ),
        )
        named = [i for i in ranked if headings.TIME.search(self._names[i])]
        for vintage in (i for i in self._called(headings.VINTAGE) if self._mostly(readings, i)):
            clock = self._among(*([i for i in each if i != vintage] for each in (named, ranked)))
            if clock and not self._is_aside(clock):
                return clock, vintage
        return self._among(named, ranked), None

    def _is_aside(self, clock: Clock) -> bool:
        """Say whether a clock stands still, as the date of an update or of an outbreak's start does."""
        at = clock.columns[0]
        return len({cell(row, at) for row in self._body()}) == 1 and self._names[at] != "date"

    def _among(self, named: list[int], every: list[int]) -> Clock | None:
        if self._options.times is not None:
            return next((self._counted(i) for i in named + self._years() if self._mostly(is_number, i)), None)
        if self._options.weeks and (weeks := self._periods("week", every)):
            return weeks
        serial = [i for i in named if self._mostly(serial_readings, i) and self._may_number_days(i)]
        dates = [i for i in named + every if self._mostly(readings, i)] + serial
        if dates and not (
            self._constant(dates[0]) and self._chosen is None and self._names[dates[0]] != "date"
        ):
            return self._dates(dates[0])
        other = (
            self._range(every) or self._parts() or self._any_periods(every) or self._whole_years(named, every)
        )
        # One date on every row, beside periods that differ, is that of an update.
        if dates and (other is None or self._is_aside(other) or not self._is_aside(self._dates(dates[0]))):
            return self._dates(dates[0])
        return other

    def _range(self, every: list[int]) -> Clock | None:
        def read(text: str) -> bool:
            return len(ends := ends_of(text)) == 2 and all(map(readings, ends))

        return next(
            (Clock("date range", (i,), self._header[i]) for i in every if self._mostly(read, i)), None
        )

    def _may_number_days(self, column: int) -> bool:
        """Say whether numbers such as 20201 and 20202 can be a spreadsheet's days, and no weeks or ids."""
        numbers = sorted({float(text) for row in self._sample if (text := cell(row, column)).isdecimal()})
        weeks = headings.UNITS["week"].fullmatch(self._names[column]) and 1 in np.diff(numbers)
        return not weeks and not headings.may_number_rows(self._header, column)

    def _years(self) -> list[int]:
        """Return the columns of years. Those of a week's own calendar come first, and seasons last."""
        found = []
        for i in self._called(headings.YEAR):
            first = next((text for row in self._sample if (text := cell(row, i))), "")
            if calendars.year_of(first) or calendars.season_of(first):
                own = re.search("mmwr|iso|epi", self._names[i])
                found.append(("season" in self._names[i] or not calendars.year_of(first), not own, i))
        return [i for *_, i in sorted(found)]

    def _counted(self, at: int) -> Clock:
        name, first = self._header[at], cell(self._sample[0], at)
        by_years = "year" in str(self._options.times).lower() and not re.search(
            r"since 0", str(self._options.times)
        )
        if (by_years or headings.YEAR.fullmatch(self._names[at])) and self._mostly(
            calendars.is_decimal_year, at
        ):
            raise not_elapsed(name, "year")
        if self._mostly(lambda text: calendars.is_decimal_year(text) and len(text) > 7, at):
            raise not_elapsed(name, "year")
        for unit in (unit for unit, pattern in headings.UNITS.items() if pattern.fullmatch(self._names[at])):
            if (read := calendars.named(unit, first)) and read.year:
                raise not_elapsed(name, unit)
            for year in self._years()[:1]:
                pairs = {(cell(row, year), cell(row, at)) for row in self._body()}
                numbers = [n for _, n in sorted((a, float(b)) for a, b in pairs if a and b.isdecimal())]
                if numbers != sorted(numbers):
                    raise not_elapsed(name, unit)
        return Clock("count", (at,), name)

    def _dates(self, at: int) -> Clock:
        name, clock = self._names[at], Clock("date", (at,), self._header[at])
        if headings.END.search(name):
            firsts = [i for i in self.dated() if i != at and headings.START.search(self._names[i])]
            paired = len(firsts) == 1 and not self._options.period_start and not self._options.count_rows
            return replace(clock, columns=(at, *firsts)) if paired else clock
        firsts_of_months = self._mostly(lambda text: any(x.day == 1 for x in readings(text).values()), at)
        long = any(
            each.fullmatch(name)
            for each in (headings.UNITS["month"], headings.UNITS["quarter"], headings.YEAR)
        )
        starts = headings.START.search(name) or (long and firsts_of_months and not self._options.cumulative)
        return replace(clock, starts=bool(starts) or self._opens_its_week(at))

    def _opens_its_week(self, at: int) -> bool:
        """Say whether the week numbers beside the dates show that these are first days, and no last ones."""
        clock = self._periods("week", self._called(headings.UNITS["week"])) if len(self._sample) > 1 else None
        offsets: dict[str, set[int]] = {name: set() for name in calendars.WEEK_CALENDARS}
        for row in self._sample if clock else ():
            time = [cell(row, i) for i in clock.columns] if clock else []
            week, days = calendars.named("week", time[0]), set(readings(cell(row, at)).values())
            if week and len(days) == 1 and (year := week.year or calendars.year_of(time[-1])):
                for name in (name for name in offsets if calendars.has_week(year, week.number, name)):
                    offsets[name].add((calendars.last_day("week", year, week.number, name) - min(days)).days)
        return {6} in offsets.values() and {0} not in offsets.values()

    def _parts(self) -> Clock | None:
        parts = [
            self._called(each) for each in (headings.YEAR, headings.UNITS["month"], headings.DAY_OF_MONTH)
        ]
        if not all(parts) or (
            self._chosen is not None and self._chosen not in map(self._header.__getitem__, parts[2])
        ):
            return None
        return Clock("date in parts", tuple(part[0] for part in parts), self._header[parts[2][0]])

    def _any_periods(self, every: list[int]) -> Clock | None:
        def says_so(at: int) -> bool:
            reads = (calendars.named(unit, cell(self._sample[0], at)) for unit in headings.UNITS)
            return any(x.fullmatch(self._names[at]) for x in headings.UNITS.values()) or any(
                x and x.marked for x in reads
            )

        tiers = (list(filter(says_so, every)), every)
        return next(
            filter(None, (self._periods(unit, tier) for tier in tiers for unit in headings.UNITS)), None
        )

    def _periods(self, unit: str, every: list[int]) -> Clock | None:
        for at in sorted(every, key=lambda i: not headings.UNITS[unit].fullmatch(self._names[i])):
            if self._mostly(lambda text: calendars.named(unit, text), at) and self._names_periods(unit, at):
                texts = [text for row in self._sample if calendars.named(unit, text := cell(row, at))]
                whole = all(read.year for text in texts if (read := calendars.named(unit, text))) and texts
                weeks = week_calendar(self._names[at], texts, self._options) if unit == "week" else None
                return Clock(unit, (at, *([] if whole else self._years()[:1])), self._header[at], weeks)
        return None

    def _names_periods(self, unit: str, at: int) -> bool:
        """Say whether the column's name, its cells or the options show that its numbers are such periods."""
        name = self._names[at]
        if calendars.are_seasons(cell(row, at) for row in self._sample):
            return False
        if headings.UNITS[unit].fullmatch(name) or (unit == "week" and self._options.weeks and self._chosen):
            return True
        found = [read for row in self._sample if (read := calendars.named(unit, cell(row, at)))]
        if not found or not all(read.year for read in found):
            return False
        if all(read.marked for read in found):
            return True
        if any(pattern.fullmatch(name) for pattern in (*headings.UNITS.values(), headings.YEAR)):
            return False
        if unit == "quarter" or not (headings.TIME.search(name) or "period" in name or self._chosen):
            return False
        texts = list(
            dict.fromkeys(text for row in self._body() if any(map(str.isdigit, text := cell(row, at))))
        )
        return unit == unit_of(texts, self._options)

    def _whole_years(self, named: list[int], every: list[int]) -> Clock | None:
        called = [i for i in every if headings.YEAR.fullmatch(self._names[i]) or self._names[i] == "period"]
        for at in (i for i in called + named if self._mostly(calendars.is_decimal_year, i)):
            if at not in called and self._chosen is None and self._names[at] not in ("time", "date", "t"):
                continue
            whole = all(calendars.year_of(text) for row in self._body() if is_number(text := cell(row, at)))
            return Clock("year" if whole else "decimal year", (at,), self._header[at])
        return None

    def rivals(self, clock: Clock, vintage: int | None) -> list[str]:
        """Return the names of other columns of dates that could as well be the clock."""
        if self._chosen is not None or clock.kind != "date" or plain(clock.name) == "date":
            return []
        own, edges = [cell(row, clock.columns[0]) for row in self._sample], (headings.START, headings.END)
        return [
            self._header[i]
            for i in self.dated()
            if i not in (*clock.columns, vintage)
            and headings.TIME.search(self._names[i])
            and not any(each.search(self._names[i]) for each in (headings.STAMP, *edges))
            and not self._constant(i)
            and [cell(row, i) for row in self._sample] != own
        ]

    def no_clock(self) -> InputError:
        """Return the error for a table in which no clock was found."""
        dated = [self._header[i] for i in self.dated()]
        if self._options.times is not None:
            if dated:
                return InputError(f"{quoted(dated[0])} holds dates, and no numbers. Leave out --times.")
            return InputError(
                "found no column of numbered times for --times. Name it with --date-column NAME."
            )
        for i in range(len(self._header)):
            if calendars.are_seasons(cell(row, i) for row in self._sample):
                return only_seasons()
        if self._chosen is not None:
            role = "With --count-rows, --column is the date of each case. " * self._options.count_rows
            advice = (
                f"Those that do are {listed(dated)}."
                if dated
                else f"Write dates like 2020-03-31. {ASK_FOR_TIMES}"
            )
            return InputError(f"{quoted(self._chosen)} holds no dates. {role}{advice}")
        return InputError(
            "found no column of dates. Write dates like 2020-03-31, or name it with --date-column "
            f"NAME. {ASK_FOR_TIMES}"
        )


def unit_of(texts: list[str], options: Options) -> str | None:
    """Return what cells such as 2020-03 are: months, unless they go on to 2020-13. 202003 has to show it."""
    weeks, months = ([calendars.named(unit, text) for text in texts] for unit in ("week", "month"))
    if re.search(r"\.|[^\W\d]", texts[0]):  # decimal years and the days of a month look alike
        numbers = sorted({read.number for read in (weeks if all(weeks) else months) if read})
        if 1 not in np.diff(numbers) or not (all(weeks) or all(months)):
            return None
    several_years = len({read.year for read in months if read}) > 1
    monthly = 2 * sum(map(bool, months)) > len(texts) and not any(read and read.number > 12 for read in weeks)
    if monthly and not options.weeks and (several_years or not texts[0].isdecimal()):
        return "month"
    return "week" if any(weeks) else None


def week_calendar(name: str, texts: Sequence[str], options: Options) -> str | None:
    """Return the calendar of these weeks, if the options, their name or their spelling give one."""
    said = re.search(r"mmwr|\biso", " ".join([name, *texts[:1]]).lower())
    iso = bool(texts) and all(map(_ISO_WEEK.fullmatch, texts))
    return options.weeks or (said[0] if said else "iso" if iso else None)


def only_seasons() -> InputError:
    """Return the error for times such as 2019/20."""
    return InputError(
        "its times are seasons, and it does not say when those start. Give each one's last day as a date."
    )
