"""What agents know of their own past, and the line lists of Mesa runs."""

import copy
import math
import pickle
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import abm
import ode
from abm.agents import histories
from tests.cautious import AllAtOnce
from tests.helpers import BOUND, flow, model, run, score, share_score, sir, town, with_flows
from tests.properties.generator import draw

OPEN = with_flows(
    sir(population=400, days=40, initial={"I": 40}),
    flow(None, "S", 20),
    flow("I", None, 0.1),
    flow("R", None, 0.2),
)


def infectors(town):
    return {person.unique_id: person.infector and person.infector.unique_id for person in town.agents}


def finished(scenario, **options):
    town = abm.Model(scenario, seed=1, **options)
    town.run_model()
    return town


def check_story(history):
    """The line list agrees with the counts, and each infector was a source at the time."""
    scenario, lines, totals = history.result.scenario, history.line_list, history.result.mean
    names = list(scenario.compartments)
    assert history.people["compartment"].value_counts()[names].tolist() == totals[names].iloc[-1].tolist()
    moves = totals[[each.name for each in scenario.transfers]].sum()
    assert lines["flow"].value_counts().to_dict() == moves.to_dict()
    assert lines["time"].is_monotonic_increasing
    assert nx.is_branching(history.tree()) or history.cases.empty
    flows, where = {each.name: each for each in scenario.flows}, {}
    for line in lines[lines["flow"].isin(flows)].itertuples():
        taken = flows[line.flow]
        assert where.get(line.person, taken.source) == taken.source
        assert pd.isna(line.infector) or line.infector not in where or where[line.infector] in taken.contact
        where[line.person] = taken.target


@pytest.mark.filterwarnings("ignore::ode.InputWarning")
@pytest.mark.scenarios(12)
@pytest.mark.slow
def test_the_line_list_tells_the_same_story_as_the_counts(seed):
    scenario = draw(seed).scenario(days=10, initial={"I": 40})
    history = abm.follow(scenario, seed=seed, replicate=1, engine="mesa")
    check_story(history)
    assert history.result.values("I").tolist() == run(scenario, "mesa", 2, seed).values("I")[1:].tolist()


@pytest.mark.parametrize("keys", [{}, {"individuals": {"infectiousness": {"cv": 1}}, "stages": {"I": 2}}])
def test_with_behaviour_births_and_deaths_every_infection_has_an_infector(keys):
    history = abm.follow(OPEN.replace(**keys), seed=1, agents={AllAtOnce: 0.3})
    check_story(history)
    infections = history.line_list.query("flow == 'infection'")
    assert (history.result.engine, infections["infector"].notna().all(), len(infections) > 50) == (
        "mesa",
        1,
        1,
    )
    assert len(history.people) == 400 + history.result.mean["outside_to_S"].sum()
    assert set(history.people["class"]) == {"AllAtOnce", "Person"}
    assert history.rt()["theory"].isna().all()


def test_on_a_network_the_infector_is_a_neighbour():
    scenario = sir(population=500, days=20, network={"kind": "random", "mean_degree": 5})
    infected = finished(scenario).agents.select(lambda person: person.infector)
    assert len(infected) > 20
    assert all(person.infector in person.neighbours for person in infected)
    check_story(abm.follow(scenario, seed=1, engine="mesa"))


def test_a_lone_source_who_recovers_within_the_step_is_still_the_infector():
    flows = [flow("S", "X", 0.1, contact={"I": 1}), flow("I", "R", 0.1)]
    scenario = model("S I R X", flows, 20, 60, initial={"I": 1}, infected=["I", "X"])
    town = abm.Model(scenario, seed=1)
    log, states = town._individuals.log, town._individuals.people.state
    rows = np.flatnonzero(states == 1)[0], np.flatnonzero(states == 0)[0]
    log.reserve(2).entries[:2] = [
        (0.1, rows[0], 0, -1, 1, 2, -1),
        (0.2, rows[1], 0, histories.TO_BE_DRAWN, 0, 3, 0),
    ]
    log.size[0] = 2
    log.now = 0.25
    source, case = (town._registry.agents[row] for row in rows)
    assert (case.infector, case.days_in_state > source.days_in_state) == (source, True)


