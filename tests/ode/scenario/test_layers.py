"""Layers and people as they are written: what they mean to the ODE, and what is refused."""

import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import abm
import ode
from ode.scenario import contact_files
from ode.scenario.scaling import evenly_mixed
from tests.helpers import BOUND, flow, model, run, score, sir
from tests.layers import layer, quietly, seir, totals_by_layer
from tests.reports import dated

AGES = {"names": ["child", "adult"], "shares": [0.25, 0.75]}
PEOPLE = """id,group,place,compartment,home
ann,adult,east,I,1
bob,child,east,,1
cy,adult,west,R,
di,adult,west,S,2
"""


@pytest.fixture
def write(tmp_path):
    def written(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return written


def listed(people, **keys):
    return sir(population=None, initial=None, people=people, **keys)


def test_a_mixed_layer_of_one_group_is_an_epidemic_of_its_own():
    school = layer("school", "mixed", groups="child", weight=2)
    scenario = sir(population=40_000, groups=AGES, layers=[school])
    alone = ode.solve(sir(population=10_000).with_parameters(beta=0.6)).mean["infection"]
    assert ode.solve(scenario).mean["infection"].to_numpy() == pytest.approx(
        alone.to_numpy(), rel=1e-6, abs=1e-6
    )
    assert ode.analyse(scenario).r0 == pytest.approx(6)


def test_a_flow_acts_only_in_its_own_layers(engine):
    flows = [
        flow("S", x, 0.1, contact={"I": 1}, name=x.lower(), layers=own)
        for x, own in (("A", ["one"]), ("B", None))
    ]
    layers = [layer("one", "mixed", weight=0.5), layer("two", "mixed", weight=2)]
    result = run(model("S I A B", flows, 4000, 5, initial={"I": 2000}, layers=layers), engine, 8)
    moved = 2000 * (1 - np.exp(-0.75))
    found = [*totals_by_layer(result, "a"), *totals_by_layer(result, "b")]
    for mean, share in zip(found, (1 / 6, 0, 1 / 6, 2 / 3), strict=True):
        assert abs(mean - share * moved) <= BOUND * np.sqrt(share * moved / 8)
    assert sum(found) == result.final("A").mean() + result.final("B").mean()


def test_a_change_closes_a_layer_in_one_place(engine):
    places = {"names": ["east", "west"], "shares": [0.5, 0.5]}
    change = {"day": 0, "set": {"school": 0}, "places": ["east"]}
    keys = {"places": places, "changes": [change], "parameters": {"school": 1}, "initial": {"I": 200}}
    for kind in [{"kind": "mixed"}, *[{"kind": "cliques", "size": 20}] * (engine != "counts")]:
        table = run(seir(0.5, [{"name": "x", "weight": "school", **kind}], 2000, 10, **keys), engine).by(
            "place"
        )
        caught = table[table["variable"] == "infection"].groupby("place")["mean"].sum()
        assert caught["east"] == 0 < 100 < caught["west"]


@pytest.fixture
def prem(real_data):
    def matrix(setting):
        return {"file": real_data / f"prem2017_Japan_contacts_matrix_{setting}.csv", "ages": 5}

    groups = {"shares": {"file": real_data / "epydemix_Japan_age_distribution.csv", "bins": [0, 20, 65]}}
    settings = ("home", "school", "work", "community")
    with quietly():
        whole = sir(groups=groups | {"contacts": matrix("all"), "balance": True}).with_parameters(beta=0.02)
        layers = [
            layer(x, "mixed", contacts=matrix(x), weight="school" if x == "school" else 1) for x in settings
        ]
        parameters = {**whole.parameters, "school": 1}
        return whole, sir(groups=groups | {"balance": True}, layers=layers, parameters=parameters)


def test_prem_s_four_matrices_add_up_to_the_whole(prem):
    whole, layered = prem
    assert ode.solve(layered).mean.to_numpy() == pytest.approx(
        ode.solve(whole).mean.to_numpy(), rel=1e-5, abs=1e-4
    )
    assert ode.analyse(layered).r0 == pytest.approx(ode.analyse(whole).r0)
    found = abm.compare(layered, engine="counts", replicates=16, seed=1, workers=1)
    assert found.follows_rates
    assert totals_by_layer(found.ensemble).to_numpy() == pytest.approx(totals_by_layer(found.ode), rel=0.02)


def test_a_layer_s_weight_can_be_fitted(prem):
    mean = ode.solve(prem[1].with_parameters(school=0.4)).mean["infection"]
    fitted = ode.fit(
        prem[1], {"infection": dated([np.nan, *mean[1:].round()])}, ["school"], seed=1, workers=1
    )
    assert fitted.scenario.value("school") == pytest.approx(0.4, rel=0.02)


def test_shapes_and_variation_can_be_swept():
    layers = [
        layer("x", "cliques", size="n"),
        layer("y", "partners", mean_degree="k", duration="d", weight=0),
    ]
    keys = {"parameters": {"n": 2, "k": 1, "d": 5, "cv": 0}, "individuals": {"susceptibility": {"cv": "cv"}}}
    scenario = seir(50, layers, 20_000, 100, initial={"I": 200}, **keys)
    table = abm.sweep(scenario, {"n": [2, 4], "cv": [0, 3]}, replicates=2, seed=1, workers=1)
    ended = table[table["variable"] == "R"].groupby(["n", "cv"])["final"].mean()
    assert [ended[2, 0], ended[4, 0]] == pytest.approx([400, 790], rel=0.02)
    assert ended[4, 3] < 700
    even = sir(parameters={"beta": 0.3, "gamma": 0.1, "cv": 1}, individuals=keys["individuals"])
    assert ode.solve(even).mean.equals(ode.solve(sir(individuals={"susceptibility": {"cv": 1}})).mean)


@pytest.mark.parametrize("engine", ["events", "mesa"])
def test_people_are_as_their_file_says(write, engine):
    scenario = listed({"file": write("people.csv", PEOPLE)}, layers=[layer("home", "cliques", column="home")])
    assert (scenario.population, scenario.groups.names, scenario.places.shares) == (
        4,
        ("adult", "child"),
        (0.5, 0.5),
    )
    history = abm.follow(scenario.with_parameters(beta=50, gamma=0), engine=engine, seed=1)
    assert history.people.to_csv(lineterminator=" ") == (
        "person,compartment,group,place ann,I,adult,east bob,I,child,east cy,R,adult,west di,S,adult,west "
    )
    assert history.line_list[["person", "infector", "layer"]].to_numpy().tolist() == [["bob", "ann", "home"]]
    assert history.cases[["person", "offspring"]].to_numpy().tolist() == [["ann", 1], ["bob", 0]]


def test_the_ode_starts_from_the_file_s_people(write):
    table = (
        ode.solve(listed({"file": write("people.csv", PEOPLE)})).by("place").query("day == 0 and mean > 0")
    )
    assert table[["place", "variable"]].sum(axis=1).tolist() == ["eastS", "eastI", "westS", "westR"]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: "Synthetic people\n\n" + text.replace(",", ";").replace("id;group", "ID; Group "),
        lambda text: text.replace(",", "\t").replace("\t1\n", "\t1.0\n") + "\n\n",
        lambda text: "".join(f'"{line}"\n'.replace(",", '","') for line in text.splitlines()),
    ],
)
def test_a_file_as_users_save_it_reads_like_a_clean_one(write, saved):
    assert listed({"file": write("saved.csv", saved(PEOPLE))}) == listed({"file": write("clean.csv", PEOPLE)})


