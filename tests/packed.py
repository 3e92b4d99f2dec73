"""Small files that unpack to more than a reader should hold, by name."""

import gzip
import io
import zipfile

import openpyxl

_HEAD = b"date,cases\n2020-03-01,1\n"
_XML = b'<%s xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">%s</%s>'


def workbook(rows, styles=None):
    """Return an xlsx file with this XML for its rows."""
    openpyxl.Workbook().save(empty := io.BytesIO())
    parts = {
        "xl/worksheets/sheet1.xml": _XML % (b"worksheet", b"<sheetData>%s</sheetData>" % rows, b"worksheet")
    }
    if styles:
        parts["xl/styles.xml"] = _XML % (b"styleSheet", b"<cellXfs>%s</cellXfs>" % styles, b"styleSheet")
    with (
        zipfile.ZipFile(empty) as old,
        zipfile.ZipFile(new := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file,
    ):
        for name in old.namelist():
            file.writestr(name, parts.get(name) or old.read(name))
    return new.getvalue()


PACKED = {
    "one long row.csv.gz": lambda: gzip.compress(_HEAD + b"1," * 60_000_000, 1),
    "one long row of quoted lines.csv.gz": lambda: gzip.compress(
        _HEAD + (b'"%s\n",' % (b"x" * 30)) * 3_000_000, 1
    ),
    "many columns.csv.gz": lambda: gzip.compress(_HEAD + (b"1," * 100_000 + b"\n") * 500, 1),
    "many rows.csv.gz": lambda: gzip.compress(_HEAD + b"2020-03-01,1\n" * 9_000_000, 1),
    "many empty rows.csv.gz": lambda: gzip.compress(_HEAD + b"\r" * 100_000_000, 1),
    "one long row.xlsx": lambda: workbook(b"<row>%s</row>" % (b"<c><v>1</v></c>" * 4_000_000)),
    "one long cell.xlsx": lambda: workbook(b"<row><c><v>%s</v></c></row>" % (b"1" * 60_000_000)),
    "a far row.xlsx": lambda: workbook(b'<row r="2000000000"><c><v>1</v></c></row>'),
    "many rows.xlsx": lambda: workbook(b"<row><c><v>1</v></c></row>" * 1_100_000),
    "many styles.xlsx": lambda: workbook(b"<row/>", b"<xf/>" * 10_000_000),
}
