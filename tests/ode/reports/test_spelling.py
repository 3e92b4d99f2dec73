"""Advice on reading is spelt as its reader can type it, and works when typed."""

import pytest

import ode

REGIONS = "date,state,cases\n2020-03-01,a,1\n2020-03-01,b,2\n2020-03-02,a,3\n2020-03-02,b,4\n"


def test_each_caller_gets_its_own_spelling(tmp_path, cli):
    (path := tmp_path / "a.csv").write_text(REGIONS)
    assert '--region "state=NAME", or add them up with --sum.' in cli("data", path, "--column", "cases")[2]
    with pytest.raises(ode.InputError, match=r'region="state=NAME", or add them up with sum_regions=True\.'):
        ode.read_reports(path, "cases")
    series = [{"parameter": "beta", "file": path, "column": "cases"}]
    with pytest.raises(ode.InputError, match=r'region = "state=NAME", or .* sum_regions = true\.'):
        ode.load("sir").replace(start="2020-03-01", series=series)


def test_a_fit_is_not_told_of_options_that_it_lacks(tmp_path, cli):
    (path := tmp_path / "a.csv").write_text("date,sex\n2020-03-01,f\n2020-03-02,m\n")
    observed = ("--observe", "sex=infection", "--observe", "sex=R")
    said = cli("fit", "sir", "--data", path, *observed, "--estimate", "beta")[2]
    assert ("--column" in said, "COLUMN of --observe" in said, "--read VARIABLE" in said) == (
        False,
        True,
        True,
    )


@pytest.mark.parametrize(
    "content", ["quarter,cases / 1,4 / 2,5", "date,cases / 2020-01-01,1 / 2020-01-02,2 / 7,3 / 2020-01-04,2"]
)
def test_times_are_not_offered_where_they_would_be_refused(read, content):
    with pytest.raises(ode.InputError) as caught:
        read(content)
    assert "times=" not in str(caught.value)


def test_a_doubtful_fraction_is_settled_as_advised(tmp_path):
    groups = {"names": ["a"], "shares": [1], "contacts": (path := tmp_path / "a.csv")}
    path.write_text(";a\na;1.234\n")
    with pytest.raises(ode.InputError, match="Put a 0 after a fraction"):
        ode.load("sir").replace(groups=groups)
    path.write_text(";a\na;1.2340\n")
    assert ode.load("sir").replace(groups=groups).groups.contacts == ((1.234,),)


def test_a_files_own_words_are_not_respelt(read):
    with pytest.raises(ode.InputError, match="regions: all --sum, b"):
        read("date,state,cases / 2020-03-01,all --sum,1 / 2020-03-01,b,2")


@pytest.mark.parametrize("counts", [True, False])
def test_only_counts_are_advised_to_take_gaps_as_zeros(tmp_path, counts):
    (path := tmp_path / "a.csv").write_text(
        "date,x\n" + "".join(f"2020-03-0{n},1\n" for n in (1, 2, 3, 4, 6))
    )
    series = [{"parameter": "beta", "file": path, "column": "x", "counts": counts, "fill": 0}]
    with pytest.warns(ode.InputWarning, match="reports missing: 1") as said:
        ode.load("sir").replace(start="2020-03-01", series=series)
    assert ('absent = "zero"' in str(said[0].message)) == counts


def test_notes_have_codes(read):
    notes = read("date,cases / 2020-03-01,1 / 2020-03-02,-2 / 2020-03-03, / 2020-03-04,3").notes
    assert [note.code for note in notes] == ["missing-reports", "negative-reports"]
