"""The command that forecasts reports, from a track or from a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

import abm
import ode
from experiments.cli import options as o
from experiments.cli.observing import Fitting, Observing, Particles
from experiments.cli.progress import output
from experiments.cli.screen import say, say_table
from ode.errors import InputError, quietly, warn

_ORIGINS_OF_A_TRACK, _ORIGINS_OF_A_FIT = 8, 3


@dataclass
class Tracking:
    """The options of a forecast that estimates nothing. They are keywords of `abm.track`."""

    drift: Annotated[
        str | None,
        Option(metavar="PARAMETER", help="Track with a walk in this, besides the scenario's noise."),
    ] = None
    particles: Particles = None


def _check_method(observing: Observing, fitting: Fitting, tracking: Tracking) -> None:
    """Refuse the options of the method that is not used."""
    if fitting.estimate:
        o.refuse_changed(tracking, "is for tracking. Leave out either it or --estimate")
        return
    if observing.population is None and observing.scenario in ode.models():
        warn(
            "example-population",
            f"{observing.scenario} keeps its example population, which limits the epidemic. Give the real "
            "--population.",
        )
    o.refuse_changed(fitting, "is for a fit. Leave it out, or give --estimate")


def _scored(
    model: ode.Fit | abm.Track, horizon: int, count: int | None, options: dict[str, Any]
) -> tuple[abm.Backtest | None, list[str]]:
    """Return the backtest that was asked for, or else one that the reports allow; and its outcome."""
    from abm.forecasting.backtest import origins_within
    from abm.forecasting.forecast import problem_behind
    from experiments.report.answers import score_sentences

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
    *,
    fitting: Fitting,
    tracking: Tracking,
    horizon: Annotated[int, Option(help="The days to forecast, after the last report.")] = 28,
    backtest: Annotated[
        int | None, Option(metavar="COUNT", help="Score so many forecasts of days held out. Default: a few.")
    ] = None,
    hub: Annotated[str | None, Option(metavar="TARGET", help="Also write hub.csv, for this target.")] = None,
    location: Annotated[str | None, Option(metavar="CODE", help="The hub's code for the place.")] = None,
    engine: Annotated[str, Option(help="Only counts can take over a run midway.")] = "counts",
    replicates: Annotated[
        int | None, Option(help="The futures to draw. Default: 10,000, or with --estimate 200.")
    ] = None,
    step: Annotated[float | None, Option(help="Days in a step. Default: 1, or with --estimate 0.25.")] = None,
    observing: Observing,
) -> None:
    """Track Rt, and forecast the coming reports.

    This follows the reports while transmission drifts. With --estimate, it forecasts from a fit of fixed
    values instead. It writes report.html, forecast.csv, backtest.csv and curves.csv, with rt.csv or else
    the files of a fit.
    """
    given = o.flattened(locals())
    from experiments.report import answers, fits

    if engine != "counts":
        raise InputError(
            f"a forecast starts midway through a run, which {engine} cannot. Use --engine counts."
        )
    if (hub is None) != (location is None):
        raise InputError('--hub and --location go together, as in --hub "wk inc flu hosp" --location 06.')
    _check_method(observing, fitting, tracking)
    seed, workers = observing.seed or 0, observing.workers
    shared: dict[str, Any] = {"replicates": replicates, "seed": seed, "step": step, "workers": workers}
    model: ode.Fit | abm.Track
    with output(observing.out, "forecast", observing.scenario) as folder:
        keywords = observing.keywords(folder, given)
        if fitting.estimate:
            model = ode.fit(**keywords, **fitting.keywords(), workers=workers)
            table = abm.forecast(model, horizon, **shared)
        else:
            model = abm.track(**keywords, **o.without_none(vars(tracking)), step=step)
            table = model.forecast(horizon, replicates=replicates)
        if hub is not None and location is not None:
            folder.csv("hub.csv", abm.hub_forecast(model, hub, location, seed=seed))
        past, outcome = _scored(model, horizon, backtest, shared)
        fits.write_forecast(folder, model, table, past, outcome)
    say(*answers.forecast_answers(model, table), *outcome)
    latest = table.groupby("variable").tail(1 if fitting.estimate else 4)
    say_table(latest[["date", "variable", "q05", "q50", "q95"]], model.scenario)
    if not isinstance(model, abm.Track):
        say(answers.fit_answer(model))
        say_table(model.estimates, model.scenario)
    if past and backtest:
        say_table(past.scores, model.scenario)
    say(f"{fits.what_was_read(model)} The seed is {seed}.", f"Report: {folder.path / 'report.html'}")
