"""Moves between groups and places, pulses, and whatever else repeats or acts by place, on every engine."""

import math

import numpy as np
import pytest
from scipy import linalg

import abm
import ode
from tests.helpers import BOUND, flow, model, run, score, share_score, sir

AGES = {"names": ["child", "adult", "elder"], "shares": [1, 0, 0]}
AGEING = {"name": "ageing", "from": ["child", "adult"], "to": ["adult", "elder"]}
PLACES = {"names": ["a", "b"], "shares": [0.5, 0.5]}
ENGINES = ["ode", "mesa", "events", "general", "counts"]


def last_day(result, kind):
    rows = result.by(kind).query(f"day == {result.scenario.days}")
    return rows.pivot_table("mean", kind, "variable", sort=False) * result.replicates


def assert_shares(result, found, people, chances):
    found, chances = np.ravel(found), np.ravel(chances)
    if result.engine == "ode":
        np.testing.assert_allclose(found, people * chances, atol=1e-6)
    else:
        assert not found[chances == 0].any()
        assert (share_score(found[chances > 0], people, chances[chances > 0]) < BOUND).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_people_keep_their_stage_as_they_age(engine):
    keys = {"groups": AGES, "stages": {"A": 2}, "moves": [AGEING | {"rate": 0.8}]}
    result = run(model("A B", [flow("A", "B", 0.5)], 20_000, 2, **keys), engine)
    ages, staying = linalg.expm(1.6 * np.array([[-1, 1, 0], [0, -1, 1], [0, 0, 0]]))[0], 3 * math.exp(-2)
    assert_shares(
        result, last_day(result, "group")[["A", "B"]], 20_000, np.outer(ages, [staying, 1 - staying])
    )
    moved = result.by("group").query("variable == 'ageing'").groupby("group")["mean"].sum()
    assert moved["adult"] == pytest.approx(last_day(result, "group").loc["elder", ["A", "B"]].sum())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("day", [1, 1.4])
def test_pulses_at_one_time_all_take_from_those_who_were_there_before(engine, day):
    flows = [flow("A", "B", share=0.3, day=day), flow("B", "C", share=0.5, day=day)]
    keys = {"groups": AGES, "moves": [AGEING | {"share": 0.5, "day": day}]}
    result = run(model("A B C", flows, 20_000, 2, **keys), engine)
    assert result.mean["A"][1] == 20_000
    chances = [[0.2, 0.3, 0], [0.5, 0, 0], [0, 0, 0]]
    assert_shares(result, last_day(result, "group")[["A", "B", "C"]], 20_000, chances)


def test_a_pulse_is_binomial_and_repeats(engine):
    left = run(model("A B", [flow("A", "B", share=0.3, day=0, every=2)], 20, 4), engine, 200).final("A")
    assert score(left, 20 * 0.49) < BOUND
    assert score((left - 9.8) ** 2, 20 * 0.49 * 0.51) < BOUND


@pytest.mark.parametrize("paired", [{}, {"individuals": {"susceptibility": {"cv": 1}}}])
def test_nobody_takes_two_pulses_at_once(paired):
    flows = [
        flow("A", "B", share=0.5, day=0),
        flow("B", "C", share=0.5, day=0),
        flow("C", "A", 0, contact={"C": 1}),
    ]
    keys = {"groups": AGES, "moves": [AGEING | {"share": 0.5, "day": 0}], "initial": {"B": 500}, **paired}
    history = abm.follow(model("A B C", flows, days=1, **keys), seed=1)
    assert sorted(history.line_list["person"]) == list(range(1000))
    aged = history.line_list.query("flow == 'ageing'")["person"]
    assert set(history.people.query("group == 'adult'").index) == set(aged)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_empty_population_fills_with_births_into_a_group(engine):
    flows = [flow(None, "A", 2000, groups="adult"), flow(None, "B", 0.5, per="A", groups="elder")]
    table = last_day(run(model("A B", flows, 0, 2, groups=AGES), engine), "group")[["A", "B"]].to_numpy()
    spread = np.sqrt([[0, 0], [4000, 0], [0, 2000 + 4000 / 3]])
    assert (abs(table - [[0, 0], [4000, 0], [0, 2000]]) <= BOUND * spread).all()


VARIED = {"individuals": {"susceptibility": {"cv": 1}, "infectiousness": {"cv": 1}}}


