"""From a CSV, TSV or xlsx file to rows of trimmed text."""

import csv
import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from ode.errors import InputError, optional_module, warn
from ode.files.text import MEGABYTE, decode, read_bytes

MAX_DATA_BYTES = 128 * MEGABYTE
MAX_WORKBOOK_CELLS = 20_000_000
TOTAL_LABEL = re.compile(r"(grand )?total|sum|gesamt|合計|計|average|mean")
Row = tuple[int, list[str]]


def plain(name: str) -> str:
    """Return a name as it is compared: without regard to case, width, spacing or underscores."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def cell(cells: list[str], column: int) -> str:
    """Return a row's cell, which is empty if the row stops short."""
    return cells[column] if column < len(cells) else ""


class Sheet:
    """A table that can be read many times as (line number, cells), without its empty rows."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        content = read_bytes(path, MAX_DATA_BYTES)
        self.delimiter = ","
        self._text = ""
        self._cells: list[list[str]] | None = None
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old or encrypted Excel file. Save it as xlsx or CSV.")
        if content.startswith(b"PK\x03\x04"):
            self._cells = _workbook_cells(content)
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


def _workbook_cells(content: bytes) -> list[list[str]]:
    openpyxl = optional_module("openpyxl", "data")
    too_large = InputError("the workbook is too large once unpacked. Save the rows you need as CSV.")
    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_DATA_BYTES:
            raise too_large
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets, size = {}, 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = []
                for row in sheet.iter_rows(values_only=True):
                    if (size := size + len(row) + 1) > MAX_WORKBOOK_CELLS:
                        raise too_large
                    rows.append([_cell_text(value) for value in row])
                sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways, in zipfile, zlib and XML
        raise InputError(f"this is not a readable xlsx file ({error}). Save it again, or as CSV.") from None
    filled = {title: rows for title, rows in sheets.items() if any(map(any, rows))}
    title = max(filled, key=lambda name: sum(map(len, filled[name])), default="")
    if len(filled) > 1:
        warn(f"the workbook has several sheets; the largest, {title}, was read.")
    return filled.get(title, [])


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):  # an exponent keeps 1.234 from looking like a thousand and more
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else str(value)
