"""Commands that describe a model without running agents."""

import json
from typing import Annotated

import typer

from experiments.cli import options as o

_NAMES = {
    "r0": "R0 (next generation)",
    "r0_year_mean": "R0 from the year's mean rates",
    "growth_rate": "Growth rate, per day",
    "doubling_time": "Doubling time, days",
    "critical_vaccination": "Share to immunise at random",
    "herd_immunity": "Herd-immunity threshold",
    "final_size": "Final size (share ever infected)",
    "fade_out": "Chance of fading out",
}


def models() -> None:
    """List the built-in models."""
    import ode

    for name in ode.models():
        typer.echo(f"{name:<15}{ode.load(name).description}")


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
    """Work out R0, growth, herd immunity, the final size, fade-out and equilibria."""
    model = o.load(scenario, population, days, settings)
    import ode
    from experiments.report.page import shown
    from ode.theory.cycles import periods_of

    if classes := o.classes(agents):
        import abm

        model = abm.as_groups(model, classes)
    theory = ode.analyse(model)
    if as_json:
        typer.echo(json.dumps(theory.to_dict(), allow_nan=False))
        return

    def line(words: str, key: str, value: str | None) -> None:
        typer.echo(f"{words:<34}{value or f'undefined: {theory.undefined[key]}'}")

    typer.echo(f"{model.name}\n")
    line("Counted as susceptible", "", ", ".join(theory.susceptible) or "none")
    line("Counted as infected", "", ", ".join(theory.infected) or "none")
    for key, words in _NAMES.items():
        if key != "r0_year_mean" or periods_of(model):
            line(words, key, shown(getattr(theory, key)))
    rt, noise, shift = theory.rt, theory.noise_sd, theory.mean_correction
    marks = sorted({round(model.days * part / 4) for part in range(5)})
    line("Rt", "rt", None if rt is None else ", ".join(f"{rt[day]:.3g} on day {day}" for day in marks))
    for words, key, table in (
        ("Widest spread between runs (sd)", "noise_sd", noise),
        ("Largest 1/N shift of the mean", "mean_correction", shift),
    ):
        day, name = (0, "") if table is None else table.abs().stack().idxmax()
        line(
            words,
            key,
            None if table is None else f"{shown(table.loc[day, name])} people, in {name} on day {day}",
        )
    line("Equilibria", "equilibria", None if theory.equilibria is None else "in people:")
    if theory.equilibria is not None:
        o.say_table(theory.equilibria.round(2).reset_index(allow_duplicates=True))
    if theory.siir_paper is not None:
        typer.echo("As Tomochi and Kono (2020) define them, which is not as usual:")
        for key, value in vars(theory.siir_paper).items():
            typer.echo(f"  {key:<32}{shown(value) if isinstance(value, float) else 'by day, with --json'}")
    o.say(*theory.notes)
