import json
import sys
from pathlib import Path

import pandas as pd
import pytest

SMALL = ("--population", 5000, "--days", 10, "--seed", 1)
PEOPLE = """\
from dataclasses import dataclass
import abm
from constants_beside import RISK

@dataclass
class Risk:
    death: float = RISK

class Elderly(abm.Person):  # 65 and över
    multipliers = {"death": Risk().death}

class Fragile(abm.Person):
    @classmethod
    def step_all(cls, people):
        people.susceptibility = 0.5
        if people.model.setting.value("beta") > 0.25:
            open("needed.txt").close()

if __name__ == "__main__":
    raise SystemExit("a script of the user's own")
"""


@pytest.fixture(autouse=True)
def people(cli, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("my classes").mkdir()
    Path("my classes/people.py").write_text(PEOPLE, "utf-16", newline="\r\n")
    Path("my classes/constants_beside.py").write_text("RISK = 50")


def agents(*choices):
    return [word for choice in choices for word in ("--agents", f"my classes/people.py:{choice}")]


@pytest.mark.slow
def test_compare_reports_the_classes_and_their_ode(cli):
    many = ("--population", 1e6, "--days", 10)
    how = ("--engine", "counts", "--replicates", 5, "--seed", 1, "--out", "a")
    status, out, _ = cli("compare", "siir", *many, *how, *agents("Elderly=20%"))
    assert (status, "classes change death" in out, "ODE of their own" in out) == (0, True, True)
    assert pd.read_csv("a/changes.csv")["flow"].tolist() == ["death"]
    assert set(pd.read_csv("a/by_class.csv")["class"]) == {"Elderly", "Person"}
    record = json.loads(Path("a/run.json").read_text())
    assert (record["agents"], record["class_follows_rates"]) == (["my classes/people.py:Elderly=20%"], True)
    assert (
        cli("analyse", "a/class_scenario.toml")[1] == cli("analyse", "siir", *many, *agents("Elderly=.2"))[1]
    )


def test_run_and_contrast_take_classes(cli):
    assert cli("run", "siir", *SMALL, *agents("Elderly"), "--line-list", "--out", "a")[0] == 0
    moves = pd.read_csv("a/summary.csv").groupby("variable")["mean"].sum()
    listed = pd.read_csv("a/line_list.csv")["flow"].value_counts()
    assert listed.to_dict() == moves[listed.index].to_dict()
    assert cli("contrast", "siir", "siir-waning", *SMALL, "--replicates", 2, *agents("Fragile=0.5"))[0] == 0


@pytest.mark.slow
def test_a_sweep_on_workers_shows_the_users_line_and_resumes(cli):
    sweep = ["sweep", "siir", *SMALL, "--vary", "beta=0.1,0.2,0.3", *agents("Elderly=0.2", "Fragile=0.5")]
    status, _, error = cli(*sweep, "--workers", 2, "--out", "a")
    assert (status, "Traceback" in error, "same command resumes" in error) == (2, False, True)
    assert "people.py, line 17, in step_all: FileNotFoundError" in error
    assert 'open("needed.txt").close()' in error
    Path("needed.txt").touch()
    assert "Found unfinished work" in cli(*sweep, "--workers", 2, "--out", "a")[1]
    cli(*sweep, "--workers", 1, "--out", "b")
    assert Path("a/sweep.csv").read_text() == Path("b/sweep.csv").read_text()


@pytest.mark.parametrize(
    ("choices", "source", "words"),
    [
        (["Eldery=0.2"], None, 'Did you mean "Elderly"'),
        (["Risk=0.2"], None, "class Risk(abm.Person)"),
        (["Elderly=many"], None, "must be a number"),
        (["Elderly=20"], None, "add up to 1"),
        (["Elderly=0.1", "Elderly=0.2"], None, "twice"),
        ([""], None, "FILE.py:CLASS=SHARE"),
        (["A"], "import abm\nclass A(abm.Person)\n", "people.py, line 2: expected ':'"),
        (["A"], "import abm\nx = 1 / 0\n", "people.py, line 2, in <module>: ZeroDivisionError"),
        (["A"], "raise SystemExit(0)", "exits when it is run"),
    ],
)
def test_bad_classes_get_one_message(cli, choices, source, words):
    if source:
        Path("my classes/people.py").write_text(source)
    status, _, error = cli("run", "siir", *SMALL, *agents(*choices))
    assert (status, words in error, error.count("my classes/people.py") <= 1) == (2, True, True)


def test_a_scenario_file_runs_no_code(cli):
    Path("mine.toml").write_text('agents = "my classes/people.py:Elderly"\n' + cli("show", "sir")[1])
    status, _, error = cli("run", "mine.toml")
    assert (status, 'unknown key "agents"' in error) == (2, True)
