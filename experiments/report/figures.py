"""Figures of runs: by themselves, beside their ODE, and beside each other."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import abm
import ode
from abm.classes.runs import classes_in
from abm.comparison.flows import by_span
from abm.comparison.outbreaks import dead, infected, infections, people
from abm.comparison.verdict import subject
from experiments.report.answers import outcome_words
from experiments.report.style import PALETTE, Z90, colours, draw_runs, label, panels, text, with_legend
from experiments.report.wording import described, population_words
from ode.arrays import Floats
from ode.results.result import part_means
from ode.scenario.scenario import tables_of
from ode.schema.formulas import label_of

_MOST_FLOWS = 24
_EVEN = "#999999"
_Z95 = 1.96
_ENVIRONMENT = "Environment"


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
    question = f"do {runs.replicates:,} runs of {population_words(scenario)} follow the ODE?"
    if classes_in(runs)[0]:
        question = "how do the runs, which have agent classes, differ from the ODE that has none?"
    count = len(scenario.compartments) + len(scenario.environment)
    figure, plots = panels(f"{scenario.name}: {question}", count, 2 if count == 4 else 3)
    entry = f"{subject(runs).capitalize()} ({runs.model or runs.engine}): mean, 90% band"
    for plot, (name, colour) in zip(plots, colours(scenario).items(), strict=False):
        draw_runs(plot, runs, name, colour, entry)
        draw_runs(plot, comparison.ode, name, "black", "ODE")
        if comparison.even_mixing:
            draw_runs(plot, comparison.even_mixing, name, _EVEN, "Even mixing")
        if comparison.predicted_sd is not None and name in scenario.compartments:
            for z in (-Z90, Z90):
                edge = (comparison.ode.mean[name] + z * comparison.predicted_sd[name]).clip(lower=0)
                plot.plot(edge, ":", color="black", linewidth=0.9, label="Predicted 90% band")
        if comparison.died_out and comparison.took_off_mean is not None:
            plot.plot(
                comparison.took_off_mean[name], "-.", color=colour, linewidth=1.2, label="Runs that took off"
            )
        label(plot, label_of(scenario, name), y=_unit_of(scenario, name))
    return with_legend(figure)


def plot_layers(comparison: abm.Comparison) -> Figure:
    """Draw the daily moves by contact in each layer: of the runs, of the ODE, and of even mixing."""
    scenario, runs = comparison.scenario, comparison.ensemble
    names = [layer.name for layer in scenario.layers][:_MOST_FLOWS]
    title = "In which layers are people infected, and when?"
    figure, plots = panels(title, len(names), 2 if len(names) == 4 else 3, 2.6)
    curves = {"ODE": (comparison.ode, "black"), "Even mixing": (comparison.even_mixing, _EVEN)}

    def daily(result: ode.Result, name: str) -> Floats:
        position = [layer.name for layer in result.scenario.layers].index(name)
        return infections(scenario, part_means(result, "layer")[1:, position], with_vectors=True)

    days = np.arange(1, scenario.days + 1)
    for plot, name in zip(plots, names, strict=True):
        plot.plot(
            days,
            daily(runs, name),
            color=PALETTE[1],
            linewidth=2.4,
            label=f"{subject(runs).capitalize()}: mean",
        )
        for entry, (result, colour) in curves.items():
            if result:
                plot.plot(days, daily(result, name), "--", color=colour, linewidth=1, label=entry)
        plot.sharey(plots[0])
        label(plot, name, y="People infected a day")
    plots[0].autoscale(axis="y")
    return with_legend(figure)


def plot_gaps(comparison: abm.Comparison) -> Figure:
    """Draw the runs' mean less the ODE, inside what sampling error allows."""
    scenario = comparison.scenario
    figure, plots = panels(
        "Is the gap to the ODE within sampling error?", len(scenario.compartments), height=2.4
    )
    for plot, (name, colour) in zip(plots, colours(scenario).items(), strict=False):
        rows = comparison.daily_gaps[lambda table, name=name: table["compartment"] == name].set_index("day")
        error, predicted = rows["sampling_error"], rows["step_error"] + rows["finite_population"].fillna(0)
        plot.fill_between(rows.index, -error, error, color="#dddddd", label="Sampling error")
        plot.plot(rows["gap"], color=colour, label="Runs less ODE")
        plot.plot(predicted, ":", color="black", label="Predicted by step and size")
        label(plot, label_of(scenario, name))
    return with_legend(figure)


def draw_ratio(plot: Axes, spans: pd.DataFrame, colour: str, name: str) -> None:
    """Draw a flow's moves over those expected of it, with a step for each span of days."""
    plot.stairs(
        spans["ratio"], [0, *spans["last"]], baseline=None, color=colour, linewidth=1.8, label=text(name)
    )


