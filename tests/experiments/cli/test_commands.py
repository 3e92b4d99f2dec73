import json
import re
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import ode
from experiments.report.folder import Folder
from tests.helpers import COMMAND, environment, interruptible, python, sir, town, wait_for

pytestmark = pytest.mark.smoke
SMALL = ("--population", 5000, "--days", 30, "--seed", 1)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_help_loads_no_heavy_library():
    code = "import sys, experiments.cli; print({'numpy', 'mesa', 'numba', 'pandas'} & set(sys.modules))"
    assert python("-c", code).strip() == "set()"


def test_a_copied_model_is_compared_and_its_folder_repeats_the_run(cli):
    Path("mine.toml").write_text(cli("show", "seir")[1].replace('"E"', '"Latent"'))
    status, out, _ = cli("compare", "mine.toml", *SMALL, "--set", "beta=0.4", "--replicates", 6, "--out", "a")
    assert (status, "Engine mesa" in out, "agree with the ODE" in out) == (0, True, True)
    assert {"report.html", "comparison.png", "summary.csv", "ode.csv"} <= set(contents("a"))
    assert Path("a/summary.csv").read_text().startswith("day,variable,mean,sd,q05,q50,q95\n0,S,4995")
    assert Path("a/ode.csv").read_text().startswith("replicate,day,S,Latent,I,R,")
    assert Path("a/flows.csv").read_text().startswith("flow,observed,expected,ratio,low,high\ninfection,")
    assert ("The agents follow the rates" in out, "flows.png" in contents("a")) == (True, True)
    page = Path("a/report.html").read_text()
    assert "<svg" in page
    assert set(re.findall(r'(?:src|href)="(?!data:|#)([^"]*)', page)) == set(contents("a")) - {"report.html"}
    record = json.loads(Path("a/run.json").read_text())
    assert {"mesa", "epitwin"} <= set(record["versions"])
    cli("run", "a/scenario.toml", "--seed", record["seed"], "--replicates", 6, "--out", "b")
    assert contents("a")["summary.csv"] == contents("b")["summary.csv"]


def test_the_whole_world_runs_on_counts(cli):
    assert "Engine counts: 40 runs of 7,900,000,000 people" in cli("compare", "sirv", "--seed", 1)[1]


def test_run_writes_runs_breakdowns_and_a_line_list(cli):
    town(days=41, population=5000).save("town.toml")
    assert cli("run", "town.toml", "--replicates", 2, "--save-runs", "--line-list", "--out", "a")[0] == 0
    runs, lines = pd.read_csv("a/runs.csv"), pd.read_csv("a/line_list.csv")
    assert runs.columns[:3].tolist() == ["replicate", "day", "S"]
    assert (lines["flow"] == "infection").sum() == runs["infection"].sum()
    assert set(pd.read_csv("a/by_place.csv")["place"]) == {"centre", "suburbs"}


@pytest.mark.slow
def test_a_grid_gets_a_map_and_an_animation(cli):
    sir(places={"grid": {"rows": 3, "columns": 3, "travel": 0.1}}, days=6).save("grid.toml")
    cli("run", "grid.toml", "--engine", "ode", "--out", "a")
    assert (contents("a")["map.gif"][:3], contents("a")["map.png"][1:4]) == (b"GIF", b"PNG")


def test_models_and_analyse(cli):
    assert [line.split()[0] for line in cli("models")[1].splitlines()] == ode.models()
    assert json.loads(cli("analyse", "siir", "--json")[1])["r0"] == pytest.approx(3.38)
    assert re.search(
        r"Doubling time, days +undefined: infections do not", cli("analyse", "sir", "--set", "beta=0.01")[1]
    )


def test_contrast_and_sensitivity(cli):
    assert "deaths averted" in cli("contrast", "siir", "siir-vaccine", *SMALL, "--replicates", 3)[1]
    vary = ("--vary", "beta=0.2:0.4", "--vary", "gamma=0.0999:0.1")
    cli(
        "sensitivity", "sir", *vary, "--outcome", "peak:I", "--method", "morris", "--samples", 4, "--out", "a"
    )
    beta, gamma = pd.read_csv("a/sensitivity.csv")["mu_star"]
    assert beta > 100 * gamma > 0


