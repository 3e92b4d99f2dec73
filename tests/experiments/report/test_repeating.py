"""Every report says what went into it, and gives a command that repeats it."""

import html
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import abm
from experiments import report
from experiments.report.folder import Folder
from experiments.report.page import Page
from tests.helpers import python, sir
from tests.reports import reports

ODD = "it's $HOME `id` & <b>  two.toml"
SCRIPT = '''"""Is it so?"""
from experiments.cli import run_script

def run(study):
    study.answer(f"It drew {study.seed()}.", figure="none")
    study.check("one", 1.0, "1.0")

if __name__ == "__main__":
    run_script(__file__)
'''


def text_of(folder, pattern="<body>(.*)</body>"):
    markup = re.search(pattern, Path(folder, "report.html").read_text("utf-8"), re.DOTALL)[1]
    return html.unescape(re.sub("<[^>]*>", "", markup.replace("</dt>", ": ")))


def command_of(folder):
    """Return the words that a shell makes of a page's command."""
    line = text_of(folder, "<pre>(.*)</pre>")
    if os.name == "nt":
        return shlex.split(line)
    return subprocess.check_output(["sh", "-c", f"printf '%s\\0' {line}"], text=True).split("\0")[:-1]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
@pytest.mark.parametrize(
    "options",
    [
        "run --engine events --population 1e3 --set 'beta=2 * gamma' --line-list --workers 1",
        "run --engine ode",
        "sweep --engine counts --vary beta=0.2,0.3 --replicates 2",
        "sweep --engine ode --vary beta=0.2,0.3",
    ],
)
def test_the_printed_command_writes_the_same_files(cli, options):
    sir(days=10).save(ODD)
    assert cli(*shlex.split(options), ODD, "--out", "a")[0] == 0
    program, *words = command_of("a")
    assert json.loads(Path("a/run.json").read_text())["repeat"] == [program, *words]
    assert (program, "--seed" in words, "--workers" in words) == ("epitwin", "ode" not in options, False)
    assert cli(*words, "--out", "b")[::2] == (0, "")
    differing = {name for name, _ in contents("a").items() ^ contents("b").items()}
    assert differing <= ({"run.json"} if "sweep --engine ode" in options else set())  # it has an unused seed
    assert f"Scenario: the file {ODD}" in text_of("a")


def test_a_file_whose_name_looks_like_an_option(cli):
    sir(days=3).save("-x.toml")
    cli("run", "--engine", "ode", "--out", "a", "--", "-x.toml")
    assert cli(*command_of("a")[1:], "--out", "b")[0] == 0


def test_a_script_is_repeated_by_python_with_the_data_of_its_environment(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    python("mine.py", "--seed", 7, "--out", "a", cwd=tmp_path, EPITWIN_DATA=str(tmp_path))
    program, *words = command_of(tmp_path / "a")
    assert [program, *words] == ["python", "mine.py", "--data", str(tmp_path), "--seed", "7"]
    python(*words, "--out", "b", cwd=tmp_path, EPITWIN_DATA=sys.prefix)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_forecast_says_what_it_read_for_how_long_and_what_next_week_brings(cli):
    table = reports(1)[:36].rename("cases").rename_axis("date").reset_index()
    table.assign(region="North").to_csv("cases.csv", index=False)
    sir(days=200, population=100_000, initial={"I": 50}).save("mine.toml")
    data = ("--data", "cases.csv", "--observe", "cases=infection", "--region", "North")
    few = ("--estimate", "beta", "--starts", 1, "--replicates", 20, "--backtest", 0, "--horizon", 9)
    _, out, _ = cli("forecast", "mine.toml", *data, *few, "--seed", 4, "--out", "a")
    week = sum(float(line.split(",")[3]) for line in Path("a/forecast.csv").read_text().splitlines()[1:8])
    for text in (out, page := text_of("a")):
        assert "(cases.csv, column cases, region North), over the 35 days from 2021-01-01" in text
        assert f"7 reports of Infection up to 2021-02-12 are forecast to total {week:,.0f}" in text
    assert ("Seed: 4" in page, "100,000 people, 35 days" in page, "200 days" in page) == (True, True, False)
    small = text_of("a", "Next week, with 90%(.*?)</table>")
    assert re.findall(r"2021-02-(\d\d)", small) == [f"{day:02}" for day in range(6, 13)]


def test_a_folder_from_python_has_its_seed_and_no_command(tmp_path):
    base = sir(population=500, days=5)
    found = abm.contrast(base, {"same": base}, engine="counts", replicates=2, seed=81)
    report.save_contrast(found, tmp_path)
    page = text_of(tmp_path)
    assert ("Seed: 81" in page, "written from Python" in page) == (True, True)
    assert "repeat" not in json.loads((tmp_path / "run.json").read_text())


def test_a_page_links_to_files_that_are_written_after_it(tmp_path):
    with Folder(tmp_path, "mine") as folder:
        Page(folder, "Title").save()
        folder.write("a b#é%.csv", "")
    links = re.findall('href="(.*?)"', (tmp_path / "report.html").read_text("utf-8"))
    assert links == ["a%20b%23%C3%A9%25.csv", "run.json"]
