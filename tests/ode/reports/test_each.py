"""A series and a population for each place."""

import pytest

import ode
from ode.reports.each import read_each, read_populations
from ode.reports.read import read_series
from ode.reports.versions import versions_in

LONG = (
    "site,date,told,sex,cases / 12,2024-01-01,2024-01-02,f,1 / 06,2024-01-01,2024-01-03,f,2 / "
    "12,2024-01-02,2024-01-02,m,3 / 6,2024-01-03,2024-01-04,f,4 / 12,2024-01-04,2024-01-04,f,5 / Source: us"
)
MERGED = "site,date,cases / 12,2024-01-01,1 / ,2024-01-02,2 / 06,2024-01-01,3 / ,2024-01-02,4"


@pytest.fixture
def file(tmp_path):
    def file(content):
        (path := tmp_path / "a.csv").write_text(content.replace(" / ", "\n"))
        return path

    return file


@pytest.mark.parametrize(
    ("content", "column", "options"),
    [
        (LONG, "cases", {}),
        (LONG, "cases", {"absent": "zero", "region": ["sex=f"]}),
        (LONG, "date", {"count_rows": True, "report_column": "told"}),
        (LONG.replace("told", "as_of"), "cases", {}),
        (MERGED, "cases", {}),
        ("site,2024-01-01,2024-01-02 / 12,1,2 / 06,3,4", "site", {}),
    ],
)
def test_each_series_is_as_if_read_alone(file, content, column, options):
    def parts(x):
        versions = {day: read().table.to_csv() for day, read in versions_in(x).items()}
        return x.table.to_csv(), x.notes, x.source, x.layout, versions

    found = read_each(path := file(content), column, "site", **options)
    assert list(found) == ["12", "06"]
    for label, reports in found.items():
        region = [*options.get("region", []), f"site={label}"]
        assert parts(reports) == parts(read_series(path, column, **options | {"region": region}))


def test_a_label_with_no_values_blocks_no_other_but_a_fault_names_its_label(file):
    with pytest.warns(ode.InputWarning, match="no series of .cases.: 07"):
        found = read_each(file(f"{LONG} / 07,2024-01-01,,f,"), "cases", "site", region="site!=12")
    assert {x: each.source["options"] for x, each in found.items()} == {"06": {"region": ["site=06"]}}
    with pytest.raises(ode.InputError, match=r'site "06": lines 3, 8 give the same date'):
        read_each(file(f"{LONG} / 06,2024-01-01,2024-01-03,f,2"), "cases", "site")


def test_populations_are_found_by_any_column_of_places(file):
    path = file('location,name,population,rate / US,US,,1 / 01,Alabama,"5,100",2 / 06,California,39000,3')
    assert read_populations(path, "location", ["6"]) == ({"6": 39000}, {"6": "06"})
    assert read_populations(path, "location", ["alabama"]) == ({"alabama": 5100}, {"alabama": "01"})
    with pytest.raises(ode.InputError, match='no rows for "Ohio"'):
        read_populations(path, "state", ["Alabama", "Ohio"])
    assert read_populations(file("fips,town,people / 1,A,70 / 2,B,80"), "x", ["B"]) == ({"B": 80}, {})
    with pytest.raises(ode.InputError, match="unclear which column"):
        read_populations(file("town,area km2,people / A,3,70 / B,4,80"), "x", ["B"])
