"""Giving the records of a series their dates, and its reports their periods."""

import numpy as np
import pandas as pd

from ode.errors import InputError, listed, quietly, quoted, warn
from ode.files import headings
from ode.files.dates import parse_dates, serial_readings
from ode.files.sheet import plain
from ode.files.spelling import option
from ode.reports.clock import Clock, Times
from ode.reports.layout import Layout
from ode.reports.options import Options
from ode.reports.periods import DAY, WEEKLY, Dates, Periods, as_dates, in_whole_periods, steps_between
from ode.reports.records import Records

_NEVER_DATED = np.datetime64("1700-01-01")  # a version with no date is the oldest
_STRAY_DAYS = 5 * 365


def dated(records: Records, layout: Layout, options: Options, delimiter: str) -> Records:
    """Return the records with their `other_dates`, and with each row's `date` and when it was `known`."""
    rows, known = records.rows, _versions(records, layout, options)
    limit = np.datetime64("9999" if options.count_rows else options.as_of or "9999")
    others = [
        (line, time)
        for (time, text), line in records.elsewhere.items()
        if not text or known.get(text, limit + DAY) <= limit
    ]
    found = _with_others(records.times + others, layout, options, delimiter) if others else None
    if found is None:
        found = layout.clock.dates(records.times, options, delimiter)
    rows = rows.assign(date=found[rows["time"].to_numpy()].astype("M8[s]"))
    if layout.vintage is not None:
        codes, versions = pd.factorize(rows[layout.vintage])
        rows["known"] = as_dates([known.get(text, _NEVER_DATED) for text in versions])[codes].astype("M8[s]")
    _check_strays(
        found[: len(records.times)], [line for line, _ in records.times], options, layout.clock.kind
    )
    if options.report_column and len(lines := rows["line"][lost := rows["known"] == _NEVER_DATED]):
        said = f"cases with no date under {quoted(options.report_column)} were left out: {len(lines):,}"
        warn("no-report-date", f"{said}, on line {listed(lines, 5)}.")
        rows = rows[~lost]
    versions = np.unique(as_dates(list(known.values())))
    return records._replace(rows=rows, other_dates=found[len(records.times) :], versions=versions)


def _with_others(times: Times, layout: Layout, options: Options, delimiter: str) -> Dates | None:
    """Return the dates of all regions' times, if they have no fault: it may be none of the chosen rows'."""
    order = np.argsort([line for line, _ in times], kind="stable")
    try:
        with quietly() as notes:
            dates = layout.clock.dates([times[i] for i in order], options, delimiter)
    except InputError:
        return None
    for note in notes:
        warn(note.code, note)
    return dates[np.argsort(order)]


def _versions(records: Records, layout: Layout, options: Options) -> dict[str, np.datetime64]:
    """Return the date of each text in the column of versions."""
    if layout.vintage is None:
        return {}
    firsts = records.rows.drop_duplicates(layout.vintage)
    lines = {text: line for (_, text), line in records.elsewhere.items() if serial_readings(text)}
    for text, line in zip(firsts[layout.vintage], firsts["line"], strict=True):
        if serial_readings(text):
            lines[text] = line
        elif any(map(str.isdigit, text)) if options.count_rows else options.as_of is not None:
            name = quoted(layout.header[layout.vintage])
            raise InputError(f"line {line}: {name} needs a date, not {quoted(text)}.")
    cells = [(line, text) for text, line in lines.items()]
    dates = as_dates(parse_dates(cells, options.date_order) if cells else [])
    if options.count_rows:
        if not cells:
            raise InputError(f"{quoted(options.report_column)} holds no dates. Write them like 2020-03-31.")
        _check_strays(dates, list(lines.values()), options, "date")
        steps = steps_between(distinct := np.unique(dates))
        if len(steps) > 3 and steps[-1] > max(7, 3 * steps[-30:-1].max()) and options.as_of is None:
            said = f"line {cells[dates.argmax()][0]}: no other case was reported after {distinct[-2]}"
            remedy = f"If {distinct[-1]} is wrong, give {option('as_of', str(distinct[-2]))}."
            warn("stray-report-date", f"{said}, so the {steps[-1]} days since count as having none. {remedy}")
    return dict(zip(lines, dates, strict=True))


