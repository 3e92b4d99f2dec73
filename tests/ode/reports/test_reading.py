import codecs
import datetime
import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ode
from ode.files.text import MAX_DATA_BYTES

pytestmark = pytest.mark.smoke
DAYS = [datetime.date(2020, 3, 11) + datetime.timedelta(n) for n in range(4)]
VALUES = [5, 1200, 0, 1234567]


def table(date="%Y-%m-%d", number=str, separator=",", header=("date", "cases"), order=1):
    rows = [(day.strftime(date), number(value)) for day, value in zip(DAYS, VALUES, strict=True)]
    return "".join(separator.join(row) + "\n" for row in (header, *rows[::order]))


def series(reports):
    return {day.date(): value for day, value in reports.table["value"].items()}


SAVED = {
    "clean": table(),
    "bom": codecs.BOM_UTF8 + table().replace("\n", "\r\n").encode(),
    "utf-16": table(separator="\t").encode("utf-16"),
    "shift-jis": table("%Y年%m月%d日", header=("日付", "cases")).encode("cp932"),
    "code page": ("Fälle in Österreich\n\n" + table("%d.%m.%Y", separator=";")).encode("cp1252"),
    "decimal commas": table(number=lambda v: f"{v:,}".replace(",", ".") + ",0", separator=";"),
    "thousands": table(number=lambda value: f'"{value:,}"'),
    "spaces": table(number=lambda value: f"{value:,}".replace(",", "\u00a0"), separator=";"),
    "empty rows": "Daily report,\n,\n" + table().replace("\n", "\n,\n\n"),
    "capitals": table(header=(" DATE", " Cases ")),
    "newest first": table(order=-1),
    "month first": table("%m/%d/%y"),
    "day first": table("%d/%m/%Y"),
    "month names": table('"%b %d, %Y"'),
    "timestamps": table("%Y-%m-%dT18:00:00"),
    "wide": "name," + ",".join(map(str, DAYS)) + "\ndeaths,1,1,1,1\ncases," + ",".join(map(str, VALUES)),
    "dates in the title": "Period,2020-03-11,2020-03-14\n\n" + table(),
    "a date of update": "updated," + table().replace("\n2", "\n2021-01-01,2"),
    "weekdays": table("Mittwoch, %d. März %Y", separator=";"),
    "sas": table("%d%b%Y:00:00:00"),
    "a column of weeks": "week," + table().replace("\n2", "\n2020-W11,2"),
    "a name like a month": table(header=("date", "cases", "Marburg 2020")),
    "monthly headings": table().replace("cases\n", "cases\nMarch 2020\n"),
    "gzip": gzip.compress(table().encode()),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it(read, how):
    assert series(read(SAVED[how])) == dict(zip(DAYS, VALUES, strict=True))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Cases by day"], [], ["Date", "Cases"], *zip(DAYS, VALUES, strict=True)):
        book.active.append(row)
    book.save(tmp_path / "cases.xlsx")
    assert series(ode.read_reports(tmp_path / "cases.xlsx", "cases")) == dict(zip(DAYS, VALUES, strict=True))


REGIONS = "date,land,cases\n2020-03-01,NA,1\n2020-03-01,JP,2\n2020-03-02,NA,3\n2020-03-02,JP,4\n"


@pytest.mark.parametrize(
    ("content", "words", "options", "values"),
    [
        ("date,cases\n01/02/2020,1\n02/01/2020,2\n", "line 2.*date_order=", {"date_order": "dmy"}, [2, 1]),
        ("date,cases\n2020-03-01,1\n2020-03-01,2\n", "lines 2, 3.*duplicates=", {"duplicates": "sum"}, [3]),
        (REGIONS, "region=", {"region": "NA"}, [1, 3]),
        (REGIONS, "region=", {"sum_regions": True}, [3, 7]),
        ("day,cases\n0,5\n1,6\n", "times=", {"times": "days since 2020-03-01"}, [5, 6]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, words, options, values):
    with pytest.raises(ode.InputError, match=rf"cases\.csv.*{words}"):
        read(content)
    assert read(content, **options).table["value"].tolist() == values


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table(header=("date", "casse")), 'Did you mean "casse"'),
        (table().replace("1200", "lots"), 'line 3: "lots"'),
        (table().replace("03-12", "13-45"), "line 3"),
        ("", "empty"),
    ],
)
def test_a_fault_is_named(read, content, words):
    with pytest.raises(ode.InputError, match=re.escape(words)):
        read(content)


def test_gaps_stay_missing(read):
    reports = read("date,cases\n2020-03-01,1\n2020-03-02,\n2020-03-03,3\n2020-03-06,4\n2020-03-07,4\n")
    assert reports.table["value"].dropna().tolist() == [1, 3, 4, 4]
    assert "reports missing: 3" in reports.notes[0]


