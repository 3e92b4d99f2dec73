"""From a CSV, TSV or xlsx file to rows of trimmed text."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ode.errors import InputError, Note, listed, located, quietly, quoted, unknown, warn
from ode.files.text import (
    MAX_CELLS,
    MAX_DATA_BYTES,
    MAX_LINE_CHARACTERS,
    MAX_PEOPLE_BYTES,
    MEGABYTE,
    Source,
    Text,
    over_the_limit,
    too_long,
)
from ode.files.workbook import Row as Row
from ode.files.workbook import read_sheets, without_unsaved

Cells = list[str]
MAX_COLUMNS, MAX_ROWS = 50_000, 5_000_000
MAX_PEOPLE_ROWS = 100_000_000
HEADER_ROWS = 50  # the most that a header and the titles above it may take
_DECLARED = re.compile(r'"?sep=([,;\t|])"?\n')


@contextmanager
def in_file(path: object) -> Iterator[None]:
    """Name a file in any error. Formulas with no saved values are its likely cause, and otherwise a note."""
    notes: Iterable[Note] = ()
    with located(str(path)):
        try:
            with quietly() as notes:
                yield
        except InputError as error:
            causes = [note for note in notes if note.code == "unsaved-formulas"]
            notes = [note for note in notes if note not in causes]
            raise InputError(f"{causes[0]} As it is: {error}") if causes else error from None
        finally:
            for note in notes:
                if note.code == "unsaved-formulas":
                    warn("formulas-read-as-empty", f"{path}: {note}")
                else:
                    warn(note.code, note)


def plain(name: str) -> str:
    """Return a name as it is compared: without regard to case, width, spacing or underscores."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def cell(cells: list[str], column: int) -> str:
    """Return a row's cell, which is empty if the row stops short."""
    return cells[column] if column < len(cells) else ""


def stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Join the two rows of a header. An empty cell in the upper one is merged with that to its left."""
    left = ""
    return [f"{(left := cell(upper, i) or left)} {text}".strip() for i, text in enumerate(lower)]


def position(names: list[str], name: str, kind: str = "column") -> int:
    """Return where a name stands, as written or else as `plain` compares it."""
    exact = [i for i, text in enumerate(names) if text == name]
    found = exact or [i for i, text in enumerate(names) if plain(text) == plain(name)]
    if not found:
        raise unknown(kind, name, filter(None, names))
    if len(found) > 1:
        raise InputError(f"{len(found)} {kind}s are called {quoted(name)}. Rename all but one.")
    return found[0]


def inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
        except ValueError:
            return f"'{value}"
    return value


class Sheet:
    """A table that can be read many times as (line number, cells), without its empty rows."""

    def __init__(
        self,
        path: Path,
        encoding: str | None = None,
        sheet: str | None = None,
        holding: str | None = None,
        of_people: bool = False,
    ) -> None:
        """Read a file. Of a workbook, read `sheet`, or else a visible one with the cell `holding`.

        One `of_people`, or of their contacts, has higher limits, and must not be held `whole`.
        """
        source = Source(path, MAX_PEOPLE_BYTES if of_people else MAX_DATA_BYTES)
        self.delimiter, self.digest = ",", source.digest
        self._content: Text | list[Row]
        if source.head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old or encrypted Excel file. Save it as xlsx or CSV.")
        if source.head.startswith(b"PK\x03\x04"):
            if encoding is not None:
                raise InputError("this is a workbook, which needs no encoding. Leave that out.")
            self._content = without_unsaved(_one_sheet(source, sheet, holding))
        elif sheet is not None:
            raise InputError(f"this is no workbook, so it has no sheet {quoted(sheet)}. Leave that out.")
        else:
            self._content = Text(source, encoding)
            head = _checked_head(self._content, MAX_PEOPLE_ROWS if of_people else MAX_ROWS)
            self.delimiter = declared[1] if (declared := _DECLARED.match(head)) else _delimiter(head)
        if next(iter(self), None) is None:
            raise InputError("the file is empty.")

    def __iter__(self) -> Iterator[Row]:
        content = self._content
        for line, raw in _split(_lines(content), self.delimiter) if isinstance(content, Text) else content:
            if len(raw) > MAX_COLUMNS:
                raise over_the_limit(f"line {line}, with {len(raw):,} columns,", f"{MAX_COLUMNS:,}")
            cells = [text.strip() for text in raw] if any(raw) else []
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (line > 1 and cells[0].startswith("# ")):
                yield line, cells

    def whole(self, most_rows: int = MAX_ROWS) -> list[Row]:
        """Return all the rows, having counted them before any is kept. Headers do not count."""
        if isinstance(self._content, Text):  # counting words is far quicker than splitting rows
            words = (len(piece.replace(self.delimiter, " ").split()) for piece in self._content.pieces())
            if any(count > MAX_CELLS for count in itertools.accumulate(words)):
                raise too_many_cells()
        for count, size in enumerate(itertools.accumulate(len(cells) for _, cells in self), 1):
            if size > MAX_CELLS:
                raise too_many_cells()
            if count > most_rows + HEADER_ROWS:
                raise over_the_limit("the table", f"{most_rows:,} rows")
        return list(self)


def too_many_cells(what: str = "the table") -> InputError:
    """Return the error for rows that are too large to hold in memory."""
    return over_the_limit(what, f"{MAX_CELLS:,} cells")


def _checked_head(text: Text, most_rows: int) -> str:
    """Go through a text quickly, so that its limits hold before any cell is made. Return its start."""
    head, lines = "", 0
    for piece in text.pieces():
        head += piece[: MEGABYTE - len(head)]
        if (lines := lines + piece.count("\n")) > most_rows:
            raise over_the_limit("the file", f"{most_rows:,} rows")
    return head


def _lines(text: Text) -> Iterator[str]:
    lines = itertools.chain.from_iterable(map(io.StringIO, text.pieces()))
    first = ("\n" if _DECLARED.match(line) else line for line in itertools.islice(lines, 1))
    return itertools.chain(first, lines)


def _split(lines: Iterable[str], delimiter: str, strict: bool = True) -> Iterator[Row]:
    length = 0

    def measured() -> Iterator[str]:
        """Quotes can make one row of many lines."""
        nonlocal length
        for number, line in enumerate(lines, 1):
            if (length := length + len(line)) > MAX_LINE_CHARACTERS + 1:
                raise too_long(number)
            yield line

    reader = csv.reader(measured(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            length = 0
            if strict and cells and "\n" in cells[-1] and cells[-1].count(delimiter) > 1:
                start = reader.line_num - cells[-1].count("\n")
                if cells[-1].count("\n") > 1 or cells[-1].endswith("\n"):
                    raise InputError(f"near line {start + 1}: a quotation mark is never closed. Close it.")
            yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise InputError(f"line {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _delimiter(head: str) -> str:
    """Pick the first mark that splits most rows. Commas come late, as they also occur in numbers."""
    for delimiter in "\t;|,":
        rows = (cells for _, cells in _split(io.StringIO(head), delimiter, False) if "".join(cells).strip())
        sample = list(itertools.islice(rows, 60))
        if sum(len(cells) > 1 for cells in sample) * 2 > len(sample):
            return delimiter
    return " "


def _one_sheet(source: Source, title: str | None, holding: str | None) -> list[Row]:
    with source.open() as file:
        sheets = read_sheets(file, hidden=title is not None)
    if title is not None:
        return sheets[list(sheets)[position(list(sheets), title, "sheet")]]
    if len(sheets) > 1 and holding:
        texts = {name: {text for _, row in rows for text in row} for name, rows in sheets.items()}
        holders = {name: sheets[name] for name in sheets if plain(holding) in map(plain, texts[name])}
        sheets = holders or sheets
    title = max(sheets, key=lambda name: sum(len(row) for _, row in sheets[name]), default="")
    if len(sheets) > 1:
        warn(
            "several-sheets",
            f"of the sheets {listed(sheets)}, the largest was read: {quoted(title)}. To read another, "
            "save it alone, or name it with the option sheet.",
        )
    return sheets.get(title, [])
