"""The reports of a fit, a posterior, a track and a forecast."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

import ode
from abm.forecasting.track import parts_of, warnings_of
from experiments.report import answers
from experiments.report.diagram import scenario_html
from experiments.report.fit_figures import beside_the_ode, plot_fit, plot_posterior, plot_track
from experiments.report.folder import Folder
from experiments.report.page import Page
from ode.fitting.fit import solution_of
from ode.machine.progress import announcing

if TYPE_CHECKING:
    import abm


@announcing("Writing the report")
def write_fit(folder: Folder, fitted: ode.Fit) -> None:
    """Write the report of the ODE's fit."""
    answer = answers.fit_answer(fitted)
    page = _opened(folder, fitted.scenario, "does the model fit the reports?", answer, fitted.notes)
    _add_fit(page, fitted)
    page.save()


@announcing("Writing the report")
def write_posterior(folder: Folder, posterior: abm.Posterior) -> None:
    """Write the report of the stochastic fit, beside the ODE's."""
    found, scenario = solution_of(posterior.ode), posterior.scenario
    folder.scenario(found.problem.base)
    folder.csv("curves.csv", posterior.curves)
    folder.csv("posterior.csv", posterior.samples.reset_index())
    answer = answers.posterior_answer(posterior)
    page = _opened(folder, scenario, "what does the stochastic fit estimate?", answer, posterior.notes)
    page.figure("fit", plot_posterior(posterior))
    caption = (
        f"Medians and {100 * found.settings.level:g}% intervals of the stochastic model. The ODE's are "
        "beside them: it takes all chance for scatter in the reports."
    )
    page.table("estimates", beside_the_ode(posterior), caption)
    page.text(*(f"On the ODE's fit: {note}" for note in posterior.ode.notes if note not in posterior.notes))
    _add_readers_notes(page, found.problem.reports)
    with page.folded("The chains"):
        size = f"{len(posterior.samples):,} samples, with {posterior.particles:,} particles."
        page.table("diagnostics", posterior.diagnostics, f"{size} R-hat should be near 1.")
    _add_fitted(page, scenario)
    page.save()


def write_track(folder: Folder, tracked: abm.Track) -> None:
    """Write the report of a track, without a forecast."""
    answer = answers.rt_answer(tracked)
    page = _opened(folder, tracked.scenario, "how has it spread?", answer, warnings_of(tracked))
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
        notes, figure, uncertain = model.notes, plot_fit(model, forecast), "the parameters"
    else:
        notes, figure, uncertain = warnings_of(model), plot_track(model, forecast), "what drifts"
    answer = " ".join([*answers.forecast_answers(model, forecast), *scores])
    page = _opened(folder, model.scenario, "what will be reported next?", answer, notes)
    page.figure("forecast", figure)
    page.text(
        f"The fan carries noise in {uncertain}, the epidemic and the reports. It assumes that the model is "
        "right."
    )
    page.table("forecast", forecast, "Each coming report's mean and quantiles: q05 to q95 is a 90% interval.")
    if past:
        page.heading("How did earlier forecasts do?")
        caption = (
            "On reports that each forecast never saw. A lower interval score (wis) is better. A few origins "
            "say little of how the next will do."
        )
        page.table("backtest", past.scores, caption)
        page.text(*(f"Note: {note}" for note in past.notes))
        folder.csv("backtest_forecasts.csv", past.forecasts)
    if isinstance(model, ode.Fit):
        page.heading("The fit")
        page.text(answers.fit_answer(model))
        _add_fit(page, model)
    else:
        page.heading("The epidemic so far")
        _add_track(page, model)
    page.save()


def _opened(folder: Folder, scenario: ode.Scenario, question: str, answer: str, notes: Iterable[str]) -> Page:
    """Return a page that opens with its answer, and with the notes that bear on that."""
    page = Page(folder, f"{scenario.name}: {question}", scenario)
    page.verdict(answer)
    page.alarm(*(f"Warning: {note}" for note in notes))
    return page


def _add_readers_notes(page: Page, reports: Mapping[str, ode.Reports]) -> None:
    page.text(*(f"On {series.name}: {note}" for series in reports.values() for note in series.notes))


def _add_fit(page: Page, fitted: ode.Fit) -> None:
    found = solution_of(fitted)
    page.folder.scenario(found.problem.base)
    page.folder.csv("curves.csv", fitted.curves)
    if fitted.samples is not None:
        page.folder.csv("posterior.csv", fitted.samples)
    source = "the posterior" if fitted.samples is not None else "the curvature of the likelihood"
    page.figure("fit", plot_fit(fitted))
    page.table("estimates", fitted.estimates, f"{100 * found.settings.level:g}% intervals, from {source}.")
    _add_readers_notes(page, found.problem.reports)
    with page.folded("The quality of the fit"):
        page.table("quality", fitted.quality.reset_index(), f"Noise: {found.problem.noise}.")
        if fitted.diagnostics is not None:
            page.table("diagnostics", fitted.diagnostics, "Of the chains. R-hat should be near 1.")
    _add_fitted(page, fitted.scenario)


def _add_fitted(page: Page, scenario: ode.Scenario) -> None:
    page.folder.scenario(scenario, "fitted")
    with page.folded("The fitted model"):
        page.html(scenario_html(scenario))


def _add_track(page: Page, tracked: abm.Track) -> None:
    page.folder.scenario(tracked.scenario)
    page.folder.csv("curves.csv", tracked.curves)
    if tracked.rt is not None:
        page.folder.csv("rt.csv", tracked.rt)
    page.figure("track", plot_track(tracked))
    _add_readers_notes(page, parts_of(tracked)[0].reports)
    page.text(*(f"Note: {note}" for note in tracked.notes if note not in warnings_of(tracked)))
    with page.folded("The noise"):
        caption = "What the reports say of the noise, by the last day, with 90% intervals."
        page.table("estimates", tracked.estimates, caption)
    with page.folded("The model"):
        page.html(scenario_html(tracked.scenario))
