"""Weeks, months and years, as agencies write them."""

import pandas as pd
import pytest

import ode

pytestmark = pytest.mark.smoke
MMWR, ISO = {"weeks": "mmwr"}, {"weeks": "iso"}
TURN = "2020-12-26:7 2021-01-02:7 2021-01-09:7"
WINTER = "2019-12-31:31 2020-01-31:31 2020-02-29:29"
YEARS = "1950-12-31:365 1951-12-31:365 1952-12-31:366"


def periods(reports):
    return " ".join(f"{day:%Y-%m-%d}:{days:.0f}" for day, days in reports.table["days"].items())


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("Title / REGION,YEAR,WEEK,cases / X,2020,52,1 / X,2020,53,2 / X,2021,1,3", MMWR, TURN),
        ("MMWR year,MMWR week,cases / 2021,1,3 / 2020,53,2 / 2020,52,1", {}, TURN),
        ("year,week,cases / 2020,52,1 / ,53,2 / 2021,1,3", MMWR, TURN),
        ("season,week,cases / 2020-21,52,1 / 2020-21,53,2 / 2020-21,1,3", MMWR, TURN),
        ("week,cases / 202052,1 / 202053,2 / 202101,3", MMWR, TURN),
        ("week,cases / 2020-W52,1 / 2020-W53,2 / 2021-W01,3", MMWR, TURN),
        ("week,cases / 52,1 / 53,2 / 1,3", {**MMWR, "year": 2020}, TURN),
        (
            "Woche;cases / KW 52/2020;1 / KW 53/2020;2 / KW 1/2021;3",
            ISO,
            "2020-12-27:7 2021-01-03:7 2021-01-10:7",
        ),
        ("week,cases / 202552,1 / 202553,2 / 202601,3", MMWR, "2025-12-27:7 2026-01-03:7 2026-01-10:7"),
        ("town,SE 52,SE 53,SE 01,Total / cases,1,2,3,6 / other,4,5,6,15", {**MMWR, "year": 2020}, TURN),
        ("town,52,53,1 / cases,1,2,3 / other,4,5,6", {**MMWR, "year": 2020}, TURN),
        ("town,202052,202053,202101 / cases,1,2,3", MMWR, TURN),
        (
            "town,year,W1,W2,W53 / cases,2021,1,2, / cases,2022,3,,",
            MMWR,
            "2021-01-09:7 2021-01-16:7 2022-01-08:7 2022-01-15:7",
        ),
        ("town,44191,44198,44205 / cases,1,2,3 / other,4,5,6", {}, TURN),
        ("week_start,cases / 2020-12-20,1 / 2020-12-27,2 / 2021-01-03,3", {}, TURN),
        ("data_iniSE,SE,cases / 2021-01-03,202101,3 / 2020-12-27,202053,2 / 2020-12-20,202052,1", {}, TURN),
        ("data,SE,cases / 2021-01-03,202101,3 / 2020-12-27,202053,2 / 2020-12-20,202052,1", {}, TURN),
        (
            "from,to,cases / 2020-01-01,2020-01-03,1 / 2020-01-04,2020-01-20,2 / 2020-01-21,2020-01-21,3",
            {},
            "2020-01-03:3 2020-01-20:17 2020-01-21:1",
        ),
        (
            "week,cases / 2020-12-20/2020-12-26,1 / 2020-12-27/2021-01-02,2 / 2021-01-03/2021-01-09,3",
            {},
            TURN,
        ),
        ("Week commencing,2020-12-20,2020-12-27,2021-01-03 / cases,1,2,3", {}, TURN),
        (",2020,,2021 / town,W52,W53,W1 / cases,1,2,3", MMWR, TURN),
        ("week,cases / 2020.52,1 / 2020.53,2 / 2021.01,3", MMWR, TURN),
        (
            "week,cases / 52,1 / 53, / 1,2 / 2,3",
            {**ISO, "year": 2019},
            "2019-12-29:7 2020-01-05:7 2020-01-12:7",
        ),
        (
            "periodid,name,cases / 201912,December 2019,1 / 202001,January 2020,2 / 202002,February 2020,3",
            {},
            WINTER,
        ),
        (
            "updated,month,cases / 2024-01-12,2019-12,1 / 2024-01-12,2020-01,2 / 2024-01-12,2020-02,3",
            {},
            WINTER,
        ),
        ("Year,Month,Date,cases / 2020,12,26,1 / 2021,1,2,2 / 2021,1,9,3", {}, TURN),
        ("country,1950 [YR1950],1951 [YR1951],1952 [YR1952] / cases,1,2,3", {}, YEARS),
        (",2019,2020, / town,Dec,Jan,Feb / cases,1,2,3", {}, WINTER),
        ("date,cases / 2019.12,1 / 2020.01,2 / 2020.02,3", {}, WINTER),
        ("date,cases / Dec-19,1 / Jan-20,2 / Feb-20,3", {}, WINTER),
        ("financial year,month,cases / 2019/20,Dec,1 / 2019/20,Jan,2 / 2019/20,Feb,3", {}, WINTER),
        ("date,cases / 2019-12-31,1 / 2020-01-31,2 / 2020-02-29,3", {}, WINTER),
        ("date,cases / 2019-12-01,1 / 2020-01-01,2 / 2020-02-01,3", {"period_start": True}, WINTER),
        ("month,cases / 2019-12-01,1 / 2020-01-01,2 / 2020-02-01,3", {}, WINTER),
        ("date,cases / 2019-12,1 / 2020-01,2 / 2020-02,3", {}, WINTER),
        ("month,cases / 201912,1 / 202001,2 / 202002,3", {}, WINTER),
        ("year,month,cases / 2019,December,1 / 2020,January,2 / 2020,February,3", {}, WINTER),
        ("town,Dec,Jan,Feb / cases,1,2,3", {"year": 2019}, WINTER),
        ("t,cases / 0,1 / 1,2 / 2,3", {"times": "months since 2019-12-31"}, WINTER),
        ("time,cases / 2019.917,1 / 2020,2 / 2020.083,3", {"period_start": True}, WINTER),
        ("period,cases / 2020-Q1,1 / 2020-Q2,2 / 2020-Q3,3", {}, "2020-03-31:91 2020-06-30:91 2020-09-30:92"),
        ("town,year,cases / A,1950,1 / A,1951,2 / A,1952,3", {}, YEARS),
        ("country,1950,1951,1952 / cases,1,2,3", {}, YEARS),
        (
            "time,cases / 1950.016427,1 / 1950.054757,2 / 1950.093087,3",
            {},
            "1950-01-07:14 1950-01-21:14 1950-02-04:14",
        ),
    ],
)
def test_the_period_of_each_report(read, content, options, expected):
    found = read(content, **options)
    assert (periods(found), found.table["value"].dropna().tolist()) == (expected, [1, 2, 3])


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (
            "year,week,cases / 2020,52,1 / 2021,1,2",
            {},
            "weeks=.mmwr. .*2020-12-26.* weeks=.iso. .*2020-12-27",
        ),
        ("town,SE 01,SE 02 / cases,1,2", MMWR, "year="),
        ("town,1,2,3 / cases,1,2,3", {}, "year=.*weeks=.*times="),
        ("week,cases / 201552,1 / 201553,2", MMWR, "no week 53 in MMWR.*weeks=.iso."),
        ("year,week,cases / 2020,52,1 / 2021,1,2", {"times": "weeks since 2020-01-01"}, "Leave out .times."),
        ("week,cases / 51,1 / 52,1 / 1,2", {"times": "weeks since 2020-01-01"}, "Leave out .times."),
        ("time,cases / 1950.0164,1 / 1950.0547,2", {"times": "years since 1950-01-01"}, "Leave out .times."),
        ("year,cases / 1950,1 / 1951,2", {"times": "days since 1950-01-01"}, "Leave out .times."),
        ("t,cases / 202001,1 / 202002,2", {"times": "days since 2020-01-01"}, "the year 2573"),
        ("date,cases / 2020-01-01,1 / 0202-01-02,2", {}, "line 3.*the year 202,"),
        ("date,cases / 25/12/67,1 / 26/12/67,2", {}, "1967 or 2067"),
        (
            "year,week,cases / " + " / ".join(f"2020,{n},1" for n in (49, 50, 51, 52, 1, 2)),
            MMWR,
            "start again",
        ),
        ("season,week,cases / 2019,51,1 / 2019,52,1 / 2019,1,1 / 2019,2,1", ISO, "start again"),
        ("year,quarter,cases / 2019/20,Q1,1 / 2019/20,Q2,2", {}, "in which month"),
        ("period,cases / 202301,1 / 202302,2", {}, "months or weeks"),
        ("area,2009/10,2010/11,2011/12 / cases,1,2,3", {}, "are seasons"),
        ("period,cases / 2009/10,1 / 2010/11,2", {}, "are seasons"),
        ("date,cases / 2020.1,1 / 2020.2,2", {}, "a quarter or a decimal year"),
        ("date,cases / Mar-20,1 / Mar-21,2 / Mar-22,2", {}, "no column of dates"),
        (",2020,,2021 / town,m,f,m,f / cases,1,2,3,4", {}, "no time above it"),
        ("date,cases / 2020-01-01,1", MMWR, "no week numbers"),
        ("year,week,cases / 2020,5,1", {**MMWR, "year": 2021}, ".year. has no meaning"),
        ("week,cases / 202005,1", {**MMWR, "year": 2021}, ".year. has no meaning"),
        ("date,cases / 2020-01-01,1", {"as_of": "2020-01-01"}, ".as_of. has no meaning"),
        ("week,cases / 202005,1", {"weeks": "who"}, "mmwr, iso"),
    ],
)
def test_times_that_are_unclear_or_impossible(read, content, options, words):
    with pytest.raises(ode.InputError, match=words):
        read(content, **options)


