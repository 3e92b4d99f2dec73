"""Figures of reported cases: by themselves, and with a fit, a track, a posterior or a forecast."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import abm
import ode
from abm.forecasting.forecast import problem_behind
from experiments.report.style import PALETTE, colours, date_axis, draw_band, label, panels, text, with_legend
from experiments.report.wording import described
from ode.fitting.fit import solution_of
from ode.fitting.problem import Problem
from ode.scenario.scenario import tables_of
from ode.schema.formulas import label_of
from ode.tables.selection import select

_FEW = 4  # reports
_RECENT = pd.Timedelta(days=182)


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
        shade: dict[str, Any] = {"color": PALETTE[4], "alpha": 0.3, "linewidth": 0.5}
        plot.broken_barh(spans, (0, 1), transform=plot.get_xaxis_transform(), label="No report", **shade)
        with_legend(figure)
    date_axis(plot)
    label(plot, reports.name, "Date", "Value in each report")
    return figure


def draw_fan(plot: Axes, fan: pd.DataFrame, first: pd.Timestamp, colour: str) -> None:
    """Draw one series' forecast, on an axis that starts at some date."""
    if fan.empty:  # a survey beside counts is not forecast
        return
    if len(fan) == 1:  # one date would have no width
        half = (fan["date"] - first) / 50
        fan = pd.concat([fan.assign(date=fan["date"] + side * half) for side in (-1, 1)])
    for low, high, name, alpha in (("q05", "q95", 90, 0.22), ("q25", "q75", 50, 0.45)):
        draw_band(plot, fan["date"], fan[low], fan[high], colour, alpha, f"{name}%")
    plot.plot(fan["date"], fan["q50"], color=colour, label="Median")


def _colour(scenario: ode.Scenario, name: str) -> str:
    return colours(scenario)[scenario.variables[select(tables_of(scenario), name).columns[0]]]


def _with_shares(table: pd.DataFrame, problem: Problem, variable: str) -> tuple[pd.DataFrame, str]:
    """Return one series' rows, and the name of their axis. A survey's are in percent of those tested."""
    rows = table[table["variable"] == variable]
    series = problem.observed[list(problem.reports).index(variable)]
    if not series.is_survey:
        return rows, "People in each report"
    trials = pd.Series(series.reporting.trials, series.days).reindex(rows["day"], method="ffill").to_numpy()
    counts = [name for name in rows.select_dtypes("number") if name != "day"]
    return rows.assign(**{name: 100 * rows[name] / trials for name in counts}), "Positive, %"


def finish_series(plot: Axes, problem: Problem, variable: str) -> None:
    """Start a survey's axis at zero, or else draw any incomplete reports scaled up to the whole."""
    series = problem.observed[list(problem.reports).index(variable)]
    if series.is_survey:
        plot.set_ylim(0, 1.1 * plot.dataLim.y1 or 1)
    elif (late := abs(series.completed - series.values) > 0.02 * series.values).any():
        style: dict[str, Any] = {"color": "#555555", "markersize": 4, "fillstyle": "none"}
        plot.plot(problem.date(series.days[late]), series.completed[late], "o", label="If complete", **style)


def draw_fit(plot: Axes, fitted: ode.Fit, variable: str, forecast: pd.DataFrame | None = None) -> None:
    """Draw one series' reports, the fitted curve, and any forecast as a fan."""
    problem, colour = problem_behind(fitted), _colour(fitted.scenario, variable)
    rows, axis = _with_shares(fitted.curves, problem, variable)
    plot.plot(rows["date"], rows["observed"], ".", color="#777777", markersize=4, label="Reports")
    marker = "_" * (len(rows) < _FEW)  # a line needs more than one point
    plot.plot(rows["date"], rows["fitted"], f"--{marker}", color="black", label="Fitted ODE")
    if forecast is not None:
        draw_fan(plot, _with_shares(forecast, problem, variable)[0], rows["date"].min(), colour)
    finish_series(plot, problem, variable)
    plot.set_ylabel(axis)
    date_axis(plot)


