"""Figures of twins: the ODE dashed, and the runs solid."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.report.style import PALETTE, colours, draw_runs, label, legend_below, panels, text
from experiments.study.values import Twin, Value
from ode.schema.formulas import label_of


def _draw(plot: Axes, twin: Twin, variable: str, colour: str, name: str) -> None:
    draw_runs(plot, twin.runs, variable, colour, name, twin.unit)
    if twin.curves is not None:
        draw_runs(plot, twin.curves, variable, "black", "", twin.unit)


def _unit(twin: Twin) -> str:
    return "People" if twin.unit == 1 else "% of the population"


def _key(figure: Figure, plots: Sequence[Axes]) -> None:
    plots[-1].plot([], color="grey", label="Runs: mean, 90% band")
    plots[-1].plot([], "--", color="black", label="ODE")
    legend_below(figure, plots)


def plot_twins(title: str, twins: Mapping[str, Twin]) -> Figure:
    """Draw every compartment, with a panel for each twin."""
    figure, plots = panels(title, len(twins), 2 if len(twins) == 4 else 3, 3.2)
    for plot, (name, twin) in zip(plots, twins.items(), strict=True):
        for compartment in twin.scenario.compartments:
            colour = colours(twin.scenario)[compartment]
            _draw(plot, twin, compartment, colour, label_of(twin.scenario, compartment))
        label(plot, name, y=_unit(twin))
    _key(figure, plots)
    return figure


def plot_variants(title: str, variants: Mapping[str, tuple[str, Mapping[str, Twin]]]) -> Figure:
    """Draw panels, each with one variable and some twins, under the variable's label and their own key."""
    figure, plots = panels(title, len(variants), 2 if len(variants) == 4 else 3, 3.2)
    shared = len({tuple(twins) for _, twins in variants.values()}) == 1
    for plot, (heading, (variable, twins)) in zip(plots, variants.items(), strict=True):
        for colour, (name, twin) in zip(PALETTE, twins.items(), strict=False):
            _draw(plot, twin, variable, colour, name)
        subject = label_of(twin.scenario, variable)
        label(plot, subject if heading == variable else f"{subject}: {heading}", y=_unit(twin))
        if not shared:
            plot.legend(fontsize=8, frameon=False)
    _key(figure, plots if shared else [figure.add_axes((0, 0, 0, 0), visible=False)])
    return figure


def draw_values(
    plot: Axes, x: Sequence[float], values: Sequence[Value], colour: str, name: str, line: bool = True
) -> None:
    """Draw the runs' means with their 95% intervals, on a dashed line through the exact values."""
    mean, low, high = np.array([value.interval for value in values]).T
    if line:
        plot.plot(x, [value.exact for value in values], "--", color=colour, linewidth=1.2)
    plot.errorbar(x, mean, (mean - low, high - mean), fmt="o", color=colour, markersize=4, label=text(name))


def plot_bars(title: str, measures: Mapping[str, Mapping[str, Value]]) -> Figure:
    """Draw a panel for each measure, with a bar for the runs in each case and a mark for the ODE."""
    cases = list(next(iter(measures.values())))
    figure, plots = panels(title, len(measures), height=1.2 + 0.36 * len(cases))
    for plot, (measure, values) in zip(plots, measures.items(), strict=True):
        mean, low, _ = np.array([values[case].interval for case in cases]).T
        rows = np.arange(len(cases))
        plot.barh(rows, mean, xerr=mean - low, color=PALETTE[5], label="Runs, 95% interval")
        if np.isfinite(exact := [values[case].exact for case in cases]).any():
            plot.plot(exact, rows, "D", color=PALETTE[1], markersize=4, label="ODE")
        plot.set_yticks(rows, [text(case, 26) for case in cases], fontsize=9)
        plot.tick_params(labelleft=plot is plots[0])
        plot.invert_yaxis()
        label(plot, x=measure, y="")
    legend_below(figure, plots)
    return figure
