"""People who come, go and move leave the layers as they were given."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest

import abm
import ode
from abm.ensembles.replicates import Job
from tests.helpers import BOUND, flow, model, run, score
from tests.layers import HOMES, layer, quietly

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
    assert sum(len(mates["work"][x]) not in (2, 5) for x in adults) <= 2  # one may be waiting in each place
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
