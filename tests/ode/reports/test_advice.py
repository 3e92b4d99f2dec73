"""Published files, read with only the options that the messages name, and with each of those."""

import re
from typing import NamedTuple

import pytest

import ode
from ode.reports.options import READER_OPTIONS


class File(NamedTuple):
    """A series and its true values. `knows` is what its user can answer."""

    name: str
    column: str
    total: float
    points: str = ""
    regions: tuple = ()
    knows: dict = {}
    until: str | None = None


MMWR, TOTALS = {"weeks": "mmwr"}, {"cumulative": True}
JAPAN, JHU = "2020-09-06", "jhu_time_series_covid19_{}_global_subset.csv"
WHO, DENGUE = "WHO-COVID-19-global-data_{}_subset.csv", "sao_paulo_dengue_2023_by_week_wide.csv"
EBOLA, ONSET = "ebola_sierraleone_2014_linelist_subset.csv", {"column": "date_of_onset"}
FILES = [
    File("flusight_admissions.csv", "value", 1_434_370, "2025-01-11=31884", ("US",)),
    File("flusight_admissions.csv", "value", 2234, "", ("Vermont",)),
    File(
        "flusight_admissions_as_of.csv.gz",
        "value",
        None,
        "2025-01-11=29883",
        ("US",),
        {"as_of": "2025-01-11"},
    ),
    File("cdc_ILINet_national.csv", "ILITOTAL", 13_804_328, "2021-01-02=22423 2025-02-08=222899", (), MMWR),
    File(
        "cdc_ILINet_national_2023-24.csv",
        "ILITOTAL",
        3_004_497,
        "2023-10-07=56312 2024-01-06=143990",
        (),
        MMWR,
    ),
    File("cdc_nrevss_coronavirus.csv", "CoVOC43", None, "2018-03-10=1.0696209"),
    File(
        "ecdc_erviss_ILIARIRates_subset.csv",
        "value",
        48_645.7,
        "2025-02-02=1241.2",
        ("Belgium", "ILIconsultationrate", "total"),
    ),
    File("rki_IfSG_Influenzafaelle_subset.tsv", "Fallzahl", 285_843, "2025-02-09=10165", ("Bayern", "00+")),
    File("rki_COVID-19-Todesfaelle_Bundeslaender.csv", "Todesfaelle", 31_688, "", ("Bayern",)),
    File("rki_COVID-19-Todesfaelle_Bundeslaender.csv", "Todesfaelle_gesamt", 1108, "", ("Bremen",)),
    File("ukhsa_covid_cases_by_day.csv", "metric_value", 129_324, "2024-01-01=1080"),
    File("sentinelles_incidence-PAY-3.csv", "inc", 115_472_692, "2021-01-03=21220", (), {"weeks": "iso"}),
    File("infodengue_sao_paulo.csv", "casos", 778_223, "2024-03-23=66525"),
    File(DENGUE, "Adamantina", 3356, "2023-01-07=94", (), {**MMWR, "year": 2023}),
    File(DENGUE, "Total", 321_289, "", (), {**MMWR, "year": 2023}),
    File("tycho_measles_incidence_1928-1950.csv", "NEW YORK", 8609.35, "1928-01-07=7.6", (), MMWR),
    File("jhu_measles_top_states_weekly.csv", "TX_cases", 792, "2025-03-22=83"),
    File("jhu_measles_county_updates.csv", "value", 1311, "2025-03-20=131"),
    File("jhu_measles_county_updates.csv", "value", 414, "", ("Gaines, Texas",)),
    File("he2010_measles_subset.csv", "cases", 518_181, "", ("London",)),
    File("he2010_demography.csv", "births", None, "1950-12-31=53660", ("London",)),
    File("tsir_london_biweekly.csv", "cases", 517_024, "1944-01-07=180"),
    *(
        File(EBOLA, column, 1956, "2014-06-10=29", (), ONSET)
        for column in ("id", "age", "status", "date_of_onset")
    ),
    *(
        File(
            "measles_hagelloch_1861_linelist.csv",
            column,
            188,
            "1861-12-07=26",
            (),
            {"column": "date_of_rash"},
        )
        for column in ("case_ID", "infector", "class", "date_of_rash")
    ),
    File("nhk_news_covid19_domestic_daily_data.csv", "国内の死者数_累計", 1369, until=JAPAN),
    File("mhlw_pcr_positive_daily.csv", "PCR 検査陽性者数(単日)", 71_585, until=JAPAN),
    File("mhlw_death_total.csv", "死亡者数", 1362, until=JAPAN),
    File("mhlw_newly_confirmed_cases_daily.csv", "ALL", 71_326, until=JAPAN),
    File("mhlw_deaths_cumulative_daily.csv", "ALL", 1362, until=JAPAN),
    File("nyt_us.csv", "cases", 20_024_801, until="2020-12-31"),
    File("nyt_us-states_subset.csv", "deaths", 15_905, "", ("Washington",)),
    File(JHU.format("confirmed"), "Japan", 71_903, until=JAPAN),
    File(JHU.format("deaths"), "US", 350_604, until="2020-12-31"),
    File(JHU.format("recovered"), "US", 6_298_082),
    File(WHO.format("daily_2020"), "New_cases", 71_419, "", ("Japan",), until=JAPAN),
    File(
        WHO.format("weekly_2025"),
        "Cumulative_deaths",
        362_570,
        "",
        ("US", "United States of America"),
        until="2021-01-03",
    ),
    File("ecdc_case_distribution_subset.csv", "cases", 71_419, "", ("Japan",), until=JAPAN),
    File("owid-covid-data_subset.csv", "total_cases", 5_273_572, "", ("World",)),
    File(
        "owid_daily-covid-19-vaccine-doses-administered_subset.csv",
        "COVID-19 doses (daily)",
        None,
        "2021-02-18=486",
        ("Japan",),
    ),
    File("dpc-covid19-ita-andamento-nazionale.csv", "deceduti", 198_683),
    File("ages_CovidFaelle_Timeline.csv", "AnzahlFaelle", 364_574, "", ("Österreich",)),
    File("influenza_england_1978_school.csv", "in_bed", None, "1978-01-22=3 1978-02-04=4"),
    File(
        "eyam_plague_1666.csv",
        "S",
        None,
        "1666-06-18=254 1666-10-20=83",
        (),
        {"times": "31 days since 1666-06-18"},
    ),
]
# The right answers to another question that a message offers: the sum of all the regions.
SUMS = {
    "rki_COVID-19-Todesfaelle_Bundeslaender.csv": 189_710,
    "he2010_measles_subset.csv": 518_181 + 433 + 7883 + 10_219,
}