def test_people_may_come_packed_without_a_header_or_as_a_frame(write, tmp_path):
    clean = listed({"file": write("clean.csv", PEOPLE)})
    (tmp_path / "p.csv.gz").write_bytes(gzip.compress(PEOPLE.partition("\n")[2].encode()))
    assert listed({"file": tmp_path / "p.csv.gz", "columns": "id group place compartment home"}) == clean
    assert listed(pd.read_csv(tmp_path / "clean.csv", index_col="id")) == clean


@pytest.mark.parametrize("as_network", [True, False])
def test_a_graph_s_nodes_have_their_groups_and_a_file_s_their_ids(write, as_network):
    def keys(**given):
        return {"network": given} if as_network else {"layers": [{"name": "x", **given}]}

    graph = nx.path_graph(range(10, 50))
    nx.set_node_attributes(graph, {n: "child" if n < 20 else "adult" for n in graph}, "group")
    people = abm.follow(sir(population=40, groups=AGES, initial={"I": 1}, **keys(graph=graph)), seed=1).people
    assert people["group"].to_dict() == dict(graph.nodes(data="group"))
    pairs = sir(population=None, initial={"I": 1}, **keys(file=write("edges.csv", "i,j\n907,31\n31,5\n")))
    history = abm.follow(pairs.with_parameters(beta=100, gamma=0), seed=1)
    assert history.people.index.tolist() == [907, 31, 5]
    assert {*map(frozenset, history.line_list[["person", "infector"]].to_numpy())} == {
        *map(frozenset, [(907, 31), (31, 5)])
    }


