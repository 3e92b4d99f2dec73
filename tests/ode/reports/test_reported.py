"""Line lists with dates of report."""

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
