"""People who come, go and move leave the layers as they were given."""

import copy
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.ensembles.replicates import Job
from ode.scenario.scenario import tables_of
from ode.tables.notes import hosts_and_vectors
from tests.helpers import BOUND, flow, model, run, score, share_score
from tests.layers import HOMES, drawn, layer, quietly

LAYERS = [
    layer("home", "cliques", sizes=HOMES, first="adult"),
    layer("school", "cliques", size=12, groups="child"),
    layer("work", "degrees", degrees=[0, 0, 0.5, 0, 0, 0.5], groups="adult"),
    layer("friends", "small_world", mean_degree=4),
    layer("couple", "partners", mean_degree=0.6, duration=20, most=1, groups="adult"),
    layer("community", "mixed"),
]


def busy_town(births, deaths, people=2000, layers=LAYERS):
    flows = [
        flow("S", "I", 0.05, contact={"I": 1}),
        flow("I", "S", 0.1),
        flow(None, "S", births, per=["S", "I"], groups=["child"], name="birth"),
        *(flow(name, None, deaths) for name in "SI"),
    ]
    moves = [
        {"from": "child", "to": "adult", "rate": 0.15},
        {"from": ["east", "west"], "to": ["west", "east"], "rate": 0.02},
    ]
    groups = {"names": ["child", "adult"], "shares": [0.25, 0.75]}
    places = {"names": ["east", "west"], "shares": [0.5, 0.5]}
    return model(
        "S I", flows, people, 40, initial={"I": 50}, groups=groups, places=places, moves=moves, layers=layers
    )


@pytest.mark.parametrize(("births", "deaths"), [(0.05, 0.05), (0.05, 0.02), (0.03, 0.05)])
def test_sizes_and_degrees_stay_as_given(births, deaths):
    town = abm.Model(busy_town(births, deaths), seed=1, step=1)
    result, people = town.result(), list(town.agents)
    assert result.values("birth").sum() > 1500
    assert len(people) == result.final("S") + result.final("I") == len({person.id for person in people})
    mates = {each["name"]: {x: set(x.mates(each["name"])) for x in people} for each in LAYERS[:-1]}
    for own in mates.values():
        assert all(x in own[y] and x.place == y.place for x in people for y in own[x])
    homes = {frozenset([x, *others]) for x, others in mates["home"].items()}
    assert sum(map(len, homes)) == len(people)
    assert np.bincount(list(map(len, homes)))[1:] / len(homes) == pytest.approx(
        HOMES, abs=BOUND * 0.5 / len(homes) ** 0.5
    )
    assert all(any(x.group == "adult" for x in home) for home in homes)
    children, adults = ([x for x in people if x.group == group] for group in ("child", "adult"))
    assert sum(len(mates["school"][x]) != 11 for x in children) < 2 * 12  # the last class of each place
    assert not any(mates["school"][x] for x in adults)
    assert not any(mates["work"][x] or mates["couple"][x] for x in children)
    # In each place, an odd end of an edge may be left over on day 0, and another may be waiting now.
    assert sum(len(mates["work"][x]) not in (2, 5) for x in adults) <= 2 * 2
    assert score([len(mates["work"][x]) for x in adults], 3.5) < BOUND
    assert score([len(own) for own in mates["friends"].values()], 4) < BOUND
    assert np.mean([len(mates["couple"][x]) for x in adults]) == pytest.approx(0.6, abs=4 / len(adults))


def test_a_newborn_joins_their_parent_s_home():
    """Only those in P have children, so a newborn has at least one of them at home."""
    flows = [flow(None, "B", 0.05, per=["P"]), flow("S", "B", 0, contact={"B": 1})]
    homes = [layer("home", "cliques", sizes=HOMES)]
    at_home = []

    class Noting(abm.Person):
        def __init__(self, model):
            super().__init__(model)
            if self.state == "B":
                at_home.append("P" in self.mates("home").get("state"))

    abm.Model(
        model("S P B", flows, 2000, 40, initial={"P": 50}, layers=homes), seed=1, agents=Noting
    ).result()
    assert len(at_home) > 50
    assert all(at_home)