def test_first_cases_are_dealt_at_random_within_their_group(write):
    rows = "".join(f"{n},{'child' if n < 4 else 'adult'}\n" for n in range(16))
    scenario = sir(
        population=None,
        people=write("p.csv", "id,group\n" + rows),
        initial={"I": {"people": 1, "group": "child"}},
    )
    first = [abm.follow(scenario.replace(days=1), seed=n).cases["person"][0] for n in range(40)]
    assert set(first) == {0, 1, 2, 3}
    assert score(first, 1.5) < BOUND


def test_times_are_kept_by_a_timed_layer_and_said_to_be_lost_by_a_network(write):
    records = write("records.txt", "t i j\n20 2 3\n800000 1 2\n")
    people = {"table": "id,compartment\n1,S\n2,I\n3,S\n"}
    scenario = listed(people, days=12, layers=[layer("x", "timed", file=records)]).with_parameters(
        beta=1e6, gamma=0
    )
    moves = abm.follow(scenario, seed=1).line_list
    assert (moves["person"].tolist(), moves["time"].astype(int).tolist()) == ([3, 1], [0, 9])
    with pytest.warns(ode.InputWarning, match="its times are left out"):
        listed(people, network={"file": records})


def test_long_lists_are_saved_beside_the_scenario(write, tmp_path, monkeypatch):
    monkeypatch.setattr(contact_files, "_LONGEST_INLINE", 5)
    scenario = listed(
        write("p.csv", PEOPLE), layers=[{"name": "x", "file": write("e.csv", "ann,bob\ncy,di\n")}]
    )
    scenario.save(tmp_path / "out.toml")
    assert len(list(tmp_path.glob("out-*.txt"))) == 3
    assert ode.load(tmp_path / "out.toml") == scenario


def test_a_network_s_ids_are_no_part_of_a_checkpoint_s_fingerprint(write):
    keys = sir(population=None, initial={"I": 1}, network={"file": write("e.csv", "7,8\n8,9\n")}).to_dict()
    assert contact_files.without_bare_ids(keys)["network"] == {"edges": "0 1 1.0\n1 2 1.0\n"}


@pytest.mark.parametrize(
    ("people", "edges", "words"),
    [
        (PEOPLE + "bob,adult,east,S,3\n", None, 'p.csv, line 6: the id "bob" is repeated, from line 3'),
        (PEOPLE + ",adult,east,S,3\n", None, "p.csv, line 6: the id is missing"),
        (
            PEOPLE + "ed,adlut,east,S,3\n",
            None,
            'p.csv, line 6, id "ed": unknown group "adlut". Did you mean "adult"',
        ),
        (PEOPLE + "ed,,east,S,3\n", None, 'p.csv, line 6, id "ed": the group is missing'),
        (PEOPLE + "ed,adult,east,Q,3\n", None, 'p.csv, line 6, id "ed": unknown compartment "Q"'),
        (PEOPLE + "ed,adult,east,S,3,4\n", None, "p.csv: line 6 has more cells"),
        (PEOPLE.replace("id,", "who,"), None, 'p.csv: it has no column "id"'),
        (PEOPLE.replace("home", "Group"), None, '2 columns are called "group"'),
        ("id,group\n", None, "p.csv: the file has no rows"),
        (PEOPLE, "i,j\nann,bob\nann,zed\n", 'e.csv, line 3: unknown id "zed". Add that person to .*p.csv'),
        (PEOPLE, "i,j\nann,bob\ncy,cy\n", 'e.csv: line 3: "cy" meets themself'),
        (PEOPLE, "i,j,w\nann,bob,1\ncy,di,-1\n", "e.csv: line 3: an edge needs a weight"),
        (PEOPLE + "ed,adult,East,S,3\n", None, 'p.csv, line 6: the place "East" is elsewhere "east"'),
        (PEOPLE, "i,j\nann,bob\n#REF!,cy\n", 'e.csv, line 3: unknown id "#REF!"'),
        (PEOPLE, "i,j\nann,bob\ncy\n", "e.csv: line 3: an edge needs two people"),
    ],
)
def test_a_bad_file_is_named_with_its_row(write, people, edges, words):
    layers = [{"name": "x", "file": write("e.csv", edges)}] if edges else []
    with pytest.raises(ode.InputError, match=words), quietly():
        listed(write("p.csv", people), layers=layers, groups=AGES)


