"""The option `model`: subclasses of ours, and models that know nothing of us."""

import enum
import shutil
import sys
from pathlib import Path

import mesa
import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.agents.loading import Loader
from abm.ensembles.plan import Plan
from tests.helpers import ROOT, run, sir
from tests.own_models import Fine, Naive, Resident, Uncounted

SMALL = sir(population=300, days=8)
GROUPS = {"names": ["a", "b"], "shares": [0.5, 0.5]}


def rates_of(found):
    return found.verdict.partition("\n")[0]


def test_rates_taken_for_probabilities_are_rejected_and_the_flow_is_named():
    scenario = sir(population=2000, days=60)
    found = abm.compare(scenario, run(scenario, "mesa", 16, model=Naive))
    assert (found.follows_rates, "infection" in set(found.changes["flow"])) == (False, True)
    assert 'do NOT follow the rates. The flow "infection"' in rates_of(found)
    assert "come late" in rates_of(found)


@pytest.mark.slow
def test_the_same_model_with_short_steps_is_cleared_and_a_wrong_rate_is_not():
    scenario = sir(population=1000, days=60)
    runs = run(scenario, "mesa", 12, model=Fine)
    assert abm.compare(scenario, runs).follows_rates
    assert abm.compare(scenario.with_parameters(gamma=0.11), runs).changes["flow"].tolist() == ["recovery"]


def test_correct_runs_are_not_called_mistimed():
    mine, scenario = type("Mine", (abm.Model,), {}), sir(population=20_000, days=60)
    assert abm.compare(scenario, run(scenario, "mesa", 6, model=mine)).follows_rates


def test_it_is_built_with_the_scenario_and_a_seed_and_read_each_day():
    built = []

    class Watched(Naive):
        length = 0.1  # which does not add up to 1 exactly

        def __init__(self, scenario, rng):
            super().__init__(scenario, rng)
            built.append((self, scenario, rng))

    runs = run(SMALL, "mesa", 2, model=Watched, reporters={"steps": "steps"})
    assert [(x.steps, scenario, type(rng)) for x, scenario, rng in built] == [(80, SMALL, int)] * 2
    assert built[0][2] != built[1][2]
    assert runs.collected["steps"].tolist() == [*range(0, 81, 10)] * 2
    assert runs.final("I").tolist() == [x.agents.get("state").count("I") for x, *_ in built]
    assert runs.values("infection").sum(axis=1).tolist() == [x.moves["infection"] for x, *_ in built]
    assert (runs.engine, runs.model, runs.step) == ("mesa", "Watched", None)
    assert runs.runs.equals(run(SMALL, "mesa", 2, model=Watched).runs)


def test_what_is_not_counted_is_withheld():
    runs = run(SMALL, "mesa", 5, model=Uncounted)
    found = abm.compare(SMALL, runs)
    assert (found.follows_rates, np.isnan(found.died_out), runs.runs["infection"].isna().all()) == (
        None,
        1,
        1,
    )
    assert "Uncounted does not count them" in found.verdict
    with pytest.raises(ode.InputError, match="does not count"):
        abm.died_out(runs)
    with pytest.warns(ode.InputWarning, match="infections are left out"):
        table = abm.contrast(
            SMALL, {"x": SMALL.with_parameters(beta=1)}, model=Uncounted, replicates=2, seed=1
        ).table
    assert table["outcome"].tolist() == ["change in peak", "change in peak day"]
    swept = abm.sweep(SMALL, {"beta": [0.3]}, model=Uncounted).set_index("variable")
    assert swept[["final", "peak", "peak_day"]].isna().all(axis=1).tolist() == [False] * 3 + [True] * 2


def test_a_flow_that_is_missing_from_the_moves_is_not_taken_for_zero():
    class Partial(Naive):
        def count_move(self, flow):
            if flow == "infection":
                super().count_move(flow)

    found = abm.compare(SMALL, run(SMALL, "mesa", 3, model=Partial))
    assert found.flows["ratio"].isna().tolist() == [False, True]
    assert not run(SMALL.with_parameters(gamma=0), "mesa", model=Naive).values("recovery").any()


def test_enums_and_agents_who_are_no_people():
    kinds = enum.Enum("State", {"S": 0, "ILL": "I", "R": 2})

    class Still(mesa.Model):
        def __init__(self, scenario, rng):
            super().__init__(rng=rng)
            self.day, _ = 0, mesa.Agent(self)
            for number in range(300):
                Resident(self, kinds.ILL if number < 3 else kinds.S)

        def step(self):
            self.day += 1

    assert run(SMALL, "mesa", model=Still).mean.iloc[-1, :3].tolist() == [297, 3, 0]


def wrong(**methods):
    return type("Mine", (Naive,), methods)


