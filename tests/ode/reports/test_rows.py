"""Line lists, sparse files, versions, totals and merged cells."""

import hashlib

import numpy as np
import pytest

import ode

SUM = {"sum_regions": True}
LINE_LIST = (
    "id,age,status,onset / 101,7,confirmed,2014-05-18 / 102,9,confirmed,2014-05-20 / "
    "103,4,confirmed,2014-05-20 / 104,8,suspected,2014-05-21"
)
SPARSE = (
    "county,date,cases / A,2025-03-01,1 / B,2025-03-02,2 / A,2025-03-03,4 / C,2025-03-03,8 / B,2025-03-05,16"
)
VERSIONS = (
    "as_of,date,cases / 2025-01-04,2025-01-04,5 / 2025-01-11,2025-01-04,6 / "
    "2025-01-11,2025-01-11,9 / 2025-01-18,2025-01-11,12"
)


def values(reports):
    return reports.table["value"].tolist()


def regions(heading="region", **series):
    rows = (f" / 2025-01-0{day},{name},{x}" for name, each in series.items() for day, x in enumerate(each, 1))
    return f"date,{heading},cases" + "".join(rows)


def test_a_line_list_is_counted_by_day(read):
    assert values(read(LINE_LIST, "onset", count_rows=True)) == [1, 0, 2, 1]
    assert values(read(LINE_LIST, "onset", count_rows=True, region="confirmed")) == [1, 0, 2, 0]
    undated = read(LINE_LIST + " / 105,3,suspected,NA", "onset", count_rows=True)
    assert (values(undated), undated.notes) == ([1, 0, 2, 1], ("line 6 has no date, and was left out.",))
    assert values(read("onset / 2014-05-18 / 2014-05-25 / 2014-05-25", "onset", count_rows=True)) == [
        1,
        *[0] * 6,
        2,
    ]
    assert values(read("id,week / 1,202001 / 2,202003 / 3,202003", "week", count_rows=True, weeks="iso")) == [
        1,
        0,
        2,
    ]
    with pytest.raises(ode.InputError, match="line 6: 2041-05-21 is 27 years from"):
        read(LINE_LIST + " / 105,3,suspected,2041-05-21", "onset", count_rows=True)


@pytest.mark.parametrize("column", ["id", "age", "status", "onset"])
@pytest.mark.parametrize("options", [{}, SUM, {**SUM, "duplicates": "sum"}])
def test_no_column_of_a_line_list_is_added_up(read, column, options):
    with pytest.raises(ode.InputError, match=r"no counts.*count_rows=True"):
        read(LINE_LIST, column, **options)


def test_idaho_is_no_id(read):
    assert values(read("date,IA,ID / 2020-03-01,1,2 / 2020-03-02,3,4", "ID")) == [2, 4]


def test_rows_that_are_absent(read):
    with pytest.raises(ode.InputError, match=r"3 of 4 dates.*absent=.zero."):
        read(SPARSE, **SUM)
    assert values(read(SPARSE, **SUM, absent="zero")) == [1, 2, 12, 0, 16]
    assert values(read(SPARSE, region="A", absent="zero")) == [1, 0, 4, 0, 0]
    assert values(read(SPARSE, **SUM, absent="zero", cumulative=True)) == [1, 2, 11, 0, 14]
    weekly = read("date,cases / 2025-01-04,1 / 2025-01-18,2 / 2025-02-08,", absent="zero")
    assert np.array_equal(values(weekly), [1, 0, 2, 0, 0, np.nan], equal_nan=True)
    assert values(read("month,cases / 2025-01,1 / 2025-04,2", absent="zero")) == [1, 0, 0, 2]


def test_a_series_as_it_was_known(read):
    assert [values(read(VERSIONS, as_of=f"2025-01-{day}")) for day in (10, 11, 30)] == [[5], [6, 9], [6, 12]]
    assert (values(latest := read(VERSIONS)), "as_of=" in latest.notes[0]) == ([6, 12], True)
    assert values(read(VERSIONS, as_of="2025-01-10", absent="zero")) == [5]
    with pytest.raises(ode.InputError, match="first version is of 2025-01-04"):
        read(VERSIONS, as_of="2025-01-03")