def advised(message, given, file):
    """Yield the options after each piece of advice. Facts, such as a year, are filled in truthfully."""
    names = "|".join(READER_OPTIONS)
    assert not re.search(r"\s--[a-z]", message)
    for leave, name, word in re.findall(rf'([Ll]eave out )?"?\b({names})(?:=True|="([^"]*)"|")', message):
        if leave:
            yield {key: value for key, value in given.items() if key != name}
        elif name == "region":
            for region in [word.replace("NAME", x) for x in file.regions] if "NAME" in word else [word]:
                yield given | {name: tuple(sorted({*given.get(name, ()), region}))}
        elif name == "count_rows":
            yield given | {name: True, "column": file.knows.get("column", file.column)}
        elif name in ("sum_regions", "cumulative", "period_start", "blank_zero"):
            yield given | {name: True}
        elif name in ("absent", "duplicates", "gaps") or (name == "date_column" and word != "NAME"):
            yield given | {name: word}
        elif name in file.knows and name != "column":
            yield given | {name: file.knows[name]}


def is_right(reports, file):
    values = reports.between(last=file.until).table["value"]
    points = dict(point.split("=") for point in file.points.split())
    return (file.total is None or values.sum() == pytest.approx(file.total, abs=1e-6)) and all(
        values.get(day) == float(value) for day, value in points.items()
    )


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.name[:26]}-{file.column}")
@pytest.mark.slow
def test_advice_leads_to_the_true_values_and_to_no_silent_wrong_ones(real_data, file):
    waiting, tried, right, silently_wrong = [{"column": file.column}], [], [], []
    while waiting:
        if (given := waiting.pop()) in tried:
            continue
        tried.append(given)
        try:
            reports = ode.read_reports(real_data / file.name, **given)
        except ode.InputError as error:
            waiting += advised(str(error), given, file)
            continue
        waiting += advised(" ".join(reports.notes), given, file)
        total = reports.table["value"].sum()
        if is_right(reports, file):
            right.append(given)
        elif not reports.notes and not (given.get("sum_regions") and total == SUMS.get(file.name)):
            silently_wrong.append((given, total))
    assert (bool(right), silently_wrong) == (True, [])