def test_weeks_of_one_year_may_still_count_from_a_date(read):
    found = read("year,week,cases / 2020,1,1 / 2020,2,2", times="weeks since 2019-12-28")
    assert periods(found) == "2020-01-04:7 2020-01-11:7"


@pytest.mark.parametrize(
    "content", ["date,cases / 2020-01-01,1 / 2020-02-01,2", "week,cases / 2020-03-02,1 / 2020-03-09,2"]
)
def test_dates_that_may_be_first_days_are_questioned(read, content):
    assert "add period_start=True" in read(content).notes[0]


@pytest.mark.parametrize("daily", [2, 3, 8])
@pytest.mark.parametrize("weeks_first", [True, False])
@pytest.mark.parametrize("start", [True, False])
def test_three_weeks_among_days(read, daily, weeks_first, start):
    days = ([7] * 3 + [1] * daily)[:: 1 if weeks_first else -1]
    lasts = pd.Timestamp("2020-03-01") + pd.to_timedelta(pd.Series(days).cumsum(), "D")
    dates = lasts - pd.to_timedelta(pd.Series(days) - 1, "D") * int(start)
    found = read("date,cases" + "".join(f" / {day:%F},1" for day in dates), period_start=start)
    assert (list(found.table.index), found.table["days"].tolist()) == (list(lasts), days)


