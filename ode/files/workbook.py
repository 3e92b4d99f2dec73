"""From an xlsx file to the text in its sheets."""

import datetime
import io
import warnings
import zipfile

from ode.errors import InputError, optional_module

MAX_WORKBOOK_CELLS = 20_000_000
Cells = list[list[str]]


def read_sheets(content: bytes, limit: int, hidden: bool) -> dict[str, Cells]:
    """Return each sheet that is not empty, by its title. Hidden ones come only on request."""
    openpyxl = optional_module("openpyxl", "data")
    too_large = InputError("the workbook is too large once unpacked. Save the rows you need as CSV.")
    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist()) > limit:
            raise too_large
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other parts that are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets, size = {}, 0
            for sheet in (each for each in book.worksheets if hidden or each.sheet_state == "visible"):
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
    return {title: rows for title, rows in sheets.items() if any(map(any, rows))}


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):  # in this form, `numbers` knows that the point is a decimal one
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return "" if value is None else str(value)
