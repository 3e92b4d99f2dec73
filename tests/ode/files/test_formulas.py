"""A workbook that a program wrote has formulas, but no values for them."""

import io
import zipfile

import openpyxl
import pytest

import ode
from abm.ensembles.sweep import read_points
from tests.packed import workbook

CAUSE = "formulas in row 3 have no saved values"


def with_second_count(path, cell):
    def row(date, count):
        return b'<row><c t="inlineStr"><is><t>%s</t></is></c>%s</row>' % (date, count)

    head = row(b"date", b'<c t="inlineStr"><is><t>cases</t></is></c>')
    path.write_bytes(workbook(head + row(b"2020-03-01", b"<c><v>5</v></c>") + row(b"2020-03-02", cell)))
    return path


@pytest.mark.parametrize(
    "cell", [b"<c><f>B2</f><v/></c>", b'<c t="str"><f>B2</f></c>', b"<c><f>B2</f><v>0</v></c>"]
)
def test_a_value_that_was_never_calculated_is_no_count(tmp_path, cell):
    with pytest.warns(ode.InputWarning, match=CAUSE):
        reports = ode.read_reports(with_second_count(tmp_path / "a.xlsx", cell), "cases")
    assert reports.table["value"].dropna().tolist() == [5]


@pytest.mark.parametrize(
    ("cell", "values"),
    [
        (b"<c><f>B2</f><v>5</v></c>", [5, 5]),
        (b"<c><f>B2-5</f><v>0</v></c>", [5, 0]),
        (b'<c t="str"><f>""</f><v></v></c>', [5]),
    ],
)
def test_a_saved_value_is_read(tmp_path, cell, values):
    path = with_second_count(tmp_path / "a.xlsx", cell)
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as calculated:
        for name in old.namelist():
            calculated.writestr(name, old.read(name).replace(b'fullCalcOnLoad="1"', b""))
    assert ode.read_reports(path, "cases").table["value"].dropna().tolist() == values


@pytest.mark.parametrize(
    "read",
    [
        lambda path: ode.read_reports(path, "beta"),
        lambda path: ode.load("sir").replace(groups={"shares": {"file": path, "column": "beta"}}),
        read_points,
    ],
)
def test_every_reader_names_them_in_its_error(tmp_path, read):
    book = openpyxl.Workbook()
    for row in (["gamma", "beta"], [1, 1], [2, "=A3"], [3, 3]):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(ode.InputError, match=CAUSE):
        read(path)


def test_a_scenarios_series_names_them_once(tmp_path):
    path = with_second_count(tmp_path / "a.xlsx", b"<c><f>B2</f><v/></c>")
    series = [{"parameter": "beta", "file": path, "column": "cases", "counts": False, "fill": 0}]
    with pytest.warns(ode.InputWarning) as said:
        ode.load("sir").replace(start="2020-03-01", series=series)
    assert [str(x.message).count(str(path)) for x in said if CAUSE in str(x.message)] == [1]
