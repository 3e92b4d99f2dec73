"""Finding a wide table's clock across its top."""

import itertools

import numpy as np

from ode.errors import InputError
from ode.files import headings
from ode.files.dates import readings, serial_readings
from ode.files.labels import is_total
from ode.files.numbers import is_number
from ode.files.sheet import Cells, plain, stacked
from ode.files.spelling import option
from ode.reports import calendars
from ode.reports.clock import Clock, either_calendar
from ode.reports.options import Options
from ode.reports.times import ask_for_times, only_seasons, unit_of, week_calendar

_USUAL_STEPS = (1, 7, 14, 28, 29, 30, 31, 90, 91, 92, 365, 366)


def plain_times(head: headings.Candidate, options: Options) -> tuple[Cells, Clock] | None:
    """Return the header and the clock of a row that can only be one of times."""
    above = head.above[-1] if head.above else []
    dates = tuple(i for i, text in enumerate(head.cells) if readings(text))
    dated = (any(readings(text) for text in cells[:8] if not is_number(text)) for cells in head.below)
    if len(dates) < 2 or next(dated) or 2 * sum(dated) >= len(head.below):
        return _under_years(above, head.cells, options)
    # A heading such as "Week commencing" makes the dates first days.
    periods = (text for text in (*head.cells, *above) if headings.PERIOD.search(plain(text)))
    name = next((text for text in periods if headings.START.search(plain(text))), "")
    return head.cells, Clock("date", dates, name, starts=bool(name))


def possible_times(head: headings.Candidate, options: Options) -> Clock | InputError | None:
    """Return the clock of a row that may be of times, or the error that it does not say what it counts."""
    if options.count_rows or any(map(readings, cells := head.cells)):
        return None
    under_names = any(sum(map(bool, row)) >= len(cells) for row in head.above)
    if len(cells) < 3 or (under_names and any(map(is_number, cells))):  # such numbers are values
        return None
    if calendars.are_seasons(cells[-2:]):
        return only_seasons()
    numbered = [i for i, text in enumerate(cells) if is_number(text) or calendars.year_of(text)]
    if options.times is not None:
        return Clock("count", tuple(numbered)) if len(numbered) > 1 else None
    return _periods(cells, options) or _whole_numbers(cells, numbered)


def _under_years(upper: Cells, cells: Cells, options: Options) -> tuple[Cells, Clock] | None:
    """Return the header and the clock, if a row of weeks, months or quarters stands under a row of years."""
    first = next((i for i, text in enumerate(upper) if calendars.year_of(text)), None)
    if not first or not all(calendars.year_of(text) or not text or is_total(text) for text in upper[first:]):
        return None
    years, periods = [text if calendars.year_of(text) else "" for text in upper[first:]], cells[first:]
    if len(set(years) - {""}) >= len(periods):  # each year heads a column of its own
        return None
    joined = zip(periods, stacked(years, periods), strict=True)
    header = [*cells[:first], *(text if is_total(text) or not text else both for text, both in joined)]
    return (header, clock) if (clock := _periods(header, options)) else None


def _periods(header: Cells, options: Options) -> Clock | None:
    for unit in headings.UNITS:
        found = {i: read for i, text in enumerate(header) if (read := calendars.named(unit, text))}
        reads, texts = list(found.values()), [header[i] for i in found]
        pairs = list(itertools.pairwise(reads))
        in_turn = any(abs(a.number - b.number) == 1 or a.year != b.year for a, b in pairs)
        if not in_turn or len(reads) < sum(map(is_number, header)) - 1:
            continue
        if any(read.marked for read in reads):
            plainly = all(read.marked for read in reads)
        elif all(read.year for read in reads):
            plainly = unit_of(texts, options) == unit
        else:
            counted = all(b.number in (a.number + 1, 1) for a, b in pairs)
            plainly = unit == "week" and bool(options.weeks) and counted
        if plainly:
            weeks = week_calendar("", texts, options) if unit == "week" else None
            return Clock(unit, tuple(found), weeks=weeks)
    return None


def _whole_numbers(header: Cells, columns: list[int]) -> Clock | InputError | None:
    """Read years, or a spreadsheet's day numbers. Ask what 1, 2, 3 are."""
    texts = [str(calendars.year_of(header[i]) or header[i].removesuffix(".0")) for i in columns]
    if len(texts) < 2 or not all(text.isdecimal() and len(text) < 9 for text in texts):
        return None
    steps = np.diff(list(map(int, texts)))
    if (steps > 0).all() or (steps < 0).all():
        sizes = np.sort(np.abs(steps))
        if all(map(calendars.year_of, texts)) and len(set(sizes)) <= 2:
            return Clock("year", tuple(columns))
        if all(map(serial_readings, texts)) and sizes[(len(sizes) - 1) // 2] in _USUAL_STEPS:
            return Clock("date", tuple(columns))
    if len(texts) < 3 or (steps != 1).sum() > len(texts) // 20:
        return None
    weeks = f"If they are weeks of a year, give {option('year', 'YEAR')}, and {either_calendar()}."
    return InputError(f"its header holds numbers. {weeks} {ask_for_times()}")
