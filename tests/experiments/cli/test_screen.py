"""The terminal gives the answer first, and fits the screen."""

import re
from pathlib import Path

import pandas as pd
import pytest
import typer

from experiments.cli import app
from experiments.cli.screen import table_text
from tests.helpers import sir

RUNS = ("--engine", "counts", "--replicates", 5, "--seed", 1)


def test_help_gives_each_command_a_whole_sentence(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    said = " ".join(re.sub("[│|]", "", cli("--help")[1]).split())
    for name, command in typer.main.get_command(app).commands.items():
        assert re.fullmatch(r"[A-Z].*\w\.", command.short_help)
        assert f"{name} {command.short_help}" in said


@pytest.mark.parametrize(
    ("arguments", "opening"),
    [
        (("compare", "siir", *RUNS), "These runs cannot tell"),
        (("run", "siir", *RUNS), "In the mean of the runs"),
        (("contrast", "siir", "siir-vaccine", "--days", 200, *RUNS), "With siir-vaccine"),
        (("analyse", "two-strains"), "Delta displaces"),
    ],
)
@pytest.mark.slow
def test_the_answer_comes_first_and_no_line_is_wider_than_the_screen(cli, monkeypatch, arguments, opening):
    monkeypatch.setenv("COLUMNS", "50")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    status, out, _ = cli(*arguments)
    assert (status, out[: len(opening)]) == (0, opening)
    assert [line for line in out.splitlines() if len(line) > 50 and "results" not in line] == []


@pytest.mark.slow
def test_a_long_label_wraps_beside_its_numbers(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    sir(days=5, labels={"I": "Infectious " + "and coughing " * 6}).save("mine.toml")
    for command in ("run", "compare"):
        assert len(re.findall(r"^Infectious and.*\d$", cli(command, "mine.toml", *RUNS)[1], re.M)) == 1


@pytest.mark.slow
def test_with_fixed_classes_the_table_has_their_own_ode(cli):
    Path("people.py").write_text("import abm\nclass Immune(abm.Person):\n    susceptibility = 0\n")
    out = cli("compare", "sir", "--agents", "people.py:Immune", *RUNS)[1]
    assert re.search(r"classes' own ODE, the mean.*Susceptible \(S\)( +49,950){4}", out, re.S)


@pytest.mark.parametrize("width", [24, 40, 80])
def test_a_narrow_table_keeps_every_number_beside_its_row_s_name(width):
    numbers = {f"column{n}": [1000 + n, 2000 + n] for n in range(9)}
    text = table_text(
        pd.DataFrame({"name": ["first of the two rows, which is long", "second"], **numbers}), width
    )
    lines = text.splitlines()
    assert max(map(len, lines)) <= width
    for name, thousands in (("first", 1), ("second", 2)):
        found = [x for line in lines if line.startswith(name) for x in re.findall(r"\d,\d+", line)]
        assert found == [f"{thousands},00{n}" for n in range(9)]


def test_equilibria_have_a_row_for_each_compartment(cli):
    # With R0 = 3 and 1% infected, 5.88% escape.
    sir(population=1000, labels={"S": "At risk"}).save("mine.toml")
    assert re.search(
        r"disease-free, unstable.*\nAt risk \(S\) +1,000 +58.8\n", cli("analyse", "mine.toml")[1]
    )