def after_a_step(change):
    def step(self):
        Naive.step(self)
        change(self)

    return wrong(step=step)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (wrong(length=0.3), {}, "do not end on each whole day"),
        (wrong(length=7), {}, "do not end on each whole day"),
        (Naive, {"groups": GROUPS}, "have no group"),
        (Naive, {"initial": {"I": 30}}, "does not start as the scenario does, which has 30 people in I"),
        (after_a_step(lambda model: model.agents[5].remove()), {}, "do not add up"),
    ],
)
def test_what_spoils_the_comparison_is_said(kind, keys, words):
    scenario = SMALL.replace(days=20, **keys)
    with pytest.warns(ode.InputWarning, match=words):
        runs = run(scenario, "mesa", model=kind)
    assert (abm.compare(scenario, runs).follows_rates is None) == (
        "start" not in words and "add" not in words
    )


def test_a_model_that_drops_its_seed_is_not_condemned():
    fixed = wrong(__init__=lambda self, scenario, rng: Naive.__init__(self, scenario, 42))
    with pytest.warns(ode.InputWarning, match="does not pass its seed on"):
        found = abm.compare(SMALL, model=fixed, replicates=40, seed=1, workers=1)
    assert (found.follows_rates, "all the runs of Mine are the same" in found.verdict) == (None, True)


def test_a_model_that_ignores_a_policy_or_the_start_is_noted(caplog):
    policy = SMALL.replace(changes=[{"day": 2, "set": {"beta": 0}}])
    with pytest.warns(ode.InputWarning, match="same runs for two scenarios"):
        abm.contrast(SMALL, {"x": policy}, model=Naive, replicates=2, seed=1)
    with pytest.warns(ode.InputWarning, match="does not start"):
        found = abm.compare(SMALL.replace(initial={"I": 30}), model=Naive, replicates=1, seed=1)
    assert "The runs do not start as the ODE does: I has 3 people, and not 30." in found.notes
    Plan([ode.load("siir")], {"model": abm.PlainModel, "replicates": 40})
    assert "This may take about" in caplog.text


