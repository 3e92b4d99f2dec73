import copy
import gc
import tracemalloc
import weakref

import mesa
import networkx as nx
import numpy as np
import pytest
from scipy import linalg

import abm
import ode
from tests.helpers import BOUND, flow, model, run, score, share_score, sir

GRID = {"grid": {"rows": 2, "columns": 3, "travel": 0.1}}


def test_it_is_an_ordinary_mesa_model():
    town = abm.Model(sir(population=1000), seed=1)
    for _ in range(40):
        town.step()
    assert isinstance(town, mesa.Model)
    assert all(isinstance(agent, mesa.Agent) for agent in town.agents)
    assert (len(town.agents), town.steps, town.day) == (1000, 40, 10)
    assert len(town.agents.select(lambda agent: agent.state == "I")) == town.count("I") > 10
    table = town.datacollector.get_model_vars_dataframe()
    assert table.columns.tolist() == ["day", "S", "I", "R"]
    assert table["I"][::4].tolist() == town.result().values("I")[0, :11].tolist()
    assert not town.running


def test_a_data_collector_of_the_users_own():
    town = abm.Model(sir(population=100), seed=1)
    collector = mesa.DataCollector(agent_reporters={"state": "state"})
    collector.collect(town)
    assert collector.get_agent_vars_dataframe()["state"].value_counts().to_dict() == {"S": 99, "I": 1}


def test_transition_probabilities_are_the_matrix_exponential():
    scenario = model("A B", [flow("A", "B", 0.4), flow("B", "A", 0.1), flow("B", None, 0.2)])
    exact = linalg.expm(0.25 * np.array([[-0.4, 0.4, 0], [0.1, -0.3, 0.2], [0, 0, 0]]))[:2]
    table = abm.Model(scenario, seed=1).transition_probabilities()
    assert table.columns.tolist() == ["A", "B", "(left)"]
    assert table.to_numpy() == pytest.approx(exact, abs=1e-5)


def test_births_and_departures_add_and_remove_agents():
    flows = [flow(None, "A", 30), flow("A", "B", 0.3), flow("B", None, 0.3)]
    town = abm.Model(model("A B", flows, 100, 20, places=GRID), seed=1)
    first = set(town.agents)
    while town.running:
        town.step()
        assert len(town.agents) == town.count("A") + town.count("B") == len(list(town.grid.agents))
    assert len(first & set(town.agents)) < 20 < len(town.agents)
    assert len(set(town.agents.get("unique_id"))) == len(town.agents)


def test_a_subclass_steps_once_a_step_and_changes_nobodys_fate():
    class Counting(abm.Person):
        calls = 0

        def step(self):
            self.calls += 1
            self.model.rng.random()

    scenario = sir(population=400, days=10)
    town = abm.Model(scenario, seed=1, agents={Counting: 0.25})
    assert town.result().runs.equals(abm.Model(scenario, seed=1).result().runs)
    assert town.agents_by_type[Counting].get("calls") == [40] * 100


def test_multipliers_act_on_the_rate_and_not_the_probability():
    class Frail(abm.Person):
        multipliers = {"A_to_B": 8}

    result = run(model("A B", [flow("A", "B", 0.2)], 20_000, 1), "mesa", step=1, agents={Frail: 0.5})
    frail, others = result.by("class").query("day == 1 and variable == 'A'")["mean"]
    assert share_score(frail, 10_000, np.exp(-1.6)) < BOUND < share_score(frail, 10_000, np.exp(-1.76))
    assert share_score(others, 10_000, np.exp(-0.2)) < BOUND


@pytest.mark.parametrize("attribute", ["susceptibility", "infectiousness"])
def test_doubling_a_multiplier_equals_doubling_beta(attribute):
    scenario = sir(population=10_000, initial={"I": 500}, days=10).with_parameters(beta=0.15)
    left = run(scenario, "mesa", 20, agents=type("Double", (abm.Person,), {attribute: 2})).final("S")
    same, faster = (ode.solve(scenario.with_parameters(beta=beta)).final("S")[0] for beta in (0.3, 0.33))
    assert score(left, same) < BOUND < score(left, faster)


def test_an_agent_can_take_a_flow_move_house_and_leave():
    town = abm.Model(sir(population=600, places=GRID).with_parameters(beta=0), seed=1)
    person, other = town.agents.select(lambda agent: agent.state == "S", at_most=2)
    person.move("infection")
    person.place = "r1c2"
    assert person in town.grid[1, 2].agents
    with pytest.raises(ode.InputError, match="does not leave I"):
        person.move("infection")
    with pytest.raises(ode.InputError, match="finite number"):
        person.susceptibility = -1
    other.remove()
    result = town.result()
    assert (result.values("infection").sum(), result.final("S")[0], other.state) == (1, 592, None)


