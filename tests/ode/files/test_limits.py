"""Files past a limit are refused before they take up memory, and those within it are streamed."""

import codecs
import os
import threading
import tracemalloc

import pytest

import ode
from abm.ensembles.sweep import read_points
from ode.files import sheet, text
from tests.packed import PACKED, workbook


def peak_megabytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("name", PACKED)
def test_a_packed_file_is_refused_in_little_memory(tmp_path, name):
    (path := tmp_path / name).write_bytes(PACKED[name]())
    import openpyxl  # noqa: F401 (its own memory is not the reader's)

    def read():
        with pytest.raises(ode.InputError, match="over the limit"):
            ode.read_reports(path, "cases")

    assert peak_megabytes(read) < 30


def test_the_widest_and_last_row_that_excel_allows_is_read(tmp_path):
    def row(number, day, more=b""):
        date = b'<c t="inlineStr"><is><t>%s</t></is></c>' % day
        return b'<row r="%d">%s%s</row>' % (number, date, more)

    head = row(1, b"date", b'<c t="inlineStr"><is><t>cases</t></is></c>')
    remark = b'<c t="inlineStr"><is><t>x</t></is></c>'
    wide = row(1_048_576, b"2020-03-02", b"<c><v>7</v></c>" + remark * 16_382)
    (path := tmp_path / "a.xlsx").write_bytes(
        workbook(head + row(2, b"2020-03-01", b"<c><v>5</v></c>") + wide)
    )
    assert ode.read_reports(path, "cases").table["value"].tolist() == [5, 7]


def test_one_region_is_read_without_holding_the_rest(tmp_path):
    others = f"2020-03-01,elsewhere,1,{'x' * 2000}\n" * 15_000
    (path := tmp_path / "a.csv").write_text(f"date,region,cases,note\n{others}2020-03-01,here,5,\n")
    found = []
    assert peak_megabytes(lambda: found.append(ode.read_reports(path, "cases", region="here"))) < 15
    assert found[0].table["value"].tolist() == [5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp932"])
@pytest.mark.parametrize("chunk", [5, 6, 7])
def test_the_edges_of_chunks_change_nothing(tmp_path, monkeypatch, encoding, chunk):
    monkeypatch.setattr(text, "_CHUNK", chunk)
    content = 'sep=;\r\n日付;感染者\r\n"a\r\nb";1\r\rc;2\x1a'
    (path := tmp_path / "a.csv").write_bytes(content.encode(encoding))
    assert list(sheet.Sheet(path)) == [(2, ["日付", "感染者"]), (4, ["a\nb", "1"]), (6, ["c", "2"])]


def test_a_late_accent_decides_the_encoding(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(b"a,b\n" * 200_000 + "Zürich,1".encode("cp1252"))
    assert list(sheet.Sheet(path))[-1][1] == ["Zürich", "1"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs a named pipe")
def test_a_pipe_is_read_though_only_once(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    content = codecs.BOM_UTF8 + b"date,cases\n2020-03-01,5\n2020-03-02,7\n"
    threading.Thread(target=path.write_bytes, args=(content,), daemon=True).start()
    assert ode.read_reports(path, "cases").table["value"].tolist() == [5, 7]


def test_tables_that_are_held_whole_are_counted_first(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("beta,gamma\n" + "1,2\n" * 200_000)
    with pytest.raises(ode.InputError, match="limit of 100,000 rows"):
        read_points(path)
    monkeypatch.setattr(sheet, "MAX_CELLS", 1000)
    with pytest.raises(ode.InputError, match="limit of 1,000 cells"):
        read_points(path)


def test_one_long_row_does_not_widen_all_the_others(tmp_path):
    (path := tmp_path / "a.csv").write_text("beta,gamma\n" + "1,2\n" * 2000 + "1," * 2000 + "1\n")
    with pytest.raises(ode.InputError, match="line 2002 has 2,001 cells"):
        read_points(path)


def test_thousands_of_digits_are_no_date(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"date,cases\n2020-01-01,1\n{'1' * 6000},2\n")
    with pytest.raises(ode.InputError, match="date"):
        ode.read_reports(path, "cases")