def test_stages_are_not_judged_from_states():
    scenario = SMALL.replace(stages={"I": 2})
    assert "depends on [stages]" in abm.compare(scenario, run(scenario, "mesa", model=Naive)).verdict


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        (wrong(step=lambda self: None), {}, r"own_models.py, line \d+, in <lambda>: Mine never advances"),
        (after_a_step(lambda model: setattr(model, "day", -1)), {}, "went back from day 0 to day -1"),
        (after_a_step(lambda model: setattr(model, "day", "Monday")), {}, "number of days"),
        (after_a_step(lambda model: model.agents.set("state", "i")), {}, 'state "i". Did you mean "I"'),
        (after_a_step(lambda model: model.agents.set("state", [])), {}, "no list"),
        (after_a_step(lambda model: model.moves.update(infections=1)), {}, 'Did you mean "infection"'),
        (after_a_step(lambda model: model.moves.update(recovery=0.5)), {}, "whole number"),
        (after_a_step(lambda model: model.moves.clear() if model.day == 7 else 0), {}, "total so far"),
        (wrong(__init__=lambda self, size, beta: None), {}, r"Write __init__\(self, scenario, rng=None\)"),
        (wrong(__init__=lambda self, scenario, rng: mesa.Model.__init__(self, rng=rng)), {}, "has no day"),
        (after_a_step(lambda model: setattr(model, "step", 0.25)), {}, "hides its method step"),
        (after_a_step(lambda model: sys.exit(0)), {}, r"line \d+, in <lambda>: it exits"),
        (wrong(__init__=lambda self, N=100, seed=None: None), {}, "its N would be given the scenario"),
        (
            wrong(__init__=lambda self, x, rng, step: Naive.__init__(self, x, rng)),
            {"step": 0.5},
            "takes 1 days",
        ),
        (Naive, {"step": 0.5}, "takes no step"),
        (Naive, {"agents": type("Frail", (abm.Person,), {})}, "makes its own agents"),
        (Naive, {"engine": "counts"}, "counts engine cannot take a model"),
        (Resident, {}, "subclass of mesa.Model"),
        (type("Mine", (abm.Model,), {"step": lambda self: None}), {}, r"Call super\(\).step\(\)"),
        (type("Mine", (abm.Model,), {"__init__": lambda self, scenario, rng: None}), {}, "must call super"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(kind, options, words):
    with pytest.raises(ode.InputError, match=words):
        abm.simulate(SMALL, model=kind, seed=1, **options)


class Lockdown(abm.Model):
    def step(self):
        if self.day == 4:
            self.set_parameters(beta=0)
        super().step()


def test_a_subclass_of_ours_runs_as_ours_and_is_judged_by_the_scenario():
    scenario = sir(population=2000, initial={"I": 200}, days=8)
    ours, own = (run(scenario, "mesa", 3, model=kind) for kind in (abm.Model, Lockdown))
    assert (ours.model, ours.step, own.model) == (None, 0.25, "Lockdown")
    assert own.mean[:5].equals(ours.mean[:5])
    assert not own.values("infection")[:, 5:].any()
    with_class = run(scenario, "mesa", model=Lockdown, agents=type("Idle", (abm.Person,), {}))
    assert (
        "The agent classes and the model Lockdown change infection"
        in abm.compare(scenario, with_class).verdict
    )
    assert abm.compare(scenario, own).changes["flow"].tolist() == ["infection"]
    assert abm.compare(scenario.replace(changes=[{"day": 4, "set": {"beta": 0}}]), own).follows_rates


def test_a_subclass_may_set_its_own_parameters_and_classes_but_no_more():
    def building(change, **own):
        def build(self, scenario, seed=None, **_):
            abm.Model.__init__(self, change(scenario), seed=seed, **own)

        return type("Mine", (abm.Model,), {"__init__": build})

    scenario, frail = sir(population=2000, initial={"I": 500}, days=5), type("Frail", (abm.Person,), {})
    halved = building(lambda x: x.with_parameters(gamma=0.05), agents={frail: 0.5})
    found = abm.compare(scenario, run(scenario, "mesa", 4, model=halved))
    assert found.flows["low"][1] < 0.5 < found.flows["high"][1] < 1
    for kind, options, words in [
        (building(lambda x: x.replace(days=9)), {}, 'changes the scenario\'s "days"'),
        (building(lambda x: x), {"step": 1}, "does not use the step"),
        (building(lambda x: x), {"agents": frail}, "does not use the agents"),
    ]:
        with pytest.raises(ode.InputError, match=words):
            run(scenario, "mesa", model=kind, **options)


@pytest.fixture
def mine(cli, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    return Path(shutil.copy(ROOT / "tests" / "own_models.py", "mine.py"))


HOW = ("sir", "--population", 1000, "--days", 5, "--seed", 1, "--out", "out")


@pytest.mark.parametrize(("name", "kind"), [("Naive", Naive), ("Uncounted", Uncounted)])
@pytest.mark.slow
def test_every_command_takes_a_model_and_says_so(cli, mine, name, kind):
    sir(population=1000).save("sir.toml")
    sir(population=1000).with_parameters(beta=1).save("fast.toml")
    for command, *more in (
        ["run"],
        ["compare"],
        ["sweep", "--vary", "beta=0.2,0.3"],
        ["contrast", "fast.toml"],
    ):
        how = (
            *HOW[1:-1],
            command,
            "--replicates",
            2,
            "--model",
            f"mine.py:{name}",
            *["--save-runs"] * (not more),
        )
        status, out, _ = cli(command, "sir.toml", *more, *how)
        assert (status, f"with the model {name}" in out, "nan" in out.split()) == (0, True, False)
    read, again = (
        ode.read_result("run"),
        abm.simulate(sir(population=1000, days=5), model=kind, seed=1, replicates=2),
    )
    assert read.model == name
    pd.testing.assert_frame_equal(read.runs, again.runs)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("self.day += self.length", "pass", "mine.py, line 37, in step: Naive never advances"),
        (
            "self.day, self.moves = scenario, 0, {}",
            "self.moves = scenario, {}",
            "line 24, in __init__: Naive has no",
        ),
        (
            '"S" else "R"',
            '"S" else "removed"',
            "line 37, in step: Naive has, on day 1, an agent of unknown state",
        ),
        ("rate * self.length", "rate / 0", "mine.py, line 35, in chance: ZeroDivisionError"),
        ("class Naive(mesa.Model)", "class Naive", "Write it as class Naive(mesa.Model)"),
    ],
)
def test_a_bad_model_ends_a_command_with_its_line(cli, mine, old, new, words):
    mine.write_text(mine.read_text().replace(old, new))
    status, _, error = cli("run", *HOW, "--set", "gamma=9", "--model", "mine.py:Naive")
    assert (status, "Traceback" in error) == (2, False)
    assert words in error


def test_a_checkpoint_notices_another_model_or_an_edit_to_its_agents(mine, tmp_path):
    def resume(name="Naive"):
        return run(SMALL, "mesa", model=Loader().model(f"mine.py:{name}"), checkpoint=tmp_path / "saved")

    assert resume().runs.equals(resume().runs)
    with pytest.raises(ode.InputError, match="different scenario, seed or settings"):
        resume("Fine")
    mine.write_text(mine.read_text().replace("random() <", "random() >"))
    with pytest.raises(ode.InputError, match="code has since changed"):
        resume()


@pytest.mark.slow
def test_workers_give_the_same_runs_lines_and_warnings(cli, mine):
    how = ("run", *HOW[:-1])
    more = ("--replicates", 4, "--model", "mine.py:Naive")
    errors = [cli(*how, workers, *more, "--workers", workers)[2] for workers in (1, 2)]
    assert [error.count("warning: Naive does not start") for error in errors] == [1, 1]
    assert Path("1/summary.csv").read_text() == Path("2/summary.csv").read_text()
    mine.write_text(mine.read_text().replace("self.day += self.length", "pass"))
    status, _, error = cli(*how, "3", *more, "--workers", 2)
    assert (status, "mine.py, line 37, in step: Naive never advances" in error) == (2, True)
