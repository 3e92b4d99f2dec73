"""The page's figures. Each is drawn once for a run, and a frame draws only what changes.

Each panel is an image of its own, as wide as a phone, so the browser can lay them out to suit its width.
"""

import io
import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from abm.comparison.outbreaks import infected
from experiments.dashboard.dots import on_contacts, on_grid, too_large
from experiments.dashboard.live import Snapshot
from experiments.dashboard.panels import Update, classes, compartments, groups, layers, places
from experiments.dashboard.runs import Run
from experiments.report.geography import grid_of
from experiments.report.style import find_fonts, panels, with_legend
from ode.scenario.scenario import tables_of

Panel = Callable[[Axes], Update]
_DPI = 100
_WIDTH, _HEIGHT = 4.5, 2.7  # inches, without the legend
_DRAWING = threading.Lock()  # Matplotlib is not safe across the pages' threads


def panels_of(run: Run) -> list[Panel]:
    """Return the panels that a run needs, in the page's order."""
    live, scenario = run.live, run.live.setting
    parts = live.snapshot().record.parts
    kinds = sorted(set(infected(scenario, np.eye(len(scenario.compartments))) > 0), reverse=True)
    wanted: list[Panel] = [partial(compartments, run=run, of_cases=kind) for kind in kinds]
    outcomes = ["Infections so far", *["Dead"] * bool(scenario.dead)]
    for kind, panel in {"class": classes, "group": groups}.items():
        wanted += [partial(panel, run=run, outcome=outcome) for outcome in outcomes if kind in parts]
    wanted += [
        partial(panel, run=run) for kind, panel in {"layer": layers, "place": places}.items() if kind in parts
    ]
    if grid := grid_of(scenario):
        wanted.append(partial(on_grid, live=live, grid=grid))
    if tables_of(scenario).structure and not too_large(live):
        wanted.append(partial(on_contacts, live=live))
    return wanted


class Picture:
    """One panel, with its legend."""

    def __init__(self, panel: Panel) -> None:
        self._scales: list[object] = []
        with _DRAWING:
            self._figure, (self.plot,) = panels("")
            self._figure.set(size_inches=(_WIDTH, _HEIGHT), dpi=_DPI)
            self._canvas = FigureCanvasAgg(self._figure)
            self._update = panel(self.plot)
            if self.plot.get_legend_handles_labels()[1]:
                with_legend(self._figure)
            below = sum(legend.get_window_extent().height for legend in self._figure.legends) / _DPI
            self._figure.set_figheight(_HEIGHT + max(below, 0.5))
            find_fonts(self._figure)

    def frame(self, now: Snapshot) -> bytes:
        """Return a PNG of the days that are finished, or of the agents as they are now."""
        with _DRAWING:
            changing = self._update(now)
            scales: list[object] = [(plot.axis(), plot.get_title()) for plot in self._figure.axes]
            if scales != self._scales:
                for artist in changing:
                    artist.set_animated(True)
                self._canvas.draw()
                self._backdrop, self._scales = self._canvas.copy_from_bbox(self._figure.bbox), scales
            self._canvas.restore_region(self._backdrop)
            for artist in changing:
                self._figure.draw_artist(artist)
            image = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        image.save(buffer := io.BytesIO(), "png", compress_level=1)
        return buffer.getvalue()
