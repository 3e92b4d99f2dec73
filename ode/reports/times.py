"""Finding a long table's clock among its columns."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ode.errors import InputError, listed, quoted
from ode.files import headings
from ode.files.dates import readings, serial_readings
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import Cells, cell, plain, position
from ode.files.spelling import option
from ode.reports import calendars
from ode.reports.clock import Clock, ends_of, not_elapsed
from ode.reports.options import Options

_ISO_WEEK = re.compile(r"\d{4}[- ]?w ?\d\d?", re.IGNORECASE)


class Columns:
    """The columns of a long table, as candidates for its clock. `body` gives all its rows' cells afresh."""

    def __init__(self, header: Cells, body: Callable[[], Iterable[Cells]], options: Options) -> None:
        self._header, self._body, self._options = header, body, options
        self._names = [plain(text) for text in header]
        self._sample = list(itertools.islice(body(), headings.SAMPLE_ROWS))
        self._others = [i for i, name in enumerate(self._names) if name != plain(options.column)]
        self._chosen = options.column if options.count_rows else options.date_column

    def _mostly(self, read: Callable[[str], object], column: int) -> bool:
        texts = self._texts(column)
        if self._chosen is not None:  # most dates of death are empty
            known = (text for row in self._body() if not is_missing(text := cell(row, column)))
            texts = list(itertools.islice(known, headings.SAMPLE_ROWS))
        return 2 * sum(bool(read(text)) for text in texts) >= max(len(texts), 1)

    def _texts(self, column: int) -> Cells:
        return [cell(row, column) for row in self._sample]

    def _read_as(self, unit: str, column: int) -> list[calendars.Named]:
        return [read for text in self._texts(column) if (read := calendars.named(unit, text))]

    def _constant(self, column: int) -> bool:
        return len(set(self._texts(column))) == 1

    def _called(self, pattern: re.Pattern[str]) -> list[int]:
        return [i for i in self._others if pattern.fullmatch(self._names[i])]

    def dated(self) -> list[int]:
        """Return the columns that hold dates."""
        timed = [bool(headings.TIME.search(name)) and not headings.COUNT.search(name) for name in self._names]
        readers = (serial_readings if called else readings for called in timed)
        return [i for i, read in enumerate(readers) if self._mostly(read, i)]

    def clock(self) -> tuple[Clock | None, int | None]:
        """Return the clock, and the column that says when each row was known."""
        if self._chosen is not None:
            at = position(self._header, self._chosen)
            vintages = [i for i in self._called(headings.VINTAGE) if i != at and self._mostly(readings, i)]
            return self._among([at], [at]), next(iter(vintages), None)
        edge = headings.START if self._options.period_start else headings.END
        stamps = [i for i in self._others if headings.STAMP.search(self._names[i]) and self._constant(i)]
        ranked = sorted(self._others, key=lambda i: (i in stamps, not edge.search(self._names[i])))
        named = [i for i in ranked if headings.TIME.search(self._names[i])]
        for vintage in (i for i in self._called(headings.VINTAGE) if self._mostly(readings, i)):
            clock = self._among(*([i for i in each if i != vintage] for each in (named, ranked)))
            if clock and not self._stands_still(clock):
                return clock, vintage
        return self._among(named, ranked), None

    def _stands_still(self, clock: Clock) -> bool:
        """Say whether every row has the same time, as with the date of an update or an outbreak's start."""
        at = clock.columns[0]
        return len({cell(row, at) for row in self._body()}) == 1 and self._names[at] != "date"

    def _among(self, named: list[int], every: list[int]) -> Clock | None:
        if self._options.times is not None:
            return next((self._counted(i) for i in named + self._years() if self._mostly(is_number, i)), None)
        if self._options.weeks and (weeks := self._periods("week", every)):
            return weeks
        if (at := self._first_dated(named, every)) is None:
            return self._other_clock(named, every)
        dates = self._dates(at)
        if not self._constant(at) or self._chosen is not None or not self._stands_still(dates):
            return dates
        # One date on every row, beside periods that differ, is that of an update.
        other = self._other_clock(named, every)
        return dates if other is None or self._stands_still(other) else other

    def _first_dated(self, named: list[int], every: list[int]) -> int | None:
        """Return the first column of written dates, or else of a spreadsheet's day numbers."""
        unnamed = (i for i in every if self._mostly(readings, i) and not self._belies_its_week(i))
        written = itertools.chain((i for i in named if self._mostly(readings, i)), unnamed)
        serial = (i for i in named if self._mostly(serial_readings, i) and self._may_number_days(i))
        return next(itertools.chain(written, serial), None)

    def _other_clock(self, named: list[int], every: list[int]) -> Clock | None:
        """Return a clock whose cells are no single dates."""
        for at in (i for i in every if self._mostly(_is_range, i)):
            return Clock("date range", (at,), self._header[at])
        return self._parts() or self._any_periods(every) or self._whole_years(named, every)

    def _may_number_days(self, column: int) -> bool:
        """Say whether numbers such as 20201 and 20202 can be a spreadsheet's days, and no weeks or ids."""
        numbers = sorted({float(text) for text in self._texts(column) if text.isdecimal()})
        weeks = headings.UNITS["week"].fullmatch(self._names[column]) and 1 in np.diff(numbers)
        return not weeks and not headings.may_number_rows(self._header, column)

    def _years(self) -> list[int]:
        """Return the columns of years. Those of a week's own calendar come first, and seasons last."""
        found = []
        for i in self._called(headings.YEAR):
            first = next(filter(None, self._texts(i)), "")
            if calendars.year_of(first) or calendars.season_of(first):
                own = re.search("mmwr|iso|epi", self._names[i])
                found.append(("season" in self._names[i] or not calendars.year_of(first), not own, i))
        return [i for *_, i in sorted(found)]

    def _counted(self, at: int) -> Clock:
        name, first, times = self._header[at], cell(self._sample[0], at), str(self._options.times)
        of_years = ("year" in times.lower() and "since 0" not in times) or _unit_called(plain(name)) == "year"
        if self._mostly(lambda text: calendars.is_decimal_year(text) and (of_years or len(text) > 7), at):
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
        long = _unit_called(name) in ("month", "quarter", "year")
        starts = headings.START.search(name) or (long and firsts_of_months and not self._options.cumulative)
        return replace(clock, starts=bool(starts) or self._opens_its_week(at))

    def _opens_its_week(self, at: int) -> bool:
        """Say whether the week numbers beside the dates show that these are first days, and no last ones."""
        return {6} in (offsets := self._days_to_week_end(at)) and {0} not in offsets

    def _belies_its_week(self, at: int) -> bool:
        """Say whether what looks like dates is far from the weeks beside it, as a sort key is."""
        return self._chosen is None and any(
            28 < abs(x) < 350 for each in self._days_to_week_end(at) for x in each
        )

    def _days_to_week_end(self, at: int) -> list[set[int]]:
        """Return the days from these dates to the ends of the weeks beside them, in each calendar."""
        clock = self._periods("week", self._called(headings.UNITS["week"]))
        if clock is None or len(self._sample) < 2:
            return []
        offsets: dict[str, set[int]] = {name: set() for name in calendars.WEEK_CALENDARS}
        for row in self._sample:
            time = [cell(row, i) for i in clock.columns]
            week, days = calendars.named("week", time[0]), set(readings(cell(row, at)).values())
            if week and len(days) == 1 and (year := week.year or calendars.year_of(time[-1])):
                for name in (name for name in offsets if calendars.has_week(year, week.number, name)):
                    offsets[name].add((calendars.last_day("week", year, week.number, name) - min(days)).days)
        return list(offsets.values())

    def _parts(self) -> Clock | None:
        parts = (headings.YEAR, headings.UNITS["month"], headings.DAY_OF_MONTH)
        years, months, days = map(self._called, parts)
        if not (years and months and days) or self._chosen not in (None, *(self._header[i] for i in days)):
            return None
        return Clock("date in parts", (years[0], months[0], days[0]), self._header[days[0]])

    def _any_periods(self, every: list[int]) -> Clock | None:
        def says_so(at: int) -> bool:
            reads = (calendars.named(unit, cell(self._sample[0], at)) for unit in headings.UNITS)
            return _unit_called(self._names[at]) in headings.UNITS or any(x and x.marked for x in reads)

        tiers = (list(filter(says_so, every)), every)
        clocks = (self._periods(unit, tier) for tier in tiers for unit in headings.UNITS)
        return next(filter(None, clocks), None)

    def _periods(self, unit: str, every: list[int]) -> Clock | None:
        for at in sorted(every, key=lambda i: not headings.UNITS[unit].fullmatch(self._names[i])):
            if self._mostly(lambda text: calendars.named(unit, text), at) and self._names_periods(unit, at):
                texts = [text for text in self._texts(at) if calendars.named(unit, text)]
                whole = texts and all(read.year for read in self._read_as(unit, at))
                weeks = week_calendar(self._names[at], texts, self._options) if unit == "week" else None
                return Clock(unit, (at, *([] if whole else self._years()[:1])), self._header[at], weeks)
        return None

    def _names_periods(self, unit: str, at: int) -> bool:
        """Say whether the column's name, its cells or the options show that its numbers are such periods."""
        name = self._names[at]
        if calendars.are_seasons(self._texts(at)):
            return False
        if headings.UNITS[unit].fullmatch(name) or (unit == "week" and self._options.weeks and self._chosen):
            return True
        found = self._read_as(unit, at)
        if not found or not all(read.year for read in found):
            return False
        if all(read.marked for read in found):
            return True
        timed = headings.TIME.search(name) or "period" in name or self._chosen
        if unit == "quarter" or _unit_called(name) or not timed:
            return False
        distinct = dict.fromkeys(cell(row, at) for row in self._body())
        return unit == unit_of([x for x in distinct if any(map(str.isdigit, x))], self._options)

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
        own, edges = self._texts(clock.columns[0]), (headings.START, headings.END)
        return [
            self._header[i]
            for i in self.dated()
            if i not in (*clock.columns, vintage)
            and headings.TIME.search(self._names[i])
            and not any(each.search(self._names[i]) for each in (headings.STAMP, *edges))
            and not self._constant(i)
            and self._texts(i) != own
        ]

    def no_clock(self) -> InputError:
        """Return the error for a table in which no clock was found."""
        dated = [self._header[i] for i in self.dated()]
        name_it, times = option("date_column", "NAME"), option("times")
        if self._options.times is not None and dated:
            return InputError(f"{quoted(dated[0])} holds dates, and no numbers. Leave out {times}.")
        if self._options.times is not None:
            return InputError(f"found no column of numbered times for {times}. Name it with {name_it}.")
        if any(calendars.are_seasons(self._texts(i)) for i in range(len(self._header))):
            return only_seasons()
        write = "Write dates like 2020-03-31"
        if self._chosen is None:
            return InputError(
                f"found no column of dates. {write}, or name it with {name_it}. {ask_for_times()}"
            )
        role = f"With {option('count_rows', True)}, {option('column')} is the date of each case. "
        advice = f"Those that do are {listed(dated)}." if dated else f"{write}. {ask_for_times()}"
        return InputError(f"{quoted(self._chosen)} holds no dates. {role * self._options.count_rows}{advice}")


def _unit_called(name: str) -> str | None:
    """Return the period that a heading names, if any."""
    units = {**headings.UNITS, "year": headings.YEAR}
    return next((unit for unit, pattern in units.items() if pattern.fullmatch(name)), None)


def _is_range(text: str) -> bool:
    return len(ends := ends_of(text)) == 2 and all(map(readings, ends))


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


def ask_for_times() -> str:
    """Return the advice for times that are mere numbers."""
    times = option("times", "days since DATE")
    return f"If the times are numbers, say what they count: {times}, or weeks, months or years."


def only_seasons() -> InputError:
    """Return the error for times such as 2019/20."""
    return InputError(
        "its times are seasons, and it does not say when those start. Give each one's last day as a date."
    )
