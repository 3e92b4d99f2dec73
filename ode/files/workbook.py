"""From an xlsx file to the text in its sheets."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import IO, Any

from ode.errors import InputError, listed, optional_module, quoted, warn
from ode.files.text import MAX_CELLS, MAX_DATA_BYTES

Row = tuple[int, list[str]]  # the number of its line, and its cells
MAX_SHEET_COLUMNS, MAX_SHEET_ROWS = 16_384, 1_048_576  # Excel's own limits
_UNSAVED = "#UNSAVED!"  # the text of a cell whose formula has no saved value
_RECORD = re.compile(rb"<(?:\w+:)?(row|si)[\s>/]")  # a row, or a text that cells share
_MOST_TAGS_A_RECORD = 25 * MAX_SHEET_COLUMNS
_MOST_TAGS_WITHOUT_RECORDS = 1_000_000  # Excel allows 65,490 styles
_MOST_BYTES_A_TAG = 40
_REMEDY = "Save the rows that you need as CSV."
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_FORMULA_CELL = re.compile(
    rb"<(?P<x>(?:\w+:)?)c\b(?P<attributes>[^<>]*)>\s*<(?P=x)f\b[^<>]*(?:/>|>[^<]*</(?P=x)f>)\s*"
    rb"(?:(?P<tag><(?P=x)v\b[^<>]*>)(?:(?P<value>[^<]*)</(?P=x)v>)?\s*)?</(?P=x)c>"
)


class _Archive(zipfile.ZipFile):
    """Measures a part before it is parsed, since openpyxl builds all of a row before it yields any."""

    _uncalculated = False  # whether the workbook asks to be calculated when it is opened

    def open(self, name: Any, *arguments: Any, **options: Any) -> IO[bytes]:
        """Open a part, unless it is past a limit."""
        records, tags, size, all_tags, formulas = Counter[bytes](), 0, 0, 0, False
        with super().open(name) as part:
            while chunk := part.read(1 << 16):
                records.update(found := _RECORD.findall(chunk))
                formulas |= bool(_FORMULA.search(chunk))
                self._uncalculated |= b'fullCalcOnLoad="1"' in chunk
                all_tags += (opened := chunk.count(b"<"))
                tags, size = (0, 0) if found else (tags + opened, size + len(chunk))
                most = _MOST_TAGS_A_RECORD if records else _MOST_TAGS_WITHOUT_RECORDS
                if max(tags, size / _MOST_BYTES_A_TAG) > most:
                    what = f"a row of {MAX_SHEET_COLUMNS:,} columns" if records else "styles and settings"
                    raise InputError(
                        f"the workbook's part {quoted(name)} is over the limit for {what}. {_REMEDY}"
                    )
                if records[b"row"] > MAX_SHEET_ROWS:
                    raise InputError(f"a sheet is over the limit of {MAX_SHEET_ROWS:,} rows. {_REMEDY}")
                if records[b"si"] > 2 * MAX_SHEET_ROWS or all_tags > MAX_CELLS:
                    raise _too_large()
        if formulas:
            with super().open(name) as part:
                return io.BytesIO(self._with_unsaved_marked(part.read()))
        return super().open(name, *arguments, **options)

    def _with_unsaved_marked(self, xml: bytes) -> bytes:
        """Put `_UNSAVED` for each formula that was never calculated. Programs save no value, or 0 for all."""
        values = (found["value"] for found in _FORMULA_CELL.finditer(xml))
        zeros = self._uncalculated and all(value in (None, b"", b"0") for value in values)

        def marked(found: re.Match[bytes]) -> bytes:
            empty_text = found["tag"] and b't="str"' in found["attributes"]
            if (found["value"] and not zeros) or empty_text:
                return found[0]
            x, attributes = found["x"], re.sub(rb'\st="\w*"', b"", found["attributes"])
            return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (x, attributes, x, _UNSAVED.encode(), x, x)

        return _FORMULA_CELL.sub(marked, xml)


def _too_large() -> InputError:
    return InputError(f"the workbook is too large once unpacked, and is over the limit. {_REMEDY}")


def read_sheets(file: IO[bytes], hidden: bool) -> dict[str, list[Row]]:
    """Return each sheet that is not empty, by its title. Hidden ones come only on request."""
    excel = optional_module("openpyxl.reader.excel", "data")
    sheets, size = dict[str, list[Row]](), 0
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            reader = excel.ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.archive = _Archive(file)
            if sum(item.file_size for item in reader.archive.infolist()) > MAX_DATA_BYTES:
                raise _too_large()
            reader.read()
            for sheet in (each for each in reader.wb.worksheets if hidden or each.sheet_state == "visible"):
                for number, row in _rows(sheet):
                    if (size := size + len(row)) > MAX_CELLS:
                        raise _too_large()
                    if row.count(None) < len(row):
                        texts = ["" if value is None else _cell_text(value) for value in row]
                        sheets.setdefault(sheet.title, []).append((number, texts))
    except MemoryError:
        raise
    except Exception as error:  # a damaged archive fails in many ways, in zipfile, zlib and XML
        for ours in (each for each in (error, error.__cause__) if isinstance(each, InputError)):
            raise ours from None  # openpyxl wraps some in its own
        raise InputError(
            f"this is not a readable xlsx file ({error}). Unpack it if it is a zip archive, or "
            "else save it again as xlsx or CSV."
        ) from None
    return {title: rows for title, rows in sheets.items() if any(any(cells) for _, cells in rows)}


def without_unsaved(rows: list[Row]) -> list[Row]:
    """Return a sheet's rows with empty cells for the formulas that have no saved values, with a note."""
    if not (lines := [line for line, cells in rows if _UNSAVED in cells]):
        return rows
    warn(
        "unsaved-formulas",
        f"the formulas in row {listed(lines, 5)} have no saved values, so their cells are read as empty. "
        "Open the workbook in a spreadsheet program, recalculate it, and save it.",
    )
    return [(line, ["" if text == _UNSAVED else text for text in cells]) for line, cells in rows]


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[object, ...]]]:
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > MAX_SHEET_ROWS or len(row) > MAX_SHEET_COLUMNS:
            raise InputError(
                f"the sheet {quoted(sheet.title)} is over the limit of {MAX_SHEET_ROWS:,} rows and "
                f"{MAX_SHEET_COLUMNS:,} columns. {_REMEDY}"
            )
        if row:
            yield number, row


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):  # in this form, `numbers` knows that the point is a decimal one
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return str(value)