def test_decimal_years_keep_their_even_steps_through_leap_years(read):
    found = read("time,cases" + "".join(f" / {1944 + (6 + 14 * n) / 365.25:.6f},1" for n in range(300)))
    assert list(found.table.index) == list(pd.date_range("1944-01-07", periods=300, freq="14D"))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2021,51 2021,52 2022,1 2022,2 2022,52", "line 6: .* 2023-01-01.* week to 2022-01-02"),
        ("2019,1 2019,51 2019,52 2020,1 2020,2", "line 2: .* 2019-01-06.* week to 2020-01-05"),
    ],
)
def test_part_of_a_week_under_the_wrong_year(read, rows, words):
    with pytest.raises(ode.InputError, match=words):
        read("year,week,cases" + "".join(f" / {x},7" for x in rows.split()), weeks="iso")


@pytest.mark.parametrize(
    "content",
    [
        "MMWR Year,MMWR Week,cases,Area Sort / 2021,5,1,20210504 / 2021,6,2,20210604",
        "year,week,cases,States reporting cases / 2021,5,1,FL (1) / 2021,6,2,NY (2)",
        "år,veckonummer,cases / 2021,5,1 / 2021,6,2",
        "jaar,weeknummer,cases / 2021,5,1 / 2021,6,2",
    ],
)
def test_years_and_weeks_are_found_among_other_columns(read, content):
    assert list(read(content, weeks="mmwr").table.index.strftime("%F")) == ["2021-02-06", "2021-02-13"]


def test_weeks_under_an_unknown_heading_are_asked_for(read):
    with pytest.raises(ode.InputError, match='date_column="hafta"'):
        read("year,hafta,cases / 2021,5,1 / 2021,6,2")


@pytest.mark.parametrize("unknown", ["Uppgift saknas", "NA", ""])
def test_a_row_of_unknown_date_is_left_out_with_its_value(read, unknown):
    content = "date,cases" + "".join(f" / 2021-01-0{n},3" for n in (1, 2, 3)) + f" / {unknown},2"
    assert (read(content).table["value"].sum(), "leaves out 2." in read(content).notes[0]) == (9, True)