def _with_same_dates(plots: list[Axes]) -> None:
    """Give all panels the dates of them all. Alone, one report would stand among several years."""
    low, high = (end(plot.dataLim.intervalx[n] for plot in plots) for n, end in enumerate((min, max)))
    for plot in plots if len(plots) > 1 else ():
        plot.set_xlim(low - (high - low) / 25 - 0.5, high + (high - low) / 25 + 0.5)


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
        r2 = f" (R² {quality['r2']:.2f})" * pd.notna(quality["r2"])
        label(plot, label_of(fitted.scenario, str(variable)) + r2, "Date", plot.get_ylabel())
    _with_same_dates(plots)
    return with_legend(figure)


def draw_filtered(plot: Axes, curves: pd.DataFrame) -> None:
    """Draw one series' reports, and the band of their means."""
    plot.plot(
        curves["date"], curves["observed"], ".", color="#555555", markersize=4, label="Reports", zorder=3
    )
    draw_band(plot, curves["date"], curves["low"], curves["high"], PALETTE[0])
    marker = "_" * (len(curves) < _FEW)
    plot.plot(
        curves["date"], curves["fitted"], f"-{marker}", color=PALETTE[0], linewidth=1, label="Filtered mean"
    )
    date_axis(plot)


def draw_rt(plot: Axes, rt: pd.DataFrame) -> None:
    """Draw Rt in its 90% band."""
    plot.axhline(1, color="#555555", linewidth=0.8, linestyle=":")
    draw_band(plot, rt["date"], rt["q05"], rt["q95"], PALETTE[2], 0.3)
    plot.plot(rt["date"], rt["q50"], color=PALETTE[2], linewidth=1.2, label="Rt, with 90%")
    date_axis(plot)


def plot_track(tracked: abm.Track, forecast: pd.DataFrame | None = None) -> Figure:
    """Draw each series and Rt. With the track's `forecast`, draw its fan after the last half year.

    Args:
        tracked: From `abm.track`.
        forecast: From the track's `forecast`.
    """
    since = tracked.curves["date"].max() - _RECENT if forecast is not None else tracked.curves["date"].min()
    problem, series = problem_behind(tracked), tracked.curves["variable"].unique()
    question = "how has it spread?" if forecast is None else "what will be reported next?"
    figure, plots = panels(
        f"{tracked.scenario.name}: {question}", len(series) + (tracked.rt is not None), 1, 2.6
    )
    for plot, variable in zip(plots, series, strict=False):
        curves, axis = _with_shares(tracked.curves, problem, variable)
        draw_filtered(plot, shown := curves[curves["date"] >= min(since, curves["date"].iloc[-8:].min())])
        if forecast is not None:
            draw_fan(plot, _with_shares(forecast, problem, variable)[0], shown["date"].min(), PALETTE[1])
        finish_series(plot, problem, variable)
        label(plot, label_of(tracked.scenario, variable), "", axis)
    if tracked.rt is not None:
        draw_rt(plots[-1], tracked.rt[tracked.rt["date"] >= since])
        label(plots[-1], "Reproduction number", "", "Rt")
    _with_same_dates(plots)
    return with_legend(figure)


def beside_the_ode(posterior: abm.Posterior) -> pd.DataFrame:
    """Return the estimates beside the ODE's, which lacks those that it ignores, such as a noise's size."""
    theirs = posterior.ode.estimates[~solution_of(posterior.ode).idle]
    return posterior.estimates.join(theirs.drop(columns="parameter").add_prefix("ode_"))


def plot_posterior(posterior: abm.Posterior) -> Figure:
    """Draw each series with both fits, and each estimate's samples beside the ODE's interval.

    Args:
        posterior: From `abm.fit`.
    """
    series, estimates = posterior.curves["variable"].unique(), beside_the_ode(posterior)
    figure, plots = panels(
        f"{posterior.scenario.name}: what does chance change?", len(series) + len(estimates)
    )
    for plot, variable in zip(plots, series, strict=False):
        curves, axis = _with_shares(posterior.curves, problem := problem_behind(posterior.ode), variable)
        draw_filtered(plot, curves)
        curve = _with_shares(posterior.ode.curves, problem, variable)[0]
        plot.plot(curve["date"], curve["fitted"], "--", color="black", linewidth=1, label="Fitted ODE")
        finish_series(plot, problem, variable)
        label(plot, label_of(posterior.scenario, variable), "Date", axis)
    _with_same_dates(plots[: len(series)])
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
    return with_legend(figure)
