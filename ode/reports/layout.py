"""The first step of reading a series: working out where everything is in its table."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ode.errors import InputError, listed, quoted, unknown
from ode.files.dates import readings
from ode.files.labels import is_total
from ode.files.nations import is_nation
from ode.files.numbers import is_missing, is_number
from ode.files.sheet import Row, Sheet, cell, plain, position
from ode.reports import across, calendars, headings, times
from ode.reports.clock import Clock, needs_no_year
from ode.reports.merged import merged_columns, merged_times
from ode.reports.options import Options

_HEADER_SEARCH_ROWS = 50
_SAMPLE_ROWS = 20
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
    notes: tuple[str, ...] = field(default=())

    @property
    def others(self) -> list[int]:
        """The columns that hold neither the times nor the values."""
        used = {*self.clock.columns, self.values}
        return [i for i in range(len(self.header)) if i not in used]

    def body(self, sheet: Sheet) -> Iterator[Row]:
        """Yield the rows under the header, without its repeats."""
        return _under(sheet, self.line, self.header)


def _under(sheet: Sheet, line: int, header: list[str]) -> Iterator[Row]:
    return (row for row in sheet if row[0] > line and row[1] != header)


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """Return the layout of the series that the options name, or raise an error that says what is unclear."""
    top = list(itertools.islice(sheet, _HEADER_SEARCH_ROWS))
    layout = _search(sheet, top, options)
    _require_meaning(layout, options)
    if (
        layout.wide
        and options.column in layout.header
        and position(layout.header, options.column) in layout.clock.columns
    ):
        raise InputError(
            f"the times are across the top, so --column names a row, and not {quoted(options.column)}."
        )
    return layout


def _search(sheet: Sheet, top: list[Row], options: Options) -> Layout:
    """Go down the rows to the first that heads the wanted column, or that heads the wanted row with times."""
    refusal: InputError | None = None  # why the first row that holds the column's name is no header
    wide: tuple[Row, Clock | InputError] | None = None  # the first row of times that are no written dates
    rows = [cells for _, cells in top]
    for index, (line, cells) in enumerate(top):
        above, below = rows[index - 1] if index else [], rows[index + 1 :][:_SAMPLE_ROWS]
        dates = [i for i, text in enumerate(cells) if readings(text)]
        alone = len(cells) == 1 and not options.count_rows
        named = not (dates or alone) and plain(options.column) in map(plain, cells)
        if named and wide and any(is_number(text) or is_missing(text) for text in cells[1:]):
            break  # this is the wanted row
        if below and not refusal:
            if len(dates) > 1 and not _dated(below[0]) and 2 * sum(map(_dated, below)) < len(below):
                return _wide(sheet, (line, cells), across.of_dates(dates, [*cells, *above]), options)
            if joined := across.under_years(above, cells, options):
                return _wide(sheet, (line, joined[0]), joined[1], options)
            if not (wide or dates or options.count_rows):
                found = across.of_other_times(cells, rows[:index], options)
                wide = ((line, cells), found) if found else None
        if named and below:
            at = position(cells, options.column)
            counted = any(is_number(cell(row, at)) for row in below) and not is_total(cells[at])
            if wide and wide[0][0] == line and not counted:
                break  # this heads the rows' labels, or their totals
            if isinstance(outcome := _long(sheet, (line, cells), options), Layout):
                return outcome
            refusal = refusal or outcome
    if wide is None:
        raise refusal or _no_such_column(top, options)
    if isinstance(wide[1], InputError):
        raise wide[1]
    return _wide(sheet, wide[0], wide[1], options)


def _dated(cells: list[str]) -> bool:
    return any(readings(text) for text in cells[:8] if not is_number(text))


def _no_such_column(top: list[Row], options: Options) -> InputError:
    def timed(text: str) -> object:
        return (
            readings(text) or is_number(text) or any(calendars.named(unit, text) for unit in headings.UNITS)
        )

    least = 1 if options.count_rows else 2
    rows = (i for i, (_, cells) in enumerate(top) if i and len(cells) >= least and any(map(timed, cells)))
    first = max(rows, default=0, key=lambda i: (len(top[i][1]), -i))
    headers = [
        cells for _, cells in top[:first] if not any(map(readings, cells)) and not all(map(is_number, cells))
    ]
    if not headers:
        return InputError("found no header with dated rows under it. The table needs names and dates.")
    widest = max(reversed(headers), key=lambda row: (len(row), -sum(map(is_number, row))))
    return unknown("column", options.column, filter(None, widest))


def _long(sheet: Sheet, head: Row, options: Options) -> Layout | InputError:
    """Return the layout of a table with a row for each report, or the error that it has no clock."""
    (line, header), notes = head, []
    rows = [cells for _, cells in itertools.islice(_under(sheet, line, header), _SAMPLE_ROWS)]
    if all(len(cells) == len(header) + 1 and cells[0] == str(n) for n, cells in enumerate(rows, 1)):
        header = ["", *header]  # R writes no name over its row numbers
    columns = times.Columns(header, lambda: (cells for _, cells in _under(sheet, line, header)), options)
    clock, vintage = columns.clock()
    if clock is None:
        only_dates = not options.count_rows and position(header, options.column) in columns.dated()
        return no_counts(options.column, "dates", options.column) if only_dates else columns.no_clock()
    layout = Layout(line, header, clock, vintage=vintage)
    if not options.count_rows:
        layout = replace(layout, values=position(header, options.column))
    rows = [cells for _, cells in itertools.islice(layout.body(sheet), _LABEL_SAMPLE_ROWS)]
    sample = [cells for cells in rows if cell(cells, clock.columns[0]) and any(map(is_number, cells))] or rows
    others = [i for i in layout.others if i != layout.vintage]
    labels = tuple(i for i in others if _holds_labels(header[i], [cell(row, i) for row in sample], options))
    merged, remarks = merged_columns(lambda: layout.body(sheet), header, clock, labels, sample, options)
    if merged_times(list(enumerate(rows)), clock, labels, layout.values):
        merged = (clock.columns[0], *merged)
        notes.append(f"an empty cell under {quoted(clock.name)} takes the one above it.")
    if clock.kind == "year" and plain(clock.name) in ("time", "t") and options.date_column is None:
        notes.append(
            f"the numbers under {quoted(clock.name)} were taken for years. If they are not, give --times."
        )
    if rivals := columns.rivals(clock, layout.vintage):
        notes.append(
            f"the dates under {quoted(clock.name)} were read. For those under {listed(rivals)}, give "
            "--date-column NAME."
        )
    ids = tuple(i for i in others if headings.may_number_rows(header, i))
    return replace(layout, labels=labels, merged=merged, ids=ids, notes=(*notes, *remarks))


def no_counts(column: str, holds: str, dates: str) -> InputError:
    """Return the error for a column of values that holds something else, as those of a line list do."""
    return InputError(
        f"{quoted(column)} holds {holds}, and no counts. Give --column the values or, if each row is "
        f"one case, add --count-rows and give --column the dates, such as {quoted(dates)}."
    )


def _holds_labels(name: str, texts: list[str], options: Options) -> bool:
    if not is_number(texts[0]) and not readings(texts[0]):
        return True
    added_as_duplicates = options.duplicates == "sum" and not any(is_total(x) or is_nation(x) for x in texts)
    return bool(headings.CODED.fullmatch(plain(name))) and not added_as_duplicates


def _wide(sheet: Sheet, head: Row, clock: Clock, options: Options) -> Layout:
    line, header = head
    if options.times is not None and clock.kind != "count":
        raise InputError("the dates are in the header, so --times has no meaning. Leave it out.")
    if options.date_column is not None or options.count_rows:
        flag = "--count-rows" if options.count_rows else "--date-column"
        raise InputError(f"the times are in the header, so {flag} has no meaning. Leave it out.")
    for i in range(clock.columns[0], clock.columns[-1]):
        if header[i] and i not in clock.columns and not re.match(r"(sub)?total", plain(header[i])):
            advice = "Write it like 2020-03-31." if clock.kind == "date" else "Correct it."
            raise InputError(f"line {line}: {quoted(header[i])} is not a {clock.kind}. {advice}")
    layout = Layout(line, header, clock, wide=True)
    sample = [cells for _, cells in itertools.islice(layout.body(sheet), _LABEL_SAMPLE_ROWS)]
    for i in range(clock.columns[0], max(map(len, sample), default=0)):
        if not cell(header, i) and i < clock.columns[-1] and any(is_number(cell(row, i)) for row in sample):
            raise InputError(
                f"line {line}: column {i + 1} has numbers, but no time above it. Keep one column for "
                "each time."
            )
    outer = [i for i in layout.others if not clock.columns[0] < i < clock.columns[-1]]
    years = [i for i in outer if headings.YEAR.fullmatch(plain(header[i])) and clock.kind in headings.UNITS]
    totals = [i for i in outer if is_total(header[i])]
    labels = tuple(
        i
        for i in outer
        if i not in years + totals
        and (
            headings.CODED.fullmatch(plain(header[i]))
            or not any(is_number(cell(row, i)) for row in sample[:1])
        )
    )
    whole = len(outer) == len(layout.others)
    return replace(
        layout, labels=labels, year=next(iter(years), None), total=totals[0] if totals and whole else None
    )


def _require_meaning(layout: Layout, options: Options) -> None:
    """Refuse the options that have nothing to act on."""
    clock = layout.clock
    if options.weeks and clock.kind != "week":
        raise InputError(
            "found no week numbers for --weeks. Leave it out, or name their column with --date-column NAME."
        )
    if options.period_start and clock.spacing:
        raise InputError(f"it names whole {clock.kind}s, so --period-start has no meaning. Leave it out.")
    beside = layout.year is not None if layout.wide else len(clock.columns) > 1
    if options.year is not None and (clock.kind not in headings.UNITS or beside):
        raise needs_no_year()
    if options.as_of is not None and layout.vintage is None:
        raise InputError(
            'it has no column "as_of" beside its dates, so --as-of has no meaning. Leave it out.'
        )
