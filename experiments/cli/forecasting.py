"""The command that forecasts reports, from a track or from a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from experiments.cli import observing as f
from experiments.cli import options as o
from experiments.cli import reading as r

if TYPE_CHECKING:
    import abm
    import ode

_OF_A_FIT = ("noise", "starts", "level", "posterior_steps")
_ORIGINS_OF_A_TRACK, _ORIGINS_OF_A_FIT = 8, 3


def _check(given: dict[str, Any]) -> None:
    from ode import models
    from ode.errors import InputError, warn

    if given["engine"] != "counts":
        raise InputError(
            f"a forecast starts midway through a run, which {given['engine']} cannot. Use --engine counts."
        )
    if (given["hub"] is None) != (given["location"] is None):
        raise InputError('--hub and --location go together, as in --hub "wk inc flu hosp" --location 06.')
    if not given["estimate"] and given["population"] is None and given["scenario"] in models():
        warn(
            f"{given['scenario']} keeps its example population, which limits the epidemic. Give the real "
            "--population."
        )
    if given["estimate"]:
        f.refuse_changed(
            forecast, given, ("drift", "particles"), "is for tracking. Leave out either it or --estimate"
        )
    else:
        f.refuse_changed(forecast, given, _OF_A_FIT, "is for a fit. Leave it out, or give --estimate")


def _scored(
    model: ode.Fit | abm.Track, horizon: int, count: int | None, options: dict[str, Any]
) -> tuple[abm.Backtest | None, list[str]]:
    """Return the backtest that was asked for, or else one that the reports allow; and its outcome."""
    import abm
    from abm.forecasting.backtest import origins_within
    from abm.forecasting.forecast import problem_behind
    from experiments.report.answers import score_sentences
    from ode.errors import InputError, quietly

    unscored = "It was not scored against the hubs' baseline"
    if count is not None:
        past = abm.backtest(model, horizon, count, **options) if count else None
        return past, score_sentences(past, model.scenario) if past else [f"{unscored}, as --backtest is 0."]
    problem, tracked = problem_behind(model), isinstance(model, abm.Track)
    period = max(series.spacing(problem.start).longest for series in problem.observed)
    horizon = min(horizon, max(period, problem.last_day // 4))
    try:
        days = [day for day in origins_within(problem, horizon, tracked) if day >= problem.last_day / 2]
        if not (count := min(len(days), _ORIGINS_OF_A_TRACK if tracked else _ORIGINS_OF_A_FIT)):
            return None, [f"{unscored}, as there are too few reports to hold any out."]
        with quietly():  # its notes go in the report
            past = abm.backtest(model, horizon, count, **options)
    except InputError as error:
        return None, [f"{unscored}, as {error}"]
    return past, score_sentences(past, model.scenario)


def forecast(
    scenario: o.ScenarioName,
    data: f.Data,
    observe: f.Observe,
    estimate: f.Estimate = None,
    drift: Annotated[
        str | None,
        Option(metavar="PARAMETER", help="Track with a walk in this, besides the scenario's noise."),
    ] = None,
    horizon: Annotated[int, Option(help="The days to forecast, after the last report.")] = 28,
    backtest: Annotated[
        int | None, Option(metavar="COUNT", help="Score so many forecasts of days held out. Default: a few.")
    ] = None,
    hub: Annotated[str | None, Option(metavar="TARGET", help="Also write hub.csv, for this target.")] = None,
    location: Annotated[str | None, Option(metavar="CODE", help="The hub's code for the place.")] = None,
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
    engine: Annotated[str, Option(help="Only counts can take over a run midway.")] = "counts",
    particles: f.Particles = None,
    replicates: Annotated[
        int | None, Option(help="The futures to draw. Default: 10,000, or with --estimate 200.")
    ] = None,
    seed: o.Seed = None,
    step: Annotated[float | None, Option(help="Days in a step. Default: 1, or with --estimate 0.25.")] = None,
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
    """Track Rt, and forecast the coming reports.

    This follows the reports while transmission drifts. With --estimate, it forecasts from a fit of fixed
    values instead. It writes report.html, forecast.csv, backtest.csv and curves.csv, with rt.csv or else
    the files of a fit.
    """
    given = dict(locals())
    import abm
    from experiments.report import answers, fits

    _check(given)
    shared: dict[str, Any] = {"replicates": replicates, "seed": seed or 0, "step": step, "workers": workers}
    model: ode.Fit | abm.Track
    with o.output(out, "forecast", scenario) as folder:
        observed = f.observed_in(given, folder)
        if estimate:
            model = f.fit_ode(observed, given)
            table = abm.forecast(model, horizon, **shared)
        else:
            options: dict[str, Any] = observed.keywords | (
                {} if particles is None else {"particles": particles}
            )
            model = abm.track(observed.scenario, observed.reports, drift=drift, step=step, **options)
            table = model.forecast(horizon, replicates=replicates)
        if hub is not None and location is not None:
            folder.csv("hub.csv", abm.hub_forecast(model, hub, location, seed=seed or 0))
        past, outcome = _scored(model, horizon, backtest, shared)
        fits.write_forecast(folder, model, table, past, outcome)
    o.say(*fits.forecast_opening(model, table), *outcome)
    latest = table.groupby("variable").tail(1 if estimate else 4)
    o.say_table(latest[["date", "variable", "q05", "q50", "q95"]], model.scenario)
    if not isinstance(model, abm.Track):
        o.say(answers.fit_answer(model))
        o.say_table(model.estimates, model.scenario)
    if past and backtest:
        o.say_table(past.scores, model.scenario)
    o.say(f"Report: {folder.path / 'report.html'}")
