"""The command that converts a published model."""

import itertools
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option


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
    import ode
    from ode.errors import warn
    from ode.machine.writing import move, write_whole, writing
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
            names = (out.with_stem(f"{out.stem}-kept-{number}") for number in itertools.count(1))
            move(out, kept := next(x for x in names if not x.exists()))
            warn(f"{out} was there already, and is kept as {kept}.")
        write_whole(out, text)
    typer.echo(f"Wrote {out}: {len(scenario.compartments)} compartments and {len(scenario.flows)} flows.")
