"""Figures of runs, comparisons and fits."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

import ode
from abm.classes.runs import classes_in
from abm.comparison.verdict import subject
from experiments.report.answers import outcome_words
from experiments.report.style import PALETTE, colours, draw_runs, label, legend_below, panels, text
from experiments.report.wording import described, population_words
from ode.scenario.scenario import tables_of
from ode.schema.formulas import label_of

if TYPE_CHECKING:
    import abm

Z90 = 1.6448536269514722
_ENVIRONMENT = "Environment"


def _draw_predicted_band(plot: Axes, curve: pd.Series, spread: pd.Series) -> None:
    """Draw theory's 90% band about an ODE's curve."""
    for sign in (-1, 1):
        plot.plot(
            (curve + sign * Z90 * spread).clip(lower=0),
            ":",
            color="black",
            linewidth=0.9,
            label="Predicted 90% band",
        )


def _unit_of(scenario: ode.Scenario, name: str) -> str:
    if name not in scenario.compartments:
        return _ENVIRONMENT
    tables = tables_of(scenario)
    return "Vectors" if (tables.graph.within([name]) & tables.roles.vectors).any() else "People"


def plot_comparison(comparison: abm.Comparison) -> Figure:
    """Draw each compartment: the runs' mean in its band, the ODE, and the band that theory predicts.

    Args:
        comparison: From `abm.compare`.
    """
    scenario, runs = comparison.scenario, comparison.ensemble
    title = f"{scenario.name}: do {runs.replicates:,} runs of {population_words(scenario)} follow the ODE?"
    if classes_in(runs)[0]:
        title = (
            f"{scenario.name}: how do the runs, which have agent classes, differ from the ODE that has none?"
        )
    count = len(scenario.compartments) + len(scenario.environment)
    figure, plots = panels(title, count, 2 if count == 4 else 3)
    for plot, (name, colour) in zip(plots, colours(scenario).items(), strict=False):
        draw_runs(
            plot,
            runs,
            name,
            colour,
            f"{subject(runs).capitalize()} ({runs.model or runs.engine}): mean, 90% band",
        )
        draw_runs(plot, comparison.ode, name, "black", "ODE")
        if comparison.predicted_sd is not None and name in scenario.compartments:
            _draw_predicted_band(plot, comparison.ode.mean[name], comparison.predicted_sd[name])
        if comparison.died_out and comparison.took_off_mean is not None:
            plot.plot(
                comparison.took_off_mean[name], "-.", color=colour, linewidth=1.2, label="Runs that took off"
            )
        label(plot, label_of(scenario, name), y=_unit_of(scenario, name))
    legend_below(figure, plots)
    return figure


def plot_gaps(comparison: abm.Comparison) -> Figure:
    """Draw the runs' mean less the ODE, inside what sampling error allows."""
    scenario = comparison.scenario
    figure, plots = panels(
        "Is the gap to the ODE within sampling error?", len(scenario.compartments), height=2.4
    )
    for plot, (name, colour) in zip(plots, colours(scenario).items(), strict=False):
        rows = comparison.daily_gaps[lambda table, name=name: table["compartment"] == name].set_index("day")
        plot.fill_between(
            rows.index,
            -rows["sampling_error"],
            rows["sampling_error"],
            color="#dddddd",
            label="Sampling error",
        )
        plot.plot(rows["gap"], color=colour, label="Runs less ODE")
        plot.plot(
            rows["step_error"] + rows["finite_population"].fillna(0),
            ":",
            color="black",
            label="Predicted by step and size",
        )
        label(plot, label_of(scenario, name))
    legend_below(figure, plots)
    return figure


def plot_result(result: ode.Result, reference: ode.Result | None = None) -> Figure:
    """Draw the people on one pair of axes, and any vectors or environment beside it, over any reference.

    Args:
        result: From `abm.simulate`, `ode.solve` or `ode.read_result`.
        reference: The model's ODE, from `ode.solve`, to draw in black.
    """
    scenario = result.scenario
    units = sorted({_unit_of(scenario, name) for name in scenario.compartments})
    title, count = (
        f"{scenario.name}: how many are in each compartment?",
        len(units) + len(scenario.environment),
    )
    figure, plots = panels(title, count, 2, height=3.8)
    for name, own in zip(scenario.environment, plots[len(units) :], strict=True):
        draw_runs(own, result, name, colours(scenario)[name])
        if reference is not None:
            draw_runs(own, reference, name, "black")
        label(own, label_of(scenario, name), y=_ENVIRONMENT)
    for plot, unit in zip(plots, units, strict=False):
        names = [name for name in scenario.compartments if _unit_of(scenario, name) == unit]
        for name in names:
            # Without the zero-width space, a name that starts with _ would be left out of the legend.
            draw_runs(plot, result, name, colours(scenario)[name], f"\u200b{label_of(scenario, name)}")
        if reference is not None:
            for name in names:
                draw_runs(plot, reference, name, "black", "ODE")
        label(plot, y=unit)
    legend_below(figure, plots[: len(units)])
    return figure


