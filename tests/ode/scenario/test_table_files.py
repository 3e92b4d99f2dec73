"""The tables that scenarios point to, as statistical offices and spreadsheets write them."""

from pathlib import Path

import numpy as np
import pytest

import ode
from abm.ensembles.sweep import read_points
from tests.helpers import sir


@pytest.fixture
def file(tmp_path):
    def file(content, saved_as="utf-8", **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text(content.replace(" / ", "\n") + "\n", saved_as)
        return {"file": str(path), **options}

    return file


@pytest.mark.parametrize("body", ["Total,300 / N,100 / S,200", "N,100 / S,200 / Sum,300"])
def test_a_total_is_no_place(file, body):
    with pytest.warns(ode.InputWarning, match="is a total"):
        scenario = sir(population=None, places={"shares": file(f"place,people / {body}")})
    assert (scenario.population, scenario.places.names) == (300, ("N", "S"))


def test_a_row_that_may_be_a_total_is_questioned(file):
    with pytest.warns(ode.InputWarning, match=r"line 2 .* equals all others"):
        sir(places={"shares": file("place,people / UK,100 / a,10 / b,20 / c,30 / d,40")})


def test_a_year_may_head_a_column(file):
    def people(corner, **options):
        return sir(
            population=None, places={"shares": file(f"{corner},2020 / N,100 / S,200", **options)}
        ).population

    assert people("Kreis", column="2020") == 300
    with pytest.warns(ode.InputWarning, match="header of years"):
        assert people("Place") == 300
    with pytest.warns(ode.InputWarning, match="read as data"):
        assert people("Town A") == 2320


def test_a_group_may_be_called_average(file):
    assert len(sir(groups={"shares": file("risk,people / Low,5 / Average,4 / High,2")}).groups.names) == 3


@pytest.mark.parametrize("ages", ["year,age,n / 2020,0,10 / 2020,10,30", "0.0e+00,10 / 1.0e+01,30"])
def test_bins_find_the_ages(file, ages):
    assert sir(groups={"shares": file(ages, bins=[0, 10])}).groups.shares == (0.25, 0.75)


def test_bins_go_by_the_ages_in_the_labels(file):
    bands = "age,people / 65 and over,30 / 20-64,50 / under 5,5 / 5 to 19,15"
    groups = sir(groups={"shares": file(bands, bins=[0, 20, 65])}).groups
    assert dict(zip(groups.names, groups.shares, strict=True)) == {"0-19": 0.2, "20-64": 0.5, "65+": 0.3}
    with pytest.raises(ode.InputError, match="rows start: 0, 5, 20, 65"):
        sir(groups={"shares": file(bands, bins=[0, 18])})


def test_ages_match_however_they_are_spelt_and_percentages_are_shares(file):
    rates = {"gamma": file("age,rate / 65 and over,10% / 0 to 64,25 %")}
    groups = sir(groups={"names": ["0-64", "65+"], "shares": [0.5, 0.5], "parameters": rates}).groups
    assert groups.parameters["gamma"] == (0.25, 0.1)


@pytest.mark.parametrize(
    "matrix",
    [
        "age,Old,Young / young,1,9 / old,3,1",
        "old,young / 3,1 / 1,9",
        "young,old,age / 1,3,old / 9,1,young",
        ",young,old,note / young,9,1,checked / old,1,3",
    ],
)
def test_a_matrix_follows_its_header(file, matrix):
    groups = {"names": ["young", "old"], "shares": [0.5, 0.5], "contacts": file(matrix)}
    assert sir(groups=groups).groups.contacts == ((9, 1), (1, 3))


@pytest.mark.parametrize(
    "trips",
    [
        "origin,destination,n / n,s,30",
        "source,target,trips to work / N,S,30",
        "n,destination,origin,note / 30,S,N,checked",
    ],
)
def test_commuters_follow_their_header(file, trips):
    places = {"shares": file("place,people / N,100 / S,200"), "travel": file(trips)}
    assert sir(places=places).places.travel["N"] == pytest.approx({"N": 0.9, "S": 0.1})


def test_labels_may_follow_the_numbers(file):
    places = sir(places={"names": ["S", "N"], "shares": file("people,place / 100,N / 300,S")}).places
    assert places.shares == (0.75, 0.25)


def test_an_encoding_can_be_given(file):
    shares = file("place,people / Тверь,100 / Псков,200", "cp1251", encoding="cp1251")
    assert sir(places={"shares": shares}).places.names == ("Тверь", "Псков")


BINS = {"bins": [0, 20, 65]}
COUNTRIES = (
    "code,name,age,2015,2020 / 1,A,0-19,25,30 / 1,A,20-64,55,50 / 1,A,65+,15,20 / "
    "2,B,0-19,1,9 / 2,B,20-64,1,9 / 2,B,65+,1,2"
)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("country,year,age0,age20,age65 / A,2020,30,50,20 / B,2020,60,35,5", {"column": "A"}),
        (
            "country,year,0-19,20-64,65+,Total / A,2019,1,1,1,3 / A,2020,30,50,20,100",
            {"where": {"year": 2020}},
        ),
        ("country,0,20,65 / A,30,50,20", {}),
        ("sex,0-19,20-64,65+ / m,20,25,5 / f,10,25,15", {}),
        ("Details,Values / age,population / 0-19,30 / 20-64,50 / 65+,20", {}),
        (COUNTRIES, {"column": "2020", "where": {"name": "a"}}),
        (
            "year,sex,age,n / 2020,Total,0,30 / 2020,Total,20,50 / 2020,Total,65,20 / 2020,m,0,9",
            {"where": {"sex": "Total"}},
        ),
    ],
)
def test_ages_as_offices_publish_them(file, content, options):
    assert sir(groups={"shares": file(content, **BINS, **options)}).groups.shares == pytest.approx(
        (0.3, 0.5, 0.2)
    )


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (COUNTRIES, {"column": "2020", **BINS}, "rows for A, B. Choose with where = { name"),
        (COUNTRIES, {"column": "2020", "where": {"name": "C"}}, 'unknown label "C"'),
        ("country,age0,age20,age65 / A,30,50,20 / B,60,35,5", BINS, "where = { country"),
        ("town,year,pop / A,1950,5 / A,1951,6 / B,1950,7 / B,1951,8", {}, "where = { year"),
        ("age,n / 00+,9 / 00-19,3 / 20-64,4 / 65+,2", BINS, "overlap"),
        ("age,n / 0-19,lots / 20-64,4 / 65+,2", BINS, 'line 2: "lots"'),
    ],
)
def test_rows_that_must_not_be_added_up(file, content, options, words):
    with pytest.raises(ode.InputError, match=words):
        sir(groups={"shares": file(content, **options)})


