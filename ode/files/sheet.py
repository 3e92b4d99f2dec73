"""From a CSV, TSV or xlsx file to rows of trimmed text."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from ode.errors import InputError, listed, quoted, unknown, warn
from ode.files.text import MEGABYTE, decode, read_bytes
from ode.files.workbook import Cells, read_sheets

MAX_DATA_BYTES = 128 * MEGABYTE
TOTAL_LABEL = re.compile(r"(grand )?total|sum|all ages$|(ins)?gesamt|総数|合計|計|average|mean")
Row = tuple[int, list[str]]


def plain(name: str) -> str:
    """Return a name as it is compared: without regard to case, width, spacing or underscores."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def cell(cells: list[str], column: int) -> str:
    """Return a row's cell, which is empty if the row stops short."""
    return cells[column] if column < len(cells) else ""


def position(names: list[str], name: str, kind: str = "column") -> int:
    """Return where a name stands, as written or else as `plain` compares it."""
    found = [i for i, text in enumerate(names) if text == name] or [
        i for i, text in enumerate(names) if plain(text) == plain(name)
    ]
    if not found:
        raise unknown(kind, name, filter(None, names))
    if len(found) > 1:
        raise InputError(f"{len(found)} {kind}s are called {quoted(name)}. Rename all but one.")
    return found[0]


class Sheet:
    """A table that can be read many times as (line number, cells), without its empty rows."""

    def __init__(
        self, path: Path, encoding: str | None = None, sheet: str | None = None, holding: str | None = None
    ) -> None:
        """Read a file. Of a workbook, read `sheet`, or else a visible one with the cell `holding`."""
        content = read_bytes(path, MAX_DATA_BYTES)
        self.delimiter = ","
        self._text = ""
        self._cells: Cells | None = None
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old or encrypted Excel file. Save it as xlsx or CSV.")
        if content.startswith(b"PK\x03\x04"):
            if encoding is not None:
                raise InputError("this is a workbook, which needs no encoding. Leave that out.")
            self._cells = _one_sheet(content, sheet, holding)
        elif sheet is not None:
            raise InputError(f"this is no workbook, so it has no sheet {quoted(sheet)}. Leave that out.")
        elif declared := re.match(r'"?sep=([,;\t|])"?(?=\n)', text := decode(content, encoding)):
            self.delimiter, self._text = declared[1], text[declared.end() :]
        else:
            self.delimiter, self._text = _delimiter(text), text
        if next(iter(self), None) is None:
            raise InputError("the file is empty.")

    def __iter__(self) -> Iterator[Row]:
        rows = enumerate(self._cells, 1) if self._cells is not None else _split(self._text, self.delimiter)
        for line, raw in rows:
            cells = [text.strip() for text in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (line > 1 and cells[0].startswith("# ")):
                yield line, cells


def _split(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if strict and any("\n" in text and text.count(delimiter) > 1 for text in cells[-1:]):
                start = reader.line_num - cells[-1].count("\n")
                if cells[-1].count("\n") > 1 or cells[-1].endswith("\n"):
                    raise InputError(f"near line {start + 1}: a quotation mark is never closed. Close it.")
            yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise InputError(f"line {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _delimiter(text: str) -> str:
    """Pick the first mark that splits most rows. Commas come late, as they also occur in numbers."""
    for delimiter in "\t;|,":
        rows = (cells for _, cells in _split(text[:MEGABYTE], delimiter, False) if "".join(cells).strip())
        sample = list(itertools.islice(rows, 60))
        if sum(len(cells) > 1 for cells in sample) * 2 > len(sample):
            return delimiter
    return " "


def _one_sheet(content: bytes, title: str | None, holding: str | None) -> Cells:
    sheets = read_sheets(content, MAX_DATA_BYTES, hidden=title is not None)
    if title is not None:
        return sheets[list(sheets)[position(list(sheets), title, "sheet")]]
    if len(sheets) > 1 and holding:
        texts = {name: {text for row in rows for text in row} for name, rows in sheets.items()}
        sheets = {
            name: sheets[name] for name in sheets if plain(holding) in map(plain, texts[name])
        } or sheets
    title = max(sheets, key=lambda name: sum(map(len, sheets[name])), default="")
    if len(sheets) > 1:
        warn(f"of the sheets {listed(sheets)}, the largest was read: {quoted(title)}. `sheet` picks another.")
    return sheets.get(title, [])
