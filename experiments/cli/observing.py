"""What `fit` and `forecast` share: their options, and the scenario and reports that those stand for."""

from __future__ import annotations

import datetime
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from experiments.cli import options as o
from experiments.cli import reading as r

if TYPE_CHECKING:
    import ode
    from experiments.report.folder import Folder

Data = Annotated[list[Path], Option(metavar="FILE", help="The reports: one file, or one for each --observe.")]
Observe = Annotated[
    list[str], Option(metavar="COLUMN=VARIABLE", help="A column, and the flow or compartment that it counts.")
]
Estimate = Annotated[
    list[str] | None,
    Option(
        metavar="NAME[=LOW:HIGH]",
        help="A parameter, population, initial.I, reporting, or beta@DAY for a change. Repeatable.",
    ),
]
Noise = Annotated[str, Option(help="How reports scatter: negative-binomial, poisson or least-squares.")]
Start = Annotated[
    str | None,
    Option(metavar="DATE", help="The date of day 0. Default: the scenario's start, or the first date."),
]
Until = Annotated[str | None, Option(metavar="DATE", help="The last date to fit.")]
FitDays = Annotated[int | None, Option(help="Fit only so many days from day 0.")]
Reporting = Annotated[
    list[str] | None,
    Option(
        metavar="[VARIABLE=]SHARE",
        help="The share reported, unless it is estimated. Default: as in the scenario, or 1. Repeatable.",
    ),
]
Starts = Annotated[int, Option(help="The number of searches.")]
Level = Annotated[float, Option(help="The coverage of the intervals.")]
Posterior = Annotated[
    int,
    Option("--posterior", metavar="STEPS", help="Take intervals from so many steps of emcee, such as 600."),
]
Particles = Annotated[
    int | None, Option(help="The number of particles. Default: 1,000 to track, and as needed to fit.")
]


class Observed(NamedTuple):
    """A scenario, its reports, and the keywords that every kind of fit takes."""

    scenario: ode.Scenario
    reports: dict[str, ode.Reports]
    keywords: dict[str, Any]


def _shares(items: list[str] | None) -> dict[str, float]:
    """Return the reporting share of each variable, and under "" that of the rest."""
    form = "SHARE or VARIABLE=SHARE"
    texts = o.pairs([item if "=" in item else f"*={item}" for item in items or ()], "--reporting", form)
    return {name.strip("*"): o.numbers(text, ":", "--reporting", form, 1)[0] for name, text in texts.items()}


def observed_in(given: dict[str, Any], folder: Folder) -> Observed:
    """Read what a command's arguments name, and note it in the folder's record."""
    import ode
    from ode.files.dates import calendar_date
    from ode.machine.progress import announcing

    first = calendar_date(given["start"]) if given["start"] else None
    model = o.load(given["scenario"], given["population"], given["days"], given["settings"], first)
    observed = [
        next(iter(o.pairs([text], "--observe", "COLUMN=VARIABLE").items())) for text in given["observe"]
    ]
    files = given["data"] * len(observed) if len(given["data"]) == 1 else given["data"]
    variables = [variable for _, variable in observed]
    if len(files) != len(observed) or len(set(variables)) < len(observed):
        raise ode.InputError(
            "give one --data for all series or one for each, and observe each variable once."
        )
    own = r.own_options(given["read"], variables)
    with announcing("Reading the reports"):
        reports = {
            variable: r.read_noting(file, column, given | own[variable])
            for file, (column, variable) in zip(files, observed, strict=True)
        }
    start = first or model.start or min(each.table.index[0] for each in reports.values()).date()
    if given["until"]:
        reports = {name: each.between(last=given["until"]) for name, each in reports.items()}
    if given["days"]:
        reports = {
            name: each.between(last=start + datetime.timedelta(given["days"]))
            for name, each in reports.items()
        }
    keywords = {"start": first, "reporting": _shares(given["reporting"]), "seed": given["seed"] or 0}
    folder.details |= {
        "seed": keywords["seed"],
        "options": {k: v for k, v in given.items() if k not in ("out", "seed")},
        "data": {name: each.source for name, each in reports.items()},
    }
    return Observed(model, reports, keywords)


def estimates_in(given: dict[str, Any]) -> dict[str, Any]:
    """Return the names of --estimate, and their ranges."""
    from ode.errors import InputError

    parts = [item.partition("=") for text in given["estimate"] or () for item in text.split(",")]
    estimate = {name.strip(): o.span(span, "--estimate") if span else None for name, _, span in parts}
    if len(estimate) < len(parts):
        raise InputError("--estimate names something twice. Keep one.")
    return estimate


def fit_ode(observed: Observed, given: dict[str, Any]) -> ode.Fit:
    """Fit the ODE."""
    import ode

    shared = {name: given[name] for name in ("noise", "starts", "level", "posterior_steps", "workers")}
    return ode.fit(observed.scenario, observed.reports, estimates_in(given), **observed.keywords, **shared)


def refuse_changed(
    command: Callable[..., None], given: dict[str, Any], names: Iterable[str], reason: str
) -> None:
    """Refuse any of a command's options that is not at its default, as it would have no effect."""
    from ode.errors import InputError

    options = inspect.signature(command).parameters
    for name in (name for name in names if given[name] != options[name].default):
        raise InputError(f"--{name.removesuffix('_steps')} {reason}.")
