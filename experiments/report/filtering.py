"""Figures of what the particle filter finds: a track, and a posterior."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.report.figures import date_axis, draw_fan
from experiments.report.style import PALETTE, label, legend_below, panels, text
from experiments.report.wording import described
from ode.fitting.fit import solution_of
from ode.schema.formulas import label_of

if TYPE_CHECKING:
    import abm

_RECENT = pd.Timedelta(days=182)


def draw_filtered(plot: Axes, curves: pd.DataFrame) -> None:
    """Draw one series' reports, and the band of their means."""
    plot.plot(
        curves["date"], curves["observed"], ".", color="#555555", markersize=4, label="Reports", zorder=3
    )
    plot.fill_between(
        curves["date"], curves["low"], curves["high"], color=PALETTE[0], alpha=0.25, linewidth=0
    )
    plot.plot(curves["date"], curves["fitted"], color=PALETTE[0], linewidth=1, label="Filtered mean")
    date_axis(plot)


def draw_rt(plot: Axes, rt: pd.DataFrame) -> None:
    """Draw Rt in its 90% band."""
    plot.axhline(1, color="#555555", linewidth=0.8, linestyle=":")
    plot.fill_between(rt["date"], rt["q05"], rt["q95"], color=PALETTE[2], alpha=0.3, linewidth=0)
    plot.plot(rt["date"], rt["q50"], color=PALETTE[2], linewidth=1.2, label="Rt, with 90%")
    date_axis(plot)


def plot_track(tracked: abm.Track, forecast: pd.DataFrame | None = None) -> Figure:
    """Draw each series and Rt. With the track's `forecast`, draw its fan after the last half year.

    Args:
        tracked: From `abm.track`.
        forecast: From the track's `forecast`.
    """
    since = tracked.curves["date"].max() - _RECENT if forecast is not None else tracked.curves["date"].min()
    series = dict(list(tracked.curves.groupby("variable", sort=False)))
    question = "how has it spread?" if forecast is None else "what will be reported next?"
    figure, plots = panels(
        f"{tracked.scenario.name}: {question}", len(series) + (tracked.rt is not None), 1, 2.6
    )
    for plot, (variable, curves) in zip(plots, series.items(), strict=False):
        draw_filtered(plot, shown := curves[curves["date"] >= min(since, curves["date"].iloc[-8:].min())])
        if forecast is not None:
            draw_fan(plot, forecast[forecast["variable"] == variable], shown["date"].min(), PALETTE[1])
        label(plot, label_of(tracked.scenario, str(variable)), "", "People in each report")
    if tracked.rt is not None:
        draw_rt(plots[-1], tracked.rt[tracked.rt["date"] >= since])
        label(plots[-1], "Reproduction number", "", "Rt")
    for plot in plots[1:]:
        plot.set_xlim(plots[0].get_xlim())
    legend_below(figure, plots)
    return figure


def beside_the_ode(posterior: abm.Posterior) -> pd.DataFrame:
    """Return the estimates beside the ODE's. It has none of what it does not feel, such as a noise's size."""
    theirs = posterior.ode.estimates[~solution_of(posterior.ode).idle]
    return posterior.estimates.join(theirs.drop(columns="parameter").add_prefix("ode_"))


def plot_posterior(posterior: abm.Posterior) -> Figure:
    """Draw each series with both fits, and each estimate's samples beside the ODE's interval.

    Args:
        posterior: From `abm.fit`.
    """
    series, estimates = list(posterior.curves.groupby("variable", sort=False)), beside_the_ode(posterior)
    figure, plots = panels(
        f"{posterior.scenario.name}: what does chance change?", len(series) + len(estimates)
    )
    for plot, (variable, curves) in zip(plots, series, strict=False):
        draw_filtered(plot, curves)
        curve = posterior.ode.curves[posterior.ode.curves["variable"] == variable]
        plot.plot(curve["date"], curve["fitted"], "--", color="black", linewidth=1, label="Fitted ODE")
        label(plot, label_of(posterior.scenario, str(variable)), "Date", "People in each report")
    for plot, row in zip(plots[len(series) :], estimates.itertuples(), strict=True):
        samples = posterior.samples[row.parameter]
        low, high = np.quantile(samples, (0.002, 0.998))
        wide = low > 0 and high > 20 * low
        edges = (np.geomspace if wide else np.linspace)(low, max(high, low + 1e-9), 25)
        heights = plot.hist(samples, list(edges), color=PALETTE[2], alpha=0.7, label="Posterior")[0]
        plot.set_xscale("log" if wide else "linear")
        if not wide:
            plot.locator_params(axis="x", nbins=4)
        height, name = 1.08 * np.max(heights), text("The ODE's estimate and interval")
        plot.plot(row.ode_estimate, height, "o", color="black")
        plot.set_xlim(plot.get_xlim())  # which an interval that the data leave open would stretch
        plot.plot([row.ode_low, row.ode_high], [height, height], color="black", label=name)
        label(plot, described(posterior.scenario, row.parameter), "", "Samples")
    legend_below(figure, plots)
    return figure