@pytest.mark.parametrize("name", ["events", "mesa"])
def test_one_clique_of_everyone_is_even_mixing_however_people_change(name):
    spread = {"susceptibility": {"cv": 1}, "infectiousness": {"cv": 1}}
    flows = [flow("S", "I", 0.6, contact={"I": 1}), flow("I", "R", 0.2), flow(None, "S", 15)]
    flows += [flow(state, None, 0.05) for state in "SIR"]
    even = model("S I R", flows, 300, 30, initial={"I": 30}, individuals=spread)
    with quietly():
        clique = even.replace(layers=[layer("all", "cliques", sizes=[1e-9, *[0] * 998, 1 - 1e-9])])
    cases = run(clique, name, 40, **({"step": 1} if name == "mesa" else {})).values("S_to_I").sum(axis=1)
    same, faster = (
        run(even.replace(flows=[flows[0] | {"rate": rate}, *flows[1:]]), "events", 40, 2)
        .values("S_to_I")
        .sum(axis=1)
        for rate in (0.6, 0.8)
    )
    assert score(cases - same, 0) < BOUND < score(cases - faster, 0)


def test_a_newcomer_takes_over_the_edges_of_someone_who_has_left():
    flows = [flow("S", "I", 0, contact={"I": 1}), flow("S", None, 0.1), flow(None, "S", 40)]
    with pytest.warns(ode.InputWarning, match="a newcomer takes over the contacts"):
        scenario = model("S I", flows, 400, 30, layers=[{"name": "ring", "graph": nx.cycle_graph(400)}])
    town = abm.Model(scenario, seed=1)
    town.result()
    found = Counter(len(person.mates("ring")) for person in town.agents if person.id >= 400)
    assert found[2] > 0.6 * found.total() > 200


def test_people_whom_code_adds_moves_or_removes_join_and_leave():
    flows, homes = [flow("S", "I", 0.1, contact={"I": 1})], layer("home", "cliques", size=4)
    places = {"names": ["east", "west"], "shares": [0.5, 0.5]}
    town = abm.Model(model("S I", flows, 80, places=places, layers=[homes]), seed=1)
    for person in town.agents.select(lambda x: x.place == "east", at_most=8):
        person.place = "west"
    for person in town.agents.select(lambda x: x.place == "west", at_most=4):
        person.remove()
    abm.Person.create_agents(town, 100)
    town.step()
    assert {
        (len(x.mates("home")), len(set(x.mates("home").get("place")) | {x.place})) for x in town.agents
    } == {(3, 1)}


def test_rows_are_reused_and_people_keep_their_numbers():
    with quietly():
        scenario = busy_town(0.2, 0.2, 500)
    engine = (job := Job(scenario, "events", 1, 4)).individuals(0)
    job.drive(engine, 0)
    history = abm.follow(scenario, seed=1)
    moves = history.line_list
    born = moves.loc[moves["flow"] == "birth", "person"]
    assert born.tolist() == list(range(500, len(history.people)))
    assert len(engine._population) < 1000 < len(born)
    assert (
        history.people["compartment"].value_counts().to_dict()
        == history.result.mean.iloc[-1][["S", "I"]].to_dict()
    )
    assert not moves[moves["flow"].isin(["S_to_outside", "I_to_outside"])]["person"].duplicated().any()


