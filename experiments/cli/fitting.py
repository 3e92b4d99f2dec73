"""The command that fits a scenario to reports."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from experiments.cli import observing as f
from experiments.cli import options as o
from experiments.cli import reading as r
from experiments.cli.progress import progress_bar
from experiments.cli.resuming import resumable

if TYPE_CHECKING:
    import abm
    from experiments.report.folder import Folder

_STOCHASTIC = ("scatter", "particles", "chains", "samples", "step", "outliers", "weekdays")


def _priors(given: dict[str, Any]) -> dict[str, Any]:
    """Return what to estimate, with a lognormal for each --prior."""
    from scipy import stats

    from ode.errors import InputError, quoted

    estimate = f.estimates_in(given)
    for name, text in o.pairs(given["prior"], "--prior", "NAME=LOW:HIGH").items():
        low, high = o.span(text, "--prior")
        if estimate.get(name):
            raise InputError(f"{quoted(name)} has both a range and a --prior. Keep one.")
        if not 0 < low < high:
            raise InputError(f"--prior {quoted(name)}: give two numbers above 0, the lower first.")
        estimate[name] = stats.lognorm(
            math.log(high / low) / 2 / stats.norm.ppf(0.95), scale=math.sqrt(low * high)
        )
    return estimate


def _sample(observed: f.Observed, given: dict[str, Any], folder: Folder) -> abm.Posterior:
    import abm

    names = ("noise", "starts", "level", "workers", *_STOCHASTIC)
    options = observed.keywords | {name: given[name] for name in names if given[name] is not None}
    with progress_bar() as progress:
        options |= {"checkpoint": folder.checkpoint, "progress": progress}
        return abm.fit(observed.scenario, observed.reports, _priors(given), **options)


def fit(
    scenario: o.ScenarioName,
    data: f.Data,
    observe: f.Observe,
    estimate: f.Estimate = None,
    out: o.Out = None,
    population: o.Population = None,
    days: f.FitDays = None,
    settings: o.Set = None,
    noise: f.Noise = "negative-binomial",
    start: f.Start = None,
    until: f.Until = None,
    reporting: f.Reporting = None,
    starts: f.Starts = 4,
    level: f.Level = 0.9,
    posterior_steps: f.Posterior = 0,
    stochastic: Annotated[
        bool,
        Option(
            "--stochastic",
            help="Fit the stochastic model, by particle MCMC. The next eight options need this.",
        ),
    ] = False,
    prior: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH", help="Estimate it with a lognormal prior, 90% of which is in this range."
        ),
    ] = None,
    scatter: Annotated[float | None, Option(help="The negative binomial's size. Default: estimated.")] = None,
    outliers: Annotated[float, Option(metavar="SHARE", help="The share of reports that may be far off.")] = 0,
    weekdays: Annotated[bool, Option("--weekdays", help="Allow for the day of the week.")] = False,
    particles: f.Particles = None,
    chains: Annotated[int | None, Option(help="The number of chains. Default: 4.")] = None,
    samples: Annotated[
        int | None, Option(help="The samples of each chain. Default: until they agree.")
    ] = None,
    step: o.Step = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    read: r.Read = None,
    region: r.Region = None,
    cumulative: r.Cumulative = False,
    sum_regions: r.Sum = False,
    date_column: r.DateColumn = None,
    date_order: r.DateOrder = None,
    times: r.Times = None,
    period_start: r.PeriodStart = False,
    decimal: r.Decimal = None,
    duplicates: r.Duplicates = None,
    encoding: r.Encoding = None,
    sheet: r.SheetName = None,
    weeks: r.Weeks = None,
    year: r.Year = None,
    count_rows: r.CountRows = False,
    absent: r.Absent = None,
    as_of: r.AsOf = None,
) -> None:
    """Fit a scenario to reports of cases.

    This fits the ODE or, with --stochastic, the stochastic model. It writes report.html, estimates.csv,
    curves.csv, and fitted.toml, which is the scenario with the estimates in place.
    """
    given = dict(locals())
    from experiments.report import answers, fits
    from experiments.report.filtering import beside_the_ode

    if stochastic:
        f.refuse_changed(
            fit, given, ["posterior_steps"], "is for the ODE's fit. With --stochastic, use --samples"
        )
    else:
        f.refuse_changed(fit, given, ["prior", *_STOCHASTIC], "needs --stochastic")
    with (resumable if stochastic else o.output)(out, "fit", scenario) as folder:
        observed = f.observed_in(given, folder)
        if stochastic:
            fits.write_posterior(folder, posterior := _sample(observed, given, folder))
            answer, table = answers.posterior_answer(posterior), beside_the_ode(posterior)
        else:
            fits.write_fit(folder, fitted := f.fit_ode(observed, given))
            answer, table = answers.fit_answer(fitted), fitted.estimates
    o.say(answer)
    o.say_table(table, observed.scenario)
    o.say(f"Report: {folder.path / 'report.html'}")
