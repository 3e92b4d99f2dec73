"""Users' code in a run and in an ensemble: counts, parameters, reporters, and slips that are questioned."""

import copy
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from experiments.report import save_comparison
from tests.cautious import AllAtOnce, OneByOne
from tests.helpers import BOUND, flow, model, run, score, share_score, sir, town, with_flows

SMALL = sir(population=1000, initial={"I": 100}, days=10)
VARIED = SMALL.replace(individuals={"susceptibility": {"cv": 1.5}, "infectiousness": {"cv": 1}})


def kind(name="Mine", **attributes):
    return type(name, (abm.Person,), attributes)


def on_day(day, scenario=SMALL, **options):
    town = abm.Model(scenario, seed=1, **options)
    while town.day < day:
        town.step()
    return town


def test_counts_and_shares_by_group_and_place():
    people = on_day(5, town(population=2000, initial={"I1": 400}, stages={"I1": 2}))
    for group, place, size in [
        ("high_risk", None, 400),
        (None, "centre", 200),
        ("low_risk", "suburbs", 1440),
    ]:
        own = [x.state for x in people.agents if group in (None, x.group) and place in (None, x.place)]
        assert people.count("I1", group=group, place=place) == own.count("I1") > 0
        assert people.share("I1", group=group, place=place) == own.count("I1") / size
    with pytest.raises(ode.InputError, match='Did you mean "centre"'):
        people.count("S", place="center")


def test_a_part_s_count_stands_still_while_agents_act():
    seen = set()

    def step(self):
        seen.add((self.model.count("S", group="high_risk"), self.model.share("S", place="centre")))
        self.state = "R2"

    on_day(0.25, town(population=1000, initial={}), agents=kind(step=step))
    assert seen == {(200, 1)}


def test_a_copy_with_other_parameters_is_a_branch():
    trunk = on_day(4)
    branch = copy.deepcopy(trunk)
    branch.set_parameters(beta=0)
    assert (branch.setting.value("beta"), trunk.setting.value("beta")) == (0, 0.3)
    assert branch.transition_probabilities().loc["S", "S"] == 1
    stopped, going = branch.result(), trunk.result()
    assert going.runs.equals(abm.Model(SMALL, seed=1).result().runs)
    assert (stopped.runs[:5].equals(going.runs[:5]), stopped.mean["infection"][5:].any()) == (True, False)
    assert stopped.scenario == SMALL.replace(changes=[{"day": 4, "set": {"beta": 0}}])
    assert [abm.compare(x, stopped).follows_rates for x in (stopped.scenario, SMALL)] == [True, False]


@pytest.mark.parametrize(
    "keys",
    [{}, {"network": {"kind": "random", "mean_degree": 4}}, {"changes": [{"day": 1, "set": {"r": 0.3}}]}],
)
def test_new_values_hold_from_within_a_day_and_reach_derived_ones(keys):
    flows = [flow("A", "B", "twice"), flow("B", "C", 0, contact={"B": 1})]
    scenario = model("A B C", flows, 20_000, 3, parameters={"r": 0, "twice": "2 * r"}, **keys)
    town = on_day(1.25, scenario, agents={kind(): 0.5})
    waiting = town.count("A")
    town.set_parameters(r=5)
    town.set_parameters(r=0.1)
    left = town.result().final("A")[0]
    assert share_score(left, waiting, math.exp(-0.35)) < BOUND < share_score(left, waiting, math.exp(-0.4))


def test_a_value_can_be_set_again_after_a_change_has_replaced_it():
    town = on_day(0, SMALL.replace(changes=[{"day": 5, "set": {"beta": 0.5}}]))
    with pytest.warns(ode.InputWarning, match="will override"):
        town.set_parameters(beta=0)
    while town.running:
        if town.day >= 6:
            town.set_parameters(beta=0)
        town.step()
    runs = town.result()
    assert (np.flatnonzero(runs.mean["infection"]).tolist(), len(runs.scenario.changes)) == ([6], 3)


def test_what_setting_a_parameter_cannot_do_is_said():
    trigger = {"name": "t", "watch": "I", "above": "limit", "set": {"gamma": 1}}
    keys = {"parameters": {"first": 5, "limit": 9, "live": "I / 9", "own": 1}, "initial": {"I": "first"}}
    town = on_day(1, with_flows(SMALL, flow("S", "R", "live"), triggers=[trigger], **keys))
    for values, words in [
        ({"btea": 0}, 'Did you mean "beta"'),
        ({"beta": -1}, "negative"),
        ({"limit": 1}, "once, at the start"),
        ({"live": 0}, "depends on the counts"),
    ]:
        with pytest.raises(ode.InputError, match=words):
            town.set_parameters(**values)
    assert town.setting.value("beta") == 0.3
    for values, words in [
        ({"first": 1}, "only the start uses it"),
        ({"gamma": 0}, "will override your value"),
    ]:
        with pytest.warns(ode.InputWarning, match=words):
            town.set_parameters(**values)
    town.set_parameters(own=2)
    assert town.setting.value("own") == 2


