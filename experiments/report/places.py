"""The answer, figures and report of many places that were tracked together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import abm
import ode
from abm.forecasting.forecast import problem_behind
from abm.forecasting.places import by_place, last_date, serious_notes
from experiments.report.diagram import scenario_html
from experiments.report.fit_figures import draw_fan, finish_series
from experiments.report.fits import add_backtest, add_forecast
from experiments.report.folder import Folder
from experiments.report.page import Page
from experiments.report.style import PALETTE, date_axis, label, panels, text, with_legend
from ode.errors import by_kind
from ode.machine.progress import announcing

_MOST_DRAWN = 60
_RECENT = pd.Timedelta(weeks=16)


def latest(tracks: abm.Tracks, forecast: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return each place's last report and Rt, and its furthest forecast, for the first series."""
    rows = []
    for place, tracked in tracks.places.items():
        variable = problem_behind(tracked).continued[0].variable
        last = tracked.curves[tracked.curves["variable"] == variable].iloc[-1]
        row = {"place": place, "date": last["date"], "reported": last["observed"]}
        if tracked.rt is not None:
            row |= dict(
                zip(("rt", "rt_low", "rt_high"), tracked.rt[["q50", "q05", "q95"]].iloc[-1], strict=True)
            )
        if forecast is not None:
            end = forecast[(forecast["place"] == place) & (forecast["variable"] == variable)].iloc[-1]
            row |= {"forecast_date": end["date"], "median": end["q50"], "low": end["q05"], "high": end["q95"]}
        rows.append(row)
    return pd.DataFrame(rows)


def sources_of(model: ode.Fit | abm.Track | abm.Tracks) -> dict[str, Any]:
    """Return the source of each series that was read from a file, by variable and any place."""
    if not isinstance(model, abm.Tracks):
        return model.sources
    return {f"{name} in {place}": x for place, own in model.places.items() for name, x in own.sources.items()}


def places_answer(tracks: abm.Tracks) -> str:
    """Say in how many places the epidemic is growing."""
    table = latest(tracks)
    count = f"{len(table)} places were" if len(table) > 1 else "One place was"
    said = f"{count} tracked, up to {last_date(tracks):%Y-%m-%d}."
    if "rt" not in table:
        return said
    above, below = (table["rt_low"] > 1).sum(), (table["rt_high"] < 1).sum()
    return (
        f"{said} By Rt's 90% intervals, the epidemic is growing in {above} and shrinking in {below}. It "
        f"is unclear in {len(table) - above - below}. The median Rt is {table['rt'].median():.2f}."
    )


def on_completeness(tracks: abm.Tracks) -> str:
    """Say what is assumed of the last reports."""
    known = [x for each in tracks.places.values() for x in problem_behind(each).completeness.values()]
    kinds = Counter(
        "taken as complete"
        if x is None
        else "as complete as their versions show"
        if x.learnt
        else "as complete as given"
        for x in known
    )
    return " ".join(f"In {count} series, the last reports are {words}." for words, count in kinds.items())


def _largest(tracks: abm.Tracks) -> tuple[list[str], str]:
    """Return the places to draw, and words for a title if those are not all."""
    largest = sorted(tracks.places, key=lambda place: -tracks.places[place].scenario.population)[:_MOST_DRAWN]
    some = f" (the {_MOST_DRAWN} largest places)" * (len(tracks.places) > _MOST_DRAWN)
    return [place for place in tracks.places if place in largest], some


def plot_rts(tracks: abm.Tracks) -> Figure:
    """Draw each place's last Rt, with its interval."""
    drawn, some = _largest(tracks)
    table = latest(tracks).set_index("place").loc[drawn].sort_values("rt")
    figure, (plot,) = panels(
        f"{tracks.scenario.name}: where is it growing?{some}", height=0.8 + 0.19 * len(table)
    )
    rows = range(len(table))
    plot.axvline(1, color="#555555", linewidth=0.8, linestyle=":")
    plot.hlines(rows, table["rt_low"], table["rt_high"], color=PALETTE[2], alpha=0.6)
    plot.plot(table["rt"], rows, "o", color=PALETTE[2], markersize=4)
    plot.set_yticks(rows, [text(place) for place in table.index], fontsize=9)
    plot.set_ylim(-0.7, len(table) - 0.3)
    label(plot, "", "Rt at the last report, with its 90% interval", "")
    return figure


def plot_places(tracks: abm.Tracks, forecast: pd.DataFrame) -> Figure:
    """Draw each place's latest reports of the first series, and their forecast."""
    drawn, some = _largest(tracks)
    figure, plots = panels(f"{tracks.scenario.name}: what will be reported next?{some}", len(drawn), 3, 1.9)
    for plot, place in zip(plots, drawn, strict=True):
        curves = tracks.places[place].curves
        variable = problem_behind(tracks.places[place]).continued[0].variable
        own = curves[curves["variable"] == variable]
        own = own[own["date"] >= min(own["date"].max() - _RECENT, own["date"].iloc[-8:].min())]
        plot.plot(own["date"], own["observed"], ".", color="#555555", markersize=4, label="Reports", zorder=3)
        fan = forecast[(forecast["place"] == place) & (forecast["variable"] == variable)]
        draw_fan(plot, fan, own["date"].min(), PALETTE[1])
        finish_series(plot, problem_behind(tracks.places[place]), variable)
        date_axis(plot)
        label(plot, place, "", "People")
    return with_legend(figure)


@announcing("Writing the report")
def write_places(
    folder: Folder,
    tracks: abm.Tracks,
    forecast: pd.DataFrame | None,
    past: abm.Backtest | None,
    scores: Sequence[str],
) -> None:
    """Write one report for all the places. `scores` say how `past` went."""
    folder.scenario(tracks.scenario)
    for name in ("curves", "estimates"):
        folder.csv(f"{name}.csv", by_place({place: getattr(x, name) for place, x in tracks.places.items()}))
    question = "how has it spread?" if forecast is None else "what will be reported next?"
    page = Page(folder, f"{tracks.scenario.name}: {question}", tracks.scenario)
    page.verdict(places_answer(tracks), " ".join(scores))
    page.alarm(*(f"Warning: {note}" for note in serious_notes(tracks)))
    page.text(on_completeness(tracks))
    page.table(
        "places", latest(tracks, forecast), "Each place's latest figures, with 90% intervals.", figures=3
    )
    if tracks.rt is not None:
        folder.csv("rt.csv", tracks.rt)
        page.figure("rt", plot_rts(tracks))
    if forecast is not None:
        page.figure("forecast", plot_places(tracks, forecast))
        seasons = ", and growth at this time in any past seasons" * tracks.scenario.tracking.yearly
        page.text(
            f"Each place was tracked by itself. Where they can, forecasts share recent growth{seasons}."
        )
        add_forecast(page, forecast)
    add_backtest(page, past)
    read = ((place, x) for place, own in tracks.places.items() for x in problem_behind(own).reports.values())
    notes = [*tracks.notes[len(serious_notes(tracks)) :], *by_kind((p, n) for p, x in read for n in x.notes)]
    page.text(*(f"Note: {note}" for note in notes))
    with page.folded("The model"):
        page.text("This is the model as it was given. Each place ran it with its own population.")
        page.html(
            scenario_html(tracks.scenario, max(problem_behind(x).last_day for x in tracks.places.values()))
        )
    page.save()
