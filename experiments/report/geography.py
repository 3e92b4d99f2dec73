"""Drawing one value for each place: on a grid, in outlines, or as dots at their positions."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

import ode
from experiments.report.framing import layout_of
from experiments.report.style import text
from ode.files.geojson import Outlines
from ode.scenario.geography_files import undrawn_sentence
from ode.scenario.scenario import tables_of
from ode.schema.parts import Grid

NO_GEOGRAPHY = (
    'a map needs [places] with "shapes", with "latitude" and "longitude", or with a "grid". Add one.'
)
_NO_VALUE = "#d4d4d4"
_MOST_NAMED = 12  # dots


def grid_of(scenario: ode.Scenario) -> Grid | None:
    """Return a scenario's grid, if it has one."""
    return scenario.places.grid if scenario.places else None


def _outlines_of(scenario: ode.Scenario) -> Outlines | None:
    return scenario.places.shapes.text if scenario.places and scenario.places.shapes else None


def has_geography(scenario: ode.Scenario) -> bool:
    """Say whether a scenario's places have a grid, outlines or positions."""
    return bool(grid_of(scenario) or _outlines_of(scenario))


def undrawn(scenario: ode.Scenario) -> str:
    """Return a sentence that names the places that a map lacks, if there are any."""
    outlines = _outlines_of(scenario)
    return undrawn_sentence(tables_of(scenario).strata.places, outlines.by_place) if outlines else ""


def draw_places(
    plot: Axes, scenario: ode.Scenario, values: ArrayLike, unit: str, **colour_options: Any
) -> Collection:
    """Draw a value for each place, with a colour bar. NaN is grey.

    The options are Matplotlib's `cmap`, `norm`, `vmin` and `vmax`. For another frame, give the places' new
    values to `set_array` of what this returns.
    """
    limits = colour_options.pop("vmin", None), colour_options.pop("vmax", None)
    colour_options["cmap"] = colormaps.get_cmap(colour_options.get("cmap", "viridis")).with_extremes(
        bad=_NO_VALUE
    )
    if grid := grid_of(scenario):
        drawn = _draw_grid(plot, grid, values, colour_options)
    elif outlines := _outlines_of(scenario):
        drawn = _draw_outlines(plot, outlines, tables_of(scenario).strata.places, colour_options)
    else:
        raise ode.InputError(NO_GEOGRAPHY)
    drawn.set_array(np.asarray(values, float))
    drawn.set_clim(*limits)
    plot.set_aspect("equal")
    side = {"shrink": 0.85} if grid else {"location": "bottom", "shrink": 0.7, "aspect": 30, "pad": 0.02}
    plot.figure.colorbar(drawn, ax=plot, label=text(unit), **side)
    return drawn


def outline_hot_spots(plot: Axes, grid: Grid) -> None:
    """Draw a square around each of a grid's hot spots."""
    for spot in grid.hot_spots:
        corner, side = (spot.column - spot.radius - 0.5, spot.row - spot.radius - 0.5), 2 * spot.radius + 1
        plot.add_patch(Rectangle(corner, side, side, fill=False, edgecolor="#D55E00", linewidth=2))


def _draw_grid(plot: Axes, grid: Grid, values: ArrayLike, options: dict[str, Any]) -> Collection:
    plot.grid(False)
    edges = np.arange(grid.columns + 1) - 0.5, np.arange(grid.rows + 1) - 0.5
    mesh = plot.pcolormesh(*edges, np.reshape(values, (grid.rows, grid.columns)), **options)
    outline_hot_spots(plot, grid)
    plot.set(xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]], xlabel="Column", ylabel="Row")
    for axis in (plot.xaxis, plot.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return mesh


class _Shapes(PathCollection):
    """Paths of some of the places, in any order, which take values for all the places in theirs."""

    positions: list[int]

    def set_array(self, values: ArrayLike | None) -> None:
        super().set_array(None if values is None else np.asarray(values, float)[self.positions])


def _draw_outlines(
    plot: Axes, outlines: Outlines, places: tuple[str, ...], options: dict[str, Any]
) -> Collection:
    paths, dots, insets = layout_of(outlines)
    width = min(0.4, 4 / np.sqrt(len(paths)))  # or borders would hide small places
    shapes = _Shapes(list(paths.values()), edgecolors="#555555", linewidths=width, **options)
    numbers = {name: number for number, name in enumerate(places)}
    shapes.positions = [numbers[name] for name in paths]
    plot.add_collection(shapes, autolim=False)
    plot.update_datalim(np.concatenate([path.vertices for path in paths.values()]))
    for box, names in insets:
        plot.add_patch(Rectangle(tuple(box.p0), *box.size, fill=False, edgecolor="#999999", linewidth=0.6))
        caption = names[0][:14] if len(names) == 1 else f"{len(names):,} places"
        plot.annotate(text(caption), (box.x0, box.y1), (2, -2), textcoords="offset points", va="top", size=8)
    for name, position in dots.items() if len(dots) <= _MOST_NAMED else ():
        plot.annotate(
            text(name, 20), tuple(position), (0, 6), textcoords="offset points", ha="center", size=8
        )
    plot.margins(0.08 if 0 < len(dots) == len(paths) <= _MOST_NAMED else 0.01)
    plot.autoscale_view()
    plot.set_axis_off()
    return shapes