def test_assignments_that_change_no_rate_are_refused_or_questioned():
    town = on_day(1)
    with pytest.raises(ode.InputError, match="set_parameters"):
        town.setting = town.setting.with_parameters(beta=0)
    town.scenario, town.gamma = SMALL, 0.1
    with pytest.warns(ode.InputWarning, match="model.scenario changes no rate"):
        town.scenario = SMALL.with_parameters(beta=0)
    town.beta = 0
    with pytest.warns(ode.InputWarning, match=r"set_parameters\(beta=") as caught:
        town.run_model()
    assert (len(caught), town.setting) == (1, SMALL)


def assigning(name, value, when=lambda person: True):
    return lambda person, *flow: setattr(person, name, value) if when(person) else None


@pytest.mark.parametrize(
    ("attributes", "meant"),
    [
        ({"step": assigning("suceptibility", 0)}, "susceptibility"),
        (
            {"step": assigning("Infectiousness", 0, lambda x: x.model.day == 9 and x.unique_id == 7)},
            "infectious",
        ),
        ({"on_move": assigning("sate", "R")}, "state"),
        ({"on_mov": print}, "on_move"),
    ],
)
def test_a_misspelling_is_questioned_once(attributes, meant):
    with pytest.warns(ode.InputWarning, match=f"Did you mean {meant}") as caught:
        run(SMALL, "mesa", 2, agents=kind(**attributes))
    assert len(caught) == 1


def test_a_misspelling_from_outside_is_questioned_and_a_name_of_one_s_own_is_not():
    town = on_day(0)
    for name in ("base_susceptibility", "old_state", "stage", "places", "on_remove"):
        town.agents.set(name, 1)
    town.step()
    town.agents[3].susceptibilty = 0
    with pytest.warns(ode.InputWarning, match="Person.susceptibilty means nothing"):
        town.step()


def test_assigning_to_a_history_is_questioned():
    with pytest.warns(ode.InputWarning, match="Mine.days_in_state hides the model's"):
        run(SMALL, "mesa", agents=kind(on_move=assigning("days_in_state", 0)))


def masked(people):
    people.susceptibility[people.in_state("S")] = 0.3


@pytest.mark.parametrize(
    ("scenario", "agents", "words"),
    [
        (VARIED, OneByOne, r"susceptibility of OneByOne replaces the draw from \[individuals\]"),
        (VARIED, AllAtOnce, r"multipliers\[.FLOW.\]"),
        (VARIED, kind(step_all=staticmethod(masked)), "replaces the draw"),
        (VARIED, kind(on_move=assigning("infectiousness", 0.5)), "save the first value in a Column"),
        (
            SMALL,
            {OneByOne: 0.9, type("Old", (OneByOne,), {"susceptibility": 2}): 0.1},
            "of Old replaces its class",
        ),
        (SMALL, kind(multipliers={"recovery": 2}, step=assigning("multipliers", {})), "recovery"),
    ],
)
def test_an_assignment_that_erases_other_risk_is_questioned(scenario, agents, words):
    with pytest.warns(ode.InputWarning, match=words) as caught:
        run(scenario, "mesa", 2, agents=agents)
    assert len(caught) == 1


def test_a_rule_that_multiplies_keeps_the_other_risk():
    class Cautious(abm.Person):
        usual = abm.Column(1.0)

        def __init__(self, model):
            super().__init__(model)
            self.usual = self.infectiousness

        @classmethod
        def step_all(cls, people):
            people.multipliers["infection"] = np.where(people.model.share("I") > 2, 0.3, 1.0)
            people.infectiousness = people.usual * 1.0
            people.susceptibility *= 1.0

    scenario = VARIED.replace(population=3000, days=120)
    left = run(scenario, "mesa", 8, agents=Cautious, step=1).final("S")
    assert score(left, ode.solve(scenario).final("S")[0]) < BOUND < score(left, 0.06 * 3000)
    for person in on_day(0, VARIED).agents:
        person.susceptibility *= 0.5
        person.infectiousness = 0


REPORTERS = {"ill": lambda model: model.count("I"), "agents": lambda model: len(model.agents), "at": "day"}


def test_reporters_are_read_each_day_and_kept(tmp_path):
    options = {"reporters": REPORTERS, "replicates": 5, "seed": 1, "checkpoint": tmp_path / "saved"}
    found = abm.compare(SMALL, **options)
    table, runs = found.ensemble.collected, found.ensemble.runs
    assert list(table) == ["replicate", "day", "ill", "agents", "at"]
    assert table.to_numpy().tolist() == [[x.replicate, x.day, x.I, 1000, x.day] for x in runs.itertuples()]
    assert runs.equals(run(SMALL, "mesa", 5).runs)
    assert abm.simulate(SMALL, **options).collected.equals(table)
    with pytest.raises(ode.InputError, match="code has since changed"):
        abm.simulate(SMALL, **options | {"reporters": REPORTERS | {"ill": lambda model: model.count("S")}})
    save_comparison(found, tmp_path / "out")
    pd.testing.assert_frame_equal(ode.read_result(tmp_path / "out").collected, table)


