"""Results on a grid of places."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image

import ode
from abm.comparison.outbreaks import infected, infections, people
from experiments.report.style import label, panels, png
from ode.arrays import Floats
from ode.machine.writing import write_whole
from ode.results.result import part_means
from ode.schema.parts import Grid

ARRIVAL_SHARE = 0.01
_FRAMES = 40


def grid_of(scenario: ode.Scenario) -> Grid | None:
    """Return a scenario's grid, if it has one."""
    return scenario.places.grid if scenario.places else None


def has_map(result: ode.Result) -> bool:
    """Say whether a result is on a grid, with each place's infections. A user's model may not count those."""
    if not (grid_of(result.scenario) and "place" in result.breakdowns):
        return False
    return not np.isnan(infections(result.scenario, part_means(result, "place"))).any()


def place_shares(scenario: ode.Scenario, by_place: Floats) -> tuple[Floats, Floats]:
    """Return infections so far and the infected now, per resident, from values by day, place and variable."""
    present = people(scenario, by_place)
    residents = np.where(present[0] > 0, present[0], present.max(axis=0)).clip(1e-300)  # it may start empty
    ill = infected(scenario, by_place)
    return (ill[0] + infections(scenario, by_place).cumsum(axis=0)) / residents, ill / residents


def outline_hot_spots(plot: Axes, grid: Grid) -> None:
    """Draw a square around each of a grid's hot spots."""
    for spot in grid.hot_spots:
        corner, side = (spot.column - spot.radius - 0.5, spot.row - spot.radius - 0.5), 2 * spot.radius + 1
        plot.add_patch(Rectangle(corner, side, side, fill=False, edgecolor="#D55E00", linewidth=2))


def draw_map(plot: Axes, grid: Grid, values: Floats, unit: str, **options: Any) -> Any:
    """Draw a value for each place, and outline the hot spots."""
    image = plot.imshow(values.reshape(grid.rows, grid.columns), **options)
    outline_hot_spots(plot, grid)
    plot.grid(False)
    for axis in (plot.xaxis, plot.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    plot.figure.colorbar(image, ax=plot, label=unit, shrink=0.85)
    return image


def outlining(grid: Grid) -> str:
    """Return what a map's title adds if there are hot spots."""
    return " (hot spots outlined)" if grid.hot_spots else ""


def _grid_and_shares(result: ode.Result) -> tuple[Grid, Floats, Floats]:
    if (grid := grid_of(result.scenario)) is None:
        raise ode.InputError("a map needs places on a grid. Add [places.grid] to the scenario.")
    return grid, *place_shares(result.scenario, part_means(result, "place"))


def plot_map(result: ode.Result) -> Figure:
    """Draw each place's attack rate, and the day on which its infections pass 1% of its residents.

    Args:
        result: Of a scenario whose places are a grid.
    """
    grid, so_far, _ = _grid_and_shares(result)
    attack_rate, arrived = (100 * so_far[-1]).round(6), so_far >= ARRIVAL_SHARE
    title = f"{result.scenario.name}: where and when does it spread?{outlining(grid)}"
    figure, plots = panels(title, 2, height=3.3)
    draw_map(plots[0], grid, attack_rate, "Infections per 100 residents", cmap="viridis", vmin=0)
    draw_map(plots[1], grid, np.where(arrived[-1], arrived.argmax(axis=0), np.nan), "Day", cmap="cividis_r")
    for plot, title in zip(plots, ("Attack rate", "Arrival day (1% infected)"), strict=True):
        label(plot, title, "Column", "Row")
    return figure


def map_animation(result: ode.Result) -> bytes:
    """Return a GIF of the share infected in each place, day by day."""
    grid, _, shares = _grid_and_shares(result)
    now, frames = 100 * shares, []
    figure, (plot,) = panels("Where are people infected?", height=3.6)
    figure.set_figwidth(5)
    image = draw_map(plot, grid, now[0], "% infected", cmap="viridis", vmin=0, vmax=now.max() or 1)
    for day in np.unique(np.linspace(0, len(now) - 1, _FRAMES).astype(int)):
        image.set_data(now[day].reshape(image.get_shape()))
        label(plot, f"Day {day}", "Column", "Row")
        frames.append(Image.open(io.BytesIO(png(figure, 80))).convert("RGB"))
        figure.set_layout_engine("none")
    frames[0].save(
        buffer := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=150, loop=0
    )
    return buffer.getvalue()


def animate_map(result: ode.Result, path: str | PathLike[str]) -> None:
    """Write a GIF of the share infected in each place, day by day.

    Args:
        result: Of a scenario whose places are a grid.
        path: The file to write.
    """
    write_whole(Path(path), map_animation(result))
