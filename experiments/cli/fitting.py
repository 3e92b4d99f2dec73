"""Commands that fit reports and forecast them."""

from __future__ import annotations

import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from experiments.cli import options as o
from experiments.cli import reading as r

if TYPE_CHECKING:
    import ode
    from experiments.report.page import Page

Data = Annotated[list[Path], Option(metavar="FILE", help="The reports: one file, or one for each --observe.")]
Observe = Annotated[
    list[str], Option(metavar="COLUMN=VARIABLE", help="A column, and the flow or compartment that it counts.")
]
Estimate = Annotated[
    list[str],
    Option(
        metavar="NAME[=LOW:HIGH]",
        help="A parameter, population, initial.I, reporting, or beta@DAY for a change. Repeatable.",
    ),
]
Noise = Annotated[str, Option(help="negative-binomial, poisson or least-squares.")]
Start = Annotated[str | None, Option(metavar="DATE", help="The date of day 0. Default: the first date.")]
Until = Annotated[str | None, Option(metavar="DATE", help="The last date to fit.")]
FitDays = Annotated[int | None, Option(help="Fit only so many days from day 0.")]
Reporting = Annotated[
    list[str] | None,
    Option(
        metavar="[VARIABLE=]SHARE",
        help="The share reported, unless it is estimated. Default: as in the scenario, or 1.",
    ),
]
Starts = Annotated[int, Option(help="The number of searches.")]
Level = Annotated[float, Option(help="The coverage of the intervals.")]
Posterior = Annotated[
    int,
    Option("--posterior", metavar="STEPS", help="Take intervals from so many steps of emcee, such as 300."),
]


def _shares(items: list[str] | None) -> dict[str, float]:
    """Return the reporting share of each variable, and under "" that of the rest."""
    form = "SHARE or VARIABLE=SHARE"
    texts = o.pairs([item if "=" in item else f"*={item}" for item in items or ()], "--reporting", form)
    return {name.strip("*"): o.numbers(text, ":", "--reporting", form, 1)[0] for name, text in texts.items()}


def _fit(given: dict[str, Any]) -> ode.Fit:
    """Read and fit, from the arguments that `fit` and `forecast` share."""
    import ode
    from ode.files.dates import calendar_date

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
    parts = [item.partition("=") for text in given["estimate"] for item in text.split(",")]
    estimate = {name.strip(): o.span(span, "--estimate") if span else None for name, _, span in parts}
    if len(estimate) < len(parts):
        raise ode.InputError("--estimate names something twice. Keep one.")
    shared = {name: given[name] for name in ("noise", "starts", "level", "posterior_steps", "workers")}
    shared["reporting"] = _shares(given["reporting"])
    return ode.fit(model, reports, estimate, start=start, seed=given["seed"] or 0, **shared)


def _write_fit(page: Page, fitted: ode.Fit, given: dict[str, Any]) -> None:
    from experiments.report.figures import plot_fit
    from experiments.report.pages import scenario_html
    from ode.fitting.fit import solution_of

    folder = page.folder
    folder.details |= {
        "seed": given["seed"] or 0,
        "options": {k: v for k, v in given.items() if k not in ("out", "seed")},
        "data": fitted.sources,
    }
    folder.scenario(solution_of(fitted).problem.base)
    folder.scenario(fitted.scenario, "fitted")
    folder.csv("curves.csv", fitted.curves)
    if fitted.samples is not None:
        folder.csv("posterior.csv", fitted.samples)
    source = "the posterior" if fitted.samples is not None else "the curvature of the likelihood"
    page.heading("The fit")
    reports = solution_of(fitted).problem.reports.values()
    page.text(*(f"On {series.name}: {note}" for series in reports for note in series.notes))
    page.text(*(f"Warning: {note}" for note in fitted.notes))
    page.table("estimates", fitted.estimates, f"{100 * given['level']:g}% intervals, from {source}.")
    page.figure("fit", plot_fit(fitted))
    page.table("quality", fitted.quality.reset_index(), f"Noise: {given['noise']}.")
    page.heading("The fitted model")
    page.html(scenario_html(fitted.scenario))
    page.save()


def _say_fit(fitted: ode.Fit, given: dict[str, Any]) -> None:
    o.say_table(fitted.estimates)
    for name, row in fitted.quality.iterrows():
        o.say(f"{name}: R² {row['r2']:.3f} over {row['reports']:.0f} reports.")


def fit(
    scenario: o.ScenarioName,
    data: Data,
    observe: Observe,
    estimate: Estimate,
    out: o.Out = None,
    population: o.Population = None,
    days: FitDays = None,
    settings: o.Set = None,
    noise: Noise = "negative-binomial",
    start: Start = None,
    until: Until = None,
    reporting: Reporting = None,
    starts: Starts = 4,
    level: Level = 0.9,
    posterior_steps: Posterior = 0,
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
    """Fit a scenario to reports, and write the fitted scenario."""
    given = dict(locals())
    from experiments.report.page import Page

    with o.output(out, "fit", scenario) as folder:
        fitted = _fit(given)
        _write_fit(Page(folder, f"{fitted.scenario.name}: fit"), fitted, given)
    _say_fit(fitted, given)
    o.say(f"Report: {folder.path / 'report.html'}")


def forecast(
    scenario: o.ScenarioName,
    data: Data,
    observe: Observe,
    estimate: Estimate,
    horizon: Annotated[int, Option(help="The days to forecast, after the last report.")] = 28,
    backtest: Annotated[
        int, Option(metavar="COUNT", help="Also score so many forecasts of days held out.")
    ] = 0,
    out: o.Out = None,
    population: o.Population = None,
    days: FitDays = None,
    settings: o.Set = None,
    noise: Noise = "negative-binomial",
    start: Start = None,
    until: Until = None,
    reporting: Reporting = None,
    starts: Starts = 4,
    level: Level = 0.9,
    posterior_steps: Posterior = 0,
    engine: Annotated[str, Option(help="Only counts can take over a run midway.")] = "counts",
    replicates: Annotated[int | None, Option(help="The futures to draw. Default: 200.")] = None,
    seed: o.Seed = None,
    step: o.Step = None,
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
    """Fit a scenario, then forecast its reports as a fan chart and quantiles."""
    given = dict(locals())
    import abm
    import ode
    from experiments.report.figures import plot_fit
    from experiments.report.page import Page

    if engine != "counts":
        raise ode.InputError(
            f"a forecast starts midway through a run, which {engine} cannot. Use --engine counts."
        )
    shared: dict[str, Any] = {"replicates": replicates, "seed": seed or 0, "step": step, "workers": workers}
    with o.output(out, "forecast", scenario) as folder:
        fitted = _fit(given)
        table = abm.forecast(fitted, horizon, **shared)
        page = Page(folder, f"{fitted.scenario.name}: forecast")
        page.text(
            "The fan carries noise in the parameters, the epidemic and the reports. "
            "It assumes that the model is right."
        )
        page.figure("forecast", plot_fit(fitted, table))
        page.table("forecast", table)
        past = abm.backtest(fitted, horizon, backtest, **shared) if backtest else None
        if past:
            page.heading("Backtest")
            page.table(
                "backtest",
                past.scores,
                "On reports that each fit never saw. A lower interval score (wis) is better.",
            )
            folder.csv("backtest_forecasts.csv", past.forecasts)
        _write_fit(page, fitted, given)
    _say_fit(fitted, given)
    o.say_table(table.groupby("variable").tail(1)[["date", "variable", "q05", "q50", "q95"]])
    if past:
        o.say_table(past.scores)
    o.say(f"Report: {folder.path / 'report.html'}")
