"""A result by place: where and when it spreads, as a sentence, a map, an animation and a table."""

import io
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import ode
from abm.comparison.outbreaks import infected, infections, people
from experiments.report.geography import (
    NO_GEOGRAPHY,
    draw_places,
    grid_of,
    has_geography,
    undrawn,
)
from experiments.report.page import Page
from experiments.report.style import panels, png, text
from ode.arrays import Bools, Floats
from ode.machine.writing import write_whole
from ode.results.places import check_threshold
from ode.results.result import part_means
from ode.scenario.scenario import tables_of
from ode.schema.formulas import links_of, reach
from ode.schema.parts import Grid

_FRAMES = 40
_QUIET = 0.002  # of the highest share infected. The animation ends once every place stays below it
_WHAT_ARRIVES = (
    "A place is reached on the day of its first case. The days are quantiles among the runs that reach it."
)


class _Panel(NamedTuple):
    title: str
    unit: str
    values: Any
    colours: dict[str, Any]


def has_map(result: ode.Result) -> bool:
    """Say whether a result has geography, and each place's infections. A user's model may not count those."""
    if not (has_geography(result.scenario) and "place" in result.breakdowns):
        return False
    return not np.isnan(infections(result.scenario, part_means(result, "place"))).any()


def place_shares(scenario: ode.Scenario, by_place: Floats) -> tuple[Floats, Floats]:
    """Return infections so far and the infected now, per resident, from values by day, place and variable.

    If people come and go, a place's infections are not all its residents'. Their compartments then say who
    has been infected, if they can. If not, the infections are per resident on the place's fullest day.
    """
    present, ill = people(scenario, by_place).clip(1e-300), infected(scenario, by_place)
    cases = ill[0] + infections(scenario, by_place).cumsum(axis=0)
    so_far = cases / present.max(axis=0)
    if (marked := _once_infected(scenario)) is not None:
        past = people(scenario, by_place[..., : len(marked)] * marked)
        spared = present - past
        closed = np.allclose(spared[0] - spared, cases - cases[0], atol=1e-6 * present.max())
        if not closed and np.allclose(past[0], ill[0]):
            so_far = past / present
    return so_far, ill / present


def _once_infected(scenario: ode.Scenario) -> Bools | None:
    """Return the compartments that hold just those who have been infected, if nobody can be so twice."""
    tables, names = tables_of(scenario), scenario.compartments
    past = reach(compress(names, tables.roles.cases[tables.graph.entry]), links_of(tables.roles.flows))
    for flow in tables.roles.flows:
        new_case = tables.roles.new_case[tables.graph.flow_names.index(flow.name)]
        infected_again = new_case and flow.source in past
        joins_uninfected = not new_case and flow.target in past and flow.source not in past
        if infected_again or joins_uninfected:
            return None
    return np.isin(names, list(past))


def outlining(grid: Grid | None) -> str:
    """Return what a map's title adds if there are hot spots."""
    return " (hot spots outlined)" if grid and grid.hot_spots else ""


def _means(result: ode.Result) -> Floats:
    if not has_geography(result.scenario):
        raise ode.InputError(NO_GEOGRAPHY)
    if "place" not in result.breakdowns:
        raise ode.InputError("a map needs results by place. Give each of the model's agents a place.")
    return part_means(result, "place")


def _map_panels(result: ode.Result, threshold: float) -> tuple[list[_Panel], str]:
    """Return the panels that a result has data for, and why any others are left out."""
    scenario, means, median = result.scenario, _means(result), "Median " * (result.replicates > 1)
    residents = people(scenario, means).max(axis=0)
    percent = np.divide(100, residents, out=np.full(len(residents), np.nan), where=residents > 0)
    attack_rate = np.where(residents > 0, 100 * place_shares(scenario, means)[0][-1], np.nan).round(6)
    found = [_Panel("Attack rate", "Infections per 100 residents", attack_rate, {"vmin": 0})]
    try:
        arrivals = result.arrivals(threshold)
        cases = "the first case" if threshold == 1 else f"{threshold:,g} cases"
        never = " (grey: never)" * bool(arrivals["q50"].isna().any())
        unit = f"{median}day of {cases}{never}".capitalize()
        found.append(_Panel("Arrival day", unit, arrivals["q50"], {"cmap": "plasma_r", "vmin": 0}))
        if result.replicates > 1 and (arrivals["reached"] < 1).any():
            colours = {"cmap": "Blues", "vmin": 0, "vmax": 100}
            found.append(_Panel("Share of runs reached", "% of runs", 100 * arrivals["reached"], colours))
        peaks = np.median(result.peaks()["peak"].to_numpy().reshape(result.replicates, -1), axis=0)
        unit = f"{median}peak, in % of residents".capitalize()
        found.append(_Panel("Most infected at once", unit, percent * peaks, {"cmap": "Purples", "vmin": 0}))
    except ode.InputError as error:
        return found, f"{'Peaks' if len(found) > 1 else 'Arrival days and peaks'} are left out: {error}"
    return found, ""


