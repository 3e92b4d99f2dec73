"""Working out where a series is in its table."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ode.errors import InputError, listed, quoted, unknown, warn
from ode.files import headings
from ode.files.dates import readings
from ode.files.labels import is_nation, is_total
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import Cells, Row, Sheet, cell, plain, position
from ode.files.spelling import option
from ode.reports import across, calendars, times
from ode.reports.clock import Clock
from ode.reports.merged import merged_columns, merged_times
from ode.reports.options import Options, no_meaning

_LABEL_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Layout:
    """Where a series is in its table. Columns are counted from 0.

    Attributes:
        line: The header's line.
        wide: Whether the times are across the top. The clock's columns then hold the values.
        values: The column of values. A wide table and a line list have none.
        labels: The columns that may tell one date's rows apart.
        merged: The columns in which an empty cell takes the text above it.
        year: In a wide table, the column of each row's year.
        total: In a wide table, the column of each row's sum.
        vintage: The column that says when each row was known.
        ids: Columns whose names are those of ids.
    """

    line: int
    header: list[str]
    clock: Clock
    wide: bool = False
    values: int | None = None
    labels: tuple[int, ...] = ()
    merged: tuple[int, ...] = ()
    year: int | None = None
    total: int | None = None
    vintage: int | None = None
    ids: tuple[int, ...] = ()

    @property
    def others(self) -> list[int]:
        """The columns that hold neither the times nor the values."""
        used = {*self.clock.columns, self.values}
        return [i for i in range(len(self.header)) if i not in used]

    def body(self, sheet: Sheet) -> Iterator[Row]:
        """Yield the rows under the header, without its repeats. Each has a cell under every heading."""
        for line, cells in _under(sheet, self.line, self.header):
            cells.extend([""] * (len(self.header) - len(cells)))
            yield line, cells


def _under(sheet: Sheet, line: int, header: Cells) -> Iterator[Row]:
    return (row for row in sheet if row[0] > line and row[1] != header)


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """Return the layout of the series that the options name, or raise an error that says what is unclear."""
    layout = _search(sheet, options)
    clock, column = layout.clock, options.column
    if options.weeks and clock.kind != "week":
        remedy = f"Leave it out, or name their column with {option('date_column', 'NAME')}."
        raise InputError(f"found no week numbers for {option('weeks')}. {remedy}")
    if options.period_start and clock.spacing:
        raise no_meaning(f"it names whole {clock.kind}s", "period_start")
    beside = layout.year is not None if layout.wide else len(clock.columns) > 1
    if options.year is not None and (clock.kind not in headings.UNITS or beside):
        raise no_meaning("its times have their own years", "year")
    if options.as_of is not None and layout.vintage is None:
        raise no_meaning('it has no column "as_of" beside its dates', "as_of")
    if layout.wide and column in layout.header and position(layout.header, column) in clock.columns:
        row = f"{option('column')} names a row, and not {quoted(column)}"
        raise InputError(f"the times are across the top, so {row}.")
    return layout


def _search(sheet: Sheet, options: Options) -> Layout:
    """Go down the rows to the first that heads the wanted column, or that heads the wanted row with times."""
    refusal: InputError | None = None  # why the first row that holds the column's name is no header
    wide: tuple[headings.Candidate, Clock | InputError] | None = None  # the first row that may be of times
    top = headings.candidates(sheet)
    for head in top[:-1]:
        named = _names_the_series(head.cells, options)
        if named and wide and any(is_number(text) or is_missing(text) for text in head.cells[1:]):
            break  # this is the wanted row
        if not refusal and (certain := across.plain_times(head, options)):
            return _wide(sheet, head.line, *certain, options)
        if not (refusal or wide) and (possible := across.possible_times(head, options)):
            wide = head, possible
            if named and not _heads_counts(head, options.column):
                break  # this heads the rows' labels, or their totals
        if named:
            if isinstance(outcome := _long(sheet, head, options), Layout):
                return outcome
            refusal = refusal or outcome
    if wide is None:
        raise refusal or _no_such_column([head.cells for head in top], options)
    return _wide(sheet, wide[0].line, wide[0].cells, wide[1], options)


def _names_the_series(cells: Cells, options: Options) -> bool:
    title = len(cells) == 1 and not options.count_rows
    return not title and plain(options.column) in map(plain, cells) and not any(map(readings, cells))


def _heads_counts(head: headings.Candidate, column: str) -> bool:
    at = position(head.cells, column)
    return any(is_number(cell(row, at)) for row in head.below) and not is_total(column)


def _no_such_column(top: list[Cells], options: Options) -> InputError:
    def timed(text: str) -> object:
        return readings(text) or is_number(text) or any(calendars.named(x, text) for x in headings.UNITS)

    least = 1 if options.count_rows else 2
    rows = (i for i, cells in enumerate(top) if i and len(cells) >= least and any(map(timed, cells)))
    first = max(rows, default=0, key=lambda i: len(top[i]))
    headers = [row for row in top[:first] if not any(map(readings, row)) and not all(map(is_number, row))]
    if not headers:
        return InputError("found no header with dated rows under it. The table needs names and dates.")
    widest = max(reversed(headers), key=lambda row: (len(row), -sum(map(is_number, row))))
    return unknown("column", options.column, filter(None, widest))


def _long(sheet: Sheet, head: headings.Candidate, options: Options) -> Layout | InputError:
    """Return the layout of a table with a row for each report, or the error that it has no clock."""
    line, header, at = head.line, head.cells, position(head.cells, options.column)
    rows = [cells for _, cells in itertools.islice(_under(sheet, line, header), headings.SAMPLE_ROWS)]
    if all(len(cells) == len(header) + 1 and cells[0] == str(n) for n, cells in enumerate(rows, 1)):
        header, at = ["", *header], at + 1  # R writes no name over its row numbers
    columns = times.Columns(header, lambda: (cells for _, cells in _under(sheet, line, header)), options)
    clock, vintage = columns.clock()
    if clock is None:
        only_dates = not options.count_rows and at in columns.dated()
        return no_counts(options.column, "dates", options.column) if only_dates else columns.no_clock()
    values = None if options.count_rows else at
    if options.count_rows:
        vintage = position(header, options.report_column) if options.report_column else None
    layout = _with_labels(Layout(line, header, clock, values=values, vintage=vintage), sheet, options)
    name = quoted(clock.name)
    if clock.kind == "year" and plain(clock.name) in ("time", "t") and options.date_column is None:
        remedy = f"If they are not, give {option('times')}."
        warn("taken-for-years", f"the numbers under {name} were taken for years. {remedy}")
    if rivals := columns.rivals(clock, vintage):
        remedy = f"For those under {listed(rivals)}, give {option('date_column', 'NAME')}."
        warn("several-dates", f"the dates under {name} were read. {remedy}")
    for i in layout.merged:
        warn("merged-cells", f"an empty cell under {quoted(header[i])} takes the one above it.")
    return layout


def _with_labels(layout: Layout, sheet: Sheet, options: Options) -> Layout:
    """Return a long table's layout with its columns of labels, of ids and of merged cells."""
    header, clock = layout.header, layout.clock
    rows = list(itertools.islice(layout.body(sheet), _LABEL_SAMPLE_ROWS))
    reports = [cells for _, cells in rows if cells[clock.columns[0]] and any(map(is_number, cells))]
    sample = reports or [cells for _, cells in rows]
    others = [i for i in layout.others if i != layout.vintage]
    labels = [i for i in others if _holds_labels(header[i], [row[i] for row in sample], options)]
    merged = merged_columns(layout.body(sheet), header, clock, labels, sample, options)
    if merged_times(rows, clock, labels, layout.values):
        merged = (clock.columns[0], *merged)
    ids = tuple(i for i in others if headings.may_number_rows(header, i))
    return replace(layout, labels=tuple(labels), merged=merged, ids=ids)


