"""Commands that describe a model without running agents."""

import json
from typing import Annotated

import typer

from experiments.cli import options as o


def models() -> None:
    """List the built-in models."""
    import ode

    o.say_pairs((name, ode.load(name).description) for name in ode.models())


def show(
    scenario: o.ScenarioName, population: o.Population = None, days: o.Days = None, settings: o.Set = None
) -> None:
    """Print a model's TOML, to copy and edit."""
    model = o.load(scenario, population, days, settings)
    from ode.scenario.loading import source_text
    from ode.scenario.scenario import toml_text

    untouched = population is None and days is None and not settings
    typer.echo((source_text(scenario) if untouched else toml_text(model.to_dict())).encode(), nl=False)


def analyse(
    scenario: o.ScenarioName,
    population: o.Population = None,
    days: o.Days = None,
    settings: o.Set = None,
    agents: o.Agents = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print everything, daily series included, as JSON.")
    ] = False,
) -> None:
    """Work out R0 and the rest of a model's theory.

    This prints R0, the growth rate, the herd-immunity threshold, the final size, the chance of fading out
    and the equilibria, each as soon as it is known. It runs no agents. Where a quantity has no meaning
    for the model, it says why.
    """
    model = o.load(scenario, population, days, settings)
    import ode
    from experiments.report.theory import LONGEST_NAME, equilibria_table, theory_lines
    from experiments.report.wording import shown

    if classes := o.classes(agents):
        import abm

        model = abm.as_groups(model, classes)
    theory = ode.analyse(model)
    if as_json:
        typer.echo(json.dumps(theory.to_dict(), allow_nan=False))
        return
    typer.echo(f"{model.name}\n")
    o.say_pairs(theory_lines(theory), LONGEST_NAME)
    if theory.equilibria is not None:
        o.say_table(equilibria_table(theory.equilibria, model))
    if theory.siir_paper is not None:
        o.say("As Tomochi and Kono (2020) define them, which is not as usual:")
        o.say_pairs(
            (f"  {key}", shown(value) if isinstance(value, float) else "by day, with --json")
            for key, value in vars(theory.siir_paper).items()
        )
    o.say(*theory.notes)