def plot_map(result: ode.Result, threshold: float = 1) -> Figure:
    """Draw each place's attack rate, median arrival day and median peak, and any runs that never reach it.

    Args:
        result: Of a scenario whose places have outlines, positions or a grid.
        threshold: The cases at which a place is reached, as for `Result.arrivals`.
    """
    check_threshold(threshold)
    scenario, (found, left_out) = result.scenario, _map_panels(result, threshold)
    title = f"{scenario.name}: where and when does it spread?{outlining(grid_of(scenario))}"
    figure, plots = panels(title, len(found), columns=2 if len(found) == 4 else 3, height=3.1)
    for plot, panel in zip(plots, found, strict=True):
        draw_places(plot, scenario, panel.values, panel.unit, **panel.colours)
        plot.set_title(panel.title, fontsize=10.5)
    if notes := f"{undrawn(scenario)} {left_out}".strip():
        figure.supxlabel(text(notes, 64), fontsize=8.5, color="#555555")
    return figure


def map_animation(result: ode.Result) -> bytes:
    """Return a GIF of the share infected in each place, day by day."""
    now, frames = 100 * place_shares(result.scenario, _means(result))[1], []
    figure, (plot,) = panels("Where are people infected?", height=3.4)
    figure.set_figwidth(5)
    unit = "% of residents infected" + f", mean of {result.replicates:,} runs" * (result.replicates > 1)
    drawn = draw_places(plot, result.scenario, now[0], unit, vmin=0, vmax=now.max() or 1)
    last = np.flatnonzero(now.max(axis=1) >= _QUIET * now.max())[-1]
    for day in np.unique(np.linspace(0, last, _FRAMES).astype(int)):
        drawn.set_array(now[day])
        plot.set_title(f"Day {day}", fontsize=10.5)
        frames.append(Image.open(io.BytesIO(png(figure, 90))).convert("RGB"))
        figure.set_layout_engine("none")
    frames[0].save(
        buffer := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=150, loop=0
    )
    return buffer.getvalue()


def animate_map(result: ode.Result, path: str | PathLike[str]) -> None:
    """Write a GIF of the share infected in each place, day by day.

    Args:
        result: Of a scenario whose places have outlines, positions or a grid.
        path: The file to write.
    """
    write_whole(Path(path), map_animation(result))


def arrival_answer(result: ode.Result, arrivals: pd.DataFrame) -> str:
    """Return a sentence on how many places are reached, and which is the last."""
    usual, many = arrivals[arrivals["reached"] > 0.5], result.replicates > 1
    count = "all" if len(usual) == len(arrivals) else f"{len(usual):,} of the"
    runs = " in every run" if (arrivals["reached"] == 1).all() else " in most runs"
    words = f"Infection reaches {count} {len(arrivals):,} places{runs * many}."
    if not usual["q50"].any():
        return words
    last = usual.loc[usual["q50"].idxmax()]
    spread = f" (the median; 90% of its arrivals are on days {last['q05']:.0f} to {last['q95']:.0f})"
    return f"{words} The last of these is {last['place']}, on day {last['q50']:.0f}{spread * many}."


def add_maps(page: Page, result: ode.Result, animated: bool = True) -> None:
    """Add to a report all that a result says of its places, if it has any. `animated` adds map.gif."""
    if not result.scenario.places:
        return
    page.heading("Where and when does it spread?")
    try:
        arrivals = result.arrivals()
        page.verdict(arrival_answer(result, arrivals))
    except ode.InputError as error:
        arrivals = None
        page.text(f"Arrival days are left out: {error}")
    if has_map(result):
        page.figure("map", plot_map(result))
        page.text(*filter(None, [undrawn(result.scenario)]))  # as text too, which can be searched
        if animated:
            page.image("map.gif", map_animation(result), "The share infected in each place, day by day")
    if arrivals is not None:
        page.table("arrivals", arrivals, _WHAT_ARRIVES)