def no_counts(column: str, holds: str, dates: str) -> InputError:
    """Return the error for a column of values that holds something else, as those of a line list do."""
    return InputError(
        f"{quoted(column)} holds {holds}, and no counts. Give {option('column')} the values or, if each "
        f"row is one case, add {option('count_rows', True)} and give {option('column')} the dates, "
        f"such as {quoted(dates)}."
    )


def _holds_labels(name: str, texts: list[str], options: Options) -> bool:
    if not is_number(texts[0]) and not readings(texts[0]):
        return True
    added_as_duplicates = options.duplicates == "sum" and not any(is_total(x) or is_nation(x) for x in texts)
    return bool(headings.CODED.fullmatch(plain(name))) and not added_as_duplicates


def _wide(sheet: Sheet, line: int, header: Cells, clock: Clock | InputError, options: Options) -> Layout:
    """Return the layout of a table with a column for each report."""
    if isinstance(clock, InputError):
        raise clock
    if options.times is not None and clock.kind != "count":
        raise no_meaning("the dates are in the header", "times")
    if options.date_column is not None or options.count_rows:
        raise no_meaning("the times are in the header", "count_rows" if options.count_rows else "date_column")
    sample = [cells for _, cells in itertools.islice(_under(sheet, line, header), _LABEL_SAMPLE_ROWS)]
    between = _between_times(line, header, clock, sample)
    outer = [*range(clock.columns[0]), *range(clock.columns[-1] + 1, len(header))]
    years = [i for i in outer if headings.YEAR.fullmatch(plain(header[i])) and clock.kind in headings.UNITS]
    totals = [i for i in outer if is_total(header[i])]
    labels = tuple(i for i in outer if i not in years + totals and _labels_rows(header[i], i, sample))
    year, total = next(iter(years), None), None if between else next(iter(totals), None)
    return Layout(line, header, clock, wide=True, labels=labels, year=year, total=total)


def _labels_rows(name: str, column: int, sample: list[Cells]) -> bool:
    numeric = sample and is_number(cell(sample[0], column))
    return not numeric or bool(headings.CODED.fullmatch(plain(name)))


def _between_times(line: int, header: Cells, clock: Clock, sample: list[Cells]) -> list[int]:
    """Return the other columns among the times, which must be empty or be subtotals."""
    between = sorted(set(range(clock.columns[0], clock.columns[-1])) - set(clock.columns))
    for i in between:
        if header[i] and not re.match(r"(sub)?total", plain(header[i])):
            advice = "Write it like 2020-03-31." if clock.kind == "date" else "Correct it."
            raise InputError(f"line {line}: {quoted(header[i])} is not a {clock.kind}. {advice}")
        if not header[i] and any(is_number(cell(row, i)) for row in sample):
            advice = "Keep one column for each time."
            raise InputError(f"line {line}: column {i + 1} has numbers, but no time above it. {advice}")
    return between