def test_countries_that_are_listed_add_up(file):
    shares = file(COUNTRIES, column="2020", where={"name": ["A", "B"]}, **BINS)
    assert sir(groups={"shares": shares}).groups.shares == pytest.approx(np.array([39, 59, 22]) / 120)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        ("8,3,6 / 1,4,3 / 1,1.5,2", {}),
        ("8,3,6 / 1,4,3 / 1,1.5,2", {"bins": [0, 20], "ages": 10}),
        ("age,20+,0-9,10-19 / 20+,2,1,1.5 / 0-9,6,8,3 / 10-19,3,1,4", {}),
    ],
)
def test_a_matrix_and_a_parameter_go_into_the_bins_of_the_ages(file, matrix, options):
    keys = {
        "shares": file("age,n / 0-9,10 / 10-19,30 / 20+,60", bins=[0, 20]),
        "contacts": file(matrix, **options),
        "parameters": {"gamma": file("age,rate / 0-9,0.1 / 10-19,0.5 / 20+,0.2")},
    }
    groups = sir(groups=keys).groups
    assert np.allclose(groups.contacts, [[(10 * 11 + 30 * 5) / 40, (10 * 6 + 30 * 3) / 40], [2.5, 2]])
    assert groups.parameters["gamma"] == pytest.approx((0.4, 0.2))


def test_a_matrix_whose_ages_do_not_fit_the_bins(file):
    shares = file("age,n / 0,1 / 5,1 / 18,1 / 20,1", bins=[0, 20])
    for matrix, words in (
        ("age,0-17,18+ / 0-17,1,1 / 18+,1,1", "rows start: 0, 18"),
        ("1,1,1 / 1,1,1 / 1,1,1", "ages = 5"),
    ):
        with pytest.raises(ode.InputError, match=words):
            sir(groups={"shares": shares, "contacts": file(matrix)})


def test_a_nation_is_none_of_its_places(file):
    table = "abbreviation,name,population,density / US,US,3000,1 / AA,Aland,1000,2 / BB,Bland,2000,3"
    with pytest.warns(ode.InputWarning, match="left out"):
        scenario = sir(
            population=None,
            places={"shares": file(table, column="population"), "density": file(table, column="density")},
        )
    assert (scenario.population, scenario.places.density) == (3000, (2, 3))


