"""A command's folder opens as the result that it was written from."""

import json
from pathlib import Path

import pandas as pd
import pytest

import abm
import ode
from experiments.report import save_comparison
from tests.helpers import flow, model, sir, town

RUNS = {"engine": "counts", "replicates": 5, "seed": 2}
OPTIONS = [word for key, value in RUNS.items() for word in (f"--{key}", value)]
SCENARIOS = {
    "groups and places": town(population=3000, days=41, start="2024-02-01"),
    "an environment in places": ode.load("cholera").replace(
        days=8, places={"names": ["1", "02"], "shares": [0.4, 0.6]}
    ),
    "names that look like something else": model(
        "NA =I TRUE",
        [flow("NA", "=I", 0.4, contact={"=I": 1}, name="a, b"), flow("=I", "TRUE", 0.1, name="1.0")],
        initial={"=I": 50},
        groups={"names": ["-5", "+x", "None"], "shares": [0.2, 0.3, 0.5]},
    ),
}


def same(read, made):
    pd.testing.assert_frame_equal(read, made, check_dtype=False, rtol=1e-8)


@pytest.fixture
def written(cli):
    sir(population=1000, days=6).save("mine.toml")
    assert cli("run", "mine.toml", *OPTIONS, "--save-runs", "--out", "a")[0] == 0
    return ode.read_result("a")


@pytest.mark.parametrize("saved", [[], ["--save-runs"]])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_tables_are_those_of_the_run(cli, name, saved):
    SCENARIOS[name].save("mine.toml")
    assert cli("run", "mine.toml", *OPTIONS, *saved, "--out", "a")[0] == 0
    read, made = ode.read_result("a"), abm.simulate(SCENARIOS[name], **RUNS)
    assert (read.scenario, read.breakdowns, read.replicates) == (made.scenario, made.breakdowns, 5)
    for table in ("mean", "sd", "summary", *["runs"] * len(saved)):
        same(getattr(read, table), getattr(made, table))
    for kind in made.breakdowns:
        same(read.by(kind), made.by(kind))


@pytest.mark.slow
def test_a_comparison_with_classes_gives_the_agents(cli):
    class Frail(abm.Person):
        multipliers = {"death": 3}

    Path("people.py").write_text("import abm\nclass Frail(abm.Person):\n    multipliers = {'death': 3}\n")
    small = ("--population", 20_000, "--days", 20, "--agents", "people.py:Frail=0.2")
    assert cli("compare", "siir", *small, *OPTIONS, "--out", "a")[0] == 0
    made = abm.simulate(ode.load("siir").replace(population=20_000, days=20), agents={Frail: 0.2}, **RUNS)
    same(ode.read_result("a").by("class"), made.by("class"))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.5, 1])
def test_saved_runs_are_judged_by_their_classes_own_ode(tmp_path, share):
    class Slow(abm.Person):
        multipliers = {"recovery": 0.5}

    made = abm.compare(sir(), agents={Slow: share}, **RUNS | {"replicates": 10})
    for name, save_runs in (("a", True), ("b", False)):
        save_comparison(made, tmp_path / name, save_runs=save_runs)
    read = ode.read_result(tmp_path / "a")
    found = abm.compare(read.scenario, read)
    assert (found.agrees, found.class_comparison.agrees) == (False, True)
    assert found.class_comparison.theory.r0 == pytest.approx(3 * (1 + share))
    assert "These runs cannot tell which flows the agent classes change." in found.verdict
    with pytest.raises(ode.InputError, match="again with --save-runs"):
        abm.compare(made.class_comparison.scenario, ode.read_result(tmp_path / "b"))


def test_saved_runs_of_a_class_with_drawn_factors(tmp_path):
    class Varied(abm.Person):
        susceptibility = abm.Column(lambda rng, size: rng.uniform(0, 1, size))

    made = abm.compare(sir(population=500, days=5), agents=Varied, replicates=5, seed=1)
    save_comparison(made, tmp_path, save_runs=True)
    record = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert (
        "Varied has a factor that is drawn" in abm.compare(made.scenario, ode.read_result(tmp_path)).verdict
    )
    (tmp_path / "run.json").write_text(json.dumps(record | {"classes": [{"name": 1}]}))
    with pytest.raises(ode.InputError, match=r'"classes" in run\.json are damaged'):
        abm.died_out(ode.read_result(tmp_path))