def _check_strays(dates: Dates, lines: list[int], options: Options, kind: str) -> None:
    """Point to a date that lies far from all the others, as a mistyped year does."""
    distinct = np.unique(dates)
    if len(distinct) < 3:
        return
    steps = steps_between(distinct)
    at = int(steps.argmax())
    few = min(at + 1, len(steps) - at) <= 1 + len(steps) // 50
    if few and steps[at] > max(_STRAY_DAYS, 3 * (steps.sum() - steps[at])):
        stray = distinct[at if 2 * at < len(steps) else at + 1]
        line = lines[int(np.argmax(dates == stray))]
        words = f"line {line}: {stray} is {steps[at] // 365} years from the other dates."
        if options.count_rows or options.absent == "zero":
            raise InputError(f"{words} Correct it, or remove the row.")
        warn("stray-date", f"{words} Check it.")
    for end, shift in ((-1, -364), (0, 364)) * (kind == "week"):
        twin = distinct[end] + shift * DAY  # the same week of the year beside, if it spans the new year
        among = distinct[0] - 7 * DAY <= twin <= distinct[-1] + 7 * DAY
        if among and steps[end] > 28 and twin - twin.astype("M8[Y]") < 6 * DAY:
            line = lines[int(np.argmax(dates == distinct[end]))]
            words = (
                f"line {line}: its week ends on {distinct[end]}, far from the others. If it is part of the "
                f"week to {twin}, give it that week's year, and add {option('duplicates', 'sum')}."
            )
            if (steps > 7).sum() == 1 and len(steps) > 3:
                raise InputError(words)
            warn("stray-week", words)


def periods_of(dates: Dates, records: Records, layout: Layout, options: Options) -> tuple[Periods, bool]:
    """Return the reports' periods, and whether the file or the options gave their first days."""
    clock, name = layout.clock, plain(layout.clock.name)
    if clock.spacing:
        return Periods.ending(dates, clock.spacing), True
    lone_week = WEEKLY if len(dates) == 1 and "week" in name else None
    if options.period_start:
        return Periods.starting(dates, lone_week), True
    if clock.starts and (in_whole_periods(dates) or lone_week):
        said = f"{quoted(clock.name)} holds first days, as with {option('period_start', True)}."
        warn("first-days", f"{said} Each report is dated by its last.")
        return Periods.starting(dates, lone_week), True
    periods = Periods.ending(dates, lone_week)
    if clock.first_text(records.times[0][1]) is not None:
        return _as_written(periods, records, clock, options)
    if sign := _sign_of_first_days(periods, clock, options):
        remedy = f"If each starts there, add {option('period_start', True)}."
        warn("maybe-first-days", f"a report ends on its date, but {sign}. {remedy}")
    return periods, False


def _sign_of_first_days(periods: Periods, clock: Clock, options: Options) -> str | None:
    dates = pd.DatetimeIndex(periods.lasts.astype("M8[s]"))
    weekdays = set(dates.day_of_week)
    if len(dates) > 1 and dates.is_month_start.all() and not options.cumulative:
        return "every date is the first of a month"
    if clock.starts and periods.days.max() > 1:
        return f"the dates are under {quoted(clock.name)}"
    if len(dates) > 1 and weekdays in ({0}, {6}) and headings.UNITS["week"].fullmatch(plain(clock.name)):
        return f"the dates under {quoted(clock.name)} are {'Mondays' if 0 in weekdays else 'Sundays'}"
    return None


def _as_written(periods: Periods, records: Records, clock: Clock, options: Options) -> tuple[Periods, bool]:
    """Take each report's length from the column of first days, if that makes sense."""
    rows, cells = records.rows, [(line, str(clock.first_text(time))) for line, time in records.times]
    try:
        firsts = as_dates(parse_dates(cells, options.date_order))
    except InputError:
        return periods, False
    lengths = (as_dates(rows["date"]) - firsts[rows["time"].to_numpy()]).astype(int) + 1
    written = pd.Series(lengths, rows["date"]).groupby(level=0).max().reindex(periods.lasts.astype("M8[s]"))
    days = written.fillna(pd.Series(periods.days, written.index)).to_numpy(int)
    overlap = (days[1:] - steps_between(periods.lasts)).max(initial=0)
    if days.min() < 1 or overlap == 1 or options.cumulative:  # one day's overlap is a boundary that both name
        return periods, False
    if overlap > 1:
        warn("overlapping-periods", "its periods overlap, so a case can be in several reports.")
    return Periods(periods.lasts, days), True