def plot_arms(arms: Mapping[str, ode.Result]) -> Figure:
    """Draw the first scenario's compartments, with each of the scenarios that has them."""
    compartments = (first := next(iter(arms.values())).scenario).compartments
    figure, plots = panels("How do the scenarios differ?", len(compartments))
    for plot, compartment in zip(plots, compartments, strict=True):
        for colour, (name, result) in zip(itertools.cycle(PALETTE), arms.items()):
            if compartment in result.scenario.compartments:
                draw_runs(plot, result, compartment, colour, f"\u200b{name}")
        label(plot, label_of(first, compartment), y=_unit_of(first, compartment))
    legend_below(figure, plots)
    return figure


def date_axis(plot: Axes) -> None:
    """Label the x axis with dates that do not collide."""
    plot.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    plot.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def plot_reports(reports: ode.Reports) -> Figure:
    """Draw each report as a bar over the days that it covers, and mark the days that none covers."""
    table = reports.table.dropna(subset="value")
    if len(table) > 1:
        table = table.dropna()  # a first running total has no period
    half, file = np.timedelta64(12, "h"), Path(reports.source["file"]).name if reports.source else "the file"
    ends = table.index.to_numpy() + half
    starts = ends - table["days"].fillna(1).to_numpy(int) * 2 * half
    figure, (plot,) = panels(f"What does {file} report?", height=3.4)
    edges = np.column_stack([starts, starts, ends, ends]).ravel()
    heights = np.outer(table["value"], [0, 1, 1, 0]).ravel()
    plot.fill_between(edges, heights, color=PALETTE[0], linewidth=0.3, label="Reports")
    if (gaps := starts[1:] > ends[:-1]).any():
        spans = list(zip(ends[:-1][gaps], (starts[1:] - ends[:-1])[gaps], strict=True))
        plot.broken_barh(
            spans,
            (0, 1),
            transform=plot.get_xaxis_transform(),
            color=PALETTE[4],
            alpha=0.3,
            linewidth=0.5,
            label="No report",
        )
        legend_below(figure, [plot])
    date_axis(plot)
    label(plot, reports.name, "Date", "Value in each report")
    return figure


def draw_fan(plot: Axes, fan: pd.DataFrame, first: pd.Timestamp, colour: str) -> None:
    """Draw one series' forecast, on an axis that starts at some date."""
    if len(fan) == 1:  # one date would have no width
        half = (fan["date"] - first) / 50
        fan = pd.concat([fan.assign(date=fan["date"] + side * half) for side in (-1, 1)])
    for low, high, name, alpha in (("q05", "q95", 90, 0.22), ("q25", "q75", 50, 0.45)):
        plot.fill_between(
            fan["date"], fan[low], fan[high], color=colour, alpha=alpha, linewidth=0, label=f"{name}%"
        )
    plot.plot(fan["date"], fan["q50"], color=colour, label="Median")


def draw_fit(plot: Axes, fitted: ode.Fit, variable: str, forecast: pd.DataFrame | None = None) -> None:
    """Draw one series' reports, the fitted curve, and any forecast as a fan."""
    rows, colour = fitted.curves[fitted.curves["variable"] == variable], colours(fitted.scenario)[variable]
    plot.plot(rows["date"], rows["observed"], ".", color="#777777", markersize=4, label="Reports")
    plot.plot(rows["date"], rows["fitted"], "--", color="black", label="Fitted ODE")
    if forecast is not None:
        draw_fan(plot, forecast[forecast["variable"] == variable], rows["date"].min(), colour)
    date_axis(plot)


def plot_fit(fitted: ode.Fit, forecast: pd.DataFrame | None = None) -> Figure:
    """Draw the reports with the fitted ODE and, given `abm.forecast`'s table, its fan chart.

    Args:
        fitted: From `ode.fit`.
        forecast: From `abm.forecast`.
    """
    question = "does the model fit the reports?" if forecast is None else "what will be reported next?"
    figure, plots = panels(f"{fitted.scenario.name}: {question}", len(fitted.quality), 2, 3.6)
    for plot, (variable, quality) in zip(plots, fitted.quality.iterrows(), strict=True):
        draw_fit(plot, fitted, str(variable), forecast)
        title = f"{label_of(fitted.scenario, str(variable))} (R² {quality['r2']:.2f})"
        label(plot, title, "Date", "People in each report")
    legend_below(figure, plots)
    return figure


def plot_indices(scenario: ode.Scenario, table: pd.DataFrame, outcome: str) -> Figure:
    """Draw sensitivity indices as bars, with their intervals."""
    column = "total" if "total" in table else "mu_star"
    question = f"Which parameters decide {outcome_words(scenario, outcome)}?"
    figure, (plot,) = panels(question, height=1 + 0.4 * len(table))
    rows = table.sort_values(column)
    plot.barh(
        [text(described(scenario, name), 40) for name in rows["parameter"]],
        rows[column],
        xerr=rows[f"{column}_error"],
        color=PALETTE[0],
    )
    label(
        plot,
        x="Sobol total index (share of variance)"
        if column == "total"
        else "Morris mu* (in the outcome's unit)",
        y="",
    )
    return figure