@pytest.mark.slow
@pytest.mark.parametrize("stages", [1, 3])
def test_generation_intervals_and_offspring_match_those_of_events(stages):
    scenario = sir(population=20_000, initial={"I": 400}, days=120, stages={"I": stages})

    def measures(engine, seed):
        cases = abm.follow(scenario, seed=seed, engine=engine).cases
        gaps, early = cases["generation_interval"], cases["offspring"][cases["time"] < 10]
        return gaps.mean(), gaps.std(), (gaps < 1).mean(), early.mean(), cases["offspring"].var()

    ours, exact = (np.array([measures(engine, x) for x in range(24)]) for engine in ("mesa", "events"))
    error = np.sqrt((ours.var(axis=0, ddof=1) + exact.var(axis=0, ddof=1)) / 24)
    assert (abs(ours.mean(axis=0) - exact.mean(axis=0)) < BOUND * error).all()
    assert (BOUND * error < 0.1 * exact.mean(axis=0)).all()


def test_the_first_cases_have_r0_offspring_at_exponential_intervals():
    flows = [flow("S", "X", 0.3, contact={"I": 1}), flow("I", "R", 0.1), flow("X", "S", 4)]
    scenario = model("S I R X", flows, 30_000, 100, initial={"I": 3000}, infected=["I", "X"], mixing=["S"])
    cases = abm.follow(scenario, seed=1, engine="mesa", step=1).cases
    assert score(cases["offspring"][:3000], 3) < BOUND < score(cases["offspring"][:3000], 3.6)
    assert score(cases["offspring"][:3000] == 0, 1 / 4) < BOUND
    assert abs(cases["generation_interval"].mean() - 10) < BOUND * 10 * math.sqrt(7 / 9000)


def test_a_source_is_drawn_by_its_part_in_the_hazard():
    """The sources never change, so each cell's, state's and class's part is known exactly."""
    loud = type("Loud", (abm.Person,), {"infectiousness": 3})
    shape = town().to_dict()
    keys = {"groups": {**shape["groups"], "parameters": {"w": [1, 2]}}, "places": shape["places"]}
    flows = [flow("S", "X", 0.2, contact={"A": "w", "B": 0.5})]
    scenario = model(
        "S A B X", flows, 40_000, 4, initial={"A": 4000, "B": 4000}, infected=["A", "B", "X"], **keys
    )
    people = list(finished(scenario, agents={loud: 0.25}).agents)
    groups, places = (keys[x]["names"] for x in ("groups", "places"))
    travel, density = np.array([[0.9, 0.1], [0.05, 0.95]]), np.array([3, 0.7])
    present = np.outer([0.8, 0.2], np.array([0.1, 0.9]) @ travel)

    def kind(person):
        return groups.index(person.group), places.index(person.place), person.state, person.infectiousness

    sources = Counter(kind(x) for x in people if x.state in "AB")
    for group, place in np.ndindex(2, 2):
        drawn = Counter(kind(x.infector) for x in people if kind(x)[:3] == (group, place, "X"))
        met = (
            np.array(keys["groups"]["contacts"][group])[:, None]
            * (travel[place] * density / present)
            @ travel.T
        )
        parts = {
            (g, p, state, own): n * own * (g + 1 if state == "A" else 0.5) * met[g, p]
            for (g, p, state, own), n in sources.items()
        }
        for key, part in parts.items():
            expected = drawn.total() * part / sum(parts.values())
            assert abs(drawn[key] - expected) < BOUND * math.sqrt(expected) + 2


def test_infectiousness_counts_as_it_was_at_the_time():
    class Shift(abm.Person):
        early = abm.Column(lambda rng, size: rng.random(size) < 0.5)

        @classmethod
        def step_all(cls, people):
            people.infectiousness = people.early == (people.model.day < 3)

    town = finished(
        model(
            "S I X", [flow("S", "X", 1, contact={"I": 1})], 600, 6, initial={"I": 100}, infected=["I", "X"]
        ),
        agents=Shift,
    )
    cases = town.agents.select(lambda person: person.state == "X")
    assert {(person.days_in_state > 3, person.infector.early) for person in cases} == {(1, 1), (0, 0)}