def test_commuters_with_codes_and_labels(file):
    header = "Regions code,Regions label,Region of workplace code,Region of workplace label,Count"
    rows = " / A,Aland,-8,Does not apply,400 / A,Aland,A,Aland,450 / A,Aland,B,Bland,150 / B,Bland,A,Aland,60"

    def travel(content, **options):
        places = {"shares": file("region,population / A,1000 / B,2000"), "travel": file(content, **options)}
        found = sir(places=places).places.travel
        return found["A"]["B"], found["B"]["A"]

    with pytest.warns(ode.InputWarning, match=r"400 go to none.*-8"):
        assert travel(header + rows) == pytest.approx((0.05, 0.01))
    with pytest.raises(ode.InputError, match='origin = "COLUMN", destination = "COLUMN"'):
        travel("a,b,c,d,e" + rows)
    assert travel(
        "a,b,c,d,e" + rows, origin="a", destination="c", count="e", skip_unknown=True
    ) == pytest.approx((0.05, 0.01))
    with pytest.raises(ode.InputError, match='unknown place "C"'):
        travel("from,to,n / A,B,1 / A,C,5")
    with pytest.raises(ode.InputError, match=r"where = { year"):
        travel("year,from,to,n / 2011,A,B,1 / 2021,A,B,5")


def test_a_sweeps_table_may_have_remarks(file):
    path = Path(file("case,beta,gamma,note / low,0.2,0.1, / high,0.4,0.1,2nd try")["file"])
    with pytest.warns(ode.InputWarning, match="remarks, and were left out: case, note"):
        assert read_points(path, ["beta", "gamma"]).to_dict("list") == {
            "beta": [0.2, 0.4],
            "gamma": [0.1, 0.1],
        }
    with pytest.raises(ode.InputError, match='"low" is not a number'), pytest.warns(ode.InputWarning):
        read_points(path, ["case", "beta"])


@pytest.mark.parametrize(
    ("days", "words"),
    [
        ('days = "120"', 'key "days"'),
        ("days\u00a0= 120", "no-break space"),
        ("days = 120\u200b", "zero width"),
    ],
)
def test_a_slip_in_a_scenario_is_blamed_on_its_cause(tmp_path, days, words):
    (path := tmp_path / "x.toml").write_text(
        f"{days}\nstart = 2024-11-02\n[[changes]]\ndate = 2024-12-21\n", "utf-8"
    )
    with pytest.raises(ode.InputError, match=words) as caught:
        ode.load(path)
    assert "changes" not in str(caught.value)


def test_another_table_may_use_any_label_of_the_places(file):
    places = {"shares": file("code,name,people / 101,Aston,1000 / 102,Bury,2000")}
    places["travel"] = file(",Bury,Aston / Bury,0.8,0.2 / Aston,0.1,0.9")
    found = sir(places=places | {"density": file("name,density / Bury,2 / Aston,1")}).places
    assert (found.density, found.travel["101"]) == ((1, 2), {"101": 0.9, "102": 0.1})
    with pytest.warns(ode.InputWarning, match="matched by order"):
        sir(places=places | {"density": file("name,density / Bury UA,2 / Aston UA,1")})


def test_commuters_count_once_and_go_the_right_way(file):
    def travel(content):
        return sir(
            places={"shares": file("name,people / A,1000 / B,2000"), "travel": file(content)}
        ).places.travel

    assert travel("w_geocode,h_geocode,S000 / B,A,300")["A"]["B"] == pytest.approx(0.1)
    with pytest.warns(ode.InputWarning, match="first column of places"):
        travel("x,y,n / B,A,300")
    with pytest.raises(ode.InputError, match=r"where = { mode"):
        travel("origin,destination,mode,count / A,B,car,75 / A,B,bus,25 / A,B,All modes,100")