def test_a_sweep_from_a_table_equals_its_grid(cli):
    Path("points.csv").write_text("beta;gamma\n0,2;0,1\n0,4;0,1\n")
    cli("sweep", "sir", *SMALL, "--table", "points.csv", "--engine", "counts", "--out", "a")
    cli(
        "sweep",
        "sir",
        *SMALL,
        "--vary",
        "beta=0.2:0.4:2",
        "--vary",
        "gamma=0.1",
        "--engine",
        "counts",
        "--out",
        "b",
    )
    assert contents("a")["sweep.csv"] == contents("b")["sweep.csv"]


def test_data_fit_and_forecast(cli):
    cases = ode.solve(sir(days=30)).mean["infection"].cumsum().round()
    rows = "".join(f"{day + 1}.3.2021;{total:.0f}\n" for day, total in cases.items())
    Path("cases.csv").write_text("Datum;Fälle\n" + rows, "cp1252")
    assert cli("data", "cases.csv", "--column", "fälle", "--cumulative")[1].startswith(
        "date,value\n2021-03-01,0\n"
    )
    question = ("sir", "--data", "cases.csv", "--cumulative", "--observe", "Fälle=infection", "--starts", 1)
    question += ("--estimate", "beta", "--estimate", "initial.I")
    assert cli("fit", *question, "--out", "a")[0] == 0
    table = pd.read_csv("a/estimates.csv")
    assert table.columns.tolist() == ["parameter", "estimate", "low", "high"]
    assert table["estimate"].tolist() == pytest.approx([0.3, 500], rel=0.01)
    assert ode.load("a/fitted.toml").value("beta") == pytest.approx(0.3, rel=0.01)
    assert (
        cli("forecast", *question, "--horizon", 5, "--backtest", 1, "--replicates", 20, "--out", "b")[0] == 0
    )
    assert (len(pd.read_csv("b/forecast.csv")), len(pd.read_csv("b/backtest.csv"))) == (5, 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("compare sirr", "Did you mean"),
        ("compare missing.toml", "missing.toml"),
        ("compare sir --set betta=1", 'Did you mean "beta"'),
        ("compare sir --set beta", "NAME=VALUE"),
        ("compare sir --set beta=nan", "not a finite number"),
        ("compare sir --replicates 0", "replicates must be"),
        ("compare sir --step 0.3", "step"),
        ("compare sir --engine ode", "Use the mesa, events or counts engine"),
        ("run sirv --engine mesa", "--engine counts"),
        ("run sir --engine counts --line-list", "--engine events"),
        ("run sirdvs-2 --engine counts --set mu=1", "runaway growth"),
        ("sweep sir", "--vary"),
        ("sweep sir --vary beta=1,2 --set beta=3", "both fixed and varied"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_earlier_output_whole(cli, arguments, words):
    cli("run", "sir", "--engine", "ode", "--days", 2, "--out", "a")
    before = contents("a")
    status, out, error = cli(*arguments.split(), "--out", "a")
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert words in error
    assert contents("a") == before


def test_names_stay_text(cli):
    script, formula = "<script>alert(1)</script>$x^$", "=SUM(A1)"
    text = cli("show", "sir")[1].replace('"SIR"', f'"{script}"').replace('"R"', f'"{formula}"')
    Path("odd.toml").write_text(text.replace('"recovery"', '"</svg><img src=x>"'))
    assert cli("compare", "odd.toml", *SMALL, "--engine", "counts", "--out", "a")[0] == 0
    page = Path("a/report.html").read_text()
    assert ("<script" in page, "<img src=x" in page, "&lt;script&gt;" in page) == (False, False, True)
    for path in Path("a").glob("*.csv"):
        assert not re.search(r"(^|,)=", path.read_text(), re.MULTILINE)


def test_an_edited_scenario_in_the_output_folder_is_kept(cli):
    Path("a/.partial-analysis").mkdir(parents=True)
    cli("run", "sir", "--engine", "ode", "--out", "a")
    assert Path("a/.partial-analysis").exists()
    Path("a/scenario.toml").write_text(edited := Path("a/scenario.toml").read_text() + "# my note\n")
    assert cli("run", "a/scenario.toml", "--engine", "ode", "--out", "a")[0] == 0
    assert Path("a/scenario.toml").read_text() == edited


@pytest.mark.slow
@interruptible()
def test_a_stopped_sweep_resumes_with_the_seed_that_it_chose(cli):
    sweep = ["sweep", "sir", "--population", "3e5", "--vary", "beta=0.2:0.4:8", "--replicates", "8"]
    sweep += ["--engine", "events", "--workers", "1"]
    with subprocess.Popen(
        [*COMMAND, *sweep, "--out", "a"], env=environment(), stderr=subprocess.PIPE
    ) as process:
        wait_for(lambda: list(Path("a/.checkpoint").glob("*.npz")))
        process.send_signal(signal.SIGINT)
        assert b"the same command resumes it" in process.communicate()[1]
    assert not Path("a/sweep.csv").exists()
    assert "different scenario" in cli(*sweep, "--days", 100, "--out", "a")[2]
    assert "unfinished work" in cli(*sweep, "--out", "a")[1]
    cli(*sweep, "--seed", json.loads(Path("a/run.json").read_text())["seed"], "--out", "b")
    assert contents("a") == contents("b")


def test_bad_input_that_shows_late_deletes_no_finished_work(cli):
    status, _, error = cli("sweep", "sirdvs-2", "--engine", "ode", "--vary", "mu=0,1", "--out", "a")
    assert (status, "runaway growth" in error, "Finished work is saved" in error) == (2, True, True)
    assert [path.name for path in Path("a").rglob("*.npz")] == ["0-0.npz"]


def test_a_lack_of_memory_is_not_bad_input(cli, monkeypatch):
    monkeypatch.setattr("experiments.report.figures.plot_result", lambda _: bytearray(1 << 62))
    status, _, error = cli("run", "sir", "--engine", "ode", "--out", "a")
    assert (status, "not enough memory" in error, "resumes it" in error) == (3, True, True)


@interruptible()
@pytest.mark.slow
def test_ctrl_c_stops_a_compiled_run_that_would_take_hours():
    code = (
        "import abm; from tests.helpers import flow, model\n"
        "busy = model('A B', [flow('A', 'B', 1e5), flow('B', 'A', 1e5)], 10**7, 1)\n"
        "abm.simulate(busy.replace(population=1), engine='events')\n"
        "import os, signal, threading; threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
        "try: abm.simulate(busy, engine='events')\n"
        "except KeyboardInterrupt: print('stopped')"
    )
    assert python("-c", code).strip() == "stopped"


def test_series_are_read_and_reported_each_in_its_own_way(cli, tmp_path):
    curves = ode.solve(ode.load("sir").replace(days=40)).mean
    table = pd.DataFrame({"day": range(41), "new": curves["infection"] / 2, "ever": curves["R"]})
    table.to_csv(data := tmp_path / "curves.csv", index=False)
    before = data.read_bytes()
    status, _, error = cli(
        *("fit", "sir", "--data", data, "--times", "days since 1666-06-18", "--out", tmp_path),
        *("--observe", "new=infection", "--observe", "ever=recovery", "--read", "recovery.cumulative=true"),
        *("--reporting", "infection=0.5", "--estimate", "beta", "--set", "beta=0.2", "--starts", 1),
    )
    assert status == 0
    assert pd.read_csv(tmp_path / "estimates.csv")["estimate"][0] == pytest.approx(0.3, rel=1e-3)
    assert pd.read_csv(tmp_path / "quality.csv")["r2"].min() > 0.9999
    # The output has a curves.csv of its own, but the data are not lost.
    assert "curves-kept-1.csv" in error
    assert (tmp_path / "curves-kept-1.csv").read_bytes() == before


def test_commands_that_share_a_folder_replace_their_own_files(tmp_path):
    def run(command, text):
        with Folder(tmp_path, command) as folder:
            folder.write(f"{command}.csv", text)

    run("a", "1")
    for command, text in (("b", "1"), ("a", "2"), ("b", "2")):
        with pytest.warns(ode.InputWarning, match="also holds files"):
            run(command, text)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.csv", "run.json"]