def villages(*flows):
    people = pd.DataFrame({"id": range(2000), "village": np.arange(2000) // 200})
    people["compartment"] = np.where(people["id"] < 10, "I", "S")
    flows = [flow("S", "I", 0.5, contact={"I": 1}, name="infection"), flow("I", None, 0.2), *flows]
    layers = [layer("village", "cliques", column="village")]
    return model("S I", flows, 2000, 60, people=people, layers=layers)


@pytest.mark.parametrize("engine", ["events", "mesa"])
def test_a_table_s_cliques_stay_apart_if_nobody_can_join(engine):
    cases = abm.follow(villages(), seed=1, engine=engine).line_list
    assert len(cases) > 100
    assert cases["person"].max() < 200


def test_cliques_that_are_refilled_are_said_to_leak():
    with pytest.warns(ode.InputWarning, match="moved between its cliques, and can carry infection"):
        villages(flow(None, "S", 1))
    with pytest.warns(ode.InputWarning, match="moved between its cliques"):
        busy_town(0.01, 0.01, layers=[layer("village", "cliques", size=200)])


@pytest.mark.parametrize("engine", ["events", "mesa"])
def test_those_whom_a_pulse_moves_sit_with_anyone(engine):
    """All of S and then all of I start school in pairs, so a source's mate is in S half the time."""
    flows = [flow("S", "E", 50, contact={"I": 1}, name="infection")]
    scenario = model(
        "S E I",
        flows,
        4000,
        3,
        initial={"I": 2000},
        groups={"names": ["infant", "pupil"], "shares": [1, 0]},
        moves=[{"from": "infant", "to": "pupil", "share": 1, "day": 1}],
        layers=[layer("desk", "cliques", size=2, groups="pupil")],
    )
    assert score(run(scenario, engine, 30).final("E"), 2000 * 2000 / 3999) < BOUND


def test_tracing_that_finds_nobody_leaves_newcomers_their_edges():
    flows = [flow("S", "I", 0.1, contact={"I": 1}, name="infection"), flow("I", "Q", 0.1, name="found")]
    flows += [flow(None, "S", 50), *(flow(name, None, 0.1) for name in "SIQ")]
    keys = {"initial": {"I": 50}, "layers": [layer("x", "edges", graph=nx.random_regular_graph(6, 500, 1))]}
    tracing = {"on": "found", "flows": ["found"], "coverage": 1e-9}
    with quietly():
        plain = model("S I Q", flows, 500, 40, **keys)
        runs = [run(plain, "events", 20, 1), run(plain.replace(tracing=tracing), "events", 20, 2)]
    untraced, traced = (each.values("infection").sum(axis=1) for each in runs)
    assert score(untraced - traced, 0) < BOUND


def test_vectors_are_in_a_layer_only_if_their_flows_act_there():
    scenario = ode.load("vector-borne")
    layers = [layer("home", "cliques", size=4), layer("bites", "mixed")]
    with pytest.warns(ode.InputWarning, match='"home" holds the vectors'):
        scenario.replace(layers=layers)
    flows = [x | {"layers": ["bites"]} if "contact" in x else x for x in scenario.to_dict()["flows"]]
    flows.append(flow("Sh", "Ih", 0.1, contact={"Ih": 1}, layers=["home"], name="at_home"))
    homes = drawn(scenario.replace(layers=layers, flows=flows))
    assert (homes.lists.ranges[:, 0, 1] > 0).sum() == hosts_and_vectors(tables_of(scenario))[0]


def test_copies_of_a_half_run_model_end_other_partnerships():
    couples = [layer("couple", "partners", mean_degree=0.6, duration=5, most=1)]
    town = abm.Model(model("S I", [flow("S", "I", 0.1, contact={"I": 1})], layers=couples), seed=1, step=1)
    kept = []
    for seed in (2, 3):
        twin = copy.deepcopy(town)
        twin.reset_rng(seed)
        before = {x: set(x.mates("couple")) for x in twin.agents}
        twin.step()
        kept.append({x.id for x, own in before.items() if own and own == set(x.mates("couple"))})
    assert kept[0] != kept[1]
    assert share_score(len(kept[0]) / 2, 300, np.exp(-1 / 5)) < BOUND
