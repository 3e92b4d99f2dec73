"""What `fit` and `forecast` share: their options, and the scenario and reports that those stand for."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import ode
from experiments.cli import options as o
from experiments.cli.reading import Reading, own_options, read_noting
from ode.errors import InputError
from ode.machine.progress import announcing

if TYPE_CHECKING:
    from experiments.report.folder import Folder

Particles = Annotated[
    int | None, Option(help="The number of particles. Default: 1,000 to track, and as needed to fit.")
]


@dataclass(kw_only=True)
class Observing(o.Overrides):
    """A scenario, and the reports to set it against."""

    days: Annotated[int | None, Option(help="Fit only so many days from day 0.")] = None
    scenario: o.ScenarioName
    data: Annotated[
        list[Path], Option(metavar="FILE", help="The reports: one file, or one for each --observe.")
    ]
    observe: Annotated[
        list[str],
        Option(metavar="COLUMN=VARIABLE", help="A column, and the flow or compartment that it counts."),
    ]
    start: Annotated[
        str | None,
        Option(metavar="DATE", help="The date of day 0. Default: the scenario's start, or the first date."),
    ] = None
    until: Annotated[str | None, Option(metavar="DATE", help="The last date to fit.")] = None
    reporting: Annotated[
        list[str] | None,
        Option(
            metavar="[VARIABLE=]SHARE",
            help="The share reported, unless it is estimated. Default: as in the scenario, or 1. Repeatable.",
        ),
    ] = None
    out: o.Out = None
    seed: o.Seed = None
    workers: o.Workers = None
    read: Annotated[
        list[str] | None,
        Option(metavar="VARIABLE.OPTION=VALUE", help="Read one series differently: D.cumulative=true."),
    ] = None
    reading: Reading

    def keywords(self, folder: Folder, given: dict[str, Any]) -> dict[str, Any]:
        """Read what every kind of fit takes. Record it in the folder, with all of the command's options."""
        from ode.files.dates import calendar_date

        first = calendar_date(self.start) if self.start else None
        model, reports = self.load(self.scenario, first), self._reports()
        start = first or model.start or min(each.table.index[0] for each in reports.values()).date()
        if self.until:
            reports = {name: each.between(last=self.until) for name, each in reports.items()}
        if self.days:
            last = start + datetime.timedelta(self.days)
            reports = {name: each.between(last=last) for name, each in reports.items()}
        keywords = {"start": first, "reporting": _shares(self.reporting), "seed": self.seed or 0}
        folder.details |= {
            "seed": keywords["seed"],
            "options": {k: v for k, v in given.items() if k not in ("out", "seed")},
            "data": {name: each.source for name, each in reports.items()},
        }
        return keywords | {"scenario": model, "observations": reports}

    def _reports(self) -> dict[str, ode.Reports]:
        pairs = [o.pairs([text], "--observe", "COLUMN=VARIABLE").popitem() for text in self.observe]
        files = self.data * len(pairs) if len(self.data) == 1 else self.data
        variables = [variable for _, variable in pairs]
        if len(files) != len(pairs) or len(set(variables)) < len(pairs):
            raise InputError(
                "give one --data for all series or one for each, and observe each variable once."
            )
        shared, own = vars(self.reading) | {"observe": self.observe}, own_options(self.read, variables)
        with announcing("Reading the reports"):
            return {
                variable: read_noting(file, column, shared | own[variable])
                for file, (column, variable) in zip(files, pairs, strict=True)
            }


def _shares(items: list[str] | None) -> dict[str, float]:
    """Return the reporting share of each variable, and under "" that of the rest."""
    form = "SHARE or VARIABLE=SHARE"
    texts = o.pairs([item if "=" in item else f"*={item}" for item in items or ()], "--reporting", form)
    return {name.strip("*"): o.numbers(text, ":", "--reporting", form, 1)[0] for name, text in texts.items()}


@dataclass
class Fitting:
    """What to estimate, and how the ODE is fitted."""

    estimate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="A parameter, population, initial.I, reporting, or beta@DAY for a change. Repeatable.",
        ),
    ] = None
    noise: Annotated[
        str, Option(help="How reports scatter: negative-binomial, poisson or least-squares.")
    ] = "negative-binomial"
    starts: Annotated[int, Option(help="The number of searches.")] = 4
    level: Annotated[float, Option(help="The coverage of the intervals.")] = 0.9
    posterior_steps: Annotated[
        int,
        Option(
            "--posterior", metavar="STEPS", help="Take intervals from so many steps of emcee, such as 600."
        ),
    ] = 0

    def keywords(self) -> dict[str, Any]:
        """Return these as `ode.fit` takes them."""
        parts = [item.partition("=") for text in self.estimate or () for item in text.split(",")]
        ranges = {name.strip(): o.span(span, "--estimate") if span else None for name, _, span in parts}
        if len(ranges) < len(parts):
            raise InputError("--estimate names something twice. Keep one.")
        return vars(self) | {"estimate": ranges}