@pytest.mark.parametrize("name", ["US", "Total", "Freedonia", ""])
def test_a_total_among_its_parts_counts_once(read, name):
    found = read(regions(A=[10, 30], **{name: [30, 70]}, B=[20, 40]), **SUM)
    assert (values(found), "is the total" in found.notes[0]) == ([30, 70], True)


def test_totals_in_two_columns_and_on_two_levels(read):
    people = {("A", "m"): 1, ("A", "f"): 2, ("B", "m"): 4, ("B", "f"): 9}

    def count(day, *labels):
        return sum(n**day for key, n in people.items() if {*key, "US", "all"} >= {*labels})

    rows = [
        f" / 2025-01-0{day},{place},{sex},{count(day, place, sex)}"
        for day in (1, 2)
        for place in ("US", "A", "B")
        for sex in ("m", "f", "all")
    ]
    assert values(read("date,state,sex,cases" + "".join(rows), **SUM)) == [16, 102]
    assert values(
        read(regions(UK=[7, 9], North=[3, 4], South=[4, 5], a=[3, 4], b=[1, 2], c=[3, 3]), **SUM)
    ) == [7, 9]


def test_a_nation_beside_some_of_its_states_is_not_added(read):
    content = regions(US=[100, 200], A=[10, 30], B=[20, 40])
    with pytest.raises(ode.InputError, match=r"twice.*region!=US"):
        read(content, **SUM)
    assert values(read(content, **SUM, region="region!=US")) == [30, 70]
    assert values(read(content, **SUM, region=["region=US", "region=A"])) == [110, 230]
    assert values(read(content.replace("region", "country"), **SUM)) == [130, 270]
    with pytest.raises(ode.InputError, match="as rates do"):
        read(regions("age", total=[5, 6], young=[4, 5], old=[7, 8]), **SUM)


def test_a_sum_that_holds_by_chance_is_only_questioned(read):
    found = read(regions(A=[1, 2], B=[2, 4], C=[3, 6]), **SUM)
    assert (values(found), "If it is their total" in found.notes[0]) == ([6, 12], True)


@pytest.mark.parametrize(
    ("rows", "chosen", "expected"),
    [
        ("N,m,1,1 / ,,2,2 / ,f,1,3 / ,,2,4 / S,m,1,5 / ,,2,6 / ,f,1,7 / ,,2,8", ["S", "f"], [7, 8]),
        ("N,m,1,1 / ,f,1,2 / S,m,1,3 / ,f,1,4 / N,m,2,5 / ,f,2,6 / S,m,2,7 / ,f,2,8", ["S", "f"], [4, 8]),
        ("N,m,1,1 / S,m,1,2 / ,m,2,3 / ,m,3,4", ["S"], [2, 3, 4]),
        ("N,a,1,1 / ,a,2,2 / S,b,3,3 / ,b,4,4", ["S"], [3, 4]),
    ],
)
def test_merged_cells_that_the_rows_prove(read, rows, chosen, expected):
    dated = " / ".join("{},{},2020-03-0{},{}".format(*row.split(",")) for row in rows.split(" / "))
    assert values(read(f"area,kind,date,cases / {dated}", region=chosen)) == expected


def test_empty_labels_that_may_be_nobodys_are_not_filled(read):
    content = "area,date,cases / N,2020-03-01,1 / ,2020-03-02,50 / S,2020-03-03,2 / ,2020-03-04,60"
    with pytest.raises(ode.InputError, match="label above it, or to none"):
        read(content, region="N")
    remarks = (
        "area,note,date,cases / N,late,2020-03-01,1 / S,,2020-03-01,2 / N,,2020-03-02,4 / S,,2020-03-02,8"
    )
    assert (values(found := read(remarks, **SUM)), found.notes) == ([3, 12], ())