def test_the_quirks_of_running_totals_are_reported(read):
    rows = "".join(f"2020-03-0{day},{total}\n" for day, total in enumerate([10, 15, 13, 20, 0, 0], 1))
    reports = read("date,cases\n" + rows, cumulative=True)
    assert np.array_equal(reports.table["value"], [10, 5, -2, 7, np.nan, np.nan], equal_nan=True)
    for words in ("starts above zero", "-2 on 2020-03-03", "falls to zero on 2020-03-05"):
        assert words in " ".join(reports.notes)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_DATA_BYTES + 1)
    with pytest.raises(ode.InputError, match="limit"):
        ode.read_reports(tmp_path / "huge.csv", "cases")


JAPAN, US = "2020-09-06", "2020-12-31"
TOTALS = {"cumulative": True}
JHU, WHO = "jhu_time_series_covid19_{}_global_subset.csv", "WHO-COVID-19-global-data_{}_subset.csv"


@pytest.mark.parametrize(
    ("file", "column", "options", "last", "total"),
    [
        ("nhk_news_covid19_domestic_daily_data.csv", "国内の感染者数_1日ごとの発表数", {}, JAPAN, 72_061),
        ("nhk_news_covid19_domestic_daily_data.csv", "国内の死者数_累計", TOTALS, JAPAN, 1369),
        ("mhlw_pcr_positive_daily.csv", "PCR 検査陽性者数(単日)", {}, JAPAN, 71_585),
        ("mhlw_death_total.csv", "死亡者数", TOTALS, JAPAN, 1362),
        ("mhlw_newly_confirmed_cases_daily.csv", "ALL", {}, JAPAN, 71_326),
        ("mhlw_deaths_cumulative_daily.csv", "ALL", TOTALS, JAPAN, 1362),
        (JHU.format("confirmed"), "Japan", TOTALS, JAPAN, 71_903),
        (JHU.format("confirmed"), "US", TOTALS, US, 20_219_878),
        (JHU.format("deaths"), "Japan", TOTALS, JAPAN, 1369),
        (JHU.format("deaths"), "US", TOTALS, US, 350_604),
        (JHU.format("recovered"), "US", TOTALS, US, 6_298_082),
        ("nyt_us.csv", "cases", TOTALS, US, 20_024_801),
        ("nyt_us.csv", "deaths", TOTALS, US, 346_050),
        (WHO.format("daily_2020"), "New_cases", {"region": "Japan"}, JAPAN, 71_419),
        (WHO.format("daily_2020"), "Cumulative_deaths", {"region": "JP", **TOTALS}, JAPAN, 1357),
        (WHO.format("weekly_2025"), "New_cases", {"region": "Japan"}, JAPAN, 71_419),
        (WHO.format("weekly_2025"), "Cumulative_deaths", {"region": "US", **TOTALS}, "2021-01-03", 362_570),
        ("ecdc_case_distribution_subset.csv", "cases", {"region": "Japan"}, JAPAN, 71_419),
        ("ecdc_case_distribution_subset.csv", "deaths", {"region": "Japan"}, JAPAN, 1357),
    ],
)
def test_published_totals(real_data, file, column, options, last, total):
    assert (
        ode.read_reports(real_data / file, column, **options).between(last=last).table["value"].sum() == total
    )


@pytest.mark.parametrize(
    ("file", "column", "options", "first", "last"),
    [
        ("nyt_us-states_subset.csv", "cases", {"region": "Washington", **TOTALS}, "2020-01-21", "2023-03-23"),
        (JHU.format("deaths"), "Australia", {"sum_regions": True, **TOTALS}, "2020-01-22", "2023-03-09"),
        ("owid-covid-data_subset.csv", "new_cases", {"region": "Italy"}, "2019-12-31", "2020-05-24"),
        ("dpc-covid19-ita-andamento-nazionale.csv", "totale_positivi", {}, "2020-02-24", "2025-01-08"),
        (
            "ages_CovidFaelle_Timeline.csv",
            "AnzahlFaelle",
            {"region": "Österreich"},
            "2020-02-26",
            "2021-01-02",
        ),
        ("influenza_england_1978_school.csv", "in_bed", {}, "1978-01-22", "1978-02-04"),
    ],
)
def test_published_spans(real_data, file, column, options, first, last):
    dates = ode.read_reports(real_data / file, column, **options).table.index
    assert [f"{day:%Y-%m-%d}" for day in dates[[0, -1]]] == [first, last]


def test_published_regions_add_up(real_data):
    file = real_data / "ecdc_case_distribution_subset.csv"
    rows = pd.read_csv(file).query("continentExp == 'Europe'")
    expected = rows.groupby(["year", "month", "day"])["cases"].sum(min_count=rows["geoId"].nunique())
    found = ode.read_reports(file, "cases", region="Europe", sum_regions=True)
    assert np.array_equal(
        found.table["value"], expected, equal_nan=True
    )  # a day that lacks a country is missing