def test_weights_count_as_they_were_at_the_time():
    flows = [flow("S", "X", 1, contact={"A": "w", "B": "1 - w"})]
    keys = {"parameters": {"w": 1}, "changes": [{"day": 3, "set": {"w": 0}}], "initial": {"A": 90, "B": 90}}
    town = finished(model("S A B X", flows, 600, 6, infected=["A", "B", "X"], **keys))
    cases = town.agents.select(lambda person: person.state == "X")
    assert {(person.days_in_state > 3, person.infector.state) for person in cases} == {(1, "A"), (0, "B")}


def test_asking_changes_neither_the_run_nor_the_answer():
    asked = abm.Model(OPEN, seed=1)
    while asked.running:
        asked.step()
        infectors(asked)
    left_alone = finished(OPEN)
    assert infectors(asked) == infectors(left_alone)
    assert asked.agents.get("days_in_state") == left_alone.agents.get("days_in_state")
    assert asked.result().runs.equals(left_alone.result().runs)


def test_a_run_that_asks_nothing_draws_no_infector_and_its_log_stays_bounded(monkeypatch):
    monkeypatch.setattr(histories, "with_infectors", None)
    assert run(sir(population=500), "mesa", agents={AllAtOnce: 0.5}).values("infection").sum() > 50
    monkeypatch.undo()
    monkeypatch.setattr(histories, "_LONGEST_LOG", 100)
    town = finished(model("A B", [flow("A", "B", 1), flow("B", "A", 1)], 100, 50))
    assert len(town._individuals.log) < 1000


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda town: pickle.loads(pickle.dumps(town))])
def test_a_copy_has_the_same_past_however_long_its_chains(duplicate):
    flows = [flow(None, "S", 40), flow("S", "I", 6, contact={"I": 1}), flow("I", None, 2)]
    town = abm.Model(model("S I", flows, 200, 400, initial={"I": 60}, mixing=["S"]), seed=1, step=1)
    while town.day < 120:
        town.step()
    twin = duplicate(town)
    assert infectors(twin) == infectors(town)
    person, generations = next(x for x in twin.agents if x.infector), 0
    while person := person.infector:
        generations += person.model is twin
    assert generations > 200


def test_days_in_state():
    scenario = town(population=3000, initial={"I1": 300}, stages={"I1": 3})
    scenario = scenario.replace(
        days=12, changes=None, moves=[{"from": "centre", "to": "suburbs", "rate": 0.2}]
    )
    people = abm.Model(scenario, seed=1)
    states, since = people.agents.get("state"), np.zeros(3000)
    assert set(people.agents.get("days_in_state")) == {0}
    while people.running:
        people.step()
        before, states = states, people.agents.get("state")
        since[np.not_equal(before, states)] = people.day
        late = np.array(people.agents.get("days_in_state")) - (people.day - since)
        assert ((late >= 0) & (late <= 0.25) & ((late == 0) == (since == 0))).all()
    assert score(late[since > 0], 0.125) < BOUND
    person = next(x for x in people.agents if x.infector)
    person.state = "S"
    assert (person.days_in_state, person.infector is None) == (0, False)
    person.state = "I1"
    assert person.infector is None


def profile(days):
    return days / 4 * np.exp(1 - days / 4)


@pytest.mark.slow
@pytest.mark.parametrize(("step", "ahead"), [(0.25, 0.125), (0.02, 0)])
def test_infectiousness_by_days_in_state_gives_the_final_size(step, ahead):
    class Shedding(abm.Person):
        @classmethod
        def step_all(cls, people):
            people.infectiousness = profile(np.where(people.in_state("I"), people.days_in_state + ahead, 0))

    def escaped(beta):
        r0 = beta * integrate.quad(lambda days: profile(days) * math.exp(-0.1 * days), 0, 200)[0]
        return optimize.brentq(lambda s: s - 0.98 * math.exp(-r0 * (1 - s)), 0, 0.98)

    scenario = sir(population=10_000, initial={"I": 200}, days=90).with_parameters(beta=0.4)
    left = run(scenario, "mesa", 20 if ahead else 6, agents=Shedding, step=step).final("S") / 10_000
    assert score(left, escaped(0.4)) < BOUND < score(left, escaped(0.44))


