"""Figures of a flow's moves over those expected of it, through time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.comparison.flows import by_span
from experiments.report.style import colours, label, legend_below, panels, text
from ode.schema.formulas import label_of

if TYPE_CHECKING:
    import abm

_MOST_PANELS = 24
_Z95 = 1.96


def draw_ratio(plot: Axes, spans: pd.DataFrame, colour: str, name: str) -> None:
    """Draw the ratio in each span, as steps."""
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
    if len(rows) > _MOST_PANELS:
        title += f" {_MOST_PANELS} of {len(rows)} flows"
        rows = rows.sort_values(["off", "expected"], ascending=False).head(_MOST_PANELS).sort_index()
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
    legend_below(figure, plots)
    return figure