@pytest.mark.parametrize(
    ("layers", "words"),
    [
        ([layer("x", "clique", size=3)], 'layer "x", key "kind"'),
        ([layer("x", "cliques")], 'just one of "sizes", "size" and "column"'),
        ([layer("x", "cliques", size=2.5)], '"size" is 2.5, and must be a whole number'),
        ([layer("x", "cliques", size=2e6)], "over the limit of 1e"),
        ([layer("x", "cliques", size=300, groups="child")], "a size of 300 cannot be met.* 250 members"),
        ([layer("x", "cliques", sizes=[0.5, 0.4])], "must add up to 1, not 0.9"),
        (
            [layer("x", "cliques", size=2, first="child")],
            "each of 500 cliques needs someone from child, who number 250",
        ),
        ([layer("x", "cliques", size=2, first="child", groups="adult")], 'not among its "groups"'),
        ([layer("x", "cliques", column="home")], r"needs \[people\]"),
        ([layer("x", "random", mean_degree=3, size=2)], 'does not use "size"'),
        ([layer("x", "random", mean_degree=999)], "must be below the number of other people"),
        ([layer("x", "small_world", mean_degree=3)], "needs an even"),
        ([layer("x", "degrees", degrees=[*[0] * 1000, 1])], "a degree of 1,000 cannot be met"),
        ([layer("x", "partners", mean_degree=1, duration=9, most=1)], 'must be below "most"'),
        ([layer("x", "partners", mean_degree=1, duration=0)], '"duration" is 0'),
        ([layer("x", "timed")], 'needs a "file"'),
        ([layer("x", "timed", edges="0 1 90000\n", repeat=1)], 'cannot "repeat" every 1 days'),
        ([layer("x", "mixed", groups="teen")], 'layer "x": unknown group "teen"'),
        ([layer("x", "mixed", weight=-1)], 'layer "x": its weight "-1.0" is negative'),
        ([layer("x", "mixed", weight="I / 100")], 'cannot use "I"'),
        ([layer("x", "mixed", contacts=[[1]])], "wrong shape"),
        ([layer("x", "mixed")] * 2, 'two layers are called "x"'),
        ([layer(str(n), "mixed") for n in range(51)], "over the limit of 50"),
    ],
)
def test_a_bad_layer_is_named(layers, words):
    with pytest.raises(ode.InputError, match=words):
        sir(population=1000, groups=AGES, layers=layers)


def test_a_shape_cannot_change_during_a_run():
    with pytest.raises(ode.InputError, match="is read once"):
        ode.load("town").replace(changes=[{"day": 5, "set": {"class_size": 10}}])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"groups": AGES | {"contacts": [[1, 3], [1, 3]]}}, "have no effect. They are for mixed layers"),
        ({"places": {"grid": {"rows": 2, "columns": 2, "travel": 0.1}}}, "travel and density have no effect"),
        ({"mixing": ["S", "I"]}, '"mixing" changes no rate of contact'),
        ({"people": {"table": "id,compartment\n1,S\n2,I\n"}}, r"\[initial\] is left out"),
        (
            {"people": {"table": "id,group\n1,child\n2,adult\n"}, "groups": AGES},
            '"shares" of .groups. are left out',
        ),
    ],
)
def test_a_setting_that_does_nothing_is_warned_of(keys, words):
    with pytest.warns(ode.InputWarning, match=words):
        sir(population=2 if "people" in keys else 100, layers=[layer("x", "cliques", size=2)], **keys)


