"""Commands that start an experiment or the dashboard."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from experiments.cli import options as o
from experiments.cli.screen import say
from experiments.study import EXPERIMENTS, GENERAL


def experiment(
    context: typer.Context,
    name: Annotated[str, Argument(help=f"all, or one of: {', '.join(EXPERIMENTS)}.")],
    out: o.Out = None,
    quick: Annotated[bool, Option("--quick", help="Use small sizes.")] = False,
    data: Annotated[
        Path | None, Option(metavar="DIR", envvar="EPITWIN_DATA", help="Where the data files are.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Replace an assumption, or the scenario's parameter."),
    ] = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help=f"A built-in model or a file, for {', '.join(GENERAL)}.")
    ] = None,
    agents: o.Agents = None,
    population: Annotated[
        float | None,
        Option(metavar="PEOPLE", help="Scale the scenario to this size, however long that takes."),
    ] = None,
    days: Annotated[int | None, Option(help="Replace the scenario's number of days.")] = None,
    seed: Annotated[int, Option(help="Repeats the result.")] = 1,
    workers: o.Workers = None,
) -> None:
    """Rerun a published result, or one of our studies.

    This prints the experiment's question and answer, and writes report.html and findings.csv. With all,
    each experiment has a folder, and index.html gives every answer. The exit status is 1 if a check fails.
    """
    from experiments.study.conditions import Conditions
    from experiments.study.runner import run_experiments

    texts = o.pairs(settings, "--set", "NAME=VALUE")
    inputs = {key: o.numbers(text, ",", "--set", "NAME=NUMBER", 1)[0] for key, text in texts.items()}
    conditions = Conditions(quick, data, seed, workers, inputs, scenario, population, days, o.classes(agents))
    folder = out or Path("results") / f"experiment-{name}"
    if not run_experiments(name, folder, conditions, say, context.obj):
        raise typer.Exit(1)


def dashboard(
    *,
    scenario: o.ScenarioName = "siir",
    overrides: o.Overrides,
    agents: o.Agents = None,
    seed: Annotated[int, Option(help="The first value of the page's seed.")] = 1,
    step: o.Step = None,
    host: Annotated[
        str, Option(help="The address to listen on. Anyone who can reach it can use it.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=1, max=65535, help="The port to listen on.")] = 8765,
    browser: Annotated[bool, Option(help="Open the page.")] = True,
) -> None:
    """Watch the agents run over their ODE, in a browser.

    This serves a page with a slider for each parameter, until Ctrl-C. It needs the extra "dashboard".
    """
    model = overrides.load(scenario)
    from experiments.dashboard.choices import Offer, watchable
    from experiments.dashboard.server import offers, serve

    first = watchable(model) if overrides.population is None else Offer(model)
    first = replace(first, agents=o.classes(agents))
    serve(offers(scenario, first), seed, step, (host, port), browser, say)
