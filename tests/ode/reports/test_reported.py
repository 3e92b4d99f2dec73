"""Line lists with dates of report, and surveys."""

import pickle

import pytest

import ode
from ode.reports.versions import versions_in

LISTED = {"column": "onset", "count_rows": True, "report_column": "told"}
DAYS = "town,onset,told / A,2024-01-01,2024-01-02 / A,2024-01-01,2024-01-04 / B,2024-01-03,2024-01-05"
WEEKS = "onset_week,told / 2024-01-01,2024-01-01 / 2024-01-01,2024-01-15 / 2024-01-08,2024-01-15"


def versions(reports):
    return {f"{day:%d}": read().table["value"].tolist() for day, read in versions_in(reports).items()}


def test_a_version_counts_what_was_reported_and_runs_up_to_its_date(read):
    reports = pickle.loads(pickle.dumps(read(DAYS, **LISTED)))
    assert versions(reports) == {"02": [1, 0], "04": [2, 0, 0, 0], "05": [2, 0, 1, 0, 0]}
    assert reports.table["value"].tolist() == [2, 0, 1, 0, 0]
    assert all(version() is version() for version in versions_in(reports).values())
    assert versions(read(DAYS, **LISTED, region="B")) == {"02": [0, 0], "04": [0] * 4, "05": [0, 0, 1, 0, 0]}
    then = read(DAYS, **LISTED, as_of="2024-01-03")
    assert (then.table["value"].tolist(), versions(then)) == ([1, 0], {"02": [1, 0]})


@pytest.mark.parametrize(
    ("content", "start", "right"),
    [
        (WEEKS, False, {"01": [1], "15": [2, 1, 0]}),
        (WEEKS, True, {"07": [1], "21": [2, 1, 0]}),
        (WEEKS.replace("-15", "-17"), True, {"01": [1], "17": [2, 1, 0]}),
        (WEEKS.replace("-15", "-17"), False, {"01": [1], "17": [2, 1, 0, 0]}),
    ],
)
def test_versions_of_weeks(read, content, start, right):
    assert versions(read(content, **LISTED | {"column": "onset_week"}, period_start=start)) == right


def test_cases_reported_never_or_too_early_are_noted(read):
    reports = read(f"{DAYS} / A,2024-01-02,NA / A,2024-01-03,2024-01-02", **LISTED)
    assert versions(reports) == {"02": [1, 0], "04": [2, 0, 1, 0], "05": [2, 0, 2, 0, 0]}
    assert [(x.code, x.split("line ")[1][0]) for x in reports.notes] == [
        ("no-report-date", "5"),
        ("reported-early", "6"),
    ]


@pytest.mark.parametrize(
    ("more", "options", "words"),
    [
        ("", {"count_rows": False}, "is for a line list"),
        ("", {"report_column": None, "as_of": "2024-01-03"}, "Give report_column"),
        ("", {"report_column": "town"}, "holds no dates"),
        ("", {"as_of": "2024-01-01"}, "first version is of 2024-01-02"),
        (" / A,2024-01-02,2024-13-01", {}, "line 5.*needs a date"),
        (" / A,2024-01-02,2042-01-03", {}, "line 5.*18 years"),
    ],
)
def test_dates_of_report_that_cannot_be_used(read, more, options, words):
    with pytest.raises(ode.InputError, match=words):
        read(DAYS + more, **LISTED | options)


SURVEY = "date,sex,pos,n / 2024-01-01,f,1,10 / 2024-01-01,m,2,20 / 2024-01-02,f,3,9 / 2024-01-09,f,4,8"


def test_a_survey_has_its_trials_and_no_notes_on_gaps(read):
    reports = read(SURVEY, "pos", trials="n", region="f")
    assert (reports.table[["value", "trials"]].to_numpy().tolist(), reports.notes) == (
        [[1, 10], [3, 9], [4, 8]],
        (),
    )
    assert (
        read(SURVEY, "pos", trials="n", duplicates="sum", sum_regions=True, absent="missing")
        .table["trials"]
        .iloc[0]
        == 30
    )
    assert read("what,2024-01-01,2024-02-01 / pos,1,2 / n,5,6", "pos", trials="n").table[
        "trials"
    ].tolist() == [5, 6]
    revised = read(
        "as_of,date,pos,n / 2024-01-02,2024-01-01,1,5 / 2024-01-03,2024-01-01,2,7", "pos", trials="n"
    )
    assert [x().table["trials"].item() for x in versions_in(revised).values()] == [5, 7]


@pytest.mark.parametrize(
    ("column", "options", "words"),
    [
        ("n", {"trials": "pos"}, "10 are positive, of 1 tested"),
        ("n", {}, "names the column of values"),
        ("pos", {"cumulative": True}, "no running totals"),
        ("pos", {"absent": "zero"}, "had no tests"),
        ("date", {"count_rows": True}, "Leave out count_rows"),
    ],
)
def test_what_contradicts_a_survey(read, column, options, words):
    with pytest.raises(ode.InputError, match=words):
        read(SURVEY, column, region="f", **{"trials": "n"} | options)


def test_a_series_is_no_survey():
    series = [{"parameter": "beta", "file": "a.csv", "column": "pos", "trials": "n"}]
    with pytest.raises(ode.InputError, match='key "trials"'):
        ode.load("sir").replace(start="2024-01-01", series=series)


def test_a_stray_date_of_report_is_pointed_out(tmp_path):
    rows = [f"2024-03-{day:02},2024-03-{day + 1:02}" for day in range(1, 11)]
    (file := tmp_path / "a.csv").write_text("\n".join(["onset,told", *rows, "2024-03-04,2024-04-05"]))
    notes = ode.read_reports(file, "onset", count_rows=True, report_column="told").notes
    assert notes[0].startswith("line 12: no other case was reported after 2024-03-11") and "as_of" in notes[0]
