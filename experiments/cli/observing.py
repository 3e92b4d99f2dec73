"""What `fit` and `forecast` share: their options, and the scenario and reports that those stand for."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import ode
from experiments.cli import options as o
from experiments.cli.reading import Reading, own_options, read_noting
from ode.errors import InputError, warn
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
        Option(
            metavar="COLUMN=VARIABLE",
            help="A column, and the flow or compartment that it counts, such as onset or onset[young].",
        ),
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
    completeness: Annotated[
        list[str] | None,
        Option(
            metavar="[VARIABLE=]SHARES",
            help="The share that is in, of the last report, the one before and so on: 0.6,0.9. A 0 leaves "
            "one out. Default: learnt from the file's versions, or else 1.",
        ),
    ] = None
    noise: Annotated[
        list[str] | None,
        Option(
            metavar="[VARIABLE=]NOISE",
            help="negative-binomial (the default), poisson, rounded-normal or least-squares. A survey, read "
            "with --trials, is binomial. Repeatable.",
        ),
    ] = None
    sensitivity: Annotated[
        list[str] | None, Option(metavar="[VARIABLE=]SHARE", help="That of a survey's test. Default: 1.")
    ] = None
    specificity: Annotated[
        list[str] | None, Option(metavar="[VARIABLE=]SHARE", help="That of a survey's test. Default: 1.")
    ] = None
    out: o.Out = None
    seed: o.Seed = None
    workers: o.Workers = None
    read: Annotated[
        list[str] | None,
        Option(metavar="VARIABLE.OPTION=VALUE", help="Read one series differently: D.cumulative=true."),
    ] = None
    reading: Reading

    def keywords(self, folder: Folder, given: dict[str, Any], each: str | None = None) -> dict[str, Any]:
        """Read what every kind of fit takes. Record it in the folder, with all of the command's options.

        With `each`, a column of places, every variable's reports are by place.
        """
        from ode.files.dates import calendar_date

        first = calendar_date(self.start) if self.start else None
        model, read = self.load(self.scenario, first), self._reports(each)
        start = (
            first
            or model.start
            or min(x.table.index[0] for own in read.values() for x in own.values()).date()
        )
        lasts = [calendar_date(self.until)] if self.until else []
        lasts += [start + datetime.timedelta(self.days)] if self.days else []
        last = min(lasts, default=None)
        reports = {
            name: {place: x.between(last=last) for place, x in own.items()} for name, own in read.items()
        }
        keywords: dict[str, Any] = {"start": first, "seed": self.seed or 0}
        keywords |= {"completeness": _by_variable(self.completeness, "--completeness", "SHARES", shares_in)}
        keywords |= {"noise": _by_variable(self.noise or ["negative-binomial"], "--noise", "NOISE", str)}
        cut = any(
            len(reports[name][place].table) < len(x.table) for name in read for place, x in read[name].items()
        )
        if cut and any(share < 1 for shares in keywords["completeness"].values() for share in shares):
            raise InputError(
                "--completeness is for the file's last reports, which --until or --days leaves out. Keep "
                "one. A completeness of 0 also leaves a report out."
            )
        for name in ("reporting", "sensitivity", "specificity"):
            keywords[name] = _by_variable(
                getattr(self, name), f"--{name}", "SHARE", partial(_share, f"--{name}")
            )
        folder.details |= {
            "seed": keywords["seed"],
            "options": {k: v for k, v in given.items() if k not in ("out", "seed")},
            "data": {name: _source(own, bool(each)) for name, own in reports.items()},
        }
        series = reports if each else {name: own[""] for name, own in reports.items()}
        return keywords | {"scenario": model, "observations": series}

    def _reports(self, each: str | None) -> dict[str, dict[str, ode.Reports]]:
        pairs = [o.pairs([text], "--observe", "COLUMN=VARIABLE").popitem() for text in self.observe]
        files = self.data * len(pairs) if len(self.data) == 1 else self.data
        variables = [variable for _, variable in pairs]
        if len(files) != len(pairs) or len(set(variables)) < len(pairs):
            raise InputError(
                "give one --data for all series or one for each, and observe each variable once."
            )
        shared, own = vars(self.reading) | {"observe": self.observe}, own_options(self.read, variables)
        sources = [
            (file, column, shared | own[name]) for file, (column, name) in zip(files, pairs, strict=True)
        ]
        if any(sources.count(source) > 1 for source in sources):
            warn(
                "same-reports",
                "two variables have the very same reports. Choose the rows of each, as in --read "
                '"onset[old].region=65+".',
            )
        with announcing("Reading the reports"):
            return {name: read_noting(*source, each) for name, source in zip(variables, sources, strict=True)}


def _source(places: Mapping[str, ode.Reports], many: bool) -> dict[str, Any]:
    """Return where a series was read. For many places, leave out the choice of one."""
    source = dict(next(iter(places.values())).source or {})
    options = source["options"]
    return source | {"options": options | {"region": options["region"][:-1]}} if many else source


def _by_variable(
    items: list[str] | None, option: str, value: str, read: Callable[[str], Any]
) -> dict[str, Any]:
    """Return an option's value for each variable, and under "" that for the rest."""
    named = [item if "=" in item else f"*={item}" for item in items or ()]
    texts = o.pairs(named, option, f"{value} or VARIABLE={value}")
    return {name.strip("*"): read(text) for name, text in texts.items()}


def _share(option: str, text: str) -> float:
    return o.numbers(text, ":", option, "SHARE or VARIABLE=SHARE", 1)[0]


def shares_in(text: str) -> list[float]:
    """Return the numbers of a --completeness."""
    return o.numbers(text, ",", "--completeness", "0.6,0.9, with the last report's first")


@dataclass
class Fitting:
    """What to estimate, and how the ODE is fitted."""

    estimate: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LOW:HIGH]",
            help="A parameter, beta[GROUP], population, initial.I, reporting, or beta@DAY. Repeatable.",
        ),
    ] = None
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
        parts = [
            item.partition("=") for text in self.estimate or () for item in re.split(r",(?![^\[]*\])", text)
        ]
        ranges = {name.strip(): o.span(span, "--estimate") if span else None for name, _, span in parts}
        if len(ranges) < len(parts):
            raise InputError("--estimate names something twice. Keep one.")
        return vars(self) | {"estimate": ranges}
