"""The arguments that commands share, and how their text becomes values."""

from __future__ import annotations

import datetime
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    import pandas as pd

    import abm
    import ode
    from experiments.report.folder import Folder

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A built-in model's name, or a scenario file.")
]
Population = Annotated[float | None, Option(metavar="PEOPLE", help="Replace the population, such as 1e6.")]
Days = Annotated[int | None, Option(help="Replace the number of days.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Replace a parameter. Repeatable.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="The output folder. Default: one under results/.")]
Engine = Annotated[
    str | None,
    Option(help="The engine: mesa, events, counts or ode. Default: the first that is quick enough."),
]
Replicates = Annotated[int | None, Option(help="The number of runs.")]
Seed = Annotated[
    int | None, Option(help="The same seed repeats a result. It is always recorded in run.json.")
]
Step = Annotated[float | None, Option(help="Days in a step of mesa and counts. Default: 0.25.")]
Workers = Annotated[
    int | None, Option(help="The number of processes. Default: every core, unless the work is brief.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Agents = Annotated[
    list[str] | None,
    Option(
        metavar="FILE.py:CLASS=SHARE",
        help="Make this share of the people agents of a class in that file, which is run. Repeatable.",
    ),
]
Model = Annotated[
    str | None,
    Option(
        "--model",
        metavar="FILE.py:CLASS",
        help="Run the Mesa model of that class, in that file, in place of abm.Model. Or write plain, for "
        "abm.PlainModel.",
    ),
]
SaveRuns = Annotated[bool, Option("--save-runs", help="Also write every run, to runs.csv.")]


def pairs(items: list[str] | None, option: str, form: str) -> dict[str, str]:
    """Return the two sides of each NAME=VALUE."""
    from ode.errors import InputError, quoted

    found: dict[str, str] = {}
    for item in items or ():
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not (name and value):
            raise InputError(f"{option} {quoted(item)}: write it as {form}.")
        if name in found:
            raise InputError(f"{option} gives {quoted(name)} twice. Keep one.")
        found[name] = value
    return found


def numbers(text: str, separator: str, option: str, form: str, count: int | None = None) -> list[float]:
    """Return the finite numbers in a list such as 0.1:0.5."""
    from ode.errors import InputError, quoted

    try:
        values = [float(part) for part in text.split(separator)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)) or count not in (None, len(values)):
        raise InputError(f"{option}: cannot read {quoted(text)}. Write it as {form}.")
    return values


def span(text: str, option: str) -> tuple[float, float]:
    """Return the two ends of LOW:HIGH."""
    low, high = numbers(text, ":", option, "NAME=LOW:HIGH", 2)
    return low, high


def _number_or_formula(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def load(
    name: str,
    population: float | None,
    days: int | None,
    settings: list[str] | None,
    start: datetime.date | None = None,
) -> ode.Scenario:
    """Return the scenario, as the shared options change it."""
    from ode.scenario.loading import load_with

    values = {key: _number_or_formula(text) for key, text in pairs(settings, "--set", "NAME=VALUE").items()}
    keys = {"population": population, "days": days}
    return load_with(name, {key: value for key, value in keys.items() if value is not None}, values, start)


def classes(choices: list[str] | None) -> dict[type[abm.Person], float] | None:
    """Return the classes and shares of --agents, if it was given."""
    if not choices:
        return None
    from abm.agents.loading import Loader

    return Loader().agents(choices)


def output(out: Path | None, command: str, name: str) -> Folder:
    """Return the output folder, to be entered."""
    from experiments.report.folder import Folder

    return Folder(out or Path("results") / f"{command}-{Path(name).stem}", command)


def screen_width() -> int:
    """Return the columns of the terminal, or those of COLUMNS, or else 80."""
    return shutil.get_terminal_size().columns


def say(*paragraphs: str) -> None:
    """Print paragraphs, wrapped if the output is a terminal."""
    for words in paragraphs:
        lines = textwrap.fill(words, min(screen_width(), 100), break_long_words=False, break_on_hyphens=False)
        typer.echo(lines if sys.stdout.isatty() else words)


def say_pairs(pairs: Iterable[tuple[str, str]], longest_name: int = 0) -> None:
    """Print names with their values beside them. On a terminal, a long value wraps in its own column.

    Given the length of the longest name, it prints each pair as soon as that comes.
    """
    rows = pairs if longest_name else list(pairs)
    indent, width = (longest_name or max(len(name) for name, _ in rows)) + 2, min(screen_width(), 100)
    for name, value in rows:
        line, hang = f"{name:<{indent}}{value}", " " * (indent if 2 * indent <= width else 2)
        typer.echo(textwrap.fill(line, width, subsequent_indent=hang) if sys.stdout.isatty() else line)


def say_table(table: pd.DataFrame, scenario: ode.Scenario | None = None) -> None:
    """Print a table between blank lines, with a scenario's labels, and no wider than the screen."""
    from experiments.cli.tables import table_text
    from experiments.report.wording import labelled

    typer.echo(f"\n{table_text(labelled(table, scenario) if scenario else table, screen_width())}\n")