def test_reporters_reach_sweeps_and_contrasts():
    options = {"reporters": REPORTERS, "seed": 1, "replicates": 2}
    swept = abm.sweep(SMALL, {"beta": [0.2, 0.4]}, **options).set_index("variable")
    assert swept.loc["ill"].to_numpy().tolist() == swept.loc["I"].to_numpy().tolist()
    assert swept.loc["infection", "final"].gt(swept.loc["infection", "peak"]).all()
    other = abm.contrast(SMALL, {"low": SMALL.with_parameters(beta=0)}, **options).results["low"]
    assert other.collected["ill"].tolist() == other.runs["I"].tolist()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reporters": {"x": lambda model: "many"}}, "one finite number"),
        ({"reporters": {"x": "hesitant"}}, "on day 0, the model has no"),
        ({"reporters": {"x": 3}}, "function of the model"),
        ({"reporters": {"day": "day"}}, "another name"),
        ({"reporters": [len]}, "dict of functions"),
        ({"reporters": {"x": lambda model: model.count("X")}}, r"test_steering.py, line \d+"),
        ({"reporters": REPORTERS, "engine": "events"}, "cannot take a model or reporters"),
        ({"reporters": {"I": "day"}}, "Rename that reporter"),
    ],
)
def test_bad_reporters_are_refused(options, words):
    with pytest.raises(ode.InputError, match=words):
        abm.sweep(SMALL, {"beta": [0.3]}, **options)


Immune = kind("Immune", susceptibility=0)


@pytest.mark.parametrize("engine", ["ode", "counts", "mesa"])
def test_a_class_s_share_is_an_axis_of_a_sweep(engine):
    options = {"engine": engine} | ({} if engine == "ode" else {"seed": 1})
    table = abm.sweep(SMALL, {"Immune": [0, 0.5, 1], "beta": [0.3]}, agents=Immune, **options)
    assert table.equals(abm.sweep(SMALL, {Immune: [0, 0.5, 1], "beta": [0.3]}, **options))
    for share, final in table.query("variable == 'S'")[["Immune", "final"]].itertuples(index=False):
        assert final == pytest.approx(abm.simulate(SMALL, agents={Immune: share}, **options).final("S")[0])
    with pytest.raises(ode.InputError, match="add up to 1"):
        abm.sweep(SMALL, {Immune: [0.2, 0.9]}, agents={kind(): 0.5})


def test_a_contrast_may_give_its_scenarios_different_classes():
    big = SMALL.replace(population=10_000, initial={"I": 1000})
    found = abm.contrast(big, {"masks": big}, agents={"masks": {Immune: 0.5}}, replicates=12, seed=1)
    exact = [ode.solve(x).mean["infection"].sum() for x in (big, abm.as_groups(big, {Immune: 0.5}))]
    averted = np.subtract(*(x.values("infection").sum(axis=1) for x in found.results.values()))
    assert (found.paired, [x.breakdowns for x in found.results.values()]) == (False, [(), ("class",)])
    assert score(averted, exact[0] - exact[1]) < BOUND
    alike = {"base": {kind(): 0.5}, "x": {kind("Twin"): 0.5}}
    same = abm.contrast(SMALL, {"x": SMALL}, agents=alike, replicates=3, seed=1)
    assert (same.paired, same.table["effect"].any()) == (True, False)
    with pytest.raises(ode.InputError, match='Did you mean "masks"'):
        abm.contrast(big, {"masks": big}, agents={"mask": Immune})


PEOPLE = """
import random
import abm

class Masked(abm.Person):
    def step(self):
        self.multipliers["infection"] = 0.0

class Erratic(abm.Person):
    def step(self):
        self.multipliers["infection"] = 9 * random.random()
"""


@pytest.mark.slow
def test_the_commands(cli):
    Path("people.py").write_text(PEOPLE)
    how = ("--population", 1000, "--days", 6, "--set", "beta=1", "--seed", 1, "--replicates", 2, "--out")
    assert cli("sweep", "sir", *how, "a", "--agents", "people.py:Masked", "--vary", "Masked=0,1")[0] == 0
    infections = pd.read_csv("a/sweep.csv").query("variable == 'infection'").groupby("Masked")["final"].sum()
    assert infections[0] > infections[1] == 0
    status, out, _ = cli("contrast", "sir", "sir", *how, "b", "--other-agents", "people.py:Masked")
    assert (status, "With sir" in out, "none in base; 100% Masked in sir" in out) == (0, True, True)
    assert cli("run", "sir", *how, "c", "--line-list", "--agents", "people.py:Masked=0.2")[0] == 0
    moves = pd.read_csv("c/summary.csv").groupby("variable")["mean"].sum()
    assert pd.read_csv("c/line_list.csv")["infector"].count() == 2 * moves["infection"] > 0
    status, _, error = cli("run", "sirv-uptake", *how, "d", "--line-list", "--agents", "people.py:Erratic")
    assert (status, "draw only from model.rng" in error) == (2, True)
