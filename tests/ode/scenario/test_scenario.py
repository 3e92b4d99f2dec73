import codecs
import pickle
import weakref

import networkx as nx
import numpy as np
import pytest

import ode
from ode.scenario.loading import source_text
from ode.scenario.scenario import tables_of
from tests.helpers import flow, model, sir, town, with_flows

SIR = source_text("sir")
TWO = {"names": ["a", "b"], "shares": [0.5, 0.5]}


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    ],
)
def test_a_file_from_notepad(tmp_path, encode):
    (path := tmp_path / "mine.toml").write_bytes(encode(SIR.replace('name = "SIR"', 'name = "Zürich"')))
    assert ode.load(path) == ode.load("sir").replace(name="Zürich")


def test_a_scenario_is_immutable_and_variants_follow_through():
    scenario = ode.load("siir")
    with pytest.raises(TypeError):
        scenario.parameters["beta"] = 1
    with pytest.raises(ValueError, match="frozen"):
        scenario.days = 1
    assert scenario.with_parameters(t1=10).value("b1") == pytest.approx(0.03)
    assert scenario.value("b1") == pytest.approx(0.06)


@pytest.mark.parametrize("name", [*ode.models(), "everything", "network"])
def test_a_scenario_survives_saving_and_pickling(tmp_path, name):
    made = {"everything": town, "network": lambda: sir(population=100, network=nx.path_graph(100))}
    scenario = made.get(name, lambda: ode.load(name))()
    scenario.save(tmp_path / "copy.toml")
    assert ode.load(tmp_path / "copy.toml") == pickle.loads(pickle.dumps(scenario)) == scenario


def test_settings_override_groups_and_changes_override_both():
    groups = {**TWO, "parameters": {"r": [0.1, 0.3]}}
    changes = [{"day": 5, "set": {"r": 0}}]
    scenario = model("A B", [flow("A", "B", "r")], parameters={"r": 9}, groups=groups, changes=changes)
    assert ode.solve(scenario).final("A") == pytest.approx(500 * (np.exp(-0.5) + np.exp(-1.5)))
    assert ode.solve(scenario.with_parameters(r=0.2)).final("A") == pytest.approx(1000 / np.e)


def test_a_setting_without_effect_gets_a_warning():
    with pytest.warns(ode.InputWarning, match="no effect"):
        with_flows(sir(), parameters={"unused": 1}).with_parameters(unused=2)
    with pytest.warns(ode.InputWarning, match="the run ends"):
        sir(changes=[{"day": 500, "set": {"beta": 1}}])


def test_contacts_that_are_not_reciprocal_can_be_balanced():
    groups = {**TWO, "contacts": [[1, 3], [1, 1]]}
    with pytest.warns(ode.InputWarning, match="balance = true"):
        sir(groups=groups)
    assert ode.analyse(sir(groups={**groups, "balance": True})).r0 == pytest.approx(9)


def test_first_cases_go_where_they_are_put():
    scenario = sir(groups=TWO, initial={"I": [{"people": 7, "group": "b"}]})
    assert ode.solve(scenario).by("group").query("day == 0 and variable == 'I'")["mean"].tolist() == [0, 7]


def test_tables_come_from_files(tmp_path):
    (tmp_path / "ages.csv").write_text("age;people\r\nyoung;3.000.000\r\nold;1.000.000\r\n", "utf-16")
    (tmp_path / "contacts.csv").write_text(",old,young\nold,1,1.5\nyoung,0.5,2\n")
    (tmp_path / "towns.csv").write_text("town,people\n01,900\n02,100\n")
    (tmp_path / "trips.csv").write_text("from,to,people\n02,01,30\n")
    (path := tmp_path / "mine.toml").write_text(
        SIR + '[groups]\nshares = "ages.csv"\ncontacts = "contacts.csv"\n'
        '[places]\nshares = "towns.csv"\ntravel = "trips.csv"\n'
    )
    scenario = ode.load(path)
    assert (scenario.groups.names, scenario.groups.shares) == (("young", "old"), (0.75, 0.25))
    assert scenario.groups.contacts == ((2, 0.5), (1.5, 1))
    assert scenario.places.travel["02"] == pytest.approx({"01": 0.1, "02": 0.9})


