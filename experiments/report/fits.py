"""The parts of a report that show a fit, a posterior, a track or a backtest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

import ode
from experiments.report.figures import plot_fit
from experiments.report.filtering import beside_the_ode, plot_posterior, plot_track
from experiments.report.page import Page
from experiments.report.pages import scenario_html
from ode.fitting.fit import solution_of

if TYPE_CHECKING:
    import abm


def write_notes(page: Page, reports: Mapping[str, ode.Reports], warnings: Iterable[str]) -> None:
    """Add what the reader and the fit had to say."""
    page.text(*(f"On {series.name}: {note}" for series in reports.values() for note in series.notes))
    page.text(*(f"Warning: {note}" for note in warnings))


def write_fit(page: Page, fitted: ode.Fit) -> None:
    """Add the ODE's fit."""
    found = solution_of(fitted)
    page.folder.scenario(found.problem.base)
    page.folder.csv("curves.csv", fitted.curves)
    if fitted.samples is not None:
        page.folder.csv("posterior.csv", fitted.samples)
    source = "the posterior" if fitted.samples is not None else "the curvature of the likelihood"
    page.heading("The fit")
    write_notes(page, found.problem.reports, fitted.notes)
    page.table("estimates", fitted.estimates, f"{100 * found.settings.level:g}% intervals, from {source}.")
    page.figure("fit", plot_fit(fitted))
    page.table("quality", fitted.quality.reset_index(), f"Noise: {found.problem.noise}.")
    _write_fitted(page, fitted.scenario)


def write_posterior(page: Page, posterior: abm.Posterior) -> None:
    """Add the stochastic fit, beside the ODE's."""
    found = solution_of(posterior.ode)
    page.folder.scenario(found.problem.base)
    page.folder.csv("curves.csv", posterior.curves)
    page.folder.csv("posterior.csv", posterior.samples.reset_index())
    write_notes(page, found.problem.reports, posterior.notes)
    caption = (
        f"Medians and {100 * found.settings.level:g}% intervals of the stochastic model. The ODE's are "
        "beside them: it takes all chance for scatter in the reports."
    )
    page.table("estimates", beside_the_ode(posterior), caption)
    page.text(*(f"On the ODE's fit: {note}" for note in posterior.ode.notes if note not in posterior.notes))
    page.figure("fit", plot_posterior(posterior))
    page.heading("The chains")
    caption = (
        f"{len(posterior.samples):,} samples, with {posterior.particles:,} particles. R-hat should be near 1."
    )
    page.table("diagnostics", posterior.diagnostics, caption)
    _write_fitted(page, posterior.scenario)


def _write_fitted(page: Page, scenario: ode.Scenario) -> None:
    page.folder.scenario(scenario, "fitted")
    page.heading("The fitted model")
    page.html(scenario_html(scenario))


def rt_sentence(tracked: abm.Track) -> str:
    """Say what Rt was at the last report."""
    if tracked.rt is None or pd.isna((last := tracked.rt.iloc[-1])["q50"]):
        return "Rt has no value at the last report."
    return (
        f"Rt on {last['date']:%Y-%m-%d} is {last['q50']:.2f} (90%: {last['q05']:.2f} to {last['q95']:.2f}), "
        f"in a population of {tracked.scenario.population:,}."
    )


def write_track(
    page: Page, tracked: abm.Track, reports: Mapping[str, ode.Reports], notes: Iterable[str]
) -> None:
    """Add the whole course of a track, with some of its notes."""
    page.folder.scenario(tracked.scenario)
    page.folder.csv("curves.csv", tracked.curves)
    if tracked.rt is not None:
        page.folder.csv("rt.csv", tracked.rt)
    page.heading("The epidemic so far")
    page.figure("track", plot_track(tracked))
    write_notes(page, reports, ())
    page.text(*(f"Note: {note}" for note in notes))
    page.table(
        "estimates",
        tracked.estimates,
        "What the reports say of the noise, by the last day, with 90% intervals.",
    )
    page.heading("The model")
    page.html(scenario_html(tracked.scenario))


def score_sentences(past: abm.Backtest) -> list[str]:
    """Say how each series' forecasts did against the baseline."""
    origins, sentences = past.forecasts["origin"], []
    when = f"{origins.nunique()} forecasts from {origins.min():%Y-%m-%d} to {origins.max():%Y-%m-%d}"
    when = when if origins.nunique() > 1 else f"one forecast from {origins.min():%Y-%m-%d}"
    for row in past.scores[past.scores["method"] == "model"].itertuples():
        verdict = "better than" if row.relative_wis < 1 else "no better than"
        ratios = f"{row.relative_wis:.2f} times its error, and {row.relative_log_wis:.2f} on logs"
        sentences.append(
            f"In {when}, {row.variable} did {verdict} the hubs' baseline, which repeats the last week: "
            f"{ratios if row.relative_wis < float('inf') else 'that had no error at all'}. The 90% intervals "
            f"held {row.coverage_90:.0%} of the {row.reports} reports."
        )
    return sentences


def write_backtest(page: Page, past: abm.Backtest) -> None:
    """Add the scores."""
    page.heading("Backtest")
    caption = (
        "On reports that each forecast never saw. A lower interval score (wis) is better. A few origins say "
        "little of how the next will do."
    )
    page.table("backtest", past.scores, caption)
    page.text(*(f"Note: {note}" for note in past.notes))
    page.folder.csv("backtest_forecasts.csv", past.forecasts)