def test_on_move_hears_each_flow_once_in_order_after_the_step():
    heard = []

    class Diarist(abm.Person):
        def on_move(self, flow):
            heard.append((self, flow, self.model.day, self.group, self.infector))

    doses = flow("S", "R", daily=3, name="dose"), flow("R", "S", share=0.5, day=2.5)
    scenario = with_flows(OPEN.with_parameters(beta=2, gamma=2), *doses, days=10)
    town = abm.Model(scenario, seed=1, agents=Diarist)
    first = dict(zip(town.agents, town.agents.get("state"), strict=True))
    totals, flows = town.result().mean, {each.name: each for each in scenario.flows}
    for name in flows:
        days = [math.ceil(day) for _, taken, day, *_ in heard if taken == name]
        assert np.bincount(days, minlength=11).tolist() == totals[name].tolist()
    for person, name, *_, infector in heard:
        assert (first.get(person), name != "infection" or infector is not None) == (flows[name].source, True)
        first[person] = flows[name].target
    assert first == {person: person.state for person in first}
    assert len(town.agents) == totals.iloc[-1, :3].sum()
    assert max(Counter((person, day) for person, _, day, *_ in heard).values()) > 1


def test_on_move_can_act():
    class Dutiful(abm.Person):
        def on_move(self, flow):
            if flow == "infection" and self.state == "I":
                self.move("recovery")

    class Restless(abm.Person):
        def on_move(self, flow):
            self.move("B_to_A" if self.state == "B" else "A_to_B")

    scenario = sir(population=1000, initial={"I": 100}, days=5).with_parameters(gamma=0)
    history = abm.follow(scenario, seed=1, agents=Dutiful)
    check_story(history)
    totals = history.result.mean
    assert ((totals["I"] == 100).all(), totals["recovery"].equals(totals["infection"])) == (True, True)
    assert share_score(totals["S"][5], 900, math.exp(-0.15)) < BOUND
    with pytest.raises(ode.InputError, match="answers each move with another"):
        run(model("A B", [flow("A", "B", 1), flow("B", "A", 0)], 9), "mesa", agents=Restless)
    with pytest.raises(ode.InputError, match="Dutiful has an on_move"):
        run(scenario, "events", agents=Dutiful)


def test_a_class_keeps_its_own_meaning_for_the_new_names():
    class Late:
        infector = "unknown"

    class Mine(abm.Person, Late):
        days_in_state, on_move = abm.Column(7.0), True

        @classmethod
        def step_all(cls, people):
            people.days_in_state += 1

    class Counting(abm.Person):
        def __init__(self, model):
            super().__init__(model)
            self.days_in_state, self.infector, self._infector = -1, "me", 5

    town = finished(sir(population=200, days=10), agents={Mine: 0.5, Counting: 0.5})
    assert set(map(tuple, town.agents.get(["days_in_state", "infector"]))) == {(47, "unknown"), (-1, "me")}
    assert set(town.agents_by_type[Counting].get("_infector")) == {5}
    with pytest.warns(ode.InputWarning, match="does not call Walker.on_move"):
        finished(
            sir(population=200), agents=type("Walker", (abm.Person,), {"on_move": lambda self, cell: 1 / 0})
        )


@pytest.mark.parametrize("engine", [None, "mesa"])
def test_follow_takes_fixed_classes_and_refuses_what_has_no_people(engine):
    frail, scenario = type("Frail", (abm.Person,), {"susceptibility": 2}), town(population=5000, days=60)
    history = abm.follow(scenario, seed=1, agents={frail: 0.2}, engine=engine, line_list=False)
    assert (history.result.engine, list(history.people)) == (
        engine or "events",
        ["compartment", "group", "place", "class"],
    )
    for kind in ("group", "place", "class"):
        left = history.result.by(kind).query("day == 60 and variable == 'S'").set_index(kind)["mean"]
        assert history.people.query("compartment == 'S'")[kind].value_counts().to_dict() == left.to_dict()
    for options, words in (
        ({"engine": "counts"}, "no individuals"),
        ({"model": abm.PlainModel}, "no line list"),
    ):
        with pytest.raises(ode.InputError, match=words):
            abm.follow(scenario, **options)