def test_offspring_are_withheld_where_nobody_is_the_infector():
    scenario = model(
        "S I R", [flow("S", "I", "0.6 * I / population"), flow("I", "R", 0.2)], initial={"I": 20}
    )
    history = abm.follow(scenario, seed=1)
    with pytest.warns(ode.InputWarning, match="withheld"):
        assert history.cases["offspring"].isna().all()
    assert history.rt()[["measured", "cohort"]].isna().all(axis=None)
    with pytest.raises(ode.InputError, match="nobody is the infector"):
        history.offspring_distribution()


def test_results_by_layer_are_saved_and_read_again(cli):
    assert cli("run", "town", "--population", 2000, "--days", 20, "--replicates", 2, "--out", "out")[0] == 0
    saved = ode.read_result("out")
    assert list(saved.by("layer").columns) == ["day", "layer", "variable", "mean", "sd"]
    assert totals_by_layer(saved).sum() == pytest.approx(saved.mean["infection"].sum())


STEPS = "".join(f"{k} {k % 7} {7 + k % 5}\n" for k in range(1, 150))
TIMES_LAST = "".join(f"{k % 7} {7 + k % 5} {500 * k}\n" for k in range(150))


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("name,friend\nann,bob\nbob,cy\n", "edges", "line 1 is read as an edge"),
        ("i,j,minutes\nann,bob,5\nbob,cy,7\n", "edges", "its third column is left out"),
        (STEPS, "timed", "all its records are in the first 149 seconds"),
    ],
)
def test_an_edge_file_that_may_be_misread_is_warned_of(write, text, kind, words):
    with pytest.warns(ode.InputWarning, match=words):
        sir(population=None, initial={"I": 1}, layers=[layer("x", kind, file=write("edges.csv", text))])


def test_times_in_the_last_column_are_not_taken_for_people(write):
    records = layer("x", "timed", file=write("records.txt", TIMES_LAST))
    with pytest.raises(ode.InputError, match="3 columns are unclear"):
        sir(population=None, initial={"I": 1}, layers=[records])
    assert sir(population=None, initial={"I": 1}, layers=[records | {"columns": "i j t"}]).population == 12


def test_named_columns_replace_a_header_above_numbers(write):
    scenario = listed({"file": write("people.csv", "person,state\n1,I\n2,NA\n"), "columns": "id compartment"})
    assert ode.solve(scenario).mean.loc[0, ["S", "I"]].tolist() == [1, 1]


def test_compartments_under_another_heading_are_warned_of(write):
    with pytest.warns(ode.InputWarning, match='"state" does not say who starts where'):
        listed({"file": write("people.csv", "id,state\n1,I\n2,S\n")})


def test_a_network_leaves_out_attributes_that_do_not_fit_and_layers_those_they_do_not_use():
    one, other = nx.path_graph(4), nx.cycle_graph(4)
    for graph, colour in ((one, "red"), (other, "blue")):
        nx.set_node_attributes(graph, colour, "colour")
    layers = [layer("one", "edges", graph=one), layer("other", "edges", graph=other)]
    assert sir(population=None, initial={"I": 1}, layers=layers).population == 4
    one.nodes[0]["group"] = "club"
    with pytest.warns(ode.InputWarning, match='"group" is left out'):
        assert sir(population=4, initial={"I": 1}, network=one).groups is None


def test_even_mixing_gives_no_contacts_to_those_in_no_clique():
    people = pd.DataFrame({"id": range(1000), "club": [k // 4 if k < 400 else None for k in range(1000)]})
    clubs = sir(population=None, people=people, layers=[layer("club", "cliques", column="club")])
    plain = ode.solve(sir(population=1000).with_parameters(beta=0.4 * clubs.parameters["beta"]))
    assert ode.solve(evenly_mixed(clubs)).final("R") == pytest.approx(plain.final("R"))