def test_a_wide_tables_totals_settle_and_check_its_numbers(read):
    content, weeks = "town,W1,W2,Total / cases,771,1.063,1834 / b,1,2,3", {"weeks": "iso", "year": 2023}
    assert values(read(content, **weeks)) == [771, 1063]
    assert values(read(content, "town", **weeks, **SUM)) == [772, 1065]
    assert "do not add up" in read(content, **weeks, decimal=".").notes[0]


def test_a_name_in_two_columns(read):
    wide = "district,town,2020-03-01,2020-03-02 / ALBA,Alba,1,2 / ALBA,Bree,10,20"
    assert [values(read(wide, "Alba")), values(read(wide, "ALBA", **SUM))] == [[1, 2], [11, 22]]
    assert "also stands under" in read(wide.replace("ALBA", "Alba"), "Alba", **SUM).notes[0]


def test_reports_say_where_they_came_from(read):
    found = read(content := regions(A=[1], B=[2]).replace(" / ", "\n").encode(), region="B", absent="zero")
    assert found.source["sha256"] == hashlib.sha256(content).hexdigest()
    assert found.between("2025-01-01").source["options"] == {"region": ["B"], "absent": "zero"}


@pytest.mark.parametrize("more", [0, 30])
def test_subtotals_are_found_by_their_sums(read, more):
    parts = np.random.default_rng(1).integers(10, 99, (4 + more, 6))
    named = {f"r{n}": each for n, each in enumerate(parts)}
    found = read(regions(North=parts[:2].sum(axis=0), **named, South=parts[-2:].sum(axis=0)), **SUM)
    assert values(found) == parts.sum(axis=0).tolist()
    assert all(name in found.notes[0] for name in ("North", "South"))


def test_what_sum_must_and_must_not_add(read):
    assert values(read(regions(London=[4], Kent=[7], England=[11], Wales=[2], UK=[13]), **SUM)) == [13]
    assert values(read(regions(Brazil=[90, 80], Uruguay=[1, 2], Paraguay=[3, 3]), **SUM)) == [94, 85]
    with pytest.raises(ode.InputError, match="overlap"):
        read(regions("age", **{"0-64": [9], "60+": [5]}), **SUM)
    with pytest.raises(ode.InputError, match="twice"):
        read(regions("sex", Persons=[23], Male=[10], Female=[12]), **SUM)


def test_a_version_with_no_date_and_rows_that_r_numbered(read):
    assert values(read("date,as_of,cases / 2021-01-03,2021-02-01,1 / 2021-01-04,,2")) == [1, 2]
    assert values(read('"date" "cases" / "1" 2021-01-03 4 / "2" 2021-01-04 3')) == [4, 3]


def test_a_label_in_two_spellings_is_one_region(read):
    content = regions(US=[30, 70], A=[10, 30], B=[20, 40]).replace("US", "us.", 1)
    assert values(read(content, **SUM)) == [30, 70]


def test_a_total_with_a_code_and_rows_that_measure_other_things(read):
    coded = regions("sexe", **{"0": [5, 9], "1": [3, 4], "2": [2, 5]})
    assert values(read(coded, **SUM)) == [5, 9]
    assert "equals all the others" in read(coded, duplicates="sum").notes[0]
    assert "one thing" in read(regions("type", confirmed=[9], death=[1]), **SUM).notes[0]
    assert read(regions("health unit", PER=[9], B=[1]), **SUM).notes == ()


def test_a_merged_date_holds_for_its_regions(read):
    assert values(read("date,area,cases / 2020-03-01,N,1 / ,S,2 / 2020-03-02,N,3 / ,S,4", region="S")) == [
        2,
        4,
    ]


def test_coded_regions_still_add_up_as_duplicates(read):
    assert values(read(regions("dep", **{"01": [1, 2], "2A": [4, 9]}), duplicates="sum")) == [5, 11]


def test_a_merged_year_is_called_by_its_own_name(read):
    found = read("Year,Month,Day,cases / 2020,12,26,1 / ,12,27,2 / 2020,12,28,3")
    assert found.notes == ('an empty cell under "Year" takes the one above it.',)
