"""The reports of a fit, a posterior, a track and a forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

import abm
import ode
from abm.forecasting.forecast import problem_behind
from abm.forecasting.nowcast import completed
from abm.forecasting.track import warnings_of
from experiments.report import answers
from experiments.report.diagram import scenario_html
from experiments.report.fit_figures import beside_the_ode, plot_fit, plot_posterior, plot_track
from experiments.report.folder import Folder
from experiments.report.nowcasts import add_nowcast, nowcast_answer
from experiments.report.page import Page
from experiments.report.provenance import source_words
from experiments.report.wording import joined
from ode.fitting.fit import solution_of
from ode.fitting.lateness import completeness_notes
from ode.machine.progress import announcing
from ode.schema.formulas import with_name


@announcing("Writing the report")
def write_fit(folder: Folder, fitted: ode.Fit, rivals: Mapping[str, ode.Fit] | None = None) -> None:
    """Write the report of the ODE's fit. `rivals` are fits of several models, with this among them."""
    page = _opened(folder, fitted, "does the model fit the reports?", answers.fit_answer(fitted))
    _add_fit(page, fitted)
    if rivals:
        page.heading("Which model do the reports favour?")
        page.verdict(answers.aic_answer(table := ode.compare_fits(rivals)))
        page.table("models", table, "A lower AIC is better. It charges for each value that is estimated.")
        each = pd.concat({name: x.estimates for name, x in rivals.items()}, names=["model", None])
        page.table("models_estimates", each.reset_index("model"), "Each model's estimates.")
        page.text(
            *(
                f"On {name}: {note}"
                for name, x in rivals.items()
                for note in x.notes
                if note not in fitted.notes
            )
        )
    page.save()


@announcing("Writing the report")
def write_posterior(folder: Folder, posterior: abm.Posterior) -> None:
    """Write the report of the stochastic fit, beside the ODE's."""
    found, answer = solution_of(posterior.ode), answers.posterior_answer(posterior)
    page = _opened(folder, posterior, "what does the stochastic fit estimate?", answer)
    folder.csv("posterior.csv", posterior.samples.reset_index())
    page.figure("fit", plot_posterior(posterior))
    caption = (
        f"Medians and {100 * found.settings.level:g}% intervals of the stochastic model. The ODE's are "
        "beside them: it takes all chance for scatter in the reports."
    )
    page.table("estimates", beside_the_ode(posterior), caption)
    page.text(*(f"On the ODE's fit: {note}" for note in posterior.ode.notes if note not in posterior.notes))
    _add_readers_notes(page, posterior.ode)
    with page.folded("The chains"):
        size = f"{len(posterior.samples):,} samples, with {posterior.particles:,} particles."
        page.table("diagnostics", posterior.diagnostics, f"{size} R-hat should be near 1.")
    _add_fitted(page, posterior.scenario, found.problem.last_day)
    page.save()


def write_track(folder: Folder, tracked: abm.Track) -> None:
    """Write the report of a track, without a forecast."""
    page = _opened(folder, tracked, "how has it spread?", answers.rt_answer(tracked))
    _add_track(page, tracked)
    page.save()


@announcing("Writing the report")
def write_forecast(
    folder: Folder,
    model: ode.Fit | abm.Track,
    forecast: pd.DataFrame,
    past: abm.Backtest | None,
    scores: Sequence[str],
) -> None:
    """Write a forecast's report, with the fit or the track behind it. `scores` say how `past` went."""
    if isinstance(model, ode.Fit):
        figure, uncertain = plot_fit(model, forecast), "the parameters"
    else:
        figure, uncertain = plot_track(model, forecast), "what drifts"
    answer = " ".join(answers.forecast_answers(model, forecast))
    page = _opened(folder, model, "what will be reported next?", answer, " ".join(scores))
    page.alarm(*(f"Warning: {note}" for note in forecast.attrs.get("notes", ())))
    page.figure("forecast", figure)
    page.text(
        f"The fan carries noise in {uncertain}, the epidemic and the reports. It assumes that the model is "
        "right."
    )
    if len(week := answers.next_week(model, forecast)):
        names = {"q50": "median", "q05": "low", "q95": "high"}
        columns = ["date", *["variable"] * (week["variable"].nunique() > 1), *names]
        page.table(None, week[columns].rename(columns=names), "Next week, with 90% intervals.", figures=3)
    add_forecast(page, forecast)
    _add_nowcasts(page, model)
    add_backtest(page, past)
    if isinstance(model, ode.Fit):
        page.heading("The fit")
        page.text(answers.fit_answer(model))
        _add_fit(page, model)
    else:
        page.heading("The epidemic so far")
        _add_track(page, model)
    page.save()


def add_forecast(page: Page, forecast: pd.DataFrame) -> None:
    """Add a forecast's table, folded."""
    with page.folded("The whole forecast"):
        caption = "Each coming report's mean and quantiles: q05 to q95 is a 90% interval."
        page.table("forecast", forecast, caption)