@pytest.mark.parametrize("engine", ["ode", "events"])
def test_one_run_needs_no_saved_runs(cli, engine):
    options = {"engine": engine} | ({} if engine == "ode" else {"seed": 1})
    cli("run", "sir", "--days", 9, *(f"--{key}={value}" for key, value in options.items()), "--out", "a")
    same(ode.read_result("a").runs, abm.simulate(ode.load("sir").replace(days=9), **options).runs)


def test_what_needs_each_run_says_so(cli):
    cli("compare", "sir", "--days", 9, *OPTIONS, "--out", "a")
    read = ode.read_result("a")
    for use in (
        lambda: read.runs,
        lambda: list(read.iter_runs()),
        lambda: read.values("I"),
        lambda: read.final("I"),
        lambda: abm.died_out(read),
        lambda: abm.compare(read.scenario, read),
    ):
        with pytest.raises(ode.InputError, match="again with --save-runs, and with --seed 2"):
            use()


def test_saved_runs_can_be_compared_on_their_mean_alone(written):
    found = abm.compare(written.scenario, written)
    assert (found.follows_rates, found.cause) == (None, "too few replicates")
    assert (found.gaps["gap"].abs() < found.gaps["sampling_error"]).all()


def test_runs_left_by_an_earlier_command_are_not_taken_for_the_new_ones(cli, written):
    kept = Path("a/runs.csv").read_bytes()
    cli("run", "mine.toml", *OPTIONS[:4], "--seed", 9, "--out", "a")
    Path("a/runs.csv").write_bytes(kept)
    with pytest.raises(ode.InputError, match="--seed 9"):
        ode.read_result("a").final("I")


def test_the_scenario_is_the_one_that_ran_and_not_the_user_s_own(cli, written):
    sir(days=3).save("a/scenario.toml")
    cli("run", "mine.toml", *OPTIONS, "--out", "a")
    assert ode.read_result("a").scenario.days == 6


def test_files_that_a_spreadsheet_sorted_and_saved_read_the_same(written):
    for name in ("a/summary.csv", "a/runs.csv"):
        pd.read_csv(name)[::-1].to_csv(name, sep=";", decimal=",", encoding="utf-16", index=False)
    with pytest.warns(ode.InputWarning, match="has changed since"):
        read = ode.read_result("a")
    same(read.runs, written.runs)
    same(read.summary, written.summary)


@pytest.mark.filterwarnings("ignore:.*has changed since")
@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("summary.csv", None, "summary.csv is missing"),
        ("summary.csv", lambda text: text[: len(text) // 2], "lacks one full row"),
        ("runs.csv", lambda text: "\n".join(text.splitlines()[:-7]), "4 of the 5 runs"),
        ("runs.csv", lambda text: text.replace("\n4,6,", "\n4,5,"), "lacks one full row"),
        ("scenario.toml", lambda text: text.replace("days = 6", "days = 7"), "lacks one full row"),
        ("run.json", None, "has no run.json"),
        ("run.json", lambda text: "[]", "damaged"),
        ("run.json", lambda text: json.dumps(json.loads(text) | {"format": 2}), "later epitwin"),
        ("run.json", lambda text: text.replace('"run"', '"sweep"'), "only run and compare"),
    ],
)
def test_a_damaged_folder_is_refused(written, file, damage, message):
    path = Path("a", file)
    path.write_text(damage(path.read_text())) if damage else path.unlink()
    with pytest.raises(ode.InputError, match=message):
        ode.read_result("a")


@pytest.mark.parametrize(
    ("path", "message"),
    [("b", "no such folder"), ("a/runs.csv", "Give its folder"), (None, "path of a folder")],
)
def test_what_is_no_folder_is_refused(written, path, message):
    with pytest.raises(ode.InputError, match=message):
        ode.read_result(path)
