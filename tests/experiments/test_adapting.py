"""Experiments on the user's own model, classes and values."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from abm.comparison.outbreaks import run_outcomes
from experiments import Study, below
from experiments.report.folder import Folder
from experiments.study import EXPERIMENTS, GENERAL
from experiments.study.adapting import (
    at_most,
    fatality_multipliers,
    first_cases,
    resized,
    with_contact_factor,
)
from experiments.study.conditions import Conditions, Setting
from experiments.study.findings import Value
from tests.helpers import flow, python, sir, town
from tests.manual import fences

WARY = """
import abm

class Wary(abm.Person):
    step_every = 2

    def step(self):
        self.multipliers["infection"] = 0.4 if self.model.share("I") > 0.02 else 1
"""


def test_the_general_experiments_are_those_with_a_scenario():
    having = [x for x in EXPERIMENTS if hasattr(importlib.import_module(f"experiments.{x}"), "SCENARIO")]
    assert having == list(GENERAL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "--scenario seir --population 2000 --days 100",
        "--scenario town --population 1500 --days 50",
        "--scenario seir --population 500 --days 60 --agents people.py:Wary=0.5",
    ],
)
@pytest.mark.parametrize("name", GENERAL)
def test_a_general_experiment_runs_on_other_models_and_classes(cli, monkeypatch, name, options):
    monkeypatch.delenv("EPITWIN_DATA", raising=False)
    monkeypatch.setattr(
        "experiments.study.study.Study.size", lambda _, full, quick: 4 if quick == 12 else quick
    )
    Path("people.py").write_text(WARY)
    status, out, error = cli("experiment", name, "--quick", "--out", "a", *options.split())
    assert status == 0, error
    assert "left out" in out
    assert not re.search(r"\bnan\b", re.sub('"data:.*?"', "", Path("a/report.html").read_text("utf-8")))
    effects = pd.read_csv("a/class_effects.csv" if name == "risk_groups" else "a/effects.csv")
    assert set(effects["outcome"]) == {"peak, % infected", "peak day", "attack rate, %"}
    assert effects["effect"].notna().all()
    ensembles = pd.read_csv("a/ensembles.csv")
    assert {ode.load(f"a/{x}").name for x in ensembles["file"]} == {"Town" if "town" in options else "SEIR"}
    assert "mesa" in set(ensembles["engine"])


def test_the_dead_are_found_from_the_scenario_and_checks_for_the_defaults_are_left_out(cli):
    """A tenth of cases die. If a fifth of the people have twice that risk, deaths rise by a fifth."""
    flows = [flow("S", "I", "beta", contact={"I": 1}), flow("I", "R", 0.18), flow("I", "Gone", 0.02)]
    scenario = sir(
        population=1000,
        days=60,
        compartments=["S", "I", "R", "Gone"],
        dead=["Gone"],
        flows=flows,
        parameters={"beta": 0.3},
    )
    scenario.save("mine.toml")
    status, out, _ = cli(
        "experiment",
        "risk_groups",
        *["--scenario", "mine.toml", "--set", "frail_risk=2", "--set", "beta=0.6", "--quick", "--out", "a"],
    )
    deaths = run_outcomes(ode.solve(scenario.with_parameters(beta=0.6)))["deaths"][0] / 10
    assert (status, f"deaths rise by {deaths / 5:.2f} for every 100" in out, "with beta = 0.6" in out) == (
        0,
        True,
        True,
    )
    assert set(pd.read_csv("a/findings.csv")["verdict"]) == {"holds", "left out"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words"),
    [("--set frail_risk=100", "are certain to die"), ("--agents people.py:Immune=0.3", "deaths fall by")],
)
def test_a_risk_that_is_capped_and_a_class_with_no_factors(cli, options, words):
    Path("people.py").write_text("import abm\n\nclass Immune(abm.Person):\n    state = 'R2'\n")
    _, out, error = cli("experiment", "risk_groups", *f"--quick --population 500 --days 60 {options}".split())
    assert words in out, error


@pytest.mark.parametrize(("runs", "verdict"), [([0.9, 1, 1.1], "holds"), ([1.99, 2, 2.01], "failed")])
def test_under_other_values_the_runs_must_still_match_the_ode(tmp_path, runs, verdict):
    setting = Setting({}, None, adapted=True, notes=[])
    study = Study(Folder(tmp_path, "experiment"), "x", "?", Conditions(True, None, 1, 1), setting)
    study.check("A prediction", Value(1, np.array(10 * runs)), below(0))
    study.check("Another", 1, below(0))
    assert [finding.verdict for finding in study.findings] == [verdict, "left out"]


@pytest.mark.slow
def test_the_manual_s_template_runs_and_its_check_is_only_for_its_defaults(tmp_path):
    (file, text), *_ = ((file, text) for _, file, text in fences("papers.md") if file)
    (tmp_path / file).write_text(text, "utf-8")
    assert len(text.strip().splitlines()) <= 25
    for options, verdict in (([], "holds"), (["--scenario", "sir", "--set", "cv=0.5"], "left out")):
        assert "fewer" in python(file, "--quick", "--out", "out", *options, cwd=tmp_path)
        assert pd.read_csv(tmp_path / "out" / "findings.csv")["verdict"].tolist() == [verdict]


@pytest.mark.parametrize(("factor", "fatal"), [(3, 0.6), (0.5, 0.1), (9, 1)])
def test_a_risk_of_dying_changes_no_stay(factor, fatal):
    siir = ode.load("siir").replace(days=60)
    frail = type("Frail", (abm.Person,), {"multipliers": fatality_multipliers(siir, factor)})
    curves = ode.solve(abm.as_groups(siir, frail)).mean
    assert curves.to_numpy() == pytest.approx(
        ode.solve(siir.with_parameters(fatal=fatal)).mean.to_numpy(), abs=1e-3
    )


def test_a_smaller_population_keeps_its_shares_and_some_first_cases():
    scenario = sir(population=10**6, initial={"S": 799_000, "I": 1000, "R": 200_000})
    starts = [
        ode.solve(at_most(scenario, x).replace(days=1)).mean.iloc[0][:3].tolist() for x in (10**5, 1000)
    ]
    assert starts == [pytest.approx([79_900, 100, 20_000]), pytest.approx([780, 20, 200])]
    assert at_most(scenario, 10**7) is scenario
    assert first_cases(resized(sir(initial={"I": 1}), 1000)) == pytest.approx(1)


def test_a_contact_factor_scales_r0():
    scenario = town()
    assert ode.analyse(with_contact_factor(scenario, 0.5)).r0 == pytest.approx(ode.analyse(scenario).r0 / 2)