def add_backtest(page: Page, past: abm.Backtest | None) -> None:
    """Add a section with any backtest."""
    if past:
        page.heading("How did earlier forecasts do?")
        caption = (
            "On reports that each forecast never saw. A lower interval score (wis) is better. A few origins "
            "say little of how the next will do."
        )
        page.table("backtest", past.scores, caption)
        page.text(*(f"Note: {note}" for note in past.notes))
        page.folder.csv("backtest_forecasts.csv", past.forecasts)


def _add_nowcasts(page: Page, model: ode.Fit | abm.Track) -> None:
    problem = problem_behind(model)
    late = {
        name: x for name, x in problem.completeness.items() if x and x.shares.all() and (x.shares != 1).any()
    }
    if late:
        page.heading("What will the latest reports come to?")
    for number, (name, known) in enumerate(late.items(), 1):
        table, file = completed(problem.reports[name], known, 0), f"nowcast_{number}".removesuffix("_1")
        page.text(nowcast_answer(table, known))
        add_nowcast(
            page, file, table, problem.reports[name], "This comes from the reports, and not the model."
        )


def _opened(folder: Folder, model: ode.Fit | abm.Posterior | abm.Track, question: str, *answer: str) -> Page:
    """Write the scenario as given, and the curves. Return a page that opens with its answer and warnings."""
    basis = model if isinstance(model, ode.Fit | abm.Track) else model.ode
    folder.scenario(problem_behind(basis).base)
    folder.csv("curves.csv", model.curves)
    page = Page(folder, f"{model.scenario.name}: {question}", model.scenario)
    page.verdict(*answer)
    said = list(completeness_notes(problem_behind(basis)))  # with what was read
    notes = warnings_of(model) if isinstance(model, abm.Track) else [x for x in model.notes if x not in said]
    page.alarm(*(f"Warning: {note}" for note in notes))
    page.text(what_was_read(basis))
    return page


def what_was_read(model: ode.Fit | abm.Track) -> str:
    """Say which reports were used, and how many days the model ran to reach the last."""
    problem, series = problem_behind(model), []
    for each in problem.observed:
        source = model.sources.get(each.variable)
        origin = f" ({source_words(source)})" if source else ""
        count = f"{len(each.values):,} report{'s' * (len(each.values) > 1)}"
        series.append(f"{count} of {with_name(problem.base, each.variable)}{origin}")
    span = f"{problem.start:%Y-%m-%d} to {problem.date(problem.last_day):%Y-%m-%d}"
    assumed = "".join(f" T{note[1:]}" for note in completeness_notes(problem))
    return f"This rests on {joined(series)}, over the {problem.last_day:,} days from {span}.{assumed}"


def _add_readers_notes(page: Page, model: ode.Fit | abm.Track) -> None:
    reports = problem_behind(model).reports.values()
    page.text(*(f"On {series.name}: {note}" for series in reports for note in series.notes))


def _add_fit(page: Page, fitted: ode.Fit) -> None:
    found = solution_of(fitted)
    if fitted.samples is not None:
        page.folder.csv("posterior.csv", fitted.samples)
    source = "the posterior" if fitted.samples is not None else "the curvature of the likelihood"
    page.figure("fit", plot_fit(fitted))
    page.table("estimates", fitted.estimates, f"{100 * found.settings.level:g}% intervals, from {source}.")
    _add_readers_notes(page, fitted)
    noises = joined(list(dict.fromkeys(how.noise for how in found.problem.noises.values())))
    with page.folded("The quality of the fit"):
        page.table("quality", fitted.quality.reset_index(), f"Noise: {noises}. AIC: {fitted.aic:.1f}.")
        if fitted.diagnostics is not None:
            page.table("diagnostics", fitted.diagnostics, "Of the chains. R-hat should be near 1.")
    _add_fitted(page, fitted.scenario, found.problem.last_day)


def _add_fitted(page: Page, scenario: ode.Scenario, days: int) -> None:
    page.folder.scenario(scenario, "fitted")
    with page.folded("The fitted model"):
        page.html(scenario_html(scenario, days))


def _add_track(page: Page, tracked: abm.Track) -> None:
    if tracked.rt is not None:
        page.folder.csv("rt.csv", tracked.rt)
    page.figure("track", plot_track(tracked))
    _add_readers_notes(page, tracked)
    said = [*warnings_of(tracked), *completeness_notes(problem_behind(tracked))]
    page.text(*(f"Note: {note}" for note in tracked.notes if note not in said))
    with page.folded("The noise"):
        caption = "What the reports say of the noise, by the last day, with 90% intervals."
        page.table("estimates", tracked.estimates, caption)
    with page.folded("The model"):
        page.html(scenario_html(tracked.scenario, problem_behind(tracked).last_day))