def test_an_edge_list_comes_from_a_file(tmp_path):
    (tmp_path / "pairs.csv").write_text("source,target\nann,bo\nbo,cy\ncy,bo\n")
    scenario = sir(population=None, initial={"I": 1}, network={"file": str(tmp_path / "pairs.csv")})
    assert (scenario.population, len(scenario.network.edges.splitlines())) == (3, 2)


def test_published_tables(real_data):
    def file(name):
        return str(real_data / name)

    mistry = {
        "shares": file("mistry2021_Japan_age_distribution_18.csv"),
        "contacts": file("mistry2021_Japan_M_overall_contact_matrix_18.csv"),
    }
    prem = {
        "shares": {"file": file("epydemix_Japan_age_distribution.csv"), "bins": list(range(0, 80, 5))},
        "contacts": file("prem2017_Japan_contacts_matrix_all.csv"),
    }
    assert [len(sir(groups={**g, "balance": True}).groups.names) for g in (mistry, prem)] == [18, 16]
    places = {
        "shares": file("us_geodata_2019_statelevel.csv"),
        "travel": file("us_mobility_2011-2015_statelevel.csv"),
    }
    states = sir(population=None, places=places)
    assert (states.population, len(states.places.names)) == (324_697_795, 51)


def towns(tmp_path, content, encoding="utf-8"):
    (tmp_path / "towns.csv").write_text(content, encoding)
    return sir(population=None, places={"shares": str(tmp_path / "towns.csv")})


@pytest.mark.parametrize(
    "content",
    [
        'Towns\ntown,people\nZürich,"421,878"\nBern,"134,794"\n',
        "town;people;note\nZu\u0308rich;421.878;checked\nBern;134.794;checked\n",
    ],
)
def test_populations_as_people_save_them(tmp_path, content):
    scenario = towns(tmp_path, content)
    assert (scenario.places.names, scenario.population) == (("Zürich", "Bern"), 556_672)


@pytest.mark.parametrize(("body", "line"), [("a,n/a\nb,5\n", 2), ("a,\nb,5\n", 2), ("a,5\nb,#DIV/0!\n", 3)])
def test_a_row_with_a_bad_number_is_not_dropped(tmp_path, body, line):
    with pytest.raises(ode.InputError, match=f"line {line}"):
        towns(tmp_path, "town,people\n" + body)


def test_a_total_and_a_doubtful_encoding_get_a_warning(tmp_path):
    with pytest.warns(ode.InputWarning, match='"Total"'):
        assert towns(tmp_path, "town,people\na,10\nb,30\nTotal,40\n").population == 40
    with pytest.warns(ode.InputWarning, match="not UTF-8"):
        towns(tmp_path, "town,people\nКиїв,10\nLviv,30\n", "cp1251")


def test_labels_match_names_in_any_case_and_are_never_crossed(tmp_path):
    (path := tmp_path / "ages.csv").write_text("group,people\nOld,200\nYoung,800\n")
    assert sir(groups={"names": ["young", "old"], "shares": str(path)}).groups.shares == (0.8, 0.2)
    with pytest.raises(ode.InputError, match='"Young" is not where'):
        sir(groups={"names": ["young", "elderly"], "shares": str(path)})


def test_values_that_nothing_reads_get_a_warning():
    with pytest.warns(ode.InputWarning, match='"bta" in .* has no effect'):
        sir(groups={**TWO, "parameters": {"bta": [1, 2]}})
    with pytest.warns(ode.InputWarning, match='"beta" has no effect'):
        sir(changes=[{"day": 0, "set": {"beta": 0.2}}]).with_parameters(beta=1)


def test_a_copy_by_pydantic_is_a_whole_variant():
    assert ode.solve(sir().model_copy(update={"population": 7000})).mean.loc[0, ["S", "I"]].sum() == 7000


def test_a_scenario_and_its_tables_are_freed_at_once():
    """With no circle of references, a long sweep need not wait for the garbage collector."""
    tables = weakref.ref(tables_of(town()))
    assert tables() is None
