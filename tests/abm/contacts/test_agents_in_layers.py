"""What agents and their classes can do with layers."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest

import abm
import ode
from tests.helpers import BOUND, flow, model, run, score, share_score
from tests.layers import layer, totals_by_layer

TOWN = ode.load("town").replace(population=3000, days=30, initial={"I": 90})


def pairs_of_one_case(kind, people=8000):
    """Each of S meets a case at a rate of 0.1 in the layer `x`, and nobody else is infectious."""
    flows = [flow("S", "R", 0.1 * (2 if kind == "mixed" else 1), contact={"I": 1})]
    table = "id,pair,compartment\n" + "".join(f"{n},{n // 2},{'SI'[n % 2]}\n" for n in range(people))
    layers = [
        layer("x", kind, **({"column": "pair"} if kind == "cliques" else {})),
        layer("y", "mixed", weight=0),
    ]
    return model("S I R", flows, people, 5, people={"table": table}, layers=layers)


class ByStep(abm.Person):
    def step(self):
        self.contacts["x"] = 3 if self.state == "I" else 0.5


class ByStepAll(abm.Person):
    @classmethod
    def step_all(cls, people):
        people.contacts["x"] = np.where(people.in_state("I"), 3, 0.5)


class AsADict(abm.Person):
    def __init__(self, model):
        super().__init__(model)
        self.contacts = {"x": 1.5 if self.state == "I" else 1, "y": 9}


class ByClass(abm.Person):
    contacts = {"x": 1.5**0.5}


@pytest.mark.parametrize("kind", ["cliques", "mixed"])
@pytest.mark.parametrize("agents", [ByStep, ByStepAll, AsADict, ByClass])
def test_a_factor_on_contacts_acts_both_ways(kind, agents):
    result = abm.simulate(pairs_of_one_case(kind), agents=agents, replicates=1, seed=1, step=1)
    caught = result.final("R")[0]
    assert result.engine == "mesa"
    assert share_score(caught, 4000, 1 - np.exp(-0.75)) < BOUND < share_score(caught, 4000, 1 - np.exp(-0.6))


def test_a_multiplier_and_a_class_s_susceptibility_act_in_every_layer():
    frail = type("Frail", (abm.Person,), {"susceptibility": 3, "multipliers": {"S_to_R": 0.5}})
    for engine in ("mesa", "events"):
        caught = run(pairs_of_one_case("cliques"), engine, agents={frail: 0.5}).final("R")[0]
        assert share_score(caught, 4000, 1 - (np.exp(-0.75) + np.exp(-0.5)) / 2) < BOUND


def test_those_who_stay_home_are_infected_only_there():
    class Sheltering(abm.Person):
        contacts = dict.fromkeys(["school", "work", "community"], 0)

    history = abm.follow(TOWN, agents={Sheltering: 0.3}, seed=1)
    cases = history.line_list.dropna().join(history.people["class"], on="person")
    by_source = cases.drop(columns="class").join(history.people["class"], on="infector")
    for table in (cases, by_source):
        assert set(table.loc[table["class"] == "Sheltering", "layer"]) == {"home"}
        assert table.loc[table["class"] == "Person", "layer"].nunique() == 4


@pytest.mark.parametrize("engine", ["mesa", "events"])
def test_the_line_list_and_the_result_agree_by_layer(engine):
    history = abm.follow(TOWN, engine=engine, seed=1)
    by_layer = totals_by_layer(history.result)
    assert history.line_list["layer"].value_counts().to_dict() == by_layer.to_dict()
    assert history.cases["layer"].count() == by_layer.sum() == history.result.values("infection").sum()
    at_school = history.line_list[history.line_list["layer"] == "school"]
    assert set(history.people.loc[[*at_school["person"], *at_school["infector"]], "group"]) == {"child"}


def test_infectors_are_mates_in_the_layer_of_the_infection():
    town = abm.Model(TOWN.with_parameters(community=0, work=0, school=0), seed=1)
    town.result()
    infected = [person for person in town.agents if person.infector]
    assert len(infected) > 50
    assert all(person.infector in person.mates("home") for person in infected)


def test_a_newborn_has_their_class_at_once():
    immune = type("Immune", (abm.Person,), {"susceptibility": 0})
    flows = [flow("S", "I", 50, contact={"I": 1}), flow(None, "S", 30, name="birth")]
    scenario = model("S I", flows, 100, 5, initial={"I": 50}, layers=[layer("x", "random", mean_degree=6)])
    table = (
        run(scenario, "mesa", agents={immune: 0.5}, step=1)
        .by("class")
        .groupby(["class", "variable"])["mean"]
        .sum()
    )
    assert table["Immune", "S_to_I"] == 0 < 40 < min(table["Immune", "birth"], table["Person", "birth"])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_as_its_model_does(duplicate):
    keys = TOWN.to_dict()
    flows = [*keys["flows"], flow(None, "S", 20), flow("R", None, 0.1)]
    partners = layer("couple", "partners", mean_degree=0.5, duration=5)
    town = abm.Model(
        TOWN.replace(population=600, flows=flows, layers=[*keys["layers"], partners], days=12), seed=1
    )
    for _ in range(20):
        town.step()
    twin = duplicate(town)
    assert twin.result().runs.equals(town.result().runs)
    assert [x.infector and x.infector.id for x in twin.agents] == [
        x.infector and x.infector.id for x in town.agents
    ]


def test_a_class_keeps_its_own_meaning_of_the_new_names():
    class Older(abm.Person):
        contacts = {7: "phone"}
        mates = abm.Column(2)

        def __init__(self, model):
            super().__init__(model)
            self.id = f"p{self.unique_id}"

    class Listing(abm.Person):
        def __init__(self, model):
            super().__init__(model)
            self.contacts = [self.unique_id]

    for scenario in (TOWN, ode.load("sir").replace(population=1000)):
        town = abm.Model(scenario, seed=1, agents={Older: 0.5, Listing: 0.5})
        town.step()
        older, listing = (town.agents_by_type[kind][0] for kind in (Older, Listing))
        assert (older.contacts, older.mates, older.id) == ({7: "phone"}, 2, f"p{older.unique_id}")
        assert listing.contacts == [listing.unique_id]


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda x: x.mates("hom"), 'Did you mean "home"'),
        (lambda x: x.mates("community"), "is mixed"),
        (lambda x: x.contacts.update(wrok=1), 'unknown layer "wrok"'),
        (lambda x: setattr(x, "contacts", {"office": 0}), 'unknown layer "office"'),
        (lambda x: x.contacts.update(work=-1), r'contacts\["work"\] multiplies a rate'),
        (lambda x: x.model.transition_probabilities(), "there is no table"),
    ],
)
def test_mistakes_are_named(act, words):
    with pytest.raises(ode.InputError, match=words):
        act(abm.Model(TOWN, seed=1).agents[0])


def test_pairing_makes_closing_schools_cheap_to_measure():
    town = TOWN.replace(population=20_000, days=150, initial={"I": 200})
    closed = town.replace(changes=[{"day": 10, "set": {"school": 0}}])
    found = abm.contrast(town, {"closed": closed}, replicates=8, seed=1, workers=1)
    averted = found.table.set_index("outcome").loc["infections averted"]
    assert found.paired
    assert averted["low"] > 0.8 * averted["effect"] > 0
    before, after = (result.values("infection")[:, :11] for result in found.results.values())
    assert (before == after).all()
    table = found.results["closed"].by("layer")
    assert not table.loc[(table["layer"] == "school") & (table["day"] > 10), "mean"].any()


def test_removing_edges_from_a_layer_leaves_the_rest_as_they_were():
    whole = nx.Graph((2 * n, 2 * n + 1) for n in range(4000))
    half = nx.restricted_view(whole, [], list(whole.edges)[:2000])
    flows = [flow("S", "R", 0.2, contact={"I": 1})]
    layered, network = (
        [model("S I R", flows, 8000, 5, initial={"I": 4000}, **keys(graph)) for graph in (whole, half)]
        for keys in (lambda x: {"layers": [{"name": "x", "graph": x}]}, lambda x: {"network": x})
    )
    assert score(run(layered[1], "events", 8).final("R"), 1000 * (1 - np.exp(-1))) < BOUND
    with pytest.warns(ode.InputWarning, match="transmits 2 times as fast"):
        abm.contrast(*network, replicates=2, seed=1, workers=1)