def plot_flows(comparison: abm.Comparison) -> Figure | None:
    """Draw each judged flow's ratio, in the band that chance allows; or nothing, if there is none."""
    rows = comparison.flows[comparison.flows["expected"] > 0]
    if rows.empty:
        return None
    rows = rows.assign(off=(rows["low"] > 1) | (rows["high"] < 1))
    title = "Does each flow make the moves that its rate predicts?"
    if len(rows) > _MOST_FLOWS:
        title += f" {_MOST_FLOWS} of {len(rows)} flows"
        rows = rows.sort_values(["off", "expected"], ascending=False).head(_MOST_FLOWS).sort_index()
    figure, plots = panels(title, len(rows), 2 if len(rows) == 4 else 3, 2.4)
    for plot, row in zip(plots, rows.itertuples(), strict=True):
        spans = by_span(comparison.daily_flows[comparison.daily_flows["flow"] == row.flow])
        half = _Z95 / np.sqrt(spans["expected"].to_numpy())
        edges, floor = [0, *spans["last"]], np.maximum(1 - half, 0)
        plot.stairs(1 + half, edges, baseline=floor, fill=True, color="#dddddd", label="Chance: 95% of spans")
        plot.axhline(1, color="black", linestyle="--", linewidth=1, label="The rate")
        draw_ratio(plot, spans, colours(comparison.scenario)[row.flow], "Runs")
        plot.use_sticky_edges = False
        plot.ticklabel_format(axis="y", useOffset=False)
        name = label_of(comparison.scenario, row.flow)
        label(plot, f"{name}: {row.ratio:.3f}{', OFF' * row.off}", y="Moves ÷ expected")
    return with_legend(figure)


def per_hundred(scenario: ode.Scenario, by_class: Floats) -> dict[str, Floats]:
    """Return each class's outcomes for each 100 at the start, from values by day, class and variable."""
    outcomes = {
        "Infected now": infected(scenario, by_class),
        "Infections so far": infections(scenario, by_class).cumsum(axis=0),
        **({"Dead": dead(scenario, by_class)} if scenario.dead else {}),
    }
    sizes = people(scenario, by_class[0])
    return {name: 100 * values / np.where(sizes > 0, sizes, np.nan) for name, values in outcomes.items()}


def by_group_and_class(curves: ode.Result, classes: int) -> Floats:
    """Return the ODE of a scenario from `as_groups`, by day, original group, class and variable."""
    parts = part_means(curves, "group")
    return parts.reshape(len(parts), -1, classes, parts.shape[2])


def plot_classes(comparison: abm.Comparison) -> Figure | None:
    """Draw each class's mean, over its own ODE and that without classes, if there are several."""
    runs, scenario, own = comparison.ensemble, comparison.scenario, comparison.class_comparison
    if "class" not in runs.breakdowns:
        return None
    names = [profile.name for profile in classes_in(runs)[0]]
    agents = per_hundred(scenario, part_means(runs, "class"))
    plain = per_hundred(scenario, comparison.ode.mean.to_numpy()[:, None])
    exact = own and per_hundred(scenario, by_group_and_class(own.ode, len(names)).sum(axis=1))
    figure, plots = panels(f"{scenario.name}: how does each class fare?", len(agents))
    for plot, (outcome, values) in zip(plots, agents.items(), strict=True):
        for name, colour, line in zip(names, itertools.cycle(PALETTE), values.T, strict=False):
            plot.plot(line, color=colour, linewidth=2.4, label=text(f"\u200b{name}"))
        if exact:
            plot.plot(exact[outcome], "--", color="black", linewidth=1, label="The classes' ODE")
        plot.plot(plain[outcome], "--", color="#999999", linewidth=1.4, label="ODE without classes")
        label(plot, outcome, y="For each 100 of the class")
    return with_legend(figure)


def plot_result(result: ode.Result, reference: ode.Result | None = None) -> Figure:
    """Draw the people on one pair of axes, and any vectors or environment beside it, over any reference.

    Args:
        result: From `abm.simulate`, `ode.solve` or `ode.read_result`.
        reference: The model's ODE, from `ode.solve`, to draw in black.
    """
    scenario = result.scenario
    units = sorted({_unit_of(scenario, name) for name in scenario.compartments})
    title = f"{scenario.name}: how many are in each compartment?"
    figure, plots = panels(title, len(units) + len(scenario.environment), 2, height=3.8)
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
    return with_legend(figure, plots[: len(units)])


def plot_arms(arms: Mapping[str, ode.Result]) -> Figure:
    """Draw the first scenario's compartments, with each of the scenarios that has them."""
    compartments = (first := next(iter(arms.values())).scenario).compartments
    figure, plots = panels("How do the scenarios differ?", len(compartments))
    for plot, compartment in zip(plots, compartments, strict=True):
        for colour, (name, result) in zip(itertools.cycle(PALETTE), arms.items()):
            if compartment in result.scenario.compartments:
                draw_runs(plot, result, compartment, colour, f"\u200b{name}")
        label(plot, label_of(first, compartment), y=_unit_of(first, compartment))
    return with_legend(figure)


def plot_indices(scenario: ode.Scenario, table: pd.DataFrame, outcome: str) -> Figure:
    """Draw sensitivity indices as bars, with their intervals."""
    column = "total" if (sobol := "total" in table) else "mu_star"
    question = f"Which parameters decide {outcome_words(scenario, outcome)}?"
    figure, (plot,) = panels(question, height=1 + 0.5 * len(table))
    rows = table.sort_values(column)
    names = [text(described(scenario, name), 20) for name in rows["parameter"]]
    plot.barh(names, rows[column], xerr=rows[f"{column}_error"], color=PALETTE[0])
    unit = "Sobol total index (share of variance)" if sobol else "Morris mu* (in the outcome's unit)"
    label(plot, x=text(unit, 22), y="")
    return figure