@pytest.mark.parametrize(
    ("engine", "keys"),
    [("mesa", {}), ("events", {}), ("general", {}), ("counts", {}), ("mesa", VARIED), ("events", VARIED)],
)
@pytest.mark.slow
def test_migrants_carry_an_epidemic(engine, keys):
    moves = [
        {"from": "a", "to": "b", "rate": 0.05},
        {"from": "b", "to": "a", "rate": 0.02, "compartments": ["S", "R"]},
    ]
    initial = {"I": {"people": 300, "place": "a"}}
    scenario = sir(population=6000, days=20, places=PLACES, moves=moves, initial=initial, **keys)
    comparison = abm.compare(scenario, run(scenario, engine, 10))
    assert comparison.follows_rates
    assert comparison.flows["expected"].notna().all()
    assert score(comparison.ensemble.final("S"), comparison.ode.mean["S"][20]) < BOUND


def test_agents_move_on_mesas_grid_and_the_dead_stay():
    moves = [{"from": "r0c0", "to": "r0c1", "rate": 30}, {"from": "r0c1", "to": "r0c2", "share": 1, "day": 1}]
    keys = {"places": {"grid": {"rows": 1, "columns": 3}}, "moves": moves, "dead": "D", "initial": {"D": 30}}
    simulation = abm.Model(model("A D", [flow("A", "D", 0)], 90, 2, **keys), seed=1)
    simulation.result()
    assert [len(simulation.grid[0, column].agents) for column in range(3)] == [10, 10, 70]
    assert all(person in person.cell.agents for person in simulation.agents)


def test_a_repeating_change_is_its_repeats_written_out():
    once = [
        {"day": 2, "until": 4.5, "ramp": 1, "set": {"beta": 0.1}},
        {"day": 3, "set": {"beta": "0.9 * beta"}},
    ]
    written = [
        change | {key: change[key] + 7 * week for key in ("day", "until") if key in change}
        for week in range(4)
        for change in once
    ]
    for beta in (0.3, "0.3 + 0 * I"):
        keys = {"days": 28, "parameters": {"beta": beta, "gamma": 0.1}}
        one, other = (sir(changes=x, **keys) for x in ([change | {"every": 7} for change in once], written))
        assert ode.solve(one).mean.equals(ode.solve(other).mean)


TRIGGER = {"name": "x", "watch": "I", "above": 300, "below": 100, "set": {"beta": 0}}


def test_each_place_watches_and_acts_on_itself():
    initial = {"I": [{"people": 100, "place": "a"}, {"people": 5, "place": "b"}]}
    both = sir(population=10_000, places=PLACES, initial=initial, triggers=[TRIGGER | {"each_place": True}])
    found = ode.solve(both).by("place").query("variable == 'I'")
    for place, first in (("a", 100), ("b", 5)):
        alone = ode.solve(sir(population=5000, initial={"I": first}, triggers=[TRIGGER])).mean["I"]
        np.testing.assert_allclose(found[found["place"] == place]["mean"], alone, rtol=1e-7)


def test_the_verdict_follows_triggers_in_each_place(engine):
    initial = {"I": [{"people": 200, "place": "a"}, {"people": 30, "place": "b"}]}
    scenario = sir(
        population=6000, days=30, places=PLACES, initial=initial, triggers=[TRIGGER | {"each_place": True}]
    )
    runs = run(scenario, engine, 5)
    assert runs.by("place").query("variable == 'I'")["mean"].max() < 400
    assert abm.compare(scenario, runs).follows_rates
    assert abm.compare(scenario.with_parameters(beta=0.25), runs).follows_rates is False


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"moves": [AGEING]}, 'either a "rate" or a "share"'),
        ({"moves": [AGEING | {"rate": 0.1, "share": 0.1}]}, "and not both"),
        ({"flows": [{"from": "S", "to": "R", "daily": 5, "share": 0.1}]}, 'a "daily" number of people, or'),
        ({"moves": [AGEING | {"share": 0.1}]}, 'its first "day"'),
        ({"moves": [AGEING | {"share": 1.1, "day": 1}]}, "over the limit of 1"),
        ({"moves": [AGEING | {"rate": 1, "to": "elder"}]}, "lists of one length"),
        ({"moves": [{"from": "child", "to": "a", "rate": 1}], "places": PLACES}, "mix groups with places"),
        ({"moves": [{"from": "child", "to": "teen", "rate": 1}]}, 'unknown group or place "teen"'),
        ({"moves": [AGEING | {"name": x, "share": 0.6, "day": 1} for x in "xy"]}, "together take 120% of S"),
        ({"moves": [AGEING | {"share": 0.1, "day": 0, "every": 0.01}], "days": 5000}, "more repeats"),
        ({"changes": [{"day": 0, "until": 8, "every": 7, "set": {"beta": 1}}]}, "overlap itself"),
        ({"triggers": [TRIGGER | {"each_place": True}]}, r"needs \[places\]"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ode.InputError, match=words):
        sir(groups=AGES, **keys)
