"""Commands that describe or convert a model, without running agents."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import abm
import ode
from experiments.cli import options as o
from experiments.cli.screen import say, say_pairs, say_table
from ode.errors import warn
from ode.machine.writing import move, write_whole, writing


def models() -> None:
    """List the built-in models."""
    say_pairs((name, ode.load(name).description) for name in ode.models())


def show(scenario: o.ScenarioName, overrides: o.Overrides) -> None:
    """Print a model's TOML, to copy and edit."""
    model = overrides.load(scenario)
    from ode.scenario.loading import source_text
    from ode.scenario.scenario import toml_text

    untouched = overrides == o.Overrides()
    typer.echo((source_text(scenario) if untouched else toml_text(model.to_dict())).encode(), nl=False)


def analyse(
    scenario: o.ScenarioName,
    overrides: o.Overrides,
    agents: o.Agents = None,
    as_json: Annotated[
        bool, Option("--json", help="Print everything, daily series included, as JSON.")
    ] = False,
) -> None:
    """Work out R0 and the rest of a model's theory.

    This prints R0, the growth rate, the herd-immunity threshold, the final size, the chance of fading out
    and the equilibria, each as soon as it is known. It runs no agents. Where a quantity has no meaning
    for the model, it says why.
    """
    model = overrides.load(scenario)
    from experiments.report.theory import LONGEST_NAME, equilibria_table, theory_lines
    from experiments.report.wording import shown

    if classes := o.classes(agents):
        model = abm.as_groups(model, classes)
    theory = ode.analyse(model)
    if as_json:
        typer.echo(json.dumps(theory.to_dict(), allow_nan=False))
        return
    typer.echo(f"{model.name}\n")
    say_pairs(theory_lines(theory), LONGEST_NAME)
    if theory.equilibria is not None:
        say_table(equilibria_table(theory.equilibria, model))
    if theory.siir_paper is not None:
        say("As Tomochi and Kono (2020) define them, which is not as usual:")
        say_pairs(
            (f"  {key}", shown(value) if isinstance(value, float) else "by day, with --json")
            for key, value in vars(theory.siir_paper).items()
        )
    say(*theory.notes)


def import_model(
    file: Annotated[Path, Argument(metavar="FILE.xml", help="An SBML model.")],
    out: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Where to save it. Default: print it.")
    ] = None,
    population: Annotated[
        float | None, Option(metavar="PEOPLE", help="For a model in shares: the people that 1 stands for.")
    ] = None,
    time_unit: Annotated[
        float | None, Option(metavar="DAYS", help="The days in one unit of its time. Default: 1.")
    ] = None,
    days: Annotated[int | None, Option(help="The length of the run. Default: a year, or 200 units.")] = None,
) -> None:
    """Convert an SBML model into a scenario.

    This needs the extra "sbml". It checks the scenario's equations against the file's own, and refuses what
    it cannot convert.
    """
    from experiments.report.pending import kept_path
    from ode.scenario.scenario import readable_toml

    if out is not None and (out.is_dir() or out.resolve() == file.resolve()):
        raise ode.InputError(
            f"--out {out} is {'a folder' if out.is_dir() else 'the model itself'}. Name a new file."
        )
    scenario = ode.import_sbml(file, population=population, time_unit=time_unit, days=days)
    text = readable_toml(scenario.to_dict())
    if out is None:
        typer.echo(text.encode(), nl=False)
        return
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        if out.is_file() and out.read_bytes() != text.encode():  # it may have been edited
            move(out, kept := kept_path(out))
            warn("file-renamed", f"{out} was there already, and is kept as {kept}.")
        write_whole(out, text)
    typer.echo(f"Wrote {out}: {len(scenario.compartments)} compartments and {len(scenario.flows)} flows.")