def test_the_plague_at_eyam(real_data):
    found = ode.read_reports(real_data / "eyam_plague_1666.csv", "S", times="31 days since 1666-06-18")
    assert found.table["value"].iloc[[0, -1]].tolist() == [254, 83]
    assert found.table.index[-1].date() == datetime.date(1666, 10, 20)


def test_times_that_are_numbers(read):
    found = read("t;cases\n0;1\n0,5;2\n2;3\n", times="Weeks since 2020-03-01")
    assert found.table.index.day.tolist() == [1, 5, 15]


@pytest.mark.parametrize(
    ("periods", "last"),
    [(("2020-W53", "2021-W01"), ["01-03", "01-10"]), (("Jan 2020", "February 2020"), ["01-31", "02-29"])],
)
def test_a_week_or_a_month_stands_for_its_last_day(read, periods, last):
    found = read("period,cases\n" + "".join(f"{period},1\n" for period in periods))
    assert found.table.index.strftime("%m-%d").tolist() == last


def test_remarks_are_no_regions(read):
    rows = ["01,N,1,", "01,S,2,", "02,N,3,late", "02,S,4,", "03,N,5,", "03,S,6,"]
    content = "date,area,cases,notes\n" + "".join(f"2020-03-{row}\n" for row in rows)
    assert read(content, sum_regions=True).table["value"].tolist() == [3, 7, 11]


def test_a_merged_cell_labels_the_rows_under_it(read):
    content = "area,date,cases\nN,2020-03-01,1\n,2020-03-02,2\nS,2020-03-01,10\n,2020-03-02,20\n"
    assert read(content, region="S").table["value"].tolist() == [10, 20]
    national = "area,date,cases\nN,2020-03-01,1\n,2020-03-01,9\nN,2020-03-02,2\n,2020-03-02,9\n"
    assert read(national, region="N").table["value"].tolist() == [1, 2]
    unassigned = "area,date,cases\nN,2020-03-01,1\n,2020-03-02,50\nS,2020-03-03,9\nN,2020-03-03,2\n"
    assert read(unassigned, region="N").table["value"].tolist() == [1, 2]


def test_a_row_must_match_every_region(read):
    rows = [f"{area},{sex}" for area in "AB" for sex in "MF"]
    long = "area,sex,date,cases\n" + "".join(f"{row},2020-03-01,{n}\n" for n, row in enumerate(rows))
    wide = "what,area,sex,2020-03-01,2020-03-02\n" + "".join(f"cases,{r},{n},\n" for n, r in enumerate(rows))
    for content in (long, wide):
        assert read(content, region=["B", "sex=M"]).table["value"].iloc[0] == 2


def test_weeks_are_dated_by_their_last_day(read):
    weeks = [("2020-03-02", "2020-03-08"), ("2020-03-09", "2020-03-15"), ("2020-03-23", "2020-03-29")]
    both = "week_start,week_end,cases\n" + "".join(f"{first},{last},1\n" for first, last in weeks)
    starts = "week_start,cases\n" + "".join(f"{first},1\n" for first, _ in weeks)
    assert "period_start=True" in read(starts).notes[0]
    for found in (read(both), read(both, period_start=True), read(starts, period_start=True)):
        assert found.table.index.day.tolist() == [8, 15, 29]


def test_periods_of_different_lengths_end_where_the_next_begin(read):
    months = read("date,cases\n2020-12-01,1\n2021-01-01,1\n2021-02-01,1\n", period_start=True)
    assert months.table.index.day.tolist() == [31, 31, 28]
    days = [1, 8, 15, 22, 23, 24, 25, 26]
    mixed = read("date,cases\n" + "".join(f"2020-03-{day:02},1\n" for day in days), period_start=True)
    assert mixed.table.index.day.tolist() == [7, 14, 21, *days[3:]]


def test_the_sheet_is_a_visible_one_with_the_column(tmp_path):
    book = openpyxl.Workbook()
    for title, header, values in (
        ("Codes", "n", [7] * 4),
        ("Old", "cases", [9] * 4),
        ("New", "cases", [1.5, "2,5"]),
    ):
        sheet = book.create_sheet(title)
        for row in (["date", header], *zip(DAYS, values, strict=False)):
            sheet.append(row)
    book["Old"].sheet_state = "hidden"
    book.save(path := tmp_path / "book.xlsx")
    assert ode.read_reports(path, "cases").table["value"].tolist() == [1.5, 2.5]
    assert ode.read_reports(path, "cases", sheet="old").table["value"].tolist() == [9] * 4
    with pytest.raises(ode.InputError, match="The sheets are Codes, Old, New"):
        ode.read_reports(path, "cases", sheet="2020")


def test_a_series_that_turns_weekly(read):
    days = [*range(1, 9), 15, 22, 29]
    reports = read("date,cases\n" + "".join(f"2020-03-{day:02},5\n" for day in days))
    assert reports.table["days"].tolist() == [1] * 8 + [7] * 3
    assert ["cover a week" in note for note in reports.notes] == [True]