def test_subtotals_among_places_are_questioned(file):
    with pytest.warns(ode.InputWarning, match="North, South each equal"):
        sir(places={"shares": file("name,n / North,30 / a,10 / b,20 / South,90 / c,40 / d,50")})


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("age,n / 0-23 months,2 / 24-59 months,3 / 5-19 years,15 / 20+ years,80", {}),
        ("age,male,female / 0-19,15,5 / 20+,35,45", {"column": ["male", "female"]}),
        (
            ",2010,2010,2020,2020 / age,m,f,m,f / 0-19,1,1,15,5 / 20+,1,1,35,45",
            {"column": ["2020 m", "2020 f"]},
        ),
        (",2010,,2020 / age,m,f,m,f / 0-19,1,1,1,20 / 20+,1,1,1,80", {"column": "2020 f"}),
        ("age,2010,2020 / 0-19,1,20 / 20+,1,80", {"column": 2020}),
    ],
)
def test_months_of_age_and_columns_for_the_sexes(file, content, options):
    assert sir(groups={"shares": file(content, bins=[0, 20], **options)}).groups.shares == (0.2, 0.8)


def test_bands_that_overlap_or_leave_a_gap(file):
    with pytest.raises(ode.InputError, match="overlap"):
        sir(groups={"shares": file("age,n / 0-19,2 / 20-64,6 / 65+,2 / 85+,1", **BINS)})
    with pytest.warns(ode.InputWarning, match='nobody between "0-9" and the age of 20'):
        sir(groups={"shares": file("age,n / 0-9,2 / 20-64,6 / 65+,2", **BINS)})


def test_totals_that_have_only_a_code(file):
    grouped = "group,n / 0,100" + "".join(f" / {n},10" for n in range(1, 11))
    for content, options in (
        ("age,n / 0,2 / 20,8 / 999,10", {}),
        ("age,n / Y_LT20,2 / Y_GE20,8 / UNK,1", {}),
        (grouped, {"ages": 10}),
    ):
        with pytest.warns(ode.InputWarning, match="totals or no ages"):
            assert sir(groups={"shares": file(content, bins=[0, 20], **options)}).groups.shares == (0.2, 0.8)
    with pytest.raises(ode.InputError, match="one level"):
        sir(places={"shares": file("name,n / United States,100 / N,30 / S,70 / a,10 / b,20 / c,45 / d,25")})
    trips = file("from,to,sex,n / A,B,T,300 / A,B,M,200 / A,B,F,100")
    with pytest.raises(ode.InputError, match="rows for T, M, F"):
        sir(places={"shares": file("name,n / A,1000 / B,2000"), "travel": trips})


def test_places_beside_their_ages_and_a_state_named_like_a_nation(file):
    table = file("Code,Name,All ages,0,1,2+ / E06,Leeds,10,1,2,7 / E07,York,30,2,4,24", column="All ages")
    assert sir(places={"shares": table}).places.shares == (0.25, 0.75)
    with pytest.warns(ode.InputWarning, match="If it is a total"):
        assert (
            len(sir(places={"shares": file("state,n / Mexico,169 / Jalisco,83 / Veracruz,80")}).places.names)
            == 3
        )


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        ("<5;5-64;>64", 65),
        ("under 5;5-64;over 65", 65),
        ("0-4;5-17;>17", 18),
        ("0-5;5-65;>65", 65),
        ("0-4;5-63;64+", 64),
    ],
)
def test_where_the_oldest_band_starts(file, labels, last):
    rows = "age,people" + "".join(f" / {x},10" for x in labels.split(";"))
    assert sir(groups={"shares": file(rows, bins=[0, 5, last])}).groups.names[-1] == f"{last}+"


def test_contacts_with_a_row_for_each_pair(file):
    def contacts(content, **options):
        groups = {"names": ["0-19", "20+"], "shares": [0.2, 0.8], "contacts": file(content, **options)}
        return sir(groups=groups).groups.contacts

    right, rows = ((1, 4), (1, 3)), "20+,20+,3 / 0-19,0-19,1 / 0-19,20+,4 / 20+,0-19,1"
    assert contacts(f"age_group_from,age_group_to,contacts / {rows}") == right
    assert contacts("contact.age,age,mean / 0,0,1 / 20,0,4 / 0,20,1 / 20,20,3", column="mean") == right
    with pytest.warns(ode.InputWarning, match="first column of groups"):
        assert contacts(f"a,b,n / {rows}") == right
    both = "setting,from,to,n" + "".join(f" / {x},{y}" for x in ("home", "all") for y in rows.split(" / "))
    assert contacts(both, where={"setting": "all"}) == right
    with pytest.raises(ode.InputError, match=r"where = . setting"):
        contacts(both)
    with pytest.raises(ode.InputError, match=r'no row for "20\+" with "0-19"'):
        contacts("from,to,n / 20+,20+,3 / 0-19,0-19,1 / 0-19,20+,4")
