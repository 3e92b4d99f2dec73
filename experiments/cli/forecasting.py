"""The commands that forecast reports, from a track or from a fit, and that nowcast them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import abm
import ode
from experiments.cli import options as o
from experiments.cli.observing import Fitting, Observing, Particles, shares_in
from experiments.cli.progress import output
from experiments.cli.reading import Reading, read_noting
from experiments.cli.screen import say, say_table
from ode.errors import InputError, quietly, warn

_ORIGINS_OF_A_TRACK, _ORIGINS_OF_A_FIT = 8, 3


@dataclass
class Tracking:
    """The options of a forecast that estimates nothing."""

    drift: Annotated[
        str | None,
        Option(metavar="PARAMETER", help="Track with a walk in this, besides the scenario's noise."),
    ] = None
    particles: Particles = None
    each: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Track every place in this column, and forecast them together."),
    ] = None
    populations: Annotated[
        Path | None, Option(metavar="FILE", help="With --each, a table of the places and their population.")
    ] = None


@dataclass
class Hub:
    """What a forecast hub asks for."""

    hub: Annotated[str | None, Option(metavar="TARGET", help="Also write hub.csv, for this target.")] = None
    location: Annotated[str | None, Option(metavar="CODE", help="The hub's code for the place.")] = None
    reference_date: Annotated[
        str | None,
        Option(
            metavar="DATE",
            help="The Saturday that ends the hub's first week. Default: the one after the last report.",
        ),
    ] = None


def _check_method(observing: Observing, fitting: Fitting, tracking: Tracking, hub: Hub) -> None:
    """Refuse options that do not go together, or that are for the method that is not used."""
    if (tracking.each is None) != (tracking.populations is None):
        raise InputError("--each and --populations go together, as in --each state --populations states.csv.")
    if tracking.each and (hub.location or observing.population):
        raise InputError(
            "with --each, --populations gives people and codes. Leave out --population and --location."
        )
    if not tracking.each and (hub.hub is None) != (hub.location is None):
        raise InputError('--hub and --location go together, as in --hub "wk inc flu hosp" --location 06.')
    if hub.hub is None:
        o.refuse_changed(hub, "needs --hub")
    if fitting.estimate:
        o.refuse_changed(tracking, "is for tracking. Leave out either it or --estimate")
        return
    if observing.population is None and not tracking.each and observing.scenario in ode.models():
        warn(
            "example-population",
            f"{observing.scenario} keeps its example population, which limits the epidemic. Give the real "
            "--population.",
        )
    o.refuse_changed(fitting, "is for a fit. Leave it out, or give --estimate")


def _scored(
    model: ode.Fit | abm.Track | abm.Tracks, horizon: int, count: int | None, options: dict[str, Any]
) -> tuple[abm.Backtest | None, list[str]]:
    """Return the backtest that was asked for, or else one that the reports allow; and its outcome."""
    from abm.forecasting.backtest import leading_problem, origins_within
    from experiments.report.answers import score_sentences

    unscored = "It was not scored against the hubs' baseline"
    if count is not None:
        past = abm.backtest(model, horizon, count, **options) if count else None
        return past, score_sentences(past, model.scenario) if past else [f"{unscored}, as --backtest is 0."]
    problem, tracked = leading_problem(model), not isinstance(model, ode.Fit)
    period = max(series.spacing(problem.start).longest for series in problem.continued)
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
    hub: Hub,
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
    the files of a fit. With --each, one report and one hub.csv hold all the places.
    """
    given = o.flattened(locals())
    from experiments.report import answers, fits, places

    if engine != "counts":
        raise InputError(
            f"a forecast starts midway through a run, which {engine} cannot. Use --engine counts."
        )
    _check_method(observing, fitting, tracking, hub)
    seed, workers = observing.seed or 0, observing.workers
    shared: dict[str, Any] = {"replicates": replicates, "seed": seed, "step": step, "workers": workers}
    model: ode.Fit | abm.Track | abm.Tracks
    location: str | dict[str, str] | None = hub.location
    with output(observing.out, "forecast", observing.scenario) as folder:
        keywords = observing.keywords(folder, given, tracking.each)
        if fitting.estimate:
            model = ode.fit(**keywords, **fitting.keywords(), workers=workers)
            table = abm.forecast(model, horizon, **shared)
        else:
            keywords |= o.without_none(
                {"drift": tracking.drift, "particles": tracking.particles, "step": step}
            )
            if tracking.each and tracking.populations:
                from ode.reports.each import read_populations

                names = list({place: 0 for own in keywords["observations"].values() for place in own})
                people, codes = read_populations(tracking.populations, tracking.each, names)
                model = abm.track_places(**keywords, populations=people, workers=workers)
                location = codes or None
            else:
                model = abm.track(**keywords)
            table = model.forecast(horizon, replicates=replicates)
        if hub.hub is not None:
            rows = abm.hub_forecast(model, hub.hub, location, reference_date=hub.reference_date, seed=seed)
            folder.csv("hub.csv", rows)
        past, outcome = _scored(model, horizon, backtest, shared)
        if isinstance(model, abm.Tracks):
            places.write_places(folder, model, table, past, outcome)
        else:
            fits.write_forecast(folder, model, table, past, outcome)
    if isinstance(model, abm.Tracks):
        say(
            places.places_answer(model),
            *outcome,
            f"The forecasts below are for {table['date'].max():%Y-%m-%d}.",
        )
        say_table(places.latest(model, table).drop(columns=["date", "forecast_date"]).round(2))
        basis = places.on_completeness(model)
    else:
        say(*answers.forecast_answers(model, table), *outcome)
        latest = table.groupby("variable").tail(1 if fitting.estimate else 4)
        say_table(latest[["date", "variable", "q05", "q50", "q95"]], model.scenario)
        basis = fits.what_was_read(model)
    if isinstance(model, ode.Fit):
        say(answers.fit_answer(model))
        say_table(model.estimates, model.scenario)
    if past and backtest:
        say_table(past.scores, model.scenario)
    say(f"{basis} The seed is {seed}.", f"Report: {folder.path / 'report.html'}")


def nowcast(
    file: Annotated[
        Path, Argument(help="A file with versions: a column as_of, or a line list with report dates.")
    ],
    column: Annotated[str, Option(help="The column of values or, in a line list, of the cases' dates.")],
    reading: Reading,
    completeness: Annotated[
        str | None,
        Option(
            metavar="SHARES", help="With no versions, the share that is in, the last report's first: 0.6,0.9."
        ),
    ] = None,
    out: o.Out = None,
    seed: o.Seed = None,
) -> None:
    """Estimate what the latest reports will come to.

    This learns how late reports come in from the file's versions, and needs no model. It writes report.html
    and nowcast.csv.
    """
    from abm.forecasting.nowcast import completed, completeness_of
    from abm.seeds import resolve_seed
    from experiments.report.nowcasts import nowcast_answer, write_nowcast

    with output(out, "nowcast", file.name.partition(".")[0]) as folder:
        reports = read_noting(file, column, vars(reading))[""]
        stated = None if completeness is None else shares_in(completeness)
        known = completeness_of(reports, stated)
        table = completed(reports, known, resolve_seed(seed or 0))
        folder.details |= {"seed": seed or 0, "data": {column: reports.source}}
        write_nowcast(folder, table, reports, known)
    say(nowcast_answer(table, known))
    say_table(table[["date", "reported", "q05", "q50", "q95"]].tail(8))
    say(f"Report: {folder.path / 'report.html'}")