def test_neighbours_on_a_network():
    town = abm.Model(sir(population=100, network=nx.star_graph(99)), seed=1)
    assert sorted(len(person.neighbours) for person in town.agents) == [1] * 99 + [99]


@pytest.mark.parametrize("network", [None, {"kind": "random", "mean_degree": 6}])
def test_a_copy_carries_on_as_the_original_does(network):
    town = abm.Model(sir(population=300, initial={"I": 30}, days=20, network=network), seed=1)
    for _ in range(20):
        town.step()
    assert copy.deepcopy(town).result().runs.equals(town.result().runs)


@pytest.mark.slow
def test_memory_stays_flat_over_200_runs():
    scenario, kept = sir(population=300, days=2), []
    gone = weakref.ref(abm.Model(scenario, seed=0))
    tracemalloc.start()
    for runs in (10, 200):
        run(scenario, "mesa", runs)
        gc.collect()
        kept.append(tracemalloc.get_traced_memory()[0])
    alive = abm.Model(scenario, seed=0)
    one_model = tracemalloc.get_traced_memory()[0] - kept[1]
    tracemalloc.stop()
    assert gone() is None
    assert kept[1] - kept[0] < 3 * one_model
    assert len(alive.agents) == 300


@pytest.mark.parametrize(
    ("name", "dead", "other"), [("siir", 5.8977, 4.898), ("siir-vaccine", 4.898, 5.8977)]
)
@pytest.mark.slow
def test_published_deaths(name, dead, other):
    shares = run(ode.load(name), "mesa", 12).final("R3") / 500
    assert score(shares, dead) < BOUND < score(shares, other)


def test_a_newcomer_can_choose_its_own_state():
    class Immune(abm.Person):
        def __init__(self, model):
            super().__init__(model)
            self.state = "B"

    result = abm.Model(model("A B", [flow(None, "A", 20)], 10), seed=1, agents=Immune).result()
    assert (result.final("A")[0], result.final("B")[0]) == (0, 10 + result.values("outside_to_A").sum())


def test_an_undeclared_class_is_not_counted_as_another():
    town = abm.Model(
        sir(population=100), seed=1, agents={type(name, (abm.Person,), {}): 0.5 for name in "AB"}
    )
    with pytest.raises(ode.InputError, match="add Person: 0 to agents"):
        abm.Person(town)


@pytest.mark.slow
def test_people_who_both_catch_and_spread_more_match_their_groups():
    class Busy(abm.Person):
        susceptibility = infectiousness = 3

    scenario = sir(population=30_000, initial={"I": 1500}, days=5)
    groups = {"names": ["busy", "rest"], "shares": [0.2, 0.8], "parameters": {"k": [3, 1]}}
    flows = [flow("S", "I", "beta * k", contact={"I": "k"}), flow("I", "R", "gamma")]
    left = run(scenario, "mesa", 30, agents={Busy: 0.2}).final("S")
    same, slower = (
        ode.solve(scenario.replace(groups=groups, flows=flows).with_parameters(beta=b)) for b in (0.3, 0.27)
    )
    assert score(left, same.final("S")[0]) < BOUND < score(left, slower.final("S")[0])


def test_class_attributes_are_honoured_or_questioned():
    class Immune(abm.Person):
        state = "R"

    class Hasty(abm.Person):
        def __init__(self, model):
            self.susceptibility = 0
            super().__init__(model)

    immune = abm.Model(sir(population=100), agents=Immune)
    assert (immune.count("I"), immune.count("R")) == (1, 99)
    with pytest.raises(ode.InputError, match="must first call"):
        abm.Model(sir(population=100), agents=Hasty)
    with pytest.warns(ode.InputWarning, match="Did you mean susceptibility"):
        type("Misspelt", (abm.Person,), {"susceptability": 0})


def test_a_class_can_join_a_group():
    class Old(abm.Person):
        group = "old"

    groups = {"names": ["young", "old"], "shares": [0.8, 0.2], "parameters": {"r": [9, 0]}}
    with pytest.warns(ode.InputWarning, match='"old" has 100.00% of the people, and not 20.00%'):
        result = abm.Model(model("A B", [flow("A", "B", "r")], groups=groups), agents=Old).result()
    assert result.by("group").query("day == 10 and variable == 'A'")["mean"].tolist() == [0, 1000]


def test_a_move_at_the_start_is_counted_once():
    class Eager(abm.Person):
        def __init__(self, model):
            super().__init__(model)
            self.move("A_to_B")

    result = abm.Model(model("A B", [flow("A", "B", 0)]), agents={Eager: 0.3}).result()
    assert result.by("class").query("variable == 'A_to_B'")["mean"].sum() == 300
