"""The plain Mesa model, against the ODE, the rates and exact answers."""

import ast
import math

import mesa
import numpy as np
import pytest

import abm
import ode
from abm.plain import PlainPerson
from tests.helpers import BOUND, ROOT, flow, model, run, score, share_score, sir, town, with_flows

SOURCE = (ROOT / "abm" / "plain.py").read_text("utf-8")


def plain(scenario, replicates=1, **options):
    return run(scenario, "mesa", replicates, model=abm.PlainModel, **options)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("siir", {"initial": {"I1": 40}, "days": 100}),
        ("siir-vaccine", {"initial": {"I1": 40}, "days": 100}),
        ("sirv-uptake", {"days": 100}),
        ("sirdvs-3", {"days": 200}),
    ],
)
@pytest.mark.slow
def test_compare_clears_it_on_the_papers_models(name, keys):
    scenario = ode.load(name).replace(population=1000, **keys)
    found = abm.compare(scenario, runs := plain(scenario, 12))
    assert (found.follows_rates, found.cause) in {(True, "sampling error"), (True, "finite population")}
    faster = scenario.with_parameters(beta=1.15 * scenario.value("beta"))
    assert '"infection"' in abm.compare(faster, runs).verdict.partition("\n")[0]


@pytest.mark.parametrize("name", ["siir-delta", "siir-waning", "sirv", "sirdvs-1", "sirdvs-2"])
def test_it_runs_the_other_papers_models(name):
    runs = plain(
        ode.load(name).replace(population=2500, days=2, initial={"I1" if "siir" in name else "I": 9})
    )
    assert runs.mean.iloc[0].tolist() == ode.solve(runs.scenario, whole_people=True).mean.iloc[0].tolist()


@pytest.mark.slow
def test_groups_places_births_and_changes_follow_their_rates():
    flows = [
        flow(None, "S", 0.02, per=["S", "R2"], groups="low_risk"),
        flow(None, "I1", 6, places="centre"),
        flow("S", None, 0.03),
    ]
    changes = [{"day": 4.5, "set": {"beta": 0.05}, "places": "suburbs"}]
    scenario = with_flows(town(population=1500, initial={"I1": 300}), *flows).replace(
        changes=changes, days=10
    )
    found = abm.compare(scenario, runs := plain(scenario, 8))
    assert (found.follows_rates, found.flows["ratio"].isna().any()) == (True, False)
    for kind in ("group", "place"):
        mean, exact = (x.by(kind).query("day == 10 and variable in ('S', 'I2')") for x in (runs, found.ode))
        assert (abs(mean["mean"] - exact["mean"]) < BOUND * np.sqrt(exact["mean"] / 8)).all()
        by_day = runs.by(kind).query("variable == 'infection'").groupby("day")["mean"].sum()
        assert by_day.tolist() == pytest.approx(runs.mean["infection"].tolist())
    assert abm.compare(scenario.replace(changes=[{**changes[0], "set": {"beta": 0.4}}]), runs).agrees is False


def test_two_moves_in_a_step_and_competing_exits():
    flows = [flow("A", "B", 0.15), flow("A", "D", 0.05), flow("B", "C", 0.2)]
    last = plain(model("A B C D", flows, 40_000, 1), step=1).mean.iloc[1]
    left = 1 - math.exp(-0.2)
    assert share_score(last["D"], 40_000, left / 4) < BOUND < share_score(last["D"], 40_000, 1.15 * left / 4)
    assert share_score(last["C"], 40_000, 0.75 * (left - 0.2 * math.exp(-0.2))) < BOUND


@pytest.mark.slow
def test_the_midpoint_removes_the_lag_of_the_textbook_step():
    scenario = sir(population=10_000, initial={"I": 2000}, days=4).with_parameters(beta=0.2, gamma=0)
    left = plain(scenario, 40, step=1).final("S")
    textbook = abm.step_limit(scenario, step=1, law="textbook").final("S")[0]
    assert score(left, ode.solve(scenario).final("S")[0]) < BOUND < score(left, textbook)


def test_each_agent_s_own_step_moves_them(monkeypatch):
    town = abm.PlainModel(sir(population=200, initial={"I": 100}, days=3), rng=1)
    monkeypatch.setattr(PlainPerson, "step", mesa.Agent.step)
    town.step()
    assert (town.day, town.moves) == (0.25, {"infection": 0, "recovery": 0})
    monkeypatch.undo()
    town.run_model()
    assert (town.day, town.steps, len(town.agents)) == (3, 12, 200)
    assert town.moves["recovery"] == town.agents.get("state").count("R") > 0


def test_it_is_short_and_a_copy_runs_alike(cli, tmp_path):
    imported = {x.module for x in ast.walk(ast.parse(SOURCE)) if isinstance(x, ast.ImportFrom)}
    assert (len(SOURCE.splitlines()) <= 150, imported) == (
        True,
        {"collections", "typing", "abm.flows", "ode"},
    )
    (tmp_path / "mine.py").write_text(SOURCE, "utf-8")
    for out, choice in {"a": "plain", "b": "mine.py:PlainModel"}.items():
        how = ("--population", 1000, "--days", 9, "--seed", 1, "--step", 0.5, "--model", choice)
        assert cli("run", "sirv-uptake", *how, "--out", out)[0] == 0
    assert (tmp_path / "a/summary.csv").read_text() == (tmp_path / "b/summary.csv").read_text()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"stages": {"I": 3}}, r"\[stages\]"),
        ({"network": {"kind": "random", "mean_degree": 4}}, "the network"),
        ({"individuals": {"susceptibility": {"cv": 1}}}, r"\[individuals\]"),
        ({"triggers": [{"name": "t", "watch": "I", "above": 9, "set": {"beta": 0}}]}, "triggers"),
        ({"noise": [{"parameter": "beta", "kind": "white", "sd": 0.1}]}, "noise"),
        ({"parameters": {"beta": "S / population", "gamma": 0.1}}, "live rates"),
        ({"flows": [flow("S", "I", daily=5)], "parameters": {}}, "daily"),
        ({"flows": [flow("S", "I", share=0.1, day=2)], "parameters": {}}, "pulses"),
        ({"changes": [{"day": 2.1, "set": {"beta": 0}}]}, "day 2.1 falls within"),
        ({"population": 10**7}, "limit of 2,000,000"),
    ],
)
def test_it_refuses_the_rest_by_name(keys, words):
    with pytest.raises(ode.InputError, match=words):
        abm.PlainModel(sir(**{"population": 100, **keys}))


def test_its_step_suits_the_rates():
    fast = sir(population=100).with_parameters(beta=2)
    assert abm.Flows(fast).step == 1 / 12
    with pytest.raises(ode.InputError, match="needs 10 steps a day"):
        abm.PlainModel(fast, step=0.25)
    hazards = abm.Flows(fast).hazards({("S", "all", "all"): 75, ("I", "all", "all"): 25}, 0)
    assert hazards["S", "all", "all"] == {("infection", "I"): 0.5}
    with pytest.raises(ode.InputError, match='unknown compartment "X"'):
        abm.Flows(fast).hazards({("X", "all", "all"): 1}, 0)
